"""The two captures that show each pixel's response."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from procedures.analysis.captures.series import find_series
from procedures.analysis.captures.source_size import DIMMEST_SHADING
from procedures.analysis.captures.survey import Survey
from procedures.analysis.evidence import Evidence, Unmeasurable
from procedures.arrays import Floats, Mask
from procedures.axes import BLACKBODY, CHAMBER
from procedures.captures import Capture
from procedures.methods.weak_step import weak_step
from procedures.recipe.sections import Response
from procedures.robust import masked_median, sample, smooth_surface

_NARROWEST = 0.1
"""Of the widest step. A narrower step of temperature measures response less well than that."""

Pair = tuple[Capture, Capture]


@dataclass(frozen=True)
class Levels:
    """Two captures and their difference."""

    low: Capture
    high: Capture
    step: Floats
    shading: Floats
    """The step's smooth shape over its typical size, which is the optics' doing."""
    relative: Floats
    """Each pixel's step over that of those around it: near 1, even if counts fall with flux."""


def find_levels(
    section: Response, table_captures: Sequence[Capture], evidence: Evidence, survey: Survey
) -> Levels:
    """The recipe's choice; else the first table's levels; else the best that the session has."""
    if section.low:
        chosen = [
            evidence.select(getattr(section, key), ("response", key)) for key in ("low", "high")
        ]
        if not all(chosen):
            raise Unmeasurable("the response's captures are missing")
        candidates = [(chosen[0][0], chosen[1][0])]
        if not _are_levels(*candidates[0]):
            raise Unmeasurable("the response's low and high differ only in ambient")
    else:
        own, others = (_pairs(survey.sound(c), survey) for c in (table_captures, evidence.captures))
        # Only a difference of temperature gives NETD as well.
        candidates = sorted([*own, *others], key=lambda pair: not temperatures_differ(pair))
        candidates += _sky_pairs(survey.sound(table_captures))
    return first_distinct(candidates, survey)


def first_distinct(candidates: Sequence[Pair], survey: Survey) -> Levels:
    """The first pair that is unsaturated and far enough apart. Raises Unmeasurable if none is."""
    problem = "there are no two distinct, unsaturated levels"
    for low, high in candidates:
        if len(survey.sound([low, high])) < 2:
            problem = f"{low} or {high} is or may be saturated"
            continue
        step = high.mean - low.mean
        valid, even = survey.region & np.isfinite(step), high.conditions.uniform
        if weakness := weak_step(step, (survey.mean_noise[c.id] for c in (low, high)), valid, even):
            problem = f"{low} and {high} are too close together: {weakness}"
            continue
        typical = np.median(sample(step, valid)) if even else masked_median(step, valid, axis=1)
        shading = _shading(step / typical, valid) if even else np.ones_like(step)
        return Levels(low, high, step, shading, step / typical / shading)
    raise Unmeasurable(problem)


def _pairs(captures: Sequence[Capture], survey: Survey) -> list[Pair]:
    def span(pair: Pair) -> float:
        return abs(survey.level_dn(pair[1]) - survey.level_dn(pair[0]))

    flat = [c for c in captures if c.conditions.uniform]
    # The shutter bypasses the optics, so it serves only where nothing else does.
    seen = [c for c in flat if c.conditions.shutter != "closed"]
    flat = sorted(seen if len(seen) > 1 else flat, key=survey.brightness)
    pairs = [
        (low, high)
        for low, high in combinations(_outermost(flat), 2)
        if _are_levels(low, high) and not survey.one_flux(low, high)
    ]
    if not pairs:
        return []
    # A change of ambient moves the offsets too, so a pair at one ambient comes first.
    widest = max(
        pairs, key=lambda p: (p[0].conditions.chamber_c == p[1].conditions.chamber_c, span(p))
    )
    ends = [(s.captures[0], s.captures[-1]) for s in find_series(flat, BLACKBODY)]
    return [
        *sorted((e for e in ends if span(e) > _NARROWEST * span(widest)), key=span)[-1:],
        widest,
    ]


def _outermost(ordered: Sequence[Capture]) -> list[Capture]:
    """The darkest and the brightest at each ambient, in the order given."""
    ends: dict[float | None, list[Capture]] = {}
    for capture in ordered:
        ends.setdefault(capture.conditions.chamber_c, [capture, capture])[1] = capture
    return [capture for capture in ordered if capture in ends[capture.conditions.chamber_c]]


def _are_levels(one: Capture, other: Capture) -> bool:
    """Captures that differ only in ambient show how offsets move, and not how pixels respond."""
    first, second = one.conditions, other.conditions
    return first.chamber_c == second.chamber_c or first.apart_from(CHAMBER) != second.apart_from(
        CHAMBER
    )


def _shading(response: Floats, valid: Mask) -> Floats:
    floor = DIMMEST_SHADING * float(np.percentile(sample(response, valid), 90))
    return np.maximum(smooth_surface(response, valid & (response > floor)), floor)


def _sky_pairs(captures: Sequence[Capture]) -> list[Pair]:
    """A table's sky against its other reference: a uniform one, or the sky behind the shield."""
    bases = sorted(captures, key=lambda c: (not c.conditions.uniform, c.conditions.unobstructed))
    return [(bases[0], capture) for capture in bases[1:] if not capture.conditions.uniform]


def temperatures_differ(pair: Pair) -> bool:
    """Whether the blackbody's temperature is all that sets the two apart."""
    low_c, high_c = (capture.conditions.blackbody_c for capture in pair)
    alike = len({capture.conditions.apart_from(BLACKBODY) for capture in pair}) == 1
    return alike and None not in (low_c, high_c) and low_c != high_c

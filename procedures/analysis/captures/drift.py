"""How far the offset pattern moved through a run, which only a return to a level can show."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from procedures.analysis.captures.survey import Survey
from procedures.analysis.evidence import Unmeasurable
from procedures.arrays import Floats, Mask
from procedures.axes import BLACKBODY
from procedures.captures import Capture, moments
from procedures.summary import RunDrift

SAME_LEVEL_K = 0.5
"""A return shows drift even if its label is this far from that of the first take."""


def longest_return(
    captures: Sequence[Capture], session: Sequence[Capture], within_k: float = 0.0
) -> list[Capture]:
    """The takes, in order, of the uniform conditions that were left for longest and returned to."""
    when = moments(session)
    order = sorted(captures, key=lambda capture: when[capture.id])
    level_of: dict[float | None, float] = {}
    lowest_c = -math.inf
    for label_c in sorted(
        {c.conditions.blackbody_c for c in order if c.conditions.blackbody_c is not None}
    ):
        lowest_c = level_of[label_c] = lowest_c if label_c - lowest_c <= within_k else label_c
    groups: dict[tuple[object, ...], list[int]] = {}
    for index, capture in enumerate(order):
        conditions = capture.conditions
        known = conditions.blackbody_c is not None or conditions.source == "lens_cap"
        if conditions.uniform and conditions.unobstructed and not conditions.moved:
            level = level_of.get(conditions.blackbody_c) if known else capture.step
            setting = conditions.apart_from(BLACKBODY), conditions.using
            groups.setdefault((setting, level), []).append(index)
    returns = [[order[i] for i in own] for own in groups.values() if own[-1] - own[0] >= len(own)]
    return max(returns, key=lambda own: when[own[-1].id] - when[own[0].id], default=[])


def measure_drift(
    survey: Survey, good: Mask, response: Floats | None, dn_per_k: Callable[[Capture], float | None]
) -> RunDrift:
    """`response` is the pattern that a change of flux would leave, if that is known."""
    # One recording that is listed twice is no return.
    distinct = {survey.captures[c.id].fingerprint: c for c in reversed(survey.usable)}
    takes = longest_return(list(distinct.values()), survey.usable, SAME_LEVEL_K)
    if not takes or not good.any():
        raise Unmeasurable("no capture returns to an earlier level after another one")
    first, last = takes[0], takes[-1]
    judged = good & ~(survey.railed(first) | survey.railed(last))
    change = (last.mean - first.mean)[judged]
    level_dn = float(change.mean())
    # A source that comes back a little warmer shows the gain pattern, which is no drift.
    spreads = [change.var()]
    if response is not None:
        spreads.append(np.var(change - level_dn * response[judged] / response[judged].mean()))
    noise = sum(survey.mean_noise[capture.id].least for capture in (first, last))
    pattern_dn = math.sqrt(max(min(spreads) - noise, 0.0))
    first_s, last_s = first.measured.started_s, last.measured.started_s
    return RunDrift(
        first=first.id,
        last=last.id,
        elapsed_s=None if first_s is None or last_s is None else last_s - first_s,
        level_dn=level_dn,
        pattern_dn=pattern_dn,
        pattern_mk=1000 * pattern_dn / slope if (slope := dn_per_k(last)) else None,
    )

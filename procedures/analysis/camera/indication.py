"""Errors of indication: what a camera that gives temperatures reads, less what it should read."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from procedures.analysis.bad_pixels.pixel_map import PixelMap
from procedures.analysis.camera.spot import Spot
from procedures.analysis.camera.uncertainty import SourceBudgets, expanded_k, unsigned
from procedures.analysis.captures.look import Surveyed
from procedures.analysis.evidence import Setup, Unmeasurable, numbers, taken
from procedures.analysis.source import GreySource
from procedures.arrays import Array, Mask
from procedures.captures import Capture
from procedures.figures import IndicationFigures, IndicationPoint
from procedures.findings import INDICATION, Code, Effect, Finding
from procedures.recipe.sections import Circle, Indication


def measure_indication(
    section: Indication, found: PixelMap, view: Mask, source: GreySource
) -> tuple[IndicationFigures, list[Finding]]:
    """`view` is the recipe's region. If the source does not fill it, `found` has only the spot."""
    evidence, survey = found.evidence, found.survey
    wanted = section.among(evidence.labels)
    if not (captures := taken(wanted)):
        raise Unmeasurable("no capture is an open view of the blackbody at a stated temperature")
    spot, budgets = Spot(section, view, evidence.setup), SourceBudgets(source, captures)
    edges = list(spot.edges(captures, source))
    points, left_out = [], np.zeros_like(view)
    for capture in captures:
        seen, image = survey.captures[capture.id], spot.celsius(capture)
        point = IndicationPoint(
            capture.id, source.temperature_c(capture), source.apparent_c(capture)
        )
        counted = spot.sound_pixels(image, found.good)
        if seen.unusable or 2 * counted.sum() <= spot.pixels.sum():
            why = seen.unusable or "has bad pixels in half of its spot"
            points.append(replace(point, reason=f"it {why}"))
            continue
        left_out |= spot.pixels & ~counted
        indicated_c = float(image[counted].mean())
        budget = budgets.of(capture) | {"camera_noise": _noise_k(seen, counted, evidence.setup)}
        point = replace(
            point, indicated_c=indicated_c, error_k=indicated_c - point.reference_c, budget=budget
        )
        points.append(
            point if edges else _with_evenness(point, image, seen, found.good, evidence.setup)
        )
    circle, absent = spot.circle, [label.id for label in wanted if not isinstance(label, Capture)]
    points = _with_uncertainties(points, captures)
    figures = IndicationFigures(circle.row, circle.column, circle.radius, not edges, points, absent)
    on_the_edge = [capture for capture, reaches in edges if reaches]
    # With the wrong band, a grey source's apparent temperature is off by a kelvin or more.
    assumed = [
        replace(one, effect=Effect.WITHHOLDS) if one.code is Code.BAND_ASSUMED else one
        for one in source.assumed(captures, INDICATION)
    ]
    return figures, [*_spot_findings(circle, on_the_edge, left_out), *assumed]


def _with_uncertainties(
    points: Sequence[IndicationPoint], captures: Sequence[Capture]
) -> list[IndicationPoint]:
    """Where a level was taken several times, the scatter of its errors is a term too."""
    levels = [capture.conditions.apart_from() for capture in captures]
    finished = []
    for point, level in zip(points, levels, strict=True):
        alike = (other for other, own in zip(points, levels, strict=True) if own == level)
        errors_k, budget = [p.error_k for p in alike if p.error_k is not None], point.budget
        if budget and len(errors_k) > 1:
            budget = budget | {"repeatability": float(np.std(errors_k, ddof=1))}
        finished.append(replace(point, budget=unsigned(budget), uncertainty_k=expanded_k(budget)))
    return finished


def _noise_k(seen: Surveyed, spot: Mask, setup: Setup) -> float | None:
    """What noise and rounding leave in the spot's mean. A single frame does not show it."""
    if (variance := seen.capture.variance) is None:
        return None
    shared = {"t": 1, "tv": spot.any(1).sum(), "th": spot.any(0).sum()}
    common = {term: (seen.noise_3d[term] or 0.0) ** 2 for term in shared}
    own = max(float(variance[spot].mean()) - sum(common.values()), 0.0) / spot.sum()
    left = (own + sum(common[term] / n for term, n in shared.items())) / seen.independent_frames
    rounding = 0.0 if seen.resolves_noise else seen.quantum_dn**2 / 12
    return (setup.scale_k or 1.0) * math.sqrt(left + rounding)


def _with_evenness(
    point: IndicationPoint, image: Array, seen: Surveyed, good: Mask, setup: Setup
) -> IndicationPoint:
    if not good.any():
        return point
    noise = (seen.frame_variance or 0.0) / seen.independent_frames * (setup.scale_k or 1.0) ** 2
    thirds = [np.array_split(np.flatnonzero(good.any(axis)), 3) for axis in (1, 0)]
    zones = [np.ix_(rows, columns) for rows in thirds[0] for columns in thirds[1]]
    means = [image[zone][good[zone]].mean() for zone in zones if good[zone].any()]
    rms_k = math.sqrt(max(float(image[good].var()) - noise, 0.0))
    return replace(point, evenness_rms_k=rms_k, evenness_span_k=float(np.ptp(means)))


def _spot_findings(spot: Circle, on_the_edge: Sequence[Capture], bad: Mask) -> Iterator[Finding]:
    name = f"The spot of radius {spot.radius:.3g} at row {spot.row:g}, column {spot.column:g}"
    if on_the_edge:
        message = f"{name} reaches the source's edge in {numbers(on_the_edge)}, or lies beside it."
        yield Finding.of(Code.SPOT_ON_THE_EDGE, message, [INDICATION])
    elif bad.any():
        row, column = np.argwhere(bad)[0]
        yield Finding.of(
            Code.BAD_PIXELS_IN_SPOT,
            f"{name} holds bad pixels, which are left out of its mean: {bad.sum()}, the first at "
            f"row {row}, column {column}.",
            [INDICATION],
        )

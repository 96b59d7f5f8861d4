"""Errors of indication: what a camera that gives temperatures reads, less what it should read."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from instruments.planck import Spectrum
from procedures.analysis.bad_pixels.pixel_map import PixelMap
from procedures.analysis.camera.uncertainty import SourceBudgets, expanded_k, unsigned
from procedures.analysis.captures.look import Surveyed
from procedures.analysis.evidence import Evidence, Setup, Unmeasurable, numbers, taken
from procedures.analysis.source import GreySource
from procedures.arrays import Array, Mask
from procedures.captures import Capture
from procedures.errors import DamagedCapture, InputError
from procedures.figures import IndicationFigures, IndicationPoint
from procedures.findings import INDICATION, Code, Finding
from procedures.recipe.model import Recipe
from procedures.recipe.sections import Circle, Indication

_USUAL_RADIUS = 1 / 40
"""Of the frame's shorter side. That is half the radius of a cavity that fills a tenth of it."""
_LEAST_CONTRAST_K = 3.0
"""A source that is nearer than this to the room's temperature shows no edge, and needs none."""
_ON_THE_EDGE = 0.05
"""A pixel that has lost this share of the source's contrast sees past it."""
_STRAYS = 0.01
"""The share of a frame or a spot that may be bad pixels."""
_LEAST_SOURCE = 0.002
"""The share of the frame that the smallest source fills."""


def section_of(recipe: Recipe, setup: Setup) -> Indication | None:
    """Temperatures are always compared with the source. Raises InputError if frames hold none."""
    if setup.scale_k is None and recipe.indication:
        raise InputError(
            "needs frames of temperatures. State the camera's pixel_values, as in "
            "{kind: temperature, scale: 0.01 K, zero: 0 K}",
            ("indication",),
        )
    return recipe.indication or Indication() if setup.scale_k else None


def spot_of(section: Indication, region: Mask, margin: float = 0.0) -> tuple[Circle, Mask]:
    """The spot and its pixels. Raises InputError if it does not lie in the region."""
    rows, columns = region.shape
    radius = max(_USUAL_RADIUS * min(rows, columns), 1.0)
    spot = section.spot or Circle(row=(rows - 1) / 2, column=(columns - 1) / 2, radius=radius)
    down, across = np.ogrid[:rows, :columns]
    inside = np.hypot(down - spot.row, across - spot.column) <= spot.radius + margin
    if not (0 <= spot.row < rows and 0 <= spot.column < columns and (inside & region).any()):
        raise InputError(
            f"lies outside the region of this frame of {columns}×{rows}, or holds no pixel",
            ("indication", "spot"),
        )
    return spot, inside & region


def spot_alone(
    recipe: Recipe, evidence: Evidence, region: Mask, spectrum: Spectrum | None
) -> Mask | None:
    """The spot's pixels, if the source does not fill the region, and no table needs it to."""
    if (section := section_of(recipe, evidence.setup)) is None or recipe.tables:
        return None
    source = GreySource(spectrum, recipe, evidence)
    for capture in taken(section.among(evidence.labels)):
        with suppress(DamagedCapture, Unmeasurable):
            if _source_and_surround(capture, evidence.setup, region, source):
                return spot_of(section, region)[1]
    return None


def _celsius(capture: Capture, setup: Setup) -> Array:
    return setup.zero_c + (setup.scale_k or 1.0) * capture.mean


def _source_and_surround(
    capture: Capture, setup: Setup, region: Mask, source: GreySource
) -> tuple[float, float] | None:
    """What the camera reads on each, if it sees both and they differ."""
    contrast_k = source.apparent_c(capture) - source.around_c(capture)
    values = _celsius(capture, setup)[region]
    values = values[np.isfinite(values)] * np.sign(contrast_k)
    if abs(contrast_k) < _LEAST_CONTRAST_K or not values.size:
        return None
    around, lit = np.quantile(values, [_STRAYS, 1 - _LEAST_SOURCE])
    room = source.around_c(capture) * np.sign(contrast_k)
    if min(lit, room + abs(contrast_k)) - around < abs(contrast_k) / 2:
        return None
    lit = np.median(values[values >= (lit + around) / 2])
    return float(lit * np.sign(contrast_k)), float(around * np.sign(contrast_k))


def measure_indication(
    section: Indication, found: PixelMap, view: Mask, source: GreySource
) -> tuple[IndicationFigures, list[Finding]]:
    """`view` is the recipe's region. If the source does not fill it, `found` has only the spot."""
    evidence, survey = found.evidence, found.survey
    wanted = section.among(evidence.labels)
    captures = taken(wanted)
    if not captures:
        raise Unmeasurable("no capture is an open view of the blackbody at a stated temperature")
    spot, pixels = spot_of(section, view)
    budgets, fills = SourceBudgets(source, captures), bool(np.array_equal(view, survey.region))
    points, on_the_edge = [], []
    for capture in captures:
        seen, image = survey.captures[capture.id], _celsius(capture, evidence.setup)
        point = IndicationPoint(
            capture.id, source.temperature_c(capture), source.apparent_c(capture)
        )
        # The camera's user has no map of bad pixels, so those count too.
        indicated_c = float(image[pixels].mean())
        if seen.unusable or not math.isfinite(indicated_c):
            why = seen.unusable or "has pixels in its spot that are not numbers"
            points.append(replace(point, reason=f"it {why}"))
            continue
        budget = budgets.of(capture) | {"camera_noise": _noise_k(seen, pixels, evidence.setup)}
        point = replace(
            point,
            indicated_c=indicated_c,
            error_k=indicated_c - point.reference_c,
            uncertainty_k=expanded_k(budget),
            budget=unsigned(budget),
        )
        if levels := _source_and_surround(capture, evidence.setup, view, source):
            # Optics blur an edge, so the pixels next to the spot must be on the source too.
            lost = (image[spot_of(section, view, margin=1)[1]] - levels[0]) / (
                levels[1] - levels[0]
            )
            on_the_edge += [capture] * bool(np.mean(lost > _ON_THE_EDGE) > _STRAYS)
        elif fills:
            point = _with_evenness(point, image, seen, found.good, evidence.setup)
        points.append(point)
    absent = [label.id for label in wanted if not isinstance(label, Capture)]
    figures = IndicationFigures(spot.row, spot.column, spot.radius, fills, points, absent)
    return figures, [*_edge_findings(on_the_edge, spot), *source.assumed(captures, INDICATION)]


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


def _edge_findings(captures: Sequence[Capture], spot: Circle) -> Iterator[Finding]:
    if captures:
        yield Finding.of(
            Code.SPOT_ON_THE_EDGE,
            f"The spot of radius {spot.radius:.3g} at row {spot.row:g}, column {spot.column:g} "
            f"reaches the source's edge in {numbers(captures)}, or lies beside the source.",
            [INDICATION],
        )

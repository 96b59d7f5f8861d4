"""One pass over every capture, which verifies it and keeps the little that later steps need."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from instruments.planck import Spectrum
from procedures.analysis.blinking import BlinkPool, Blinks, measure_blinks
from procedures.analysis.evidence import Evidence, Notes, Unmeasurable, numbers
from procedures.analysis.noise3d import TERMS, noise_3d
from procedures.analysis.saturation import at_the_rails, full_wells
from procedures.analysis.series import find_series
from procedures.analysis.workers import in_order
from procedures.arrays import Array, Mask
from procedures.captures import Capture
from procedures.errors import DamagedCapture
from procedures.recipe.sections import Thresholds
from procedures.robust import sample

FRAMES_FOR_NOISE_RULES = 16


@dataclass
class Surveyed:
    """A sound capture, in brief."""

    capture: Capture
    level_dn: float
    """The median in the region, which bad pixels do not move."""
    mean_dn: float | None
    temporal_noise_dn: float | None
    noise_3d: dict[str, float | None]
    noise_3d_note: str | None
    saturated: str | None
    repeated_frames: int
    drift_dn: float | None
    """How far the frame mean moved during the stack, where that stands out of its noise."""
    packed_rails: Array
    not_numbers: Array


@dataclass
class Survey:
    """Every sound capture by id, and what was pooled over them."""

    region: Mask
    blinks: BlinkPool
    captures: dict[int, Surveyed] = field(default_factory=dict)
    damaged: list[Capture] = field(default_factory=list)

    def railed(self, capture: Capture) -> Mask:
        """The pixels at either end of the range."""
        bits = np.unpackbits(self.captures[capture.id].packed_rails, count=self.region.size)
        return bits.view(bool).reshape(self.region.shape)

    def level_dn(self, capture: Capture) -> float:
        """The capture's median."""
        return self.captures[capture.id].level_dn

    def unsaturated(self, captures: Iterable[Capture]) -> list[Capture]:
        """Those of the captures that are not saturated as a whole."""
        return [capture for capture in captures if not self.captures[capture.id].saturated]


def survey_captures(
    evidence: Evidence,
    region: Mask,
    thresholds: Thresholds,
    spectrum: Spectrum | None,
    notes: Notes,
) -> Survey:
    """Read each capture once. A damaged one is named and set aside."""

    def look(capture: Capture) -> tuple[Surveyed, Blinks | None] | DamagedCapture:
        try:
            return _look(capture, region, evidence.setup.bits, thresholds)
        except DamagedCapture as error:
            return error

    survey = Survey(region, BlinkPool(region.shape))
    for capture, seen in zip(evidence.captures, in_order(look, evidence.captures), strict=True):
        if isinstance(seen, DamagedCapture):
            notes.warn(f"Left out: {seen}.")
            survey.damaged.append(capture)
        else:
            survey.captures[capture.id] = seen[0]
            survey.blinks.add(seen[1])
    sound = [seen.capture for seen in survey.captures.values()]
    for series in find_series(survey.unsaturated(sound)):
        if len(series.captures) > 2 and (exposures := series.exposures(spectrum)) is not None:
            for number, reason in full_wells(series.captures, list(exposures), region).items():
                survey.captures[number].saturated = reason
    if saturated := [c for c in sound if survey.captures[c.id].saturated]:
        notes.warn(f"Saturated, and so of no use for a table or a check: {numbers(saturated)}.")
    if single := [capture for capture in sound if capture.frames == 1]:
        notes.warn(
            f"Temporal and 3D noise need two frames or more, and are null for {numbers(single)}."
        )
    return survey


def _look(
    capture: Capture, region: Mask, bits: int | None, thresholds: Thresholds
) -> tuple[Surveyed, Blinks | None]:
    mean, lowest, highest = capture.mean, capture.read("min"), capture.read("max")
    rows, columns = capture.read("row_means"), capture.read("column_means")
    finite = np.isfinite(mean)
    valid = region & finite
    if not valid.any():
        raise DamagedCapture(f"{capture} holds no number in the region")
    railed, saturated = at_the_rails(mean, highest, valid, bits, thresholds.saturated)
    terms: dict[str, float | None] = dict.fromkeys(TERMS)
    note: str | None = "a single frame has no 3D noise"
    noise_dn, blinks = None, None
    if (variance := capture.variance) is not None:
        noise_dn = float(np.sqrt(np.median(sample(variance, valid))))
        terms, note = _noise_3d(mean, variance, rows, columns)
        differences = capture.read("difference_squared")
        capture.read("covariance")  # Only to find damage now, rather than half-way through.
        if (
            capture.frames >= FRAMES_FOR_NOISE_RULES
            and capture.conditions.uniform
            and not saturated
        ):
            ranges = np.subtract(highest, lowest, dtype=np.float32)
            blinks = measure_blinks(
                variance,
                differences,
                ranges,
                capture.frames,
                valid & ~railed,
                highest.dtype.kind != "f",
            )
    seen = Surveyed(
        capture=capture,
        level_dn=float(np.median(sample(mean, valid))),
        mean_dn=float(np.mean(mean, where=valid)),
        temporal_noise_dn=noise_dn,
        noise_3d=terms,
        noise_3d_note=note,
        saturated=saturated,
        repeated_frames=len(rows)
        - len({(r.tobytes(), c.tobytes()) for r, c in zip(rows, columns, strict=True)}),
        drift_dn=_drift_dn(rows.mean(axis=1)),
        packed_rails=np.packbits(railed),
        not_numbers=np.flatnonzero(region & ~finite),
    )
    return seen, blinks


def _noise_3d(
    mean: Array, variance: Array, rows: Array, columns: Array
) -> tuple[dict[str, float | None], str | None]:
    try:
        terms, negative = noise_3d(mean, variance, rows, columns)
    except Unmeasurable as reason:
        return dict.fromkeys(TERMS), str(reason)
    note = f"the variance of {', '.join(negative)} came out negative, and is given as 0"
    return dict(terms), note if negative else None


def _drift_dn(frame_means: Array) -> float | None:
    if len(frame_means) < 8 or not np.isfinite(frame_means).all():
        return None
    progress = np.linspace(-0.5, 0.5, len(frame_means))
    change = float(progress @ frame_means / (progress @ progress))
    scatter = np.std(frame_means - change * progress, ddof=2)
    return change if abs(change) > 5 * scatter / np.sqrt(progress @ progress) else None


def describe_capture(seen: Surveyed) -> dict[str, Any]:
    """Its entry in the summary."""
    capture = seen.capture
    return {
        "id": capture.id,
        "step": capture.step,
        "frames": capture.frames,
        "mean_dn": seen.mean_dn,
        "temporal_noise_dn": seen.temporal_noise_dn,
        "saturated": seen.saturated is not None,
        "noise_3d": seen.noise_3d,
        "noise_3d_note": seen.noise_3d_note,
        "segment": capture.segment,
        "conditions": capture.conditions,
        "measured": capture.measured,
    }

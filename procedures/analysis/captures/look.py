"""One look at one capture, which verifies it and keeps the little that later steps need."""

import zlib
from dataclasses import dataclass

import numpy as np

from procedures.analysis.captures.blinking import Blinks, measure_blinks
from procedures.analysis.captures.noise3d import Rectangle, noise_3d
from procedures.analysis.captures.planes import LineMeans
from procedures.analysis.captures.stack_faults import StackFacts, examine_stack
from procedures.analysis.evidence import Setup, Unmeasurable
from procedures.arrays import Array, Mask
from procedures.captures import Capture
from procedures.clipping import Planes, at_the_rails
from procedures.errors import DamagedCapture
from procedures.reasons import FRAMES_FOR_NOISE_RULES
from procedures.robust import robust_sigma, sample
from procedures.summary import NOISE_TERMS, CaptureResult


@dataclass(frozen=True)
class Surveyed:
    """A capture that could be read, in brief. Every figure is over the region."""

    capture: Capture
    level_dn: float
    """The median, which bad pixels do not move."""
    mean_dn: float
    fingerprint: int
    """A checksum, which is equal for captures that hold the same frames."""
    highest_dn: float
    pattern_dn: float
    """The robust spatial std."""
    quantum_dn: float
    """The step between possible counts, or 0 if they are not whole."""
    one_value: bool
    stack: StackFacts
    noise_3d: dict[str, float | None]
    noise_3d_note: str | None
    packed_rails: Array
    not_numbers: Array
    saturated: str | None
    """The direct sign of saturation that it shows, if any."""
    departs: bool = False
    """Whether it fails to follow the darker levels of its series, for whatever cause."""

    @property
    def resolves_noise(self) -> bool:
        """Whether there is noise, and enough that a pixel's own is not set by its rounding."""
        return (self.stack.noise_dn or 0.0) > self.quantum_dn / 2

    @property
    def frame_variance(self) -> float | None:
        """A typical pixel's, allowing for the median of a variance from few frames being low."""
        if self.stack.noise_dn is None:
            return None
        return self.stack.noise_dn**2 / (1 - 2 / (9 * (self.capture.frames - 1))) ** 3

    def result(self) -> CaptureResult:
        """Its entry in the summary."""
        return CaptureResult(
            **self.capture.record_fields(),
            mean_dn=self.mean_dn,
            temporal_noise_dn=self.stack.noise_dn,
            saturated=self.saturated is not None,
            noise_3d=self.noise_3d,
            noise_3d_note=self.noise_3d_note,
        )


def look_at(
    capture: Capture, region: Mask, inside: Rectangle, setup: Setup, rail_margin_dn: float
) -> tuple[Surveyed, Blinks | None]:
    """Raises DamagedCapture. The second result is its share of the evidence for blinking."""
    planes = Planes.of(capture)
    mean, variance, finite = planes.mean, planes.variance, np.isfinite(planes.mean)
    valid = region & finite
    if not valid.any():
        raise DamagedCapture(f"{capture} holds no number in the region")
    lines = None if variance is None else LineMeans.of(capture, variance, region, setup.excluded())
    railed, saturated = at_the_rails(planes, valid, setup.bits, rail_margin_dn)
    terms, note = _noise_3d(mean, lines, inside)
    values = sample(mean, valid)
    level_dn = float(np.median(values))
    differences = None if variance is None else capture.read("difference_squared")
    seen = Surveyed(
        capture=capture,
        level_dn=level_dn,
        mean_dn=float(np.mean(mean, where=valid)),
        fingerprint=zlib.crc32(values.tobytes()),
        highest_dn=float(planes.highest[valid].max()),
        pattern_dn=robust_sigma(values),
        quantum_dn=_quantum_dn(sample(planes.highest, valid)),
        one_value=bool(np.mean(values == level_dn) > 0.95),
        stack=examine_stack(lines, differences)
        if lines and differences is not None
        else StackFacts(),
        noise_3d=terms,
        noise_3d_note=note,
        packed_rails=np.packbits(railed),
        not_numbers=np.flatnonzero(region & ~finite),
        saturated=saturated,
    )
    if variance is None or differences is None:
        return seen, None
    capture.read("covariance")  # Only to find damage now, rather than half-way through.
    steady = capture.conditions.source != "scene" and not (saturated or seen.stack.fault)
    if capture.frames < FRAMES_FOR_NOISE_RULES or not (steady and seen.resolves_noise):
        return seen, None
    ranges = np.subtract(planes.highest, planes.lowest, dtype=np.float32)
    return seen, measure_blinks(
        variance, differences, ranges, capture.frames, valid & ~railed, seen.quantum_dn
    )


def _quantum_dn(counts: Array) -> float:
    """The step between possible counts, whatever type holds them; 0 if they are not whole."""
    if np.any(counts != np.rint(counts)) or np.abs(counts).max() > 2**53:
        return 0.0
    distinct, numbers = np.unique(counts.astype(np.int64), return_counts=True)
    # A few values may share a factor by chance, unless each is that of many pixels.
    telling = len(distinct) > 8 or np.count_nonzero(numbers > counts.size / 50) > 2
    return float(np.gcd.reduce(np.diff(distinct))) if telling else 1.0


def _noise_3d(
    mean: Array, lines: LineMeans | None, inside: Rectangle
) -> tuple[dict[str, float | None], str | None]:
    if lines is None:
        return dict.fromkeys(NOISE_TERMS), "a single frame has no 3D noise"
    try:
        terms, negative = noise_3d(mean, lines, inside)
    except Unmeasurable as reason:
        return dict.fromkeys(NOISE_TERMS), str(reason)
    note = f"the variance of {', '.join(negative)} came out negative, and is given as 0"
    return dict(terms), note if negative else None

"""One look at one capture, which verifies it and keeps the little that later steps need."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from procedures.analysis.captures.blinking import Blinks, measure_blinks
from procedures.analysis.captures.noise3d import Rectangle, noise_3d
from procedures.analysis.captures.planes import LineMeans
from procedures.analysis.captures.stack_faults import StackFacts, examine_stack, variance_seen
from procedures.analysis.evidence import Setup, Unmeasurable
from procedures.arrays import Array, Mask
from procedures.captures import Capture
from procedures.clipping import Planes, at_the_rails
from procedures.errors import DamagedCapture
from procedures.reasons import FRAMES_FOR_NOISE_RULES
from procedures.robust import robust_sigma, sample
from procedures.summary import NOISE_TERMS, CaptureResult

_THUMBNAIL_SIDE = 320
"""A patch of a hundredth of the width still has three of its pixels."""
_ONE_VALUE = 0.95
"""A share of the pixels that only a clipped or a blank frame has at one value."""
_BLACK_STEPS = 4
"""A black frame keeps the converter's own noise, which is within this many counts of the rail."""
_TELLING_VALUES, _TELLING_SHARE = 8, 0.02
"""More values than this hardly share a factor by chance, nor do those of so many pixels each."""


def thumbnail_step(shape: tuple[int, ...]) -> int:
    """The pixels from one of a thumbnail's to the next."""
    return -(-max(shape) // _THUMBNAIL_SIDE)


def thumbnail_of(image: Array) -> Array:
    """Enough of an image's pixels to show a scene, and few enough to keep for every capture."""
    step = thumbnail_step(image.shape)
    return image[::step, ::step].astype(bool if image.dtype == bool else np.float32)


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
    thumbnail: Array
    saturated: str | None
    """The direct sign of saturation that it shows, if any."""
    blank: str | None = None
    """The same for having no picture at all. It is never both."""
    departs: bool = False
    """Whether it fails to follow the darker levels of its series, for whatever cause."""

    @property
    def unusable(self) -> str | None:
        """Why it can serve neither a table nor a check, in words that follow its name."""
        if self.blank:
            return f"is blank: {self.blank}"
        return self.saturated and f"is saturated: {self.saturated}"

    def holding(self, capture: Capture) -> "Surveyed":
        """The same view of a capture whose mean has been corrected."""
        return replace(self, capture=capture, thumbnail=thumbnail_of(capture.mean))

    @property
    def repeats_factor(self) -> float:
        """What makes up for the variance that a stack loses if each picture comes several times."""
        frames, distinct = self.capture.frames, self.stack.distinct_frames
        return (1 - 1 / frames) / (1 - 1 / distinct) if distinct > 1 else 1.0

    @property
    def independent_frames(self) -> float:
        """The variance that a stack shows, over that of its mean."""
        frames, correlation = self.stack.distinct_frames, self.stack.correlation or 0.0
        seen = float(variance_seen(correlation, frames)) if self.stack.is_filtered else 1.0
        return seen / (1 - seen * (frames - 1) / frames) if seen < 1 else frames

    @property
    def resolves_noise(self) -> bool:
        """Whether there is noise, and enough that a pixel's own is not set by its rounding."""
        return (self.stack.noise_dn or 0.0) > self.quantum_dn / 2

    @property
    def frame_variance(self) -> float | None:
        """A typical pixel's, allowing for the median of a variance from few frames being low."""
        if self.stack.noise_dn is None:
            return None
        median_share = (1 - 2 / (9 * (self.stack.distinct_frames - 1))) ** 3
        return self.stack.noise_dn**2 * self.repeats_factor / median_share

    def result(self) -> CaptureResult:
        """Its entry in the summary."""
        return CaptureResult(
            **self.capture.record_fields(),
            mean_dn=self.mean_dn,
            temporal_noise_dn=self.stack.noise_dn,
            saturated=self.saturated is not None,
            noise_3d=self.noise_3d,
            noise_3d_note=self.noise_3d_note,
            blank=self.blank is not None,
            distinct_frames=self.stack.distinct_frames,
            frame_correlation=self.stack.correlation,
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
    stack = examine_stack(lines, differences) if lines and differences is not None else StackFacts()
    blank = _why_blank(values, stack, setup) if saturated else None
    seen = Surveyed(
        capture=capture,
        level_dn=level_dn,
        mean_dn=float(np.mean(mean, where=valid)),
        fingerprint=zlib.crc32(values.tobytes()),
        highest_dn=float(planes.highest[valid].max()),
        pattern_dn=robust_sigma(values),
        quantum_dn=_quantum_dn(sample(planes.highest, valid)),
        one_value=bool(np.mean(values == level_dn) > _ONE_VALUE),
        stack=stack,
        noise_3d=terms,
        noise_3d_note=note,
        packed_rails=np.packbits(railed),
        not_numbers=np.flatnonzero(region & ~finite),
        thumbnail=thumbnail_of(mean),
        saturated=None if blank else saturated,
        blank=blank,
    )
    if variance is None or differences is None:
        return seen, None
    capture.read("covariance")  # Only to find damage now, rather than half-way through.
    return seen, blinks_in(seen, planes, differences, valid & ~railed)


def blinks_in(seen: Surveyed, planes: Planes, differences: Array, valid: Mask) -> Blinks | None:
    """A capture's share of the evidence for blinking, if it is steady and long enough."""
    frames = seen.stack.distinct_frames
    steady = seen.capture.conditions.source != "scene" and not (seen.unusable or seen.stack.fault)
    if planes.variance is None or frames < FRAMES_FOR_NOISE_RULES:
        return None
    if not (steady and seen.resolves_noise):
        return None
    ranges = np.subtract(planes.highest, planes.lowest, dtype=np.float32)
    return measure_blinks(planes.variance, differences, ranges, frames, valid, seen.quantum_dn)


def _why_blank(means: Array, stack: StackFacts, setup: Setup) -> str | None:
    """For a capture at a rail. Clipping leaves some pixels their counts, but a lost stream none."""
    if 0 < stack.black_frames < stack.distinct_frames:
        return f"{stack.black_frames} of its frames are black"
    is_black = np.percentile(np.abs(means), 75) <= _BLACK_STEPS and setup.polarity != "falling"
    return "most of its pixels read about 0" if is_black else None


def _quantum_dn(counts: Array) -> float:
    """The step between possible counts, whatever type holds them; 0 if they are not whole."""
    if np.any(counts != np.rint(counts)) or np.abs(counts).max() > 2**53:
        return 0.0
    distinct, numbers = np.unique(counts.astype(np.int64), return_counts=True)
    # A few values may share a factor by chance, unless each is that of many pixels.
    telling = len(distinct) > _TELLING_VALUES or np.sum(numbers > _TELLING_SHARE * counts.size) > 2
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

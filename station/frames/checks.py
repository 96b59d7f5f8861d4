"""Signs that frames were read with the wrong layout, though their size fitted."""

import numpy as np

from procedures.arrays import Array, Mask
from procedures.findings import Code, Finding
from station.frames.swapping import holds_16_bit_counts

_PATCH = 64
_FEWEST_PIXELS = 48
_FEWEST_FRAMES = 4


class FrameChecks:
    """Inspects batches as they are read. For speed it takes only the maximum and a small patch."""

    def __init__(
        self, bits: int | None, image: Mask | None = None, in_kelvin: bool = False
    ) -> None:
        """`image` marks the pixels that hold counts, if there are others.

        Frames that are `in_kelvin` hold temperatures, which may well span half of their range.
        """
        self._may_wrap = not in_kelvin
        self._bits, self._image = bits, np.True_ if image is None else image
        self._highest = 0.0
        self._swapped = False
        self._wrapped = False
        self._halved = False
        self._axes_mixed = False

    def see(self, batch: Array) -> None:
        """Inspect a batch of frames × rows × columns."""
        if self._bits is not None:
            highest = batch.max()
            if not highest < 2**self._bits:
                highest = batch.max(where=np.isfinite(batch) & self._image, initial=0)
            self._highest = max(self._highest, float(highest))
        top, left = (max(0, (length - _PATCH) // 2) for length in batch.shape[1:])
        patch = batch[:_FEWEST_FRAMES, top : top + _PATCH, left : left + _PATCH]
        if patch[0].size >= _FEWEST_PIXELS and min(patch.shape[1:]) > 1:
            self._swapped |= _looks_swapped(patch[0])
            self._wrapped |= self._may_wrap and _wraps_around(patch[0])
            self._halved |= _has_empty_columns(patch[0])
            self._axes_mixed |= len(patch) == _FEWEST_FRAMES and _time_runs_across(patch)

    def findings(self) -> list[Finding]:
        """What was found."""
        found = []
        if self._swapped:
            found.append(
                "the frames look as if their bytes are swapped; "
                "put that right with `swap_bytes` or --swap-bytes, "
                "or for raw files check `byte_order`, `dtype` and `header`"
            )
        if self._wrapped:
            found.append(
                "counts jump between the two ends of their range, as if signed values were saved "
                "as unsigned, or the reverse; for raw files, check `dtype`"
            )
        if self._halved:
            found.append(
                "every other column is zero, as if each pixel were read as two; "
                "for raw files, check `dtype`"
            )
        if self._axes_mixed:
            found.append(
                "neighbouring rows or columns are far more alike than successive frames, so the "
                "axes may be in another order; frames come first, or last in a .mat file"
            )
        findings = [Finding.of(Code.RECORDING, message) for message in found]
        if self._bits is not None and self._highest > 2**self._bits - 1:
            message = (
                f"counts reach {self._highest:.10g}, above the {2**self._bits - 1} that "
                f"{self._bits} bits can hold; check the stated bit depth"
            )
            findings.append(Finding.of(Code.BIT_DEPTH, message))
        return findings


def _roughness(values: Array, axis: int) -> float:
    """The mean step along an axis, without the part that a change of level explains."""
    steps = np.diff(np.moveaxis(values, axis, 0).astype(np.float64), axis=0)
    steps = steps.reshape(len(steps), -1)
    return float(np.abs(steps - steps.mean(axis=1, keepdims=True)).mean())


def _looks_swapped(patch: Array) -> bool:
    if patch.dtype.itemsize > 2 and holds_16_bit_counts(patch):
        patch = patch.astype(np.uint16)
    if patch.dtype.kind == "f":
        # The exponent of a swapped float is made of the low bits of its fraction.
        with np.errstate(invalid="ignore"):
            size = np.abs(patch[np.isfinite(patch) & (patch != 0)])
        return bool(np.count_nonzero((size < 1e-20) | (size > 1e20)) > patch.size / 4)
    # A saturated patch is smooth either way, but for its few dead pixels.
    varied = np.count_nonzero(patch != patch.max()) > patch.size / 2
    return bool(varied) and 4 * _roughness(patch.byteswap(), 1) < _roughness(patch, 1)


def _wraps_around(patch: Array) -> bool:
    """Whether the patch would be far smoother with the other signedness."""
    if patch.dtype.kind == "f":
        return False
    other = patch.view(f"{'u' if patch.dtype.kind == 'i' else 'i'}{patch.dtype.itemsize}")
    # The quartiles leave out dead and stuck pixels, which lie at the ends in any case.
    spread, other_spread = (
        np.ptp(np.percentile(p.astype(float), (15, 85))) for p in (patch, other)
    )
    return bool(8 * other_spread < spread)


def _has_empty_columns(patch: Array) -> bool:
    fewer, more = sorted(np.mean(patch[:, first::2] != 0) for first in (0, 1))
    return bool(fewer < 0.05 and more > 0.95)


def _time_runs_across(patch: Array) -> bool:
    """Whether time seems to be the wrong axis. A fixed pattern makes it by far the smoothest."""
    with np.errstate(invalid="ignore", over="ignore"):
        in_time, *in_space = (_roughness(patch, axis) for axis in range(3))
    return 0 < 4 * min(in_space) < min(in_time, max(in_space))

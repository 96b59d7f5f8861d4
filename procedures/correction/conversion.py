"""Turning corrected counts into radiance or temperature, at the speed of a camera."""

import math
from collections.abc import Sequence

import numpy as np

from procedures.arrays import Array, Floats
from procedures.correction.operating_point import TIME, OperatingPoint
from procedures.correction.radiometry import RadiometricFit
from procedures.correction.watch import LEVEL_MARGIN, LevelWatch, range_warnings
from procedures.errors import InputError
from procedures.kernels.threads import share

_SEGMENTS = 16384
_SPANS_BEYOND = 4
"""The look-up table reaches at least this many spans of the fitted levels past each end of them."""
_WITHIN_K = 2e-4
_FLOAT32 = np.dtype(np.float32)


class Conversion:
    """One unit at one operating point. It looks counts up, and computes those that it cannot."""

    def __init__(self, fit: RadiometricFit, unit: str, point: OperatingPoint) -> None:
        if fit.at_one_time and (mismatch := TIME.mismatch(point.get(TIME), fit.ranges.get(TIME))):
            raise InputError(f"radiometry was fitted only {mismatch}")
        self._fit, self._unit, self._point = fit, unit, point
        self._standing = range_warnings("Radiometry", fit.ranges, point)
        self._watch = LevelWatch("Radiometry", fit.levels_dn)
        low, high = fit.levels_dn
        margin_dn = LEVEL_MARGIN * (high - low)
        self.highest = float(
            np.fmax.reduce(self._exact(np.array([low - margin_dn, low, high, high + margin_dn])))
        )
        """In its unit. Beyond this a pixel was not shown to respond as the fit says."""
        reach_dn = (2 * _SPANS_BEYOND + 1) * (high - low)
        self._step_dn = 2.0 ** math.ceil(math.log2(reach_dn / _SEGMENTS))
        self._first_dn = (round((low + high) / 2 / self._step_dn) - _SEGMENTS // 2) * self._step_dn
        halves = self._exact(self._first_dn + self._step_dn * np.arange(2 * _SEGMENTS + 1) / 2)
        ends, middles = halves[::2], halves[1::2]
        # A radiance that is right to a millionth is right to a tenth of a millikelvin.
        allowed = _WITHIN_K if unit == "celsius" else 1e-6 * np.abs(middles)
        straight = np.abs((ends[:-1] + ends[1:]) / 2 - middles) <= allowed
        # Rounding may put a count in the next segment, so one with no value needs such neighbours.
        void = np.convolve(~np.isnan(ends), np.ones(4))[2:-2] == 0
        slopes = np.where(straight | void, np.diff(ends) / self._step_dn, math.inf)
        slopes[[0, -1]] = math.inf
        self._segments = np.column_stack([ends[:-1], slopes]).astype(np.float32)

    def _exact(self, counts: Array) -> Floats:
        radiance = self._fit.radiance(counts, self._point)
        return radiance if self._unit == "radiance" else self._fit.temperature_c(radiance)

    def convert(self, stack: Array, levels_dn: Sequence[float]) -> list[str]:
        """Convert C-contiguous float32 frames in place, given their levels. Returns warnings."""
        from procedures.kernels.look_up import TILE, look_up

        kernel, frames = look_up(_FLOAT32), stack.reshape(len(stack), -1)

        def convert(run: slice) -> None:
            missed, scratch = np.empty(frames.shape[1], np.uint32), np.empty(TILE, np.float32)
            for frame in frames[run]:
                if count := kernel(
                    frame, self._segments, self._first_dn, self._step_dn, missed, scratch
                ):
                    frame[missed[:count]] = self._exact(frame[missed[:count]])

        share(convert, *frames.shape)
        return [*self._standing, *self._watch.see(min(levels_dn), max(levels_dn))]

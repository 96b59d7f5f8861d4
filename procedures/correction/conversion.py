"""Turning corrected counts into radiance or temperature, at the speed of a camera.

The exact conversion is followed by ratios of two quartics, each over one window of radiance. The
first window lies round the calibrated range, and takes most scenes whole. Counts that no window
takes are converted exactly, which is some fifty times as slow.
"""

import math
import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from instruments.quantities import ABSOLUTE_ZERO_C
from procedures.arrays import Array, Floats, Mask
from procedures.clipping import clipped_in
from procedures.correction.corrector import Corrector
from procedures.correction.curves import KERNEL_TYPES
from procedures.correction.operating_point import TIME, OperatingPoint
from procedures.correction.radiometry import RadiometricFit
from procedures.correction.scene import Line
from procedures.correction.watch import LEVEL_MARGIN, LevelWatch, range_warnings
from procedures.errors import InputError

_WINDOWS = (0, -1, 1)
"""Window k has factor^(2k ± 1) times the calibration's typical radiance. They are tried in turn."""
_FACTORS = (4.5, 3.0, 2.0, 1.4)
"""The first is taken with which the ratio is close enough."""
_WITHIN = 1.5e-6
"""As a share of the radiance, or of the temperature in kelvin: 0.5 mK at 60 °C."""
_TIME_STEP = 1.004
"""The ratio of one integration time that is fitted to the next."""
_PLACES = -np.cos(np.linspace(0, np.pi, 19))
"""From −1 to 1. A ratio passes through every other one, Chebyshev's nodes, and is tried at all."""
_SPANS = np.sinh(np.linspace(-9, 9, 4097))
"""Counts in spans of the fitted levels, from which those of a radiance are read off."""
_FLOAT32 = np.dtype(np.float32)
_NO_PIXELS = np.empty(0, np.intp)


class Sensor(NamedTuple):
    """What a conversion must know of the pixels."""

    region: Mask
    good: Mask
    bits: int | None
    corrector: Corrector


class _Workspace(threading.local):
    """Each thread's own arrays for the kernels."""

    def __init__(self, pixels: int, tile: int) -> None:
        self.arrays = np.empty(pixels, np.uint32), np.empty((2, tile), np.float32)


class Conversion:
    """One unit at one ambient temperature."""

    def __init__(
        self, fit: RadiometricFit, unit: str, point: OperatingPoint, sensor: Sensor
    ) -> None:
        from procedures.kernels import conversion as kernels

        self._fit, self._unit, self._point, self._sensor = fit, unit, point, sensor
        self._outside, self._good = np.flatnonzero(~sensor.region), sensor.good.ravel()
        self._watch = LevelWatch("Radiometry", fit.levels_dn)
        low, high = fit.levels_dn
        self._centre_dn, margin_dn = (low + high) / 2, LEVEL_MARGIN * (high - low)
        self._sign = 1 if fit.models[0].gain > 0 else -1
        self._brightest_dn = high + margin_dn if self._sign > 0 else low - margin_dn
        self._typical = math.sqrt(np.prod(fit.spectrum.radiance(fit.temperatures_c)))
        # Radiance is a / time + b, with a b that hardly depends on the counts.
        self._is_timed = any(model.dark is not None for model in fit.models)
        self._dark = self._radiance(np.array(self._centre_dn), math.inf) if self._is_timed else 0.0
        counts = self._centre_dn + self._sign * (high - low) * _SPANS
        signals = self._radiance(counts, 1.0) - self._dark
        self._signals, self._counts = signals[np.isfinite(signals)], counts[np.isfinite(signals)]
        self._pieces, self.standing = lru_cache(64)(self._pieces_at), lru_cache(64)(self._doubt)
        self._fitted = lru_cache(1024)(self._fit_pieces)
        self._kernel = kernels.convert
        self._work = _Workspace(self._good.size, kernels.TILE)

    def convert(
        self, out: Array, frames: Array, times_s: Sequence[float | None], line: Line, number: int
    ) -> list[str]:
        """Convert one frame of `out` in place, given the raw `frames`. Returns warnings."""
        image, raw, time_s = out[number], frames[number], times_s[number]
        frame, sensor = image.ravel(), self._sensor
        is_ready = raw.dtype in KERNEL_TYPES and raw.flags.aligned
        counts = (raw if is_ready else raw.astype(_FLOAT32)).ravel()
        if self._outside.size:
            frame[self._outside] = self._centre_dn
        pieces, probes = self._pieces(time_s, line), sensor.corrector.probes
        count, too_bright, level_dn, *ends = self._kernel(counts.dtype)(
            frame, pieces, *self._work.arrays, counts, self._good, probes
        )
        found, no_value = self._watch.see(level_dn, level_dn), _NO_PIXELS
        if count:
            rest = self._work.arrays[0][:count]
            frame[rest] = self._exact(frame[rest], time_s, line)
            no_value = rest[np.isnan(frame[rest]) & sensor.region.take(rest)]
        clipped = clipped_in(raw, ends, sensor.bits, sensor.good, too_bright or no_value.size > 0)
        if clipped.size:
            # A bad pixel that draws on a clipped one has no value either.
            marks, void = np.zeros((2, *raw.shape), np.float32)
            marks.flat[clipped] = 1
            sensor.corrector.replace_only(marks, void)
            no_value, image[void > 0] = no_value[void.take(no_value) == 0], np.nan
            found.append("Some pixels are clipped at an end of the range, and so are NaN.")
        if no_value.size:
            found.append("Some pixels have counts that cannot be converted, and so are NaN.")
        if self._outside.size:
            frame[self._outside] = np.nan
        if too_bright and np.any(frame > self._exact(np.array(self._brightest_dn), time_s, line)):
            found.append("Some pixels are above the calibrated range. A full well reads too low.")
        return found

    def _doubt(self, time_s: float | None) -> list[str]:
        """The warnings for any frame at this time. Raises InputError if the fit cannot serve it."""
        fit, point = self._fit, OperatingPoint(time_s, self._point.ambient_c)
        if fit.at_one_time and (mismatch := TIME.mismatch(time_s, fit.ranges.get(TIME))):
            raise InputError(f"radiometry was fitted only {mismatch}")
        if self._is_timed:
            point.need(TIME, "radiometry")
        return range_warnings("Radiometry", fit.ranges, point)

    def _radiance(self, counts: Array, time_s: float | None) -> Floats:
        return self._fit.radiance(counts, OperatingPoint(time_s, self._point.ambient_c))

    def _exact(self, counts: Array, time_s: float | None, line: Line) -> Floats:
        radiance = (self._radiance(counts, time_s) - line.added) / line.share
        return radiance if self._unit == "radiance" else self._fit.temperature_c(radiance)

    def _pieces_at(self, time_s: float | None, line: Line) -> Array:
        """What the kernel needs for each window. An automatic exposure gives each frame a new time,
        so this is interpolated between fits that are kept."""
        if not (self._is_timed and time_s):
            return self._fitted(1.0, line)[1].astype(np.float32)
        shorter_s = _TIME_STEP ** (step := math.floor(math.log(time_s, _TIME_STEP)))
        longer_s = _TIME_STEP ** (step + 1)
        factors, shorter = self._fitted(shorter_s, line)
        other_factors, longer = self._fitted(longer_s, line)
        if factors != other_factors:
            return self._fitted(time_s, line)[1].astype(np.float32)
        part = (time_s - shorter_s) / (longer_s - shorter_s)
        return (shorter + part * (longer - shorter)).astype(np.float32)

    def _fit_pieces(self, time_s: float, line: Line) -> tuple[tuple[float, ...], Floats]:
        factors, pieces = zip(*(self._fit_piece(time_s, line, k) for k in _WINDOWS), strict=True)
        return factors, np.array(pieces)

    def _fit_piece(self, time_s: float, line: Line, window: int) -> tuple[float, Floats]:
        """The widest factor that will do, and the piece."""
        is_curved = self._unit == "celsius"
        zero = ABSOLUTE_ZERO_C if is_curved else 0.0
        for factor in _FACTORS:
            seen = line.share * self._typical * factor ** (2 * window + _PLACES) + line.added
            signals = (seen - self._dark) * time_s
            counts = np.interp(signals, self._signals, self._counts, np.nan, np.nan)
            exact, first, width = (
                self._exact(counts, time_s, line),
                counts[0],
                counts[-1] - counts[0],
            )
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                terms, errors = _through((counts - first) / width, exact, is_curved)
                if (errors <= _WITHIN * (exact - zero)).all():
                    edge = max(0.0, (self._brightest_dn - first) / width)
                    return factor, np.r_[first, width, edge, terms]
        return 1.0, np.full(12, np.nan)  # Every v is then NaN, so no count is taken.


def _through(v: Floats, y: Floats, with_poles: bool) -> tuple[Floats, Floats]:
    """The terms of P, and of Q after its 1, for y = P(v) / Q(v); and the error at each v.

    A curve that is nearly straight would not determine Q, and so is fitted without poles.
    """
    powers = np.vander(v, 5, increasing=True)
    design = np.concatenate([powers, powers[:, 1:] * -y[:, None]], axis=1)
    nodes, count = (slice(1, None, 2), 9) if with_poles else (slice(1, None, 4), 5)
    terms = np.zeros(9)
    terms[:count] = np.linalg.solve(design[nodes, :count], y[nodes])
    return terms, np.abs(design @ terms - y) / np.maximum(1 + powers[:, 1:] @ terms[5:], 0)

"""How a fitted table maps counts to corrected counts at one operating point."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from procedures.arrays import Array, Floats
from procedures.correction.replacement import Replacement
from procedures.kernels.threads import share

KERNEL_TYPES = (np.dtype(np.uint16), np.dtype(np.float32))
_NEWTON_STEPS = 4
_NO_PROBES = np.empty(0, np.uint32)


@cache
def _kernel(dtype: np.dtype[Any]) -> Callable[..., tuple[float, float, float]]:
    """Import the kernel late, so that only correcting frames waits for numba to load."""
    from procedures.kernels.correction import correct

    return correct(dtype)


class ProbeResult(NamedTuple):
    """What a few pixels showed of the frames while they were corrected."""

    lowest_dn: float
    highest_dn: float
    """The extremes of the frames' raw means at those pixels. A mean that is NaN is left out."""
    rougher: float
    """The share of those pixels that correction moved away from the next, in the first frame."""


def _together(parts: Sequence[tuple[float, float, float]]) -> ProbeResult:
    return ProbeResult(min(part[0] for part in parts), max(part[1] for part in parts), parts[0][2])


class _Packed(NamedTuple):
    """A curve in the form that the kernel takes, in float32."""

    planes: Array
    constants: Array
    piecewise: bool


class Curve(ABC):
    """One curve for each pixel. Its arrays must not change once it has corrected a frame."""

    @abstractmethod
    def evaluate(self, image: Array) -> Floats:
        """The corrected counts."""

    @abstractmethod
    def slope(self, image: Array) -> Floats:
        """Corrected counts per raw count, at each pixel's level in `image`."""

    @abstractmethod
    def shifted(self, drift: Floats) -> "Curve":
        """The curve that takes `drift` from the raw counts first."""

    def inverse(self, wanted: Floats | float, near: Array) -> Floats:
        """The raw counts that are corrected to `wanted`, by Newton's method from a first guess.

        A pixel whose curve does not lead there keeps its guess.
        """
        raw = np.array(near, np.float64)
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                step = (wanted - self.evaluate(raw)) / self.slope(raw)
                raw += np.nan_to_num(step, copy=False, posinf=0, neginf=0)
        return raw

    @property
    @abstractmethod
    def _packed(self) -> _Packed: ...

    def correct(
        self, frames: Array, out: Array, replacement: Replacement, probes: Array = _NO_PROBES
    ) -> ProbeResult:
        """Correct a frame or a stack and replace its bad pixels, quickly.

        A stack's frames are shared between cores. A single frame stays on the calling thread,
        because handing part of it over takes about as long as correcting it.

        `out` is C-contiguous float32 of the same shape, and does not overlap `frames`. `probes` are
        the flat uint32 indices of the pixels to probe.
        """
        flags, dtype = frames.flags, frames.dtype
        if not (dtype in KERNEL_TYPES and flags.c_contiguous and flags.aligned):
            return self._convert_and_correct(frames, out, replacement, probes)
        kernel, fixed = _kernel(dtype), (*self._packed, *replacement, probes)
        shape = (len(frames) if frames.ndim == 3 else 1, self._packed.planes.shape[1])
        frames, out = frames.reshape(shape), out.reshape(shape)
        if len(frames) == 1:
            return ProbeResult(*kernel(frames, out, *fixed))
        return _together(share(lambda run: kernel(frames[run], out[run], *fixed), *shape))

    def _convert_and_correct(
        self, frames: Array, out: Array, replacement: Replacement, probes: Array
    ) -> ProbeResult:
        """Convert one frame at a time, so that a long recording is never copied whole."""
        dtype = np.uint16 if np.can_cast(frames.dtype, np.uint16) else np.float32
        converted = np.empty(frames.shape[-2:], dtype)
        results = []
        for index in np.ndindex(frames.shape[:-2]):
            converted[...] = frames[index]
            results.append(self.correct(converted, out[index], replacement, probes))
        return _together(results)


@dataclass(frozen=True, eq=False)
class PolynomialCurve(Curve):
    """y = Σ coefficients[k]·u^k, with u = (x − centre) / scale. Two planes are offset and gain."""

    coefficients: Sequence[Floats] | Array
    centre: float = 0.0
    scale: float = 1.0

    def evaluate(self, image: Array) -> Floats:
        u = self._scaled(image)
        # A straight line needs u only once, so its result can overwrite u.
        y: Floats = np.multiply(
            u, self.coefficients[-1], out=u if len(self.coefficients) == 2 else None
        )
        for plane in reversed(self.coefficients[1:-1]):  # This is Horner's rule.
            y += plane
            y *= u
        y += self.coefficients[0]
        return y

    def slope(self, image: Array) -> Floats:
        degree = len(self.coefficients) - 1
        y = np.multiply(self.coefficients[degree], degree / self.scale, out=np.empty(image.shape))
        if degree > 1:
            u = self._scaled(image)
            for power in range(degree - 1, 0, -1):
                y *= u
                y += self.coefficients[power] * (power / self.scale)
        return y

    def shifted(self, drift: Floats) -> Curve:
        planes, by = (
            [np.array(plane, np.float64) for plane in self.coefficients],
            drift / self.scale,
        )
        for lowest in range(len(planes) - 1):  # This is Taylor's shift, by repeated division.
            for power in range(len(planes) - 2, lowest - 1, -1):
                planes[power] -= by * planes[power + 1]
        return PolynomialCurve(planes, self.centre, self.scale)

    def _scaled(self, image: Array) -> Floats:
        u: Floats = np.subtract(image, self.centre, dtype=np.float64)
        if self.scale != 1:
            u /= self.scale
        return u

    @cached_property
    def _packed(self) -> _Packed:
        planes = np.ascontiguousarray(self.coefficients, np.float32)
        scaling = np.array([self.centre, 1 / self.scale], np.float32)
        return _Packed(planes.reshape(len(planes), -1), scaling, piecewise=False)


@dataclass(frozen=True, eq=False)
class PiecewiseCurve(Curve):
    """Straight lines from each pixel's `levels` (k, rows, columns) to the `targets` (k,).

    Levels rise along k for all pixels, or fall for all. The end segments extend.
    """

    levels: Floats
    targets: Floats

    def evaluate(self, image: Array) -> Floats:
        level, target, slope = self._segments(image)
        y: Floats = np.subtract(image, level, out=level)
        y *= slope
        y += target
        return y

    def slope(self, image: Array) -> Floats:
        return self._segments(image)[2]

    def shifted(self, drift: Floats) -> Curve:
        return PiecewiseCurve(self.levels + drift, self.targets)

    @cached_property
    def _rising(self) -> tuple[Floats, Floats]:
        order = -1 if np.mean(self.levels[-1] < self.levels[0]) > 0.5 else 1
        levels = np.ascontiguousarray(self.levels[::order], np.float64)
        return levels, np.asarray(self.targets, np.float64)[::order]

    def _segments(self, image: Array) -> tuple[Floats, Floats, Floats]:
        """The lowest level, its target and the slope of the segment in which each pixel lies."""
        levels, targets = self._rising
        segment = np.zeros(image.shape, np.min_scalar_type(len(levels)))
        for level in levels[1:-1]:
            segment += image >= level
        index = np.multiply(segment, levels[0].size, dtype=np.intp)
        index += np.arange(levels[0].size).reshape(levels[0].shape)
        low, width = levels.take(index), levels[1:].take(index)
        width -= low
        return low, targets[segment], _slopes(np.diff(targets)[segment], width)

    @cached_property
    def _packed(self) -> _Packed:
        levels, targets = self._rising
        planes = np.empty((2 * (len(levels) - 1), levels[0].size), np.float32)
        for segment, rise in enumerate(np.diff(targets)):
            planes[2 * segment] = levels[segment].ravel()
            planes[2 * segment + 1] = _slopes(rise, levels[segment + 1] - levels[segment]).ravel()
        return _Packed(planes, targets[:-1].astype(np.float32), piecewise=True)


def _slopes(rise: Floats, width: Floats) -> Floats:
    """Divide `rise` by `width`, overwriting `width`. A segment of no width is flat."""
    return np.divide(rise, width, out=width, where=width != 0)

"""Correcting frames with a table that follows the camera's temperature."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from procedures.arrays import Array, Mask, Span, within
from procedures.correction.curves import KERNEL_TYPES, Curve, PolynomialCurve
from procedures.correction.operating_point import OperatingPoint
from procedures.correction.readings import FrameReadings
from procedures.correction.replacement import Replacement
from procedures.correction.tables import Table
from procedures.correction.thermal import ThermalModel
from procedures.correction.watch import LevelWatch, RoughnessWatch
from procedures.kernels.threads import share

_FLOAT32 = np.dtype(np.float32)
_HOUSING_MARGIN_K = 0.5


def lag_span(constants: Mapping[str, float]) -> Span | None:
    """How much warmer than the sensor a table's housing may be, if it follows the housing."""
    if "housing_from_k" not in constants:
        return None
    low_k, high_k = constants["housing_from_k"], constants["housing_to_k"]
    return low_k - _HOUSING_MARGIN_K, high_k + _HOUSING_MARGIN_K


class Follower:
    """One table, packed for the kernels. Its level is watched after correction, since the raw
    level moves with the camera's temperature."""

    def __init__(self, name: str, table: Table, good: Mask) -> None:
        self._name, self._table, self._shape = name, table, good.shape
        self._model = model = ThermalModel(table)
        ends_dn = sorted(model.centre_dn + side * model.scale_dn for side in (-1, 1))
        self.levels = LevelWatch(f"Table {name!r}", (ends_dn[0], ends_dn[1]))
        with np.errstate(all="ignore"):
            gains = model.scale_dn / model.gain(model.basis.centre_c)
        self.roughness = RoughnessWatch(name, gains, good)

    def _arguments(self, sensor_c: ArrayLike, housing_c: ArrayLike | None) -> Sequence[object]:
        model = self._model
        weights = model.basis.rows(sensor_c, housing_c, 1 / model.scale_dn)
        offsets = model.basis.offsets + model.basis.housings
        return model.packed, np.ascontiguousarray(weights, np.float32), offsets, model.centre_dn

    def curve(self, sensor_c: float, housing_c: float | None) -> Curve:
        """The gain and the offset at one reading."""
        from procedures.kernels.compensation import straighten

        line = np.empty((2, *self._shape), np.float32)
        kernel, arguments = straighten(_FLOAT32), self._arguments(sensor_c, housing_c)
        flat = line.reshape(2, -1)
        share(lambda run: kernel(flat, *arguments, run.start, run.stop), flat.shape[1], 1)
        return PolynomialCurve(line)

    def follow(
        self, stack: Array, out: Array, readings: FrameReadings, replacement: Replacement
    ) -> None:
        """Correct each frame at its own readings, and replace its bad pixels."""
        from procedures.kernels.compensation import TILE, follow
        from procedures.kernels.correction import replace_bad

        dtype = stack.dtype if stack.dtype in KERNEL_TYPES else _FLOAT32
        kernel, mend, flat = follow(dtype), replace_bad(_FLOAT32), out.reshape(len(out), -1)

        def correct(run: slice) -> None:
            frames = np.require(stack[run], dtype, ["C", "A"]).reshape(flat[run].shape)
            _, sensor_c, housing_c = readings.part(run)
            assert sensor_c is not None
            scratch = np.empty((2, TILE), np.float32)
            kernel(frames, flat[run], *self._arguments(sensor_c, housing_c), scratch)
            mend(flat[run], *replacement)

        share(correct, *flat.shape)

    def lag_warnings(self, point: OperatingPoint) -> list[str]:
        """Warn if the housing is further from the sensor than it was in any reference."""
        constants = self._table.constants
        if point.housing_c is None or point.sensor_c is None:
            return []
        if within(point.housing_c - point.sensor_c, lag_span(constants), 0):
            return []
        low, high = constants["housing_from_k"], constants["housing_to_k"]
        return [
            f"Table {self._name!r} is outside its calibrated range: it was fitted with the "
            f"housing {low:+.1f} to {high:+.1f} K from the sensor. The camera may be warming or "
            "cooling faster than it did then."
        ]

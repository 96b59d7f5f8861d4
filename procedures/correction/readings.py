"""The camera's own temperatures as `apply` is given them: one reading, or one for each frame."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from procedures.arrays import Floats
from procedures.correction.operating_point import HOUSING, SENSOR, Coordinate, OperatingPoint
from procedures.errors import InputError


class FrameReadings(NamedTuple):
    """A reading for each frame of a stack. None was not given."""

    sensor_c: Floats | None
    housing_c: Floats | None

    def part(self, frames: slice) -> "FrameReadings":
        """The readings of some of the frames."""
        return FrameReadings(*(None if own is None else own[frames] for own in self))

    def extremes(self, point: OperatingPoint) -> list[OperatingPoint]:
        """The points of the frames at which a reading, or their difference, is least or most."""
        series = [own for own in self if own is not None]
        series.append(series[-1] - series[0])
        frames = sorted({int(end(own)) for own in series for end in (np.argmin, np.argmax)})
        return [self.at(frame, point) for frame in frames]

    def at(self, frame: int, point: OperatingPoint) -> OperatingPoint:
        """A point, with the readings of one frame."""
        sensor_c, housing_c = (None if own is None else float(own[frame]) for own in self)
        return replace(point, sensor_c=sensor_c, housing_c=housing_c)


def read_point(
    integration_time_s: float | None,
    ambient_c: float | None,
    sensor_c: ArrayLike | None,
    housing_c: ArrayLike | None,
    frames: int,
) -> tuple[OperatingPoint, FrameReadings | None]:
    """The point of the first frame; and if readings were given for each frame, all of them."""
    if isinstance(integration_time_s, str) or isinstance(ambient_c, str):
        raise InputError("integration_time_s and ambient_c are numbers, in seconds and in °C")
    if integration_time_s is not None and not 0 < integration_time_s < math.inf:
        raise InputError(f"the integration time must be more than zero, not {integration_time_s}")
    if ambient_c is not None and not math.isfinite(ambient_c):
        raise InputError(f"the ambient temperature must be a number, not {ambient_c}")
    sensor, housing = _readings(sensor_c, SENSOR, frames), _readings(housing_c, HOUSING, frames)
    if not (isinstance(sensor, np.ndarray) or isinstance(housing, np.ndarray)):
        return OperatingPoint(integration_time_s, ambient_c, sensor, housing), None
    readings = FrameReadings(
        *(None if r is None else np.broadcast_to(r, frames) for r in (sensor, housing))
    )
    return readings.at(0, OperatingPoint(integration_time_s, ambient_c)), readings


def _readings(given: ArrayLike | None, what: Coordinate, frames: int) -> Floats | float | None:
    if given is None or (isinstance(given, float) and math.isfinite(given)):
        return given
    try:
        if isinstance(given, bool):
            raise TypeError
        values = np.asarray(given, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{what.words} must be in °C, as a number or one for each frame") from None
    if values.ndim > 1 or (values.ndim == 1 and len(values) != frames):
        raise InputError(
            f"{what.words} must be one reading, or one for each of the {frames} frames, "
            f"not an array of shape {values.shape}"
        )
    if (lacking := np.flatnonzero(~np.isfinite(values))).size:
        which = f" for frame {lacking[0]}" if values.ndim else ""
        raise InputError(f"{what.words} is missing{which}: it is not a number")
    return values if values.ndim else float(values)

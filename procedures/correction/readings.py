"""What `apply` may be given once or for each frame: the integration time, and the camera's own
temperatures."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from procedures.arrays import Floats
from procedures.correction.operating_point import HOUSING, SENSOR, TIME, Coordinate, OperatingPoint
from procedures.errors import InputError


class FrameReadings(NamedTuple):
    """A value for each frame of a stack. None was not given for each."""

    integration_time_s: Floats | None
    sensor_c: Floats | None
    housing_c: Floats | None

    def part(self, frames: slice) -> "FrameReadings":
        """The readings of some of the frames."""
        return FrameReadings(*(None if own is None else own[frames] for own in self))

    def extremes(self, point: OperatingPoint) -> list[OperatingPoint]:
        """The points of the frames at which a value, or the housing's lag, is least or most."""
        series = [own for own in self if own is not None]
        if self.sensor_c is not None and self.housing_c is not None:
            series.append(self.housing_c - self.sensor_c)
        frames = sorted({int(end) for own in series for end in (own.argmin(), own.argmax())})
        return [self.at(frame, point) for frame in frames]

    def at(self, frame: int, point: OperatingPoint) -> OperatingPoint:
        """A point, with the readings of one frame."""
        times_s, sensor_c, housing_c = self
        return OperatingPoint(
            point.integration_time_s if times_s is None else float(times_s[frame]),
            point.ambient_c,
            point.sensor_c if sensor_c is None else float(sensor_c[frame]),
            point.housing_c if housing_c is None else float(housing_c[frame]),
        )


def read_point(
    integration_time_s: ArrayLike | None,
    ambient_c: float | None,
    sensor_c: ArrayLike | None,
    housing_c: ArrayLike | None,
    frames: int,
) -> tuple[OperatingPoint, FrameReadings | None]:
    """The point of the first frame; and if values were given for each frame, all of them."""
    if isinstance(integration_time_s, str) or isinstance(ambient_c, str):
        raise InputError("integration_time_s and ambient_c are numbers, in seconds and in °C")
    if ambient_c is not None and not math.isfinite(ambient_c):
        raise InputError(f"the ambient temperature must be a number, not {ambient_c}")
    time_s = _readings(integration_time_s, TIME, frames)
    least_s = time_s.min() if isinstance(time_s, np.ndarray) else time_s
    if least_s is not None and least_s <= 0:
        raise InputError(f"the integration time must be more than zero, not {least_s}")
    sensor, housing = _readings(sensor_c, SENSOR, frames), _readings(housing_c, HOUSING, frames)
    if isinstance(sensor, np.ndarray) or isinstance(housing, np.ndarray):
        sensor, housing = (
            r if r is None else np.broadcast_to(r, frames) for r in (sensor, housing)
        )
    given = time_s, sensor, housing
    time_s, sensor, housing = (float(v[0]) if isinstance(v, np.ndarray) else v for v in given)
    point = OperatingPoint(time_s, ambient_c, sensor, housing)
    each = [value if isinstance(value, np.ndarray) else None for value in given]
    return point, FrameReadings(*each) if any(own is not None for own in each) else None


def _readings(given: ArrayLike | None, what: Coordinate, frames: int) -> Floats | float | None:
    if given is None or (isinstance(given, float) and math.isfinite(given)):
        return given
    try:
        if isinstance(given, bool):
            raise TypeError
        values = np.asarray(given, np.float64)
    except (TypeError, ValueError):
        unit = "seconds" if what is TIME else "°C"
        message = f"{what.words} must be in {unit}, as a number or one for each frame"
        raise InputError(message) from None
    if values.ndim > 1 or (values.ndim == 1 and len(values) != frames):
        raise InputError(
            f"{what.words} must be one reading, or one for each of the {frames} frames, "
            f"not an array of shape {values.shape}"
        )
    if (lacking := np.flatnonzero(~np.isfinite(values))).size:
        which = f" for frame {lacking[0]}" if values.ndim else ""
        raise InputError(f"{what.words} is missing{which}: it is not a number")
    return values if values.ndim else float(values)

"""The temperatures of an uncooled camera's housing and focal plane, which lag the ambient."""

import math
from typing import NamedTuple

from instruments.simulated.models import Uncooled

_STEP_S = 5.0
_SELF_HEATING_S = 3600.0


class Warmth(NamedTuple):
    """Each is the ambient at which that part would be as warm as it is, once all had settled."""

    housing_c: float
    sensor_c: float


class Body:
    """Two lags in series. The camera starts settled, but for what it has yet to warm itself."""

    def __init__(self, settings: Uncooled, self_heating_k: float) -> None:
        self._settings, self._self_heating_k = settings, self_heating_k
        self._last: tuple[float, float, Warmth] | None = None

    def at(self, now_s: float, ambient_c: float) -> Warmth:
        """Between one call and the next, the ambient is taken to have moved evenly."""
        around_c = ambient_c - self._self_heating_k * math.exp(-now_s / _SELF_HEATING_S)
        then_s, before_c, (housing_c, sensor_c) = self._last or (
            now_s,
            around_c,
            Warmth(around_c, around_c),
        )
        steps = math.ceil((now_s - then_s) / _STEP_S)
        for step in range(steps):
            step_s, earlier_c = (now_s - then_s) / steps, housing_c
            outside_c = before_c + (around_c - before_c) * (step + 0.5) / steps
            housing_c -= (outside_c - housing_c) * math.expm1(-step_s / self._settings.housing_lag)
            inside_c = (earlier_c + housing_c) / 2
            sensor_c -= (inside_c - sensor_c) * math.expm1(-step_s / self._settings.sensor_lag)
        self._last = now_s, around_c, Warmth(housing_c, sensor_c)
        return self._last[2]

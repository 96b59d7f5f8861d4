"""A simulated blackbody and chamber, with slew rate, lag and jitter."""

import math
import random
from typing import Annotated, ClassVar

from instruments.quantities import (
    Duration,
    Rising,
    Temperature,
    TemperatureDifference,
    TemperatureRate,
)
from instruments.roles import Context, SourceSettings, TemperatureSource
from instruments.simulated.faults import FaultySettings, SimulatedLink
from instruments.simulated.plate import PlateSettings
from instruments.thermal import temperature_after

_JITTER_PERIODS_S = (17.0, 41.0, 97.0, 233.0)
_EXCURSION_K = 1.0


class SimulatedBlackbodySettings(SourceSettings, FaultySettings):
    """A thermoelectric plate."""

    possible_faults: ClassVar = {"set": ("stall",), "read": (), "grab": ("excursion",)}

    limits: Annotated[tuple[Temperature, Temperature], Rising] = (-20.0, 150.0)
    """The lowest and highest setpoint that may be sent."""
    jitter: TemperatureDifference = 0.003
    """The rms wander about the setpoint."""
    plate: PlateSettings | None = None
    """Without it, the blackbody is perfectly even."""

    def can_switch_off(self) -> bool:
        return True


class SimulatedChamberSettings(SimulatedBlackbodySettings):
    """A climate chamber, which is much slower."""

    limits: Annotated[tuple[Temperature, Temperature], Rising] = (-40.0, 85.0)
    """The lowest and highest setpoint that may be sent."""
    heating_rate: TemperatureRate = 3 / 60
    cooling_rate: TemperatureRate = 1.5 / 60
    lag: Duration = 40.0


class SimulatedBlackbody(TemperatureSource):
    """Starts where the last run would have parked it."""

    settings: SimulatedBlackbodySettings
    simulated = True

    def __init__(self, settings: SimulatedBlackbodySettings, context: Context) -> None:
        super().__init__(settings, context)
        self._link = SimulatedLink(self, settings.faults)
        self.setpoint_c = context.room_c if settings.park == "off" else settings.park
        self._start_c, self._start_s = self.setpoint_c, self.clock.now()
        chance = random.Random(f"{context.seed} {context.role}")
        self._phases = [chance.uniform(0, math.tau) for _ in _JITTER_PERIODS_S]

    def connect(self) -> dict[str, str]:
        self._link.connect()
        return {"model": f"simulated {self.context.role}"}

    def close(self) -> None:
        """There is nothing to release."""

    def write_setpoint(self, temperature_c: float) -> None:
        if self._link.perform("set") != "stall":
            self._restart(self._controlled_c())
            self.setpoint_c = temperature_c

    def switch_off(self) -> None:
        self.write_setpoint(self.context.room_c)

    def read_temperature(self) -> float:
        self._link.perform("read")
        return self.true_temperature_c()

    def true_temperature_c(self) -> float:
        """What a camera sees, whatever the state of the link."""
        waves = zip(_JITTER_PERIODS_S, self._phases, strict=True)
        wander = sum(math.sin(math.tau * self.clock.now() / period + at) for period, at in waves)
        return self._controlled_c() + self.settings.jitter * wander / math.sqrt(
            len(self._phases) / 2
        )

    def be_watched(self) -> None:
        """A camera begins a stack: the moment at which an excursion strikes."""
        if self._link.perform("grab") == "excursion":
            self._restart(self._controlled_c() + _EXCURSION_K)

    def _restart(self, from_c: float) -> None:
        self._start_c, self._start_s = from_c, self.clock.now()

    def _controlled_c(self) -> float:
        elapsed_s = self.clock.now() - self._start_s
        return temperature_after(self.settings, self._start_c, self.setpoint_c, elapsed_s)


class SimulatedChamber(SimulatedBlackbody):
    """Sets the ambient temperature of the camera, its optics and the warm shield."""

    settings: SimulatedChamberSettings


def present_temperature_c(context: Context, role: str) -> float:
    """The temperature of the bench's blackbody or chamber, or the room's if it has none."""
    source = context.peers.get(role)
    if isinstance(source, SimulatedBlackbody):
        return source.true_temperature_c()
    if not isinstance(source, TemperatureSource):
        return context.room_c
    with source.in_turn():
        return source.read_temperature()

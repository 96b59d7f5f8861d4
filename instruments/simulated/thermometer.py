"""A simulated thermometer, with one probe on the blackbody and one in the air."""

from typing import ClassVar

from instruments.roles import Context, Thermometer
from instruments.simulated.faults import FaultySettings, SimulatedLink
from instruments.simulated.sources import present_temperature_c


class SimulatedThermometerSettings(FaultySettings):
    """It has no keys of its own."""

    possible_faults: ClassVar = {"read": ()}


class SimulatedThermometer(Thermometer):
    """Reads the bench's true temperatures."""

    settings: SimulatedThermometerSettings
    simulated = True

    def __init__(self, settings: SimulatedThermometerSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._link = SimulatedLink(self, settings.faults)

    def connect(self) -> dict[str, str]:
        self._link.connect()
        return {"model": "simulated thermometer"}

    def close(self) -> None:
        """There is nothing to release."""

    def read_temperatures(self) -> dict[str, float]:
        self._link.perform("read")
        return {
            "plate": present_temperature_c(self.context, "blackbody"),
            "air": present_temperature_c(self.context, "chamber"),
        }

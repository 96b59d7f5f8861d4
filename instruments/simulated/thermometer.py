"""A simulated thermometer, with probes on the blackbody, in the air and on an uncooled camera."""

from typing import ClassVar

from instruments.roles import Context, Thermometer
from instruments.simulated.camera import SimulatedCamera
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
        probes = {
            "plate": present_temperature_c(self.context, "blackbody"),
            "air": present_temperature_c(self.context, "chamber"),
        }
        camera = self.context.peers.get("camera")
        housing_c = (
            camera.read_housing_temperature() if isinstance(camera, SimulatedCamera) else None
        )
        return probes if housing_c is None else probes | {"housing": housing_c}

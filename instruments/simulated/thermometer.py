"""A simulated thermometer, with probes on the blackbody, in the air and on an uncooled camera."""

from typing import ClassVar

from instruments.roles import Context, Thermometer, member_of, name_of, role_of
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
        peers = self.context.peers
        plates = [name for name in peers if role_of(name) == "blackbody"] or ["blackbody"]
        probes = {
            name_of("plate", member_of(name)): present_temperature_c(self.context, name)
            for name in plates
        }
        probes["air"] = present_temperature_c(self.context, "chamber")
        for name, camera in peers.items():
            if isinstance(camera, SimulatedCamera) and camera.settings.uncooled:
                housing_c = camera.read_housing_temperature()
                assert housing_c is not None
                probes[name_of("housing", member_of(name))] = housing_c
        return probes

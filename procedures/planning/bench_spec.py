"""A bench as its file describes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeVar

from pydantic import Field

from instruments.quantities import ASSUMED_ROOM_C, Duration, Positive, Temperature, Whole
from instruments.roles import CameraSettings, DriverSettings, Instrument, TemperatureSource
from instruments.settings import Settings

Kind = TypeVar("Kind", bound=DriverSettings)


class Room(Settings):
    """The air around the bench."""

    temperature: Temperature = ASSUMED_ROOM_C
    dew_point: Temperature = 17.0
    """The default is cautious: it is that of air at 23 °C and 70 % humidity."""


class BenchOptions(Settings):
    """The keys of a bench file that are not instruments."""

    room: Room = Room()
    prompt_timeout: Annotated[Duration, Positive] = 1800.0
    """A prompt that goes unanswered for this long ends the run, and parks the bench."""
    retries: Whole = Field(default=2, ge=0, le=100)
    """How often an instrument is reconnected after a passing fault, with pauses that double."""
    park_timeout: Duration = 20.0
    """How long to keep trying a blackbody or chamber that cannot be parked."""
    watchdog: Annotated[Duration, Positive] = 60.0
    """A run that gives no sign of life for this long is ended, and the bench is parked."""


@dataclass(frozen=True)
class BenchSpec:
    """The class and the settings of each role."""

    drivers: Mapping[str, type[Instrument]]
    settings: Mapping[str, DriverSettings]
    options: BenchOptions
    written: Mapping[str, Any]
    """The file's data, from which another process can build the same bench."""
    folder: str
    """What the paths in that data are relative to."""
    unloaded: Mapping[str, Exception] = field(default_factory=dict)
    """The roles that a bench which is only to be parked must do without, and why."""

    def settings_of(self, role: str, kind: type[Kind]) -> Kind | None:
        """A role's settings, if the bench has that role."""
        settings = self.settings.get(role)
        return settings if isinstance(settings, kind) else None

    def origin_of_limits(self, role: str) -> str:
        """A sentence that says where a role's limits come from."""
        if "limits" in self.written[role]:
            return f"They are set by {role}.limits"
        return f"Those are the default limits; to change them, give {role}.limits in the bench file"

    @property
    def camera(self) -> CameraSettings:
        """The camera's settings. Every bench file has a camera."""
        settings = self.settings["camera"]
        assert isinstance(settings, CameraSettings)
        return settings

    @property
    def simulated(self) -> bool:
        """Whether any instrument is, which marks every result."""
        return any(driver.simulated for driver in self.drivers.values())

    @property
    def virtual(self) -> bool:
        """Whether every instrument is simulated, so that time can be too."""
        return all(driver.simulated for driver in self.drivers.values())

    @property
    def real_sources(self) -> list[str]:
        """The roles in which the station itself can make something hot or cold."""
        return [
            role
            for role, driver in self.drivers.items()
            if issubclass(driver, TemperatureSource) and not (driver.simulated or driver.manual)
        ]

"""A bench as its file describes it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, NamedTuple, TypeVar

from pydantic import Field

from instruments.quantities import (
    ASSUMED_ROOM_C,
    Duration,
    Positive,
    Temperature,
    WheelPosition,
    Whole,
)
from instruments.roles import (
    CameraSettings,
    DriverSettings,
    Instrument,
    TemperatureSource,
    member_of,
    name_of,
    role_of,
)
from instruments.settings import Settings
from procedures.errors import InputError, Location

Kind = TypeVar("Kind", bound=DriverSettings)
Value = TypeVar("Value")

_AT_A_PLACE = ("camera", "shutter")


class Room(Settings):
    """The air around the bench."""

    temperature: Temperature = ASSUMED_ROOM_C
    dew_point: Temperature = 17.0
    """The default is cautious: it is that of air at 23 °C and 70 % humidity."""


class Mode(Settings):
    """A state of the camera or its optics, which gets a calibration of its own."""

    features: dict[str, Any] = Field(default_factory=dict)
    """Camera features to set. Those of a simulated camera are its own keys."""
    wheel: WheelPosition = 0.0
    """Where the filter wheel goes."""
    prompt: str | None = None
    """What the operator must do first. Such a mode gets a sweep of its own."""


class Part(NamedTuple):
    """One camera in one mode. A lone `camera` has no place, and a run need name no mode."""

    place: str | None = None
    mode: str | None = None

    @property
    def path(self) -> str:
        """Its folder within the run's. It is empty if it is the whole run."""
        return "/".join(filter(None, self))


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
    modes: dict[str, Mode] = Field(default_factory=dict, max_length=32)
    """What a recipe's `in_modes` may name."""


@dataclass(frozen=True)
class BenchSpec:
    """The class and the settings of each instrument, by its name."""

    drivers: Mapping[str, type[Instrument]]
    settings: Mapping[str, DriverSettings]
    options: BenchOptions
    written: Mapping[str, Any]
    """The options and each instrument's keys, from which another process can build the bench."""
    folder: str
    """What the paths in that data are relative to."""
    unloaded: Mapping[str, Exception] = field(default_factory=dict)
    """The roles that a bench which is only to be parked must do without, and why."""
    locations: Mapping[str, Location] = field(default_factory=dict)
    """The path of keys to each instrument in the file."""
    positions_mm: Mapping[str, float] = field(default_factory=dict)
    """Each `stage_position` that is given."""

    def members(self, role: str) -> list[str | None]:
        """The names under `cameras` or `blackbodies`. The lone instrument of a role is None."""
        return [member_of(name) for name in self.drivers if role_of(name) == role]

    def only_place(self) -> str | None:
        """For work with one camera. Raises InputError if there are several to choose from."""
        first, *others = self.members("camera")
        if others:
            names = ", ".join(map(str, (first, *others)))
            raise InputError(f"the bench has several cameras; say which `camera`, of {names}")
        return first

    def names_at(self, place: str | None) -> dict[str, str]:
        """The instruments that are a place's own, by role."""
        names = {role: name_of(role, place) for role in _AT_A_PLACE}
        return {role: name for role, name in names.items() if name in self.drivers}

    def is_shared(self, name: str) -> bool:
        """Whether an instrument serves every camera."""
        role = role_of(name)
        return role not in _AT_A_PLACE or name_of("camera", member_of(name)) not in self.drivers

    def of_other_places(self, places: Collection[str | None]) -> list[str]:
        """The instruments that are neither shared nor at one of these places."""
        return [n for n in self.drivers if not self.is_shared(n) and member_of(n) not in places]

    def host_of(self, name: str) -> str | None:
        """The instrument whose link another one uses."""
        if (role := self.drivers[name].through) is None:
            return None
        return name_of(role, member_of(name)) if role == "camera" else role

    def seen_by(self, part: Part) -> "BenchSpec":
        """The bench as one part has it: with a `camera`, in its mode, and no other."""
        names = {name: name for name in self.drivers if self.is_shared(name)}
        names |= self.names_at(part.place)

        def renamed(by_name: Mapping[str, Value]) -> dict[str, Value]:
            return {new: by_name[old] for new, old in names.items() if old in by_name}

        settings = renamed(self.settings)
        if part.mode is not None and isinstance(camera := settings["camera"], CameraSettings):
            settings["camera"] = camera.in_mode(self.options.modes[part.mode].features)
        return replace(
            self,
            drivers=renamed(self.drivers),
            settings=settings,
            written=renamed(self.written),
            locations=renamed(self.locations),
            positions_mm=renamed(self.positions_mm),
        )

    def stage_mm(self, place: str | None, using: str | None) -> float:
        """Where the stage brings a camera and a blackbody together."""
        blackbody_mm = self.positions_mm.get(name_of("blackbody", using), 0.0)
        return blackbody_mm - self.positions_mm.get(name_of("camera", place), 0.0)

    def settings_of(self, role: str, kind: type[Kind]) -> Kind | None:
        """A role's settings, if the bench has that role."""
        settings = self.settings.get(role)
        return settings if isinstance(settings, kind) else None

    def origin_of_limits(self, role: str) -> str:
        """A sentence that says where a role's limits come from."""
        key = ".".join(map(str, (*self.locations[role], "limits")))
        if "limits" in self.written[role]:
            return f"They are set by {key}"
        return f"Those are the default limits; to change them, give {key} in the bench file"

    @property
    def camera(self) -> CameraSettings:
        """The camera's settings, on a bench of one or as a part sees it."""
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

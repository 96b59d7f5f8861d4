"""The roles that a driver can fill.

A driver subclasses one role, declares its bench-file keys by annotating `settings` with a model,
and implements the abstract methods. The roles themselves hold the limits and the parking, so that
no driver can forget them.
"""

import inspect
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, ClassVar, Generic, Literal, Self, TypeVar, get_type_hints

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidatorFunctionWrapHandler, field_validator, model_validator
from pydantic.json_schema import SkipJsonSchema

from instruments.clock import Clock
from instruments.errors import InstrumentError
from instruments.quantities import (
    ASSUMED_ROOM_C,
    TEMPERATURE,
    Band,
    Duration,
    Frequency,
    Length,
    Rising,
    Temperature,
    TemperatureRate,
    WheelPosition,
    format_duration,
    format_position,
)
from instruments.readout import PixelValues, Readout, TemperatureValues
from instruments.settings import Settings, ShieldState, ShutterState, fold_name
from instruments.traceability import Certificate, Tolerances

Frame = NDArray[np.uint16]
State = TypeVar("State")


def name_of(role: str, member: str | None) -> str:
    """An instrument's name: its role, as in `camera`, or for one of several, `camera A`."""
    return role if member is None else f"{role} {member}"


def role_of(name: str) -> str:
    """The `camera` of `camera A`."""
    return name.partition(" ")[0]


def member_of(name: str) -> str | None:
    """The `A` of `camera A`."""
    return name.partition(" ")[2] or None


def _nobody(request: str) -> None:
    raise InstrumentError(f"there is no operator to do this: {request}")


@dataclass(frozen=True)
class Context:
    """What an instrument is given besides its settings."""

    role: str
    """The instrument's name, which is its role unless the bench has several in that role."""
    clock: Clock
    ask: Callable[[str], None] = _nobody
    """Asks the operator to do something, and returns when it is done."""
    peers: Mapping[str, "Instrument"] = field(default_factory=dict)
    """The bench's instruments by name; complete by the time `connect` is called.

    At a camera's place on the bench, `camera` and `shutter` are those of that place.
    """
    room_c: float = ASSUMED_ROOM_C
    seed: int = 0
    segment: int = 0
    """How many times the run has been resumed."""
    warn: Callable[[str], None] = lambda message: None
    """Tells the user something at once, and keeps it with the results."""
    ask_reading: Callable[[str, float], float | None] | None = None
    """Like `ask`, for a setpoint in °C. Returns what the unit's panel shows, if that is typed."""
    positions_mm: Mapping[str, float] = field(default_factory=dict)
    """The `stage_position` of cameras and blackbodies, by name."""
    memory: dict[str, Any] = field(default_factory=dict)
    """What is assigned here outlives a crash of the camera's own process."""


class DriverSettings(Settings):
    """The keys of one instrument in a bench file."""

    driver: str = ""
    """Which driver works this instrument."""

    def resources(self) -> list[str]:
        """Names of the hardware that this instrument occupies, for the bench lock."""
        address = getattr(self, "address", None)
        return [str(address)] if address else []

    def is_the_drivers(self, key: str) -> bool:
        """Whether a driver declares one of its role's keys too. The key then keeps that meaning."""
        return sum(key in inspect.get_annotations(kind) for kind in type(self).__mro__) > 1


@dataclass(frozen=True)
class Parking:
    """How and when an instrument is made safe, however a run ends."""

    action: Callable[[], None]
    state: str
    """What the action sets it to, in words that follow "set the shutter"."""
    urgent: bool
    """Whether it does harm if left alone. Those are parked first, and tried for longest."""


class Instrument(ABC):
    """Building one touches nothing; `connect` does. After `close`, `connect` works again."""

    settings: DriverSettings
    simulated: ClassVar[bool] = False
    manual: ClassVar[bool] = False
    """Worked by the operator's hand, so it can be neither read nor parked by the station."""
    through: ClassVar[str | None] = None
    """The role whose link it uses, if it has none of its own."""

    def __init__(self, settings: DriverSettings, context: Context) -> None:
        self.settings = settings
        self.context = context
        self.clock = context.clock
        self._turn = threading.RLock()

    @contextmanager
    def in_turn(self) -> Iterator[None]:
        """Have it to oneself. During a stack, a second thread reads the sources."""
        while not self._turn.acquire(timeout=0.05):
            self.clock.pulse.beat()
        try:
            yield
        finally:
            self._turn.release()

    @classmethod
    def settings_model(cls) -> type[DriverSettings]:
        """The model that the class's `settings` annotation names."""
        model: type[DriverSettings] = get_type_hints(cls)["settings"]
        return model

    @property
    def label(self) -> str:
        """How messages name this instrument, such as `blackbody (fluke_418x at COM3)`."""
        address = getattr(self.settings, "address", None)
        where = f" at {address}" if address else ""
        return f"{self.context.role} ({self.settings.driver}{where})"

    @abstractmethod
    def parking(self) -> Parking | None:
        """Every role must say this. None means that it is safe in any state."""

    def park_unanswered(self) -> str:
        """Park it although `connect` got no answer, since a silent unit may still obey.

        Returns a sentence that says what was done. Whatever this raises is passed over.
        """
        if parking := self.parking():
            parking.action()
        return "It was sent the command all the same"

    @abstractmethod
    def connect(self) -> dict[str, str]:
        """Open the link and return the unit's identity. Moves and heats nothing."""

    def check_ready(self) -> None:  # noqa: B027
        """Raise, with the remedy, if the connected unit is in no state to begin a run.

        Parking connects too, but never asks this. So `connect` should refuse only the wrong unit.
        """

    @abstractmethod
    def close(self) -> None:
        """Release the link. Harmless when it is not open."""

    def close_to_reconnect(self) -> None:
        """As `close`, where `connect` follows at once and can make up for what is left undone."""
        self.close()


class SourceSettings(DriverSettings):
    """Keys that every blackbody and chamber has."""

    limits: Annotated[tuple[Temperature, Temperature], Rising] = (5.0, 100.0)
    """The lowest and highest setpoint that may be sent."""
    park: Temperature | Literal["off"] = 25.0
    """Where every run leaves it: a temperature, or off for a unit that cannot cool."""
    emissivity: float = Field(default=1.0, gt=0, le=1)
    """Of a blackbody's surface, for radiometry."""
    apparent: bool = False
    """The unit reports apparent temperature, so that emissivity is already accounted for."""
    certificate: Certificate | None = None
    tolerances: Tolerances = Tolerances()
    """For the uncertainty of temperatures."""
    thermometer: str | None = None
    """The probe that gives its temperature, in place of its own reading."""
    heating_rate: TemperatureRate = 10 / 60
    """With `cooling_rate` and `lag`, this lets `plan` predict and shorten the run."""
    cooling_rate: TemperatureRate = 5 / 60
    """The fastest that it cools."""
    lag: Duration = 8.0
    """The time constant of the last approach to a setpoint."""

    @field_validator("park", mode="wrap")
    @classmethod
    def _read_park(cls, written: Any, _: ValidatorFunctionWrapHandler) -> float | str:
        return "off" if fold_name(written) == "off" else TEMPERATURE.parse(written)

    @model_validator(mode="after")
    def _park_is_reachable(self) -> Self:
        if self.park == "off":
            if not self.can_switch_off():
                raise ValueError(
                    "park: off needs a command that switches this unit off, and none is known; "
                    "park at its lowest temperature instead"
                )
        elif not self.limits[0] <= self.park <= self.limits[1]:
            raise ValueError(
                f"park, {self.park:g} °C, is outside the limits of "
                f"{self.limits[0]:g} to {self.limits[1]:g} °C"
                + ("" if "park" in self.model_fields_set else ". That is the default; set `park`")
            )
        return self

    def can_switch_off(self) -> bool:
        """Whether the driver implements `switch_off` with these settings."""
        return False


class TemperatureSource(Instrument):
    """A blackbody or a chamber."""

    settings: SourceSettings
    panel_c: float | None = None
    """Of a manual source: what the operator read from its panel at the present setpoint."""

    def set_temperature(self, temperature_c: float) -> None:
        """Start moving to a setpoint inside the bench's limits. Does not wait."""
        low, high = self.settings.limits
        if not low <= temperature_c <= high:
            raise InstrumentError(
                f"{self.label}: {temperature_c:g} °C is outside its limits, {low:g} to {high:g} °C"
            )
        self.write_setpoint(temperature_c)

    def parking(self) -> Parking:
        park = self.settings.park
        return Parking(self.park, "off" if park == "off" else f"to {park:g} °C", urgent=True)

    def park(self) -> None:
        """Go to the safe state of the bench file."""
        if self.settings.park == "off":
            self.switch_off()
        else:
            self.set_temperature(self.settings.park)

    @abstractmethod
    def write_setpoint(self, temperature_c: float) -> None:
        """Send a setpoint, and read it back where the unit allows."""

    @abstractmethod
    def read_temperature(self) -> float:
        """The present temperature in °C."""

    def switch_off(self) -> None:
        """Stop heating. Implement it together with the settings' `can_switch_off`."""
        raise InstrumentError(f"{self.label} has no command to switch it off")


class MoverSettings(DriverSettings):
    """Keys that every shutter and shield has."""

    travel_time: Duration = 0.1
    """How long a move takes: `plan` counts it, and a unit that gives no feedback waits it out."""


class Mover(Instrument, Generic[State]):
    """Something that is moved between positions."""

    settings: MoverSettings
    state: State | None = None
    """Where it was last confirmed to be; None before the first move and after a failed one."""

    def move(self, state: State) -> None:
        """Return on arrival."""
        self.state = None
        with self.clock.pulse.allowing(self.settings.travel_time):
            self.drive(state)
        self.state = state

    @abstractmethod
    def drive(self, state: State) -> None:
        """Reach the state from any other, homing if need be, and confirm it where possible."""

    def has_left(self, state: State) -> bool:
        """Whether it reports being elsewhere, as after a restart. Asked around every stack."""
        return False


class Shutter(Mover[ShutterState]):
    """A shutter in front of the detector."""

    def parking(self) -> Parking:
        return Parking(self.park, "closed", urgent=False)

    def park(self) -> None:
        """Close."""
        self.move("closed")


class Shield(Mover[ShieldState]):
    """The actuator that puts the warm shield into the beam."""

    def parking(self) -> Parking:
        return Parking(self.park, "out", urgent=False)

    def park(self) -> None:
        """Move out of the beam."""
        self.move("out")


class CarriageSettings(MoverSettings):
    """Keys that every stage and wheel has."""

    park: float | None = None
    stops: SkipJsonSchema[dict[str, float]] = Field(default_factory=dict)
    """Where it may be sent, each with words for why. The reader of the bench file fills this in."""


class StageSettings(CarriageSettings):
    """Keys that every stage has."""

    park: Length | None = None
    """Where every run leaves it. By default it stays where it is."""


class WheelSettings(CarriageSettings):
    """Keys that every filter wheel has."""

    park: WheelPosition | None = None
    """Where every run leaves it. By default it stays where it is."""


class Carriage(Mover[float]):
    """Goes to any of several positions, and is safe at each."""

    settings: CarriageSettings

    def parking(self) -> Parking | None:
        if (park := self.settings.park) is None:
            return None
        return Parking(lambda: self.move(park), f"to {format_position(park)}", urgent=False)


class LinearStage(Carriage):
    """Brings a camera and a blackbody together."""

    settings: StageSettings


class FilterWheel(Carriage):
    """Puts a filter before the cameras."""

    settings: WheelSettings


class Thermometer(Instrument):
    """Probes that are logged through the run."""

    def parking(self) -> None:
        """A thermometer only reads."""

    @abstractmethod
    def read_temperatures(self) -> dict[str, float]:
        """Each probe's temperature in °C, by name."""


class CameraSettings(DriverSettings, Readout):
    """Keys that every camera has."""

    limits: Annotated[tuple[Duration, Duration], Rising] | None = None
    """The shortest and longest integration time that may be set."""
    band: Band | None = None
    """The spectral band, for NETD and radiometry."""
    frame_rate: Frequency = 50.0
    """What `plan` assumes."""
    housing_probe: str | None = None
    """The thermometer's probe that is fixed to the camera's housing."""
    swap_bytes: bool = False
    """The two bytes of each pixel arrive in the wrong order, and are to be swapped."""
    own_process: bool | None = None
    """Whether it runs in a process of its own. By default only the driver genicam does."""

    @cached_property
    def swaps_bytes(self) -> bool:
        """Whether the station swaps them. A driver that declares that key too keeps its meaning."""
        return not self.is_the_drivers("swap_bytes") and self.swap_bytes

    @property
    def stated_values(self) -> PixelValues | None:
        return None if self.is_the_drivers("pixel_values") else self.pixel_values

    @property
    def gives_temperatures(self) -> bool:
        """Whether its pixels are stated to be temperatures."""
        return isinstance(self.stated_values, TemperatureValues)

    @property
    def runs_in_own_process(self) -> bool:
        """Whether the station starts one for it."""
        if self.is_the_drivers("own_process") or self.own_process is None:
            return self.driver == "genicam"
        return self.own_process

    def in_mode(self, features: Mapping[str, Any]) -> Self:
        """The settings as a mode's features change them. Raises ValueError."""
        if features:
            raise ValueError(f"the driver {self.driver} has no features to set")
        return self

    def expected_shape(self) -> tuple[int, int] | None:
        """Rows and columns, if they are known without connecting."""
        return None

    def can_set_integration_time(self) -> bool:
        """Whether a recipe for this camera may name an integration time."""
        return True


@dataclass(frozen=True)
class CameraInfo:
    """What must stay the same for frames to belong to one calibration."""

    shape: tuple[int, int]
    bits: int
    features: Mapping[str, str] = field(default_factory=dict)
    """Settings that shape the counts, as read back. Integration time is not among them."""


@dataclass(frozen=True)
class Losses:
    """Frames that did not arrive whole during one grab."""

    dropped: int = 0
    incomplete: int = 0


class Camera(Instrument):
    """The camera under calibration. `close` restores its settings."""

    settings: CameraSettings
    heeds_swap_bytes: ClassVar[bool] = False
    """Whether `grab` swaps bytes itself, as it must if it looks at the counts."""

    def __init__(self, settings: CameraSettings, context: Context) -> None:
        super().__init__(settings, context)
        if settings.swaps_bytes and not self.heeds_swap_bytes:
            # Wrapped here, so that neither a driver nor a caller of `grab` can forget it.
            grab = self.grab
            vars(self)["grab"] = lambda take: grab(lambda frame: take(frame.byteswap()))

    def parking(self) -> None:
        """Closing a camera, which follows all parking, is what restores its settings."""

    def set_integration_time(self, integration_time_s: float) -> float:
        """Set a time inside the bench's limits, and return the one that the camera took."""
        limits = self.settings.limits
        if limits is not None and not limits[0] <= integration_time_s <= limits[1]:
            raise InstrumentError(
                f"{self.label}: {format_duration(integration_time_s)} is outside its limits of "
                f"{format_duration(limits[0])} to {format_duration(limits[1])}"
            )
        return self.write_integration_time(integration_time_s)

    @abstractmethod
    def describe(self) -> CameraInfo:
        """The frames' size and depth, and the settings in force."""

    @abstractmethod
    def write_integration_time(self, integration_time_s: float) -> float:
        """Set the time and return it as read back."""

    @abstractmethod
    def read_integration_time(self) -> float | None:
        """The time in force in seconds, or None if the camera does not say."""

    @abstractmethod
    def grab(self, take: Callable[[Frame], bool]) -> Losses:
        """Pass frames exposed after this call to `take`, until it returns False or raises.

        A frame is valid only until `take` returns.
        """

    def enter_mode(self, name: str, features: Mapping[str, Any]) -> None:
        """Leave any other mode for this one, which `describe` then reads back."""

    def read_temperature(self) -> float | None:
        """The camera's own temperature in °C, or None if it has no sensor."""
        return None

    def read_housing_temperature(self) -> float | None:
        """That of its housing or lens in °C, or None if it has no sensor there."""
        return None

    def connect_and_close(self) -> None:
        """In a fresh process, put back what one that crashed has left changed."""
        self.connect()
        self.close()

    def on_trial(self) -> AbstractContextManager[None]:
        """Marks a block that only tries the camera. Only a simulated camera needs to know."""
        return nullcontext()

    def face(self, source: str) -> None:
        """Hear which source, or blackbody by name, is in view. Only a simulated camera cares."""

    def place_source(self, shift: tuple[float, float] | None, turn_deg: float) -> None:
        """Hear that the source was moved, or by None anywhere. Only a simulated camera cares."""

"""What every Modbus temperature controller shares. A driver says where its numbers lie."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field

from instruments.drivers.modbus_framing import RtuFraming, TcpFraming
from instruments.drivers.polling import comes_true
from instruments.drivers.refusals import unless_refused
from instruments.drivers.registers import Encoding, Registers
from instruments.drivers.setpoints import (
    NumberFormat,
    Scale,
    WiredSource,
    WiredSourceSettings,
    from_celsius,
    to_celsius,
)
from instruments.errors import InstrumentError
from instruments.links import Dialect
from instruments.quantities import Whole
from instruments.settings import AnySpelling

MOST_DECIMALS = 4
# A controller may round a float to the decimals of its display.
FLOAT_TOLERANCE = 0.051
POLL_S = 0.25
_RELEASE_S = 2.0


class ControllerSettings(WiredSourceSettings):
    """A Modbus controller."""

    unit_id: Annotated[Whole, Field(ge=1, le=255)] = 1
    """The controller's Modbus address."""
    protocol: Annotated[Literal["rtu", "tcp"], AnySpelling] = "rtu"
    """rtu on a serial line or through a serial device server; tcp for Modbus TCP."""


@dataclass(frozen=True)
class RegisterMap:
    """Where and how a controller keeps its temperature and setpoint."""

    temperature: int
    setpoint: int
    encoding: Encoding
    scale: Scale
    limits: tuple[int, int] | None
    """Where the lowest and the highest setpoint lie."""
    temperature_function: int = 3


@dataclass(frozen=True)
class Override:
    """A mode in which a controller accepts a setpoint and ignores it."""

    register: int
    shows: Callable[[int], bool]
    """Whether a value of the register means this mode."""
    cause: str
    """What is wrong, and how to mend it."""
    release: tuple[int, int] | None
    """A register, and the value to write there to end the mode."""


class Controller(WiredSource):
    """Asks for the scale and decimals with every temperature, since the panel can change them."""

    settings: ControllerSettings

    @abstractmethod
    def read_format(self) -> NumberFormat:
        """Ask the controller for its present scale and decimals."""

    def stated_format(self) -> NumberFormat | None:
        """What the bench file says of those, if that is enough to write a setpoint."""
        return None

    @abstractmethod
    def register_map(self, number_format: NumberFormat) -> RegisterMap:
        """Where and how its numbers lie."""

    @abstractmethod
    def check_sensor(self) -> None:
        """Raise if the temperature is not to be trusted: a broken sensor leaves a stale number."""

    @abstractmethod
    def overrides(self) -> list[Override]:
        """The modes in which this controller would ignore its setpoint."""

    def dialect(self) -> Dialect:
        return self._framing.dialect

    @cached_property
    def _framing(self) -> RtuFraming | TcpFraming:
        tcp = self.settings.protocol == "tcp"
        return TcpFraming() if tcp else RtuFraming(self.settings.baud_rate)

    @cached_property
    def registers(self) -> Registers:
        return Registers(self.link, self.settings.unit_id, self._framing)

    def write_setpoint(self, temperature_c: float) -> None:
        self._require_control()
        self.store_setpoint(temperature_c)
        self.check_sensor()

    def force_off(self) -> None:
        self.switch_off()
        # A running profile could switch the output on again.
        if overrides := self._overrides_in_force():
            self._release(overrides)
            self.switch_off()
            self._require_control()

    def force_setpoint(self, temperature_c: float) -> None:
        if overrides := self._overrides_in_force():
            # This comes first so that the unit does not head for an old setpoint. Some take a new
            # one only after the release.
            with unless_refused():
                self.store_setpoint(temperature_c)
            self._release(overrides)
        self.set_temperature(temperature_c)

    def store_setpoint(self, temperature_c: float) -> None:
        """Write the setpoint and read it back, whether or not the controller follows it."""
        layout = self.layout()
        encoding = layout.encoding
        try:
            wanted = encoding.decode(encoding.encode(from_celsius(temperature_c, layout.scale)))
        except OverflowError as error:
            raise InstrumentError(f"{self.label}: the setpoint {error}") from error

        def send() -> float:
            self.registers.write(layout.setpoint, wanted, encoding)
            return self.registers.read(layout.setpoint, encoding)

        # The setpoint lives in a memory that wears out, so it is written only when it differs.
        if self.registers.read(layout.setpoint, encoding) != wanted:
            self.insist(send, wanted, FLOAT_TOLERANCE if encoding.format == "float32" else 0)

    def read_temperature(self) -> float:
        layout = self.layout()
        degrees = self.registers.read(
            layout.temperature, layout.encoding, layout.temperature_function
        )
        self.check_sensor()
        self._require_control()
        return self.plausible_c(degrees, layout.scale)

    def send_setpoint_unconfirmed(self, temperature_c: float) -> bool:
        if not (self.known_format or self.stated_format() or self.settings.can_switch_off()):
            self.await_format()
        if number_format := self.known_format or self.stated_format():
            layout = self.register_map(number_format)
            degrees = from_celsius(temperature_c, layout.scale)
            self.registers.write(layout.setpoint, degrees, layout.encoding, wait=False)
        return number_format is not None

    def ask_format(self) -> None:
        self.layout()

    def layout(self) -> RegisterMap:
        """Ask how its numbers lie at present."""
        number_format = self.read_format()
        self.note_format(number_format)
        return self.register_map(number_format)

    def read_decimals(self, address: int) -> int:
        """Read a register that holds a number of decimal places."""
        decimals = int(self.registers.read(address))
        if decimals > MOST_DECIMALS:
            raise self.link.error(f"{decimals} is not a valid number of decimals. Check the driver")
        return decimals

    def scale_of(self, code: float, scales: dict[int, Scale]) -> Scale:
        """The scale that a register's code stands for."""
        if int(code) not in scales:
            raise self.link.error("the controller names no temperature scale. Check its setup")
        return scales[int(code)]

    def describe(self) -> dict[str, str]:
        """Report what the controller tells of its setup. What it refuses is for `check_ready`."""
        told: dict[str, str] = {}
        self.range_c = None
        with unless_refused():
            layout = self.layout()
            told["scale"] = layout.scale
            if layout.limits:
                low_c, high_c = (
                    round(to_celsius(self.registers.read(at, layout.encoding), layout.scale), 3)
                    for at in layout.limits
                )
                if low_c < high_c:
                    self.range_c = low_c, high_c
                    told["setpoint_limits"] = f"{low_c:g} to {high_c:g} °C"
        modes = [override.register for override in self.overrides()]
        if missing := [str(at) for at in modes if self.registers.read_if_present(at) is None]:
            told["missing_mode_registers"] = ", ".join(missing)
        return told

    def _release(self, overrides: list[Override]) -> None:
        """Try to end these modes, and give the controller time to leave them."""
        releases = dict(override.release for override in overrides if override.release)
        for address, code in releases.items():
            with unless_refused():
                self.registers.write(address, code)
        if releases:
            comes_true(self.clock, lambda: not self._overrides_in_force(), _RELEASE_S, POLL_S)

    def _overrides_in_force(self) -> list[Override]:
        return [override for override in self.overrides() if self._is_in_force(override)]

    def _require_control(self) -> None:
        for override in self.overrides():
            if self._is_in_force(override):
                raise self.link.error(override.cause)

    def _is_in_force(self, override: Override) -> bool:
        code = self.registers.read_if_present(override.register)
        return code is not None and override.shows(int(code))

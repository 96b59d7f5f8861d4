"""What the drivers of blackbodies and chambers share: scales, reading back, and parking."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from instruments.errors import InstrumentError, PassingFault
from instruments.links import LinkSettings, Wired
from instruments.links.link import ATTEMPTS
from instruments.quantities import ABSOLUTE_ZERO_C
from instruments.roles import SourceSettings, TemperatureSource
from instruments.settings import Settings

_HOTTEST_C = 4000.0
_RESEND_PAUSE_S = 0.2


def _scale_letter(written: Any) -> Any:
    return written.replace("℃", "C").strip(" °º").upper() if isinstance(written, str) else written


Scale = Annotated[Literal["C", "F", "K"], BeforeValidator(_scale_letter)]


def to_celsius(degrees: float, scale: Scale) -> float:
    return {"C": degrees, "F": (degrees - 32) / 1.8, "K": degrees + ABSOLUTE_ZERO_C}[scale]


def from_celsius(celsius: float, scale: Scale) -> float:
    return {"C": celsius, "F": celsius * 1.8 + 32, "K": celsius - ABSOLUTE_ZERO_C}[scale]


class NumberFormat(Settings):
    """How a unit writes temperatures, which its panel may change."""

    scale: Scale
    decimals: int | None = None
    """Those that a whole number implies, if the unit is asked for them."""


class WiredSourceSettings(LinkSettings, SourceSettings):
    """A blackbody or chamber on a link."""


class StatedScaleSettings(WiredSourceSettings):
    """A unit that cannot be asked for its temperature scale."""

    scale: Scale = "C"
    """The scale of the numbers on the wire: C, F or K."""


class WiredSource(Wired, TemperatureSource):
    """A blackbody or chamber on a link."""

    settings: WiredSourceSettings
    range_c: tuple[float, float] | None = None
    """The lowest and highest setpoint that the unit takes, where `identify` can learn them."""
    known_format: NumberFormat | None = None
    """As the unit last told it, for drivers that ask. It serves to park a unit that is silent."""
    format_is_old: bool = False
    """Whether an earlier command read that, so that someone may have been at the panel since."""
    on_new_format: Callable[[NumberFormat | None], None] | None = None
    """Hears each change of that, and None once parking is confirmed."""

    def check_ready(self) -> None:
        park = self.settings.park
        if park != "off" and self.range_c and not self.range_c[0] <= park <= self.range_c[1]:
            other = ", or to off" if self.settings.can_switch_off() else ""
            raise InstrumentError(
                f"{self.label} takes setpoints from {self.range_c[0]:g} to {self.range_c[1]:g} °C, "
                f"so it could not be parked at {park:g} °C. Set park inside that range{other}"
            )
        self.read_temperature()

    def park(self) -> None:
        try:
            self._park_confirmed()
        except PassingFault as fault:
            with suppress(InstrumentError, OverflowError):
                fault = PassingFault(f"{fault}. {self.park_unanswered()}")
            raise fault from None
        self.note_format(None)

    def park_unanswered(self) -> str:
        park = self.settings.park
        # A connection may be dead without showing it, so this takes a new one.
        self.link.open()
        can_switch_off = self.settings.can_switch_off()
        if self.format_is_old and park != "off":
            self.await_format()
        # The number for 25 °C in another scale would heat a unit that has been set to °C since.
        may_heat = self.format_is_old and self.known_format != NumberFormat(scale="C")
        if (
            park != "off"
            and not (may_heat and can_switch_off)
            and self.send_setpoint_unconfirmed(park)
        ):
            return "It was sent the setpoint all the same"
        if can_switch_off:
            self.send_off_unconfirmed()
            return "It was sent the command to switch off all the same"
        return "No setpoint could be sent, because the unit has not told its scale"

    @abstractmethod
    def send_setpoint_unconfirmed(self, temperature_c: float) -> bool:
        """Send a setpoint and await no reply. Returns False if too little is known to word it."""

    def send_off_unconfirmed(self) -> None:
        """As `switch_off`, awaiting no reply. Implement the two together."""
        super().switch_off()

    def ask_format(self) -> None:
        """Have the unit tell its format to `note_format`, in drivers that can ask."""

    def await_format(self) -> None:
        """Ask once, in case the unit's answers are only late."""
        with suppress(InstrumentError), self.link.patiently():
            self.ask_format()

    def note_format(self, number_format: NumberFormat | None) -> None:
        """Keep what the unit has told, for parking."""
        self.format_is_old = False
        if number_format != self.known_format:
            self.known_format = number_format
            if self.on_new_format:
                self.on_new_format(number_format)

    def _park_confirmed(self) -> None:
        park = self.settings.park
        if park == "off":
            self.force_off()
            return
        try:
            self.force_setpoint(park)
        except PassingFault:
            raise
        except InstrumentError as refusal:
            try:
                instead = self._do_next_best(park)
            except InstrumentError as error:
                instead = f"The fallback failed too: {error}"
            if instead is None:
                raise
            raise InstrumentError(f"{refusal}. {instead}") from refusal

    def force_setpoint(self, temperature_c: float) -> None:
        """Set a temperature for parking, and end any mode in which the unit would ignore it."""
        self.set_temperature(temperature_c)

    def force_off(self) -> None:
        """Switch off for parking, and end any mode that could switch the unit on again."""
        self.switch_off()

    def _do_next_best(self, park_c: float) -> str | None:
        """Make a unit that refuses to park as safe as it allows. Returns what was done."""
        if self.settings.can_switch_off():
            self.switch_off()
            return "It was switched off instead"
        if self.range_c:
            nearest_c = min(max(park_c, self.range_c[0]), self.range_c[1])
            low_c, high_c = self.settings.limits
            if nearest_c != park_c and low_c <= nearest_c <= high_c:
                self.force_setpoint(nearest_c)
                return f"It was set to {nearest_c:g} °C instead, the nearest that it takes"
        return None

    def plausible_c(self, degrees: float, scale: Scale) -> float:
        """Convert a reading to °C. Raises if it can only be an error code or a misread number."""
        temperature_c = to_celsius(degrees, scale)
        if not ABSOLUTE_ZERO_C < temperature_c < _HOTTEST_C:
            raise self.link.error(f"{degrees:g} {scale} is no temperature", PassingFault)
        return temperature_c

    def insist(self, send: Callable[[], float], wanted: float, tolerance: float) -> None:
        """Call `send`, which sets the setpoint and reads it back, until the unit has taken it."""
        for attempt in range(ATTEMPTS):
            if attempt:
                self.clock.sleep(_RESEND_PAUSE_S)
            taken = send()
            if abs(taken - wanted) <= tolerance:
                return
        raise self.link.error(
            f"the setpoint reads back as {taken:g}, not {wanted:g}. Check the unit's own setpoint "
            "limits, and that it is not locked"
        )

"""Fluke 4180 and 4181 infrared calibrators. Not tried on hardware."""

from instruments.drivers.setpoints import (
    NumberFormat,
    Scale,
    WiredSource,
    WiredSourceSettings,
    from_celsius,
)
from instruments.errors import PassingFault
from instruments.links import Dialect, Refusal, flag, number, text
from instruments.links.replies import scpi_identity

RANGES_C = {"4180": (-15.0, 120.0), "4181": (35.0, 500.0)}
_TOLERANCE = 0.02


class FlukeSettings(WiredSourceSettings):
    """A Fluke 4180 or 4181."""

    apparent: bool = True
    """The unit compensates for emissivity itself, by a setting that the session records."""

    def can_switch_off(self) -> bool:
        return True


def parse_identity(reply: bytes) -> dict[str, str]:
    """The answer to *IDN?."""
    identity = scpi_identity(reply)
    if not identity["model"].startswith(tuple(RANGES_C)):
        raise Refusal("this is not a Fluke 4180 or 4181. Check the address")
    return identity


def parse_scale(reply: bytes) -> Scale:
    """The answer to UNIT:TEMP?."""
    letter = text(reply)
    if letter not in ("C", "F"):
        raise ValueError("expected C or F")
    return "C" if letter == "C" else "F"


class Fluke418x(WiredSource):
    """Asks for the panel's scale with every temperature, since anyone can change it mid-run."""

    settings: FlukeSettings

    def dialect(self) -> Dialect:
        return Dialect(probe=(b"*IDN?", rb",\s*418[01][^,]*,"))

    def identify(self) -> dict[str, str]:
        identity = self.link.query(b"*IDN?", parse_identity)
        self.range_c = RANGES_C[identity["model"][:4]]
        return identity | {
            "emissivity_setting": f"{self.link.query(b'SOUR:EMIS?', number):g}",
            "scale": self._read_scale(),
        }

    def write_setpoint(self, temperature_c: float) -> None:
        wanted = round(from_celsius(temperature_c, self._read_scale()), 2)
        command = b"SOUR:SPO %.2f" % wanted
        self.insist(
            lambda: self.link.query(b"SOUR:SPO?", number, first=command), wanted, _TOLERANCE
        )
        # Switch on last, or the unit would head for whatever setpoint it was left with.
        self._switch(on=True)

    def read_temperature(self) -> float:
        self._check_cutout()
        scale = self._read_scale()
        return self.plausible_c(self.link.query(b"SOUR:SENS:DATA?", number), scale)

    def switch_off(self) -> None:
        self._switch(on=False)

    def send_setpoint_unconfirmed(self, temperature_c: float) -> bool:
        if self.known_format:
            self.link.write(b"SOUR:SPO %.2f" % from_celsius(temperature_c, self.known_format.scale))
        return self.known_format is not None

    def send_off_unconfirmed(self) -> None:
        self.link.write(b"OUTP:STAT 0")

    def ask_format(self) -> None:
        self._read_scale()

    def _read_scale(self) -> Scale:
        scale = self.link.query(b"UNIT:TEMP?", parse_scale)
        self.note_format(NumberFormat(scale=scale))
        return scale

    def _switch(self, on: bool) -> None:
        if self.link.query(b"OUTP:STAT?", flag, first=b"OUTP:STAT %d" % on) != on:
            error = self.link.error(f"control did not switch {'on' if on else 'off'}", PassingFault)
            self._check_cutout()
            raise error

    def _check_cutout(self) -> None:
        if self.link.query(b"SOUR:PROT:TRIP?", flag):
            raise self.link.error(
                "its cutout has tripped. Find out why, then reset it at the panel"
            )

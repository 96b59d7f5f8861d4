"""CI Systems SR-800R blackbodies, in their ASCII protocol. Not tried on hardware."""

from instruments.drivers.setpoints import StatedScaleSettings, WiredSource, from_celsius
from instruments.links import Dialect, Refusal, number, text

_GAP_S = 0.3


def parse_text(reply: bytes) -> str:
    """Read a reply as text, and raise if it is one of the unit's error messages."""
    said = text(reply)
    if "invalidcommand" in said.lower():
        raise ValueError("the unit did not understand")
    if "invalidoperand" in said.lower():
        raise Refusal("the unit refused the value. Check its own setpoint limits")
    return said


def parse_self_test(reply: bytes) -> str | None:
    """The answer to GETBITERROR, or None from a unit that lacks the command."""
    return None if b"invalidcommand" in reply.lower() else parse_text(reply)


def parse_temperature(reply: bytes) -> float:
    """The answer to GETTEMPERATURE, unless a complaint about an earlier command comes first."""
    parse_text(reply)
    return number(reply)


class CiSr800r(WiredSource):
    """No setpoint query is known: a command counts as taken if no complaint follows it."""

    settings: StatedScaleSettings
    _has_self_test = True

    def dialect(self) -> Dialect:
        return Dialect(probe=(b"ECHO STATION", rb"STATION"), gap_s=_GAP_S)

    def identify(self) -> dict[str, str]:
        self.link.query(b"GETTEMPERATURE", parse_temperature)
        self_test = self.link.query(b"GETBITERROR", parse_self_test)
        self._has_self_test = self_test is not None
        return {"model": "CI Systems SR-800R", "self_test": self_test or "none"}

    def check_ready(self) -> None:
        self._require_health()
        super().check_ready()

    def write_setpoint(self, temperature_c: float) -> None:
        self._require_health(*self._setting(temperature_c))

    def send_setpoint_unconfirmed(self, temperature_c: float) -> bool:
        for command in self._setting(temperature_c):
            self.link.write(command)
        return True

    def _setting(self, temperature_c: float) -> tuple[bytes, bytes]:
        degrees = from_celsius(temperature_c, self.settings.scale)
        return b"SETMODE 1", b"SETTEMPERATURE %.3f" % degrees

    def read_temperature(self) -> float:
        degrees = self.link.query(b"GETTEMPERATURE", parse_temperature)
        return self.plausible_c(degrees, self.settings.scale)

    def _require_health(self, *first: bytes) -> None:
        """Send any commands, then a question whose answer must come before any complaint."""
        if not self._has_self_test:
            self.link.query(b"GETTEMPERATURE", parse_temperature, first=first)
        elif "OK" not in self.link.query(b"GETBITERROR", parse_text, first=first):
            raise self.link.error("its built-in test reports a fault. See its panel")

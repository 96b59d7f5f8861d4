"""The Thorlabs SC10 shutter controller. Not tried on hardware."""

from collections.abc import Callable
from typing import TypeVar

from instruments.drivers.polling import comes_true
from instruments.links import Dialect, LinkSettings, Wired, flag, text, until
from instruments.roles import MoverSettings, Shutter
from instruments.settings import ShutterState

T = TypeVar("T")

_SLACK_S = 1.0


def parse_value(command: bytes, reply: bytes) -> bytes:
    """Return the value that lies between the command's echo and the prompt."""
    echo, _, value = reply.strip(b" \r\n\0").partition(b"\r")
    # Only defined commands are sent, so an error means noise, as on the first one after opening.
    if b"error" in reply.lower():
        raise ValueError("the unit did not understand")
    if echo != command:
        raise ValueError("expected the command's echo")
    return value


def parse_identity(value: bytes) -> str:
    """The value that answers id?."""
    if b"SC10" not in value:
        raise ValueError("expected the name SC10")
    return text(value)


class Sc10Settings(LinkSettings, MoverSettings):
    """A Thorlabs SC10."""


class ThorlabsSc10(Wired, Shutter):
    """It can only toggle, so the driver asks where it is first and never repeats the toggle."""

    settings: Sc10Settings

    def dialect(self) -> Dialect:
        return Dialect(framing=until(b">"), probe=(b"id?", rb"SC10"))

    def identify(self) -> dict[str, str]:
        return {"model": self._ask(b"id?", parse_identity)}

    def check_ready(self) -> None:
        if self._ask(b"interlock?", flag):
            raise self.link.error(
                "its interlock has tripped, so it cannot open. Close the interlock circuit"
            )

    def drive(self, state: ShutterState) -> None:
        opening = state == "open"
        self._ask(b"mode=1", text)
        if opening:
            self.check_ready()
        if self._ask(b"ens?", flag) != opening:
            self._ask(b"ens", text, repeat=False)
        within_s = self.settings.travel_time + _SLACK_S
        if not comes_true(self.clock, lambda: self._ask(b"closed?", flag) != opening, within_s):
            raise self.link.error(f"the shutter is not {state}. Check its cable and the key switch")

    def has_left(self, state: ShutterState) -> bool:
        return self._ask(b"closed?", flag) != (state == "closed")

    def _ask(self, command: bytes, parse: Callable[[bytes], T], repeat: bool = True) -> T:
        return self.link.query(
            command, lambda reply: parse(parse_value(command, reply)), repeat=repeat
        )

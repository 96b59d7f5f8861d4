"""The Newport SMC100 motion controller, with a linear stage. Not tried on hardware."""

import re
from collections.abc import Callable
from typing import Annotated, TypeVar

from pydantic import Field

from instruments.drivers.positioner import LinearPositioner, LinearSettings
from instruments.links import BaudRate, Dialect, Refusal, number, text
from instruments.links.settings import FlowControl
from instruments.quantities import Whole

T = TypeVar("T")

_UNREFERENCED, _READY, _DISABLED = range(0x0A, 0x12), range(0x32, 0x36), range(0x3C, 0x3F)
_IN_MOTION = (0x1E, 0x1F, 0x28)
_ERRORS = {"C": "a bad parameter", "G": "beyond the stage's limits", "H": "not homed"}


class NewportSettings(LinearSettings):
    """An SMC100 whose stage counts in millimetres."""

    baud_rate: BaudRate = 57600
    """The serial speed that the unit is set to."""
    flow_control: FlowControl = "xon_xoff"
    """The serial handshake."""
    unit_id: Annotated[Whole, Field(ge=1, le=31)] = 1
    """The controller's address in its chain."""


def parse_value(prefix: bytes, reply: bytes) -> bytes:
    """Strip the address and the command, which every reply repeats."""
    if not reply.startswith(prefix):
        raise ValueError(f"expected a reply that begins with {prefix.decode()}")
    return reply.removeprefix(prefix)


def parse_status(value: bytes) -> tuple[int, int]:
    """The fault bits and the state in the answer to TS."""
    if not re.fullmatch(rb"[0-9A-Fa-f]{6}", value):
        raise ValueError("expected six hexadecimal digits")
    return int(value[:4], 16), int(value[4:], 16)


def parse_error(value: bytes) -> None:
    """Raise if the answer to TE is an error letter. @ means that there is no error."""
    if not re.fullmatch(rb"[@A-Z]", value):
        raise ValueError("expected an error letter")
    if (code := value.decode()) != "@":
        raise Refusal(
            f"the unit refused it with error {code}, {_ERRORS.get(code, 'see its manual')}"
        )


def _name(state: int) -> str:
    return "disabled" if state in _DISABLED else f"in state {state:02X}"


class NewportSmc100(LinearPositioner):
    """Actions get no reply, so each is followed by TE, which asks whether it failed."""

    settings: NewportSettings
    _faults = 0
    """The fault bits seen during a move. They are kept here because reading them clears them."""

    def dialect(self) -> Dialect:
        version = b"%dVE" % self.settings.unit_id
        return Dialect(b"\r\n", probe=(version + b"?", b"^" + version))

    def identify(self) -> dict[str, str]:
        return {"model": self._ask("VE?", text), "stage": self._ask("ID?", text)}

    def check_ready(self) -> None:
        self._read_usable_state()

    def move_to(self, position: float) -> None:
        # An interrupted run may have left it moving, and an error letter of its own unread.
        self._wait()
        self._ask("TE", text)
        if self._read_usable_state() in _UNREFERENCED:
            self._move("OR")
        self._move(f"PA{position:.6f}".rstrip("0").rstrip("."))
        if self._faults:
            raise self.link.error(f"the move raised the fault bits {self._faults:04X}")
        self.confirm_arrival(position)

    def read_position(self) -> float:
        return self._ask("TP", number)

    def _move(self, action: str) -> None:
        self._faults = 0
        self._ask("TE", parse_error, action)
        self._wait()
        if (state := self._read_state()) not in _READY:
            raise self.link.error(
                f"after '{action}' it is {_name(state)}, with the fault bits {self._faults:04X}"
            )

    def _wait(self) -> None:
        self.wait_until(
            lambda: self._read_state() not in _IN_MOTION, stop=lambda: self._ask("TE", text, "ST")
        )

    def _read_usable_state(self) -> int:
        if (state := self._read_state()) not in (*_UNREFERENCED, *_READY, *_IN_MOTION):
            raise self.link.error(
                f"it is {_name(state)}, and will not move. Enable it with Newport's software, or "
                "switch it off and on"
            )
        return state

    def _read_state(self) -> int:
        faults, state = self._ask("TS", parse_status)
        self._faults |= faults
        return state

    def _ask(self, question: str, parse: Callable[[bytes], T], action: str | None = None) -> T:
        unit_id = self.settings.unit_id
        asked = f"{unit_id}{question}".encode()
        return self.link.query(
            asked,
            lambda reply: parse(parse_value(asked.rstrip(b"?"), reply)),
            first=f"{unit_id}{action}".encode() if action else (),
            # A second OR would be refused, because the first has started it.
            repeat=action is None,
        )

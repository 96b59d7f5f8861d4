"""Zaber stages, in their ASCII protocol. Not tried on hardware."""

import re
from dataclasses import dataclass
from functools import partial
from typing import Annotated

from pydantic import Field

from instruments.drivers.positioner import LinearPositioner, LinearSettings
from instruments.drivers.refusals import unless_refused
from instruments.errors import PassingFault
from instruments.links import BaudRate, Dialect, Unrelated, text
from instruments.quantities import Length, Positive, Whole

_REPLY = re.compile(r"@(\d\d) (\d) (\d\d? )?(OK|RJ) (IDLE|BUSY) (--|[A-Z]{2}) (.+)")
_PROBE_ID = 99
_STALLED, _NOT_HOMED = "FS", ("WR", "WH")
_MEANINGS = {"FS": " (stalled)", "WR": " (no reference position)", "WH": " (not homed)"}


class ZaberSettings(LinearSettings):
    """One axis of a Zaber device."""

    baud_rate: BaudRate = 115200
    """The serial speed that the unit is set to."""
    step_size: Annotated[Length, Positive]
    """The microstep size, from the stage's data sheet."""
    unit_id: Annotated[Whole, Field(ge=1, le=99)] = 1
    """The device's number in its chain."""
    axis: Annotated[Whole, Field(ge=1, le=9)] = 1
    """The axis of the device."""


@dataclass(frozen=True)
class Reply:
    accepted: bool
    idle: bool
    warning: str
    data: str


def parse_reply(device: int, axis: int, line: bytes) -> Reply:
    """Read one axis's reply. Alerts, info lines and other devices' lines raise Unrelated."""
    if line[:1] in (b"!", b"#"):
        raise Unrelated
    said = text(line)
    if checked := re.fullmatch(r"(.*):(..)", said):
        said, checksum = checked.groups()
        if f"{-sum(said[1:].encode()) % 256:02X}" != checksum.upper():
            raise ValueError("wrong checksum")
    match = _REPLY.fullmatch(said)
    if match is None:
        raise ValueError("expected a line like @01 1 OK IDLE -- 0")
    its_device, its_axis, message_id, outcome, status, warning, data = match.groups()
    if (int(its_device), int(its_axis)) != (device, axis) or message_id:
        raise Unrelated
    return Reply(outcome == "OK", status == "IDLE", warning, data)


class Zaber(LinearPositioner):
    """OK only means accepted, so each move is polled to its end and then checked."""

    settings: ZaberSettings
    _homed = False
    """Whether this connection has homed it."""

    def dialect(self) -> Dialect:
        # Only the probe carries a message id, which its answer repeats.
        address = (self.settings.unit_id, self.settings.axis, _PROBE_ID)
        return Dialect(b"\n", probe=(b"/%d %d %d get pos" % address, b"^@%02d %d %d " % address))

    def identify(self) -> dict[str, str]:
        reply = self._ask("get deviceid", axis=0)
        if not reply.accepted:
            reply = self._ask("get device.id", axis=0)
        self._homed = False
        return {"model": "Zaber", "device_id": reply.data if reply.accepted else "unknown"}

    def check_ready(self) -> None:
        # A stall is over once it is flagged, and the next move clears it.
        if (warning := self._command("").warning).startswith("F") and warning != _STALLED:
            raise self.link.error(
                f"it shows the fault flag {warning}. Mend the cause that its manual gives, then "
                "clear the flag with station safe"
            )
        travel_mm = None
        with unless_refused():
            travel_mm = self._get_mm("limit.min"), self._get_mm("limit.max")
        if travel_mm:
            self.require_travel(*travel_mm)

    def move_to(self, position: float) -> None:
        # An interrupted run may have left it moving, or homing.
        self._wait()
        if self._needs_homing():
            self._move("home")
            self._homed = True
        self._move(f"move abs {round(position / self.settings.step_size)}")
        self.confirm_arrival(position)

    def read_position(self) -> float:
        return self._get_mm("pos")

    def _needs_homing(self) -> bool:
        warning = self._command("").warning
        if warning.startswith("F"):
            self._ask("warnings clear")
            warning = self._command("").warning
        if warning in _NOT_HOMED:
            return True
        # A reply shows only the most urgent flag, so another may hide those two.
        triggered = self._ask("get limit.home.triggered")
        if triggered.accepted:
            return triggered.data == "0"
        return warning[0] in "FW" and not self._homed

    def _move(self, command: str) -> None:
        self._command(command)
        self._wait()
        warning = self._command("").warning
        if warning.startswith("F") or warning in _NOT_HOMED:
            meaning = _MEANINGS.get(warning, "")
            raise self.link.error(f"after '{command}' it shows the flag {warning}{meaning}")

    def _wait(self) -> None:
        self.wait_until(lambda: self._command("").idle, stop=lambda: self._ask("stop"))

    def _get_mm(self, setting: str) -> float:
        data = self._command(f"get {setting}").data
        if not re.fullmatch(r"-?[0-9]{1,18}", data):
            raise self.link.error("garbled reply, expected a number of steps", PassingFault)
        return int(data) * self.settings.step_size

    def _command(self, command: str, axis: int | None = None) -> Reply:
        reply = self._ask(command, axis)
        if not reply.accepted:
            raise self.link.error(f"the unit rejected it ({reply.data})")
        return reply

    def _ask(self, command: str, axis: int | None = None) -> Reply:
        device, axis = self.settings.unit_id, self.settings.axis if axis is None else axis
        message = f"/{device} {axis} {command}".rstrip().encode()
        return self.link.query(message, partial(parse_reply, device, axis))

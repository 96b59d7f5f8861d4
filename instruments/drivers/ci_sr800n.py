"""CI Systems SR-800N blackbodies, in their binary protocol. Not tried on hardware."""

import re
import struct
from functools import partial

from instruments.drivers.setpoints import StatedScaleSettings, WiredSource, from_celsius
from instruments.links import BaudRate, Dialect, Unrelated
from instruments.links.replies import take

SET, READ = 0x06, 0x08
MODE, SETPOINT, ACTIVE_SETPOINT, TEMPERATURE, STABLE = 0x07F0, 0x07F1, 0x07F3, 0x07D7, 0x07D5
ABSOLUTE = b"\x01"
_START = b"\xaa\x01"
_TOLERANCE = 0.01


class CiSr800nSettings(StatedScaleSettings):
    """A CI Systems SR-800N on RS-232."""

    baud_rate: BaudRate = 115200
    """The serial speed that the unit is set to."""


def pack(service: int, item: int, value: bytes = b"") -> bytes:
    """Build a frame of one item. Its checksum makes all its bytes sum to zero."""
    body = _START + struct.pack(">HBHH", len(value) + 6, service, item, len(value)) + value
    return body + bytes([-sum(body) % 256])


def cut_frame(buffer: bytearray) -> bytes | None:
    """Take one frame from the buffer. It begins with a start mark and the size of the rest."""
    start = buffer.find(_START)
    if start < 0 or len(buffer) < start + 4:
        return None
    del buffer[:start]
    return take(buffer, 4 + int.from_bytes(buffer[2:4]))


def unpack(frame: bytes) -> dict[int, bytes]:
    """Check a frame, and return its values by item."""
    if len(frame) < 6 or sum(frame) % 256:
        raise ValueError("wrong checksum")
    items, data = {}, frame[5:-1]
    while data:
        end = 4 + int.from_bytes(data[2:4])
        if len(data) < end:
            raise ValueError("an item is cut short")
        items[int.from_bytes(data[:2])], data = data[4:end], data[end:]
    return items


def parse_float(item: int, frame: bytes) -> float:
    """Read one item of a frame as a number."""
    value = unpack(frame).get(item)
    if value is None:
        raise Unrelated
    if len(value) != 4:
        raise ValueError("expected a number of four bytes")
    return float(struct.unpack(">f", value)[0])


def _setting(degrees: float) -> tuple[bytes, bytes]:
    return pack(SET, MODE, ABSOLUTE), pack(SET, SETPOINT, struct.pack(">f", degrees))


class CiSr800n(WiredSource):
    """No command is known that identifies it, so reading a temperature checks the link."""

    settings: CiSr800nSettings

    def dialect(self) -> Dialect:
        stable = rb"(?s)\A.{5}" + re.escape(STABLE.to_bytes(2))
        return Dialect(b"", cut_frame, probe=(pack(READ, STABLE), stable), binary=True)

    def identify(self) -> dict[str, str]:
        self._read(TEMPERATURE)
        return {"model": "CI Systems SR-800N"}

    def write_setpoint(self, temperature_c: float) -> None:
        wanted = from_celsius(temperature_c, self.settings.scale)
        self.insist(lambda: self._read(ACTIVE_SETPOINT, *_setting(wanted)), wanted, _TOLERANCE)

    def send_setpoint_unconfirmed(self, temperature_c: float) -> bool:
        for command in _setting(from_celsius(temperature_c, self.settings.scale)):
            self.link.write(command)
        return True

    def read_temperature(self) -> float:
        return self.plausible_c(self._read(TEMPERATURE), self.settings.scale)

    def _read(self, item: int, *first: bytes) -> float:
        return self.link.query(pack(READ, item), partial(parse_float, item), first=first)

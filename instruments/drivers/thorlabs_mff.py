"""The Thorlabs MFF101 flip mount, in the APT protocol. Not tried on hardware."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from instruments.drivers.positioner import Positioner, PositionerSettings
from instruments.links import BaudRate, Dialect, Unrelated, text
from instruments.links.replies import take
from instruments.links.settings import FlowControl
from instruments.quantities import Duration, Positive, Whole

INITIALISE, ASK_IDENTITY, IDENTITY = 0x0018, 0x0005, 0x0006
MOVE, ASK_STATUS, STATUS = 0x046A, 0x0429, 0x042A
DEVICE, HOST = 0x50, 0x01
HAS_PAYLOAD = 0x80
_CHANNEL = 1


class MffSettings(PositionerSettings):
    """A flip mount with two positions."""

    position_type = Annotated[Whole, Field(ge=1, le=2)]
    usual_positions = 1, 2

    baud_rate: BaudRate = 115200
    """The serial speed."""
    flow_control: FlowControl = "rts_cts"
    """The serial handshake."""
    move_timeout: Annotated[Duration, Positive] = 10.0
    """How long a move may take before it counts as failed."""

    @model_validator(mode="after")
    def _positions_differ(self) -> Self:
        if len(set(self.positions.values())) < len(self.positions):
            raise ValueError(f"of {' and '.join(self.positions)}, one must be 1 and the other 2")
        return self


def pack(message: int, first: int = 0, second: int = 0) -> bytes:
    """Build a message to the device, with two parameters and no payload."""
    return message.to_bytes(2, "little") + bytes([first, second, DEVICE, HOST])


def cut_message(buffer: bytearray) -> bytes | None:
    """Take one message from the buffer: six bytes, and a payload if they announce one."""
    # Nothing marks a message's start, so slide past noise to a header addressed to the host.
    while len(buffer) >= 6 and (
        buffer[4] & ~HAS_PAYLOAD != HOST or (buffer[4] & HAS_PAYLOAD and buffer[3])
    ):
        del buffer[0]
    if len(buffer) < 6:
        return None
    return take(buffer, 6 + (buffer[2] if buffer[4] & HAS_PAYLOAD else 0))


def _payload(kind: int, size: int, message: bytes) -> bytes:
    if int.from_bytes(message[:2], "little") != kind:
        raise Unrelated
    if len(message) < 6 + size:
        raise ValueError("the message is cut short")
    return message[6:]


def parse_identity(message: bytes) -> dict[str, str]:
    payload = _payload(IDENTITY, 12, message)
    model = text(payload[4:12].partition(b"\0")[0])
    return {"model": model, "serial": str(int.from_bytes(payload[:4], "little"))}


def parse_position(message: bytes) -> int:
    """Read the position from the status flags. It is neither 1 nor 2 while the mount moves."""
    return _payload(STATUS, 6, message)[2] & 0x03


class ThorlabsMff(Positioner):
    """Sources disagree about its "moving" flag, so a move is polled until the position shows."""

    settings: MffSettings

    def dialect(self) -> Dialect:
        return Dialect(b"", cut_message, probe=(pack(ASK_IDENTITY), rb"^\x06\x00"), binary=True)

    def identify(self) -> dict[str, str]:
        identity = self.link.query(pack(ASK_IDENTITY), parse_identity, first=pack(INITIALISE))
        # Other Thorlabs controllers speak APT too, and take the same command as a jog.
        if not identity["model"].upper().startswith("MFF"):
            raise self.link.error(f"a {identity['model']} is not a flip mount. Check the address")
        return identity

    def move_to(self, position: float) -> None:
        self.link.write(pack(MOVE, _CHANNEL, int(position)))
        self.wait_until(lambda: self.read_position() == position)

    def read_position(self) -> float:
        return self.link.query(pack(ASK_STATUS, _CHANNEL), parse_position)

"""The bench-file keys of a link."""

import re
from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from instruments.quantities import Duration, Positive, Whole
from instruments.settings import AnySpelling, Settings

BaudRate = Annotated[Whole, Field(gt=0, le=12_000_000)]
DataBits = Annotated[Whole, Field(ge=7, le=8)]
Parity = Annotated[Literal["none", "even", "odd"], AnySpelling]
FlowControl = Annotated[Literal["none", "xon_xoff", "rts_cts"], AnySpelling]
Address = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]


class LinkSettings(Settings):
    """Mix this into a driver's settings, and override the defaults that differ for the unit."""

    address: Address
    """A VISA resource (ASRL3::INSTR, TCPIP::host::port::SOCKET), serial port or pyserial URL."""
    baud_rate: BaudRate = 9600
    """The serial speed that the unit is set to."""
    data_bits: DataBits = 8
    """Data bits of a serial character: 7 or 8."""
    parity: Parity = "none"
    """The serial parity."""
    stop_bits: Annotated[Whole, Field(ge=1, le=2)] = 1
    """Stop bits of a serial character: 1 or 2."""
    flow_control: FlowControl = "none"
    """The serial handshake."""
    timeout: Annotated[Duration, Positive, Field(le=600)] = 1.0
    """How long to wait for a reply. A question is asked up to three times."""


def is_visa(address: str) -> bool:
    """Whether pyvisa opens this address, rather than pyserial."""
    return re.match(r"ASRL|[a-z-]+[0-9]*::", address, re.IGNORECASE) is not None


Terminator = Annotated[Literal["cr", "lf", "crlf", "none"], AnySpelling]
"""What ends a command, where the bench file gives the commands."""
TERMINATORS = {"cr": b"\r", "lf": b"\n", "crlf": b"\r\n", "none": b""}

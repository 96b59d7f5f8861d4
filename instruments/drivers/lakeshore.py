"""Lake Shore 335, 336 and 218 thermometers. Not tried on hardware."""

from typing import Annotated

from pydantic import Field, StringConstraints

from instruments.errors import InstrumentError, PassingFault
from instruments.links import BaudRate, Dialect, LinkSettings, Refusal, Wired, number, whole
from instruments.links.replies import scpi_identity
from instruments.links.settings import DataBits, Parity
from instruments.quantities import ABSOLUTE_ZERO_C
from instruments.roles import DriverSettings, Thermometer

_INPUTS = {"335": "AB", "336": "ABCD", "218": "12345678"}
_FAULTS = {1: "invalid", 16: "under range", 32: "over range", 64: "zero", 128: "sensor over range"}
_GAP_S = 0.05

Input = Annotated[str, StringConstraints(to_upper=True, pattern="^[A-Da-d1-8]$")]


class LakeShoreSettings(LinkSettings, DriverSettings):
    """A Lake Shore 335, 336 or 218."""

    baud_rate: BaudRate = 57600
    """57600 for the 335 and 336; 9600 for the 218."""
    data_bits: DataBits = 7
    """Data bits of a serial character."""
    parity: Parity = "odd"
    """The serial parity."""
    inputs: dict[str, Input] = Field(default_factory=dict)
    """The input of each probe, by the name to log, as in {plate: A}. By default the first input."""


def parse_identity(reply: bytes) -> dict[str, str]:
    """The answer to *IDN?."""
    identity = scpi_identity(reply)
    model = identity["model"].removeprefix("MODEL")
    if identity["maker"] != "LSCI" or model[:3] not in _INPUTS:
        raise Refusal("this is not a Lake Shore 335, 336 or 218. Check the address")
    return identity | {"maker": "Lake Shore", "model": model}


class LakeShore(Wired, Thermometer):
    """Reads in kelvin, whatever the panel shows, and never touches a heater."""

    settings: LakeShoreSettings
    _model = "336"
    _has_status = True

    def dialect(self) -> Dialect:
        return Dialect(b"\r\n", probe=(b"*IDN?", rb"LSCI"), gap_s=_GAP_S)

    def identify(self) -> dict[str, str]:
        identity = self.link.query(b"*IDN?", parse_identity)
        self._model = identity["model"][:3]
        known = _INPUTS[self._model]
        for channel in self.settings.inputs.values():
            if channel not in known:
                raise InstrumentError(
                    f"{self.label}: a {self._model} has no input {channel}, only {', '.join(known)}"
                )
        self._has_status = self._answers_status(known[0])
        return identity if self._has_status else identity | {"reading_status": "not available"}

    def check_ready(self) -> None:
        self.read_temperatures()

    def read_temperatures(self) -> dict[str, float]:
        first = _INPUTS[self._model][0]
        inputs = self.settings.inputs or {first: first}
        return {name: self._read_c(channel) for name, channel in inputs.items()}

    def _answers_status(self, channel: str) -> bool:
        """A unit is silent about a command that it lacks, so only its name shows it to be there."""
        try:
            self._read_status(channel)
        except PassingFault:
            self.link.query(b"*IDN?", parse_identity)
            return False
        return True

    def _read_status(self, channel: str) -> int:
        return self.link.query(f"RDGST? {channel}".encode(), whole)

    def _read_c(self, channel: str) -> float:
        if self._has_status and (status := self._read_status(channel)):
            faults = ", ".join(name for bit, name in _FAULTS.items() if status & bit)
            raise self.link.error(
                f"input {channel} has no valid reading ({faults or status}). Check its probe, and "
                "the sensor type and curve that are set for it"
            )
        kelvin = self.link.query(f"KRDG? {channel}".encode(), number)
        if kelvin <= 0:
            raise self.link.error(f"input {channel} has no valid reading. Is its probe plugged in?")
        return kelvin + ABSOLUTE_ZERO_C

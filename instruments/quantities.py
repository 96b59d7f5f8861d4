"""Numbers with units, as people write them.

Each kind of quantity has one working unit, which the names of variables repeat. Conversion is in
exact fractions, so that `68 F`, `293.15 K` and `20 C` are the same float.
"""

import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Annotated

from pydantic import (
    AfterValidator,
    BeforeValidator,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    PlainValidator,
)
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema, core_schema

_NUMBER = r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][+-]?[0-9]{1,2})?"
_QUANTITY = re.compile(rf"({_NUMBER})\s*(.*)", re.DOTALL)
_THOUSANDS_OR_DECIMALS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_LONGEST = 64
# These are replaced before NFKC, which would turn the ordinal sign into a letter o.
_LOOKALIKES = str.maketrans({"º": "°", "˚": "°", "−": "-", "–": "-", "⁻": "-"})


def _unit_key(unit: str) -> str:
    key = unit.replace("\N{GREEK SMALL LETTER MU}", "u").replace("°", "").replace(" ", "")
    return re.sub(r"^deg(rees?)?", "", key.lower())


@dataclass(frozen=True, eq=False)
class Kind:
    """A kind of quantity: its units, as factors to the working unit (the first one listed)."""

    name: str
    example: str
    units: Mapping[str, str]
    zeros: Mapping[str, str] = field(default_factory=dict)
    least: float | None = None

    def parse(self, written: object) -> float:
        """Read a quantity, and convert it to the working unit. Raises ValueError with the cause."""
        if isinstance(written, bool) or not isinstance(written, str | int | float):
            raise ValueError(f"expected {self.name} such as {self.example}")
        text = str(written).translate(_LOOKALIKES)
        match = _QUANTITY.fullmatch(unicodedata.normalize("NFKC", text).strip())
        if match is None or len(text) > _LONGEST:
            raise ValueError(f"{written!r} is not {self.name}; write it like {self.example}")
        number, unit = match.groups()
        if not unit:
            raise ValueError(f"{written} needs a unit, as in {self.example}")
        if _THOUSANDS_OR_DECIMALS.fullmatch(number):
            raise ValueError(
                f"the comma in {written!r} may mark thousands or decimals; "
                "write a decimal point, or leave the comma out"
            )
        known = next((u for u in self.units if _unit_key(u) == _unit_key(unit)), None)
        if known is None:
            raise ValueError(
                f"{written!r} is not {self.name}: the unit must be one of {', '.join(self.units)}"
            )
        exact = Fraction(number.replace(",", ".")) - Fraction(self.zeros.get(known, "0"))
        value = float(exact * Fraction(self.units[known]))
        if self.least is not None and value < self.least:
            unit = next(iter(self.units))
            raise ValueError(f"{written!r} is below {self.least:g} {unit}, which cannot be")
        return value

    def __get_pydantic_core_schema__(self, _: object, __: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(self.parse)

    def __get_pydantic_json_schema__(
        self, _: CoreSchema, __: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        return {
            "type": "string",
            "pattern": r"^\s*[-+−]?[0-9.,]+([eE][-+]?[0-9]+)?\s*[^0-9.,\s]",
            "description": f"{self.name.capitalize()} with its unit: {', '.join(self.units)}",
            "examples": [self.example],
        }


ABSOLUTE_ZERO_C = -273.15
ASSUMED_ROOM_C = 23.0
_DEGREES = {"C": "1", "K": "1", "F": "5/9"}
_MILLIMETRES = {"mm": "1", "um": "1e-3", "nm": "1e-6", "cm": "10", "m": "1000", "in": "25.4"}
_SECONDS = {
    "s": "1",
    "ms": "1e-3",
    "us": "1e-6",
    "ns": "1e-9",
    "sec": "1",
    "min": "60",
    "h": "3600",
}

TEMPERATURE = Kind("a temperature", "20 C", _DEGREES, {"K": "273.15", "F": "32"}, ABSOLUTE_ZERO_C)
TEMPERATURE_DIFFERENCE = Kind(
    "a temperature difference", "0.05 C", {**_DEGREES, "mK": "1e-3"}, least=0
)
CORRECTION = Kind("a correction", "-0.05 K", TEMPERATURE_DIFFERENCE.units)
TEMPERATURE_RATE = Kind(
    "a rate of heating or cooling",
    "5 C/min",
    {"K/s": "1", "C/s": "1", "K/min": "1/60", "C/min": "1/60", "K/h": "1/3600", "C/h": "1/3600"},
    least=0,
)
DURATION = Kind("a time", "1.5 ms", _SECONDS, least=0)
LENGTH = Kind("a length", "12 mm", _MILLIMETRES)
ANGLE = Kind("an angle", "180 deg", {"deg": "1"})
WAVELENGTH = Kind("a wavelength", "3.7 um", {"um": "1", "nm": "1e-3"}, least=0)
FREQUENCY = Kind("a frame rate", "100 Hz", {"Hz": "1", "fps": "1", "kHz": "1000"}, least=0)
PERCENT = Kind("a percentage", "0.3 %", {"%": "1"}, least=0)
COUNTS = Kind("a number of counts", "2 DN", {"DN": "1", "counts": "1", "count": "1", "ADU": "1"})
_ELECTRONS = {"e": "1", "e-": "1", "ke": "1e3", "ke-": "1e3", "Me": "1e6", "Me-": "1e6"}
ELECTRONS = Kind("a number of electrons", "7 Me", _ELECTRONS, least=0)
CURRENT = Kind("a current", "50 Me/s", {f"{e}/s": n for e, n in _ELECTRONS.items()}, least=0)
DECIBELS = Kind("a level", "60 dB", {"dB": "1"})
RESPONSIVITY = Kind("a responsivity", "150 DN/K", {"DN/K": "1", "counts/K": "1", "DN/C": "1"})


def _above_zero(value: float) -> float:
    if value <= 0:
        raise ValueError("must be more than zero")
    return value


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("write the lower end first, then the higher")
    return pair


def parse_whole(written: object) -> int:
    """Read a whole number, also from text such as 0x10 or 1e3. Raises ValueError."""
    if isinstance(written, str):
        text = written.strip()
        if re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", text):
            return int(text, 16)
        if re.fullmatch(r"[+-]?[0-9]{1,18}(\.[0-9]{1,2})?([eE]\+?[0-9]{1,2})?", text):
            written = Fraction(text)
    if isinstance(written, Fraction | float) and written % 1 == 0:
        return int(written)
    if isinstance(written, int) and not isinstance(written, bool):
        return written
    raise ValueError(f"expected a whole number, not {written}")


class Degrees(float):
    """A position that is an angle. Any other is in millimetres."""


def _wheel_position(written: object) -> float:
    with suppress(ValueError):
        return Degrees(ANGLE.parse(written))
    with suppress(ValueError):
        return LENGTH.parse(written)
    raise ValueError(f"{written!r} is no position; write it like 60 deg, or 32 mm for a slider")


def format_position(position: float) -> str:
    """With its unit."""
    return f"{position:g} {'deg' if isinstance(position, Degrees) else 'mm'}"


Positive = AfterValidator(_above_zero)
Rising = AfterValidator(_rising)

Whole = Annotated[int, BeforeValidator(parse_whole)]
Temperature = Annotated[float, TEMPERATURE]
"""In °C."""
TemperatureDifference = Annotated[float, TEMPERATURE_DIFFERENCE]
"""In K."""
Correction = Annotated[float, CORRECTION]
"""In K, of either sign."""
TemperatureRate = Annotated[float, TEMPERATURE_RATE, Positive]
"""In K/s."""
Duration = Annotated[float, DURATION]
"""In seconds."""
Length = Annotated[float, LENGTH]
"""In millimetres."""
WheelPosition = Annotated[float, PlainValidator(_wheel_position, json_schema_input_type=str)]
"""In `Degrees`, or for a slider in millimetres."""
Wavelength = Annotated[float, WAVELENGTH, Positive]
"""In µm."""
Frequency = Annotated[float, FREQUENCY, Positive]
"""In Hz."""
Percent = Annotated[float, PERCENT]
"""In percent: `50 %` is 50."""
Counts = Annotated[float, COUNTS]
Band = Annotated[tuple[Wavelength, Wavelength], Rising]


def format_duration(duration_s: float) -> str:
    """A time in the unit that a person would choose."""
    if 0 < duration_s < 1e-3:
        return f"{duration_s * 1e6:.6g} µs"
    if 0 < duration_s < 1:
        return f"{duration_s * 1e3:.6g} ms"
    if duration_s < 120:
        return f"{duration_s:.5g} s"
    minutes = round(duration_s / 60)
    return f"{minutes} min" if minutes < 120 else f"{minutes // 60} h {minutes % 60} min"

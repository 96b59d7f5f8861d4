"""A file of temperatures or integration times, with one for each frame."""

import re
from pathlib import Path

import numpy as np

from instruments.quantities import TEMPERATURE, Kind
from procedures.arrays import Floats
from station.text.headings import split_unit
from station.text.numerals import is_number
from station.text.sheet import Row, Sheet, read_sheet

_DEGREES = (
    r"(?:(?:[°º˚o]|deg(?:rees?)?\.?)? ?(?:[CFK℃℉]|celsius|kelvins?|fahrenheit)|°|deg(?:rees?)?)"
)
_FRACTION = r"(?:0?[.,]\d+|1/\d+|1e-\d|10\^?-\d|(?:ten|hundred)ths?(?: of a)?|milli|centi|deci)"
_FACTOR = r"(?:[x×*/] ?[\d.,]+|[\d.,]+ ?[x×*])"
_OTHER_UNIT = re.compile(
    rf"[(\[{{] *((?:{_FRACTION}|{_FACTOR})[ -]?{_DEGREES}|{_DEGREES} ?{_FACTOR}"
    r"|(?:10+ ?)?[mcd](?:K|°[CF])|mC|(?:[°º]|deg ?)R[aeé]?|rankine|r[eé]aumur"
    r"|DN|ADU|LSB|counts|m?V|k?(?:ohms?|Ω)) *[)\]}]",
    re.IGNORECASE,
)
"""A scaled or foreign unit in brackets. Other text there, as in `T (FPA)`, is only a remark."""


def read_readings(path: Path, kind: Kind = TEMPERATURE) -> Floats:
    """One reading on each line. A bare number is in the heading's unit, or a temperature in °C."""
    sheet, readings, one = read_sheet(path), [], f"each line must hold one {kind.name[2:]}"
    first = next((i for i, row in enumerate(sheet.rows) if _is_a_reading(row)), len(sheet.rows))
    heading, rows = sheet.rows[:first], [row for row in sheet.rows[first:] if not row.comment]
    unit = _unit(sheet, heading, kind, one) or ("C" if kind is TEMPERATURE else "")
    columns = next((len(row.cells) for row in reversed(heading) if not row.comment), None)
    for row in rows:
        # A decimal comma or a space before the unit looks like a delimiter in a single column.
        written = sheet.delimiter.join(row.cells)
        if "," in written and is_number(written) and columns != 1:
            raise sheet.error(
                row,
                f"{one}, and {written!r} may be two numbers. "
                "Write a decimal point, or add the unit",
            )
        try:
            readings.append(
                kind.parse(f"{written} {unit}".strip() if is_number(written) else written)
            )
        except ValueError as error:
            raise sheet.error(row, f"{one}: {error}") from error
    return np.array(readings)


def _is_a_reading(row: Row) -> bool:
    return not row.comment and re.match(r"[-+.]*\d", row.cell(0)) is not None


def _unit(sheet: Sheet, heading: list[Row], kind: Kind, one: str) -> str | None:
    """The unit that the lines above the readings name, be they comments or not."""
    named: dict[float, str] = {}
    titles = [row for row in heading if not row.comment]
    for row in heading:
        text = " ".join(row.cells)
        try:
            if kind is TEMPERATURE and (other := _OTHER_UNIT.search(text)):
                raise ValueError(f"the readings must be in C, K or F, not in {other[1]}")
            if unit := split_unit(text, kind)[1]:
                named[kind.parse(f"1 {unit}")] = unit
            elif row in titles[1:]:  # It may be a first reading that is missing.
                raise ValueError(f"{one}, not {text[:40]!r}")
            if len(named) > 1:
                raise ValueError("a line above this one names another unit; keep one")
        except ValueError as error:
            raise sheet.error(row, str(error)) from error
    return next(iter(named.values()), None)

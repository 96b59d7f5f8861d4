"""A file of temperature readings, with one for each frame."""

import re
from pathlib import Path

import numpy as np

from instruments.quantities import TEMPERATURE
from procedures.arrays import Floats
from station.text.numerals import is_number
from station.text.sheet import read_sheet

_UNIT = re.compile(r"(?:[\W_]|deg)(k|f|kelvin|fahrenheit)\W*$", re.IGNORECASE)


def read_readings(path: Path) -> Floats:
    """One reading on each line. A bare number is in °C, unless a heading names another unit."""
    sheet, readings = read_sheet(path), []
    rows = [row for row in sheet.rows if not row.comment]
    heading = rows[0].cells if rows and rows[0].cells[0][0].isalpha() else []
    named = _UNIT.search(" ".join(heading))
    unit = named[1][0].upper() if named else "C"
    for row in rows:
        # A decimal comma or a space before the unit looks like a delimiter in a single column.
        written = sheet.delimiter.join(row.cells)
        if "," in written and is_number(written) and len(heading) != 1:
            raise sheet.error(
                row,
                f"each line must hold one temperature, and {written!r} may be two numbers. "
                "Write a decimal point, or add the unit",
            )
        try:
            readings.append(
                TEMPERATURE.parse(f"{written} {unit}" if is_number(written) else written)
            )
        except ValueError as error:
            if row is not rows[0] or written[0] in "+-0123456789":
                raise sheet.error(row, f"each line must hold one temperature: {error}") from error
    return np.array(readings)

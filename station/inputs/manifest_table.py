"""A manifest kept in a spreadsheet, turned into the document that its YAML form would give."""

import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

from instruments.quantities import DURATION, PERCENT, TEMPERATURE, WAVELENGTH
from instruments.readout import Readout
from instruments.settings import fold_name, suggest
from procedures.axes import (
    AXES,
    AXIS_NAMED,
)
from procedures.errors import InputError
from station.frames import RawLayout
from station.inputs.document import Document
from station.text.headings import split_unit
from station.text.numerals import is_number
from station.text.sheet import Row, Sheet, read_sheet

_READINGS = ("sensor_temperature", "housing_temperature")
_PER_CAPTURE = ("step", "files", "dataset", "time", *_READINGS, *AXIS_NAMED)
_SHARED = {
    **{
        name: ("camera", name)
        for name in ("bits", "band", "model", "serial", *Readout.model_fields)
    },
    **{name: (name,) for name in ("emissivity", "ambient", "swap_bytes")},
    **{name: ("raw", name) for name in RawLayout.model_fields},
}
_NAMES = (*_PER_CAPTURE, *_SHARED, "notes")
_NOTES = ("note", "comment", "remark")
_OTHER_NAMES = {
    "files": re.compile(r"(folder|dir|directory|path|file.?name|recording)s?$", re.IGNORECASE),
    "blackbody": re.compile(r"(bb|temp|temperature)(?![a-z])", re.IGNORECASE),
    "integration_time": re.compile(r"(exp|exposure|tint)(?![a-z])", re.IGNORECASE),
}
"""These are only suggested, since a "temperature" may be the chamber's or the sensor's."""
_KINDS = {
    **{axis.name: axis.quantity for axis in AXES if axis.quantity},
    **dict.fromkeys(("ambient", *_READINGS), TEMPERATURE),
    "time": DURATION,
    "band": WAVELENGTH,
    "emissivity": PERCENT,
}
_BAND = re.compile(r"\[? *([0-9.,]+) *([^\W\d]m)? *(?:[-–;]|to|, ) *([0-9.,]+) *([^\W\d]m)? *\]?")
_MARKED_NUMBER = re.compile(r"[+-]?[0-9]+[.,][0-9]+")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}\.[0-9]{3}")
_LONGEST_HEADER = 80
_MOST_HINTS = 5


@dataclass(frozen=True)
class _Column:
    name: str
    unit: str = ""


def read_manifest_table(path: Path) -> Document:
    """A row to a capture. What YAML has at its top level is a column whose filled cells agree."""
    table = read_sheet(path, marks_it=_names_the_files)
    header = _find_header(table)
    columns = _columns(table, header)
    _check_points(table, header, columns)
    data: dict[str, Any] = {"captures": []}
    document = Document(str(path), data, table.text, path.absolute().parent, {(): header.line})
    for row in table.rows:
        if row.line <= header.line or row.comment:
            continue
        capture: dict[str, Any] = {}
        document.lines["captures", len(data["captures"])] = row.line
        data["captures"].append(capture)
        for name, value in _values(table, row, columns).items():
            if name in _SHARED:
                _share(document, table, row, name, value)
            elif name in _PER_CAPTURE:
                capture[name] = value
    if not data["captures"]:
        raise table.error(header, "no capture follows the header")
    return document


def _column(written: str) -> _Column | None:
    """`Blackbody`, `blackbody (°C)`, `integration time [ms]` or `integration_time_ms`."""
    name = fold_name(written)
    if name.startswith(_NOTES):
        return _Column("notes")
    if name == "file":
        return _Column("files")
    if name in _NAMES:
        return _Column(name)
    for name, kind in _KINDS.items():
        with suppress(ValueError):
            rest, unit = split_unit(written[:_LONGEST_HEADER], kind)
            if unit and fold_name(rest) == name:
                return _Column(name, unit)
    return None


def _names_the_files(row: Row) -> bool:
    return _Column("files") in map(_column, row.cells)


def _is_meant(cell: str) -> bool:
    """Whether a cell is one of the headers, or what people write for one."""
    return bool(_column(cell) or _usual_name(cell))


def _usual_name(written: str) -> str | None:
    return next((name for name, other in _OTHER_NAMES.items() if other.match(written)), None)


def _find_header(table: Sheet) -> Row:
    rows = [row for row in table.rows if not row.comment]
    misnamed = (row for row in rows if len(row.cells) > 1 and any(map(_is_meant, row.cells)))
    if header := next(chain(filter(_names_the_files, [*rows, *table.rows]), misnamed), None):
        return header
    place = f"{table.path}:{rows[0].line}" if rows else table.path
    raise InputError(f"{place}: no header names the columns; `step` and `files` are needed")


def _columns(table: Sheet, header: Row) -> dict[int, _Column]:
    unknown = [written for written in header.cells if written and _column(written) is None]
    if unknown:
        hints = (
            f"unknown column {written!r}: {suggest(_usual_name(written) or written, _NAMES)}"
            for written in unknown[:_MOST_HINTS]
        )
        raise table.error(
            header, "\n".join([*hints, "To have a column ignored, begin its header with `notes`."])
        )
    columns: dict[int, _Column] = {}
    for index, column in enumerate(map(_column, header.cells)):
        if column is None:
            continue
        if column.name != "notes" and column.name in (c.name for c in columns.values()):
            raise table.error(header, f"there are two columns for {column.name!r}")
        columns[index] = column
    return columns


def _check_points(table: Sheet, header: Row, columns: dict[int, _Column]) -> None:
    """Refuse `1.500` in a table that seems to have decimal commas, where it would mean 1500."""
    numbers = [
        (row, found[0])
        for row in table.rows
        for index, column in columns.items()
        if row.line > header.line and not row.comment and column.name in _KINDS
        if (found := _MARKED_NUMBER.match(row.cell(index)))
    ]
    doubtful = [(row, number) for row, number in numbers if _THOUSANDS.fullmatch(number)]
    marks = {c for _, number in numbers if not _THOUSANDS.fullmatch(number) for c in number}
    if doubtful and ("," in marks or (table.delimiter == ";" and "." not in marks)):
        row, number = doubtful[0]
        raise table.error(
            row,
            f"the point in {number!r} may mark thousands or decimals; "
            "leave it out, or write every decimal mark alike",
        )


def _values(table: Sheet, row: Row, columns: dict[int, _Column]) -> dict[str, Any]:
    values = {}
    for index, cell in enumerate(row.cells):
        if not cell:
            continue
        if index not in columns:
            raise table.error(
                row,
                f"{cell!r} is in column {index + 1}, which has no header; "
                "put quotes around a cell that holds the delimiter, such as a decimal comma",
            )
        try:
            values[columns[index].name] = _value(cell, columns[index])
        except ValueError as error:
            raise table.error(row, f"{columns[index].name}: {error}") from error
    return values


def _value(cell: str, column: _Column) -> Any:
    """A cell as YAML would have it: a quantity with its unit, a band as a pair."""
    if column.name == "band":
        band = _BAND.fullmatch(cell)
        if band is None:
            raise ValueError(f"{cell!r} is not a band; write it like 3.7-4.8 um")
        unit = band[4] or column.unit
        return [f"{band[1]} {band[2] or unit}", f"{band[3]} {unit}"]
    if column.name in ("exclude_rows", "exclude_columns"):
        return re.split(r"[\s,;]+", cell.strip("[] "))
    if column.unit and is_number(cell):
        cell = f"{cell} {column.unit}"
    if column.name == "emissivity":
        return PERCENT.parse(cell) / 100 if cell.endswith("%") else cell.replace(",", ".")
    return cell


def _meaning(name: str, value: Any) -> Any:
    """Equal for two ways to write one value, such as 97 % and 0.97, or 23 C and 23.0 °C."""
    with suppress(ValueError):
        if name == "emissivity":
            return round(float(value), 9)
        if name == "ambient":
            return round(TEMPERATURE.parse(value), 9)
        if name == "band":
            return [round(WAVELENGTH.parse(end), 9) for end in value]
    return value


def _share(document: Document, table: Sheet, row: Row, name: str, value: Any) -> None:
    where = _SHARED[name]
    section = document.data.setdefault(where[0], {}) if len(where) > 1 else document.data
    line = document.lines.setdefault(where, row.line)
    if _meaning(name, section.setdefault(name, value)) != _meaning(name, value):
        raise table.error(
            row,
            f"{name} is {value!r} here but {section[name]!r} on line {line}; it holds for the "
            "whole manifest, so write it once, or the same in every row",
        )

"""Frames as text: a table of numbers, or one value to a line."""

import math
import re
from bisect import bisect
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

from instruments.quantities import DURATION
from procedures.arrays import Floats
from procedures.errors import InputError
from station.frames.indexes import is_list_of_pixels, numbering_edge
from station.frames.memory_words import read_words
from station.frames.raw import RawLayout
from station.frames.stack import Stack, describe_shape
from station.text.numerals import is_number
from station.text.sheet import Row, Sheet, read_sheet

MAX_BYTES = 32 << 20

_STATED_SIZE = re.compile(
    r"^(?:image ?width[= ]+(?P<columns>\d+)|image ?height[= ]+(?P<rows>\d+)"
    r"|format (?P<across>\d+) (?P<down>\d+))$",
    re.IGNORECASE | re.MULTILINE,
)
_STATED_TIME = re.compile(r"^(?:integration|exposure) ?time[ :=]+(.+)", re.I | re.MULTILINE)


def open_delimited(path: Path, layout: RawLayout | None) -> Stack:
    """The file is parsed again when it is read, to save memory."""
    table = read_sheet(path, MAX_BYTES)
    frames, titles, doubt = _frames(table, layout)
    count, rows, columns = frames.shape
    warning = None
    if layout and (layout.height, layout.width) != (rows, columns):
        warning = f"is a table of {describe_shape((rows, columns))}, so `raw` does not apply to it"
    elif doubt and not layout:
        warning = doubt
    elif _may_end_within_a_number(table, frames):
        warning = "its last number is shorter than those before it, so it may have been cut short"
    time_s = None
    if stated := _STATED_TIME.search(titles):
        with suppress(ValueError):
            time_s = DURATION.parse(stated[1]) or None
    return Stack(
        count,
        (rows, columns),
        np.dtype(np.float64),
        single=count == 1,
        read=lambda: iter([_frames(read_sheet(path, MAX_BYTES), layout)[0]]),
        integration_time_s=time_s,
        warning=warning,
    )


def _frames(table: Sheet, layout: RawLayout | None) -> tuple[Floats, str, str | None]:
    """The frames, the titles above them, and any doubt of whether an edge was lost."""
    if (words := read_words(table, layout)) is not None:
        return _cut_into_frames(table, words, layout), "", None
    above, rows = _split_titles(table)
    values = table.numbers(rows)
    _refuse_split_numbers(table, rows, values)
    titles = "\n".join(" ".join(row.cells) for row in above)
    if min(values.shape) < 2:
        return _cut_into_frames(table, values, layout), titles, None
    _refuse_numbering(table, rows[0], values)
    stated = layout and (layout.height, layout.width)
    if stated and values.shape != stated and values.size % math.prod(stated) == 0:
        return _cut_into_frames(table, values, layout), titles, None
    _check_stated_size(titles, values)
    sizes = list(_STATED_SIZE.finditer(titles))
    doubts = []
    if not any(size["columns"] or size["across"] for size in sizes):
        doubts.append(_empty_last_column(table, rows))
    if values.shape != stated and not any(size["rows"] or size["down"] for size in sizes):
        _refuse_lost_rows(table, rows)
        doubts.append(_empty_outer_row(table, rows))
    return values[np.newaxis], titles, "; ".join(filter(None, doubts)) or None


def _may_end_within_a_number(table: Sheet, frames: Floats) -> bool:
    """Whether no line break follows the last value, and it seems to have lost whole digits."""
    *before, last = np.abs(frames.ravel()[-16:])
    return table.text[-1:].isalnum() and bool(before) and bool(5 * last < np.median(before))


def _split_titles(table: Sheet) -> tuple[list[Row], list[Row]]:
    """Titles may hold numbers. A damaged row of pixels must not pass for one."""
    heading, rows = table.split_heading()
    widths: Counter[int] = Counter()
    for row in rows:
        if is_number(row.cells[0]):
            widths[len(row.cells)] += len(row.cells)
    width = max(widths, key=widths.__getitem__, default=0)
    first = next((i for i, row in enumerate(rows) if _could_be_pixels(row, width)), 0)
    if first:
        # Bare numbers just above the pixels could be a row that lost its end.
        last, size = rows[first - 1], {str(width), str(len(rows) - first)}
        if all(map(is_number, filter(None, last.cells))) and not size <= set(last.cells):
            first -= 1
    return [*heading, *rows[:first]], rows[first:]


def _could_be_pixels(row: Row, width: int) -> bool:
    numbers = sum(map(is_number, row.cells))
    if width == 1:
        return len(row.cells) == 1 and any(map(str.isdigit, row.cells[0][:2]))
    return (
        len(row.cells) >= width
        and 2 * numbers >= len(row.cells)
        and (len(row.cells) <= width + 1 or is_number(row.cells[0]))
    )


def _cut_into_frames(table: Sheet, values: Floats, layout: RawLayout | None) -> Floats:
    """For a list of values, frames one below another, or a frame to each line."""
    if layout is None:
        raise InputError(
            "a frame needs several rows and columns, a row to a line; for a plain list of values, "
            "give the `raw` layout's width and height"
        )
    shape = (layout.height, layout.width)
    in_order = min(values.shape) == 1 or values.shape[1] in (layout.width, math.prod(shape))
    if values.size % math.prod(shape) or not in_order:
        raise InputError(
            f"its {len(values)} lines of {values.shape[1]} make no whole frames of "
            f"{describe_shape(shape)}; check the `raw` layout, and whether the file was cut short"
        )
    return values.reshape(-1, *shape)


def _refuse_split_numbers(table: Sheet, rows: list[Row], values: Floats) -> None:
    """In `70,25,70,31`, every other comma may lie inside a number."""
    if table.delimiter != "," or table.declared or values.shape[1] % 2:
        return
    line = table.text.split("\n", rows[0].line)[rows[0].line - 1]
    before, after = values[:, ::2], values[:, 1::2]
    if '"' in line or ", " in line or "." in "".join(rows[0].cells[::2]) or after.min() < 0:
        return
    padded = [any(re.match(r"0\d", c) for r in rows for c in r.cells[side::2]) for side in (0, 1)]
    usual_before, usual_after = (np.percentile(part, (10, 90)) for part in (before, after))
    lower, higher = sorted((np.abs(usual_before), np.abs(usual_after)), key=max)
    # Odd and even columns of a detector differ too, but by far less than this.
    unlike = (
        min(higher) > 1.5 * max(lower) + 2 or np.ptp(usual_after) > 4 * np.ptp(usual_before) + 2
    )
    if padded == [False, True] or (unlike and values.size >= 16):
        raise table.error(
            rows[0],
            f"in {','.join(rows[0].cells[:4])!r}, every other comma may mark decimals or "
            "thousands; save it with semicolons or tabs between cells, or if every comma does "
            "divide two cells, add the first line `sep=,`",
        )


def _refuse_numbering(table: Sheet, first: Row, frame: Floats) -> None:
    if is_list_of_pixels(frame):
        raise table.error(
            first,
            "each line looks like a pixel's coordinates and its value; keep only the values, "
            "sorted row by row, and give the `raw` layout's width and height",
        )
    if edge := numbering_edge(frame):
        raise table.error(first, f"the {edge} looks like numbering, not pixels; leave it out")


def _empty_last_column(table: Sheet, rows: list[Row]) -> str | None:
    lines = table.text.split("\n")
    if not all(lines[row.line - 1].rstrip(' \r"').endswith(table.delimiter) for row in rows):
        return None
    return (
        "every line ends in an empty cell, which is left out; check that the frames have "
        f"{len(rows[0].cells)} columns"
    )


def _empty_outer_row(table: Sheet, rows: list[Row]) -> str | None:
    """A spreadsheet saves a margin just as it does a row that has lost its values."""
    lines = ["", *table.text.split("\n"), ""]
    for number in (rows[0].line - 1, rows[-1].line + 1):
        if set(lines[number]) - {" ", '"'} == {table.delimiter}:
            return (
                f"line {number} has only empty cells, and is left out; check that the frames "
                f"have {len(rows)} rows"
            )
    return None


def _refuse_lost_rows(table: Sheet, rows: list[Row]) -> None:
    """A row of pixels that has no numbers would pass for a title, a comment or a gap."""
    way_on = "or give the `raw` layout's width and height"
    width, pixels = len(rows[0].cells), {row.line for row in rows}
    others = [row for row in table.rows if row.line not in pixels]
    for row in others:
        words = [cell for cell in row.cells if cell and not is_number(cell)]
        # Headings differ from column to column, and marks for a missing value do not.
        if len(row.cells) >= width and len(words) >= max(width / 2, 2 * len(set(words))):
            raise table.error(
                row,
                f"holds {words[-1][:40]!r} in place of a row of numbers; if it is no row of "
                f"pixels, remove it {way_on}",
            )
    remarks = sorted(row.line for row in others if len(row.cells) < width)
    steps = np.diff([row.line - bisect(remarks, row.line) for row in rows])
    # Some programs leave an empty line after every row.
    if len(gaps := np.flatnonzero(steps > steps.min())):
        raise table.error(
            rows[gaps[0] + 1],
            f"gaps divide the table into {len(gaps) + 1} blocks. A gap may be a row that has lost "
            f"its values, or may lie between frames; close the gaps, {way_on}",
        )


def _check_stated_size(titles: str, frame: Floats) -> None:
    rows, columns = frame.shape
    for stated in _STATED_SIZE.finditer(titles):
        found = {"columns": columns, "across": columns, "rows": rows, "down": rows}
        if any(size and int(size) != found[key] for key, size in stated.groupdict().items()):
            raise InputError(
                f"has {describe_shape(frame.shape)}, but a title says {stated[0]!r}; "
                "it was cut short, or that title should be removed"
            )

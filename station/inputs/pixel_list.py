"""A list of pixels, such as the known bad ones."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from station.text.numerals import is_number
from station.text.sheet import Row, Sheet, read_sheet

_ROW_NAMES = {"row", "rows", "y", "line"}
_COLUMN_NAMES = {"column", "columns", "col", "cols", "x"}
_HIGHEST = 1 << 25
MAX_BYTES = 16 << 20


def read_pixel_list(path: Path) -> NDArray[np.int64]:
    """Read (row, column) pairs, counted from 0. Without a header, the row comes first."""
    table = read_sheet(path, MAX_BYTES)
    columns, rows = _find_columns(table)
    if not rows:
        return np.empty((0, 2), np.int64)
    values = table.numbers(rows, columns)
    good = ((values >= 0) & (values < _HIGHEST) & (values == values.round())).all(axis=1)
    if not good.all():
        row = rows[int(good.argmin())]
        written = ", ".join(row.cell(column)[:20] for column in columns)
        raise table.error(
            row, f"{written} is not a pixel: rows and columns are whole numbers from 0"
        )
    return values.astype(np.int64)


def _find_columns(table: Sheet) -> tuple[tuple[int, int], list[Row]]:
    heading, rows = table.split_heading()
    for header in sorted(heading, key=lambda row: (row.comment, -row.line)):
        # A comment need not use the table's delimiter.
        cells = header.cells if len(header.cells) > 1 else re.split(r"[\s,;]+", header.cells[0])
        words = [set(re.findall(r"[a-z]+", cell.lower())) for cell in cells]
        down = [i for i, names in enumerate(words) if names & _ROW_NAMES]
        across = [i for i, names in enumerate(words) if names & _COLUMN_NAMES]
        if len(down) == len(across) == 1 and down != across:
            columns = (down[0], across[0])
            if not header.comment:
                rows = [r for r in table.rows if r.line > header.line and not r.comment]
                return columns, _without_unnamed_numbers(table, rows, len(cells))
            if rows and len(cells) != len(rows[0].cells):
                # A remark that names the two axes gives their order, but not their place.
                return ((0, 1) if down < across else (1, 0)), _without_unnamed_numbers(
                    table, rows, 2
                )
            return columns, rows
    written = [row for row in heading if not row.comment]
    if written and (not rows or len(written[-1].cells) > 1):
        raise table.error(
            written[-1],
            f"{', '.join(written[-1].cells)[:60]!r} does not say which column is which; "
            "head them `row` and `column`, or `x` and `y`",
        )
    return (0, 1), _without_unnamed_numbers(table, rows, 2)


def _without_unnamed_numbers(table: Sheet, rows: list[Row], named: int) -> list[Row]:
    """A further number with no header may be an index, which would shift the others."""
    for row in rows:
        if any(map(is_number, row.cells[named:])):
            raise table.error(
                row,
                f"{', '.join(row.cells)[:60]!r} is ambiguous, since any two of its numbers could "
                "be the pixel; give every column a header, with `row` and `column` among them",
            )
    return rows

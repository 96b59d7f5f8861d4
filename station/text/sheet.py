"""The one reader of delimited text, as spreadsheets and instruments save it."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from procedures.arrays import Floats
from procedures.errors import InputError
from station.text.decoding import MAX_TEXT_BYTES, as_stored, read_text
from station.text.numerals import is_number, ungrouping
from station.text.workbook import WORKBOOK_SUFFIXES, read_workbook

_BLANKS = " "
_DELIMITERS = ("\t", ";", ",", "|", _BLANKS)
"""They are in order of preference. A blank stands for any run of spaces and tabs."""
_SAMPLE_LINES = 2000
_SAMPLE_CHARACTERS = 120

_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
# A row that begins with a spreadsheet's #N/A or #DIV/0!, or a name such as #1, is no comment.
_COMMENT = re.compile(r"\s*(?:#(?![0-9]|N/?[ABDV]\b|[^\sa-z#]+[!?]|#+(?:[,;\t]| ##))|%|//)[#%/]*")
_PLAIN = re.compile(r"[-+.,0-9eE]*")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_WORD = re.compile(r"[^\W\d_]{2}|[^\x00-\x7f]")


@dataclass(frozen=True)
class Row:
    """The trimmed cells of a line, without the empty ones at its end."""

    line: int
    cells: list[str]
    comment: bool = False

    def cell(self, column: int) -> str:
        """Return a cell, or an empty string if the row ends before it."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """A file's rows, comments included, without the empty ones."""

    path: Path
    text: str
    delimiter: str
    declared: bool
    """Whether the file itself says where its cells are divided."""
    rows: list[Row]

    def error(self, row: Row, message: str) -> InputError:
        """An error that begins with the file and the line."""
        return InputError(f"{self.path}:{row.line}: {message}")

    def split_heading(self) -> tuple[list[Row], list[Row]]:
        """Split the rows into the heading above the numbers, and the data without its comments."""
        first = next((i for i, row in enumerate(self.rows) if _holds_data(row)), len(self.rows))
        return self.rows[:first], [row for row in self.rows[first:] if not row.comment]

    def numbers(self, rows: Sequence[Row], columns: Sequence[int] | None = None) -> Floats:
        """Read the given columns as numbers. Without `columns`, all rows must be equally long."""
        if not rows:
            raise InputError(f"{self.path}: holds no rows of numbers")
        if columns is not None:
            rows = [Row(row.line, [row.cell(column) for column in columns]) for row in rows]
        if ungroup := ungrouping("\t".join(cell for row in rows for cell in row.cells)):
            rows = [Row(row.line, list(map(ungroup, row.cells))) for row in rows]
        values = []
        for row in rows:
            values.append(self._row_of_numbers(row, columns or range(len(row.cells))))
            if len(row.cells) != len(rows[0].cells):
                raise self.error(
                    row,
                    f"has {len(row.cells)} values, but line {rows[0].line} has "
                    f"{len(rows[0].cells)}",
                )
        self._check_decimal_marks(rows)
        return np.array(values)

    def _row_of_numbers(self, row: Row, columns: Sequence[int]) -> Floats:
        # One match for the whole row is several times quicker, which a large frame needs.
        if _PLAIN.fullmatch("".join(row.cells)):
            with suppress(ValueError):
                return np.array([float(cell.replace(",", ".")) for cell in row.cells])
        for column, cell in zip(columns, row.cells, strict=True):
            if not is_number(cell) or ungrouping(cell):
                found = f"holds {cell[:40]!r}, which is not a number" if cell else "is empty"
                raise self.error(row, f"column {column + 1} {found}")
        return np.array([float(cell.replace(",", ".")) for cell in row.cells])

    def _check_decimal_marks(self, rows: Sequence[Row]) -> None:
        """Refuse a mark that may separate thousands: a comma, or a point between semicolons."""
        commas, points = ([row for row in rows if mark in "".join(row.cells)] for mark in ",.")
        marked, mark = (commas, ",") if commas or self.delimiter != ";" else (points, ".")
        if not marked:
            return
        example = next(cell for cell in marked[0].cells if mark in cell)
        if commas and points:
            cause = f"{example!r} has a comma where other numbers have a point"
        elif all(_THOUSANDS.fullmatch(c) for row in marked for c in row.cells if mark in c):
            cause = f"the {mark!r} in {example!r} may mark thousands or decimals"
        else:
            return
        raise self.error(
            marked[0], f"{cause}; save it with commas between cells, and points for decimals only"
        )


def read_sheet(
    path: Path, max_bytes: int = MAX_TEXT_BYTES, marks_it: Callable[[Row], bool] = bool
) -> Sheet:
    """Rows of cells, split at the delimiter that a `sep=` line names or that fits best.

    Of a workbook's sheets, the one is read that has a row for which `marks_it` is true.
    """
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        return _from_workbook(path, marks_it)
    text = read_text(path, max_bytes)
    lines = text.replace("\N{MINUS SIGN}", "-").split("\n")
    if declared := _DECLARATION.fullmatch(lines[0]):
        delimiter, lines[0] = declared[1], ""
    else:
        delimiter = _best_delimiter(lines)
    rows = _without_margin(_rows(path, lines, delimiter))
    return Sheet(path, text, delimiter, declared is not None, rows)


def _from_workbook(path: Path, marks_it: Callable[[Row], bool]) -> Sheet:
    sheets = {}
    for name, lines in read_workbook(as_stored(path)).items():
        rows = []
        for number, cells in enumerate(lines, start=1):
            comment = _COMMENT.match(cells[0])
            own = [cells[0][comment.end() :], *cells[1:]] if comment else cells
            rows.append(Row(number, _trimmed(own), comment is not None))
        text = "".join("\t".join(cells).rstrip() + "\n" for cells in lines)
        sheets[name] = Sheet(path, text, "\t", True, _without_margin(rows))
    marked = [name for name, sheet in sheets.items() if any(map(marks_it, sheet.rows))]
    if len(marked) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(map(repr, marked))} could each be meant; "
            "hide or remove all but one"
        )
    return next((sheets[name] for name in (*marked, *sheets)), Sheet(path, "", "\t", True, []))


def _without_margin(lines: Iterable[Row]) -> list[Row]:
    """A table need not begin in a sheet's first column, though its title may."""
    rows = [row for row in lines if row.cells]
    wide = [row for row in rows if not row.comment and sum(map(bool, row.cells)) > 1]
    if margin := min((next(i for i, c in enumerate(row.cells) if c) for row in wide), default=0):
        return [r if any(r.cells[:margin]) else Row(r.line, r.cells[margin:]) for r in rows]
    return rows


def _holds_data(row: Row) -> bool:
    """Whether a row is data. One with a mistyped number counts, so it cannot pass for a title."""
    if row.comment:
        return False
    first, numbers = row.cells[0], sum(map(is_number, row.cells))
    if is_number(first) or 2 * numbers > len(row.cells):
        return True
    if 0 < numbers == len(row.cells) - 1 and re.search(r"[#\d]", first):
        return True
    return numbers > 0 and not _WORD.search(first)


def _best_delimiter(lines: list[str]) -> str:
    """Libraries' guesses lose ordinary files.

    csv.Sniffer fails on titles above a table, and CleverCSV splits `70,25 70,31` at its commas.
    """
    filled = [line for line in lines if line.strip() and not _COMMENT.match(line)]
    sample = [line[:_SAMPLE_CHARACTERS].replace('"', "") for line in filled[-_SAMPLE_LINES:]]

    def fit(delimiter: str) -> tuple[int, bool]:
        """How many lines have two numbers side by side, and whether most are divided at all."""
        if delimiter == _BLANKS:
            rows = [line.split()[:2] for line in sample]
        else:
            rows = [[cell.strip() for cell in line.split(delimiter)[:8]] for line in sample]
        paired = sum(any(map(all, pairwise(map(is_number, cells)))) for cells in rows)
        return paired, 2 * sum(len(cells) > 1 for cells in rows) >= len(rows)

    best = max(_DELIMITERS, key=fit)
    tabs = {line.count("\t") for line in sample if all(map(is_number, line.split()[:2]))}
    # Splitting at blanks would lose empty cells, so prefer tabs if every row has as many.
    return "\t" if best == _BLANKS and len(tabs) == 1 and fit("\t")[0] else best


def _rows(path: Path, lines: list[str], delimiter: str) -> Iterator[Row]:
    numbered = enumerate(lines, start=1)
    for number, line in numbered:
        if comment := _COMMENT.match(line):
            words = line[comment.end() :].strip()
            cells = _words(words) if delimiter == _BLANKS else words.split(delimiter)
            yield Row(number, _trimmed(cells), comment=True)
        elif delimiter == _BLANKS:
            yield Row(number, _trimmed(_words(line.strip())))
        elif '"' not in line:
            yield Row(number, _trimmed(line.split(delimiter)))
        else:
            try:
                yield Row(number, _trimmed(_quoted(line, numbered, delimiter)))
            except csv.Error as error:
                raise InputError(f"{path}:{number}: its quotes do not pair up: {error}") from error


def _quoted(line: str, numbered: Iterator[tuple[int, str]], delimiter: str) -> list[str]:
    """The cells of a row with quotes, which takes further lines if a cell has a line break."""

    def pieces() -> Iterator[str]:
        yield line + "\n"
        for _, following in numbered:
            yield following + "\n"
        raise csv.Error("the file ends inside them")

    return next(csv.reader(pieces(), delimiter=delimiter, skipinitialspace=True))


def _words(line: str) -> list[str]:
    """Split at blanks, keeping a header such as `Wavelength (nm)` together."""
    cells = line.split()
    if not cells or is_number(cells[0]) or is_number(cells[-1]):
        return cells
    gap = r"\s{2,}|\t" if "\t" in line or "  " in line else r" (?![(\[])"
    return [cell.strip('"') for cell in re.split(gap, line)]


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells

"""Numbers as spreadsheets write them: with a decimal point or comma, and marks for thousands."""

import re
from collections.abc import Callable

_DIGITS = r"[+-]?(?:(?:[0-9]+(?:[.,][0-9]+|\.)?|[.,][0-9]+)(?:e[+-]?[0-9]+)?|nan|inf(?:inity)?)"
_LEAD = r"[+-]?[1-9][0-9]{0,2}"
_GROUPED = {
    ",": re.compile(rf"{_LEAD}(?:,[0-9]{{3}})+\.[0-9]+"),
    ".": re.compile(rf"{_LEAD}(?:\.[0-9]{{3}})+,[0-9]+"),
    **{mark: re.compile(rf"{_LEAD}(?:{mark}[0-9]{{3}})+(?:[.,][0-9]+)?") for mark in " '’"},
}
"""By the mark between thousands, the numbers in which it can mean nothing else."""
_NUMBER = re.compile(
    "|".join([_DIGITS, *(form.pattern for form in _GROUPED.values())]), re.IGNORECASE | re.ASCII
)


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with a decimal point or comma."""
    return _NUMBER.fullmatch(cell) is not None


def ungrouping(cells: str) -> Callable[[str], str] | None:
    """Given cells joined by tabs, a function that takes out their marks for thousands, if any."""
    for mark, form in _GROUPED.items():
        if mark in cells and re.search(rf"(?<![^\t]){form.pattern}(?![^\t])", cells):
            grouped = re.compile(rf"{_LEAD}(?:{re.escape(mark)}[0-9]{{3}})+(?:[.,][0-9]+)?")
            return lambda cell: cell.replace(mark, "") if grouped.fullmatch(cell) else cell
    return None

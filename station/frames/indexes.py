"""Rows and columns of a table that number the pixels, and would be taken for pixels themselves."""

import numpy as np

from procedures.arrays import Floats

_FEWEST_TO_JUDGE = 4
_TOO_MANY_FOR_CHANCE = 8
_MOST_COLUMNS_OF_A_LIST = 6
_FEWEST_LINES_OF_A_LIST = 12
_ROUNDING = 0.05
"""How much the steps of an index may differ, as a share of the usual one."""


def numbering_edge(frame: Floats) -> str | None:
    """The edge that numbers the rows or the columns, such as "first column"."""
    edges = {
        "first row": frame,
        "first column": frame.T,
        "last row": frame[::-1],
        "last column": frame.T[::-1],
    }
    with np.errstate(invalid="ignore", over="ignore"):
        return next((name for name, lines in edges.items() if _begins_with_index(lines)), None)


def is_list_of_pixels(table: Floats) -> bool:
    """Whether two columns side by side name each point of a grid once, as in x, y and value."""
    lines, columns = table.shape
    if lines < _FEWEST_LINES_OF_A_LIST or not 3 <= columns <= _MOST_COLUMNS_OF_A_LIST:
        return False
    for first in range(columns - 1):
        pair = table[:, first : first + 2]
        sizes = [len(np.unique(column)) for column in pair.T]
        # The last row of the grid may have been cut short.
        is_full = min(sizes) > 1 and sizes[0] * sizes[1] < lines + max(sizes) < 2 * lines
        if is_full and len(np.unique(pair, axis=0)) == lines:
            return True
    return False


def _begins_with_index(lines: Floats) -> bool:
    """An index rises or falls throughout, and is unlike the pixels. A planar frame has none."""
    if lines.shape[1] < _FEWEST_TO_JUDGE:
        return False
    counts_up = lines[0, 0] in (0, 1) and (np.diff(lines[0]) == 1).all()
    if counts_up and not (np.diff(lines[1]) == 1).all():
        return True
    # The corner may belong to the index of the other axis.
    lines = lines[:, 1:] if lines.shape[1] > _FEWEST_TO_JUDGE else lines
    # There may be two, such as a number and a position.
    for index, pixels in ((lines[n], lines[n + 1 :]) for n in range(min(2, len(lines) - 1))):
        steps = np.diff(index)
        if not ((steps > 0).all() or (steps < 0).all()):
            return False
        slack = _ROUNDING * abs(np.median(steps))
        is_even, is_long = np.ptp(steps) <= slack, len(index) >= _TOO_MANY_FOR_CHANCE
        if is_even and is_long and _usual(np.diff(pixels, 2)) > 2 * slack:
            return True
        if (is_even or is_long) and _stands_apart(index, pixels):
            return True
    return False


def _stands_apart(line: Floats, pixels: Floats) -> bool:
    """Whether it is much further from the first line of pixels than they are from each other."""
    if len(pixels) < 2:
        return False
    among = max(_usual(np.diff(pixels[:4], axis=0)), _usual(np.diff(pixels, axis=0)))
    return _usual(line - pixels[0]) > 10 * among


def _usual(differences: Floats) -> float:
    finite = differences[np.isfinite(differences)]
    return float(np.median(np.abs(finite))) if finite.size else 0.0

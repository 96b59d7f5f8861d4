"""A folder of plain numeric matrices, with the bad pixels as a list."""

from collections.abc import Iterator

import numpy as np

from procedures.arrays import Array
from procedures.reasons import Reason
from station.export.contents import Contents, Files
from station.text.spreadsheet import csv_text

_COLUMNS = ("row", "column", "reasons")


def render(contents: Contents) -> Files:
    """Each number has the digits that it needs to read back exactly. Stacked images follow on."""
    listed = {"columns": _COLUMNS, "meaning": "a line for each bad pixel, counted from 0"}
    return contents.noting(bad_pixels=listed).as_folder(".csv", _encode)


def _encode(name: str, array: Array) -> bytes:
    if name == "bad_pixels":
        return csv_text(_COLUMNS, _bad_pixels(array)).encode("ascii")
    rows = array.reshape(-1, array.shape[-1] if array.ndim > 1 else 1).tolist()
    return "".join(",".join(map(repr, row)) + "\r\n" for row in rows).encode("ascii")


def _bad_pixels(flags: Array) -> Iterator[tuple[int, int, str]]:
    for row, column in np.argwhere(flags).tolist():
        yield row, column, " ".join(reason.key for reason in Reason(int(flags[row, column])))

"""Telops HCC: each frame has a header as long as two of its rows."""

import math
import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from procedures.arrays import Array
from procedures.errors import InputError
from station.frames.raw import read_packed
from station.frames.stack import Stack, one_time, stated_time

_FIELDS = struct.Struct("<2sxB8xfb7xIB3x2H")
_COUNTS = np.dtype("<u2")
_EXPOSURE_UNIT_S = 1e-8
_FIRST_SCALED_VERSION = 10
_UNCALIBRATED_MODES = (0, 255)


class _Header(NamedTuple):
    signature: bytes
    version: int
    offset: float
    exponent: int
    exposure: int
    mode: int
    columns: int
    rows: int

    @property
    def scaling(self) -> tuple[float, float]:
        """The factor and the offset that turn a stored number into its value."""
        scaled = self.mode and self.version >= _FIRST_SCALED_VERSION
        return (2.0**self.exponent, self.offset) if scaled else (1.0, 0.0)


def open_hcc(path: Path) -> Stack:
    """The frames and their integration time. Calibrated frames are scaled as their headers say."""
    headers = _headers(path)
    first, count = headers[0], len(headers)
    shape = (first.rows, first.columns)
    stored = Stack(
        count,
        shape,
        _COUNTS,
        single=False,
        read=lambda: read_packed(path, 0, count, shape, _COUNTS, 4 * first.columns),
        integration_time_s=one_time(stated_time(h.exposure * _EXPOSURE_UNIT_S) for h in headers),
        warning=None
        if first.mode in _UNCALIBRATED_MODES
        else f"holds values that the camera has calibrated (mode {first.mode}), not raw counts",
    )
    if all(header.scaling == (1, 0) for header in headers):
        return stored

    def read() -> Iterator[Array]:
        frames = (frame for batch in stored.read() for frame in batch)
        for frame, header in zip(frames, headers, strict=True):
            factor, offset = header.scaling
            yield frame[np.newaxis] * factor + offset

    return replace(stored, dtype=np.dtype(np.float64), read=read)


def _headers(path: Path) -> list[_Header]:
    headers: list[_Header] = []
    start, size = 0, path.stat().st_size
    with path.open("rb", buffering=0) as file:
        while start + _FIELDS.size <= size:
            file.seek(start)
            header = _Header(*_FIELDS.unpack(file.read(_FIELDS.size)))
            headers.append(header)
            alike = (header.mode, header.columns, header.rows) == headers[0][-3:]
            sound = 4 * header.columns >= _FIELDS.size and math.isfinite(header.offset)
            if not (header.signature == b"TC" and alike and sound):
                raise InputError(
                    f"the HCC header of frame {len(headers)} is damaged, or gives another size "
                    "or calibration mode than the first"
                )
            start += (header.rows + 2) * header.columns * _COUNTS.itemsize
    if start != size:
        raise InputError("ends inside an HCC frame: it was cut short")
    return headers

"""PTW, from Cedip and FLIR cooled cameras: a file header, then a header before each frame."""

import struct
from pathlib import Path

import numpy as np

from instruments.quantities import ABSOLUTE_ZERO_C
from procedures.errors import InputError
from station.frames.raw import check_size, read_packed
from station.frames.stack import Stack, header_text, stated_time

_FIELDS_END = 411
_COUNTS = np.dtype("<u2")


def open_ptw(path: Path) -> Stack:
    """The frames, with the integration time, bit depth and camera that the header states."""
    with path.open("rb") as file:
        header = file.read(_FIELDS_END)
    if len(header) < _FIELDS_END:
        raise InputError("ends inside its PTW header: it was cut short")
    start, frame_header = struct.unpack_from("<2I", header, 11)
    (count,) = struct.unpack_from("<I", header, 27)
    (housing_k,) = struct.unpack_from("<f", header, 212)
    columns, rows, bits = struct.unpack_from("<3H", header, 377)
    (integration_time_s,) = struct.unpack_from("<f", header, 407)
    if start < _FIELDS_END:
        raise InputError(f"gives its PTW header {start} bytes, which is too few: it is damaged")
    housing_c = round(housing_k + ABSOLUTE_ZERO_C, 3) if 0 < housing_k < 500 else None
    stack = Stack(
        count,
        (rows, columns),
        _COUNTS,
        single=False,
        read=lambda: read_packed(path, start, count, (rows, columns), _COUNTS, frame_header),
        integration_time_s=stated_time(integration_time_s),
        bits=bits if 8 <= bits <= 16 else None,
        # It is the camera's only thermometer, so it also stands for the sensor's.
        camera_c=housing_c,
        housing_c=housing_c,
        camera=header_text(header[44:64]),
    )
    check_size(path, start + count * (frame_header + rows * columns * _COUNTS.itemsize))
    return stack

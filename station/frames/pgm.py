"""Netpbm's PGM, binary or plain. Pillow is not used, since it rescales the counts."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from procedures.arrays import Array
from procedures.errors import InputError
from station.frames.raw import read_stream
from station.frames.stack import Stack, check_frame_size

_FIELD = rb"(?:\s|#[^\r\n]*+)++([0-9]{1,9})"
_HEADER = re.compile(rb"P([25])" + 3 * _FIELD + rb"(?:#[^\r\n]*+)?\s")
_LONGEST_HEADER = 1 << 13


def open_pgm(path: Path) -> Stack:
    """A binary file may hold several images, one after another."""
    size = path.stat().st_size
    with path.open("rb") as file:
        header = _header(file.read(_LONGEST_HEADER))
        kind, columns, rows, highest = map(int, header.groups())
        shape, dtype = (rows, columns), np.dtype("u1" if highest < 256 else ">u2")
        check_frame_size(shape)
        starts, frame_bytes = [header.end()], rows * columns * dtype.itemsize
        # On Windows, a header is sometimes written with both CR and LF at its end.
        if header.string.startswith(b"\r\n", starts[0] - 1) and size == starts[0] + 1 + frame_bytes:
            starts[0] += 1
        while kind == 5 and (end := starts[-1] + frame_bytes) < size:
            file.seek(end)
            following = _header(file.read(_LONGEST_HEADER))
            if following.groups() != header.groups():
                raise InputError("its images differ in size or depth; save each by itself")
            starts.append(end + following.end())
    if kind == 5 and starts[-1] + frame_bytes > size:
        raise InputError("ends before its last frame: it was cut short")

    def read() -> Iterator[Array]:
        with path.open("rb") as file:
            for start in starts:
                file.seek(start)
                if kind == 5:
                    yield from read_stream(file, 1, shape, dtype)
                else:
                    yield _plain_frame(file.read(), shape, highest)

    # 255 and 65,535 are what most programs write, whatever the camera's depth.
    depth = highest.bit_length()
    bits = depth if highest == 2**depth - 1 and 8 < depth < 16 else None
    return Stack(len(starts), shape, dtype, len(starts) == 1, read, bits=bits)


def _header(start: bytes) -> re.Match[bytes]:
    header = _HEADER.match(start)
    if header is None or not 0 < int(header[4]) < 1 << 16:
        raise InputError("has a damaged PGM header, or bytes after its last image")
    return header


def _plain_frame(body: bytes, shape: tuple[int, int], highest: int) -> Array:
    numbers = re.sub(rb"#[^\r\n]*", b" ", body)
    values = np.array(numbers.split(), np.int64)
    if values.size != shape[0] * shape[1]:
        raise InputError(f"has {values.size} values, where its header describes another number")
    if values.min() < 0 or values.max() > highest:
        raise InputError(f"has values outside the 0 to {highest} that its header allows")
    # Some writers leave out the last line break, so its lack alone does not show a cut.
    is_short = len(str(values[-1])) < len(str(values.max()))
    if numbers[-1:].isdigit() and is_short and 10 * values[-1] <= highest:
        raise InputError(
            f"ends in {values[-1]} with no line break, so that number may have been cut short; "
            "if it is whole, add a line break"
        )
    return values.reshape(1, *shape)

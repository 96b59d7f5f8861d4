"""MATLAB's .mat, where a stack is rows × columns × frames, stored column by column.

Versions 6 and 7 are parsed here because scipy.io.loadmat holds a whole array in memory, and can
crash the process on a damaged file. Version 7.3 is HDF5.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from procedures.arrays import Array
from procedures.errors import InputError
from station.frames.axes import choose_array
from station.frames.hdf5 import dataset_stack, is_numeric
from station.frames.raw import read_stream
from station.frames.stack import DType, Stack

_HEADER_BYTES = 128
_COMPRESSED = 15
_COMPLEX_OR_LOGICAL = 0x0A00
_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], start=6))
_STORED = dict(enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "f4"], start=1))
_STORED |= {9: "f8", 12: "i8", 13: "u8"}
_LONGEST_FIELD = 1024


@dataclass(frozen=True)
class _Variable:
    name: str
    axes: tuple[int, ...]
    dtype: DType
    stored: DType
    """MATLAB stores whole-numbered doubles in the smallest type that holds them."""
    values: io.BufferedIOBase


def open_mat(path: Path, dataset: str | None) -> Stack:
    """Open the named variable, or else the only one that could be frames."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    version_and_order = header[124:]
    if version_and_order in (b"\0\2IM", b"\2\0MI"):
        stack = _open_version_7_3(path, dataset)
    elif version_and_order in (b"\0\1IM", b"\1\0MI"):
        stack = _open_version_7(path, dataset, header)
    else:
        raise InputError("has a damaged MATLAB header")
    return replace(
        stack, shape=stack.shape[::-1], read=lambda: (b.swapaxes(1, 2) for b in stack.read())
    )


def _stored_axes(axes: Sequence[int], dtype: DType, from_python: bool) -> tuple[int, int, int]:
    """Return the numbers of frames, columns and rows. Three axes can be ambiguous; four are not."""
    match axes:
        case [rows, columns]:
            return 1, columns, rows
        case [_, _, 3] if dtype == np.uint8:
            doubt = "be a colour image"
        case [first, second, last] if from_python and 2 * first < second <= 2 * last <= 4 * second:
            doubt = "have its frames first, since Python wrote it"
        case [rows, columns, count] | [rows, columns, 1, count]:
            return count, columns, rows
        case _:
            doubt = "hold more than one stack, or colour"
    raise InputError(
        f"an array of {' × '.join(map(str, axes))} may {doubt}; "
        "save the counts as rows × columns × 1 × frames"
    )


def _open_version_7_3(path: Path, dataset: str | None) -> Stack:
    import h5py

    with h5py.File(path, "r") as file:
        # Text and logical arrays are integers too, with an attribute that says how to decode them.
        arrays = {
            name: item.shape[::-1]
            for name, item in file.items()
            if is_numeric(item) and "MATLAB_int_decode" not in item.attrs
        }
        name = choose_array(arrays, dataset)
        count, columns, rows = _stored_axes(arrays[name], file[name].dtype, from_python=False)
        return dataset_stack(path, name, file[name], count, (columns, rows))


def _open_version_7(path: Path, dataset: str | None, header: bytes) -> Stack:
    order = "<" if header.endswith(b"IM") else ">"
    found = {}
    for start in _element_starts(path, order):
        with _variable_at(path, start, order) as variable:
            if variable is not None and variable.name:
                found[variable.name] = (start, variable)
    start, chosen = found[choose_array({name: v.axes for name, (_, v) in found.items()}, dataset)]
    from_python = b"Platform: posix" in header or b"Platform: nt" in header
    count, columns, rows = _stored_axes(chosen.axes, chosen.dtype, from_python)

    def read() -> Iterator[Array]:
        with _variable_at(path, start, order) as variable:
            assert variable is not None
            yield from read_stream(variable.values, count, (columns, rows), variable.stored)
            variable.values.read(16)  # Read past the padding, so that zlib checks its checksum.

    return Stack(count, (columns, rows), chosen.dtype, len(chosen.axes) == 2, read)


def _element_starts(path: Path, order: str) -> Iterator[int]:
    start, size = _HEADER_BYTES, path.stat().st_size
    with path.open("rb") as file:
        while start < size:
            file.seek(start)
            _, length = struct.unpack(f"{order}2I", file.read(8))
            if not 0 < length <= size - start - 8:
                raise InputError("ends inside a variable: it is damaged or was cut short")
            yield start
            start += 8 + length


@contextmanager
def _variable_at(path: Path, start: int, order: str) -> Iterator[_Variable | None]:
    """Open the variable at byte `start`, ready to read its values. Gives None if not numeric."""
    with path.open("rb") as file:
        file.seek(start)
        stream: io.BufferedIOBase = file
        if _tag(stream, order)[0] == _COMPRESSED:
            stream = io.BufferedReader(_Inflated(file))
            _tag(stream, order)
        (flags,) = struct.unpack_from(f"{order}I", _field(stream, order))
        if flags & 0xFF not in _CLASSES or flags & _COMPLEX_OR_LOGICAL:
            yield None
            return
        axes = tuple(np.frombuffer(_field(stream, order), f"{order}u4").tolist())
        name = _field(stream, order).decode("latin-1")
        kind, length, _ = _tag(stream, order)
        if kind not in _STORED or length != math.prod(axes) * np.dtype(_STORED[kind]).itemsize:
            raise InputError(f"the variable {name!r} is damaged")
        dtype, stored = np.dtype(_CLASSES[flags & 0xFF]), np.dtype(order + _STORED[kind])
        yield _Variable(name, axes, dtype, stored, stream)


def _tag(stream: io.BufferedIOBase, order: str) -> tuple[int, int, int]:
    """Read an element's type, length and padding. Up to four bytes of data fit inside the tag."""
    (word,) = struct.unpack(f"{order}I", stream.read(4))
    if length := word >> 16:
        return word & 0xFFFF, length, -length % 4
    (length,) = struct.unpack(f"{order}I", stream.read(4))
    return word, length, -length % 8


def _field(stream: io.BufferedIOBase, order: str) -> bytes:
    _, length, padding = _tag(stream, order)
    if length > _LONGEST_FIELD:
        raise InputError("has a variable whose header is damaged")
    return stream.read(length + padding)[:length]


class _Inflated(io.RawIOBase):
    """The zlib stream that comes next in a file, unpacked as it is read."""

    def __init__(self, file: io.BufferedIOBase) -> None:
        self._file = file
        self._zlib = zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        unpacked = b""
        while not unpacked and not self._zlib.eof:
            packed = self._zlib.unconsumed_tail or self._file.read(1 << 16)
            unpacked = self._zlib.decompress(packed, len(buffer))
            if not (packed or unpacked or self._zlib.eof):
                raise InputError("ends inside a variable: it is damaged or was cut short")
        buffer[: len(unpacked)] = unpacked
        return len(unpacked)

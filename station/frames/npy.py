"""NumPy's .npy and .npz. Only the header is left to NumPy, so nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path
from typing import Any

import numpy as np

from procedures.arrays import Array
from procedures.errors import InputError
from station.frames.axes import check_not_a_picture, choose_array, split_axes
from station.frames.raw import check_size, fill, read_stream
from station.frames.stack import SLAB_BYTES, DType, Stack, frames_within, holds_counts


@dataclass(frozen=True)
class _Header:
    axes: tuple[int, ...]
    fortran_order: bool
    dtype: DType
    start: int

    @property
    def end(self) -> int:
        return self.start + math.prod(self.axes) * self.dtype.itemsize


def open_npy(path: Path) -> Stack:
    """Open one frame, or frames × rows × columns, in C or Fortran order."""
    with path.open("rb") as file:
        header = _header(file)
    stack = _stack(header, lambda: path.open("rb"))
    check_size(path, header.end)
    return stack


def open_npz(path: Path, dataset: str | None) -> Stack:
    """Open the named array, or else the only one that could be frames."""
    headers, sizes = {}, {}
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        if not all(member.filename.endswith(".npy") for member in members):
            raise InputError(
                "is a ZIP archive or a workbook, not NumPy's .npz; unpack it, "
                "or save each sheet as CSV"
            )
        for member in members:
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as file:
                headers[name], sizes[name] = _header(file), member.file_size
    name = choose_array({n: h.axes for n, h in headers.items() if holds_counts(h.dtype)}, dataset)
    if sizes[name] != headers[name].end:
        raise InputError(f"the array {name!r} is not of the size that its header describes")

    @contextmanager
    def opened() -> Iterator[Any]:
        with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as file:
            yield file

    return _stack(headers[name], opened)


def _header(file: Any) -> _Header:
    if np.lib.format.read_magic(file) == (1, 0):
        return _Header(*np.lib.format.read_array_header_1_0(file), file.tell())
    return _Header(*np.lib.format.read_array_header_2_0(file), file.tell())


def _stack(header: _Header, opened: Callable[[], AbstractContextManager[BufferedIOBase]]) -> Stack:
    count, shape = split_axes(header.axes)

    def read() -> Iterator[Array]:
        with opened() as file:
            # It is read rather than skipped, so that an archive's checksum is still verified.
            file.read(header.start)
            reader = _read_interleaved if header.fortran_order else read_stream
            yield from reader(file, count, shape, header.dtype)

    stack = Stack(count, shape, header.dtype, len(header.axes) == 2, read)
    check_not_a_picture(stack, header.axes)
    return stack


def _read_interleaved(
    file: BufferedIOBase, count: int, shape: tuple[int, int], dtype: DType
) -> Iterator[Array]:
    """Fortran order keeps each pixel's history together, so a long file is gathered by pixel."""
    start, step = file.tell(), frames_within(SLAB_BYTES, shape, dtype)
    for first in range(0, count, step):
        slab = np.empty((math.prod(shape), min(step, count - first) * dtype.itemsize), np.uint8)
        for pixel, history in enumerate([slab] if count <= step else slab):
            file.seek(start + (pixel * count + first) * dtype.itemsize)
            fill(history, file)
        yield slab.view(dtype).reshape(shape[1], shape[0], -1).T

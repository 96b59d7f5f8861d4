"""Frames to a file, a batch at a time."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from procedures.arrays import Array
from procedures.errors import InputError
from station.errors import StorageError
from station.frames.stack import DType

_CLASSIC_TIFF_BYTES = (1 << 32) - (1 << 25)
_TIFF_PAGE_BYTES = 512

Axes = tuple[int, ...]
_Put = Callable[[int, Array], object]
"""Stores a batch, given the number of its first frame."""


def _raw(opened: ExitStack, path: Path, _: Axes, __: DType) -> _Put:
    file = opened.enter_context(path.open("wb"))
    return lambda _, batch: file.write(batch.data)


def _npy(opened: ExitStack, path: Path, axes: Axes, dtype: DType) -> _Put:
    file = opened.enter_context(path.open("wb"))
    header = {"descr": dtype.str, "fortran_order": False, "shape": axes}
    np.lib.format.write_array_header_1_0(file, header)
    return lambda _, batch: file.write(batch.data)


def _tiff(opened: ExitStack, path: Path, axes: Axes, dtype: DType) -> _Put:
    from tifffile import TiffWriter

    size = math.prod(axes) * dtype.itemsize + math.prod(axes[:-2]) * _TIFF_PAGE_BYTES
    tiff = opened.enter_context(TiffWriter(path, bigtiff=size > _CLASSIC_TIFF_BYTES, byteorder="<"))

    def put(_: int, batch: Array) -> None:
        # A stack of one is written whole, so that it reads back with three axes.
        for page in [batch] if batch.shape == axes and len(batch) == 1 else batch:
            tiff.write(page, photometric="minisblack", contiguous=True)

    return put


def _hdf5(opened: ExitStack, path: Path, axes: Axes, dtype: DType) -> _Put:
    import h5py

    # With a chunk cache, HDF5 crashes when the disk fills.
    file = opened.enter_context(h5py.File(path, "w", rdcc_nbytes=0))
    data = file.create_dataset("frames", axes, dtype)

    def put(first: int, batch: Array) -> None:
        if len(axes) == 2:
            data[()] = batch[0]
        else:
            data[first : first + len(batch)] = batch

    return put


_WRITERS = {".npy": _npy, ".tif": _tiff, ".tiff": _tiff, ".h5": _hdf5, ".raw": _raw}


def check_frames_suffix(path: Path) -> None:
    """Refuse a name whose suffix is of no format that frames are written in."""
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: to hold frames, its name must end in {', '.join(_WRITERS)}")


@contextmanager
def write_frames(
    path: Path, count: int, shape: tuple[int, int], dtype: DTypeLike, single: bool
) -> Iterator[Callable[[Array], None]]:
    """Gives `write(batch)`, which must get `count` frames in all. Raises StorageError.

    Values are little-endian. `single` stores the one frame with two axes.
    """
    check_frames_suffix(path)
    stored = np.dtype(dtype).newbyteorder("<")
    axes = tuple(map(int, shape if single else (count, *shape)))
    written = 0

    def write(batch: Array) -> None:
        nonlocal written
        if batch.shape[1:] != axes[-2:] or written + len(batch) > count:
            raise ValueError(f"a batch of {batch.shape} does not fit in {axes} at frame {written}")
        with _as_storage_error(path):
            put(written, batch.astype(stored, order="C", casting="same_kind", copy=False))
        written += len(batch)

    opened = ExitStack()
    try:
        with _as_storage_error(path):
            put = _WRITERS[path.suffix.lower()](opened, path, axes, stored)
        yield write
        if written != count:
            raise ValueError(f"{path} got {written} of its {count} frames")
        with _as_storage_error(path):
            opened.close()
    finally:
        # After a failure, closing may fail too, and must not hide the first cause.
        with suppress(OSError, RuntimeError):
            opened.close()


@contextmanager
def _as_storage_error(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise StorageError(f"{path}: cannot be written: {cause}") from error

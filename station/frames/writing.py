"""Frames to a file, a batch at a time."""

import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import DTypeLike

from procedures.arrays import Array
from procedures.errors import InputError
from station.errors import StorageError
from station.frames.png import NOT_DATA
from station.frames.stack import DType

_CLASSIC_TIFF_BYTES = (1 << 32) - (1 << 25)
_TIFF_PAGE_BYTES = 512
_STRETCH_PERCENTILES = (0.5, 99.5)

Axes = tuple[int, ...]
_Put = Callable[[int, Array], object]
"""Stores a batch, given the number of its first frame."""


def _raw(opened: ExitStack, path: Path, _: Axes, __: DType) -> _Put:
    return _appending(opened.enter_context(path.open("wb")))


def _npy(opened: ExitStack, path: Path, axes: Axes, dtype: DType) -> _Put:
    file = opened.enter_context(path.open("wb"))
    header = {"descr": dtype.str, "fortran_order": False, "shape": axes}
    np.lib.format.write_array_header_1_0(file, header)
    return _appending(file)


def _appending(file: BinaryIO) -> _Put:
    def put(_: int, batch: Array) -> None:
        file.write(batch.data)
        if sys.platform == "linux":
            # This sets the disk to work at once, so that little is left for the sync at the end.
            with suppress(OSError):
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    return put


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


def _png(_: ExitStack, path: Path, __: Axes, ___: DType) -> _Put:
    from PIL import Image, PngImagePlugin

    comment = PngImagePlugin.PngInfo()
    comment.add_text("Comment", NOT_DATA)
    return lambda _, batch: Image.fromarray(_stretched(batch[0])).save(path, "PNG", pnginfo=comment)


def _stretched(frame: Array) -> Array:
    """Grey levels, with a stretch that a few wild pixels cannot spoil. NaN is black."""
    finite = frame[np.isfinite(frame)].astype(np.float64)
    low, high = np.percentile(finite, _STRETCH_PERCENTILES) if finite.size else (0.0, 0.0)
    if low == high:
        low, high = low - 1, high + 1
    share = np.nan_to_num(((frame - low) / (high - low)).clip(0, 1))
    return np.asarray((255 * share).round(), np.uint8)


_WRITERS = {".npy": _npy, ".tif": _tiff, ".tiff": _tiff, ".h5": _hdf5, ".raw": _raw, ".png": _png}


def is_picture(path: Path) -> bool:
    """Whether a file of this name takes one frame, and stretches it for the eye."""
    return path.suffix.lower() == ".png"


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
    if is_picture(path) and count != 1:
        raise ValueError(f"{path} can show one frame, not {count}")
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

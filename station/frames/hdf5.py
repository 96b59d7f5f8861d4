"""A dataset in an HDF5 file."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from procedures.arrays import Array
from procedures.errors import InputError
from station.frames.axes import check_not_a_picture, choose_array, split_axes
from station.frames.scaling import scaled
from station.frames.stack import (
    BATCH_BYTES,
    SLAB_BYTES,
    Stack,
    frames_within,
    header_text,
    holds_counts,
)


def open_hdf5(path: Path, dataset: str | None) -> Stack:
    """Open the named dataset, or else the only one that could be frames × rows × columns."""
    import h5py

    with h5py.File(path, "r") as file:
        name = dataset and dataset.replace("\\", "/").strip("/")
        if not (name and is_numeric(file.get(name))):
            name = choose_array(_numeric_datasets(file), name)
        data = file[name]
        if "TRUECOLOR" in str(data.attrs.get("IMAGE_SUBCLASS")):
            raise InputError(f"{name} is a colour image; save the counts by themselves")
        stack = dataset_stack(path, name, data, *split_axes(data.shape))
        check_not_a_picture(stack, data.shape)
        # These are netCDF's names, which other writers have taken up.
        factor, offset = data.attrs.get("scale_factor", 1), data.attrs.get("add_offset", 0)
        return scaled(stack, np.asarray(factor).item(), np.asarray(offset).item())


def is_numeric(item: Any) -> bool:
    """Whether an item of a file is a dataset of real numbers."""
    return getattr(item, "shape", None) is not None and holds_counts(item.dtype)


def _numeric_datasets(file: Any) -> dict[str, tuple[int, ...]]:
    names: list[str] = []
    file.visit(names.append)
    return {name: file[name].shape for name in names if is_numeric(file[name])}


def dataset_stack(path: Path, name: str, data: Any, count: int, shape: tuple[int, int]) -> Stack:
    """The frames of an open dataset, which must have been written in full."""
    stack: Stack = Stack(count, shape, data.dtype, data.ndim == 2, lambda: _read(path, name, stack))
    # HDF5 makes up zeros for what is missing, in both of these cases.
    if data.is_virtual:
        raise InputError(f"{name} is a virtual dataset; name the files that hold its frames")
    if codec := _missing_codec(data):
        raise InputError(
            f"{name} is compressed with {codec}, whose codec is not installed; "
            "save it uncompressed or with gzip"
        )
    if not _fully_written(data):
        raise InputError(f"part of {name} was never written; was the recording interrupted?")
    return stack


def _missing_codec(data: Any) -> str | None:
    from h5py import h5z

    settings = data.id.get_create_plist()
    for number, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5z.filter_avail(number):
            return f"HDF5's filter {number} ({header_text(name) or 'unnamed'})"
    return None


def _fully_written(data: Any) -> bool:
    if data.chunks is None:
        return bool(data.id.get_storage_size() >= data.nbytes)
    along = (math.ceil(size / chunk) for size, chunk in zip(data.shape, data.chunks, strict=True))
    return bool(data.id.get_num_chunks() >= math.prod(along))


def _read(path: Path, name: str, stack: Stack) -> Iterator[Array]:
    import h5py

    with h5py.File(path, "r") as file:
        data = file[name]
        if stack.single:
            yield data[()][np.newaxis]
            return
        # Read whole chunks at a time where they fit, so that none is unpacked twice.
        depth = data.chunks[0] if data.chunks else 1
        step = max(frames_within(BATCH_BYTES, stack.shape, stack.dtype) // depth, 1) * depth
        step = min(step, frames_within(SLAB_BYTES, stack.shape, stack.dtype))
        for first in range(0, stack.count, step):
            yield data[first : first + step].reshape(-1, *stack.shape)

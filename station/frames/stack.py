"""What every format's reader returns, and the rules that they share.

A reader raises InputError with the cause alone; `formats` adds the file's name.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from instruments.settings import suggest
from procedures.arrays import Array
from procedures.errors import InputError

MAX_PIXELS = 1 << 25
BATCH_BYTES = 16 << 20
SLAB_BYTES = 128 << 20
"""The most to gather at once from a file whose frames are interleaved."""
_MOST_NAMES = 12

DType = np.dtype[Any]


@dataclass(frozen=True)
class Stack:
    """One file's frames, as its header describes them. What it does not state is None."""

    count: int
    shape: tuple[int, int]
    dtype: DType
    single: bool
    read: Callable[[], Iterator[Array]]
    """Opens the file and yields 3D arrays, in whatever byte order and strides it has.

    Each may be overwritten when the next is asked for.
    """
    integration_time_s: float | None = None
    bits: int | None = None
    camera_c: float | None = None
    housing_c: float | None = None
    camera: str | None = None
    serial: str | None = None
    warning: str | None = None
    """What the user should know of how the file was read."""

    def __post_init__(self) -> None:
        check_frame_size(self.shape)
        if self.count < 1:
            raise InputError("holds no frames")
        if not holds_counts(self.dtype):
            raise InputError(f"holds values of type {self.dtype}; counts are integers or floats")


def holds_counts(dtype: DType) -> bool:
    """Whether a type is a real number that float64 arithmetic can take."""
    return dtype.kind in "uif" and dtype.itemsize <= 8


def describe_shape(shape: Sequence[int]) -> str:
    """A frame's size, in words that leave no doubt about the order."""
    return f"{shape[0]} rows × {shape[1]} columns"


def check_frame_size(shape: tuple[int, int]) -> None:
    """Refuse a size that no camera has, before anything is allocated for it."""
    if min(shape) < 1:
        raise InputError(f"a frame of {describe_shape(shape)} is empty")
    if math.prod(shape) > MAX_PIXELS:
        raise InputError(
            f"a frame of {describe_shape(shape)} passes the limit of {MAX_PIXELS:,} pixels"
        )


def frames_within(size_bytes: int, shape: tuple[int, int], dtype: DType, extra: int = 0) -> int:
    """How many frames, each with `extra` bytes, fit in a size; at least one."""
    return max(1, size_bytes // (math.prod(shape) * dtype.itemsize + extra))


def split_axes(axes: Sequence[int]) -> tuple[int, tuple[int, int]]:
    """The count and the frame's shape of an array that has its frames first."""
    match axes:
        case [rows, columns]:
            return 1, (rows, columns)
        case [count, rows, columns] if columns <= 4 and min(count, rows) >= 16:
            raise InputError(
                f"an array of shape {tuple(axes)} looks like a colour image, or has its frames "
                "last; save counts as frames × rows × columns"
            )
        case [count, rows, columns] | [count, 1, rows, columns]:
            return count, (rows, columns)
    raise InputError(f"an array with {len(axes)} axes is neither a frame nor a stack of frames")


def choose_array(arrays: Mapping[str, Sequence[int]], name: str | None) -> str:
    """Among a file's numeric arrays, the one named, or else the only one that could be an image."""
    if name in arrays:
        return str(name)
    images = [key for key, axes in arrays.items() if sum(length > 1 for length in axes) >= 2]
    if name is not None:
        hint = suggest(name, images)
        raise InputError(f"has no array of real numbers named {name!r}: {hint}")
    if not images:
        raise InputError("holds no array of real numbers with two or three axes")
    if len(images) > 1:
        listed = ", ".join(images[:_MOST_NAMES]) + (", ..." if len(images) > _MOST_NAMES else "")
        raise InputError(f"holds several arrays ({listed}); name one with `dataset`")
    return images[0]

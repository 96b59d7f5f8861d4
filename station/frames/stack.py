"""What every format's reader returns, and the rules that they share.

A reader raises InputError with the cause alone; `formats` adds the file's name.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from instruments.quantities import format_duration
from procedures.arrays import Array
from procedures.errors import InputError

MAX_PIXELS = 1 << 25
BATCH_BYTES = 16 << 20
SLAB_BYTES = 128 << 20
"""The most to gather at once from a file whose frames are interleaved."""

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
    header_file: Path | None = None
    """The file beside it that describes it."""
    part_of: int = 0
    """How many frames there were, if the file is a part of a stack that was split."""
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


def header_text(field: bytes) -> str | None:
    """The text in a field of a binary header, or None if it is empty or garbled."""
    text = field.partition(b"\0")[0].decode("latin-1").strip()
    return text if text and text.isprintable() else None


def stated_time(time_s: float) -> float | None:
    """A header's integration time, or None if the field was not filled in."""
    # Six digits undo float32's rounding, so that 150 µs here equals 150 µs in a recipe.
    return float(f"{time_s:.6g}") if 0 < time_s < math.inf else None


def one_time(times_s: Iterable[float | None]) -> float | None:
    """The integration time of a file whose frames each state their own."""
    stated = sorted({time_s for time_s in times_s if time_s is not None})
    if len(stated) > 1:
        raise InputError(
            f"its frames have integration times from {format_duration(stated[0])} to "
            f"{format_duration(stated[-1])}; export those of each time to a file of their own"
        )
    return next(iter(stated), None)

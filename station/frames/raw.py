"""Frames that lie one after another in a file: headerless raw, and the body of other formats."""

import math
from collections.abc import Iterator, Mapping
from io import BufferedIOBase, RawIOBase
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from instruments.quantities import Whole
from instruments.settings import AnySpelling, Settings
from procedures.arrays import Array
from procedures.errors import InputError
from station.frames.stack import (
    BATCH_BYTES,
    DType,
    Stack,
    check_frame_size,
    describe_shape,
    frames_within,
)

_MAX_FRAME_HEADER_BYTES = 1 << 24


class RawLayout(Settings):
    """How frames lie in a file that does not say so itself: row by row, from the top left."""

    width: Whole = Field(gt=0)
    height: Whole = Field(gt=0)
    dtype: Annotated[
        Literal["uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64"],
        AnySpelling,
    ] = "uint16"
    byte_order: Annotated[Literal["little", "big"], AnySpelling] = "little"
    header: Whole = Field(default=0, ge=0)
    """Bytes to skip at the start of each file."""
    frame_header: Whole = Field(default=0, ge=0, le=_MAX_FRAME_HEADER_BYTES)
    """Bytes to skip before each frame."""

    @model_validator(mode="after")
    def _within_the_limit(self) -> Self:
        check_frame_size((self.height, self.width))
        return self


def as_layout(given: Mapping[str, Any] | RawLayout | None) -> RawLayout | None:
    """The `raw` argument of a Python call. Raises InputError."""
    try:
        return None if given is None else RawLayout.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(": ".join(map(str, ("raw", *first["loc"], first["msg"])))) from error


def open_raw(path: Path, layout: RawLayout) -> Stack:
    """A headerless file, which must hold a whole number of frames."""
    shape = (layout.height, layout.width)
    dtype = np.dtype(layout.dtype).newbyteorder("<" if layout.byte_order == "little" else ">")
    frame_bytes = layout.frame_header + math.prod(shape) * dtype.itemsize
    size = path.stat().st_size
    count, spare = divmod(max(size - layout.header, 0), frame_bytes)
    if spare or not count:
        header = f", less a header of {layout.header}," if layout.header else ""
        raise InputError(
            f"its size of {size} bytes{header} fits no whole number of frames: one of "
            f"{describe_shape(shape)} in {layout.dtype} takes {frame_bytes} bytes, and {spare} "
            "are left over; check the layout's width, height, dtype and header, "
            "and whether the file was cut short"
        )
    return Stack(
        count,
        shape,
        dtype,
        single=count == 1,
        read=lambda: read_packed(path, layout.header, count, shape, dtype, layout.frame_header),
    )


def read_packed(
    path: Path, start: int, count: int, shape: tuple[int, int], dtype: DType, frame_header: int = 0
) -> Iterator[Array]:
    """Yield batches of the frames that begin at byte `start` of a file."""
    with path.open("rb") as file:
        file.seek(start)
        yield from read_stream(file, count, shape, dtype, frame_header)


def read_stream(
    file: BufferedIOBase, count: int, shape: tuple[int, int], dtype: DType, frame_header: int = 0
) -> Iterator[Array]:
    """Batches of the frames that come next in an open file."""
    step = frames_within(BATCH_BYTES, shape, dtype, frame_header)
    frame_bytes = frame_header + math.prod(shape) * dtype.itemsize
    buffer = np.empty((min(step, count), frame_bytes), np.uint8)
    for first in range(0, count, step):
        block = buffer[: count - first]
        fill(block, file)
        yield block[:, frame_header:].view(dtype).reshape(-1, *shape)


def fill(array: Array, file: BufferedIOBase | RawIOBase) -> None:
    """Read the next bytes of a file into a contiguous array."""
    if file.readinto(array.data.cast("B")) != array.nbytes:
        raise InputError("ends before its last frame: it was cut short")


def check_size(path: Path, expected: int) -> None:
    """Refuse a file whose size is not what its header describes."""
    size = path.stat().st_size
    if size != expected:
        cause = "it was cut short" if size < expected else "the rest would go unread"
        raise InputError(f"has {size} bytes where its header describes {expected}: {cause}")

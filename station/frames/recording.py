"""One or more files as one recording."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean

import numpy as np

from procedures.arrays import Array
from procedures.errors import InputError
from station.frames.formats import blamed, open_file
from station.frames.raw import RawLayout
from station.frames.stack import BATCH_BYTES, DType, Stack, describe_shape, frames_within
from station.frames.swapping import swapped


@dataclass(frozen=True)
class Recording:
    """The frames of one or more files, in order. What their headers do not state is None."""

    count: int
    shape: tuple[int, int]
    dtype: DType
    single: bool
    """Whether it is one file that holds a 2D frame, not a stack."""
    integration_time_s: float | None
    bits: int | None
    camera_c: float | None
    housing_c: float | None
    camera: str | None
    serial: str | None
    swap_bytes: bool
    warnings: tuple[str, ...]
    files: tuple[tuple[Path, Stack], ...] = field(repr=False)

    def batches(self, reuse: bool = False) -> Iterator[Array]:
        """Yield contiguous 3D arrays of `dtype`. Each is at most `BATCH_BYTES`, or a single frame.

        With `reuse`, which is quicker, a batch may be overwritten when the next is asked for.
        """
        step = frames_within(BATCH_BYTES, self.shape, self.dtype)
        for path, stack in self.files:
            with blamed(path):
                seen = 0
                for block in stack.read():
                    seen += len(block)
                    if block.shape[1:] != self.shape:
                        raise InputError("its frames are not of the size that its header gave")
                    for first in range(0, len(block), step):
                        yield self._prepared(block[first : first + step], reuse)
                    del block  # Otherwise it would stay in memory while the next is read.
                if seen != stack.count:
                    raise InputError(f"gave {seen} of its {stack.count} frames; has it changed?")

    def paths(self) -> Iterator[Path]:
        """The files, and the header files that are read with them."""
        for path, stack in self.files:
            yield from (path, stack.header_file) if stack.header_file else (path,)

    def _prepared(self, frames: Array, reuse: bool) -> Array:
        if reuse:
            batch = np.require(frames, self.dtype, ["C", "A", "W"])
        else:
            batch = np.array(frames, self.dtype, order="C")
        return swapped(batch) if self.swap_bytes else batch


def open_frames(
    paths: Sequence[Path],
    *,
    raw: RawLayout | None = None,
    dataset: str | None = None,
    swap_bytes: bool = False,
) -> Recording:
    """Check every file's header. `raw` is for headerless files, `dataset` for named arrays."""
    if not paths:
        raise InputError("no file of frames was given")
    files = tuple((path, open_file(path, raw, dataset)) for path in paths)
    stacks = [stack for _, stack in files]
    first = stacks[0]
    expected = _describe(first)
    for path, stack in files:
        if _describe(stack) != expected:
            raise InputError(f"{path}: has {_describe(stack)}, but {paths[0]} has {expected}")
    if swap_bytes and first.dtype.itemsize == 1:
        raise InputError(f"{paths[0]}: has one byte to a pixel, so there are no bytes to swap")
    count = sum(stack.count for stack in stacks)
    doubts = {stack.warning: path for path, stack in reversed(files) if stack.warning}
    if count < first.part_of:
        doubts[f"is part of a stack of {first.part_of} frames, of which {count} are read"] = paths[
            0
        ]
    return Recording(
        count=count,
        shape=first.shape,
        dtype=_working_dtype(first),
        single=first.single and count == 1,
        integration_time_s=first.integration_time_s,
        bits=first.bits,
        camera_c=_mean_stated(stack.camera_c for stack in stacks),
        housing_c=_mean_stated(stack.housing_c for stack in stacks),
        camera=first.camera,
        serial=first.serial,
        swap_bytes=swap_bytes,
        warnings=tuple(f"{path}: {doubt}" for doubt, path in doubts.items()),
        files=files,
    )


def _mean_stated(values: Iterable[float | None]) -> float | None:
    stated = [value for value in values if value is not None]
    return fmean(stated) if stated else None


def _working_dtype(stack: Stack) -> DType:
    # The kernels have no float16.
    return np.dtype("float32" if stack.dtype.name == "float16" else stack.dtype.name)


def _describe(stack: Stack) -> str:
    """Describe everything that the files of one recording must have in common."""
    bits = f", {stack.bits} bits" if stack.bits else ""
    time_s = stack.integration_time_s
    time = "" if time_s is None else f", integrated for {time_s} s"
    return f"frames of {describe_shape(stack.shape)} in {_working_dtype(stack)}{bits}{time}"

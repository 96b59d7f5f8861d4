"""For files of arrays: which array holds the frames, and what its axes mean."""

import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np

from instruments.settings import suggest
from procedures.errors import InputError
from station.frames.stack import Stack

_MOST_NAMES = 12
_MOST_CHANNELS = 4
_SMALLEST_PICTURE = 16


def choose_array(arrays: Mapping[str, Sequence[int]], name: str | None) -> str:
    """Among a file's numeric arrays, the one named, or else the only one that could be an image."""
    images = [key for key, axes in arrays.items() if sum(length > 1 for length in axes) >= 2]
    if name is not None:
        composed = {unicodedata.normalize("NFC", key): key for key in arrays}
        if found := name if name in arrays else composed.get(unicodedata.normalize("NFC", name)):
            return found
        raise InputError(f"has no array of real numbers named {name!r}: {suggest(name, images)}")
    if not images:
        raise InputError("holds no array of real numbers with two or three axes")
    if len(images) > 1:
        listed = ", ".join(images[:_MOST_NAMES]) + (", ..." if len(images) > _MOST_NAMES else "")
        raise InputError(f"holds several arrays ({listed}); name one with `dataset` or --dataset")
    return images[0]


def split_axes(axes: Sequence[int]) -> tuple[int, tuple[int, int]]:
    """The count and the frame's shape of an array that has its frames first."""
    match axes:
        case [rows, columns]:
            return 1, (rows, columns)
        case [count, rows, columns] | [count, 1, rows, columns]:
            return count, (rows, columns)
    raise InputError(
        f"an array with {len(axes)} axes is neither a frame nor a stack of frames; "
        "save one channel, as frames × rows × columns"
    )


def check_not_a_picture(stack: Stack, axes: Sequence[int]) -> None:
    """Tell the frames of a narrow scanning array from one picture with its channels last."""
    if len(axes) != 3 or axes[2] > _MOST_CHANNELS or min(axes[:2]) < _SMALLEST_PICTURE:
        return
    colour_type = stack.dtype == np.uint8 and axes[2] >= 3
    picture_shape = max(axes[:2]) <= 2 * min(axes[:2])
    if (colour_type and picture_shape) or ((colour_type or picture_shape) and not _repeats(stack)):
        raise InputError(
            f"an array of shape {tuple(axes)} looks like a colour image, or has its frames last; "
            "save counts as frames × rows × columns, or if the frames really are so narrow, "
            "as frames × 1 × rows × columns"
        )


def _repeats(stack: Stack) -> bool:
    """Whether successive frames are much more alike than successive rows, as a detector's are."""
    values = next(stack.read())[:_SMALLEST_PICTURE].astype(np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        in_time, in_space = (np.nanmedian(np.abs(np.diff(values, axis=axis))) for axis in (0, 1))
    return bool(2 * in_time < in_space)

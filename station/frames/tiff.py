"""Greyscale TIFF and BigTIFF, a frame to a page."""

import json
import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from procedures.arrays import Array
from procedures.errors import InputError
from station.frames.raw import read_packed
from station.frames.scaling import scaled
from station.frames.stack import BATCH_BYTES, Stack, describe_shape, frames_within

_STRAIGHT_LINE = 0
_IMAGEJ_AXES: dict[Any, str] = {"C": "channels", "Z": "slices", "T": "frames"}
_LOSSLESS = {"NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "LZMA", "ZSTD", "PNG"}
_WHITE_IS_ZERO, _BLACK_IS_ZERO = 0, 1


def open_tiff(path: Path) -> Stack:
    """Every page except a thumbnail is a frame, and all must have the same size and type."""
    from tifffile import TiffFile

    with _complaints_raised(), TiffFile(path) as tiff:
        if _has_channels(tiff):
            raise InputError("has several channels; save the one that holds the counts by itself")
        numbers, first = [], None
        for number, page in enumerate(tiff.pages):
            page = page.aspage()
            if not page.is_reduced:
                first = page if first is None else first
                _check_page(page, first, f"page {number + 1}", tiff.filehandle.size)
                numbers.append(number)
        if first is None:
            raise InputError("holds no frames")
        shape, dtype = (first.imagelength, first.imagewidth), np.dtype(first.dtype)
        stack: Stack = Stack(
            len(numbers),
            shape,
            dtype,
            single=len(numbers) == 1,
            read=lambda: _batched(stack, _pages(path, numbers)),
        )
        described = math.prod(_described_axes(tiff)) // math.prod(shape)
        described = described or (tiff.imagej_metadata or {}).get("images", 0)
        if stack.count < described and _is_whole(tiff):
            stack = replace(stack, part_of=described)
        else:
            if stack.single and (tiff.is_imagej or tiff.is_shaped):
                stack = _behind_one_page(path, tiff, stack)
            # Some releases of tifffile quietly read the first frame of a stack that was cut short.
            if stack.count < described:
                raise InputError(f"describes {described} frames but holds fewer: it was cut short")
        return scaled(stack, *_scaling(tiff))


def _described_axes(tiff: Any) -> list[int]:
    """The shape of the array that tifffile was given to write."""
    return list(_description(tiff).get("shape", [0]))


def _description(tiff: Any) -> dict[str, Any]:
    text = tiff.pages.first.shaped_description if tiff.is_shaped else ""
    return dict(json.loads(text)) if text.startswith("{") else {}


def _has_channels(tiff: Any) -> bool:
    """Whether the pages run through something besides time."""
    imagej = tiff.imagej_metadata or {}
    lengths = {axis: imagej.get(key, 1) for axis, key in _IMAGEJ_AXES.items()}
    for axis, length in re.findall(r'\bSize([CZT])="(\d+)"', tiff.ome_metadata or ""):
        lengths[axis] = max(lengths[axis], int(length))
    if tiff.is_shaped and tiff.pages.first.samplesperpixel == 1:
        axes = _described_axes(tiff)
        names = _description(tiff).get("axes") or range(len(axes))
        lengths = dict(list(zip(names, axes, strict=False))[:-2]) if axes[-1] > 1 else {}
    return lengths.get("C", 1) > 1 or sum(length > 1 for length in lengths.values()) > 1


def _is_whole(tiff: Any) -> bool:
    """Whether the file ends as it was written. Each part of a split stack describes all of it."""
    file, last = tiff.filehandle, tiff.pages[-1].aspage()
    file.seek(tiff.pages.next_page_offset)
    if any(file.read(tiff.tiff.offsetsize)):
        return False
    if len(tiff.pages) > 1:
        return True
    # More frames may lie behind a single page.
    ends = [start + size for start, size in zip(last.dataoffsets, last.databytecounts, strict=True)]
    ends += [tag.valueoffset + tag.valuebytecount for tag in last.tags]
    return bool(file.size <= max(file.tell(), *ends) + 1)


def _scaling(tiff: Any) -> tuple[float, float]:
    """The factor and offset of ImageJ's calibration, which is also how it stores signed counts."""
    if re.search(r'role="(scale|offset)"', tiff.pages.first.tags.valueof("GDAL_METADATA", "")):
        raise InputError("its values are scaled by GDAL's metadata; save the raw counts")
    imagej = tiff.imagej_metadata or {}
    if "cf" not in imagej:
        return 1, 0
    if imagej["cf"] != _STRAIGHT_LINE:
        raise InputError(
            "has an ImageJ calibration that is not a straight line; "
            "remove it in Analyze > Calibrate, and save the counts again"
        )
    return imagej.get("c1", 1), imagej.get("c0", 0)


@contextmanager
def _complaints_raised() -> Iterator[None]:
    """tifffile only logs a broken chain of pages, and would carry on with fewer frames."""
    errors = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    if errors:
        raise InputError(f"is damaged or was cut short: {errors[0]}")


def _check_page(page: Any, first: Any, name: str, file_bytes: int) -> None:
    if page.photometric not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO) or len(page.shape) != 2:
        raise InputError(
            f"{name} is a colour or palette image, or has several planes; save the counts as "
            "greyscale, a frame to a page (in tifffile, with photometric='minisblack')"
        )
    if page.dtype is None:
        raise InputError(f"{name} has {page.bitspersample}-bit samples; save it with 16 bits")
    if codec := _missing_codec(page):
        raise InputError(f"{name} has {codec}; save it uncompressed or with Deflate")
    if (page.shape, page.dtype) != (first.shape, first.dtype):
        raise InputError(
            f"{name} has {describe_shape(page.shape)} of {page.dtype}, but the first has "
            f"{describe_shape(first.shape)} of {first.dtype}"
        )
    # A strip that is missing would be filled with zeros.
    strips = list(zip(page.dataoffsets, page.databytecounts, strict=True))
    whole = all(start > 0 and 0 < size <= file_bytes - start for start, size in strips)
    if not whole or len(strips) < math.prod(page.chunked):
        raise InputError(f"{name} lacks some of its pixels: the file is damaged or was cut short")


def _missing_codec(page: Any) -> str | None:
    """What keeps a page from being decoded exactly. tifffile's codecs are those of imagecodecs."""
    from tifffile import TIFF

    compression = getattr(page.compression, "name", "NONE" if page.compression == 1 else None)
    if compression not in _LOSSLESS:
        return f"{compression or page.compression} compression, which may be lossy or is not known"
    if page.compression not in TIFF.DECOMPRESSORS:
        return f"{compression} compression, whose codec the package imagecodecs lacks here"
    if page.predictor not in TIFF.UNPREDICTORS:
        predictor = getattr(page.predictor, "name", page.predictor)
        return f"the predictor {predictor}, whose codec the package imagecodecs lacks here"
    return None


def _behind_one_page(path: Path, tiff: Any, page: Stack) -> Stack:
    """Open a stack that has only its first page, as ImageJ writes past 4 GB and tifffile can."""
    series = tiff.series[0]
    count = series.size // math.prod(page.shape)
    if count == 1:
        return replace(page, single=series.ndim == 2)
    start, dtype = series.dataoffset, page.dtype.newbyteorder(tiff.byteorder)
    if start is None or start + series.nbytes > tiff.filehandle.size:
        raise InputError(f"describes {count} frames but holds fewer: it was cut short")
    return Stack(
        count, page.shape, dtype, False, lambda: read_packed(path, start, count, page.shape, dtype)
    )


def _pages(path: Path, numbers: list[int]) -> Iterator[Array]:
    from tifffile import TiffFile

    with _complaints_raised():
        tiff = TiffFile(path)
    with tiff:
        for number in numbers:
            with _complaints_raised():
                frame = tiff.pages[number].asarray()
            yield frame


def _batched(stack: Stack, frames: Iterator[Array]) -> Iterator[Array]:
    step = frames_within(BATCH_BYTES, stack.shape, stack.dtype)
    for first in range(0, stack.count, step):
        count = min(step, stack.count - first)
        yield np.fromiter(frames, np.dtype((stack.dtype, stack.shape)), count)

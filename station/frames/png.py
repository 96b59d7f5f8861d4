"""Greyscale PNG of 8 or 16 bits."""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from procedures.arrays import Array
from procedures.errors import InputError
from station.frames.stack import Stack

NOT_DATA = "A picture to look at. Its grey levels are stretched, and are not data."
"""The comment in a picture that the station wrote."""
_NOT_GREY = {2: "a colour", 3: "a palette", 4: "a grey and alpha", 6: "a colour"}


def open_png(path: Path) -> Stack:
    """The header is read here, because Pillow hides the bit depth of images that it converts."""
    with path.open("rb") as file:
        start = file.read(256)
    columns, rows, depth, colour_type = struct.unpack_from(">16x2I2B", start)
    if NOT_DATA.encode() in start:
        raise InputError("is a picture from `station apply`, whose grey levels are not counts")
    if colour_type in _NOT_GREY:
        raise InputError(
            f"is {_NOT_GREY[colour_type]} image, whose values are not plain counts; "
            "save it as greyscale of 16 or 8 bits"
        )
    if depth not in (8, 16):
        raise InputError(f"is a {depth}-bit image; save it as greyscale of 16 or 8 bits")
    return Stack(1, (rows, columns), np.dtype(f"uint{depth}"), True, lambda: _read(path))


def _read(path: Path) -> Iterator[Array]:
    from PIL import Image

    with Image.open(path, formats=["PNG"]) as image:
        if getattr(image, "is_animated", False):
            raise InputError("is an animated PNG; save one frame to a file, or a multi-page TIFF")
        image.verify()  # Decoding alone skips the checksums of the pixels.
    with Image.open(path, formats=["PNG"]) as image:
        frame = np.array(image)
    yield frame[np.newaxis]

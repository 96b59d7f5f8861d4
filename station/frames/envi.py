"""Files of bare pixels that a header file beside them describes. Of these, ENVI is read."""

import os
import re
from pathlib import Path

import numpy as np

from procedures.errors import InputError
from station.frames.raw import RawLayout, check_size, read_packed
from station.frames.stack import Stack

_HEADER_SUFFIXES = (".hdr", ".mhd", ".nhdr", ".rpl", ".lbl", ".ics")
_LONGEST_HEADER = 1 << 20
_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_KEY = re.compile(r"^\s*([a-z][a-z ]*?)\s*=\s*(\{[^}]*\}|.*)", re.MULTILINE)


def header_beside(path: Path) -> Path | None:
    """The header of `a.raw`, which is named like `a.hdr` or `a.raw.hdr`."""
    # Strings are several times quicker than paths, which thousands of files need.
    folder = str(path).removesuffix(path.name)
    names = (
        folder + stem + spelling
        for name in (path.name, path.stem)
        for stem in dict.fromkeys((name, name.lower(), name.upper()))
        for suffix in _HEADER_SUFFIXES
        for spelling in (suffix, suffix.upper())
    )
    is_header = path.suffix.lower() in _HEADER_SUFFIXES
    return None if is_header else next(map(Path, filter(os.path.isfile, names)), None)


def open_described(path: Path, header: Path, raw: RawLayout | None) -> Stack:
    """Bands that lie one after another are frames. `raw` can settle what interleaved ones are."""
    with header.open("rb") as file:
        text = file.read(_LONGEST_HEADER).decode("utf-8-sig", "replace").lower()
    if not text.startswith("envi"):
        raise InputError(
            f"is described by {header.name}, whose format is not read; save the frames as TIFF, "
            "or move that file away and give the `raw` layout that it states"
        )
    keys = {key: value.strip() for key, value in _KEY.findall(text)}
    try:
        samples, lines, bands = (int(keys[key]) for key in ("samples", "lines", "bands"))
        order = ">" if int(keys.get("byte order", 0)) else "<"
        dtype = np.dtype(order + _TYPES[int(keys["data type"])])
        start = int(keys.get("header offset", 0))
    except (KeyError, ValueError) as error:
        raise InputError(
            f"its ENVI header {header.name} lacks a size, or a type of real numbers"
        ) from error
    for key, neutral in (("data gain values", 1), ("data offset values", 0)):
        if any(float(value) != neutral for value in re.findall(r"[^{},\s]+", keys.get(key, ""))):
            raise InputError(f"its ENVI header {header.name} has {key}; export the raw counts")
    interleave = keys.get("interleave", "bsq")
    if bands == 1 or interleave == "bsq":
        count, shape = bands, (lines, samples)
    elif interleave == "bil" and raw and (raw.height, raw.width) == (bands, samples):
        count, shape = lines, (bands, samples)
    else:
        raise InputError(
            f"its ENVI header {header.name} gives {bands} interleaved bands ({interleave}); "
            "save it as BSQ if each band is a frame"
            + (
                f", or give `raw` a width of {samples} and a height of {bands} if each line is"
                if interleave == "bil"
                else ""
            )
        )
    stack = Stack(
        count,
        shape,
        dtype,
        count == 1,
        lambda: read_packed(path, start, count, shape, dtype),
        header_file=header,
    )
    check_size(path, start + samples * lines * bands * dtype.itemsize)
    return stack

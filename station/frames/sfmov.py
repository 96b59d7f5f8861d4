"""SFMOV, which FLIR's ResearchIR exports: lines of `key value`, the word DATA, then the frames."""

import re
from pathlib import Path

import numpy as np

from procedures.errors import InputError
from station.frames.raw import check_size, read_packed
from station.frames.stack import Stack, stated_time

_LONGEST_HEADER = 1 << 20
_END = re.compile(rb"(?:^|saf_padding[^\n]*?)(?i:DATA)(?=[\r\n\0]| [\r\n])", re.MULTILINE)
_TYPES = {
    "flt32": "f4",
    "flt64": "f8",
    "int16": "i2",
    "int32": "i4",
    "uint32": "u4",
    "int8": "u1",
    "uint8": "u1",
}


def open_sfmov(path: Path) -> Stack:
    """The frames, with the integration time from the header or from the .inc file beside it."""
    with path.open("rb") as file:
        header = file.read(_LONGEST_HEADER)
    end = _END.search(header)
    if end is None:
        raise InputError("its SFMOV header does not end in DATA: it is damaged or was cut short")
    keys = _keys(header[: end.start()])
    if missing := [key for key in ("xpixls", "ypixls") if not keys.get(key, "").isdecimal()]:
        raise InputError(f"its SFMOV header gives no {missing[0]}, so it holds no frames")
    count, shape = int(keys.get("numdps", 1)), (int(keys["ypixls"]), int(keys["xpixls"]))
    order = ">" if keys.get("bytord") == "hl" else "<"
    dtype = np.dtype(order + _TYPES.get(keys.get("datype", ""), "u2"))
    start = end.end() + (1 if header[end.end()] == ord("\n") else 2)
    beside = path.with_suffix(".inc")
    time_s = _integration_time_s(beside, keys)
    stack = Stack(
        count,
        shape,
        dtype,
        single=False,
        read=lambda: read_packed(path, start, count, shape, dtype),
        integration_time_s=time_s,
        header_file=beside,
        warning=None
        if time_s is None
        else f"its ITime of {time_s:g} has no unit, and is taken to be in seconds",
    )
    check_size(path, start + count * shape[0] * shape[1] * dtype.itemsize)
    return stack


def _keys(lines: bytes) -> dict[str, str]:
    """Keys and values may be in any case."""
    return dict(re.findall(r"^(\w+)[ \t]+(\S+)", lines.decode("latin-1").lower(), re.MULTILINE))


def _integration_time_s(beside: Path, keys: dict[str, str]) -> float | None:
    if beside.is_file():
        with beside.open("rb") as file:
            keys = _keys(file.read(_LONGEST_HEADER)) | keys
    try:
        return stated_time(float(keys.get("itime") or keys["itime_0"]))
    except (KeyError, ValueError):
        return None

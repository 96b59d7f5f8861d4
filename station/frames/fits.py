"""FITS images and cubes, through astropy. Rows keep the order in which they are stored."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from procedures.arrays import Array
from procedures.errors import InputError
from station.frames.axes import check_not_a_picture, choose_array, split_axes
from station.frames.scaling import scaled
from station.frames.stack import BATCH_BYTES, Stack, frames_within, header_text, stated_time

_STORED = {8: "u1", 16: "i2", 32: "i4", 64: "i8", -32: "f4", -64: "f8"}
_TIME_KEYS = ("EXPTIME", "EXPOSURE", "XPOSURE", "INTTIME", "ITIME")
_KEYS_IN_SECONDS = ("EXPTIME", "XPOSURE")
_LONGEST_LIKELY_S = 1.0
_TIME_UNITS = {
    r"\b(ms|msecs?|millisec\w*)\b": 1e-3,
    r"\b(us|usecs?|microsec\w*)\b": 1e-6,
    r"\b(ns|nsecs?|nanosec\w*)\b": 1e-9,
    r"\b(s|secs?|seconds?)\b": 1.0,
}
_UNIT_KEYS = ("EXPUNIT", "EXPUNITS", "TIMEUNIT")
_AMOUNT = re.compile(r"\d[\d.]* ?[a-z]+")
"""The unit in a remark such as `resolution 1 us` is that number's own."""
_NOT_TIME = ("RGB", "COLO", "WAVE", "AWAV", "FREQ", "STOKES")


def open_fits(path: Path, dataset: str | None) -> Stack:
    """Open the named image, or else the only one. One without a name goes by its number."""
    with _opened(path) as units:
        names = [unit.name for unit in units]
        numbers = {
            name if name and names.count(name) == 1 else str(number): number
            for number, name in enumerate(names)
            if units[number].is_image
        }
        arrays = {name: units[number].shape for name, number in numbers.items()}
        number = numbers[choose_array(arrays, None if dataset is None else str(dataset).upper())]
        axes, place = units[number].shape, units[number].fileinfo()
        own, primary = units[number].header, units[0].header
    # Some writers leave out the padding, so only the values themselves must be there.
    if path.stat().st_size <= place["datLoc"] + place["datSpan"] - 2880:
        raise InputError("ends before its last frame: it was cut short")
    if str(own.get("CTYPE3", "")).upper().startswith(_NOT_TIME):
        raise InputError(f"its third axis is {own['CTYPE3']}, not time; save one plane by itself")
    time_s, doubt = _integration_time_s(own, primary)
    stack: Stack = Stack(
        *split_axes(axes),
        np.dtype(_STORED[own["BITPIX"]]),
        single=len(axes) == 2,
        read=lambda: _read(path, number, stack),
        integration_time_s=time_s,
        camera=header_text(
            str(own.get("INSTRUME") or primary.get("INSTRUME") or "").lstrip("'").encode()
        ),
    )
    check_not_a_picture(stack, axes)
    factor, offset = own.get("BSCALE", 1), own.get("BZERO", 0)
    values = scaled(stack, factor, offset)
    doubts = [values.warning, doubt]
    if stack.dtype.kind != "f" and isinstance(blank := own.get("BLANK"), int):
        values = _without_blanks(values, blank * factor + offset)
        doubts.append("any pixel that has the header's BLANK value is read as NaN")
    return replace(values, warning="; ".join(filter(None, doubts)) or None)


def _without_blanks(stack: Stack, blank: float) -> Stack:
    """The standard gives a pixel that has no value the number that BLANK states."""
    dtype = np.result_type(stack.dtype.name, np.float32)
    return replace(
        stack,
        dtype=dtype,
        read=lambda: (np.where(b == blank, np.nan, b.astype(dtype)) for b in stack.read()),
    )


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from astropy.io import fits

    # The file is opened here, since astropy would take some names for addresses on the web.
    with path.open("rb") as file:
        with warnings.catch_warnings(action="ignore"):
            units = fits.open(
                file, memmap=False, lazy_load_hdus=False, do_not_scale_image_data=True
            )
            # A card that breaks the standard would raise when it is read. This makes text of it.
            for unit in units:
                for card in unit.header.cards:
                    card.verify("silentfix+ignore")
        with units:
            yield units


def _read(path: Path, number: int, stack: Stack) -> Iterator[Array]:
    step = frames_within(BATCH_BYTES, stack.shape, stack.dtype)
    with _opened(path) as units:
        section = units[number].section
        for first in range(0, stack.count, step):
            block = section[:] if stack.single else section[first : first + step]
            yield block.reshape(-1, *stack.shape)


def _integration_time_s(*headers: Any) -> tuple[float | None, str | None]:
    """The time, and any doubt of its unit. A card's comment or another card may name that."""
    for header in headers:
        for key in _TIME_KEYS:
            if not isinstance(value := header.get(key), int | float):
                continue
            if value == 0:
                return 0.0, None
            comment = header.comments[key].lower()
            others = (str(header.get(other, "")).lower() for other in _UNIT_KEYS)
            named = next(filter(None, map(_units_in, (_AMOUNT.sub("", comment), *others))), [])
            if len(named) == 1:
                return stated_time(value * named[0]), None
            has_a_rival = named or _units_in(re.sub(r"\d", " ", comment))
            is_likely = key in _KEYS_IN_SECONDS and value < _LONGEST_LIKELY_S and not has_a_rival
            doubt = f"its {key} of {value:g} has no clear unit, and is taken to be in seconds"
            return stated_time(value), None if is_likely or value < 0 else doubt
    return None, None


def _units_in(text: str) -> list[float]:
    """In seconds. A unit in square brackets is the standard's form, and overrules the rest."""
    text = bracketed[0] if (bracketed := re.match(r"\s*\[\w+\]", text)) else text
    return [seconds for unit, seconds in _TIME_UNITS.items() if re.search(unit, text)]

"""Where the source stands in the view, as steps and manifests write it. None is at home."""

import math
import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, PlainValidator

from instruments.quantities import ANGLE
from instruments.settings import fold_name
from procedures.sweeps import listed, one_or_more

Shift = tuple[float, float] | str
"""How far the source's image moved down and to the right: in pixels, as `unknown`, or in shares of
the frame's height and width, as `0 %, -10 %`."""

_EXAMPLE = "[rows, columns] in pixels, as in [0, -60] or [0 %, -10 %]; or unknown, or home"


def _shift(written: Any) -> Shift | None:
    if isinstance(written, str):
        if fold_name(written) in ("unknown", "home"):
            return "unknown" if fold_name(written) == "unknown" else None
        written = re.split(r"\s*[,;]\s*|\s+(?!%)", written.strip("[]() "))
    try:
        if not isinstance(written, list | tuple) or any(isinstance(n, bool) for n in written):
            raise TypeError
        texts = [str(number).replace("−", "-").strip() for number in written]
        rows, columns = (float(text.removesuffix("%")) + 0 for text in texts)
        in_percent = {text.endswith("%") for text in texts if float(text.removesuffix("%"))}
    except (TypeError, ValueError):
        raise ValueError(f"{written!r} is not a shift; write {_EXAMPLE}") from None
    if not math.isfinite(rows + columns) or len(in_percent) > 1:
        raise ValueError(f"a shift must be two numbers of one kind: {_EXAMPLE}")
    if True in in_percent:
        return f"{rows:g} %, {columns:g} %"
    return (rows, columns) if rows or columns else None


def in_pixels(shift: Shift | None, shape: tuple[int, ...]) -> tuple[float, float] | None:
    """A shift on a frame of this shape, or None if it is unknown."""
    if not isinstance(shift, str):
        return shift or (0.0, 0.0)
    if shift == "unknown":
        return None
    rows, columns = (float(part) / 100 for part in shift.replace("%", "").split(","))
    return rows * shape[0], columns * shape[1]


def _each_shift(written: Any) -> Any:
    """Two numbers are one shift, and not a list of two."""
    values = listed(written)
    is_pair = all(
        not isinstance(v, list | tuple) and not str(v).strip()[:1].isalpha() for v in values
    )
    return [values] if is_pair and len(values) > 1 else values


def _turn(written: Any) -> float | None:
    degrees = ANGLE.parse(written) % 360
    if degrees not in (0, 180):
        raise ValueError("a turn is 180 deg, or 0 deg for none")
    return degrees or None


_Written = tuple[float | str, float | str] | Literal["unknown", "home"]
OneShift = Annotated[Shift | None, PlainValidator(_shift, json_schema_input_type=_Written)]
Shifts = Annotated[
    tuple[OneShift, ...],
    BeforeValidator(_each_shift, json_schema_input_type=_Written | list[_Written]),
]
OneTurn = Annotated[float | None, PlainValidator(_turn, json_schema_input_type=str)]
Turns = Annotated[tuple[OneTurn, ...], one_or_more(str)]


def describe_shift(shift: Shift) -> str:
    """For a capture's label."""
    if isinstance(shift, tuple):
        return f"moved [{shift[0]:g}, {shift[1]:g}]"
    return "moved" if shift == "unknown" else f"moved [{shift}]"

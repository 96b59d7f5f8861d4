"""What methods can demand of their captures. An unknown condition is never held against one."""

from collections.abc import Sequence

from procedures.axes import (
    BLACKBODY,
    INTEGRATION_TIME,
    LEVEL_AXES,
    SOURCE,
    Axis,
)
from procedures.captures import Labelled
from procedures.errors import InputError
from procedures.selectors import listing


def varies(captures: Sequence[Labelled], axis: Axis) -> bool:
    """Whether the captures are known to differ along an axis."""
    return len({capture.setting(axis) for capture in captures} - {None}) > 1


def one_value(captures: Sequence[Labelled], *axes: Axis) -> None:
    """The captures must agree on these axes."""
    for axis in axes:
        if varies(captures, axis):
            raise InputError(f"needs one {axis.words}, but these differ:{listing(captures)}")


def two_values(captures: Sequence[Labelled], axis: Axis) -> None:
    """The captures must differ along this axis."""
    values = [capture.setting(axis) for capture in captures]
    if None not in values and len(set(values)) < 2:
        raise InputError(f"needs at least two {axis.words}s, but has one:{listing(captures)}")


def state(capture: Labelled, key: str, axis: Axis, wanted: str) -> None:
    """The capture under a key must have the shield or shutter so."""
    if capture.setting(axis) not in (None, wanted):
        raise InputError(
            f"needs the {axis.words} {wanted} for {key}, which is not so in {capture}", (key,)
        )


def uniform(captures: Sequence[Labelled]) -> None:
    """The captures must be of uniform sources."""
    for capture in captures:
        if not capture.conditions.uniform:
            raise InputError(f"needs a uniform source, which {capture} is not")


def uniform_levels(captures: Sequence[Labelled], least: int, vary_one: bool = True) -> list[str]:
    """The captures must give this many distinct uniform levels. Warns of what else varies."""
    uniform(captures)
    if (count := len(set(map(_level, captures)))) < least:
        raise InputError(
            f"needs at least {least} distinct levels, but has {count}:{listing(captures)}"
        )
    warnings = [
        f"the {axis.words} differs between its levels, and any pattern from that enters the gain."
        for axis in LEVEL_AXES
        if axis not in (BLACKBODY, SOURCE, INTEGRATION_TIME) and varies(captures, axis)
    ]
    if vary_one and varies(captures, BLACKBODY) and varies(captures, INTEGRATION_TIME):
        warnings.append(
            "both temperature and integration time vary between its levels, so dark current "
            "enters the gain. Vary one, or use response_surface."
        )
    return warnings


def _level(capture: Labelled) -> object:
    """Equal only for captures that are known to repeat one level."""
    known = None not in (capture.setting(BLACKBODY), capture.setting(INTEGRATION_TIME))
    return tuple(capture.setting(axis) for axis in LEVEL_AXES) if known else capture.id

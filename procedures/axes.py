"""The axes: the conditions that a step sweeps, a selector matches and a manifest states.

Each is declared here and nowhere else. To add one, give it an `Axis` and a field of `Conditions`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Any, TypeVar

from pydantic import Field, create_model

from instruments.quantities import (
    ANGLE,
    DURATION,
    TEMPERATURE,
    Duration,
    Kind,
    Temperature,
    format_duration,
)
from instruments.settings import Settings, ShieldState, ShutterState, Source
from procedures.poses import OneShift, OneTurn, Shift, Shifts, Turns, describe_shift
from procedures.sweeps import Exposures, Temperatures, one_or_more

Model = TypeVar("Model", bound=Settings)


@dataclass(frozen=True, eq=False, kw_only=True)
class Axis:
    """One condition of the bench."""

    name: str
    """Its key in recipes and manifests."""
    field: str
    """Its field of `Conditions`, which is also its name in stored files."""
    words: str
    """What messages call it."""
    role: str | None
    """The instrument that sets it, or None if the operator does."""
    inherited: bool
    """Whether a step that does not name it keeps the value before. If not, it goes to `rest`."""
    rest: object = None
    """Its value where nothing sets it, so a bench needs no instrument for that. None is unknown."""
    one: Any
    """The type of one value, as a manifest writes it."""
    many: Any
    """The type of a value, list or range, as a step writes it."""
    quantity: Kind | None = None
    """What kind of quantity it is, so that a spreadsheet's header may give the unit."""
    describe: Callable[[Any], str]
    """A value in words, for a capture's label."""
    help: str | None = None
    sets_the_level: bool = True
    """If not, captures that differ only along it are takes of one level."""


def _temperature(role: str, label: str) -> Axis:
    """The setpoint of a role, which stays until a step changes it."""
    return Axis(
        name=role,
        field=f"{role}_c",
        words=f"{role} temperature",
        role=role,
        inherited=True,
        one=Temperature,
        many=Temperatures,
        quantity=TEMPERATURE,
        describe=label.format,
    )


def _position(role: str, names: Any, rest: str) -> Axis:
    """One of a role's named positions. It returns to `rest` in a step that names none."""
    return Axis(
        name=role,
        field=role,
        words=role,
        role=role,
        inherited=False,
        rest=rest,
        one=names,
        many=Annotated[tuple[names, ...], one_or_more(names)],
        describe=f"{role} {{}}".format,
    )


CHAMBER = _temperature("chamber", "chamber {:g} °C")
BLACKBODY = _temperature("blackbody", "{:g} °C")
SHIELD = _position("shield", ShieldState, rest="out")
SHUTTER = _position("shutter", ShutterState, rest="open")
SOURCE = replace(
    _position("source", Source, rest="blackbody"),
    role=None,
    inherited=True,
    describe=lambda source: source.replace("_", " "),
    help="What the camera faces. On a real bench, a change prompts the operator.",
)
TURN = Axis(
    name="turn",
    field="turn_deg",
    words="turn",
    role=None,
    inherited=False,
    one=OneTurn,
    many=Turns,
    quantity=ANGLE,
    describe="turned {:g}°".format,
    help="180 deg has the operator turn the camera upside down.",
    sets_the_level=False,
)
SHIFT = Axis(
    name="shift",
    field="shift",
    words="shift",
    role=None,
    inherited=False,
    one=OneShift,
    many=Shifts,
    describe=describe_shift,
    help="The pixels by which the operator moves the source's image down and right, or unknown.",
    sets_the_level=False,
)
INTEGRATION_TIME = Axis(
    name="integration_time",
    field="integration_time_s",
    words="integration time",
    role="camera",
    inherited=True,
    one=Duration,
    many=Exposures,
    quantity=DURATION,
    describe=format_duration,
)

AXES = (CHAMBER, BLACKBODY, SOURCE, TURN, SHIFT, SHIELD, SHUTTER, INTEGRATION_TIME)
"""Slowest first, which is the order in which a step nests them."""
LEVEL_AXES = tuple(axis for axis in AXES if axis.sets_the_level)
AXIS_NAMED = {axis.name: axis for axis in AXES}


@dataclass(frozen=True)
class Conditions:
    """The state of the bench. None is unknown, or not controlled."""

    chamber_c: float | None = None
    blackbody_c: float | None = None
    source: Source | None = None
    shield: ShieldState | None = None
    shutter: ShutterState | None = None
    integration_time_s: float | None = None
    fill_percent: float | None = None
    """The share of the range for which the station found, or will find, the integration time."""
    shift: Shift | None = None
    turn_deg: float | None = None
    using: str | None = None
    """Which of a bench's `blackbodies` is in view."""

    def __post_init__(self) -> None:
        if isinstance(self.shift, list):  # Files give a pair as a list.
            object.__setattr__(self, "shift", tuple(self.shift))

    def stated(self, axis: Axis) -> Any:
        """The value of an axis, or None if none was given."""
        return getattr(self, axis.field)

    def along(self, axis: Axis) -> Any:
        """The value of an axis, taking it to be at rest if none was given."""
        value = self.stated(axis)
        return axis.rest if value is None else value

    def apart_from(self, *ignored: Axis) -> tuple[object, ...]:
        """A key that is equal for levels that differ at most in the ignored axes."""
        return tuple(self.along(axis) for axis in LEVEL_AXES if axis not in ignored)

    @property
    def moved(self) -> bool:
        """Whether the source is shifted or turned, and so not at home."""
        return self.shift is not None or self.turn_deg is not None

    @property
    def uniform(self) -> bool:
        """Whether the source gives every pixel the same radiance, as far as is known."""
        return self.source not in ("sky", "scene")

    @property
    def unobstructed(self) -> bool:
        """Whether neither the shutter nor the shield is in the beam."""
        return self.shutter != "closed" and self.shield != "in"

    def __str__(self) -> str:
        parts = [axis.describe(self.along(axis)) for axis in AXES if self.along(axis) != axis.rest]
        if self.integration_time_s is None and self.fill_percent is not None:
            parts.append(f"fill {self.fill_percent:g} %")
        if self.using is not None:
            parts.append(f"using {self.using}")
        return ", ".join(parts) or "no stated conditions"


def with_axes(*, swept: bool) -> Callable[[type[Model]], type[Model]]:
    """A decorator that gives a model a key for each axis: of many values if `swept`, else one."""
    keys: dict[str, Any] = {
        axis.name: (
            axis.many if swept else axis.one | None,
            Field(default=() if swept else None, description=axis.help),
        )
        for axis in AXES
    }
    return lambda model: create_model(model.__name__, __base__=model, __doc__=model.__doc__, **keys)


@with_axes(swept=True)
class Sweep(Settings):
    """The values that a step takes, or a selector matches, along each axis."""

    def values(self, axis: Axis) -> tuple[Any, ...]:
        """The values written for an axis, which are none if it is not named."""
        written: tuple[Any, ...] = getattr(self, axis.name)
        return written

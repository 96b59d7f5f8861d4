"""The operating point: what must be known of the camera to correct its frames.

To add to it, give `OperatingPoint` a field, and declare a `Coordinate` for that field. Ranges are
then stored, exported and watched with no further work.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self

from instruments.quantities import format_duration
from procedures.arrays import Span, span, within
from procedures.captures import Record
from procedures.errors import MissingInput


@dataclass(frozen=True, eq=False, kw_only=True)
class Coordinate:
    """One field of the operating point."""

    name: str
    """The field's name, which is also the keyword of `Calibration.apply`."""
    words: str
    """What messages call it."""
    heading: str
    """What the report calls it."""
    range_name: str
    """The name of its calibrated range in calibration files and exports."""
    of_capture: Callable[[Record], float | None]
    margin: Callable[[float], float]
    """How far a value may lie outside a calibrated range, and still count as inside."""
    describe_range: Callable[[Span], str]
    describe: Callable[[float], str]
    lead: str = ""
    """Words that go before a range in a sentence, where its unit does not say what it is."""

    def __reduce__(self) -> tuple[Callable[[str], "Coordinate"], tuple[str]]:
        """Coordinates are compared by identity, so a copy or a pickle gives the same one."""
        return _named, (self.name,)

    def within(self, value: float | None, span: Span | None) -> bool:
        """Whether a value is in a calibrated range. An unknown value or range counts as inside."""
        return value is None or within(value, span, self.margin(value))

    def mismatch(self, value: float | None, span: Span | None) -> str | None:
        """Words to follow "it was fitted", if the value is outside the range."""
        if value is None or span is None or self.within(value, span):
            return None
        return f"at {self.lead}{self.describe_range(span)}, not at {self.describe(value)}"


def _temperatures(span: Span) -> str:
    return " to ".join(dict.fromkeys(map("{:.1f}".format, span))) + " °C"


TIME = Coordinate(
    name="integration_time_s",
    words="the frames' integration time",
    heading="Integration time",
    range_name="integration_times_s",
    of_capture=lambda capture: capture.integration_time_s,
    margin=lambda time_s: 0.02 * time_s,
    describe_range=lambda span: " to ".join(dict.fromkeys(map(format_duration, span))),
    describe=format_duration,
)
AMBIENT = Coordinate(
    name="ambient_c",
    words="the ambient temperature",
    heading="Ambient",
    range_name="ambients_c",
    of_capture=lambda capture: capture.chamber_c,
    margin=lambda _: 2.0,
    describe_range=_temperatures,
    lead="an ambient of ",
    describe="{:g} °C".format,
)
SENSOR = Coordinate(
    name="sensor_c",
    words="the sensor's temperature",
    heading="Sensor temperature",
    range_name="sensor_temperatures_c",
    of_capture=lambda capture: capture.measured.camera_c,
    margin=lambda _: 1.0,
    describe_range=_temperatures,
    lead="a sensor temperature of ",
    # Whole degrees keep a stream of readings from giving a new warning for every frame.
    describe="{:.0f} °C".format,
)
HOUSING = replace(
    SENSOR,
    name="housing_c",
    words="the housing's temperature",
    heading="Housing temperature",
    range_name="housing_temperatures_c",
    of_capture=lambda capture: capture.measured.housing_c,
    lead="a housing temperature of ",
)
COORDINATES = (TIME, AMBIENT, SENSOR, HOUSING)
READINGS = (SENSOR, HOUSING)
"""The camera's own temperatures, which may differ for every frame."""


def _named(name: str) -> Coordinate:
    return next(coordinate for coordinate in COORDINATES if coordinate.name == name)


Ranges = Mapping[Coordinate, Span]
"""The values at which something was fitted, for each coordinate that its captures stated."""


@dataclass(frozen=True)
class OperatingPoint:
    """The camera's state when frames were taken. It is also the key of prepared curves."""

    integration_time_s: float | None = None
    ambient_c: float | None = None
    sensor_c: float | None = None
    housing_c: float | None = None

    @classmethod
    def of(cls, capture: Record) -> Self:
        """The point at which a capture was taken."""
        return cls(**{one.name: one.of_capture(capture) for one in COORDINATES})

    def get(self, coordinate: Coordinate) -> float | None:
        """The value of a coordinate, or None if it is not known."""
        value: float | None = getattr(self, coordinate.name)
        return value

    def need(self, coordinate: Coordinate, who: str) -> float:
        """The value of a coordinate. Raises MissingInput, naming `who`, if it is not known."""
        if (value := self.get(coordinate)) is None:
            raise MissingInput(f"{who} needs {coordinate.words}", coordinate.name)
        return value


def ranges_of(captures: Iterable[Record]) -> Ranges:
    """The range of each coordinate over some captures."""
    points = [OperatingPoint.of(capture) for capture in captures]
    spans = {one: span(point.get(one) for point in points) for one in COORDINATES}
    return {one: own for one, own in spans.items() if own is not None}

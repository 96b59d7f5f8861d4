"""An axis of a step: a value, a list or a range, read as a flat tuple of values."""

from fractions import Fraction
from itertools import chain
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from instruments.quantities import (
    DURATION,
    TEMPERATURE,
    TEMPERATURE_DIFFERENCE,
    Duration,
    Kind,
    Percent,
    Temperature,
)
from instruments.settings import Settings

MAX_CAPTURES = 10_000


class Range(Settings):
    """From one value towards another in equal steps, never past it."""

    first: str = Field(alias="from")
    to: str
    step: str

    def values(self, kind: Kind, difference: Kind) -> tuple[float, ...]:
        """Every value of the range, each the same float as if it had been written out."""
        first, last = (Fraction(repr(kind.parse(end))) for end in (self.first, self.to))
        size = self.step.strip().removeprefix("-") if last < first else self.step
        step = Fraction(repr(difference.parse(size)))
        if step == 0:
            raise ValueError("the step of a range must be more than zero")
        count = int(abs(last - first) / step + Fraction(1, 10**9)) + 1
        if count > MAX_CAPTURES:
            raise ValueError(f"has {count} values; the limit is {MAX_CAPTURES} captures in a plan")
        step = step if last > first else -step
        return tuple(float(f"{float(first + index * step):.14g}") for index in range(count))


class Fill(Settings):
    """The integration time that fills a share of the camera's range, found on the bench."""

    fill: Percent = Field(ge=1, le=99)


class SameAs(Settings):
    """The integration times of an earlier step, such as those that were found by `fill`."""

    same_as: str


Exposure = float | Fill | SameAs


def listed(written: Any) -> Any:
    """Wrap a single value in a list, and refuse an empty list."""
    values = written if isinstance(written, list | tuple) else [written]
    if not values:
        raise ValueError("the list is empty")
    return values


def one_or_more(item: Any) -> BeforeValidator:
    """Lets one `item` stand for a list of them."""
    return BeforeValidator(listed, json_schema_input_type=item | list[item])


def _flatten(groups: tuple[Any, ...]) -> tuple[Any, ...]:
    if sum(map(len, groups)) > MAX_CAPTURES:
        raise ValueError(f"passes the limit of {MAX_CAPTURES} captures in a plan")
    return tuple(chain.from_iterable(groups))


def _temperatures(written: Any) -> tuple[float, ...]:
    if isinstance(written, dict):
        return Range.model_validate(written).values(TEMPERATURE, TEMPERATURE_DIFFERENCE)
    return (TEMPERATURE.parse(written),)


def _exposures(written: Any) -> tuple[Exposure, ...]:
    if not isinstance(written, dict):
        times: tuple[float, ...] = (DURATION.parse(written),)
    elif "fill" in written:
        return (Fill.model_validate(written),)
    elif "same_as" in written:
        return (SameAs.model_validate(written),)
    else:
        times = Range.model_validate(written).values(DURATION, DURATION)
    if 0 in times:
        raise ValueError("an integration time must be more than zero")
    return times


Temperatures = Annotated[
    tuple[Annotated[float, PlainValidator(_temperatures)], ...],
    AfterValidator(_flatten),
    one_or_more(Temperature | Range),
]
Exposures = Annotated[
    tuple[Annotated[Exposure, PlainValidator(_exposures)], ...],
    AfterValidator(_flatten),
    one_or_more(Duration | Range | Fill | SameAs),
]

"""When a manifest's captures were taken."""

from collections.abc import Sequence
from datetime import date, datetime, time
from typing import Annotated, Any

from pydantic import PlainValidator

from instruments.quantities import DURATION
from procedures.errors import InputError

_DAY_S = 86400.0

Moment = datetime | time | float


def _moment(written: Any) -> Moment:
    text = str(written).strip()
    if ":" not in text:
        return DURATION.parse(written)
    try:
        if "-" in text.partition(":")[0]:
            return datetime.fromisoformat(text)
        return time.fromisoformat(text if text.index(":") > 1 else f"0{text}")
    except ValueError:
        raise ValueError(
            f"{text!r} is not a time; write it like 14:05:30, 2026-03-01 14:05:30, or 90 s"
        ) from None


WrittenMoment = Annotated[Moment, PlainValidator(_moment)]
"""A date and time, a time of day, or a duration since any start."""


def seconds_since_the_first(moments: Sequence[Moment | None]) -> Sequence[float | None]:
    """All must be of one kind, or all None. Raises InputError, located in the manifest."""
    kinds = [(type(moment), getattr(moment, "tzinfo", None) is None) for moment in moments]
    if odd := next((index for index, kind in enumerate(kinds) if kind != kinds[0]), None):
        message = "give every capture a time, all written in one way, or give none"
        raise InputError(message, ("captures", odd, "time"))
    seconds: list[float] = []
    for moment in moments:
        if moment is None:
            return [None] * len(moments)
        if isinstance(moment, time):
            of_day = _since_2000(datetime.combine(date(2000, 1, 1), moment))
            # Each is taken to be within half a day of the one before, so a run may pass midnight.
            days = round((seconds[-1] - of_day) / _DAY_S) if seconds else 0
            seconds.append(of_day + days * _DAY_S)
        else:
            seconds.append(_since_2000(moment) if isinstance(moment, datetime) else moment)
    return [own - min(seconds) for own in seconds]


def _since_2000(moment: datetime) -> float:
    offset = moment.utcoffset()
    local_s = (moment.replace(tzinfo=None) - datetime(2000, 1, 1)).total_seconds()
    return local_s - (offset.total_seconds() if offset else 0.0)

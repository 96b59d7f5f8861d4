"""The conditions under which a calibration was made."""

from typing import Any

from procedures.calibration import Calibration
from procedures.captures import Conditions
from procedures.tables import Span

Data = dict[str, Any]
TIME_MARGIN = 0.02


def conditions_by_id(side: Calibration) -> dict[int, Conditions]:
    return {seen["id"]: Conditions(**seen["conditions"]) for seen in side.summary["captures"]}


def setting(conditions: Conditions) -> tuple[float | None, ...]:
    return conditions.blackbody_c, conditions.integration_time_s, conditions.chamber_c


def within(value: float | None, limits: Span | None, margin: float) -> bool:
    """What is not known is not held against it."""
    return value is None or limits is None or limits[0] - margin <= value <= limits[1] + margin

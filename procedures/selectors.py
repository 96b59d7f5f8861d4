"""Selectors: how a recipe names captures."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any, TypeVar
from unicodedata import normalize

from pydantic import BeforeValidator, Field, ValidationError

from instruments.quantities import Whole
from instruments.settings import suggest
from procedures.axes import AXES, BLACKBODY, Axis, Conditions, Sweep
from procedures.captures import Labelled
from procedures.errors import InputError, Location
from procedures.sweeps import Fill, one_or_more

Item = TypeVar("Item", bound=Labelled)

_MOST_LISTED = 12


class Match(Sweep):
    """Captures that have all of these. An axis may list several values."""

    step: str | None = None
    id: Whole | None = None
    repeat: Whole | None = Field(default=None, ge=1)
    """Which of a step's repeats, from 1."""

    def among(self, captures: Sequence[Item]) -> list[Item]:
        """The captures that match, in their order."""
        seen: Counter[tuple[str, Conditions]] = Counter()
        found = []
        for capture in captures:
            if self.names(capture.step) and self.id in (None, capture.id):
                seen[capture.step, capture.conditions] += 1
                is_repeat = self.repeat in (None, seen[capture.step, capture.conditions])
                if is_repeat and all(self._fits(axis, capture.conditions) for axis in AXES):
                    found.append(capture)
        return found

    def names(self, step: str) -> bool:
        """Whether a step is the one wanted, however its accents are composed."""
        return self.step is None or normalize("NFC", self.step) == normalize("NFC", step)

    def _fits(self, axis: Axis, conditions: Conditions) -> bool:
        value, wanted = conditions.along(axis), self.values(axis)
        return not wanted or any(
            one.fill == conditions.fill_percent if isinstance(one, Fill) else _equal(one, value)
            for one in wanted
        )


def _equal(wanted: object, value: object) -> bool:
    if isinstance(wanted, float) and isinstance(value, float):
        # File headers hold times in float32.
        return math.isclose(wanted, value, rel_tol=1e-6, abs_tol=1e-12)
    return wanted == value


def _step_name(written: Any) -> Any:
    return {"step": written} if isinstance(written, str | int | float) else written


Selector = Annotated[
    tuple[Annotated[Match, BeforeValidator(_step_name)], ...], one_or_more(str | Match)
]


def select(selector: Selector, captures: Sequence[Item], where: Location) -> list[Item]:
    """The captures that a selector names. Each of its parts must name at least one."""
    found: dict[int, Item] = {}
    for match in selector:
        matched = match.among(captures)
        steps = dict.fromkeys(capture.step for capture in captures)
        if match.step is not None and not any(map(match.names, steps)):
            hint = _as_a_condition(match.step, captures) or suggest(match.step, steps)
            raise InputError(f"there is no step {match.step!r}: {hint}", where)
        if not matched:
            near = [capture for capture in captures if match.names(capture.step)]
            raise InputError(f"matches no capture. The candidates are:{listing(near)}", where)
        found.update((capture.id, capture) for capture in matched)
    return sorted(found.values(), key=lambda capture: capture.id)


def _as_a_condition(name: str, captures: Sequence[Labelled]) -> str | None:
    """The right form, if a step's name is really a condition's value, such as `20 C`."""
    if re.fullmatch(r"[+-]?[0-9]+(\.[0-9]+)?", name):
        by_id = f", or a capture as {{id: {name}}}" if name.isdecimal() else ""
        return f"select a temperature as {{blackbody: {name} C}}{by_id}"
    matches = {}
    for axis in sorted(AXES, key=lambda axis: axis is not BLACKBODY):
        with suppress(ValidationError):
            matches[axis.name] = Match.model_validate({axis.name: name})
    if not matches:
        return None
    key = max(matches, key=lambda key: bool(matches[key].among(captures)))
    return f"to select by that condition, write {{{key}: {name}}}"


def only(captures: Sequence[Item], where: Location) -> Item:
    """Return the one selected capture, and raise if there are more or none."""
    if len(captures) != 1:
        raise InputError(
            f"must match one capture, but matches {len(captures)}:{listing(captures)}\n"
            "Narrow it, as in {step: NAME, blackbody: 20 C}, or with repeat or id.",
            where,
        )
    return captures[0]


def listing(captures: Sequence[Labelled]) -> str:
    """List captures on lines of their own, for the end of a message."""
    lines = [f"\n  {capture}" for capture in captures[:_MOST_LISTED]]
    more = len(captures) - _MOST_LISTED
    return "".join(lines) + (f"\n  and {more} more" if more > 0 else "")

"""Fitted tables, and how one becomes a curve at an operating point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import ClassVar, Literal

import numpy as np

from procedures.arrays import Array, Floats, Mask, Span
from procedures.captures import Record
from procedures.correction.curves import Curve, PolynomialCurve
from procedures.correction.operating_point import AMBIENT, TIME, Coordinate, OperatingPoint, Ranges
from procedures.errors import InputError, MissingInput

Per = Literal["integration_time", "blackbody", "chamber"]
Companion = Literal["base", "shutter"]
"""Other frames that a table may need beside those that it corrects."""

_COMPANION_WORDS: dict[Companion, str] = {
    "base": "the same scene at the short integration time",
    "shutter": "fresh frames of the closed shutter",
}
_REFRESH_UNITS = {"drift": "counts", "shutter_patterns": "counts", "shutter_levels": "counts"}
"""The planes that a table of any method may have."""
_CHOSEN_BY: dict[Per, Coordinate] = {"integration_time": TIME, "chamber": AMBIENT}


class NotPlain(InputError, AttributeError):
    """A table has no one gain and offset. `hasattr` and editors' completion take it as absent."""


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """One fit: its per-pixel planes, and the conditions under which it was made."""

    planes: Mapping[str, Floats]
    constants: Mapping[str, float] = field(default_factory=dict)
    references: tuple[int, ...] = ()
    """The ids of the captures that it was fitted on."""
    levels_dn: Span = (0.0, 0.0)
    """The raw levels between which it is calibrated. A borrowed gain widens them."""
    ranges: Ranges = field(default_factory=dict)
    source_levels_dn: tuple[float, float] = (0.0, 0.0)
    """The raw level of its own source, at its shortest and at its longest integration time."""
    value: float | None = None
    """In a set, its integration time in seconds or its temperature in °C."""

    def __repr__(self) -> str:
        return f"<Table with planes {', '.join(self.planes)}>"

    @property
    def knows_its_shutter(self) -> bool:
        """Whether fresh frames of the closed shutter can refresh it."""
        return any(name.startswith("shutter_") for name in self.planes)

    def source_level_dn(self, point: OperatingPoint) -> float:
        """The raw level of its own source at a point; midway if the time is not known."""
        (first, last), times = self.source_levels_dn, self.ranges.get(TIME)
        if point.integration_time_s is None or times is None or times[0] == times[1]:
            return (first + last) / 2
        share = (point.integration_time_s - times[0]) / (times[1] - times[0])
        return first + share * (last - first)


def source_levels(references: Sequence[tuple[Record, float]]) -> tuple[float, float]:
    """A table's `source_levels_dn`, from its references and their levels."""
    # Behind a shutter or a shield, the level is not that of the source.
    seen = [pair for pair in references if pair[0].conditions.unobstructed] or references
    by_time: dict[float, list[float]] = {}
    for capture, level_dn in seen:
        by_time.setdefault(capture.integration_time_s or 0.0, []).append(level_dn)
    first, last = (by_time[time_s] for time_s in (min(by_time), max(by_time)))
    return fmean((min(first), max(first))), fmean((min(last), max(last)))


@dataclass(frozen=True)
class Given:
    """What a form's curve may use. It holds only what the form declares that it needs."""

    good: Mask
    values: Mapping[Coordinate, float]
    frames: Mapping[Companion, Array]
    """Each is one frame, or the average of several."""


class Form:
    """How a method's tables are applied. These defaults describe a plain gain and offset."""

    needs: ClassVar[tuple[Coordinate, ...]] = ()
    """The parts of the operating point that its curve depends on."""
    companion: ClassVar[Companion | None] = None
    """The other frames that its curve depends on."""
    follows_the_camera: ClassVar[bool] = False
    """Whether it is fitted over the camera's own temperature, which then is no drift."""
    units: ClassVar[Mapping[str, str]] = {"gain": "1", "offset": "counts"}
    """The unit of each of its planes."""
    linear: ClassVar[bool] = True
    """Whether corrected = gain · raw + offset, with nothing else."""
    formula: ClassVar[str] = "corrected = gain * raw + offset"
    """How to apply it, in the names of an export's arrays."""

    @classmethod
    def curve(cls, table: Table, given: Given) -> Curve:
        """The map from raw to corrected counts."""
        return PolynomialCurve((table.planes["offset"], table.planes["gain"]))

    @classmethod
    def needs_of(cls, table: Table) -> tuple[Coordinate, ...]:
        """What one table's curve depends on, which may be more than every table's does."""
        return cls.needs

    @classmethod
    def unit_of(cls, plane: str) -> str:
        """The unit of one of its own planes, or of one that refreshing adds."""
        return {**_REFRESH_UNITS, **cls.units}[plane]

    @classmethod
    def closed_shutter(cls, table: Table, curve: Curve, fresh: Array, given: Given) -> Floats:
        """What the curve should make of a fresh closed shutter, apart from drift."""
        corrected_dn = float(np.mean(curve.evaluate(fresh), where=given.good))
        levels, patterns = table.planes["shutter_levels"], table.planes["shutter_patterns"]
        if len(levels) == 1:
            return np.asarray(corrected_dn + patterns[0])
        above = int(np.clip(np.searchsorted(levels, corrected_dn), 1, len(levels) - 1))
        share = (corrected_dn - levels[above - 1]) / (levels[above] - levels[above - 1])
        return np.asarray(
            corrected_dn + (1 - share) * patterns[above - 1] + share * patterns[above]
        )


@dataclass(frozen=True, eq=False, repr=False)
class TableSet:
    """What one name under `tables` gives: a table, or with `per` one for each value."""

    name: str
    method: str
    form: type[Form]
    members: tuple[Table, ...]
    per: Per | None = None

    def __repr__(self) -> str:
        members = f", {len(self.members)} members per {self.per}" if self.per else ""
        return f"<Table {self.name!r}: {self.method}{members}>"

    @property
    def gain(self) -> Floats:
        """Of a plain table, for which corrected = gain · raw + offset. Read-only."""
        return self._plain("gain")

    @property
    def offset(self) -> Floats:
        """Of a plain table, for which corrected = gain · raw + offset. Read-only."""
        return self._plain("offset")

    def _plain(self, name: str) -> Floats:
        if self.per or not self.form.linear:
            kind = f"a set per {self.per}" if self.per else self.method
            raise NotPlain(
                f"table {self.name!r} is {kind}, so one gain and offset are not its whole "
                f"correction; its arrays are in members[n].planes, and {self.form.formula}"
            )
        # A change would reach exports, but not the curves that `apply` has prepared.
        plane = self.members[0].planes[name].view()
        plane.flags.writeable = False
        return plane

    def pick(self, level_dn: float, point: OperatingPoint) -> Table:
        """The member that is nearest to a frame's level or to its operating point."""
        if self.per is None:
            return self.members[0]
        if self.per == "blackbody":
            return min(self.members, key=lambda one: abs(one.source_level_dn(point) - level_dn))
        who = f"table {self.name!r} is a set with one table per {self.per}, and"
        wanted = point.need(_CHOSEN_BY[self.per], who)
        return min(self.members, key=lambda one: abs((one.value or 0.0) - wanted))

    def curve(
        self, member: Table, point: OperatingPoint, frames: Mapping[Companion, Array], good: Mask
    ) -> Curve:
        """A member's curve. Raises InputError if something is missing, or is not wanted."""
        curve = self.form.curve(member, self.given(member, point, frames, good))
        return curve.shifted(member.planes["drift"]) if "drift" in member.planes else curve

    def given(
        self, member: Table, point: OperatingPoint, frames: Mapping[Companion, Array], good: Mask
    ) -> Given:
        """What a member's curve may use. Raises InputError, as `curve` does."""
        form, who = self.form, f"table {self.name!r} ({self.method})"
        for name in frames:
            if name != form.companion:
                raise InputError(f"{who} takes no {name} frames")
        if form.companion and form.companion not in frames:
            raise MissingInput(f"{who} needs {_COMPANION_WORDS[form.companion]}", form.companion)
        values = {coordinate: point.need(coordinate, who) for coordinate in form.needs_of(member)}
        return Given(good, values, frames)

    def drifted(self, drift: Floats) -> "TableSet":
        """The same tables for a camera whose raw counts have moved by `drift`.

        A plain table takes it into its offset, and so stays plain.
        """

        def moved(planes: Mapping[str, Floats]) -> dict[str, Floats]:
            if self.form.linear:
                return {**planes, "offset": planes["offset"] - planes["gain"] * drift}
            return {**planes, "drift": planes.get("drift", 0.0) + drift}

        members = tuple(replace(one, planes=moved(one.planes)) for one in self.members)
        return replace(self, members=members)

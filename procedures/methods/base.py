"""What every method has: selectors, demands on its captures, a fit, and a way to apply it."""

from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import Annotated, ClassVar

from instruments.settings import AnySpelling, Settings
from procedures.arrays import Array
from procedures.axes import AXIS_NAMED, CHAMBER, INTEGRATION_TIME
from procedures.captures import UNCHANGED, Capture, Labelled, moments
from procedures.correction.curves import Curve
from procedures.correction.operating_point import Coordinate, OperatingPoint
from procedures.correction.tables import Companion, Form, Given, Per, Table
from procedures.errors import InputError, Location
from procedures.methods.fit_inputs import FitInputs
from procedures.methods.shutter_pattern import Shutter, with_patterns
from procedures.selectors import Item, Selector, listing, only, select

Picked = Mapping[str, Sequence[Labelled]]
"""The captures of one table, by the key that selected them."""


class Method(Settings, Form):
    """One entry under a recipe's `tables`. `Form` declares how the fitted table is applied."""

    single: ClassVar[tuple[str, ...]] = ()
    """The keys whose selector must match one capture, or takes of it on each side of another."""
    several: ClassVar[tuple[str, ...]] = ()
    skies: ClassVar[tuple[str, ...]] = ()
    """The keys whose captures are not uniform, even if an import did not say so."""
    skips_unfit: ClassVar[bool] = False
    """Whether it leaves a saturated capture out, rather than refuse it."""
    ignores_obstructed: ClassVar[bool] = False
    """Whether a selector that also matches closed shutters means only the open ones."""

    method: Annotated[str, AnySpelling]
    per: Annotated[Per, AnySpelling] | None = None
    """Fit one table for each value of this axis."""
    shutter: Selector = ()
    """The closed shutter at calibration, so that fresh frames of it can refresh the table."""

    def donors(self) -> dict[str, str]:
        """The other tables that it draws on, by the key that names them."""
        return {}

    def readings(self) -> tuple[Coordinate, ...]:
        """The camera's own temperatures that its captures must have."""
        return ()

    def demand(self, picked: Picked) -> list[str]:
        """Raise InputError if the captures cannot serve this method. Returns warnings."""
        return []

    @abstractmethod
    def fit(self, inputs: FitInputs) -> Table:
        """Compute the planes. Raises Refused if the captures' counts cannot give them."""

    def learn_shutter(self, inputs: FitInputs, table: Table, shutters: Sequence[Shutter]) -> Table:
        """Add what the table needs to take fresh shutter frames. Raises Refused."""

        def curve_at(closed: Capture) -> Curve:
            point, who = OperatingPoint.of(closed), f"its shutter, {closed},"
            values = {coordinate: point.need(coordinate, who) for coordinate in self.needs}
            return self.curve(table, Given(inputs.good, values, self.own_frames(inputs)))

        return with_patterns(inputs, table, shutters, curve_at)

    def own_frames(self, inputs: FitInputs) -> dict[Companion, Array]:
        """Its companion frames, as they were at calibration."""
        return {}

    def shutters(self, captures: Sequence[Item], where: Location) -> list[Item]:
        """The captures of the shutter that may refresh it. A step's open ones are passed over."""
        if "shutter" in self.single:
            return []
        matched = select(self.shutter, captures, (*where, "shutter"))
        closed = [c for c in matched if c.conditions.shutter == "closed"]
        closed = closed or [c for c in matched if c.conditions.shutter is None]
        if matched and not closed:
            message = f"matches no capture with the shutter closed:{listing(matched)}"
            raise InputError(message, (*where, "shutter"))
        return closed

    def shutters_of(self, picked: Picked, shutters: Sequence[Item]) -> list[Item]:
        """Those that go with one member's references. Raises InputError if none does."""
        references = [capture for own in picked.values() for capture in own]
        own = list(shutters)
        for axis in (INTEGRATION_TIME, CHAMBER) if self.per == "chamber" else (INTEGRATION_TIME,):
            values = {capture.setting(axis) for capture in references}
            own = [c for c in own if None in values or c.setting(axis) in {*values, None}]
            if shutters and not own:
                message = f"needs a closed shutter at the {axis.words} of {references[0]}"
                raise InputError(message, ("shutter",))
        return own

    def pick(
        self, captures: Sequence[Item], where: Location
    ) -> dict[Hashable, dict[str, list[Item]]]:
        """The captures of each table by key; under the value of `per`, or None without it."""
        selected = {
            key: select(getattr(self, key), captures, (*where, key))
            for key in self.single + self.several
        }
        for key in self.several if self.ignores_obstructed else ():
            if not (seen := [c for c in selected[key] if c.conditions.shutter != "closed"]):
                raise InputError("matches only captures of the closed shutter", (*where, key))
            selected[key] = seen
        groups = {None: selected} if self.per is None else _split(selected, self.per, where)
        for group in groups.values():
            for key in self.single:
                if not (
                    are_views(group[key], captures) or _surrounds_another(key, group, captures)
                ):
                    only(group[key], (*where, key))
        return dict(groups.items())

    def check(self, captures: Sequence[Labelled], where: Location) -> list[str]:
        """Resolve the selectors and make the method's demands. Returns warnings."""
        warnings, shutters = [], self.shutters(captures, where)
        for picked in self.pick(captures, where).values():
            try:
                warnings += self.demand(picked)
                self.shutters_of(picked, shutters)
            except InputError as error:
                raise InputError(f"{self.method} {error}", (*where, *error.where)) from error
        return list(dict.fromkeys(warnings))


def are_views(takes: Sequence[Labelled], session: Sequence[Labelled]) -> bool:
    """Whether these are takes of one level, during which the source was moved about."""
    first, last = min(take.id for take in takes), max(take.id for take in takes)
    level = takes[0].conditions.apart_from()
    among = [c for c in session if first <= c.id <= last and c.conditions.apart_from() == level]
    return all(take in among for take in takes) and any(c.conditions.moved for c in among)


def _surrounds_another(key: str, picked: Picked, session: Sequence[Labelled]) -> bool:
    """Whether a key's captures are takes of one reference, before and after another reference."""
    takes, when = picked[key], moments(session)
    first, last = min(when[take.id] for take in takes), max(when[take.id] for take in takes)
    others = (c for captures in picked.values() for c in captures if c not in takes)
    alike = all(take.conditions == takes[0].conditions for take in takes)
    return alike and takes[0].conditions.uniform and any(first < when[c.id] < last for c in others)


def _split(
    selected: dict[str, list[Item]], per: Per, where: Location
) -> dict[Hashable, dict[str, list[Item]]]:
    groups: dict[Hashable, dict[str, list[Item]]] = {}
    for key, captures in selected.items():
        for capture in captures:
            if (value := capture.setting(AXIS_NAMED[per])) in (None, UNCHANGED):
                raise InputError(f"{capture} has no {per} to sort it by", (*where, "per"))
            groups.setdefault(value, {name: [] for name in selected})[key].append(capture)
    for group in groups.values():
        for key, captures in group.items():
            if not captures:
                example = next(c for others in group.values() for c in others)
                raise InputError(f"matches no capture with the {per} of {example}", (*where, key))
    return groups

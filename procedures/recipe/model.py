"""The recipe as a whole."""

from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from instruments.settings import AnySpelling, Settings, suggest
from procedures.axes import SHIELD, SHUTTER
from procedures.captures import Labelled
from procedures.errors import InputError, Location
from procedures.findings import Code, Finding, of_table
from procedures.methods.registry import AnyMethod
from procedures.recipe.limits import FIGURES, OF_EACH_CAPTURE, Limits, OfCheck
from procedures.recipe.sections import (
    BadPixels,
    Indication,
    PhotonTransfer,
    Radiometry,
    Region,
    Response,
    StrayRadiation,
    Target,
    Uniformity,
)
from procedures.recipe.source_map import SourceMap
from procedures.recipe.steps import Frames, Settle, Step
from procedures.selectors import Item, Selector, only, select
from procedures.summary import Decision


class Recipe(Settings):
    """What to capture, which tables to fit, and what they must achieve."""

    name: str = Field(default="unnamed", min_length=1, max_length=200)
    notes: str = ""
    """Free text for the report."""
    frames: Frames = 64
    """Averaged for each capture, unless a step says otherwise."""
    keep_frames: bool = False
    """Also store every raw frame."""
    order: Annotated[Literal["as_written", "fastest"], AnySpelling] = "as_written"
    """`fastest` regroups captures so that the chamber and the blackbody travel least."""
    in_modes: tuple[str, ...] = ()
    """Modes of the bench file. The steps are taken in each, and each gets its own tables."""
    settle: Settle = Settle()
    steps: tuple[Step, ...] = ()
    region: Region = Region()
    response: Response = Response()
    bad_pixels: BadPixels = BadPixels()
    tables: dict[str, AnyMethod] = Field(default_factory=dict, max_length=100)
    verify: Selector = ()
    """The captures on which tables are checked; by default every one of a uniform source, but
    for the sweep of `photon_transfer`."""
    target: Target | None = None
    """Where to measure SCR; by default at the brightest point of each sky."""
    uniformity: Uniformity | None = None
    photon_transfer: PhotonTransfer | None = None
    radiometry: Radiometry | None = None
    indication: Indication | None = None
    stray_radiation: StrayRadiation | None = None
    source_in_chamber: bool = True
    """If false, the blackbody stands outside the chamber, and the room is around it."""
    source_map: SourceMap | None = None
    decision: Annotated[Decision, AnySpelling] = "simple"
    """`guarded` takes the expanded uncertainty off the limits on errors of temperature."""
    limits: Limits = Field(default_factory=dict)

    @model_validator(mode="after")
    def _names_refer_to_something(self) -> Self:
        for name, method in self.tables.items():
            if not name.strip():
                raise InputError("a table needs a name", ("tables", name))
            for key, donor in method.donors().items():
                self._known_table(donor, ("tables", name, key))
                if not self.tables[donor].linear:
                    raise InputError(
                        f"table {donor!r} is not a plain gain and offset", ("tables", name, key)
                    )
        self.fitting_order()
        if self.radiometry:
            self._known_table(self.radiometry.table, ("radiometry", "table"))
        for figure, limits in self.limits.items():
            for limit in limits:
                self._known_table(limit.table, ("limits", figure, "table"))
                if limit.table is not None and not isinstance(FIGURES[figure], OfCheck):
                    raise InputError(f"{figure} belongs to no table", ("limits", figure, "table"))
                if (limit.share is not None) and figure != "indication_error":
                    raise InputError("only indication_error takes `or`", ("limits", figure, "or"))
                if figure == "indication_error" and (limit.min is not None or limit.max is None):
                    raise InputError("give max alone; it holds either way", ("limits", figure))
                if limit.captures and figure not in OF_EACH_CAPTURE:
                    raise InputError(
                        "only netd, responsivity and the terms of 3D noise take captures",
                        ("limits", figure, "captures"),
                    )
        return self

    def modes(self) -> list[str]:
        """Those of `in_modes`; or if every step names a mode, those. Raises InputError."""
        named = [step.mode for step in self.steps if step.mode is not None]
        modes = list(
            dict.fromkeys(self.in_modes or (named if len(named) == len(self.steps) else ()))
        )
        for index, step in enumerate(self.steps):
            if step.mode not in (None, *modes):
                raise InputError(
                    f"{step.mode!r} is not among the recipe's in_modes. List every mode there; "
                    "a step that names none is then taken in each",
                    ("steps", index, "mode"),
                )
        return modes

    def _known_table(self, name: str | None, where: Location) -> None:
        if name is not None and name not in self.tables:
            raise InputError(f"there is no table {name!r}: {suggest(name, self.tables)}", where)

    def fitting_order(self) -> list[str]:
        """The tables' names, each after those that it draws on."""
        needs = {name: list(method.donors().values()) for name, method in self.tables.items()}
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            circle = error.args[1]
            message = f"tables draw on each other in a circle: {' → '.join(circle)}"
            raise InputError(message, ("tables", circle[0])) from error

    def vital_tables(self) -> set[str]:
        """The first table, which is the one applied by default, and those that a limit names."""
        named = {limit.table for limits in self.limits.values() for limit in limits if limit.table}
        if self.radiometry and self.radiometry.table and "temperature_error" in self.limits:
            named.add(self.radiometry.table)
        return {*list(self.tables)[:1], *named}

    def verifying(self, labels: Sequence[Item]) -> list[Item]:
        """The captures to check on. Shutter and shield frames count only if asked for."""
        if not self.verify:
            even = (c for c in labels if c.conditions.uniform and c.conditions.unobstructed)
            sweep = self.sweep(labels)
            return [capture for capture in even if capture.id not in sweep]
        chosen: dict[int, Item] = {}
        for match in self.verify:
            matched = select((match,), labels, ("verify",))
            asked = bool(match.values(SHUTTER) or match.values(SHIELD))
            plain = [c for c in matched if asked or c.conditions.unobstructed]
            chosen.update((capture.id, capture) for capture in plain or matched)
        return [chosen[number] for number in sorted(chosen)]

    def sweep(self, labels: Sequence[Labelled]) -> set[int]:
        """The ids of photon transfer's captures, which are meant to run into full wells."""
        selector = self.photon_transfer.captures if self.photon_transfer else ()
        return {c.id for c in select(selector, labels, ("photon_transfer", "captures"))}

    def check_selectors(self, captures: Sequence[Labelled]) -> list[Finding]:
        """Refuse selectors that miss, and captures that a method cannot use. Returns doubts."""
        single: dict[Location, Selector] = {
            ("response", key): getattr(self.response, key) for key in ("low", "high", "noise")
        }
        if self.uniformity:
            single[("uniformity", "dark")] = self.uniformity.dark
            single[("uniformity", "bright")] = self.uniformity.bright
        chosen = {
            where: only(select(selector, captures, where), where)
            for where, selector in single.items()
            if selector
        }
        for name, first, second in (("response", "low", "high"), ("uniformity", "dark", "bright")):
            if (name, first) in chosen and chosen[name, first] is chosen[name, second]:
                raise InputError(
                    f"is the same capture as {first}: {chosen[name, first]}", (name, second)
                )
        select(self.verify, captures, ("verify",))
        for figure, limits in self.limits.items():
            for limit in limits:
                select(limit.captures, captures, ("limits", figure, "captures"))
        if self.indication:
            self.indication.among(captures)
        if self.photon_transfer:
            self.photon_transfer.check(captures)
        if self.source_map:
            self.source_map.views(captures)
        for key, section in (
            ("radiometry", self.radiometry),
            ("stray_radiation", self.stray_radiation),
        ):
            if section:
                select(section.captures, captures, (key, "captures"))
        return [
            Finding.of(Code.WEAK_REFERENCES, f"Table {name!r}: {warning}", [of_table(name)])
            for name, method in self.tables.items()
            for warning in method.check(captures, ("tables", name))
        ]

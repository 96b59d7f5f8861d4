"""A recipe's steps as a flat list of captures, in the order written."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, cycle, product
from math import copysign, prod
from typing import Any

from instruments.settings import suggest
from procedures.axes import AXES, BLACKBODY, CHAMBER, INTEGRATION_TIME, SOURCE, Axis, Conditions
from procedures.captures import UNCHANGED, Labelled
from procedures.errors import InputError, Location
from procedures.recipe.model import Recipe
from procedures.recipe.steps import Step
from procedures.sweeps import MAX_CAPTURES, Fill, SameAs


@dataclass(frozen=True, repr=False)
class PlannedCapture(Labelled):
    """One stack to take."""

    frames: int
    """How many frames to average. If `until_dn` is set, this is the upper limit."""
    until_dn: float | None = None
    least_frames: int | None = None
    keep_frames: bool = False
    wait_s: float = 0.0
    prompt: str | None = None
    search: int | None = None
    """Numbers a search by `fill`. Captures with one number share the time that the first finds."""
    step_index: int = 0
    settle_camera: bool = False
    pace_k_per_s: float | None = None
    """The signed rate at which the chamber comes from `paced_from_c`. It is then not settled."""
    paced_from_c: float | None = None
    mode: str | None = None

    def setting(self, axis: Axis) -> Hashable | None:
        """An axis that the plan does not set counts as unchanged, never as unknown."""
        if axis is INTEGRATION_TIME and self.search is not None:
            return ("search", self.search)
        value = super().setting(axis)
        return UNCHANGED if value is None else value


_Exposure = float | Fill | PlannedCapture | None
"""A time, a search for one, a capture whose time is taken over, or the camera's own."""


def finders(captures: Sequence[PlannedCapture]) -> dict[PlannedCapture, int]:
    """For each capture that takes over a time found by `fill`, the id of the one that finds it."""
    first: dict[object, int] = {}
    found_by = {c: first.setdefault((c.mode, c.search), c.id) for c in captures if c.search}
    return {capture: finder for capture, finder in found_by.items() if capture.id != finder}


def expand(recipe: Recipe, mode: str | None = None) -> list[PlannedCapture]:
    """List every capture of the recipe in one mode, numbered from 1."""
    if not recipe.steps:
        raise InputError("a recipe needs steps to be run", ("steps",))
    expander = _Expander(recipe, mode)
    for index, step in enumerate(recipe.steps):
        if step.mode in (None, mode):
            expander.add(step, index)
    if not expander.captures:
        raise InputError("no step is taken in this mode", ("in_modes",))
    return expander.captures


class _Expander:
    """Adds one step after another, remembering what the next inherits."""

    def __init__(self, recipe: Recipe, mode: str | None) -> None:
        self.captures: list[PlannedCapture] = []
        self._recipe, self._mode = recipe, mode
        self._using: str | None = None
        """The blackbody that a step named, which stays for as long as its temperature does."""
        self._searches: dict[tuple[object, ...], int] = {}
        self._unnamed = {axis: axis.rest for axis in AXES}
        """The value that each axis takes in a step that does not name it."""

    def add(self, step: Step, index: int) -> None:
        exposures = self._exposures(step, ("steps", index, "integration_time"))
        nested = [
            a for a in AXES if a is not INTEGRATION_TIME and not (step.pace and a is BLACKBODY)
        ]
        count = step.repeat * len(exposures) * prod(len(step.values(axis)) or 1 for axis in nested)
        if len(self.captures) + count > MAX_CAPTURES:
            raise InputError(
                f"passes the limit of {MAX_CAPTURES} captures in a plan", ("steps", index)
            )
        if step.using is not None or step.values(BLACKBODY):
            self._using = step.using
        frames = step.frames or self._recipe.frames
        template = PlannedCapture(
            id=0,
            step=step.name,
            conditions=Conditions(),
            frames=frames if isinstance(frames, int) else frames.max,
            until_dn=None if isinstance(frames, int) else frames.until,
            least_frames=None if isinstance(frames, int) else frames.min,
            keep_frames=self._recipe.keep_frames if step.keep_frames is None else step.keep_frames,
            wait_s=step.wait,
            prompt=step.prompt,
            step_index=index,
            settle_camera=step.settle_camera,
            mode=self._mode,
        )
        for conditions, search in list(self._sweep(step, exposures)):
            for _ in range(step.repeat):
                number = len(self.captures) + 1
                from_c = self.captures[-1].conditions.chamber_c if self.captures else None
                if step.pace and from_c is not None:
                    # A further capture at one temperature is still on the ramp that led there.
                    way = (conditions.chamber_c or 0.0) - from_c or template.pace_k_per_s or 0.0
                    pace = copysign(step.pace, way) if way else None
                    template = replace(template, pace_k_per_s=pace, paced_from_c=from_c)
                self.captures.append(
                    replace(template, id=number, conditions=conditions, search=search)
                )
                template = replace(template, wait_s=0.0, prompt=None)
        self._unnamed |= {
            axis: values[-1] for axis, values in self._values(step).items() if axis.inherited
        }

    def _values(self, step: Step) -> dict[Axis, tuple[Any, ...]]:
        """The step's values on each axis, except the integration time, which may need a search."""
        unnamed = dict(self._unnamed)
        if step.values(BLACKBODY):
            unnamed[SOURCE] = "blackbody"
        return {
            axis: step.values(axis) or (unnamed[axis],)
            for axis in AXES
            if axis is not INTEGRATION_TIME
        }

    def _sweep(
        self, step: Step, exposures: Sequence[_Exposure]
    ) -> Iterator[tuple[Conditions, int | None]]:
        swept = self._values(step)
        sweeps = [swept]
        if step.pace:
            visits = zip(swept[CHAMBER], cycle(swept[BLACKBODY]))
            sweeps = [
                swept | {CHAMBER: (at_c,), BLACKBODY: (source_c,)} for at_c, source_c in visits
            ]
        for *values, exposure in chain(*(product(*own.values(), exposures) for own in sweeps)):
            fields: dict[str, Any] = {
                axis.field: value for axis, value in zip(swept, values, strict=True)
            }
            scene = Conditions(**fields, using=self._using)
            if scene.source != "blackbody":
                scene = replace(scene, blackbody_c=None, using=None)
            yield self._exposed(scene, exposure)

    def _exposed(self, scene: Conditions, exposure: _Exposure) -> tuple[Conditions, int | None]:
        if exposure is None or isinstance(exposure, float):
            return replace(scene, integration_time_s=exposure), None
        if isinstance(exposure, Fill):
            level = (scene.chamber_c, scene.blackbody_c, scene.source, exposure.fill)
            search = self._searches.setdefault(level, len(self._searches) + 1)
            return replace(scene, fill_percent=exposure.fill), search
        time_s, fill = exposure.conditions.integration_time_s, exposure.conditions.fill_percent
        return replace(scene, integration_time_s=time_s, fill_percent=fill), exposure.search

    def _exposures(self, step: Step, where: Location) -> list[_Exposure]:
        """A step that names no time keeps the last capture's."""
        named: list[_Exposure] = []
        for one in step.values(INTEGRATION_TIME):
            named += (
                self._one_at_each_time(one.same_as, where) if isinstance(one, SameAs) else [one]
            )
        return named or [self.captures[-1] if self.captures else None]

    def _one_at_each_time(self, step: str, where: Location) -> list[PlannedCapture]:
        captures = [capture for capture in self.captures if capture.step == step]
        if not captures:
            earlier = dict.fromkeys(capture.step for capture in self.captures)
            raise InputError(f"there is no earlier step {step!r}: {suggest(step, earlier)}", where)
        return list({capture.setting(INTEGRATION_TIME): capture for capture in captures}.values())

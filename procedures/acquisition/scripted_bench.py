"""Taking steps one at a time, as a script gives them, in the way that a run takes them."""

from contextlib import nullcontext
from dataclasses import replace
from itertools import count

import numpy as np

from procedures.acquisition.camera_run import CameraRun
from procedures.acquisition.events import Warned
from procedures.acquisition.part_bench import PartBench
from procedures.acquisition.sequence import reach
from procedures.acquisition.shared_bench import SharedBench
from procedures.acquisition.stacker import Planes
from procedures.analysis.evidence import Evidence, Setup
from procedures.arrays import Array
from procedures.axes import AXES, SHIFT, Conditions
from procedures.captures import Capture, Record
from procedures.errors import InputError
from procedures.findings import Finding
from procedures.planning.expand import PlannedCapture
from procedures.planning.plan import make_plan
from procedures.planning.visits import Visit
from procedures.recipe.model import Recipe
from procedures.recipe.steps import Settle, Step


class ScriptedBench:
    """Knows the bench's present step. Only `plan` may be used from another thread."""

    def __init__(self, bench: PartBench, settle: Settle) -> None:
        """The bench must be connected."""
        self._bench, self._recipe = bench, Recipe(settle=settle)
        setup = Setup(bench.camera_info.shape, bench.camera_info.bits).read_as(bench.spec.camera)
        self._shared = SharedBench(bench.whole, settle, self._confirm)
        self._camera = CameraRun(
            self._shared,
            bench,
            self._recipe,
            (),
            Evidence(setup, ()),
            lambda *_: nullcontext(_InMemory()),
        )
        self._earlier: list[Step] = []
        """The steps from which the next one inherits something."""
        self._numbers = count(1)
        self._has_gone = False
        self._warned: set[Finding] = set()
        self._present = PlannedCapture(0, "go", Conditions(), frames=1)

    def plan(self, step: Step) -> tuple[PlannedCapture, tuple[Finding, ...]]:
        """Check a step as a recipe's is checked, moving nothing. Also returns the warnings."""
        for axis in AXES:
            if len(step.values(axis)) > 1:
                raise InputError("takes one value at a time; write a loop", (axis.name,))
        if "unknown" in step.values(SHIFT):
            # A run has the source moved anew for each such stack, so for every grab.
            raise InputError("give the pixels, as in [3, 4]; unknown is for recipes", (SHIFT.name,))
        recipe = self._recipe.model_copy(update={"steps": (*self._earlier, step)})
        try:
            plan = make_plan(recipe, self._bench.whole.spec)
        except InputError as error:
            raise InputError(str(error), error.where[2:]) from error
        return plan.captures[-1], plan.findings

    def go(self, step: Step) -> Record:
        """Return when the bench has settled at a step, and the camera has given a frame there."""
        planned, warnings = self.plan(step)
        for warning in warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                self._bench.emit(Warned.of(warning))
        # Each `fill` is searched for anew, and later steps inherit the time that it found.
        search = None if planned.search is None else next(self._numbers)
        record = self._take(replace(planned, search=search, frames=1), _InMemory())
        found = {"integration_time": (record.conditions.integration_time_s,)}
        step = step.model_copy(update={"using": planned.conditions.using})
        self._remember(step if search is None else step.model_copy(update=found))
        self._present = replace(planned, conditions=record.conditions, search=None)
        self._has_gone = True
        return record

    def grab(self, frames: int) -> tuple[Array, Record]:
        """A stack at the present step, taken again if a run would take it again."""
        draft = _InMemory()
        record = self._take(replace(self._present, frames=frames, keep_frames=True), draft)
        return np.concatenate(draft.batches), record

    def _confirm(self, request: str) -> None:
        """The bench is taken to stand as it should at first. Later moves by hand are asked for."""
        if self._has_gone and not self._bench.spec.virtual:
            self._bench.whole.ask(request)

    def _take(self, planned: PlannedCapture, draft: "_InMemory") -> Record:
        planned = replace(planned, id=next(self._numbers))
        self._shared.set_up(Visit({self._bench.part: [planned]}), self._bench.camera_info.shape)
        readings = reach(self._shared, self._camera, planned, {})
        return self._camera.stack(planned, readings, draft).record

    def _remember(self, step: Step) -> None:
        steps = [*self._earlier, step]
        last_to_name = {
            axis: index for index, one in enumerate(steps) for axis in AXES if one.values(axis)
        }
        self._earlier = [steps[index] for index in sorted(set(last_to_name.values()))]


class _InMemory:
    """A draft that keeps only the raw frames."""

    def __init__(self) -> None:
        self.batches: list[Array] = []

    def append(self, name: str, batch: Array) -> None:
        if name == "frames":
            self.batches.append(batch.copy())

    def restart(self) -> None:
        self.batches.clear()

    def commit(self, record: Record, planes: Planes) -> Capture:
        return Capture(**vars(record), read=planes.__getitem__)

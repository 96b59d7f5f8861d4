"""The part of a run that is one camera's in one mode: its exposure, stacks and early checks."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace

from instruments.errors import InstrumentError
from instruments.quantities import format_duration
from instruments.roles import name_of
from procedures.acquisition.events import Captured, DriftChecked, Noticed, Reading, Retaking, Warned
from procedures.acquisition.exposure import Exposure
from procedures.acquisition.fill import find_integration_time, working_time_s
from procedures.acquisition.part_bench import PartBench
from procedures.acquisition.probes import read_camera, read_plate
from procedures.acquisition.resuming import drift_checks_due, found_times_s, gaps_of, own_time_s
from procedures.acquisition.segments import Segments
from procedures.acquisition.shared_bench import Flaws, Readings, SharedBench
from procedures.acquisition.stacker import Draft, Stack, Stacker
from procedures.acquisition.trial import try_readings, try_times
from procedures.analysis.captures.look import Surveyed
from procedures.analysis.early_checks import EarlyChecks
from procedures.analysis.evidence import Evidence
from procedures.axes import SOURCE
from procedures.captures import Capture, Labelled, Section
from procedures.correction.operating_point import SENSOR
from procedures.errors import InputError
from procedures.findings import Code, of_table
from procedures.planning.expand import PlannedCapture
from procedures.poses import in_pixels
from procedures.recipe.model import Recipe

MOST_RETAKES = 3
_FITTING_S = 120.0
"""How long a fit of the captures so far may take, which gives no sign of life."""

OpenDraft = Callable[[Section, int, Labelled], AbstractContextManager[Draft]]
"""Opens a capture's file in the camera's folder, given its section and its segment."""


class TableLost(InputError):
    """The run was ended, because a table that it is for can no longer be fitted."""


class CameraRun:
    """Goes on from the captures that `evidence` holds, and keeps to their integration times."""

    def __init__(
        self,
        shared: SharedBench,
        bench: PartBench,
        recipe: Recipe,
        plan: Sequence[PlannedCapture],
        evidence: Evidence,
        open_draft: OpenDraft,
        segment: int = 0,
        keep_going: bool = False,
    ) -> None:
        self.plan, self.bench = plan, bench
        self.evidence = evidence
        """What the camera's folder holds. It is kept up to date, and never read back."""
        self.segment = segment
        """That of the latest capture. It grows when the camera has been interrupted."""
        self.is_done = False
        """Once it has all its captures, nothing that befalls the camera can harm it."""
        self._shared, self._moves_told = shared, 0
        self._recipe, self._open_draft = recipe, open_draft
        self._vital = set() if keep_going else recipe.vital_tables()
        self._checks = EarlyChecks(recipe, evidence.setup, plan)
        self._found_times_s = found_times_s(plan, evidence.captures)
        self._must_warm_up = recipe.settle.camera is not None
        self._settled_in: tuple[float | None] | None = None
        """The chamber's setpoint at which the camera has settled."""
        bench.enter_mode()
        self._segments = Segments(self.bench, segment)
        self._exposure = Exposure(self.bench, own_time_s(evidence.captures))
        self._stacker = Stacker(
            self.bench, shared.temperatures, self._exposure, self._segments, self._checks
        )
        shared.temperatures.polls.append(self.poll)

    def poll(self, probes: Readings) -> list[Reading]:
        """The camera's temperatures, for the log that the shared bench keeps while it waits."""
        readings, part = {}, self.bench.part.path or None
        if not (self.is_done or self.bench.failure):
            with self.bench.failing_alone():
                readings = read_camera(self.bench, probes)
        return [Reading(channel, read_c, part=part) for channel, read_c in readings.items()]

    def take_its_turn(self, planned: PlannedCapture) -> None:
        """Enter the mode, and tell the camera what the operator has put before it."""
        self._enter_mode()
        conditions, camera, moves = (
            planned.conditions,
            self.bench.camera,
            self._shared.placing.moves,
        )
        camera.face(name_of(conditions.along(SOURCE), conditions.using))
        if moves != self._moves_told:
            shift = in_pixels(conditions.shift, self.evidence.setup.shape)
            camera.place_source(shift, conditions.turn_deg or 0.0)
            self._moves_told = moves

    def _enter_mode(self) -> None:
        if self.bench.enter_mode():
            self._exposure.after_another_mode()

    def prepare(self, captures: Sequence[PlannedCapture], retaking: bool = False) -> None:
        """Before anything heats, look at the earlier captures and try the camera for these.

        If `retaking`, any earlier capture may yet be replaced, so none is held against the run.
        """
        to_take = {planned.id for planned in captures}
        for capture in () if retaking else self.evidence.captures:
            if capture.id not in to_take:
                self.judge(self._checks.look(capture), bool(captures), in_view=False)
        self._enter_mode()
        try_times(self.bench, self._exposure, captures)
        for name, blackbody in self.evidence.setup.blackbodies.items():
            read_plate(self.bench.whole, name or None, blackbody.probe)
        waited_for = {SENSOR} if any(planned.settle_camera for planned in captures) else set()
        try_readings(self.bench, read_camera(self.bench), self._checks.readings | waited_for)

    def must_settle(self, planned: PlannedCapture) -> bool:
        """Whether to wait for the camera's own temperature. Ask before each capture."""
        if self._settled_in != (planned.conditions.chamber_c,):
            self._settled_in = None
        return self._must_warm_up or (planned.settle_camera and self._settled_in is None)

    def has_settled(self, planned: PlannedCapture) -> None:
        """Note that the camera's own temperature has stopped moving."""
        self._must_warm_up, self._settled_in = False, (planned.conditions.chamber_c,)

    def must_find_time(self, planned: PlannedCapture) -> bool:
        """Whether the capture asks for a `fill` that has not been searched for yet."""
        return planned.search is not None and planned.search not in self._found_times_s

    def find_time(self, planned: PlannedCapture) -> None:
        """Search for the integration time that gives the capture's `fill`."""
        assert planned.search is not None
        assert planned.conditions.fill_percent
        self._exposure.forget()
        self._found_times_s[planned.search] = find_integration_time(
            self.bench,
            planned.conditions.fill_percent,
            self._checks.region,
            self.evidence.setup.polarity,
        )

    def with_found_time(self, planned: PlannedCapture) -> PlannedCapture:
        """The capture with the integration time that its `fill` gave, if that is known."""
        if planned.search is None or planned.search not in self._found_times_s:
            return planned
        found_s = self._found_times_s[planned.search]
        return replace(planned, conditions=replace(planned.conditions, integration_time_s=found_s))

    def take(
        self, planned: PlannedCapture, readings: Readings, move_on: Callable[[], None]
    ) -> Surveyed:
        """Take and store a capture. Unless it is in doubt, the bench moves on meanwhile."""
        with self._open_draft("captures", self.segment, planned) as draft:
            record, planes, seen = self.stack(planned, readings, draft)
            try:
                if record.segment == self.segment and not self._checks.has_doubts(seen):
                    move_on()
            finally:
                stored = draft.commit(record, planes)
                time_s = record.integration_time_s
                self.bench.emit(
                    Captured(record.id, record.step, record.frames, seen.mean_dn, time_s)
                )
        self.segment, self.evidence = record.segment, _with_capture(self.evidence, stored)
        return replace(seen, capture=stored)

    def drift_checks_due(self) -> dict[int, PlannedCapture]:
        """The capture to take again, for each segment that has no drift check yet."""
        return drift_checks_due(self.plan, self.evidence.captures, self.evidence.drift_checks)

    def take_drift_check(self, witness: PlannedCapture, readings: Readings, segment: int) -> None:
        """Take an earlier capture again, and announce whether it has changed."""
        with self._open_draft("drift_checks", segment, witness) as draft:
            record, planes, _ = self.stack(witness, readings, draft)
            check = draft.commit(replace(record, segment=segment), planes)
        self.evidence = replace(self.evidence, drift_checks=[*self.evidence.drift_checks, check])
        (gap,) = gaps_of(replace(self.evidence, drift_checks=[check]), self._recipe)
        self.bench.emit(DriftChecked(gap.of_capture, gap.moved, gap.pattern_dn, gap.allowed_dn))

    def stack(self, planned: PlannedCapture, readings: Readings, draft: Draft) -> Stack:
        """Take stacks until one is sound. `readings` show that the sources have just settled."""
        planned, unused, retakes = self.with_found_time(planned), [readings], 0

        def once() -> tuple[Stack, Flaws]:
            before = unused.pop() if unused else self._shared.settle(planned)
            for stray in self._shared.restore(self.bench.part, planned.conditions):
                message = f"Before {planned}, {stray}; it was put back."
                self.bench.emit(Warned(message, Code.RECOVERED))
            return self._stacker.take(planned, draft, before)

        while True:
            (record, planes, seen), flaws = self.bench.attempt(once)
            with self.bench.clock.shielded():
                flaws |= self._shared.restore(self.bench.part, planned.conditions)
            lost = record.measured.dropped_frames + record.measured.incomplete_frames
            # Another stack would have the same frozen frames, but hardly the same step.
            broken = record.conditions.uniform and (seen.stack.step_frame or seen.stack.odd_frames)
            problem = (
                "; ".join(flaws)
                or (lost and f"{lost} frames were lost")
                or (broken and f"it {seen.stack.fault}")
            )
            if not problem:
                break
            if retakes == MOST_RETAKES:
                if flaws or lost > record.frames:
                    is_shared = any(flaws.values())
                    with self.bench.whole.ending_the_run() if is_shared else nullcontext():
                        raise InstrumentError(f"{planned} was taken {retakes + 1} times: {problem}")
                # Missing frames do not bias a mean, and analysis judges the others for itself.
                if lost:
                    message = f"In {record}, {problem} even after {retakes} retakes."
                    self.bench.emit(Warned(message, Code.RECOVERED))
                break
            retakes += 1
            self.bench.emit(Retaking(planned.id, f"{planned} is taken again: {problem}"))
        measured = replace(record.measured, retakes=retakes)
        segment = self._segments.keep_stack(record)
        return Stack(replace(record, measured=measured, segment=segment), planes, seen)

    def judge(self, seen: Surveyed, more_to_take: bool, in_view: bool) -> None:
        """Warn at once, or raise TableLost. After the last capture, analysis says the rest."""
        self.bench.clock.check_stop()
        with ExitStack() as patience:

            def evidence() -> Evidence:
                patience.enter_context(self.bench.clock.pulse.allowing(_FITTING_S))
                return self.evidence

            trouble = self._checks.add(seen, evidence)
        for name, why in trouble.lost.items():
            if name in self._vital and more_to_take:
                advice = self._advice(seen) if in_view else ""
                raise TableLost(f"refused: {why}.{advice}", ("tables", name))
        for finding in trouble.findings:
            self.bench.emit(Noticed.of(finding))
        for name, why in trouble.lost.items():
            message = f"Table {name!r} can no longer be fitted: {why}."
            self.bench.emit(Noticed(message, Code.NOT_FITTED, [of_table(name)]))

    def _advice(self, seen: Surveyed) -> str:
        capture, checks = seen.capture, self._checks
        time_s = working_time_s(self.bench, capture, self.plan, checks.setup, checks.region)
        works = time_s and f"{format_duration(time_s)} would keep its levels in range"
        if seen.saturated:
            return f" An integration time of {works}." if works else ""
        longer = time_s and time_s > 2 * (capture.integration_time_s or time_s)
        advice = " Check that the camera faces the source."
        return f"{advice} An integration time of {works}." if longer else advice


def _with_capture(evidence: Evidence, new: Capture) -> Evidence:
    """As the stored session now reads: an earlier take of the same capture is superseded."""
    others = [capture for capture in evidence.captures if capture.id != new.id]
    return replace(
        evidence,
        captures=sorted([*others, new], key=lambda capture: capture.id),
        absent=[label for label in evidence.absent if label.id != new.id],
        superseded=[*evidence.superseded, *(c for c in evidence.captures if c.id == new.id)],
    )

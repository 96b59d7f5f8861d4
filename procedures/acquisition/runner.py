"""The run itself: set, settle, capture, store."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

from instruments.errors import InstrumentError
from instruments.roles import Mover
from instruments.settings import Source
from procedures.acquisition.bench import Bench
from procedures.acquisition.events import (
    Captured,
    Preparing,
    Retaking,
    Warned,
)
from procedures.acquisition.exposure import Exposure
from procedures.acquisition.fill import find_integration_time
from procedures.acquisition.placing import Placing
from procedures.acquisition.probes import read_camera
from procedures.acquisition.segments import Segments
from procedures.acquisition.stacker import Draft, Stack, Stacker
from procedures.acquisition.temperatures import Temperatures
from procedures.acquisition.trial import try_readings, try_times
from procedures.analysis.captures.look import Surveyed
from procedures.analysis.early_checks import EarlyChecks
from procedures.axes import (
    SOURCE,
    Conditions,
)
from procedures.correction.operating_point import SENSOR
from procedures.findings import Code
from procedures.planning.expand import PlannedCapture
from procedures.planning.timing import MOVED, Setpoints, Timing
from procedures.recipe.steps import Settle

MOST_RETAKES = 3

OpenDraft = Callable[[PlannedCapture], AbstractContextManager[Draft]]


class Runner:
    """Takes captures on a connected bench. Parking is the caller's, on every way out."""

    def __init__(
        self,
        bench: Bench,
        settle: Settle,
        lookout: EarlyChecks,
        confirm: Callable[[str], None],
        segment: int = 0,
        found_times_s: Mapping[int, float] | None = None,
        own_time_s: float | None = None,
        source_at_home: bool = True,
    ) -> None:
        self._bench, self._clock, self._lookout = bench, bench.clock, lookout
        self._confirm, self._segments = confirm, Segments(bench, segment)
        self._temperatures = Temperatures(bench, settle)
        self._timing = Timing(bench.spec, settle)
        self._warm_up, self._camera_settled = settle.camera, settle.camera_in_steps
        self._camera_settled_at: Setpoints | None = None
        self._found_times_s = dict(found_times_s or {})
        self._source: Source | None = None
        self._placing = Placing(bench, source_at_home)
        self._exposure = Exposure(bench, own_time_s)
        self._stacker = Stacker(bench, self._temperatures, self._exposure, self._segments, lookout)
        bench.watch = self._temperatures.read

    def try_camera(self, captures: Sequence[PlannedCapture]) -> None:
        """Show that the camera can take some captures, before anything is set for them."""
        try_times(self._bench, self._exposure, captures)
        needed = self._lookout.readings | (
            {SENSOR} if any(c.settle_camera for c in captures) else set()
        )
        try_readings(self._bench, read_camera(self._bench), needed)

    def run(
        self, captures: Sequence[PlannedCapture], open_draft: OpenDraft, segment: int
    ) -> Iterator[Surveyed]:
        """Take captures, and store each while the bench already moves to the next.

        Stops early after one that is not in `segment`, since that calls for a drift check.
        """
        durations_s = self._timing.durations_s(captures)
        left_s = sum(durations_s)
        for index, planned in enumerate(captures):
            conditions = str(self._with_found_time(planned).conditions)
            self._bench.emit(Preparing(planned.id, planned.step, conditions, left_s))
            with open_draft(planned) as draft:
                record, planes, seen = self.take(planned, draft)
                try:
                    goes_on = index + 1 < len(captures) and record.segment == segment
                    if goes_on and not self._lookout.has_doubts(seen):
                        self._start_towards(captures[index + 1])
                finally:
                    stored = draft.commit(record, planes)
                    time_s = record.integration_time_s
                    self._bench.emit(
                        Captured(record.id, record.step, record.frames, seen.mean_dn, time_s)
                    )
            yield replace(seen, capture=stored)
            if record.segment != segment:
                break
            left_s -= durations_s[index]

    def take(self, planned: PlannedCapture, draft: Draft) -> Stack:
        """Bring the bench to a capture's conditions, and take stacks until one is sound."""
        planned = self._prepare(planned)
        retakes = 0
        while True:
            (record, planes, seen), flaws = self._bench.attempt(
                "camera", partial(self._stack, planned, draft)
            )
            with self._clock.shielded():
                flaws += self._restore_movers()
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
                    raise InstrumentError(f"{planned} was taken {retakes + 1} times: {problem}")
                # Missing frames do not bias a mean, and analysis judges the others for itself.
                if lost:
                    self._bench.emit(
                        Warned(
                            f"In {record}, {problem} even after {retakes} retakes.", Code.RECOVERED
                        )
                    )
                break
            retakes += 1
            self._bench.emit(Retaking(planned.id, f"{planned} is taken again: {problem}"))
        measured = replace(record.measured, retakes=retakes)
        segment = self._segments.keep_stack(record)
        return Stack(replace(record, measured=measured, segment=segment), planes, seen)

    def _start_towards(self, following: PlannedCapture) -> None:
        if following.prompt is None and following.conditions.source == self._source:
            wanted = Setpoints.of(following.conditions)
            paced = wanted._replace(chamber=None) if following.pace_k_per_s else wanted
            self._temperatures.start(paced, ahead=True)

    def _prepare(self, planned: PlannedCapture) -> PlannedCapture:
        """Returns the capture with its integration time, if that had to be found."""
        conditions, wanted = planned.conditions, Setpoints.of(planned.conditions)
        self._clock.check_stop()
        self._face(conditions.along(SOURCE))
        if planned.prompt is not None:
            self._confirm(planned.prompt)
        self._placing.place(conditions)
        self._set_temperatures(planned)
        searching = planned.search is not None and planned.search not in self._found_times_s
        self._move(replace(conditions, shield=None, shutter=None) if searching else conditions)
        ambient = wanted._replace(blackbody=None)
        if self._warm_up or (planned.settle_camera and ambient != self._camera_settled_at):
            self._temperatures.settle(wanted)
            self._temperatures.settle_camera(self._camera_settled)
            self._warm_up, self._camera_settled_at = None, ambient
        elif ambient != self._camera_settled_at:
            self._camera_settled_at = None
        if planned.wait_s or searching:
            self._temperatures.settle(wanted)
            self._temperatures.wait(planned.wait_s, wanted)
        if searching and planned.search is not None and conditions.fill_percent:
            self._exposure.forget()
            found_s = find_integration_time(
                self._bench,
                conditions.fill_percent,
                self._lookout.region,
                self._lookout.setup.polarity,
            )
            self._found_times_s[planned.search] = found_s
            self._move(conditions)
        return self._with_found_time(planned)

    def _set_temperatures(self, planned: PlannedCapture) -> None:
        """Send the setpoints. In a ramp, return when the chamber's has reached the capture's."""
        wanted, temperatures = Setpoints.of(planned.conditions), self._temperatures
        if not planned.pace_k_per_s:
            temperatures.end_sweep()
            temperatures.start(wanted)
            return
        start = wanted._replace(chamber=planned.paced_from_c)
        is_on_the_ramp = temperatures.is_sent_to("chamber", start.chamber)
        temperatures.start(start)
        if not is_on_the_ramp:
            temperatures.settle(start)  # A resumed run joins its ramp where it left it.
        temperatures.sweep(wanted, planned.pace_k_per_s)

    def _with_found_time(self, planned: PlannedCapture) -> PlannedCapture:
        if planned.search is None or planned.search not in self._found_times_s:
            return planned
        found_s = self._found_times_s[planned.search]
        return replace(planned, conditions=replace(planned.conditions, integration_time_s=found_s))

    def _face(self, source: Source) -> None:
        if source != self._source and not self._bench.spec.virtual:
            request = f"Point the camera at the {source.replace('_', ' ')}"
            request = "Put the lens cap on" if source == "lens_cap" else request
            (self._confirm if self._source is None else self._bench.ask)(request)
        self._bench.camera.face(source)
        self._source = source

    def _move(self, conditions: Conditions) -> None:
        for role, axis in MOVED.items():
            state = conditions.along(axis)
            if (mover := self._bench.get(role, Mover)) and state not in (None, mover.state):
                self._bench.command(role, partial(mover.move, state))

    def _restore_movers(self) -> list[str]:
        """Put back what has left its place by itself, as a shutter does on losing power."""
        strays = []
        for role in MOVED:
            mover = self._bench.get(role, Mover)
            if mover is None or (state := mover.state) is None:
                continue
            if self._bench.attempt(role, partial(mover.has_left, state)):
                strays.append(f"the {role} was no longer {state}")
                self._bench.command(role, partial(mover.move, state))
        return strays

    def _stack(self, planned: PlannedCapture, draft: Draft) -> tuple[Stack, list[str]]:
        before = self._temperatures.settle(Setpoints.of(planned.conditions))
        for stray in self._restore_movers():
            self._bench.emit(Warned(f"Before {planned}, {stray}; it was put back.", Code.RECOVERED))
        return self._stacker.take(planned, draft, before)

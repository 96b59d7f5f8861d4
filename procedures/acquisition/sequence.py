"""The order of a run's captures: reach each one's conditions, take it, judge it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from procedures.acquisition.camera_run import CameraRun
from procedures.acquisition.events import Preparing
from procedures.acquisition.shared_bench import Readings, SharedBench
from procedures.planning.bench_spec import Part
from procedures.planning.expand import PlannedCapture
from procedures.planning.visits import Captures, Schedule, Visit

Due = Mapping[Part, Mapping[int, PlannedCapture]]
"""For each part, the capture to take again for each segment that has no drift check."""


class CaptureSequence:
    """Works on a connected bench. Parking is the caller's, on every way out."""

    def __init__(
        self, shared: SharedBench, cameras: Mapping[Part, CameraRun], schedule: Schedule
    ) -> None:
        self._shared, self._schedule = shared, schedule
        self.cameras = cameras
        self._last: Visit | None = None
        """What the bench and the operator were last set up for."""

    @property
    def left_to_undo(self) -> str | None:
        """What to ask of the operator, if the bench is in a mode that they set up."""
        return self._schedule.undoing(self._last) if self._last else None

    def take(self, wanted: Captures) -> None:
        """Take and store captures in their order, with a drift check after each interruption."""
        left = {part: {planned.id: planned for planned in own} for part, own in wanted.items()}
        while visits := self._visits({part: list(own.values()) for part, own in left.items()}):
            interrupted = self._take_until_disturbed(visits, left)
            self.check_drift({part: self.cameras[part].drift_checks_due() for part in interrupted})

    def _take_until_disturbed(
        self, visits: Sequence[Visit], left: Mapping[Part, dict[int, PlannedCapture]]
    ) -> list[Part]:
        """Stop after a visit in which a part failed or was interrupted. Returns the latter."""
        durations_s = self._shared.timing.durations_s(visits)
        left_s, each_s = sum(durations_s), iter(durations_s)
        interrupted: list[Part] = []
        for visit, following in zip(visits, [*visits[1:], None], strict=True):
            for part, planned, is_last in self._turns(visit):
                camera, spent_s = self.cameras[part], next(each_s)
                if not (camera.bench.failure or part in interrupted):
                    conditions, segment = camera.with_found_time(planned).conditions, camera.segment
                    camera.bench.emit(Preparing(planned.id, planned.step, str(conditions), left_s))
                    towards = following if is_last and not interrupted else None
                    move_on = partial(self._shared.start_towards, visit, towards)
                    self._set_up(visit)
                    with camera.bench.failing_alone():
                        seen = camera.take(planned, self._reach(visit, camera, planned), move_on)
                        del left[part][planned.id]
                        camera.judge(seen, more_to_take=bool(left[part]), in_view=True)
                        if camera.segment != segment:
                            interrupted.append(part)
                        camera.is_done = not (left[part] or part in interrupted)
                left_s -= spent_s
            if interrupted or any(self.cameras[part].bench.failure for part in visit.turns):
                break
        return interrupted

    def check_drift(self, due: Due) -> None:
        """For each segment, take an earlier capture again and announce whether it has changed."""
        left = {part: list(own.items()) for part, own in due.items()}
        while firsts := {part: own.pop(0) for part, own in left.items() if own}:
            witnesses = {
                part: [replace(one, keep_frames=False)] for part, (_, one) in firsts.items()
            }
            for visit in self._visits(witnesses):
                for part, witness, _ in self._turns(visit):
                    if not (camera := self.cameras[part]).bench.failure:
                        step = f"drift check of {witness.step}"
                        camera.bench.emit(
                            Preparing(witness.id, step, str(witness.conditions), None)
                        )
                        self._set_up(visit)
                        with camera.bench.failing_alone():
                            readings = self._reach(visit, camera, witness)
                            camera.take_drift_check(witness, readings, firsts[part][0])

    def _visits(self, wanted: Captures) -> list[Visit]:
        going_on = {p: own for p, own in wanted.items() if not self._shared.bench.parts[p]}
        return self._schedule.visits(going_on, self._last)

    def _turns(self, visit: Visit) -> Iterator[tuple[Part, PlannedCapture, bool]]:
        """Each capture with its part, and whether it is the visit's last."""
        every = [(part, planned) for part, own in visit.turns.items() for planned in own]
        return ((*pair, pair is every[-1]) for pair in every)

    def _set_up(self, visit: Visit) -> None:
        if visit is not self._last:
            self._shared.set_up(visit, self.cameras[next(iter(visit.turns))].evidence.setup.shape)
            self._last = visit

    def _reach(self, visit: Visit, camera: CameraRun, planned: PlannedCapture) -> Readings:
        others = {self.cameras[part]: own[0] for part, own in visit.turns.items()}
        return reach(self._shared, camera, planned, others)


def reach(
    shared: SharedBench,
    camera: CameraRun,
    planned: PlannedCapture,
    others: Mapping[CameraRun, PlannedCapture],
) -> Readings:
    """Bring a camera to a capture of the visit that is set up. Returns the settled readings.

    If its own temperature is waited for, so is that of the `others` whose captures need it.
    """
    conditions, searching = planned.conditions, camera.must_find_time(planned)
    # The search for an integration time needs a clear view of the source.
    at_first = replace(conditions, shield=None, shutter=None) if searching else conditions
    camera.take_its_turn(planned)
    shared.move(camera.bench.part, at_first)
    if camera.must_settle(planned):
        waiting = [one for one, own in {**others, camera: planned}.items() if one.must_settle(own)]
        shared.settle(planned)
        shared.settle_cameras([one.bench for one in waiting])
        for one in waiting:
            one.has_settled(planned)
    if shared.wait_s or searching:
        shared.wait(planned)
    if searching:
        camera.find_time(planned)
        shared.move(camera.bench.part, conditions)
    readings = shared.settle(planned)
    if failure := camera.bench.failure:
        raise failure  # It was polled meanwhile.
    return readings

"""The order of a run's captures: reach each one's conditions, take it, judge it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from procedures.acquisition.camera_run import CameraRun
from procedures.acquisition.events import Preparing
from procedures.acquisition.resuming import with_their_pauses
from procedures.acquisition.shared_bench import Readings, SharedBench
from procedures.planning.expand import PlannedCapture


class CaptureSequence:
    """Works on a connected bench. Parking is the caller's, on every way out."""

    def __init__(self, shared: SharedBench, camera: CameraRun) -> None:
        self._shared, self.camera = shared, camera
        self._last: PlannedCapture | None = None
        """What the bench and the operator were last set up for."""

    def take(self, captures: Sequence[PlannedCapture]) -> None:
        """Take and store captures in their order, with a drift check after each interruption."""
        while captures:
            captures = self._take_until_interrupted(captures)

    def _take_until_interrupted(self, captures: Sequence[PlannedCapture]) -> list[PlannedCapture]:
        """Returns the captures that are left."""
        shared, camera, segment = self._shared, self.camera, self.camera.segment
        paused = with_their_pauses(captures, camera.plan, self._last)
        durations_s = shared.timing.durations_s(paused)
        left_s = sum(durations_s)
        for index, planned in enumerate(paused):
            following = paused[index + 1] if index + 1 < len(paused) else None
            conditions = str(camera.with_found_time(planned).conditions)
            shared.bench.emit(Preparing(planned.id, planned.step, conditions, left_s))
            readings = reach(shared, camera, planned)
            self._last = planned
            seen = camera.take(planned, readings, partial(shared.start_towards, following))
            camera.judge(seen, more_to_take=following is not None, in_view=True)
            if camera.segment != segment:
                self.check_drift(camera.drift_checks_due())
                return list(captures[index + 1 :])
            left_s -= durations_s[index]
        return []

    def check_drift(self, due: Mapping[int, PlannedCapture]) -> None:
        """For each segment, take an earlier capture again and announce whether it has changed."""
        shared, camera = self._shared, self.camera
        for segment, witness in due.items():
            (witness,) = with_their_pauses([witness], camera.plan, self._last)
            self._last = witness = replace(witness, keep_frames=False)
            step = f"drift check of {witness.step}"
            shared.bench.emit(Preparing(witness.id, step, str(witness.conditions), None))
            camera.take_drift_check(witness, reach(shared, camera, witness), segment)


def reach(shared: SharedBench, camera: CameraRun, planned: PlannedCapture) -> Readings:
    """Bring the bench and the camera to a capture's conditions. Returns the settled readings."""
    conditions, searching = planned.conditions, camera.must_find_time(planned)
    # The search for an integration time needs a clear view of the source.
    at_first = replace(conditions, shield=None, shutter=None) if searching else conditions
    shared.set_up(planned)
    shared.movers.move(at_first)
    camera.movers.move(at_first)
    if camera.must_settle(planned):
        shared.settle(planned)
        camera.settle(planned)
    if planned.wait_s or searching:
        shared.wait(planned)
    if searching:
        camera.find_time(planned)
        shared.movers.move(conditions)
        camera.movers.move(conditions)
    return shared.settle(planned)

"""Taking one stack on a bench that is ready, with the readings around it."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from instruments.roles import Frame, Losses, name_of
from procedures.acquisition.events import (
    FrameSeen,
    Grabbing,
)
from procedures.acquisition.exposure import Exposure
from procedures.acquisition.part_bench import PartBench
from procedures.acquisition.probes import read_camera, read_plate
from procedures.acquisition.segments import Segments
from procedures.acquisition.shared_bench import Flaws
from procedures.acquisition.stack_watch import StackWatch
from procedures.acquisition.temperatures import Temperatures
from procedures.analysis.captures.look import Surveyed
from procedures.analysis.early_checks import EarlyChecks
from procedures.arrays import Array
from procedures.captures import Capture, Measured, Plane, Record
from procedures.planning.expand import PlannedCapture
from procedures.planning.visits import targets_of
from procedures.stack import StackReducer

_REPORT_EVERY_S = 0.25
_JUDGE_NOISE_EVERY = 8  # frames
_LOOKING_S = 5.0

Planes = Mapping[Plane, Array]


class Draft(Protocol):
    """A capture on its way to disk. Unless it is committed, it leaves no trace."""

    def append(self, name: str, batch: Array) -> None:
        """Keep raw frames, or their row or column means."""

    def restart(self) -> None:
        """Forget what was appended."""

    def commit(self, record: Record, planes: Planes) -> Capture:
        """Return once the capture would survive a power cut."""


class Stack(NamedTuple):
    """A capture that is not stored yet."""

    record: Record
    planes: Planes
    seen: Surveyed


class Stacker:
    """Takes stacks, and looks at each as analysis will."""

    def __init__(
        self,
        bench: PartBench,
        temperatures: Temperatures,
        exposure: Exposure,
        segments: Segments,
        checks: EarlyChecks,
    ) -> None:
        self._bench, self._clock, self._checks = bench, bench.clock, checks
        self._temperatures, self._exposure, self._segments = temperatures, exposure, segments

    def take(
        self, planned: PlannedCapture, draft: Draft, before: dict[str, float]
    ) -> tuple[Stack, Flaws]:
        """`before` holds the sources' readings. Also returns what went wrong with the bench."""
        wanted = targets_of(planned.conditions)
        time_s = self._exposure.ensure(planned.conditions.integration_time_s)
        camera_before, probe_before_c = read_camera(self._bench), self._read_probe(planned)
        draft.restart()
        lines: defaultdict[str, list[Array]] = defaultdict(list)

        def append(name: str, batch: Array) -> None:
            draft.append(name, batch)
            if name != "frames":
                lines[name].append(batch.copy())

        with StackReducer(append, planned.keep_frames, self._checks.setup.excluded()) as reducer:
            self._segments.begin_stack()
            started_s = self._clock.now()
            with (
                self._clock.pulse.allowing(time_s or 0.0),
                StackWatch(
                    self._bench.whole, partial(self._temperatures.find_strays, wanted)
                ) as watch,
            ):
                losses = self._grab(planned, reducer, watch)
                ended_s = self._clock.now()
            paused = self._segments.stack_was_paused()
            # A stop waits for these readings, without which the finished stack would be lost.
            with self._clock.shielded():
                self._exposure.confirm()
                after = self._temperatures.read(log=True)
                camera_after, probe_after_c = read_camera(self._bench), self._read_probe(planned)
            planes = reducer.finish()
        strays = list(self._temperatures.out_of_band(wanted, after).values())
        flaws = dict.fromkeys(watch.strays or strays, True)
        if paused:
            flaws["the run stood still during the stack"] = False
        before, after = (own | self._temperatures.panels() for own in (before, after))
        blackbody = name_of("blackbody", planned.conditions.using)
        if planned.conditions.source != "blackbody":
            before.pop(blackbody, None)
            after.pop(blackbody, None)
        camera = {key: (camera_before.get(key, c) + c) / 2 for key, c in camera_after.items()}
        measured = Measured(
            blackbody_before_c=before.get(blackbody),
            blackbody_after_c=after.get(blackbody),
            chamber_before_c=before.get("chamber"),
            chamber_after_c=after.get("chamber"),
            probe_before_c=probe_before_c,
            probe_after_c=probe_after_c,
            camera_c=camera.get("camera"),
            housing_c=camera.get("housing"),
            integration_time_s=time_s,
            started_s=started_s,
            ended_s=ended_s,
            dropped_frames=losses.dropped,
            incomplete_frames=losses.incomplete,
        )
        record = Record(planned.id, planned.step, planned.conditions, reducer.count, measured)
        whole = {
            name: np.concatenate([*lines.pop(name), plane]) if name in lines else plane
            for name, plane in planes.items()
        }
        with self._clock.pulse.allowing(_LOOKING_S):
            seen = self._checks.look(Capture(**vars(record), read=whole.__getitem__))
        return Stack(record, planes, seen), flaws

    def _read_probe(self, planned: PlannedCapture) -> float | None:
        if planned.conditions.source != "blackbody":
            return None
        probe = self._checks.setup.blackbody_of(planned).probe
        return read_plate(self._bench.whole, planned.conditions.using, probe)

    def _grab(self, planned: PlannedCapture, reducer: StackReducer, watch: StackWatch) -> Losses:
        bits, report_s = self._bench.camera_info.bits, self._clock.now()

        def take(frame: Frame) -> bool:
            nonlocal report_s
            self._clock.check_stop()
            reducer.add(frame)
            if self._clock.now() >= report_s:
                report_s = self._clock.now() + _REPORT_EVERY_S
                self._bench.emit(Grabbing(planned.id, reducer.count, planned.frames))
                self._bench.emit(FrameSeen(frame.copy(), bits))
            enough = reducer.count >= planned.frames or _quiet_enough(planned, reducer)
            return watch.is_steady() and not enough

        return self._bench.camera.grab(take)


def _quiet_enough(planned: PlannedCapture, reducer: StackReducer) -> bool:
    return (
        planned.until_dn is not None
        and reducer.count >= (planned.least_frames or 0)
        and reducer.count % _JUDGE_NOISE_EVERY == 0
        and reducer.noise_in_mean() <= planned.until_dn
    )

"""A run from beginning to end, new or resumed: connect, acquire, park, and finish each part."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from instruments.clock import RealClock, VirtualClock
from instruments.errors import InstrumentError, Interrupted, NotConnected
from procedures.acquisition.bench import Bench
from procedures.acquisition.camera_run import CameraRun
from procedures.acquisition.events import Finished, Listener, Noticed, Started
from procedures.acquisition.part_bench import PartBench
from procedures.acquisition.sequence import CaptureSequence
from procedures.acquisition.shared_bench import SharedBench
from procedures.findings import Code
from procedures.kernels.sums import CaptureSums
from procedures.planning.bench_spec import BenchSpec, Part
from procedures.planning.plan import disk_bytes, schedule_of
from procedures.planning.visits import Captures
from station.errors import StorageError
from station.parts import Outcomes, record_outcomes, result_of
from station.results import Result
from station.running.operator import Operator
from station.running.parking import failing_if_unparked, parked_afterwards
from station.running.part_run import PartRun
from station.running.preflight import check_disk_space
from station.running.run_log import log_event, logging_to
from station.running.twins import refuse_one_serial
from station.store.atomic import remove
from station.store.header import Header
from station.store.parts_file import PartsSummary, save_parts
from station.store.run_folder import RunFolder
from station.system.locks import holding_the_bench
from station.system.signals import stopping_by
from station.system.watchdog.protocol import Journal


@dataclass(frozen=True)
class RunOptions:
    """Who follows a run, and what they have decided beforehand."""

    operator: Operator
    listeners: Sequence[Listener] = ()
    keep_going: bool = False
    """Whether to take the rest, even once a table that the run is for cannot be fitted."""


@dataclass(frozen=True)
class Parent:
    """The folder that holds a run's parts."""

    path: Path
    shown: Path
    summary: PartsSummary
    earlier: PartsSummary | None = None
    """That of the run which this one replaces."""


class Run:
    """Takes parts to their end. One that has no `parent` is the only one, and is the whole run."""

    def __init__(
        self,
        parts: Sequence[PartRun],
        spec: BenchSpec,
        options: RunOptions,
        parent: Parent | None,
        start_s: float = 0.0,
    ) -> None:
        self.parts, self._parent = {one.part: one for one in parts}, parent
        self.operator, self._keep_going = options.operator, options.keep_going
        clock = VirtualClock(start_s) if spec.virtual else RealClock(start_s)
        listeners = [*(one.record for one in parts), log_event, *options.listeners]
        asks = self.operator.ask, self.operator.ask_reading
        self._segment = max(one.segment for one in parts)
        self.bench = Bench(spec, clock, listeners, *asks, parts[0].header.seed, self._segment)
        for one in parts:
            one.bench = PartBench(self.bench, one.part)
        self.operator.bench = self.bench
        self._bench_lock = ExitStack()
        self._sequence: CaptureSequence | None = None

    @contextmanager
    def holding_the_bench(self) -> Iterator[None]:
        """Lock the bench until it has been parked, or else until the block ends."""
        with self._bench_lock:
            self._bench_lock.enter_context(holding_the_bench(self.bench))
            yield

    def for_each(self, parts: Iterable[Part], work: Callable[[PartRun], None]) -> None:
        """Do something for those of the parts that have not failed. Each may fail alone."""
        for one in (self.parts[part] for part in parts):
            if not one.bench.failure:
                with one.bench.failing_alone():
                    work(one)

    def execute(self, acquire: Callable[[], None] | None) -> Result:
        """Without `acquire`, the bench is left alone and only the rest is done.

        With a parent, a part's own error is in the result. Any other is raised.
        """
        logs = {
            p.path: (one.store.folder.log, one.header.session_id) for p, one in self.parts.items()
        }
        with stopping_by(self._interrupt), logging_to(logs):
            ending = None
            try:
                self.for_each(self.parts, PartRun.begin)
                if acquire:
                    self._acquire_and_park(acquire)
            except BaseException as error:
                ending = None if error in self.bench.parts.values() else error
            may_withdraw = not any(one.has_captures() for one in self.parts.values())
            if self._parent:
                return self._finish_parts(self._parent, ending, may_withdraw)
            (only,) = self.parts.values()
            return only.finish(ending, only.store.shown, may_withdraw)

    def _acquire_and_park(self, acquire: Callable[[], None]) -> None:
        # Compiling gives no sign of life, so it comes before the watchdog.
        CaptureSums.load_kernels(np.dtype(np.uint16))
        journals = [
            Journal(
                path=str(RunFolder(one.store.path).journal),
                session_id=one.header.session_id,
                place=part.place,
            )
            for part, one in self.parts.items()
        ]
        try:
            with self._bench_lock, parked_afterwards(self.bench, journals):
                acquire()
        finally:
            # This waits for no answer, since the operator may have left during the last sweep.
            if self._sequence and (request := self._sequence.left_to_undo):
                self.bench.emit(Noticed(f"{request}.", Code.MODE_LEFT))

    def _finish_parts(
        self, parent: Parent, ending: BaseException | None, may_withdraw: bool
    ) -> Result:
        outcomes: Outcomes = {}
        own = self.bench.spec.of_other_places([])
        with failing_if_unparked(self.bench, f"the results are in {parent.shown}", own):
            for part, one in self.parts.items():
                try:
                    outcomes[part.path] = None
                    one.finish(ending, parent.shown, may_withdraw)
                except BaseException as error:
                    outcomes[part.path] = error
                    ending = ending or self.bench.clock.stop
                    if not isinstance(error, Exception):
                        ending = ending or error
            whole = parent.summary
            try:
                with stopping_by(self.bench.clock.request_stop):
                    whole = self._record(parent, outcomes)
            except StorageError as error:
                ending = ending or error
            self.bench.emit(Finished(whole.status, whole.verdict))
            if ending:
                raise ending
        return result_of(parent.path, parent.shown, whole)

    def _record(self, parent: Parent, outcomes: Outcomes) -> PartsSummary:
        """If the parts have left their folders as they were, so does the whole run."""
        whole = record_outcomes(parent.path, parent.summary, outcomes)
        withdrawn = [one.withdrawn for one in self.parts.values()]
        if parent.earlier and any(withdrawn):
            save_parts(parent.path, parent.earlier)
        elif all(withdrawn):
            remove(RunFolder(parent.path).summary)
        return whole

    def connect(self, remaining: Captures, known: Sequence[Header] = ()) -> None:
        """Connect what the parts need, and note their cameras. One that fails does so alone.

        On resuming, `known` has the headers of all the run's parts, finished or not.
        """
        bench, spec, failures = self.bench, self.bench.spec, dict[str, InstrumentError]()
        try:
            bench.connect(without=spec.of_other_places([part.place for part in remaining]))
        except NotConnected as error:
            if any(map(spec.is_shared, error.failures)):
                raise
            failures |= error.failures
        refuse_one_serial(spec, bench.identities)
        for part in remaining:
            self.parts[part].refuse_another_serial(known)
        if parent := self._parent:
            total = sum(len(one.header.plan) for one in self.parts.values())
            done = total - sum(map(len, remaining.values()))
            bench.emit(Started(str(parent.shown), total, done, spec.simulated))

        def require_its_own(one: PartRun) -> None:
            names = spec.names_at(one.part.place).values()
            if own := {name: failures[name] for name in names if name in failures}:
                raise NotConnected(own)
            one.bench.enter_mode()

        self.for_each(remaining, require_its_own)
        new = [
            (one.header.plan, one.bench.camera_info.shape)
            for one in map(self.parts.__getitem__, remaining)
            if one.header.setup is None and not one.bench.failure
        ]
        check_disk_space(next(iter(self.parts.values())).store.path, disk_bytes(new))
        self.for_each(remaining, lambda one: one.note_the_camera(remaining[one.part]))

    def sequence(self, remaining: Captures, retaking: bool = False) -> CaptureSequence:
        """What takes the captures, once the bench is connected. It tries each camera first."""
        plans = {part: self.parts[part].header.plan for part in remaining}
        recipe, resumed = next(iter(self.parts.values())).recipe.recipe, bool(self._segment)
        # After an interruption, a source that the plan moves may stand anywhere.
        moved = any(planned.conditions.moved for plan in plans.values() for planned in plan)
        shared = SharedBench(
            self.bench, recipe.settle, self.operator.confirm, not (resumed and moved)
        )
        cameras: dict[Part, CameraRun] = {}

        def join(one: PartRun) -> None:
            cameras[one.part] = one.camera_run(shared, self._keep_going)

        # Each notes its camera's own integration time, before any mode's trial changes that.
        self.for_each(remaining, join)
        self.for_each(cameras, lambda one: cameras[one.part].prepare(remaining[one.part], retaking))
        schedule = schedule_of(recipe, self.bench.spec, plans, resumed)
        self._sequence = CaptureSequence(shared, cameras, schedule)
        return self._sequence

    def _interrupt(self, signal_number: int, reason: str) -> None:
        """Stop at once, while no instrument is in use. If Python swallows the raise, as it does
        in a finaliser, the clock stops the run at its next check.
        """
        self.bench.clock.request_stop(signal_number, reason)
        raise Interrupted(signal_number, reason)

"""A run from beginning to end, new or resumed: connect, acquire, park, pack, analyse."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from instruments.clock import RealClock, VirtualClock
from instruments.errors import Interrupted
from procedures.acquisition.bench import Bench
from procedures.acquisition.camera_run import CameraRun, TableLost
from procedures.acquisition.events import Finished, Listener, Noticed, Processing, Started
from procedures.acquisition.sequence import CaptureSequence
from procedures.acquisition.shared_bench import SharedBench
from procedures.analysis.evidence import Setup
from procedures.errors import InputError
from procedures.findings import Code
from procedures.kernels.sums import CaptureSums
from procedures.planning.bench_spec import BenchSpec
from procedures.planning.expand import PlannedCapture
from procedures.planning.plan import disk_bytes
from procedures.summary import Status
from station.errors import StorageError
from station.inputs.recipe_file import RecipeFile
from station.results import RefusedReferences, Result, analyse_into
from station.running.operator import Operator
from station.running.parking import failing_if_unparked, parked_afterwards
from station.running.preflight import check_disk_space, check_frame_size, setup_of
from station.running.run_log import log_event, logging_to
from station.store.earlier import withdraw
from station.store.header import Header
from station.store.run_store import RunMoved, RunStore
from station.store.session import open_session
from station.store.unfinished import pack, save_header
from station.system.locks import holding_the_bench
from station.system.signals import stopping_by

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunOptions:
    """Who follows a run, and what they have decided beforehand."""

    operator: Operator
    listeners: Sequence[Listener] = ()
    keep_going: bool = False
    """Whether to take the rest, even once a table that the run is for cannot be fitted."""


class Run:
    """Takes a new or resumed run to its end, in a folder that is locked and holds its header."""

    def __init__(
        self,
        store: RunStore,
        header: Header,
        recipe: RecipeFile,
        spec: BenchSpec,
        options: RunOptions,
        segment: int = 0,
        start_s: float = 0.0,
    ) -> None:
        self.store, self.header, self._recipe, self._segment = store, header, recipe, segment
        self.operator, self._keep_going = options.operator, options.keep_going or bool(recipe.old)
        clock = VirtualClock(start_s) if spec.virtual else RealClock(start_s)
        listeners = [store.record, log_event, *options.listeners]
        asks = self.operator.ask, self.operator.ask_reading
        self.bench = Bench(spec, clock, listeners, *asks, header.seed, segment)
        self.operator.bench = self.bench
        self._bench_lock = ExitStack()

    @contextmanager
    def holding_the_bench(self) -> Iterator[None]:
        """Lock the bench until it has been parked, or else until the block ends."""
        with self._bench_lock:
            self._bench_lock.enter_context(holding_the_bench(self.bench))
            yield

    def execute(self, acquire: Callable[[], None] | None) -> Result:
        """Without `acquire`, the bench is left alone and only the rest is done."""
        with (
            failing_if_unparked(self.bench, f"the results are in {self.store.shown}"),
            stopping_by(self._interrupt),
            logging_to(self.store.folder.log, self.header.session_id),
            self._reporting_the_ending(),
            self.store.blaming_a_move(),
        ):
            self._keep_foreign_files()
            self.store.save_status(self._recipe.recipe.name, "interrupted")
            if acquire:
                self._acquire_and_park(acquire)
            result = self._pack_and_analyse()
            self.bench.clock.check_stop()
            self.bench.emit(Finished("complete", result.verdict))
        return result

    def _acquire_and_park(self, acquire: Callable[[], None]) -> None:
        # Compiling gives no sign of life, so it comes before the watchdog.
        CaptureSums.load_kernels(np.dtype(np.uint16))
        journal = self.store.folder.journal
        with self._bench_lock, parked_afterwards(self.bench, self.header.session_id, journal):
            try:
                acquire()
            except TableLost as lost:
                raise TableLost(str(self._recipe.document.error(str(lost), lost.where))) from None

    def connect(self, remaining: Sequence[PlannedCapture]) -> None:
        """Connect, and note the camera; or on a resumed run, make sure that it is the same one."""
        self.bench.connect()
        info, spec, header = self.bench.camera_info, self.bench.spec, self.header
        if header.setup is None:
            check_disk_space(self.store.path, disk_bytes(header.plan, info.shape))
            setup = setup_of(spec, info.shape, info.bits)
            check_frame_size(self._recipe, setup, self.bench.identities["camera"].get("serial"))
            instruments = {
                role: {"driver": spec.settings[role].driver, **identity}
                for role, identity in self.bench.identities.items()
            }
            self.header = replace(
                header, setup=setup, instruments=instruments, camera_features=dict(info.features)
            )
            save_header(self.store.folder, self.header)
        else:
            self._refuse_another_camera(header, header.setup)
        total = len(header.plan)
        self.bench.emit(
            Started(str(self.store.shown), total, total - len(remaining), spec.simulated)
        )

    def sequence(self) -> CaptureSequence:
        """What takes the captures, once the bench is connected."""
        recipe, plan, segment = self._recipe.recipe, self.header.plan, self._segment
        # After an interruption, a source that the plan moves may stand anywhere.
        at_home = not (segment and any(planned.conditions.moved for planned in plan))
        shared = SharedBench(self.bench, recipe.settle, self.operator.confirm, at_home)
        evidence = self.store.read().evidence(self._recipe.attachments)
        camera = CameraRun(
            shared, recipe, plan, evidence, self.store.draft, segment, self._keep_going
        )
        return CaptureSequence(shared, camera)

    def _pack_and_analyse(self) -> Result:
        """An earlier run's session gives way only together with its results."""
        store, clock = self.store, self.bench.clock
        # Files may arrive at any time, so this is repeated just before anything is replaced.
        make_way = self._keep_foreign_files
        make_way()
        replacing = store.replaces_a_run()
        packed = store.folder.packed if replacing else store.folder.session
        if store.folder.is_unfinished:
            with stopping_by(clock.request_stop):
                self.bench.emit(Processing("packing"))
                pack(store.folder, packed, clock.check_stop, make_way)
        if not replacing:
            store.finish()
        clock.check_stop()
        self.bench.emit(Processing("analysing"))
        try:
            result = analyse_into(store.folder, open_session(packed), self._recipe, make_way)
        finally:
            # Refused references raise, but only after the session has taken its place.
            if replacing and not packed.exists():
                store.finish()
        return replace(result, folder=store.shown)

    def _keep_foreign_files(self) -> None:
        for message in self.store.keep_foreign_files():
            self.bench.emit(Noticed(message, Code.HOUSEKEEPING))

    def _refuse_another_camera(self, header: Header, setup: Setup) -> None:
        info = self.bench.camera_info
        was = {
            **header.instruments["camera"],
            **header.camera_features,
            "size": setup.shape,
            "bits": setup.bits,
        }
        now = {
            **self.bench.identities["camera"],
            **info.features,
            "size": info.shape,
            "bits": info.bits,
        }
        if changes := [
            f"{key} was {was.get(key)} and is {now[key]}" for key in now if now[key] != was.get(key)
        ]:
            raise InputError(
                f"{self.store.shown}: the camera is not as it was when this run began: "
                f"{'; '.join(changes)}. Put that back, or start a new run."
            )

    def _interrupt(self, signal_number: int, reason: str) -> None:
        """Stop at once, while no instrument is in use. If Python swallows the raise, as it does
        in a finaliser, the clock stops the run at its next check.
        """
        self.bench.clock.request_stop(signal_number, reason)
        raise Interrupted(signal_number, reason)

    @contextmanager
    def _reporting_the_ending(self) -> Iterator[None]:
        try:
            yield
        except RefusedReferences:
            self.bench.emit(Finished("complete", "fail"))
            raise
        except BaseException as error:
            stopped = isinstance(error, Interrupted | KeyboardInterrupt)
            status: Status = "interrupted" if stopped else "failed"
            log.debug("the run ended early", exc_info=True)
            with stopping_by(self.bench.clock.request_stop):
                advice = self._leave_unfinished(status, error)
            self.bench.emit(Finished(status, "none"))
            if advice != str(error):
                error.add_note(advice)
            raise

    def _leave_unfinished(self, status: Status, error: BaseException) -> str:
        """Leave the folder in order after an early end. Returns what the user can do next."""
        shown = self.store.shown
        try:
            folder = self.store.folder
            took_nothing = not self._segment and not folder.pieces("captures")
            if took_nothing and self.store.replaces_a_run():
                withdraw(folder)
                return f"No capture was taken, so {shown} keeps its earlier run."
            self.store.save_status(self._recipe.recipe.name, status, error)
        except RunMoved as moved:
            return str(moved)
        except (StorageError, InputError):
            log.debug("the summary could not be written", exc_info=True)
        if isinstance(error, TableLost):
            return (
                "The run was ended, because that table can no longer be fitted. Finished captures "
                f'are kept. To take the rest all the same: station resume "{shown}" --keep-going'
            )
        return f'Finished captures are kept. Go on with: station resume "{shown}"'

"""What one camera in one mode does with its folder in a run: note the camera, pack, analyse."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from procedures.acquisition.bench import changes
from procedures.acquisition.camera_run import CameraRun, TableLost
from procedures.acquisition.events import Event, Finished, Noticed, Processing, Started
from procedures.acquisition.part_bench import PartBench
from procedures.acquisition.shared_bench import SharedBench
from procedures.analysis.evidence import Setup
from procedures.errors import InputError
from procedures.findings import Code
from procedures.planning.expand import PlannedCapture
from station.errors import StorageError, status_after
from station.inputs.recipe_file import RecipeFile
from station.results import RefusedReferences, Result, analyse_into
from station.running.parking import failing_if_unparked
from station.running.preflight import check_frame_size, setup_of
from station.running.twins import WrongDevice
from station.store.atomic import remove
from station.store.earlier import withdraw
from station.store.header import Header
from station.store.run_store import RunMoved, RunStore
from station.store.session import open_session
from station.store.unfinished import pack, save_header
from station.system.signals import stopping_by

log = logging.getLogger(__name__)


class PartRun:
    """Its folder is locked, and holds its header by the time that the run is executed."""

    bench: PartBench
    """The run that it joins sets this."""

    def __init__(
        self, store: RunStore, header: Header, recipe: RecipeFile, segment: int = 0
    ) -> None:
        self.store, self.header, self.recipe, self.segment = store, header, recipe, segment
        self.part = header.part
        self.withdrawn = False
        """Whether it ended without a capture, and left its folder as it was."""

    def record(self, event: Event) -> None:
        """Keep what is about this part, or about the whole bench."""
        if event.part in (None, self.part.path):
            self.store.record(event)

    def begin(self) -> None:
        """From now on, the summary says that the run is unfinished."""
        self._keep_foreign_files()
        self.store.save_status(self.recipe.recipe.name, "interrupted")

    def refuse_another_serial(self, known: Iterable[Header]) -> None:
        """Raise WrongDevice if a new part's camera contradicts the number that was scanned for it,
        or the parts that are `known` from before the run was resumed.
        """
        camera, scanned = self._identities().get("camera", {}), self.header.serial
        if self.header.setup is not None or not (own := camera.get("serial", "").strip()):
            return
        says = f"the {self.bench.name} says that its serial number is {own}"
        if scanned and own != scanned:
            raise WrongDevice(f"--serial {scanned}: {says}")
        for other in known:
            was = other.instruments.get("camera", {})
            serial = was.get("serial", other.serial or "").strip()
            is_alike = serial == own and was.get("model") in (None, camera.get("model"))
            if other.place == self.part.place and serial and not is_alike:
                raise WrongDevice(f"{says}, but it was {serial} in {other.part.path}")
            if other.place != self.part.place and is_alike:
                raise WrongDevice(
                    f"the {self.bench.name} and the camera {other.place} are the same device: "
                    f"both have the serial number {own}"
                )

    def note_the_camera(self, remaining: Sequence[PlannedCapture]) -> None:
        """Or on a resumed run, make sure that it is the same one."""
        info, spec, header = self.bench.camera_info, self.bench.spec, self.header
        if header.setup is None:
            setup = setup_of(spec, info.shape, info.bits)
            instruments = {
                role: {"driver": spec.settings[role].driver, **identity}
                for role, identity in self._identities().items()
            }
            if header.serial and not instruments["camera"].get("serial"):
                instruments["camera"]["serial"] = header.serial
            check_frame_size(self.recipe, setup, instruments["camera"].get("serial"))
            self.header = replace(
                header, setup=setup, instruments=instruments, camera_features=dict(info.features)
            )
            save_header(self.store.folder, self.header)
        else:
            self._refuse_another_camera(header, header.setup)
        total, simulated = len(header.plan), header.simulated
        self.bench.emit(Started(str(self.store.shown), total, total - len(remaining), simulated))

    def camera_run(self, shared: SharedBench, keep_going: bool) -> CameraRun:
        """What takes its captures."""
        evidence = self.store.read().evidence(self.recipe.attachments)
        own = self.recipe.recipe, self.header.plan, evidence, self.store.draft, self.segment
        return CameraRun(shared, self.bench, *own, keep_going or bool(self.recipe.old))

    def has_captures(self) -> bool:
        """Whether anything would be lost with it. A folder that has moved may hold anything."""
        try:
            return bool(self.segment or self.store.folder.pieces("captures"))
        except RunMoved:
            return True

    def finish(self, ending: BaseException | None, resume_at: Path, may_withdraw: bool) -> Result:
        """Pack and analyse; or after an early end, of the part or of the run, raise its cause."""
        whole, done = self.bench.whole, f"the results are in {self.store.shown}"
        with (
            failing_if_unparked(whole, done, whole.spec.of_other_places([self.part.place])),
            self._reporting_the_ending(resume_at, may_withdraw),
            self.store.blaming_a_move(),
        ):
            if isinstance(lost := self.bench.failure, TableLost):
                raise TableLost(str(self.recipe.document.error(str(lost), lost.where))) from None
            if error := self.bench.failure or ending:
                raise error
            result = self._pack_and_analyse()
            whole.clock.check_stop()
            self.bench.emit(Finished("complete", result.verdict))
        return result

    def _identities(self) -> dict[str, dict[str, str]]:
        """Of the shared instruments, and of its own by their roles."""
        whole = self.bench.whole
        roles = {name: role for role, name in whole.spec.names_at(self.part.place).items()}
        return {
            roles.get(name, name): identity
            for name, identity in whole.identities.items()
            if name in roles or (whole.spec.is_shared(name) and name not in roles.values())
        }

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
            result = analyse_into(store.folder, open_session(packed), self.recipe, make_way)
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
            **self._identities()["camera"],
            **info.features,
            "size": info.shape,
            "bits": info.bits,
        }
        if changed := changes(was, now):
            raise InputError(
                f"{self.store.shown}: the camera is not as it was when this run began: "
                f"{changed}. Put that back, or start a new run."
            )

    @contextmanager
    def _reporting_the_ending(self, resume_at: Path, may_withdraw: bool) -> Iterator[None]:
        try:
            yield
        except RefusedReferences:
            self.bench.emit(Finished("complete", "fail"))
            raise
        except BaseException as error:
            log.debug("the run ended early", exc_info=True)
            with stopping_by(self.bench.clock.request_stop):
                advice = self._leave_unfinished(error, resume_at, may_withdraw)
            self.bench.emit(Finished(status_after(error), "none"))
            # One error may end every part.
            if advice not in (str(error), *getattr(error, "__notes__", ())):
                error.add_note(advice)
            raise

    def _leave_unfinished(self, error: BaseException, shown: Path, may_withdraw: bool) -> str:
        """Leave the folder in order after an early end. Returns what the user can do next."""
        try:
            if may_withdraw and self.store.replaces_a_run():
                withdraw(self.store.folder)
                self.withdrawn = True
                return f"No capture was taken, so {shown} keeps its earlier run."
            if may_withdraw and isinstance(error, WrongDevice):
                remove((folder := self.store.folder).summary)
                withdraw(folder)
                self.withdrawn = True
                return "Nothing was heated, and no run was begun."
            self.store.save_status(self.recipe.recipe.name, status_after(error), error)
        except RunMoved as moved:
            return str(moved)
        except (StorageError, InputError):
            log.debug("the summary could not be written", exc_info=True)
        if isinstance(error, TableLost):
            return (
                f"{'This part' if self.part.path else 'The run'} was ended, because that table can "
                "no longer be fitted. Finished captures are kept. "
                f'To take the rest all the same: station resume "{shown}" --keep-going'
            )
        return f'Finished captures are kept. Go on with: station resume "{shown}"'

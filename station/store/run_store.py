"""A run's only way to its folder, which someone may rename, empty or swap at any moment."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

from procedures.acquisition.events import Event
from procedures.captures import Labelled, Section
from procedures.errors import DamagedCapture
from procedures.summary import Status
from station.errors import StorageError
from station.store import hdf, unfinished
from station.store.earlier import begin_run, holds_other_results, keep, keep_foreign
from station.store.header import Header
from station.store.journal_lines import append_event, is_kept
from station.store.run_folder import RunFolder, as_typed
from station.store.session import Session, open_session
from station.store.summary_file import finished_summary, save_summary, unfinished_summary


class RunMoved(StorageError):
    """The folder no longer holds the session that the run is working on."""


class RunStore:
    """One session in one folder. Every use of `folder` checks that the session is still there."""

    def __init__(self, typed: Path, working_folder: Path) -> None:
        """`working_folder` is from before any driver ran, since a driver may change it."""
        self.path, self._typed = working_folder / typed, typed
        self._folder = RunFolder(self.path)
        self._session_id = ""
        self._replaces: str | None = None
        self._is_unfinished = False

    @property
    def shown(self) -> Path:
        """The path for messages and results."""
        return as_typed(self._typed, self.path)

    @property
    def folder(self) -> RunFolder:
        """The paths of the run's files. Raises RunMoved if they are no longer this session's."""
        self.check()
        return self._folder

    def check(self) -> None:
        """Raise RunMoved unless the session is where this run last left it, packed or not."""
        folder = self._folder
        files = folder.headers if self._is_unfinished else (folder.session,)
        found = next(filter(None, map(_session_id_of, files)), None)
        if found != self._session_id or folder.is_unfinished != self._is_unfinished:
            raise RunMoved(
                f"{self.shown}: no longer holds this run. The folder, or something in it, was "
                "moved or replaced. Nothing was deleted. Put it back, or give station resume the "
                "folder in which the run's files are now."
            )

    @contextmanager
    def blaming_a_move(self) -> Iterator[None]:
        """A file that vanished while it was read or written is reported as what it is."""
        try:
            yield
        except (DamagedCapture, StorageError):
            self.check()
            raise

    def begin(self, header: Header) -> None:
        """Make the folder a new, unfinished run."""
        begin_run(self._folder, header)
        self._session_id, self._is_unfinished = header.session_id, True
        self._replaces = header.replaces

    def adopt(self) -> Session:
        """Take up the session that the folder holds, after reading all of it."""
        session = open_session(self.path)
        self._session_id, self._is_unfinished = session.id, not session.complete
        self._replaces = session.header.replaces
        verified = session.verified()
        self.check()
        return verified

    def keep_foreign_files(self) -> list[str]:
        """Rename others' files that have the name of a result. Returns a message for each."""
        folder = self.folder
        said = keep_foreign(folder, [folder.session, *folder.results])
        if _session_id_of(folder.session) not in (None, self._session_id, self._replaces):
            said.append(keep(folder.session, "is another run's"))
        return said

    def replaces_a_run(self) -> bool:
        """Whether an earlier run is still here, waiting for this one's results."""
        folder = self.folder
        return folder.is_unfinished and (
            bool(folder.replaced_runs()) or holds_other_results(folder, self._session_id)
        )

    def save_status(
        self, recipe_name: str, status: Status, cause: BaseException | None = None
    ) -> None:
        """Say in the summary that the run is unfinished, unless the summary is of whole results."""
        folder = self.folder
        is_whole = not folder.is_unfinished and finished_summary(folder)
        if not (is_whole or holds_other_results(folder, self._session_id)):
            save_summary(folder, unfinished_summary(self.read(), recipe_name, status, cause))

    def read(self) -> Session:
        """The session as it is now."""
        return open_session(self.folder.path)

    def record(self, event: Event) -> None:
        """Add an event to the journal. A packed session takes no more."""
        if self._is_unfinished and is_kept(event):
            append_event(self.folder.journal, event)

    @contextmanager
    def draft(
        self, section: Section, segment: int, capture: Labelled
    ) -> Iterator[unfinished.PieceDraft]:
        """A capture's file, which leaves nothing behind unless it is committed."""
        path = self.folder.piece(section, capture.id, segment)
        with unfinished.open_draft(path, self._session_id, self.check) as draft:
            yield draft

    def reopen(self, session: Session, check_stop: Callable[[], None]) -> None:
        """Make the adopted session an unfinished run that holds only its sound captures."""
        try:
            unfinished.reopen(self.folder, session, check_stop)
        finally:
            self._is_unfinished |= self._folder.is_unfinished

    def finish(self) -> None:
        """Remove the unfinished run, now that session.h5 holds all of it."""
        folder = self.folder
        if hdf.session_id_of(folder.session) != self._session_id:
            raise StorageError(f"{folder.session}: is not this run's, so its captures are kept")
        try:
            unfinished.finish(folder, self._session_id)
        finally:
            self._is_unfinished &= folder.is_unfinished


def _session_id_of(path: Path) -> str | None:
    try:
        status = path.stat()
        return _read_once(path, (status.st_ino, status.st_mtime_ns, status.st_ctime_ns))
    except OSError:
        return None


@lru_cache(maxsize=64)
def _read_once(path: Path, version: tuple[int, ...]) -> str:
    """Every line of the journal asks, so a file is read again only when it has changed."""
    if (session_id := hdf.session_id_of(path)) is None:
        raise OSError(f"{path} cannot be read")
    return session_id

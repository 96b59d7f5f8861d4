"""Writing a run: one atomic file for each capture, packed into session.h5 at the end.

Appending to one HDF5 file loses finished captures when the process is killed, hence the pieces.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from procedures.arrays import Array
from procedures.captures import Capture, Plane, Record
from station.errors import StorageError
from station.store import hdf
from station.store.atomic import remove, replacing, set_aside, sync_folder, write_text
from station.store.capture_group import append_array, read_record, write_capture
from station.store.header import Header, write_header
from station.store.journal import write_journal
from station.store.journal_lines import watchdog_note
from station.store.run_folder import PIECE_GROUP, RunFolder
from station.store.session import Session, Stored, open_session


def save_header(folder: RunFolder, header: Header) -> None:
    """Writing this makes the folder an unfinished run."""
    for path in folder.headers:
        with replacing(path) as partial, hdf.creating(partial) as file:
            write_header(file.root, header)
    sync_folder(folder.path)


class PieceDraft:
    """A capture's file, under a temporary name until it is committed."""

    def __init__(self, file: hdf.Writer, publish: Callable[[Record], Stored]) -> None:
        self._file, self._publish = file, publish
        self._group = file.root.create_group(PIECE_GROUP)

    def append(self, name: str, batch: Array) -> None:
        append_array(self._group, name, batch)
        self._file.check()

    def restart(self) -> None:
        self._group.clear()

    def commit(self, record: Record, planes: Mapping[Plane, Array]) -> Capture:
        write_capture(self._group, record, planes)
        return self._publish(record).capture()


class _Abandoned(Exception):
    """Unwinds a draft that was never committed."""


@contextmanager
def open_draft(path: Path, session_id: str, check: Callable[[], None]) -> Iterator[PieceDraft]:
    """A draft that leaves nothing behind unless it is committed, which `check` must allow."""

    def publish(record: Record) -> Stored:
        check()
        stack.close()
        return Stored("captures", record, path, PIECE_GROUP, session_id)

    with suppress(_Abandoned), ExitStack() as stack:
        file = stack.enter_context(hdf.creating(stack.enter_context(replacing(path))))
        hdf.write_attributes(file.root, {"session_id": session_id})
        yield PieceDraft(file, publish)
        raise _Abandoned


def pack(
    folder: RunFolder, target: Path, check_stop: Callable[[], None], check: Callable[[], None]
) -> None:
    """Copy the pieces into one session file, and read that back. `check` may refuse the folder."""
    session = open_session(folder.path)
    with replacing(target) as partial:
        with hdf.creating(partial) as file:
            write_header(file.root, session.header)
            write_journal(file.root, session.journal)
            for stored in session.stored:
                check_stop()
                with stored.opened() as group:
                    file.root.copy(group, stored.packed_group)
                file.check()
        packed = open_session(partial).verified()
        taken = {capture.id for capture in packed.captures}
        if packed.damage or taken != {planned.id for planned in session.header.plan}:
            causes = session.verified().damage or packed.damage or ("a capture is missing",)
            raise StorageError(f"{folder.session} could not be packed: {'; '.join(causes)}")
        check()


def finish(folder: RunFolder, session_id: str) -> None:
    """Remove the unfinished run, and any that it replaced, once session.h5 holds all of it."""
    for header in folder.headers:
        remove(header)
    sync_folder(folder.unfinished)
    for run in reversed(folder.replaced_runs()):
        _discard([*run.unfinished_files(), run.summary])
    _discard([*folder.unfinished_files(), watchdog_note(session_id)])
    remove_empty_folders(folder)


def _discard(paths: list[Path]) -> None:
    """Without a header they mean nothing, so a file that a reader holds open may stay."""
    for path in paths:
        with suppress(OSError):
            path.unlink()


def discard_files(folder: RunFolder) -> None:
    """Remove the station's own files from `unfinished/`."""
    for path in folder.unfinished_files():
        remove(path)


def remove_empty_folders(folder: RunFolder) -> None:
    """`unfinished/` stays if it has any file in it, such as a note of the user's."""
    replaced = [path for run in folder.replaced_runs() for path in (run.unfinished, run.path)]
    for path in (*replaced, folder.unfinished):
        with suppress(OSError):
            path.rmdir()


def has_unpacked_pieces(folder: RunFolder, session: Session) -> bool:
    """Whether `unfinished/` has a readable capture that a packed session does not hold."""
    held = [stored.record for stored in session.stored]
    for piece in (*folder.pieces("captures"), *folder.pieces("drift_checks")):
        with suppress(*hdf.READ_ERRORS), hdf.reading(piece) as root:
            is_its_own = hdf.attribute(root, "session_id") in (None, session.id)
            if not is_its_own or read_record(root[PIECE_GROUP]) not in held:
                return True
    return False


def reopen(folder: RunFolder, session: Session, check_stop: Callable[[], None]) -> None:
    """Make a verified session an unfinished run that holds only its sound captures."""
    if not session.complete:
        sound = {stored.file for stored in session.stored}
        for piece in {*folder.pieces("captures"), *folder.pieces("drift_checks")} - sound:
            set_aside(piece, folder.damaged / piece.name)
        save_header(folder, session.header)
        return
    discard_files(folder)
    for stored in session.stored:
        check_stop()
        piece = folder.piece(stored.section, stored.record.id, stored.record.segment)
        with replacing(piece) as partial, hdf.creating(partial) as file, stored.opened() as group:
            hdf.write_attributes(file.root, {"session_id": session.id})
            file.root.copy(group, PIECE_GROUP)
    write_text(folder.journal, session.journal.as_lines())
    save_header(folder, session.header)
    if session.damage:
        set_aside(folder.session, folder.damaged / folder.session.name)

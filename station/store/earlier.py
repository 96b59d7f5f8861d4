"""What a folder held before a new run, which stays until that run's results are whole."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import h5py

from procedures.errors import InputError
from station.errors import StorageError
from station.store import hdf
from station.store.atomic import move, set_aside
from station.store.header import Header
from station.store.journal_lines import read_text, sound_events
from station.store.parts_file import read_parts
from station.store.run_folder import RunFolder
from station.store.summary_file import stored_summary
from station.store.unfinished import discard_files, remove_empty_folders, save_header

_REPORTS_TITLE = re.compile(rb"<title>[^<]*Calibration report:")


def foreign_files(folder: RunFolder) -> list[Path]:
    """The files that have a name which a run needs, but that the station did not write."""
    return _foreign(folder, [*folder.results, folder.session, *folder.unfinished_files()])


def keep_foreign(folder: RunFolder, paths: Iterable[Path]) -> list[str]:
    """Rename those of the files that the station did not write. Returns a message for each."""
    return [keep(path, "was not the station's") for path in _foreign(folder, paths)]


def keep(path: Path, reason: str) -> str:
    """Rename a file that is in the way. Returns the message."""
    set_aside(path, path.with_name(f"{path.name}.kept"))
    return f"{path} {reason}, and now has a name that ends in .kept."


def _foreign(folder: RunFolder, paths: Iterable[Path]) -> list[Path]:
    return [path for path in paths if path.exists() and not _is_ours(folder, path)]


def _is_ours(folder: RunFolder, path: Path) -> bool:
    if path == folder.summary:
        return stored_summary(folder) is not None or read_parts(folder.path) is not None
    if path == folder.report:
        with suppress(OSError), path.open("rb") as file:
            return _REPORTS_TITLE.search(file.read(2000)) is not None
        # A report that cannot be read is most likely open in a viewer.
        return path.is_file()
    if path == folder.journal:
        return _is_ours(folder, folder.header) or any(sound_events(read_text(path)))
    if path.parent == folder.unfinished and path not in (*folder.headers, folder.packed):
        return path.name.startswith(".") or h5py.is_hdf5(path)
    try:
        return bool(hdf.kind_of(path))
    except StorageError:
        return True
    except InputError:
        return False


def holds_other_results(folder: RunFolder, session_id: str) -> bool:
    """Whether the folder has the finished session or results of a session other than this."""
    owners = {hdf.session_id_of(folder.session), hdf.session_id_of(folder.calibration)}
    if (summary := stored_summary(folder)) and summary["status"] == "complete":
        owners.add(summary["session_id"])
    return bool(owners - {None, session_id})


def begin_run(folder: RunFolder, header: Header) -> None:
    """Make the folder an unfinished run, at the cost of no capture, result or foreign file."""
    keep_foreign(folder, folder.unfinished_files())
    if folder.pieces("captures"):
        _move_run(folder, folder.replaced_run(len(folder.replaced_runs()) + 1))
    discard_files(folder)
    try:
        save_header(folder, header)
    except BaseException:
        withdraw(folder)
        raise


def withdraw(folder: RunFolder) -> None:
    """Undo `begin_run`, for a run that ended before its first capture."""
    discard_files(folder)
    if replaced := folder.replaced_runs():
        _move_run(replaced[-1], folder)
    remove_empty_folders(folder)


def _move_run(origin: RunFolder, target: RunFolder) -> None:
    """Move an unfinished run, with the summary that says that it is one."""
    files = origin.unfinished_files()
    if (summary := stored_summary(origin)) and summary["status"] != "complete":
        files.append(origin.summary)
    for file in files:
        move(file, target.path / file.relative_to(origin.path))

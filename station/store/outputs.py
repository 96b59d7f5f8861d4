"""The guard that a command passes before it writes: which files it may replace, and who writes.

Files are known by identity and by content, so a link or another spelling changes nothing.
"""

import json
import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from enum import StrEnum
from pathlib import Path

import h5py
from filelock import FileLock, Timeout

from procedures.errors import InputError
from station.store import hdf
from station.store.atomic import partial_name, refuse_existing
from station.store.run_folder import RunFolder
from station.store.shared_folder import make_shared_folder, shared_file


class Protected(StrEnum):
    """What --force replaces only if the command makes the same kind of file."""

    BENCH_SESSION = "a session that was taken on a bench"
    IMPORTED_SESSION = "an imported session"
    CALIBRATION = "a run's calibration"
    REFRESHED_CALIBRATION = "a refreshed calibration"
    UNREADABLE = "an HDF5 file that cannot be read, and may be a session or a calibration"


@contextmanager
def claiming(
    outputs: Collection[Path],
    inputs: Iterable[Path] = (),
    *,
    force: bool,
    may_replace: Collection[Protected] = (),
    results_of: str | None = None,
) -> Iterator[None]:
    """Keep the files for this command until the block ends, or raise InputError.

    `results_of` is the id of the session whose results these are, and beside which they may stand.
    """
    with ExitStack() as held:
        for path in {_real(path): path for path in outputs}.values():
            _lock(held, path)
        for path in outputs:
            if path.exists() and not path.is_file():
                kind = "a folder" if path.is_dir() else "a device or a pipe"
                raise _refusal(path, f"is {kind}, where a file must be written")
        refuse_inputs(outputs, inputs)
        for path in outputs:
            if (protected := _protected(path)) and protected not in may_replace:
                raise _refusal(path, f"is {protected}, which not even --force replaces")
            for place in (_real(path.parent) / path.name, _real(path)):
                _refuse_part_of_a_run(path, place, results_of)
        refuse_existing(outputs, force)
        yield


def refuse_inputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """The part of `claiming` that a command repeats if it learns of more inputs later."""
    names = (name for path in outputs for name in (path, partial_name(path)))
    replaced = {identity: name for name in names if (identity := _identity(name))}
    for path in inputs if replaced else ():
        if (identity := _identity(path)) in replaced:
            raise _refusal(replaced[identity], "is one of the inputs")


def _refusal(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: {cause}; choose another --out")


def _real(path: Path) -> Path:
    """Unlike Path.resolve, this does not fail on a loop of links."""
    return Path(os.path.realpath(path))


def _identity(path: Path) -> object:
    """None if there is no such file. Some network drives give every file the number 0."""
    try:
        status = path.stat()
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else _real(path)


def _lock(held: ExitStack, path: Path) -> None:
    """The system frees the lock on a kill. Where it has no locks, the command goes on without."""
    file = shared_file(os.path.normcase(_real(path)), "output")
    try:
        make_shared_folder()
        held.enter_context(FileLock(file, timeout=0, mode=0o666, fallback_to_soft=False))
    except Timeout:
        raise _refusal(path, "is being written by another command") from None
    except OSError:
        return


def _protected(path: Path) -> Protected | None:
    try:
        if not (path.is_file() and h5py.is_hdf5(path)):
            return None
        with hdf.reading(path) as root:
            kind = hdf.attribute(root, "kind") if "format_version" in root.attrs else None
            if kind == "session":
                imported = "manifest" in root and "recipe" not in root
                return Protected.IMPORTED_SESSION if imported else Protected.BENCH_SESSION
            if kind == "calibration":
                refreshed = json.loads(hdf.read_string(root, "summary")).get("refreshes")
                return Protected.REFRESHED_CALIBRATION if refreshed else Protected.CALIBRATION
    except hdf.READ_ERRORS:
        return Protected.UNREADABLE
    return None


def _refuse_part_of_a_run(path: Path, place: Path, results_of: str | None) -> None:
    """A run's names are its own, also before it has written those files."""
    folder, above = RunFolder(place.parent), RunFolder(place.parent.parent)
    is_piece = place in above.unfinished_files()
    if is_piece or (folder.is_unfinished and place in (folder.session, *folder.results)):
        raise _refusal(path, "is in a folder that holds an unfinished run, and belongs to that")
    if place in folder.results and _protected(folder.session):
        owner = hdf.session_id_of(folder.session)
        if results_of is None or owner != results_of:
            raise _refusal(
                path,
                "is in a folder that holds another session, and only that session's results may "
                "stand beside it",
            )

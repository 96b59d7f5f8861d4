"""Files that appear whole or not at all: temporary name, fsync, rename."""

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from procedures.errors import InputError
from station.errors import StorageError

PARTIAL_PREFIX = ".partial-"
_RENAME_ATTEMPTS = 20


@contextmanager
def storing(path: Path) -> Iterator[None]:
    """Report the system's errors as a StorageError that names the path."""
    try:
        yield
    except OSError as error:
        raise StorageError(f"{path}: cannot be written: {error.strerror or error}") from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a temporary name with the same suffix. If the block succeeds, that becomes `path`."""
    partial = path.with_name(f"{PARTIAL_PREFIX}{path.name}")
    try:
        with storing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield partial
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
            _rename(partial, path)
            sync_folder(path.parent)
    finally:
        with suppress(OSError):
            partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Replace a file by UTF-8 text."""
    with replacing(path) as partial:
        partial.write_bytes(text.encode("utf-8", "replace"))


def refuse_existing(paths: Iterable[Path], force: bool) -> None:
    """Existing results are never overwritten without --force."""
    for path in paths:
        if not force and path.exists():
            raise InputError(
                f"{path} already exists; choose another --out, or overwrite it with --force"
            )
        if blocker := next((parent for parent in path.parents if parent.is_file()), None):
            raise InputError(f"{blocker} is a file, where a folder is needed")


def sync_folder(folder: Path) -> None:
    """Make a rename survive a power cut. Windows and some network drives have no such call."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _rename(source: Path, target: Path) -> None:
    # On Windows a reader or a virus scanner holds a file for a moment, and the rename then fails.
    for _ in range(_RENAME_ATTEMPTS - 1):
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(0.1)
    source.replace(target)

"""Files that appear whole or not at all: temporary name, fsync, rename."""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path

from procedures.errors import InputError
from station.errors import StorageError

PARTIAL_PREFIX = ".partial-"
_OLD_PREFIX = ".old-"
_ATTEMPTS, _PAUSE_S = 20, 0.1


@contextmanager
def storing(path: Path) -> Iterator[None]:
    """Report the system's errors as a StorageError that names the path."""
    try:
        yield
    except OSError as error:
        cause = str(error.strerror or error).rstrip(".")
        if isinstance(error, PermissionError):
            cause += ". If another program has it open, close that"
        raise StorageError(f"{path}: cannot be written: {cause}") from error


def partial_name(path: Path) -> Path:
    """Where a file is written until it is whole."""
    return path.with_name(f"{PARTIAL_PREFIX}{path.name}")


@contextmanager
def replacing(path: Path, durable: bool = True) -> Iterator[Path]:
    """Gives a temporary name with the same suffix. If the block succeeds, that becomes `path`.

    If `durable`, it waits until the file would survive a power cut.
    """
    temporary = partial_name(path)
    try:
        with storing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            temporary.unlink(missing_ok=True)  # One that was left behind may be a link.
            yield temporary
            if durable:
                with temporary.open("rb+") as file:
                    os.fsync(file.fileno())
            _patiently(partial(temporary.replace, path))
            if durable:
                sync_folder(path.parent)
    finally:
        with suppress(OSError):
            temporary.unlink(missing_ok=True)


def replace_together(leaving: Iterable[Path], arriving: Mapping[Path, Path]) -> None:
    """Remove some files, then move others from each key to its value: all of it, or none."""
    aside = {path: path.with_name(f"{_OLD_PREFIX}{path.name}") for path in leaving}
    done: list[tuple[Path, Path]] = []
    try:
        for path, old in aside.items():
            if path.is_dir():
                raise StorageError(f"{path}: is a folder, where a file must be written")
            if path.exists():
                with storing(path):
                    _patiently(partial(path.replace, old))
                done.append((path, old))
        for source, target in arriving.items():
            move(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            with suppress(StorageError):
                move(target, source)
        raise
    for folder in {path.parent for path in (*aside, *arriving.values())}:
        sync_folder(folder)
    for old in aside.values():
        with suppress(OSError):
            old.unlink()


def move(source: Path, target: Path) -> None:
    """Rename a file, in place of any that has the new name."""
    with storing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        _patiently(partial(source.replace, target))


def set_aside(source: Path, target: Path) -> None:
    """Rename a file, and number the new name if that is taken."""
    names = (target.with_stem(f"{target.stem}-{n}") if n > 1 else target for n in count(1))
    move(source, next(name for name in names if not name.exists()))


def remove(path: Path) -> None:
    """Delete a file, if it exists."""
    with storing(path):
        _patiently(partial(path.unlink, missing_ok=True))


def write_editable(path: Path, text: str) -> list[str]:
    """Write text that a user may edit. Other text in its place is kept. Returns what to tell."""
    said = []
    if path.exists() and not holds(path, text):
        set_aside(path, path.with_name(f"{path.name}.kept"))
        said.append(f"The earlier {path} was different, and now has a name that ends in .kept.")
    write_text(path, text)
    return said


def holds(path: Path, text: str) -> bool:
    """Whether a file is as `write_text` would leave it."""
    return path.is_file() and path.read_bytes() == text.encode("utf-8", "replace")


def write_text(path: Path, text: str) -> None:
    """Replace a file by UTF-8 text."""
    with replacing(path) as temporary:
        temporary.write_bytes(text.encode("utf-8", "replace"))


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


def _patiently(action: Callable[[], object]) -> None:
    """Windows denies permission while a viewer or a virus scanner has the file open."""
    for _ in range(_ATTEMPTS - 1):
        with suppress(PermissionError):
            action()
            return
        time.sleep(_PAUSE_S)
    action()

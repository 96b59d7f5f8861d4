"""Writing an export whole or not at all, without destroying files that are no part of it."""

import json
import os
import shutil
import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from procedures.errors import InputError
from station.export.contents import KIND, LAYOUT_NAME, Files, checksum
from station.store.atomic import PARTIAL_PREFIX, refuse_existing, replacing, storing, sync_folder
from station.store.outputs import claiming


def write_file(path: Path, content: bytes, force: bool) -> None:
    with claiming([path], force=force), replacing(path) as partial:
        partial.write_bytes(content)


def write_folder(folder: Path, files: Files, force: bool) -> list[str]:
    """Write the files, and remove an earlier export so the two cannot mix. Returns warnings."""
    if folder.is_file():
        raise InputError(f"{folder}: is a file, but this format writes a folder; choose another")
    with claiming([folder / name for name in files], force=True):
        refuse_existing([folder], force or (folder.is_dir() and not any(folder.iterdir())))
        return _replace_export(folder, files)


def _replace_export(folder: Path, files: Files) -> list[str]:
    exists = folder.is_dir()
    earlier = _earlier_export(folder)
    stale = [path for path in earlier if path.name not in files]
    changed = [path for path in stale if checksum(path.read_bytes()) != earlier[path]]
    leaving = [folder / name for name in reversed(files) if os.path.lexists(folder / name)]
    leaving += [path for path in stale if path not in changed]
    staging = (folder if exists else folder.parent) / f"{PARTIAL_PREFIX}{uuid.uuid4().hex[:8]}"
    with storing(folder):
        try:
            _stage(staging, files)
            if exists:
                # The old layout leaves first and the new one comes last, so that a folder with
                # a mixture of old and new files never has a layout.
                moves = [(path, staging / f"old-{path.name}") for path in leaving]
                _move_all([*moves, *((staging / name, folder / name) for name in files)])
            else:
                staging.rename(folder)
            sync_folder(staging.parent)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    return [f"{path} is not part of this export. It was edited, so it stays." for path in changed]


def _earlier_export(folder: Path) -> dict[Path, str]:
    """The files that the folder's layout names, each with its checksum from when it was written."""
    try:
        layout = json.loads((folder / LAYOUT_NAME).read_bytes())
    except (OSError, ValueError):
        return {}
    if not isinstance(layout, dict) or layout.get("kind") != KIND:
        return {}
    entries = [entry for entry in layout.values() if isinstance(entry, dict)]
    return {
        path: entry.get("sha256", "")
        for path in folder.iterdir()
        for entry in entries
        if entry.get("file") == path.name and path.is_file()
    }


def _stage(staging: Path, files: Files) -> None:
    staging.mkdir(parents=True)
    for name, content in files.items():
        with replacing(staging / name) as partial:
            partial.write_bytes(content)


def _move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """Rename files. If one fails, as when a spreadsheet holds it open, undo the others."""
    done = []
    try:
        for source, target in moves:
            source.rename(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            with suppress(OSError):
                target.rename(source)
        raise

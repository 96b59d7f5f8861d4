"""The first half of `station import FOLDER`: a manifest, from the names in the folder."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from procedures.errors import InputError
from station.errors import StorageError
from station.frames import RawLayout
from station.frames.sifting import list_files
from station.inputs.naming.folder import FolderReading, read_folder
from station.inputs.naming.manifest_text import manifest_text
from station.inputs.naming.template import Template
from station.store.atomic import holds, write_editable
from station.store.hdf import kind_of
from station.store.outputs import claiming, refuse_inputs
from station.store.run_folder import RunFolder

_MANIFEST_NAMES = ("manifest.yaml", "manifest.yml", "manifest.csv", "manifest.xlsx")


@dataclass(frozen=True)
class FolderOptions:
    """How a folder's names and files are read. A manifest says these things for itself."""

    names: str | None = None
    raw: RawLayout | None = None
    dataset: str | None = None
    swap_bytes: bool = False


@dataclass(frozen=True)
class Draft:
    """A manifest that has been saved, and the reading that it came from."""

    path: Path
    reading: FolderReading


@contextmanager
def drafting_manifest(
    folder: Path, session: Path, options: FolderOptions, force: bool
) -> Iterator[Draft]:
    """Save it beside the session. One that may have been edited is replaced only by `force`."""
    template = None if options.names is None else Template(options.names)
    paths = _without_our_own(list_files(folder, nested=True), folder)
    refuse_inputs([session], paths)
    own = next((folder / name for name in _MANIFEST_NAMES if (folder / name).is_file()), None)
    reminder = f"The folder's own manifest is not used. To use it, import {own}"
    try:
        reading = read_folder(folder, paths, template, options.raw, options.dataset)
    except InputError as error:
        raise InputError(f"{error}\n{reminder}" if own else str(error)) from error
    if own:
        reading.warnings.append(reminder)
    shared: dict[str, object] = {}
    if options.raw:
        shared["raw"] = options.raw.model_dump(exclude_unset=True)
    if options.swap_bytes:
        shared["swap_bytes"] = True
    path = session.with_suffix(".manifest.yaml")
    text = manifest_text(reading, path, shared, options.dataset)
    with claiming([path], force=True):
        if path.is_file() and not force and not holds(path, text):
            raise InputError(
                f"{path} already exists, and may have been edited; import it instead of the "
                "folder, or replace it with --force"
            )
        reading.warnings.extend(write_editable(path, text))
        yield Draft(path, reading)


def _without_our_own(paths: list[Path], folder: Path) -> list[Path]:
    """Leave out sessions, calibrations and the results around them."""
    ours = {path for path in paths if path.suffix.lower() == ".h5" and _is_ours(path)}
    results = {p.parent for p in ours if p == RunFolder(p.parent).calibration} - {folder}
    return [path for path in paths if path not in ours and results.isdisjoint(path.parents)]


def _is_ours(path: Path) -> bool:
    with suppress(InputError, StorageError):
        return bool(kind_of(path))
    return False

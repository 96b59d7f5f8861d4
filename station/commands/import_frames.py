"""Making a session from frames that were recorded elsewhere."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any
from warnings import warn

from procedures.acquisition.events import Warned
from procedures.analysis.evidence import Setup
from procedures.captures import Record
from procedures.errors import InputError
from procedures.findings import Code
from procedures.planning.expand import PlannedCapture
from procedures.stack import StackReducer
from station.commands.draft_manifest import Draft, FolderOptions, drafting_manifest
from station.frames import FrameChecks
from station.frames.formats import is_named_as_frames
from station.frames.raw import as_layout
from station.inputs.manifest import read_manifest
from station.store import hdf
from station.store.atomic import replacing
from station.store.capture_group import append_array, write_capture
from station.store.header import Header, write_header
from station.store.journal import Journal, write_journal
from station.store.outputs import Protected, claiming, refuse_inputs
from station.store.session import Session, open_session

Progress = Callable[[int, int], None]
"""Hears how many frames are done, and how many there are."""


def import_frames(
    manifest: str | Path | Mapping[str, Any],
    out: str | Path,
    *,
    names: str | None = None,
    raw: Mapping[str, Any] | None = None,
    dataset: str | None = None,
    swap_bytes: bool = False,
    force: bool = False,
    progress: Progress | None = None,
) -> Session:
    """Make a session from a manifest or a folder, as `station import` does.

    A manifest is a file, or a mapping with a file's keys whose paths start from the current folder.
    A folder's conditions are read from its names, or by the template `names`, and are saved as a
    manifest beside `out`. `raw`, `dataset` and `swap_bytes` say how its files are read.
    Raises InputError, and warns of anything in a folder that was left out.
    """
    options = FolderOptions(names, as_layout(raw), dataset, swap_bytes)
    if not isinstance(manifest, str | PathLike | Mapping):
        raise InputError(f"give a folder, a manifest or a mapping, not {type(manifest).__name__}")
    source = manifest if isinstance(manifest, Mapping) else Path(manifest)
    with beginning_import(source, Path(out), options, force) as draft:
        for warning in draft.reading.warnings if draft else ():
            warn(warning, stacklevel=2)
        return import_manifest(draft.path if draft else source, Path(out), progress)


@contextmanager
def beginning_import(
    source: Path | Mapping[str, Any], out: Path, options: FolderOptions, force: bool
) -> Iterator[Draft | None]:
    """Claim `out` for `import_manifest`, and give a folder its manifest."""
    if out.is_dir():
        raise InputError(f"{out}: is a folder; name the session's file, as in {out / 'session.h5'}")
    if isinstance(source, Path) and not source.exists():
        raise InputError(f"{source}: there is no such folder or manifest")
    given = [source] if isinstance(source, Path) else []
    with claiming([out], given, force=force, may_replace=[Protected.IMPORTED_SESSION]):
        if isinstance(source, Path) and source.is_dir():
            with drafting_manifest(source, out, options, force) as draft:
                yield draft
            return
        if isinstance(source, Path) and is_named_as_frames(source):
            raise InputError(f"{source}: is one recording; import the folder that holds them all")
        if options != FolderOptions():
            raise InputError(
                f"{source if isinstance(source, Path) else 'the manifest'}: "
                "--names, --raw, --dataset and --swap-bytes are for a folder; "
                "a manifest has keys of its own for these"
            )
        yield None


def import_manifest(
    manifest: Path | Mapping[str, Any], path: Path, progress: Progress | None
) -> Session:
    """Reduce each recording as it is read, so that none has to fit in memory."""
    listed = read_manifest(manifest)
    refuse_inputs([path], (file for c in listed.captures for file in c.recording.paths()))
    plan = tuple(
        PlannedCapture(number, capture.step, capture.conditions, capture.recording.count)
        for number, capture in enumerate(listed.captures, start=1)
    )
    shape = listed.captures[0].recording.shape
    blackbodies = {"": listed.blackbody}
    setup = Setup(shape, listed.bits, listed.band_um, blackbodies, listed.ambient_c)
    setup = setup.read_as(listed.readout)
    excluded = setup.excluded()
    header = Header(
        plan,
        setup,
        manifest=listed.text,
        instruments={"camera": listed.identity},
        measured_on=listed.measured_on,
    )
    warnings = [Warned(warning, Code.RECORDING) for warning in listed.warnings]
    done, total = 0, sum(planned.frames for planned in plan)
    with replacing(path) as temporary, hdf.creating(temporary) as file:
        write_header(file.root, header)
        for planned, capture in zip(plan, listed.captures, strict=True):
            recording, checks = (
                capture.recording,
                FrameChecks(listed.bits, ~excluded, bool(setup.scale_k)),
            )
            group = file.root.create_group(f"captures/{planned.id}")
            with StackReducer(partial(append_array, group), excluded=excluded) as reducer:
                for batch in recording.batches():
                    checks.see(batch)
                    for frame in batch:
                        reducer.add(frame)
                    file.check()
                    done += len(batch)
                    if progress:
                        progress(done, total)
                planes = reducer.finish()
            record = Record(
                planned.id, planned.step, planned.conditions, recording.count, capture.measured
            )
            write_capture(group, record, planes)
            file.check()
            warnings += [Warned(f"In {record}: {f.message}", f.code) for f in checks.findings()]
        write_journal(file.root, Journal([warning.as_json() for warning in warnings]))
    return open_session(path)

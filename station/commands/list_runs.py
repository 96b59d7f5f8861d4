"""`station list`: a row for each run under a folder, from its summary and with no analysis."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

from procedures.analysis.limits import failed_limits
from procedures.errors import InputError
from procedures.findings import Code, Effect, Finding, alarms
from procedures.summary import LimitResult, Status, Summary, Verdict
from station.errors import StorageError
from station.store.atomic import PARTIAL_PREFIX
from station.store.lost_files import lost_files
from station.store.parts_file import PartsSummary, read_parts
from station.store.run_folder import RunFolder
from station.store.summary_json import parse_summary
from station.text.spreadsheet import csv_text

_NAMES = RunFolder(Path())
_MARKS_OF_A_RUN = {path.name for path in (_NAMES.summary, _NAMES.session, _NAMES.calibration)}
_REMAINS_OF_A_RUN = {_NAMES.report.name, _NAMES.log.name}
"""Other programs use these names too, so it takes both to mark a run."""
_SAID_IN_WORDS = {Code.UNFINISHED, Code.NOT_FITTED, Code.UNCHECKED}
_PARTS_OF_A_RUN = {_NAMES.unfinished.name, _NAMES.damaged.name}
_COMPARED = (
    "verdict",
    "failed_limits",
    "recipe",
    "netd_mk",
    "responsivity_dn_per_k",
    "worst_residual_mk",
    "worst_nu_percent",
    "bad_pixels",
)


@dataclass(frozen=True, kw_only=True)
class RunRow:
    """One run. Its fields are also its JSON, and what is not known is None."""

    date: str | None = None
    serial: str | None = None
    model: str | None = None
    operator: str | None = None
    recipe: str | None = None
    simulated: bool | None = None
    status: Status | Literal["unanalysed", "damaged"]
    verdict: Verdict | None = None
    failed_limits: list[str] = field(default_factory=list)
    netd_mk: float | None = None
    responsivity_dn_per_k: float | None = None
    worst_residual_mk: float | None = None
    """Of the first table, like `worst_nu_percent`."""
    worst_nu_percent: float | None = None
    bad_pixels: int | None = None
    operability_percent: float | None = None
    warnings: int | None = None
    note: str | None = None
    """What is wrong with the run, apart from its limits."""
    folder: str
    place: str | None = None
    mode: str | None = None
    codes: list[Code] = field(default_factory=list)
    """Of its findings."""
    changes: dict[str, dict[str, Any]] | None = None
    """In one camera's history, `from` and `to` of each field that differs from the run before."""


class FoundRun(NamedTuple):
    """A row, with what else a yield needs. To keep every summary would slow the listing down."""

    row: RunRow
    session_id: str | None = None
    run_id: str | None = None
    limits: Sequence[LimitResult] = ()
    decisive: Sequence[Code] = ()
    is_a_check: bool = False
    is_refreshed: bool = False


def find_runs(folder: Path) -> list[FoundRun]:
    """The runs at any depth, oldest first. Those with no date come last."""
    if not folder.is_dir():
        problem = "is a file; give the folder of the runs" if folder.exists() else "no such folder"
        raise InputError(f"{folder}: {problem}")
    return sorted(_runs(folder), key=lambda r: (r.row.date is None, r.row.date or "", r.row.folder))


def history(rows: Sequence[RunRow], serial: str) -> list[RunRow]:
    """One camera's runs. Each complete one is compared with the last in its mode."""
    own, last = [], dict[str | None, RunRow]()
    for row in rows:
        if row.serial != serial:
            continue
        if row.status == "complete":
            before, last[row.mode] = last.get(row.mode), row
            own.append(replace(row, changes=_changes(before, row)) if before else row)
        else:
            own.append(row)
    return own


def as_csv(rows: Sequence[RunRow]) -> str:
    """Every field but `codes`, and `changes`, which a spreadsheet can work out from the rows."""
    columns = [column.name for column in fields(RunRow) if column.name not in ("codes", "changes")]
    cells = (vars(row) | {"failed_limits": ", ".join(row.failed_limits)} for row in rows)
    return csv_text(columns, ([one[column] for column in columns] for one in cells))


def _changes(before: RunRow, after: RunRow) -> dict[str, dict[str, Any]]:
    pairs = {name: (getattr(before, name), getattr(after, name)) for name in _COMPARED}
    return {name: {"from": old, "to": new} for name, (old, new) in pairs.items() if old != new}


def _runs(top: Path) -> Iterator[FoundRun]:
    """Links are followed, but no folder is visited twice."""
    unreadable: list[OSError] = []
    seen: set[str] = set()
    for path, folders, files in os.walk(top, onerror=unreadable.append, followlinks=True):
        if (real := os.path.realpath(path)) in seen:
            folders.clear()
            continue
        seen.add(real)
        run, skipped = RunFolder(Path(path)), set()
        unfinished = _NAMES.unfinished.name in folders and run.is_unfinished
        if unfinished or _MARKS_OF_A_RUN & set(files) or set(files) >= _REMAINS_OF_A_RUN:
            yield from _in_folder(run, unfinished)
            skipped = _PARTS_OF_A_RUN
        folders[:] = sorted(
            name for name in folders if name not in skipped and not name.startswith(PARTIAL_PREFIX)
        )
    for error in unreadable:
        note = f"the folder cannot be read: {error.strerror}"
        yield FoundRun(RunRow(status="damaged", note=note, folder=str(error.filename)))


def _in_folder(run: RunFolder, unfinished: bool) -> list[FoundRun]:
    try:
        summary = parse_summary(run.summary.read_bytes())
    except FileNotFoundError:
        problem = "is missing" if run.calibration.exists() or run.report.exists() else None
    except OSError as error:
        problem = f"cannot be read: {error.strerror}"
    except ValueError:
        if whole := read_parts(run.path):
            return list(_lost_parts(run.path, whole))
        problem = "is damaged"
    else:
        # A complete summary beside an unfinished run is that of the run which it will replace.
        if not (unfinished and summary.status == "complete"):
            row = _with_its_losses(_from_summary(run, summary), run, summary)
            return [
                FoundRun(
                    row,
                    summary.session_id,
                    summary.run_id,
                    summary.limits,
                    _decisive(summary),
                    bool(summary.checked_calibration),
                    bool(summary.refreshes),
                )
            ]
        problem = None
    return [_from_session(run, problem and f"{run.summary.name} {problem}")]


def _lost_parts(folder: Path, whole: PartsSummary) -> Iterator[FoundRun]:
    """A run in parts has no row of its own. It speaks only for a part that has no folder."""
    for path, part in whole.parts.items():
        if not any(Path(folder, path).glob("*")):
            row = RunRow(
                serial=part.serial,
                recipe=whole.recipe,
                simulated=whole.simulated,
                status="damaged" if part.status == "complete" else part.status,
                note=_note("its folder is missing or empty", part.error),
                folder=str(folder / path),
                place=part.place,
                mode=part.mode,
            )
            yield FoundRun(row, run_id=whole.run_id)


def _with_its_losses(row: RunRow, run: RunFolder, summary: Summary) -> RunRow:
    """A summary that was copied by itself keeps its verdict. A run that lost a file does not."""
    if summary.status != "complete" or not (lost := list(lost_files(run, summary))):
        return row
    if not any(path.exists() for path in (*run.results_but_the_summary, run.session, run.log)):
        return replace(row, note=_note(row.note, f"only {run.summary.name} is here"))
    was = None if row.verdict == "none" else f"the verdict was {row.verdict}"
    return replace(row, status="damaged", verdict=None, note=_note(row.note, *lost, was))


def _note(*parts: str | None) -> str | None:
    return "; ".join(filter(None, parts)) or None


def _from_summary(run: RunFolder, summary: Summary) -> RunRow:
    first = next(iter(summary.tables.values()), None)
    by_residual, by_nu = (first.worst, first.worst_held_out) if first else (None, None)
    return RunRow(
        date=summary.created,
        serial=summary.camera.get("serial"),
        model=summary.camera.get("model"),
        operator=summary.operator,
        recipe=summary.recipe,
        simulated=summary.simulated,
        status=summary.status,
        verdict=summary.verdict,
        failed_limits=failed_limits(summary),
        netd_mk=summary.netd_mk,
        responsivity_dn_per_k=summary.responsivity_dn_per_k,
        worst_residual_mk=by_residual.residual_mk if by_residual else None,
        worst_nu_percent=by_nu.nu_percent if by_nu else None,
        bad_pixels=summary.bad_pixels.count,
        operability_percent=summary.bad_pixels.operability_percent,
        warnings=len(summary.warnings),
        note=_note(*_faults(summary), *_history(summary)),
        folder=str(run.path),
        place=summary.place,
        mode=summary.mode,
        codes=list(dict.fromkeys(finding.code for finding in summary.findings)),
    )


def _history(summary: Summary) -> Iterator[str]:
    if summary.checked_calibration:
        yield f"fitted nothing, and judged {summary.checked_calibration}"
    yield from (f"refreshed {refresh.created}" for refresh in summary.refreshes[-1:])


def _faults(summary: Summary) -> Iterator[str]:
    said = alarms(summary.findings)
    yield from map(_in_brief, said)
    if summary.status != "complete" and not any(one.code is Code.ENDED_EARLY for one in said):
        yield "the run did not finish"
    for name, table in summary.tables.items():
        if table.problem or table.unchecked:
            yield f"table {name} is {'not fitted' if table.problem else 'unchecked'}"
    for number in summary.discredited:
        yield f"capture {number} cannot be trusted"
    yield from (str(code) for code in _decisive(summary) if code not in _SAID_IN_WORDS)


def _decisive(summary: Summary) -> list[Code]:
    own = (one.code for one in summary.findings if one.effect in (Effect.FAILS, Effect.WITHHOLDS))
    return list(dict.fromkeys(own))


def _in_brief(alarm: Finding) -> str:
    """Its first sentence, without the place in the recipe. `station show` gives all of it."""
    words = re.sub(r"(?<=: ).*?\.ya?ml:\d+: ", "", alarm.message, count=1)
    if alarm.code is Code.ENDED_EARLY:
        words = words[0].lower() + words[1:]
    return re.split(r"\.(?: [A-Z]|$)|\n", words)[0].strip()


def _from_session(run: RunFolder, problem: str | None) -> FoundRun:
    """With no summary to go by, the session can still say whose run it is."""
    # HDF5 takes a while to load, and most folders never need it.
    from station.store.session import open_session

    try:
        session = open_session(run.path)
    except (InputError, StorageError, OSError) as error:
        gone = problem and not run.session.exists() and run.log.exists()
        note = _note(problem or str(error), f"{run.session.name} is missing" if gone else None)
        return FoundRun(RunRow(status="damaged", note=note, folder=str(run.path)))
    unsafe = list(map(_in_brief, session.journal.unparked()))
    header = session.header
    camera = header.instruments.get("camera", {})
    row = RunRow(
        date=header.created,
        serial=camera.get("serial", header.serial),
        model=camera.get("model"),
        operator=header.operator,
        recipe=header.recipe_data and header.recipe_data.get("name", "unnamed"),
        simulated=header.simulated,
        status="damaged",
        note=_note(*unsafe, problem),
        folder=str(run.path),
        place=header.place,
        mode=header.mode,
        codes=[Code.NOT_PARKED] if unsafe else [],
    )
    if not session.complete:
        note = f"in progress or interrupted: {len(session.captures)} of {len(header.plan)} captures"
        row = replace(row, status="interrupted", verdict="none", note=_note(*unsafe, note))
    elif problem is None:
        note = _note(*unsafe, "the session has no results")
        row = replace(row, status="unanalysed", verdict="none", note=note)
    return FoundRun(row, header.session_id, header.run_id)

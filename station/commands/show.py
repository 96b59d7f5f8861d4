"""`station show`: describing a session or a calibration, and verifying its checksums."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from procedures.captures import Record
from procedures.correction.calibration import Calibration
from procedures.errors import InputError
from procedures.findings import Code, Finding, messages
from procedures.summary import Status, Summary
from station.errors import FAULT, LIMIT_FAILED, StorageError
from station.parts import row_of
from station.store.calibration_file import load_calibration
from station.store.earlier import holds_other_results
from station.store.hdf import kind_of
from station.store.parts_file import PartsSummary
from station.store.run_folder import RunFolder
from station.store.session import Session, open_session
from station.store.summary_file import finished_summary, stored_summary


@dataclass(frozen=True, kw_only=True)
class SessionFacts:
    """What a session holds."""

    kind: str = "session"
    path: str
    session_id: str
    status: Status
    simulated: bool
    created: str
    operator: str | None
    recipe: str | None
    """None for an import."""
    width: int | None
    height: int | None
    bits: int | None
    instruments: Mapping[str, Mapping[str, str]]
    versions: Mapping[str, str]
    planned: int
    captures: list[Record]
    drift_checks: list[Record]
    damaged: list[str]
    findings: list[Finding]

    def as_json(self) -> dict[str, Any]:
        """Its fields, and the findings' messages."""
        return {**asdict(self), "warnings": messages(self.findings)}


@dataclass(frozen=True)
class RunFacts:
    """A session, and the summary that stands beside it if that is sound and its own."""

    session: SessionFacts
    summary: Summary | None = None
    lost: str | None = None
    """What became of the results, if the session is whole but they must be made again."""


@dataclass(frozen=True)
class PartsFacts:
    """A run that has parts. Each is as `show` gives it, or is the error that it raised."""

    summary: PartsSummary
    parts: Mapping[str, Calibration | RunFacts | Exception]


def show_parts(folder: Path, whole: PartsSummary) -> PartsFacts:
    """The rows are those of the parts' folders as they are now."""
    parts: dict[str, Calibration | RunFacts | Exception] = {}
    rows = {}
    for path, stored in whole.parts.items():
        row = row_of(folder, whole, path, None)
        if row.status == stored.status:
            ending = stored.model_dump(include={"error", "advice", "exit_status"})
            row = row.model_copy(update=ending if stored.exit_status > LIMIT_FAILED else {})
        try:
            parts[path] = found = show(folder / path)
            problem = _problem(found)
        except (InputError, StorageError) as error:
            parts[path], problem = error, str(error)
        if problem:
            lost = {"status": "failed", "verdict": "none", "exit_status": FAULT}
            row = row.model_copy(update={**lost, "error": problem})
        rows[path] = row
    return PartsFacts(whole.with_rows(rows), parts)


def _problem(found: Calibration | RunFacts) -> str | None:
    return next(iter(found.session.damaged), found.lost) if isinstance(found, RunFacts) else None


def show(path: Path) -> Calibration | RunFacts:
    """A run's folder stands for its session, or for its calibration if it has no session."""
    folder = RunFolder(path)
    has_session = folder.session.exists() or folder.is_unfinished
    only_results = folder.calibration.exists() and not has_session
    if only_results or (path.is_file() and kind_of(path) == "calibration"):
        return load_calibration(path)
    facts = describe_session(open_session(path).verified())
    if not path.is_dir():
        return RunFacts(facts)
    facts = replace(facts, findings=[*facts.findings, *_why_it_stopped(folder, facts.session_id)])
    if holds_other_results(folder, facts.session_id):
        advice = "The results in this folder are another session's; station resume replaces them."
    elif facts.status != "complete" or not folder.summary.exists():
        return RunFacts(facts)
    elif written := finished_summary(folder):
        return RunFacts(facts, Summary.from_json(written))
    else:
        advice = "The results are missing or damaged; station resume makes them again."
    lost = advice if facts.status == "complete" else None
    facts = replace(
        facts,
        status="interrupted",
        findings=[*facts.findings, Finding.of(Code.HOUSEKEEPING, advice)],
    )
    return RunFacts(facts, lost=lost)


def _why_it_stopped(folder: RunFolder, session_id: str) -> list[Finding]:
    """Only the summary of an unfinished run has the cause."""
    if (written := stored_summary(folder)) is None:
        return []
    summary = Summary.from_json(written)
    own = summary.findings if summary.session_id == session_id else []
    return [finding for finding in own if finding.code is Code.ENDED_EARLY]


def describe_session(session: Session) -> SessionFacts:
    """Without reading its arrays."""
    header = session.header
    rows, columns = header.setup.shape if header.setup else (None, None)
    return SessionFacts(
        path=str(session.path),
        session_id=session.id,
        status="complete" if session.complete else "interrupted",
        simulated=session.simulated,
        created=header.created,
        operator=header.operator,
        recipe=header.recipe_data and header.recipe_data.get("name", "unnamed"),
        width=columns,
        height=rows,
        bits=header.setup.bits if header.setup else None,
        instruments=header.instruments,
        versions=header.versions,
        planned=len(header.plan),
        captures=[one.record for one in session.stored if one.section == "captures"],
        drift_checks=[one.record for one in session.stored if one.section == "drift_checks"],
        damaged=list(session.damage),
        findings=session.journal.findings(),
    )

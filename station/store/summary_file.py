"""summary.json."""

import json
from dataclasses import replace
from typing import Any

from procedures.acquisition.events import Faulted, Resumed
from procedures.errors import InputError
from procedures.summary import CaptureResult, Provenance, Status, Summary
from station.errors import StorageError
from station.store.atomic import write_text
from station.store.calibration_file import load_calibration
from station.store.endings import NOT_PARKED
from station.store.hdf import session_id_of
from station.store.run_folder import RunFolder
from station.store.session import Session
from station.store.summary_json import parse_summary


def provenance_of(session: Session, recipe_name: str) -> Provenance:
    """The part of a summary that comes from the session rather than from analysis."""
    header = session.header
    return Provenance(
        status="complete" if session.complete else "interrupted",
        simulated=header.simulated,
        recipe=recipe_name,
        session_id=header.session_id,
        created=header.created,
        operator=header.operator,
        camera=dict(header.instruments.get("camera", {})),
        bits=header.setup.bits if header.setup else None,
        bench_time_s=session.bench_time_s,
        warnings=list(dict.fromkeys(_session_warnings(session))),
    )


def unfinished_summary(session: Session, recipe_name: str, status: Status, cause: str) -> Summary:
    """For a run that has not been analysed, and so has no figures."""
    known = provenance_of(session, recipe_name)
    return Summary(
        **vars(replace(known, status=status, warnings=[*known.warnings, cause])),
        captures=[CaptureResult(**capture.record_fields()) for capture in session.captures],
    )


def save_summary(folder: RunFolder, summary: Summary) -> None:
    """As strict JSON, which has no NaN."""
    text = json.dumps(summary.as_json(), indent=2, ensure_ascii=False, allow_nan=False)
    write_text(folder.summary, f"{text}\n")


def stored_summary(folder: RunFolder) -> dict[str, Any] | None:
    """The contents of summary.json, unless it is missing, damaged or not the station's."""
    try:
        content = folder.summary.read_bytes()
        parse_summary(content)
        written: dict[str, Any] = json.loads(content)
    except (OSError, ValueError):
        return None
    return written


def finished_summary(folder: RunFolder) -> dict[str, Any] | None:
    """summary.json, if it says complete, and its results are sound and the folder's session's."""
    if (written := stored_summary(folder)) is None or written["status"] != "complete":
        return None
    summary = Summary.from_json(written)
    whole = folder.report.exists()
    belongs = session_id_of(folder.session) in (None, summary.session_id)
    return written if whole and belongs and _has_its_calibration(folder, summary) else None


def _has_its_calibration(folder: RunFolder, summary: Summary) -> bool:
    if summary.tables and all(table.problem for table in summary.tables.values()):
        return True
    try:
        return load_calibration(folder.calibration).session_id == summary.session_id
    except (InputError, StorageError):
        return False


def unparked(session: Session) -> list[str]:
    """What the run's last parking could not do."""
    last = session.journal.last_parking()
    return [f"{NOT_PARKED}{e['message']}" for e in last if not (e["safe"] or e["by_hand"])]


def _session_warnings(session: Session) -> list[str]:
    journal = session.journal
    warnings = [f"Left out: {damage}." for damage in session.damage]
    if not session.complete:
        taken, planned = len(session.captures), len(session.header.plan)
        warnings.append(f"The run is unfinished: it has {taken} of its {planned} captures.")
    warnings += journal.warnings()
    warnings += [event["message"] for event in journal.of(Resumed)]
    if faults := journal.of(Faulted):
        roles = " and the ".join(dict.fromkeys(fault["role"] for fault in faults))
        warnings.append(f"Passing faults of the {roles} were retried, {len(faults)} in all.")
    return warnings + unparked(session)

"""The result of a run that has parts, from what each part has left in its folder."""

from pathlib import Path
from typing import Any

from procedures.acquisition.events import Event, Finished, Processing, Warned
from procedures.analysis.limits import failed_limits
from procedures.findings import Code
from procedures.summary import Summary
from station.errors import LIMIT_FAILED, exit_status, status_after
from station.results import Result
from station.store.parts_file import PartRow, PartsSummary, save_parts
from station.store.run_folder import RunFolder
from station.store.summary_file import stored_summary

Outcomes = dict[str, BaseException | None]
"""The error that ended each part, or None, by its path."""


def record_outcomes(folder: Path, whole: PartsSummary, outcomes: Outcomes) -> PartsSummary:
    """Renew some parts' rows in the run's summary, and store it."""
    whole = whole.with_rows({path: row_of(folder, whole, path, e) for path, e in outcomes.items()})
    save_parts(folder, whole)
    return whole


def row_of(folder: Path, whole: PartsSummary, path: str, error: BaseException | None) -> PartRow:
    """How a part stands, by its own summary and by any error that it has met."""
    was = whole.parts[path]
    row = PartRow(place=was.place, mode=was.mode, serial=was.serial)
    known: dict[str, object] = {}
    if error is not None:
        known = {"status": status_after(error), "exit_status": exit_status(error)}
        known["error"] = str(error) or type(error).__name__
        known["advice"] = "\n".join(getattr(error, "__notes__", ())) or None
    if written := _own_summary(folder, whole, path):
        summary = Summary.from_json(written)
        known |= {"status": summary.status, "serial": summary.camera.get("serial", was.serial)}
        if summary.status == "complete":
            known |= {"verdict": summary.verdict, "failed_limits": failed_limits(summary)}
            known.setdefault("exit_status", LIMIT_FAILED if summary.verdict == "fail" else 0)
    return row.model_copy(update=known)


def result_of(folder: Path, shown: Path, whole: PartsSummary) -> Result:
    """A part that has no summary of its own has its row for one."""
    parts = {
        path: Result(shown / path, _own_summary(folder, whole, path) or row.model_dump())
        for path, row in whole.parts.items()
    }
    return Result(shown, whole.as_json(), parts=parts)


def _own_summary(folder: Path, whole: PartsSummary, path: str) -> dict[str, Any] | None:
    """A folder keeps an earlier run's results until the new ones are whole."""
    written = stored_summary(RunFolder(folder / path))
    return written if written and written.get("run_id") == whole.run_id else None


def state_of_part(event: Event) -> str | None:
    """How a part stands after an event of its own, in a word or two; None if it is as it was."""
    if isinstance(event, Warned) and event.code is Code.ENDED_EARLY:
        return "STOPPED"
    if isinstance(event, Finished):
        verdict = "NO VERDICT" if event.verdict == "none" else event.verdict.upper()
        return verdict if event.status == "complete" else "UNFINISHED"
    return event.stage if isinstance(event, Processing) else None

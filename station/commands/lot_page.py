"""`station list --html`: the page for a lot."""

from collections.abc import Sequence
from pathlib import Path

from procedures.errors import InputError
from procedures.summary import LimitResult
from station.commands.list_runs import FoundRun
from station.report.lot import FAULT, NO_LIMITS, Lot, LotRun
from station.report.lot_page import render_lot
from station.store.atomic import write_text
from station.store.outputs import claiming
from station.store.run_folder import RunFolder


def write_lot_page(folder: Path, found: Sequence[FoundRun], page: Path, force: bool) -> Lot:
    """`found` are the folder's runs. None of their reports is ever replaced by the page."""
    if not found:
        raise InputError(f"{folder}: holds no runs, so there is no yield")
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{page}: the page's name must end in .html")
    if page.is_file() and not force:
        raise InputError(f"{page} already exists; overwrite it with --force")
    lot = Lot.of([_as_lot_run(run) for run in found])
    reports = (RunFolder(Path(run.row.folder)).report for run in found)
    with claiming([page], reports, force=force):
        write_text(page, render_lot(lot, folder, page))
    return lot


def _as_lot_run(run: FoundRun) -> LotRun:
    row = run.row
    return LotRun(
        folder=Path(row.folder),
        date=row.date,
        serial=row.serial,
        recipe=row.recipe,
        place=row.place,
        mode=row.mode,
        session_id=run.session_id,
        run_id=run.run_id,
        simulated=row.simulated,
        status=row.status,
        verdict=row.verdict or "none",
        figures=_figures(run),
        causes=_causes(run),
        is_a_check=run.is_a_check,
        is_refreshed=run.is_refreshed,
    )


def _figures(run: FoundRun) -> list[LimitResult]:
    """Every limit, and the row's figures that have none."""
    row, limited = run.row, {limit.name for limit in run.limits}
    return [*run.limits] + [
        LimitResult(name, unit, None, None, value=value, passed=True)
        for name, unit, value in (
            ("netd", "mK", row.netd_mk),
            ("residual_temperature", "mK", row.worst_residual_mk),
            ("responsivity", "DN/K", row.responsivity_dn_per_k),
            ("bad_pixels", "", row.bad_pixels),
        )
        if name not in limited
    ]


def _causes(run: FoundRun) -> list[str]:
    if run.row.verdict == "pass":
        return []
    if run.row.status != "complete":
        return [FAULT if run.row.status == "failed" else run.row.status]
    if not run.limits and run.row.verdict == "none":
        return [NO_LIMITS]
    failed = dict.fromkeys(limit.name for limit in run.limits if not limit.passed)
    return list(failed or map(str, run.decisive))

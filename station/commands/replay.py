"""`station replay`: analysing one session again, or many with a CSV row for each."""

from __future__ import annotations

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, astuple, dataclass, fields, replace
from functools import partial
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

from procedures.correction.calibration import Calibration
from procedures.errors import InputError
from procedures.selectors import listing
from station.commands.chosen_recipe import choose_recipe, needs_a_choice, outcome_of
from station.errors import LIMIT_FAILED, StorageError, exit_status
from station.inputs.kinds import FileOrMapping
from station.inputs.old_calibration import refuse_replacing
from station.inputs.overrides import Overrides, as_settings
from station.inputs.recipe_file import RecipeFile, load_recipe
from station.inputs.shipped import shipped
from station.parts import Outcomes, record_outcomes, result_of
from station.results import RefusedReferences, Result, analyse_into, stored_recipe
from station.running.preflight import check_frame_size
from station.store.atomic import write_editable, write_text
from station.store.earlier import keep_foreign
from station.store.outputs import Protected, claiming
from station.store.parts_file import PartsSummary, read_parts, refuse_parts
from station.store.run_folder import RunFolder
from station.store.session import Session, open_session
from station.system.locks import holding_the_folder
from station.text.spreadsheet import csv_text

TABLE_NAME = "cameras.csv"
_REMADE = Protected.CALIBRATION, Protected.REFRESHED_CALIBRATION, Protected.UNREADABLE
"""What a replay may find under the name of its calibration. Its session can make that again."""


@dataclass(frozen=True, kw_only=True)
class CameraRow:
    """One session's row of the table. One that could not be analysed has only its error."""

    session: str
    serial: str | None = None
    model: str | None = None
    simulated: bool | None = None
    status: str
    verdict: str | None = None
    worst_nu_percent: float | None = None
    netd_mk: float | None = None
    responsivity_dn_per_k: float | None = None
    bad_pixels: int | None = None
    operability_percent: float | None = None
    warnings: int | None = None
    results: str
    exit_status: int
    error: str | None = None

    def as_json(self) -> dict[str, Any]:
        """Plain data, for programs. It has either the figures or the error."""
        data = asdict(self)
        if self.error is None:
            del data["error"]
            return data
        return {key: value for key, value in data.items() if value is not None}


def replay(
    session: str | PathLike[str],
    out: str | PathLike[str],
    recipe: FileOrMapping | None = None,
    *,
    overrides: Overrides = (),
    force: bool = False,
    calibration: str | PathLike[str] | Calibration | None = None,
) -> Result:
    """Analyse a session, as `station replay` does. The session is never changed.

    `recipe` is a file, a shipped name or a mapping; by default it is the session's own. For an
    imported session the station then chooses one: it saves that as recipe.yaml in `out`, and gives
    its reasons in the result's `choice`. The other arguments are as for `run`. A session that
    judged a calibration judges it again, unless a `recipe` is given.
    """
    if whole := read_parts(Path(session)):
        if calibration is not None:
            refuse_parts(Path(session))
        return _replay_parts(Path(session), whole, Path(out), recipe, overrides, force)
    opened, folder = open_session(session), RunFolder(Path(out))
    settings, chosen = as_settings(overrides), None
    if recipe is not None:
        file = load_recipe(recipe, settings)
    elif calibration is None and needs_a_choice(opened, settings):
        chosen = choose_recipe(opened, settings, str(folder.chosen_recipe))
        file = chosen.file
    else:
        file = stored_recipe(opened, settings)
    if calibration is not None:
        file = file.judging(calibration)
    if file.old:
        serial = opened.header.instruments.get("camera", {}).get("serial")
        check_frame_size(file, opened.setup, serial)
        with file.document.blamed():
            file.old.other_limits(file.recipe)
        refuse_replacing(file.old, folder)
        file = replace(file, recipe=file.old.suited(file.recipe, opened.evidence({}).labels))
    if recipe is not None:
        _refuse_a_misfit(file, opened)
    with (
        claiming(
            folder.results,
            [opened.path, *file.paths],
            force=force,
            may_replace=_REMADE,
            results_of=opened.id,
        ),
        holding_the_folder(folder.path),
    ):
        keep_foreign(folder, folder.results)
        if chosen is None:
            return analyse_into(folder, opened, file)
        kept = write_editable(folder.chosen_recipe, chosen.file.document.text)
        result = analyse_into(folder, opened, file)
        return replace(result, choice=(*chosen.reasons, *outcome_of(result.typed_summary), *kept))


def _replay_parts(
    folder: Path,
    whole: PartsSummary,
    out: Path,
    recipe: FileOrMapping | None,
    overrides: Overrides,
    force: bool,
) -> Result:
    """Each goes into a folder of its own name. One that cannot be analysed stops no other."""
    outcomes: Outcomes = {}
    errors = []
    with claiming([RunFolder(out).summary], force=force):
        there = read_parts(out)
        if there and there.run_id != whole.run_id and any(out.glob("*/**/session.h5")):
            raise InputError(f"{out}: holds another run; choose another --out")
        for path in whole.parts:
            try:
                outcomes[path] = None
                replay(folder / path, out / path, recipe, overrides=overrides, force=force)
            except (InputError, StorageError) as error:
                outcomes[path] = error
                errors += [] if isinstance(error, RefusedReferences) else [error]
        if len(errors) == len(outcomes):
            raise errors[0]
        keep_foreign(RunFolder(out), [RunFolder(out).summary])
        return result_of(out, out, record_outcomes(out, whole, outcomes))


def _refuse_a_misfit(file: RecipeFile, session: Session) -> None:
    """Refuse a recipe whose selectors miss this session's captures, and show the way on."""
    labels = session.evidence({}).labels
    try:
        file.recipe.check_selectors(labels)
    except InputError as error:
        path, present = Path(file.document.name), dict.fromkeys(label.step for label in labels)
        missing = dict.fromkeys(s.name for s in file.recipe.steps if s.name not in present)
        cause = str(file.document.error(str(error), error.where))
        if missing and path in shipped("recipe").values():
            cause = (
                f"the shipped recipe {path.stem} needs steps that {session.path} lacks: "
                f"{', '.join(missing)}. The session's captures are:{listing(labels)}"
            )
        way_on = (
            "The station then chooses one that suits these captures, and saves it for you to edit."
            if session.imported
            else "The session's own is then used."
        )
        raise InputError(f"{cause}\nTo go on, you may leave out --recipe. {way_on}") from error


def replay_many(
    sessions: Sequence[Path],
    out: Path,
    recipe: str | None,
    overrides: Sequence[str],
    jobs: int,
    force: bool,
    calibration: Path | None = None,
) -> Iterator[CameraRow]:
    """Yields each row as it is ready, then writes the table. A bad session gets a row too."""
    inputs = [*sessions, *(() if recipe is None else load_recipe(recipe, overrides).paths)]
    work = partial(replay, recipe=recipe, overrides=overrides, force=force, calibration=calibration)
    pairs = [
        (session / path, folder / path)
        for session, folder in zip(sessions, _folders(sessions, out), strict=True)
        for path in getattr(read_parts(session), "parts", [""])
    ]
    rows = []
    with claiming([out / TABLE_NAME], inputs, force=force):
        # Spawned, because a fork would inherit the locks of the kernels' threads.
        pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
        try:
            tasks = [partial(work, *pair) for pair in pairs]
            outcomes = [pool.submit(task).result if jobs > 1 else task for task in tasks]
            for (session, folder), outcome in zip(pairs, outcomes, strict=True):
                rows.append(_row(session, folder, outcome))
                yield rows[-1]
        finally:
            pool.shutdown(cancel_futures=True)
        columns = [column.name for column in fields(CameraRow)]
        write_text(out / TABLE_NAME, csv_text(columns, map(astuple, rows)))


def _folders(sessions: Sequence[Path], out: Path) -> list[Path]:
    """Named after each session's file, or its folder if the file has the usual name."""
    taken: dict[str, Path] = {TABLE_NAME: out}
    for session in (path.resolve() for path in sessions):
        usual = session == RunFolder(session.parent).session
        stem = session.parent.name if usual else session.name.removesuffix(".h5")
        names = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
        name = next(name for name in names if name.lower() not in taken)
        taken[name.lower()] = out / name
    return list(taken.values())[1:]


def _row(session: Path, folder: Path, outcome: Callable[[], Result]) -> CameraRow:
    row = partial(CameraRow, session=str(session), results=str(folder))
    try:
        summary = outcome().typed_summary
    except Exception as error:
        return row(status="failed", exit_status=exit_status(error), error=str(error))
    first = next(iter(summary.tables.values()), None)
    worst = first.worst_held_out if first else None
    return row(
        serial=summary.camera.get("serial"),
        model=summary.camera.get("model"),
        simulated=summary.simulated,
        status=summary.status,
        verdict=summary.verdict,
        worst_nu_percent=worst.nu_percent if worst else None,
        netd_mk=summary.netd_mk,
        responsivity_dn_per_k=summary.responsivity_dn_per_k,
        bad_pixels=summary.bad_pixels.count,
        operability_percent=summary.bad_pixels.operability_percent,
        warnings=len(summary.warnings),
        exit_status=LIMIT_FAILED if summary.verdict == "fail" else 0,
    )

"""Analysing a stored session. A run ends with this too, so the two cannot disagree."""

import shutil
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from procedures.analysis.measuring import measure
from procedures.analysis.pipeline import fit
from procedures.analysis.tables.cautions import poor_table_findings
from procedures.correction.calibration import Calibration
from procedures.errors import InputError
from procedures.summary import Summary
from station.inputs.document import Document
from station.inputs.recipe_file import RecipeFile, recipe_from
from station.report import render_report
from station.store.atomic import replace_together, write_text
from station.store.calibration_file import load_calibration, save_calibration
from station.store.run_folder import RunFolder, as_typed
from station.store.session import Session
from station.store.summary_file import provenance_of, save_summary, stored_summary

_DRAWING = threading.Lock()
"""Matplotlib has one style for the whole process, so threads draw their reports in turn."""


@dataclass(frozen=True, repr=False)
class Result:
    """What a run or a replay left in its folder. It may be given wherever that folder is taken."""

    folder: Path
    summary: Mapping[str, Any]
    """The contents of summary.json."""
    choice: tuple[str, ...] = ()
    """What the station chose and why, if it chose the recipe."""
    parts: Mapping[str, "Result"] = field(default_factory=dict)
    """For several cameras or modes, each one's result, by the path of its folder within."""
    _absolute: Path = field(init=False, compare=False)
    """The folder, wherever the program's working folder is later."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "_absolute", Path(self.folder).absolute())

    def __repr__(self) -> str:
        facts = [f"verdict {self.verdict}"]
        if self.summary["status"] != "complete":
            facts.append(self.summary["status"])
        if self.summary.get("simulated"):
            facts.append("simulated")
        if self.parts:
            facts.append(f"parts: {len(self.parts)}")
        elif self.summary.get("tables") and self.typed_summary.unchecked:
            facts.append("unchecked")
        if warnings := self.summary.get("warnings"):
            facts.append(f"warnings: {len(warnings)}")
        return f"<Result {self.folder}: {', '.join(facts)}>"

    def __fspath__(self) -> str:
        return str(as_typed(Path(self.folder), self._absolute))

    @cached_property
    def typed_summary(self) -> Summary:
        """The summary as the station's own code reads it."""
        return Summary.from_json(self.summary)

    @property
    def verdict(self) -> str:
        """`pass`, `fail`, or `none` if there are no limits or the table is unchecked."""
        return str(self.summary["verdict"])

    @cached_property
    def calibration(self) -> Calibration:
        """The tables and the bad pixels, loaded from the folder on first use."""
        calibration = load_calibration(self._absolute)
        if calibration.session_id != self.summary.get("session_id"):
            raise InputError(f"{self.folder}: now holds the calibration of another session")
        return calibration


class RefusedReferences(InputError):
    """A table's references cannot be trusted. The session and the other results are stored."""

    causes = ""
    """The message without its reassurance."""


def stored_recipe(session: Session, overrides: Iterable[str] = ()) -> RecipeFile:
    """The recipe that a session was run with; for an import, an empty one."""
    header, name = session.header, f"the recipe in {session.path}"
    document = Document.parse(header.recipe or "name: imported", name)
    if header.recipe_data is not None:
        document.data = header.recipe_data
    return recipe_from(document, overrides, header.attachments)


def calibrate(session: Session, file: RecipeFile) -> tuple[Calibration, list[InputError]]:
    """The calibration that a recipe gives, and the tables that were refused.

    If the recipe judges an old one, this holds that one's tables, and serves only the report.
    """
    recipe = file.recipe
    with file.document.blamed():
        made = fit(recipe, session.evidence(file.attachments), file.old)
        summary = measure(made, provenance_of(session, recipe.name))
    if session.imported and not recipe.limits:
        summary = summary.with_findings([*summary.findings, *poor_table_findings(summary)])
    calibration = Calibration(
        tables=made.fitted.tables,
        bad_pixels=made.found.flags,
        region=made.found.survey.region,
        replacement=(file.old.calibration if file.old else recipe.bad_pixels).replacement,
        session_id=session.id,
        simulated=session.simulated,
        camera=summary.camera,
        summary=summary.as_json(),
        responsivity_dn_per_k=made.maps.responsivity_dn_per_k.image,
        netd_mk=made.maps.netd_mk.image,
        netd_without_drift_mk=made.maps.netd_without_drift_mk.image,
        radiometry=made.radiometry,
        source_map=made.source_map.unevenness if made.source_map else None,
    )
    return calibration, made.fitted.refusals


def analyse_into(
    folder: RunFolder, session: Session, file: RecipeFile, check: Callable[[], None] = lambda: None
) -> Result:
    """Write the calibration, the report and the summary. Earlier ones stay until all are whole.

    Analysis takes time, so `check` may refuse the folder before anything is written or replaced.
    """
    calibration, refusals = calibrate(session, file)
    with _DRAWING:
        report = render_report(session, calibration, file)
    check()
    new = folder.staging
    shutil.rmtree(new.path, ignore_errors=True)
    try:
        if calibration.typed_summary.gives_a_calibration:
            save_calibration(new.calibration, calibration)
        write_text(new.report, report)
        save_summary(new, calibration.typed_summary)
        check()
        _publish(folder, session)
    finally:
        shutil.rmtree(new.path, ignore_errors=True)
    if refusals:
        causes = "\n".join(str(file.document.error(str(error), error.where)) for error in refusals)
        refused = RefusedReferences(f"{causes}\nNothing is lost; see {folder.report}")
        refused.causes = causes
        raise refused
    return Result(folder.path, calibration.summary)


def _publish(folder: RunFolder, session: Session) -> None:
    """A complete summary leaves first and arrives last, so it never stands beside a mixture."""
    leaving = list(folder.results_but_the_summary)
    if (earlier := stored_summary(folder)) and earlier["status"] == "complete":
        leaving.insert(0, folder.summary)
    arriving = {}
    if session.path == folder.packed:
        leaving.append(folder.session)
        arriving[folder.packed] = folder.session
    for target in (*folder.results_but_the_summary, folder.summary):
        if (staged := folder.staging.path / target.name).exists():
            arriving[staged] = target
    replace_together(leaving, arriving)

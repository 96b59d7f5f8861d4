"""`station refresh`: a new calibration, whose offsets are renewed from fresh frames."""

import shutil
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from procedures.correction.calibration import Calibration
from procedures.errors import CalibrationWarning, InputError
from procedures.summary import Refresh
from station.commands.frame_inputs import FrameInputs, frames_of
from station.store.atomic import replace_together
from station.store.calibration_file import calibration_file, load_calibration, save_calibration
from station.store.outputs import Protected, claiming
from station.store.run_folder import RunFolder
from station.store.summary_file import save_summary


@dataclass(frozen=True)
class Refreshed:
    """What was written. Its fields are also its JSON."""

    out: str
    refreshes: list[Refresh]
    warnings: list[str]


def refresh_into(
    path: Path,
    out: Path,
    table: str | None,
    inputs: FrameInputs,
    allow_structure: bool,
    force: bool,
) -> Refreshed:
    """Refresh one table; or without a name, the first and every other that the frames suit."""
    original, folder = load_calibration(path), RunFolder(out)
    source = calibration_file(path)
    if folder.report.exists():
        raise InputError(f"{out}: holds a run's report, which would not fit; choose another --out")
    recordings = inputs.open_others()
    fresh = recordings.get("flat") or recordings.get("shutter")
    if fresh is None:
        raise InputError("give frames of a lens cap as --flat, or of the shutter as --shutter")
    keywords: dict[str, Any] = {name: frames_of(own) for name, own in recordings.items()}
    point = inputs.point_of(fresh)
    if np.unique(point["integration_time_s"]).size > 1:
        raise InputError("the frames of a refresh are averaged, so they need one integration time")
    # The frames are averaged, and so are their readings.
    keywords |= {k: v if v is None else float(np.mean(v)) for k, v in point.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CalibrationWarning)  # The new summary has them all.
        calibration = original.refreshed(table=table, allow_structure=allow_structure, **keywords)
    summary, earlier = calibration.typed_summary, original.typed_summary.refreshes
    files = [own.name for own in inputs.frames.values()]
    made = [
        replace(one, calibration=f"{source.absolute().parent.name}/{source.name}", recordings=files)
        for one in summary.refreshes[len(earlier) :]
    ]
    summary = replace(summary, refreshes=[*earlier, *made])
    with claiming(
        [folder.calibration, folder.summary],
        [source, *inputs.paths(recordings.values())],
        force=force,
        may_replace=[Protected.REFRESHED_CALIBRATION],
    ):
        _write(folder, replace(calibration, summary=summary.as_json()))
    of_files = [warning for own in recordings.values() for warning in own.warnings]
    return Refreshed(str(out), made, [*of_files, *calibration.doubts])


def _write(folder: RunFolder, calibration: Calibration) -> None:
    new = folder.staging
    try:
        save_calibration(new.calibration, calibration)
        save_summary(new, calibration.typed_summary)
        arriving = {new.calibration: folder.calibration, new.summary: folder.summary}
        replace_together([folder.summary, folder.calibration], arriving)
    finally:
        shutil.rmtree(new.path, ignore_errors=True)

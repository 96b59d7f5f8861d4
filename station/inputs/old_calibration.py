"""The calibration that a run judges. Its session keeps a copy, as of every file of its recipe.

HDF5 and the analysis take a while to load, which a plan without a calibration should not wait for.
"""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import numpy as np

from procedures.arrays import Array
from procedures.errors import InputError

if TYPE_CHECKING:
    from procedures.analysis.old_calibration import OldCalibration
    from procedures.correction.calibration import Calibration
    from station.store.run_folder import RunFolder

    GivenCalibration = str | PathLike[str] | Calibration

JUDGED = "calibration to judge: "
"""Among the attachments, the file's bytes go by these words and its path."""


def as_attachment(given: GivenCalibration) -> tuple[dict[str, Array], list[Path]]:
    """Also returns the file that was read. Raises InputError if it is no calibration."""
    from station.store.calibration_file import calibration_file, load_calibration, save_calibration

    if isinstance(given, str | PathLike):
        load_calibration(file := calibration_file(Path(given)))
        return {f"{JUDGED}{file}": np.fromfile(file, np.uint8)}, [file.absolute()]
    with TemporaryDirectory() as folder:
        save_calibration(file := Path(folder, "calibration.h5"), given)
        return {JUDGED: np.fromfile(file, np.uint8)}, []


def refuse_replacing(old: OldCalibration | None, out: RunFolder) -> None:
    """A Calibration has no path to guard, so its file is known by the session that made it."""
    from station.store.hdf import session_id_of

    if old and session_id_of(out.calibration) == old.calibration.session_id:
        raise InputError(f"{out.calibration}: is one of the inputs; choose another --out")


def open_attached(attachments: Mapping[str, Array]) -> OldCalibration | None:
    """The calibration among the attachments, if there is one."""
    if (name := next((name for name in attachments if name.startswith(JUDGED)), None)) is None:
        return None
    from procedures.analysis.old_calibration import OldCalibration
    from station.store.calibration_file import load_calibration

    with TemporaryDirectory() as folder:
        attachments[name].tofile(file := Path(folder, "calibration.h5"))
        return OldCalibration(load_calibration(file), name.removeprefix(JUDGED) or None)

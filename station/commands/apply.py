"""`station apply`: correcting a recording from file to file, a batch at a time."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from instruments.settings import fold_name
from procedures.arrays import Array
from procedures.correction.calibration import Calibration
from procedures.correction.corrector import as_stack
from procedures.correction.scene import Scene
from procedures.errors import CalibrationWarning, InputError
from procedures.findings import doubts_among, messages
from station.commands.frame_inputs import FrameInputs, frames_of
from station.commands.import_frames import Progress
from station.frames import (
    FrameChecks,
    check_frames_suffix,
    is_picture,
    write_frames,
)
from station.store.atomic import replacing
from station.store.calibration_file import calibration_file, load_calibration
from station.store.outputs import claiming

OUTPUT_TYPES = ("float32", "uint16", "int16")


@dataclass(frozen=True)
class ApplyOptions:
    """How the frames are read, corrected and written."""

    table: str | None
    inputs: FrameInputs
    unit: str
    dtype: str
    force: bool


@dataclass(frozen=True)
class Applied:
    """What was written. Its fields are also its JSON."""

    out: str
    frames: int
    unit: str
    warnings: list[str]


def apply_to_file(
    calibration_path: Path, frames: Path, out: Path, options: ApplyOptions, progress: Progress
) -> Applied:
    """`out` appears only if all went well."""
    check_frames_suffix(out)
    if options.dtype not in OUTPUT_TYPES:
        raise InputError(f"--dtype {options.dtype}: choose from {', '.join(OUTPUT_TYPES)}")
    if options.dtype != "float32" and options.unit != "counts":
        raise InputError(
            f"--dtype {options.dtype} would round {options.unit} to whole numbers; leave it out"
        )
    calibration = load_calibration(calibration_path)
    recording, companions = options.inputs.open(frames), options.inputs.open_others()
    recordings = [recording, *companions.values()]
    inputs = chain([calibration_file(calibration_path)], options.inputs.paths(recordings))
    others: dict[str, Any] = {name: frames_of(companion) for name, companion in companions.items()}
    point = options.inputs.point_of(recording)
    summary, fit = calibration.typed_summary, calibration.radiometry
    converted = fit is not None and fold_name(options.unit) != "counts"
    table = fit.table if fit and converted else calibration.table(options.table).name
    checks = FrameChecks(recording.bits or calibration.typed_summary.bits, calibration.region)
    count = 1 if is_picture(out) else recording.count
    floats, whole = _Buffer("float32"), _Buffer(options.dtype)
    done, clipped = 0, False
    with (
        claiming([out], inputs, force=options.force),
        warnings.catch_warnings(record=True) as caught,
        # The frames can be made again, so they need not wait for the disk.
        replacing(out, durable=False) as partial,
        write_frames(partial, count, recording.shape, options.dtype, recording.single) as write,
    ):
        _refuse_among_raw_frames(out, [frames, *options.inputs.frames.values()])
        warnings.simplefilter("default", CalibrationWarning)
        if table is not None:
            calibration = _refreshed_once(calibration, table, others, point)
        others = {name: as_stack(own).mean(axis=0) for name, own in others.items()}
        for read in recording.batches(reuse=True):
            checks.see(read)
            batch = read[: count - done]
            corrected = calibration.apply(
                batch,
                options.table,
                floats.like(batch),
                **_of_frames(point, slice(done, done + len(batch))),
                **others,
                unit=options.unit,
            )
            if options.dtype == "float32":
                write(corrected)
            else:
                clipped |= _round_into(corrected, whole.like(batch))
                write(whole.like(batch))
            done += len(batch)
            progress(done, count)
            if done == count and is_picture(out):
                break
    said = [str(w.message) for w in caught if issubclass(w.category, CalibrationWarning)]
    if clipped:
        said.append(f"Some values did not fit {options.dtype}, and were clipped.")
    of_files = [warning for one in recordings for warning in one.warnings]
    doubts = doubts_among(summary.findings_for([table] if table else [], converted))
    said = list(dict.fromkeys([*doubts, *of_files, *messages(checks.findings()), *said]))
    return Applied(str(out), done, options.unit, said)


def _refuse_among_raw_frames(out: Path, given: list[Path]) -> None:
    if not is_picture(out) and any(path.is_dir() and path.samefile(out.parent) for path in given):
        raise InputError(
            f"{out}: would lie among the raw frames, and be taken for one of them the next time; "
            "choose an --out in another folder"
        )


def _refreshed_once(
    calibration: Calibration, table: str, others: dict[str, Any], point: Mapping[str, Any]
) -> Calibration:
    """Refresh at the first frame's readings. What that has used is taken out of `others`."""
    companion = calibration.table(table).form.companion
    fresh = [name for name in others if name not in (companion, "base")]
    if not fresh or "base" in others:  # A base holds the scene, so `apply` must do it.
        return calibration
    first = {k: v for k, v in _of_frames(point, 0).items() if k not in Scene._fields}
    refreshed = calibration.refreshed(table=table, **others, **first)
    for name in fresh:
        del others[name]
    return refreshed


def _of_frames(point: Mapping[str, Any], frames: int | slice) -> dict[str, Any]:
    return {k: v[frames] if isinstance(v, np.ndarray) else v for k, v in point.items()}


class _Buffer:
    """Memory that every batch uses in turn. Fresh memory costs more than correcting does."""

    def __init__(self, dtype: str) -> None:
        self._frames: Array = np.empty(0, dtype)

    def like(self, batch: Array) -> Array:
        """An array of the batch's shape."""
        if len(self._frames) < len(batch):
            self._frames = np.empty(batch.shape, self._frames.dtype)
        return self._frames[: len(batch)]


def _round_into(values: Array, whole: Array) -> bool:
    """Round `values`, which are overwritten. Returns whether any had to be clipped."""
    span = np.iinfo(whole.dtype)
    np.rint(values, out=values)
    fits = bool(values.min() >= span.min and values.max() <= span.max)
    if not fits:
        np.clip(np.nan_to_num(values, copy=False), span.min, span.max, out=values)
    np.copyto(whole, values, casting="unsafe")
    return not fits

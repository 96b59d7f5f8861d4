"""A few frames, to show that the camera works before anything depends on it."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial

import numpy as np

from instruments.errors import InstrumentError
from instruments.roles import Frame
from procedures.acquisition.events import CameraTried, Noticed
from procedures.acquisition.exposure import Exposure
from procedures.acquisition.part_bench import PartBench
from procedures.axes import INTEGRATION_TIME
from procedures.captures import UNCHANGED
from procedures.correction.operating_point import HOUSING, SENSOR, Coordinate
from procedures.findings import Code
from procedures.planning.expand import PlannedCapture

_FRAMES = 8
_LEAST_VARYING = 0.02
"""A share of the pixels. Telemetry varies even in a frozen image."""
_ROUGHER_IF_SWAPPED = 4
"""Swapped counts are up to 256 times as rough, and still 4 times with a noise of 4,000 DN."""
_LONGEST_S = 2.0
"""A slow camera gives only two frames."""


def try_camera(bench: PartBench) -> CameraTried:
    """Take frames as the bench stands, and say what they are like."""
    camera, clock = bench.camera, bench.clock
    frames: list[Frame] = []
    times_s: list[float] = []

    def take(frame: Frame) -> bool:
        clock.check_stop()
        frames.append(frame.copy())
        times_s.append(clock.now())
        return len(frames) < _FRAMES and times_s[-1] - times_s[0] < _LONGEST_S

    time_s = camera.read_integration_time()
    with camera.on_trial(), clock.pulse.allowing(time_s or 0.0):
        losses = camera.grab(take)
    if _bytes_look_swapped(np.array(frames)):
        change = (
            "Take `swap_bytes` out of"
            if camera.settings.swaps_bytes
            else "Add `swap_bytes: true` to"
        )
        raise InstrumentError(
            f"{camera.label}: its frames look as if the two bytes of each pixel are swapped. "
            f"{change} the camera's keys in the bench file."
        )
    variances = np.var(frames, axis=0, ddof=1, dtype=np.float32)
    if np.mean(variances > 0) < _LEAST_VARYING:
        bench.emit(
            Noticed(
                "The camera's frames do not vary. They may be frozen, blank or saturated.",
                Code.REPEATED_FRAMES,
            )
        )
    spent_s = times_s[-1] - times_s[0]
    return CameraTried(
        frames=len(frames),
        lost_frames=losses.dropped + losses.incomplete,
        level_dn=float(np.median(frames[-1])),
        noise_dn=float(np.sqrt(np.median(variances))),
        rate_hz=(len(frames) - 1) / spent_s if spent_s > 0 else None,
        integration_time_s=time_s,
    )


def _bytes_look_swapped(frames: Frame) -> bool:
    """In the wrong order, a step of one count becomes one of 256."""
    # Counts of 8 bits that were shifted to the top are smoother when swapped, and yet are right.
    if not np.median(frames & 0xFF):
        return False
    # Noise is the better witness, since a raw picture is rough. Frozen frames have none.
    for axis in (0, 2) if frames.shape[2] > 1 else (0,):
        step, other_step = (
            np.median(np.abs(np.diff(counts.astype(np.float32), axis=axis)).mean(axis=axis))
            for counts in (frames, frames.byteswap())
        )
        if step:
            return bool(step > _ROUGHER_IF_SWAPPED * other_step)
    return False


def try_times(bench: PartBench, exposure: Exposure, captures: Sequence[PlannedCapture]) -> None:
    """Take a few frames at the shortest and the longest integration time that captures name."""
    named_s = [time_s for c in captures if (time_s := c.conditions.integration_time_s)]
    times_s: list[float | None] = [*sorted({min(named_s), max(named_s)})] if named_s else []
    # The camera's own time comes last, so that it is left as some captures expect it.
    if any(c.setting(INTEGRATION_TIME) == UNCHANGED for c in captures):
        times_s.append(None)

    def trial(time_s: float | None) -> CameraTried:
        if times_s:
            with bench.camera.on_trial():
                exposure.ensure(time_s)
        return try_camera(bench)

    for time_s in times_s or [None]:
        bench.emit(bench.attempt(partial(trial, time_s)))
    # The first capture makes its own setting, as if there had been no trial.
    exposure.set_again()


def try_readings(
    bench: PartBench, readings: Mapping[str, float], needed: Collection[Coordinate]
) -> None:
    """Refuse a camera that does not give a temperature that the recipe depends on."""
    for coordinate, name, remedy in (
        (SENSOR, "camera", "Name its feature in the camera's profile"),
        (HOUSING, "housing", "Fix a thermometer's probe to it, and name that as housing_probe"),
    ):
        if coordinate in needed and name not in readings:
            raise InstrumentError(
                f"{bench.camera.label}: the recipe needs {coordinate.words}, "
                f"which the camera does not report. {remedy}."
            )

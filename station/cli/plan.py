"""`station plan`."""

import gc
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from station.cli.options import Bench, Cameras, Json, OldCalibration, Overrides, Recipe

if TYPE_CHECKING:
    from station.commands.plan import Job


def plan(
    recipe: Recipe,
    bench: Bench,
    overrides: Overrides = None,
    calibration: OldCalibration = None,
    cameras: Cameras = None,
    as_json: Json = False,
) -> None:
    """Check a recipe against a bench, and list its captures.

    It also estimates the time and the disk space. No instrument is opened.
    """
    job = prepare_quickly(recipe, bench, overrides, calibration, cameras)

    from instruments.quantities import format_duration
    from procedures.planning.expand import finders
    from station.cli.terminal import print_json, print_table, say, warn
    from station.running.preflight import check_disk_space, format_size

    check_disk_space(job.working_folder, job.disk_bytes)
    if as_json:
        print_json(job.as_json())
        return
    rows, found_by = [], finders(job.plan.captures)
    visits = {visit.lead: visit for visit in job.plan.visits}
    for capture in job.plan.captures:
        visit = visits.get(capture)
        before = [f"prompt: {prompt}" for prompt in visit.prompts] if visit else []
        if visit and visit.wait_s:
            before.append(f"wait {format_duration(visit.wait_s)}")
        frames = f"up to {capture.frames}" if capture.until_dn else str(capture.frames)
        if capture.keep_frames:
            frames += ", kept"
        conditions = str(capture.conditions)
        if finder := found_by.get(capture):
            unfilled = replace(capture.conditions, fill_percent=None)
            conditions = f"{unfilled}, the time of capture {finder}"
        step = capture.step if capture.mode is None else f"{capture.mode}: {capture.step}"
        rows.append((str(capture.id), step, conditions, frames, "; ".join(before)))
    print_table(
        (">Id", "Step", "Conditions", ">Frames", "First" if any(row[-1] for row in rows) else ""),
        rows,
    )
    warn(job.warnings)
    cameras_used = len(job.bench.spec.members("camera"))
    each = f" for each of {cameras_used} cameras" if cameras_used > 1 else ""
    if job.parts:
        say(f"Parts: {', '.join(job.parts)}")
    say(
        f"{len(rows)} captures{each}, about {format_duration(round(job.plan.duration_s))} of "
        f"{'simulated ' if job.bench.spec.virtual else ''}bench time, "
        f"and up to {format_size(job.disk_bytes)} on disk."
    )
    if any(capture.settle_camera for capture in job.plan.captures):
        say("The camera's lag is not known, and will add to that time after each chamber move.")


def prepare_quickly(
    recipe: str,
    bench: str,
    overrides: list[str] | None,
    calibration: Path | None,
    cameras: str | None,
    serials: list[str] | None = None,
) -> "Job":
    """Call `prepare` with the garbage collector off, or it would rescan every import many times."""
    gc.disable()
    try:
        from station.commands.plan import prepare

        return prepare(recipe, bench, overrides or (), calibration, cameras, serials)
    finally:
        # Freezing and unfreezing moves every object to the oldest generation without a scan.
        gc.freeze()
        gc.unfreeze()
        gc.enable()

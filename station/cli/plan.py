"""`station plan`."""

import gc
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from station.cli.options import Bench, Json, OldCalibration, Overrides, Recipe

if TYPE_CHECKING:
    from station.commands.plan import Job


def plan(
    recipe: Recipe,
    bench: Bench,
    overrides: Overrides = None,
    calibration: OldCalibration = None,
    as_json: Json = False,
) -> None:
    """Check a recipe against a bench, and list its captures.

    It also estimates the time and the disk space. No instrument is opened.
    """
    job = prepare_quickly(recipe, bench, overrides, calibration)

    from instruments.quantities import format_duration
    from procedures.planning.expand import finders
    from station.cli.terminal import print_json, print_table, say, warn
    from station.running.preflight import check_disk_space, format_size

    check_disk_space(job.working_folder, job.disk_bytes)
    if as_json:
        print_json(job.as_json())
        return
    rows, found_by = [], finders(job.plan.captures)
    for capture in job.plan.captures:
        before = [] if capture.prompt is None else [f"prompt: {capture.prompt}"]
        if capture.wait_s:
            before.append(f"wait {format_duration(capture.wait_s)}")
        frames = f"up to {capture.frames}" if capture.until_dn else str(capture.frames)
        if capture.keep_frames:
            frames += ", kept"
        conditions = str(capture.conditions)
        if finder := found_by.get(capture.id):
            unfilled = replace(capture.conditions, fill_percent=None)
            conditions = f"{unfilled}, the time of capture {finder}"
        rows.append((str(capture.id), capture.step, conditions, frames, "; ".join(before)))
    print_table(
        (">Id", "Step", "Conditions", ">Frames", "First" if any(row[-1] for row in rows) else ""),
        rows,
    )
    warn(job.warnings)
    say(
        f"{len(rows)} captures, about {format_duration(round(job.plan.duration_s))} of "
        f"{'simulated ' if job.bench.spec.virtual else ''}bench time, "
        f"and up to {format_size(job.disk_bytes)} on disk."
    )
    if any(capture.settle_camera for capture in job.plan.captures):
        say("The camera's lag is not known, and will add to that time after each chamber move.")


def prepare_quickly(
    recipe: str, bench: str, overrides: list[str] | None, calibration: Path | None = None
) -> "Job":
    """Call `prepare` with the garbage collector off, or it would rescan every import many times."""
    gc.disable()
    try:
        from station.commands.plan import prepare

        return prepare(recipe, bench, overrides or (), calibration)
    finally:
        # Freezing and unfreezing moves every object to the oldest generation without a scan.
        gc.freeze()
        gc.unfreeze()
        gc.enable()

"""`station run`."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.follow import follow_run
from station.cli.options import (
    Bench,
    Cameras,
    Events,
    Force,
    Json,
    KeepGoing,
    OldCalibration,
    Overrides,
    Port,
    Recipe,
    Web,
    Yes,
)
from station.cli.plan import prepare_quickly


def run(
    recipe: Recipe,
    bench: Bench,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="The folder for the run. By default, a new one under runs/."
        ),
    ] = None,
    seed: Annotated[
        int, typer.Option(metavar="N", help="The random seed of simulated instruments.")
    ] = 0,
    yes: Yes = False,
    keep_going: KeepGoing = False,
    events: Events = False,
    overrides: Overrides = None,
    operator: Annotated[
        str | None, typer.Option(metavar="NAME", help="The operator's name, for the report.")
    ] = None,
    calibration: OldCalibration = None,
    serial: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[PLACE=]NUMBER",
            help="The camera's scanned serial number. For several cameras, give it for each place, "
            "as in A=0042.",
        ),
    ] = None,
    cameras: Cameras = None,
    web: Web = False,
    port: Port = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Calibrate a camera: take the captures, fit and check tables.

    It writes the session, the calibration and a report into one folder, and parks the bench however
    the run ends.
    """
    job = prepare_quickly(recipe, bench, overrides, calibration, cameras, serial)

    from station.commands.run import start

    follow_run(
        lambda options: start(job, out, options, seed, operator, force),
        job.recipe.recipe.name,
        yes,
        keep_going,
        events,
        web,
        port,
        as_json,
    )

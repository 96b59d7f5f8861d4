"""`station resume`."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.follow import follow_run
from station.cli.options import Cameras, Events, Json, KeepGoing, Port, Web, Yes


def resume(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run's folder.")],
    yes: Yes = False,
    keep_going: KeepGoing = False,
    events: Events = False,
    retake: Annotated[
        bool,
        typer.Option(
            "--retake",
            help="If the camera drifted during the gap, take the earlier references again.",
        ),
    ] = False,
    overrides: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Change a key of the bench or of settle, as in blackbody.address=COM7.",
        ),
    ] = None,
    cameras: Cameras = None,
    web: Web = False,
    port: Port = None,
    as_json: Json = False,
) -> None:
    """Finish an interrupted run.

    The captures that were already stored are kept.
    """
    from station.commands.resume import resume_run

    follow_run(
        lambda options: resume_run(folder, options, retake, overrides or (), cameras),
        folder.resolve().name,
        yes,
        keep_going,
        events,
        web,
        port,
        as_json,
    )

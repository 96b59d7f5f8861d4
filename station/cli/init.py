"""`station init`."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.options import Force, Json


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="The folder to write them in.")
    ] = Path(),
    recipe: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Copy this shipped recipe instead of the starter."),
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a recipe and a bench file to start from.

    Both have comments, and come with JSON Schemas that let an editor check them.
    """
    from station.cli.terminal import print_json, say
    from station.commands.init import write_starter

    written = write_starter(folder, recipe, force)
    if as_json:
        print_json({"files": [str(path) for path in written]})
        return
    for path in written:
        say(f"Wrote {path}")
    say(f"Edit them, then: station plan {written[0]} --bench {written[1]}")

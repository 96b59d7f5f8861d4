"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from instruments.quantities import Kind

Recipe = Annotated[
    str,
    typer.Argument(
        metavar="RECIPE", help="A recipe file, or the name of a shipped one, such as two-point."
    ),
]
Bench = Annotated[
    str,
    typer.Option(
        "--bench", metavar="BENCH", help="A bench file, or the name of a shipped one, such as sim."
    ),
]
Cameras = Annotated[
    str | None,
    typer.Option(metavar="A,C", help="Use only these of the bench's cameras. By default, all."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite existing results.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key of the recipe or bench for this command, as in frames=16 or "
        "camera.width=64. It may be given several times.",
    ),
]
TableName = Annotated[
    str | None,
    typer.Option(
        "--table", metavar="NAME", help="The table to use. By default, the recipe's first."
    ),
]
Port = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=0, max=65535, help="The live page's port. By default, a free one."
    ),
]
CalibrationPath = Annotated[
    Path,
    typer.Argument(metavar="CALIBRATION", help="A calibration.h5, or the folder that holds it."),
]
OldCalibration = Annotated[
    Path | None,
    typer.Option(
        "--calibration",
        metavar="OLD",
        help="Judge this stored calibration by the recipe's limits, and fit nothing.",
    ),
]
Yes = Annotated[
    bool,
    typer.Option(
        "--yes",
        "-y",
        help="Do not ask for confirmation. This is refused if the run needs an operator.",
    ),
]
KeepGoing = Annotated[
    bool,
    typer.Option(
        "--keep-going",
        help="Take every capture, even after it is clear that a table cannot be fitted.",
    ),
]
Events = Annotated[
    bool, typer.Option("--events", help="Print each event on stdout, as a line of JSON.")
]
Web = Annotated[bool, typer.Option("--web", help="Follow, answer and stop the run on a live page.")]


def quantity(flag: str, written: str, kind: "Kind") -> float:
    """A flag's value in the working unit."""
    from procedures.errors import InputError

    try:
        return kind.parse(written)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from error

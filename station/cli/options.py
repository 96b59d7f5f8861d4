"""Options that several commands share."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from instruments.quantities import Kind

Recipe = Annotated[
    str,
    typer.Argument(metavar="RECIPE", help="A recipe file, or a shipped name such as two-point."),
]
Bench = Annotated[
    str,
    typer.Option("--bench", metavar="BENCH", help="A bench file, or a shipped name such as sim."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite existing results.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key of the recipe or bench, as in frames=16 or camera.width=64.",
    ),
]
TableName = Annotated[
    str | None, typer.Option("--table", metavar="NAME", help="By default the recipe's first.")
]


def quantity(flag: str, written: str, kind: "Kind") -> float:
    """A flag's value in the working unit."""
    from procedures.errors import InputError

    try:
        return kind.parse(written)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from error

"""`station safe`."""

from typing import TYPE_CHECKING, Annotated

import typer

from station.cli.options import Bench, Json, Overrides
from station.errors import FAULT

if TYPE_CHECKING:
    from procedures.acquisition.events import Event


def safe(
    bench: Bench,
    overrides: Overrides = None,
    force: Annotated[
        bool, typer.Option("--force", help="Stop any run that is using the bench.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Park every instrument in its safe state.

    Use it after a power cut, or whenever you doubt that the bench was parked.
    """
    from station.cli.terminal import print_json, say, warn
    from station.commands.safe import make_safe
    from station.inputs.bench_file import spec_to_park

    parked, warnings = make_safe(spec_to_park(bench, overrides or ()), force)
    warn(warnings, stderr=True)
    if as_json:
        print_json({"parked": [event.as_json() for event in parked]})
    else:
        for event in parked:
            tell(event)
        if not parked:
            say("This bench has nothing to park.")
    if any(not (event.safe or event.by_hand) for event in parked):
        raise typer.Exit(FAULT)


def tell(event: "Event") -> None:
    from procedures.acquisition.events import Faulted, Parked, Warned
    from station.cli.terminal import say, warn

    if isinstance(event, Parked):
        say(
            f"{'Parked' if event.safe else 'NOT PARKED'}: {event.message}",
            "" if event.safe else "bold red",
        )
    elif isinstance(event, Warned | Faulted):
        warn([event.message], stderr=True)

"""`station show`."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.options import Json
from station.errors import FAULT


def show(
    path: Annotated[
        Path, typer.Argument(metavar="PATH", help="A session, a calibration or a run's folder.")
    ],
    as_json: Json = False,
) -> None:
    """Show a run's verdict, captures and figures.

    It also verifies every checksum of the session and the calibration.
    """

    from station.cli.session_view import print_alarms, print_run
    from station.cli.summary_view import print_summary, print_verdict
    from station.cli.terminal import print_json
    from station.commands.show import RunFacts
    from station.commands.show import show as describe

    found = describe(path)
    if isinstance(found, RunFacts):
        if as_json:
            verdict = found.summary.verdict if found.summary else "none"
            print_json({"verdict": verdict, **found.session.as_json()})
        else:
            print_run(found)
        if found.session.damaged:
            raise typer.Exit(FAULT)
    elif as_json:
        rows, columns = found.region.shape
        print_json({"kind": "calibration", "width": columns, "height": rows, **found.summary})
    else:
        print_verdict(found.typed_summary)
        print_alarms(found.typed_summary.findings)
        print_summary(found.typed_summary)

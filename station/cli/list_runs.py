"""`station list`."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.options import Force, Json


def list_runs(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="The folder to search for runs, at any depth.")
    ],
    serial: Annotated[
        str | None,
        typer.Option(
            metavar="SERIAL", help="List only this camera's runs, and what changed between them."
        ),
    ] = None,
    as_json: Json = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the rows as CSV.")] = False,
    html: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write a page with the yield of the lot."),
    ] = None,
    force: Force = False,
) -> None:
    """List the runs in a folder, with their verdicts and key figures."""
    from procedures.errors import InputError
    from station.cli.list_view import print_csv, print_runs
    from station.cli.terminal import print_json, say, warn
    from station.commands import list_runs as command

    if as_json and as_csv:
        raise InputError("give --json or --csv, but not both")
    if html and serial is not None:
        raise InputError("--html is for a whole lot: leave out --serial")
    runs, lot = command.find_runs(folder), None
    if html:
        from station.commands.lot_page import write_lot_page

        lot = write_lot_page(folder, runs, html, force)
    found = [run.row for run in runs]
    rows = found if serial is None else command.history(found, serial)
    if as_json:
        print_json([vars(row) for row in rows])
    elif as_csv:
        print_csv(command.as_csv(rows))
    elif rows:
        print_runs(rows)
    else:
        say(f"{folder} holds no runs" + ("." if serial is None else f" of camera {serial!r}."))
    if lot and not (as_json or as_csv):
        cameras = f"{'Simulated cameras' if lot.simulated else 'Cameras'}: {len(lot.cameras)}"
        say(f"{cameras}. First-pass yield {lot.first_pass}, final yield {lot.final}", "bold")
        for own, words in (
            (lot.left_out.get("simulated"), "Simulated runs that were left out"),
            (lot.stopped_runs, "Stopped runs whose cameras are not counted"),
            (lot.eased_runs, "Retests under looser limits, which clear no failure"),
            (lot.alike_serials, "Serial numbers that differ only in case"),
        ):
            warn([f"{words}: {len(own)}."] if own else [])
        say(f"Page: {html}")
    if serial is not None:
        nameless = (row for row in found if row.status == "damaged" and row.serial is None)
        warn((f"{row.folder} is damaged, and may be this camera's." for row in nameless), True)

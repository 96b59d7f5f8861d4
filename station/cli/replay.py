"""`station replay`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from station.cli.follow import conclude
from station.cli.options import Force, Json, OldCalibration, Overrides

if TYPE_CHECKING:
    from station.results import Result


def replay(
    sessions: Annotated[
        list[Path],
        typer.Argument(metavar="SESSION...", help="One or more session files or runs' folders."),
    ],
    out: Annotated[
        Path,
        typer.Option(
            metavar="DIR",
            help="The folder for the results. Several sessions get a folder each inside it.",
        ),
    ],
    recipe: Annotated[
        str | None,
        typer.Option(
            "--recipe",
            metavar="RECIPE",
            help="The recipe to analyse with. By default it is the session's own, and for an "
            "import the station chooses one.",
        ),
    ] = None,
    overrides: Overrides = None,
    calibration: OldCalibration = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="How many sessions to analyse at once.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Analyse stored sessions into tables and a report.

    No instrument is needed, and the sessions are never changed.
    """
    from station.cli.terminal import console, print_json, printable, say
    from station.commands.replay import TABLE_NAME, replay_many
    from station.commands.replay import replay as replay_one

    if len(sessions) == 1 and jobs is None:
        result = replay_one(
            sessions[0],
            out,
            recipe,
            overrides=overrides or (),
            force=force,
            calibration=calibration,
        )
        try:
            conclude(result, as_json)
        finally:
            if result.choice:
                _print_choice(result, stderr=as_json)
        return
    rows = []
    for row in replay_many(sessions, out, recipe, overrides or (), jobs or 1, force, calibration):
        rows.append(row)
        if row.error is not None:
            console(stderr=True).print(printable(f"{row.session}: failed: {row.error}"))
        elif not as_json:
            say(f"{row.session}: {row.verdict}{' (simulated)' if row.simulated else ''}")
    if as_json:
        print_json([row.as_json() for row in rows])
    else:
        say(f"One row for each camera: {out / TABLE_NAME}")
    raise typer.Exit(max(row.exit_status for row in rows))


def _print_choice(result: "Result", stderr: bool) -> None:
    from station.cli.terminal import console, printable
    from station.store.run_folder import RunFolder

    path = RunFolder(result.folder).chosen_recipe
    lines = ["", "No recipe was given, so the station chose one."]
    lines += [f"  {sentence}" for sentence in result.choice]
    if result.typed_summary.limits:
        lines.append(f"It is saved as {path}. Edit it, and give it as --recipe.")
    else:
        lines.append(
            f"It is saved as {path}. For a verdict, set limits there and give it as --recipe."
        )
    console(stderr).print(printable("\n".join(lines)))

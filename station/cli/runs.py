"""The commands that plan and run recipes."""

import gc
import json
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from station.cli.benches import Port
from station.cli.options import Bench, Force, Json, Overrides, Recipe
from station.errors import LIMIT_FAILED

if TYPE_CHECKING:
    from station.analysing import Result
    from station.planning import Job
    from station.running.conduct import Attendance

Yes = Annotated[
    bool, typer.Option("--yes", "-y", help="Skip confirmations. It stands in for no hand.")
]
Events = Annotated[bool, typer.Option("--events", help="Print events as JSON Lines on stdout.")]
Web = Annotated[bool, typer.Option("--web", help="Follow, answer and stop the run on a live page.")]


def plan(recipe: Recipe, bench: Bench, overrides: Overrides = None, as_json: Json = False) -> None:
    """Check a recipe against a bench, and list its captures. Opens no instrument."""
    job = _prepare(recipe, bench, overrides)

    from instruments.quantities import format_duration
    from station.cli.terminal import print_json, print_table, say, warn
    from station.planning import check_disk_space, format_size

    check_disk_space(Path(), job.disk_bytes)
    if as_json:
        print_json(job.as_json())
        return
    rows = []
    for capture in job.plan.captures:
        before = [f"prompt: {capture.prompt}"] * (capture.prompt is not None)
        before += [f"wait {format_duration(capture.wait_s)}"] * bool(capture.wait_s)
        frames = (
            f"{'up to ' * bool(capture.until_dn)}{capture.frames}{', kept' * capture.keep_frames}"
        )
        rows.append(
            (str(capture.id), capture.step, str(capture.conditions), frames, "; ".join(before))
        )
    print_table(
        (">Id", "Step", "Conditions", ">Frames", "First" if any(row[-1] for row in rows) else ""),
        rows,
    )
    warn(job.plan.warnings)
    say(
        f"{len(rows)} captures, about {format_duration(round(job.plan.duration_s))} of "
        f"{'simulated ' * job.bench.spec.virtual}bench time, "
        f"and up to {format_size(job.disk_bytes)} on disk."
    )


def run(
    recipe: Recipe,
    bench: Bench,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default a new folder under runs/.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="For simulated instruments.")] = 0,
    yes: Yes = False,
    events: Events = False,
    overrides: Overrides = None,
    operator: Annotated[
        str | None, typer.Option(metavar="NAME", help="Who runs it, for the report.")
    ] = None,
    web: Web = False,
    port: Port = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Acquire, analyse and report."""
    job = _prepare(recipe, bench, overrides)

    from station.running.start import start

    _attend(
        lambda attendance: start(job, out, attendance, seed, operator, force),
        job.recipe.recipe.name,
        yes,
        events,
        web,
        port,
        as_json,
    )


def resume(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run's folder.")],
    yes: Yes = False,
    events: Events = False,
    retake: Annotated[
        bool, typer.Option("--retake", help="Take again the references that lie across a drift.")
    ] = False,
    overrides: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Change settle or the bench, as in blackbody.address=COM7.",
        ),
    ] = None,
    web: Web = False,
    port: Port = None,
    as_json: Json = False,
) -> None:
    """Finish an interrupted run."""
    from station.running.resume import resume_run

    _attend(
        lambda attendance: resume_run(folder, attendance, retake, overrides or ()),
        folder.resolve().name,
        yes,
        events,
        web,
        port,
        as_json,
    )


def _prepare(recipe: str, bench: str, overrides: list[str] | None) -> "Job":
    """With the garbage collector paused: it would search the imports and models again and again."""
    gc.disable()
    try:
        from station.planning import prepare

        return prepare(recipe, bench, overrides or ())
    finally:
        # Together these count everything as old, without a search.
        gc.freeze()
        gc.unfreeze()
        gc.enable()


def _attend(
    work: Callable[["Attendance"], "Result"],
    title: str,
    yes: bool,
    events: bool,
    web: bool,
    port: int | None,
    as_json: bool,
) -> None:
    from procedures.errors import InputError
    from station.api import as_listener
    from station.cli.progress import run_progress
    from station.cli.relay import relayed
    from station.running.conduct import Attendance
    from station.running.operator import Operator

    if port and not web:
        raise InputError("--port is for the live page: add --web")
    operator = Operator(yes, remote=web)
    with ExitStack() as stack:
        printers = [stack.enter_context(run_progress())]
        if events:
            printers.append(as_listener(lambda event: print(json.dumps(event), flush=True)))
        listeners = [stack.enter_context(relayed(printer)) for printer in printers]
        if web:
            from station.live.run_board import RunBoard
            from station.live.server import serving

            board = RunBoard(title, operator)
            address = stack.enter_context(serving(board, port))
            print(f"Live page: {address}", file=sys.stderr, flush=True)
            listeners.append(board.hear)
        result = work(Attendance(operator, listeners))
        if web:
            board.result = result
    conclude(result, as_json, quiet=events)


def conclude(result: "Result", as_json: bool, quiet: bool = False) -> None:
    """Print a result, and exit by its verdict."""
    from station.cli.summary_view import print_summary
    from station.cli.terminal import print_json, say
    from station.store.layout import RunFolder

    if as_json and not quiet:
        print_json(result.summary)
    elif not quiet:
        print_summary(result.summary)
        say(f"Report: {RunFolder(result.folder).report}")
    if result.verdict == "fail":
        raise typer.Exit(LIMIT_FAILED)

"""Following a run at the terminal, and printing its result."""

import json
import sys
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING

import typer

from station.cli.stdout import output
from station.errors import LIMIT_FAILED

if TYPE_CHECKING:
    from station.results import Result
    from station.running.run import RunOptions


def follow_run(
    work: Callable[["RunOptions"], "Result"],
    title: str,
    yes: bool,
    keep_going: bool,
    events: bool,
    web: bool,
    port: int | None,
    as_json: bool,
) -> None:
    from procedures.errors import InputError
    from station.api.runs import as_listener
    from station.cli.progress import run_progress
    from station.cli.relay import relayed
    from station.running.operator import Operator
    from station.running.run import RunOptions

    if port and not web:
        raise InputError("--port is for the live page: add --web")
    operator = Operator(yes, remote=web)
    with ExitStack() as stack:
        printers = [stack.enter_context(run_progress())]
        if events:
            printers.append(
                as_listener(lambda event: print(json.dumps(event), file=output(), flush=True))
            )
        listeners = [stack.enter_context(relayed(printer)) for printer in printers]
        if web:
            from station.live.run_board import RunBoard
            from station.live.server import serving

            board = RunBoard(title, operator)
            address = stack.enter_context(serving(board, port))
            print(f"Live page: {address}", file=sys.stderr, flush=True)
            listeners.append(board.hear)
        result = work(RunOptions(operator, listeners, keep_going))
        if web:
            board.result = result
    conclude(result, as_json, quiet=events)


def conclude(result: "Result", as_json: bool, quiet: bool = False) -> None:
    """Print a result, and exit by its verdict."""
    from station.cli.parts_view import print_parts
    from station.cli.summary_view import print_summary
    from station.cli.terminal import print_json, say
    from station.store.parts_file import PartsSummary
    from station.store.run_folder import RunFolder

    if as_json and not quiet:
        print_json(result.summary)
    elif result.parts and not quiet:
        print_parts(result)
    elif not quiet:
        print_summary(result.typed_summary)
        say(f"Report: {RunFolder(result.folder).report}")
    if result.parts:
        raise typer.Exit(PartsSummary.model_validate(result.summary).exit_status)
    if result.verdict == "fail":
        raise typer.Exit(LIMIT_FAILED)

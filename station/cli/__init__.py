"""The `station` command. Each command imports what it needs when it runs, so `--help` is quick."""

import atexit
import gc
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from station.cli import (
    apply,
    certificate,
    check,
    compare,
    emulate,
    export,
    import_frames,
    init,
    list_runs,
    plan,
    refresh,
    replay,
    resume,
    run,
    safe,
    shield,
    show,
    view,
)
from station.cli.stdout import reserving_stdout

app = typer.Typer(
    help="Calibrate infrared cameras: from a recipe to non-uniformity correction (NUC) tables, "
    "a bad-pixel map and a report."
    "\n\nTry it with no hardware: station run two-point --bench sim",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_COMMANDS: dict[str, Callable[..., None]] = {
    "init": init.init,
    "plan": plan.plan,
    "run": run.run,
    "resume": resume.resume,
    "check": check.check,
    "safe": safe.safe,
    "view": view.view,
    "emulate": emulate.emulate,
    "import": import_frames.import_frames,
    "replay": replay.replay,
    "show": show.show,
    "list": list_runs.list_runs,
    "certificate": certificate.certificate,
    "apply": apply.apply,
    "refresh": refresh.refresh,
    "export": export.export,
    "compare": compare.compare,
    "shield": shield.shield,
}
for _name, _command in _COMMANDS.items():
    app.command(_name)(reserving_stdout()(_command))


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("ir-calibration-station"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
    debug: Annotated[
        bool, typer.Option("--debug", help="Show the Python traceback of an error.")
    ] = False,
) -> None:
    """`main` acts on --debug, so that it may stand anywhere on the line."""


def main() -> None:
    """The entry point: an error is a few lines on stderr and an exit status."""
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe may lack the degree sign; that must not end a run.
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    # Otherwise Python spends a tenth of a second taking apart what it has imported.
    atexit.register(gc.freeze)
    arguments = [argument for argument in sys.argv[1:] if argument != "--debug"]
    try:
        app(arguments, prog_name="station")
    except SystemExit:
        raise
    except BaseException as error:
        from station.cli.failure import report_failure

        sys.exit(report_failure(error, debug="--debug" in sys.argv))
    finally:
        for stream in (sys.stdout, sys.stderr):
            try:
                stream.flush()
            except OSError:
                # Its reader has gone. Python would try again at exit, and change the exit status.
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())

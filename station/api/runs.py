"""Planning and running recipes from Python."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from procedures.acquisition.events import Event, FrameSeen, Listener, Prompted, Warned
from procedures.correction.calibration import Calibration
from procedures.findings import Code
from station.commands.plan import Job, prepare
from station.commands.resume import resume_run
from station.commands.run import start
from station.inputs.kinds import FileOrMapping
from station.inputs.overrides import Overrides, as_settings
from station.inputs.serials import Serials
from station.results import Result
from station.running.operator import Operator
from station.running.run import RunOptions

OnEvent = Callable[[dict[str, Any]], None]
Places = str | Iterable[str] | None


def plan(
    recipe: FileOrMapping,
    bench: FileOrMapping,
    *,
    overrides: Overrides = (),
    calibration: str | PathLike[str] | Calibration | None = None,
    cameras: Places = None,
) -> Job:
    """Check a recipe against a bench, as `station plan` does. No instrument is opened.

    The arguments are those of `run`. The result has `captures`, `duration_s`, `disk_bytes`,
    `parts`, `warnings` and `as_json()`. Raises InputError with the place of the mistake.
    """
    return prepare(recipe, bench, overrides, calibration, cameras)


def run(
    recipe: FileOrMapping,
    bench: FileOrMapping,
    out: str | PathLike[str] | None = None,
    *,
    seed: int = 0,
    yes: bool = False,
    force: bool = False,
    overrides: Overrides = (),
    operator: str | None = None,
    keep_going: bool = False,
    on_event: OnEvent | None = None,
    calibration: str | PathLike[str] | Calibration | None = None,
    cameras: Places = None,
    serial: Serials | None = None,
) -> Result:
    """Acquire, analyse and report, as `station run` does. A failed limit raises nothing.

        result = station.run("two-point", "sim", overrides={"camera.width": 64})

    recipe, bench   Each is a file, a shipped name, or a mapping with a file's keys.
    out             The run's folder; by default a new one under runs/.
    seed            For simulated instruments.
    yes             Skip confirmations. This is refused if the run needs an operator.
    force           Replace the results that `out` already holds.
    overrides       Values by dotted key of the recipe or the bench, or KEY=VALUE texts.
    operator        Who runs it, for the report.
    keep_going      Take every capture, even once a table is lost.
    on_event        Hears each event as a dict, as `--events` would print it.
    calibration     One to judge by the recipe's limits. Nothing is then fitted.
    cameras         Which of the bench's `cameras` to use; by default, all.
    serial          The camera's scanned serial number as text, or a mapping of them by place.

    Raises InputError, InstrumentError, StorageError or Interrupted, always with the bench parked.
    In a run with parts, one camera's own trouble raises nothing, and shows in the result's status.
    """
    job = prepare(recipe, bench, overrides, calibration, cameras, serial)
    options = _options(yes, keep_going, on_event)
    return start(job, None if out is None else Path(out), options, seed, operator, force)


def resume(
    folder: str | PathLike[str],
    *,
    yes: bool = False,
    retake: bool = False,
    overrides: Overrides = (),
    keep_going: bool = False,
    on_event: OnEvent | None = None,
    cameras: Places = None,
) -> Result:
    """Finish an interrupted run, as `station resume` does. It needs only the run's folder.

    `retake` takes again the references that lie across a drift. `overrides` may change the bench,
    or the recipe's `settle`. The other arguments are those of `run`.
    """
    options = _options(yes, keep_going, on_event)
    return resume_run(Path(folder), options, retake, as_settings(overrides), cameras)


def as_listener(on_event: OnEvent) -> Listener:
    """Pass on every event but frames, as plain data."""
    return lambda event: None if isinstance(event, FrameSeen) else on_event(event.as_json())


def _options(yes: bool, keep_going: bool, on_event: OnEvent | None) -> RunOptions:
    listeners = [show_prompt, *([as_listener(on_event)] if on_event else [])]
    return RunOptions(Operator(yes), listeners, keep_going)


def show_prompt(event: Event) -> None:
    """Print what the operator is asked. The answer is read from stdin."""
    if isinstance(event, Prompted) and not event.skipped:
        print(f"{event.message}, then press Enter: ", end="", flush=True)
    elif isinstance(event, Warned) and event.code is Code.MODE_LEFT:
        print(event.message, flush=True)

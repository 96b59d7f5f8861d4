"""Progress on stderr: bars at a terminal, plain lines elsewhere."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TaskID,
    TextColumn,
    TimeRemainingColumn,
)
from rich.table import Column
from rich.text import Text

from instruments.quantities import format_duration
from procedures.acquisition import events
from station.cli.terminal import console, printable
from station.commands.import_frames import Progress as FrameCallback
from station.parts import state_of_part


@contextmanager
def _bars(*more: MofNCompleteColumn | TimeRemainingColumn | TextColumn) -> Iterator[Progress]:
    out = console(stderr=True)
    label = TextColumn(
        "{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=3)
    )
    bars = Progress(
        label,
        BarColumn(bar_width=20),
        *more,
        console=out,
        transient=True,
        expand=True,
        redirect_stdout=False,
        disable=not out.is_terminal,
    )
    bars.start()
    try:
        yield bars
    finally:
        # After a hang-up there is no terminal to restore.
        with suppress(OSError):
            bars.stop()


@contextmanager
def frame_progress(doing: str) -> Iterator[FrameCallback]:
    """One bar that counts frames."""
    with _bars(MofNCompleteColumn(), TimeRemainingColumn()) as bars:
        task = bars.add_task(doing, total=None)
        yield lambda done, total: bars.update(task, completed=done, total=total)


@contextmanager
def run_progress() -> Iterator[events.Listener]:
    """Bars for the run with its time left, for what the bench is doing, and for each part."""
    with _bars(
        TextColumn("{task.fields[note]}", markup=False, table_column=Column(width=22))
    ) as bars:
        yield _RunView(bars).hear


class _RunView:
    def __init__(self, bars: Progress) -> None:
        self._bars = bars
        self._run = bars.add_task("Connecting", total=None, note="")
        self._now = bars.add_task("", total=None, note="")
        self._end_s: float | None = None
        self._conditions = ""
        self._has_started = False
        self._parts: dict[str, TaskID] = {}

    def hear(self, event: events.Event) -> None:
        # What the operator types would tear the bars, so they rest until the bench moves on.
        if isinstance(event, events.Prompted) and not event.skipped:
            self._bars.stop()
        elif not isinstance(event, events.Reading):
            self._bars.start()
        self._draw(event)
        if line := self._line(event):
            words = line[0] if event.part is None else f"{event.part}: {line[0]}"
            self._bars.console.print(Text(printable(words), line[1]))

    def _draw_part(self, part: str, event: events.Event) -> None:
        if part not in self._parts:
            self._parts[part] = self._bars.add_task(part, total=1, note="")
        task = self._parts[part]
        match event:
            case events.Started():
                self._bars.update(task, total=event.captures, completed=event.done)
            case events.Captured():
                self._bars.advance(task)
        if state := state_of_part(event):
            self._bars.update(task, note=state)

    def _draw(self, event: events.Event) -> None:
        if event.part is not None:
            self._draw_part(event.part, event)
        match event:
            case events.Started() if not self._has_started:
                self._has_started = True
                self._bars.update(self._run, total=event.captures, completed=event.done)
            case events.Preparing():
                self._conditions = event.conditions
                self._end_s = None if event.left_s is None else event.time_s + event.left_s
                self._bars.update(
                    self._run, description=printable(f"{event.step}: {event.conditions}")
                )
                self._doing("Moving", 0, None, "")
            case events.Settling():
                doing = f"Settling the {event.role}: {event.temperature_c:.2f} °C"
                self._doing(
                    doing,
                    event.held_s,
                    event.hold_s,
                    f"held {event.held_s:.0f} of {event.hold_s:.0f} s",
                )
            case events.Waiting():
                left = format_duration(round(event.wait_s - event.waited_s))
                self._doing("Waiting", event.waited_s, event.wait_s, f"{left} more")
            case events.Grabbing():
                self._doing(
                    "Grabbing", event.frames, event.total, f"{event.frames} of {event.total} frames"
                )
            case events.Captured():
                self._bars.advance(self._run)
            case events.Processing():
                self._end_s = None
                self._bars.update(self._run, description="Captured", note="")
                self._doing(event.stage.capitalize(), 0, None, "")
        if self._end_s is not None:
            left = format_duration(round(max(self._end_s - event.time_s, 1)))
            self._bars.update(self._run, note=f"about {left} left")

    def _doing(self, what: str, done: float, total: float | None, note: str) -> None:
        self._bars.update(self._now, description=what, completed=done, total=total or 1, note=note)

    def _line(self, event: events.Event) -> tuple[str, str] | None:
        match event:
            case events.Started():
                return f"Storing in {event.folder}", ""
            case events.CameraTried():
                figures = ", ".join(f"{name} {words}" for name, words in event.in_words().items())
                return f"The camera delivers frames: {figures}", "dim"
            case events.Captured():
                return f"Capture {event.id} stored ({event.step}: {self._conditions})", "dim"
            case events.Prompted() if not event.skipped:
                return (
                    f"{event.message.rstrip('.')}, then press Enter (or q and Enter to stop).",
                    "bold cyan",
                )
            case events.Finished() if event.part is not None:
                return state_of_part(event) or "", "bold"
            case events.Warned():
                return str(event.finding), "yellow"
            case events.Retaking() | events.Resumed():
                return event.message, "yellow"
            case events.Faulted():
                return f"Trying again: {event.message}", "yellow"
            case events.DriftChecked() if event.moved:
                return "The offset pattern drifted during the interruption; see --retake.", "yellow"
            case events.Parked() if event.by_hand:
                return f"NOT PARKED: {event.message} now.", "bold red"
            case events.Parked() if event.safe:
                return f"Parked: {event.message}", "dim"
        return None

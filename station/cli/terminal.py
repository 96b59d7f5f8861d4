"""Printing for people and for programs. Users' text is never obeyed as markup or control codes."""

import json
import re
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from station.cli.stdout import output

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_WIDTH_IN_A_PIPE = 200

Cell = str | Text


def printable(text: str) -> str:
    """Replace the control characters that a terminal would obey with spaces."""
    return _CONTROL.sub(" ", text)


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Rich would exit here. Whether anyone reads must not change a run, or its exit status."""
        self.quiet = True


def console(stderr: bool = False) -> Console:
    """The console leaves wrapping to the terminal, so that a path can be copied whole."""
    file = sys.stderr if stderr else output()
    width = None if file.isatty() else _WIDTH_IN_A_PIPE
    return _Console(
        file=file, markup=False, emoji=False, highlight=False, soft_wrap=True, width=width
    )


def say(text: str = "", style: str = "") -> None:
    console().print(Text(printable(text), style))


def warn(messages: Iterable[str], stderr: bool = False) -> None:
    for message in messages:
        console(stderr).print(Text.assemble(("Warning: ", "yellow"), printable(message)))


def print_json(data: Any) -> None:
    """Print strict JSON in ASCII, so that the bytes are the same on every system."""
    with suppress(BrokenPipeError):
        print(json.dumps(data, indent=2, allow_nan=False), file=output())


def print_table(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """A heading that begins with > is aligned right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading in header:
        justify: Any = "right" if heading.startswith(">") else "left"
        table.add_column(heading.removeprefix(">"), justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) if isinstance(cell, str) else cell for cell in row))
    console().print(table, soft_wrap=False)
    say()


def number(value: float | None, unit: str = "") -> str:
    """Format to about three figures. A value that was not measured is a dash."""
    if value is None:
        return "–"
    text = f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return f"{text} {unit}".strip()

"""A list of runs, for the terminal."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from rich.cells import cell_len
from rich.segment import Segment, Segments
from rich.style import Style

from procedures.findings import Code
from station.cli.stdout import output
from station.cli.terminal import console, number, printable, say
from station.commands.list_runs import RunRow

_HEADINGS = ("Date (UTC)", "Serial", "Operator", "Recipe", "Verdict")
_FIGURE_HEADINGS = ("NETD", "Residual", "NU", "Bad pixels")
_STYLES = {"FAIL": "red", "DAMAGED": "red", "UNFINISHED": "yellow"}
_CHANGES = {
    "netd_mk": ("NETD", "mK"),
    "responsivity_dn_per_k": ("Responsivity", "DN/K"),
    "worst_residual_mk": ("Worst residual", "mK"),
    "worst_nu_percent": ("Worst NU", "%"),
}


def print_runs(rows: Sequence[RunRow]) -> None:
    """A line for each run, what changed from one to the next, and a count of the verdicts."""
    header = [*_HEADINGS, *_FIGURE_HEADINGS, "Folder", "Failed limits and notes"]
    lines = _aligned([header, *map(_cells, rows)])
    styles = ["bold", *map(_style, rows)]
    styled = zip(lines, map(Style.parse, styles), strict=True)
    console().print(Segments(Segment(f"{line}\n", style) for line, style in styled))
    for row in rows:
        if row.changes is not None:
            say(f"\n{_date(row)}, {row.folder}, against the complete run before it:", "bold")
            changes = (_change(name, c["from"], c["to"]) for name, c in row.changes.items())
            for change in list(filter(None, changes)) or ["The key figures are the same."]:
                say(f"  {change}")
    counts = ", ".join(f"{n} {outcome}" for outcome, n in Counter(map(_outcome, rows)).items())
    say(f"\n{len(rows)} run{'' if len(rows) == 1 else 's'}: {counts}", "bold")
    for row in filter(_is_unparked, rows):
        say(f"NOT PARKED: the run in {row.folder} could not make its bench safe.", "bold red")


def _is_unparked(row: RunRow) -> bool:
    return Code.NOT_PARKED in row.codes


def _style(row: RunRow) -> str:
    return "bold red" if _is_unparked(row) else _STYLES.get(_outcome(row), "none")


def print_csv(text: str) -> None:
    """In UTF-8 on every system. Excel needs the byte-order mark to read anything but ASCII."""
    with suppress(BrokenPipeError):
        output().buffer.write(text.encode("ascii" if text.isascii() else "utf-8-sig", "replace"))


def _aligned(table: Sequence[Sequence[str]]) -> list[str]:
    """Rich's own tables take seconds for a thousand rows, and fold a run over several lines."""
    table = [[printable(cell).replace("\n", " ") for cell in row] for row in table]
    columns = []
    for column in zip(*table, strict=True):
        width = max(map(cell_len, column))
        pad = str.rjust if column[0] in _FIGURE_HEADINGS else str.ljust
        columns.append([pad(cell, width + len(cell) - cell_len(cell)) for cell in column])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def _cells(row: RunRow) -> list[str]:
    notes = (", ".join(row.failed_limits), row.note, "simulated" if row.simulated else None)
    return [
        _date(row),
        *(text or "–" for text in (row.serial, row.operator, row.recipe)),
        _outcome(row),
        number(row.netd_mk, "mK"),
        number(row.worst_residual_mk, "mK"),
        number(row.worst_nu_percent, "%"),
        number(row.bad_pixels),
        row.folder,
        "; ".join(filter(None, notes)),
    ]


def _date(row: RunRow) -> str:
    return row.date[:16].replace("T", " ") if row.date else "–"


def _outcome(row: RunRow) -> str:
    if row.status == "damaged":
        return "DAMAGED"
    if row.verdict in ("pass", "fail"):
        return row.verdict.upper()
    return "UNFINISHED" if row.status in ("interrupted", "failed") else "NO VERDICT"


def _change(name: str, old: Any, new: Any) -> str | None:
    """None if the change is too small to show in three figures."""
    label, unit = _CHANGES.get(name, (name.replace("_", " ").capitalize(), ""))

    def shown(value: Any) -> str:
        if isinstance(value, list):
            return ", ".join(value) or "none"
        return value if isinstance(value, str) else number(value, unit)

    if shown(old) == shown(new):
        return None
    text = f"{label}: {shown(old)} to {shown(new)}"
    if isinstance(old, int) and isinstance(new, int):
        return f"{text} ({new - old:+d})"
    if isinstance(old, float) and isinstance(new, float) and old:
        return f"{text} ({100 * (new / old - 1):+.1f} %)"
    return text

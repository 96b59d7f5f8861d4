"""A run that has parts, for the terminal."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from rich.text import Text

from station.cli.summary_view import VERDICTS
from station.cli.terminal import number, print_table, say, warn
from station.results import Result
from station.store.parts_file import PartRow, PartsSummary


def print_parts(result: Result) -> None:
    """A row for each part, with their warnings and errors; the verdict last."""
    whole = PartsSummary.model_validate(result.summary)
    warned: dict[str, list[str]] = {}
    for path, part in result.parts.items():
        for finding in (
            part.typed_summary.findings if whole.parts[path].status == "complete" else ()
        ):
            warned.setdefault(str(finding), []).append(path)
    say()
    warn(
        message if len(paths) == len(whole.parts) else f"{', '.join(paths)}: {message}"
        for message, paths in warned.items()
    )
    print_rows(whole, {path: part.summary for path, part in result.parts.items()})
    say(f"Each part's report is in its folder, within {result.folder}")


def print_rows(whole: PartsSummary, summaries: Mapping[str, Mapping[str, Any]]) -> None:
    """`summaries` are those of the parts that have one."""
    rows = []
    for path, row in whole.parts.items():
        own = summaries.get(path, {}) if row.status == "complete" else {}
        bad = str(own["bad_pixels"]["count"]) if own.get("bad_pixels") else "–"
        figures = number(own.get("netd_mk"), "mK"), bad, ", ".join(row.failed_limits)
        rows.append((path, row.serial or "–", Text(*_outcome(row)), *figures))
    print_table(("Part", "Serial", "Verdict", ">NETD", ">Bad pixels", "Failed limits"), rows)
    for path, row in whole.parts.items():
        if row.error:
            say(f"{path}: {row.error}", "bold red")
    for advice in dict.fromkeys(row.advice for row in whole.parts.values() if row.advice):
        say(advice)
    word, style = VERDICTS[whole.verdict]
    counts = Counter(_outcome(row)[0] for row in whole.parts.values())
    notes = [
        *(f"{count} {word}" for word, count in counts.items()),
        *["SIMULATED"] * whole.simulated,
    ]
    say(f"{word}: {whole.recipe} ({', '.join(notes)})", style)


def _outcome(row: PartRow) -> tuple[str, str]:
    return VERDICTS[row.verdict] if row.status == "complete" else ("UNFINISHED", "bold red")

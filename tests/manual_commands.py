"""Write docs/commands.md from the command line's own help: python -m tests.manual_commands"""

import inspect
import textwrap
from collections import Counter

import typer

from station.cli import app
from tests.manual import ROOT

PAGE = ROOT / "docs" / "commands.md"
OPENING = """\
# Commands

<!-- Written by `python -m tests.manual_commands`. To change it, edit the help in station/cli/. -->

`station COMMAND --help` has the same text. If `station` is not on your PATH, write
`python -m station` instead. [Running](running.md#exit-status) explains the exit statuses.
"""
PAGE_OF = {
    "certificate": "guides/data-sheet.md",
    "init": "recipes.md",
    "plan": "recipes.md",
    "run": "running.md",
    "resume": "running.md",
    "check": "bench.md",
    "safe": "bench.md",
    "view": "live-page.md",
    "emulate": "bench.md",
    "import": "guides/importing.md",
    "replay": "replaying.md",
    "show": "listing.md",
    "list": "listing.md",
    "apply": "applying.md",
    "refresh": "refreshing.md",
    "export": "export.md",
    "compare": "comparing.md",
    "shield": "warm-shield.md",
}


def written(parameter):
    """An argument or option as it is typed."""
    if parameter.param_type_name == "argument":
        return parameter.metavar
    flags = ", ".join(parameter.opts)
    return flags if parameter.is_flag else f"{flags} {parameter.metavar}"


def meaning(parameter):
    if parameter.default is None or parameter.default is False:
        return parameter.help
    return f"{parameter.help} The default is `{parameter.default}`."


def row(*cells):
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def row_of(parameter):
    return row(f"`{written(parameter)}`", meaning(parameter))


def table_of(rows):
    return "\n".join([row("Argument or option", "Meaning"), "|---|---|", *rows])


def wrapped(text):
    return textwrap.fill(" ".join(text.split()), 100, break_on_hyphens=False)


def section(name, command, shared):
    """What is in `shared` is only named."""
    usual = [one for one in command.params if one.required or one.param_type_name == "argument"]
    page = ROOT / "docs" / PAGE_OF[name]
    title = page.read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")
    parts = [
        f"## station {name}",
        "```text\n" + " ".join(["station", name, *map(written, usual)]) + "\n```",
        wrapped(f"{inspect.cleandoc(command.help)} See [{title}]({PAGE_OF[name]})."),
    ]
    if own := [line for line in map(row_of, command.params) if line not in shared]:
        parts.append(table_of(own))
    others = [one for one in command.params if one not in usual and row_of(one) in shared]
    if others:
        parts.append(
            wrapped("Shared options: " + ", ".join(f"`{o.opts[0]}`" for o in others) + ".")
        )
    return parts


def reference():
    station = typer.main.get_command(app)
    commands = station.commands
    uses = Counter(row_of(one) for command in commands.values() for one in command.params)
    shared = sorted(line for line, count in uses.items() if count > 1)
    parts = [
        OPENING.rstrip(),
        wrapped(", ".join(f"[`{name}`](#station-{name})" for name in commands)),
        "These options belong to `station` itself:",
        table_of(map(row_of, station.params)),
        "## Shared options",
        "These mean the same in each command that takes them.",
        table_of(shared),
    ]
    for name, command in commands.items():
        parts += section(name, command, shared)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")

"""Write docs/commands.md from the command line's own help: python -m tests.manual_commands"""

import inspect
import textwrap

import typer

from station.cli import app
from tests.manual import ROOT

PAGE = ROOT / "docs" / "commands.md"
OPENING = """\
# Commands

<!-- Written by `python -m tests.manual_commands`. To change it, edit the help in station/cli/. -->

This page has the same text as `station COMMAND --help`. If `station` is not on your PATH, write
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
    if parameter.required:
        return f"{parameter.help} Required."
    if parameter.default is None or parameter.default is False:
        return parameter.help
    return f"{parameter.help} The default is `{parameter.default}`."


def row(*cells):
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def table_of(command):
    rows = [row(f"`{written(one)}`", meaning(one)) for one in command.params]
    return "\n".join([row("Argument or option", "Meaning"), "|---|---|", *rows])


def paragraphs(command):
    return [" ".join(part.split()) for part in inspect.cleandoc(command.help).split("\n\n")]


def section(name, command):
    usage = [
        written(one) for one in command.params if one.required or one.param_type_name == "argument"
    ]
    guide = ROOT / "docs" / PAGE_OF[name]
    title = guide.read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")
    prose = " ".join([*paragraphs(command), f"See [{title}]({PAGE_OF[name]})."])
    return [
        f"## station {name}",
        "```text\n" + " ".join(["station", name, *usage, "[OPTIONS]"]) + "\n```",
        textwrap.fill(prose, 100, break_on_hyphens=False),
        table_of(command),
    ]


def reference():
    station = typer.main.get_command(app)
    index = [
        row(f"[`{name}`](#station-{name})", paragraphs(command)[0])
        for name, command in station.commands.items()
    ]
    parts = [OPENING.rstrip(), "\n".join([row("Command", "What it does"), "|---|---|", *index])]
    parts += ["These options belong to `station` itself:", table_of(station)]
    for name, command in station.commands.items():
        parts += section(name, command)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")

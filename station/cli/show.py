"""`station show`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from station.cli.options import Json
from station.errors import FAULT

if TYPE_CHECKING:
    from procedures.correction.calibration import Calibration
    from station.commands.show import RunFacts


def show(
    path: Annotated[
        Path, typer.Argument(metavar="PATH", help="A session, a calibration or a run's folder.")
    ],
    as_json: Json = False,
) -> None:
    """Show a run's verdict, captures and figures.

    It also verifies every checksum of the session and the calibration.
    """
    from station.cli.parts_view import print_rows
    from station.cli.terminal import print_json, say
    from station.commands.show import RunFacts, show_parts
    from station.commands.show import show as describe
    from station.store.parts_file import read_parts

    if whole := read_parts(path):
        facts = show_parts(path, whole)
        found = {part: one for part, one in facts.parts.items() if not isinstance(one, Exception)}
        if as_json:
            data = facts.summary.as_json()
            for part, one in found.items():
                data["parts"][part] = _as_json(one) | data["parts"][part]
            print_json(data)
        else:
            for part, one in found.items():
                say(f"{path / part}", "bold underline")
                _print(one)
                say()
            print_rows(facts.summary, {part: _summary(one) for part, one in found.items()})
        is_sound = len(found) == len(facts.parts)
    else:
        found, is_sound = {"": describe(path)}, True
        if as_json:
            print_json(_as_json(found[""]))
        else:
            _print(found[""])
    if not is_sound or any(
        isinstance(one, RunFacts) and one.session.damaged for one in found.values()
    ):
        raise typer.Exit(FAULT)


def _summary(found: "Calibration | RunFacts") -> Mapping[str, Any]:
    from station.commands.show import RunFacts

    if isinstance(found, RunFacts):
        return found.summary.as_json() if found.summary else {}
    return found.summary


def _as_json(found: "Calibration | RunFacts") -> dict[str, Any]:
    from station.commands.show import RunFacts

    if isinstance(found, RunFacts):
        verdict = found.summary.verdict if found.summary else "none"
        return {"verdict": verdict, **found.session.as_json()}
    rows, columns = found.region.shape
    return {"kind": "calibration", "width": columns, "height": rows, **found.summary}


def _print(found: "Calibration | RunFacts") -> None:
    from station.cli.session_view import print_alarms, print_run
    from station.cli.summary_view import print_summary, print_verdict
    from station.commands.show import RunFacts

    if isinstance(found, RunFacts):
        print_run(found)
    else:
        print_verdict(found.typed_summary)
        print_alarms(found.typed_summary.findings)
        print_summary(found.typed_summary)

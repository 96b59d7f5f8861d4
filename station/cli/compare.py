"""`station compare`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from station.cli.options import Json, TableName

if TYPE_CHECKING:
    from procedures.comparison.result import Drift, Pixel, Trial
    from procedures.summary import Check
    from station.commands.compare import Compared

_PIXELS_NAMED = 6
_ANSWERS = {
    True: ("YES, recalibrate", "bold red"),
    False: ("NO, A still serves", "bold green"),
    None: ("CANNOT TELL", "bold"),
}
_FIELD_ANSWERS = {True: ("YES", "bold green"), False: ("NO", "bold red"), None: _ANSWERS[None]}


def compare(
    a: Annotated[
        Path,
        typer.Argument(
            metavar="A", help="The earlier one: a calibration, a session or a run's folder."
        ),
    ],
    b: Annotated[
        Path,
        typer.Argument(
            metavar="B", help="The later one. Its session is needed to tell whether to recalibrate."
        ),
    ],
    table: TableName = None,
    as_json: Json = False,
) -> None:
    """Compare two calibrations of one camera.

    It shows what drifted from A to B, and says whether it is time to recalibrate.
    """
    from station.cli.terminal import print_json
    from station.commands.compare import compare_paths

    compared = compare_paths(a, b, table)
    if as_json:
        print_json(compared.as_json())
    else:
        _print_comparison(compared)


def _print_comparison(compared: "Compared") -> None:
    """The answer is printed last, where it is easiest to find."""
    from station.cli.terminal import say, warn

    say()
    _print_sides(compared)
    result = compared.found
    if result.drift:
        _print_drift(result.drift)
    pixels = result.bad_pixels
    say(f"Newly bad pixels: {_count_and_name(pixels.new)}")
    say(f"Healed pixels: {_count_and_name(pixels.healed)}")
    if untested := pixels.not_tested_again:
        say(f"Pixels that were bad in A, and that B could not test in full: {untested}")
    say()
    if result.checks:
        _print_checks(result.checks)
    warn(result.warnings)
    answer, style = _ANSWERS[result.recalibrate]
    mark = " (SIMULATED)" if compared.simulated else ""
    say(f"Is it time to recalibrate? {answer}{mark}", style)
    for reason in result.reasons:
        say(f"  {reason}")
    if field := result.field_table:
        answer, style = _FIELD_ANSWERS[field.good]
        say(f"Is B's table good, judging by A? {answer}{mark}", style)
        say(f"  {field.reason}")


def _print_sides(compared: "Compared") -> None:
    from station.cli.terminal import number, print_table

    sides, result = compared.summaries, compared.found
    pixels = result.bad_pixels
    rows = [
        ("Made", *(side.created[:16].replace("T", " ") + " UTC" for side in sides), ""),
        ("Serial number", *(side.camera.get("serial", "–") for side in sides), ""),
        ("Table", *(name or "–" for name in result.tables.values()), ""),
        ("Bad pixels", str(pixels.a), str(pixels.b), f"{pixels.b - pixels.a:+}"),
    ]
    for label, figure, unit in (
        ("NETD", result.netd_mk, "mK"),
        ("Responsivity", result.responsivity_dn_per_k, "DN/K"),
    ):
        change = "" if figure.change_percent is None else f"{figure.change_percent:+.2f} %"
        rows.append((label, number(figure.a, unit), number(figure.b, unit), change))
    print_table(("", f"A: {compared.paths[0]}", f"B: {compared.paths[1]}", ">Change"), rows)


def _print_drift(drift: "Drift") -> None:
    from station.cli.terminal import number, print_table, say

    print_table(
        (f"Drift at a level of {drift.level_dn:.0f} DN", ">rms", ">Worst pixel"),
        [
            ("Gain", number(drift.gain_rms_percent, "%"), number(drift.gain_worst_percent, "%")),
            ("Offset", number(drift.offset_rms_dn, "DN"), number(drift.offset_worst_dn, "DN")),
            ("Offset, apart from gain", number(drift.offset_apart_from_gain_rms_dn, "DN"), ""),
        ],
    )
    if not drift.over_range:
        return
    say("How far the tables differ over A's range, in mK rms by A's responsivity:")
    print_table(
        ("Scene", ">In all", ">From the gains", ">From the offsets"),
        (
            (one.conditions, *(f"{mk:.1f}" for mk in (one.total_mk, one.gain_mk, one.offset_mk)))
            for one in drift.over_range
        ),
    )
    say(
        "The offsets' part is what a refresh of A at B's source would take out. The gains' part "
        "would remain: it is B's error, unless the camera's gains have changed.\n"
    )


def _count_and_name(pixels: Sequence["Pixel"]) -> str:
    named = [
        f"row {pixel.row}, column {pixel.column} ({', '.join(pixel.reasons)})"
        for pixel in pixels[:_PIXELS_NAMED]
    ]
    if len(pixels) > _PIXELS_NAMED:
        named.append("--json lists them all")
    return f"{len(pixels)}: {'; '.join(named)}" if pixels else "none"


def _print_checks(trials: Sequence["Trial"]) -> None:
    from station.cli.terminal import print_table, say

    def figure(value: float | None) -> str:
        return "–" if value is None else f"{value:.2f}"

    every: dict[str, Sequence[Check | None]] = {
        "A when made": [trial.a_when_made for trial in trials],
        "A now": [trial.a for trial in trials],
        "With newly bad": [trial.a_with_new_bad for trial in trials],
        "B's own": [trial.b for trial in trials],
    }
    columns = {heading: checks for heading, checks in every.items() if any(checks)}
    rows = [
        (
            f"{trial.capture}: {trial.conditions}",
            *(figure(check.residual_dn if check else None) for check in checks),
            figure(trial.a.temporal_noise_dn),
            _remark(trial),
        )
        for trial, *checks in zip(trials, *columns.values(), strict=True)
    ]
    say("The pattern that each table leaves, in DN rms:")
    print_table(("B's capture", *(f">{name}" for name in columns), ">Noise", ""), rows)


def _remark(row: "Trial") -> str:
    if row.a.residual_dn is None:
        return f"not judged: {row.a.reason}"
    if not row.in_range:
        return "not judged: outside A's range"
    return "B was fitted on it" if row.b_fitted_on_it else ""

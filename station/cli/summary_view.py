"""A summary, for the terminal."""

from rich.text import Text

from instruments.quantities import format_duration
from procedures.figures import IndicationFigures
from procedures.summary import Check, LimitResult, Summary
from station.cli.terminal import number, print_table, say, warn
from station.report.text import quantity, uncertainty

VERDICTS = {
    "pass": ("PASS", "bold green"),
    "fail": ("FAIL", "bold red"),
    "none": ("NO VERDICT", "bold"),
}


def print_summary(summary: Summary) -> None:
    """Figures, tables, limits and warnings; the verdict last, where the eye lands."""
    say()
    print_table(
        ("Camera", " ".join(summary.camera.get(key, "") for key in ("model", "serial"))),
        _figures(summary),
    )
    if summary.tables:
        _print_tables(summary)
    if summary.indication:
        _print_indication(summary.indication)
    if summary.limits:
        print_table(
            ("Limit", ">Allowed", ">Measured", ""),
            (_limit_row(one, summary) for one in summary.limits),
        )
    for limit in {limit.name: limit for limit in summary.limits if limit.advice}.values():
        say(f"{limit.name}: {limit.advice}")
    warn(map(str, summary.findings))
    print_verdict(summary)


def print_verdict(summary: Summary) -> None:
    """One line, with the recipe and whatever qualifies the verdict."""
    word, style = VERDICTS[summary.verdict]
    notes = ["SIMULATED"] if summary.simulated else []
    if summary.status != "complete":
        notes.append(summary.status)
    if summary.unchecked:
        notes.append(f"UNCHECKED: {', '.join(summary.unchecked)}")
    judged = summary.checked_calibration
    what = f"{judged}, judged by {summary.recipe}; nothing was fitted" if judged else summary.recipe
    say(f"{word}: {what}" + (f" ({', '.join(notes)})" if notes else ""), style)


def _figures(summary: Summary) -> list[tuple[str, str]]:
    bad, uniformity = summary.bad_pixels, summary.uniformity
    bad_pixels = f"{bad.count} found, but not all could be looked for" if bad.count else "–"
    if bad.operability_percent is not None:
        bad_pixels = f"{bad.count} (operability {bad.operability_percent:.2f} %)"
    where = summary.netd_conditions
    rows = [
        ("Bad pixels", bad_pixels),
        ("Responsivity", number(summary.responsivity_dn_per_k, "DN/K")),
        ("NETD", number(summary.netd_mk, "mK") + (f" at {where}" if where else "")),
    ]
    if summary.indication:
        del rows[1]  # Temperatures have no responsivity.
    if judged := summary.checked_calibration:
        rows.insert(1, ("Gone bad since the calibration", str(judged.newly_bad_pixels)))
    if summary.place or summary.mode:
        rows.insert(0, ("Part", "/".join(filter(None, (summary.place, summary.mode)))))
    if summary.polarity == "falling":
        rows.append(("Polarity", "counts fall as the scene gets warmer"))
    if (uniformity.prnu_percent, uniformity.dsnu_dn) != (None, None):
        rows.append(
            (
                "PRNU, DSNU",
                f"{number(uniformity.prnu_percent, '%')}, {number(uniformity.dsnu_dn, 'DN')}",
            )
        )
    if transfer := summary.photon_transfer:
        at_least = "at least " if transfer.well_capacity_e and not transfer.wells_filled else ""
        rows += [
            ("Electrons for each count", number(transfer.electrons_per_dn)),
            ("Read noise", quantity(transfer.read_noise_e, "e⁻")),
            ("Well capacity", at_least + quantity(transfer.well_capacity_e, "e⁻")),
            ("Linearity error", number(transfer.linearity_error_percent, "%")),
            ("Dark current and optics' glow", quantity(transfer.background_e_per_s, "e⁻/s")),
        ]
    if drift := summary.drift:
        size = (
            number(drift.pattern_dn, "DN")
            if drift.pattern_mk is None
            else number(drift.pattern_mk, "mK")
        )
        rows.append(("Drift of the pattern", f"{size}, from capture {drift.first} to {drift.last}"))
    elif summary.drift_matters:
        rows.append(("Drift of the pattern", "not checked"))
    for one in summary.source_map.maps if summary.source_map else ():
        size = f"{number(one.rms_mk, 'mK')} rms, taken out to within {one.error_mk:.1f} mK"
        rows.append((f"Source's unevenness at {one.blackbody_c:g} °C", size))
    if radiometry := summary.radiometry:
        rows.append(("Largest temperature error", number(radiometry.error_k, "K")))
        if widest_k := max((point.uncertainty_k or 0.0 for point in radiometry.points), default=0):
            rows.append(("Uncertainty (k = 2), at most", number(widest_k, "K")))
    if stray := summary.stray_radiation:
        rows.append(("Stray radiation, at most", number(stray.largest_dn, "DN")))
    if summary.bench_time_s is not None:
        rows.append(("Bench time", format_duration(round(summary.bench_time_s))))
    return rows


def _print_tables(summary: Summary) -> None:
    rows = []
    for name, table in summary.tables.items():
        measured, by_nu = sum(c.level_dn is not None for c in table.judged), table.worst_held_out
        figures = (by_nu.raw_nu_percent, by_nu.nu_percent) if by_nu else (None, None)
        count = "not fitted" if table.problem else str(measured)
        rows.append(
            (
                name,
                table.method,
                count,
                _residual(table.worst),
                *(number(nu, "%") for nu in figures),
            )
        )
    print_table(("Table", "Method", ">Checks", ">Worst residual", ">Raw NU", ">Worst NU"), rows)
    for name, table in summary.tables.items():
        if check := table.worst_refreshed:
            say(f"After a refresh, the worst residual of table {name!r} is {_residual(check)}.\n")
    for change in summary.source_map.changes if summary.source_map else ():
        size = number(change.change_mk, "mK")
        say(
            f"Without the source map, table {change.table!r} would leave {size} on an even scene.\n"
        )
    for one in summary.refreshes:
        files = ", ".join(one.recordings) or " and ".join(one.by)
        say(f"Table {one.table!r} of {one.calibration} was refreshed {one.created} from {files}.")
    if ranking := summary.ranking:
        figure = "residual" if ranking[0].figure == "residual_dn" else "local std"
        print_table(
            (
                f"Rank on {len(ranking[0].captures)} held-out captures",
                f">Worst {figure}",
                ">Mean",
            ),
            (
                (
                    f"{place}. {rank.table}",
                    number(rank.worst_dn, "DN"),
                    number(rank.mean_dn, "DN"),
                )
                for place, rank in enumerate(ranking, start=1)
            ),
        )


def _print_indication(figures: IndicationFigures) -> None:
    print_table(
        (">Capture", ">Reference (°C)", ">Read (°C)", ">Error (K)", ">Uncertainty (K, k = 2)"),
        (
            [
                str(p.capture),
                *(
                    "–" if value is None else f"{value:z.2f}"
                    for value in (p.reference_c, p.indicated_c, p.error_k)
                ),
                uncertainty(p.uncertainty_k),
            ]
            for p in figures.points
        ),
    )


def _residual(check: Check | None) -> str:
    if check is None:
        return "–"
    return (
        number(check.residual_dn, "DN")
        if check.residual_mk is None
        else number(check.residual_mk, "mK")
    )


def _limit_row(limit: LimitResult, summary: Summary) -> tuple[str, str, str, Text]:
    sides = {"min": limit.min, "max": limit.max}
    bounds = [
        f"{side} {at:.{4 if limit.rule else 6}g}" for side, at in sides.items() if at is not None
    ]
    name = limit.name + (f" ({limit.table})" if limit.table else "")
    if limit.captures or limit.name == "indication_error":
        name += "".join(f" at {c.conditions}" for c in summary.captures if c.id == limit.capture)
    measured = "–" if limit.value is None else f"{limit.value:.4g} {limit.unit}"
    outcome = Text("pass", "green") if limit.passed else Text(f"FAIL {limit.reason or ''}", "red")
    return (
        name,
        f"{', '.join(bounds)} {limit.unit}" + (f" ({limit.rule})" if limit.rule else ""),
        measured,
        outcome,
    )

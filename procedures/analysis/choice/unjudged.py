"""A warning for a table that is plainly poor, where there is no limit for it to fail."""

from dataclasses import replace

from procedures.summary import Check, Summary

_MOST_CORRECTABILITY = 3.0
_MOST_SHARE_LEFT = 0.2
"""Of the raw pattern. It stands in where single frames do not show their noise."""


def warning_of_poor_tables(summary: Summary) -> Summary:
    """The summary with a warning on each such table, which `apply` and exports then repeat."""
    warnings, tables = list(summary.warnings), dict(summary.tables)
    for name, table in summary.tables.items():
        if poor := [(check, words) for check in table.judged if (words := _how_poor(check))]:
            check, words = max(poor, key=lambda pair: pair[0].residual_dn or 0.0)
            warning = (
                f"Table {name!r} leaves a pattern of {check.residual_dn:.3g} counts on capture "
                f"{check.capture}, which is {words}. No limit says whether that will do."
            )
            warnings.append(warning)
            tables[name] = replace(table, warnings=[*table.warnings, warning])
    return replace(summary, warnings=warnings, tables=tables)


def _how_poor(check: Check) -> str | None:
    if (ratio := check.correctability) is not None:
        return f"{ratio:.1f} times the noise" if ratio > _MOST_CORRECTABILITY else None
    share = (check.residual_dn or 0.0) / check.raw_residual_dn if check.raw_residual_dn else 0.0
    return f"{100 * share:.0f} % of the raw pattern" if share > _MOST_SHARE_LEFT else None

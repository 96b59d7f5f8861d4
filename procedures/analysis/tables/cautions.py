"""Findings about what a table's checks and limits do not show."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, combinations

from instruments.planck import Spectrum
from procedures.analysis.captures.survey import Survey
from procedures.analysis.evidence import numbers
from procedures.analysis.tables.fit import FittedTables
from procedures.arrays import span
from procedures.captures import Capture, moments
from procedures.correction.operating_point import READINGS, SENSOR
from procedures.correction.tables import TableSet
from procedures.correction.thermal import has_offsets_alone
from procedures.findings import Code, Finding, of_table
from procedures.summary import Check, RunDrift, Summary, TableResult

_SIGNAL_K = (14.0, 70.0)
"""Radiance over its slope, L / (dL/dT), for a short-wave camera and for a long-wave one."""
_UNSEEN_FACTOR = 2.0
"""As with a bend, a check vouches for no more than this many times the error that it sees."""
_MOST_CORRECTABILITY = 3.0
"""A pattern of this many times the noise is plain in every frame."""
_MOST_SHARE_LEFT = 0.2
"""Of the raw pattern. It stands in where single frames do not show their noise."""
_SIGNAL_IN_SPANS = (0.25, 10.0)
"""Without a responsivity, the span of usual levels bounds the signal so."""
_FAIR_MEAN = (1 / 3, 2.0)
"""Over the signal. Beyond these, the offset changes NU by more than a limit allows for."""
_UNTRIED_END = 1 / 3
"""Of the range. A check that is further from an end says little of it."""


def drift_findings(
    drift: RunDrift | None,
    fitted: FittedTables,
    checks: Mapping[str, Sequence[Check]],
    survey: Survey,
) -> Iterator[Finding]:
    """Say that drift was not checked for a table, or that it is above the noise."""
    when = moments([seen.capture for seen in survey.captures.values()])
    following = [name for name, own in fitted.tables.items() if own.form.follows_the_camera]
    for name in following:
        ended = max(when[capture.id] for capture in fitted.rests_on[name])
        if not any(c.level_dn is not None and when[c.capture] > ended for c in checks[name]):
            yield Finding.of(
                Code.DRIFT_UNCHECKED,
                f"Ageing was not checked for table {name!r}: no check follows its references. A "
                "pattern that moves with time is then taken for one that moves with temperature.",
                [of_table(name)],
            )
    plain = {name: tables for name, tables in fitted.tables.items() if name not in following}
    unchecked = [
        name
        for name in plain
        if drift is None
        or any(
            when[c.id] > when[drift.last]
            for c in fitted.rests_on[name]
            if c.conditions.unobstructed
        )
    ]
    if unchecked:
        yield Finding.of(
            Code.DRIFT_UNCHECKED,
            f"Drift was not checked{'' if drift is None else f' after capture {drift.last}'}: no "
            "capture returns to an earlier level after the references. A "
            "camera that warms during a sweep turns that into gain, and checks taken on the way "
            "agree with the wrong table. End the run on its first level.",
            map(of_table, unchecked),
        )
    if drift is None or drift.pattern_dn is None:
        return
    first, last = survey.captures[drift.first], survey.captures[drift.last]
    # A table that takes base or shutter frames renews its offsets from them.
    fixed = [name for name, tables in plain.items() if not tables.form.companion]
    if fixed and drift.pattern_dn**2 > (first.frame_variance or float("inf")):
        size = f"{drift.pattern_dn:.3g} counts" + (
            f" ({drift.pattern_mk:.0f} mK)" if drift.pattern_mk else ""
        )
        yield Finding.of(
            Code.DRIFT,
            f"The offset pattern moved by {size} between {numbers([first.capture, last.capture])}, "
            "which have the same conditions. That is more than the noise. The camera may have been "
            "warming, or its offsets may have jumped.",
            map(of_table, fixed),
        )


def coverage_findings(
    fitted: FittedTables, checks: Mapping[str, Sequence[Check]], survey: Survey
) -> Iterator[Finding]:
    """Say where a check gave nothing, or a table was tried only at its references' settings."""
    for name, tables in fitted.tables.items():
        unmeasured: dict[str | None, list[Capture]] = {}
        for check in checks[name]:
            if check.level_dn is None and not (seen := survey.captures[check.capture]).unusable:
                unmeasured.setdefault(check.reason, []).append(seen.capture)
        for reason, those in unmeasured.items():
            message = f"Table {name!r} could not be checked on {numbers(those)}: {reason}."
            yield Finding.of(Code.PARTLY_CHECKED, message, [of_table(name)])
        checked = [
            survey.captures[c.capture].capture for c in checks[name] if c.level_dn is not None
        ]
        for coordinate in set(tables.form.needs) - set(READINGS):
            own = {coordinate.of_capture(capture) for capture in fitted.rests_on[name]}
            if checked and own.issuperset(map(coordinate.of_capture, checked)):
                yield Finding.of(
                    Code.PARTLY_CHECKED,
                    f"Table {name!r} was checked only at an {coordinate.heading.lower()} that it "
                    "was fitted at, so its error at other values is not known.",
                    [of_table(name)],
                )
        if tables.form.follows_the_camera:
            for doubt in _untried(tables, checks[name], checked):
                yield Finding.of(Code.PARTLY_CHECKED, f"Table {name!r} {doubt}.", [of_table(name)])


def _untried(
    tables: TableSet, checks: Sequence[Check], checked: Sequence[Capture]
) -> Iterator[str]:
    """What the checks leave open of a table over the camera's temperature."""
    if not (reached := span(capture.measured.camera_c for capture in checked)):
        return
    low_c, high_c = fitted_c = tables.members[0].ranges[SENSOR]
    if max(reached[0] - low_c, high_c - reached[1]) > _UNTRIED_END * (high_c - low_c):
        yield (
            f"was fitted at {SENSOR.lead}{SENSOR.describe_range(fitted_c)}, but checked only at "
            f"{SENSOR.describe_range(reached)}. An error towards an end of its range would not show"
        )
    if tables.members[0].knows_its_shutter and not any(check.refreshed_by for check in checks):
        yield "was never tried with a fresh shutter. Take a closed shutter beside each check"


def nu_findings(
    checks: Mapping[str, Sequence[Check]],
    survey: Survey,
    spectrum: Spectrum | None,
    dn_per_k: Callable[[Capture], float | None],
) -> Iterator[Finding]:
    """NU divides by the mean, so it is fair only if the mean is mostly signal."""
    levels = [survey.level_dn(capture) for capture in survey.usable]
    span_dn = max(levels, default=0) - min(levels, default=0)
    for check in (check for own in checks.values() for check in own):
        if check.level_dn is None or check.residual_dn is None:
            continue
        seen, mean_dn = survey.captures[check.capture], abs(check.level_dn)
        slope, at_c = dn_per_k(seen.capture), seen.capture.blackbody_c
        least_dn, most_dn = (share * span_dn for share in _SIGNAL_IN_SPANS)
        if slope and spectrum and at_c is not None:
            least_dn = most_dn = slope * float(spectrum.radiance(at_c)) / spectrum.slope(at_c)
        elif slope:
            least_dn, most_dn = (slope * kelvin for kelvin in _SIGNAL_K)
        if mean_dn < _FAIR_MEAN[0] * least_dn or 0 < _FAIR_MEAN[1] * most_dn < mean_dn:
            kind = "near zero" if mean_dn < least_dn else "mostly offset"
            yield Finding.of(
                Code.WEAK_LIMIT,
                f"The limit on nu says little: the mean of {seen.capture}, "
                f"{check.level_dn:.0f} counts, is {kind}, and NU is a share of it.",
                map(of_table, checks),
            )
            return


def refresh_findings(checks: Mapping[str, Sequence[Check]]) -> Iterator[Finding]:
    """Say where a refresh leaves far more pattern than the table does without it."""
    for name, own in checks.items():
        for check in own:
            before_dn, after_dn = check.residual_dn or 0.0, check.refreshed_residual_dn or 0.0
            if after_dn > max(2 * before_dn, check.temporal_noise_dn or math.inf):
                yield Finding.of(
                    Code.POOR_REFRESH,
                    f"Refreshing makes table {name!r} worse: capture {check.capture} has "
                    f"{after_dn:.3g} counts of pattern after a refresh from capture "
                    f"{check.refreshed_by}, and {before_dn:.3g} without. The source may have "
                    "changed or be uneven, or the shutter be at a temperature that the table has "
                    "not seen.",
                    [of_table(name)],
                )
                break


def poor_table_findings(summary: Summary) -> Iterator[Finding]:
    """Say where a table is plainly poor, for a recipe that has no limit for it to fail."""
    for name, table in summary.tables.items():
        if poor := [(check, words) for check in table.judged if (words := _how_poor(check))]:
            check, words = max(poor, key=lambda pair: pair[0].residual_dn or 0.0)
            yield Finding.of(
                Code.POOR_TABLE,
                f"Table {name!r} leaves a pattern of {check.residual_dn:.3g} counts on capture "
                f"{check.capture}, which is {words}. No limit says whether that will do.",
                [of_table(name)],
            )


def _how_poor(check: Check) -> str | None:
    if (ratio := check.correctability) is not None:
        return f"{ratio:.1f} times the noise" if ratio > _MOST_CORRECTABILITY else None
    share = (check.residual_dn or 0.0) / check.raw_residual_dn if check.raw_residual_dn else 0.0
    return f"{100 * share:.0f} % of the raw pattern" if share > _MOST_SHARE_LEFT else None


def spoilt_reference_findings(tables: Mapping[str, TableResult]) -> Iterator[Finding]:
    """For tables with no limit on their pattern, which would otherwise judge this."""
    for name, table in tables.items():
        for check in table.spoilt:
            if (check.correctability or 0.0) > _MOST_CORRECTABILITY:
                yield Finding.of(
                    Code.SPOILT_REFERENCE,
                    f"If capture {check.capture} is spoilt, it puts a pattern of "
                    f"{check.correctability:.1f} times the noise into table {name!r}.",
                    [of_table(name)],
                )


def flux_findings(fitted: FittedTables, survey: Survey) -> Iterator[Finding]:
    """Say where a gain was fitted between captures that may have seen the same flux."""
    for name, tables in fitted.tables.items():
        if has_offsets_alone(tables) or tables.method == "one_point":
            continue
        opened = [c for c in fitted.rests_on[name] if c.conditions.unobstructed]
        for own in ([c for c in opened if c.id in member.references] for member in tables.members):
            if own[1:] and all(survey.may_be_one_flux(*pair) for pair in combinations(own, 2)):
                yield Finding.of(
                    Code.NOT_FLUX,
                    f"No label tells the sources of table {name!r} apart, and the sensor's "
                    "temperature varies widely or is partly unknown. So its levels may be the "
                    "sensor's own warming, and its gain wrong for any scene.",
                    [of_table(name)],
                )
                break


def open_misfit_findings(summary: Summary) -> Iterator[Finding]:
    """A misfit is measured against other captures, and looks smaller if any of them shares it."""
    for limit in summary.limits:
        if not (limit.passed and limit.table and limit.max and limit.value):
            continue
        table = summary.tables[limit.table]
        each = ([one.captures for one in suspects] for suspects in summary.misfits)
        own = [named for named in each if {*chain(*named)} & {*table.captures}]
        named, last, why = {*chain(*chain(*own))}, max(table.captures), None
        if limit.value * _UNSEEN_FACTOR > limit.max:
            if len(own) > 1:
                why = "narrowly, and several captures are spoilt"
            elif suspects := sorted(named & {*table.references, last}):
                why = f"narrowly, and capture {suspects[0]} may be spoilt"
        # Dirt on the lens hardly shows before a source that is as warm as the room.
        if [[last]] in own:
            why = "but its last capture is spoilt, and the cause may have stayed"
        if why:
            yield Finding.of(
                Code.OPEN_MISFIT,
                f"Table {limit.table!r} meets its limit on {limit.name} {why}. So it may be worse "
                "than the checks show.",
                [of_table(limit.table)],
            )

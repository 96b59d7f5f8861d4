"""Warnings about what a table's checks and limits do not show."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

from instruments.planck import Spectrum
from procedures.analysis.captures.survey import Survey
from procedures.analysis.evidence import Notes, numbers
from procedures.analysis.tables.fit import FittedTables
from procedures.arrays import span
from procedures.captures import Capture, moments
from procedures.correction.operating_point import READINGS, SENSOR
from procedures.correction.tables import TableSet
from procedures.summary import Check, RunDrift

_SIGNAL_K = 70.0
"""Radiance over its slope, L / (dL/dT), for a long-wave camera. Shorter waves give less."""


def warn_of_drift(
    drift: RunDrift | None,
    fitted: FittedTables,
    checks: Mapping[str, Sequence[Check]],
    survey: Survey,
    notes: Notes,
) -> None:
    """Say that drift was not checked for a table, or that it is above the noise."""
    when = moments([seen.capture for seen in survey.captures.values()])
    following = [name for name, own in fitted.tables.items() if own.form.follows_the_camera]
    for name in following:
        ended = max(when[capture.id] for capture in fitted.rests_on[name])
        if not any(c.level_dn is not None and when[c.capture] > ended for c in checks[name]):
            notes.warn(
                f"Ageing was not checked for table {name!r}: no check follows its references. A "
                "pattern that moves with time is then taken for one that moves with temperature.",
                about=[name],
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
        notes.warn(
            f"Drift was not checked{'' if drift is None else f' after capture {drift.last}'}: no "
            "capture returns to an earlier level after the references. A "
            "camera that warms during a sweep turns that into gain, and checks taken on the way "
            "agree with the wrong table. End the run on its first level.",
            about=unchecked,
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
        notes.warn(
            f"The offset pattern moved by {size} between {numbers([first.capture, last.capture])}, "
            "which have the same conditions. That is more than the noise. The camera may have been "
            "warming, or its offsets may have jumped.",
            about=fixed,
        )


def warn_of_operating_points(
    fitted: FittedTables, checks: Mapping[str, Sequence[Check]], survey: Survey, notes: Notes
) -> None:
    """Say where a table that follows the operating point was checked only at its references'."""
    for name, tables in fitted.tables.items():
        checked = [
            survey.captures[c.capture].capture for c in checks[name] if c.level_dn is not None
        ]
        for coordinate in set(tables.form.needs) - set(READINGS):
            own = {coordinate.of_capture(capture) for capture in fitted.rests_on[name]}
            if checked and own.issuperset(map(coordinate.of_capture, checked)):
                notes.warn(
                    f"Table {name!r} was checked only at an {coordinate.heading.lower()} that it "
                    "was fitted at, so its error at other values is not known.",
                    about=[name],
                )
        if tables.form.follows_the_camera:
            for doubt in _untried(tables, checks[name], checked):
                notes.warn(f"Table {name!r} {doubt}.", about=[name])


def _untried(
    tables: TableSet, checks: Sequence[Check], checked: Sequence[Capture]
) -> Iterator[str]:
    """What the checks leave open of a table over the camera's temperature."""
    if not (reached := span(capture.measured.camera_c for capture in checked)):
        return
    low_c, high_c = fitted_c = tables.members[0].ranges[SENSOR]
    if max(reached[0] - low_c, high_c - reached[1]) > (high_c - low_c) / 3:
        yield (
            f"was fitted at {SENSOR.lead}{SENSOR.describe_range(fitted_c)}, but checked only at "
            f"{SENSOR.describe_range(reached)}. An error towards an end of its range would not show"
        )
    if tables.members[0].knows_its_shutter and not any(check.refreshed_by for check in checks):
        yield "was never tried with a fresh shutter. Take a closed shutter beside each check"


def warn_of_nu(
    checks: Mapping[str, Sequence[Check]],
    survey: Survey,
    spectrum: Spectrum | None,
    dn_per_k: Callable[[Capture], float | None],
    notes: Notes,
) -> None:
    """NU divides by the mean, so it is fair only if the mean is mostly signal."""
    levels = [survey.level_dn(capture) for capture in survey.usable]
    span_dn = max(levels, default=0) - min(levels, default=0)
    for check in (check for own in checks.values() for check in own):
        if check.level_dn is None or check.residual_dn is None:
            continue
        seen, mean_dn = survey.captures[check.capture], abs(check.level_dn)
        slope, at_c = dn_per_k(seen.capture), seen.capture.blackbody_c
        # Without a responsivity, the span of the levels only bounds the signal from below.
        least_dn, most_dn = span_dn / 4, 10 * span_dn
        if slope and spectrum and at_c is not None:
            least_dn = most_dn = slope * float(spectrum.radiance(at_c)) / spectrum.slope(at_c)
        elif slope:
            least_dn, most_dn = slope * _SIGNAL_K / 5, slope * _SIGNAL_K
        if mean_dn < least_dn / 3 or 0 < 2 * most_dn < mean_dn:
            kind = "near zero" if mean_dn < least_dn else "mostly offset"
            notes.warn(
                f"The limit on nu says little: the mean of {seen.capture}, "
                f"{check.level_dn:.0f} counts, is {kind}, and NU is a share of it. "
                "Set a limit on residual_temperature or correctability instead.",
                about=list(checks),
            )
            return


def warn_of_refreshes(checks: Mapping[str, Sequence[Check]], notes: Notes) -> None:
    """Say where a refresh leaves far more pattern than the table does without it."""
    for name, own in checks.items():
        for check in own:
            before_dn, after_dn = check.residual_dn or 0.0, check.refreshed_residual_dn or 0.0
            if after_dn > max(2 * before_dn, check.temporal_noise_dn or math.inf):
                notes.warn(
                    f"Refreshing makes table {name!r} worse: capture {check.capture} has "
                    f"{after_dn:.3g} counts of pattern after a refresh from capture "
                    f"{check.refreshed_by}, and {before_dn:.3g} without. A lens cap may be uneven, "
                    "or the shutter at a temperature that the table has not seen.",
                    about=[name],
                )
                break

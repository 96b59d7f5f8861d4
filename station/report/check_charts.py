"""Charts of how well the tables correct their checks."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from procedures.analysis.tables.image_metrics import ratio
from procedures.axes import BLACKBODY, CHAMBER, INTEGRATION_TIME, Axis
from procedures.summary import Check
from station.report.charts import Chart, Trace
from station.report.rendering import COLOURS, GREY, INK, Figure
from station.report.subject import Subject

Reader = Callable[[Check], float | None]
"""Takes one figure from a check."""
Checks = Mapping[str, Sequence[Check]]

_MARKERS = "osD^vP"
_AXES = (
    ("temperature", BLACKBODY, "Blackbody (°C)", 1),
    ("integration time", INTEGRATION_TIME, "Integration time (ms)", 1000),
    ("ambient temperature", CHAMBER, "Chamber (°C)", 1),
)
_UNIFORMITY: tuple[tuple[str, str, Reader, Reader, Reader], ...] = (
    (
        "NU",
        "%",
        lambda c: c.nu_percent,
        lambda c: c.raw_nu_percent,
        lambda c: ratio(c.temporal_noise_dn, c.level_dn, 100),
    ),
    (
        "Residual",
        "DN",
        lambda c: c.residual_dn,
        lambda c: c.raw_residual_dn,
        lambda c: c.temporal_noise_dn,
    ),
)
"""Each chart's title and unit; then its figure as corrected, uncorrected, and for noise alone."""
_SCENES: tuple[tuple[str, Reader, str, str], ...] = (
    ("Local std", lambda c: c.local_std_dn, "Local std (DN)", "In 5×5 windows; lower is better."),
    ("SCR", lambda c: c.scr, "Signal-to-clutter ratio", "At the target; higher is better."),
)


def uniformity_charts(subject: Subject) -> Iterator[Figure]:
    """NU and residual along each condition that the checks vary, or else capture by capture."""
    checks = _having(subject, lambda c: c.residual_dn)
    if not checks:
        return
    first = next(iter(checks.values()))
    for name, label, x in _axes(subject, checks):
        for title, unit, corrected, raw, noise in _UNIFORMITY:
            series = [
                *_table_series(subject, checks, x, corrected),
                *_reference(first, x, raw, max, GREY, "uncorrected", "-"),
                *_reference(first, x, noise, fmean, INK, "temporal noise", "--"),
            ]
            series, floored = _floored(series)
            caption = _key_words(checks, x)
            if floored:
                caption += " Points at the bottom of the chart are zero, or nearly."
            chart = Chart(label, f"{title} ({unit})", series, _spans_decades(first, x), log_y=True)
            yield subject.figure(f"{title} against {name}", caption, chart)


def refresh_charts(subject: Subject) -> Iterator[Figure]:
    """Each table's residual with and without a refresh, where the captures allow one."""
    checks = _having(subject, lambda c: c.refreshed_residual_dn)
    for name, label, x in _axes(subject, checks)[:1] if checks else ():
        series = []
        for table, own in checks.items():
            colour = COLOURS[subject.charted.index(table)]
            for y, words, hollow in (
                (lambda c: c.residual_dn, table, False),
                (lambda c: c.refreshed_residual_dn, f"{table}, refreshed", True),
            ):
                across, up = np.reshape(_points(own, x, y), (-1, 2)).T
                series.append(Trace(across, up, colour, words, "o", hollow))
        first = next(iter(checks.values()))
        series += _reference(
            first, x, lambda c: c.temporal_noise_dn, fmean, INK, "temporal noise", "--"
        )
        caption = (
            "Hollow points are after a refresh from the nearest closed shutter or lens cap, "
            "whose own noise they include."
        )
        chart = Chart(label, "Residual (DN)", _floored(series)[0], log_y=True)
        yield subject.figure(f"With and without a refresh, against {name}", caption, chart)


def scene_charts(subject: Subject) -> Iterator[Figure]:
    """Skies and scenes are not uniform, so only local figures judge them."""
    x = _capture
    for title, y, label, words in _SCENES:
        checks = _having(subject, y, lambda c: c.residual_dn is None)
        if checks:
            chart = Chart("Capture", label, _table_series(subject, checks, x, y))
            caption = f"{words} {_key_words(checks, x)}"
            yield subject.figure(f"{title} on skies and scenes", caption, chart)


def shutter_charts(subject: Subject) -> Iterator[Figure]:
    """Each of the two effects with the other held as still as the checks allow."""
    checks = _having(subject, lambda c: c.spatial_noise_dn, lambda c: c.shutter_frames is not None)
    freshest = {name: _freshest(own) for name, own in checks.items()}
    ageing = {name: _ageing(own) for name, own in checks.items()}
    for name, label, chosen, x, words in (
        (
            "shutter frames",
            "Shutter frames averaged",
            freshest,
            lambda c: c.shutter_frames,
            "For each number of shutter frames, the check that was taken soonest after them.",
        ),
        (
            "shutter age",
            "Time since the shutter closed (min)",
            ageing,
            lambda c: ratio(c.shutter_age_s, 60),
            "The checks that share one shutter capture.",
        ),
    ):
        if varied := {table: own for table, own in chosen.items() if _varies(own, x)}:
            first = next(iter(varied.values()))
            series = [
                *_table_series(subject, varied, x, lambda c: c.spatial_noise_dn),
                *_reference(
                    first, x, lambda c: c.temporal_noise_dn, fmean, INK, "temporal noise", "--"
                ),
            ]
            chart = Chart(label, "Spatial noise (DN)", series, log_x=chosen is freshest)
            caption = f"{words} {_key_words(varied, x)}"
            yield subject.figure(f"Spatial noise against {name}", caption, chart)


def _freshest(checks: Sequence[Check]) -> list[Check]:
    oldest_first = sorted(checks, key=lambda check: -abs(check.shutter_age_s or 0))
    return list({check.shutter_frames: check for check in oldest_first}.values())


def _ageing(checks: Sequence[Check]) -> list[Check]:
    sharing: dict[int | None, list[Check]] = {}
    for check in checks:
        sharing.setdefault(check.companion, []).append(check)
    return max(sharing.values(), key=len)


def _capture(check: Check) -> int:
    return check.capture


def _having(subject: Subject, y: Reader, wanted: Callable[[Check], bool] = bool) -> Checks:
    found = {
        name: [
            check
            for check in subject.summary.tables[name].checks
            if y(check) is not None and wanted(check)
        ]
        for name in subject.charted
    }
    return {name: own for name, own in found.items() if own}


def _axes(subject: Subject, checks: Checks) -> list[tuple[str, str, Reader]]:
    def reader(axis: Axis, factor: float) -> Reader:
        return lambda c: ratio(subject.described[c.capture].conditions.stated(axis), 1, factor)

    def sensor_c(check: Check) -> float | None:
        return subject.described[check.capture].measured.camera_c

    every = [check for own in checks.values() for check in own]
    axes = [(name, label, reader(axis, factor)) for name, axis, label, factor in _AXES]
    if any(subject.calibration.tables[name].form.follows_the_camera for name in checks):
        # The camera's own reading says more than the chamber's label, which comes last.
        axes = [("the camera's temperature", "Sensor (°C)", sensor_c), *axes[:-1]]
    if varied := [axis for axis in axes if _varies(every, axis[2])]:
        return varied
    if not _varies(every, _capture) and axes[0][2](every[0]) is not None:
        return axes[:1]
    return [("capture number", "Capture", _capture)]


def _varies(checks: Sequence[Check], x: Reader) -> bool:
    return len(set(map(x, checks)) - {None}) > 1


def _spans_decades(checks: Sequence[Check], x: Reader) -> bool:
    values = [value for value in map(x, checks) if value is not None]
    return bool(values) and 0 < 100 * min(values) < max(values)


def _points(checks: Sequence[Check], x: Reader, y: Reader) -> list[tuple[float, float]]:
    pairs = ((x(check), y(check)) for check in checks)
    return sorted((a, b) for a, b in pairs if a is not None and b is not None)


def _reference(
    checks: Sequence[Check],
    x: Reader,
    y: Reader,
    combine: Callable[[list[float]], float],
    colour: str,
    label: str,
    dashes: str,
) -> list[Trace]:
    """A line through one value at each x; none if there is no value."""
    at: dict[float, list[float]] = {}
    for a, b in _points(checks, x, y):
        at.setdefault(a, []).append(b)
    values = [combine(own) for own in at.values()]
    marker = "" if len(at) > 1 else "_" if dashes == "-" else "x"
    return [Trace(list(at), values, colour, label, marker, dashes=dashes)] if at else []


def _table_series(subject: Subject, checks: Checks, x: Reader, y: Reader) -> list[Trace]:
    series = []
    for name, own in checks.items():
        index = subject.charted.index(name)
        colour, marker = COLOURS[index], _MARKERS[index]
        series += _reference(own, x, y, max, colour, "", "-")
        for judged in (True, False):
            points = _points([check for check in own if check.judged == judged], x, y)
            across, up = np.reshape(points, (-1, 2)).T
            series.append(
                Trace(across, up, colour, name if judged else "", marker, hollow=not judged)
            )
    return series


def _floored(series: Sequence[Trace]) -> tuple[list[Trace], bool]:
    """Lift what is zero but for rounding to a little under the rest; and whether any was."""
    values = np.concatenate([np.asarray(one.y, float) for one in series])
    real = values[values > 1e-7 * values.max(initial=0)]
    if real.size in (0, values.size):
        return list(series), False
    return [replace(one, y=np.maximum(one.y, real.min() / 5)) for one in series], True


def _key_words(checks: Checks, x: Reader) -> str:
    kinds = {check.judged for own in checks.values() for check in own}
    words = {
        frozenset({True}): "The table was fitted on none of these captures.",
        frozenset({False}): "The table was fitted on all of these captures.",
    }.get(
        frozenset(kinds), "The table was fitted on the hollow points, and not on the filled ones."
    )
    if any(len(set(map(x, own))) < len(own) for own in checks.values()):
        words += " Where several checks share a position on this axis, the line follows the worst."
    return words

"""Charts over the operating points: a line for each integration time, and photon transfer."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import cycle
from typing import TypeVar

import numpy as np

from instruments.quantities import format_duration
from procedures.axes import BLACKBODY
from procedures.captures import Record
from procedures.figures import IndicationPoint
from procedures.summary import CaptureResult
from station.report.charts import Chart, Trace
from station.report.rendering import BLUE, COLOURS, GREY, RED, Figure
from station.report.subject import Subject
from station.report.text import number

Item = TypeVar("Item")
_MOST_TIMES = 2 * len(COLOURS)


def by_time(
    items: Iterable[Item], capture_of: Callable[[Item], Record]
) -> Iterator[tuple[str, str, str, list[Item]]]:
    """For each integration time, rising: its label, its colour, its marker and its items."""
    groups: dict[float, list[Item]] = {}
    for item in items:
        groups.setdefault(capture_of(item).conditions.integration_time_s or 0.0, []).append(item)
    kept = sorted(sorted(groups, key=lambda time_s: -len(groups[time_s]))[:_MOST_TIMES])
    for index, (time_s, colour) in enumerate(zip(kept, cycle(COLOURS))):
        label = format_duration(float(f"{time_s:.3g}")) if time_s else "time not stated"
        yield label, colour, "o" if index < len(COLOURS) else "s", groups[time_s]


def operating_point_charts(subject: Subject) -> Iterator[Figure]:
    """NETD and responsivity, against the temperature and against the fill."""
    known = [c for c in subject.described.values() if c.netd_mk or c.responsivity_dn_per_k]
    temperatures: dict[object, set[float | None]] = {}
    for capture in known:
        setting = capture.conditions.apart_from(BLACKBODY)
        temperatures.setdefault(setting, set()).add(capture.conditions.blackbody_c)
    lined = [c for c in known if len(temperatures[c.conditions.apart_from(BLACKBODY)]) > 1]
    caption = "The mean of the good pixels, with a line for each integration time."
    if len(lined) < len(known):
        caption += " Times with one temperature are only in the table."
    for name, unit, up in (
        ("NETD", "mK", "netd_mk"),
        ("Responsivity", "DN/K", "responsivity_dn_per_k"),
    ):
        for words, label, across in (
            ("temperature", "Blackbody (°C)", "blackbody_c"),
            ("fill", "Fill (% of the range)", "fill_percent"),
        ):
            if series := _lines(lined, across, up):
                chart = Chart(label, f"{name} ({unit})", series)
                yield subject.figure(f"{name} against {words}", caption, chart)


def _lines(captures: Sequence[CaptureResult], across: str, up: str) -> list[Trace]:
    """Captures at several ambients are not joined, since they lie on no one line."""
    series = []
    measured = (c for c in captures if None not in (getattr(c, across), getattr(c, up)))
    for label, colour, marker, own in by_time(measured, lambda capture: capture):
        x, y = np.transpose(sorted((getattr(c, across), getattr(c, up)) for c in own))
        if len({capture.conditions.apart_from(BLACKBODY) for capture in own}) == 1:
            series.append(Trace(x, y, colour))
        series.append(Trace(x, y, colour, label, marker))
    return series


def transfer_chart(subject: Subject) -> Iterator[Figure]:
    """The temporal variance against the signal."""
    if not (figures := subject.summary.photon_transfer):
        return
    points, series = figures.points, []
    for fitted, colour, marker in ((True, BLUE, "o"), (False, RED, "s")):
        if own := [point for point in points if point.fitted == fitted]:
            ends = dict.fromkeys(format_duration(own[end].integration_time_s) for end in (0, -1))
            label = f"{'fitted' if fitted else 'not fitted'}: {' to '.join(ends)}"
            x, y = np.transpose([(point.signal_dn, point.variance_dn2) for point in own])
            series.append(Trace(x, y, colour, label, marker, hollow=not fitted))
    if gain := figures.electrons_per_dn:
        x = np.array([0, max(points, key=lambda point: point.variance_dn2).signal_dn])
        first = points[0].variance_dn2 - points[0].signal_dn / gain
        series.append(Trace(x, first + x / gain, GREY, f"{number(gain)} electrons for each count"))
    caption = (
        "Each point is one integration time, rising to the right. The noise falls as wells fill."
    )
    yield subject.figure("Photon transfer", caption, Chart("Signal (DN)", "Variance (DN²)", series))


def indication_chart(subject: Subject) -> Iterator[Figure]:
    """The errors of indication, with their uncertainties."""
    figures = subject.summary.indication
    if points := [p for p in figures.points if p.error_k is not None] if figures else []:
        yield subject.figure("Errors of indication", ERRORS_CAPTION, errors_chart(points))


ERRORS_CAPTION = "The reading less the reference. A bar is ±U, where that is known."


def errors_chart(points: Sequence[IndicationPoint]) -> Chart:
    """The points must have their errors."""
    rows = np.array(sorted((p.reference_c, p.error_k, p.uncertainty_k or 0) for p in points), float)
    x, y, reach = rows.T
    bars = np.c_[y - reach, y + reach, y * np.nan].ravel()
    series = [
        Trace([x[0], x[-1]], [0, 0], GREY),
        Trace(np.repeat(x, 3), bars, BLUE),
        Trace(x, y, BLUE, marker="o"),
    ]
    return Chart("Reference (°C)", "Error (K)", series, height=150)

"""Charts of the camera and the bench."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from instruments.quantities import format_duration
from procedures.acquisition.events import Resumed
from procedures.axes import Conditions
from procedures.correction.operating_point import OperatingPoint
from procedures.figures import RadiometricPoint, ResponseCurve
from procedures.summary import NOISE_TERMS, CaptureResult, Summary
from station.report.charts import Chart, Trace
from station.report.point_charts import by_time
from station.report.rendering import BLUE, COLOURS, GREY, INK, RED, Figure
from station.report.subject import Subject

_RADIANCE = "Radiance (W·m⁻²·sr⁻¹)"
_MOST_FIT_LINES = 30
_HOLLOW = "A hollow point was fitted on, and a full one held out."


def bad_line_charts(subject: Subject) -> Iterator[Figure]:
    """Histograms over rows and over columns, in which a bad line stands out."""
    bad = subject.calibration.bad_pixels != 0
    if not bad.any():
        return
    for line, counts, edge in (("row", bad.sum(1), "top"), ("column", bad.sum(0), "left")):
        series = [Trace(np.arange(len(counts)), counts, BLUE)]
        chart = Chart(f"{line.capitalize()}, from 0 at the {edge}", "Bad pixels", series, height=80)
        caption = f"The most is {counts.max()}, in {line} {counts.argmax()}."
        yield subject.figure(f"Bad pixels in each {line}", caption, chart)


def response_chart(subject: Subject) -> Iterator[Figure]:
    """The array's level against radiance, and against integration time."""
    summary = subject.summary
    curves = () if summary.indication else (summary.response_curve, summary.time_curve)
    return (_response_figure(curve, subject) for curve in curves if curve)


def _response_figure(curve: ResponseCurve, subject: Subject) -> Figure:
    label, factor = (_RADIANCE, 1) if curve.along == "radiance" else ("Integration time (ms)", 1e3)
    linear, others = ([p for p in curve.points if p.linear == kind] for kind in (True, False))
    series = [
        Trace([factor * p.exposure for p in own], np.array(levels, float), colour, name, *look)
        for own, levels, colour, name, look in (
            (linear, [p.level_dn for p in linear], BLUE, "in the linear range", ("o", False)),
            (others, [p.level_dn for p in others], RED, "outside it", ("s", True)),
            (linear, [p.line_dn for p in linear], GREY, "line of best fit", ("", False)),
        )
        if own
    ]
    caption = (
        "The array's median. The linear range is the widest run of levels within "
        f"{curve.linear_within_percent:g} % of a line."
    )
    held = replace(
        subject.described[curve.points[0].capture].conditions,
        **{"blackbody_c" if curve.along == "radiance" else "integration_time_s": None},
        fill_percent=None,
    )
    title = "Response curve" + (
        f" at {held}" if held.apart_from() != Conditions().apart_from() else ""
    )
    return subject.figure(title, caption, Chart(label, "Level (DN)", series))


def noise_capture(summary: Summary) -> CaptureResult | None:
    """The first table's check that is nearest to the capture that gave NETD, or else that one.

    A reference would not do, since a table leaves no fixed pattern on it.
    """
    own = [c for c in summary.captures if c.noise_3d["tvh"] is not None]
    usual_dn = next((c.mean_dn for c in own if c.id == summary.response.noise), None) or 0.0
    checks = {c.capture for table in [*summary.tables.values()][:1] for c in table.judged}

    def unlikeness(capture: CaptureResult) -> tuple[bool, bool, float]:
        is_a_check = capture.id in checks and capture.noise_3d_corrected_dn["tvh"] is not None
        return capture.unusable, not is_a_check, abs((capture.mean_dn or 0.0) - usual_dn)

    return min(own, key=unlikeness, default=None)


def noise_chart(subject: Subject) -> Iterator[Figure]:
    """The seven terms of one capture."""
    if (capture := noise_capture(subject.summary)) is None:
        return
    noise, series = capture.noise_3d, []
    for temporal, colour, label, marker in (
        (True, BLUE, "temporal", "o"),
        (False, RED, "fixed", "s"),
    ):
        own = [term for term in NOISE_TERMS if ("t" in term) == temporal and noise[term]]
        places = [NOISE_TERMS.index(term) for term in own]
        series.append(Trace(places, [noise[term] or 0.0 for term in own], colour, label, marker))
    chart = Chart("Term", "σ (DN)", series, log_y=True, x_names=NOISE_TERMS)
    caption = f"Capture {capture.id}, uncorrected. A term that is 0 has no point."
    yield subject.figure("3D noise", caption, chart)


def radiometry_charts(subject: Subject) -> Iterator[Figure]:
    """The fit, and the error of the temperatures that it gives back."""
    fit, figures = subject.calibration.radiometry, subject.summary.radiometry
    if fit is None or figures is None:
        return
    points = figures.points
    groups: dict[tuple[float | None, float | None], list[RadiometricPoint]] = {}
    for point in points:
        wanted = subject.captures[point.capture].conditions
        groups.setdefault((wanted.integration_time_s, wanted.chamber_c), []).append(point)
    lines: list[Trace] = []
    for own in islice(groups.values(), _MOST_FIT_LINES):
        capture, levels = subject.captures[own[0].capture], [p.level_dn for p in own]
        counts = np.linspace(min(levels), max(levels), 20)
        radiance = fit.radiance(counts, OperatingPoint.of(capture))
        lines.append(Trace(radiance, counts, GREY, "" if lines else "fit"))
    series = [*_by_kind(subject, points, lambda p: (p.radiance_w_m2_sr, p.level_dn)), *lines]
    caption = f"The mean of the good pixels. {_HOLLOW}"
    if len(lines) > 1:
        caption += " Each line is one integration time and ambient."
    yield subject.figure("Radiometric fit", caption, Chart(_RADIANCE, "Level (DN)", series))
    chart = Chart(
        "Blackbody (°C)",
        "Error (mK)",
        _by_kind(subject, points, lambda p: (p.temperature_c, p.error_k), 1e3),
    )
    caption = "The temperature that the fit gives back, less the blackbody's. " + _HOLLOW
    yield subject.figure("Temperature error", caption, chart)


def _by_kind(
    subject: Subject,
    points: Sequence[RadiometricPoint],
    place: Callable[[RadiometricPoint], tuple[float, float | None]],
    factor: float = 1,
) -> list[Trace]:
    series = []
    for label, colour, marker, at_one_time in by_time(
        points, lambda p: subject.described[p.capture]
    ):
        for held_out in (True, False):
            places = (place(point) for point in at_one_time if point.held_out == held_out)
            if own := sorted((x, y) for x, y in places if y is not None):
                across, up = np.transpose(own)
                series.append(Trace(across, factor * up, colour, label, marker, not held_out))
                label = ""
    return series


def stray_chart(subject: Subject) -> Iterator[Figure]:
    """Against ambient, where that was varied."""
    stray = subject.summary.stray_radiation
    points = [p for p in stray.points if p.chamber_c is not None] if stray else []
    if len({point.chamber_c for point in points}) < 2:
        return
    series = []
    times_s = dict.fromkeys(point.integration_time_s for point in points)
    for time_s, colour in zip(times_s, COLOURS, strict=False):
        own = [(p.chamber_c, p.stray_dn) for p in points if p.integration_time_s == time_s]
        x, y = np.array(own, float).T
        label = format_duration(time_s) if time_s else ""
        series += [Trace(x, y, colour), Trace(x, y, colour, label, "o")]
    caption = (
        "The counts that the shield adds: the fit's intercept with the shield in, less that with "
        "it out."
    )
    chart = Chart("Chamber (°C)", "Stray radiation (DN)", series)
    yield subject.figure("Stray radiation against ambient", caption, chart)


def temperature_chart(subject: Subject) -> Iterator[Figure]:
    """The log, with each capture marked on the blackbody's line if there is one."""
    journal = subject.session.journal
    logs = {name: rows[np.isfinite(rows).all(1)] for name, rows in journal.temperatures.items()}
    names = sorted((n for n in logs if len(logs[n])), key=lambda name: name != "blackbody")
    if not names:
        return
    resumed_s = [event["time_s"] for event in journal.of(Resumed)]
    series = []
    for name, colour, dashes in zip(
        names, COLOURS, ("-", "--", "-.", ":", "--", "-."), strict=False
    ):
        # Nothing is known of the time between an interruption and the resumption.
        rows = np.insert(logs[name], logs[name][:, 0].searchsorted(resumed_s), np.nan, axis=0)
        series.append(Trace(rows[:, 0] / 60, rows[:, 1], colour, name, dashes=dashes))
    starts = (capture.measured.started_s for capture in subject.captures.values())
    if times_s := sorted(start for start in starts if start is not None):
        on_line = np.interp(times_s, *logs[names[0]].T)
        series.append(Trace(np.divide(times_s, 60), on_line, INK, "capture", "o", hollow=True))
    caption = "A ring marks the start of a capture; the list of captures gives the times."
    if len(names) > len(COLOURS):
        caption += f" Of {len(names)} channels, the first {len(COLOURS)} are drawn."
    chart = Chart("Time since the start (min)", "Temperature (°C)", series)
    yield subject.figure("Temperature log", caption, chart)

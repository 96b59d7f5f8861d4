"""The certificate: the one or two pages that go to the camera's owner."""

from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import islice
from typing import Annotated

import numpy as np
from pydantic import Field

from instruments.settings import Settings
from procedures.analysis.limit_words import LIMIT_WORDS, NOISE_WORDS
from procedures.arrays import span
from procedures.correction.calibration import Calibration
from procedures.figures import IndicationPoint
from procedures.findings import Code, Effect, Finding, messages, of_capture
from procedures.summary import CaptureResult, LimitResult, Summary
from station.report.camera_charts import noise_capture
from station.report.charts import chart_style
from station.report.pictures import bad_pixel_map
from station.report.point_charts import ERRORS_CAPTION, by_time, errors_chart
from station.report.rendering import TEMPLATES, Figure
from station.report.subject import marks_of
from station.report.text import clip, css_string, without_paths

_Line = Annotated[str, Field(max_length=200)]
_Paragraph = Annotated[str, Field(max_length=1000)]
_NOTES_THAT_QUALIFY = {
    Code.OTHER_TIMES,
    Code.NETD_UNCERTAIN,
    Code.BUDGET_INCOMPLETE,
    Code.ELECTRONS_UNCERTAIN,
}
"""These bear on how a figure is to be read. Other notes are the laboratory's own business."""
_MOST_TIMES = 6


class Details(Settings):
    """What only the laboratory knows. One that is left out gets a line to be filled in by hand."""

    laboratory: _Paragraph | None = None
    """Its name and address."""
    customer: _Paragraph | None = None
    number: _Line | None = None
    """The certificate's own. By default it is made of the date and the session's id."""
    condition: _Paragraph | None = None
    """Of the camera, as it was received."""
    approved_by: _Line | None = None
    remarks: _Paragraph | None = None


def render_certificate(
    summary: Summary, calibration: Calibration | None, details: Details, as_found: Summary | None
) -> str:
    """The whole page. `calibration` gives the map of bad pixels, and nothing else."""
    created = datetime.fromisoformat(summary.created).astimezone(UTC)
    marks = list(
        dict.fromkeys(mark for one in (summary, as_found) if one for mark in marks_of(one))
    )
    stamp, number = ", ".join(marks).lower(), details.number
    number = number or f"{created:%Y%m%d}-{summary.session_id[:8].upper()}"
    runs = [("As found", as_found)] if as_found else []
    errors = [(name, run, _errors(run)) for name, run in [*runs, ("As left", summary)]]
    pixel_map = chart = None
    if calibration and summary.bad_pixels.operability_percent is not None:
        pixel_map = bad_pixel_map(calibration, stamp)
    if measured := [point for point in errors[-1][2] if point.error_k is not None]:
        with chart_style(), np.errstate(all="ignore"):
            svg = errors_chart(measured).svg(stamp)
        chart = Figure("Errors", "Chart of the errors against the reference.", ERRORS_CAPTION, svg)
    return TEMPLATES.get_template("certificate.html").render(
        summary=summary,
        as_found=as_found,
        details=details,
        marks=marks,
        number=number,
        footer=css_string(f"Certificate {clip(number, 80)}"),
        issued=datetime.now(UTC),
        captures={capture.id: capture for capture in summary.captures},
        ranges=_ranges(summary),
        found_limit=lambda limit: _as_found(limit, summary, as_found),
        errors=[one for one in errors if one[2]],
        budgeted=max(measured, key=lambda point: point.uncertainty_k or 0.0, default=None),
        times=list(_operating_points(summary)),
        noise_capture=noise_capture(summary),
        pixel_map=pixel_map,
        chart=chart,
        remarks=[
            *_remarks(summary),
            *(f"As found: {one}" for _, run in runs for one in _remarks(run)),
        ],
        doubted={
            c.id
            for c in summary.captures
            for f in _qualifying(summary)
            if of_capture(c.id) in f.about
        },
        limit_words=LIMIT_WORDS,
        noise_words=NOISE_WORDS,
        words=lambda text, most=700: clip(without_paths(str(text)), most),
    )


def _qualifying(summary: Summary) -> list[Finding]:
    """The findings that a reader must know of, the gravest first."""
    own = [
        f for f in summary.findings if f.effect is not Effect.NOTE or f.code in _NOTES_THAT_QUALIFY
    ]
    return sorted(own, key=lambda finding: -list(Effect).index(finding.effect))


def _remarks(summary: Summary) -> list[str]:
    return messages(_qualifying(summary))


def _errors(summary: Summary) -> list[IndicationPoint]:
    """The largest at each setpoint: of the camera's own temperatures, or else of the radiometry."""
    points = summary.indication.points if summary.indication else []
    if summary.radiometry and not points:
        points = [
            IndicationPoint(
                p.capture,
                p.temperature_c,
                p.temperature_c,
                p.recovered_c,
                p.error_k,
                p.uncertainty_k,
                p.budget,
            )
            for p in summary.radiometry.points
        ]
    setpoints = {capture.id: capture.conditions.blackbody_c for capture in summary.captures}
    # A point that could not be read comes last, and so stands for its temperature.
    ordered = sorted(points, key=lambda p: np.inf if p.error_k is None else abs(p.error_k))
    largest = {setpoints[point.capture] or 0.0: point for point in ordered}
    return [largest[setpoint_c] for setpoint_c in sorted(largest)]


def _as_found(limit: LimitResult, summary: Summary, earlier: Summary | None) -> LimitResult | None:
    """The earlier run's limit on the same figure, if it judged the same conditions."""

    def subject_of(one: LimitResult, run: Summary) -> object:
        conditions = {capture.id: capture.conditions for capture in run.captures}
        return one.name, one.table, {conditions.get(number) for number in one.captures}

    wanted = subject_of(limit, summary)
    if earlier is None:
        return None
    return next((one for one in earlier.limits if subject_of(one, earlier) == wanted), None)


def _ranges(summary: Summary) -> dict[str, tuple[float, float] | None]:
    captures = summary.captures
    return {
        "blackbody": span(capture.conditions.blackbody_c for capture in captures),
        "chamber": span(capture.conditions.chamber_c for capture in captures),
        "time": span(capture.integration_time_s for capture in captures),
        "camera": span(capture.measured.camera_c for capture in captures),
        "frames": span(capture.frames for capture in captures),
    }


def _operating_points(summary: Summary) -> Iterator[tuple[str, dict[float, CaptureResult]]]:
    """For each integration time that has several temperatures, its noisiest capture at each."""
    known = [c for c in summary.captures if c.netd_mk and c.conditions.blackbody_c is not None]
    known.sort(key=lambda capture: capture.netd_mk or 0.0)
    lines = (
        (label, {capture.conditions.blackbody_c or 0.0: capture for capture in own})
        for label, _, _, own in by_time(known, lambda capture: capture)
    )
    return islice((line for line in lines if len(line[1]) > 1), _MOST_TIMES)

"""The array's mean against exposure, and the part of that which is linear."""

import numpy as np

from instruments.planck import Spectrum
from procedures.analysis.captures.series import Series, find_series
from procedures.analysis.captures.survey import Survey
from procedures.analysis.evidence import Evidence, Unmeasurable
from procedures.arrays import Floats
from procedures.axes import BLACKBODY, INTEGRATION_TIME
from procedures.figures import CurvePoint, ResponseCurve


def measure_response_curves(
    evidence: Evidence, survey: Survey, spectrum: Spectrum | None, within_percent: float
) -> list[ResponseCurve]:
    """Against radiance, then against time: each along the series with the most levels."""
    curves = []
    for axis in (BLACKBODY, INTEGRATION_TIME):
        usable = [
            (series, exposures)
            for series in find_series(evidence.captures, axis)
            if len(series.captures) > 2 and (exposures := series.exposures(spectrum)) is not None
        ]
        usable.sort(key=lambda u: (-len(u[1]), -np.ptp([*map(survey.level_dn, u[0].captures)])))
        curves += [_curve(*best, survey, within_percent) for best in usable[:1]]
    if not curves:
        raise Unmeasurable("it needs three integration times, or three temperatures and the band")
    return curves


def _curve(
    series: Series, exposures: Floats, survey: Survey, within_percent: float
) -> ResponseCurve:
    levels = np.array([survey.level_dn(capture) for capture in series.captures])
    unsaturated = len(survey.sound(series.captures))
    run = _linear_run(exposures[:unsaturated], levels[:unsaturated], within_percent / 100)
    line = np.polyval(np.polyfit(exposures[run], levels[run], 1), exposures) if run else None
    points = [
        CurvePoint(
            c.id,
            float(exposures[i]),
            float(levels[i]),
            None if line is None else float(line[i]),
            i in run,
        )
        for i, c in enumerate(series.captures)
    ]
    along = "radiance" if series.along is BLACKBODY else series.along.name
    if not run:
        return ResponseCurve(along, points, within_percent, None, None, None)
    low, high = float(levels[run].min()), float(levels[run].max())
    return ResponseCurve(along, points, within_percent, low, high, high - low)


def _linear_run(exposures: Floats, levels: Floats, tolerance: float) -> range:
    """The widest run of three or more that keeps within the tolerance of its own line."""
    count = len(levels)
    # Very long series are tried at no more than about 40 ends.
    ends = sorted({*range(0, count, count // 40 + 1), count - 1})
    runs = [range(first, last + 1) for first in ends for last in ends if last - first > 1]
    for run in sorted(runs, key=lambda run: -np.ptp(levels[run])):
        line = np.polyval(np.polyfit(exposures[run], levels[run], 1), exposures[run])
        if np.abs(levels[run] - line).max() < tolerance * np.ptp(levels[run]):
            return run
    return range(0)

"""Checking labels against physics: counts must follow radiance or integration time smoothly."""

from collections.abc import Sequence

import numpy as np

from instruments.planck import Spectrum
from procedures.analysis.captures.polarity import noise_direction
from procedures.analysis.captures.series import Series, find_series, own_shutter
from procedures.analysis.captures.smoothness import Smoothness, Trend
from procedures.analysis.captures.survey import Survey
from procedures.analysis.evidence import numbers
from procedures.arrays import Floats, Mask
from procedures.axes import BLACKBODY
from procedures.captures import Capture
from procedures.findings import Code, Finding
from procedures.methods.weak_step import LEAST_SIGNAL_TO_NOISE
from procedures.robust import sample

_DRIFT = 0.05
"""The share of a series' span by which a level may drift before responsivity is given up."""
_CAUSES = (
    "A label may be wrong, files may be swapped, the source may not have reached its setpoint, "
    "or the camera's level may have drifted."
)
_CAUSES_OF_ONE_LEVEL = "The wells may be full in all of them, or their labels may be wrong."
_LEAST_LEVELS = 3
"""So many darker levels must be smooth, unless the series has no more in all."""
_FAR_SHORT, _NEAR_FULL = 0.2, 0.05
"""Shares of the span. How far full wells fall short of the curve, and how far they differ."""
_LEAST_PIXELS = 100
"""Fewer do not show how a pattern grows."""
_SLOW_NOISE = 1 / 3
"""The share of a frame's variance that averaging may leave, as it does of 1/f noise."""
_PATTERN_OVER_NOISE, _LEAST_GAIN_SPREAD = 4, 1e-3
"""The gains must print twice the noise, and more than a corrected camera leaves."""


def find_contradictions(
    survey: Survey, good: Mask, spectrum: Spectrum | None, within: float
) -> list[Finding]:
    """`within` is how far from a smooth curve a level may lie, as a share of the series' span."""
    found = []
    # A camera's temperatures may be wrong in any way. Their errors of indication say how.
    for series in () if survey.scale_k else find_series(survey.usable):
        is_dark = series.takes[0].conditions.source == "lens_cap"
        if is_dark and not survey.levels_differ(series.takes):
            continue  # With next to no dark current, darks have no curve to follow.
        fits = Smoothness(series, _levels_dn(series, survey), spectrum, within)
        trends = fits.explanations()
        wrong = _backwards(series, fits, trends, survey)
        if wrong is None and len(series.captures) > 2:
            full = _full_wells(series, fits, survey, good)
            if full is None:
                wrong = _off_the_curve(series, fits, trends, survey, good)
            elif full:
                message = f"The level stops following the flux in {numbers(full)}, as wells fill."
                wrong = Finding.of(Code.OFF_THE_CURVE, message, full)
        if wrong:
            found.append(wrong)
    return found


def _levels_dn(series: Series, survey: Survey) -> list[float]:
    """Less the level of each take's own shutter if all have one, which takes drift out."""
    levels, session = [survey.level_dn(take) for take in series.takes], survey.usable
    if not any(capture.conditions.shutter == "closed" for capture in session):
        return levels
    shutters = [own for take in series.takes if (own := own_shutter(take, session))]
    if len(shutters) < len(levels) or series.along is not BLACKBODY:
        return levels
    return [level - survey.level_dn(own) for level, own in zip(levels, shutters, strict=True)]


def _backwards(
    series: Series, fits: Smoothness, trends: Sequence[Trend], survey: Survey
) -> Finding | None:
    """A series that is smooth, but runs against the camera's polarity."""
    takes = list(series.takes)
    ends_dn = [survey.level_dn(takes[end]) for end in (0, -1)]
    noise_dn = sum(survey.mean_noise[takes[end].id].least for end in (0, -1)) ** 0.5
    if not trends or abs(ends_dn[1] - ends_dn[0]) <= LEAST_SIGNAL_TO_NOISE * noise_dn:
        return None
    sign = trends[0].sign
    if survey.polarity and sign != survey.direction:
        against = f"this camera's polarity is {survey.polarity}"
    elif sign < 0 < noise_direction(series, survey.captures) and not survey.polarity:
        against = "their noise falls too, although more flux would raise it"
    elif sign < 0 and not survey.polarity and fits.ends_may_be_swapped(trends[0]):
        against = "they follow it better with the first and last levels exchanged"
    else:
        return None
    return Finding.of(
        Code.WRONG_LABEL,
        f"Counts {'fall' if sign < 0 else 'rise'} as the {series.along.words} rises in "
        f"{numbers(takes)}, but {against}. Their files may be swapped, or their labels or the "
        "camera's polarity wrong. If counts do fall with flux, state the polarity.",
        takes,
    )


def _full_wells(
    series: Series, fits: Smoothness, survey: Survey, good: Mask
) -> list[Capture] | None:
    """The full takes, if the darker levels are smooth and the rest fall short as filling wells do.

    Only the patterns can show that, since a label that is too high falls short as well. The list is
    empty if the response merely bends.
    """
    takes, labels = series.takes, [take.conditions.stated(series.along) for take in series.takes]
    starts = np.unique(labels, return_index=True)[1].tolist()
    starts = starts[_LEAST_LEVELS:] or starts[-1:]
    trends = (fits.trend(range(count)) for count in reversed([*starts, len(takes)]))
    if (trend := next((one for one in trends if one.misfit <= 1), None)) is None:
        return None
    count, levels_dn = len(trend.kept), trend.sign * fits.levels_dn
    span_dn = float(np.ptp(levels_dn[:count]))
    # Full wells lose no more than their whole pattern, however far short they fall.
    short_dn = np.minimum(trend.sign * trend.expected_dn - levels_dn, span_dn)
    for i in range(count, len(takes)):
        lag = _pattern_lag(takes[i], -trend.sign * short_dn[i], takes[:count], survey, good)
        if (
            lag >= 0
            or short_dn[i] < 0
            or levels_dn[i] < levels_dn[count - 1] - _NEAR_FULL * span_dn
        ):
            return None
    has_stopped = levels_dn[-1] - levels_dn[starts[-1] - 1] < _NEAR_FULL * span_dn
    far_short = has_stopped & (short_dn > _FAR_SHORT * np.ptp(levels_dn))
    full_dn = min(levels_dn[far_short], default=np.inf)
    return [
        t for t, dn in zip(takes, levels_dn, strict=True) if dn > full_dn - _NEAR_FULL * span_dn
    ]


def _off_the_curve(
    series: Series, fits: Smoothness, trends: Sequence[Trend], survey: Survey, good: Mask
) -> Finding | None:
    takes, everything = series.takes, range(len(series.takes))
    # With no curve to go by, each is held against the line through the two ends. The best curve
    # comes last, so that it is the one that is reported.
    for trend in reversed(trends or [fits.trend([0, len(takes) - 1])]):
        errors_dn = fits.levels_dn - trend.expected_dn
        off = [index for index in everything if index not in trend.kept]
        if not trends:
            off = [max(off, key=lambda index: abs(errors_dn[index]))]
        rest = [takes[index] for index in trend.kept]
        lags = {i: _pattern_lag(takes[i], errors_dn[i], rest, survey, good) for i in off}
        if not fits.out_of_order() and all(lags.values()):
            large_dn = _DRIFT * np.ptp(trend.expected_dn)
            drifted = [i for i in off if lags[i] > 0 and abs(errors_dn[i]) > large_dn]
            return _drift(series, drifted, errors_dn) if drifted else None
    how = "out of order" if fits.out_of_order() else "off a smooth curve"
    if not survey.levels_differ(takes):
        message = f"The level barely changes as the {series.along.words} rises in {numbers(takes)}."
        return Finding.of(Code.WRONG_LABEL, f"{message} {_CAUSES_OF_ONE_LEVEL}", takes)
    if len(trends) == 1:
        lying = " and ".join(
            f"{takes[i]} reads {fits.levels_dn[i]:.0f} counts, not about {trend.expected_dn[i]:.0f}"
            for i in off
        )
        named, finding = [takes[index] for index in off], f"judging by the others, {lying}"
    else:
        doubted = [i for i in everything if not trends or any(i not in t.kept for t in trends)]
        named = [takes[index] for index in doubted]
        finding = f"one or more of these contradicts the rest: {'; '.join(map(str, named[:9]))}"
    return Finding.of(
        Code.WRONG_LABEL,
        f"Levels are {how} against the {series.along.words}: {finding}. {_CAUSES}",
        named,
    )


def _drift(series: Series, drifted: list[int], errors_dn: Floats) -> Finding:
    """The labels are right, and the camera's level moved. That spoils no table."""
    moved = [series.takes[index] for index in drifted]
    return Finding.of(
        Code.OFF_THE_CURVE,
        f"The level of {numbers(moved)} is up to {np.abs(errors_dn[drifted]).max():.0f} counts "
        "off a smooth curve through the others, though its pattern is not. The camera's level may "
        "have drifted or jumped.",
        [take for take in series.takes if any(take.conditions == c.conditions for c in moved)],
    )


def _pattern_lag(
    capture: Capture, error_dn: float, rest: Sequence[Capture], survey: Survey, good: Mask
) -> int:
    """How the pattern went with a level that is off: 0 in step, 1 behind it, −1 ahead of it.

    The pixels' gains print a pattern that grows with the flux. So a capture of another flux has the
    pattern that goes with its level. Drift moves the level and leaves the pattern behind. Wells
    that fill flatten the pattern even more than the level. If it cannot be told, the answer is 0.
    """
    level_dn = survey.level_dn(capture)
    near = min(rest, key=lambda other: abs(survey.level_dn(other) - level_dn))
    far = max(rest, key=lambda other: abs(survey.level_dn(other) - survey.level_dn(near)))
    judged = good & ~(survey.railed(capture) | survey.railed(near) | survey.railed(far))
    if np.count_nonzero(judged) < _LEAST_PIXELS:
        return 0
    base = sample(near.mean, judged)
    step, change = sample(far.mean, judged) - base, sample(capture.mean, judged) - base
    noise = sum(
        max(
            survey.mean_noise[one.id].most,
            (survey.captures[one.id].frame_variance or 0.0) * _SLOW_NOISE,
        )
        for one in (near, far)
    )
    if not step.var() > max(_PATTERN_OVER_NOISE * noise, (_LEAST_GAIN_SPREAD * step.mean()) ** 2):
        return 0
    lag_dn = change.mean() - np.cov(step, change, ddof=0)[0, 1] / step.var() * step.mean()
    doubt_dn = noise / step.var() * (abs(change.mean()) + abs(step.mean()) / 2)
    return 0 if abs(lag_dn) < abs(error_dn) / 2 + doubt_dn else int(np.sign(lag_dn * error_dn))

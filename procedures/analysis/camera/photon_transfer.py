"""Photon transfer: the temporal variance against the signal, over a sweep of integration times.

Shot noise has a variance equal to its number of electrons, so the line's slope is the counts for
each electron. The method is that of EMVA 1288, except that it needs no dark.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from procedures.analysis.bad_pixels.pixel_map import PixelMap
from procedures.analysis.captures.look import Surveyed
from procedures.analysis.evidence import Notes, Unmeasurable, or_none
from procedures.captures import Capture
from procedures.figures import PhotonTransferFigures, TransferPoint
from procedures.findings import Code, Finding
from procedures.recipe.sections import TIMES_FOR_PHOTON_TRANSFER, PhotonTransfer

SHOT_NOISE_GROWTH = 0.25
"""Over a sweep, shot noise adds at least this share to the least variance."""
FALLEN_NOISE = 0.85
"""Of the greatest variance. Chance takes a variance less far down, even from two frames."""
_FITTED_SHARE = 0.7
"""Of the signal at the greatest variance. Nearer to it, the first wells are filling."""
_LINEAR_SHARES = 0.05, 0.95
_MOST_MISFIT = 0.1
"""The rms share by which variances may miss their line. Other kinds of noise do not lie on one."""
_PLAIN_BEND = 0.02
"""The share by which the fitted levels may fall short of a line before the noise's line bends."""
_ROUGH_FROM_PERCENT = 2.5
_MOST_CORRELATION = 0.05
"""Shot noise has none from frame to frame. A filter that gives this takes a tenth of it away."""
_BRIGHTEST_DARK = 0.5
"""Of the sweep's own rate of counts."""
_LEVELLED_OFF = 0.1
"""Of the first slope against time. A signal that still rises faster has not filled the wells."""
_IN_ELECTRONS = (
    "electrons_per_dn",
    "read_noise_e",
    "well_capacity_e",
    "saturation_e",
    "current_e_per_s",
    "background_e_per_s",
)


@dataclass(frozen=True)
class _Level:
    seen: Surveyed
    time_s: float
    level_dn: float
    """It rises with flux, whichever way counts go."""
    variance: float


def measure_photon_transfer(
    section: PhotonTransfer, found: PixelMap
) -> tuple[PhotonTransferFigures, Notes]:
    """Raises Unmeasurable if the sweep has too few levels that are not saturated."""
    captures, dark_captures = (
        found.evidence.select(getattr(section, key), ("photon_transfer", key))
        for key in ("captures", "dark")
    )
    sweep, darks = _levels(captures, found), _levels(dark_captures, found)
    clips = any(found.survey.captures[capture.id].saturated for capture in captures)
    clear, darks = ([one for one in own if not one.seen.unusable] for own in (sweep, darks))
    _need_times(clear, "that have two frames or more, and are not saturated")
    peak = max(clear, key=lambda one: one.variance)
    rising = [one for one in clear if one.time_s <= peak.time_s]
    shot_noise = peak.variance > (1 + SHOT_NOISE_GROWTH) * clear[0].variance
    rising, top = (rising, peak) if shot_noise else (clear, clear[-1])
    _need_times(rising, "before the wells fill")
    zero_dn, *_ = _against_time(rising[:TIMES_FOR_PHOTON_TRANSFER])
    full_dn = top.level_dn - zero_dn
    if full_dn <= 0 or rising[0].level_dn >= top.level_dn:
        raise Unmeasurable("its level does not follow the integration time")
    fitted = [one for one in rising if one.level_dn - zero_dn <= _FITTED_SHARE * full_dn]
    _need_times(fitted, f"under {_FITTED_SHARE:.0%} of the full signal")
    zero_dn, dn_per_s, bend = _against_time(fitted)
    points = [
        TransferPoint(
            one.seen.capture.id, one.time_s, one.level_dn - zero_dn, one.variance, one in fitted
        )
        for one in sweep
    ]
    figures = PhotonTransferFigures(points, _linearity_error_percent(rising, zero_dn))
    notes = Notes()
    if figures.linearity_error_percent is None:
        why = "fewer than three levels lie from 5 to 95 % of the full signal"
        notes.null(["photon_transfer.linearity_error_percent"], why, "The linearity error")
    elif figures.linearity_error_percent > _ROUGH_FROM_PERCENT:
        message = (
            f"With a linearity error of {figures.linearity_error_percent:.1f} %, the figures in "
            "electrons may be a tenth off. They are those of a small signal."
        )
        notes.findings.append(Finding.of(Code.ELECTRONS_UNCERTAIN, message))
    try:
        if (peak.seen.stack.correlation or 0.0) > _MOST_CORRELATION and shot_noise:
            raise Unmeasurable("successive frames are alike, as with a temporal filter")
        on_the_line = [*fitted, *(one for one in darks if one.level_dn <= fitted[-1].level_dn)]
        is_bent = abs(bend) * (fitted[-1].level_dn - zero_dn) > _PLAIN_BEND
        dn_per_e, at_zero = _line(on_the_line, zero_dn, is_bent and len(fitted) > 4)
    except Unmeasurable as reason:
        keys = [f"photon_transfer.{key}" for key in _IN_ELECTRONS]
        notes.null(keys, reason, "The figures in electrons")
        return figures, notes
    figures = replace(figures, electrons_per_dn=1 / dn_per_e, current_e_per_s=dn_per_s / dn_per_e)

    def in_electrons(key: str, name: str, measure: Callable[[], float]) -> float | None:
        counts = notes.measured(f"photon_transfer.{key}", measure, name)
        return None if counts is None else counts / dn_per_e

    key = "photon_transfer.well_capacity_e"
    if full := notes.measured(key, lambda: _full(sweep, peak, clips), "The well capacity"):
        filled = _has_levelled_off(sweep, dn_per_s)
        held_dn = [one.level_dn - zero_dn for one in (peak, full)]
        if filled:
            # The output may bend, but the charge grows evenly with time.
            held_dn = [dn_per_s * t for t in (peak.time_s, _time_to_reach(full.level_dn, rising))]
        figures = replace(
            figures,
            well_capacity_e=held_dn[1] / dn_per_e,
            wells_filled=filled,
            saturation_e=held_dn[0] / dn_per_e,
        )
    return replace(
        figures,
        read_noise_e=in_electrons(
            "read_noise_e", "The read noise", lambda: _read_noise_dn(at_zero, clear[0].seen)
        ),
        background_e_per_s=in_electrons(
            "background_e_per_s",
            "The background current",
            lambda: _background_dn_per_s(fitted[0].seen.capture, dn_per_s, darks, found),
        ),
    ), notes


def _levels(captures: Sequence[Capture], found: PixelMap) -> list[_Level]:
    """By time, over the good pixels that the converter does not clip, if those are most."""
    levels, survey = [], found.survey
    for capture in captures:
        seen, free = survey.captures[capture.id], found.good & ~survey.railed(capture)
        variance, time_s = capture.variance, capture.integration_time_s
        if variance is None or time_s is None or 2 * free.sum() <= found.good.sum():
            continue
        if seen.unusable or not seen.stack.fault:
            # What is common to a whole frame, such as a lamp's flicker, is no shot noise.
            own = np.mean(variance, where=free, dtype=np.float64) - (seen.noise_3d["t"] or 0) ** 2
            level_dn = survey.direction * float(np.mean(capture.mean, where=found.good))
            levels.append(_Level(seen, time_s, level_dn, float(own) * seen.repeats_factor))
    return sorted(levels, key=lambda one: one.time_s)


def _need_times(levels: Sequence[_Level], which: str) -> None:
    if (
        len({one.seen.capture.conditions.integration_time_s for one in levels})
        < TIMES_FOR_PHOTON_TRANSFER
    ):
        raise Unmeasurable(
            f"it needs stacks at {TIMES_FOR_PHOTON_TRANSFER} integration times or more {which}"
        )


def _against_time(levels: Sequence[_Level]) -> tuple[float, float, float]:
    """The level at no time, its slope there in counts for each second, and its bend.

    The bend is the share by which the signal falls short of that slope, for each count of it.
    """
    times_s = [one.time_s for one in levels]
    degree = 2 if len(set(times_s)) > TIMES_FOR_PHOTON_TRANSFER else 1
    *square, slope, zero_dn = np.polyfit(times_s, [one.level_dn for one in levels], degree)
    return float(zero_dn), float(slope), float(-sum(square) / slope**2)


def _line(levels: Sequence[_Level], zero_dn: float, is_bent: bool) -> tuple[float, float]:
    """The counts for each electron and the variance, both with no signal.

    An output that bends takes the noise with it, so a parabola then stands for the line.
    """
    signals_dn = np.array([one.level_dn - zero_dn for one in levels])
    variances = np.array([one.variance for one in levels])
    if variances.min() <= 0:
        raise Unmeasurable("the frames have no temporal noise")
    terms = np.polyfit(signals_dn, variances, 1 + is_bent, w=1 / variances)
    *_, slope, at_zero = map(float, terms)
    if slope * np.ptp(signals_dn) < SHOT_NOISE_GROWTH * variances.min():
        raise Unmeasurable("the noise does not grow with the signal, as in a bolometer")
    if np.sqrt(np.mean((np.polyval(terms, signals_dn) / variances - 1) ** 2)) > _MOST_MISFIT:
        raise Unmeasurable(
            "the variance does not grow in a line with the signal, as shot noise does"
        )
    return slope, at_zero


def _linearity_error_percent(rising: Sequence[_Level], zero_dn: float) -> float | None:
    times_s, signals_dn = np.transpose([(one.time_s, one.level_dn - zero_dn) for one in rising])
    least, most = np.multiply(_LINEAR_SHARES, signals_dn[-1])
    inside = (least <= signals_dn) & (signals_dn <= most)
    if len(set(times_s[inside])) < TIMES_FOR_PHOTON_TRANSFER:
        return None
    times_s, signals_dn = times_s[inside], signals_dn[inside]
    line_dn = np.polyval(np.polyfit(times_s, signals_dn, 1, w=1 / signals_dn), times_s)
    return 100 * float(np.abs(signals_dn / line_dn - 1).max())


def _read_noise_dn(variance: float, seen: Surveyed) -> float:
    if (variance := variance - seen.quantum_dn**2 / 12) <= 0:
        raise Unmeasurable("it is lost in the rounding and the shot noise; add a shorter time")
    return math.sqrt(variance)


def _full(sweep: Sequence[_Level], peak: _Level, clips: bool) -> _Level:
    """The highest level that the wells were seen to hold, once their noise had begun to fall."""
    beyond = [one for one in sweep if one.time_s > peak.time_s]
    held = [o for o in beyond if not o.seen.unusable or o.variance < FALLEN_NOISE * peak.variance]
    if not held:
        raise Unmeasurable(
            "the converter clips before the wells fill"
            if clips
            else "the noise still grows at the longest integration time; add longer ones"
        )
    return max(held, key=lambda one: one.level_dn)


def _time_to_reach(level_dn: float, rising: Sequence[_Level]) -> float:
    """At the slope that the level last had before the noise turned."""
    last = rising[-1]
    before = max((one for one in rising if one.time_s < last.time_s), key=lambda one: one.time_s)
    dn_per_s = (last.level_dn - before.level_dn) / (last.time_s - before.time_s)
    return last.time_s + (level_dn - last.level_dn) / dn_per_s


def _has_levelled_off(sweep: Sequence[_Level], dn_per_s: float) -> bool:
    last = sweep[-1]
    before = max((one for one in sweep if one.time_s < last.time_s), key=lambda one: one.time_s)
    rise_dn = last.level_dn - before.level_dn
    return rise_dn < _LEVELLED_OFF * dn_per_s * (last.time_s - before.time_s)


def _background_dn_per_s(
    capture: Capture, dn_per_s: float, darks: Sequence[_Level], found: PixelMap
) -> float:
    """What the darks gather; or else what the response curve leaves at a radiance of zero."""
    if len({one.time_s for one in darks}) > 1:
        times_s, levels_dn = np.transpose([(one.time_s, one.level_dn) for one in darks])
        share: float | None = np.polyfit(times_s, levels_dn, 1)[0] / dn_per_s
        if share is not None and share > _BRIGHTEST_DARK:
            raise Unmeasurable("the dark is not dark, as a warm shutter or lens cap is not")
    else:
        responsivity = or_none(found.response.responsivity)
        share = responsivity.slopes.background_share(capture) if responsivity else None
    if share is None:
        raise Unmeasurable(
            "it needs darks at two integration times, or the camera's band and a second "
            "temperature of the blackbody, to tell it from the source's own signal"
        )
    if share <= 0:
        raise Unmeasurable("it is too small to be told from none")
    return share * dn_per_s

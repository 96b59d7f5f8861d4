"""A calibration's responsivity at each of its captures, from its summary alone."""

from itertools import pairwise
from statistics import fmean

import numpy as np

from procedures.axes import BLACKBODY
from procedures.captures import Record
from procedures.summary import CaptureResult, Summary


def responsivity_at(capture: CaptureResult, summary: Summary) -> float | None:
    """In counts for each kelvin. Formats 1 and 2 store only the mean between two levels.

    That is then carried to the capture by the slopes between the neighbouring temperatures, whose
    logarithm is close to a line.
    """
    if capture.responsivity_dn_per_k or not summary.responsivity_dn_per_k:
        return capture.responsivity_dn_per_k
    ends = [c for c in summary.captures if c.id in (summary.response.low, summary.response.high)]
    mean, own = (_slopes(like) for like in (ends, _sweep_of(capture, summary)))
    if not mean or not own or capture.blackbody_c is None:
        return None
    near_c = sorted(own, key=lambda celsius: abs(celsius - (capture.blackbody_c or 0.0)))[:2]
    line = np.polyfit(near_c, np.log([own[celsius] for celsius in near_c]), len(near_c) - 1)
    slope = float(np.exp(np.polyval(line, capture.blackbody_c)))
    return summary.responsivity_dn_per_k * slope / fmean(mean.values())


def responsivity_like(now: Record, summary: Summary) -> float | None:
    """At the conditions of another session's capture, between those of the summary's own."""
    known = {
        capture.blackbody_c: np.log(dn_per_k)
        for capture in _sweep_of(now, summary)
        if capture.blackbody_c is not None and (dn_per_k := responsivity_at(capture, summary))
    }
    if not known or now.blackbody_c is None:
        return None
    return float(np.exp(np.interp(now.blackbody_c, *np.transpose(sorted(known.items())))))


def _sweep_of(capture: Record, summary: Summary) -> list[CaptureResult]:
    alike = capture.conditions.apart_from(BLACKBODY)
    sound = (c for c in summary.captures if not c.unusable and c.id not in summary.discredited)
    return [c for c in sound if c.conditions.apart_from(BLACKBODY) == alike]


def _slopes(captures: list[CaptureResult]) -> dict[float, float]:
    """From each temperature to the next, by the temperature midway."""
    levels = {
        c.conditions.blackbody_c: (c.blackbody_c, c.mean_dn)
        for c in captures
        if c.blackbody_c is not None and c.mean_dn is not None
    }
    return {
        (low_c + high_c) / 2: abs(high_dn - low_dn) / (high_c - low_c)
        for (low_c, low_dn), (high_c, high_dn) in pairwise(sorted(levels.values()))
        if high_c > low_c and high_dn != low_dn
    }

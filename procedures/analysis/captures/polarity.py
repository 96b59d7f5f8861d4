"""Whether counts rise or fall with flux."""

from collections.abc import Mapping, Sequence

import numpy as np

from instruments.planck import Spectrum
from procedures.analysis.captures.look import Surveyed
from procedures.analysis.captures.series import Series, find_series
from procedures.analysis.captures.smoothness import Smoothness
from procedures.analysis.captures.stack_faults import FRAMES_TO_JUDGE

_CLEAR_NOISE_RATIO = 1.07
"""Noise that does not depend on the flux differs by a few per cent between stacks."""
_PHOTON_LIMITED = 1.5
"""The variance grows by this factor only if photons make much of it."""
_STRAIGHT, _MIDDLE = 0.08, 0.3
"""Shares of their spans: off the line, and off the middle for the level that tests the line."""


def certain_direction(
    seen: Mapping[int, Surveyed], spectrum: Spectrum | None, within: float
) -> int:
    """1 if counts surely rise with flux, −1 if they surely fall, and else 0.

    Two labelled levels are not enough, since their files may have been swapped. It takes three that
    lie on a smooth curve, or photon noise, and nothing that says otherwise.
    """
    usable = [one for one in seen.values() if not one.unusable]
    votes = set()
    for series in find_series(one.capture for one in usable):
        levels = [seen[take.id].level_dn for take in series.takes]
        fits, by_noise = Smoothness(series, levels, spectrum, within), noise_direction(series, seen)
        trends = fits.explanations()
        if not by_noise:
            trends = [t for t in trends if t.sign > 0 or not fits.ends_may_be_swapped(t)]
        if len(series.captures) > 2 or by_noise:
            votes |= {trend.sign for trend in trends}
        if len(series.captures) <= 3 and by_noise:
            votes.add(by_noise)
    votes = votes or {_photon_transfer([one for one in usable if one.capture.conditions.uniform])}
    return votes.pop() if len(votes) == 1 else 0


def noise_direction(series: Series, seen: Mapping[int, Surveyed]) -> int:
    """1 if the end of a series with more counts is clearly the noisier, −1 if the other is."""
    ends = sorted((seen[series.takes[end].id] for end in (0, -1)), key=lambda one: one.level_dn)
    if not all(
        one.resolves_noise and one.capture.frames >= FRAMES_TO_JUDGE and not one.stack.fault
        for one in ends
    ):
        return 0
    low, high = (one.stack.noise_dn or 0.0 for one in ends)
    return int(high > _CLEAR_NOISE_RATIO * low) - int(low > _CLEAR_NOISE_RATIO * high)


def _photon_transfer(flat: Sequence[Surveyed]) -> int:
    """The direction in which the noise's variance grows, if it does so along a line."""
    noisy = [one for one in flat if one.resolves_noise and not one.stack.fault]
    levels = np.array([one.level_dn for one in noisy])
    variances = np.array([(one.stack.noise_dn or 0.0) ** 2 for one in noisy])
    if len(noisy) < 3 or variances.max() < _PHOTON_LIMITED * variances.min() or not np.ptp(levels):
        return 0
    place = (levels - levels.min()) / np.ptp(levels)
    line = np.polyfit(place, variances, 1)
    straight = np.abs(variances - np.polyval(line, place)).max() < _STRAIGHT * np.ptp(variances)
    return int(np.sign(line[0])) if straight and np.any(abs(place - 0.5) < _MIDDLE) else 0

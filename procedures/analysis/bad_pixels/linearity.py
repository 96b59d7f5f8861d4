"""Pixels whose response bends unlike that of the others."""

import numpy as np

from procedures.analysis.bad_pixels.offsets import ROUNDING
from procedures.analysis.bad_pixels.pixel_map import PixelMap
from procedures.analysis.captures.series import find_series
from procedures.analysis.evidence import Unmeasurable
from procedures.arrays import Floats, Mask
from procedures.methods.weak_step import weak_step
from procedures.recipe.sections import Thresholds
from procedures.robust import robust_sigma, sample


def nonlinear_pixels(found: PixelMap, limits: Thresholds) -> Mask:
    """By the rms misfit to a line against the array's mean, along the widest series of levels."""
    survey, good = found.survey, found.good
    steady = [
        c
        for c in survey.sound(found.evidence.captures)
        if not survey.captures[c.id].stack.step_frame
    ]
    runs = [series.captures for series in find_series(steady) if len(series.captures) > 2]
    if not runs:
        raise Unmeasurable("it needs three known levels of temperature or of integration time")
    run = max(runs, key=lambda run: np.ptp([survey.level_dn(c) for c in run]))
    first = run[0].mean
    step = run[-1].mean - first
    if weakness := weak_step(step, (survey.mean_noise[run[end].id] for end in (0, -1)), good):
        raise Unmeasurable(f"the levels are too close together: {weakness}")
    judged = good.copy()
    for capture in run:
        judged &= ~survey.railed(capture)
    if not judged.any():
        raise Unmeasurable("every pixel is at an end of the range in one of the levels")
    levels = np.array([survey.level_dn(capture) for capture in run])
    levels -= levels.mean()
    gains = step / np.median(sample(step, judged))
    total, crossed, squares = np.zeros((3, *good.shape))
    for capture, level in zip(run, levels, strict=True):
        rise = _beyond_its_gain(capture.mean - first, gains, judged)
        total, crossed, squares = total + rise, crossed + level * rise, squares + rise**2
    left = squares - total**2 / len(run) - crossed**2 / (levels @ levels)
    # The bend of a sound pixel grows with the square of its signal.
    misfit = np.sqrt(np.maximum(left, 0) / len(run)) / np.maximum(gains, 1) ** 2
    usual = max(float(np.median(sample(misfit, judged))), ROUNDING * float(np.ptp(levels)))
    return np.asarray(judged & (misfit > limits.nonlinear * usual))


def _beyond_its_gain(rise: Floats, gains: Floats, judged: Mask) -> Floats:
    """The rise less what is usual for pixels of the same gain, which fill their wells alike."""
    x, y = sample(gains, judged) - 1, sample(rise, judged)
    terms, kept = np.vander(x, 3), np.ones(len(x), bool)
    for _ in range(2):
        weights = np.linalg.lstsq(terms[kept], y[kept])[0]
        misfit = y - terms @ weights
        kept = np.abs(misfit - np.median(misfit)) <= 4 * robust_sigma(misfit)
    return np.asarray(rise - np.polyval(weights, gains - 1))

"""Pixels that miss their own curve over the even captures: they bend oddly, or they changed."""

from dataclasses import dataclass

import numpy as np

from procedures.analysis.captures.even_series import EvenSeries, basis_of
from procedures.analysis.captures.look import thumbnail_of
from procedures.arrays import Array, Floats, Mask
from procedures.kernels.threads import in_order
from procedures.robust import OUTLIER_SIGMAS, ROUNDING, patches_in, robust_sigma, sample

PATCH = 5
"""An area of this side that misses is in the scene. The checks judge it, so it is not flagged."""
_PIXELS_FOR_A_LEVEL = 10_000
"""Their mean has a hundredth of a pixel's noise."""
_LEAST_JUMP = 3.0
"""In the noise of one frame. A pixel that moves by less does not show in a picture."""


@dataclass(frozen=True)
class PixelMisfits:
    """What each pixel misses by over one series."""

    judged: Mask
    bend: Floats | None
    """The rms by which it misses a line, over the usual one, if there are three levels."""
    scatter: Floats | None
    """The same for a curve with a bend, if a capture is to spare. It is 0 for a small jump."""

    def nonlinear(self, most: float) -> Mask:
        """Those that miss a line by over `most` times the usual misfit."""
        return self._without_patches(self.bend, most)

    def changed(self, most: float) -> Mask:
        """Those that jumped or switched, and so miss even a curve by that much."""
        return self._without_patches(self.scatter, most)

    def _without_patches(self, misfit: Floats | None, most: float) -> Mask:
        far = self.judged & (misfit is not None and misfit > most)
        return np.asarray(far & ~patches_in(far, PATCH))


def fit_pixels(series: EvenSeries, good: Mask) -> PixelMisfits | None:
    """One pass over the captures. A pixel that is at a rail in any of them is not judged."""
    survey, judged = series.survey, good.copy()
    for capture in (*series.captures, *series.shutters):
        judged &= ~survey.railed(capture)
    if not thumbnail_of(judged).any():
        return None
    first = series.image(0)
    levels = _levels_dn(series, judged)
    line, bend, _ = series.columns(levels)
    straight, curved = basis_of(line), basis_of(np.c_[line, bend])
    extra = curved.shape[1] - straight.shape[1]
    bent = np.linalg.svd(curved - straight @ (straight.T @ curved), full_matrices=False)[0]
    basis = np.c_[straight, bent[:, :extra]]

    terms, squares = np.zeros((basis.shape[1], *good.shape)), np.zeros(good.shape)
    rises = in_order(lambda index: series.image(index) - first, range(1, len(basis)))
    for row, rise in zip(basis[1:], rises, strict=True):
        for term, weight in zip(terms, row, strict=True):
            term += weight * rise
        squares += rise * rise
    left = np.maximum(squares - np.square(terms).sum(axis=0), 0)
    gains = np.tensordot(np.linalg.pinv(line)[1] @ straight, terms[: straight.shape[1]], 1)
    gains /= np.median(sample(gains, judged))
    bends = sum(_beyond_its_gain(term, gains, judged) ** 2 for term in terms[straight.shape[1] :])

    def over_the_usual(sum_of_squares: Array) -> Floats:
        # The bend of a sound pixel grows with the square of its signal.
        misfit = np.sqrt(sum_of_squares / len(basis)) / np.maximum(gains, 1) ** 2
        usual = max(float(np.median(sample(misfit, judged))), ROUNDING * float(np.ptp(levels)))
        return np.asarray(misfit / usual)

    spare, noise_dn = len(basis) - basis.shape[1], series.noise_dn
    scatter = None
    if spare and noise_dn:
        scatter = np.where(left > (_LEAST_JUMP * noise_dn) ** 2, over_the_usual(left), 0)
    misses = over_the_usual(bends + left) if extra else None
    return PixelMisfits(judged, misses, scatter)


def _levels_dn(series: EvenSeries, judged: Mask) -> Floats:
    """The mean of the pixels that keep nearest to a line, so that none that changed moves it."""
    values = series.thumbnails()[:, thumbnail_of(judged)]
    values = (values - values[0])[:, :: values.shape[1] // _PIXELS_FOR_A_LEVEL + 1].astype(float)
    line = basis_of(series.columns(np.median(values, axis=1))[0])
    misfits = np.square(values - line @ (line.T @ values)).sum(axis=0)
    return np.asarray(values[:, misfits <= np.median(misfits)].mean(axis=1))


def _beyond_its_gain(term: Floats, gains: Floats, judged: Mask) -> Floats:
    """A bend less what is usual for pixels of the same gain, which fill their wells alike."""
    x, y = sample(gains, judged) - 1, sample(term, judged)
    powers, misfit = np.vander(x, 3), y
    for _ in range(2):
        kept = np.abs(misfit - np.median(misfit)) <= OUTLIER_SIGMAS * robust_sigma(misfit)
        weights = np.linalg.lstsq(powers[kept], y[kept])[0]
        misfit = y - powers @ weights
    return np.asarray(term - np.polyval(weights, gains - 1))

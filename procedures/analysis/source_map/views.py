"""Views of the source, in kelvin and in bins, less what they all have in common."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from procedures.arrays import Array, Floats, Mask
from procedures.robust import robust_sigma, sample

_OUTLIER_SIGMAS = 6.0
"""Noise puts a pixel this far out twice in 10⁹ times, so it has blinked."""
LEAST_NOISE_K = 5e-5
"""It keeps views without noise from being divided by zero."""


def steady_pixels(differences: Array, good: Mask) -> Mask:
    """The good pixels that in no view stand out from their neighbours, as a blinking one does."""
    from scipy import ndimage

    steady = good & np.isfinite(differences).all(axis=0)
    for difference in np.where(steady, differences, 0):
        detail = difference - ndimage.median_filter(difference, 3)
        # A pixel is often its own median, so the scatter is taken between neighbours.
        pairs = good[:, 1:] & good[:, :-1]
        scatter = robust_sigma(sample(np.diff(difference), pairs)) / math.sqrt(2)
        steady = steady & (np.abs(detail) <= _OUTLIER_SIGMAS * max(scatter, 1e-3))
    return steady


@dataclass(frozen=True)
class Bins:
    """Each array but `kelvin` has one value for each bin."""

    kelvin: Floats
    """Views × rows × columns."""
    weights: Floats
    """About 1; 0 where a bin has no good pixel."""
    rows: Floats
    columns: Floats
    """Where each bin's middle lies, in pixels from the middle of the frame."""
    per_count: Floats
    """How far one count more in every pixel moves each bin, over that of a typical one."""
    size: int

    @classmethod
    def of(cls, differences: Array, response: Floats, across: int) -> Self:
        """`differences` are in counts, and `response` is in counts per kelvin or 0."""
        size = max(1, round(max(response.shape) / across))
        counted = response != 0

        def total(image: Array) -> Floats:
            starts = [np.arange(0, length, size) for length in image.shape[-2:]]
            by_rows = np.add.reduceat(image * counted, starts[0], axis=-2, dtype=np.float64)
            return np.asarray(np.add.reduceat(by_rows, starts[1], axis=-1))

        counts, slopes = total(counted), total(response)
        slopes[counts == 0] = np.inf
        weights = np.where(counts > 0, slopes**2 / np.maximum(counts, 1), 0.0)
        rows, columns = (
            total((own - (length - 1) / 2) * response) / slopes
            for own, length in zip(np.indices(response.shape), response.shape, strict=True)
        )
        kelvin, per_count = total(np.nan_to_num(differences)) / slopes, counts / slopes
        seen = counts > 0
        return cls(
            kelvin - kelvin.mean(axis=0),
            weights / np.median(weights[seen]),
            rows,
            columns,
            per_count / np.median(per_count[seen]),
            size,
        )

    def noise_k(self, images: Sequence[Floats] | Floats, fitted: int = 1) -> float:
        """The noise in a bin of weight 1, from the grain of some images of differences.

        Noise that is common to a row or a column shows only across it, so the larger is taken.
        `fitted` is the number of terms over the views that were taken away from each bin.
        """
        scaled, seen = np.asarray(images) * np.sqrt(self.weights), self.weights > 0
        found = [LEAST_NOISE_K]
        for values, mask in ((scaled, seen), (scaled.swapaxes(1, 2), seen.T)):
            whole = mask[:, 2:] & mask[:, 1:-1] & mask[:, :-2]
            if whole.any():
                found.append(robust_sigma(np.diff(values, 2)[:, whole]) / math.sqrt(6))
        return max(found) / math.sqrt(1 - fitted / len(scaled))

    def differ_k(self, planes: bool = False) -> float:
        """The rms by which the views differ, beyond their levels or else beyond a plane each."""
        seen = self.weights > 0
        roots = np.sqrt(self.weights[seen])
        terms = np.column_stack([roots, roots * self.rows[seen], roots * self.columns[seen]])
        terms, values = terms[:, : 3 if planes else 1], (roots * self.kelvin[:, seen]).T
        left = values - terms @ np.linalg.lstsq(terms, values)[0]
        return math.sqrt(np.mean(left**2) / (1 - 1 / len(self.kelvin)))

"""Whether the difference of two captures is large enough to measure response by."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from procedures.arrays import Floats, Mask
from procedures.robust import robust_sigma, sample

LEAST_SIGNAL_TO_NOISE = 30.0
"""Below this, noise alone puts over 3 % into the gains."""
_MOST_SPREAD = 0.5


class MeanNoise(NamedTuple):
    """The variance that noise and rounding leave in a capture's mean, in counts squared.

    The two bounds differ only if the session has no stack to measure noise on.
    """

    least: float
    most: float


def weak_step(
    step: Floats, noises: Iterable[MeanNoise], good: Mask, even: bool = True
) -> str | None:
    """Why a difference of captures is no measure of response, if it is not.

    `noises` has one entry for each capture, and `even` says whether all were of uniform sources.
    """
    values = sample(step, good)
    size = abs(float(np.median(values)))
    least, most = (math.sqrt(sum(own)) for own in zip(*noises, strict=True))
    noise = least
    if most > least and (pairs := good[:, 1:] & good[:, :-1]).any():
        # The step's grain is noise and unequal gains together, so it is a bound as well.
        noise = max(least, min(most, robust_sigma(sample(np.diff(step), pairs)) / math.sqrt(2)))
    if size <= LEAST_SIGNAL_TO_NOISE * noise:
        guessed = (
            ". Single frames do not show their noise, so that is an estimate"
            if noise > least
            else ""
        )
        return (
            f"they differ by {size:.3g} counts, but must differ by over "
            f"{LEAST_SIGNAL_TO_NOISE:g} times their noise of {noise:.2g}{guessed}"
        )
    if even and (spread := robust_sigma(values)) > _MOST_SPREAD * size:
        return f"they differ by {size:.3g} counts, give or take {spread:.3g} between pixels"
    return None

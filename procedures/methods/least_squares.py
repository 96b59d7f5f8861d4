"""A least-squares polynomial for every pixel, with one capture in memory at a time."""

from collections.abc import Sequence

import numpy as np

from procedures.arrays import Floats
from procedures.captures import Capture
from procedures.correction.tables import Table
from procedures.methods.fit_inputs import (
    DOUBTFUL_NOISE_GAIN,
    REFUSED_NOISE_GAIN,
    FitInputs,
    Refused,
)

_PIXELS_AT_ONCE = 1 << 14  # Keeps the working arrays in cache.


def fit_pixels(
    inputs: FitInputs, captures: Sequence[Capture], degree: int, extra: Floats | None = None
) -> Table:
    """Fit m(X) = Σ aₖ·uᵏ (+ a·extra), where u is X scaled so that the array's means span −1…1.

    `extra` has one value for each capture. Bad pixels get the identity.
    """
    targets = np.array([inputs.mean(inputs.image(capture)) for capture in captures])
    lowest, highest = captures[int(targets.argmin())], captures[int(targets.argmax())]
    inputs.require_step(highest.mean - lowest.mean, [lowest, highest])
    centre, scale = float(targets.max() + targets.min()) / 2, float(np.ptp(targets)) / 2
    columns = np.zeros(len(captures)) if extra is None else extra
    _require_spread(inputs, (targets - centre) / scale, degree, extra)

    powers = np.zeros((2 * degree + 1, inputs.good.size))
    crossed = np.zeros((2, degree + 1, inputs.good.size))
    for capture, factors in zip(captures, np.c_[targets, columns], strict=True):
        scaled = np.where(inputs.good, (capture.mean - centre) / scale, 0.0).ravel()
        for part in _parts(scaled.size):
            terms = _powers(scaled[part], 2 * degree)
            powers[:, part] += terms
            crossed[:, :, part] += factors[:, None, None] * terms[: degree + 1]

    size = degree + 1 + (extra is not None)
    solved = np.zeros((size, inputs.good.size))
    for part in _parts(inputs.good.size):
        normal = np.empty((degree + 2, degree + 3, powers[:, part].shape[1]))
        normal[:-1, :-2] = powers[:, part][np.add.outer(range(degree + 1), range(degree + 1))]
        normal[:-1, -2] = normal[-1, :-2] = crossed[1, :, part]
        normal[:-1, -1] = crossed[0, :, part]
        normal[-1, -2:] = [[columns @ columns], [columns @ targets]]
        solved[:, part] = _solve(normal[:size, :size], normal[:size, -1])

    coefficients = solved.reshape(size, *inputs.good.shape)
    coefficients[:, ~inputs.good] = np.r_[centre, scale, np.zeros(size - 2)][:, None]
    return Table({"coefficients": coefficients}, {"centre_dn": centre, "scale_dn": scale})


def _require_spread(inputs: FitInputs, scaled: Floats, degree: int, extra: Floats | None) -> None:
    """Refuse levels that bunch up, so that the fit is right at them and wild in between."""
    points = np.c_[
        scaled,
        np.zeros_like(scaled) if extra is None else (extra - extra.min()) / (np.ptp(extra) or 1),
    ]
    points = points[np.argsort(scaled)]

    def terms(at: Floats) -> Floats:
        powers = np.vander(at[:, 0], degree + 1)
        return powers if extra is None else np.c_[powers, at[:, 1]]

    _, sizes, directions = np.linalg.svd(terms(points), full_matrices=False)

    def noise_gain(at: Floats) -> float:
        return float(
            np.linalg.norm(terms(at) @ directions.T / np.maximum(sizes, 1e-12), axis=1).max()
        )

    if extra is not None and noise_gain(np.array([[-1.0, 1], [1, 0]])) > 10 * REFUSED_NOISE_GAIN:
        raise Refused("its levels follow the integration time alone; it needs two temperatures")
    if (gain := noise_gain((points[1:] + points[:-1]) / 2)) > REFUSED_NOISE_GAIN:
        raise Refused(
            f"its captures have too few distinct levels of counts for degree {degree}: between "
            f"them the fit would multiply their noise by {gain:.0f}"
        )
    if gain > DOUBTFUL_NOISE_GAIN:
        inputs.warn(
            "its levels are unevenly spaced, so between them the fit multiplies their noise by "
            f"{gain:.0f}."
        )


def _parts(size: int) -> list[slice]:
    return [slice(at, at + _PIXELS_AT_ONCE) for at in range(0, size, _PIXELS_AT_ONCE)]


def _powers(values: Floats, highest: int) -> Floats:
    terms = np.ones((highest + 1, values.size))
    for power in range(1, highest + 1):
        np.multiply(terms[power - 1], values, out=terms[power])
    return terms


def _solve(matrix: Floats, right: Floats) -> Floats:
    """Gauss-Jordan along the first axes, for all pixels at once.

    Normal equations need no pivoting, and one singular pixel gives NaN where LAPACK would raise.
    """
    for pivot in range(len(matrix)):
        right[pivot] /= matrix[pivot, pivot]
        matrix[pivot] /= matrix[pivot, pivot].copy()
        for row in set(range(len(matrix))) - {pivot}:
            right[row] -= matrix[row, pivot] * right[pivot]
            matrix[row] -= matrix[row, pivot] * matrix[pivot]
    return right

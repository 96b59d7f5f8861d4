"""A surface's design matrix, and the penalty on its bending."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from procedures.arrays import Array, Floats
from procedures.unevenness import Pose, Surface

Sparse = Any
"""A SciPy sparse array."""


def flat_surface(
    shape: tuple[int, ...], poses: Sequence[Pose], knots: int, margin: float
) -> Surface:
    """It has `knots` across the frame, and reaches over every view and `margin` pixels more."""
    spacing = max(shape) / knots
    corners = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]]) * np.array(shape)[:, None] / 2
    reach = np.abs([pose.on_the_source(*corners) for pose in poses]).max(axis=(0, 2)) + margin
    return Surface(np.zeros([math.ceil(2 * own / spacing) + 3 for own in reach]), spacing)


def basis(surface: Surface, rows: Floats, columns: Floats) -> tuple[Array, Floats, Floats, Floats]:
    """For each place: its 16 knots, their weights, and the surface's slope down and across."""
    (down, by_row, row_slopes), (right, by_column, column_slopes) = (
        _along_one_axis(own / surface.spacing + (count - 1) / 2, count)
        for own, count in zip((rows, columns), surface.knots_k.shape, strict=True)
    )
    index = down[:, :, None] * surface.knots_k.shape[1] + right[:, None, :]
    knots = surface.knots_k.take(index) / surface.spacing
    return (
        index.reshape(-1, 16),
        (by_row[:, :, None] * by_column[:, None, :]).reshape(-1, 16),
        np.einsum("nij,ni,nj->n", knots, row_slopes, by_column),
        np.einsum("nij,ni,nj->n", knots, by_row, column_slopes),
    )


def as_matrix(columns: Array, values: Floats, width: int) -> Sparse:
    """A sparse matrix that has the same number of entries in every row."""
    from scipy import sparse

    starts = np.arange(0, columns.size + 1, columns.shape[1])
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(columns), width))


def _along_one_axis(places: Floats, count: int) -> tuple[Array, Floats, Floats]:
    """The four knots that bear on each place, their weights, and the slopes of those."""
    inside = np.clip(places, 1, count - 2 - 1e-9)
    t = np.vander(inside % 1, 4, increasing=True)
    weights = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
    slopes = t[:, :3] @ (weights[1:] * np.arange(1, 4)[:, None])
    return inside.astype(np.intp)[:, None] + np.arange(-1, 3), t @ weights, slopes


def bending(shape: tuple[int, ...]) -> Floats:
    """The matrix of the summed squares of the knots' second differences."""
    first, second = ([np.diff(np.eye(count), order, axis=0) for count in shape] for order in (1, 2))
    return np.asarray(
        np.kron(second[0].T @ second[0], np.eye(shape[1]))
        + np.kron(np.eye(shape[0]), second[1].T @ second[1])
        + 2 * np.kron(first[0].T @ first[0], first[1].T @ first[1])
    )

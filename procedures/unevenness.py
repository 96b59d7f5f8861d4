"""The blackbody's own unevenness, and how to take it out of a capture."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from procedures.arrays import Array, Floats
from procedures.captures import Capture, Plane

_SAMPLES_PER_KNOT = 6


class Pose(NamedTuple):
    """The source's image is turned about the middle of the frame, and then shifted."""

    rows: float = 0.0
    columns: float = 0.0
    turn_rad: float = 0.0

    def on_the_source(self, rows: Floats, columns: Floats) -> tuple[Floats, Floats]:
        """Where these places in the frame lay when the source was at home, from the middle."""
        cos, sin = math.cos(self.turn_rad), math.sin(self.turn_rad)
        down, right = rows - self.rows, columns - self.columns
        return cos * down - sin * right, sin * down + cos * right


@dataclass(frozen=True, eq=False)
class Surface:
    """A cubic B-spline in kelvin. Its middle knot is at the middle of the frame, at home."""

    knots_k: Floats
    spacing: float
    """In pixels."""

    def at(self, rows: Floats, columns: Floats) -> Floats:
        """Its values at places that are measured from its middle."""
        from scipy import ndimage

        places = [
            own / self.spacing + (count - 1) / 2
            for own, count in zip((rows, columns), self.knots_k.shape, strict=True)
        ]
        return np.asarray(
            ndimage.map_coordinates(self.knots_k, places, mode="nearest", prefilter=False)
        )

    def image(self, shape: tuple[int, ...], pose: Pose) -> Floats:
        """As a frame sees it. It is so smooth that a coarse grid can be interpolated."""
        spreads, grids = [], []
        for length in shape:
            count = min(length, math.ceil(_SAMPLES_PER_KNOT * length / self.spacing) + 1)
            grid, pixels = (np.linspace(1 - length, length - 1, n) / 2 for n in (count, length))
            spreads.append(np.array([np.interp(pixels, grid, own) for own in np.eye(count)]))
            grids.append(grid)
        coarse = self.at(*pose.on_the_source(*np.meshgrid(*grids, indexing="ij")))
        return np.asarray(spreads[0].T @ coarse @ spreads[1])


class Placement(NamedTuple):
    """How the source stood in one capture."""

    pose: Pose
    weights: tuple[float, ...]
    """The share of each surface in the source's unevenness at the capture's temperature."""
    slope: float
    """The capture's counts per kelvin over the response. It is negative if counts fall."""


@dataclass(frozen=True, eq=False)
class Unevenness:
    """A surface for each temperature that had views, and the captures that they bear on."""

    temperatures_c: Sequence[float]
    surfaces: Sequence[Surface]
    response: Array
    """Each good pixel's counts per kelvin, and 0 elsewhere."""
    placements: Mapping[int, Placement]

    def evened(self, capture: Capture) -> Capture:
        """The capture as an even source would have given it."""
        if (placement := self.placements.get(capture.id)) is None:
            return capture

        def read(plane: Plane) -> Array:
            if plane != "mean":
                return capture.read(plane)
            warmer_k = sum(
                weight * surface.image(self.response.shape, placement.pose)
                for weight, surface in zip(placement.weights, self.surfaces, strict=True)
                if weight
            )
            return np.asarray(capture.mean - placement.slope * self.response * warmer_k)

        return replace(capture, read=read)

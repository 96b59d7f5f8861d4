"""An uneven blackbody plate, and the hand that moves it."""

import math

import numpy as np
from pydantic import Field

from instruments.quantities import Percent, Whole
from instruments.settings import Settings
from instruments.simulated.sensor import Image


class PlateSettings(Settings):
    """A plate loses heat to the room, so each figure is a share of its excess over that."""

    edges: Percent = 1.0
    """How much cooler the corners of the view are than its middle."""
    tilt: Percent = 0.7
    """How much warmer the top of the view is than its bottom, by convection."""
    spots: Whole = Field(default=12, ge=0, le=200)
    """The number of soft warm and cool spots, from heaters and from the coating."""
    spot_contrast: Percent = 0.4
    hand: Percent = 1.5
    """The rms by which a move misses, as a share of the view's width."""


class Plate:
    """Places are in widths of the view, from its middle."""

    def __init__(self, settings: PlateSettings, shape: tuple[int, int], seed: int) -> None:
        self._settings, self._shape = settings, shape
        self._spots = np.random.default_rng([seed, 7]).uniform(
            (-0.5, -0.6, 0.05, -1), (0.5, 0.6, 0.12, 1), (settings.spots, 4)
        )
        self._hand = np.random.default_rng([seed, 8])
        self.place((0.0, 0.0), 0.0)

    def place(self, shift: tuple[float, float] | None, turn_deg: float) -> None:
        """Move it by hand, or for None anywhere. Home has a stop, and so is never missed."""
        (rows, columns), settings = self._shape, self._settings
        moved = np.zeros(2)
        if shift is None:
            way = self._hand.uniform(0, math.tau)
            moved += self._hand.uniform(0.05, 0.15) * np.array([math.sin(way), math.cos(way)])
        elif any(shift) or turn_deg:
            moved += np.divide(shift, columns) + self._hand.normal(0, settings.hand / 100, 2)
        y = (np.arange(rows)[:, None] - (rows - 1) / 2) / columns - moved[0]
        x = (np.arange(columns) - (columns - 1) / 2) / columns - moved[1]
        if turn_deg:
            y, x = -y, -x
        height = rows / columns
        edges = (np.cosh(3 * x) + np.cosh(3 * y) - 2) / (np.cosh(1.5) + np.cosh(1.5 * height) - 2)
        percent = -settings.edges * edges - settings.tilt * y / height
        for down, right, width, contrast in self._spots:
            spot = np.exp(-((y - down) ** 2) / (2 * width**2)) * np.exp(
                -((x - right) ** 2) / (2 * width**2)
            )
            percent += settings.spot_contrast * contrast * spot
        self.share: Image = percent / 100
        """How much warmer than it reads each part of the view is, over its excess."""

"""A capture's row and column means, as far as they suit the region."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from procedures.arrays import Array, Floats, Mask
from procedures.captures import Capture
from procedures.robust import sample

_WILD = 10.0
"""How many times the usual variance shows that a pixel outside the region holds no image."""


@dataclass(frozen=True)
class LineMeans:
    """Each frame's row and column means, which were stored before any region was known.

    Pixels that the camera's settings exclude were counted as 0. Other pixels outside the region are
    in them, so a line is used only if none of those varies much more than the image does.
    """

    all_rows: Floats
    all_columns: Floats
    variance: Array
    """Each pixel's temporal variance, and 0 for the excluded ones."""
    region: Mask

    @classmethod
    def of(cls, capture: Capture, variance: Array, region: Mask, excluded: Mask) -> Self:
        """Raises DamagedCapture."""
        rows, columns = capture.read("row_means"), capture.read("column_means")
        return cls(rows, columns, np.where(excluded, 0, variance), region)

    @cached_property
    def wild(self) -> Mask:
        """The pixels outside the region that would spoil the means of their lines."""
        usual = np.nanmedian(sample(self.variance, self.region))
        return np.asarray(~self.region & ~(self.variance <= _WILD * usual))

    @cached_property
    def usable(self) -> tuple[Mask, Mask]:
        """Which rows, and which columns."""
        rows, columns = (self.region.any(axis) & ~self.wild.any(axis) for axis in (1, 0))
        return np.asarray(rows), np.asarray(columns)

    @cached_property
    def rows(self) -> Floats:
        """Frames × usable rows."""
        return self.all_rows[:, self.usable[0]]

    @cached_property
    def columns(self) -> Floats:
        """Frames × usable columns."""
        return self.all_columns[:, self.usable[1]]

    @cached_property
    def live(self) -> Mask:
        """The pixels that carry whatever is common to a line or a frame."""
        return np.asarray(self.region | (self.variance > 0))

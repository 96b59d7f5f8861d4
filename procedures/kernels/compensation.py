"""A table that follows the camera's temperature: its planes are summed with a reading's weights."""

import numba
import numpy as np

from procedures.arrays import Array
from procedures.kernels.compiler import INDEX, helper, kernel, reads, writes

TILE = 2048
"""Few enough pixels that a tile of every plane stays in the cache from frame to frame."""
_MODEL = (reads(np.float32, 2), reads(np.float32, 2), INDEX, numba.float32)


@helper
def _weighted(planes: Array, weights: Array, terms: range, left: int, total: Array) -> None:
    total[:] = 0
    for term in terms:
        weight, plane = weights[term], planes[term, left : left + len(total)]
        for i in range(len(total)):
            total[i] += weight * plane[i]


@kernel(lambda t: (reads(t, 2), writes(np.float32, 2), *_MODEL, writes(np.float32, 2)))
def follow(
    frames: Array,
    out: Array,
    planes: Array,
    weights: Array,
    offsets: int,
    centre: float,
    scratch: Array,
) -> None:
    """y = centre + (x − O) / G, with a row of `weights` for each frame.

    The first `offsets` planes give O, and the others G. `scratch` is two rows of a tile's length.
    """
    for left in range(0, frames.shape[1], TILE):
        width = min(TILE, frames.shape[1] - left)
        offset, gain = scratch[0, :width], scratch[1, :width]
        for t in range(len(frames)):
            _weighted(planes, weights[t], range(offsets), left, offset)
            _weighted(planes, weights[t], range(offsets, len(planes)), left, gain)
            x, y = frames[t, left : left + width], out[t, left : left + width]
            for i in range(width):
                y[i] = centre + (np.float32(x[i]) - offset[i]) / gain[i]


@kernel(lambda t: (writes(t, 2), *_MODEL, INDEX, INDEX))
def straighten(
    line: Array, planes: Array, weights: Array, offsets: int, centre: float, first: int, last: int
) -> None:
    """Fill a run of `line` with the offset and gain that give the same, for one row of weights."""
    for left in range(first, last, TILE):
        width = min(TILE, last - left)
        offset, gain = line[0, left : left + width], line[1, left : left + width]
        _weighted(planes, weights[0], range(offsets), left, offset)
        _weighted(planes, weights[0], range(offsets, len(planes)), left, gain)
        for i in range(width):
            gain[i] = np.float32(1) / gain[i]
            offset[i] = centre - offset[i] * gain[i]

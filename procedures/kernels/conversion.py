"""Converting corrected counts by a ratio of polynomials. A look-up table is not vectorised."""

from typing import Any

import numpy as np

from procedures.arrays import Array
from procedures.kernels.compiler import helper, kernel, reads, writes

TILE = 2048
_RATIO = (writes(np.float32, 1), reads(np.float32, 1), writes(np.uint32, 1), writes(np.float32, 1))


@helper
def _bits(value: float) -> Any:
    """Floats from zero up are in the order of their bits, and all others come after them."""
    return np.float32(value).view(np.uint32)


@helper
def _extremes(frame: Array, good: Array, usual: float) -> tuple[float, float]:
    lowest = highest = usual
    for i in range(len(frame)):
        count = frame[i]
        count = count if good[i] else usual
        lowest, highest = min(lowest, count), max(highest, count)
    return lowest, highest


@helper
def _ratio(values: Array, piece: Array, missed: Array, scratch: Array) -> tuple[int, bool]:
    first, scale, edge, one = piece[0], np.float32(1) / piece[1], _bits(piece[2]), _bits(1.0)
    # The terms are written out, so that they stay in registers.
    p0, p1, p2, p3, p4 = piece[3], piece[4], piece[5], piece[6], piece[7]
    q1, q2, q3, q4 = piece[8], piece[9], piece[10], piece[11]
    count, beyond = 0, False
    for left in range(0, len(values), TILE):
        some, most = values[left : left + TILE], np.uint32(0)
        for i in range(len(some)):
            scratch[i] = own = some[i]
            v = (own - first) * scale
            most = max(most, _bits(v))
            above = (((p4 * v + p3) * v + p2) * v + p1) * v + p0
            some[i] = above / ((((q4 * v + q3) * v + q2) * v + q1) * v + np.float32(1))
        beyond |= edge < most <= one
        for i in range(len(some) if most > one else 0):
            place = _bits((scratch[i] - first) * scale)
            beyond |= edge < place <= one
            if place > one:
                some[i], missed[np.uint64(count)] = scratch[i], left + i
                count += 1
    return count, beyond


@kernel(lambda _: _RATIO)
def ratio(values: Array, piece: Array, missed: Array, scratch: Array) -> Any:
    """In place: P(v) / Q(v), with v = (count − first) / width, and quartics P and Q.

    `piece` is first, width, edge and the terms. A count whose v is not from 0 to 1 is left as it
    is, and its index goes in `missed`. Returns the number of those, and whether another has a v
    over the edge. `scratch` has a tile's length.
    """
    return _ratio(values, piece, missed, scratch)


@kernel(lambda t: (*_RATIO, reads(t, 1), reads(np.bool_, 1), reads(np.uint32, 1)))
def convert(
    values: Array,
    piece: Array,
    missed: Array,
    scratch: Array,
    raw: Array,
    good: Array,
    probes: Array,
) -> Any:
    """The same for a whole frame. Also returns its level at some good pixels, the `probes`, and
    the extremes of the good pixels' raw counts."""
    total = 0.0
    for i in range(len(probes)):
        total += values[probes[i]]
    lowest, highest = _extremes(raw, good, raw[probes[0]])
    count, beyond = _ratio(values, piece, missed, scratch)
    return count, beyond, total / len(probes), lowest, highest

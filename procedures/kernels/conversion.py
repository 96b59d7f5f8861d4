"""Converting corrected counts by a ratio of polynomials. A look-up table is not vectorised."""

from typing import Any

import numpy as np

from procedures.arrays import Array
from procedures.kernels.compiler import helper, kernel, reads, writes

TILE = 2048
_ARRAYS = (writes(np.float32, 1), reads(np.float32, 2), writes(np.uint32, 1), writes(np.float32, 2))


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
def _unpacked(p: Array) -> Any:
    """As a tuple, which stays in registers."""
    return p[0], np.float32(1) / p[1], (p[3], p[4], p[5], p[6], p[7], p[8], p[9], p[10], p[11])


@helper
def _ratio(c: Any, v: float) -> Any:
    above = (((c[4] * v + c[3]) * v + c[2]) * v + c[1]) * v + c[0]
    return above / ((((c[8] * v + c[7]) * v + c[6]) * v + c[5]) * v + np.float32(1))


@helper
def _further(counts: Array, pieces: Array, out: Array, left: Array) -> Any:
    """Mend a tile that the first piece did not take whole. `left` becomes 1 where none does.

    Returns the number of those, and whether any count may be over the edge.
    """
    first, scale, terms = _unpacked(pieces[0])
    edge, beyond, count = pieces[0, 2], False, np.int32(0)
    for i in range(len(out)):
        v = (counts[i] - first) * scale
        beyond |= not v <= edge
        left[i] = _bits(v) > _bits(1.0)
    for piece in range(1, len(pieces)):
        (first, scale, terms), count = _unpacked(pieces[piece]), np.int32(0)
        for i in range(len(out)):
            v = (counts[i] - first) * scale
            is_left, is_outside, so_far = left[i] > 0, _bits(v) > _bits(1.0), out[i]
            out[i] = _ratio(terms, v) if is_left else so_far
            left[i] = is_left & is_outside
            count += is_left & is_outside
        if not count:
            break
    return count, beyond


@kernel(lambda t: (*_ARRAYS, reads(t, 1), reads(np.bool_, 1), reads(np.uint32, 1)))
def convert(
    values: Array,
    pieces: Array,
    missed: Array,
    scratch: Array,
    raw: Array,
    good: Array,
    probes: Array,
) -> Any:
    """In place: P(v) / Q(v), with v = (count − first) / width, and quartics P and Q.

    Each row of `pieces` is first, width, edge and the terms, and takes the counts whose v is from
    0 to 1. A count that none takes is left as it is, and its index goes in `missed`. `scratch` is
    two rows of a tile's length.

    Returns the number of those, whether any v of the first piece may be over its edge, the level
    at the `probes`, which are good pixels, and the extremes of the good pixels' raw counts.
    """
    total, count, beyond = 0.0, 0, False
    for i in range(len(probes)):
        total += values[probes[i]]
    (first, scale, terms), counts, left = _unpacked(pieces[0]), scratch[0], scratch[1]
    # The extremes of whole counts come free beside the arithmetic. Those of floats would slow it.
    usual = lowest = highest = raw[probes[0]]
    is_whole = isinstance(usual, np.uint16)
    for start in range(0, len(values), TILE):
        some, most = values[start : start + TILE], np.uint32(0)
        own_raw, own_good = raw[start : start + TILE], good[start : start + TILE]
        for i in range(len(some)):
            if is_whole:
                level = own_raw[i]
                level = level if own_good[i] else usual
                lowest, highest = min(lowest, level), max(highest, level)
            counts[i] = own = some[i]
            v = (own - first) * scale
            most, some[i] = max(most, _bits(v)), _ratio(terms, v)
        if most <= _bits(1.0):
            beyond |= most > _bits(pieces[0, 2])
            continue
        lacking, is_over = _further(counts, pieces, some, left)
        beyond |= is_over
        for i in range(len(some) if lacking else 0):
            if left[i]:
                some[i], missed[np.uint64(count)] = counts[i], start + i
                count += 1
    if not is_whole:
        lowest, highest = _extremes(raw, good, usual)
    return count, beyond, total / len(probes), lowest, highest

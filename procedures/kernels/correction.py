"""Correcting a stack, held as (frames, pixels), and replacing its bad pixels in the same pass."""

from typing import Any

import numba
import numpy as np

from procedures.arrays import Array
from procedures.kernels.compiler import helper, kernel, reads, writes

# A tile is this many pixels: few enough to be still in the cache when bad ones are replaced.
_TILE = 32768
_INDICES = reads(np.uint32, 1)
_CURVE = (reads(np.float32, 2), reads(np.float32, 1), numba.boolean)
_REPLACEMENT = (_INDICES, _INDICES, _INDICES, reads(np.float64, 1), _INDICES)


@helper
def _polynomial(x: Array, planes: Array, scaling: Array, y: Array, first: int, last: int) -> None:
    """Apply Horner's rule in u = (x − scaling[0])·scaling[1]. Up to three planes take one pass."""
    centre, factor = scaling[0], scaling[1]
    top = len(planes) - 1
    if top == 1:
        for i in range(first, last):
            y[i] = planes[1, i] * ((np.float32(x[i]) - centre) * factor) + planes[0, i]
        return
    for i in range(first, last):
        u = (np.float32(x[i]) - centre) * factor
        y[i] = (planes[top, i] * u + planes[top - 1, i]) * u + planes[top - 2, i]
    for power in range(top - 3, -1, -1):
        for i in range(first, last):
            y[i] = y[i] * ((np.float32(x[i]) - centre) * factor) + planes[power, i]


@helper
def _piecewise(x: Array, planes: Array, targets: Array, y: Array, first: int, last: int) -> None:
    """`planes` holds each segment's lowest level and its slope, in rising order of level."""
    for segment in range(len(targets)):
        target = targets[segment]
        for i in range(first, last):
            beyond = np.float32(x[i]) - planes[2 * segment, i]
            value, so_far = target + beyond * planes[2 * segment + 1, i], y[i]
            y[i] = value if (beyond >= 0) | (segment == 0) else so_far


@helper
def _ordered(a: float, b: float) -> tuple[float, float]:
    return (a if a < b else b), (a if a > b else b)


@helper
def _padded(y: Array, sources: Array, start: int, count: int, place: int) -> Any:
    """Return the neighbour at `place`. Pad with +inf and −inf by turns, which keeps the median."""
    if place < count:
        return y[sources[np.uint64(start + place)]]
    return np.float32(-np.inf if (place - count) & 1 else np.inf)


@helper
def _median_of_few(y: Array, sources: Array, start: int, count: int) -> Any:
    """Find the median of up to eight by a sorting network, which has no branch to mispredict."""
    a, b = _ordered(_padded(y, sources, start, count, 0), _padded(y, sources, start, count, 1))
    c, d = _ordered(_padded(y, sources, start, count, 2), _padded(y, sources, start, count, 3))
    e, f = _ordered(_padded(y, sources, start, count, 4), _padded(y, sources, start, count, 5))
    g, h = _ordered(_padded(y, sources, start, count, 6), _padded(y, sources, start, count, 7))
    (a, c), (b, d), (e, g), (f, h) = _ordered(a, c), _ordered(b, d), _ordered(e, g), _ordered(f, h)
    (b, c), (f, g) = _ordered(b, c), _ordered(f, g)
    # Now a to d are sorted, and so are e to h. Pairing them in opposite orders leaves the four
    # lowest values in a to d.
    (a, h), (b, g), (c, f), (d, e) = _ordered(a, h), _ordered(b, g), _ordered(c, f), _ordered(d, e)
    lower = _ordered(_ordered(a, b)[1], _ordered(c, d)[1])[1]
    upper = _ordered(_ordered(e, f)[0], _ordered(g, h)[0])[0]
    return lower if count & 1 else (lower + upper) * np.float32(0.5)


@helper
def _median_of_many(y: Array, sources: Array, start: int, count: int) -> float:
    """Find the median by counting ranks, which needs no memory. Only clusters need this."""
    lower = upper = -np.inf
    for candidate in range(start, start + count):
        value = y[sources[candidate]]
        below = 0
        for other in range(start, start + count):
            below += y[sources[other]] < value
        if below <= (count - 1) // 2 and value > lower:
            lower = value
        if below <= count // 2 and value > upper:
            upper = value
    return (lower + upper) / 2


@helper
def _replacement(y: Array, starts: Array, sources: Array, weights: Array, entry: int) -> Any:
    start = np.int64(starts[np.uint64(entry)])
    count = np.int64(starts[np.uint64(entry + 1)]) - start
    if len(weights):
        value = 0.0
        for source in range(np.uint64(start), np.uint64(start + count)):
            value += weights[source] * y[sources[source]]
        return np.float32(value)
    if count == 8:
        # The usual case has its own call, so that it is compiled without the padding.
        return _median_of_few(y, sources, start, np.int64(8))
    if count < 8:
        return _median_of_few(y, sources, start, count)
    return np.float32(_median_of_many(y, sources, start, count))


@helper
def _level_span(frames: Array, probes: Array) -> tuple[float, float]:
    lowest, highest = np.inf, -np.inf
    for t in range(len(frames)):
        total = 0.0
        for i in range(len(probes)):
            total += frames[t, probes[i]]
        level = total / len(probes)
        lowest = level if level < lowest else lowest
        highest = level if level > highest else highest
    return lowest, highest


@helper
def _rougher(x: Array, y: Array, probes: Array) -> float:
    """The share of successive probes that differ more after correction than before."""
    count = 0
    for i in range(1, len(probes)):
        one, other = probes[i - 1], probes[i]
        count += abs(y[one] - y[other]) > abs(np.float32(x[one]) - np.float32(x[other]))
    return count / len(probes)


@kernel(lambda t: (reads(t, 2), writes(np.float32, 2), *_CURVE, *_REPLACEMENT, _INDICES))
def correct(
    frames: Array,
    out: Array,
    planes: Array,
    constants: Array,
    piecewise: bool,
    pixels: Array,
    starts: Array,
    sources: Array,
    weights: Array,
    ready: Array,
    probes: Array,
) -> Any:
    """Apply a packed curve and a `Replacement`. Returns the span of the levels at the probes."""
    size, due = frames.shape[1], 0
    # Every frame passes through one tile before the next, so the table is read from memory once.
    for left in range(0, size, _TILE):
        right, done = min(left + _TILE, size), due
        while due < len(ready) and ready[np.uint64(due)] < right:
            due += 1
        # Unsigned indices need no test for a negative value, so the loops can be vectorised.
        first, last = np.uint64(left), np.uint64(right)
        for t in range(len(frames)):
            x, y = frames[t], out[t]
            if piecewise:
                _piecewise(x, planes, constants, y, first, last)
            else:
                _polynomial(x, planes, constants, y, first, last)
            for entry in range(done, due):
                y[pixels[np.uint64(entry)]] = _replacement(y, starts, sources, weights, entry)
    lowest, highest = _level_span(frames, probes)
    return lowest, highest, _rougher(frames[0], out[0], probes)


@kernel(lambda t: (writes(t, 2), *_REPLACEMENT))
def replace_bad(
    out: Array, pixels: Array, starts: Array, sources: Array, weights: Array, ready: Array
) -> None:
    """Apply a `Replacement` to frames that are already corrected."""
    for t in range(len(out)):
        y = out[t]
        for entry in range(len(ready)):
            y[pixels[np.uint64(entry)]] = _replacement(y, starts, sources, weights, entry)

"""Correcting a stack, held as (frames, pixels), and replacing its bad pixels in the same pass."""

from typing import Any

import numpy as np

from procedures.arrays import Array
from procedures.kernels.compiler import INDEX, helper, kernel, reads, writes

# Pixels whose corrected values are still in the core's cache when bad neighbours need them.
_TILE = 32768
_INDICES = reads(np.uint32, 1)
_SCHEDULE = (_INDICES, _INDICES, _INDICES, reads(np.float64, 1), _INDICES)
_OUT = writes(np.float32, 2)


@helper
def _polynomial(x: Array, planes: Array, scaling: Array, y: Array, first: int, last: int) -> None:
    """Horner's rule in u = (x − scaling[0])·scaling[1]; up to three planes take one sweep."""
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
    """A neighbour; past the last, +inf and −inf by turns, which leave the middle where it is."""
    if place < count:
        return y[sources[np.uint64(start + place)]]
    return np.float32(-np.inf if (place - count) & 1 else np.inf)


@helper
def _median_of_few(y: Array, sources: Array, start: int, count: int) -> Any:
    """Of up to eight, by a sorting network: it has no branch to mispredict."""
    a, b = _ordered(_padded(y, sources, start, count, 0), _padded(y, sources, start, count, 1))
    c, d = _ordered(_padded(y, sources, start, count, 2), _padded(y, sources, start, count, 3))
    e, f = _ordered(_padded(y, sources, start, count, 4), _padded(y, sources, start, count, 5))
    g, h = _ordered(_padded(y, sources, start, count, 6), _padded(y, sources, start, count, 7))
    (a, c), (b, d), (e, g), (f, h) = _ordered(a, c), _ordered(b, d), _ordered(e, g), _ordered(f, h)
    (b, c), (f, g) = _ordered(b, c), _ordered(f, g)
    # Two sorted fours: pairing one with the other reversed parts the lower half from the upper.
    (a, h), (b, g), (c, f), (d, e) = _ordered(a, h), _ordered(b, g), _ordered(c, f), _ordered(d, e)
    lower = _ordered(_ordered(a, b)[1], _ordered(c, d)[1])[1]
    upper = _ordered(_ordered(e, f)[0], _ordered(g, h)[0])[0]
    return lower if count & 1 else (lower + upper) * np.float32(0.5)


@helper
def _median_of_many(y: Array, sources: Array, start: int, count: int) -> float:
    """By counting ranks, which needs no room to sort in. Only pixels inside clusters come here."""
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
def _replace(
    y: Array, pixels: Array, starts: Array, sources: Array, weights: Array, first: int, last: int
) -> None:
    for entry in range(np.uint64(first), np.uint64(last)):
        start = np.int64(starts[entry])
        count = np.int64(starts[entry + np.uint64(1)]) - start
        if len(weights):
            value = 0.0
            for source in range(np.uint64(start), np.uint64(start + count)):
                value += weights[source] * y[sources[source]]
            y[pixels[entry]] = value
        elif count == 8:
            # The usual case, apart so that it is compiled without the padding.
            y[pixels[entry]] = _median_of_few(y, sources, start, np.int64(8))
        elif count < 8:
            y[pixels[entry]] = _median_of_few(y, sources, start, count)
        else:
            y[pixels[entry]] = _median_of_many(y, sources, start, count)


@helper
def _count_below(ascending: Array, limit: int) -> int:
    """By bisection; np.searchsorted would double the time to compile."""
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) // 2
        if ascending[middle] < limit:
            low = middle + 1
        else:
            high = middle
    return low


@kernel(
    lambda t: (
        *(reads(t, 2), _OUT, reads(np.float32, 2), reads(np.float32, 1), INDEX),
        *(*_SCHEDULE, INDEX, INDEX),
    )
)
def correct(
    frames: Array,
    out: Array,
    planes: Array,
    constants: Array,
    piecewise: int,
    pixels: Array,
    starts: Array,
    sources: Array,
    weights: Array,
    ready: Array,
    start: int,
    stop: int,
) -> None:
    """Correct pixels start to stop, and make each replacement once its pixel `ready` is done."""
    for t in range(len(frames)):
        x, y = frames[t], out[t]
        done = np.int64(0)
        for left in range(start, stop, _TILE):
            right = min(left + _TILE, stop)
            # Unsigned, so that no test for a negative index stops the loops being vectorised.
            first, last = np.uint64(left), np.uint64(right)
            if piecewise:
                _piecewise(x, planes, constants, y, first, last)
            else:
                _polynomial(x, planes, constants, y, first, last)
            due = _count_below(ready, right)
            _replace(y, pixels, starts, sources, weights, done, due)
            done = due


@kernel(lambda t: (writes(t, 2), *_SCHEDULE))
def replace(
    out: Array, pixels: Array, starts: Array, sources: Array, weights: Array, ready: Array
) -> None:
    """Make replacements in frames that are already corrected."""
    for t in range(len(out)):
        _replace(out[t], pixels, starts, sources, weights, np.int64(0), len(ready))

"""Correcting a stack, held as (frames, pixels), and replacing its bad pixels in the same pass.

Passing work between threads in Python takes as long as correcting half a frame, so here they stay
in compiled code, and use the interpreter's own locks, which need no GIL. `correct` returns only
when every helper has let go of its arrays, and nothing can interrupt it before that.
"""

from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from procedures.arrays import Array
from procedures.kernels.compiler import INDEX, helper, kernel, reads, writes
from procedures.kernels.crew import BOARD_WORDS, DONE, OFFER, TURN

# Pixels whose corrected values are still in the core's cache when bad neighbours need them.
_TILE = 32768
# About 0.1 ms: long enough for the next frame of a loop, and what waking a thread would cost.
_TRIES_BEFORE_SLEEP = 4000
_INDICES = reads(np.uint32, 1)
_CREW = (reads(np.intp, 2), writes(np.int64, 1))

_acquire = numba.types.ExternalFunction("PyThread_acquire_lock", numba.intc(INDEX, numba.intc))
_release = numba.types.ExternalFunction("PyThread_release_lock", numba.void(INDEX))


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
def _replacement(y: Array, starts: Array, sources: Array, weights: Array, entry: int) -> Any:
    start = np.int64(starts[np.uint64(entry)])
    count = np.int64(starts[np.uint64(entry + 1)]) - start
    if len(weights):
        value = 0.0
        for source in range(np.uint64(start), np.uint64(start + count)):
            value += weights[source] * y[sources[source]]
        return np.float32(value)
    if count == 8:
        # The usual case, apart so that it is compiled without the padding.
        return _median_of_few(y, sources, start, np.int64(8))
    if count < 8:
        return _median_of_few(y, sources, start, count)
    return np.float32(_median_of_many(y, sources, start, count))


def _job_type(frames: Any) -> Any:
    """The frames, the result, a packed curve and a `Division`."""
    curve = (reads(np.float32, 2), reads(np.float32, 1), numba.boolean)
    division = (_INDICES, _INDICES, _INDICES, reads(np.float64, 1), _INDICES, reads(np.intp, 2))
    return numba.types.Tuple((frames, writes(np.float32, 2), *curve, *division))


@helper
def _correct_part(job: Any, part: int) -> None:
    """Correct a run of pixels, and make each of its replacements once its pixel `ready` is done."""
    frames, out, planes, constants, piecewise, pixels, starts, sources, weights, ready, parts = job
    start, stop = parts[part, 0], parts[part, 1]
    for t in range(len(frames)):
        x, y = frames[t], out[t]
        entry, last_entry = parts[part, 2], parts[part, 3]
        # At least once, because the seams have replacements but no pixels.
        for left in range(start, stop + 1, _TILE):
            right = min(left + _TILE, stop)
            # Unsigned, so that no test for a negative index stops the loops being vectorised.
            first, last = np.uint64(left), np.uint64(right)
            if piecewise:
                _piecewise(x, planes, constants, y, first, last)
            else:
                _polynomial(x, planes, constants, y, first, last)
            while entry < last_entry and ready[np.uint64(entry)] < right:
                y[pixels[np.uint64(entry)]] = _replacement(y, starts, sources, weights, entry)
                entry += 1


def _place(context: Any, builder: Any, board: Any, job_type: Any) -> Any:
    """Where a job lies on the board: after the first word, which says that there is one."""
    layout = context.get_value_type(job_type)
    if context.get_abi_sizeof(layout) > 8 * (BOARD_WORDS - 1):
        raise TypeError("the job does not fit on the board")
    words = context.make_array(_CREW[1])(context, builder, board).data
    second = builder.gep(words, [context.get_constant(INDEX, 1)])
    return builder.bitcast(second, layout.as_pointer())


@intrinsic  # type: ignore[untyped-decorator]
def _post(typing_context: Any, board: Any, job: Any) -> Any:
    """Put a job on the board: its arrays' addresses and shapes, not their contents."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[1], _place(context, builder, arguments[0], job))

    return numba.void(board, job), generate


@intrinsic  # type: ignore[untyped-decorator]
def _posted(typing_context: Any, board: Any, like: Any) -> Any:
    """The job on the board, whose frames have the type of `like`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_place(context, builder, arguments[0], signature.return_type))

    return _job_type(like)(board, like), generate


@helper
def _wait_for(lock: int) -> None:
    tries = 0
    while not _acquire(lock, tries >= _TRIES_BEFORE_SLEEP):
        tries += 1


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


@kernel(lambda t: (*_CREW, _job_type(reads(t, 2)), _INDICES))
def correct(locks: Array, board: Array, job: Any, probes: Array) -> Any:
    """Do a job, with the crew unless another caller has it, and give the span of its levels."""
    seams = len(job[-1]) - 1
    offers = min(seams, len(locks))
    if offers > 1 and _acquire(locks[0, TURN], False):
        board[0] = True
        _post(board, job)
        for part in range(1, offers):
            _release(locks[part, OFFER])
    else:
        offers = 0
    for part in range(seams + 1):
        # Whoever takes an offer's lock does that part, so a helper that is late costs nothing.
        if 0 < part < offers and not _acquire(locks[part, OFFER], False):
            _wait_for(locks[part, DONE])
        else:
            _correct_part(job, part)
    if offers:
        board[0] = False
        _release(locks[0, TURN])
    return _level_span(job[0], probes)


@kernel(lambda t: (*_CREW, reads(t, 2), INDEX))
def serve(locks: Array, board: Array, like: Array, part: int) -> None:
    """Do one part of every job, so that its pixels stay in one core's cache."""
    while True:
        _wait_for(locks[part, OFFER])
        if not board[0]:
            return
        _correct_part(_posted(board, like), part)
        _release(locks[part, DONE])

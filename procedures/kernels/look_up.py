"""Converting corrected counts through a table of straight segments."""

import numba
import numpy as np

from procedures.arrays import Array
from procedures.kernels.compiler import kernel, reads, writes

TILE = 1024
_SCALARS = (numba.float32, numba.float32)


@kernel(lambda t: (writes(t, 1), reads(t, 2), *_SCALARS, writes(np.uint32, 1), writes(t, 1)))
def look_up(
    values: Array, segments: Array, first: float, step: float, missed: Array, scratch: Array
) -> int:
    """In place. Each row of `segments` is the value at its start, and its slope.

    A value on a segment whose slope is infinite is left as it is. The first and the last must be
    such, since they take whatever is off the table. The indices of those values go in `missed`,
    and their number is returned. `step` is a power of two, so that no rounding moves a segment.
    """
    count, last = 0, np.float32(len(segments) - 1)
    per_count = np.float32(1) / step
    for left in range(0, len(values), TILE):
        some = values[left : left + TILE]
        # Finding the segments has no branch, and so is vectorised. Only the reads are not.
        for i in range(len(some)):
            place = (some[i] - first) * per_count
            scratch[i] = np.floor(min(place, last) if place > 0 else np.float32(0))
        for i in range(len(some)):
            index = np.uint32(np.int32(scratch[i]))
            slope = segments[index, 1]
            if slope == np.inf:
                missed[np.uint64(count)] = left + i
                count += 1
            else:
                some[i] = segments[index, 0] + slope * (some[i] - (first + scratch[i] * step))
    return count

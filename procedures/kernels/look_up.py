"""Converting corrected counts through a table of straight segments."""

import numba
import numpy as np

from procedures.arrays import Array
from procedures.kernels.compiler import kernel, reads, writes


@kernel(lambda t: (writes(t, 1), reads(t, 2), numba.float64, numba.float64, writes(np.uint32, 1)))
def look_up(values: Array, segments: Array, first: float, per_count: float, missed: Array) -> int:
    """In place. Each row of `segments` is the value at its start, and its rise.

    A value that is off the table, or on a segment whose rise is infinite, is left as it is. The
    indices of those are put in `missed`, and their number is returned.
    """
    count, end = 0, float(len(segments))
    for i in range(len(values)):
        place = (values[i] - first) * per_count
        if 0 <= place < end:
            index = np.uint64(np.int32(place))
            rise = segments[index, 1]
            if rise != np.inf:
                values[i] = segments[index, 0] + rise * np.float32(place - np.int32(place))
                continue
        missed[np.uint64(count)] = i
        count += 1
    return count

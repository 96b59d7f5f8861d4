"""Files whose stored numbers stand for other values."""

import math
from dataclasses import replace

import numpy as np

from procedures.errors import InputError
from station.frames.stack import Stack


def scaled(stack: Stack, factor: float, offset: float) -> Stack:
    """Each value is `factor` × the stored number + `offset`.

    An offset of half the range only stores signed counts as unsigned, or the reverse.
    """
    if (factor, offset) == (1, 0):
        return stack
    if not (factor and math.isfinite(factor) and math.isfinite(offset)):
        raise InputError(f"its header scales the values by {factor} and {offset}: it is damaged")
    kind, size = stack.dtype.kind, stack.dtype.itemsize
    half = 1 << (8 * size - 1)
    if factor == 1 and (kind, offset) in (("i", half), ("u", -half)):
        unsigned, dtype = np.dtype(f"u{size}"), np.dtype(f"{'u' if kind == 'i' else 'i'}{size}")
        return replace(
            stack,
            dtype=dtype,
            read=lambda: ((block.astype(unsigned) ^ half).view(dtype) for block in stack.read()),
        )
    return replace(
        stack,
        dtype=np.dtype(np.float64),
        read=lambda: (block.astype(np.float64) * factor + offset for block in stack.read()),
        warning=f"its values are scaled as its header says, by {factor:g} and then {offset:+g}, "
        "so they may not be raw counts",
    )

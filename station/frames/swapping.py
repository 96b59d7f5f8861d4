"""Putting right counts that were saved with their bytes in the wrong order."""

import numpy as np

from procedures.arrays import Array


def swapped(values: Array) -> Array:
    """Reverse the bytes of each value.

    Text and MATLAB hold 16-bit counts in wider types, and there the count's two bytes are swapped.
    A wide value whose own bytes are reversed is never a whole number in that range, except 0.
    """
    if values.dtype.itemsize > 2 and holds_16_bit_counts(values):
        return values.astype(np.uint16).byteswap().astype(values.dtype)
    return values.byteswap()


def holds_16_bit_counts(values: Array) -> bool:
    """Whether all are whole numbers from 0 to 65,535."""
    with np.errstate(invalid="ignore"):
        return bool((values.astype(np.uint16) == values).all())

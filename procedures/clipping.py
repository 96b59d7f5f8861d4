"""Which pixels sit at an end of the range, and whether the array as a whole does."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from procedures.arrays import Array, Mask
from procedures.captures import Capture
from procedures.robust import robust_sigma, sample

_CLIPPED_TAIL = 0.001
"""A share of the pixels. Fewer at a rail are defects, whatever lies near them."""
_CLIPPED_OUTRIGHT = 0.5
"""So many at a rail are no defects, even with none near them."""
_LEAST_PILE = 5
"""Noise hardly gives so many pixels of a scene the same highest count."""
_STRAYS = 0.005
"""The share of pixels that may lie beyond the level at which the rest clip, as defects do."""
_NEAR_THE_RAIL, _MANY_NEAR = 0.25, 0.025
"""Within a sigma of the rail, a clipped tail leaves over these shares: of itself, or of all."""
_PILE_VALUES, _SPIKE = 20, 5
"""A pile has over so many pixels and values below it, and so many times its neighbours' pixels."""
_MOST_SHIFT = 4
"""A camera may shift its counts up by this many bits, as 12 bits are in a word of 16."""
_MOST_BEYOND = 0.2
"""A share of the pixels. Markers and defects beyond a pile are fewer."""


@dataclass(frozen=True)
class Planes:
    """The statistics of a stack that show whether it clips."""

    mean: Array
    variance: Array | None
    lowest: Array
    highest: Array

    @classmethod
    def of(cls, capture: Capture) -> Self:
        """Raises DamagedCapture."""
        return cls(capture.mean, capture.variance, capture.read("min"), capture.read("max"))


def at_the_rails(
    planes: Planes, region: Mask, bits: int | None, margin_dn: float = 0.0
) -> tuple[Mask, str | None]:
    """The pixels at either end of the range; and if the array is saturated, in what way."""
    mean, variance, lowest, highest = planes.mean, planes.variance, planes.lowest, planes.highest
    # A pixel that only grazes a rail in a frame or two still has a true mean.
    reach = margin_dn if variance is None else margin_dn + np.sqrt(variance)
    bottom, top = _ends_of_the_range(lowest[region], highest[region], bits)
    values, problem, railed = sample(mean, region), None, np.zeros_like(region)
    for name, sign, extreme, end in (("bottom", -1, lowest, bottom), ("top", 1, highest, top)):
        pile = _pile(sign * sample(extreme, region))
        rail = end if pile is None else sign * pile
        touches = extreme >= rail - margin_dn if sign > 0 else extreme <= rail + margin_dn
        there = region & touches & (sign * (rail - mean) <= reach)
        railed |= there
        share = np.count_nonzero(there) / np.count_nonzero(region)
        if share > _CLIPPED_TAIL:
            # A clipped tail has pixels just short of the rail. Defects sit there alone.
            free = values[~sample(there, region).astype(bool)]
            spread = robust_sigma(free) if free.size else 0.0
            near = np.count_nonzero(np.abs(free - rail) < spread) / values.size
            if share > _CLIPPED_OUTRIGHT or near > min(share * _NEAR_THE_RAIL, _MANY_NEAR):
                problem = f"{share:.1%} of its pixels are at the {name} of the range, {rail:.0f}"
    return railed, problem


def clipped_in(
    frame: Array, extremes: Sequence[float], bits: int | None, good: Mask, may_pile_up: bool
) -> Array:
    """The flat indices of one frame's good pixels at an end of the range, given their extremes.

    A camera may clip short of that end. If it `may_pile_up`, that is looked for too.
    """
    found = []
    if _may_be_a_rail(extremes[0]) or _may_be_a_rail(extremes[1]):
        bottom, top = _ends_of_the_range(frame, frame, bits)
        found.append(np.flatnonzero(((frame <= bottom) | (frame >= top)) & good))
    for end in extremes if may_pile_up else ():
        there = np.flatnonzero(frame == end)
        if _LEAST_PILE <= (pile := there[good.flat[there]]).size < np.count_nonzero(good):
            found.append(pile)
    return np.concatenate(found) if found else np.empty(0, np.intp)


def _may_be_a_rail(count: float) -> bool:
    """Every end of a range is 0, a power of two or its negative, or a little under one."""
    size = abs(count)
    return not 0 < size < math.inf or 2 ** math.ceil(math.log2(size)) - size <= 2**_MOST_SHIFT


def _ends_of_the_range(lowest: Array, highest: Array, bits: int | None) -> tuple[float, float]:
    """From the type of the counts and the camera's bit depth."""
    peak, negative = float(highest.max()), bool(lowest.min() < 0)
    bottom: float
    if highest.dtype.kind == "f":
        bottom, top = -np.inf if negative else 0, np.inf
    else:
        bottom, top = np.iinfo(highest.dtype).min, np.iinfo(highest.dtype).max
    if bits is not None and peak < 2**bits:
        half = 2 ** (bits - 1)
        centred = negative and peak < half and lowest.min() >= -half
        return (-half, half - 1) if centred else (bottom, min(top, 2**bits - 1))
    # The depth is unknown or wrong, but pixels that share a value like 16383 give it away.
    all_ones = any(
        peak == 2**depth - 2**shift
        for depth in range(8, 17)
        for shift in range(min(depth - 8, _MOST_SHIFT) + 1)
    )
    return bottom, peak if all_ones and np.count_nonzero(highest == peak) > 2 else top


def _pile(values: Array) -> float | None:
    """The value at which a spread of values ends in a spike, as where a camera clips early."""
    distinct, counts = np.unique(values, return_counts=True)
    least = max(_CLIPPED_TAIL * values.size, _PILE_VALUES)
    for index in np.flatnonzero(counts > least):
        beyond = counts[index + 1 :]
        ends_here = beyond[beyond <= least].sum() <= min(_STRAYS * values.size, counts[index])
        ends_here &= beyond.sum() < _MOST_BEYOND * values.size
        if (
            index > _PILE_VALUES
            and ends_here
            and counts[index] > _SPIKE * counts[index - _SPIKE : index].max()
        ):
            return float(distinct[index])
    return None

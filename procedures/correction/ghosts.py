"""Telling a scene from drift, in the frame that is to refresh a table.

Drift is mostly grain and stripes, with a smooth part that is centred on the lens's axis.
A scene has patches, edges or a steep slope. A scene as fine as the grain cannot be told from it.
"""

from typing import NamedTuple

import numpy as np

from procedures.arrays import Array, Floats, Mask
from procedures.robust import masked_median, robust_sigma, sample, smooth_surface

_BLOCK = 4
_LEAST_MARK = 10
_LEAST_TO_COMPARE = 400
_SIGMAS = 6.5
"""A patch must stand this far out of the others. Chance gives that once in 10¹⁰ patches."""
_LEAST_OF_THE_GRAIN = 0.3
"""Real drift is a little blotchy, so blotches under this share of its grain are let through."""


class PatternParts(NamedTuple):
    """The parts of a pattern, in counts."""

    grain_dn: float
    """The robust rms from pixel to pixel."""
    smooth_dn: float
    """The rms of its slow shape."""
    lopsided_dn: float
    """The rms of the part of that which is not the same in all four quarters of the frame."""
    patches_dn: float
    """The contrast of its patches and edges; 0 if it has no more than grain and stripes give."""


def split_pattern(pattern: Floats, good: Mask, noise_dn: float) -> PatternParts:
    """`noise_dn` is the camera's temporal noise, under which nothing counts as a patch."""
    pattern = pattern - _channels(pattern, good)
    smooth = smooth_surface(pattern, good)
    detail = np.where(good, pattern - smooth, 0.0)
    columns = masked_median(detail, good, axis=0)
    rows = masked_median(detail - columns, good, axis=1)
    bare = np.where(good, detail - columns - rows, 0.0)
    pairs = good[:, 1:] & good[:, :-1]
    grain_dn = robust_sigma(sample(np.diff(bare), pairs)) / np.sqrt(2) if pairs.any() else 0.0
    found = [_patches_dn(bare, good, grain_dn, noise_dn), _marks_dn(bare, grain_dn, noise_dn)]
    for profile, seen in ((columns.ravel(), good.any(axis=0)), (rows.ravel(), good.any(axis=1))):
        found.append(_bands_dn(profile[seen], grain_dn, noise_dn))
    return PatternParts(grain_dn, float(smooth[good].std()), _lopsided_dn(smooth, good), max(found))


def lacks_the_pattern(fresh: Floats, expected: Floats, good: Mask, noise_dn: float) -> bool:
    """Whether a frame is without the grain that the camera's raw frames clearly have.

    Drift adds to that grain. It is gone from a frame that is corrected, turned or another camera's.
    """
    whole = good[1:, 1:] & good[:-1, 1:] & good[1:, :-1] & good[:-1, :-1]
    if np.count_nonzero(whole) < _LEAST_TO_COMPARE:
        return False
    # Differences along both axes leave out stripes and shading, which cameras of one kind share.
    seen, own = (sample(np.diff(np.diff(one), axis=0), whole) / 2 for one in (fresh, expected))
    seen_dn, own_dn = robust_sigma(seen), robust_sigma(own)
    if own_dn < 10 * noise_dn:
        return False
    seen, own = np.clip(seen, -3 * seen_dn, 3 * seen_dn), np.clip(own, -3 * own_dn, 3 * own_dn)
    doubt = 6 * seen_dn / own_dn / np.sqrt(len(own))
    return bool(abs(seen @ own / (own @ own)) < 0.2 + doubt < 0.7)


def _channels(pattern: Floats, good: Mask) -> Floats | float:
    """The offsets of readout channels that each take an equal block of columns, if it has them.

    Blocks that alternate between two levels are left, since bars in the scene give the same.
    """
    profile = masked_median(pattern, good, axis=0).ravel()
    for count in (n for n in (32, 16, 8, 4) if len(profile) % n == 0 and len(profile) >= 4 * n):
        blocks = profile.reshape(count, -1)
        levels = np.median(blocks, axis=1)
        at_seams = np.percentile(np.abs(blocks[1:, 0] - blocks[:-1, -1]), 40)
        is_sharp = at_seams > 3 * np.mean(np.abs(np.diff(blocks)))
        alternates = np.std(levels[::2]) + np.std(levels[1::2]) < np.ptp(levels) / 4
        if is_sharp and not alternates:
            return np.repeat(levels, blocks.shape[1])
    return 0.0


def _marks_dn(bare: Floats, grain_dn: float, noise_dn: float) -> float:
    """Small spots and thin lines: more pixels that stand out and touch than bad ones would give."""
    from scipy import ndimage

    far = np.abs(bare) > max(4 * grain_dn, 10 * noise_dn)
    labels = ndimage.label(far, np.ones((3, 3)))[0]
    marked = far & (np.bincount(labels.ravel()) >= _LEAST_MARK)[labels]
    return float(np.abs(bare[marked]).max(initial=0.0))


def _patches_dn(bare: Floats, good: Mask, grain_dn: float, noise_dn: float) -> float:
    """By the medians of small blocks, which single bad pixels do not move, and their means."""
    if min(bare.shape) < _BLOCK:
        return 0.0
    blocks = np.median(_blocks(bare, _BLOCK), axis=(1, 3))
    seen = _blocks(good, _BLOCK).mean(axis=(1, 3)) > 0.75
    # A median scatters by √(π/2) times as much as a mean.
    expected_dn, found_dn = 1.25 * grain_dn / _BLOCK, 0.0
    while np.count_nonzero(seen) >= 8:
        values = blocks[seen]
        peak_dn, rms_dn = float(np.abs(values).max()), float(values.std())
        if peak_dn > max(_SIGMAS * max(expected_dn, robust_sigma(values)), 3 * noise_dn):
            found_dn = max(found_dn, peak_dn)
        if rms_dn > max(2 * expected_dn, noise_dn, _LEAST_OF_THE_GRAIN * grain_dn):
            found_dn = max(found_dn, rms_dn)
        blocks, seen = _blocks(blocks, 2).mean(axis=(1, 3)), _blocks(seen, 2).all(axis=(1, 3))
        expected_dn /= 2
    return found_dn


def _bands_dn(profile: Floats, grain_dn: float, noise_dn: float) -> float:
    """An edge along the rows or the columns looks like stripes, except that neighbours agree."""
    if len(profile) < 4 * _BLOCK:
        return 0.0
    stripes_dn = float(np.percentile(np.abs(np.diff(profile)), 75)) / 1.15 / np.sqrt(2)
    runs = np.lib.stride_tricks.sliding_window_view(profile, _BLOCK)
    peak_dn = float(np.abs(np.median(runs, axis=1)).max())
    chance_dn = _SIGMAS * stripes_dn * 0.6
    return peak_dn if peak_dn > max(chance_dn, 3 * noise_dn, grain_dn) else 0.0


def _blocks(image: Array, size: int) -> Array:
    rows, columns = (length // size for length in image.shape)
    return image[: rows * size, : columns * size].reshape(rows, size, columns, size)


def _lopsided_dn(smooth: Floats, good: Mask) -> float:
    down, across = np.meshgrid(*(np.linspace(-1, 1, n) ** 2 for n in smooth.shape), indexing="ij")
    terms = np.polynomial.polynomial.polyvander2d(sample(down, good), sample(across, good), [2, 2])
    values = sample(smooth, good)
    return float(np.std(values - terms @ np.linalg.lstsq(terms, values)[0]))

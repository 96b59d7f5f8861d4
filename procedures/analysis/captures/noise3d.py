"""3D noise: three-way random-effects ANOVA over T frames, V rows and H columns.

Each pixel's mean and variance, with each frame's row and column means, give every mean square. So
the frames themselves are not needed.
"""

import math
from collections.abc import Mapping

import numpy as np

from procedures.analysis.captures.planes import LineMeans
from procedures.analysis.evidence import Unmeasurable
from procedures.arrays import Array, Mask
from procedures.summary import NOISE_TERMS

Rectangle = tuple[Mask, Mask]
"""Some rows and some columns."""


def rectangle_in(region: Mask) -> Rectangle:
    """Rows and columns whose crossings all lie in the region, which may be round."""
    kept = [np.asarray(region.any(axis)) for axis in (1, 0)]
    outside = ~region & np.outer(*kept)
    counts = [outside.sum(axis) for axis in (1, 0)]
    while counts[0].any():
        axis = int(counts[1].max() / kept[0].sum() > counts[0].max() / kept[1].sum())
        worst = int(counts[axis].argmax())
        counts[1 - axis] -= outside.take(worst, axis) & kept[1 - axis]
        counts[axis][worst] = kept[axis][worst] = 0
    return kept[0], kept[1]


def noise_3d(
    mean: Array, lines: LineMeans, inside: Rectangle
) -> tuple[dict[str, float], list[str]]:
    """Each term's σ in counts, and the terms whose variance came out negative."""
    frames, (v, h) = len(lines.all_rows), (int(own.sum()) for own in inside)
    if min(frames, v, h) < 2:
        raise Unmeasurable("it needs at least two frames, rows and columns")
    if min(lines.rows.shape[1], lines.columns.shape[1]) < 2:
        raise Unmeasurable(
            "pixels outside the region spoil the stored row or column means; "
            "name them in the camera's exclude_rows or exclude_columns"
        )
    crossings = np.ix_(*inside)
    found = _temporal(lines, float(lines.variance[crossings].mean(dtype=np.float64)))
    image = mean[crossings]
    found |= _fixed(image, np.ones(image.shape, bool), found, frames)
    if not all(map(math.isfinite, found.values())):
        raise Unmeasurable("some of its pixels are not numbers")
    negative = [term for term in NOISE_TERMS if found[term] < 0]
    return {term: math.sqrt(max(found[term], 0.0)) for term in NOISE_TERMS}, negative


def corrected_noise_3d(
    raw: Mapping[str, float | None],
    corrected: Array,
    gain: Array,
    variance: Array,
    good: Mask,
    frames: float,
) -> dict[str, float]:
    """Each term's σ over the good pixels, after a correction that has these gains.

    What is common to a line or a frame is only scaled. The rest of a pixel's variance is its own.
    """
    if raw["tvh"] is None or min(good.any(axis).sum() for axis in (0, 1)) < 2:
        raise Unmeasurable("it has no 3D noise")
    common = float(np.mean(gain, where=good)) ** 2
    found = {term: common * (raw[term] or 0.0) ** 2 for term in ("t", "tv", "th")}
    found["tvh"] = float(np.mean(np.square(gain) * variance, where=good)) - sum(found.values())
    found |= _fixed(corrected, good, found, frames)
    return {term: math.sqrt(max(found[term], 0.0)) for term in NOISE_TERMS}


def _fixed(
    image: Array, counted: Mask, temporal: Mapping[str, float], frames: float
) -> dict[str, float]:
    """The variances of the three fixed terms, less what the temporal ones leave in a mean."""
    rest = np.where(counted, image, 0.0)
    lines = []
    for axis in (1, 0):
        sizes = counted.sum(axis, keepdims=True)
        means = rest.sum(axis, keepdims=True) / np.maximum(sizes, 1)
        np.subtract(rest, means, out=rest, where=counted)
        lines.append((means[sizes > 0], sizes[sizes > 0]))
    freedom = int(counted.sum()) + 1 - sum(len(means) for means, _ in lines)
    interaction = float(np.einsum("ij,ij", rest, rest)) / max(freedom, 1)
    found = {"vh": interaction - temporal["tvh"] / frames}
    for term, (means, sizes) in zip("vh", lines, strict=True):
        left = interaction * np.mean(1 / sizes) + temporal[f"t{term}"] / frames
        found[term] = float(means.var(ddof=1) - left)
    return found


def _temporal(lines: LineMeans, of_a_pixel: float) -> dict[str, float]:
    """Solve for the four temporal terms from the variances over time of four kinds of mean.

    a pixel                 t + tv     + th     + tvh
    a row of H pixels       t + tv     + th / H + tvh / H
    a column of V pixels    t + tv / V + th     + tvh / V
    the mean of R rows      t + tv / R + th / H + tvh / (R·H)
    """
    height, width = lines.live.shape
    h = float(lines.live[lines.usable[0]].sum(axis=1).mean())
    v = float(lines.live[:, lines.usable[1]].sum(axis=0).mean())
    rows, columns, r = lines.rows * (width / h), lines.columns * (height / v), lines.rows.shape[1]
    variances = [
        of_a_pixel,
        rows.var(axis=0, ddof=1).mean(),
        columns.var(axis=0, ddof=1).mean(),
        rows.mean(axis=1).var(ddof=1),
    ]
    shares = [
        [1, 1, 1, 1],
        [1, 1, 1 / h, 1 / h],
        [1, 1 / v, 1, 1 / v],
        [1, 1 / r, 1 / h, 1 / r / h],
    ]
    solved = np.linalg.solve(np.array(shares), np.array(variances)).tolist()
    return dict(zip(("t", "tv", "th", "tvh"), solved, strict=True))

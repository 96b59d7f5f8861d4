"""Statistics that a few wild pixels cannot move."""

import numpy as np

from procedures.arrays import Array, Floats, Mask

_SAMPLE_SIZE = 50_000
MAD_TO_SIGMA = 1.4826
ROUNDING = 1e-6
"""A share of the level that keeps a sensor with no scatter from failing on rounding errors."""
OUTLIER_SIGMAS = 4.0
"""A robust fit leaves out what lies further off, which is 1 in 16,000 of Gaussian values."""


def sample(image: Array, mask: Mask) -> Floats:
    """Masked pixels from all over the image: enough for a median, at a fraction of its cost."""
    stride = max(int(np.count_nonzero(mask)) // _SAMPLE_SIZE, 1)
    # A stride that shared a factor with the width would see only some of the columns.
    while np.gcd(stride, image.shape[-1]) > 1:
        stride += 1
    return image.ravel()[::stride][mask.ravel()[::stride]].astype(np.float64)


def robust_sigma(values: Array) -> float:
    """The standard deviation that the median absolute deviation implies."""
    return MAD_TO_SIGMA * float(np.median(np.abs(values - np.median(values))))


def smooth_surface(image: Array, mask: Mask, degree: int = 4) -> Floats:
    """The slow shape of an image: a polynomial in row and column, fitted without its outliers."""
    rows, columns = image.shape
    down = np.polynomial.legendre.legvander(np.linspace(-1, 1, rows), min(degree, rows // 4))
    across = np.polynomial.legendre.legvander(
        np.linspace(-1, 1, columns), min(degree, columns // 4)
    )
    index = sample(np.arange(image.size).reshape(image.shape), mask).astype(np.intp)
    terms = (down[index // columns, :, None] * across[index % columns, None, :]).reshape(
        index.size, -1
    )
    values, kept = image.ravel()[index], np.ones(index.size, bool)
    for _ in range(2):
        design = terms[kept]
        weights = np.linalg.lstsq(design.T @ design, design.T @ values[kept], rcond=None)[0]
        misfit = values - terms @ weights
        kept = np.abs(misfit - np.median(misfit)) <= OUTLIER_SIGMAS * robust_sigma(misfit)
    return np.asarray(down @ weights.reshape(down.shape[1], -1) @ across.T)


def masked_median(image: Array, mask: Mask, axis: int) -> Floats:
    """The median of each row (axis 1) or column (axis 0) over a mask; 0 where that is empty."""
    ordered = np.sort(np.where(mask, image, np.inf), axis=axis)
    count = mask.sum(axis=axis, keepdims=True)
    middle = sum(np.take_along_axis(ordered, at, axis) for at in ((count - 1) // 2, count // 2))
    return np.where(count > 0, middle / 2, 0.0)


def without_stripes(image: Array, mask: Mask) -> tuple[Floats, Floats, Floats]:
    """The image less its slow shape and its stripes; then the row and the column stripes."""
    detail = image - smooth_surface(image, mask)
    row_stripes = masked_median(detail, mask, axis=1)
    column_stripes = masked_median(detail - row_stripes, mask, axis=0)
    # Strong column stripes blur the rows' medians, so those are taken again without them.
    row_stripes = masked_median(detail - column_stripes, mask, axis=1)
    return np.where(mask, detail - row_stripes - column_stripes, 0.0), row_stripes, column_stripes


def patches_in(mask: Mask, side: int) -> Mask:
    """The areas of a mask that hold a square of that side, with their fringes. Lines hold none."""
    from scipy import ndimage

    if np.count_nonzero(mask) < side**2:
        return np.zeros_like(mask)
    cores = ndimage.minimum_filter(mask, side, mode="constant")
    return np.asarray(ndimage.maximum_filter(cores, 2 * side + 1))


def natural_ends(values: Array) -> tuple[float, float]:
    """How far the sound ones among positive values reach, down and up: about 4.5 σ each way.

    Each tail is carried on from the ratio of two quantiles, so a skewed spread gets its long side.
    """
    q10, q25, q75, q90 = map(float, np.percentile(values, [10, 25, 75, 90]))
    # Those quantiles lie at 0.67 and 1.28 σ, and (4.5 − 1.28) / (1.28 − 0.67) is 5.3.
    return (q10 * (q10 / q25) ** 5.3, q90 * (q90 / q75) ** 5.3) if q10 > 0 else (0.0, 0.0)

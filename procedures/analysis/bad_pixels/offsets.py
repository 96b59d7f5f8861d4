"""Pixels whose offset is far from their neighbours', or grows far faster in the dark."""

import numpy as np

from procedures.analysis.bad_pixels.pixel_map import PixelMap
from procedures.analysis.captures.series import group
from procedures.analysis.evidence import Unmeasurable, or_none
from procedures.arrays import Floats, Mask
from procedures.axes import INTEGRATION_TIME
from procedures.captures import Labelled
from procedures.recipe.sections import Thresholds
from procedures.robust import (
    OUTLIER_SIGMAS,
    ROUNDING,
    natural_ends,
    robust_sigma,
    sample,
    without_stripes,
)

_NEIGHBOURHOOD = 5
"""The median of so wide a square holds against a cluster of a dozen."""
_WITHOUT_THE_GAINS = 0.9
"""If the gains leave less of the pattern than this, they explain a fifth of its variance."""
_LONGEST_DARK_TAIL = 8
"""Times the median. Sound dark current is log-normal, and reaches about so far."""
_SIGMAS_AT_90 = 1.645
"""Nine in ten Gaussian values lie within this."""


def offset_outliers(found: PixelMap, limits: Thresholds) -> Mask:
    """In the darker of the two levels, or else the darkest uniform capture; and hot pixels."""
    survey, good, levels = found.survey, found.good, or_none(found.response.levels)
    flat = survey.sound(c for c in found.evidence.captures if c.conditions.uniform)
    if not (levels or flat):
        raise Unmeasurable("there is no unsaturated capture of a uniform source")
    capture = levels.low if levels else min(flat, key=survey.brightness)
    seen, image = survey.captures[capture.id], capture.mean
    least_dn = max(ROUNDING * abs(seen.level_dn), seen.quantum_dn / 2)
    far = _far_from_neighbours(image, good, least_dn, limits.offset)
    if levels and far.any() and (bare := _without_gains(image, levels.step, good)) is not None:
        far &= _far_from_neighbours(bare, good, least_dn, limits.offset)
    return np.asarray((far | _hot(found, limits.offset)) & good)


def _far_from_neighbours(image: Floats, good: Mask, scatter: float, sigmas: float) -> Mask:
    """Far from the local median without shading and stripes; or a line far from all stripes."""
    from scipy import ndimage

    detail, row_stripes, column_stripes = without_stripes(image, good)
    near = ndimage.median_filter(detail.astype(np.float32), _NEIGHBOURHOOD, mode="mirror")
    # A cluster fills its own neighbourhood, so a wide one, thinly sampled, judges too.
    wide = ndimage.median_filter(detail[::4, ::4], 9, mode="mirror").repeat(4, 0).repeat(4, 1)
    far = np.zeros_like(good)
    for median in (near, wide[: good.shape[0], : good.shape[1]]):
        scatter = max(robust_sigma(sample(detail - median, good)), scatter)
        far |= np.abs(detail - median) > sigmas * scatter
    for stripes in (row_stripes, column_stripes):
        # Alternate lines often sit at two levels, of which a median would see only one.
        usual = np.percentile(np.abs(stripes), 90) / _SIGMAS_AT_90
        far |= np.abs(stripes) > sigmas * np.hypot(usual, scatter)
    return far


def _without_gains(image: Floats, step: Floats, good: Mask) -> Floats | None:
    """The image less the pattern of the gains, if that is much of it. A high gain is no offset."""
    pairs = good[:, 1:] & good[:, :-1] & np.isfinite(np.diff(step))
    if not pairs.any():
        return None
    own, gains = sample(np.diff(image), pairs), sample(np.diff(step), pairs)
    tame = np.abs(own) <= OUTLIER_SIGMAS * robust_sigma(own)
    share = own[tame] @ gains[tame] / (gains[tame] @ gains[tame])
    explained = robust_sigma(own - share * gains) < _WITHOUT_THE_GAINS * robust_sigma(own)
    return np.nan_to_num(image - share * step) if share > 0 and explained else None


def is_dark(capture: Labelled) -> bool:
    """Whether it is of a lens cap or a closed shutter."""
    return capture.conditions.source == "lens_cap" or capture.conditions.shutter == "closed"


def _hot(found: PixelMap, sigmas: float) -> Mask:
    """Those that rise far more than the rest between dark captures of two integration times."""
    survey, good = found.survey, found.good
    dark = [capture for capture in survey.usable if is_dark(capture)]
    hot = np.zeros_like(good)
    for series in group(dark, INTEGRATION_TIME):
        short, long = series.captures[0], series.captures[-1]
        rise = survey.direction * (long.mean - short.mean)
        values, detail = sample(rise, good), without_stripes(rise, good)[0]
        least_dn = max(
            survey.captures[long.id].quantum_dn / 2, ROUNDING * abs(survey.level_dn(long))
        )
        scatter = max(robust_sigma(sample(detail, good)), least_dn)
        tail = min(natural_ends(values)[1], _LONGEST_DARK_TAIL * np.median(values))
        hot |= (detail > sigmas * scatter) & (rise > tail)
    return hot

"""From views to a map: finding where each view lay, and refusing what they cannot determine."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from procedures.analysis.evidence import Unmeasurable, numbers
from procedures.analysis.source_map.solver import MOST_STEPS, Guess, Solution, solve
from procedures.analysis.source_map.spline import flat_surface
from procedures.analysis.source_map.views import Bins, steady_pixels
from procedures.arrays import Floats, Mask
from procedures.axes import Conditions
from procedures.captures import Capture, moments
from procedures.poses import in_pixels
from procedures.unevenness import Pose, Surface

_COARSE, _FINE = (32, 10), (64, 20)
"""The bins and the knots across the frame."""
_PLAIN_KNOTS = 4
"""Enough for a bowl and a slope."""
_BLURS = (0.015, 0.04)
"""Shifts are looked for by fine features and by coarse ones, in shares of the frame's width."""
_HAND, _TURNING, _UNKNOWN = 0.02, 0.08, 0.3
"""How far from its label a view may lie, as a share of the frame's width."""
_FURTHEST = 0.3
"""Of the width. Views that lie further apart overlap too little to be matched."""
_MISFIT_TO_ERROR = 3.0
"""Small shifts magnify whatever the model cannot follow by about this much."""
_SCALE_ERROR = 0.02
"""The share by which the responsivity, and so the size of the map, is likely to be wrong."""
_HARMLESS_K = 0.005
"""An error of this size is no more than the noise of a reference, however even the source."""
_EVEN_K = 0.007
"""Usual shifts show half of a plate's unevenness, and the best plates are even to twice this."""
_TELLING_SHIFT = 0.04
"""Of the frame's width. Under this, the views of an uneven source are alike too."""
_OVER_THE_NOISE = 2.0
"""The noise in a bin is known only roughly, so a difference counts from this many times it."""
_ROUGH_FIT, _GOOD_FIT = 0.3, 0.08
"""Shares of the views' differences that a fit leaves: near the right poses, and at them."""
_AS_GOOD, _CLEARLY_WORSE = 1.15, 1.1
"""Factors between two fits' misfits, beyond what their unfinished steps explain."""
_NEAR_THE_NOISE = 1.3
"""A misfit within this factor of the noise cannot be bettered."""
_OTHER_SCALE = 0.7
"""Shifts that are wrong by this factor must fit clearly worse, or the frames do not fix them."""
_MAP_OVER_ERROR = 4.0
"""A map is worth having if, without its own error, it is this many times that error."""
_LEAST_SIDE, _LEAST_PIXELS = 16, 200
"""A smaller frame has fewer pixels than the map has knots."""
_ASTRAY, _ASTRAY_TURNED = 4 * _HAND, 3 * _TURNING
"""A view that is so far from its label is more than a slip of the hand."""
_NEGLIGIBLE_K = _HARMLESS_K / 5
"""Even magnified by small shifts, so little stays harmless."""


@dataclass(frozen=True)
class FittedMap:
    """The map at one temperature."""

    surface: Surface
    poses: dict[int, Pose]
    rms_k: float
    error_k: float
    warnings: list[str]
    is_even: bool = False
    """Whether the views hardly differ, so that there is next to nothing to take out."""


def stated_pose(conditions: Conditions, shape: tuple[int, ...]) -> Pose:
    """An unknown shift is given as none."""
    rows, columns = in_pixels(conditions.shift, shape) or (0.0, 0.0)
    return Pose(rows, columns, math.radians(conditions.turn_deg or 0.0))


def find_map(views: Sequence[Capture], response: Floats) -> FittedMap:
    """`response` is in counts per kelvin, and 0 at bad pixels. Raises Unmeasurable."""
    first = views[0].mean
    differences = np.array([view.mean - first for view in views], np.float32)
    differences -= np.median(differences, axis=0)
    response = np.where(steady_pixels(differences, response != 0), response, 0.0)
    if min(response.shape) < _LEAST_SIDE or np.count_nonzero(response) < _LEAST_PIXELS:
        raise Unmeasurable("the frame has too few good pixels")
    coarse, fine = (Bins.of(differences, response, across) for across, _ in (_COARSE, _FINE))
    shape, labelled = response.shape, _guess(views, response.shape)
    noise_k, differ_k = coarse.noise_k(coarse.kelvin), coarse.differ_k()
    longest = float(np.abs(labelled.poses[:, :2]).max()) / max(shape)
    is_even = (longest > _TELLING_SHIFT or bool(_are_unknown(views).any())) and (
        differ_k < math.hypot(_EVEN_K, min(noise_k, 2 * _EVEN_K))
    )
    try:
        return replace(_fitted(views, coarse, fine, labelled, shape), is_even=is_even)
    except Unmeasurable:
        if not is_even:
            raise
    poses = {view.id: stated_pose(view.conditions, shape) for view in views}
    flat = flat_surface(shape, list(poses.values()), _PLAIN_KNOTS, 0.0)
    return FittedMap(flat, poses, 0.0, 2 * differ_k, [], is_even=True)


def _fitted(
    views: Sequence[Capture], coarse: Bins, fine: Bins, labelled: Guess, shape: tuple[int, ...]
) -> FittedMap:
    least_k = _OVER_THE_NOISE * coarse.noise_k(coarse.kelvin)
    # Views of a plain bowl or slope differ only by planes.
    has_features = coarse.differ_k(planes=True) > least_k
    try:
        found = _by_the_frames(views, coarse, fine, labelled, shape) if has_features else None
        if found is None and _are_unknown(views).any():
            raise Unmeasurable(_FEATURELESS)
        is_confirmed = found is not None
        if found is None:
            # On a plain source the poses would chase noise, so they get one step from the labels.
            start = _afresh(None, labelled.poses, shape, _FINE[1] if has_features else _PLAIN_KNOTS)
            found = replace(solve(fine, labelled, start, steps=2), converged=True)
    except np.linalg.LinAlgError as error:
        raise Unmeasurable("its views leave it undetermined") from error
    return _judged(views, found, is_confirmed or coarse.differ_k() < least_k, shape)


def _by_the_frames(
    views: Sequence[Capture], coarse: Bins, fine: Bins, labelled: Guess, shape: tuple[int, ...]
) -> Solution | None:
    """None if the source's features do not fix the size of the shifts."""
    guess, rough = _rough(views, coarse, fine, labelled, shape)
    fits_at_all = rough.misfit_k < _ROUGH_FIT * coarse.differ_k()
    if fits_at_all and not _has_a_scale(coarse, guess, rough, shape):
        return None
    return solve(fine, guess, _afresh(rough, rough.poses, shape, _FINE[1]))


_FEATURELESS = (
    "the source has too few features for its shifts to be found from the frames. "
    "State each shift, even roughly"
)


def _are_unknown(views: Sequence[Capture]) -> Mask:
    return np.array([view.conditions.shift == "unknown" for view in views])


def _guess(views: Sequence[Capture], shape: tuple[int, ...]) -> Guess:
    poses = np.array([stated_pose(view.conditions, shape) for view in views])
    turned = poses[:, 2] != 0
    doubt = max(shape) * np.select([_are_unknown(views), turned], [_UNKNOWN, _TURNING], _HAND)
    doubts = np.column_stack([doubt, doubt, np.radians(np.where(turned, 5.0, 1.0))])
    # The first view at home says where home is.
    for anchor in [n for n, view in enumerate(views) if not view.conditions.moved][:1]:
        doubts[anchor] = 1e-3, 1e-3, 1e-6
    when = np.array(list(moments(views).values()))
    return Guess(poses, doubts, np.interp(when, (when.min(), when.max()), (-1, 1)))


def _afresh(like: Solution | None, poses: Floats, shape: tuple[int, ...], knots: int) -> Solution:
    """A start from a flat surface. Poses that an earlier fit has found need less room to move."""
    margin = max(shape) * (0.03 if like else 0.1)
    start = Solution(flat_surface(shape, [Pose(*pose) for pose in poses], knots, margin), poses)
    return replace(start, jitter_k=like.jitter_k) if like else start


def _rough(
    views: Sequence[Capture], coarse: Bins, fine: Bins, labelled: Guess, shape: tuple[int, ...]
) -> tuple[Guess, Solution]:
    """Fit from the labels; and where they do not serve, from what the frames themselves suggest."""
    unknown, moved = _are_unknown(views), np.array([view.conditions.moved for view in views])
    freed = [own for own in (unknown, moved) if own.any()]
    starts = [] if unknown.any() else [(unknown, 0.0)]
    starts += [(free, blur) for free in freed[: 1 + (unknown != moved).any()] for blur in _BLURS]
    tried: list[tuple[Guess, Solution]] = []
    for free, blur in starts:
        poses, doubts = labelled.poses.copy(), labelled.doubts.copy()
        if free.any():
            poses[free, :2] = _correlated(fine, labelled, moved, blur)[free]
            doubts[free, :2] = _UNKNOWN * max(shape)
        guess = replace(labelled, poses=poses, doubts=doubts)
        found = solve(coarse, guess, _afresh(None, poses, shape, _COARSE[1]), steps=10)
        if found.misfit_k < max(_GOOD_FIT * coarse.differ_k(), _NEAR_THE_NOISE * found.noise_k):
            return guess, found
        tried.append((guess, found))
    # The labels are kept unless the frames clearly contradict them.
    least_k = min(found.misfit_k for _, found in tried)
    return next(pair for pair in tried if pair[1].misfit_k <= _AS_GOOD * least_k)


def _correlated(bins: Bins, guess: Guess, moved: Mask, blur: float) -> Floats:
    """Each view's shift, from the peak of its Laplacian's correlation with that of home."""
    from scipy import ndimage, signal

    seen, width = bins.weights > 0, max(bins.weights.shape)
    sigma, details = max(blur * width, 1.0), []
    for image in bins.kelvin:
        near = ndimage.gaussian_filter(image * seen, 1) / np.maximum(
            ndimage.gaussian_filter(1.0 * seen, 1), 1e-9
        )
        detail = ndimage.gaussian_laplace(np.where(seen, image, near), sigma)
        details.append(
            detail
            * ndimage.binary_erosion(ndimage.binary_fill_holes(seen), iterations=round(1.5 * sigma))
        )
    home = np.mean(np.array(details)[~moved if (~moved).any() else [0]], axis=0)
    lags = np.array(np.indices(2 * np.array(seen.shape) - 1)).T - (np.array(seen.shape) - 1)
    within = np.abs(lags.T).max(axis=0) <= _FURTHEST * width
    shifts = []
    for detail, pose in zip(details, guess.poses, strict=True):
        peaks = signal.correlate(detail, home[::-1, ::-1] if pose[2] else home, method="fft")
        row, column = np.unravel_index(np.where(within, peaks, -np.inf).argmax(), peaks.shape)
        shifts.append(lags[column, row] * bins.size)
    return np.array(shifts, float)


def _has_a_scale(bins: Bins, guess: Guess, found: Solution, shape: tuple[int, ...]) -> bool:
    """On a plain bowl, longer shifts and a shallower bowl explain the views just as well."""

    def misfit_k(scales: tuple[float, float]) -> float:
        poses = found.poses * (*scales, 1)
        return solve(bins, guess, _afresh(found, poses, shape, _COARSE[1]), steps=1).misfit_k

    return (
        min(map(misfit_k, ((_OTHER_SCALE, 1), (1, _OTHER_SCALE)))) > _CLEARLY_WORSE * found.misfit_k
    )


def _judged(
    views: Sequence[Capture],
    found: Solution,
    is_confirmed: bool,
    shape: tuple[int, ...],
) -> FittedMap:
    poses = {
        view.id: Pose(*map(float, pose)) for view, pose in zip(views, found.poses, strict=True)
    }
    astray = [view for view in views if _is_astray(view.conditions, poses[view.id], shape)]
    # The slope of the map rests on these views alone, so no other would contradict a wrong one.
    if unturned := [view for view in astray if view.conditions.turn_deg]:
        raise Unmeasurable(
            f"the source in {numbers(unturned)} does not look turned about the middle of the "
            "view. Check that the camera was turned, or leave that view out"
        )
    unexplained_k = math.sqrt(max(found.misfit_k**2 - found.noise_k**2, 0.0))
    fits_badly = found.misfit_k > _OVER_THE_NOISE * found.noise_k and unexplained_k > _NEGLIGIBLE_K
    error_k = math.hypot(
        found.error_k, _MISFIT_TO_ERROR * unexplained_k, _SCALE_ERROR * found.rms_k
    )
    # The map's own error swells its rms, so twice that is taken off before they are compared.
    if error_k > max((found.rms_k - 2 * error_k) / _MAP_OVER_ERROR, _HARMLESS_K):
        cause = "Take more views, 5 to 15 % of the width apart, in all directions"
        if fits_badly or found.error_k < error_k / 2:
            cause = "The views do not fit one steady source. It must fill every view, out of focus"
        elif not any(view.conditions.turn_deg for view in views):
            cause += ", and one turned by 180 deg"
        raise Unmeasurable(
            f"its expected error is {1000 * error_k:.3g} mK, for a map of "
            f"{1000 * found.rms_k:.3g} mK rms. {cause}"
        )
    if not found.converged:
        raise Unmeasurable(
            f"its fit did not settle in {MOST_STEPS} steps. Stripes or fine marks on the source "
            "can cause that; take it further out of focus"
        )
    warnings = []
    if not is_confirmed:
        warnings.append(
            "the source has too few features to confirm the stated shifts. If they are backwards, "
            "the map doubles the unevenness. A shift is how far the source's image moved down and "
            "to the right"
        )
    if fits_badly:
        warnings.append(
            f"it leaves {1000 * found.misfit_k:.2g} mK of its views unexplained, which is over "
            "twice their noise. The source may have sharp marks; take it out of focus"
        )
    if astray:
        warnings.append(
            f"the source was found far from its stated shift in {numbers(astray)}. A shift is how "
            "far the source's image moved down and to the right"
        )
    return FittedMap(found.surface, poses, found.rms_k, error_k, warnings)


def _is_astray(conditions: Conditions, found: Pose, shape: tuple[int, ...]) -> bool:
    off = math.dist(found[:2], stated_pose(conditions, shape)[:2]) / max(shape)
    return conditions.shift != "unknown" and off > (
        _ASTRAY_TURNED if conditions.turn_deg else _ASTRAY
    )

"""Whether the source fills the view, and if not, a region that would do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from procedures.analysis.captures.look import Surveyed, thumbnail_of, thumbnail_step
from procedures.arrays import Array, Mask
from procedures.axes import BLACKBODY, SOURCE
from procedures.captures import NEAR_SHARE
from procedures.findings import Code, Finding
from procedures.methods.weak_step import MeanNoise, weak_step
from procedures.robust import smooth_surface

DIMMEST_SHADING = 0.25
"""No usable lens shades more, so under this share of the best response no source is seen."""
_DIM_RESPONSE = 0.55
"""A share of the smooth shading. Just over half, it puts the edge in the middle of its blur."""
_LEAST_DIM_SHARE = 0.005
"""Of the region. Less is a cluster of dead pixels."""
_BLUR_WIDTHS = 1.75
"""This far inside the middle of an edge with long tails, a pixel lacks 0.1 % of the source."""
_WIDEST_BLUR = 0.25
"""Of the frame. A wider edge cannot be told from shading."""
_LEAST_DIM_SIDE = 5
"""In a thumbnail's pixels. Dead lines and a sensor's blind border are narrower."""


@dataclass(frozen=True)
class SmallSource:
    """A source that covers only part of the region."""

    dim: Mask
    """Where it is not seen, in a thumbnail."""
    share: float
    region: str | None
    """One that lies within the source, as a recipe writes it, unless the source is too small."""

    @property
    def finding(self) -> Finding:
        """With the region."""
        cure = f", or give the recipe `region: {self.region}`" if self.region else ""
        return Finding.of(
            Code.SOURCE_TOO_SMALL,
            f"The source does not fill the view: only {self.share:.0%} of it responds, and a table "
            f"would be wrong at the source's edge and beyond. Move the source closer{cure}.",
        )


def find_small_source(
    seen: Sequence[Surveyed], region: Mask, noise: Mapping[int, MeanNoise]
) -> SmallSource | None:
    """An area at the edge that responds to no change of the source. A hand spoils only one."""
    from scipy import ndimage

    within, levels = thumbnail_of(region), _levels(seen)
    dim, response = within.copy(), None
    for low, high in [(levels[0], levels[-1]), *pairwise(levels)] if levels else ():
        step = np.nan_to_num(high.thumbnail - low.thumbnail, posinf=0, neginf=0)
        own = _response(step, within, [noise[one.capture.id] for one in (low, high)])
        if own is None and response is None:
            return None
        if own is not None:
            response = own if response is None else response
            dim &= own < _DIM_RESPONSE
        areas, _ = ndimage.label(dim | ~within)
        rim = np.r_[areas[0], areas[-1], areas[:, 0], areas[:, -1], areas[~within]]
        dim &= np.isin(areas, rim[rim > 0])
        if (
            np.mean(ndimage.minimum_filter(dim | ~within, _LEAST_DIM_SIDE)[within])
            <= _LEAST_DIM_SHARE
        ):
            return None
    if response is None:
        return None
    # The edge is as wide as its steepest slope makes it. Shading would follow part of that.
    plain = ndimage.median_filter(np.nan_to_num(levels[-1].thumbnail - levels[0].thumbnail), 3)
    edge = within & ndimage.maximum_filter(dim, 7) & ~dim
    slope = np.percentile(np.hypot(*np.gradient(plain))[edge], 90) / np.median(plain[within & ~dim])
    width = min(1 / slope, max(dim.shape) * _WIDEST_BLUR)
    clear = ndimage.distance_transform_edt(~dim) > _BLUR_WIDTHS * width + 1
    share = 1 - float(np.mean(dim[within]))
    return SmallSource(dim, share, _region_in(clear, within, region.shape))


def _levels(seen: Sequence[Surveyed]) -> list[Surveyed]:
    """The darkest and the brightest at one setting, and one between them if there is one."""
    groups: dict[object, list[Surveyed]] = {}
    for one in seen:
        if (own := one.capture.conditions).uniform and own.unobstructed and not own.moved:
            groups.setdefault(own.apart_from(BLACKBODY, SOURCE), []).append(one)

    def has_levels(group: Sequence[Surveyed]) -> bool:
        labels = {one.capture.conditions.blackbody_c for one in group}
        return len(group) > 1 and (len(labels) > 1 or None in labels)

    usable = [[one for one in group if not one.unusable] for group in groups.values()]
    if not (able := [*filter(has_levels, usable)] or [*filter(has_levels, groups.values())]):
        return []
    group = max(able, key=lambda group: np.ptp([one.mean_dn for one in group]))
    low, *inner, high = sorted(group, key=lambda one: one.mean_dn)
    middle_dn, span_dn = (low.mean_dn + high.mean_dn) / 2, high.mean_dn - low.mean_dn
    inner = [one for one in inner if abs(one.mean_dn - middle_dn) < (0.5 - NEAR_SHARE) * span_dn]
    return [low, *sorted(inner, key=lambda one: abs(one.mean_dn - middle_dn))[:1], high]


def _response(step: Array, within: Mask, noises: Sequence[MeanNoise]) -> Array | None:
    """A step over the shading that its brighter part implies; None if that part hardly responds."""
    from scipy import ndimage

    plain = ndimage.median_filter(step, 3)
    best = float(np.max(ndimage.minimum_filter(plain, 3), where=within, initial=0))
    lit = within & (plain > DIMMEST_SHADING * best)
    if not (best and lit.any()) or weak_step(step, noises, lit):
        return None
    # A source that covers little of the frame is too small to show the lens's shading.
    shading = smooth_surface(plain, lit) if np.mean(lit[within]) > 0.5 else np.median(plain[lit])
    return np.asarray(np.where(lit, plain / np.maximum(shading, DIMMEST_SHADING * best), 0))


def _region_in(clear: Mask, within: Mask, shape: tuple[int, ...]) -> str | None:
    """The larger of a circle and a rectangle that lie in a thumbnail's clear part."""
    if not (clear & within).any():
        return None
    step, places = thumbnail_step(shape), list(np.mgrid[: len(clear), : clear.shape[1]])
    row, column = (round(float(own[clear & within].mean())) for own in places)
    distances = np.hypot(places[0] - row, places[1] - column)
    radius = float(distances[~clear].min()) - 0.5
    (top, bottom), (left, right) = (
        (int(own[clear & within].min()), int(own[clear & within].max())) for own in places
    )
    while not (box := clear[top : bottom + 1, left : right + 1]).all():
        side = int(np.argmin([box[0].mean(), box[-1].mean(), box[:, 0].mean(), box[:, -1].mean()]))
        top, bottom = top + (side == 0), bottom - (side == 1)
        left, right = left + (side == 2), right - (side == 3)
    if np.count_nonzero(distances <= radius) > box.size:
        circle = f"row: {row * step}, column: {column * step}, radius: {radius * step:.1f}"
        return f"{{circle: {{{circle}}}}}"
    rows, columns = [top * step, bottom * step], [left * step, right * step]
    return f"{{rows: {rows}, columns: {columns}}}" if box.size else None

"""Finding spoilt captures, by what each would miss by if it were left out of every pixel's fit.

A left-out misfit is a weighted sum of the captures. So the covariances of their patterns, over the
pixels, give its size for any curve and any choice of captures, and no pixel is fitted twice.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from instruments.planck import Spectrum
from procedures.analysis.captures.even_series import DISTINCT, EvenSeries, basis_of
from procedures.analysis.captures.look import thumbnail_of
from procedures.analysis.evidence import numbers
from procedures.arrays import Array, Floats, Mask
from procedures.captures import Capture
from procedures.even_captures import MOST_LEVERAGE
from procedures.findings import Code, Finding
from procedures.robust import patches_in, robust_sigma
from procedures.summary import Suspect

_LEAST_PIXELS = 200
"""Fewer cannot tell a smooth pattern from grain."""
_WILD_SIGMAS = 6.0
"""Noise puts a pixel this far out twice in 10⁹ times, so it has changed."""
_LEAST_GAIN = 0.25
"""Dead pixels are divided by this, which is the dimmest shading that a lens gives."""
_MOST_WEIGHT = 1000.0
"""The sum of squared weights beyond which a curve says nothing of a capture."""
_CHANCE_SIGMAS = 4.0
"""Grain gives a smooth part by chance, whose variance is about its own over √pixels."""
_STRIPES_SHARE = 0.05
"""Stripes are fewer than pixels, so a drift of them leaves up to this share as a smooth part."""
_UNKNOWN_BEND = 0.2
"""The array's square term, as a share of half its span, where labels do not give it."""
_BEND_MARGIN = 2.0
"""A well that fills has a sharper knee than a parabola, by up to this factor."""
_LEAST_OF_THE_SPAN = 0.001
"""A good plate is even to 20 mK in 20 K, however quiet the camera is."""
_CLEAR = 0.3
"""A share of the least misfit that counts. What is left under it is taken as explained."""
_RIVAL = 2.0
"""Another capture is a suspect too, if leaving it out leaves under this many times the variance."""
_FINE_OVER_THE_REST = 10.0
"""A grainy misfit is one capture's only if its variance is this many times the others'."""
_LEAST_GRAIN = 2.0
"""A sound converter gives each level a grain of its own, so grain must miss by this much more."""
_MOST_SPOILT = 5
"""With more in one series, naming them helps nobody."""

Unit = tuple[int, ...]
"""One capture, or every take of one level, by their places in the series."""
_UNDETERMINED = 5 * DISTINCT
"""What weights may leave of a column. Repeated levels that differ a little leave less."""
_LEAST_PATCH = 3
"""In a thumbnail's pixels. A line or a small cluster is narrower."""
_PIXELS_FOR_A_SIGMA = 4000
"""They give it to 2 %."""


class _Part(NamedTuple):
    """The covariances of one part of the captures' patterns, and how far chance may move them."""

    covariance: Floats
    doubt: Floats
    is_smooth: bool
    least_dn: float
    """The least misfit that counts."""

    @property
    def clear(self) -> float:
        """The variance that any sound capture may have."""
        return (_CLEAR * self.least_dn) ** 2


@dataclass(frozen=True)
class _Misfits:
    """One series' curves, from the plainest, and the captures that are still believed."""

    curves: Sequence[Floats]
    kept: Sequence[int]

    def without(self, unit: Unit) -> "_Misfits":
        return replace(self, kept=[index for index in self.kept if index not in unit])

    def weights(self, unit: Unit, curve: Floats) -> Floats | None:
        """Those that give a unit's left-out misfit, if the others determine the curve there."""
        rest, wanted = self.without(unit).kept, curve[list(unit)].mean(axis=0)
        weights = np.zeros(len(curve))
        weights[list(unit)] = 1 / len(unit)
        weights[rest] = -wanted @ np.linalg.pinv(curve[rest], rcond=DISTINCT)
        most = 1 / (1 - MOST_LEVERAGE) if curve is self.curves[0] else _MOST_WEIGHT
        is_determined = np.abs(weights @ curve).max() < _UNDETERMINED and weights @ weights <= most
        return weights if is_determined else None

    def kindest(self, unit: Unit, part: _Part) -> Floats | None:
        """The weights of the curve that a unit surely misses by least, if it surely misses.

        What spoils a capture shows against every curve, while a bend or a drift does not.
        """
        line, bent, drifting, _ = every = [self.weights(unit, curve) for curve in self.curves]
        # Each pixel's own bend is grain, so only a curve with a bend can judge grain.
        if line is None or (bent is None and not part.is_smooth):
            return None
        # The takes of a repeated level may be all that shows a drift.
        left = self.scatter(self.curves[2], part) if len(unit) > 1 and drifting is None else None
        if left is not None and left < part.clear:
            return None
        doubt = part.doubt + part.clear * np.eye(len(line))
        usable = [weights for weights in every if weights is not None]
        best = usable[int(np.argmin([w @ (part.covariance + doubt) @ w for w in usable]))]
        # A real bend is no parabola, so a misfit within what the others bend by proves nothing.
        bend = np.zeros_like(line) if bent is None else line - bent
        sure = best @ (part.covariance - doubt) @ best - max(
            float(bend @ part.covariance @ bend), 0
        )
        return best if sure > 0 and best @ part.covariance @ best > part.least_dn**2 else None

    def least(self, unit: Unit, covariance: Floats) -> float:
        """The rms by which a unit misses the curve that suits it best."""
        every = (self.weights(unit, curve) for curve in self.curves)
        variance = min(float(w @ covariance @ w) for w in every if w is not None)
        return float(np.sqrt(max(variance, 0.0)))

    def scatter(self, curve: Floats, part: _Part) -> float | None:
        """The variance that a curve leaves in a believed capture, if any capture is to spare."""
        basis, own = basis_of(curve[self.kept]), np.ix_(self.kept, self.kept)
        if (spare := len(basis) - basis.shape[1]) < 1:
            return None
        covariance = part.covariance[own]
        return max(float(np.trace(covariance) - np.trace(basis.T @ covariance @ basis)) / spare, 0)


def find_spoilt(every: Sequence[EvenSeries], spectrum: Spectrum | None) -> list[list[Suspect]]:
    """For each misfit, the captures that it could lie in, with the likeliest first."""
    return [suspects for series in every for suspects in _spoilt_in(series, spectrum)]


def _spoilt_in(series: EvenSeries, spectrum: Spectrum | None) -> Iterator[list[Suspect]]:
    survey, thumbnails = series.survey, series.thumbnails()
    valid = survey.region & ~np.any([survey.railed(c) for c in series.captures], axis=0)
    valid = thumbnail_of(valid) & np.isfinite(thumbnails).all(axis=0)
    if np.count_nonzero(valid) >= _LEAST_PIXELS:
        valid &= ~_wild_pixels(_against_a_line(thumbnails, valid, series)[1], valid)
    if np.count_nonzero(valid) < _LEAST_PIXELS:
        return
    levels, patterns = _against_a_line(thumbnails, valid, series)
    line, bend, drift = series.columns(levels)
    curves = [line, np.c_[line, bend], np.c_[line, drift], np.c_[line, bend, drift]]
    covariances = _covariances(patterns, valid)
    most_bend_dn = _BEND_MARGIN * _array_bend(series, line, bend, spectrum) * np.ptp(levels) / 2
    chance = max(_CHANCE_SIGMAS / np.sqrt(np.count_nonzero(valid)), _STRIPES_SHARE)
    noise, misfits = np.diag(series.variances()), _Misfits(curves, list(range(len(levels))))
    for _ in range(_MOST_SPOILT):
        unbend = _unbending(covariances[0], misfits, bend[:, 0], most_bend_dn)
        smooth, whole = (unbend @ own @ unbend.T for own in covariances)
        # Single frames do not show their noise, but it is no more than their grain.
        noise_dn = series.noise_dn or float(np.sqrt(max(np.diag(whole - smooth).max(), 0)))
        least_dn = max(noise_dn, _LEAST_OF_THE_SPAN * float(np.ptp(levels)))
        units = _units(series.captures, misfits.kept)
        suspects = _suspects(
            misfits, units, _Part(smooth, chance * (whole - smooth), True, least_dn)
        )
        if series.noise_dn and not suspects:
            grainy = _Part(whole - noise, noise, False, _LEAST_GRAIN * least_dn)
            suspects = _suspects(misfits, units, grainy)
        if not suspects:
            return
        # The smooth part only shows which capture it is. Its grain goes into a table as well.
        yield [
            _described(series, unit, weights, max(size_dn, misfits.least(unit, whole - noise)))
            for unit, weights, size_dn in suspects
        ]
        misfits = misfits.without(suspects[0][0])


def _against_a_line(thumbnails: Array, valid: Mask, series: EvenSeries) -> tuple[Floats, Array]:
    """The array's levels; and each capture's misfit over the pixel's gain, then that gain."""
    images = np.where(valid, thumbnails - thumbnails[0], 0).reshape(len(thumbnails), -1)
    levels = images.sum(axis=1, dtype=np.float64) / np.count_nonzero(valid)
    line = series.columns(levels)[0]
    terms = np.linalg.pinv(line, rcond=DISTINCT).astype(np.float32) @ images
    gains = np.maximum(terms[1] / terms[1].mean(where=valid.ravel()), _LEAST_GAIN)
    patterns = (
        np.vstack([(images - line.astype(np.float32) @ terms) / gains, gains]) * valid.ravel()
    )
    patterns -= patterns.sum(axis=1, keepdims=True) / np.count_nonzero(valid) * valid.ravel()
    return levels, patterns.reshape(-1, *valid.shape)


def _wild_pixels(patterns: Array, valid: Mask) -> Mask:
    """Single pixels and lines that miss, in any capture. That is their own fault."""
    wild, some = np.zeros_like(valid), np.flatnonzero(valid)
    some = some[:: len(some) // _PIXELS_FOR_A_SIGMA | 1]
    for pattern in patterns[:-1]:
        usual = pattern.take(some)
        wild |= np.abs(pattern - np.median(usual)) > _WILD_SIGMAS * robust_sigma(usual)
    return wild & ~patches_in(wild, _LEAST_PATCH)


def _covariances(patterns: Array, valid: Mask) -> tuple[Floats, Floats]:
    """Those of the smooth parts, and of the whole patterns.

    Grain and stripes are unrelated between diagonal neighbours, so those share the smooth part.
    """

    def around(images: Array) -> Array:
        sides = images[..., :-2] + images[..., 2:]
        return np.asarray(sides[..., :-2, :] + sides[..., 2:, :])

    pairs = (around(valid.astype(np.float32)) * valid[1:-1, 1:-1]).sum(dtype=np.float64)
    inner, near, whole = (
        own.reshape(len(own), -1) for own in (patterns[:, 1:-1, 1:-1], around(patterns), patterns)
    )
    smooth = (inner @ near.T).astype(np.float64) / max(pairs, 1)
    return (smooth + smooth.T) / 2, (whole @ whole.T).astype(np.float64) / np.count_nonzero(valid)


def _array_bend(series: EvenSeries, line: Floats, bend: Floats, spectrum: Spectrum | None) -> float:
    """The square term of the array's own response, as a share of half its span."""
    sources_c = [capture.level_c for capture in series.captures]
    exposures = np.array([capture.integration_time_s or 1.0 for capture in series.captures])
    if spectrum and None not in sources_c:
        exposures *= spectrum.radiance(np.array(sources_c))
    elif len({capture.conditions.blackbody_c for capture in series.captures}) > 1:
        return _UNKNOWN_BEND
    terms = np.linalg.lstsq(np.c_[bend[:, 0], line], exposures, rcond=DISTINCT)[0]
    return float(abs(terms[0] / terms[2])) if np.ptp(exposures) else _UNKNOWN_BEND


def _unbending(smooth: Floats, misfits: _Misfits, square: Floats, most_dn: float) -> Floats:
    """The sums of each pattern and the gains that take out what shading makes of a bend.

    A pixel that gets more light is further along the bend. So the array's own bend bounds a smooth
    misfit in the shape of the gains, which is no fault of any capture.
    """
    line, kept = misfits.curves[0], list(misfits.kept)
    bent = square - line @ np.linalg.lstsq(line[kept], square[kept], rcond=DISTINCT)[0]
    size_dn = bent[kept] @ smooth[kept, -1] / (bent[kept] @ bent[kept] * smooth[-1, -1])
    size_dn = np.clip(np.nan_to_num(size_dn), -most_dn, most_dn)
    return np.asarray(np.c_[np.eye(len(bent)), -size_dn * bent])


def _units(captures: Sequence[Capture], kept: Sequence[int]) -> list[Unit]:
    """What spoils one take of a level, as dew does, may spoil every take."""
    takes: dict[object, list[int]] = {}
    for index in kept:
        if (own := captures[index].conditions).blackbody_c is not None:
            takes.setdefault(own.apart_from(), []).append(index)
    levels = [tuple(own) for own in takes.values() if 1 < len(own) < len(kept) - 1]
    return [(index,) for index in kept] + levels


def _suspects(
    misfits: _Misfits, units: Sequence[Unit], part: _Part
) -> list[tuple[Unit, Floats, float]]:
    """Those that miss, and without which the rest agree best. Each has its weights and size."""
    off = {unit: w for unit in units if (w := misfits.kindest(unit, part)) is not None}
    sizes = {unit: float(weights @ part.covariance @ weights) for unit, weights in off.items()}
    by_curve: list[dict[Unit, float]] = []
    for curve in misfits.curves if off else ():
        left = {unit: misfits.without(unit).scatter(curve, part) for unit in off}
        if not by_curve or any(one is not None for one in left.values()):
            by_curve.append({unit: one or 0.0 for unit, one in left.items()})
    if not by_curve:
        return []
    # The plainest curve that the rest follow is believed, or else the one that they follow best.
    scatters = min(by_curve, key=lambda own: max(min(own.values()), part.clear))
    best = min(scatters.values())
    suspects = [
        unit
        for unit, weights in off.items()
        if scatters[unit] <= _RIVAL * best + part.clear
        and (part.is_smooth or sizes[unit] > _FINE_OVER_THE_REST * best * (weights @ weights))
    ]
    singles = {unit[0] for unit in suspects if len(unit) == 1}
    suspects = [unit for unit in suspects if len(unit) == 1 or singles.isdisjoint(unit)]
    suspects.sort(key=lambda unit: (max(by_curve[0][unit], part.clear), len(unit), sizes[unit]))
    return [(unit, off[unit], sizes[unit] ** 0.5) for unit in suspects]


def _described(series: EvenSeries, unit: Unit, weights: Floats, size_dn: float) -> Suspect:
    by_id: dict[int, float] = {}
    for sign, captures in ((1, series.captures), (-1, series.shutters)):
        for capture, weight in zip(captures, weights, strict=False):
            by_id[capture.id] = by_id.get(capture.id, 0.0) + sign * float(weight)
    ids = [series.captures[index].id for index in unit]
    return Suspect(ids, size_dn, None, {n: round(w, 8) for n, w in by_id.items() if w})


def in_kelvin(
    spoilt: Sequence[Sequence[Suspect]], dn_per_k: Callable[[int], float | None]
) -> list[list[Suspect]]:
    """With each misfit in mK too, where the slope at a capture of that id is known."""
    return [
        [
            replace(one, misfit_mk=1000 * one.misfit_dn / slope)
            if (slope := dn_per_k(one.captures[0]))
            else one
            for one in suspects
        ]
        for suspects in spoilt
    ]


def spoilt_finding(suspects: Sequence[Suspect], captures: Sequence[Capture]) -> Finding:
    """Name the capture; or those that it could be, and the check that would tell them apart."""
    by_id = {capture.id: capture for capture in captures}
    named = [[by_id[number] for number in one.captures] for one in suspects]
    each = [f"{numbers(own)} by {one.size}" for own, one in zip(named, suspects, strict=True)]
    message = f"The other captures contradict the pattern of {each[0]} rms."
    if len(suspects) > 1:
        furthest = max(zip(named, suspects, strict=True), key=lambda pair: pair[1].misfit_dn)[0][0]
        message = (
            f"The captures' patterns contradict each other. One of these is off: "
            f"{', or '.join(each[:6])} rms. Another check at {furthest.conditions} would "
            f"tell whether it is capture {furthest.id}."
        )
    return Finding.of(Code.SPOILT_CAPTURE, message, [c for own in named for c in own])

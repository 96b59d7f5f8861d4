"""The response curve's slope at each capture, which every figure in kelvin is divided by."""

from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyvander

from procedures.analysis.camera.levels import Levels
from procedures.analysis.captures.look import thumbnail_of
from procedures.analysis.captures.series import find_series
from procedures.analysis.captures.survey import Survey
from procedures.analysis.source import GreySource
from procedures.arrays import Array, Floats
from procedures.axes import BLACKBODY, INTEGRATION_TIME
from procedures.captures import Capture

_EXPOSURE = BLACKBODY, INTEGRATION_TIME
_LEVELS_FOR_A_BEND = 3
_NEAREST = 4
"""So many levels around a capture correct the smooth curve's slope there."""
_MOST_DEGREE = 4
_APART = 0.04
"""Levels closer than this share of the span are one. Their labels' errors would be the slope."""
_LEAST_SLOPE, _MOST_SLOPE = 0.1, 3.0
"""Shares of the mean slope, beyond which the curve is no response but a jump of the level."""


@dataclass(frozen=True)
class _Curve:
    """A typical pixel's level against its exposure, t·(L + background), at one setting."""

    like: Capture
    times: Floats
    """Each level's integration time, over that of `like`."""
    radiances: Floats
    levels_dn: Floats
    """They rise with flux, whichever way counts go."""
    in_celsius: bool = False
    """Temperatures stand in for the radiances. Planck's law then bends the curve as well."""

    @cached_property
    def background(self) -> float | None:
        """Dark current and the optics' glow, as a radiance. It puts all times on one curve."""
        if not np.ptp(np.log(self.times).round(3)):
            return None
        # The exposure is a smooth function of the level, so t·L = g(level) − background·t.
        scaled = (self.levels_dn - self.levels_dn.mean()) / np.ptp(self.levels_dn)
        terms = np.c_[-self.times, polyvander(scaled, _degree(len(scaled) - 1))]
        return float(np.linalg.lstsq(terms, self.times * self.radiances)[0][0])

    def slope(self, time: float, radiance: float) -> float:
        """Against the radiance. Every level gives the bend, and the nearest ones correct it.

        Those are of the same time if it has enough, since a real camera's times differ a little.
        """
        exposures, background = self._exposures, self.background or 0.0
        at = float(np.clip(time * (radiance + background), exposures.min(), exposures.max()))
        own = _distinct(exposures, np.isclose(self.times, time, rtol=1e-3))
        pool = own if len(own) >= _LEVELS_FOR_A_BEND else _distinct(exposures, self.times > 0)
        near = pool[np.argsort(np.abs(exposures[pool] - at))[:_NEAREST]]
        left_dn = self.levels_dn[near] - self._shape(exposures[near])
        nearby = Polynomial.fit(exposures[near], left_dn, min(len(near) - 1, 2))
        slope = float(self._shape.deriv()(at) + nearby.deriv()(at))
        mean = float(np.polyfit(exposures, self.levels_dn, 1)[0])
        return time * (slope if _LEAST_SLOPE * mean < slope < _MOST_SLOPE * mean else mean)

    @cached_property
    def _exposures(self) -> Floats:
        return self.times * (self.radiances + (self.background or 0.0))

    @cached_property
    def _shape(self) -> Polynomial:
        count = len(_distinct(self._exposures, self.times > 0))
        return Polynomial.fit(
            self._exposures, self.levels_dn, min(_degree(count + self.in_celsius), count - 1)
        )


def _degree(levels: int) -> int:
    """Beyond a parabola, a level is left over, so that the curve does not follow every error."""
    return min(levels - 1, max(levels - 2, 2), _MOST_DEGREE)


def _distinct(exposures: Floats, among: Array) -> Array:
    """The indices of those that lie apart, in rising order."""
    kept: list[int] = []
    for index in sorted(np.flatnonzero(among), key=exposures.__getitem__):
        if not kept or exposures[index] - exposures[kept[-1]] > _APART * np.ptp(exposures[among]):
            kept.append(int(index))
    return np.array(kept, int)


class Slopes:
    """Counts for each kelvin of apparent temperature, for a typical pixel.

    Without the camera's band, each time has a curve of its own, against that temperature.
    """

    def __init__(
        self, levels: Levels, survey: Survey, source: GreySource, doubted: Collection[int]
    ) -> None:
        """`levels` differ in temperature alone. The `doubted` are not what their labels say."""
        self._region, self._source, self._levels = thumbnail_of(survey.region), source, levels
        low, high = sorted((levels.low, levels.high), key=source.apparent_c)
        step_dn = abs(self._rise_dn(thumbnail_of(levels.step)))
        self.mean = step_dn / (source.apparent_c(high) - source.apparent_c(low))
        """The mean slope between the two levels."""
        self._doubted = doubted
        believed = [capture for capture in survey.sound(survey.usable) if capture.id not in doubted]
        self._curves = [*self._find_curves(believed, survey)]
        # This one serves only where no series has the setting of the two levels.
        fluxes = np.array([self._flux(low), self._flux(high)])
        self._curves.append(_Curve(low, np.ones(2), fluxes, np.array([0.0, step_dn])))

    @property
    def follows_the_source(self) -> bool:
        """Whether it knows how the slope grows with the temperature."""
        return self._source.has_band or len(self._curve_for(self._levels.low).times) > 2

    def knows(self, capture: Capture) -> bool:
        """Whether a curve of the capture's own setting gives its slope."""
        curve = self._curve_for(capture)
        return (
            capture.blackbody_c is not None
            and not self.doubts(capture)
            and self._setting(capture) == self._setting(curve.like)
            and (self._source.has_band or len(curve.times) >= _LEVELS_FOR_A_BEND)
        )

    def caveat(self, capture: Capture) -> str | None:
        """Why the slope at a capture that it `knows` may be several per cent off."""
        count = len(self._curve_for(capture).times)
        if count < _LEVELS_FOR_A_BEND:
            return "two levels cannot show a bend, so the response is taken to be straight"
        if count == _LEVELS_FOR_A_BEND and not self._source.has_band:
            return "without the camera's band, three levels hardly show the curve"
        return None

    def doubts(self, capture: Capture) -> bool:
        """Whether the other levels contradict its own."""
        return capture.id in self._doubted

    def at(self, capture: Capture) -> float:
        """A setting that has no curve takes the nearest one's.

        A capture that does not say what it saw is taken to be like the two levels.
        """
        curve, source = self._curve_for(capture), self._source
        longer = _longer(capture, curve.like)
        if capture.blackbody_c is None or not capture.conditions.unobstructed:
            return self.mean * _longer(capture, self._levels.low)
        at_c = source.apparent_c(capture)
        if not source.has_band:
            return longer * curve.slope(1.0, at_c)
        return curve.slope(longer, source.radiance(capture)) * source.spectrum.slope(at_c)

    def background_share(self, capture: Capture) -> float | None:
        """The share of a capture's signal that does not come from the source."""
        background = self._curve_for(capture).background if self.knows(capture) else None
        return background and background / (background + self._flux(capture))

    def _flux(self, capture: Capture) -> float:
        source = self._source
        return source.radiance(capture) if source.has_band else source.apparent_c(capture)

    def _setting(self, capture: Capture) -> Hashable:
        """Equal for the captures that one curve serves."""
        pooled = self._source.has_band and capture.integration_time_s
        return capture.conditions.apart_from(*(_EXPOSURE if pooled else [BLACKBODY]))

    def _curve_for(self, capture: Capture) -> _Curve:
        def unlikeness(curve: _Curve) -> tuple[bool, bool, float]:
            own, other = capture.conditions, curve.like.conditions
            return (
                self._setting(capture) != self._setting(curve.like),
                own.apart_from(*_EXPOSURE) != other.apart_from(*_EXPOSURE),
                0 if self._source.has_band else abs(np.log(_longer(capture, curve.like))),
            )

        return min(self._curves, key=unlikeness)

    def _find_curves(self, captures: Sequence[Capture], survey: Survey) -> Iterator[_Curve]:
        """One for each setting at which the level responds to the temperature."""
        levels: dict[Hashable, dict[int, Capture]] = {}
        for series in find_series(c for c in captures if c.blackbody_c is not None):
            for capture in series.captures:
                levels.setdefault(self._setting(capture), {})[capture.id] = capture
        warmings = {self._setting(s.takes[0]): s.captures for s in find_series(captures, BLACKBODY)}
        for setting, (cold, *_, hot) in warmings.items():
            own, zero = list(levels[setting].values()), survey.captures[cold.id].thumbnail
            rises_dn = {c.id: self._rise_dn(survey.captures[c.id].thumbnail - zero) for c in own}
            if rises_dn[hot.id]:
                yield _Curve(
                    cold,
                    np.array([_longer(capture, cold) for capture in own]),
                    np.array([self._flux(capture) for capture in own]),
                    np.array(list(rises_dn.values())) * np.sign(rises_dn[hot.id]),
                    not self._source.has_band,
                )

    def _rise_dn(self, step: Array) -> float:
        """The median pixel's, which neither a patch nor a dying line moves."""
        return float(np.nanmedian(step[self._region]))


def _longer(capture: Capture, other: Capture) -> float:
    time_s, other_s = capture.integration_time_s, other.integration_time_s
    return time_s / other_s if time_s and other_s else 1.0

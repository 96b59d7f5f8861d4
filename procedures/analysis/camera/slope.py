"""The response curve's slope at each capture, which every figure in kelvin is divided by."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from procedures.analysis.camera.levels import Levels
from procedures.analysis.captures.look import thumbnail_of
from procedures.analysis.captures.series import find_series
from procedures.analysis.captures.survey import Survey
from procedures.analysis.source import GreySource
from procedures.arrays import Array, Floats
from procedures.axes import BLACKBODY, INTEGRATION_TIME
from procedures.captures import Capture

_EXPOSURE = BLACKBODY, INTEGRATION_TIME
_LEVELS_FOR_A_BEND = 4
"""A parabola through only three would take every error of a label for a bend."""
_APART = 0.04
"""Levels closer than this share of the span are one. Their labels' errors would be the slope."""
_LEAST_SLOPE, _MOST_SLOPE = 0.1, 3.0
"""Shares of the mean slope, beyond which the curve is no response but a jump of the level."""


@dataclass(frozen=True)
class _Curve:
    """A typical pixel's level against the source's exposure, at one setting."""

    like: Capture
    exposures: Floats
    """Rising, and distinct."""
    levels_dn: Floats
    """Rising too, whichever way counts go."""
    least_for_a_bend: int

    def slope(self, exposure: float) -> float:
        """That of a parabola through the nearest levels, or with too few of those, of a line."""
        mean = float(np.polyfit(self.exposures, self.levels_dn, 1)[0])
        if len(self.exposures) < self.least_for_a_bend:
            return mean
        at = float(np.clip(exposure, self.exposures[0], self.exposures[-1]))
        near = np.argsort(np.abs(self.exposures - at))[:_LEVELS_FOR_A_BEND]
        own = np.polyfit(
            (self.exposures[near] - at) / np.ptp(self.exposures), self.levels_dn[near], 2
        )
        slope = float(own[1] / np.ptp(self.exposures))
        return slope if _LEAST_SLOPE * mean < slope < _MOST_SLOPE * mean else mean


class Slopes:
    """Counts for each kelvin of apparent temperature, for a typical pixel.

    Without the camera's band, the curves are against that temperature rather than radiance.
    """

    def __init__(
        self, levels: Levels, survey: Survey, source: GreySource, doubted: Collection[int]
    ) -> None:
        """`levels` differ in temperature alone. The `doubted` are not what their labels say."""
        self._region, self._source = thumbnail_of(survey.region), source
        low, high = sorted((levels.low, levels.high), key=source.apparent_c)
        step_dn = self._rise_dn(thumbnail_of(levels.step))
        self.mean = abs(step_dn) / (source.apparent_c(high) - source.apparent_c(low))
        """The mean slope between the two levels."""
        self._levels = levels
        believed = [capture for capture in survey.usable if capture.id not in doubted]
        self._curves: list[_Curve] = []
        for series in find_series(believed, BLACKBODY):
            first, *others = (survey.captures[c.id].thumbnail for c in series.captures)
            rises_dn = [0.0, *(self._rise_dn(other - first) for other in others)]
            self._curves += self._curve(series.captures, rises_dn)
        # This one serves only where no series has the setting of the two levels.
        self._curves += self._curve([low, high], [0.0, step_dn])

    @property
    def follows_the_source(self) -> bool:
        """Whether it knows how the slope grows with the temperature."""
        return self._source.has_band or len(self._curve_for(self._levels.low).exposures) > 2

    def at(self, capture: Capture) -> float:
        """A time that has no curve takes the nearest one's, at the same exposure.

        A capture that does not say what it saw is taken to be like the two levels.
        """
        curve, source = self._curve_for(capture), self._source
        longer = _longer(capture, curve.like)
        if capture.blackbody_c is None or not capture.conditions.unobstructed:
            return self.mean * _longer(capture, self._levels.low)
        at_c = source.apparent_c(capture)
        if not source.has_band:
            return longer * curve.slope(at_c)
        return longer * curve.slope(longer * source.radiance(capture)) * source.spectrum.slope(at_c)

    def _curve_for(self, capture: Capture) -> _Curve:
        def unlikeness(curve: _Curve) -> tuple[bool, bool, float]:
            own, other = capture.conditions, curve.like.conditions
            return (
                own.apart_from(BLACKBODY) != other.apart_from(BLACKBODY),
                own.apart_from(*_EXPOSURE) != other.apart_from(*_EXPOSURE),
                round(abs(np.log(_longer(capture, curve.like))), 3),
            )

        return min(self._curves, key=unlikeness)

    def _curve(self, captures: Sequence[Capture], rises_dn: Sequence[float]) -> Iterator[_Curve]:
        """There is none if the captures do not respond."""
        measure = self._source.radiance if self._source.has_band else self._source.apparent_c
        exposures, kept = np.array([measure(capture) for capture in captures]), [0]
        for index in range(1, len(captures)):
            if exposures[index] - exposures[kept[-1]] > _APART * np.ptp(exposures):
                kept.append(index)
        if top_dn := rises_dn[kept[-1]]:
            least = _LEVELS_FOR_A_BEND if self._source.has_band else 3
            yield _Curve(
                captures[0], exposures[kept], np.take(rises_dn, kept) * np.sign(top_dn), least
            )

    def _rise_dn(self, step: Array) -> float:
        """The median pixel's, which neither a patch nor a dying line moves."""
        return float(np.nanmedian(step[self._region]))


def _longer(capture: Capture, other: Capture) -> float:
    time_s, other_s = capture.integration_time_s, other.integration_time_s
    return time_s / other_s if time_s and other_s else 1.0

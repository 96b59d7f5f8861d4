"""Whether a series' levels follow its labels smoothly, and which of them do not."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from instruments.planck import Spectrum
from procedures.analysis.captures.series import Series
from procedures.arrays import Floats
from procedures.axes import INTEGRATION_TIME

_LABEL_ERROR_K = 0.3
"""How far a sound source may be from its label."""
_BOWS = {3: 3.0, 4: 6.0, 5: 12.0}
"""How far a response may bow from a line, in tolerances, by the number of levels that show it.
With few levels a bow cannot be told from a wrong label, so less is allowed."""
_POSSIBLE_BANDS_UM = ((1.0, 1.7), (2.0, 2.5), (3.0, 3.5), (3.7, 4.8), (5.0, 6.0), (8.0, 14.0))
"""Those of usual cameras, from short-wave to long-wave."""
_MOST_SUSPECTS = 8
"""Only the furthest from the curve are tried, in pairs, to keep a long series quick."""
_RIVAL, _CHANCE = 2.0, 0.1
"""A curve is as good as the best, within this factor of its roughness and so many tolerances."""
_APART = 0.05
"""Of the span. Closer labels may be out of order by their own errors."""


@dataclass(frozen=True)
class Trend:
    """A smooth curve through some of a series' takes."""

    kept: tuple[int, ...]
    """Their places in the series."""
    expected_dn: Floats
    """The curve's level for every take."""
    sign: int
    misfit: float
    """The largest departure of a kept take, in tolerances."""
    bow: float
    """The curve's departure from a line, in tolerances."""


class Smoothness:
    """Fits curves to one series. `within` is the tolerance, as a share of the span of levels."""

    def __init__(
        self, series: Series, levels_dn: Sequence[float], spectrum: Spectrum | None, within: float
    ) -> None:
        self._series, self._within, self.levels_dn = series, within, np.array(levels_dn)
        self._values = values = series.values(series.takes)
        self._labels = np.array([take.conditions.stated(series.along) for take in series.takes])
        self._exposures = [(values, 1.0)]
        """What counts may be linear in, each with the share of a full bow that it is allowed."""
        if series.along is not INTEGRATION_TIME:
            spectra = [spectrum] if spectrum else map(Spectrum.of_band, _POSSIBLE_BANDS_UM)
            # Some cameras give counts that are exactly linear in temperature.
            self._exposures = [(values, 0.0), *((one.radiance(values), 1.0) for one in spectra)]

    def explanations(self) -> list[Trend]:
        """The smooth curves that leave out the fewest levels, if any leaves out two or fewer.

        Several come back only if they are about equally good, the best first.
        """
        everything = range(len(self.levels_dn))
        whole = self.trend(everything)
        if whole.misfit <= 1:
            return [whole]
        suspects = np.argsort(-np.abs(self.levels_dn - whole.expected_dn))[:_MOST_SUSPECTS]
        # One take may be wrong, or every take of its label.
        culprits = {frozenset([int(i)]) for i in suspects}
        culprits |= {
            frozenset(np.flatnonzero(self._labels == self._labels[i]).tolist()) for i in suspects
        }
        for count in (1, 2):
            outs = {frozenset().union(*some) for some in combinations(culprits, count)}
            rests = sorted([i for i in everything if i not in out] for out in outs)
            trends = (self.trend(rest) for rest in rests if len(set(self._labels[rest])) > 2)
            if smooth := sorted((t for t in trends if t.misfit <= 1), key=_roughness):
                return [
                    t for t in smooth if _roughness(t) <= _RIVAL * _roughness(smooth[0]) + _CHANCE
                ]
        return []

    def trend(self, kept: Sequence[int]) -> Trend:
        """The best curve through some takes."""
        trends = (self._fit(list(kept), *exposure) for exposure in self._exposures)
        return min(trends, key=lambda trend: (trend.misfit > 1, _roughness(trend)))

    def ends_may_be_swapped(self, trend: Trend) -> bool:
        """Whether a curve through three levels is much straighter with its two ends exchanged."""
        kept = list(trend.kept)
        labels = self._labels[kept]
        if len(set(labels)) != 3:
            return False
        first, last = (self._labels == label for label in (labels.min(), labels.max()))
        levels_dn = self.levels_dn.copy()
        levels_dn[first], levels_dn[last] = self.levels_dn[kept[-1]], self.levels_dn[kept[0]]
        other = copy(self)
        other.levels_dn = levels_dn
        return _roughness(other.trend(kept)) + _RIVAL * _CHANCE < _roughness(trend) / _RIVAL

    def out_of_order(self) -> bool:
        """Whether the levels go both up and down, between labels that are clearly apart."""
        apart = np.diff(self._values) > _APART * np.ptp(self._values)
        steps = np.diff(self.levels_dn)[apart]
        return bool(steps.size and steps.min() <= 0 <= steps.max())

    def _fit(self, kept: list[int], exposures: Floats, bow_share: float) -> Trend:
        x = (exposures - exposures[kept].min()) / (np.ptp(exposures[kept]) or 1)
        levels, arch = self.levels_dn[kept], 4 * x * (1 - x)
        terms = np.column_stack([np.ones_like(x), x, arch])
        span_dn = float(np.ptp(levels)) or 1.0
        tolerance_dn = self._within * span_dn
        most_dn = (
            bow_share * _BOWS.get(min(len(set(self._labels[kept])), max(_BOWS)), 0.0) * tolerance_dn
        )
        bow_dn = float(np.clip(np.linalg.lstsq(terms[kept], levels)[0][2], -most_dn, most_dn))
        line = np.linalg.lstsq(terms[kept, :2], levels - bow_dn * arch[kept])[0]
        expected = terms[:, :2] @ line + bow_dn * arch
        if self._series.along is not INTEGRATION_TIME:
            dn_per_k = abs(line[1]) / (np.ptp(self._values[kept]) or 1)
            tolerance_dn = max(tolerance_dn, _LABEL_ERROR_K * dn_per_k)
        misfit = float(np.abs(levels - expected[kept]).max()) / tolerance_dn
        return Trend(
            tuple(kept), expected, int(np.sign(line[1])), misfit, abs(bow_dn) / tolerance_dn
        )


def _roughness(trend: Trend) -> float:
    return trend.misfit + trend.bow / _BOWS[3]

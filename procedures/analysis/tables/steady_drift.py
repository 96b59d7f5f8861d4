"""Taking steady drift out of a table's references, where one of them was taken again.

D(t) is the repeated reference, interpolated in time. Each reference X, taken at t, becomes
X + D(end) − D(t). All then belong to the end of the run: drift leaves the gain, and the offsets are
those of the camera as the run left it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from procedures.analysis.captures.drift import longest_return
from procedures.analysis.captures.survey import Survey
from procedures.arrays import Array, Floats, Mask
from procedures.captures import Capture, Plane, moments
from procedures.robust import robust_sigma, sample

_NOISE_MARGIN = 1.2
"""On the takes' variance. It keeps chance from being carried far beyond them."""


@dataclass(frozen=True)
class SteadyDrift:
    """With no takes of a repeated reference, it changes nothing."""

    takes: Sequence[Capture]
    when: Mapping[int, float]
    good: Mask
    trust: float = 1.0
    """The share of the pattern between the takes that is drift, rather than their noise."""

    @classmethod
    def among(cls, references: Sequence[Capture], survey: Survey, good: Mask) -> Self:
        """The drift that a table's own references show."""
        session = [seen.capture for seen in survey.captures.values()]
        takes = longest_return(survey.sound({c.id: c for c in references}.values()), session)
        if not takes:
            return cls((), {}, good)
        change = sample(takes[-1].mean - takes[0].mean, good)
        size, spread = abs(float(np.median(change))), robust_sigma(change)
        levels = [survey.level_dn(reference) for reference in references]
        if size > np.ptp(levels) / 2:
            return cls((), {}, good)  # They are two levels under one label, and no repeat.
        noise = sum(survey.mean_noise[takes[end].id].least for end in (0, -1))
        trust = max(1 - _NOISE_MARGIN * noise / spread**2, 0.0) if spread else 1.0
        return cls(takes, moments(session), good, trust)

    def at_the_end(self, *takes: Capture) -> Capture:
        """One capture, or the average of several takes of it, as at the end of the run."""
        last = max(takes, key=lambda take: self.when.get(take.id, take.id))
        if not self.takes and len(takes) == 1:
            return last

        def read(plane: Plane) -> Array:
            if plane != "mean":
                return last.read(plane)
            return np.asarray(np.mean([take.mean + self._since(take) for take in takes], axis=0))

        return replace(last, read=read)

    def _since(self, capture: Capture) -> Floats | float:
        """How far each pixel drifted from a capture to the end of the run."""
        if not self.takes:
            return 0.0
        weights = self._weights(max(self.when.values())) - self._weights(self.when[capture.id])
        drift = sum(weight * take.mean for weight, take in zip(weights, self.takes, strict=True))
        level = float(np.mean(drift, where=self.good))
        return np.asarray(level + self.trust * (drift - level))

    def _weights(self, moment: float) -> Floats:
        """Each take's share in D at a moment. Beyond the takes, D goes on at its average rate."""
        times, each = [self.when[take.id] for take in self.takes], np.eye(len(self.takes))
        beyond = (moment - np.clip(moment, times[0], times[-1])) / (times[-1] - times[0])
        within = np.array([np.interp(moment, times, own) for own in each])
        return np.asarray(within + beyond * (each[-1] - each[0]))

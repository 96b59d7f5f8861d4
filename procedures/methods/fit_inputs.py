"""What a method is given to fit with."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from procedures.arrays import Floats, Mask, Span
from procedures.captures import Capture
from procedures.correction.operating_point import OperatingPoint
from procedures.correction.tables import Table, TableSet
from procedures.methods.weak_step import MeanNoise, weak_step
from procedures.reasons import Reason

DOUBTFUL_NOISE_GAIN, REFUSED_NOISE_GAIN = 5.0, 25.0
"""By how much a least-squares fit may multiply its references' noise. Sound ones give under 2."""


class Refused(Exception):
    """The references cannot give a table that could be trusted."""


@dataclass(frozen=True)
class FitInputs:
    """One table's captures, and the pixels that count."""

    picked: Mapping[str, Sequence[Capture]]
    good: Mask
    unfit: Mapping[int, str]
    """Why a capture cannot be a reference, by id, in words that follow its name."""
    noise: Mapping[int, MeanNoise]
    own_shutter: Callable[[Capture], Capture | None]
    """Gives the closed shutter that was taken with a capture, if there is one."""
    radiance: Callable[[Capture], float]
    """Gives what left the blackbody during a capture, in W·m⁻²·sr⁻¹."""
    tables: Mapping[str, TableSet]
    warn: Callable[[str], None]
    flag: Callable[[Mask, Reason], None]

    def capture(self, key: str) -> Capture:
        """The one capture under a key."""
        return self.picked[key][0]

    def image(self, capture: Capture) -> Floats:
        """A reference's mean frame. An unfit one is refused."""
        if capture.id in self.unfit:
            raise Refused(f"{capture} {self.unfit[capture.id]}")
        return capture.mean

    def sound(self, key: str) -> list[Capture]:
        """The captures under a key that are fit to be references. It warns of the others."""
        if left_out := [c.id for c in self.picked[key] if c.id in self.unfit]:
            ids = ", ".join(map(str, left_out))
            self.warn(f"captures that are or may be saturated are left out: {ids}.")
        return [capture for capture in self.picked[key] if capture.id not in self.unfit]

    def mean(self, image: Floats) -> float:
        """The mean over good pixels, which formulas write as m(·)."""
        return float(np.mean(image, where=self.good))

    def donor(self, name: str, near: Capture) -> Table:
        """Another table; of a set, the member for a capture's conditions."""
        level = self.mean(near.mean)
        return self.tables[name].pick(level, OperatingPoint.of(near))

    def require_step(self, step: Floats, between: Sequence[Capture], even: bool = True) -> None:
        """Refuse references whose difference is lost in their noise, or in its own spread."""
        if problem := weak_step(step, (self.noise[c.id] for c in between), self.good, even):
            names = " and ".join(map(str, between))
            raise Refused(f"{names} are too close together to give a gain: {problem}")

    def clamp(self, plane: Floats, limits: Span | None) -> Floats:
        """Keep coefficients within limits, and flag the pixels that hit one."""
        if limits is None:
            return plane
        self.flag(np.isfinite(plane) & ((plane < limits[0]) | (plane > limits[1])), Reason.CLAMPED)
        return np.clip(plane, *limits)

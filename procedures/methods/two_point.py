"""Two-point correction, and the formula that four other methods share."""

from typing import Annotated, ClassVar

import numpy as np

from instruments.quantities import Counts, Rising
from procedures.arrays import Floats
from procedures.correction.tables import Table
from procedures.methods import demands
from procedures.methods.base import Method, Picked
from procedures.methods.fit_inputs import FitInputs
from procedures.selectors import Selector


class GainAndOffset(Method):
    """A method whose gain comes from the difference of two levels."""

    gain_limits: Annotated[tuple[float, float], Rising] | None = None
    """A pixel that hits a limit is clamped to it, and flagged."""
    offset_limits: Annotated[tuple[Counts, Counts], Rising] | None = None

    def gain(self, inputs: FitInputs, wanted_step: Floats | float, step: Floats) -> Floats:
        """wanted / actual; NaN, which flags it, for a pixel that stands still or is inverted."""
        gain = wanted_step / step
        return inputs.clamp(np.where((gain > 0) & (step != 0), gain, np.nan), self.gain_limits)

    def through(self, inputs: FitInputs, low: Floats, high: Floats) -> dict[str, Floats]:
        """g = (m(H) − m(L)) / (H − L); o = m(H) − g·H."""
        gain = self.gain(inputs, inputs.mean(high) - inputs.mean(low), high - low)
        offset = inputs.clamp(inputs.mean(high) - gain * high, self.offset_limits)
        return {"gain": gain, "offset": offset}


class TwoPoint(GainAndOffset):
    """Gain and offset from two uniform levels."""

    single: ClassVar[tuple[str, ...]] = ("low", "high")

    low: Selector
    high: Selector

    def demand(self, picked: Picked) -> list[str]:
        return demands.uniform_levels([picked["low"][0], picked["high"][0]], least=2)

    def fit(self, inputs: FitInputs) -> Table:
        return Table(self.through(inputs, *self.references(inputs)))

    def references(self, inputs: FitInputs) -> tuple[Floats, Floats]:
        """L and H, once they are known to be unsaturated and far enough apart."""
        captures = inputs.capture("low"), inputs.capture("high")
        low, high = map(inputs.image, captures)
        inputs.require_step(high - low, captures)
        return low, high

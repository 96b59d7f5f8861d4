"""Chen and others, 2018: one table for any integration time, by subtracting a short base frame.

The paper's Eq. 18 misprints the denominator, which is C1 − C2 for each pixel. The error vanishes at
the hot temperature and the long time, not at the cold temperature as its Eqs. 24 and 25 say.
"""

import numpy as np

from procedures.arrays import Array
from procedures.axes import (
    BLACKBODY,
    INTEGRATION_TIME,
)
from procedures.correction.curves import Curve, PolynomialCurve
from procedures.correction.tables import Companion, Given, Table
from procedures.errors import InputError
from procedures.methods import demands
from procedures.methods.base import Picked
from procedures.methods.fit_inputs import FitInputs
from procedures.methods.two_point import GainAndOffset
from procedures.selectors import Selector


class TwoDimensional(GainAndOffset):
    """C1 = hot_long − hot_short; C2 = hot_short − cold_short; two-point through C2 and C1."""

    single = ("hot_long", "hot_short", "cold_short")
    linear = False
    formula = (
        "corrected = base_gain * (raw - base) + base_offset, "
        "where base is the same scene at the integration time base_time_s"
    )
    companion = "base"

    hot_long: Selector
    hot_short: Selector
    cold_short: Selector

    def demand(self, picked: Picked) -> list[str]:
        hot_long, hot_short, cold_short = (picked[key][0] for key in self.single)
        demands.uniform([hot_long, hot_short, cold_short])
        demands.one_value([hot_long, hot_short], BLACKBODY)
        demands.two_values([hot_long, hot_short], INTEGRATION_TIME)
        demands.one_value([hot_short, cold_short], INTEGRATION_TIME)
        demands.two_values([hot_short, cold_short], BLACKBODY)
        long_s, short_s = (c.conditions.integration_time_s for c in (hot_long, hot_short))
        if long_s and short_s and long_s < short_s:
            raise InputError("needs the longer time for hot_long", ("hot_long",))
        return []

    def fit(self, inputs: FitInputs) -> Table:
        captures = [inputs.capture(key) for key in self.single]
        hot_long, hot_short, cold_short = map(inputs.image, captures)
        c1, c2 = hot_long - hot_short, hot_short - cold_short
        inputs.require_step(c1 - c2, captures)
        base_time_s = captures[1].conditions.integration_time_s
        constants = {} if base_time_s is None else {"base_time_s": base_time_s}
        return Table(self.through(inputs, c2, c1), constants)

    def own_frames(self, inputs: FitInputs) -> dict[Companion, Array]:
        return {"base": inputs.image(inputs.capture("hot_short"))}

    @classmethod
    def curve(cls, table: Table, given: Given) -> Curve:
        """y = g·(x − base) + o."""
        gain = table.planes["gain"]
        base = np.where(given.good, given.frames["base"], 0.0)
        return PolynomialCurve((table.planes["offset"] - gain * base, gain))

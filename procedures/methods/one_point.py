"""One-point correction: an offset from one uniform reference."""

from typing import Annotated

import numpy as np

from instruments.quantities import Counts, Rising
from procedures.correction.tables import Table
from procedures.methods import demands
from procedures.methods.base import Method, Picked
from procedures.methods.fit_inputs import FitInputs
from procedures.selectors import Selector


class OnePoint(Method):
    """g = 1, or another table's gain; o = m(R) − g·R."""

    single = ("reference",)

    reference: Selector
    gain_from: str | None = None
    """The table whose gain to keep."""
    offset_limits: Annotated[tuple[Counts, Counts], Rising] | None = None

    def donors(self) -> dict[str, str]:
        return {} if self.gain_from is None else {"gain_from": self.gain_from}

    def demand(self, picked: Picked) -> list[str]:
        demands.uniform(picked["reference"])
        return []

    def fit(self, inputs: FitInputs) -> Table:
        capture = inputs.capture("reference")
        reference = inputs.image(capture)
        if self.gain_from is None:
            gain = np.ones_like(reference)
        else:
            gain = inputs.donor(self.gain_from, capture).planes["gain"]
        offset = inputs.clamp(inputs.mean(reference) - gain * reference, self.offset_limits)
        return Table({"gain": gain, "offset": offset})

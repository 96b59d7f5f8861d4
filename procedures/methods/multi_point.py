"""Multi-point correction: for each pixel, straight segments between its own levels."""

from itertools import pairwise

import numpy as np

from procedures.curves import Curve, PiecewiseCurve
from procedures.methods import demands
from procedures.methods.base import Method, Picked
from procedures.methods.fitting import Fitting
from procedures.reasons import Reason
from procedures.recipe.selectors import Selector
from procedures.tables import Operating, Table


class MultiPoint(Method):
    """Each pixel's levels map to the array's means; the end segments extend."""

    several = ("captures",)
    linear = False
    formula = (
        "corrected = targets[k] + (raw - levels[k]) * (targets[k + 1] - targets[k]) / "
        "(levels[k + 1] - levels[k]), where levels[k] <= raw < levels[k + 1]; "
        "the end segments extend"
    )

    captures: Selector

    def demand(self, picked: Picked) -> list[str]:
        return demands.uniform_levels(picked["captures"], least=2)

    def fit(self, fitting: Fitting) -> Table:
        groups = demands.by_level(fitting.picked["captures"])
        levels = np.stack([np.mean([fitting.image(c) for c in group], axis=0) for group in groups])
        targets = np.array([fitting.mean(level) for level in levels])
        order = np.argsort(targets)
        for below, above in pairwise(order):
            fitting.require_step(
                levels[above] - levels[below], [groups[below][0], groups[above][0]]
            )
        levels, targets = levels[order], targets[order]
        rising = np.all(levels[1:] > levels[:-1], axis=0)
        fitting.flag(fitting.good & ~rising, Reason.NONLINEAR)
        levels[:, ~(fitting.good & rising)] = targets[:, None]
        return Table({"levels": levels, "targets": targets})

    @classmethod
    def curve(cls, table: Table, operating: Operating) -> Curve:
        return PiecewiseCurve(table.planes["levels"], table.planes["targets"])

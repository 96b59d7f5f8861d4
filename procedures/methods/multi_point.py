"""Multi-point correction: for each pixel, straight segments between its own levels."""

from itertools import pairwise
from typing import ClassVar

import numpy as np

from procedures.captures import Capture
from procedures.correction.curves import Curve, PiecewiseCurve
from procedures.correction.tables import Given, Table
from procedures.methods import demands
from procedures.methods.base import Method, Picked
from procedures.methods.fit_inputs import FitInputs, Refused
from procedures.methods.weak_step import MeanNoise, weak_step
from procedures.reasons import Reason
from procedures.selectors import Selector


class MultiPoint(Method):
    """Each pixel's levels map to the array's means; the end segments extend."""

    several = ("captures",)
    units: ClassVar = {"levels": "counts", "targets": "counts"}
    linear = False
    formula = (
        "corrected = targets[k] + (raw - levels[k]) * (targets[k + 1] - targets[k]) / "
        "(levels[k + 1] - levels[k]), where levels[k] <= raw < levels[k + 1]; "
        "the end segments extend"
    )

    captures: Selector

    def demand(self, picked: Picked) -> list[str]:
        return demands.uniform_levels(picked["captures"], least=2)

    def fit(self, inputs: FitInputs) -> Table:
        groups = _levels(inputs)
        levels = np.stack(
            [np.mean([capture.mean for capture in group], axis=0) for group in groups]
        )
        targets = np.array([inputs.mean(level) for level in levels])
        rising = np.all(levels[1:] > levels[:-1], axis=0)
        inputs.flag(inputs.good & ~rising, Reason.NONLINEAR)
        levels[:, ~(inputs.good & rising)] = targets[:, None]
        return Table({"levels": levels, "targets": targets})

    @classmethod
    def curve(cls, table: Table, given: Given) -> Curve:
        return PiecewiseCurve(table.planes["levels"], table.planes["targets"])


def _levels(inputs: FitInputs) -> list[list[Capture]]:
    """The captures by rising counts, with repeats of one level together."""
    captures = sorted(inputs.picked["captures"], key=lambda c: inputs.mean(inputs.image(c)))
    inputs.require_step(captures[-1].mean - captures[0].mean, [captures[0], captures[-1]])
    groups = [[captures[0]]]
    for pair in pairwise(captures):
        # One short segment among others does little harm, so only measured noise counts against it.
        noises = [MeanNoise(own.least, own.least) for own in (inputs.noise[c.id] for c in pair)]
        weakness = weak_step(pair[1].mean - pair[0].mean, noises, inputs.good)
        if weakness is None:
            groups.append([pair[1]])
        elif pair[0].conditions.apart_from() == pair[1].conditions.apart_from():
            groups[-1].append(pair[1])
        else:
            raise Refused(
                f"{pair[0]} and {pair[1]} are too close together to give a gain: {weakness}"
            )
    return groups

"""One table for any temperature and integration time.

A pixel gives x = t·(G·L + B) + O. Solved for t·L, that makes the array's mean linear in x and t;
the square term takes the pixel's curvature.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from procedures.axes import (
    BLACKBODY,
    INTEGRATION_TIME,
)
from procedures.correction.curves import Curve, PolynomialCurve
from procedures.correction.operating_point import TIME
from procedures.correction.tables import Given, Table
from procedures.errors import InputError
from procedures.methods import demands
from procedures.methods.base import Method, Picked
from procedures.methods.fit_inputs import FitInputs, Refused
from procedures.methods.least_squares import fit_pixels
from procedures.selectors import Selector


class ResponseSurface(Method):
    """y = a0 + a1·u + a2·u² + a3·t, where u is x scaled to −1…1 and t is in seconds."""

    several = ("captures",)
    skips_unfit = True
    needs = (TIME,)
    units: ClassVar = {"coefficients": "counts; the last is in counts/s"}
    linear = False
    formula = (
        "corrected = coefficients[0] + coefficients[1] * u + coefficients[2] * u**2 "
        "+ coefficients[3] * t, where u = (raw - centre_dn) / scale_dn "
        "and t is the integration time in seconds"
    )

    captures: Selector

    def demand(self, picked: Picked) -> list[str]:
        demands.two_values(picked["captures"], BLACKBODY)
        demands.two_values(picked["captures"], INTEGRATION_TIME)
        return demands.uniform_levels(picked["captures"], least=4, vary_one=False)

    def fit(self, inputs: FitInputs) -> Table:
        # A grid over temperature and time often saturates in one corner; the rest still serves.
        captures = inputs.sound("captures")
        if len(captures) < len(inputs.picked["captures"]):
            try:
                self.demand({"captures": captures})
            except InputError as error:
                raise Refused(f"without its saturated captures it {error}") from error
        for capture in captures:
            if capture.integration_time_s is None:
                raise Refused(f"the integration time of {capture} is not known")
        times_s = np.array([capture.integration_time_s for capture in captures], dtype=float)
        table = fit_pixels(inputs, captures, degree=2, extra=times_s)
        return replace(table, references=tuple(capture.id for capture in captures))

    @classmethod
    def curve(cls, table: Table, given: Given) -> Curve:
        a0, a1, a2, a3 = table.planes["coefficients"]
        centre, scale = table.constants["centre_dn"], table.constants["scale_dn"]
        return PolynomialCurve((a0 + a3 * given.values[TIME], a1, a2), centre, scale)

"""Polynomial correction: for each pixel, least squares from its own levels to the array's."""

from typing import ClassVar

from pydantic import Field

from instruments.quantities import Whole
from procedures.correction.curves import Curve, PolynomialCurve
from procedures.correction.tables import Given, Table
from procedures.methods import demands
from procedures.methods.base import Method, Picked
from procedures.methods.fit_inputs import FitInputs
from procedures.methods.least_squares import fit_pixels
from procedures.selectors import Selector


class Polynomial(Method):
    """y = a0 + a1·u + … + an·uⁿ, where u is x scaled to −1…1."""

    several = ("captures",)
    units: ClassVar = {"coefficients": "counts"}
    linear = False
    formula = (
        "corrected = sum over k from 0 of coefficients[k] * u**k, "
        "where u = (raw - centre_dn) / scale_dn"
    )

    captures: Selector
    degree: Whole = Field(default=2, ge=1, le=5)

    def demand(self, picked: Picked) -> list[str]:
        return demands.uniform_levels(picked["captures"], least=self.degree + 1)

    def fit(self, inputs: FitInputs) -> Table:
        return fit_pixels(inputs, inputs.picked["captures"], self.degree)

    @classmethod
    def curve(cls, table: Table, given: Given) -> Curve:
        centre, scale = table.constants["centre_dn"], table.constants["scale_dn"]
        return PolynomialCurve(tuple(table.planes["coefficients"]), centre, scale)

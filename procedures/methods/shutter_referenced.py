"""An offset update through an internal shutter, without taking on the optics' shading."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from procedures.axes import (
    INTEGRATION_TIME,
    SHUTTER,
)
from procedures.correction.curves import Curve, PolynomialCurve
from procedures.correction.tables import Given, Table
from procedures.methods import demands
from procedures.methods.base import Picked
from procedures.methods.fit_inputs import FitInputs
from procedures.methods.two_point import TwoPoint
from procedures.selectors import Selector


class ShutterReferenced(TwoPoint):
    """g as two-point; o = (Sr − L)·g + m(L) − m(Sr), with Sr the closed shutter at calibration.

    A reference R that has its own closed shutter S is first replaced by R − S + Sr. That moves it
    to the moment of Sr, so whatever the offsets did between L and H stays out of the gain.
    """

    single = ("low", "high", "shutter")
    linear = False
    formula = (
        "corrected = shutter_gain * (raw - shutter) + shutter_offset + m, "
        "where shutter is a fresh average of the closed shutter and m its mean over good pixels"
    )
    companion = "shutter"
    units: ClassVar[Mapping[str, str]] = {**TwoPoint.units, "shutter_reference": "counts"}

    shutter: Selector

    def demand(self, picked: Picked) -> list[str]:
        for key in self.single:
            demands.state(picked[key][0], key, SHUTTER, "closed" if key == "shutter" else "open")
        demands.one_value([picked[key][0] for key in self.single], INTEGRATION_TIME)
        return super().demand(picked)

    def fit(self, inputs: FitInputs) -> Table:
        low, high = self.references(inputs)
        shutter = inputs.image(inputs.capture("shutter"))
        used = {capture.id for key in self.single for capture in inputs.picked[key]}
        moved = []
        for key, image in (("low", low), ("high", high)):
            if own := inputs.own_shutter(inputs.capture(key)):
                used.add(own.id)
            moved.append(image + (shutter - inputs.image(own)) if own else image)
        low, high = moved
        gain = self.gain(inputs, inputs.mean(high) - inputs.mean(low), high - low)
        offset = (shutter - low) * gain + inputs.mean(low) - inputs.mean(shutter)
        planes = {"gain": gain, "offset": inputs.clamp(offset, self.offset_limits)}
        # The formula does not need Sr, but a shutter that has stuck shows only against it.
        return Table({**planes, "shutter_reference": shutter}, references=tuple(used))

    @classmethod
    def curve(cls, table: Table, given: Given) -> Curve:
        """y = (x − S)·g + o + m(S), with S a fresh average of the closed shutter."""
        gain, shutter = table.planes["gain"], given.frames["shutter"]
        update = np.mean(shutter, where=given.good) - gain * shutter
        return PolynomialCurve((table.planes["offset"] + np.where(given.good, update, 0), gain))

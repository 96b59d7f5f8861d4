"""How each pixel's counts follow the camera's own temperature.

    x = O(T) + H(T)·(T_housing − T) + G(T)·l

T is the sensor's reading and l the source's radiance. O, H and G are Chebyshev series in T, and
both T and l are scaled to −1…1. A table of offsets alone has one G for all pixels and every T.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import ArrayLike

from procedures.arrays import Array, Floats
from procedures.correction.curves import Curve, PolynomialCurve
from procedures.correction.operating_point import HOUSING, SENSOR, Coordinate
from procedures.correction.tables import Form, Given, Table, TableSet

NO_GAIN = "its table has offsets alone, since its captures are of one even source"


def has_offsets_alone(tables: TableSet) -> bool:
    """Whether it is a table over the camera's temperature that was fitted without a gain."""
    return "offsets_alone" in tables.members[0].constants


@dataclass(frozen=True)
class Basis:
    """The terms of the model. Its counts are those of the terms, so one more than the degrees."""

    centre_c: float
    scale_k: float
    offsets: int
    housings: int
    gains: int

    def of_offsets(self, sensor_c: ArrayLike, housing_c: ArrayLike | None) -> Floats:
        """The terms of O and then those of H, along a last axis."""
        terms = [self._series(sensor_c, self.offsets)]
        if self.housings:
            warmer_k = np.subtract(np.asarray(housing_c, float), np.asarray(sensor_c, float))
            terms.append(self._series(sensor_c, self.housings) * np.atleast_1d(warmer_k)[:, None])
        return np.concatenate(terms, axis=1)

    def of_gains(self, sensor_c: ArrayLike) -> Floats:
        """The terms of G, along a last axis."""
        return self._series(sensor_c, self.gains)

    def rows(self, sensor_c: ArrayLike, housing_c: ArrayLike | None, level: ArrayLike) -> Floats:
        """A row of the design matrix for each set of readings and scaled radiance."""
        gains = self.of_gains(sensor_c) * np.atleast_1d(np.asarray(level, float))[:, None]
        return np.concatenate([self.of_offsets(sensor_c, housing_c), gains], axis=1)

    def _series(self, sensor_c: ArrayLike, count: int) -> Floats:
        scaled = (np.asarray(sensor_c, float) - self.centre_c) / self.scale_k
        return np.asarray(chebvander(scaled, max(count - 1, 0))[:, :count])


class ThermalModel:
    """A fitted table's planes, as a model of the camera."""

    def __init__(self, table: Table) -> None:
        self._planes, constants = table.planes, table.constants
        self.centre_dn, self.scale_dn = constants["centre_dn"], constants["scale_dn"]
        self.basis = self._basis(constants, "")
        self._constants = constants

    def _basis(self, constants: Mapping[str, float], prefix: str) -> Basis:
        names = (f"{prefix}{part}_terms" for part in ("offset", "housing", "gain"))
        counts = (len(self._planes.get(name, ())) for name in names)
        return Basis(constants["sensor_centre_c"], constants["sensor_scale_k"], *counts)

    def _sum(self, weights: Floats, *names: str) -> Floats:
        total, start = np.zeros(self._planes["offset_terms"].shape[1:]), 0
        for planes in (self._planes[name] for name in names if name in self._planes):
            total += np.tensordot(weights[start : start + len(planes)], planes, 1)
            start += len(planes)
        return total

    def offset(self, sensor_c: float, housing_c: float | None) -> Floats:
        """O + H·(T_housing − T): the raw frame of a source in the middle of the range."""
        weights = self.basis.of_offsets(sensor_c, housing_c)[0]
        return self._sum(weights, "offset_terms", "housing_terms")

    def gain(self, sensor_c: float) -> Floats:
        """G."""
        return self._sum(self.basis.of_gains(sensor_c)[0], "gain_terms")

    def shutter(self, sensor_c: float, housing_c: float | None) -> Floats:
        """The raw frame that the closed shutter gave at these readings."""
        weights = self._basis(self._constants, "shutter_").of_offsets(sensor_c, housing_c)[0]
        return self._sum(weights, "shutter_offset_terms", "shutter_housing_terms")

    @cached_property
    def packed(self) -> Array:
        """The planes of O, H and G in float32, as (terms, pixels), with any drift added to O."""
        names = [f"{part}_terms" for part in ("offset", "housing", "gain")]
        parts = [self._planes[name] for name in names if name in self._planes]
        planes = np.concatenate(parts, dtype=np.float32)
        planes[0] += self._planes.get("drift", 0.0)
        return planes.reshape(len(planes), -1)


class ThermalForm(Form):
    """Corrected counts are linear in radiance, and the same at every temperature of the camera."""

    needs = (SENSOR,)
    follows_the_camera = True
    units: ClassVar = {
        "offset_terms": "counts",
        "housing_terms": "counts/K",
        "gain_terms": "counts",
        "shutter_offset_terms": "counts",
        "shutter_housing_terms": "counts/K",
    }
    linear = False
    formula = (
        "corrected = centre_dn + scale_dn * (raw - O - H * (housing_c - sensor_c)) / G, where O, H "
        "and G are the sums over k from 0 of offset_terms[k], housing_terms[k] and gain_terms[k], "
        "each times T_k(u); T_k is the Chebyshev polynomial, u = (sensor_c - sensor_centre_c) / "
        "sensor_scale_k, and H is 0 if there are no housing_terms. A fresh frame S of the closed "
        "shutter is used by first taking S - O - H * (housing_c - sensor_c) from raw, with O and "
        "H summed from shutter_offset_terms and shutter_housing_terms at the readings of S"
    )

    @classmethod
    def needs_of(cls, table: Table) -> tuple[Coordinate, ...]:
        return (SENSOR, HOUSING) if "housing_terms" in table.planes else (SENSOR,)

    @classmethod
    def curve(cls, table: Table, given: Given) -> Curve:
        model, sensor_c = ThermalModel(table), given.values[SENSOR]
        gain = model.scale_dn / model.gain(sensor_c)
        offset = model.centre_dn - gain * model.offset(sensor_c, given.values.get(HOUSING))
        return PolynomialCurve((offset, gain))

    @classmethod
    def closed_shutter(cls, table: Table, curve: Curve, fresh: Array, given: Given) -> Floats:
        """The shutter is predicted from the readings, so this corrects the mean level as well."""
        predicted = ThermalModel(table).shutter(given.values[SENSOR], given.values.get(HOUSING))
        return cls.curve(table, given).evaluate(predicted)

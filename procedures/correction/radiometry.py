"""The link between corrected counts, radiance and temperature."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from instruments.planck import Spectrum
from instruments.quantities import ABSOLUTE_ZERO_C
from procedures.arrays import Array, Floats, Span, span
from procedures.correction.operating_point import AMBIENT, TIME, OperatingPoint, Ranges
from procedures.errors import InputError
from procedures.figures import CountsTerms

LEVELS_FOR_SQUARE_TERM = 4
_TEMPERATURES_C = np.geomspace(100.0, 4000.0, 4096) + ABSOLUTE_ZERO_C


class CountsModel(CountsTerms):
    """y = offset + s + square·s², with s = t·(gain·L + dark), at one ambient temperature.

    NUC makes pixels alike, not linear, hence the square. Fitted at one integration time, it has
    no `dark`, and t is 1.
    """

    @classmethod
    def fit(
        cls, counts: Floats, radiance: Floats, times_s: Floats | None, square: bool
    ) -> "CountsModel":
        """Least squares in counts. Raises InputError if the terms cannot be told apart."""
        t = np.ones_like(counts) if times_s is None else times_s
        terms = {"gain": t * radiance} | ({} if times_s is None else {"dark": t})
        design = np.column_stack([np.ones_like(t), *terms.values()])
        norms = np.linalg.norm(design, axis=0)
        design /= norms
        if np.linalg.matrix_rank(design, tol=1e-5) < design.shape[1]:
            raise InputError("its captures vary too little to tell the terms of the fit apart")
        weights, curvature = np.linalg.lstsq(design, counts)[0], 0.0
        if square and len(counts) > design.shape[1]:
            weights, curvature = _with_square_term(design, counts, weights)
        offset, *rest = map(float, weights / norms)
        if abs(rest[0]) * np.ptp(terms["gain"]) <= 1e-9 * np.abs(counts).max():
            raise InputError("the counts do not change with the blackbody's temperature")
        return cls(offset, square=curvature, **dict(zip(terms, rest, strict=True)))

    def radiance(self, counts: Array, point: OperatingPoint) -> Floats:
        """The inverse. Counts past the top of the parabola give NaN."""
        above = np.subtract(counts, self.offset_dn, dtype=np.float64)
        with np.errstate(invalid="ignore"):
            signal = 2 * above / (1 + np.sqrt(1 + 4 * self.square * above))
        if self.dark is not None:
            signal = signal / point.need(TIME, "radiometry") - self.dark
        return np.asarray(signal / self.gain)


def _with_square_term(design: Floats, counts: Floats, line: Floats) -> tuple[Floats, float]:
    """The weights of the design's columns and the square's factor, starting from the line's."""
    # SciPy's optimisers take half a second to load, which `apply` should not wait for.
    from scipy.optimize import least_squares

    def misfit(terms: Floats) -> Floats:
        return np.asarray(
            design @ terms[:-1] + terms[-1] * (design[:, 1:] @ terms[1:-1]) ** 2 - counts
        )

    found = least_squares(
        misfit, [*line, 0], "cs", method="lm", x_scale="jac", ftol=1e-14, xtol=1e-14, gtol=1e-14
    ).x
    return found[:-1], float(found[-1])


@dataclass(frozen=True, eq=False)
class RadiometricFit:
    """From one table's corrected counts to band radiance and apparent temperature."""

    models: tuple[CountsModel, ...]
    """One for each chamber temperature, rising."""
    spectrum: Spectrum
    table: str | None
    temperatures_c: Span
    levels_dn: Span
    integration_times_s: Span | None

    def radiance(self, counts: Array, point: OperatingPoint) -> Floats:
        """In W·m⁻²·sr⁻¹. Between two ambients it follows their radiance, as the housing's does."""
        if len(self.models) == 1:
            return self.models[0].radiance(counts, point)
        ambient_c = point.need(AMBIENT, "radiometry")
        known_c = [model.ambient_c or 0.0 for model in self.models]
        above = int(np.clip(np.searchsorted(known_c, ambient_c), 1, len(known_c) - 1))
        low, high, now = self.spectrum.radiance([known_c[above - 1], known_c[above], ambient_c])
        cooler, warmer = (m.radiance(counts, point) for m in self.models[above - 1 : above + 1])
        return np.asarray(cooler + (now - low) / (high - low) * (warmer - cooler))

    @cached_property
    def ranges(self) -> Ranges:
        """Its integration times, and its chamber temperatures if there was a chamber."""
        spans = {TIME: self.integration_times_s, AMBIENT: span(m.ambient_c for m in self.models)}
        return {coordinate: own for coordinate, own in spans.items() if own}

    @cached_property
    def at_one_time(self) -> bool:
        """Whether it holds only at the integration time of its captures."""
        return any(model.dark is None for model in self.models)

    def temperature_c(self, radiance: Array) -> Floats:
        """That of a blackbody with this radiance; NaN if there is none from 100 to 4000 K."""
        with np.errstate(invalid="ignore", divide="ignore"):
            found = np.interp(
                np.log(radiance), self._log_radiances, _TEMPERATURES_C, np.nan, np.nan
            )
        return np.asarray(found)

    @cached_property
    def _log_radiances(self) -> Floats:
        return np.asarray(np.log(self.spectrum.radiance(_TEMPERATURES_C)))

"""Planck's law over a band or a spectral response."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from instruments.quantities import ABSOLUTE_ZERO_C

_C1 = 1.191042972e8  # 2hc², in W·µm⁴·m⁻²·sr⁻¹
_C2 = 14387.76877  # hc/k, in µm·K
_NODES = 1001
LONG_WAVE_UM = (8.0, 14.0)
"""A microbolometer's band, which stands in where the band hardly matters."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A spectral response, as quadrature weights over wavelength."""

    wavelength_um: NDArray[np.float64]
    weight_um: NDArray[np.float64]

    @classmethod
    def of_band(cls, band_um: tuple[float, float]) -> "Spectrum":
        """A response of 1 between two wavelengths."""
        nodes, weights = np.polynomial.legendre.leggauss(48)
        half = (band_um[1] - band_um[0]) / 2
        return cls(band_um[0] + half * (nodes + 1), half * weights)

    @classmethod
    def of_curves(cls, curves: Sequence[NDArray[np.float64]]) -> "Spectrum":
        """The product of (wavelength, response) tables, each zero outside its own range."""
        low, high = max(c[0, 0] for c in curves), min(c[-1, 0] for c in curves)
        nodes = np.unique(
            np.concatenate([np.linspace(low, high, _NODES), *(c[:, 0] for c in curves)])
        )
        nodes = nodes[(nodes >= low) & (nodes <= high)]
        response = np.prod([np.interp(nodes, c[:, 0], c[:, 1]) for c in curves], axis=0)
        if nodes.size < 2 or not (response > 0).any():
            raise ValueError("the spectral curves have no wavelength in common")
        edges = np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])
        return cls(nodes, response * np.diff(edges))

    def radiance(self, temperature_c: ArrayLike) -> NDArray[np.float64]:
        """L(T) = ∫ R(λ)·c1 / (λ⁵·(exp(c2/λT) − 1)) dλ, in W·m⁻²·sr⁻¹."""
        kelvin = np.asarray(temperature_c, dtype=np.float64)[..., None] - ABSOLUTE_ZERO_C
        with np.errstate(over="ignore", divide="ignore"):
            spectral = _C1 / self.wavelength_um**5 / np.expm1(_C2 / (self.wavelength_um * kelvin))
        return np.asarray(spectral @ self.weight_um)

    def slope(self, temperature_c: float) -> float:
        """dL/dT, in W·m⁻²·sr⁻¹·K⁻¹."""
        below, above = self.radiance([temperature_c - 0.01, temperature_c + 0.01])
        return float(above - below) / 0.02

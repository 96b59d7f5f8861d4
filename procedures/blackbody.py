"""What a session records of a blackbody, and so what its temperatures can be traced to."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from instruments.traceability import Certificate, Tolerances

_NEAR_AN_END_K = 0.5
"""A source that is set to a certificate's last point reads a little to either side of it."""


@dataclass(frozen=True)
class CertificateFacts:
    """A calibration certificate, in working units."""

    number: str | None
    due: str | None
    """An ISO date."""
    uncertainty_k: float | None
    """Expanded, at k = 2."""
    corrections: tuple[tuple[float, float], ...]
    """Rising readings in °C, each with the kelvins to add to it."""

    def covers(self, reading_c: float) -> bool:
        """One that lists no corrections has no range."""
        if not (points := self.corrections):
            return True
        return points[0][0] - _NEAR_AN_END_K <= reading_c <= points[-1][0] + _NEAR_AN_END_K

    def correction_k(self, reading_c: float) -> float:
        """Interpolated between its points, and never extended beyond them."""
        if not (self.corrections and self.covers(reading_c)):
            return 0.0
        readings_c, corrections_k = np.transpose(self.corrections)
        return float(np.interp(reading_c, readings_c, corrections_k))


@dataclass(frozen=True)
class Blackbody:
    """The facts of one blackbody that analysis may use."""

    emissivity: float | None = None
    """None if it is not stated, and 1 for a blackbody that reports apparent temperature."""
    apparent: bool = False
    probe: str | None = None
    """The thermometer's probe that gives its temperature, if its own reading does not."""
    certificate: CertificateFacts | None = None
    tolerances: Mapping[str, float] = field(default_factory=dict)
    """Those that are stated, by their keys."""

    def traced(self, certificate: Certificate | None, tolerances: Tolerances | None) -> "Blackbody":
        """With what a bench file or a manifest says of its accuracy."""
        facts = None
        if certificate:
            facts = CertificateFacts(
                certificate.number,
                certificate.due.isoformat() if certificate.due else None,
                certificate.uncertainty,
                tuple(certificate.corrections.items()),
            )
        stated = {key: value for key, value in tolerances or () if value is not None}
        return replace(self, certificate=facts, tolerances=stated)

"""The figures of the camera and the source, as the summary holds them."""

import dataclasses
import math
from dataclasses import field
from typing import Annotated

from pydantic import AfterValidator, ConfigDict
from pydantic.dataclasses import dataclass

from instruments.quantities import format_duration

WHEN_USED = ConfigDict(defer_build=True)
"""Building every validator on import would cost each command a tenth of a second."""


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


Figure = Annotated[float | None, AfterValidator(_finite)]
"""None is not measured. NaN and infinity become None, so no limit can be met by them."""


@dataclass(frozen=True, config=WHEN_USED)
class Operability:
    """The bad-pixel map in figures. A pixel can have several reasons, but counts once."""

    count: int | None = None
    operability_percent: Figure = None
    """None if dead pixels could not be looked for, so that the count is only a lower bound."""
    by_reason: dict[str, int | None] = field(default_factory=dict)
    """None for a rule that was skipped."""
    rows: list[int] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)
    clusters: int | None = None
    """Groups of two or more that touch, corners included."""
    largest_cluster: int | None = None
    clusters_by_size: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True, config=WHEN_USED)
class ResponseCaptures:
    """The captures behind responsivity and NETD."""

    low: int | None = None
    high: int | None = None
    noise: int | None = None


@dataclass(frozen=True, config=WHEN_USED)
class NetdConditions:
    """Where the headline NETD was measured."""

    blackbody_c: Figure
    integration_time_s: Figure
    fill_percent: Figure

    def __str__(self) -> str:
        time_s, fill = self.integration_time_s, self.fill_percent
        parts = (
            self.blackbody_c is not None and f"{self.blackbody_c:g} °C",
            time_s and format_duration(time_s),
            fill is not None and f"fill {fill:.0f} %",
        )
        return ", ".join(part for part in parts if part) or "no stated conditions"


@dataclass(frozen=True, config=WHEN_USED)
class TransferPoint:
    """One level of a sweep of integration times."""

    capture: int
    integration_time_s: float
    signal_dn: float
    """Above the level at no time."""
    variance_dn2: float
    fitted: bool


@dataclass(frozen=True, config=WHEN_USED)
class PhotonTransferFigures:
    """What the growth of the noise with the signal says of the detector."""

    points: list[TransferPoint]
    linearity_error_percent: Figure = None
    electrons_per_dn: Figure = None
    read_noise_e: Figure = None
    well_capacity_e: Figure = None
    """The most that the wells were seen to hold."""
    wells_filled: bool = False
    """Whether the signal levelled off. If not, the wells may hold more."""
    saturation_e: Figure = None
    """The signal at the greatest variance, which EMVA 1288 calls the saturation capacity."""
    current_e_per_s: Figure = None
    background_e_per_s: Figure = None
    """The part of that current which is not the source's: dark current and the optics' glow."""


@dataclass(frozen=True, config=WHEN_USED)
class CurvePoint:
    """One level."""

    capture: int
    exposure: float
    """Radiance in W·m⁻²·sr⁻¹, or integration time in seconds."""
    level_dn: float
    line_dn: Figure
    """The line that fits the linear range."""
    linear: bool


@dataclass(frozen=True, config=WHEN_USED)
class ResponseCurve:
    """The linear range is None if no three neighbouring levels lie on a line."""

    along: str
    points: list[CurvePoint]
    linear_within_percent: float
    linear_from_dn: Figure
    linear_to_dn: Figure
    linear_span_dn: Figure


@dataclass(frozen=True, config=WHEN_USED)
class UniformityFigures:
    """DSNU = s_dark; PRNU = 100·√(s²_bright − s²_dark) / (mean_bright − mean_dark)."""

    prnu_percent: Figure = None
    dsnu_dn: Figure = None


@dataclass(frozen=True, config=WHEN_USED)
class RadiometricPoint:
    """One capture of the blackbody, and the temperature that comes back."""

    capture: int
    held_out: bool
    temperature_c: float
    radiance_w_m2_sr: float
    level_dn: float
    recovered_c: Figure = None
    error_k: Figure = None
    uncertainty_k: Figure = None
    """Expanded (k = 2), of the temperature that the fit gives here."""
    budget: dict[str, Figure] = field(default_factory=dict)
    """Each term's standard uncertainty in K. None is a term that is missing."""


@dataclass(frozen=True, config=WHEN_USED)
class IndicationPoint:
    """What the camera read in its spot, against what it should have read."""

    capture: int
    source_c: float
    """The blackbody's reading, or its probe's, plus the certificate's correction."""
    reference_c: float
    """The source's apparent temperature."""
    indicated_c: Figure = None
    error_k: Figure = None
    uncertainty_k: Figure = None
    """Expanded (k = 2)."""
    budget: dict[str, Figure] = field(default_factory=dict)
    """Each term's standard uncertainty in K. None is a term that is missing."""
    evenness_rms_k: Figure = None
    evenness_span_k: Figure = None
    """Between the warmest and the coldest of 3×3 zones."""
    reason: str | None = None
    """Why it has no error."""


@dataclass(frozen=True, config=WHEN_USED)
class IndicationFigures:
    """The errors of a camera that gives temperatures. The spot is in pixels."""

    row: float
    column: float
    radius: float
    fills_the_view: bool
    points: list[IndicationPoint]
    absent: list[int]
    """The captures that it should have had too."""

    @property
    def error_k(self) -> float | None:
        """The largest, either way."""
        return max((abs(p.error_k) for p in self.points if p.error_k is not None), default=None)


@dataclasses.dataclass(frozen=True)
class CountsTerms:
    """The terms of the radiometric fit at one ambient temperature. `CountsModel` explains them."""

    offset_dn: float
    gain: float
    square: float = 0.0
    dark: float | None = None
    ambient_c: float | None = None


@dataclass(frozen=True, config=WHEN_USED)
class RadiometryFigures:
    """The errors are the largest, either way."""

    table: str | None
    emissivity: float
    """Of several blackbodies, the lowest. Each capture is taken with its own."""
    models: tuple[CountsTerms, ...]
    fit_error_k: Figure
    held_out_error_k: Figure
    held_out_by: str | None
    points: list[RadiometricPoint]

    @property
    def error_k(self) -> float | None:
        """The largest, at fitted and held-out points alike. None unless both are known."""
        if all(point.held_out for point in self.points):
            return self.held_out_error_k
        if self.fit_error_k is None or self.held_out_error_k is None:
            return None
        return max(self.fit_error_k, self.held_out_error_k)


@dataclass(frozen=True, config=WHEN_USED)
class StrayPoint:
    """At one ambient temperature and integration time."""

    chamber_c: Figure
    integration_time_s: Figure
    stray_dn: float
    stray_w_m2_sr: float
    """The radiance of a source that would give as many counts without the shield."""


@dataclass(frozen=True, config=WHEN_USED)
class StrayFigures:
    """Against chamber temperature."""

    largest_dn: float
    points: list[StrayPoint]


@dataclass(frozen=True, config=WHEN_USED)
class Position:
    """Where the source was found in one view."""

    capture: int
    shift: tuple[float, float]
    turn_deg: float


@dataclass(frozen=True, config=WHEN_USED)
class SourceMapResult:
    """The source's unevenness at one temperature, as the camera sees it at home."""

    blackbody_c: float
    rms_mk: float
    peak_to_valley_mk: float
    error_mk: float
    """The rms error that is expected of the map."""
    map_mk: list[list[float]]
    """On a coarse grid, by rows."""
    positions: list[Position]


@dataclass(frozen=True, config=WHEN_USED)
class MapEffect:
    """The pattern that a table would have left on an even scene, had it been fitted with no map."""

    table: str
    capture: int
    change_dn: Figure
    change_mk: Figure


@dataclass(frozen=True, config=WHEN_USED)
class SourceMapFigures:
    """A map for each temperature that has views, and what they changed in each table."""

    maps: list[SourceMapResult]
    changes: list[MapEffect]

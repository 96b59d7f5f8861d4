"""The summary: everything that analysis found, as types. Its JSON is summary.json."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import field, replace
from functools import cache
from typing import Any, Literal

from pydantic import TypeAdapter
from pydantic.dataclasses import dataclass

from instruments.readout import Polarity
from procedures.blackbody import Blackbody
from procedures.captures import Record
from procedures.figures import (
    WHEN_USED,
    Figure,
    IndicationFigures,
    NetdConditions,
    Operability,
    PhotonTransferFigures,
    RadiometryFigures,
    ResponseCaptures,
    ResponseCurve,
    SourceMapFigures,
    StrayFigures,
    UniformityFigures,
)
from procedures.findings import (
    RADIOMETRY,
    RUN,
    Code,
    Finding,
    messages,
    of_capture,
    of_table,
)
from procedures.old_warnings import from_old_warning

NOISE_TERMS = ("t", "v", "h", "tv", "th", "vh", "tvh")
"""The terms of 3D noise, named for the axes along which they vary."""

Status = Literal["complete", "interrupted", "failed"]
Decision = Literal["simple", "guarded"]
Verdict = Literal["pass", "fail", "none"]
Place = Literal["reference", "repeat", "between", "beyond"]
"""A check is a reference, or at or near one, or else inside or outside their span."""


def _no_terms() -> dict[str, float | None]:
    return dict.fromkeys(NOISE_TERMS)


@dataclass(frozen=True, config=WHEN_USED)
class Check:
    """One table on one capture. What could not be measured is None, and `reason` says why."""

    capture: int
    held_out: bool
    """Whether the table was fitted on neither this capture nor its conditions."""
    place: Place | None = None
    """Where it lies among the table's references. Format 1 does not say."""
    raw_nu_percent: Figure = None
    nu_percent: Figure = None
    raw_residual_dn: Figure = None
    residual_dn: Figure = None
    residual_mk: Figure = None
    residual_smooth_dn: Figure = None
    residual_pixel_to_pixel_dn: Figure = None
    """With the smooth part, this adds up to the residual in quadrature."""
    level_dn: Figure = None
    raw_roughness: Figure = None
    roughness: Figure = None
    psnr_db: Figure = None
    fpn_percent: Figure = None
    spatial_snr_db: Figure = None
    local_std_dn: Figure = None
    scr: Figure = None
    total_noise_dn: Figure = None
    temporal_noise_dn: Figure = None
    spatial_noise_dn: Figure = None
    correctability: Figure = None
    companion: int | None = None
    """The base or shutter capture that was used."""
    shutter_frames: int | None = None
    shutter_age_s: Figure = None
    refreshed_by: int | None = None
    """The lens cap or closed shutter that the three figures below were refreshed from."""
    refreshed_residual_dn: Figure = None
    refreshed_residual_mk: Figure = None
    refreshed_spatial_noise_dn: Figure = None
    reason: str | None = None

    @property
    def after_refresh(self) -> "Check":
        """With its refreshed figures in the place of the others."""
        return Check(
            self.capture,
            self.held_out,
            self.place,
            residual_dn=self.refreshed_residual_dn,
            residual_mk=self.refreshed_residual_mk,
            spatial_noise_dn=self.refreshed_spatial_noise_dn,
        )

    @property
    def judged(self) -> bool:
        """Whether limits judge it, as they do every capture that the table was not fitted on."""
        return self.held_out if self.place is None else self.place != "reference"


@dataclass(frozen=True, config=WHEN_USED)
class TableResult:
    """One of the recipe's tables, and how it did on the checks."""

    method: str
    per: str | None
    problem: str | None
    """Why it was not fitted."""
    references: list[int]
    """The captures that it rests on, with those of any table that it draws on."""
    checks: list[Check]
    unchecked: str | None = None
    """Why the checks say nothing of the span between its references."""
    warnings: list[str] = field(default_factory=list)
    """The messages of the findings that bear on it, for programs written before `findings`."""
    shutters: list[int] = field(default_factory=list)
    """The captures behind what it stores of its shutter."""
    spoilt: list[Check] = field(default_factory=list)
    """For each reference that may be spoilt, what it would leave on an even scene like its own."""

    @property
    def judged(self) -> list[Check]:
        """The checks that limits judge."""
        return [check for check in self.checks if check.judged]

    @property
    def captures(self) -> list[int]:
        """Every capture that it was fitted on, or that went into a judged check."""
        checked = (
            n
            for check in self.judged
            for n in (check.capture, check.companion, check.refreshed_by)
            if n
        )
        return [*self.references, *self.shutters, *checked]

    @property
    def worst(self) -> Check | None:
        """What limits judge with the highest residual: in mK if all have that, else in counts."""
        measured = [c for c in (*self.judged, *self.spoilt) if c.residual_dn is not None]
        in_mk = all(check.residual_mk is not None for check in measured)
        return max(
            measured, key=lambda c: (c.residual_mk if in_mk else c.residual_dn) or 0.0, default=None
        )

    @property
    def worst_refreshed(self) -> Check | None:
        """The same after a refresh, where the captures allow one."""
        return replace(self, checks=[c.after_refresh for c in self.checks], spoilt=[]).worst

    @property
    def held_out(self) -> list[Check]:
        """The checks at conditions that the table was not fitted on."""
        return [check for check in self.checks if check.held_out]

    @property
    def worst_held_out(self) -> Check | None:
        """The held-out check with the highest NU."""
        measured = [check for check in self.held_out if check.nu_percent is not None]
        return max(measured, key=lambda check: check.nu_percent or 0.0, default=None)


@dataclass(frozen=True, config=WHEN_USED)
class Refresh:
    """One renewal of a table's offsets, after its calibration."""

    table: str
    created: str
    by: list[str]
    """`flat`, `shutter` or both."""
    drift_dn: Figure
    """The rms of the pattern that was taken out."""
    calibration: str | None = None
    """The file that was refreshed."""
    recordings: list[str] = field(default_factory=list)


@dataclass(frozen=True, config=WHEN_USED)
class CheckedCalibration:
    """The stored calibration that a run judged, in place of fitting one."""

    path: str | None
    session_id: str
    created: str
    recipe: str
    newly_bad_pixels: int

    def __str__(self) -> str:
        return f"the calibration of {self.created[:10]}" + (f" in {self.path}" if self.path else "")


@dataclass(frozen=True, config=WHEN_USED)
class Rank:
    """One table's standing. Counts, unlike NU, do not depend on the offset that a method keeps."""

    table: str
    figure: str
    """residual_dn, or local_std_dn where only skies and scenes are held out."""
    mean_dn: float
    worst_dn: float
    captures: list[int]


@dataclass(frozen=True, config=WHEN_USED)
class CaptureResult(Record):
    """One capture, and what its frames show by themselves."""

    mean_dn: Figure = None
    temporal_noise_dn: Figure = None
    saturated: bool = False
    noise_3d: dict[str, Figure] = field(default_factory=_no_terms)
    noise_3d_note: str | None = None
    blank: bool = False
    distinct_frames: int | None = None
    frame_correlation: Figure = None
    fill_percent: Figure = None
    """The share of the converter's range that its median has reached, from the dark end."""
    responsivity_dn_per_k: Figure = None
    netd_mk: Figure = None
    reason: str | None = None
    """Why it lacks one of those two."""
    caveat: str | None = None
    """Why they may be several per cent off."""
    noise_3d_corrected_dn: Mapping[str, Figure] = field(default_factory=_no_terms)
    """Over the good pixels, after correction by the first table."""
    noise_3d_corrected_mk: Mapping[str, Figure] = field(default_factory=_no_terms)

    @property
    def unusable(self) -> bool:
        """Whether it can serve neither a table nor a check."""
        return self.saturated or self.blank


@dataclass(frozen=True, config=WHEN_USED)
class Suspect:
    """A capture, or every take of one level, whose pattern the other captures contradict."""

    captures: list[int]
    misfit_dn: float
    """The rms by which it misses a curve through the others, over each pixel's gain."""
    misfit_mk: Figure
    weights: dict[int, float]
    """The misfit's picture is the sum of the captures' means with these weights, by id."""

    @property
    def size(self) -> str:
        """The misfit in words."""
        return f"{self.misfit_mk:.0f} mK" if self.misfit_mk else f"{self.misfit_dn:.3g} counts"


@dataclass(frozen=True, config=WHEN_USED)
class Gap:
    """The outcome of one drift check."""

    segment: int
    of_capture: int
    since_segment: int
    moved: bool | None
    """None if it could not be told."""
    pattern_dn: Figure = None
    allowed_dn: Figure = None


@dataclass(frozen=True, config=WHEN_USED)
class RunDrift:
    """What changed between the first and the last take of a level that the run returned to."""

    first: int
    last: int
    elapsed_s: Figure
    level_dn: Figure
    """The change of the mean."""
    pattern_dn: Figure
    """The rms change of the pattern, less what noise explains."""
    pattern_mk: Figure


@dataclass(frozen=True, config=WHEN_USED)
class LimitResult:
    """One limit and its outcome, in the unit that the summary gives the figure in."""

    name: str
    unit: str
    min: Figure
    max: Figure
    table: str | None = None
    value: int | float | None = None
    """The worst one, where there are several."""
    capture: int | None = None
    passed: bool = False
    reason: str | None = None
    """Why it could not be measured."""
    advice: str | None = None
    """If it failed: what it measures, the usual causes, and what to try first."""
    captures: list[int] = field(default_factory=list)
    """Those whose worst was judged, for a figure that each capture has."""
    rule: str | None = None
    """How `max` follows from the recipe's limit, where it is that of the worst point."""
    bounds: dict[int, float] = field(default_factory=dict)
    """For errors of temperature: what each point is allowed, by its capture."""

    def margin(self, value: float) -> float:
        """How far a value lies inside the limit. Outside, it is negative."""
        above = math.inf if self.min is None else value - self.min
        return min(above, math.inf if self.max is None else self.max - value)


@dataclass(frozen=True, config=WHEN_USED)
class BenchFacts:
    """The conditions of a session, and what its temperatures can be traced to."""

    width: int
    height: int
    band_um: tuple[float, float] | None
    room_c: float | None
    pixel_values: str | None
    blackbodies: dict[str, Blackbody]
    """By name. A lone one has the empty name."""
    instruments: dict[str, dict[str, str]]
    """What each said of itself, apart from the camera."""
    imported: bool
    measured_on: str | None
    """An ISO date. An import has one only if its manifest dates the captures."""


@dataclass(frozen=True, kw_only=True, config=WHEN_USED)
class Provenance:
    """What a session says of itself, before any analysis."""

    status: Status
    simulated: bool
    recipe: str
    session_id: str
    created: str
    operator: str | None
    camera: dict[str, str]
    bits: int | None
    bench_time_s: Figure
    station_version: str | None = None
    """Of the code that judged the session. Formats 1 and 2 do not say."""
    bench: BenchFacts | None = None
    run_id: str | None = None
    """The same in every part of a run. Imports, and formats 1 and 2, have none."""
    place: str | None = None
    """The camera's name under the bench file's `cameras`."""
    mode: str | None = None
    mode_settings: dict[str, str] = field(default_factory=dict)
    """The mode's features as the camera gave them back, and its `wheel` and `prompt`."""
    findings: list[Finding] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True, config=WHEN_USED)
class Summary(Provenance):
    """The defaults describe a run that has not been analysed."""

    warnings: list[str] = field(default_factory=list)
    """The findings' messages. Formats 1 and 2 have only these."""
    verdict: Verdict = "none"
    limits: list[LimitResult] = field(default_factory=list)
    discredited: list[int] = field(default_factory=list)
    """The captures that are not what their labels say. Nothing that rests on them passes."""
    misfits: list[list[Suspect]] = field(default_factory=list)
    """For each, the captures that it could lie in, with the likeliest first."""
    drift: RunDrift | None = None
    polarity: Polarity | None = None
    responsivity_dn_per_k: Figure = None
    responsivity_spread_percent: Figure = None
    netd_mk: Figure = None
    netd_without_drift_mk: Figure = None
    netd_conditions: NetdConditions | None = None
    response: ResponseCaptures = field(default_factory=ResponseCaptures)
    bad_pixels: Operability = field(default_factory=Operability)
    uniformity: UniformityFigures = field(default_factory=UniformityFigures)
    response_curve: ResponseCurve | None = None
    time_curve: ResponseCurve | None = None
    """The curve against integration time, where `response_curve` is against radiance."""
    photon_transfer: PhotonTransferFigures | None = None
    radiometry: RadiometryFigures | None = None
    indication: IndicationFigures | None = None
    decision: Decision = "simple"
    stray_radiation: StrayFigures | None = None
    source_map: SourceMapFigures | None = None
    ranking: list[Rank] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    captures: list[CaptureResult] = field(default_factory=list)
    tables: dict[str, TableResult] = field(default_factory=dict)
    checked_calibration: CheckedCalibration | None = None
    """If there is one, the tables and the radiometry are its own, and nothing was fitted."""
    refreshes: list[Refresh] = field(default_factory=list)
    """Oldest first. Every other figure is from before them."""
    missing: dict[str, str] = field(default_factory=dict)
    """Why each figure that is None could not be measured, by its dotted key."""

    def __post_init__(self) -> None:
        for old in () if self.findings else self.warnings:
            tables = [name for name, table in self.tables.items() if old in table.warnings]
            self.findings.append(from_old_warning(old, tables))

    @property
    def gives_a_calibration(self) -> bool:
        """Whether calibration.h5 belongs beside it."""
        all_lost = self.tables and all(table.problem for table in self.tables.values())
        return not (all_lost or self.checked_calibration)

    @property
    def unchecked(self) -> list[str]:
        """The names of the tables that have no check between their references."""
        return [name for name, table in self.tables.items() if table.unchecked]

    @property
    def linear_curve(self) -> ResponseCurve | None:
        """Of the two curves, the one that shows the wider linear range."""
        curves = [curve for curve in (self.response_curve, self.time_curve) if curve]
        return max(curves, key=lambda curve: curve.linear_span_dn or 0.0, default=None)

    @property
    def drift_matters(self) -> bool:
        """Whether some table takes the camera's pattern to stand still."""
        return any(table.method != "temperature_compensated" for table in self.tables.values())

    def topics_of(self, tables: Collection[str], radiometry: bool = False) -> set[str]:
        """All that some tables rest on, and perhaps the radiometry too."""
        captures = [number for name in tables for number in self.tables[name].captures]
        topics = {RUN, *map(of_table, tables)}
        if radiometry and self.radiometry:
            topics.add(RADIOMETRY)
            captures += [point.capture for point in self.radiometry.points]
        return topics.union(map(of_capture, captures))

    def findings_for(self, tables: Collection[str], radiometry: bool = False) -> list[Finding]:
        """What anyone who uses some tables should be told, and of radiometry if they use that."""
        standing = []
        if self.simulated:
            standing.append((Code.SIMULATED, "is simulated: it belongs to no real camera"))
        if self.status != "complete":
            standing.append((Code.UNFINISHED, "comes from a run that did not finish"))
        if self.verdict == "fail":
            standing.append((Code.FAILED, "failed its limits or lost a table; see its report"))
        whole = [Finding.of(code, f"This calibration {words}.") for code, words in standing]
        return whole + self._about(self.topics_of(tables, radiometry))

    def _about(self, topics: set[str]) -> list[Finding]:
        return [finding for finding in self.findings if topics.intersection(finding.about)]

    def with_findings(self, findings: Iterable[Finding]) -> "Summary":
        """A copy with these findings in place of its own, and the warnings that go with them."""
        own: dict[str, Finding] = {}
        for finding in findings:
            about = (*own.get(finding.message, finding).about, *finding.about)
            own[finding.message] = replace(finding, about=tuple(dict.fromkeys(about)))
        new = replace(self, findings=list(own.values()), warnings=list(own))
        tables = {
            name: replace(table, warnings=messages(new._about(self.topics_of([name]))))
            for name, table in self.tables.items()
        }
        return replace(new, tables=tables)

    def why_missing(self, key: str) -> str | None:
        """The reason given for a figure, or else for the section that it belongs to."""
        return self.missing.get(key) or self.missing.get(key.partition(".")[0])

    def as_json(self) -> dict[str, Any]:
        """Plain data, for writing."""
        data: dict[str, Any] = _adapter().dump_python(self, mode="json")
        return {"status": self.status, "verdict": self.verdict, **data}

    @staticmethod
    def from_json(data: Mapping[str, Any]) -> "Summary":
        """Read what this or an earlier release wrote. Raises ValueError if it is damaged."""
        return _adapter().validate_python(data)


@cache
def _adapter() -> TypeAdapter[Summary]:
    return TypeAdapter(Summary)

"""The whole analysis, in order: `fit` makes a calibration's parts, and `measure` judges them."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from instruments.planck import Spectrum
from procedures.analysis.bad_pixels.operability import describe_map
from procedures.analysis.bad_pixels.pixel_map import PixelMap
from procedures.analysis.camera.radiometry import fit_radiometry
from procedures.analysis.camera.response import (
    ResponseMaps,
    map_response,
    mean_responsivity,
    response_spread_percent,
)
from procedures.analysis.camera.response_curve import measure_response_curve
from procedures.analysis.camera.stray_radiation import measure_stray
from procedures.analysis.camera.uniformity import measure_uniformity
from procedures.analysis.captures.comparable import Comparable
from procedures.analysis.captures.drift import SAME_LEVEL_K, longest_return, measure_drift
from procedures.analysis.captures.interruptions import gap_warnings, judge_gaps
from procedures.analysis.captures.survey import survey_captures
from procedures.analysis.captures.warnings import warn_of_quality, within_the_region
from procedures.analysis.evidence import (
    Evidence,
    Notes,
    Unmeasurable,
    known,
    or_none,
    region_of,
    spectrum_of,
    with_uses_named,
)
from procedures.analysis.groundwork import Groundwork, taken
from procedures.analysis.limits import judge_limits, verdict_of
from procedures.analysis.source import GreySource
from procedures.analysis.source_map.effect import measure_effects
from procedures.analysis.source_map.mapping import Mapped
from procedures.analysis.tables.cautions import (
    warn_of_drift,
    warn_of_nu,
    warn_of_operating_points,
    warn_of_refreshes,
)
from procedures.analysis.tables.checks import Verifier
from procedures.analysis.tables.coverage import why_unchecked
from procedures.analysis.tables.fit import FittedTables, fit_tables, refuse_tables
from procedures.analysis.tables.image_metrics import Pixels
from procedures.analysis.tables.ranking import rank_tables
from procedures.captures import Capture, Labelled
from procedures.correction.radiometry import RadiometricFit
from procedures.reasons import Reason
from procedures.recipe.limits import FIGURES, OfCheck
from procedures.recipe.model import Recipe
from procedures.summary import (
    Check,
    Gap,
    Provenance,
    RadiometryFigures,
    RunDrift,
    SourceMapFigures,
    Summary,
    TableResult,
    UniformityFigures,
)

# Bad pixels divide by zero as a matter of course. They are flagged, and enter no result.
quietly = np.errstate(divide="ignore", invalid="ignore", over="ignore")


@dataclass(frozen=True)
class Fit:
    """Everything that goes into a calibration, and what was learnt on the way."""

    recipe: Recipe
    spectrum: Spectrum | None
    gaps: list[Gap]
    steady: Comparable
    found: PixelMap
    """The captures, and the bad pixels."""
    skipped_rules: set[Reason]
    discredited: list[int]
    """The captures that are not what their labels say."""
    fitted: FittedTables
    maps: ResponseMaps
    radiometry: RadiometricFit | None
    radiometry_figures: RadiometryFigures | None
    notes: Notes
    source_map: Mapped | None = None
    unmapped: FittedTables | None = None
    """With a source map, the tables as they would have been without it."""


@quietly
def fit(recipe: Recipe, evidence: Evidence) -> Fit:
    """Find the bad pixels and fit the tables. Raises InputError if the recipe does not suit."""
    notes = Notes(recipe.check_selectors(evidence.labels))
    spectrum = spectrum_of(recipe, evidence.attachments, evidence.setup.band_um)
    evidence = with_uses_named(recipe, evidence)
    region = region_of(recipe, evidence.setup)
    within = recipe.response.smooth_within / 100
    rail_margin_dn, named = recipe.bad_pixels.thresholds.saturated, _low_and_high(recipe, evidence)
    survey = survey_captures(evidence, region, spectrum, notes, rail_margin_dn, within, named)
    gaps = judge_gaps(evidence.drift_checks, [*evidence.captures, *evidence.superseded], region)
    evidence = evidence.without(survey.damaged)

    ground = Groundwork.of(recipe, evidence, survey, spectrum, notes)
    skipped = ground.flag_bad_pixels()
    gaps_of = {name: ground.steady.gaps.get(name, gaps) for name in recipe.tables}
    gaps = next(iter(gaps_of.values()), gaps)
    mapped, unmapped = ground.map_the_source(), None
    if isinstance(mapped, Mapped):
        unmapped = fit_tables(recipe, ground.found, gaps_of, ground.radiance, Notes())
        ground = ground.evened(mapped.unevenness)
    found, response = ground.found, ground.found.response
    if isinstance(mapped, Unmeasurable):
        why = f"the source map could not be found: {mapped}"
        fitted = refuse_tables(recipe, why, evidence, notes)
    else:
        fitted = fit_tables(recipe, found, gaps_of, ground.radiance, notes)

    warn_of_quality(found.survey, or_none(response.levels), found.good, notes)
    for warning in gap_warnings(gaps, evidence.captures):
        notes.warn(warning)
    discredited, for_maps = ground.discredit()
    maps = map_response(for_maps, survey, found.good, notes)
    radiometry, figures = notes.if_asked(
        "radiometry",
        "Radiometry",
        recipe.radiometry,
        lambda section: fit_radiometry(
            recipe, section, found, fitted, GreySource(spectrum, recipe, evidence, notes)
        ),
    ) or (None, None)
    if figures and figures.held_out_error_k is None:
        reason = "no temperature is held out, or the fit gives no temperature for one that is"
        notes.null(["radiometry.held_out_error_k"], reason, "The radiometric error")
    if radiometry and survey.direction < 0 and not survey.polarity:
        notes.warn(
            "Radiometry rests on counts that fall as the temperature rises, at only two levels. "
            "State the camera's polarity if that is so; if not, their files may be swapped."
        )
    return Fit(
        recipe,
        spectrum,
        gaps,
        ground.steady,
        found,
        skipped,
        discredited,
        fitted,
        maps,
        radiometry,
        figures,
        notes,
        mapped if isinstance(mapped, Mapped) else None,
        unmapped,
    )


@quietly
def measure(fit: Fit, provenance: Provenance) -> Summary:
    """Check the tables, measure the camera, and judge the limits."""
    recipe, found, notes = fit.recipe, fit.found, deepcopy(fit.notes)
    evidence, survey = found.evidence, found.survey
    wanted = recipe.verifying(evidence.labels)
    dn_per_k = mean_responsivity(or_none(found.response.responsivity), found.good)
    levels = or_none(found.response.levels)
    step, slope = (levels.step, dn_per_k(levels.low)) if levels else (None, None)
    drift = None
    if recipe.tables and all(method.follows_the_camera for method in recipe.tables.values()):
        notes.null(
            ["drift"],
            "its tables follow the camera's temperature, so drift shows only in their checks",
        )
    else:
        drift = notes.measured("drift", lambda: measure_drift(survey, found.good, step, slope))
    checks = _check_tables(fit, taken(wanted), drift, dn_per_k, notes)
    unchecked = {
        name: why_unchecked(tables, checks[name], survey)
        for name, tables in fit.fitted.tables.items()
    }
    for name, why in unchecked.items():
        if why:
            notes.warn(f"Table {name!r} is unchecked: {why}.", about=[name])
    spread = notes.measured(
        "responsivity_spread_percent",
        lambda: response_spread_percent(known(found.response.levels), survey, found.good),
    )
    uniformity = notes.if_asked(
        "uniformity",
        "PRNU and DSNU",
        recipe.uniformity,
        lambda section: measure_uniformity(section, evidence, survey, notes),
    )
    within = recipe.response.linear_within
    response_curve = notes.measured(
        "response_curve",
        lambda: measure_response_curve(
            fit.steady.evidence, fit.steady.survey, fit.spectrum, within, notes
        ),
    )
    stray = notes.if_asked(
        "stray_radiation",
        "Stray radiation",
        recipe.stray_radiation,
        lambda section: measure_stray(
            survey.sound(evidence.select(section.captures, ("stray_radiation", "captures"))),
            found.mean_dn,
            GreySource(fit.spectrum, recipe, evidence, notes),
        ),
    )
    source_map = None
    if fit.source_map and fit.unmapped:
        effects = measure_effects(fit.unmapped, fit.fitted, found, dn_per_k)
        source_map = SourceMapFigures(fit.source_map.results, effects)
    ranking = notes.measured("ranking", lambda: rank_tables(checks)) if len(checks) > 1 else None
    earlier = within_the_region(provenance.warnings, survey)
    notes.warnings = list(dict.fromkeys([*earlier, *notes.warnings]))
    summary = Summary(
        **vars(replace(provenance, warnings=notes.warnings)),
        responsivity_dn_per_k=fit.maps.responsivity_dn_per_k.mean,
        responsivity_spread_percent=spread,
        discredited=fit.discredited,
        drift=drift,
        polarity=survey.polarity,
        netd_mk=fit.maps.netd_mk.mean,
        netd_without_drift_mk=fit.maps.netd_without_drift_mk.mean,
        response=found.response.captures,
        bad_pixels=describe_map(
            found.flags,
            survey.region,
            fit.skipped_rules,
            recipe.bad_pixels.thresholds.line,
            "bad_pixels" not in notes.missing,
        ),
        uniformity=uniformity or UniformityFigures(),
        response_curve=response_curve,
        radiometry=fit.radiometry_figures,
        stray_radiation=stray,
        source_map=source_map,
        ranking=ranking or [],
        gaps=fit.gaps,
        captures=[seen.result() for seen in survey.captures.values()],
        tables={
            name: _describe_table(fit, name, checks.get(name, []), unchecked.get(name), notes)
            for name in recipe.tables
        },
        missing=notes.missing,
    )
    absent = [label.id for label in wanted if not isinstance(label, Capture)]
    summary = replace(summary, limits=judge_limits(recipe.limits, summary, absent))
    return replace(summary, verdict=verdict_of(summary))


def _low_and_high(recipe: Recipe, evidence: Evidence) -> list[Labelled]:
    """What the first table with those keys calls low and high."""
    for name, method in recipe.tables.items():
        picked = next(iter(method.pick(evidence.labels, ("tables", name)).values()))
        if {"low", "high"} <= picked.keys():
            return [picked["low"][0], picked["high"][0]]
    return []


def _check_tables(
    fit: Fit,
    captures: Sequence[Capture],
    drift: RunDrift | None,
    dn_per_k: Callable[[Capture], float | None],
    notes: Notes,
) -> dict[str, list[Check]]:
    if not fit.fitted.tables:
        return {}
    survey, recipe = fit.found.survey, fit.recipe
    verifier = Verifier(survey, Pixels(fit.found.good), dn_per_k, recipe.target)
    has_limits = any(isinstance(FIGURES[name], OfCheck) for name in recipe.limits)
    session = fit.found.evidence.captures
    takes = longest_return(session, session, SAME_LEVEL_K) if has_limits else []
    closing = takes[-1] if takes else None
    checks = verifier.checks(fit.fitted, captures, notes, closing)
    warn_of_drift(drift, fit.fitted, checks, survey, notes)
    warn_of_operating_points(fit.fitted, checks, survey, notes)
    warn_of_refreshes(checks, notes)
    if "nu" in recipe.limits:
        warn_of_nu(checks, survey, fit.spectrum, dn_per_k, notes)
    return checks


def _describe_table(
    fit: Fit, name: str, checks: list[Check], unchecked: str | None, notes: Notes
) -> TableResult:
    method, fitted = fit.recipe.tables[name], fit.fitted
    references = sorted({capture.id for capture in fitted.rests_on.get(name, ())})
    table = TableResult(
        method.method, method.per, fitted.problems.get(name), references, checks, unchecked
    )
    table = replace(table, shutters=[capture.id for capture in fitted.shutters.get(name, ())])
    return replace(table, warnings=notes.bearing_on(name, table.captures))

"""The whole analysis, in order: `fit` makes a calibration's parts, and `measure` judges them.

Each stage returns what it found, and changes nothing that it is given.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from instruments.planck import Spectrum
from procedures.analysis.bad_pixels.operability import describe_map
from procedures.analysis.bad_pixels.pixel_map import PixelMap
from procedures.analysis.bad_pixels.rules import apply_rules, flagging_findings
from procedures.analysis.bad_pixels.views import views_of
from procedures.analysis.camera.figures import measure_camera
from procedures.analysis.camera.indication import spot_alone
from procedures.analysis.camera.operating_points import OperatingPoints
from procedures.analysis.camera.radiometry import fit_radiometry, radiometry_notes
from procedures.analysis.camera.response import (
    PixelResponse,
    ResponseMaps,
    find_response,
    map_response,
    mean_responsivity,
    netd_findings,
)
from procedures.analysis.camera.temperatures import measure_temperatures
from procedures.analysis.captures.blackbodies import compare_blackbodies
from procedures.analysis.captures.comparable import Comparable, make_comparable
from procedures.analysis.captures.drift import SAME_LEVEL_K, longest_return, measure_drift
from procedures.analysis.captures.even_series import series_of
from procedures.analysis.captures.interruptions import gap_findings, judge_gaps
from procedures.analysis.captures.labels import find_contradictions
from procedures.analysis.captures.misfit import find_spoilt, in_kelvin, spoilt_finding
from procedures.analysis.captures.survey import Survey, survey_captures
from procedures.analysis.captures.warnings import (
    quality_findings,
    still_standing,
    survey_findings,
)
from procedures.analysis.evidence import (
    Evidence,
    Notes,
    Unmeasurable,
    attempt,
    or_none,
    region_of,
    spectrum_of,
    taken,
    with_uses_named,
)
from procedures.analysis.limits import judge_limits, other_times_findings, with_verdict
from procedures.analysis.old_calibration import OldCalibration
from procedures.analysis.source import GreySource, Surroundings
from procedures.analysis.source_map.effect import measure_effects
from procedures.analysis.source_map.mapping import Mapped, map_the_source
from procedures.analysis.tables.cautions import (
    coverage_findings,
    drift_findings,
    flux_findings,
    nu_findings,
    open_misfit_findings,
    refresh_findings,
    spoilt_reference_findings,
)
from procedures.analysis.tables.checks import Verifier
from procedures.analysis.tables.coverage import why_unchecked
from procedures.analysis.tables.fit import FittedTables, fit_tables, picked_captures, refuse_tables
from procedures.analysis.tables.image_metrics import Pixels
from procedures.analysis.tables.ranking import rank_tables
from procedures.captures import Capture, Labelled
from procedures.correction.radiometry import RadiometricFit
from procedures.correction.thermal import has_offsets_alone
from procedures.findings import Code, Effect, Finding, of_capture, of_table
from procedures.methods.temperature_compensated import offsets_alone_finding
from procedures.reasons import Reason
from procedures.recipe.limits import FIGURES, OfCheck
from procedures.recipe.model import Recipe
from procedures.recipe.sections import BadPixels
from procedures.summary import (
    Check,
    Gap,
    Provenance,
    RadiometryFigures,
    RunDrift,
    SourceMapFigures,
    Summary,
    Suspect,
    TableResult,
)

# Bad pixels divide by zero as a matter of course. They are flagged, and enter no result.
quietly = np.errstate(divide="ignore", invalid="ignore", over="ignore")

_ECHOES_OF_A_SMALL_SOURCE = {
    Code.WRONG_LABEL,
    Code.OFF_THE_CURVE,
    Code.RULES_SKIPPED,
    Code.NOT_MEASURED,
}
"""The array's level is then partly the surround's. These follow from that, and would mislead."""


@dataclass(frozen=True)
class CalibrationParts:
    """Everything that goes into a calibration, and what was learnt on the way."""

    recipe: Recipe
    spectrum: Spectrum | None
    gaps: list[Gap]
    steady: Comparable
    found: PixelMap
    """The captures, and the bad pixels."""
    skipped_rules: set[Reason]
    spoilt: list[list[Suspect]]
    fitted: FittedTables
    maps: ResponseMaps
    radiometry: RadiometricFit | None
    radiometry_figures: RadiometryFigures | None
    notes: Notes
    source_map: Mapped | None = None
    unmapped: FittedTables | None = None
    """With a source map, the tables as they would have been without it."""
    old: OldCalibration | None = None
    """The stored calibration whose tables and radiometry these are, if nothing was fitted."""


@quietly
def fit(recipe: Recipe, evidence: Evidence, old: OldCalibration | None = None) -> CalibrationParts:
    """Find the bad pixels and fit the tables. Raises InputError if the recipe does not suit.

    With `old`, take that one's tables and radiometry. The recipe's then only say what is what.
    """
    weak_references = recipe.check_selectors(evidence.labels)
    notes = Notes([] if old else weak_references)
    spectrum = spectrum_of(recipe, evidence.attachments, evidence.setup.band_um)
    evidence = with_uses_named(recipe, evidence)
    scaled = GreySource(spectrum, recipe, evidence).on_one_scale(evidence.captures)
    evidence = replace(evidence, captures=scaled)
    region = (old.region if old else region_of)(recipe, evidence.setup)
    if (spot := spot_alone(recipe, evidence, region, spectrum)) is not None:
        # So few pixels can be set against no others.
        region, recipe = spot, recipe.model_copy(update={"bad_pixels": BadPixels(rules=())})
    within = recipe.response.smooth_within / 100
    rail_margin_dn, ends = recipe.bad_pixels.thresholds.saturated, _low_and_high(recipe, evidence)
    sweep = recipe.sweep(evidence.labels)
    survey = survey_captures(evidence, region, spectrum, rail_margin_dn, within, ends, sweep)
    notes.findings += survey_findings(survey, sweep)
    gaps = judge_gaps(evidence.drift_checks, [*evidence.captures, *evidence.superseded], region)
    evidence = evidence.without([capture for capture, _ in survey.damaged])

    source = GreySource(spectrum, recipe, evidence)
    steady, found = _find_response(recipe, evidence, survey, spectrum, source)
    only_swept = sweep - {capture.id for capture in found.references}
    series = series_of(recipe, steady.survey, steady.references.values(), without=only_swept)
    spoilt = find_spoilt(series, spectrum)
    uneven = {number for suspects in spoilt for number in suspects[0].captures}
    rules = apply_rules(views_of(recipe, found, steady, source, uneven), recipe.bad_pixels)
    found, notes = replace(found, flags=rules.found.flags), notes + rules.notes
    gaps_of = {name: steady.gaps.get(name, gaps) for name in recipe.tables}
    gaps = next(iter(gaps_of.values()), gaps)

    def tables_of(found: PixelMap) -> FittedTables:
        return old.as_fitted(found) if old else fit_tables(recipe, found, gaps_of, source.radiance)

    mapped, unmapped = _map_the_source(recipe, found, steady), None
    if isinstance(mapped, Mapped):
        notes.findings += mapped.findings
        unmapped = tables_of(found)
        evidence = replace(evidence, captures=[*map(mapped.unevenness.evened, evidence.captures)])
        survey = found.survey.holding(evidence.captures)
        steady, found = _find_response(recipe, evidence, survey, spectrum, source)
        found = replace(found, flags=unmapped.flags)
    if isinstance(mapped, Unmeasurable) and old:
        notes.null(["source_map"], mapped, "The source's map")
    if isinstance(mapped, Unmeasurable) and not old:
        fitted = refuse_tables(recipe, f"the source map could not be found: {mapped}", found)
    else:
        fitted = tables_of(found)
    found = replace(found, flags=fitted.flags)

    contradictions = [
        finding
        for group, share in steady.to_test
        for finding in find_contradictions(group, found.good, spectrum, share)
    ]
    named = {topic for finding in contradictions for topic in finding.about}
    if doubted := {number for number in survey.captures if of_capture(number) in named}:
        found = replace(found, response=_response(recipe, steady, source, doubted))
    response = found.response.despite(contradictions)
    should_be_raw = evidence.setup.pixel_values in (None, "raw")
    notes.findings += [
        *flagging_findings(rules, recipe),
        *_assumed_for_tables(fitted, source),
        *flux_findings(fitted, survey),
        *fitted.findings,
        *quality_findings(found.survey, or_none(response.levels), found.good, should_be_raw),
        *gap_findings(gaps, evidence.captures),
        *contradictions,
        *netd_findings(response, survey),
    ]
    maps, unmeasured = map_response(response, found.good, not survey.scale_k)
    notes += unmeasured
    if old:
        name = "The radiometric error" if old.calibration.radiometry else None
        tried = notes.measured("radiometry", lambda: old.radiometry(recipe, found), name)
    else:
        tried = notes.if_asked(
            "radiometry",
            "Radiometry",
            recipe.radiometry,
            lambda section: fit_radiometry(recipe, section, found, fitted, source.in_its_band()),
        )
    radiometry, figures = tried or (None, None)
    if figures:
        notes += radiometry_notes(figures, found.survey, source)
    return CalibrationParts(
        recipe,
        spectrum,
        gaps,
        steady,
        found,
        rules.skipped,
        spoilt,
        fitted,
        maps,
        radiometry,
        figures,
        notes,
        mapped if isinstance(mapped, Mapped) else None,
        unmapped,
        old,
    )


@quietly
def measure(parts: CalibrationParts, provenance: Provenance) -> Summary:
    """Check the tables, measure the camera, and judge the limits."""
    recipe, found = parts.recipe, parts.found
    evidence, survey = found.evidence, found.survey
    notes = Notes(still_standing(provenance.findings, survey)) + parts.notes
    wanted = recipe.verifying(evidence.labels)
    dn_per_k = mean_responsivity(or_none(found.response.responsivity), found.good, survey.scale_k)
    levels = or_none(found.response.levels)
    step = levels.step if levels else None
    drift = None
    if recipe.tables and all(method.follows_the_camera for method in recipe.tables.values()):
        notes.null(
            ["drift"],
            "its tables follow the camera's temperature, so drift shows only in their checks",
        )
    else:
        drift = notes.measured("drift", lambda: measure_drift(survey, found.good, step, dn_per_k))
    misfits = in_kelvin(parts.spoilt, lambda number: dn_per_k(survey.captures[number].capture))
    notes.findings += [spoilt_finding(suspects, evidence.captures) for suspects in misfits]
    source = GreySource(parts.spectrum, recipe, evidence)
    notes.findings += compare_blackbodies(survey, source, dn_per_k, notes.findings)
    verifier = Verifier(survey, Pixels(found.good), dn_per_k, recipe.target)
    if old := parts.old:
        tables = old.judge_tables(recipe, found, verifier, source)
        checks = {name: table.checks for name, table in tables.items()}
        notes.findings += old.findings(recipe, found, verifier, tables, provenance)
    else:
        checks = _check_tables(parts, taken(wanted), verifier)
        tables = {n: _describe_table(parts, n, checks.get(n, []), verifier) for n in recipe.tables}
    if checks and survey.bits is None:
        notes.null(["psnr_db", "fpn_percent"], "the camera's bit depth is not stated")
    notes.findings += _table_findings(parts, tables, drift, dn_per_k)
    camera, unmeasured = measure_camera(recipe, found, parts.steady, source)
    temperatures, of_temperatures = measure_temperatures(
        recipe, found, parts.radiometry_figures, source, provenance
    )
    notes += unmeasured + of_temperatures
    first_table = parts.fitted.tables.get(next(iter(tables), ""))
    gone_bad = old.gone_bad(found) if old else None
    source_map = None
    if parts.source_map and parts.unmapped:
        effects = measure_effects(parts.unmapped, parts.fitted, found, dn_per_k)
        source_map = SourceMapFigures(parts.source_map.results, effects)
    ranking = notes.measured("ranking", lambda: rank_tables(checks)) if len(checks) > 1 else None
    echoes = _ECHOES_OF_A_SMALL_SOURCE if survey.small_source else ()
    findings = [finding for finding in notes.findings if finding.code not in echoes]
    against = {topic for f in findings if f.effect is Effect.FAILS for topic in f.about}
    summary = Summary(
        **vars(provenance),
        **vars(camera),
        **vars(temperatures),
        responsivity_dn_per_k=parts.maps.responsivity_dn_per_k.mean,
        discredited=[number for number in survey.captures if of_capture(number) in against],
        misfits=misfits,
        drift=drift,
        polarity=survey.polarity,
        netd_mk=parts.maps.netd_mk.mean,
        netd_without_drift_mk=parts.maps.netd_without_drift_mk.mean,
        response=found.response.captures,
        bad_pixels=describe_map(
            found.flags,
            survey.region,
            parts.skipped_rules,
            recipe.bad_pixels.thresholds.line,
            "bad_pixels" not in notes.missing,
        ),
        source_map=source_map,
        ranking=ranking or [],
        gaps=parts.gaps,
        captures=OperatingPoints(found, parts.steady, first_table, gone_bad).results(),
        tables=tables,
        checked_calibration=old.described(found) if old else None,
        missing=notes.missing,
    )
    absent = [label.id for label in wanted if not isinstance(label, Capture)]
    limits = judge_limits(recipe.limits, summary, absent, evidence.labels)
    summary = replace(summary, limits=[*map(old.advised, limits)] if old else limits)
    findings += other_times_findings(summary)
    return with_verdict(summary, [*findings, *open_misfit_findings(summary)])


def _low_and_high(recipe: Recipe, evidence: Evidence) -> list[Labelled]:
    """What the first table with those keys calls low and high."""
    for name, method in recipe.tables.items():
        picked = next(iter(method.pick(evidence.labels, ("tables", name)).values()))
        if {"low", "high"} <= picked.keys():
            return [picked["low"][0], picked["high"][0]]
    return []


def _find_response(
    recipe: Recipe,
    evidence: Evidence,
    survey: Survey,
    spectrum: Spectrum | None,
    source: GreySource,
) -> tuple[Comparable, PixelMap]:
    """The captures that can be compared, and each pixel's response in them. None is bad yet."""
    references = {
        name: taken(picked_captures(method.pick(evidence.labels, ("tables", name))))
        for name, method in recipe.tables.items()
    }
    steady, survey = make_comparable(
        recipe, references, evidence, survey, spectrum, source.radiance
    )
    every, flags = steady.own([*chain(*references.values())]), np.zeros(survey.region.shape, "u2")
    return steady, PixelMap(evidence, survey, every, _response(recipe, steady, source), flags)


def _response(
    recipe: Recipe, steady: Comparable, source: GreySource, doubted: Collection[int] = ()
) -> PixelResponse:
    first = steady.own(next(iter(steady.references.values()), []))
    return find_response(recipe.response, first, steady.evidence, steady.survey, source, doubted)


def _map_the_source(
    recipe: Recipe, found: PixelMap, steady: Comparable
) -> Mapped | Unmeasurable | None:
    """The source's map, or why there is none; None if the recipe asks for none."""
    if (section := recipe.source_map) is None:
        return None
    around = Surroundings(recipe, found.evidence)
    return attempt(lambda: map_the_source(section, found, around, steady.relative_gain))


def _assumed_for_tables(fitted: FittedTables, source: GreySource) -> Iterator[Finding]:
    """Only a table over the camera's temperature is fitted against the source's radiance."""
    for name, tables in fitted.tables.items():
        if has_offsets_alone(tables):
            yield offsets_alone_finding(name)
        elif tables.form.follows_the_camera:
            yield from source.assumptions(fitted.rests_on[name], of_table(name))
            if not source.has_band:
                message = "The camera's band is not stated, and is taken to be 8 to 14 µm."
                yield Finding.of(Code.BAND_ASSUMED, message, [of_table(name)])


def _check_tables(
    parts: CalibrationParts,
    captures: Sequence[Capture],
    verifier: Verifier,
) -> dict[str, list[Check]]:
    if not parts.fitted.tables:
        return {}
    found, recipe = parts.found, parts.recipe
    has_limits = any(isinstance(FIGURES[name], OfCheck) for name in recipe.limits)
    session = found.evidence.captures
    takes = longest_return(session, session, SAME_LEVEL_K) if has_limits else []
    return verifier.checks(parts.fitted, captures, takes[-1] if takes else None)


def _describe_table(
    parts: CalibrationParts, name: str, checks: list[Check], verifier: Verifier
) -> TableResult:
    method, fitted = parts.recipe.tables[name], parts.fitted
    tables = fitted.tables.get(name)
    return TableResult(
        method.method,
        method.per,
        fitted.problems.get(name),
        sorted({capture.id for capture in fitted.rests_on.get(name, ())}),
        checks,
        unchecked=why_unchecked(tables, checks, parts.found.survey) if tables else None,
        shutters=[capture.id for capture in fitted.shutters.get(name, ())],
        spoilt=verifier.spoilt(fitted, name, [*chain(*parts.spoilt)]) if tables else [],
    )


def _table_findings(
    parts: CalibrationParts,
    tables: Mapping[str, TableResult],
    drift: RunDrift | None,
    dn_per_k: Callable[[Capture], float | None],
) -> Iterator[Finding]:
    fitted, survey = parts.fitted, parts.found.survey
    checks = {name: tables[name].checks for name in fitted.tables}
    if not parts.old:
        yield from drift_findings(drift, fitted, checks, survey)
    yield from coverage_findings(fitted, checks, survey)
    yield from refresh_findings(checks)
    limited = {
        limit.table or next(iter(tables), None)
        for figure, own in parts.recipe.limits.items()
        for limit in own
        if isinstance(FIGURES[figure], OfCheck)
    }
    yield from spoilt_reference_findings({n: t for n, t in tables.items() if n not in limited})
    if "nu" in parts.recipe.limits:
        yield from nu_findings(checks, survey, parts.spectrum, dn_per_k)
    for name, table in tables.items():
        if table.unchecked:
            message = f"Table {name!r} is unchecked: {table.unchecked}."
            yield Finding.of(Code.UNCHECKED, message, [of_table(name)])

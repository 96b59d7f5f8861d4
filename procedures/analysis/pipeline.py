"""The first half of the analysis, in order: `fit` makes the parts of a calibration.

Each stage returns what it found, and changes nothing that it is given.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from instruments.planck import Spectrum
from procedures.analysis.bad_pixels.pixel_map import PixelMap
from procedures.analysis.bad_pixels.rules import apply_rules, flagging_findings
from procedures.analysis.bad_pixels.views import views_of
from procedures.analysis.camera.radiometry import fit_radiometry, radiometry_notes
from procedures.analysis.camera.response import (
    PixelResponse,
    ResponseMaps,
    find_response,
    map_response,
    netd_findings,
)
from procedures.analysis.camera.spot import spot_alone
from procedures.analysis.captures.comparable import Comparable, make_comparable
from procedures.analysis.captures.even_series import series_of
from procedures.analysis.captures.interruptions import gap_findings, judge_gaps
from procedures.analysis.captures.labels import find_contradictions
from procedures.analysis.captures.misfit import find_spoilt
from procedures.analysis.captures.survey import Survey, survey_captures
from procedures.analysis.captures.warnings import (
    quality_findings,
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
from procedures.analysis.old_calibration import OldCalibration
from procedures.analysis.source import GreySource, Surroundings
from procedures.analysis.source_map.mapping import Mapped, map_the_source
from procedures.analysis.tables.cautions import (
    flux_findings,
)
from procedures.analysis.tables.fit import FittedTables, fit_tables, picked_captures, refuse_tables
from procedures.captures import Labelled
from procedures.correction.radiometry import RadiometricFit
from procedures.correction.thermal import has_offsets_alone
from procedures.figures import RadiometryFigures
from procedures.findings import Finding, of_capture, of_table
from procedures.methods.temperature_compensated import offsets_alone_finding
from procedures.reasons import Reason
from procedures.recipe.model import Recipe
from procedures.recipe.sections import BadPixels
from procedures.summary import Gap, Suspect

# Bad pixels divide by zero as a matter of course. They are flagged, and enter no result.
quietly = np.errstate(divide="ignore", invalid="ignore", over="ignore")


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
    notes.findings += survey_findings(survey)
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
            yield from source.band_assumed(of_table(name))

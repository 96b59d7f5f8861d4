"""The second half of the analysis, in order: `measure` judges what `fit` has made."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain

from procedures.analysis.bad_pixels.operability import describe_map
from procedures.analysis.camera.figures import measure_camera
from procedures.analysis.camera.operating_points import OperatingPoints
from procedures.analysis.camera.response import (
    mean_responsivity,
)
from procedures.analysis.camera.temperatures import measure_temperatures
from procedures.analysis.captures.blackbodies import compare_blackbodies
from procedures.analysis.captures.drift import SAME_LEVEL_K, longest_return, measure_drift
from procedures.analysis.captures.misfit import in_kelvin, spoilt_finding
from procedures.analysis.captures.warnings import (
    still_standing,
)
from procedures.analysis.evidence import (
    Notes,
    or_none,
    taken,
)
from procedures.analysis.limit_findings import limit_findings
from procedures.analysis.limits import judge_limits, with_verdict
from procedures.analysis.pipeline import CalibrationParts, quietly
from procedures.analysis.source import GreySource
from procedures.analysis.source_map.effect import measure_effects
from procedures.analysis.tables.cautions import (
    coverage_findings,
    drift_findings,
    nu_findings,
    open_misfit_findings,
    refresh_findings,
    spoilt_reference_findings,
)
from procedures.analysis.tables.checks import Verifier
from procedures.analysis.tables.coverage import why_unchecked
from procedures.analysis.tables.image_metrics import Pixels
from procedures.analysis.tables.ranking import rank_tables
from procedures.captures import Capture
from procedures.figures import SourceMapFigures
from procedures.findings import Code, Effect, Finding, of_capture, of_table
from procedures.recipe.limits import FIGURES, OfCheck
from procedures.summary import Check, Provenance, RunDrift, Summary, TableResult

_ECHOES_OF_A_SMALL_SOURCE = {
    Code.WRONG_LABEL,
    Code.OFF_THE_CURVE,
    Code.RULES_SKIPPED,
    Code.NOT_MEASURED,
}
"""The array's level is then partly the surround's. These follow from that, and would mislead."""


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
        notes.findings += old.findings(
            recipe, found, verifier, tables, provenance, parts.radiometry_figures
        )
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
        captures=OperatingPoints(found, parts.steady, dn_per_k, first_table, gone_bad).results(),
        tables=tables,
        checked_calibration=old.described(found) if old else None,
        missing=notes.missing,
    )
    absent = [label.id for label in wanted if not isinstance(label, Capture)]
    limits = judge_limits(recipe.limits, summary, absent, evidence.labels)
    summary = replace(summary, limits=[*map(old.advised, limits)] if old else limits)
    findings += limit_findings(summary)
    return with_verdict(summary, [*findings, *open_misfit_findings(summary)])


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

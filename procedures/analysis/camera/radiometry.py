"""Fitting counts against radiance, and the error of that in kelvin."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from procedures.analysis.bad_pixels.pixel_map import PixelMap
from procedures.analysis.captures.drift import SAME_LEVEL_K, longest_return
from procedures.analysis.captures.survey import Survey
from procedures.analysis.evidence import Notes, Unmeasurable
from procedures.analysis.source import GreySource
from procedures.analysis.tables.checks import held_out
from procedures.analysis.tables.companions import curve_for, is_companion
from procedures.analysis.tables.coverage import is_reference, lies_among
from procedures.analysis.tables.fit import FittedTables
from procedures.arrays import span
from procedures.captures import Capture, Labelled
from procedures.correction.operating_point import OperatingPoint
from procedures.correction.radiometry import LEVELS_FOR_SQUARE_TERM, CountsModel, RadiometricFit
from procedures.correction.tables import TableSet
from procedures.correction.thermal import NO_GAIN, has_offsets_alone
from procedures.errors import InputError, MissingInput
from procedures.figures import RadiometricPoint, RadiometryFigures
from procedures.findings import RADIOMETRY, Code, Finding
from procedures.recipe.model import Recipe
from procedures.recipe.sections import Radiometry


def fit_counts(
    captures: Sequence[Capture], levels_dn: Sequence[float], source: GreySource
) -> CountsModel:
    """The model for captures at one ambient temperature."""
    radiances = np.array([source.radiance(capture) for capture in captures])
    if len({capture.conditions.blackbody_c for capture in captures}) < 2:
        raise Unmeasurable("it needs two or more unsaturated blackbody temperatures")
    requested_s = {capture.conditions.integration_time_s for capture in captures}
    if len(requested_s) > 1 and None in requested_s:
        raise Unmeasurable("only some of its captures state their integration time")
    times_s = np.array([c.integration_time_s for c in captures]) if len(requested_s) > 1 else None
    levels = {(c.conditions.blackbody_c, c.conditions.integration_time_s) for c in captures}
    try:
        model = CountsModel.fit(
            np.array(levels_dn), radiances, times_s, len(levels) >= LEVELS_FOR_SQUARE_TERM
        )
    except InputError as error:
        raise Unmeasurable(str(error)) from error
    return replace(model, ambient_c=captures[0].conditions.chamber_c)


def _fit_each_ambient(
    pairs: Sequence[tuple[Capture, float]], source: GreySource
) -> tuple[CountsModel, ...]:
    ambients_c = {capture.conditions.chamber_c for capture, _ in pairs}
    if not pairs or (len(ambients_c) > 1 and None in ambients_c):
        raise Unmeasurable("its captures are missing, saturated, or only partly in a chamber")
    groups = [
        [pair for pair in pairs if pair[0].conditions.chamber_c == ambient_c]
        for ambient_c in sorted(ambients_c, key=lambda ambient_c: ambient_c or 0.0)
    ]
    models = tuple(fit_counts([c for c, _ in own], [dn for _, dn in own], source) for own in groups)
    if len({c.conditions.integration_time_s for c, _ in pairs}) > 1 and any(
        m.dark is None for m in models
    ):
        raise Unmeasurable("each chamber temperature needs the same integration times")
    return models


def fit_radiometry(
    recipe: Recipe,
    section: Radiometry,
    found: PixelMap,
    fitted: FittedTables,
    source: GreySource,
) -> tuple[RadiometricFit, RadiometryFigures]:
    """Link the corrected counts of the section's table, or raw counts without one, to radiance."""
    name = section.table or next(iter(recipe.tables), None)
    if name in fitted.problems:
        raise Unmeasurable(f"table {name!r} was not fitted")
    tables, evidence, survey = fitted.tables[name] if name else None, found.evidence, found.survey
    if tables and has_offsets_alone(tables):
        raise Unmeasurable(NO_GAIN)

    usable = partial(_usable, tables=tables, survey=survey)
    level_dn = partial(_level_dn, tables=tables, found=found)
    captures = survey.sound(usable(evidence.select(section.captures, ("radiometry", "captures"))))
    closing = longest_return(evidence.captures, evidence.captures, SAME_LEVEL_K)[-1:]
    wanted = [
        *recipe.verifying(evidence.labels),
        *(c for c in closing if lies_among(c, captures, SAME_LEVEL_K)),
    ]
    checks = usable(list({label.id: label for label in wanted}.values()))
    checks = [check for check in checks if not is_reference(check, captures, survey)]
    if tables and tables.form.follows_the_camera:
        # Its counts are the same at every ambient, so one model serves, and every check is new.
        captures, checks = ([_out_of_the_chamber(c) for c in own] for own in (captures, checks))
        repeats = set()
    else:
        repeats = {check.id for check in checks if not held_out(check, captures)}
    return _fit_and_test(captures, checks, repeats, level_dn, source, name)


def try_radiometry(
    fit: RadiometricFit,
    tables: TableSet | None,
    captures: Sequence[Capture],
    found: PixelMap,
    source: GreySource,
) -> RadiometryFigures:
    """The errors of an earlier session's fit, wherever its times and ambients let it be used."""
    points = []
    for capture in _usable(captures, tables, found.survey):
        if all(one.within(one.of_capture(capture), own) for one, own in fit.ranges.items()):
            with suppress(Unmeasurable, MissingInput):
                points.append(_point(capture, _level_dn(capture, tables, found), fit, source, True))
    if not points:
        raise Unmeasurable(
            "no capture of the blackbody lies within the times and ambients of its fit"
        )
    emissivity = min(source.emissivity(found.survey.captures[p.capture].capture) for p in points)
    return RadiometryFigures(
        fit.table, emissivity, fit.models, None, _largest(points), "new captures", points
    )


def _usable(labels: Sequence[Labelled], tables: TableSet | None, survey: Survey) -> list[Capture]:
    clear = (c for c in labels if isinstance(c, Capture) and c.conditions.unobstructed)
    return survey.unsaturated(c for c in clear if not (tables and is_companion(c, tables)))


def _level_dn(capture: Capture, tables: TableSet | None, found: PixelMap) -> float:
    if tables is None:
        return found.mean_dn(capture)
    survey = found.survey
    curve, _ = curve_for(capture, survey.level_dn(capture), tables, survey.usable, found.good)
    counted = found.good & ~survey.railed(capture)
    return float(np.mean(curve.evaluate(capture.mean), where=counted))


def radiometry_notes(figures: RadiometryFigures, survey: Survey, source: GreySource) -> Notes:
    """What the fit had to assume, and what it could not show."""
    captures = [survey.captures[point.capture].capture for point in figures.points]
    notes = Notes(list(source.assumed(captures, RADIOMETRY)))
    if figures.held_out_error_k is None:
        reason = "no temperature is held out, or the fit gives no temperature for one that is"
        notes.null(["radiometry.held_out_error_k"], reason, "The radiometric error")
    if survey.direction < 0 and not survey.polarity:
        message = (
            "Radiometry rests on counts that fall as the temperature rises, at only two levels. "
            "State the camera's polarity if that is so; if not, their files may be swapped."
        )
        notes.findings.append(Finding.of(Code.POLARITY_ASSUMED, message, [RADIOMETRY]))
    return notes


def _out_of_the_chamber(capture: Capture) -> Capture:
    """Without the chamber's label, but still with its temperature for the source to reflect."""
    chamber_c = capture.chamber_c
    measured = replace(capture.measured, chamber_before_c=chamber_c, chamber_after_c=chamber_c)
    return replace(
        capture, conditions=replace(capture.conditions, chamber_c=None), measured=measured
    )


def _fit_and_test(
    captures: Sequence[Capture],
    checks: Sequence[Capture],
    repeats: Collection[int],
    level_dn: Callable[[Capture], float],
    source: GreySource,
    table: str | None,
) -> tuple[RadiometricFit, RadiometryFigures]:
    """Test the fit on the checks; and if all are repeats, by leaving levels out too."""
    levels = [level_dn(capture) for capture in captures]
    models = _fit_each_ambient(list(zip(captures, levels, strict=True)), source)
    temperatures = span(capture.blackbody_c for capture in captures)
    times = span(capture.integration_time_s for capture in captures)
    assert temperatures is not None
    fit = RadiometricFit(
        models, source.spectrum, table, temperatures, (min(levels), max(levels)), times
    )
    points = [
        _point(c, level, fit, source, False) for c, level in zip(captures, levels, strict=True)
    ]
    tested = []
    for capture in checks:
        if _covers(fit, captures[0], capture):
            try:
                tested.append(_point(capture, level_dn(capture), fit, source, True))
            except Unmeasurable:
                continue  # Verification has already said why this check is null.
    trials, held_out_by = tested, "verifying captures"
    if all(point.capture in repeats for point in tested):
        # Repeats can show that the fit is wrong, but not that it is right between its levels.
        left_out = _leaving_out(captures, levels, fit, source)
        trials = left_out and [*left_out, *tested]
        held_out_by = "leaving out each inner temperature"
    return fit, RadiometryFigures(
        table,
        min(map(source.emissivity, captures)),
        models,
        _largest(points),
        _largest(trials),
        held_out_by if trials else None,
        points + tested,
    )


def _covers(fit: RadiometricFit, fitted: Capture, other: Capture) -> bool:
    """A fit at one integration time or ambient says nothing of another."""
    return all(
        getattr(other.conditions, name) == getattr(fitted.conditions, name)
        if only_one
        else getattr(other.conditions, name) is not None
        for name, only_one in (
            ("integration_time_s", fit.at_one_time),
            ("chamber_c", len(fit.models) == 1),
        )
    )


def _leaving_out(
    captures: Sequence[Capture], levels: Sequence[float], fit: RadiometricFit, source: GreySource
) -> list[RadiometricPoint]:
    points = []
    pairs = list(zip(captures, levels, strict=True))
    for left_out in sorted({c.conditions.blackbody_c or 0.0 for c in captures})[1:-1]:
        kept = [(c, level) for c, level in pairs if c.conditions.blackbody_c != left_out]
        try:
            without = replace(fit, models=_fit_each_ambient(kept, source))
        except Unmeasurable:
            continue
        points += [
            _point(c, level, without, source, True)
            for c, level in pairs
            if c.conditions.blackbody_c == left_out and _covers(without, kept[0][0], c)
        ]
    return points


def _point(
    capture: Capture, level_dn: float, fit: RadiometricFit, source: GreySource, is_held_out: bool
) -> RadiometricPoint:
    radiance, true_c = source.radiance(capture), source.temperature_c(capture)
    point = RadiometricPoint(capture.id, is_held_out, true_c, radiance, level_dn)
    seen = fit.radiance(np.array(level_dn), OperatingPoint.of(capture))
    emitted = (seen - source.reflected(capture)) / source.emissivity(capture)
    found_c = float(fit.temperature_c(emitted))
    return (
        replace(point, recovered_c=found_c, error_k=found_c - true_c)
        if np.isfinite(found_c)
        else point
    )


def _largest(points: Sequence[RadiometricPoint]) -> float | None:
    errors = [abs(point.error_k) for point in points if point.error_k is not None]
    return max(errors) if points and len(errors) == len(points) else None

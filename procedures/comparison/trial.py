"""Trying A's table on B's captures, by the checks that a run makes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from instruments.planck import Spectrum
from procedures.analysis.camera.levels import first_distinct
from procedures.analysis.camera.response import find_responsivity, mean_responsivity
from procedures.analysis.captures.survey import Survey, survey_captures
from procedures.analysis.evidence import Evidence, attempt, or_none
from procedures.analysis.source import GreySource
from procedures.analysis.tables.checks import Verifier
from procedures.analysis.tables.fit import FittedTables
from procedures.analysis.tables.image_metrics import Pixels
from procedures.arrays import Mask, span, within
from procedures.axes import SOURCE
from procedures.captures import Capture, Record
from procedures.comparison.result import Trial
from procedures.correction.calibration import Calibration
from procedures.correction.operating_point import (
    COORDINATES,
    READINGS,
    TIME,
    Coordinate,
    OperatingPoint,
)
from procedures.correction.tables import TableSet
from procedures.recipe.model import Recipe
from procedures.summary import CaptureResult, Check, Summary, TableResult

_LEVEL_MARGIN = 0.1
_SOURCE_MARGIN_K = 0.5


def try_tables(
    a: Calibration,
    b: Calibration,
    old: TableSet,
    new: TableSet | None,
    evidence: Evidence,
) -> tuple[list[Trial], list[Capture]]:
    """Try A's table `old` on each of B's uniform captures that it can be applied to.

    Also returns the captures that could not be read.
    """
    before, after = a.typed_summary, b.typed_summary
    spectrum = Spectrum.of_band(band) if (band := evidence.setup.band_um) else None
    survey = survey_captures(evidence, b.region, spectrum)
    if b.source_map:
        survey = survey.holding(b.source_map.evened(s.capture) for s in survey.captures.values())
    sound = {number: seen.capture for number, seen in survey.captures.items()}
    wanted = _used(after, after.tables[new.name]) if new else after.captures
    captures = [
        sound[c.id]
        for c in wanted
        if c.id in sound and c.conditions.uniform and c.conditions.unobstructed
    ]
    low, high = (sound.get(number or 0) for number in (after.response.low, after.response.high))
    pairs = [(low, high)] if low and high else []
    following = next((own for own in b.tables.values() if own.form.follows_the_camera), None)
    if following and low and high:
        pairs = [(_corrected(low, following, b.good), _corrected(high, following, b.good))]
    source = GreySource(spectrum, Recipe(), evidence)
    # Raw levels at other temperatures of the camera lie on no one curve.
    doubted = sound if following else after.discredited
    responsivity = or_none(
        attempt(lambda: find_responsivity(first_distinct(pairs, survey), survey, source, doubted))
    )

    def checks(
        tables: TableSet, good: Mask, seen: Survey, references: Sequence[Capture] = ()
    ) -> dict[int, Check]:
        verifier = Verifier(seen, Pixels(good), mean_responsivity(responsivity, good))
        fitted = FittedTables(
            b.bad_pixels, {tables.name: tables}, rests_on={tables.name: list(references)}
        )
        return {c.capture: c for c in verifier.checks(fitted, captures)[tables.name]}

    both, in_use = a.good & b.good, a.good & b.region
    for seen in survey.captures.values():
        in_use.flat[seen.not_numbers] = False
    gone_bad = in_use & ~both
    with_new_bad = checks(old, in_use, _unrailed(survey, gone_bad)) if gone_bad.any() else {}
    references = after.tables[new.name].references if new else []
    own = checks(new, both, survey, [sound[n] for n in references if n in sound]) if new else {}
    return [
        Trial(
            capture=number,
            conditions=str(sound[number].conditions),
            in_range=_in_range(before, old, sound[number], check.level_dn),
            b_fitted_on_it=number in references,
            a_when_made=_when_made(before, old, sound[number]),
            a=check,
            a_with_new_bad=with_new_bad.get(number),
            b=own.get(number),
        )
        for number, check in checks(old, both, survey).items()
    ], [capture for capture, _ in survey.damaged]


def _corrected(capture: Capture, tables: TableSet, good: Mask) -> Capture:
    """Such a table takes the camera's temperature out, so that two captures can be subtracted."""
    mean = tables.curve(tables.members[0], OperatingPoint.of(capture), {}, good).evaluate(
        capture.mean
    )
    return replace(
        capture,
        conditions=replace(capture.conditions, chamber_c=None),
        read=lambda plane: mean if plane == "mean" else capture.read(plane),
    )


def setting(capture: Record) -> tuple[object, ...]:
    """A key that is equal for captures at the same conditions, even in different sessions."""
    return capture.conditions.apart_from(SOURCE)


def _unrailed(survey: Survey, pixels: Mask) -> Survey:
    """Make checks count these pixels even when they are at the rails.

    Checks normally leave such pixels out, but one that has stuck there spoils every image.
    """
    captures = {
        number: replace(seen, packed_rails=seen.packed_rails & np.packbits(~pixels))
        for number, seen in survey.captures.items()
    }
    return replace(survey, captures=captures)


def _used(summary: Summary, table: TableResult) -> list[CaptureResult]:
    """The captures that a table was fitted on, or checked on with a result."""
    used = {*table.references, *(c.capture for c in table.checks if c.residual_dn is not None)}
    return [capture for capture in summary.captures if capture.id in used]


def _in_range(summary: Summary, old: TableSet, now: Record, level_dn: float | None) -> bool:
    then = _used(summary, summary.tables[old.name])
    sources_c = span(capture.conditions.blackbody_c for capture in then)
    if now.conditions.blackbody_c is not None and sources_c:
        level_fits = within(now.conditions.blackbody_c, sources_c, _SOURCE_MARGIN_K)
    else:
        levels = span(capture.mean_dn for capture in then)
        level_fits = within(level_dn, levels, _LEVEL_MARGIN * abs(level_dn or 0))
    # A camera that has warmed is just what a table that ignores its temperature must be tried on.
    bearing = [one for one in COORDINATES if one not in READINGS or old.form.follows_the_camera]
    return level_fits and all(_was_shown(one, old, then, now) for one in bearing)


def _was_shown(coordinate: Coordinate, old: TableSet, then: Sequence[Record], now: Record) -> bool:
    """Whether A was fitted or checked at the value that a coordinate has now."""
    values = [value for value in map(coordinate.of_capture, then) if value is not None]
    shown = [span(values)]
    if coordinate is TIME:
        # A table says nothing of the integration times between two at which it was checked.
        shown = [*(member.ranges.get(TIME) for member in old.members), *((v, v) for v in values)]
    return any(coordinate.within(coordinate.of_capture(now), own) for own in shown)


def _when_made(summary: Summary, old: TableSet, now: Record) -> Check | None:
    if now.conditions.blackbody_c is None:
        return None
    alike = {capture.id for capture in summary.captures if setting(capture) == setting(now)}
    checks = summary.tables[old.name].checks
    return next((c for c in checks if c.capture in alike and c.residual_dn is not None), None)

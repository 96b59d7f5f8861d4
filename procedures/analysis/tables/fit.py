"""Fitting every table of a recipe. One that cannot be trusted is left out, with the reason."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np
from numpy.typing import NDArray

from procedures.analysis.bad_pixels.pixel_map import PixelMap
from procedures.analysis.captures.interruptions import epoch
from procedures.analysis.captures.look import Surveyed
from procedures.analysis.captures.series import own_shutter
from procedures.analysis.evidence import numbers
from procedures.analysis.tables.steady_drift import SteadyDrift
from procedures.arrays import Mask
from procedures.captures import Capture, Labelled
from procedures.correction.operating_point import ranges_of
from procedures.correction.tables import Table, TableSet, source_levels
from procedures.errors import InputError
from procedures.findings import (
    Code,
    Finding,
    of_table,
)
from procedures.methods.base import Method, are_views
from procedures.methods.fit_inputs import FitInputs, Refused
from procedures.methods.shutter_pattern import Shutter
from procedures.reasons import Reason
from procedures.recipe.model import Recipe
from procedures.summary import Gap

Picks = Mapping[Hashable, Mapping[str, Sequence[Labelled]]]
Taken = Mapping[str, Sequence[Capture]]
Radiance = Callable[[Capture], float]


@dataclass
class FittedTables:
    """The tables, and why the others are not there."""

    flags: NDArray[np.uint16]
    """The bad-pixel map, with the pixels that no fit could serve."""
    tables: dict[str, TableSet] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    refusals: list[InputError] = field(default_factory=list)
    """Those problems that lie in the user's choice of references."""
    rests_on: dict[str, list[Capture]] = field(default_factory=dict)
    """Each table's references, and those of the tables that it draws on."""
    shutters: dict[str, list[Capture]] = field(default_factory=dict)
    """The captures behind what each table stores of its shutter."""
    findings: list[Finding] = field(default_factory=list)

    def flag(self, pixels: Mask, reason: Reason) -> None:
        """Only while the tables are being fitted."""
        self.flags = self.flags | pixels * np.uint16(reason)


def picked_captures(picks: Picks) -> list[Labelled]:
    """Every capture that a table's selectors name."""
    return [c for group in picks.values() for captures in group.values() for c in captures]


def fit_tables(
    recipe: Recipe,
    found: PixelMap,
    gaps: Mapping[str, Sequence[Gap]],
    radiance: Radiance,
) -> FittedTables:
    """Fit, and fit again if that flagged pixels, so that no mean holds a bad one."""
    while True:
        fitted = FittedTables(found.flags)
        for name in recipe.fitting_order():
            _fit_one(name, recipe.tables[name], found, gaps[name], radiance, fitted)
        good, found = found.good, _so_far(found, fitted)
        if np.array_equal(good, found.good):
            break
    for name, problem in fitted.problems.items():
        message = f"Table {name!r} was not fitted: {problem}."
        fitted.findings.append(Finding.of(Code.NOT_FITTED, message, [of_table(name)]))
    tables = {name: fitted.tables[name] for name in recipe.tables if name in fitted.tables}
    return replace(fitted, tables=tables, flags=found.flags)


def refuse_tables(recipe: Recipe, why: str, found: PixelMap) -> FittedTables:
    """No table is fitted, since the recipe's source map is not there."""
    refusal = InputError(f"refused: {why}", ("source_map",))
    return FittedTables(
        found.flags,
        problems=dict.fromkeys(recipe.tables, why),
        refusals=[] if found.evidence.absent else [refusal],
        findings=[Finding.of(Code.NOT_FITTED, f"No table was fitted, since {why}.")],
    )


def _so_far(found: PixelMap, fitted: FittedTables) -> PixelMap:
    """With the pixels that the fits have flagged until now."""
    return replace(found, flags=fitted.flags * found.survey.region)


def _fit_one(
    name: str,
    method: Method,
    found: PixelMap,
    gaps: Sequence[Gap],
    radiance: Radiance,
    fitted: FittedTables,
) -> None:
    picks = method.pick(found.evidence.labels, ("tables", name))
    closed = method.shutters(found.evidence.labels, ("tables", name))
    if problem := _unavailable(method, picks, closed, gaps, fitted, found.evidence.how_to_retake):
        fitted.problems[name] = problem
        return
    borrowed = [c for donor in method.donors().values() for c in fitted.rests_on[donor]]
    members = []
    try:
        for value, picked in picks.items():
            if not (found := _so_far(found, fitted)).good.any():
                raise Refused("no pixel is good")
            inputs, drift = _inputs(name, method, cast(Taken, picked), found, radiance, fitted)
            table = method.fit(inputs)
            table = replace(table, value=cast(float | None, value))
            used = _used(method, table, cast(Taken, picked), found)
            fitted.flag(_not_finite(table) & _so_far(found, fitted).good, Reason.DEAD)
            found = _so_far(found, fitted)
            table = _completed(table, used, found, borrowed)
            if own_closed := cast(list[Capture], method.shutters_of(picked, closed)):
                shutters = _shutters(method, table, own_closed, used, drift, found, inputs.warn)
                table = method.learn_shutter(replace(inputs, good=found.good), table, shutters)
                fitted.shutters.setdefault(name, []).extend(c for s in shutters for c in s if c)
            members.append(table)
    except (Refused, InputError) as refusal:
        # No choice of references would help then, and the run is to fail and give a region.
        if found.survey.small_source:
            fitted.problems[name] = "the source does not fill the view"
            return
        seen = (found.survey.captures[capture.id] for capture in picked_captures(picks))
        faults = (f"{s.capture} {s.stack.fault}" for s in seen if s.stack.fault and not s.unusable)
        fitted.problems[name] = why = "; ".join([str(refusal), *dict.fromkeys(faults)][:2])
        fitted.refusals.append(InputError(f"refused: {why}", ("tables", name)))
        return
    members.sort(key=lambda member: member.value or 0.0)
    fitted.tables[name] = TableSet(name, method.method, type(method), tuple(members), method.per)
    own = {number for member in members for number in member.references}
    fitted.rests_on[name] = [c for c in found.evidence.captures if c.id in own] + borrowed


def _inputs(
    name: str,
    method: Method,
    picked: Taken,
    found: PixelMap,
    radiance: Radiance,
    fitted: FittedTables,
) -> tuple[FitInputs, SteadyDrift]:
    """What one table of a set is fitted on, with the drift that was taken out of that."""
    survey, session = found.survey, found.evidence.captures
    references = [capture for captures in picked.values() for capture in captures]
    of_views = [key for key, takes in picked.items() if are_views(takes, session)]
    # Views are too close in time for their drift to be carried to the end of the run.
    shows_drift = not (method.follows_the_camera or any(len(picked[key]) > 1 for key in of_views))
    drift = SteadyDrift.among(references if shows_drift else [], survey, found.good)
    unfit = {number: why for number, seen in survey.captures.items() if (why := why_unfit(seen))}
    given = {key: [drift.at_the_end(capture) for capture in picked[key]] for key in method.several}
    for key in method.single:
        if spoilt := next((take for take in picked[key] if take.id in unfit), None):
            raise Refused(f"{spoilt} {unfit[spoilt.id]}")
        if len(picked[key]) > 1 and not (drift.takes or key in of_views):
            raise Refused(
                f"{numbers(picked[key])} have the same stated conditions, but different levels"
            )
        given[key] = [drift.at_the_end(*picked[key])]

    def shutter_of(capture: Capture) -> Capture | None:
        own = own_shutter(capture, session)
        return drift.at_the_end(own) if own else None

    def warn(warning: str) -> None:
        message = f"Table {name!r}: {warning}"
        fitted.findings.append(Finding.of(Code.WEAK_REFERENCES, message, [of_table(name)]))

    noise, tables = survey.mean_noise, fitted.tables
    return FitInputs(
        given, found.good, unfit, noise, shutter_of, radiance, tables, warn, fitted.flag
    ), drift


def _used(method: Method, table: Table, picked: Taken, found: PixelMap) -> list[Capture]:
    """Every capture that went into a table."""
    used = set(table.references or (capture.id for own in picked.values() for capture in own))
    used |= {take.id for key in method.single for take in picked[key]}
    return [capture for capture in found.evidence.captures if capture.id in used]


def _shutters(
    method: Method,
    table: Table,
    closed: Sequence[Capture],
    references: Sequence[Capture],
    drift: SteadyDrift,
    found: PixelMap,
    warn: Callable[[str], None],
) -> list[Shutter]:
    """Each closed shutter. One at another ambient comes with the even source that it went with."""
    session, shutters = found.evidence.captures, []
    ambients_c = {capture.conditions.chamber_c for capture in references}
    for one in closed:
        if one.conditions.integration_time_s == table.constants.get("base_time_s", -1):
            continue
        if method.follows_the_camera or one.conditions.chamber_c in ambients_c | {None}:
            shutters.append(Shutter(drift.at_the_end(one)))
            continue
        even = (c for c in session if c.conditions.uniform and c.conditions.unobstructed)
        beside = next((c for c in even if own_shutter(c, session) == one), None)
        shutters.append(Shutter(one, beside))
        if beside is None:
            warn(
                f"{one} is at another ambient than its references, and has no capture with the "
                "shutter open beside it. So the camera's drift there is taken for its pattern."
            )
    if not shutters:
        raise Refused("it needs a closed shutter at its long integration time")
    return shutters


def why_unfit(seen: Surveyed) -> str | None:
    """Why a capture cannot be a reference, in words that follow its name."""
    if seen.blank:
        return seen.unusable
    if seen.saturated:
        return (
            f"is saturated: {seen.saturated}. "
            "Bring it into range with another integration time or temperature"
        )
    if seen.departs:
        return (
            "does not follow the darker levels of its series. It may be saturated, the camera's "
            "offsets may have jumped, or the source may not have been as its label says"
        )
    return None


def _unavailable(
    method: Method,
    picks: Picks,
    shutters: Sequence[Labelled],
    gaps: Sequence[Gap],
    fitted: FittedTables,
    how_to_retake: str,
) -> str | None:
    if lost := [donor for donor in method.donors().values() if donor not in fitted.tables]:
        return f"it draws on table {lost[0]!r}, which was not fitted"
    if absent := [c for c in (*picked_captures(picks), *shutters) if not isinstance(c, Capture)]:
        return f"it needs captures that are missing or damaged: {numbers(absent)}"
    for picked in picks.values():
        captures = cast(list[Capture], picked_captures({None: picked}))
        if len({epoch(capture.segment, gaps) for capture in captures}) > 1:
            return (
                "its references straddle an interruption across which the offset pattern drifted, "
                f"which would become gain error. {how_to_retake}"
            )
    return None


def _not_finite(table: Table) -> Mask:
    """The pixels for which some plane has no value."""
    planes = [plane for plane in table.planes.values() if plane.ndim > 1]
    finite = [np.isfinite(plane).reshape(-1, *plane.shape[-2:]).all(axis=0) for plane in planes]
    return np.asarray(~np.all(finite, axis=0))


def _completed(
    table: Table, captures: Sequence[Capture], found: PixelMap, borrowed: Sequence[Capture]
) -> Table:
    """Add the calibrated range, which a borrowed gain widens, and make bad pixels harmless."""
    planes = dict(table.planes)
    if "gain" in planes:
        # A pixel that is only clamped keeps its clamped coefficients.
        kept = found.survey.region & (found.flags & ~np.uint16(Reason.CLAMPED) == 0)
        planes["gain"] = np.where(kept, planes["gain"], 1.0)
        planes["offset"] = np.where(kept, planes["offset"], 0.0)
    levels = [found.survey.level_dn(capture) for capture in (*captures, *borrowed)]
    return replace(
        table,
        planes=planes,
        references=tuple(sorted({capture.id for capture in captures})),
        levels_dn=(min(levels), max(levels)),
        ranges=ranges_of(captures),
        source_levels_dn=source_levels([(c, found.survey.level_dn(c)) for c in captures]),
    )

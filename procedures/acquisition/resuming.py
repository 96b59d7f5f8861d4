"""Which captures a resumed run takes."""

from collections.abc import Sequence
from dataclasses import replace

from procedures.analysis.captures.interruptions import epoch, judge_gaps
from procedures.analysis.evidence import Evidence, region_of
from procedures.analysis.tables.fit import picked_captures
from procedures.captures import Capture
from procedures.planning.expand import PlannedCapture
from procedures.recipe.model import Recipe
from procedures.summary import Gap


def found_times_s(plan: Sequence[PlannedCapture], taken: Sequence[Capture]) -> dict[int, float]:
    """The integration times that `fill` has already found, by search."""
    times_s = {capture.id: capture.conditions.integration_time_s for capture in taken}
    return {
        p.search: time_s for p in plan if p.search is not None and (time_s := times_s.get(p.id))
    }


def drift_checks_due(
    plan: Sequence[PlannedCapture],
    taken: Sequence[Capture],
    drift_checks: Sequence[Capture],
    beginning: int | None = None,
) -> dict[int, PlannedCapture]:
    """The capture to take again for each segment that is not yet compared with an earlier one.

    `beginning` is a segment that has no captures yet. A check that a kill or a damaged file has
    cost is made up for: if the pattern is still as it was before that segment, it never moved.
    """
    segments = {capture.segment for capture in taken}
    if beginning is not None:
        segments.add(beginning)
    return {
        segment: witness
        for segment in sorted(segments - {check.segment for check in drift_checks})
        if (witness := _drift_witness(plan, [c for c in taken if c.segment < segment]))
    }


def _drift_witness(
    plan: Sequence[PlannedCapture], taken: Sequence[Capture]
) -> PlannedCapture | None:
    """The capture to take again: the latest of a source that will look the same as before."""
    if not taken:
        return None

    def fitness(capture: Capture) -> tuple[bool, int, bool, bool, float]:
        wanted = capture.conditions
        controlled = wanted.blackbody_c is not None and wanted.unobstructed and not wanted.moved
        return wanted.uniform, capture.segment, capture.frames > 1, controlled, capture.id

    chosen = max(taken, key=fitness)
    planned = next(planned for planned in plan if planned.id == chosen.id)
    return replace(planned, frames=chosen.frames, until_dn=None)


def straddling(
    recipe: Recipe,
    plan: Sequence[PlannedCapture],
    taken: Sequence[Capture],
    gaps: Sequence[Gap],
    segment: int,
) -> set[int]:
    """The captures to take again in this segment, so that no table's references straddle a drift.

    If there are any, checks from before the drift are included: they would measure the drift
    rather than the table.
    """
    now = epoch(segment, gaps)
    epochs = {planned.id: now for planned in plan} | {c.id: epoch(c.segment, gaps) for c in taken}
    tables = [
        {capture.id for capture in picked_captures({value: picked})}
        for name, method in recipe.tables.items()
        for value, picked in method.pick(plan, ("tables", name)).items()
    ]
    checks = {capture.id for capture in recipe.verifying(plan)}
    again: set[int] = set()
    # Retaking one table's reference can split another table that shares it.
    while split := [own for own in tables if len({epochs[number] for number in own}) > 1]:
        for number in checks.union(*split):
            if epochs[number] != now:
                epochs[number] = now
                again.add(number)
    return again


def own_time_s(taken: Sequence[Capture]) -> float | None:
    """The integration time that the camera had for captures that named none."""
    unset = (capture for capture in taken if capture.conditions.integration_time_s is None)
    return next((capture.integration_time_s for capture in unset), None)


def gaps_of(evidence: Evidence, recipe: Recipe) -> list[Gap]:
    """What the drift checks found."""
    takes = [*evidence.captures, *evidence.superseded]
    return judge_gaps(evidence.drift_checks, takes, region_of(recipe, evidence.setup))

"""Whether it is time to recalibrate, and why."""

import math
from collections.abc import Iterator, Sequence

from procedures.analysis.limits import judge_camera, judge_checks
from procedures.analysis.tables.image_metrics import ratio
from procedures.comparison.result import Answer, Drift, FieldAnswer, Trial
from procedures.recipe.limits import FIGURES, OfCheck
from procedures.summary import Check, LimitResult, Summary

_LEAST_GROWTH = 1.1
"""A pattern must grow by this factor to count. Two runs on one camera can differ by less."""

Tried = Sequence[tuple[Trial, Check]]
"""Pairs of a trial and whichever of its checks is being judged."""


def recalibration_verdict(
    a: Summary, b: Summary, table: str, trials: Sequence[Trial], untried: str | None
) -> Answer:
    """Judge A's table by A's limits; then again with the pixels that have gone bad since.

    `untried` says why the trials could show only that it fails, and not that it serves.
    """
    camera = [
        judge_camera(limit, b)
        for limit in a.limits
        # B's temperature error is that of B's own fit, and says nothing of A's.
        if not isinstance(FIGURES[limit.name], OfCheck) and limit.name != "temperature_error"
    ]
    judged = [trial for trial in trials if trial.judged]
    if not judged:
        why = "B has no uniform capture under conditions at which A was fitted or checked"
        why = next((str(trial.a.reason) for trial in trials if trial.in_range), why)
        return Answer(None, [f"A's table could not be tried: {why}."], camera)
    limits = [limit for limit in a.limits if limit.table == table]
    answer = _answer("A's table", [(trial, trial.a) for trial in judged], limits, b)
    unreplaced = [(trial, trial.a_with_new_bad) for trial in judged if trial.a_with_new_bad]
    if unreplaced and not answer.recalibrate:
        subject = "With the newly bad pixels, which A does not replace, it"
        second = _answer(subject, unreplaced, limits, b)
        if second.recalibrate:
            answer = Answer(True, answer.reasons + second.reasons, second.limits)
    if untried and answer.recalibrate is False:
        reason = f"But {untried}. It takes a capture at another level within A's range."
        answer = Answer(None, [*answer.reasons, reason], answer.limits)
    return Answer(answer.recalibrate, answer.reasons, answer.limits + camera)


def field_verdict(a: Summary, table: str, drift: Drift | None) -> FieldAnswer:
    """Judge B's table by the gains' part of the difference. The offsets' part is what B mends."""
    own = (one for one in a.limits if (one.name, one.table) == ("residual_temperature", table))
    most_mk = min((limit.max for limit in own if limit.max is not None), default=None)
    if drift is None or not drift.over_range:
        return FieldAnswer(None, "The tables' difference in mK could not be measured.")
    worst = max(drift.over_range, key=lambda one: one.gain_mk)
    found = f"Over A's range, B's gains leave up to {worst.gain_mk:.1f} mK (at {worst.conditions})"
    if most_mk is None:
        return FieldAnswer(None, f"{found}, but A has no limit on residual_temperature.")
    good = worst.gain_mk <= most_mk
    outcome = "within" if good else "outside"
    return FieldAnswer(good, f"{found}, {outcome} A's limit (max {most_mk:g} mK).")


def limit_warnings(limits: Sequence[LimitResult]) -> Iterator[str]:
    """The camera's limits that are not met, and the table's that could not be judged."""
    for limit in limits:
        if limit.table is None and limit.value is not None and not limit.passed:
            yield f"The camera gives {_against(limit)}. A new table will not mend that."
        elif limit.table is not None and limit.value is None:
            yield f"A's limit on {limit.name} was {limit.reason}."


def _answer(subject: str, tried: Tried, limits: Sequence[LimitResult], b: Summary) -> Answer:
    """Judge by A's limits if any can be measured, and otherwise by the temporal noise."""
    judged = [judge_checks(limit, [check for _, check in tried], b.missing) for limit in limits]
    shows, pattern = _new_pattern(tried)
    measured = [limit for limit in judged if limit.value is not None]
    if not measured:
        lack = "could not be judged by its limits" if limits else "has no limit to judge by"
        return Answer(shows, [f"{subject} {lack}, and {pattern}."], judged)
    failed = [limit for limit in measured if not limit.passed]
    reasons = [f"{subject} gives {_against(limit)}." for limit in failed or measured]
    if shows:
        reasons.append(f"{subject} {'also' if failed else 'nonetheless'} {pattern}.")
    return Answer(bool(failed), reasons, judged)


def _against(limit: LimitResult) -> str:
    unit = f" {limit.unit}".rstrip()
    sides = {"min": limit.min, "max": limit.max}
    bounds = ", ".join(f"{side} {at:g}{unit}" for side, at in sides.items() if at is not None)
    where = f" on capture {limit.capture}" if limit.capture else ""
    outcome = "within" if limit.passed else "outside"
    return f"{limit.name} {limit.value:.4g}{unit}{where}, {outcome} A's limit ({bounds})"


def _new_pattern(tried: Tried) -> tuple[bool | None, str]:
    """Whether the new fixed pattern is above the temporal noise on any capture, and that in words.

    new = √(now² − fresh²)

    now    is the spatial noise that A's table leaves on B's capture.
    fresh  is what A left under the same conditions when it was made, or else what B's table leaves.
    """
    found = []
    for trial, check in tried:
        fresh = trial.a_when_made or trial.b
        now_dn = check.spatial_noise_dn or 0.0
        fresh_dn = (fresh.spatial_noise_dn if fresh else None) or 0.0
        new_dn = math.sqrt(now_dn**2 - fresh_dn**2) if now_dn > _LEAST_GROWTH * fresh_dn else 0.0
        if (share := ratio(new_dn, check.temporal_noise_dn)) is not None:
            found.append((share, new_dn, check.temporal_noise_dn, trial.capture))
    if not found:
        return None, "B's captures show no temporal noise to compare its fixed pattern with"
    share, new_dn, temporal_dn, capture = max(found)
    return share > 1, (
        f"leaves up to {new_dn:.3g} DN of new fixed pattern (capture {capture}), "
        f"{'above' if share > 1 else 'within'} the temporal noise of {temporal_dn:.3g} DN"
    )

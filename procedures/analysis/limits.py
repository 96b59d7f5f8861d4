"""Judging figures against limits. A limit that could not be measured fails."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from instruments.quantities import COUNTS, TEMPERATURE_DIFFERENCE
from procedures.analysis.limit_words import advice_for
from procedures.captures import Labelled
from procedures.figures import IndicationPoint, RadiometricPoint
from procedures.findings import INDICATION, RADIOMETRY, Code, Effect, Finding
from procedures.recipe.limits import FIGURES, OF_EACH_CAPTURE, Limit, OfCamera, OfCapture, OfCheck
from procedures.selectors import select
from procedures.summary import Check, LimitResult, Summary, Verdict

_OF_TEMPERATURES = {"temperature_error": RADIOMETRY, "indication_error": INDICATION}
_NO_DATA = "the session lacks the data for it"


def judge_limits(
    limits: Mapping[str, tuple[Limit, ...]],
    summary: Summary,
    absent_checks: Sequence[int],
    labels: Sequence[Labelled] = (),
) -> list[LimitResult]:
    """Judge a recipe's limits. `absent_checks` are the ids of checks that could not be read.

    `labels` are what a limit's `captures` selects from.
    """
    judged = []
    for name, own in limits.items():
        for limit in own:
            result = _as_result(name, limit, summary)
            if chosen := select(limit.captures, labels, ("limits", name, "captures")):
                result = _judge_each(replace(result, captures=[c.id for c in chosen]), summary)
            else:
                result = _judge(result, summary, absent_checks)
            if name in _OF_TEMPERATURES and (result.passed or name == "indication_error"):
                result = _judge_points(result, limit.share, summary)
            judged.append(
                result if result.passed else replace(result, advice=advice_for(result, summary))
            )
    return judged


def _as_result(name: str, limit: Limit, summary: Summary) -> LimitResult:
    """The limit in the summary's unit, with its table named, and not judged yet."""
    figure = FIGURES[name]
    low, high = (
        None if bound is None else round(bound * figure.unit.per_working_unit, 12)
        for bound in (limit.min, limit.max)
    )
    table = limit.table or next(iter(summary.tables), None)
    return LimitResult(
        name, figure.unit.symbol, low, high, table if isinstance(figure, OfCheck) else None
    )


def _judge(limit: LimitResult, summary: Summary, absent_checks: Sequence[int]) -> LimitResult:
    figure = FIGURES[limit.name]
    if isinstance(figure, OfCapture) and figure.corrected:
        sound = {c.id for c in summary.captures if not c.unusable and c.conditions.uniform}
        first = list(summary.tables.values())[:1]
        checks = [c.capture for table in first for c in table.judged if c.capture in sound]
        if not any(c.place != "repeat" for table in first for c in table.judged):
            return _unmeasured(limit, "no check is held out from the first table")
        return _judge_each(replace(limit, captures=[*checks, *absent_checks]), summary)
    if not isinstance(figure, OfCheck):
        rests_on = figure.rests_on(summary) if isinstance(figure, OfCamera) else ()
        return _unless_discredited(judge_camera(limit, summary), rests_on, summary)
    if limit.table is None or (table := summary.tables[limit.table]).problem:
        return _unmeasured(limit, "there is no table to check")
    if absent_checks:
        return _unmeasured(limit, f"verifying capture {min(absent_checks)} is missing or damaged")
    judged = judge_checks(limit, table.judged, summary.missing)
    if judged.passed:
        judged = judge_checks(limit, [*table.judged, *table.spoilt], summary.missing)
    telling = [c for c in table.judged if c.place != "repeat" and figure.read(c) is not None]
    if judged.passed and not telling:
        why = f"no check is held out from table {limit.table!r}, far enough from its references"
        return _unmeasured(limit, why)
    unusable = {c.id: "blank" if c.blank else "saturated" for c in summary.captures if c.unusable}
    lost = [c.capture for c in table.judged if c.capture in unusable and c.place == "between"]
    if judged.passed and lost:
        why = f"capture {lost[0]} is {unusable[lost[0]]}, although the references around it are not"
        return _unmeasured(limit, why)
    uniform = [check for check in table.judged if check.residual_dn is not None]
    lacking = next((check for check in uniform if figure.read(check) is None), None)
    if judged.passed and lacking and limit.name != "scr":
        return _unmeasured(
            limit, f"capture {lacking.capture} lacks it: {lacking.reason or _NO_DATA}"
        )
    used: list[int | None] = [*table.captures]
    if figure.unit.kind is TEMPERATURE_DIFFERENCE:
        used += [summary.response.low, summary.response.high]
    return _unless_discredited(judged, used, summary)


def _judge_each(limit: LimitResult, summary: Summary) -> LimitResult:
    """By the worst of the limit's captures, every one of which must have the figure."""
    figure, known = OF_EACH_CAPTURE[limit.name], {c.id: c for c in summary.captures}
    used: list[int | None] = [*limit.captures, summary.response.low, summary.response.high]
    if figure.corrected:
        if (table := next(iter(summary.tables.values()), None)) is None or table.problem:
            return _unmeasured(limit, "there is no table to check")
        # A table leaves no fixed pattern on what it was fitted on, whatever the camera is like.
        repeats = [check.capture for check in table.checks if check.place == "repeat"]
        fixed = "t" not in limit.name.rpartition("_")[2]
        if fixed and {*limit.captures} <= {*table.references, *repeats}:
            return _unmeasured(limit, "none of its captures is held out from the table")
        used += table.references
    for number in limit.captures:
        if number not in known:
            return _unmeasured(limit, f"capture {number} is missing or damaged")
        if known[number].unusable or figure.read(known[number]) is None:
            why = known[number].reason or known[number].noise_3d_note or _NO_DATA
            return _unmeasured(limit, f"capture {number} lacks it: {why}")
    judged = _worst(limit, [(n, figure.read(known[n])) for n in limit.captures], _NO_DATA)
    return _unless_discredited(judged, () if figure.unit.kind is COUNTS else used, summary)


def _judge_points(limit: LimitResult, share: float | None, summary: Summary) -> LimitResult:
    """Each error of temperature against its own bound, which a guarded decision narrows."""
    points: Sequence[IndicationPoint | RadiometricPoint] = ()
    if limit.name == "indication_error" and (indication := summary.indication):
        points = indication.points
        unread = [f"capture {p.capture} lacks it: {p.reason}" for p in points if p.reason]
        unread += [f"capture {number} is missing or damaged" for number in indication.absent]
        if unread:
            return _unmeasured(limit, unread[0])
    elif summary.decision == "guarded" and summary.radiometry:
        points = summary.radiometry.points
        if beyond := [point.capture for point in points if not point.budget]:
            why = f"capture {beyond[0]} lies beyond the fit, where there is no uncertainty"
            return _unmeasured(limit, why)
    if not points or (most_k := limit.max) is None:
        return limit
    plain = f"{most_k:g} K"
    outcomes = [] if limit.name == "indication_error" else [limit]
    bounds = {}
    for point in points:
        allowed_k, rule = most_k, plain
        if share is not None and isinstance(point, IndicationPoint):
            allowed_k = max(most_k, share / 100 * abs(point.reference_c))
            rule += f" or {share:g} %"
        if summary.decision == "guarded" and point.uncertainty_k:
            allowed_k -= point.uncertainty_k
            rule += f", less an uncertainty of {point.uncertainty_k:.2g} K"
        if allowed_k <= 0:
            why = f"the uncertainty of capture {point.capture} is greater than the limit"
            return _unmeasured(limit, why)
        bounds[point.capture] = allowed_k
        own = replace(limit, max=allowed_k, rule=None if rule == plain else rule)
        outcomes.append(_worst(own, [(point.capture, abs(point.error_k or 0.0))], _NO_DATA))
    return replace(min(outcomes, key=lambda one: one.margin(one.value or 0.0)), bounds=bounds)


def _unless_discredited(
    limit: LimitResult, rests_on: Sequence[int | None], summary: Summary
) -> LimitResult:
    spoilt = [number for number in summary.discredited if number in rests_on]
    if not (spoilt and limit.passed):
        return limit
    reason = f"it rests on capture {spoilt[0]}, which cannot be trusted; see the warnings"
    return replace(limit, passed=False, reason=reason)


def failed_limits(summary: Summary) -> list[str]:
    """Their names, each with its table if the recipe has several."""
    several = len(summary.tables) > 1
    names = (
        f"{limit.name} ({limit.table})" if several and limit.table else limit.name
        for limit in summary.limits
        if not limit.passed
    )
    return list(dict.fromkeys(names))


def with_verdict(summary: Summary, findings: Iterable[Finding]) -> Summary:
    """Pass only if every limit is met, and no finding fails the run or withholds the pass.

    A finding about nothing that the verdict speaks for is no more than a doubt.
    """
    # The first table is the one that is applied unless another is named.
    named = {*list(summary.tables)[:1], *(limit.table for limit in summary.limits if limit.table)}
    temperatures = {
        _OF_TEMPERATURES[one.name] for one in summary.limits if one.name in _OF_TEMPERATURES
    }
    scopes = {
        Effect.FAILS: summary.topics_of(summary.tables, radiometry=True),
        Effect.WITHHOLDS: summary.topics_of(named) | temperatures,
    }
    summary = summary.with_findings(
        replace(f, effect=Effect.DOUBT)
        if f.effect in scopes and scopes[f.effect].isdisjoint(f.about)
        else f
        for f in findings
    )
    effects = {finding.effect for finding in summary.findings}
    verdict: Verdict = "pass"
    if not summary.limits:
        verdict = "fail" if any(f.code is Code.NOT_FITTED for f in summary.findings) else "none"
    elif Effect.FAILS in effects or not all(limit.passed for limit in summary.limits):
        verdict = "fail"
    elif Effect.WITHHOLDS in effects:
        verdict = "none"
    return replace(summary, verdict=verdict)


def judge_checks(
    limit: LimitResult, checks: Sequence[Check], missing: Mapping[str, str]
) -> LimitResult:
    """Judge a limit on a table by the worst of some checks."""
    figure = FIGURES[limit.name]
    assert isinstance(figure, OfCheck)
    why = next((check.reason for check in checks if check.reason), _NO_DATA)
    if not checks:
        why = f"no check is held out from table {limit.table!r}"
    values = [(check.capture, figure.read(check)) for check in checks]
    return _worst(limit, values, missing.get(figure.key, why))


def judge_camera(limit: LimitResult, summary: Summary) -> LimitResult:
    """Judge a limit that belongs to no table."""
    figure = FIGURES[limit.name]
    if isinstance(figure, OfCapture):
        values = [(c.id, figure.read(c)) for c in summary.captures if not c.unusable]
        return _worst(limit, values, "no unsaturated capture has two frames or more")
    assert isinstance(figure, OfCamera)
    value = None if figure.key in summary.missing else figure.read(summary)
    transfer = summary.photon_transfer
    if (
        limit.name == "well_capacity"
        and limit.max
        and value
        and transfer
        and not transfer.wells_filled
    ):
        return _unmeasured(limit, "the signal had not levelled off, so the wells may hold more")
    capture = summary.response.noise if limit.name in ("netd", "netd_without_drift") else None
    return _worst(limit, [(capture, value)], summary.why_missing(figure.key) or _NO_DATA)


def _worst(
    limit: LimitResult, values: Sequence[tuple[int | None, float | None]], why_none: str
) -> LimitResult:
    """The outcome for the value with the least margin. Each value comes with its capture's id."""
    measured = [(capture, value) for capture, value in values if value is not None]
    if not measured:
        return _unmeasured(limit, why_none)
    capture, value = min(measured, key=lambda pair: limit.margin(pair[1]))
    return replace(
        limit, value=value, capture=capture, passed=limit.margin(value) >= 0, reason=None
    )


def _unmeasured(limit: LimitResult, why: str) -> LimitResult:
    return replace(limit, value=None, capture=None, passed=False, reason=f"not measured: {why}")

"""The first proposal that the captures bear out, as a recipe's keys and in words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from procedures.analysis.captures.survey import Survey, survey_captures
from procedures.analysis.choice.foreign_captures import find_foreign_captures
from procedures.analysis.choice.ladders import grouped
from procedures.analysis.choice.proposals import Proposal, propose
from procedures.analysis.evidence import Evidence, numbers, region_of, spectrum_of
from procedures.analysis.pipeline import fit, quietly
from procedures.axes import BLACKBODY, CHAMBER, INTEGRATION_TIME
from procedures.captures import Capture, Labelled
from procedures.errors import InputError
from procedures.recipe.model import Recipe
from procedures.selectors import Match

TABLE = "main"


@dataclass(frozen=True)
class Choice:
    """It sets no limits, because only the user knows what the camera must achieve."""

    keys: dict[str, Any]
    """A recipe's `tables` and `verify`, as they are written. Empty if there can be no table."""
    reasons: list[str]


@quietly
def choose(base: Recipe, evidence: Evidence) -> Choice:
    """Choose by conditions and counts, never by the names of steps. `base` gives the region."""
    if evidence.setup.scale_k:
        return Choice({}, ["The frames hold temperatures, so they are compared with the source's."])
    survey = survey_captures(
        evidence,
        region_of(base, evidence.setup),
        spectrum_of(base, evidence.attachments, evidence.setup.band_um),
        base.bad_pixels.thresholds.saturated,
        base.response.smooth_within / 100,
    )
    foreign = find_foreign_captures(survey)
    left_out = [
        f"Not used (probably not frames of this sensor: {why}): "
        f"{numbers([survey.captures[number].capture])}."
        for number, why in sorted(foreign.items())
    ]
    own_captures = {n: seen for n, seen in survey.captures.items() if n not in foreign}
    survey = replace(survey, captures=own_captures)
    passed_over: dict[str, str] = {}
    for proposal in propose(survey):
        references = {c.id: c for own in proposal.references.values() for c in own}
        checks = [capture for capture in proposal.scope if capture.id not in references]
        keys = _keys(proposal, checks, evidence)
        if proposal.on_trial and (why := _why_it_cannot_be_fitted(keys, base, evidence)):
            passed_over[proposal.method] = f"{proposal.method} was tried first, but {why}"
        else:
            passed_over.pop(proposal.method, None)
            fitted_on = _in_order([*references.values()])
            reasons = [
                f"The method is {proposal.method}, fitted on {numbers(fitted_on)}.",
                *proposal.reasons,
                *passed_over.values(),
                _of_the_checks(_in_order(survey.unsaturated(checks))),
                *_of_the_rest([*fitted_on, *survey.unsaturated(checks)], proposal, survey),
                *left_out,
            ]
            return Choice(keys, reasons)
    reason = "There is no table, because no capture is a sound, open view of a uniform source."
    return Choice({}, [reason, *_of_the_rest([], None, survey), *left_out])


def _in_order(captures: Sequence[Capture]) -> list[Capture]:
    return sorted(captures, key=lambda capture: capture.id)


def _keys(proposal: Proposal, checks: Sequence[Capture], evidence: Evidence) -> dict[str, Any]:
    selector = partial(_selector, labels=evidence.labels)
    selectors = {key: selector(captures) for key, captures in proposal.references.items()}
    table = {"method": proposal.method, **selectors, **proposal.options}
    # An empty `verify` would mean every capture, also those that the table is not meant for.
    return {"tables": {TABLE: table}, "verify": selector(checks or proposal.scope)}


def _selector(captures: Sequence[Capture], labels: Sequence[Labelled]) -> object:
    """Names exactly these captures, by steps and conditions where it can, and else by ids."""
    wanted, covered = {capture.id for capture in captures}, set[int]()
    parts: list[object] = []
    for capture in _in_order(captures):
        for keys in () if capture.id in covered else _descriptions(capture):
            matched = {label.id for label in Match.model_validate(keys).among(labels)}
            if capture.id in matched and matched <= wanted:
                parts.append(keys["step"] if list(keys) == ["step"] else keys)
                covered |= matched
                break
    return parts[0] if len(parts) == 1 else parts


def _descriptions(capture: Capture) -> Iterator[dict[str, object]]:
    """From the broadest to the one that fits no other capture."""
    yield {"step": capture.step}
    stated: dict[str, object] = {}
    for axis in (BLACKBODY, CHAMBER):
        if (celsius := capture.conditions.stated(axis)) is not None:
            stated[axis.name] = f"{celsius:g} C"
            yield dict(stated)
    if time_s := capture.conditions.integration_time_s:
        stated[INTEGRATION_TIME.name] = f"{time_s * 1000:.7g} ms"
        yield dict(stated)
    yield {"step": capture.step, **stated}
    yield {"step": capture.step, "id": capture.id}


def _why_it_cannot_be_fitted(keys: dict[str, Any], base: Recipe, evidence: Evidence) -> str | None:
    recipe = base.model_copy(update={"tables": Recipe.model_validate(keys).tables})
    try:
        fitted = fit(recipe, evidence).fitted
    except InputError as error:
        cause = str(error)
    else:
        if TABLE in fitted.tables:
            return None
        cause = " ".join(map(str, fitted.refusals))
    return f"it cannot be fitted on these captures: {cause.removeprefix('refused: ').rstrip('.')}."


def _of_the_checks(checks: Sequence[Capture]) -> str:
    if checks:
        return f"Held out, to check it: {numbers(checks)}."
    return "No capture is left to check it on."


def _of_the_rest(
    used: Sequence[Capture], proposal: Proposal | None, survey: Survey
) -> Iterator[str]:
    """Why each other capture serves neither the table nor a check."""
    taken = {capture.id for capture in used}
    with_shutters = proposal is not None and proposal.method == "shutter_referenced"

    def why(capture: Capture) -> str | None:
        conditions, seen = capture.conditions, survey.captures[capture.id]
        if capture.id in taken or (with_shutters and conditions.shutter == "closed"):
            return None
        if seen.unusable:
            return seen.blank or "saturated"
        if not conditions.uniform:
            return "the source is not uniform"
        if not conditions.unobstructed:
            return "the shutter or the shield is in the way"
        if conditions.integration_time_s == 0:
            return "the integration time is zero"
        if proposal is None:
            return "not steady, or the source was moved"
        if proposal.method == "temperature_compensated" and capture.measured.camera_c is None:
            return "the sensor's temperature is not stated"
        return "another or an unknown integration time or chamber temperature"

    for own in grouped([seen.capture for seen in survey.captures.values()], why):
        if cause := why(own[0]):
            yield f"Not used ({cause}): {numbers(own)}."

"""The uncertainty of a source's apparent temperature and of a radiometric fit, after the GUM.

A budget gives each term's standard uncertainty in kelvin. A term that is not known is None.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from procedures.analysis.evidence import Notes, numbers
from procedures.analysis.source import GreySource
from procedures.arrays import Floats
from procedures.captures import Capture
from procedures.figures import CountsTerms, RadiometricPoint, RadiometryFigures
from procedures.findings import RADIOMETRY, Code, Finding

Budget = dict[str, float | None]

COVERAGE_FACTOR = 2.0
_RECTANGULAR = math.sqrt(3)
_OF_THE_SOURCE = {"thermometer", "correction", "drift", "uniformity", "emissivity", "room"}
"""The terms that only the user can state, and that a guarded decision cannot do without."""


class SourceBudgets:
    """What each of the source's uncertainties does to the apparent temperature of a capture."""

    def __init__(self, source: GreySource, captures: Sequence[Capture]) -> None:
        """The readings around the `captures` show how steady each blackbody is."""
        self._source = source
        self._wander_k: dict[str | None, list[float]] = {}
        for capture in captures:
            before_c, after_c = source.readings_c(capture)
            if before_c is not None and after_c is not None:
                self._wander_k.setdefault(capture.conditions.using, []).append(after_c - before_c)

    def of(self, capture: Capture) -> Budget:
        """Each term has its sign, which matters where several captures share it."""
        source, spectrum = self._source, self._source.spectrum
        blackbody, emissivity = source.blackbody(capture), source.emissivity(capture)
        own_c, room_c = source.temperature_c(capture), source.around_c(capture)
        per_k = spectrum.slope(source.apparent_c(capture))
        own, room = map(float, spectrum.radiance([own_c, room_c]))
        stated = {key: width / _RECTANGULAR for key, width in blackbody.tolerances.items()}
        if (facts := blackbody.certificate) and facts.uncertainty_k:
            stated["thermometer"] = facts.uncertainty_k / COVERAGE_FACTOR
        if steps_k := self._wander_k.get(capture.conditions.using):
            seen_k = math.sqrt(float(np.mean(np.square(steps_k))) / 2)
            stated["stability"] = max(seen_k, stated.get("stability", 0.0))
        of_the_plate = emissivity * spectrum.slope(own_c)
        effects = dict.fromkeys(("thermometer", "drift", "uniformity", "stability"), of_the_plate)
        if facts and not source.is_covered(capture):
            effects["correction"] = of_the_plate
        if not blackbody.apparent:
            effects["emissivity"] = own - room
        if emissivity < 1:
            effects["room"] = (1 - emissivity) * spectrum.slope(room_c)
        effects["size_of_source"] = source.radiance(capture) - room
        return {
            term: stated[term] * effect / per_k if term in stated else None
            for term, effect in effects.items()
        }


def expanded_k(budget: Mapping[str, float | None]) -> float | None:
    """None if the user stated no term, since what is measured is then the least part of it."""
    if all(budget.get(term) is None for term in _OF_THE_SOURCE):
        return None
    return COVERAGE_FACTOR * math.hypot(*(size for size in budget.values() if size))


def unsigned(budget: Budget) -> Budget:
    """As a budget is shown."""
    return {term: size and abs(size) for term, size in budget.items()}


def lacking(budgets: Iterable[Mapping[str, float | None]]) -> list[str]:
    """The terms that some of the budgets are without."""
    return list(dict.fromkeys(t for own in budgets for t, size in own.items() if size is None))


def with_uncertainties(
    figures: RadiometryFigures, captures: Mapping[int, Capture], source: GreySource
) -> RadiometryFigures:
    """Give each point the uncertainty of the temperature that the fit gives there."""
    own = {point.capture: captures[point.capture] for point in figures.points}
    budgets = SourceBudgets(source, list(own.values()))
    drift_k, points = _camera_drift_k(figures.points, own), []
    for point in figures.points:
        capture = own[point.capture]
        model = _model_for(capture, figures)
        fitted = [
            (own[other.capture], other)
            for other in figures.points
            if not other.held_out and _model_for(own[other.capture], figures) is model
        ]
        if model is None or not fitted:
            # The fit is an earlier session's, so this is the uncertainty of the check.
            budget = budgets.of(capture)
        elif _is_among(capture, [other for other, _ in fitted]):
            budget = _through_the_fit(capture, fitted, model, budgets, source)
            budget["camera_drift"] = drift_k
        else:
            budget = {}
        points.append(replace(point, uncertainty_k=expanded_k(budget), budget=unsigned(budget)))
    return replace(figures, points=points)


def _model_for(capture: Capture, figures: RadiometryFigures) -> CountsTerms | None:
    models, chamber_c = figures.models, capture.conditions.chamber_c
    return next((m for m in models if len(models) == 1 or m.ambient_c == chamber_c), None)


def _is_among(capture: Capture, fitted: Sequence[Capture]) -> bool:
    """Beyond the fitted temperatures, the form of the curve is a guess and has no uncertainty."""
    levels_c = [other.conditions.blackbody_c or 0.0 for other in fitted]
    return min(levels_c) <= (capture.conditions.blackbody_c or 0.0) <= max(levels_c)


def _through_the_fit(
    capture: Capture,
    fitted: Sequence[tuple[Capture, RadiometricPoint]],
    model: CountsTerms,
    budgets: SourceBudgets,
    source: GreySource,
) -> Budget:
    """With the fit's weights w, a term adds (Σ w·e)² if the points share it, or else Σ (w·e)²."""
    others = [other for other, _ in fitted]
    design, per_k = zip(*(_gradient(c, model, source) for c in (capture, *others)), strict=True)
    terms = np.array(design) / np.linalg.norm(design, axis=0)
    weights = terms[0] @ np.linalg.pinv(terms[1:]) * per_k[1:] / per_k[0]
    each, budget = [budgets.of(other) for other in others], Budget()
    for term in dict.fromkeys(term for own in each for term in own):
        sums: dict[object, float] = {}
        for other, weight, own in zip(others, weights, each, strict=True):
            # Each blackbody has its own thermometer and surface, and all stand in one room.
            sharers = {"stability": other.id, "room": None}.get(term, other.conditions.using)
            sums[sharers] = sums.get(sharers, 0.0) + weight * (own.get(term) or 0.0)
        budget[term] = None if term in lacking(each) else math.hypot(*sums.values())
    # What the source's wander does not explain of the misfit is the curve's own error.
    errors_k = [point.error_k for _, point in fitted if point.error_k is not None]
    budget["fit"] = None
    if (freedom := len(errors_k) - terms.shape[1]) > 0:
        wander = np.mean([(own["stability"] or 0.0) ** 2 for own in each])
        budget["fit"] = math.sqrt(max(float(np.sum(np.square(errors_k))) / freedom - wander, 0.0))
    return budget


def _gradient(capture: Capture, model: CountsTerms, source: GreySource) -> tuple[Floats, float]:
    """How its counts change with each term of the model, and with its apparent temperature."""
    time = 1.0 if model.dark is None else capture.integration_time_s or 1.0
    radiance = source.radiance(capture)
    signal = time * (model.gain * radiance + (model.dark or 0.0))
    bend = 1 + 2 * model.square * signal
    terms = [1.0, bend * time * radiance]
    terms += [bend * time] * (model.dark is not None) + [signal**2] * bool(model.square)
    per_k = source.spectrum.slope(source.apparent_c(capture))
    return np.array(terms), bend * time * model.gain * per_k


def _camera_drift_k(
    points: Sequence[RadiometricPoint], captures: Mapping[int, Capture]
) -> float | None:
    """From the greatest change between two takes of one level, as a half-width."""
    takes: dict[object, list[float]] = {}
    for point in points:
        if point.error_k is not None:
            level = captures[point.capture].conditions.apart_from()
            takes.setdefault(level, []).append(point.error_k)
    changes_k = [max(own) - min(own) for own in takes.values() if len(own) > 1]
    return max(changes_k) / _RECTANGULAR if changes_k else None


def budget_notes(
    budgets: Sequence[Mapping[str, float | None]], about: str, is_guarded: bool
) -> Notes:
    """Name what the budgets lack. Where nobody asked for an uncertainty, that is no finding."""
    if not (terms := lacking(budgets)):
        return Notes()
    reason = f"the budget lacks these terms: {', '.join(terms)}"
    notes = Notes(missing={f"{about}.uncertainty_k": reason})
    if is_guarded and _OF_THE_SOURCE.intersection(terms):
        message = f"The decision is guarded, but for the {about} {reason}."
        notes.findings.append(Finding.of(Code.UNGUARDED, message, [about]))
    elif about != RADIOMETRY or any(map(expanded_k, budgets)):
        message = f"The uncertainty of the {about} is incomplete, as {reason}."
        notes.findings.append(Finding.of(Code.BUDGET_INCOMPLETE, message, [about]))
    return notes


def certificate_findings(
    captures: Sequence[Capture], source: GreySource, today: str, about: str
) -> Iterator[Finding]:
    """`today` is the session's ISO date."""
    for using in dict.fromkeys(capture.conditions.using for capture in captures):
        own = [capture for capture in captures if capture.conditions.using == using]
        if (facts := source.blackbody(own[0]).certificate) is None:
            continue
        name = " ".join(filter(None, ["certificate", facts.number, "of the blackbody", using]))
        if facts.due and facts.due < today:
            message = f"The {name} was due on {facts.due}, and this session is of {today}."
            yield Finding.of(Code.CERTIFICATE_EXPIRED, message, [about])
        if outside := [capture for capture in own if not source.is_covered(capture)]:
            yield Finding.of(
                Code.OUTSIDE_CERTIFICATE,
                f"The {name} covers {facts.corrections[0][0]:g} to {facts.corrections[-1][0]:g} "
                f"°C. Outside that range, and so with no correction: {numbers(outside)}.",
                [about],
            )

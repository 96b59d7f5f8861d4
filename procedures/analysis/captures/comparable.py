"""Which captures may be compared with each other, in a session whose camera changed temperature."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from instruments.planck import Spectrum
from procedures.analysis.captures.drift_compensation import DriftCompensation
from procedures.analysis.captures.interruptions import judge_gaps
from procedures.analysis.captures.survey import Survey
from procedures.analysis.evidence import Evidence
from procedures.captures import Capture
from procedures.methods.fit_inputs import Refused
from procedures.methods.temperature_compensated import TemperatureCompensated
from procedures.recipe.model import Recipe
from procedures.summary import Gap

_SCATTERS = 5
"""A level within this many times the usual misfit is no sign of a wrong label."""


@dataclass(frozen=True)
class Comparable:
    """Without a table that follows the camera's temperature, this is the session as it is."""

    references: Mapping[str, Sequence[Capture]]
    """Each table's, as they were taken."""
    evidence: Evidence
    survey: Survey
    """With `evidence`, what the camera's own figures and its bad pixels are measured on."""
    to_test: Sequence[tuple[Survey, float]]
    """Groups of captures whose labels must agree with their counts, to a share of their span."""
    gaps: Mapping[str, list[Gap]]
    """For a table that follows the camera, the drift that its model does not explain."""
    relative_gain: Callable[[Capture], float] = lambda _: 1.0
    """Gives the camera's gain during a capture, over the gain that `survey` shows."""

    def own(self, captures: Sequence[Capture]) -> list[Capture]:
        """Those of some captures that it holds, as it holds them."""
        wanted = {capture.id for capture in captures}
        return [capture for capture in self.evidence.captures if capture.id in wanted]


def make_comparable(
    recipe: Recipe,
    references: Mapping[str, Sequence[Capture]],
    evidence: Evidence,
    survey: Survey,
    spectrum: Spectrum | None,
    radiance: Callable[[Capture], float],
) -> tuple[Comparable, Survey]:
    """Also returns the survey without what it concluded by taking the camera to be steady."""
    views, gaps, to_test, compensations = [], {}, [], []
    within = recipe.response.smooth_within / 100
    for name, method in recipe.tables.items():
        if not isinstance(method, TemperatureCompensated):
            continue
        try:
            compensation = DriftCompensation(
                method, survey.unsaturated(references[name]), survey, radiance
            )
        except Refused:
            continue  # The table's own fit gives the reason.
        compensations.append(compensation)
        views.append(compensation.view(evidence, spectrum, within))
        to_test.append((views[-1][1], max(within, _SCATTERS * compensation.scatter(views[-1][1]))))
        takes = map(compensation.steady, [*evidence.captures, *evidence.superseded])
        gaps[name] = judge_gaps(
            map(compensation.steady, evidence.drift_checks), takes, survey.region
        )
    following = [name for name, method in recipe.tables.items() if method.follows_the_camera]
    if not following:
        return Comparable(references, evidence, survey, [(survey, within)], {}), survey
    plain = {c.id for name, own in references.items() if name not in following for c in own}
    steadied = {number: seen for _, view in views for number, seen in view.captures.items()}
    survey = survey.with_changes(
        replace(s, departs=steadied[n].departs if n in steadied else s.departs and n in plain)
        for n, s in survey.captures.items()
    )
    rest = {n: seen for n, seen in survey.captures.items() if n in plain and n not in steadied}
    to_test.append((replace(survey, captures=rest), within))
    if not views:
        return Comparable(references, evidence, survey, to_test, {}), survey
    survey = replace(survey, polarity=views[0][1].polarity, direction=views[0][1].direction)
    evidence, view = views[0]
    checks = compensations[0].seen(c for c in survey.usable if c.id not in view.captures)
    return Comparable(
        references,
        evidence,
        view.with_changes(checks),
        to_test,
        gaps,
        compensations[0].relative_gain,
    ), survey

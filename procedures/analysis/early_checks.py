"""Looking at each capture while a run goes on, so that trouble shows when it begins."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from instruments.planck import Spectrum
from procedures.analysis.captures.blinking import BlinkPool
from procedures.analysis.captures.even_series import series_of
from procedures.analysis.captures.look import Surveyed, look_at
from procedures.analysis.captures.misfit import find_spoilt, spoilt_finding
from procedures.analysis.captures.noise3d import rectangle_in
from procedures.analysis.captures.saturation import collapsed
from procedures.analysis.captures.source_size import find_small_source
from procedures.analysis.captures.survey import DIRECTIONS, Survey
from procedures.analysis.captures.warnings import level_findings, stack_findings
from procedures.analysis.evidence import Evidence, Setup, region_of
from procedures.analysis.pipeline import fit, quietly
from procedures.analysis.tables.fit import picked_captures, why_unfit
from procedures.axes import BLACKBODY, INTEGRATION_TIME
from procedures.captures import Capture, Labelled
from procedures.findings import Code, Finding
from procedures.methods.weak_step import weak_step
from procedures.recipe.model import Recipe


@dataclass
class EarlyResult:
    """What one more capture has shown."""

    findings: list[Finding] = field(default_factory=list)
    lost: dict[str, str] = field(default_factory=dict)
    """Why each table can no longer be fitted, by its name."""


class EarlyChecks:
    """Keeps a brief of each capture. It gives up a table only where analysis is sure to."""

    def __init__(self, recipe: Recipe, setup: Setup, plan: Sequence[Labelled]) -> None:
        self.setup, self.region = setup, region_of(recipe, setup)
        self._recipe, self._inside = recipe, rectangle_in(self.region)
        self.readings = {one for method in recipe.tables.values() for one in method.readings()}
        """The camera's own temperatures, without which a table would be lost."""
        self._seen: dict[int, Surveyed] = {}
        self._lost: set[str] = set()
        self._said: set[tuple[Code, str]] = set()
        self._plan = plan
        self._spectrum = Spectrum.of_band(setup.band_um) if setup.band_um else None
        self._references = {
            name: {c.id for c in picked_captures(recipe.tables[name].pick(plan, ("tables", name)))}
            for name in recipe.fitting_order()
        }
        self._sweep = recipe.sweep(plan).difference(*self._references.values())
        self._used = {c.id for c in recipe.verifying(plan)}.union(*self._references.values())
        """Only these are worth taking again. Later captures may yet explain another's misfit."""

    @quietly
    def look(self, capture: Capture) -> Surveyed:
        """What analysis will see of this capture, beside earlier ones. Raises DamagedCapture."""
        margin_dn = self._recipe.bad_pixels.thresholds.saturated
        seen = look_at(capture, self.region, self._inside, self.setup, margin_dn)[0]
        flat = [s for s in self._with(seen) if s.capture.conditions.uniform and not s.unusable]
        # Which end is the bright one shows only later, unless the camera's polarity is stated.
        direction = DIRECTIONS[self.setup.polarity] or _direction(flat)
        if direction and not (seen.unusable or self.setup.scale_k):
            return next((s for s in collapsed(flat, direction) if s.capture is capture), seen)
        return seen

    @quietly
    def has_doubts(self, seen: Surveyed) -> bool:
        """Whether this capture may cost a table, so that the bench should stay as it is."""
        return any(self._is_doubtful(name, seen) for name in self._references)

    @quietly
    def add(self, seen: Surveyed, evidence: Callable[[], Evidence]) -> EarlyResult:
        """Take in a stored capture. `evidence` gives the session so far, if a doubt needs it."""
        result = EarlyResult(list(stack_findings(self._survey([seen]))))
        if seen.capture.id in self._sweep and not seen.blank:
            return result  # It is meant to fill the wells, and so to contradict the others.
        self._seen[seen.capture.id] = seen
        result.findings.extend(self._new_findings(seen))
        for name in self._references:
            if name in self._lost:
                continue
            donors = self._recipe.tables[name].donors().values()
            why = next((result.lost[donor] for donor in donors if donor in result.lost), None)
            if why is None and self._is_doubtful(name, seen):
                why = self._refusal(name, seen, evidence)
            if why:
                self._lost.add(name)
                result.lost[name] = why
        return result

    def _new_findings(self, latest: Surveyed) -> Iterator[Finding]:
        """What the captures show together, as soon as they do. Each thing is said once."""
        survey, capture = self._survey(self._seen.values()), latest.capture
        if self.setup.scale_k and not (self._recipe.tables or latest.unusable):
            found = []  # Errors of indication need no even view.
        elif small := find_small_source([*self._seen.values()], self.region, survey.mean_noise):
            found = [small.finding]
        elif survey.clips_apart(latest):
            found = []  # Only a second level shows whether that is a surround.
        elif latest.blank:
            found = [Finding.of(Code.BLANK, f"Left out: {capture} {latest.unusable}.", [capture])]
        elif latest.saturated:
            message = f"In {capture}, the camera is saturated: {latest.saturated}."
            found = [Finding.of(Code.SATURATED, message, [capture])]
        else:
            found = [*self._spoilt(survey, capture)]
        # Two stacks cannot tell a drift from a beat.
        found += level_findings(survey) if len(self._seen) > 2 else ()
        for finding in found:
            topics = {(finding.code, topic) for topic in finding.about}
            if topics.isdisjoint(self._said):
                self._said |= topics
                yield finding

    def _spoilt(self, survey: Survey, latest: Capture) -> Iterator[Finding]:
        """A table over the camera's temperature must be fitted before its captures agree."""
        if any(method.follows_the_camera for method in self._recipe.tables.values()):
            return
        references = [[c for c in self._plan if c.id in own] for own in self._references.values()]
        own = [s for s in series_of(self._recipe, survey, references) if latest in s.captures]
        for suspects in find_spoilt(own, self._spectrum):
            if not self._used.isdisjoint(number for one in suspects for number in one.captures):
                yield spoilt_finding(suspects, survey.usable)

    def _refusal(self, name: str, latest: Surveyed, evidence: Callable[[], Evidence]) -> str | None:
        is_unfit = latest.unusable and not self._survey([latest]).clips_apart(latest)
        if is_unfit and not self._recipe.tables[name].skips_unfit:
            return f"{latest.capture} {why_unfit(latest)}"
        if not self._references[name] <= self._seen.keys():
            return None
        # The source's views may be yet to come, and no reference is refused for their sake.
        fitted = fit(self._recipe.model_copy(update={"source_map": None}), evidence()).fitted
        refused = any(refusal.where == ("tables", name) for refusal in fitted.refusals)
        return fitted.problems[name] if refused else None

    def _is_doubtful(self, name: str, latest: Surveyed) -> bool:
        """Whether a reference is saturated, or two are close. That is quicker than a whole fit."""
        references = self._references[name]
        if name in self._lost or latest.capture.id not in references:
            return False
        own = [seen for seen in self._with(latest) if seen.capture.id in references]
        if len(own) < len(references):
            return latest.unusable is not None
        own.sort(key=lambda seen: seen.level_dn)
        noise = self._survey(self._with(latest)).mean_noise
        return any(seen.unusable for seen in own) or any(
            weak_step(high.mean - low.mean, (noise[low.id], noise[high.id]), self.region)
            for low, high in pairwise(s.capture for s in own if s.capture.conditions.uniform)
            if low.conditions.apart_from() != high.conditions.apart_from()
        )

    def _with(self, latest: Surveyed) -> list[Surveyed]:
        return list((self._seen | {latest.capture.id: latest}).values())

    def _survey(self, seen: Iterable[Surveyed]) -> Survey:
        captures = {one.capture.id: one for one in seen}
        return Survey(self.region, self.setup.bits, BlinkPool((0, 0)), captures)


def _direction(flat: Sequence[Surveyed]) -> int:
    """Which way counts go with flux, by any two captures of which one surely had more; or 0."""
    for one, other in pairwise(flat):
        first, second = one.capture.conditions, other.capture.conditions
        for axis in (BLACKBODY, INTEGRATION_TIME):
            values = first.stated(axis), second.stated(axis)
            alike = first.unobstructed and first.apart_from(axis) == second.apart_from(axis)
            if alike and None not in values and values[0] != values[1]:
                return 1 if (values[1] > values[0]) == (other.level_dn > one.level_dn) else -1
    return 0

"""What tables are fitted on: captures that can be compared, each pixel's response, and the map."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

from instruments.planck import Spectrum
from procedures.analysis.bad_pixels.pixel_map import PixelMap
from procedures.analysis.bad_pixels.rules import apply_rules
from procedures.analysis.camera.response import PixelResponse, find_response
from procedures.analysis.captures.comparable import Comparable, make_comparable
from procedures.analysis.captures.labels import find_contradictions
from procedures.analysis.captures.survey import Survey
from procedures.analysis.evidence import Evidence, Notes, Unmeasurable, attempt, or_none
from procedures.analysis.source import Surroundings, radiance_for_tables
from procedures.analysis.source_map.mapping import Mapped, map_the_source
from procedures.analysis.tables.fit import picked_captures
from procedures.captures import Capture, Labelled
from procedures.reasons import Reason
from procedures.recipe.model import Recipe
from procedures.unevenness import Unevenness


def taken(labels: Sequence[Labelled]) -> list[Capture]:
    """Those of the labels whose captures exist."""
    return [label for label in labels if isinstance(label, Capture)]


@dataclass(frozen=True)
class Groundwork:
    """One session under one recipe."""

    recipe: Recipe
    spectrum: Spectrum | None
    radiance: Callable[[Capture], float]
    steady: Comparable
    found: PixelMap
    """Of every capture. Its response comes from those of `steady`."""
    notes: Notes

    @classmethod
    def of(
        cls,
        recipe: Recipe,
        evidence: Evidence,
        survey: Survey,
        spectrum: Spectrum | None,
        notes: Notes,
    ) -> Self:
        """Find each pixel's response. No pixel is flagged yet."""
        references = {
            name: taken(picked_captures(method.pick(evidence.labels, ("tables", name))))
            for name, method in recipe.tables.items()
        }
        radiance = radiance_for_tables(spectrum, recipe, evidence, notes)
        steady = make_comparable(recipe, references, evidence, survey, spectrum, radiance)
        first = steady.own(next(iter(references.values()), []))
        response = find_response(
            recipe.response, first, steady.evidence, steady.survey, spectrum, notes
        )
        found = PixelMap(evidence, survey, steady.own([*chain(*references.values())]), response)
        return cls(recipe, spectrum, radiance, steady, found, notes)

    def flag_bad_pixels(self) -> set[Reason]:
        """Returns the reasons that were not looked for."""
        comparable = self.found.among(self.steady.evidence, self.steady.survey)
        return apply_rules(comparable, self.recipe.bad_pixels, self.notes)

    def map_the_source(self) -> Mapped | Unmeasurable | None:
        """The source's map, or why there is none; None if the recipe asks for none."""
        if (section := self.recipe.source_map) is None:
            return None
        around = Surroundings(self.recipe, self.found.evidence, self.notes)
        gain = self.steady.relative_gain
        return attempt(lambda: map_the_source(section, self.found, around, gain, self.notes))

    def evened(self, unevenness: Unevenness) -> "Groundwork":
        """The same with an even source. It keeps the bad pixels."""
        captures = [unevenness.evened(capture) for capture in self.found.evidence.captures]
        evidence, survey = (
            replace(self.found.evidence, captures=captures),
            self.found.survey.holding(captures),
        )
        ground = self.of(self.recipe, evidence, survey, self.spectrum, self.notes)
        ground.found.flags = self.found.flags
        return ground

    def discredit(self) -> tuple[list[int], PixelResponse]:
        """The captures that are not what their labels say, and what still holds of the response."""
        found = self.found
        response, levels = found.response, or_none(found.response.levels)
        spoilt = {
            n
            for n, seen in found.survey.captures.items()
            if seen.stack.step_frame or seen.stack.may_step
        }
        for survey, within in self.steady.to_test:
            for captures, message, only_drift in find_contradictions(
                survey, found.good, self.spectrum, within
            ):
                self.notes.warn(message, about=captures)
                if not only_drift:
                    spoilt |= {capture.id for capture in captures}
                elif levels and (levels.low in captures or levels.high in captures):
                    why = Unmeasurable(
                        "the camera's level drifted or jumped between its two levels"
                    )
                    response = PixelResponse(response.levels, why, response.noise, why, why)
        return sorted(spoilt), response

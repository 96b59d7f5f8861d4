"""The parts of a session that the bad-pixel rules see. A pixel is bad if it is bad in any of them.

A rule sets a pixel against the others. Near full well all pixels bend and differ, so that one which
is plainly bad lower down no longer stands out. Each range that a table serves is therefore judged
by itself, as well as the whole session. Sound pixels reach full well one after another, so captures
that are brighter than any with a use are in no part.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import astuple, replace

from procedures.analysis.bad_pixels.offsets import is_dark
from procedures.analysis.bad_pixels.pixel_map import PixelMap
from procedures.analysis.camera.response import find_response
from procedures.analysis.captures.comparable import Comparable
from procedures.analysis.captures.even_series import series_of
from procedures.analysis.captures.survey import Survey, without_blinks_of
from procedures.analysis.evidence import Evidence, or_none
from procedures.analysis.source import GreySource
from procedures.arrays import span
from procedures.captures import NEAR_SHARE, Capture
from procedures.recipe.model import Recipe
from procedures.recipe.sections import Response

NEAR_THE_LEVELS = 0.02
"""Of their span. A repeat of a reference lies within this of it."""


def views_of(
    recipe: Recipe, found: PixelMap, steady: Comparable, source: GreySource, spoilt: Collection[int]
) -> list[PixelMap]:
    """The whole session first. None has the `spoilt` captures, so no hand is taken for pixels."""
    session, found = found.evidence, replace(found, evidence=steady.evidence, survey=steady.survey)
    ranges = [steady.own(references) for references in steady.references.values()]
    if levels := or_none(found.response.levels):
        ranges.append([levels.low, levels.high])
    full = (number for number, seen in found.survey.captures.items() if seen.saturated)
    spoilt = {*spoilt, *full, *_too_bright(recipe, session, found)}
    beyond = [frozenset[int](), *(_beyond(own, steady.survey) for own in ranges)]

    def without(left_out: frozenset[int]) -> PixelMap:
        evidence, survey, response = found.evidence, found.survey, found.response
        if left_out:
            evidence = replace(
                evidence, captures=[c for c in evidence.captures if c.id not in left_out]
            )
            survey = without_blinks_of(survey, left_out)
        if not left_out.isdisjoint(astuple(response.captures)):
            references = [capture for capture in found.references if capture.id not in left_out]
            response = find_response(Response(), references, evidence, survey, source, left_out)
        series = series_of(recipe, survey, steady.references.values(), without=left_out)
        return replace(found, evidence=evidence, survey=survey, response=response, series=series)

    return [without(own) for own in dict.fromkeys(own.union(spoilt) for own in beyond)]


def _too_bright(recipe: Recipe, session: Evidence, found: PixelMap) -> set[int]:
    """The lit captures beyond all that a table, radiometry or the response rests or is tried on."""
    survey = found.survey
    used = [*found.references, *recipe.verifying(session.labels)]
    if section := recipe.radiometry:
        used += session.select(section.captures, ("radiometry", "captures"))
    wanted = {*(capture.id for capture in used), *astuple(found.response.captures)}
    lit = {
        c.id: survey.brightness(c) for c in survey.usable if c.conditions.uniform and not is_dark(c)
    }
    low, high = span(own for number, own in lit.items() if number in wanted) or (0.0, math.inf)
    return {number for number, own in lit.items() if own > high + NEAR_THE_LEVELS * (high - low)}


def _beyond(references: Sequence[Capture], survey: Survey) -> frozenset[int]:
    """The open views outside the references' levels. One level alone has no range.

    A bend shows only with a third level. If none lies between them, the nearest one is kept.
    """
    low_dn, high_dn = span(map(survey.level_dn, survey.unsaturated(references))) or (0.0, 0.0)
    if not (span_dn := high_dn - low_dn):
        return frozenset()
    times_s = {reference.conditions.integration_time_s for reference in references}
    seen = [c for c in survey.usable if c.conditions.uniform and c.conditions.unobstructed]
    outside = {
        c.id: max(low_dn - survey.level_dn(c), survey.level_dn(c) - high_dn) / span_dn for c in seen
    }
    thirds = [outside[c.id] for c in seen if c.conditions.integration_time_s in times_s]
    nearest = min((share for share in thirds if abs(share) > NEAR_SHARE), default=0.0)
    reach = max(nearest, 0.0) + NEAR_THE_LEVELS
    return frozenset(number for number, share in outside.items() if share > reach)

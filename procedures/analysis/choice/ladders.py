"""Sorting captures into ladders: distinct levels of counts, between which a gain can be fitted."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from procedures.analysis.captures.survey import Survey
from procedures.captures import NEAR_SHARE, Capture
from procedures.methods.weak_step import weak_step
from procedures.robust import robust_sigma, sample

Item = TypeVar("Item")

MOST_UNEVEN = 5.0
"""The widest gap over the narrowest, beyond which a polynomial would swing between its levels."""


@dataclass(frozen=True)
class Ladder:
    """Captures that one table could correct."""

    rungs: list[Capture]
    """One capture for each distinct level that may be a reference, from the darkest."""
    captures: list[Capture]
    """The rungs, their repeats, and whatever else can only be a check."""

    @property
    def ends(self) -> list[Capture]:
        """The darkest rung and the brightest."""
        return [self.rungs[0], self.rungs[-1]]

    def for_a_curve(self, survey: Survey) -> list[Capture]:
        """The rungs to fit a curve on, with others left to check it; or none, if they are too few.

        From five, they are both ends and every other rung. Of four, only one can be a check.
        """
        if len(self.rungs) > 4:
            return [*self.rungs[:-2:2], self.rungs[-1]]
        if len(self.rungs) < 4:
            return []
        low, second, third, high = self.rungs
        options = [
            (unevenness(references, survey), references)
            for references, gap in (
                ([low, second, high], [second, third, high]),
                ([low, third, high], [low, second, third]),
            )
            if Ladder(gap, gap).can_be_checked(survey)
        ]
        uneven, references = min(options, key=lambda option: option[0], default=(np.inf, []))
        return references if uneven <= MOST_UNEVEN else []

    def can_be_checked(self, survey: Survey) -> bool:
        """Whether a rung lies between the ends, clear of both."""
        low, high = map(survey.level_dn, self.ends)
        shares = ((survey.level_dn(rung) - low) / (high - low) for rung in self.rungs[1:-1])
        return any(NEAR_SHARE <= share <= 1 - NEAR_SHARE for share in shares)

    def bend(self, survey: Survey) -> float:
        """The pattern that a line through the ends leaves, over the noise of one frame.

        Only the rungs that a curve would be fitted on are asked, so that its checks stay unseen.
        """
        low, high = (sample(end.mean, survey.region) for end in self.ends)
        worst = 0.0
        for rung in self.for_a_curve(survey)[1:-1]:
            shares = (sample(rung.mean, survey.region) - low) / (high - low)
            pattern_dn = robust_sigma(shares[np.isfinite(shares)]) * abs(np.nanmedian(high - low))
            # The three means have noise of their own, which is no bend.
            in_means = 1.5 * survey.mean_noise[rung.id].most
            in_a_frame = max(survey.captures[rung.id].frame_variance or 0.0, in_means, 1e-12)
            worst = max(worst, float(np.sqrt(max(pattern_dn**2 - in_means, 0) / in_a_frame)))
        return worst


def unevenness(rungs: Sequence[Capture], survey: Survey) -> float:
    """The widest gap between the rungs, over the narrowest."""
    gaps = np.abs(np.diff([survey.level_dn(rung) for rung in rungs]))
    return float(gaps.max() / gaps.min())


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    """The items with equal keys together, in their order."""
    groups: dict[Hashable, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def may_be_reference(capture: Capture, survey: Survey) -> bool:
    """Whether it is sound, steady, and of a source that was not moved."""
    steady = not survey.captures[capture.id].stack.step_frame
    return steady and not capture.conditions.moved and bool(survey.sound([capture]))


def ladder_of(captures: Sequence[Capture], survey: Survey) -> Ladder:
    """Levels are told by their counts, so they need no labels. The ladder may have no rung."""
    fit = [capture for capture in captures if may_be_reference(capture, survey)]
    # A capture with no temperature may be of anything, so it serves only if those with one cannot.
    temperatures = {capture.conditions.blackbody_c for capture in fit} - {None}
    if len(temperatures) >= 2:
        fit = [
            capture
            for capture in fit
            if capture.conditions.blackbody_c is not None
            or (len(temperatures) == 2 and capture.conditions.source == "lens_cap")
        ]
    # Of the takes of one label, the longest is the reference, and the others show drift.
    takes = grouped(fit, lambda c: c.conditions if has_a_known_level(c) else c.id)
    levels: list[list[Capture]] = []
    for capture in sorted(map(_longest, takes), key=survey.brightness):
        if levels and not _are_apart(_longest(levels[-1]), capture, survey):
            levels[-1].append(capture)
        else:
            levels.append([capture])
    return Ladder([_longest(level) for level in levels], list(captures))


def has_a_known_level(capture: Capture) -> bool:
    """Whether its conditions say what the camera faced."""
    return capture.conditions.blackbody_c is not None or capture.conditions.source == "lens_cap"


def _longest(takes: Sequence[Capture]) -> Capture:
    return max(takes, key=lambda take: (take.frames, -take.id))


def _are_apart(one: Capture, other: Capture, survey: Survey) -> bool:
    step = other.mean - one.mean
    noises = survey.mean_noise[one.id], survey.mean_noise[other.id]
    is_weak = weak_step(step, noises, survey.region & np.isfinite(step))
    return not (is_weak or survey.may_be_one_flux(one, other))

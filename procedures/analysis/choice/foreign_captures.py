"""Captures that are not views through this sensor, such as a gain map saved among the frames."""

from collections.abc import Sequence

import numpy as np

from procedures.analysis.captures.survey import Survey
from procedures.analysis.choice.ladders import has_a_known_level
from procedures.captures import Capture
from procedures.robust import robust_sigma, sample

_MOST_PIXELS = 4000
"""They give a correlation to 0.02."""
_LEAST_CORRELATION = 0.3
"""Views through one sensor have far more, and unrelated patterns far less."""
_FAINTEST_PATTERN = 0.01
"""As a share of the usual capture's pattern."""


def find_foreign_captures(survey: Survey) -> dict[int, str]:
    """Why each is foreign, by its id. A capture that says what the camera faced is believed."""
    views = [capture for capture in survey.usable if capture.conditions.uniform]
    suspects = {capture.id for capture in views if _says_nothing(capture)}
    if not suspects or len(views) < 3:
        return {}
    found = {
        **dict.fromkeys(_without_the_pattern(views, survey), "it lacks the sensor's fixed pattern"),
        **dict.fromkeys(_computed(views, survey), "one frame of fractions, among stacks of counts"),
    }
    return {number: why for number, why in found.items() if number in suspects}


def _says_nothing(capture: Capture) -> bool:
    conditions = capture.conditions
    is_dark = not conditions.unobstructed or conditions.integration_time_s == 0
    return not (has_a_known_level(capture) or is_dark)


def _computed(views: Sequence[Capture], survey: Survey) -> list[int]:
    """Single frames that hold fractions, where the camera's own stacks hold whole counts."""
    stacks = [survey.captures[capture.id] for capture in views if capture.frames > 1]
    if len(stacks) < 2 or any(stack.quantum_dn < 1 for stack in stacks):
        return []
    singles = {c.id: sample(c.mean, survey.region) for c in views if c.frames == 1}
    return [number for number, values in singles.items() if (np.modf(values)[0] > 0).any()]


def _without_the_pattern(views: Sequence[Capture], survey: Survey) -> list[int]:
    """Those outside the family that holds most of the frames, and whose patterns are alike."""
    from scipy.sparse.csgraph import connected_components

    step = max(1, min(int(survey.region.sum()), 50_000) // _MOST_PIXELS)
    patterns = np.array([sample(capture.mean, survey.region)[::step].copy() for capture in views])
    patterns = patterns[:, np.isfinite(patterns).all(axis=0)]
    if not patterns.size:
        return []
    sigmas = np.array([[robust_sigma(pattern)] for pattern in patterns])
    # Clipping keeps a few bad pixels from deciding the matter.
    patterns = np.clip(
        patterns - np.median(patterns, axis=1, keepdims=True), -3 * sigmas, 3 * sigmas
    )
    strong = sigmas > _FAINTEST_PATTERN * np.median(sigmas)
    with np.errstate(invalid="ignore", divide="ignore"):
        alike = (np.abs(np.corrcoef(patterns)) > _LEAST_CORRELATION) & strong & strong.T
    families = connected_components(alike, directed=False)[1]
    frames = np.bincount(families, [capture.frames for capture in views])
    own = families == frames.argmax()
    if own.sum() < 2 or 2 * frames.max() <= frames.sum():
        return []
    return [capture.id for capture, is_own in zip(views, own, strict=True) if not is_own]

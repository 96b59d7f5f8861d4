"""PRNU and DSNU as EMVA 1288 defines them: no bad-pixel mask and no filter."""

import math
from collections.abc import Sequence

import numpy as np

from procedures.analysis.captures.survey import Survey
from procedures.analysis.evidence import Evidence, Notes, Unmeasurable
from procedures.arrays import Array
from procedures.axes import BLACKBODY, INTEGRATION_TIME
from procedures.captures import Capture
from procedures.figures import UniformityFigures
from procedures.recipe.sections import Uniformity

_AGREEMENT = 0.1
"""EMVA's formula takes the dark to hold no flux, and then agrees with the spread of bright − dark
to within this share. A dark with a tenth of the bright's flux is beyond it."""
_WHAT_SERVES = "A warm shutter is no dark, but two levels of the blackbody would serve for PRNU"


def measure_uniformity(
    section: Uniformity, evidence: Evidence, survey: Survey
) -> tuple[UniformityFigures, Notes]:
    """Raises Unmeasurable if either stack is unfit."""
    stacks = [
        evidence.select(getattr(section, key), ("uniformity", key)) for key in ("dark", "bright")
    ]
    if not all(stacks):
        raise Unmeasurable("its captures are missing")
    (dark,), (bright,) = stacks
    for capture in (dark, bright):
        if why := survey.captures[capture.id].unusable:
            raise Unmeasurable(f"{capture} {why}")
    (dark_dn, dark_variance), (bright_dn, bright_variance) = (
        _moments(c.mean, [c], survey) for c in (dark, bright)
    )
    if survey.direction * (bright_dn - dark_dn) <= 0:
        raise Unmeasurable(f"its dark, {dark}, is no darker than its bright. {_WHAT_SERVES}")
    _, of_the_step = _moments(bright.mean - dark.mean, [dark, bright], survey)
    direct, by_emva = (
        math.sqrt(max(v, 0.0)) for v in (of_the_step, bright_variance - dark_variance)
    )
    agree = abs(by_emva - direct) <= _AGREEMENT * direct
    views = [
        capture.conditions.apart_from(BLACKBODY, INTEGRATION_TIME) for capture in (dark, bright)
    ]
    one_time = dark.conditions.integration_time_s == bright.conditions.integration_time_s
    is_lit = one_time and not agree and by_emva > direct
    if not agree and views[0] != views[1]:
        raise Unmeasurable(
            f"its dark, {dark}, has a pattern of response, and so is not dark. {_WHAT_SERVES}"
        )
    notes = Notes()
    if is_lit or dark_variance < 0:
        reason = (
            f"{dark} is not dark; take one at the shortest integration time"
            if is_lit
            else "it is smaller than the noise that is left in the averaged frames"
        )
        notes.null(["uniformity.dsnu_dn"], reason, "DSNU")
    prnu = 100 * (by_emva if agree else direct) / abs(bright_dn - dark_dn)
    return UniformityFigures(prnu, None if notes.missing else math.sqrt(dark_variance)), notes


def _moments(image: Array, captures: Sequence[Capture], survey: Survey) -> tuple[float, float]:
    """The mean, and s² = the spatial variance less the noise that the captures leave in it."""
    values, noise = image[survey.region], 0.0
    for capture in captures:
        if (variance := capture.variance) is None:
            raise Unmeasurable(f"{capture} has a single frame")
        frames = survey.captures[capture.id].stack.distinct_frames
        noise += float(variance[survey.region].mean(dtype=np.float64)) / frames
    if not math.isfinite(spatial := float(values.var(ddof=1)) - noise):
        raise Unmeasurable(f"some pixels of {captures[0]} are not numbers")
    return float(values.mean()), spatial

"""PRNU and DSNU as EMVA 1288 defines them: no bad-pixel mask and no filter."""

import math

import numpy as np

from procedures.analysis.captures.survey import Survey
from procedures.analysis.evidence import Evidence, Notes, Unmeasurable
from procedures.captures import Capture
from procedures.recipe.sections import Uniformity
from procedures.summary import UniformityFigures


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
        _moments(c, survey) for c in (dark, bright)
    )
    prnu = dsnu = None
    notes = Notes()
    if dark_variance >= 0:
        dsnu = math.sqrt(dark_variance)
    else:
        notes.null(
            ["uniformity.dsnu_dn"],
            "it is smaller than the noise that is left in the averaged frames",
            "DSNU",
        )
    if bright_variance >= dark_variance and bright_dn != dark_dn:
        prnu = 100 * math.sqrt(bright_variance - dark_variance) / abs(bright_dn - dark_dn)
    else:
        reason = "the bright stack has less pattern than the dark one, or the same level"
        notes.null(["uniformity.prnu_percent"], reason, "PRNU")
    return UniformityFigures(prnu, dsnu), notes


def _moments(capture: Capture, survey: Survey) -> tuple[float, float]:
    """The mean, and s² = spatial variance of the average − mean temporal variance / N."""
    if (variance := capture.variance) is None:
        raise Unmeasurable(f"{capture} has a single frame")
    region, frames = survey.region, survey.captures[capture.id].stack.distinct_frames
    mean = capture.mean[region]
    spatial = float(mean.var(ddof=1) - variance[region].mean(dtype=np.float64) / frames)
    if not math.isfinite(spatial):
        raise Unmeasurable(f"some pixels of {capture} are not numbers")
    return float(mean.mean()), spatial

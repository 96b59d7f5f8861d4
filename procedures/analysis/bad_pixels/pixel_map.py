"""The bad-pixel map, and what its rules judge by."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from procedures.analysis.bad_pixels.misfits import PixelMisfits
from procedures.analysis.camera.response import PixelResponse
from procedures.analysis.captures.even_series import EvenSeries
from procedures.analysis.captures.survey import Survey
from procedures.analysis.evidence import Evidence, Unmeasurable, known
from procedures.arrays import Mask
from procedures.captures import Capture
from procedures.reasons import FRAMES_FOR_NOISE_RULES, Reason


@dataclass(frozen=True)
class PixelMap:
    """The bad pixels so far, with the captures and the response that they are judged by."""

    evidence: Evidence
    survey: Survey
    references: Sequence[Capture]
    response: PixelResponse
    flags: NDArray[np.uint16]
    series: Sequence[EvenSeries] = ()
    misfits: Sequence[PixelMisfits] = ()
    """For each series, once the grossly bad pixels are known."""

    @cached_property
    def good(self) -> Mask:
        """In the region, and not flagged yet."""
        return np.asarray(self.survey.region & (self.flags == 0))

    def flagged(self, pixels: Mask, reason: Reason) -> "PixelMap":
        """A copy with further bad pixels. Only those in the region can be bad."""
        return replace(self, flags=self.flags | (pixels & self.survey.region) * np.uint16(reason))

    def mean_dn(self, capture: Capture) -> float:
        """A capture's raw mean over good pixels."""
        if not self.good.any():
            raise Unmeasurable("no pixel is good")
        return float(np.where(self.good, capture.mean, 0).sum()) / np.count_nonzero(self.good)

    def long_noise_capture(self) -> Capture:
        """The noise capture, if it has frames enough to judge single pixels."""
        noise = known(self.response.noise)
        if (
            distinct := self.survey.captures[noise.id].stack.distinct_frames
        ) < FRAMES_FOR_NOISE_RULES:
            kind = "frames" if distinct == noise.frames else "distinct frames"
            raise Unmeasurable(f"{noise} has fewer than {FRAMES_FOR_NOISE_RULES} {kind}")
        return noise

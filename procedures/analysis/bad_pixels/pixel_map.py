"""What the bad-pixel rules judge by, and the map that they fill."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from procedures.analysis.camera.response import PixelResponse
from procedures.analysis.captures.survey import Survey
from procedures.analysis.evidence import Evidence, Unmeasurable, known
from procedures.arrays import Mask
from procedures.captures import Capture
from procedures.reasons import FRAMES_FOR_NOISE_RULES, Reason


@dataclass
class PixelMap:
    """What the rules judge by, and the map so far."""

    evidence: Evidence
    survey: Survey
    references: Sequence[Capture]
    response: PixelResponse
    flags: NDArray[np.uint16] = field(init=False)

    def __post_init__(self) -> None:
        self.flags = np.zeros(self.survey.region.shape, np.uint16)

    @property
    def good(self) -> Mask:
        """In the region, and not flagged yet."""
        return np.asarray(self.survey.region & (self.flags == 0))

    def among(self, evidence: Evidence, survey: Survey) -> "PixelMap":
        """The same map, for other captures."""
        found = replace(self, evidence=evidence, survey=survey)
        found.flags = self.flags
        return found

    def flag(self, pixels: Mask, reason: Reason) -> None:
        """Only pixels in the region can be bad."""
        self.flags[pixels & self.survey.region] |= np.uint16(reason)

    def mean_dn(self, capture: Capture) -> float:
        """A capture's raw mean over good pixels."""
        if not self.good.any():
            raise Unmeasurable("no pixel is good")
        return float(np.where(self.good, capture.mean, 0).sum()) / np.count_nonzero(self.good)

    def long_noise_capture(self) -> Capture:
        """The noise capture, if it has frames enough to judge single pixels."""
        noise = known(self.response.noise)
        if noise.frames < FRAMES_FOR_NOISE_RULES:
            raise Unmeasurable(f"{noise} has fewer than {FRAMES_FOR_NOISE_RULES} frames")
        return noise

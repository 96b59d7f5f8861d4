"""The figures that each even capture has: its fill, responsivity, NETD and corrected 3D noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from procedures.analysis.bad_pixels.pixel_map import PixelMap
from procedures.analysis.camera.response import Responsivity, mk_per_dn
from procedures.analysis.captures.comparable import Comparable
from procedures.analysis.captures.look import Surveyed
from procedures.analysis.captures.noise3d import corrected_noise_3d
from procedures.analysis.evidence import Unmeasurable, known
from procedures.analysis.tables.companions import curve_for, is_companion
from procedures.arrays import Array, Mask
from procedures.captures import Capture
from procedures.correction.tables import TableSet
from procedures.kernels.threads import in_order
from procedures.summary import CaptureResult


@dataclass(frozen=True)
class OperatingPoints:
    """Only the corrected noise depends on the tables."""

    found: PixelMap
    steady: Comparable
    dn_per_k: Callable[[Capture], float | None]
    tables: TableSet | None
    """The first table, unless it was not fitted."""
    gone_bad: Mask | None = None
    """The bad pixels that a stored table does not replace, and so leaves in its pictures."""

    def results(self) -> list[CaptureResult]:
        """Each capture's entry in the summary."""
        return list(in_order(self._result, self.found.survey.captures.values()))

    def _result(self, seen: Surveyed) -> CaptureResult:
        capture, survey = seen.capture, self.found.survey
        result = replace(seen.result(), fill_percent=survey.fill_percent(capture))
        good = self.found.good & ~survey.railed(capture)
        if seen.unusable or not (capture.conditions.uniform and good.any()):
            why = seen.unusable or "is not of an even source, or has no good pixel"
            return replace(result, reason=f"it {why}")
        variance = None if seen.stack.fault else capture.variance
        if variance is not None and (terms := self._corrected(seen, variance, good)):
            result = replace(result, noise_3d_corrected_dn=terms)
            if slope := self.dn_per_k(capture):
                in_mk = {term: 1000 * dn / slope for term, dn in terms.items()}
                result = replace(result, noise_3d_corrected_mk=in_mk)
        # Where the camera's temperature moves, this is the capture as at the middle of its range.
        steady = self.steady.survey.captures.get(capture.id, seen)
        responsivity, gain = self.found.response.responsivity, self.steady.relative_gain(capture)
        try:
            if not survey.scale_k:
                _refuse_off_the_curve(steady, known(responsivity))
                slope = gain * (self.dn_per_k(steady.capture) or math.nan)
                caveat = known(responsivity).slopes.caveat(steady.capture)
                result = replace(result, responsivity_dn_per_k=slope, caveat=caveat)
            if variance is None or not seen.stack.noise_dn:
                raise Unmeasurable(f"it {seen.stack.fault or 'shows no temporal noise'}")
        except Unmeasurable as reason:
            return replace(result, reason=str(reason))
        netd_mk = mk_per_dn(responsivity, steady.capture, survey) * np.sqrt(variance) / gain
        return replace(result, netd_mk=float(np.mean(netd_mk, where=good)))

    def _corrected(self, seen: Surveyed, variance: Array, good: Mask) -> dict[str, float]:
        """Nothing if the table cannot correct the capture, or it has no 3D noise."""
        capture, tables, found = seen.capture, self.tables, self.found
        if tables is None or is_companion(capture, tables):
            return {}
        if self.gone_bad is not None:
            good = good | (self.gone_bad & np.isfinite(variance))
        try:
            curve, _ = curve_for(capture, seen.level_dn, tables, found.survey.usable, found.good)
            raw = capture.mean
            return corrected_noise_3d(
                seen.noise_3d,
                curve.evaluate(raw),
                curve.slope(raw),
                variance,
                good,
                seen.independent_frames,
            )
        except Unmeasurable:
            return {}


def _refuse_off_the_curve(seen: Surveyed, responsivity: Responsivity) -> None:
    if seen.departs:
        raise Unmeasurable("it does not follow the darker levels; its wells may be filling")
    if responsivity.slopes.doubts(seen.capture):
        raise Unmeasurable("the other levels contradict its own; see the warnings")
    if not responsivity.slopes.knows(seen.capture):
        raise Unmeasurable(
            "it lies on no response curve. One needs an open view of the blackbody at two "
            "temperatures and the camera's band, or at three with one integration time"
        )

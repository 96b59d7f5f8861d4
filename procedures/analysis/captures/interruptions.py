"""Whether the offset pattern moved while a run was interrupted."""

from collections.abc import Iterable, Sequence

import numpy as np

from procedures.arrays import Mask
from procedures.captures import Capture
from procedures.errors import DamagedCapture
from procedures.findings import Code, Finding
from procedures.robust import OUTLIER_SIGMAS, robust_sigma, sample
from procedures.summary import Gap

_MARGIN = 1.25
"""A factor on the expected rms. A drift exceeds it at 0.75 of the noise, as 1 + 0.75² = 1.25²."""
_MOST_GAIN_SPREAD = 0.2
"""Few arrays have more. A wider spread of levels is their offsets."""


def judge_gap(earlier: Capture, again: Capture, region: Mask) -> Gap:
    """Compare the rms of the difference's pattern with what temporal noise alone would give."""
    identity = again.segment, earlier.id, earlier.segment
    try:
        before, after = earlier.mean, again.mean
        variances = [(capture.variance, capture.frames) for capture in (earlier, again)]
    except DamagedCapture:
        return Gap(*identity, None)
    valid = region & np.isfinite(before) & np.isfinite(after)
    noise = [
        sample(variance, valid) / frames for variance, frames in variances if variance is not None
    ]
    if len(noise) < 2:
        return Gap(*identity, None)
    change, levels = sample(after - before, valid), sample(before, valid)
    # Take the mean of the variances, because with few frames their median is too low.
    variance = noise[0] + noise[1]
    expected = float(variance[variance <= np.percentile(variance, 99)].mean())
    # A source that comes back a little warmer shows the gain pattern, which is no drift.
    gain_pattern = np.median(change) * min(
        robust_sigma(levels) / (abs(np.median(levels)) or 1), _MOST_GAIN_SPREAD
    )
    allowed_dn = float(
        np.sqrt(expected + gain_pattern**2) * (_MARGIN + OUTLIER_SIGMAS / np.sqrt(change.size))
    )
    pattern_dn = robust_sigma(change)
    return Gap(*identity, pattern_dn > allowed_dn, pattern_dn, allowed_dn)


def judge_gaps(
    drift_checks: Iterable[Capture], takes: Iterable[Capture], region: Mask
) -> list[Gap]:
    """Compare each drift check with the latest earlier take of the capture that it repeats."""
    known, gaps = sorted(takes, key=lambda capture: capture.segment), []
    for again in sorted(drift_checks, key=lambda capture: capture.segment):
        earlier = [c for c in known if c.id == again.id and c.segment < again.segment]
        gaps.append(
            judge_gap(earlier[-1], again, region)
            if earlier
            else Gap(again.segment, again.id, 0, None)
        )
    return gaps


def epoch(segment: int, gaps: Sequence[Gap]) -> int:
    """The earliest segment whose offset pattern this one shares. Equal epochs may be combined."""
    gap = next((gap for gap in gaps if gap.segment == segment), None)
    if gap is None:
        return segment
    return segment if gap.moved else epoch(gap.since_segment, gaps)


def gap_findings(gaps: Sequence[Gap], captures: Iterable[Capture]) -> list[Finding]:
    """Drift that could not be checked, or that still lies between some of the captures."""
    several = len({epoch(capture.segment, gaps) for capture in captures}) > 1
    return [_gap_finding(gap) for gap in gaps if gap.moved is None or (gap.moved and several)]


def _gap_finding(gap: Gap) -> Finding:
    if gap.moved is None:
        return Finding.of(
            Code.DRIFT_UNCHECKED,
            f"Drift across interruption {gap.segment} could not be checked, because there are too "
            "few frames.",
        )
    return Finding.of(
        Code.DRIFT,
        f"The offset pattern drifted across interruption {gap.segment}: by {gap.pattern_dn:.2f} "
        f"counts, where noise allows {gap.allowed_dn:.2f}. If the interruption lies between a "
        "table's references and a check, that check shows the drift too.",
    )

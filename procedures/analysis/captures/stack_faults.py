"""How a stack behaved in time, from its variances and its frames' row and column means."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from procedures.analysis.captures.planes import LineMeans
from procedures.arrays import Array
from procedures.robust import MAD_TO_SIGMA, robust_sigma, sample

FRAMES_TO_JUDGE = 8
"""Fewer frames have no usual behaviour for one of them to depart from."""
_LINES_TO_JUDGE = 16
"""Fewer lines have no median to go by."""
_SLOW_OVER_QUICK_VARIANCE = 1.3
"""White noise has equal variances over a stack and between frames. Usual 1/f noise adds less."""
_ODD_OVER_USUAL = 10.0
"""Noise scatters a frame's departure by tens of per cent; a torn frame has hundreds of times."""
_ODD_END_OVER_USUAL = 3.0
"""1/f noise takes the ends of a stack up to about twice as far from its median as the rest."""
_STEP_OVER_NOISE = 2.5
"""The best of all places for a step gives under this, in white noise."""
_SUDDEN_SHARE = 0.7
"""Of a step, within one frame. Drift and 1/f noise put under half there."""
_STEP_SIGMAS, _FEW_FRAMES_SIGMAS = 4.5, 50.0
"""The second, over the number of frames, widens the first about as Student's t does."""
_DRIFT_SIGMAS = 5.0
"""Noise alone gives such a slope in under one stack of a thousand."""
FILTERED = 0.4
"""A sensor's lag and 1/f noise correlate its frames by a few tenths, and a noise filter by more."""
_LEAST_PICTURES = 4
"""With two whole ones between the first and the last, a steady rate shows."""


@dataclass(frozen=True)
class StackFacts:
    """What a stack shows of itself. One of under eight frames shows only noise and repeats."""

    distinct_frames: int = 1
    noise_dn: float | None = None
    """The median pixel's temporal std."""
    quiet_dn: tuple[float, ...] = ()
    """The temporal std of the quietest twentieth of the pixels, and of the median one."""
    repeated_frames: int = 0
    """Those that froze. A core that sends every picture several times has none."""
    black_frames: int = 0
    odd_frames: tuple[int, ...] = ()
    """Those unlike the rest, from 1: blank, torn, or left over from another scene."""
    step_frame: int | None = None
    """The first frame, from 1, after a sudden and lasting change of the whole pattern."""
    slope_dn: float = 0.0
    """How far a line through the frames' means moves during the stack."""
    drifts: bool = False
    """Whether that stands out of their scatter, and of the noise of a frame."""
    may_step: bool = False
    """Whether its pixels changed slowly or by a step, where no line means can tell which."""
    correlation: float | None = None
    """Between a pixel's successive distinct frames, apart from what the whole frame does."""

    @property
    def fault(self) -> str | None:
        """Why its variances are not the pixels' own noise, in words that follow "it"."""
        if self.step_frame:
            return "has a step of the whole pattern"
        if self.may_step:
            return "may have a step of the whole pattern"
        if self.odd_frames:
            return "has frames that are unlike the rest"
        return "has frozen or repeated frames" if self.repeated_frames and self.noise_dn else None

    @property
    def is_filtered(self) -> bool:
        """Whether its frames are more alike than a sensor's own are."""
        return not self.fault and (self.correlation or 0.0) > FILTERED


def examine_stack(lines: LineMeans, differences: Array) -> StackFacts:
    """For a stack of two frames or more. `differences` is its `difference_squared`."""
    variances, count = sample(lines.variance, lines.region), len(lines.all_rows)
    quiet_dn, noise_dn = map(float, np.sqrt(np.nanpercentile(variances, [5, 50])))
    quick = sample(differences, lines.region) / 2
    kinds = [means[:, np.isfinite(means).all(axis=0)] for means in (lines.rows, lines.columns)]
    if not (kinds := [means for means in kinds if means.size]):
        # The pixels can still show that they moved together, though not when or how suddenly.
        is_slow = noise_dn**2 > _SLOW_OVER_QUICK_VARIANCE * np.nanmedian(quick)
        unsteady = bool(count >= FRAMES_TO_JUDGE and is_slow)
        return StackFacts(count, noise_dn, (quiet_dn, noise_dn), may_step=unsteady)
    black = int(np.count_nonzero(~np.hstack(kinds).any(axis=1)))
    starts, repeated = _pictures(kinds)
    kinds = [means[starts] for means in kinds]
    facts = StackFacts(len(starts), noise_dn, repeated_frames=repeated, black_frames=black)
    if len(starts) < FRAMES_TO_JUDGE:
        return facts
    step = None if repeated else find_step(kinds, noise_dn)
    odd = () if step else _odd_frames(kinds[0], noise_dn) or _odd_end(kinds)
    levels = kinds[0].mean(axis=1)
    slope_dn, is_sure = (0.0, False) if step else _slope_dn(levels)
    quick *= (count - 1) / (len(starts) - 1)
    return replace(
        facts,
        quiet_dn=(quiet_dn, noise_dn),
        odd_frames=tuple(int(starts[frame - 1]) + 1 for frame in odd),
        step_frame=step and int(starts[step - 1]) + 1,
        slope_dn=slope_dn,
        drifts=is_sure and abs(slope_dn) > noise_dn > 0,
        correlation=_correlation(variances, quick, levels),
    )


def _pictures(kinds: Sequence[Array]) -> tuple[Array, int]:
    """The frames to judge, and how many froze. A slow core holds every picture about as long."""
    # Frames are the same if either kind of line says so, since a counter changes only one kind.
    telling = [means for means in kinds if means.shape[1] >= _LINES_TO_JUDGE] or [np.hstack(kinds)]
    distinct, means = min(
        ((len({frame.tobytes() for frame in means}), means) for means in telling),
        key=lambda pair: pair[0],
    )
    starts = np.flatnonzero(np.r_[True, np.diff(means, axis=0).any(axis=1)])
    held = np.diff(starts, append=len(means))
    # The first and the last picture may be cut short.
    if distinct == len(starts) >= _LEAST_PICTURES and held[1:-1].min() > max(held.max() - 2, 1):
        return starts, 0
    return np.arange(len(means)), len(means) - distinct


def _correlation(variances: Array, quick: Array, levels: Array) -> float | None:
    """That of a recursive filter which would give this ratio of quick variance to all variance."""
    usual = variances <= np.nanpercentile(variances, 99)
    slow = variances[usual].mean() - levels.var(ddof=1)
    if not slow > 0:
        return None
    ratio = (quick[usual].mean() - np.mean(np.diff(levels) ** 2) / 2) / slow
    tried = np.linspace(0.99, -0.5, 150)
    return float(np.interp(ratio, (1 - tried) / variance_seen(tried, len(levels)), tried))


def variance_seen(correlation: Array | float, frames: int) -> Array:
    """The share of a correlated noise's variance that a stack shows. The rest is in its mean."""
    lags = np.arange(1, frames)
    alike = np.power.outer(correlation, lags) @ (frames - lags)
    return np.asarray(1 - 2 * alike / (frames * (frames - 1)))


def _odd_frames(means: Array, noise_dn: float) -> tuple[int, ...]:
    """By a tenth of the lines or more, so that one flashing pixel does not make a frame odd."""
    offsets = np.percentile(np.abs(means - np.median(means, axis=0)), 90, axis=1)
    odd = offsets > max(_ODD_OVER_USUAL * float(np.median(offsets)), noise_dn)
    return tuple(int(index) + 1 for index in np.flatnonzero(odd))


def _odd_end(kinds: Sequence[Array]) -> tuple[int, ...]:
    """The first or last frame, if its own pattern adds a tenth or more to the stack's variance."""
    count = len(kinds[0])
    for means in (means for means in kinds if means.shape[1] >= _LINES_TO_JUDGE):
        pattern = means - np.median(means, axis=0)
        sizes = np.array([robust_sigma(frame) for frame in pattern])
        for frame in (0, count - 1):
            if sizes[frame] > max(_ODD_END_OVER_USUAL, np.sqrt(count / 10)) * np.median(sizes) > 0:
                return (frame + 1,)
    return ()


def find_step(kinds: Sequence[Array], noise_dn: float) -> int | None:
    """The first frame, from 1, after a step of the level or of the pattern.

    `kinds` holds the row means and the column means, each as frames × lines.
    """
    if len(kinds[0]) < FRAMES_TO_JUDGE:
        return None
    levels = np.median(kinds[0] - kinds[0].mean(axis=0), axis=1)
    changes = np.diff(levels)
    at = int(np.abs(changes).argmax()) + 1
    lasting_dn = abs(np.median(levels[at:]) - np.median(levels[:at]))
    if 1 < at < len(levels) - 1 and lasting_dn > noise_dn and _stands_out(changes, at - 1):
        return at + 1
    steps = (_pattern_step(means) for means in kinds if means.shape[1] >= _LINES_TO_JUDGE)
    return next(filter(None, steps), None)


def _pattern_step(means: Array) -> int | None:
    """A step is a difference between before and after, all of which arises between two frames.

    Drift and 1/f noise also make the two differ, but little by little. Medians over the lines keep
    a few blinking pixels out of it.
    """
    count = len(means)
    pattern = means - means.mean(axis=0)
    pattern -= np.median(pattern, axis=1, keepdims=True)
    changes = np.diff(pattern, axis=0)
    # For each place of a step, with two frames or more on each side: after less before, and the
    # factor by which white noise enters that.
    before = np.arange(2, count - 1)
    weights = np.sqrt(1 / before + 1 / (count - before))
    jumps = -np.cumsum(pattern, axis=0)[1:-2] * weights[:, None] ** 2
    sizes = MAD_TO_SIGMA * np.median(np.abs(jumps), axis=1) / weights
    best = int(sizes.argmax())
    if not sizes[best] > _STEP_OVER_NOISE * robust_sigma(changes) / np.sqrt(2) > 0:
        return None
    clear = np.abs(jumps[best]) >= np.median(np.abs(jumps[best]))
    # Each change between frames, as a share of the jump.
    shares = np.median(changes[:, clear] / jumps[best][clear], axis=1)
    at = int(shares.argmax()) + 1
    sudden = shares[at - 1] > _SUDDEN_SHARE and _stands_out(shares, at - 1)
    return at + 1 if sudden and abs(at - before[best]) <= count // 4 and at in before else None


def _stands_out(changes: Array, index: int) -> bool:
    """Whether one change is beyond chance. The fewer the others, the less sure their scatter is."""
    others = np.delete(changes, index)
    sigmas = _STEP_SIGMAS + _FEW_FRAMES_SIGMAS / len(others)
    return bool(abs(changes[index] - others.mean()) > sigmas * others.std(ddof=1))


def _slope_dn(frame_means: Array) -> tuple[float, bool]:
    """The change along a line through them, and whether it is beyond chance."""
    progress = np.linspace(-0.5, 0.5, len(frame_means))
    change = float(progress @ frame_means / (progress @ progress))
    scatter = np.std(frame_means - change * progress, ddof=2)
    return change, bool(abs(change) > _DRIFT_SIGMAS * scatter / np.sqrt(progress @ progress))

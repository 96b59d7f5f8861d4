"""Whether captures can determine a model over the camera's temperature, and with which degrees."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from procedures.arrays import Floats, Mask
from procedures.correction.thermal import Basis
from procedures.methods.fit_inputs import DOUBTFUL_NOISE_GAIN, REFUSED_NOISE_GAIN, Refused

Degrees = tuple[int | None, int | None, int | None]
"""Of the offset, the housing's term and the gain. None is to be chosen."""

_LEAST_SPAN_K = 2.0
_CHOICES = (range(1, 7), range(3), range(1, 4))
_HIGHEST_UNTRIED = 4
_BANDS = 9
_LEAST_LAG_K = 0.1
"""The rms by which the housing must stray from the sensor, for its term to be seen."""
_NOISY_PROBES_K = 0.5
_LAG_IN_USE_K = 1.0
_STEADY_K_PER_S = 0.02 / 60
_ODD_MISFIT, _LEAST_SPARE = 8, 2.5
"""An odd capture misses by so many times the others. To tell which it is takes three to spare."""
_LEVEL_WEIGHT = 0.1
"""How much an error of the mean level counts beside one of the pattern, in variance."""


def soaks(sensor_c: Floats) -> list[Mask]:
    """The captures of each soak, from the coldest. Ramps are cut into bands instead."""
    ordered, span_k = np.sort(sensor_c), float(np.ptp(sensor_c))
    edges = ordered[1:][np.diff(ordered) > max(1.0, span_k / 25)]
    numbers = np.searchsorted(edges, sensor_c, side="right")
    if any(np.ptp(sensor_c[numbers == number]) > span_k / 4 for number in set(numbers)):
        numbers = np.minimum((sensor_c - ordered[0]) * _BANDS // span_k, _BANDS - 1)
    return [numbers == number for number in sorted(set(numbers))]


def stands_still(sensor_c: Floats) -> bool:
    """Whether the captures lie in soaks: several to each, and far closer than the soaks are."""
    groups = [sensor_c[own] for own in soaks(sensor_c)]
    narrow = np.median([np.ptp(own) for own in groups]) < np.ptp(sensor_c) / len(groups) / 5
    return bool(narrow and np.median([len(own) for own in groups]) > 1)


def ramp_direction(sensor_c: Floats, times_s: Floats | None) -> int:
    """1 if the camera warmed throughout its captures, −1 if it cooled, and else 0.

    The captures are in the order of their taking; or without times, as they were listed, which may
    be one source level after another. Soaks may rise too, but stand still between.
    """
    steps_k = np.diff(sensor_c)
    if times_s is None:
        way = float(np.mean(np.sign(steps_k)))
        return int(np.sign(way)) if abs(way) > 0.6 and not stands_still(sensor_c) else 0
    sign = 1 if steps_k.sum() > 0 else -1
    if -sign * steps_k[sign * steps_k < 0].sum() > np.ptp(sensor_c) / 2:
        return 0
    usual = np.percentile(sign * steps_k / np.diff(times_s), 50, method="lower")
    return sign if usual > max(0.4 * np.ptp(sensor_c) / np.ptp(times_s), _STEADY_K_PER_S) else 0


def refuse_one_way(direction: int, is_timed: bool = True) -> None:
    """Such a fit looks sound by every figure of its own, and is kelvins wrong when steady."""
    if direction:
        raise Refused(
            f"the camera only {'warms' if direction > 0 else 'cools'} during its captures, so its "
            "lag would be taken for its temperature. Ramp both up and down, or let the camera "
            "settle at each temperature"
            + ("" if is_timed else ". If it did, give each capture its `time` in the manifest")
        )


@dataclass(frozen=True)
class Design:
    """The conditions of each capture. `levels` are the radiances, scaled to −1…1."""

    sensor_c: Floats
    housing_c: Floats | None
    levels: Floats | None
    """None for the closed shutter or a lens cap, which give no gain to fit."""

    def basis(self, offset: int, housing: int, gain: int) -> Basis:
        """The terms of these degrees, over the span of the sensor's temperatures."""
        low, high = float(self.sensor_c.min()), float(self.sensor_c.max())
        housings = 0 if self.housing_c is None else housing + 1
        gains = 0 if self.levels is None else gain + 1
        return Basis((low + high) / 2, (high - low) / 2, offset + 1, housings, gains)

    def matrix(self, basis: Basis) -> Floats:
        """A, with a row for each capture."""
        return basis.rows(self.sensor_c, self.housing_c, 0 if self.levels is None else self.levels)

    def misfits(self, basis: Basis, pixels: Floats) -> Floats:
        """The rms that the fit leaves of each capture, given a row of its pixels for each."""
        matrix = self.matrix(basis)
        left = pixels - matrix @ np.linalg.lstsq(matrix, pixels)[0]
        return np.asarray(np.sqrt(np.mean(left**2, axis=1)))

    def odd_one(self, basis: Basis, pixels: Floats, least_dn: float) -> int | None:
        """The capture that causes nearly all of the misfit, and misses by over `least_dn`."""
        matrix = self.matrix(basis)
        leaves = np.eye(len(matrix)) - matrix @ np.linalg.pinv(matrix)
        squares, spare = np.mean((leaves @ pixels) ** 2, axis=1), np.trace(leaves)
        # Leaving a capture out takes this much from the sum of squares.
        own = squares / np.maximum(np.diag(leaves), 1e-3)
        others = (squares.sum() - own.max()) / max(spare - 1, 1)
        is_odd = spare > _LEAST_SPARE and own.max() > max(_ODD_MISFIT**2 * others, least_dn**2)
        return int(own.argmax()) if is_odd else None

    def jump(self, basis: Basis, pixels: Floats) -> tuple[int, Floats] | None:
        """Where a jump causes nearly all of the mean level's misfit, and each pixel's jump there.

        It lasts for one capture, or from that one to the last.
        """
        matrix, count = self.matrix(basis), len(pixels)
        leaves = np.eye(count) - matrix @ np.linalg.pinv(matrix)
        starts = np.r_[:count, 2 : count - 1]
        shapes = np.r_[np.eye(count), np.tri(count).T[2:-1]] @ leaves
        sizes = np.maximum(np.sum(shapes**2, axis=1), 1e-3)
        misfits, spare = leaves @ pixels.mean(axis=1), np.trace(leaves)
        own = (shapes @ misfits) ** 2 / sizes
        best, others = int(own.argmax()), (misfits @ misfits - own.max()) / max(spare - 1, 1)
        if spare > _LEAST_SPARE and own[best] > _ODD_MISFIT**2 * others:
            return int(starts[best]), shapes[best] @ pixels / sizes[best]
        return None

    def noise_gain(self, basis: Basis) -> float:
        """The largest ‖a·A⁺‖ over rows a of the range of use, which takes in mild transients."""
        lags_k = [0.0]
        if self.housing_c is not None:
            own = self.housing_c - self.sensor_c
            middle = (own.min() + own.max()) / 2
            lags_k = [middle + side * max(np.ptp(own) / 2, _LAG_IN_USE_K) for side in (-1, 1)]
        across_c = basis.centre_c + basis.scale_k * np.linspace(-1, 1, 25)
        sensor_c, lag_k, level = np.array(list(product(across_c, lags_k, (-1, 1)))).T
        matrix = self.matrix(basis)
        if len(matrix) < matrix.shape[1]:
            return np.inf
        _, sizes, directions = np.linalg.svd(matrix, full_matrices=False)
        spread = basis.rows(sensor_c, sensor_c + lag_k, level) @ directions.T
        return float(np.linalg.norm(spread / np.maximum(sizes, 1e-12), axis=1).max())

    def require(self, wanted: Degrees) -> Basis:
        """The fewest terms that the degrees allow. Raises Refused unless they are determined."""
        if np.ptp(self.sensor_c) < _LEAST_SPAN_K:
            raise Refused(
                f"the camera's temperature spans only {np.ptp(self.sensor_c):.1f} K in its "
                "captures. Take them at several chamber temperatures"
            )
        offset, housing, gain = (
            own[0] if degree is None else degree
            for degree, own in zip(wanted, _CHOICES, strict=True)
        )
        basis, count = self.basis(offset, housing, gain), len(soaks(self.sensor_c))
        if self.housing_c is not None and not _is_a_lag(self.sensor_c, self.housing_c):
            raise Refused(
                "its housing keeps in step with its sensor, so the housing's term cannot be "
                "found. That needs ramps both up and down; for soaks, leave `housing` out"
            )
        if (gain_found := self.noise_gain(basis)) > REFUSED_NOISE_GAIN:
            cause = "Give it two source levels or more at each camera temperature"
            if max(basis.offsets, basis.gains) > count:
                cause = f"That needs more camera temperatures than its {count}, or lower degrees"
            elif self.levels is None:
                cause = "Take one at each camera temperature"
            would = f"multiply their noise by {gain_found:.0f}" if gain_found < 1e4 else "be open"
            raise Refused(
                f"its captures cannot determine its terms: within its range, the fit would {would}"
                f". {cause}"
            )
        return basis

    def choose(self, wanted: Degrees, pixels: Floats) -> Basis:
        """The degrees that best predict each inner soak from the others. Raises Refused.

        `pixels` has a row for each capture, of a sample of its pixels.
        """
        fewest = self.require(wanted)
        rises = pixels - pixels.mean(axis=0)
        means = rises.mean(axis=1)
        patterns = rises - means[:, None]
        products = patterns @ patterns.T / pixels.shape[1] + _LEVEL_WEIGHT * np.outer(means, means)
        inner = soaks(self.sensor_c)[1:-1]
        ranges = (own if d is None else [d] for d, own in zip(wanted, _CHOICES, strict=True))
        sound = [
            basis
            for basis in dict.fromkeys(self.basis(*degrees) for degrees in product(*ranges))
            if self.noise_gain(basis) < DOUBTFUL_NOISE_GAIN
        ]
        errors = {basis: _left_out(self.matrix(basis), inner, products) for basis in sound}
        if not (tried := {basis: error for basis, error in errors.items() if error < np.inf}):
            return fewest
        # A further term must earn its place, so each costs a hundredth of the error.
        best = min(tried, key=lambda b: tried[b] * 1.01 ** (b.offsets + b.housings + b.gains))
        # With few soaks, leaving one out cannot try the highest degree that they determine.
        for higher in ({"offsets": best.offsets + 1}, {"gains": best.gains + 1}):
            candidate = replace(best, **higher)
            untried = errors.get(replace(fewest, **higher)) == np.inf and candidate in errors
            best = candidate if untried and candidate.offsets <= _HIGHEST_UNTRIED + 1 else best
        return best


def _is_a_lag(sensor_c: Floats, housing_c: Floats) -> bool:
    """Whether the housing takes clearly different places at most temperatures of the sensor.

    A ramp's lag lasts from one capture to the next, as the noise of two probes does not.
    """
    bands = np.minimum((sensor_c - sensor_c.min()) * 5 // np.ptp(sensor_c), 4)
    lags_k = housing_c - sensor_c
    usual_k = np.median([np.std(lags_k[bands == band]) for band in set(bands)])
    lags_k = lags_k - np.polyval(np.polyfit(sensor_c, lags_k, 1), sensor_c)
    lasts = np.var(np.diff(lags_k)) < np.var(lags_k)
    return bool(usual_k > (_LEAST_LAG_K if lasts else _NOISY_PROBES_K))


def _left_out(matrix: Floats, groups: Sequence[Mask], products: Floats) -> float:
    """The summed squares of the errors at each group, when the fit is made without it."""
    total = 0.0 if groups else np.inf
    for group in groups:
        weights = matrix[group] @ np.linalg.pinv(matrix[~group])
        is_open = np.linalg.matrix_rank(matrix[~group]) < matrix.shape[1]
        if is_open or np.linalg.norm(weights, axis=1).max() > REFUSED_NOISE_GAIN:
            return np.inf
        errors = np.eye(len(matrix))[group]
        errors[:, ~group] -= weights
        total += float(np.sum(errors @ products * errors))
    return total

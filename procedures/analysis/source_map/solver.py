"""Fitting a surface, and each view's level and pose, by Gauss–Newton.

    V_k(p) = c(p, t_k) + s(pose_k(p)) + level_k

The camera's own pattern c is removed by taking a straight line in time away from each bin. It must
be free to drift, or a few mK of its drift would be fitted as tens of mK of slope in s. Such a
slope looks exactly like levels that go with the shifts. So the levels are held to a quadratic in
time, and to a jitter whose size the views themselves show.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from procedures.analysis.source_map.spline import as_matrix, basis, bending
from procedures.analysis.source_map.views import LEAST_NOISE_K, Bins
from procedures.arrays import Floats
from procedures.robust import MAD_TO_SIGMA
from procedures.unevenness import Pose, Surface

MOST_STEPS = 25
"""A fit that settles does so in about ten."""
_LONGEST_STEP = 0.04
"""As a share of the frame's width."""
_HUBER_SIGMAS = 2.5
"""Bins that miss by more count for less, at a cost of under 1 % in Gaussian noise."""
_CAMERA_TERMS = 2
"""The line that is fitted to each bin uses up this many of its views."""
_BENDING_K, _SIZE_K, _DRIFT_K, _USUAL_JITTER_K = 0.1, 30.0, 0.5, 0.003
"""The priors. They are weak, so that whatever the views leave open shows in the expected error."""
_SETTLED_K, _SETTLED_SHARE = 2e-4, 0.003
"""A step that changes the map by less is far under the map's own error."""


@dataclass(frozen=True)
class Guess:
    """What is believed of the poses before the fit. Each array has a row for each view."""

    poses: Floats
    doubts: Floats
    """The standard deviation of each part of each pose."""
    times: Floats
    """Scaled to −1…1."""


@dataclass(frozen=True)
class Solution:
    """All figures are in kelvin."""

    surface: Surface
    poses: Floats
    converged: bool = False
    misfit_k: float = math.inf
    """The rms, in a bin."""
    noise_k: float = 0.0
    error_k: float = math.inf
    """The rms error of the map at home, as far as noise and jitter cause it."""
    rms_k: float = 0.0
    jitter_k: float = _USUAL_JITTER_K


def solve(bins: Bins, guess: Guess, start: Solution, steps: int = MOST_STEPS) -> Solution:
    """Raises LinAlgError if it is singular. From a flat surface, one step moves no pose."""
    fit, converged = _Fit(bins, guess, start), False
    for step in range(steps):
        if converged := fit.step() and step > 1:
            break
    return fit.solution(converged)


class _Fit:
    """The unknowns are the knots, then each view's pose and level, then two of offset drift."""

    def __init__(self, bins: Bins, guess: Guess, start: Solution) -> None:
        self._bins, self._guess, self._seen = bins, guess, bins.weights > 0
        self._rows, self._columns = bins.rows[self._seen], bins.columns[self._seen]
        self._surface, self._jitter_k = start.surface, start.jitter_k
        self._views = np.c_[start.poses, np.zeros(len(start.poses))]
        index, values, _, _ = basis(start.surface, self._rows, self._columns)
        self._home = as_matrix(index, values, start.surface.knots_k.size)
        self._each = np.arange(len(index) * len(start.poses)).reshape(len(start.poses), -1).T
        self._bending = bending(start.surface.knots_k.shape) / _BENDING_K**2
        self._bending += np.eye(len(self._bending)) / _SIZE_K**2
        self._trend = np.vander(guess.times, 3)
        self._free_share = 1 - _CAMERA_TERMS / len(guess.times)
        # The camera's offsets may drift as a whole too, which is not even in kelvin.
        self._offsets = self._trend[:, None, :2] * (bins.per_count[self._seen] - 1)[None, :, None]
        self._drifts = np.zeros(2)
        self._weights = np.tile(bins.weights[self._seen], (len(start.poses), 1))
        self._sigma_k = bins.noise_k(bins.kelvin)
        self._linearise()

    def _linearise(self) -> None:
        """Find the Jacobian and the misfits at the present unknowns, a view after another."""
        (count, places), knots = self._weights.shape, self._surface.knots_k.size
        poses = [Pose(*view[:3]) for view in self._views]
        down, right = np.concatenate([p.on_the_source(self._rows, self._columns) for p in poses], 1)
        index, values, by_down, by_right = basis(self._surface, down, right)
        cos, sin = (np.repeat(of(self._views[:, 2]), places) for of in (np.cos, np.sin))
        offsets = self._offsets.reshape(-1, 2)
        explained = (values * self._surface.knots_k.take(index)).sum(
            axis=1
        ) + offsets @ self._drifts
        misfits = (
            self._bins.kelvin[:, self._seen] - explained.reshape(count, -1) - self._views[:, 3:]
        )
        self._misfits = self._less_the_camera(misfits)
        by_view = np.c_[
            -cos * by_down - sin * by_right,
            sin * by_down - cos * by_right,
            down * by_right - right * by_down,
            np.ones_like(down),
        ]
        of_view = knots + np.repeat(4 * np.arange(count), places)[:, None] + np.arange(4)
        of_drift = np.broadcast_to(knots + 4 * count + np.arange(2), offsets.shape)
        entries = np.c_[index, of_view, of_drift], np.c_[values, by_view, offsets]
        self._jacobian = as_matrix(*entries, knots + 4 * count + 2)

    def _trends(self, weights: Floats) -> Floats:
        """2 × views × bins: the constant and the slope of c, orthonormal under the weights."""
        times = self._guess.times[:, None]
        centred = times - (weights * times).sum(axis=0) / weights.sum(axis=0)
        terms = np.array([np.ones_like(centred), centred])
        return np.asarray(terms / np.sqrt((weights * terms**2).sum(axis=1, keepdims=True)))

    def _less_the_camera(self, misfits: Floats) -> Floats:
        terms = self._trends(self._weights)
        sizes = (terms * self._weights * misfits).sum(axis=1, keepdims=True)
        return np.asarray(misfits - (terms * sizes).sum(axis=0))

    def _equations(self) -> tuple[Floats, Floats]:
        """The normal equations, with c eliminated and the priors added."""
        weights = self._weights / self._sigma_k**2
        weighted = self._jacobian.multiply(weights.reshape(-1, 1)).tocsr()
        normal = (weighted.T @ self._jacobian).toarray()
        for term in self._trends(weights):
            shared = (as_matrix(self._each, term.T, term.size) @ weighted).toarray()
            normal -= shared.T @ shared
        right = weighted.T @ self._misfits.ravel()
        knots, count = self._surface.knots_k.size, len(self._views)
        prior = np.zeros_like(normal)
        prior[:knots, :knots] = self._bending
        doubts = np.r_[
            np.c_[self._guess.doubts, np.full(count, np.inf)].ravel(), _DRIFT_K, _DRIFT_K
        ]
        prior[knots:, knots:] = np.diag(doubts**-2.0)
        spread = _DRIFT_K**2 * self._trend @ self._trend.T + self._jitter_k**2 * np.eye(count)
        levels = knots + 3 + 4 * np.arange(count)
        prior[np.ix_(levels, levels)] = np.linalg.inv(spread)
        strayed = self._views - np.c_[self._guess.poses, np.zeros(count)]
        unknowns = np.r_[self._surface.knots_k.ravel(), strayed.ravel(), self._drifts]
        return normal + prior, right - prior @ unknowns

    def step(self) -> bool:
        """Take one step. Returns whether the map has stopped changing."""
        from scipy import linalg

        normal, right = self._equations()
        self._factor = linalg.cho_factor(normal, lower=True, check_finite=False)
        change, knots = linalg.cho_solve(self._factor, right), self._surface.knots_k
        of_views = change[knots.size : -2].reshape(-1, 4)
        reach = _LONGEST_STEP * max(np.ptp(self._rows), np.ptp(self._columns))
        share = min(1.0, reach / (np.abs(of_views[:, :2]).max() or reach))
        self._views += share * of_views
        self._drifts += share * change[-2:]
        of_knots = share * change[: knots.size]
        self._surface = replace(self._surface, knots_k=knots + of_knots.reshape(knots.shape))
        self._linearise()
        self._reweigh()
        size_k = np.std(self._home @ self._surface.knots_k.ravel())
        return share == 1 and bool(
            np.std(self._home @ of_knots) < max(_SETTLED_K, _SETTLED_SHARE * size_k)
        )

    def _reweigh(self) -> None:
        """Renew the size of the misfit, the Huber weights and the jitter."""
        plain, count = self._bins.weights[self._seen], len(self._views)
        scaled = np.abs(self._misfits) * np.sqrt(plain / self._free_share)
        self._sigma_k = max(MAD_TO_SIGMA * float(np.median(scaled)), LEAST_NOISE_K)
        self._weights = plain / np.maximum(scaled / (_HUBER_SIGMAS * self._sigma_k), 1)
        self._misfits = self._less_the_camera(self._misfits)
        # Only levels that neither drift nor a slope of the source can explain show the jitter.
        turned = np.cos(self._views[:, 2]) < 0
        others = self._trend if turned.any() else np.c_[self._trend, self._views[:, :2]]
        levels = self._views[:, 3]
        left = levels - others @ np.linalg.lstsq(others, levels)[0]
        # A few levels may be close by chance, so this divides by two less, as Student's t does.
        free = max(count + 1 - others.shape[1] - 2, 1)
        self._jitter_k = math.sqrt((left @ left + _USUAL_JITTER_K**2) / free)

    def solution(self, converged: bool) -> Solution:
        from scipy import linalg

        knots = self._surface.knots_k
        mean_of = np.asarray(self._home.mean(axis=0)).ravel()
        spread = (self._home.T @ self._home).toarray() / self._home.shape[0] - np.outer(
            mean_of, mean_of
        )
        covariance = linalg.cho_solve(self._factor, np.eye(len(self._factor[0]), knots.size))
        images = np.zeros_like(self._bins.kelvin)
        images[:, self._seen] = self._misfits
        squares = self._bins.weights[self._seen] * self._misfits**2
        return Solution(
            replace(self._surface, knots_k=knots - mean_of @ knots.ravel()),
            self._views[:, :3],
            converged,
            misfit_k=math.sqrt(squares.mean() / self._free_share),
            noise_k=self._bins.noise_k(images, _CAMERA_TERMS),
            error_k=math.sqrt(max(float(np.sum(covariance[: knots.size] * spread)), 0.0)),
            rms_k=float(np.std(self._home @ knots.ravel())),
            jitter_k=self._jitter_k,
        )

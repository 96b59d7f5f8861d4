"""Huo and others, 2016: two-point correction with a sky whose level changes by row."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from instruments.quantities import Percent
from procedures.arrays import Floats, Mask
from procedures.axes import (
    INTEGRATION_TIME,
    SOURCE,
)
from procedures.captures import Capture
from procedures.correction.tables import Table
from procedures.errors import InputError
from procedures.methods import demands
from procedures.methods.base import Picked
from procedures.methods.fit_inputs import FitInputs, Refused
from procedures.methods.two_point import GainAndOffset
from procedures.robust import masked_median, robust_sigma, sample
from procedures.selectors import Selector

_PROFILE_DEGREE = 4
_PATCH = 5
_COVER_WORTH_A_WARNING = 0.001
_LEAST_STEP_SHARE = 0.05
"""A row whose step is under this share of the typical one has a gain made of noise."""


class Staircase(GainAndOffset):
    """g = (m(H) − m(L)) / (H − L); o = m(H) − g·H, with the sky as H.

    That maps every row of the sky to one level, so the gain carries a factor 1 + sᵢ (Eq. 11).
    `restore` takes it out: g = p(row) / (H − L); o = m(L) − g·L, with p a smooth profile of H − L.
    """

    single = ("uniform",)
    several = skies = ("scene",)

    uniform: Selector
    scene: Selector
    """Of several, the one with the least spread along its rows is used."""
    restore: bool = False
    """Keep the sky's gradient, and gains near 1."""
    fallback: str | None = None
    """The table whose coefficients stay where the sky has clouds."""
    cloud_contrast: Percent = Field(default=1.0, gt=0)
    """How far a cloud stands out of its row, as a share of the step between the references."""

    def donors(self) -> dict[str, str]:
        return {} if self.fallback is None else {"fallback": self.fallback}

    def demand(self, picked: Picked) -> list[str]:
        demands.uniform(picked["uniform"])
        demands.one_value([*picked["uniform"], *picked["scene"]], INTEGRATION_TIME)
        for capture in picked["scene"]:
            if capture.setting(SOURCE) not in (None, "sky", "scene"):
                raise InputError(f"needs the sky as its scene, which {capture} is not", ("scene",))
        return []

    def fit(self, inputs: FitInputs) -> Table:
        uniform = inputs.capture("uniform")
        low = inputs.image(uniform)
        fallback = inputs.donor(self.fallback, uniform).planes if self.fallback else None
        known_gain = fallback["gain"] if fallback else 1.0

        def step_to(capture: Capture) -> Floats:
            return known_gain * (inputs.image(capture) - low)

        scene = min(
            inputs.picked["scene"], key=lambda c: _spread_along_rows(step_to(c), inputs.good)
        )
        high, step = inputs.image(scene), step_to(scene)
        inputs.require_step(high - low, [uniform, scene], even=False)
        clouds = self._clouds(step, inputs.good) if fallback else np.zeros_like(inputs.good)
        if (cover := float(np.mean(clouds, where=inputs.good))) > 0.5:
            raise Refused(
                f"{scene} is mostly cloud ({cover:.0%}); keep the table {self.fallback!r}"
            )
        clear = replace(inputs, good=inputs.good & ~clouds)
        profile = _profile(step, clear.good)
        if np.min(profile / np.median(profile)) < _LEAST_STEP_SHARE:
            raise Refused(f"some rows of {scene} are too close to the level of {uniform}")

        if self.restore:
            gain = self.gain(inputs, profile, high - low)
            offset = inputs.clamp(clear.mean(low) - gain * low, self.offset_limits)
            planes = {"gain": gain, "offset": offset}
        else:
            planes = self.through(clear, low, high)
        if cover >= _COVER_WORTH_A_WARNING:
            inputs.warn(
                f"{cover:.1%} of {scene} is not clear sky, so those pixels keep the coefficients "
                f"of table {self.fallback!r}."
            )
        if fallback:
            planes = {name: np.where(clouds, fallback[name], planes[name]) for name in planes}
        return Table(planes, references=(uniform.id, scene.id))

    def _clouds(self, step: Floats, good: Mask) -> Mask:
        """Patches and points that stand out of the sky's smooth profile, with a margin."""
        from scipy import ndimage

        grain = robust_sigma(sample(np.diff(step), good[:, 1:] & good[:, :-1])) / np.sqrt(2)
        threshold = max(self.cloud_contrast / 100 * abs(np.median(sample(step, good))), grain)
        clouds = np.zeros_like(good)
        # Clouds drag the profile, so it is taken again from what they leave clear.
        for _ in range(4):
            excess = np.where(good, step - _profile(step, good & ~clouds), 0.0)
            clouds = np.abs(ndimage.uniform_filter(excess, _PATCH)) > threshold
            if np.mean(clouds, where=good) > 0.9:
                break
        points = np.abs(excess) > max(threshold, 6 * grain)
        return np.asarray(ndimage.maximum_filter(clouds, _PATCH) | points)


def _spread_along_rows(step: Floats, good: Mask) -> float:
    """Of patches rather than pixels, whose own gains would drown a thin cloud."""
    from scipy import ndimage

    rows = masked_median(step, good, axis=1)
    relative = np.where(good & (rows != 0), step / rows - 1, 0.0)
    return float(np.std(ndimage.uniform_filter(relative, _PATCH)))


def _profile(step: Floats, clear: Mask) -> Floats:
    """The step's smooth course down the rows, as a column. Stripes are too fine to enter it."""
    counts = clear.sum(axis=1)
    rows, seen = np.arange(len(step)), counts > 0
    levels = masked_median(step, clear, axis=1)[:, 0]
    degree = min(_PROFILE_DEGREE, int(seen.sum()) // 4)
    smooth = np.polynomial.Polynomial.fit(rows[seen], levels[seen], degree, w=np.sqrt(counts[seen]))
    return np.asarray(smooth(np.clip(rows, rows[seen][0], rows[seen][-1])))[:, None]

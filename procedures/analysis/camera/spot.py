"""The spot in which a camera's temperatures are read, and whether it lies well on the source."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from instruments.planck import Spectrum
from procedures.analysis.evidence import Evidence, Setup, Unmeasurable, taken
from procedures.analysis.source import GreySource
from procedures.arrays import Array, Mask
from procedures.captures import Capture
from procedures.errors import DamagedCapture, InputError
from procedures.recipe.model import Recipe
from procedures.recipe.sections import Circle, Indication
from procedures.robust import robust_sigma

_USUAL_RADIUS = 1 / 40
"""Of the frame's shorter side. That is half the radius of a cavity a tenth of that side across."""
_LEAST_CONTRAST_K, _CLEAR_CONTRAST_K = 0.5, 10.0
"""Under the first, a source shows no edge and needs none. Under the second, a camera's own
unevenness may pass for one, so only the session's greatest contrast is looked at."""
_SURROUND = 0.25
"""Of the contrast. A frame whose readings spread further shows more than the source."""
_STRAYS, _LEAST_SOURCE = 0.01, 0.002
"""The shares of a frame that may be bad pixels, and that a source beside the spot must fill."""
_RIM = 1.5
"""Optics blur an edge, so this many pixels around the spot must be on the source too."""
_LOST_AT_THE_RIM = 0.01
"""Of the contrast. The spot's mean has then lost about a tenth as much."""
_SIGMAS, _LEAST_STRAY_K = 5.0, 1.0


def section_of(recipe: Recipe, setup: Setup) -> Indication | None:
    """Temperatures are always compared with the source. Raises InputError if frames hold none."""
    if setup.scale_k is None and recipe.indication:
        raise InputError(
            "needs frames of temperatures. State the camera's pixel_values, as in "
            "{kind: temperature, scale: 0.01 K, zero: 0 K}",
            ("indication",),
        )
    return recipe.indication or Indication() if setup.scale_k else None


class Spot:
    """A circle in a view. Making one raises InputError if it does not lie there."""

    def __init__(self, section: Indication, view: Mask, setup: Setup) -> None:
        rows, columns = view.shape
        radius = max(_USUAL_RADIUS * min(rows, columns), 1.0)
        self.circle = own = section.spot or Circle(
            row=(rows - 1) / 2, column=(columns - 1) / 2, radius=radius
        )
        down, across = np.ogrid[:rows, :columns]
        down, across = down - own.row, across - own.column
        distance = np.hypot(down, across)
        self.pixels: Mask = view & (distance <= own.radius)
        if not (0 <= own.row < rows and 0 <= own.column < columns and self.pixels.any()):
            raise InputError(
                f"lies outside the region of this frame of {columns}×{rows}, or holds no pixel",
                ("indication", "spot"),
            )
        rim = view & ~self.pixels & (distance <= own.radius + _RIM)
        sides = (
            down >= abs(across),
            -down >= abs(across),
            across >= abs(down),
            -across >= abs(down),
        )
        self._parts = [self.pixels, *(rim & side for side in sides if (rim & side).any())]
        self._view, self._setup = view, setup

    def celsius(self, capture: Capture) -> Array:
        """A capture's mean, as the temperatures that it stands for."""
        return self._setup.zero_c + (self._setup.scale_k or 1.0) * capture.mean

    def sound_pixels(self, image: Array, good: Mask) -> Mask:
        """Without those that are flagged, or that stand far out from the rest of the spot."""
        counted = self.pixels & good & np.isfinite(image)
        if not counted.any():
            return counted
        apart_k = np.abs(image - np.median(image[counted]))
        # Of a few pixels, the nearer half show the spread, whatever the others do.
        reach_k = max(_SIGMAS * 1.5 * float(np.median(apart_k[counted])), _LEAST_STRAY_K)
        return np.asarray(counted & (apart_k <= reach_k))

    def edges(
        self, captures: Sequence[Capture], source: GreySource
    ) -> Iterator[tuple[Capture, bool]]:
        """Each capture that shows the source's surround, and whether the spot reaches that."""
        contrasts_k = {}
        for capture in captures:
            with suppress(Unmeasurable):
                contrasts_k[capture.id] = source.apparent_c(capture) - source.around_c(capture)
        greatest_k = max(map(abs, contrasts_k.values()), default=0.0)
        least_k = np.clip(greatest_k / 2, _LEAST_CONTRAST_K, _CLEAR_CONTRAST_K)
        for capture in captures:
            if abs(contrast_k := contrasts_k.get(capture.id, 0.0)) >= least_k:
                with suppress(DamagedCapture):
                    shares = self.celsius(capture) / contrast_k
                    if (reaches := self._reaches_the_edge(shares)) is not None:
                        yield capture, reaches

    def _reaches_the_edge(self, shares: Array) -> bool | None:
        """None if the source fills the view. The readings are in shares of its contrast."""
        known = self._view & np.isfinite(shares)
        if not (known & self.pixels).any():
            return None
        levels = [
            float(np.median(shares[known & part])) for part in self._parts if (known & part).any()
        ]
        around, brightest = np.quantile(shares[known], [_STRAYS, 1 - _LEAST_SOURCE])
        if max(brightest, levels[0]) - around < _SURROUND:
            return None
        if brightest - levels[0] > _SURROUND and levels[0] - around < _SURROUND:
            return True
        steps = np.diff(shares)[known[:, 1:] & known[:, :-1]]
        noise = robust_sigma(steps) / np.sqrt(2 * min(part.sum() for part in self._parts))
        return bool(max(levels) - min(levels) > max(_LOST_AT_THE_RIM, _SIGMAS * noise))


def spot_alone(
    recipe: Recipe, evidence: Evidence, region: Mask, spectrum: Spectrum | None
) -> Mask | None:
    """The spot's pixels, if the source does not fill the region, and no table needs it to."""
    if (section := section_of(recipe, evidence.setup)) is None or recipe.tables:
        return None
    spot, source = Spot(section, region, evidence.setup), GreySource(spectrum, recipe, evidence)
    return spot.pixels if any(spot.edges(taken(section.among(evidence.labels)), source)) else None

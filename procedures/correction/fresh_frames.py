"""Refreshing a table from frames, once they are known to be fit for it.

A frame that is saturated, or has a scene in it, would spoil every image from then on.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from procedures.arrays import Array, Floats, Mask
from procedures.clipping import Planes, at_the_rails
from procedures.correction.ghosts import dissect
from procedures.correction.operating_point import OperatingPoint
from procedures.correction.refresh import Fresh, measure_drift, shutter_is_unfamiliar
from procedures.correction.tables import Companion, TableSet
from procedures.correction.watch import LevelWatch, member_warnings
from procedures.errors import InputError
from procedures.robust import sample

_MOST_RAILED = 0.002
"""The share of good pixels that may sit at an end of the range, having gone bad since."""
_DOUBTFUL_K, _SLOPING_K = 0.25, 0.5
_ADVICE: dict[Fresh, str] = {
    "flat": "Cover the lens with a cap, or face an even source out of focus",
    "shutter": "Check that the shutter closes fully",
}


class Refreshed(NamedTuple):
    """A table with new offsets."""

    tables: TableSet
    drift_dn: float
    """The rms of the pattern that was taken out."""
    warnings: list[str]


@dataclass(frozen=True)
class KnownCamera:
    """What a calibration has learnt of its camera, to hold fresh frames against."""

    good: Mask
    bits: int | None
    noise_dn: float
    """Of one frame; 0 if it was not measured."""
    dn_per_k: float
    """Measured, or else a rough stand-in."""

    def refresh(
        self,
        tables: TableSet,
        fresh: Mapping[Fresh, Array],
        point: OperatingPoint,
        companions: Mapping[Companion, Array],
        base_is_a_scene: bool = False,
    ) -> Refreshed:
        """Refresh from each frame or stack in turn. Raises InputError if one is unfit.

        The drift is in raw counts, so what one member of a set shows holds for all of them.
        """
        if "shutter" in fresh and not tables.members[0].knows_its_shutter:
            raise InputError(
                f"table {tables.name!r} ({tables.method}) takes no shutter frames, because its "
                "recipe entry has no `shutter`. Frames of a lens cap can be given as the flat"
            )
        total, warnings = np.zeros(self.good.shape), []
        for kind, frames in fresh.items():
            mean, readable = self._average(frames, kind)
            level_dn = float(np.median(sample(mean, readable)))
            member = tables.pick(level_dn, point)
            drift = measure_drift(tables, member, kind, mean, point, companions, readable)
            warnings += member_warnings(tables, member, point)
            if base_is_a_scene:
                warnings.append(
                    f"The {kind} was not checked for a scene, because the base frames given with "
                    "it show one."
                )
            else:
                warnings += self._refuse_a_scene(drift, readable, kind)
            if kind == "shutter":
                corrected = tables.curve(member, point, companions, readable).evaluate(mean)
                if shutter_is_unfamiliar(member, float(corrected.mean(where=readable))):
                    warnings.append(
                        f"The shutter is warmer or colder than table {tables.name!r} has seen "
                        "it, and its pattern changes with its temperature."
                    )
            elif np.ptp(member.levels_dn) and LevelWatch("", member.levels_dn).see(*[level_dn] * 2):
                warnings.append(
                    f"The flat lies outside the levels of table {tables.name!r}, so the table's "
                    "own error there enters the refresh."
                )
            tables, total = tables.drifted(drift), total + drift
        return Refreshed(tables, float(total.std(where=self.good)), warnings)

    def _average(self, frames: Array, kind: Fresh) -> tuple[Floats, Mask]:
        """The mean frame, and the good pixels that can be read in it. Refuses a saturated one."""
        stack = frames if frames.ndim == 3 else frames[None]
        mean = stack.mean(axis=0, dtype=np.float64)
        if not np.isfinite(mean[self.good]).all():
            raise InputError(f"the {kind} frames hold values that are not numbers")
        variance = np.var(stack[:16], axis=0, ddof=1, dtype=np.float32) if len(stack) > 1 else None
        planes = Planes(mean, variance, stack.min(axis=0), stack.max(axis=0))
        railed, problem = at_the_rails(planes, self.good, self.bits)
        share = np.count_nonzero(railed) / np.count_nonzero(self.good)
        if not problem and share > _MOST_RAILED:
            problem = f"{share:.1%} of its good pixels are at an end of the range"
        values = sample(mean, self.good)
        if not problem and np.mean(values == np.median(values)) > 0.95:
            problem = "nearly all of its pixels have one value"
        if not problem and self._has_lost_its_noise(variance, len(stack)):
            problem = "it has far less noise than the camera had, as when wells are full"
        if problem:
            raise InputError(
                f"the {kind} is saturated or blank: {problem}. Take it again within the range"
            )
        return mean, self.good & ~railed

    def _has_lost_its_noise(self, variance: Array | None, frames: int) -> bool:
        if variance is None or frames < 4 or self.noise_dn < 2:
            return False
        return 0 < float(np.median(sample(variance, self.good))) < (self.noise_dn / 4) ** 2

    def _refuse_a_scene(self, drift: Floats, readable: Mask, kind: Fresh) -> list[str]:
        """Raises InputError if the drift that a frame implies looks like a scene. Else may warn."""
        parts = dissect(drift, readable, self.noise_dn or 0.02 * self.dn_per_k)
        seen = None
        if parts.patches_dn:
            seen = f"patches or edges of {parts.patches_dn:.3g} counts"
        elif parts.lopsided_dn > max(3 * parts.grain_dn, _SLOPING_K * self.dn_per_k):
            seen = f"a slope of {parts.lopsided_dn:.3g} counts rms"
        if seen:
            raise InputError(
                f"the {kind} seems to have a scene in it: {seen}, which would be burnt into the "
                f"table as a ghost. {_ADVICE[kind]}"
            )
        if parts.smooth_dn > max(parts.grain_dn, _DOUBTFUL_K * self.dn_per_k):
            return [
                f"A smooth pattern of {parts.smooth_dn:.2g} counts rms in the {kind} is taken for "
                "drift. If the source was uneven, that is now in the table."
            ]
        return []

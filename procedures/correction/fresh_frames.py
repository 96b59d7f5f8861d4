"""Refreshing a table from frames, once they are known to be fit for it.

A frame that is saturated, or has a scene in it, would spoil every image from then on.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from procedures.arrays import Array, Floats, Mask
from procedures.clipping import Planes, at_the_rails
from procedures.correction.ghosts import PatternParts, lacks_the_pattern, split_pattern
from procedures.correction.operating_point import OperatingPoint
from procedures.correction.refresh import Fresh, measure_drift, shutter_is_unfamiliar
from procedures.correction.tables import Companion, TableSet
from procedures.correction.watch import LevelWatch, member_warnings
from procedures.errors import InputError
from procedures.robust import sample

_MOST_RAILED = 0.002
"""The share of good pixels that may sit at an end of the range, having gone bad since."""
_DOUBTFUL_K, _SLOPING_K, _FAR_K = 0.25, 0.5, 3.0
_ADVICE: dict[Fresh, str] = {
    "flat": "Cover the lens with a cap, or face an even source out of focus",
    "shutter": "Check that the shutter closes fully",
}


class LooksUnfit(InputError):
    """A flat or a shutter seems to show a scene, or not to be raw. The user may know better."""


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
        allow_structure: bool = False,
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
            if lacks_the_pattern(mean, mean - drift, readable, self._floor_dn):
                foreign = f"the {kind} lacks this camera's fixed pattern"
                if not allow_structure:
                    raise LooksUnfit(
                        f"{foreign}. It may be already corrected, turned, or from another camera"
                    )
                warnings.append(f"{foreign.capitalize()}, so the table may now be wrong.")
            warnings += self._look_for_a_scene(drift, readable, kind, allow_structure)
            if kind == "shutter":
                corrected = tables.curve(member, point, companions, readable).evaluate(mean)
                if shutter_is_unfamiliar(member, float(corrected.mean(where=readable))):
                    warnings.append(
                        f"The shutter's level is not one that table {tables.name!r} has seen. Its "
                        "pattern changes with its temperature and with the integration time."
                    )
                if abs(drift.mean(where=readable)) > _FAR_K * self.dn_per_k:
                    warnings.append(
                        f"The shutter's level is over {_FAR_K:g} K from the one predicted. "
                        "Check that it closed, and that the readings are its own."
                    )
            elif np.ptp(member.levels_dn) and LevelWatch("", member.levels_dn).see(*[level_dn] * 2):
                warnings.append(
                    f"The flat lies outside the levels of table {tables.name!r}, so the table's "
                    "own error there enters the refresh."
                )
            tables, total = tables.drifted(drift), total + drift
        return Refreshed(tables, float(total.std(where=self.good)), warnings)

    def doubt_shutter(self, tables: TableSet, shutter: Array, point: OperatingPoint) -> list[str]:
        """Warnings for the mean shutter of a table that always needs one. Refuses a saturated one.

        A scene is only warned of, since no table is changed by it.
        """
        values = sample(shutter, self.good)
        level_dn = float(np.median(values))
        if values.size > 20 and np.mean(values == level_dn) > 0.5 and self.noise_dn:
            raise InputError("the shutter is saturated or blank: most of its pixels have one value")
        reference = tables.pick(level_dn, point).planes.get("shutter_reference")
        readable = self.good & np.isfinite(shutter)
        if reference is None or not readable.any():
            return []
        change = np.where(readable, shutter - reference, 0.0)
        if not _scene(split_pattern(change, readable, self._floor_dn), self.dn_per_k):
            return []
        return [
            "The shutter seems to have a scene in it, which is in the corrected frames as a "
            f"ghost. {_ADVICE['shutter']}."
        ]

    @property
    def _floor_dn(self) -> float:
        return self.noise_dn or 0.02 * self.dn_per_k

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
        if (odd := self._odd_frame(stack)) is not None:
            raise InputError(
                f"frame {odd} of the {kind} is unlike the others: saturated, blank, torn or of "
                "another scene. Leave it out, or take them again"
            )
        return mean, self.good & ~railed

    def _odd_frame(self, stack: Array) -> int | None:
        """The frame whose pattern is furthest from the rest, if noise cannot explain that."""
        index = np.flatnonzero(self.good)
        index = index[:: len(index) // 5000 | 1]
        values = np.array([frame.take(index) for frame in stack], np.float64)
        apart = np.std(values - np.median(values, axis=0), axis=1)
        usual_dn = max(float(np.median(apart)) if len(stack) > 2 else 0.0, self.noise_dn)
        return int(apart.argmax()) if 0 < 4 * usual_dn < apart.max() else None

    def _has_lost_its_noise(self, variance: Array | None, frames: int) -> bool:
        if variance is None or frames < 4 or self.noise_dn < 2:
            return False
        return 0 < float(np.median(sample(variance, self.good))) < (self.noise_dn / 4) ** 2

    def _look_for_a_scene(
        self, drift: Floats, readable: Mask, kind: Fresh, allowed: bool
    ) -> list[str]:
        """Refuse drift that looks like a scene, unless that is `allowed`. Returns warnings."""
        parts = split_pattern(drift, readable, self._floor_dn)
        seen = _scene(parts, self.dn_per_k)
        if seen and allowed:
            return [f"The {kind} may have a scene in it, which is now in the table as a ghost."]
        if seen:
            raise LooksUnfit(
                f"the {kind} seems to have a scene in it: {seen}, which would be burnt into the "
                f"table as a ghost. {_ADVICE[kind]}"
            )
        if parts.smooth_dn > max(parts.grain_dn, _DOUBTFUL_K * self.dn_per_k):
            return [
                f"A smooth pattern of {parts.smooth_dn:.2g} counts rms in the {kind} is taken for "
                "drift. If the source was uneven, that is now in the table."
            ]
        return []


def _scene(parts: PatternParts, dn_per_k: float) -> str | None:
    """What makes a pattern look like a scene, if anything does."""
    if parts.patches_dn:
        return f"patches or edges of {parts.patches_dn:.3g} counts"
    if parts.lopsided_dn > max(3 * parts.grain_dn, _SLOPING_K * dn_per_k):
        return f"a slope of {parts.lopsided_dn:.3g} counts rms"
    return None

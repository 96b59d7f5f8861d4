"""Warning when a table or a radiometric fit is used where it was not shown to hold.

A watch is made once, so that a frame costs only a glance at a few pixels. The words of a warning
never vary, so that Python shows it once.
"""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from procedures.arrays import Array, Mask, Span, within
from procedures.correction.curves import Curve
from procedures.correction.operating_point import AMBIENT, OperatingPoint, Ranges
from procedures.correction.tables import Table, TableSet
from procedures.errors import CalibrationWarning
from procedures.robust import robust_sigma, sample

LEVEL_MARGIN = 0.1
"""How far beyond its calibrated levels a table may be used, as a share of their span."""
_NEAR_MEMBER_K = 0.5
"""A set is made per chamber temperature because the camera's pattern moves quickly with that."""
_PAIRS, _RUN = 4096, 16
_WORTH_A_CLOSER_LOOK = 0.3
"""The share of pixels that another camera's table roughens is at least a half."""


def range_warnings(what: str, ranges: Ranges, point: OperatingPoint) -> list[str]:
    """A warning for each coordinate of the point that is outside its calibrated range."""
    return [
        f"{what} is outside its calibrated range: it was fitted {mismatch}."
        for coordinate, span in ranges.items()
        if (mismatch := coordinate.mismatch(point.get(coordinate), span))
    ]


def member_warnings(tables: TableSet, member: Table, point: OperatingPoint) -> list[str]:
    """The same for one member of a table, which may also be too far from the ambient."""
    ranges, value_c = dict(member.ranges), member.value or 0.0
    if tables.per != "chamber" or point.ambient_c is None:
        return range_warnings(f"Table {tables.name!r}", ranges, point)
    low_c, high_c = ranges.pop(AMBIENT, (value_c, value_c))
    found = range_warnings(f"Table {tables.name!r}", ranges, point)
    if not within(point.ambient_c, (min(low_c, value_c), max(high_c, value_c)), _NEAR_MEMBER_K):
        found.append(
            f"Table {tables.name!r} is outside its calibrated range: its nearest member was "
            f"fitted at an ambient of {value_c:g} °C, not at {round(point.ambient_c, 1):g} °C. "
            "Refresh it, or use the method temperature_compensated."
        )
    return found


class LevelWatch:
    """Watches the frames' level."""

    def __init__(self, what: str, levels_dn: Span, allowed_dn: Span | None = None) -> None:
        low, high = levels_dn
        margin = LEVEL_MARGIN * (high - low)
        self._allowed_dn = allowed_dn or (low - margin, high + margin)
        levels = f"{low:.0f} to {high:.0f}" if high - low > 10 else f"{low:.5g} to {high:.5g}"
        self._warning = (
            f"{what} is outside its calibrated range: "
            f"the frames' level is not within {levels} counts."
        )

    def see(self, lowest_dn: float, highest_dn: float) -> list[str]:
        """The warnings for frames whose levels have these extremes."""
        outside = lowest_dn < self._allowed_dn[0] or highest_dn > self._allowed_dn[1]
        return [self._warning] if outside else []


class RoughnessWatch:
    """Watches that a table makes frames more uniform, as it does for its own camera."""

    def __init__(self, name: str, gains: Array, good: Mask) -> None:
        pairs = np.flatnonzero(good.ravel()[:-1] & good.ravel()[1:])
        # Runs of neighbours take few reads of memory, and this may be done for every frame.
        starts = np.random.default_rng(0).permutation(np.arange(0, len(pairs), _RUN))
        chosen = (np.sort(starts[: _PAIRS // _RUN])[:, None] + np.arange(_RUN)).ravel()
        left = pairs[chosen[chosen < len(pairs)]]
        self._pairs = np.stack([left, left + 1])
        self._gains = np.abs(gains.take(self._pairs)).mean(axis=0, dtype=np.float32)
        self._warning = (
            f"Table {name!r} makes the frames less uniform from pixel to pixel. They may be from "
            "another camera, be turned or already corrected, or its offsets may have changed."
        )

    def see(self, raw: Array, corrected: Array, rougher: float = 1.0) -> list[str]:
        """The warnings for frames just corrected. `rougher` is what the kernel's probes gave."""
        is_rougher = rougher > _WORTH_A_CLOSER_LOOK and self._is_rougher(raw, corrected)
        return [self._warning] if is_rougher else []

    def _is_rougher(self, raw: Array, corrected: Array) -> bool:
        """In the first frame. A scene's own detail grows with the gain, so that is divided out."""
        before, after = (
            np.abs(np.subtract(*frames.take(self._pairs), dtype=np.float32))
            for frames in (one[0] if one.ndim == 3 else one for one in (raw, corrected))
        )
        after /= self._gains
        if np.count_nonzero(after > before) <= before.size / 2 + 1.5 * math.sqrt(before.size):
            return False
        middle = before.size // 2
        usual_before, usual_after = (np.partition(one, middle)[middle] for one in (before, after))
        return bool(usual_after > 1.03 * usual_before > 0)


def watches_for(
    name: str, table: Table, curve: Curve, good: Mask, probes: Array
) -> tuple[LevelWatch, RoughnessWatch]:
    """The watches for a curve. The first takes the raw mean at the probes."""
    # A few raw pixels have a level of their own, so the range is moved into their terms.
    low, high = (_even_scene(curve, level_dn, good) for level_dn in table.levels_dn)
    # A table of one level has no span, and its pattern stands in for one.
    span_dn = table.levels_dn[1] - table.levels_dn[0]
    margin = LEVEL_MARGIN * span_dn or robust_sigma(sample(low, good))
    allowed_dn = low.take(probes).mean() - margin, high.take(probes).mean() + margin
    levels = LevelWatch(f"Table {name!r}", table.levels_dn, allowed_dn)
    return levels, RoughnessWatch(name, curve.slope(low), good)


def _even_scene(curve: Curve, level_dn: float, good: Mask) -> Array:
    """The raw frame, with this median, that the curve makes even."""
    raw = np.full(good.shape, level_dn)
    with np.errstate(all="ignore"):
        for _ in range(2):
            corrected = curve.evaluate(raw)
            step = (np.median(sample(corrected, good)) - corrected) / curve.slope(raw)
            raw += np.nan_to_num(step, posinf=0, neginf=0)
            raw += level_dn - np.median(sample(raw, good))
    return raw


def warn(messages: Sequence[str]) -> None:
    """Call this from `Calibration.apply`, so that each warning names its caller."""
    for message in dict.fromkeys(messages):
        warnings.warn(message, CalibrationWarning, stacklevel=3)

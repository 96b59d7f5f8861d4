"""How far B's gains and offsets have moved from A's."""

import numpy as np

from procedures.analysis.evidence import Unmeasurable
from procedures.arrays import Mask, Span
from procedures.comparison.result import Drift
from procedures.correction.operating_point import COORDINATES, READINGS, TIME, OperatingPoint
from procedures.correction.tables import Table, TableSet


def measure_drift(old: TableSet | None, new: TableSet | None, good: Mask) -> Drift:
    """Compare B's curves with A's, on the raw frame that A makes flat at a level in mid-range.

    The stored offsets are not compared. They belong to a raw count of 0, thousands of counts
    from any real level, so a small change of gain would look like a large change of offset.
    """
    if old is None or new is None:
        raise Unmeasurable(f"{'B' if old else 'A'} has no table")
    if old.form.companion != new.form.companion:
        raise Unmeasurable("the two tables do not take the same base or shutter frames")
    first, second, level_dn, point = _meeting_point(old, new)
    raw = np.full(good.shape, level_dn)
    companion = old.form.companion
    frames = {companion: np.zeros(good.shape) if companion == "base" else raw} if companion else {}
    before, after = old.curve(first, point, frames, good), new.curve(second, point, frames, good)
    raw = before.inverse(before.evaluate(raw)[good].mean(), raw)
    gain = (after.slope(raw) / before.slope(raw))[good]
    offset = (after.evaluate(raw) - before.evaluate(raw))[good]
    gain, offset = gain / gain.mean() - 1, offset - offset.mean()
    lever_dn = gain @ offset / (gain @ gain) if gain.std() > 1e-12 else 0.0
    return Drift(
        level_dn=level_dn,
        integration_time_s=point.integration_time_s,
        gain_rms_percent=100 * float(gain.std()),
        gain_worst_percent=100 * float(abs(gain).max()),
        offset_rms_dn=float(offset.std()),
        offset_worst_dn=float(abs(offset).max()),
        offset_apart_from_gain_rms_dn=float(np.std(offset - lever_dn * gain)),
    )


def _meeting_point(old: TableSet, new: TableSet) -> tuple[Table, Table, float, OperatingPoint]:
    """Find a member of each set, and a level and an operating point at which both hold.

    A's member is taken from as near the middle of its set as possible.
    """
    middle = len(old.members) // 2
    for first in old.members[middle:] + old.members[:middle]:
        for second in sorted(new.members, key=lambda m: abs((m.value or 0) - (first.value or 0))):
            spans = {
                one: [m.ranges[one] for m in (first, second) if one in m.ranges]
                for one in COORDINATES
            }
            values = {one: min((top for _, top in own), default=None) for one, own in spans.items()}
            if old.form.follows_the_camera or new.form.follows_the_camera:
                # The ends of a fit over temperature are its least certain part.
                values |= {one: _middle(spans[one]) for one in READINGS}
            if all(TIME.within(values[TIME], own) for own in spans[TIME]):
                point = OperatingPoint(**{one.name: value for one, value in values.items()})
                return first, second, float(round(sum(first.levels_dn) / 2)), point
    raise Unmeasurable("the two tables were fitted at different integration times")


def _middle(spans: list[Span]) -> float | None:
    """The middle of what the spans have in common."""
    return (max(low for low, _ in spans) + min(top for _, top in spans)) / 2 if spans else None

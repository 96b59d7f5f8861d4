"""How far B's gains and offsets have moved from A's."""

from collections.abc import Sequence

import numpy as np

from procedures.analysis.evidence import Unmeasurable
from procedures.analysis.tables.stored import used_by
from procedures.analysis.tables.stored_responsivity import responsivity_at
from procedures.arrays import Floats, Mask, Span
from procedures.comparison.result import Difference, Drift
from procedures.correction.operating_point import COORDINATES, READINGS, TIME, OperatingPoint
from procedures.correction.tables import Table, TableSet
from procedures.summary import CaptureResult, Summary


def measure_drift(old: TableSet | None, new: TableSet | None, good: Mask, made: Summary) -> Drift:
    """Compare B's curves with A's, on raw frames that A makes flat. `made` is A's summary.

    The stored offsets are not compared. They belong to a raw count of 0, thousands of counts
    from any real level, so a small change of gain would look like a large change of offset.
    """
    if old is None or new is None:
        raise Unmeasurable(f"{'B' if old else 'A'} has no table")
    if old.form.companion != new.form.companion:
        raise Unmeasurable("the two tables do not take the same base or shutter frames")
    first, second, level_dn, point = _meeting_point(old, new)
    middle = np.full(good.shape, level_dn)
    companion = old.form.companion
    frames = {companion: 0 * middle if companion == "base" else middle} if companion else {}

    def differences(level_dn: float, members: Sequence[Table]) -> tuple[Floats, Floats]:
        """The ratio of B's slope to A's, and the pattern that B leaves where A leaves none."""
        before, after = (
            own.curve(member, point, frames, good)
            for own, member in zip((old, new), members, strict=True)
        )
        raw = np.full(good.shape, level_dn)
        raw = before.inverse(before.evaluate(raw)[good].mean(), raw)
        pattern = (after.evaluate(raw) - before.evaluate(raw))[good]
        return (after.slope(raw) / before.slope(raw))[good], pattern - pattern.mean()

    def pattern_at(level_dn: float) -> Floats:
        members = [
            own.pick(level_dn, point) if own.per == "blackbody" else member
            for own, member in ((old, first), (new, second))
        ]
        return differences(level_dn, members)[1]

    offsets, over_range = pattern_at(second.source_level_dn(point)), []
    for capture in _range_of(old, made, point):
        if dn_per_k := responsivity_at(capture, made):
            total = pattern_at(capture.mean_dn or 0.0)
            parts = (1000 * float(p.std()) / dn_per_k for p in (total, total - offsets, offsets))
            over_range.append(Difference(str(capture.conditions), *parts))
    gain, offset = differences(level_dn, (first, second))
    gain = gain / gain.mean() - 1
    lever_dn = gain @ offset / (gain @ gain) if gain.std() > 1e-12 else 0.0
    return Drift(
        level_dn=level_dn,
        integration_time_s=point.integration_time_s,
        gain_rms_percent=100 * float(gain.std()),
        gain_worst_percent=100 * float(abs(gain).max()),
        offset_rms_dn=float(offset.std()),
        offset_worst_dn=float(abs(offset).max()),
        offset_apart_from_gain_rms_dn=float(np.std(offset - lever_dn * gain)),
        over_range=over_range,
    )


def _range_of(old: TableSet, made: Summary, point: OperatingPoint) -> list[CaptureResult]:
    """A capture for each level at which A was fitted or checked, as near the point as there is."""

    def remoteness(capture: CaptureResult) -> tuple[float, float]:
        time_s, ambient_c = capture.conditions.integration_time_s, capture.conditions.chamber_c
        return (
            abs((time_s or 0.0) - (point.integration_time_s or 0.0)),
            abs((ambient_c or 0.0) - (point.ambient_c or 0.0)),
        )

    used = used_by(made.tables[old.name], made)
    seen = [c for c in used if c.conditions.unobstructed and c.blackbody_c is not None]
    nearest = min(map(remoteness, seen), default=None)
    levels = {c.conditions.blackbody_c: c for c in seen if remoteness(c) == nearest}
    return sorted(levels.values(), key=lambda capture: capture.blackbody_c or 0.0)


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

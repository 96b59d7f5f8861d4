"""Correcting a stored capture: finding its table, and its base, shutter or lens cap."""

from collections.abc import Sequence

from procedures.analysis.captures.series import closed_shutters, same_visit
from procedures.analysis.evidence import Unmeasurable
from procedures.arrays import Mask
from procedures.axes import BLACKBODY, CHAMBER, INTEGRATION_TIME, SHUTTER, SOURCE
from procedures.captures import Capture
from procedures.correction.curves import Curve
from procedures.correction.operating_point import OperatingPoint
from procedures.correction.refresh import Fresh, measure_drift
from procedures.correction.tables import Table, TableSet
from procedures.errors import InputError


def is_companion(capture: Capture, tables: TableSet) -> bool:
    """Whether the capture is itself a base frame for this table, and so no check of it."""
    time_s = capture.conditions.integration_time_s
    return any(time_s == member.constants.get("base_time_s", 0) for member in tables.members)


def curve_for(
    capture: Capture, level_dn: float, tables: TableSet, others: Sequence[Capture], good: Mask
) -> tuple[Curve, Capture | None]:
    """The curve that corrects a capture, and the companion that went into it."""
    point, needed = OperatingPoint.of(capture), tables.form.companion
    try:
        table = tables.pick(level_dn, point)
        if needed is None:
            return tables.curve(table, point, {}, good), None
        companion = (_base if needed == "base" else _shutter)(capture, table, others)
        return tables.curve(table, point, {needed: companion.mean}, good), companion
    except InputError as error:
        raise Unmeasurable("it does not state a condition that the table needs") from error


def refreshed_curve(
    scene: Capture, level_dn: float, tables: TableSet, others: Sequence[Capture], good: Mask
) -> tuple[Curve, Capture] | None:
    """The curve that corrects a capture after a refresh, and the shutter or cap that gave it.

    `others` must not hold what the table was fitted on, which could only bring back its own state.
    """
    point = OperatingPoint.of(scene)
    member = tables.pick(level_dn, point)
    ignored = [SHUTTER, BLACKBODY, SOURCE, *([CHAMBER] if tables.form.follows_the_camera else [])]
    alike = [
        capture
        for capture in others
        if capture.id != scene.id
        and capture.conditions.apart_from(*ignored) == scene.conditions.apart_from(*ignored)
    ]
    closed = [c for c in alike if c.conditions.shutter == "closed" and member.knows_its_shutter]
    caps = [c for c in alike if c.conditions.source == "lens_cap" and c.conditions.unobstructed]
    if tables.form.companion or not (closed or caps):
        return None
    fresh = _freshest(scene, closed or caps)
    kind: Fresh = "shutter" if closed else "flat"
    try:
        drift = measure_drift(tables, member, kind, fresh.mean, OperatingPoint.of(fresh), {}, good)
    except InputError:
        return None  # It does not state a condition that the table needs.
    return tables.curve(member, point, {}, good).shifted(drift), fresh


def _base(scene: Capture, table: Table, others: Sequence[Capture]) -> Capture:
    """The same scene at the table's short time, as near in the run as there is."""
    wanted = scene.conditions.apart_from(INTEGRATION_TIME)
    bases = [
        capture
        for capture in others
        if capture.conditions.integration_time_s == table.constants.get("base_time_s", 0)
        and capture.conditions.apart_from(INTEGRATION_TIME) == wanted
        # Without a temperature, only the step says that the scene is the same.
        and (capture.conditions.blackbody_c is not None or capture.step == scene.step)
    ]
    if not bases:
        raise Unmeasurable("it has no base capture: the same scene at the short integration time")
    return min(bases, key=lambda capture: (capture.step != scene.step, abs(capture.id - scene.id)))


def _shutter(scene: Capture, _: Table, others: Sequence[Capture]) -> Capture:
    """The closed shutter of its own step and temperature; else the last before; else the next."""
    closed = closed_shutters(scene, others)
    if not closed:
        raise Unmeasurable("it has no closed-shutter capture at its integration time and ambient")
    return _freshest(scene, closed)


def _freshest(scene: Capture, candidates: Sequence[Capture]) -> Capture:
    def remoteness(capture: Capture) -> tuple[bool, bool, int]:
        return not same_visit(capture, scene), capture.id > scene.id, abs(capture.id - scene.id)

    return min(candidates, key=remoteness)

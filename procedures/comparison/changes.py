"""What changed between an earlier calibration A and a later one B, and whether A still serves."""

from dataclasses import astuple

import numpy as np

from procedures.analysis.bad_pixels.offsets import is_dark
from procedures.analysis.evidence import Evidence, Unmeasurable, attempt, or_none
from procedures.analysis.pipeline import quietly
from procedures.analysis.tables.stored import setting
from procedures.arrays import Mask, span, within
from procedures.captures import NEAR_SHARE
from procedures.comparison.drift import measure_drift
from procedures.comparison.result import Answer, Change, Comparison, Pixel, PixelChanges, Trial
from procedures.comparison.trial import try_tables
from procedures.comparison.verdict import field_verdict, limit_warnings, recalibration_verdict
from procedures.correction.calibration import Calibration
from procedures.errors import InputError
from procedures.reasons import Reason
from procedures.summary import Summary


@quietly
def compare(
    a: Calibration, b: Calibration, evidence: Evidence | None, name: str | None
) -> Comparison:
    """Compare A's table `name`, by default its first, with B's. `evidence` is B's session."""
    if a.region.shape != b.region.shape:
        size_a, size_b = (f"{x.region.shape[1]}×{x.region.shape[0]}" for x in (a, b))
        raise InputError(f"A is {size_a} and B is {size_b}: only one frame size can be compared")
    if not (a.good & b.good).any():
        raise InputError("A and B have no good pixel in common")
    warnings = _cautions(a, b)
    old = a.table(name) if name or a.tables else None
    new = b.tables.get(old.name if old else "") or next(iter(b.tables.values()), None)
    if old and new and old.method != new.method:
        warnings.append(
            f"A's table is {old.method} and B's is {new.method}, so some of the change comes from "
            "the method rather than from drift."
        )
    before, after = a.typed_summary, b.typed_summary
    drift = attempt(lambda: measure_drift(old, new, a.good & b.good, before))
    if isinstance(drift, Unmeasurable):
        warnings.append(f"Gain and offset drift could not be measured: {drift}.")
    elif not drift.over_range:
        warnings.append("A has no responsivity, so the tables' difference is not given in mK.")
    if old is None or evidence is None:
        lacking = "B's session is not there" if old else "A has no table"
        trials: list[Trial] = []
        answer = Answer(None, [f"{lacking}, so no table of A was tried on B's captures."])
    else:
        trials, untried, damaged = try_tables(a, b, old, new, evidence)
        answer = recalibration_verdict(before, after, old.name, trials, untried)
        warnings += [f"B's {capture} is damaged, and left out." for capture in damaged]
        warnings += limit_warnings(answer.limits)
    field_table = None
    if old and new and (old.method != new.method or after.tables[new.name].unchecked):
        field_table = field_verdict(before, old.name, or_none(drift))
    return Comparison(
        **vars(answer),
        tables={"a": old.name if old else None, "b": new.name if new else None},
        drift=or_none(drift),
        field_table=field_table,
        bad_pixels=_bad_pixels(a, b),
        netd_mk=_change(before.netd_mk, after.netd_mk),
        responsivity_dn_per_k=_change(before.responsivity_dn_per_k, after.responsivity_dn_per_k),
        checks=trials,
        warnings=list(dict.fromkeys(warnings)),
    )


def _cautions(a: Calibration, b: Calibration) -> list[str]:
    before, after = a.typed_summary, b.typed_summary
    cautions = [f"A: {doubt}" for doubt in a.doubts] + [f"B: {doubt}" for doubt in b.doubts]
    serial_a, serial_b = a.camera.get("serial"), b.camera.get("serial")
    if None not in (serial_a, serial_b) and serial_a != serial_b:
        cautions.append(f"The serial numbers differ: A is of {serial_a!r} and B of {serial_b!r}.")
    if before.mode != after.mode:
        cautions.append(f"The modes differ: A is of {before.mode!r} and B of {after.mode!r}.")
    if a.session_id == b.session_id and before.refreshes == after.refreshes:
        cautions.append("A and B come from the same session.")
    if before.created > after.created:
        cautions.append("A was made after B; give the earlier first.")
    both_measured = None not in (before.responsivity_dn_per_k, after.responsivity_dn_per_k)
    if both_measured and _response_conditions(before) != _response_conditions(after):
        cautions.append("A and B measured NETD and responsivity under different conditions.")
    if a.source_map and not b.source_map:
        cautions.append(
            "Only A has a source map, so the source's unevenness in B's captures makes A's table "
            "look worse than it is."
        )
    if a.radiometry:
        cautions.append(
            "A's radiometry is not tried on B's captures. If the responsivity has changed, its "
            "temperatures will be off. A run or a replay that is given A to judge does try it."
        )
    return cautions


def _response_conditions(summary: Summary) -> list[object]:
    known = {capture.id: setting(capture) for capture in summary.captures}
    return [known.get(number) for number in astuple(summary.response)]


def _change(before: float | None, after: float | None) -> Change:
    percent = 100 * (after / before - 1) if before and after is not None else None
    return Change(before, after, percent)


def _bad_pixels(a: Calibration, b: Calibration) -> PixelChanges:
    """A pixel has healed only if B could test it for everything that A failed it by."""
    cleared = (a.bad_pixels != 0) & b.good
    healed = cleared & (a.bad_pixels & _untested(a.typed_summary, b.typed_summary).value == 0)
    return PixelChanges(
        a=int(np.count_nonzero(a.bad_pixels)),
        b=int(np.count_nonzero(b.bad_pixels)),
        new=_listed(a.good & (b.bad_pixels != 0), b),
        healed=_listed(healed, a),
        not_tested_again=int(np.count_nonzero(cleared & ~healed)),
    )


def _untested(before: Summary, after: Summary) -> Reason:
    """The rules that B skipped, or applied over less than A did; and what is no test at all."""
    untested = Reason.LISTED | Reason.CLAMPED
    for reason in Reason:
        skipped = f"bad_pixels.by_reason.{reason.key}" in after.missing
        if skipped or after.bad_pixels.by_reason[reason.key] is None:
            untested |= reason
    (low_dn, high_dn), now = (
        span(c.mean_dn for c in side.captures if c.conditions.uniform and not c.unusable) or (0, 0)
        for side in (before, after)
    )
    margin_dn = NEAR_SHARE * (high_dn - low_dn)
    if not (within(low_dn, now, margin_dn) and within(high_dn, now, margin_dn)):
        untested |= Reason.SATURATED | Reason.NONLINEAR
    if _dark_time_s(after) < _dark_time_s(before):
        untested |= Reason.OFFSET
    return untested


def _dark_time_s(summary: Summary) -> float:
    """A hot pixel shows only by its rise from the shortest dark capture to the longest."""
    dark = (c.conditions.integration_time_s for c in summary.captures if is_dark(c))
    shortest_s, longest_s = span(dark) or (0.0, 0.0)
    return longest_s - shortest_s


def _listed(pixels: Mask, side: Calibration) -> list[Pixel]:
    places, flags = np.argwhere(pixels).tolist(), side.bad_pixels[pixels].tolist()
    return [
        Pixel(row, column, [reason.key for reason in Reason(bits)])
        for (row, column), bits in zip(places, flags, strict=True)
    ]

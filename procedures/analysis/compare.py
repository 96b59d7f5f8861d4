"""What changed between an earlier calibration A and a later one B, and whether A still serves."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from procedures.analysis.evidence import Evidence, Notes, Unmeasurable, spectrum_of
from procedures.analysis.figures import ratio
from procedures.analysis.fit_tables import Fitted, span
from procedures.analysis.judge import judge_limits
from procedures.analysis.response import Responsivity, find_levels, find_responsivity
from procedures.analysis.survey import Survey, survey_captures
from procedures.analysis.verify import Check, Verifier
from procedures.arrays import Mask
from procedures.calibration import Calibration
from procedures.captures import Conditions
from procedures.curves import Curve
from procedures.errors import InputError
from procedures.methods.registry import METHODS
from procedures.reasons import Reason
from procedures.recipe.limits import FIGURES, Limit
from procedures.recipe.model import Recipe
from procedures.tables import Operating, Span, Table, TableSet

Data = dict[str, Any]

_TIME_MARGIN = 0.02
_LEVEL_MARGIN = 0.1
_SOURCE_MARGIN_K = 0.5
_AMBIENT_MARGIN_K = 2.0
_LEAST_GROWTH = 1.1
"""Of a pattern that is large anyway. Less is repeatability, however it compares with the noise."""
_VIEWS = {
    "a": "A's table",
    "a_with_new_bad": "With the newly bad pixels, which A does not replace, it",
}


def compare(a: Calibration, b: Calibration, evidence: Evidence | None, name: str | None) -> Data:
    """As JSON data. `evidence` is B's session; `name` is A's table, by default its first."""
    if a.region.shape != b.region.shape:
        sizes = ("{1}×{0}".format(*side.region.shape) for side in (a, b))
        raise InputError("A is {} and B is {}: only one frame size can be compared".format(*sizes))
    if not (a.good & b.good).any():
        raise InputError("A and B have no good pixel in common")
    notes = Notes(_cautions(a, b))
    old = a.table(name) if name or a.tables else None
    new = b.tables.get(old.name if old else "") or next(iter(b.tables.values()), None)
    if old and new and old.method != new.method:
        notes.warn(f"A's table is {old.method} and B's is {new.method}: not all change is drift.")
    result: Data = {
        "recalibrate": None,
        "reasons": [],
        "tables": {"a": old and old.name, "b": new and new.name},
        "drift": None,
        "bad_pixels": _bad_pixels(a, b),
        **{key: _change(a, b, key) for key in ("netd_mk", "responsivity_dn_per_k")},
        "checks": [],
        "limits": [],
    }
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        try:
            result["drift"] = _drift(old, new, a.good & b.good)
        except Unmeasurable as reason:
            notes.null(["drift"], reason, "Gain and offset drift")
        if old is None or evidence is None:
            lacking = "B's session is not there" if old else "A has no table"
            result["reasons"] = [f"{lacking}, so no table of A was tried on B's captures."]
        else:
            rows = _Trial(a, b, evidence, notes).rows(old, new)
            result |= {"checks": rows, **_verdict(a, b, old, rows, notes)}
    return {**result, "warnings": notes.warnings}


def _cautions(a: Calibration, b: Calibration) -> list[str]:
    serials = a.camera.get("serial"), b.camera.get("serial")
    cautions = {
        "The serial numbers differ: A is of {!r} and B of {!r}.".format(*serials): (
            None not in serials and serials[0] != serials[1]
        ),
        "A and B come from the same session.": a.session_id == b.session_id,
        "A was made after B; give the earlier first.": a.summary["created"] > b.summary["created"],
        "A and B measured NETD and responsivity under different conditions.": (
            None not in (side.summary["responsivity_dn_per_k"] for side in (a, b))
            and _response_conditions(a) != _response_conditions(b)
        ),
        "A's radiometry is not tried on B's captures; watch the responsivity.": bool(a.radiometry),
    }
    doubts = [f"{label}: {doubt}" for label, side in (("A", a), ("B", b)) for doubt in side.doubts]
    return [*doubts, *(caution for caution, applies in cautions.items() if applies)]


def _conditions(side: Calibration) -> dict[int, Conditions]:
    return {seen["id"]: Conditions(**seen["conditions"]) for seen in side.summary["captures"]}


def _setting(conditions: Conditions) -> tuple[float | None, ...]:
    return conditions.blackbody_c, conditions.integration_time_s, conditions.chamber_c


def _response_conditions(side: Calibration) -> list[object]:
    known = _conditions(side)
    return [number and _setting(known[number]) for number in side.summary["response"].values()]


def _change(a: Calibration, b: Calibration, key: str) -> Data:
    before, after = a.summary[key], b.summary[key]
    percent = 100 * (after / before - 1) if before and after is not None else None
    return {"a": before, "b": after, "change_percent": percent}


def _bad_pixels(a: Calibration, b: Calibration) -> Data:
    """A pixel has healed only if B applied a rule that A failed it by."""
    applied = b.summary["bad_pixels"]["by_reason"]
    tested = sum(r for r in Reason if applied[r.key] is not None) & ~int(Reason.LISTED)
    cleared = (a.bad_pixels != 0) & b.good
    healed = cleared & (a.bad_pixels & tested != 0)
    return {
        "a": a.summary["bad_pixels"]["count"],
        "b": b.summary["bad_pixels"]["count"],
        "new": _listed(a.good & (b.bad_pixels != 0), b),
        "healed": _listed(healed, a),
        "not_tested_again": int(np.count_nonzero(cleared & ~healed)),
    }


def _listed(pixels: Mask, side: Calibration) -> list[Data]:
    places, flags = np.argwhere(pixels).tolist(), side.bad_pixels[pixels].tolist()
    return [
        {"row": row, "column": column, "reasons": [reason.key for reason in Reason(bits)]}
        for (row, column), bits in zip(places, flags, strict=True)
    ]


def _drift(old: TableSet | None, new: TableSet | None, good: Mask) -> Data:
    """B's curves against A's, on the raw frame that A makes flat at a level in mid-range.

    Stored offsets belong to a raw count of 0, where any change of gain has a lever of thousands.
    """
    if old is None or new is None:
        raise Unmeasurable(f"{'B' if old else 'A'} has no table")
    if METHODS[old.method].companion != METHODS[new.method].companion:
        raise Unmeasurable("the two tables do not take the same base or shutter frames")
    first, second, level_dn, time_s = _meeting_point(old, new)
    raw = np.full(good.shape, level_dn)
    operating = Operating(good, time_s, base=np.zeros(good.shape), shutter=raw)
    before, after = _curve(old, first, operating), _curve(new, second, operating)
    flat_dn = before.evaluate(raw)[good].mean()
    for _ in range(3):
        raw = raw + np.where(good, (flat_dn - before.evaluate(raw)) / before.slope(raw), 0.0)
    gain = (after.slope(raw) / before.slope(raw))[good]
    offset = (after.evaluate(raw) - before.evaluate(raw))[good]
    gain, offset = gain / gain.mean() - 1, offset - offset.mean()
    lever_dn = gain @ offset / (gain @ gain) if gain.std() > 1e-12 else 0.0
    return {
        "level_dn": level_dn,
        "integration_time_s": time_s,
        "gain_rms_percent": 100 * float(gain.std()),
        "gain_worst_percent": 100 * float(abs(gain).max()),
        "offset_rms_dn": float(offset.std()),
        "offset_worst_dn": float(abs(offset).max()),
        "offset_apart_from_gain_rms_dn": float(np.std(offset - lever_dn * gain)),
    }


def _curve(tables: TableSet, member: Table, operating: Operating) -> Curve:
    return METHODS[tables.method].curve(member, operating)


def _meeting_point(old: TableSet, new: TableSet) -> tuple[Table, Table, float, float | None]:
    """A member of each, as near the middle of A's set as can be; and a level and time for both."""
    middle = len(old.members) // 2
    for first in old.members[middle:] + old.members[:middle]:
        for second in sorted(new.members, key=lambda m: abs((m.value or 0) - (first.value or 0))):
            spans = [own for m in (first, second) if (own := m.integration_times_s)]
            time_s = min((longest for _, longest in spans), default=None)
            if all(_within(time_s, own, _TIME_MARGIN * own[1]) for own in spans):
                return first, second, float(round(first.level_at(None))), time_s
    raise Unmeasurable("the two tables were fitted at different integration times")


def _within(value: float | None, limits: Span | None, margin: float) -> bool:
    """What is not known is not held against it."""
    return value is None or limits is None or limits[0] - margin <= value <= limits[1] + margin


class _Trial:
    """Both tables on B's uniform captures, by the checks that a run makes."""

    def __init__(self, a: Calibration, b: Calibration, evidence: Evidence, notes: Notes) -> None:
        self._a, self._b = a, b
        self._spectrum = spectrum_of(Recipe(), {}, evidence.setup.band_um)
        thresholds = Recipe().bad_pixels.thresholds
        self._survey = survey_captures(evidence, b.region, thresholds, self._spectrum, Notes())
        for capture in self._survey.damaged:
            notes.warn(f"B's {capture} is damaged, and left out.")
        sound = [seen.capture for seen in self._survey.captures.values()]
        self._evidence = Evidence(evidence.setup, sound)

    def rows(self, old: TableSet, new: TableSet | None) -> list[Data]:
        """One for each capture that A's table could be tried on."""
        a, b = self._a, self._b
        conditions = _conditions(b)
        chosen = [
            number
            for number in (_used(b, new) if new else conditions)
            if number in self._survey.captures
            and conditions[number].uniform
            and conditions[number].unobstructed
        ]
        if not chosen:
            return []
        recipe = Recipe.model_validate({"verify": [{"id": number} for number in chosen]})
        both, field = a.good & b.good, a.good & b.region
        for seen in self._survey.captures.values():
            field.flat[seen.not_numbers] = False
        views = {"a": self._checks(recipe, old, both, self._survey)}
        views["a_with_new_bad"] = (
            self._checks(recipe, old, field, self._unrailed(field & ~both))
            if (field & ~both).any()
            else {}
        )
        views["b"] = self._checks(recipe, new, both, self._survey) if new else {}
        references = b.summary["tables"][new.name]["references"] if new else ()
        return [
            {
                "capture": number,
                "conditions": str(conditions[number]),
                "in_range": _in_range(a, old, conditions[number], check.level_dn),
                "b_fitted_on_it": number in references,
                "a_when_made": _when_made(a, old, conditions[number]),
                **{
                    key: asdict(own[number]) if number in own else None
                    for key, own in views.items()
                },
            }
            for number, check in views["a"].items()
        ]

    def _checks(
        self, recipe: Recipe, tables: TableSet, good: Mask, survey: Survey
    ) -> dict[int, Check]:
        references = self._b.summary["tables"].get(tables.name, {}).get("references", ())
        own = self._b.tables.get(tables.name) is tables
        rests_on = [c for c in self._evidence.captures if own and c.id in references]
        fitted = Fitted({tables.name: tables}, rests_on={tables.name: rests_on})
        verifier = Verifier(recipe, self._evidence, survey, good, fitted, self._responsivity())
        return {check.capture: check for check in verifier.checks(Notes())[tables.name]}

    def _unrailed(self, pixels: Mask) -> Survey:
        """A check leaves out pixels at the rails, but one that has stuck there shows in use."""
        captures = {
            number: replace(seen, packed_rails=seen.packed_rails & np.packbits(~pixels))
            for number, seen in self._survey.captures.items()
        }
        return replace(self._survey, captures=captures)

    def _responsivity(self) -> Responsivity | None:
        ends = [self._b.summary["response"][key] for key in ("low", "high")]
        captures = [capture for capture in self._evidence.captures if capture.id in ends]
        try:
            levels = find_levels(Recipe().response, captures, self._evidence, self._survey)
            return find_responsivity(levels, self._survey, self._spectrum)
        except Unmeasurable:
            return None


def _used(side: Calibration, tables: TableSet) -> list[int]:
    """The captures that a table was fitted on, or checked on with a result."""
    described = side.summary["tables"][tables.name]
    checked = (c["capture"] for c in described["checks"] if c["residual_dn"] is not None)
    return sorted({*described["references"], *checked})


def _in_range(a: Calibration, old: TableSet, now: Conditions, level_dn: float | None) -> bool:
    """Whether A was fitted or checked under such conditions. Beyond them it promised nothing."""
    used, known = _used(a, old), _conditions(a)
    then = [known[number] for number in used]
    times = [m.integration_times_s for m in old.members]
    times += [(c.integration_time_s,) * 2 for c in then if c.integration_time_s]
    time_s, sources_c = now.integration_time_s, span(c.blackbody_c for c in then)
    if now.blackbody_c is not None and sources_c:
        level_fits = _within(now.blackbody_c, sources_c, _SOURCE_MARGIN_K)
    else:
        levels = span(c["mean_dn"] for c in a.summary["captures"] if c["id"] in used)
        level_fits = _within(level_dn, levels, _LEVEL_MARGIN * abs(level_dn or 0))
    ambients_c = span(c.chamber_c for c in then) or old.members[0].ambients_c
    return (
        level_fits
        and any(_within(time_s, own, _TIME_MARGIN * (time_s or 0)) for own in times)
        and _within(now.chamber_c, ambients_c, _AMBIENT_MARGIN_K)
    )


def _when_made(a: Calibration, old: TableSet, now: Conditions) -> Data | None:
    """A's own check under the same conditions."""
    known = _conditions(a)
    alike = (
        check
        for check in a.summary["tables"][old.name]["checks"]
        if _setting(known[check["capture"]]) == _setting(now) and check["residual_dn"] is not None
    )
    return None if now.blackbody_c is None else next(alike, None)


def _verdict(
    a: Calibration, b: Calibration, old: TableSet, rows: Sequence[Data], notes: Notes
) -> Data:
    judged = [row for row in rows if row["in_range"] and row["a"]["residual_dn"] is not None]
    camera = _limits(a, b.summary, None)
    for limit in camera:
        if limit["value"] is not None and not limit["passed"]:
            notes.warn(f"The camera gives {_against(limit)}. A new table will not mend that.")
    if not judged:
        why = "B has no uniform capture under conditions at which A was fitted or checked"
        why = next((row["a"]["reason"] for row in rows if row["in_range"]), why)
        return {"limits": camera, "reasons": [f"A's table could not be tried: {why}."]}
    result: Data = {"recalibrate": None, "reasons": [], "limits": camera}
    for view, subject in _VIEWS.items():
        if result["recalibrate"] or judged[0][view] is None:
            break
        tables = {old.name: {"problem": None, "checks": [row[view] for row in judged]}}
        limits = _limits(a, {**b.summary, "tables": tables}, old.name)
        result["recalibrate"], findings = _findings(limits, judged, view, notes)
        if view == "a" or result["recalibrate"]:
            result["reasons"] += [f"{subject} {finding}." for finding in findings]
            result["limits"] = [*limits, *camera]
    return result


def _limits(a: Calibration, summary: Mapping[str, Any], table: str | None) -> list[Data]:
    """A's limits on one table, or with None those on the camera, judged on other figures."""
    judged = []
    for stored in a.summary["limits"]:
        # B's temperature error is that of B's own fit, and says nothing of A's.
        if stored["table"] == table and stored["name"] != "temperature_error":
            scale = FIGURES[stored["name"]].per_working_unit
            low, high = (None if stored[k] is None else stored[k] / scale for k in ("min", "max"))
            limit = Limit(min=low, max=high, table=table)
            judged += judge_limits({stored["name"]: (limit,)}, summary, ())
    return [asdict(limit) for limit in judged]


def _against(limit: Data) -> str:
    unit = f" {limit['unit']}".rstrip()
    bounds = ", ".join(f"{k} {limit[k]:g}{unit}" for k in ("min", "max") if limit[k] is not None)
    where = f" on capture {limit['capture']}" if limit["capture"] else ""
    side = "within" if limit["passed"] else "outside"
    return f"{limit['name']} {limit['value']:.4g}{unit}{where}, {side} A's limit ({bounds})"


def _findings(
    limits: Sequence[Data], rows: Sequence[Data], view: str, notes: Notes
) -> tuple[bool | None, list[str]]:
    """Whether to recalibrate, and why: by A's limits if it has them, else by the noise."""
    for limit in limits:
        if limit["value"] is None:
            notes.warn(f"A's limit on {limit['name']} was {limit['reason']}.")
    shows, pattern = _pattern(rows, view)
    measured = [limit for limit in limits if limit["value"] is not None]
    if not measured:
        return shows, [f"has no limit to judge by, and {pattern}"]
    failed = [limit for limit in measured if not limit["passed"]]
    findings = [f"gives {_against(limit)}" for limit in failed or measured]
    return bool(failed), findings + [f"{'also' if failed else 'nonetheless'} {pattern}"] * bool(
        shows
    )


def _pattern(rows: Sequence[Data], view: str) -> tuple[bool | None, str]:
    """The spatial noise beyond what a fresh table leaves, against the temporal noise."""
    worst = None
    for row in rows:
        spatial_dn, temporal_dn = (
            row[view][f"{kind}_noise_dn"] for kind in ("spatial", "temporal")
        )
        fresh_dn = (row["a_when_made"] or row["b"] or {}).get("spatial_noise_dn") or 0.0
        grown = (spatial_dn or 0.0) > _LEAST_GROWTH * fresh_dn
        added_dn = math.sqrt(spatial_dn**2 - fresh_dn**2) if grown else 0.0
        if (share := ratio(added_dn, temporal_dn)) is not None:
            worst = max(worst or (), (share, added_dn, temporal_dn, row["capture"]))
    if worst is None:
        return None, "B's captures show no temporal noise to hold its fixed pattern against"
    share, added_dn, temporal_dn, capture = worst
    return share > 1, (
        f"leaves up to {added_dn:.3g} DN of new fixed pattern (capture {capture}), "
        f"{'above' if share > 1 else 'within'} the temporal noise of {temporal_dn:.3g} DN"
    )

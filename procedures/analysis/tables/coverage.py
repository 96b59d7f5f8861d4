"""Where a table's checks lie among its references, and whether they cover the span between."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from procedures.analysis.captures.survey import Survey
from procedures.analysis.evidence import numbers
from procedures.arrays import span, within
from procedures.axes import AXIS_NAMED, BLACKBODY, INTEGRATION_TIME, LEVEL_AXES
from procedures.captures import NEAR_K, NEAR_SHARE, Capture
from procedures.correction.operating_point import OperatingPoint
from procedures.correction.tables import Table, TableSet
from procedures.errors import InputError
from procedures.even_captures import unseen
from procedures.summary import Check, Place

_STEPS_OF_A_RAMP = 12
"""With more steps than this, no temperature is far from a reference, and any check will do."""
_WIDER_ERROR = 2.0
"""A check vouches for up to this many times the error that it sees, as NEAR_SHARE has it too."""


def is_reference(capture: Capture, references: Sequence[Capture], survey: Survey) -> bool:
    """Also true of a reference's own recording, listed again under another name."""
    own = survey.captures[capture.id].fingerprint
    return any(survey.captures[other.id].fingerprint == own for other in references)


def lies_among(capture: Capture, references: Sequence[Capture], margin_k: float = 0.0) -> bool:
    """Whether its label repeats a reference's, or lies between two of the same setting."""
    setting = capture.conditions.apart_from(BLACKBODY)
    alike = (c for c in references if c.conditions.apart_from(BLACKBODY) == setting)
    span_c, label_c = span(c.conditions.blackbody_c for c in alike), capture.conditions.blackbody_c
    between = span_c is not None and label_c is not None and within(label_c, span_c, margin_k)
    return between or any(capture.repeats(reference) for reference in references)


def place_of(
    capture: Capture, tables: TableSet, rests_on: Sequence[Capture], survey: Survey
) -> Place:
    """Where a capture lies among the references of the member that corrects it."""
    if is_reference(capture, rests_on, survey):
        return "reference"
    if tables.form.follows_the_camera:
        return _place_among_soaks(capture, rests_on)
    if survey.captures[capture.id].unusable:
        # Its level is not the source's, so only its label can place it.
        return "between" if lies_among(capture, rests_on) else "beyond"
    member = _member(capture, tables, survey)
    others = {n for one in tables.members if one is not member for n in one.references}
    own = [c for c in rests_on if c.id not in others or (member and c.id in member.references)]
    # The closed shutter of a table that has two levels besides is no end of its span.
    seen = [c for c in own if c.conditions.shutter != "closed"]
    own = seen if len(seen) > 1 else own
    if not own:
        return "beyond"
    if not capture.conditions.uniform and not all(c.conditions.uniform for c in own):
        return "between"
    level_dn, levels = survey.level_dn(capture), [survey.level_dn(c) for c in own]
    if any(_is_near(capture, reference, own, survey) for reference in own):
        return "repeat"
    one_level = len(own) == 1
    return "between" if one_level or min(levels) < level_dn < max(levels) else "beyond"


def _place_among_soaks(capture: Capture, references: Sequence[Capture]) -> Place:
    """By the camera's temperature, of which a check at one of the soaks says little."""
    sensor_c, own_c = capture.measured.camera_c, [c.measured.camera_c or 0.0 for c in references]
    levels_c = span(reference.conditions.blackbody_c for reference in references)
    inside = within(sensor_c, span(own_c), NEAR_K) and within(
        capture.conditions.blackbody_c, levels_c, 0
    )
    if sensor_c is None or not (inside and references):
        return "beyond"
    colder_k = sensor_c - max((c for c in own_c if c <= sensor_c), default=sensor_c)
    warmer_k = min((c for c in own_c if c >= sensor_c), default=sensor_c) - sensor_c
    widest_k = float(np.diff(sorted(own_c)).max())
    is_ramp = widest_k < (max(own_c) - min(own_c)) / _STEPS_OF_A_RAMP
    return "between" if is_ramp or min(colder_k, warmer_k) > NEAR_SHARE * widest_k else "repeat"


def _member(capture: Capture, tables: TableSet, survey: Survey) -> Table | None:
    try:
        return tables.pick(survey.level_dn(capture), OperatingPoint.of(capture))
    except InputError:
        return None


def _is_near(
    capture: Capture, reference: Capture, references: Sequence[Capture], survey: Survey
) -> bool:
    pairs = {a: (capture.conditions.along(a), reference.conditions.along(a)) for a in LEVEL_AXES}
    differing = {axis for axis, pair in pairs.items() if None not in pair and pair[0] != pair[1]}
    if differing not in (set(), {BLACKBODY}, {INTEGRATION_TIME}):
        return False
    labelled = None not in pairs[BLACKBODY]
    if labelled and not differing:
        return True
    own_dn = survey.level_dn(reference)
    away_dn = survey.level_dn(capture) - own_dn
    gaps = [
        survey.level_dn(other) - own_dn
        for other in references
        if other.conditions.apart_from() != reference.conditions.apart_from() or not labelled
    ]
    if not any(gaps):
        close = differing == {BLACKBODY} and abs(pairs[BLACKBODY][0] - pairs[BLACKBODY][1]) < NEAR_K
        return close or capture.repeats(reference)
    onward = [gap for gap in gaps if gap * away_dn > 0] or [gap for gap in gaps if gap]
    return abs(away_dn) < NEAR_SHARE * min(map(abs, onward))


def why_unchecked(tables: TableSet, checks: Sequence[Check], survey: Survey) -> str | None:
    """In words, if a table or a member of a set has no measured check between its references."""
    between = [c for c in checks if c.place == "between" and c.level_dn is not None]
    covered = [_member(survey.captures[c.capture].capture, tables, survey) for c in between]
    own = [survey.captures[n].capture for member in tables.members for n in member.references]
    lacking = [member for member in tables.members if member not in covered]
    if (
        not lacking
        and not tables.form.follows_the_camera
        and (alone := unseen(own, survey.usable, survey.level_dn))
    ):
        return f"no other capture lies near enough to {numbers(alone)} to show if it is spoilt"
    if not lacking:
        return _wide_segment(tables, [check.level_dn or 0.0 for check in between])
    why = "no check lies between its references, and far enough from each"
    if tables.form.follows_the_camera:
        why = (
            "no check lies between the camera temperatures of its references, and far enough "
            "from each. Take one in the middle of the widest gap between them"
        )
    if len(tables.members[0].references) == 1:
        why = "no check lies far enough from its reference"
    if tables.per is None or not covered:
        return why
    values = ", ".join(AXIS_NAMED[tables.per].describe(member.value) for member in lacking)
    return f"{why}, for its members at {values}"


def _wide_segment(tables: TableSet, levels_dn: Sequence[float]) -> str | None:
    """A segment's error grows with its width squared, so a narrow one vouches for little."""
    for member in tables.members:
        segments = list(pairwise(member.planes.get("targets", ())))
        checked = [high - low for low, high in segments if any(low < dn < high for dn in levels_dn)]
        for low, high in segments:
            if (high - low) ** 2 > _WIDER_ERROR * max(checked, default=0) ** 2:
                return f"no check lies in its wide segment from {low:.0f} to {high:.0f} counts"
    return None

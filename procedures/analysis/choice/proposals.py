"""The tables that some captures could give, from the most useful to the least."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from procedures.analysis.captures.series import own_shutter
from procedures.analysis.captures.survey import Survey
from procedures.analysis.choice.ladders import (
    MOST_UNEVEN,
    Ladder,
    grouped,
    ladder_of,
    may_be_reference,
    unevenness,
)
from procedures.axes import CHAMBER, INTEGRATION_TIME, Axis
from procedures.captures import Capture
from procedures.methods.temperature_compensated import is_one_source

_MOST_FOR_A_POLYNOMIAL = 4
"""Beyond a cubic, a polynomial swings between its levels."""
_BEND_WITH_FOUR_LEVELS = 3.0
"""A curve then has only one check, so a line is kept unless it leaves this many times the noise."""
_LEAST_SOAKS = 5
"""Four follow the bend over the temperature, and one checks it."""
_SOAKS_APART_K = 1.0
"""A camera's reading wanders by less within one soak."""


@dataclass(frozen=True)
class Proposal:
    """One table, with the reasons for it."""

    method: str
    references: Mapping[str, Sequence[Capture]]
    """By the key of the method that selects them."""
    scope: Sequence[Capture]
    """The captures that it should correct. Those that are no references are its checks."""
    reasons: Sequence[str]
    options: Mapping[str, object] = field(default_factory=dict)
    on_trial: bool = False
    """Whether only a fit can tell that the captures suffice."""


def propose(survey: Survey) -> Iterator[Proposal]:
    """There is none if no capture is a sound view of a uniform source."""
    uniform = [s.capture for s in survey.captures.values() if s.capture.conditions.uniform]
    plain = [
        c for c in uniform if c.conditions.unobstructed and c.conditions.integration_time_s != 0
    ]
    at_one_setting = grouped(
        plain, lambda c: (c.conditions.chamber_c, c.conditions.integration_time_s)
    )
    ladders = [one for own in at_one_setting if (one := ladder_of(own, survey)).rungs]
    scope = max(_with_readings(plain), key=len, default=[])
    if not is_one_source(labelled := _labelled(scope, survey)):
        yield from _over_the_cameras_temperature(labelled, scope)
    if tall := [ladder for ladder in ladders if len(ladder.rungs) > 1]:
        family, per = _largest_family(tall, survey)
        if per is INTEGRATION_TIME and not all(one.can_be_checked(survey) for one in family):
            chamber_c = family[0].rungs[0].conditions.chamber_c
            yield from _surface([c for c in plain if c.conditions.chamber_c == chamber_c], survey)
        yield _as_a_set(_through_levels(family, survey), family, per)
        return
    if own := max(grouped(scope, lambda c: c.conditions.apart_from(CHAMBER)), key=len, default=[]):
        sound = [capture for capture in own if may_be_reference(capture, survey)]
        yield from _over_the_cameras_temperature(sound, own)
    yield from _over_time(plain, survey)
    if ladders:
        family, per = _largest_family(ladders, survey)
        if per is None:
            yield from _with_a_stand_in(family[0], uniform, survey)
        yield _as_a_set(_one_point(family, survey), family, per)


def _largest_family(ladders: Sequence[Ladder], survey: Survey) -> tuple[list[Ladder], Axis | None]:
    """The most ladders that one set can hold, and the axis along which they differ."""
    families: list[tuple[list[Ladder], Axis | None]] = [([ladder], None) for ladder in ladders]
    for per, other in ((INTEGRATION_TIME, CHAMBER), (CHAMBER, INTEGRATION_TIME)):
        alike: dict[object, list[Ladder]] = {}
        for ladder in ladders:
            if ladder.rungs[0].conditions.stated(per) is not None:
                alike.setdefault(ladder.rungs[0].conditions.stated(other), []).append(ladder)
        families += [(own, per) for own in alike.values() if len(own) > 1]

    def worth(family: Sequence[Ladder]) -> tuple[int, int, int]:
        checked = sum(ladder.can_be_checked(survey) for ladder in family)
        return checked, len(family), sum(len(ladder.captures) for ladder in family)

    return max(families, key=lambda pair: worth(pair[0]))


def _as_a_set(proposal: Proposal, family: Sequence[Ladder], per: Axis | None) -> Proposal:
    if per is None:
        return proposal
    values = sorted(ladder.rungs[0].conditions.stated(per) for ladder in family)
    reason = (
        f"Offsets change with the {per.words}, so each has a table of its own: "
        f"{', '.join(map(per.describe, values))}. Applying it needs the "
        f"{'ambient temperature' if per is CHAMBER else per.words}."
    )
    options = {**proposal.options, "per": per.name}
    return replace(proposal, options=options, reasons=[*proposal.reasons, reason])


def _scope(family: Sequence[Ladder]) -> list[Capture]:
    return [capture for ladder in family for capture in ladder.captures]


def _through_levels(family: Sequence[Ladder], survey: Survey) -> Proposal:
    """A line through the ends, unless there are levels enough to show and to check a bend."""
    fewest, most = (end(len(ladder.rungs) for ladder in family) for end in (min, max))
    levels = f"There are {fewest if fewest == most else f'{fewest} to {most}'} distinct levels"
    line = "so the darkest and the brightest give a gain and an offset."
    reason = f"{levels}, {line}" if most > 2 else f"{levels}, which give a gain and an offset."
    if all(ladder.for_a_curve(survey) for ladder in family):
        bend = max(ladder.bend(survey) for ladder in family)
        if bend > (_BEND_WITH_FOUR_LEVELS if fewest == 4 else 1):
            return _curve(
                family,
                f"{levels}, and the pixels bend: two_point would leave a pattern of {bend:.1f} "
                "times the noise. So a curve is fitted, on some of the levels.",
                survey,
            )
        reason = f"{levels}, and the pixels are nearly straight, {line}"
    lows, highs = ([ladder.ends[end] for ladder in family] for end in (0, 1))
    plain = Proposal("two_point", {"low": lows, "high": highs}, _scope(family), [reason])
    return _through_the_shutter(plain, survey) if len(family) == 1 else plain


def _curve(family: Sequence[Ladder], reason: str, survey: Survey) -> Proposal:
    references = [ladder.for_a_curve(survey) for ladder in family]
    chosen = {"captures": [rung for own in references for rung in own]}
    if max(map(len, references)) > _MOST_FOR_A_POLYNOMIAL or any(
        unevenness(own, survey) > MOST_UNEVEN for own in references
    ):
        return Proposal("multi_point", chosen, _scope(family), [reason])
    degree = min(map(len, references)) - 1
    return Proposal("polynomial", chosen, _scope(family), [reason], {"degree": degree})


def _through_the_shutter(plain: Proposal, survey: Survey) -> Proposal:
    """A camera that closed its shutter for each reference is taken to do so in use."""
    low, high = (own_shutter(plain.references[key][0], survey.usable) for key in ("low", "high"))
    if low is None or high is None or low is high:
        return plain
    reason = (
        "Each reference has a closed shutter beside it, which keeps drift out of the gain. "
        "Applying it needs fresh frames of the closed shutter."
    )
    references = {**plain.references, "shutter": [low]}
    return Proposal("shutter_referenced", references, plain.scope, [*plain.reasons, reason])


def _labelled(captures: Sequence[Capture], survey: Survey) -> list[Capture]:
    """Those that may be references, and whose source has a known temperature."""
    return [
        c for c in captures if c.conditions.blackbody_c is not None and may_be_reference(c, survey)
    ]


def _surface(captures: Sequence[Capture], survey: Survey) -> Iterator[Proposal]:
    """One table over the integration time, checked at times that it was not fitted at."""
    timed = [c for c in captures if c.conditions.integration_time_s is not None]
    firsts = [own[0] for own in grouped(_labelled(timed, survey), lambda c: c.conditions)]
    times_s = sorted({capture.conditions.integration_time_s or 0.0 for capture in firsts})
    if held_s := times_s[1:-1:2]:
        reason = (
            f"Both the temperature and the integration time vary, with too few levels to check a "
            f"table for each of the {len(times_s)} times. So one table covers them all. Applying "
            "it needs the integration time."
        )
        references = [c for c in firsts if c.conditions.integration_time_s not in held_s]
        yield Proposal("response_surface", {"captures": references}, timed, [reason], on_trial=True)


def _with_readings(plain: Sequence[Capture]) -> list[list[Capture]]:
    """Those that state the sensor's temperature, by their integration time."""
    read = [capture for capture in plain if capture.measured.camera_c is not None]
    return grouped(read, lambda c: c.conditions.integration_time_s)


def _over_the_cameras_temperature(
    sound: Sequence[Capture], scope: Sequence[Capture]
) -> Iterator[Proposal]:
    """One table over the sensor's temperature, checked at some that it was not fitted at."""
    soaks: list[list[Capture]] = []
    first_c = -math.inf
    for capture in sorted(sound, key=lambda c: c.measured.camera_c or 0.0):
        if (sensor_c := capture.measured.camera_c or 0.0) - first_c > _SOAKS_APART_K:
            soaks.append([])
            first_c = sensor_c
        soaks[-1].append(capture)
    if len(soaks) < _LEAST_SOAKS:
        return
    held = {capture.id for soak in soaks[2:-1:3] for capture in soak}
    references = [capture for soak in soaks for capture in soak if capture.id not in held]
    reason = (
        f"The sensor's temperature runs from {soaks[0][0].measured.camera_c:.1f} to "
        f"{soaks[-1][-1].measured.camera_c:.1f} °C, so one table follows it. "
    )
    if is_one_source(sound):
        reason += "There is one source, so it has offsets alone: gain and °C are not calibrated. "
    reason += "Applying it needs "
    trial = Proposal("temperature_compensated", {"captures": references}, scope, [], on_trial=True)
    if all(capture.measured.housing_c is not None for capture in scope):
        both = f"{reason}that temperature and the housing's."
        yield replace(trial, options={"housing": True}, reasons=[both])
    yield replace(trial, reasons=[f"{reason}that temperature."])


def _over_time(plain: Sequence[Capture], survey: Survey) -> Iterator[Proposal]:
    """Levels that the integration time makes of one source."""
    timed = [capture for capture in plain if capture.conditions.integration_time_s is not None]
    of_one_source = grouped(
        timed, lambda c: (c.conditions.chamber_c, c.conditions.blackbody_c, c.conditions.source)
    )
    ladders = [ladder_of(own, survey) for own in of_one_source]
    if tall := [ladder for ladder in ladders if len(ladder.rungs) > 1]:
        best = max(tall, key=lambda ladder: (ladder.can_be_checked(survey), len(ladder.rungs)))
        proposal = _through_levels([best], survey)
        reason = (
            "The levels come from the integration time alone, so the table is shown to hold only "
            "for scenes as bright as this source."
        )
        method = "integration_time" if proposal.method == "two_point" else proposal.method
        yield replace(proposal, method=method, reasons=[*proposal.reasons, reason])


def _with_a_stand_in(
    ladder: Ladder, uniform: Sequence[Capture], survey: Survey
) -> Iterator[Proposal]:
    """A closed shutter or a capture of no integration time, as the second level of a lone one."""
    (level,) = ladder.rungs
    own = level.conditions
    near = [c for c in uniform if c.conditions.chamber_c in (None, own.chamber_c)]
    closed = [c for c in near if c.conditions.shutter == "closed"]
    stand_ins = {
        "the closed shutter": [
            c for c in closed if c.conditions.integration_time_s == own.integration_time_s
        ],
        "the capture with no integration time": [
            c for c in near if c.conditions.integration_time_s == 0
        ],
    }
    for words, captures in stand_ins.items():
        if len((both := ladder_of([level, *captures], survey)).rungs) > 1:
            other = max(both.ends, key=lambda c: abs(survey.level_dn(c) - survey.level_dn(level)))
            low, high = sorted([level, other], key=survey.brightness)
            reason = (
                f"The source has only one level, so {words} stands in for a second. Any pattern "
                "that only one of the two has enters the gain."
            )
            scope = [*ladder.captures, *captures]
            yield Proposal("two_point", {"low": [low], "high": [high]}, scope, [reason])


def _one_point(family: Sequence[Ladder], survey: Survey) -> Proposal:
    reason = (
        "No two sound captures of one setting lie far enough apart to give a gain. So only the "
        "offsets are corrected, and the table holds only near its own level."
    )
    if survey.following_the_sensor:
        reason = (
            "No label tells the sources apart, and the sensor's temperature varies widely or is "
            "partly unknown, so the levels give no gain. Only the offsets are corrected, and the "
            "table holds only near the sensor temperature of its reference."
        )
    references = {"reference": [ladder.rungs[0] for ladder in family]}
    return Proposal("one_point", references, _scope(family), [reason])

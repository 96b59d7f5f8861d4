"""Which of a bench's blackbodies each capture is taken on."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import groupby

from instruments.roles import SourceSettings, name_of
from instruments.settings import suggest
from procedures.axes import SOURCE
from procedures.errors import InputError
from procedures.planning.bench_spec import BenchSpec
from procedures.planning.expand import PlannedCapture
from procedures.planning.timing import Timing

Plans = Mapping[str | None, Sequence[PlannedCapture]]
"""Each mode's captures."""
_Stop = tuple[str | None, float]
"""A temperature, with the blackbody that its step names."""

_MOST_STOPS_TO_SEARCH = 100
"""Each choice in a longer run is judged only by the stops just before it."""
_PASSES = 3


def assign_blackbodies(plans: Plans, bench: BenchSpec, timing: Timing) -> Plans:
    """One blackbody serves a temperature throughout the run, so a return sees the same plate."""
    limits_c = {
        member: settings.limits
        for member in bench.members("blackbody")
        if member and (settings := bench.settings_of(name_of("blackbody", member), SourceSettings))
    }
    captures = [capture for plan in plans.values() for capture in plan]
    for capture in captures:
        if (using := capture.conditions.using) is not None and using not in limits_c:
            hint = suggest(using, limits_c) if limits_c else "the bench has no `blackbodies`"
            where = ("steps", capture.step_index, "using")
            raise InputError(f"there is no blackbody {using!r}: {hint}", where)
    if not limits_c:
        return plans
    if any(capture.conditions.moved for capture in captures):
        limits_c = _only_one(captures, limits_c)
    able = {}
    for capture in captures:
        if (target_c := capture.conditions.blackbody_c) is not None and target_c not in able:
            able[target_c] = _able(capture, target_c, limits_c)
    routes = dict.fromkeys(tuple(_route(plan)) for plan in plans.values())
    chosen = _choose([stop for route in routes for stop in route], able, timing)

    def assigned(capture: PlannedCapture) -> PlannedCapture:
        own = capture.conditions
        if own.using is not None or own.along(SOURCE) != "blackbody":
            return capture
        using = next(iter(limits_c)) if own.blackbody_c is None else chosen[own.blackbody_c]
        return replace(capture, conditions=replace(own, using=using))

    return {mode: list(map(assigned, plan)) for mode, plan in plans.items()}


def _only_one(
    captures: Sequence[PlannedCapture], limits_c: Mapping[str, tuple[float, float]]
) -> dict[str, tuple[float, float]]:
    """A source that the operator moves is being mapped, and its map holds for no other plate."""
    named = {capture.conditions.using for capture in captures} - {None}
    targets_c = {c.conditions.blackbody_c for c in captures if c.conditions.blackbody_c is not None}
    for name, (low_c, high_c) in limits_c.items():
        if named <= {name} and all(low_c <= target_c <= high_c for target_c in targets_c):
            return {name: (low_c, high_c)}
    raise InputError(
        "a recipe that shifts or turns the source must keep to one blackbody, whose limits take "
        "all its temperatures",
        ("steps",),
    )


def _able(
    capture: PlannedCapture, target_c: float, limits_c: Mapping[str, tuple[float, float]]
) -> list[str]:
    """Those whose limits take a temperature. The narrowest is first, to leave the others free."""
    able = [name for name, (low_c, high_c) in limits_c.items() if low_c <= target_c <= high_c]
    if not able:
        each = "; ".join(
            f"{name}, {low:g} to {high:g} °C" for name, (low, high) in limits_c.items()
        )
        raise InputError(
            f"{target_c:g} °C is outside the limits of every blackbody: {each}",
            ("steps", capture.step_index, "blackbody"),
        )
    return sorted(able, key=lambda name: limits_c[name][1] - limits_c[name][0])


def _route(plan: Sequence[PlannedCapture]) -> list[_Stop]:
    stops = ((c.conditions.using, c.conditions.blackbody_c) for c in plan)
    return [(using, target_c) for (using, target_c), _ in groupby(stops) if target_c is not None]


def _choose(
    route: Sequence[_Stop], able: Mapping[float, Sequence[str]], timing: Timing
) -> dict[float, str]:
    """Give each temperature in turn to the blackbody that ends the route soonest; then improve."""
    named = {target_c: using for using, target_c in reversed(route) if using is not None}
    firsts = {target_c: index for index, (_, target_c) in reversed(list(enumerate(route)))}
    chosen, needed_s = dict(named), cache(timing.needed_s)

    def duration_s(stops: Sequence[_Stop]) -> float:
        now_s, left = 0.0, dict[str, tuple[float, float | None]]()
        for using, target_c in stops:
            if name := using or chosen.get(target_c):
                since_s, from_c = left.get(name, (0.0, None))
                now_s = max(now_s, since_s + needed_s(name_of("blackbody", name), from_c, target_c))
                left[name] = now_s, target_c
        return now_s

    is_short = len(route) <= _MOST_STOPS_TO_SEARCH
    for target_c in [one for one in able if one not in named] * (_PASSES if is_short else 1):
        at = firsts[target_c]
        stops = route if is_short else route[max(at - 2 * len(able[target_c]), 0) : at + 1]
        durations_s = {}
        for name in able[target_c]:
            chosen[target_c] = name
            durations_s[name] = duration_s(stops)
        chosen[target_c] = min(durations_s, key=durations_s.__getitem__)
    return chosen

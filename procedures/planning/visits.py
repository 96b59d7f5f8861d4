"""The order in which a run's parts share the bench.

A visit is one state of the sources. It is reached once, and each part that has captures there
takes them in its turn. A run of one camera in one mode has one turn in every visit.
"""

from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

from instruments.roles import name_of
from procedures.axes import SOURCE, Conditions
from procedures.planning.bench_spec import Part
from procedures.planning.expand import PlannedCapture

Captures = Mapping[Part, Sequence[PlannedCapture]]
Targets = dict[str, float]
"""Setpoints in °C, by the source's name."""


def targets_of(conditions: Conditions) -> Targets:
    """The setpoints that some conditions name."""
    blackbody = name_of("blackbody", conditions.using)
    targets_c = {"chamber": conditions.chamber_c, blackbody: conditions.blackbody_c}
    return {name: target_c for name, target_c in targets_c.items() if target_c is not None}


class _Arrangement(NamedTuple):
    """What the operator has done to the bench. Parts pass through these in the same order."""

    sweep: int = 0
    """0 for the modes that need nobody, and then a number for each mode with a prompt."""
    prompts: int = 0
    """How many of the steps' prompts have been obeyed."""


@dataclass(frozen=True)
class Visit:
    """Captures that need the sources in one state."""

    turns: Captures
    prompts: tuple[str, ...] = ()
    wait_s: float = 0.0
    ahead: Targets = field(default_factory=dict)
    """The next setpoints of the blackbodies that are not in view."""
    arrangement: _Arrangement = field(default_factory=_Arrangement)

    @property
    def lead(self) -> PlannedCapture:
        """The first capture."""
        return next(iter(self.turns.values()))[0]


class _Place(NamedTuple):
    """Where a capture stands in its part's plan."""

    arrangement: _Arrangement
    prompt: str | None
    """The latest one."""
    follows: int | None
    step_wait_s: float


class Schedule:
    """Keeps each part's order. A capture that is out of its place repeats its prompt and wait."""

    def __init__(self, plans: Captures, mode_prompts: Mapping[str, str], resumed: bool) -> None:
        """`mode_prompts` has those of the whole run, in the order of their sweeps."""
        self._mode_prompts, self._resumed = mode_prompts, resumed
        self._has_prompts = any(c.prompt is not None for plan in plans.values() for c in plan)
        sweeps = {mode: number for number, mode in enumerate(mode_prompts, start=1)}
        self._places = {
            part: dict(_places(plan, sweeps.get(part.mode or "", 0)))
            for part, plan in plans.items()
        }

    def visits(self, wanted: Captures, after: Visit | None = None) -> list[Visit]:
        """The visits in which to take some of the plans' captures, following an earlier visit."""
        stays = {part: deque(self._stays(part, own)) for part, own in wanted.items() if own}
        to_come = {part: Counter(state for state, _ in own) for part, own in stays.items()}
        visits = []

        def priority(part: Part) -> tuple[object, ...]:
            # A state that another part has yet to come to can wait, and then serves both.
            state, captures = stays[part][0]
            can_wait = any(to_come[p][state] and own[0][0] != state for p, own in stays.items())
            return state[0], can_wait, captures[0].id

        while stays:
            heads = {own[0][0]: part for part, own in reversed(stays.items())}
            state = stays[min(reversed(heads.values()), key=priority)][0][0]
            turns = {part: own.popleft()[1] for part, own in stays.items() if own[0][0] == state}
            for part in turns:
                to_come[part][state] -= 1
            stays = {part: own for part, own in stays.items() if own}
            visits.append(after := self._visit(turns, after))
        return _looking_ahead(visits)

    def undoing(self, visit: Visit) -> str | None:
        """What to ask of the operator on leaving a visit's mode, if that has a prompt."""
        modes = {part.mode for part in visit.turns}
        return _undoing([mode for mode in self._mode_prompts if mode in modes])

    def _stays(
        self, part: Part, captures: Sequence[PlannedCapture]
    ) -> Iterator[tuple[tuple[object, ...], list[PlannedCapture]]]:
        """One part's runs of captures between which nothing that is shared has to change."""
        states = [
            (self._places[part][capture.id].arrangement, *_sources_state(capture))
            for capture in captures
        ]
        first = 0
        for index, (before, capture) in enumerate(pairwise(captures), start=1):
            # To repeat an unknown shift is to ask for another.
            moves = states[index] != states[first] or capture.conditions.shift == "unknown"
            if moves or self._wait_s(part, capture, before):
                yield states[first], list(captures[first:index])
                first = index
        yield states[first], list(captures[first:])

    def _wait_s(self, part: Part, capture: PlannedCapture, after: PlannedCapture | None) -> float:
        place = self._places[part][capture.id]
        if place.follows == (after and after.id):
            return capture.wait_s
        return 0.0 if after and after.step_index == capture.step_index else place.step_wait_s

    def _visit(self, turns: Captures, after: Visit | None) -> Visit:
        last = {part: captures[-1] for part, captures in after.turns.items()} if after else {}
        wait_s = max(self._wait_s(part, own[0], last.get(part)) for part, own in turns.items())
        part, (lead, *_) = next(iter(turns.items()))
        place, before = self._places[part][lead.id], after.arrangement if after else _Arrangement()
        put_back, prompts = f"Put the bench back as it was for {lead.step!r}", list[str]()
        if place.arrangement.sweep != before.sweep or (after is None and self._resumed):
            # After an interruption, the bench may be in any of the modes.
            others = [mode for mode in self._mode_prompts if mode != part.mode and self._resumed]
            undo = self.undoing(after) if after else _undoing(others)
            prompts += filter(None, (undo, self._mode_prompts.get(part.mode or "")))
        # Other parts may have gone on through the later prompts, before the run was resumed.
        may_be_past = after is None and self._resumed and part.path and self._has_prompts
        if place.arrangement.prompts != before.prompts or may_be_past:
            prompts.append(put_back if place.prompt is None else place.prompt)
        return Visit(turns, tuple(prompts), wait_s, arrangement=place.arrangement)


def _undoing(modes: Sequence[str]) -> str | None:
    return f"Undo what was done for the mode {' or '.join(modes)}" if modes else None


def _places(plan: Sequence[PlannedCapture], sweep: int) -> Iterator[tuple[int, _Place]]:
    waits_s = {planned.step_index: planned.wait_s for planned in plan if planned.wait_s}
    prompts, prompt, follows = 0, None, None
    for planned in plan:
        if planned.prompt is not None:
            prompts, prompt = prompts + 1, planned.prompt
        wait_s = waits_s.get(planned.step_index, 0.0)
        yield planned.id, _Place(_Arrangement(sweep, prompts), prompt, follows, wait_s)
        follows = planned.id


def _sources_state(capture: PlannedCapture) -> tuple[object, ...]:
    own = capture.conditions
    ramp = capture.pace_k_per_s and (capture.pace_k_per_s, capture.paced_from_c)
    return own.chamber_c, own.blackbody_c, own.using, own.source, own.shift, own.turn_deg, ramp


def needs_nobody(before: Visit, visit: Visit) -> bool:
    """Whether the sources may set out for a visit before the operator is heard from."""
    sources = {one.lead.conditions.along(SOURCE) for one in (before, visit)}
    return not visit.prompts and len(sources) == 1


def _looking_ahead(visits: list[Visit]) -> list[Visit]:
    upcoming: Targets = {}
    for index in reversed(range(len(visits))):
        visit, conditions = visits[index], visits[index].lead.conditions
        in_view = name_of("blackbody", conditions.using)
        upcoming.pop(in_view, None)
        visits[index] = replace(visit, ahead=dict(upcoming))
        if conditions.blackbody_c is not None:
            upcoming[in_view] = conditions.blackbody_c
        if index and not needs_nobody(visits[index - 1], visit):
            upcoming = {}
    return visits

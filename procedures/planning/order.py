"""`order: fastest`: regroup captures so that the chamber and the blackbody travel least."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain, groupby, product, zip_longest

from procedures.axes import (
    LEVEL_AXES,
)
from procedures.captures import UNCHANGED
from procedures.planning.expand import PlannedCapture
from procedures.planning.timing import Setpoints, Timing

Block = list[PlannedCapture]
"""Captures that stay together, in their written order."""

_MOST_BLOCKS_TO_POLISH = 30


def fastest(captures: Sequence[PlannedCapture], timing: Timing) -> list[PlannedCapture]:
    """The captures in a quick order, numbered anew."""
    ordered: list[PlannedCapture] = []
    present = Setpoints()
    returns = _returns(captures)
    stretches = list(_stretches(captures, returns))
    for stretch, following in zip_longest(stretches, stretches[1:]):
        # A wait soaks its step's first conditions, and a return needs a start to return to.
        keep_first = bool(stretch[0].wait_s or (returns and not ordered))
        end = _place(following[0]) if following and following[0].id in returns else Setpoints()
        router = _Router(_blocks(stretch), present, end, timing, keep_first)
        route = list(chain.from_iterable(router.best()))
        # The stretch's wait and prompt still come before all of it.
        opening = {"wait_s": stretch[0].wait_s, "prompt": stretch[0].prompt}
        for index, capture in enumerate(route):
            pause = opening if index == 0 else {"wait_s": 0.0, "prompt": None}
            ordered.append(replace(capture, id=len(ordered) + 1, **pause))
            present = present.then(Setpoints.of(capture.conditions))
    return ordered


def _returns(captures: Sequence[PlannedCapture]) -> set[int]:
    """The captures that come back to the first level to show drift, which must stay where they are.

    They are the last of the plan, or have the first step's name, and so are a reference again.
    """
    first, visits = captures[0], [list(own) for _, own in groupby(captures, _place)]
    later = [visit for visit in visits[1:] if _place(visit[0]) == _place(first)]
    return {c.id for visit in later for c in visit if visit is visits[-1] or c.step == first.step}


def _stretches(captures: Sequence[PlannedCapture], returns: set[int]) -> Iterator[Block]:
    """Runs of captures that may be mixed among themselves.

    Nothing crosses a wait, a prompt, a change of source or a return. Nor does anything pass the
    capture that finds an integration time for other temperatures, or one that is taken before a
    setting is made.
    """
    finders = {c.search: c for c in reversed(captures) if c.search is not None}
    lent = {
        finders[c.search].id
        for c in captures
        if c.search is not None and _place(c) != _place(finders[c.search])
    }
    leads_in = {capture.id - 1 for capture in captures if capture.pace_k_per_s}
    stretch: Block = []
    for capture in captures:
        pauses = capture.wait_s or capture.prompt is not None
        last = stretch[-1] if stretch else capture
        differs = (
            capture.id in leads_in
            or _kind(capture) != _kind(last)
            or (capture.id in returns) != (last.id in returns)
        )
        if stretch and (pauses or differs or last.id in lent):
            yield stretch
            stretch = []
        stretch.append(capture)
    yield stretch


def _kind(capture: PlannedCapture) -> tuple[object, ...]:
    """The source, and which axes the recipe has not set yet. A ramp keeps its order whole."""
    in_a_ramp = capture.pace_k_per_s and capture.id
    return (
        capture.conditions.source,
        in_a_ramp,
        *(capture.setting(axis) == UNCHANGED for axis in LEVEL_AXES),
    )


def _place(capture: PlannedCapture) -> Setpoints:
    return Setpoints.of(capture.conditions)


def _blocks(stretch: Block) -> list[Block]:
    """One block for each pair of setpoints, which keeps base frames with their scenes.

    Scenes that rely on the last closed shutter, having none of their own, stay behind it.
    """
    visits: list[Block] = []
    after_shutter = False
    for _, same_place in groupby(stretch, _place):
        visit = list(same_place)
        closes = any(capture.conditions.shutter == "closed" for capture in visit)
        if after_shutter and not _starts_with_own_shutter(visit):
            visits[-1] += visit
        else:
            visits.append(visit)
        after_shutter |= closes
    blocks: dict[object, Block] = {}
    for visit in visits:
        stays = len(set(map(_place, visit))) == 1
        blocks.setdefault(_place(visit[0]) if stays else visit[0].id, []).extend(visit)
    return list(blocks.values())


def _starts_with_own_shutter(visit: Block) -> bool:
    return any(c.conditions.shutter == "closed" and c.step == visit[0].step for c in visit)


class _Router:
    """Tries the sweeps that a person would, then moves single blocks while that helps."""

    def __init__(
        self,
        blocks: list[Block],
        start: Setpoints,
        end: Setpoints,
        timing: Timing,
        keep_first: bool,
    ) -> None:
        self._blocks, self._start, self._end = blocks, start, end
        self._ends = [(_place(block[0]), _place(block[-1])) for block in blocks]
        self._settling_s = cache(timing.settling_s)
        self._fixed = [0] if keep_first else []

    def best(self) -> list[Block]:
        free = list(range(len(self._fixed), len(self._blocks)))
        route = min([free, *self._sweeps(free)], key=self._cost_s)
        while 1 < len(route) <= _MOST_BLOCKS_TO_POLISH:
            better = min(_with_one_moved(route), key=self._cost_s)
            if self._cost_s(better) > self._cost_s(route) - 1e-6:
                break
            route = better
        return [self._blocks[index] for index in self._fixed + route]

    def _cost_s(self, route: list[int]) -> float:
        total, present = 0.0, self._start
        for index in self._fixed + route:
            total += self._settling_s(present, self._ends[index][0])
            present = self._ends[index][1]
        return total + self._settling_s(present, self._end)

    def _sweeps(self, free: list[int]) -> Iterator[list[int]]:
        """The chamber up or down; within it the blackbody up or down, or turning at each end."""
        rising = sorted(free, key=lambda index: [t or 0.0 for t in self._ends[index][0]])
        rows = [list(row) for _, row in groupby(rising, lambda index: self._ends[index][0].chamber)]
        for chamber_way, first_way, turn in product((1, -1), repeat=3):
            yield [
                index
                for number, row in enumerate(rows[::chamber_way])
                for index in row[:: first_way * turn**number]
            ]


def _with_one_moved(route: list[int]) -> Iterator[list[int]]:
    for taken, put in product(range(len(route)), repeat=2):
        if taken != put:
            rest = route[:taken] + route[taken + 1 :]
            yield [*rest[:put], route[taken], *rest[put:]]

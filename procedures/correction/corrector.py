"""Correcting frames with a table, keeping what was prepared for the next call."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import cached_property
from itertools import chain, groupby
from threading import Lock
from typing import Any, NamedTuple, TypeVar

import numpy as np
from cachetools import LRUCache, cached

from procedures.arrays import Array, Mask
from procedures.correction.curves import Curve, PolynomialCurve
from procedures.correction.follower import Follower
from procedures.correction.operating_point import HOUSING, SENSOR, TIME, OperatingPoint
from procedures.correction.readings import FrameReadings
from procedures.correction.replacement import Replacement
from procedures.correction.tables import Companion, Table, TableSet
from procedures.correction.watch import LevelWatch, RoughnessWatch, member_warnings, watches_for
from procedures.kernels.threads import share

Value = TypeVar("Value")

_PROBES = 128
"""How many pixels give a frame's level. Few, because `apply` may be called for every frame."""
_PROBE_RUN = 4
_MOST_KEPT = 4


Cache = Callable[[Hashable, Callable[[], Value]], Value]
"""Gives what it holds under a key. If it holds nothing there, it calls the function to make it."""
Then = Callable[[int], list[str]]
"""More work on a frame that has been corrected, given its number. It returns warnings."""


def small_cache() -> Cache[Any]:
    """Unlike a cached method, it does not keep its owner and that one's arrays alive."""
    keep = cached(LRUCache(_MOST_KEPT), key=lambda key, make: key, lock=Lock())
    return keep(lambda key, make: make())


def as_stack(frames: Array) -> Array:
    """A view with three axes."""
    return frames if frames.ndim == 3 else frames[None]


class _Ready(NamedTuple):
    curve: Curve
    levels: LevelWatch
    roughness: RoughnessWatch
    standing: list[str]
    """The warnings that hold for any frame at this operating point."""


class Corrector:
    """For one calibration."""

    def __init__(self, good: Mask, replacement: Replacement) -> None:
        self._good, self._replacement = good, replacement
        self._ready: Cache[_Ready] = small_cache()
        self._made: Cache[_Ready] = small_cache()
        self._followers: Cache[Follower] = small_cache()
        # Good pixels from all over the frame, in short runs that take one read of memory.
        index = np.flatnonzero(good)
        starts = np.random.default_rng(0).integers(index.size, size=(_PROBES // _PROBE_RUN, 1))
        runs = (starts + np.arange(_PROBE_RUN)).ravel()
        self.probes = np.asarray(index.take(runs, mode="wrap"), np.uint32)

    @cached_property
    def _identity(self) -> Curve:
        return PolynomialCurve((np.zeros(self._good.shape), np.ones(self._good.shape)))

    def levels(self, frames: Array) -> list[float]:
        """Each frame's mean over a few good pixels."""
        probes = self.probes
        each = frames if frames.ndim == 3 else (frames,)
        return [sum(frame.take(probes).tolist()) / _PROBES for frame in each]

    def replace_only(self, frames: Array, out: Array) -> None:
        """Replace the bad pixels, with no table."""
        self._identity.correct(frames, out, self._replacement)

    def correct(
        self,
        tables: TableSet | None,
        frames: Array,
        out: Array,
        point: OperatingPoint,
        readings: FrameReadings | None,
        companions: Mapping[Companion, Array],
        then: Then | None = None,
    ) -> list[str]:
        """Correct a frame or a stack, and replace its bad pixels. Returns warnings."""
        frames, out = as_stack(frames), as_stack(out)
        if tables is None:
            self.replace_only(frames, out)
            return self._each(then, range(len(frames)))
        found, follows = [], tables.form.follows_the_camera
        by_level_alone = tables.per == "blackbody" and point.get(TIME) is None
        if by_level_alone and len(set(tables.members[0].ranges.get(TIME, ()))) > 1:
            found.append(
                f"Table {tables.name!r} is chosen by level; give the integration time to be sure."
            )
        # Only the extremes are warned of, or each frame might have a warning of its own.
        for extreme in readings.extremes(point) if readings and not tables.per else ():
            found += self._standing(tables, tables.members[0], extreme)
        for member, run, at in self._runs(tables, frames, point, readings):
            own = readings and readings.part(run)
            for extreme in own.extremes(at) if own and tables.per else ():
                found += self._standing(tables, member, extreme)
            if own and own.sensor_c is not None and follows:
                tables.given(member, at, companions, self._good)
                follower = self._follower(tables, member)
                follower.follow(frames[run], out[run], own, self._replacement)
                found += self._watch_levels(follower.levels, out[run])
                found += follower.roughness.see(frames[run], out[run])
                found += self._each(then, range(run.start, run.stop))
            else:
                ready = self._prepared(tables, member, at, companions)
                found += [] if readings else ready.standing
                found += self._with_curve(ready, follows, frames, out, run, then)
        return found

    def _with_curve(
        self, ready: _Ready, follows: bool, frames: Array, out: Array, run: slice, then: Then | None
    ) -> list[str]:
        def correct(some: slice) -> list[str]:
            raw, corrected = frames[some], out[some]
            low, high, rougher = ready.curve.correct(raw, corrected, self._replacement, self.probes)
            watch = ready.levels
            found = self._watch_levels(watch, corrected) if follows else watch.see(low, high)
            return found + ready.roughness.see(raw, corrected, rougher * (some.start == run.start))

        if then is None:
            return correct(run)
        # Frame by frame, so that each is still in the processor's cache.
        return self._each(lambda n: correct(slice(n, n + 1)) + then(n), range(run.start, run.stop))

    def _each(self, task: Then | None, numbers: range) -> list[str]:
        if task is None:
            return []
        if len(numbers) == 1:
            return task(numbers[0])
        parts = share(lambda run: [*chain(*map(task, numbers[run]))], len(numbers), self._good.size)
        return [*chain(*parts)]

    def _watch_levels(self, watch: LevelWatch, corrected: Array) -> list[str]:
        levels_dn = self.levels(corrected)
        return watch.see(min(levels_dn), max(levels_dn))

    def _runs(
        self, tables: TableSet, frames: Array, point: OperatingPoint, readings: FrameReadings | None
    ) -> Iterator[tuple[Table, slice, OperatingPoint]]:
        """Runs of frames that share a member and its curve, with the point of each one's first."""
        is_timed = TIME in tables.form.needs
        times_s = readings and readings.integration_time_s
        if tables.per != "blackbody" and (times_s is None or not (is_timed or tables.per)):
            yield tables.pick(0.0, point), slice(0, len(frames)), point
            return
        start, levels = 0, self.levels(frames)
        points = [readings.at(n, point) if readings else point for n in range(len(levels))]
        curves = (
            (tables.pick(level, at), is_timed and at.integration_time_s)
            for level, at in zip(levels, points, strict=True)
        )
        for (member, _), same in groupby(curves):
            stop = start + len(list(same))
            yield member, slice(start, stop), points[start]
            start = stop

    def _prepared(
        self,
        tables: TableSet,
        member: Table,
        point: OperatingPoint,
        companions: Mapping[Companion, Array],
    ) -> _Ready:
        """It is kept for the next call. But a curve that other frames go into is made anew."""
        ready = self._ready((member, point), lambda: self._make(tables, member, point, companions))
        if companions or tables.form.companion:
            return ready._replace(curve=tables.curve(member, point, companions, self._good))
        return ready

    def _make(
        self,
        tables: TableSet,
        member: Table,
        point: OperatingPoint,
        companions: Mapping[Companion, Array],
    ) -> _Ready:
        values = tables.given(member, point, companions, self._good).values
        standing = self._standing(tables, member, point)
        if tables.form.follows_the_camera:
            follower = self._follower(tables, member)
            curve = follower.curve(values[SENSOR], values.get(HOUSING))
            return _Ready(curve, follower.levels, follower.roughness, standing)

        def make() -> _Ready:
            curve = tables.curve(member, point, companions, self._good)
            watches = watches_for(tables.name, member, curve, self._good, self.probes)
            return _Ready(curve, *watches, [])

        # Readings that the curve ignores may change with every frame, and must not cost a new one.
        return self._made((member, values.get(TIME)), make)._replace(standing=standing)

    def _follower(self, tables: TableSet, member: Table) -> Follower:
        return self._followers(member, lambda: Follower(tables.name, member, self._good))

    def _standing(self, tables: TableSet, member: Table, point: OperatingPoint) -> list[str]:
        found = member_warnings(tables, member, point)
        if tables.form.follows_the_camera:
            found += self._follower(tables, member).lag_warnings(point)
        return found

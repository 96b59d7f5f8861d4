"""Counting a lot: from runs to cameras, and from those to yields.

A test is one recipe in one mode, and each run of it on a camera is a try. A camera passes first
time if the first try of each of its tests passed, and in the end if the last one did.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from procedures.summary import LimitResult, Verdict
from station.store.run_folder import RunFolder

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)

_WORST_LAST: tuple[Verdict, ...] = ("pass", "none", "fail")
FAULT, NO_LIMITS = "ended on a fault", "no limits"
_LEAST_FOR_ALWAYS = 2
"""One camera that fails says nothing of its place."""


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """In the order in which they come."""
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


@dataclass(frozen=True, kw_only=True)
class LotRun:
    """One folder's run. What is not known of it is None."""

    folder: Path
    date: str | None
    serial: str | None
    recipe: str | None
    place: str | None
    mode: str | None
    session_id: str | None
    run_id: str | None
    simulated: bool | None
    status: str
    verdict: Verdict
    figures: Sequence[LimitResult]
    """Its limits, and its other key figures as limits with no bounds."""
    causes: Sequence[str]
    """The limits that it failed, or else what kept it from passing."""
    is_a_check: bool
    """Whether it judged a stored calibration, and made none."""
    is_refreshed: bool

    @property
    def was_stopped(self) -> bool:
        """Such a run says nothing of its camera or its place."""
        return self.status in ("interrupted", "unanalysed")

    def meets(self, limit: LimitResult) -> bool:
        """Whether a run that passed would also have met this limit of another."""
        own = [one for one in self.figures if (one.name, one.table) == (limit.name, limit.table)]
        low = -math.inf if limit.min is None else limit.min
        high = math.inf if limit.max is None else limit.max
        return any((one.min, one.max) == (limit.min, limit.max) for one in own) or (
            bool(own) and all(one.value is not None and low <= one.value <= high for one in own)
        )

    @property
    def session(self) -> Hashable:
        """The same for a run, its replays and its refreshes."""
        return (self.run_id, self.place, self.mode) if self.run_id else self.session_id


@dataclass(frozen=True)
class Camera:
    """One camera's runs, oldest first."""

    runs: Sequence[LotRun]

    @cached_property
    def eased(self) -> list[LotRun]:
        """The retests that passed only because a limit that it had failed was looser, or gone."""
        return [
            run
            for index, run in enumerate(self.runs)
            if run.verdict == "pass"
            and any(
                not (limit.passed or run.meets(limit))
                for before in self.runs[:index]
                if (before.recipe, before.mode, before.verdict) == (run.recipe, run.mode, "fail")
                for limit in before.figures
            )
        ]

    @cached_property
    def tried(self) -> list[LotRun]:
        """The runs that count as tries."""
        return [run for run in self.runs if not (run.was_stopped or run in self.eased)]

    @cached_property
    def tests(self) -> list[list[LotRun]]:
        """The tries of each test. A run that judges nothing counts only where no other does."""
        runs = [run for run in self.runs if run in self.tried or self._is_left_open(run)]
        judging = [run for run in runs if NO_LIMITS not in run.causes] or runs
        return list(grouped(judging, lambda run: (run.recipe, run.mode)).values())

    def _is_left_open(self, run: LotRun) -> bool:
        """Whether it was stopped, and neither its mode nor the whole of its run was begun again."""
        own = [one for one in self.tried if one.recipe == run.recipe]
        if not run.was_stopped or any(one.mode == run.mode for one in own):
            return False
        is_half_done = any(run.run_id and one.run_id == run.run_id for one in own)
        return is_half_done or all((one.date or "") < (run.date or "") for one in own)

    @property
    def serial(self) -> str | None:
        return self.runs[0].serial

    @property
    def first(self) -> Verdict:
        """The worst verdict of its tests' first tries."""
        return max((tries[0].verdict for tries in self.tests), key=_WORST_LAST.index)

    @property
    def final(self) -> Verdict:
        """The worst verdict of their last tries."""
        return max((tries[-1].verdict for tries in self.tests), key=_WORST_LAST.index)

    @property
    def deciding(self) -> LotRun:
        """The latest run that has its final verdict."""
        last = [tries[-1] for tries in self.tests if tries[-1].verdict == self.final]
        return max(last, key=lambda run: run.date or "")

    def causes(self, index: int) -> list[str]:
        """What went wrong in the first tries (0) or the last (−1)."""
        runs = (tries[index] for tries in self.tests)
        return list(
            dict.fromkeys(cause for run in runs if not run.was_stopped for cause in run.causes)
        )


@dataclass(frozen=True)
class Yield:
    """A count of cameras by their verdicts. One with no verdict has not passed."""

    passed: int
    failed: int
    undecided: int

    @classmethod
    def of(cls, verdicts: Iterable[Verdict]) -> "Yield":
        counts = Counter(verdicts)
        return cls(counts["pass"], counts["fail"], counts["none"])

    @property
    def cameras(self) -> int:
        return self.passed + self.failed + self.undecided

    def __str__(self) -> str:
        """It never rounds to all or to none."""
        if not self.cameras:
            return "–"
        percent = 100 * self.passed / self.cameras
        return (
            f"{percent:.0f} %" if percent in (0, 100) else f"{min(max(percent, 0.1), 99.9):.1f} %"
        )


@dataclass(frozen=True)
class Place:
    """How the cameras did that stood at one place on the bench, each at its first try there."""

    name: str | None
    first_pass: Yield
    commonest_cause: str | None
    passed_elsewhere: int
    """Of those that did not pass here."""
    always_fails: bool
    """Although cameras do pass at other places."""


@dataclass(frozen=True)
class Lot:
    """The runs that count, and those that do not."""

    runs: Sequence[LotRun]
    simulated: bool
    left_out: dict[str, list[LotRun]]
    """Under `simulated`, `checks`, `copies` and `unknown`."""

    @classmethod
    def of(cls, found: Sequence[LotRun]) -> "Lot":
        """`found` is oldest first. Where there are real runs, the simulated ones do not count."""
        simulated = {run.simulated for run in found} - {None} == {True}

        def why_not(run: LotRun) -> str:
            if not (run.session_id or run.run_id):
                return "unknown"
            if run.simulated and not simulated:
                return "simulated"
            return "checks" if run.is_a_check else ""

        kinds = grouped(found, why_not)
        runs = []
        for copies in grouped(kinds.pop("", []), lambda run: run.session).values():
            own = max(copies, key=_originality) if copies[1:] else copies[0]
            runs.append(own)
            for copy in (copy for copy in copies if copy is not own):
                kinds.setdefault("copies", []).append(copy)
        return cls(runs, simulated, kinds)

    @cached_property
    def _stood(self) -> list[Camera]:
        """Without a serial number, only the modes of one run are known to be of one camera."""
        groups = grouped(self.runs, lambda r: r.serial or (r.run_id or r.session_id, r.place))
        return [Camera(runs) for runs in groups.values() if not all(r.was_stopped for r in runs)]

    @property
    def stopped_runs(self) -> list[LotRun]:
        """Those of cameras that have no others, and so are not counted."""
        tried = {run.folder for camera in self._stood for run in camera.runs}
        return [run for run in self.runs if run.folder not in tried]

    @property
    def eased_runs(self) -> list[LotRun]:
        """The retests under looser limits, which clear no failure."""
        return [run for camera in self.cameras for run in camera.eased]

    @property
    def alike_serials(self) -> list[str]:
        """Those that differ from another only in case. Each counts as a camera."""
        alike = grouped((c.serial for c in self.cameras if c.serial), str.casefold)
        return [serial for own in alike.values() if own[1:] for serial in own]

    @cached_property
    def cameras(self) -> list[Camera]:
        """One that gave neither a serial number nor a result may have been tried again since."""
        return [
            camera
            for camera in self._stood
            if camera.serial or any(run.status == "complete" for run in camera.runs)
        ]

    @property
    def nameless_runs(self) -> list[LotRun]:
        """Those of cameras that are not counted."""
        counted = {id(camera) for camera in self.cameras}
        return [run for camera in self._stood if id(camera) not in counted for run in camera.runs]

    @property
    def contradicted(self) -> list[LotRun]:
        """The replays whose verdicts are not those of the runs that count."""
        verdicts = {run.session: run.verdict for run in self.runs}
        return [r for r in self.left_out.get("copies", []) if r.verdict != verdicts[r.session]]

    @property
    def first_pass(self) -> Yield:
        return Yield.of(camera.first for camera in self.cameras)

    @property
    def final(self) -> Yield:
        return Yield.of(camera.final for camera in self.cameras)

    @property
    def causes(self) -> list[tuple[str, int, int]]:
        """Each with the cameras that it stopped at first, and in the end. The commonest leads."""
        first, final = (
            Counter(cause for camera in self.cameras for cause in camera.causes(index))
            for index in (0, -1)
        )
        rows = [(cause, first[cause], final[cause]) for cause in first | final]
        return sorted(rows, key=lambda row: (-row[1], -row[2], row[0]))

    @cached_property
    def places(self) -> list[Place]:
        """There are none if no run names its place."""
        visits = [
            (Camera(runs), camera)
            for camera in self._stood
            for runs in grouped(camera.tried, lambda run: run.place).values()
        ]
        places, some_pass = [], any(here.final == "pass" for here, _ in visits)
        for name, own in grouped(visits, lambda visit: visit[0].runs[0].place).items():
            causes = Counter(cause for here, _ in own for cause in here.causes(0))
            never = all("pass" not in (here.first, here.final) for here, _ in own)
            lost = sum(here.final == "fail" or FAULT in here.causes(-1) for here, _ in own)
            places.append(
                Place(
                    name,
                    Yield.of(here.first for here, _ in own),
                    max(causes, key=causes.__getitem__, default=None),
                    sum(here.final != "pass" and camera.final == "pass" for here, camera in own),
                    bool(name) and some_pass and never and lost >= _LEAST_FOR_ALWAYS,
                )
            )
        named = any(place.name for place in places)
        return sorted(places, key=lambda p: (len(p.name or ""), p.name or "")) if named else []


def _originality(run: LotRun) -> tuple[bool, bool, bool, float]:
    """A session's own folder speaks for it. Without that, its latest replay does."""
    folder = RunFolder(run.folder)
    if run.status != "complete":
        return False, False, False, 0.0
    return True, folder.log.exists(), not run.is_refreshed, folder.summary.stat().st_mtime

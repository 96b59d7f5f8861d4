"""How long the bench needs, from the rates in its file."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

from instruments.registry import ROLES
from instruments.roles import Mover, MoverSettings, SourceSettings, name_of
from instruments.thermal import time_to_band
from procedures.axes import AXES, SHUTTER, SOURCE, Conditions
from procedures.planning.bench_spec import BenchSpec, Part
from procedures.planning.expand import PlannedCapture
from procedures.planning.visits import Targets, Visit, targets_of
from procedures.recipe.steps import Settle

MOVED = {axis.role: axis for axis in AXES if axis.role and issubclass(ROLES[axis.role], Mover)}
"""The axes that are set by moving something, by the role that moves it."""


class Setpoints(NamedTuple):
    """The setpoints of the slow instruments. None means not yet set, or left as it is."""

    chamber: float | None = None
    blackbody: float | None = None

    @classmethod
    def of(cls, conditions: Conditions) -> "Setpoints":
        return cls(conditions.chamber_c, conditions.blackbody_c)

    def then(self, wanted: "Setpoints") -> "Setpoints":
        """The setpoints after moving to `wanted`, where None keeps the present one."""
        return Setpoints(
            *(old if new is None else new for old, new in zip(self, wanted, strict=True))
        )


def sweep_s(capture: PlannedCapture) -> float:
    """How long the chamber's setpoint takes to reach a capture of a ramp from the one before."""
    from_c, to_c = capture.paced_from_c or 0.0, capture.conditions.chamber_c or 0.0
    return (to_c - from_c) / capture.pace_k_per_s if capture.pace_k_per_s else 0.0


def positions_for(bench: BenchSpec, part: Part, conditions: Conditions) -> dict[str, Any]:
    """Where the bench's movers must be for a part's capture, by name, in the order of moving."""
    positions: dict[str, Any] = {}
    if (
        conditions.along(SOURCE) == "blackbody"
        and name_of("blackbody", conditions.using) in bench.drivers
    ):
        positions["stage"] = bench.stage_mm(part.place, conditions.using)
    positions["wheel"] = 0.0 if part.mode is None else bench.options.modes[part.mode].wheel
    own = bench.names_at(part.place)
    if "shutter" in own and bench.is_shared("shutter"):
        positions["shutter"] = SHUTTER.rest
    positions |= {own.get(role, role): conditions.along(axis) for role, axis in MOVED.items()}
    return {name: position for name, position in positions.items() if name in bench.drivers}


class Timing:
    """Predicts bench time. The sources and the movers all travel at once."""

    def __init__(self, bench: BenchSpec, settle: Settle) -> None:
        self._bench, self._settle = bench, settle
        self._seen_by = cache(bench.seen_by)
        self._a_blackbody = name_of("blackbody", next(iter(bench.members("blackbody")), None))

    def needed_s(self, name: str, start_c: float | None, target_c: float | None) -> float:
        """The time for a source to slew, settle and hold. With no start, it is parked."""
        source = self._bench.settings_of(name, SourceSettings)
        if source is None or target_c is None or target_c == start_c:
            return 0.0
        if start_c is None:
            start_c = self._bench.options.room.temperature if source.park == "off" else source.park
        rule = self._settle.chamber if name == "chamber" else self._settle
        return time_to_band(source, start_c, target_c, rule.band) + rule.hold

    def settling_s(self, present: Setpoints, wanted: Setpoints) -> float:
        """That of the slower of the chamber and a blackbody, as if the bench had only one."""
        return max(map(self.needed_s, ("chamber", self._a_blackbody), present, wanted))

    def durations_s(self, visits: Sequence[Visit]) -> list[float]:
        """The time for each capture in the order of taking, its moves included."""
        durations_s: list[float] = []
        sent_c: Targets = {}
        owed_s: dict[str, float] = {}
        """How long each source has yet to settle."""
        positions: dict[str, object] = {}
        for visit in visits:
            lead, wanted = visit.lead, targets_of(visit.lead.conditions)
            chamber_moves = wanted.get("chamber") != sent_c.get("chamber")
            ahead = {n: c for n, c in visit.ahead.items() if not self._bench.drivers[n].manual}
            for name, target_c in (wanted | ahead).items():
                if sent_c.get(name) != target_c:
                    owed_s[name] = self.needed_s(name, sent_c.get(name), target_c)
                    sent_c[name] = target_c
            if lead.pace_k_per_s:
                owed_s["chamber"] = sweep_s(lead)
            arrival_s = max((owed_s[name] for name in wanted), default=0.0)
            # How long the camera lags is not known, so only its hold is counted.
            if lead.settle_camera and chamber_moves:
                arrival_s += self._settle.camera_in_steps.hold
            wait_s, first = visit.wait_s, len(durations_s)
            for part, captures in visit.turns.items():
                frame_s = 1 / self._seen_by(part).camera.frame_rate
                for capture in captures:
                    settling_s = max(self._moving_s(part, capture, positions), arrival_s)
                    period_s = max(frame_s, capture.conditions.integration_time_s or 0.0)
                    durations_s.append(settling_s + wait_s + capture.frames * period_s)
                    arrival_s = wait_s = 0.0
            spent_s = sum(durations_s[first:])
            owed_s = {name: max(own_s - spent_s, 0.0) for name, own_s in owed_s.items()}
        if durations_s and self._settle.camera:
            durations_s[0] += self._settle.camera.hold
        return durations_s

    def _moving_s(self, part: Part, capture: PlannedCapture, positions: dict[str, object]) -> float:
        """`positions` has each mover's by name, and is brought up to date."""
        moving_s = 0.0
        for name, position in positions_for(self._bench, part, capture.conditions).items():
            mover = self._bench.settings_of(name, MoverSettings)
            if mover and positions.get(name) != position:
                moving_s, positions[name] = moving_s + mover.travel_time, position
        return moving_s

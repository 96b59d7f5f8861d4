"""How long the bench needs, from the rates in its file."""

from collections.abc import Sequence
from typing import NamedTuple

from instruments.registry import ROLES
from instruments.roles import Mover, MoverSettings, SourceSettings
from instruments.thermal import time_to_band
from procedures.axes import AXES, Conditions
from procedures.planning.bench_spec import BenchSpec
from procedures.planning.expand import PlannedCapture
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


class Timing:
    """Predicts bench time. The chamber, the blackbody and the movers all travel at once."""

    def __init__(self, bench: BenchSpec, settle: Settle) -> None:
        self._bench = bench
        self._settling = {"chamber": settle.chamber, "blackbody": settle}
        self._camera_hold_s = settle.camera_in_steps.hold
        self._warm_up_s = settle.camera.hold if settle.camera else 0.0

    def settling_s(self, present: Setpoints, wanted: Setpoints) -> float:
        """The time to slew, settle and hold, for the slower of the chamber and the blackbody."""
        longest = 0.0
        for role, start_c, target_c in zip(Setpoints._fields, present, wanted, strict=True):
            source = self._bench.settings_of(role, SourceSettings)
            if source is None or target_c is None or target_c == start_c:
                continue
            if start_c is None:
                parked = source.park
                start_c = self._bench.options.room.temperature if parked == "off" else parked
            settling = self._settling[role]
            travel_s = time_to_band(source, start_c, target_c, settling.band)
            longest = max(longest, travel_s + settling.hold)
        return longest

    def _arrival_s(self, capture: PlannedCapture, present: Setpoints) -> float:
        wanted = Setpoints.of(capture.conditions)
        if capture.pace_k_per_s:
            return max(sweep_s(capture), self.settling_s(present, wanted._replace(chamber=None)))
        moves = wanted.chamber != present.chamber
        # How long the camera lags is not known, so only its hold is counted.
        return self.settling_s(present, wanted) + self._camera_hold_s * (
            capture.settle_camera and moves
        )

    def durations_s(self, captures: Sequence[PlannedCapture]) -> list[float]:
        """The time for each capture, its moves included."""
        durations, present, last = [], Setpoints(), Conditions()
        for capture in captures:
            now = capture.conditions
            moving_s = sum(
                mover.travel_time
                for role, axis in MOVED.items()
                if (mover := self._bench.settings_of(role, MoverSettings))
                and now.stated(axis) != last.stated(axis)
            )
            period_s = max(1 / self._bench.camera.frame_rate, now.integration_time_s or 0.0)
            settling_s = max(moving_s, self._arrival_s(capture, present))
            durations.append(settling_s + capture.wait_s + capture.frames * period_s)
            present, last = present.then(Setpoints.of(now)), now
        if durations:
            durations[0] += self._warm_up_s
        return durations

"""Setting, settling and logging temperatures."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial

from instruments.errors import InstrumentError
from instruments.quantities import format_duration
from instruments.roles import TemperatureSource
from procedures.acquisition.bench import Bench
from procedures.acquisition.events import Reading, Settling, Waiting
from procedures.acquisition.probes import read_probes
from procedures.planning.timing import Setpoints
from procedures.recipe.steps import Settle, SlowSettling
from procedures.recipe.steps import Settling as SettlingRule

_LONGEST_POLL_S = 1.0
_SHORTEST_POLL_S = 0.1
_LOG_EVERY_S = 5.0
_SLOW_POLL_S, _SLOW_LOG_S = 5.0, 30.0
"""For the hours in which only the chamber or the camera is waited for."""
_RUNAWAY_K = 5.0
_SWEEP_STEP_K = 0.2
_FOLLOWING_K = 3.0
"""In a ramp, a chamber that is further than this from its setpoint is waited for."""
_GAP_S = 3.0
"""A reading that comes this much later than usual restarts a hold."""


class Temperatures:
    """Knows where the chamber and the blackbody were sent, and whether they have settled there."""

    def __init__(self, bench: Bench, settle: Settle) -> None:
        self._bench, self._clock = bench, bench.clock
        self._settling = {"chamber": settle.chamber, "blackbody": settle}
        self._chamber_settled = settle.chamber
        self._following = settle.chamber.model_copy(update={"band": _FOLLOWING_K, "hold": 0.0})
        self._poll_s = min(max(settle.hold / 10, _SHORTEST_POLL_S), _LONGEST_POLL_S)
        self._sources = {
            role: source
            for role in Setpoints._fields
            if (source := bench.get(role, TemperatureSource))
        }
        self.polls: list[Callable[[dict[str, float]], dict[str, float]]] = []
        """Each camera adds its own readings to the log. It is given the thermometer's."""
        self._targets_c: dict[str, float] = {}
        self._settled: set[str] = set()
        self._ceilings_c: dict[str, float] = {}
        self._logged_s = -_LOG_EVERY_S
        self._reading_takes_s = math.inf
        """The least time that reading every source and probe has taken."""
        self._long_pauses = self._clock.pulse.long_pauses

    def start(self, wanted: Setpoints, ahead: bool = False) -> None:
        """Send the setpoints that differ, without waiting. If `ahead`, skip manual sources."""
        for role, target_c in self._wanted(wanted).items():
            if not (self.is_sent_to(role, target_c) or (ahead and self._sources[role].manual)):
                self._send(role, target_c)

    def _send(self, role: str, target_c: float) -> None:
        source = self._sources[role]
        self._settled.discard(role)
        self._bench.command(role, partial(source.set_temperature, target_c))
        self._targets_c[role] = target_c
        if source.panel_c is not None:
            self._bench.emit(Reading(role, source.panel_c))

    def panels(self) -> dict[str, float]:
        """What the operator read from the panels of manual sources."""
        return {role: s.panel_c for role, s in self._sources.items() if s.panel_c is not None}

    def read(self, log: bool = False, slow: bool = False) -> dict[str, float]:
        """Each source's temperature. Every few seconds, or on demand, everything is logged."""
        began_s = self._clock.now()
        readings = self._read_sources()
        if log or self._log_is_due(_SLOW_LOG_S if slow else _LOG_EVERY_S):
            logged, probes = dict(readings), read_probes(self._bench)
            for poll in self.polls:
                logged |= poll(probes)
            self._log(logged | {f"probe {name}": c for name, c in probes.items()})
            self._reading_takes_s = min(self._reading_takes_s, self._clock.now() - began_s)
        return readings

    def find_strays(self, wanted: Setpoints) -> list[str]:
        """Read the sources but not the camera, which is busy, and describe any outside its band."""
        readings = self._read_sources()
        strays = self.out_of_band(wanted, readings)
        if strays or self._log_is_due():
            self._log(readings)
        return list(strays.values())

    def out_of_band(self, wanted: Setpoints, readings: dict[str, float]) -> dict[str, str]:
        """The sources that these readings put outside their bands, which must now settle again."""
        strays = {
            role: f"the {role} read {readings[role]:.3f} °C, more than "
            f"{self._settling[role].band:g} K from {target_c:g} °C"
            for role, target_c in self._wanted(wanted).items()
            if role in readings and abs(readings[role] - target_c) > self._settling[role].band
        }
        self._settled -= set(strays)
        return strays

    def settle(
        self, wanted: Setpoints, meanwhile: Callable[[], None] = lambda: None
    ) -> dict[str, float]:
        """Wait until each source has been inside its band for the hold time. Returns readings."""
        began_s = now_s = self._clock.now()
        entered_s: dict[str, float] = {}
        unsettled_s: dict[str, float] = {}
        poll_s = self._poll_s
        while True:
            meanwhile()
            before_s, readings = now_s, self.read(slow=poll_s > _LONGEST_POLL_S)
            now_s = self._clock.now()
            if gap_s := self._gap_s(before_s + poll_s, now_s):
                # Unobserved time counts neither towards the hold nor towards the timeout.
                entered_s.clear()
                unsettled_s = {role: since_s + gap_s for role, since_s in unsettled_s.items()}
            if self._long_pauses != self._clock.pulse.long_pauses:
                self._long_pauses = self._clock.pulse.long_pauses
                self._settled.clear()
            strays = self.out_of_band(wanted, readings)
            moving = [r for r in self._wanted(wanted) if r in readings and r not in self._settled]
            for role in moving:
                rule, target_c = self._settling[role], self._targets_c[role]
                if role in strays:
                    entered_s.pop(role, None)
                held_s = 0.0 if role in strays else now_s - entered_s.setdefault(role, now_s)
                self._bench.emit(
                    Settling(role, readings[role], target_c, rule.band, held_s, rule.hold)
                )
                if role not in strays and held_s >= rule.hold:
                    self._settled.add(role)
                    unsettled_s.pop(role, None)
                elif now_s - unsettled_s.setdefault(role, now_s) > rule.timeout:
                    raise self._never_settled(role, readings[role], now_s - began_s)
            if self._settled.issuperset(moving):
                return readings
            only_the_chamber = set(moving) - self._settled == {"chamber"}
            poll_s = (
                self._slow_poll_s(self._settling["chamber"]) if only_the_chamber else self._poll_s
            )
            self._clock.sleep(poll_s)

    def wait(self, wait_s: float, wanted: Setpoints) -> None:
        """Let time pass, keeping the log. A source that leaves its band must settle again."""
        began_s = self._clock.now()
        while (left_s := began_s + wait_s - self._clock.now()) > 1e-6:
            self._bench.emit(Waiting(wait_s - left_s, wait_s))
            self.out_of_band(wanted, self.read())
            self._clock.sleep(min(left_s, _LONGEST_POLL_S))

    def sweep(self, wanted: Setpoints, pace_k_per_s: float) -> None:
        """Move the chamber's setpoint in small steps, while the blackbody settles.

        The chamber is then following its setpoint, and need not be settled.
        """
        from_c, target_c = self._targets_c["chamber"], wanted.chamber or 0.0
        self._settling["chamber"] = self._following
        began_s, blackbody = self._clock.now(), wanted._replace(chamber=None)
        due_s = began_s + (target_c - from_c) / pace_k_per_s

        def advance() -> None:
            steps = (self._clock.now() - began_s) * abs(pace_k_per_s) // _SWEEP_STEP_K + 1
            # Many controllers take a setpoint only to a tenth of a degree.
            at_c = round(from_c + math.copysign(steps * _SWEEP_STEP_K, pace_k_per_s), 1)
            is_past = (at_c - target_c) * pace_k_per_s >= 0
            self.start(Setpoints(chamber=target_c if is_past else at_c))

        self.settle(blackbody, advance)
        while (left_s := due_s - self._clock.now()) > 1e-6:
            advance()
            readings = self.read(slow=True)
            self.out_of_band(blackbody, readings)
            self._bench.emit(Settling("chamber", readings["chamber"], target_c, _FOLLOWING_K, 0, 0))
            self._clock.sleep(min(left_s, _SLOW_POLL_S, _SWEEP_STEP_K / abs(pace_k_per_s)))
        self.start(wanted)

    def is_sent_to(self, role: str, target_c: float | None) -> bool:
        """Whether that is the setpoint last sent."""
        return self._targets_c.get(role) == target_c

    def end_sweep(self) -> None:
        """From now on the chamber must settle again, even where it already is."""
        if self._settling["chamber"] is self._following:
            self._settling["chamber"] = self._chamber_settled
            self._settled.discard("chamber")

    def settle_camera(self, rule: SlowSettling, read: Callable[[], float]) -> None:
        """Wait until the camera's own temperature has kept within the band for the hold time."""
        began_s = now_s = self._clock.now()
        steady: deque[tuple[float, float]] = deque()
        poll_s = self._slow_poll_s(rule)
        while True:
            self.read(slow=True)
            before_s, temperature_c, now_s = now_s, read(), self._clock.now()
            if gap_s := self._gap_s(before_s + poll_s, now_s):
                steady.clear()
                began_s += gap_s
            steady.append((now_s, temperature_c))
            while any(abs(temperature_c - earlier_c) > rule.band + 1e-9 for _, earlier_c in steady):
                steady.popleft()
            held_s = now_s - steady[0][0]
            self._bench.emit(
                Settling("camera", temperature_c, steady[0][1], rule.band, held_s, rule.hold)
            )
            if held_s >= rule.hold:
                return
            if now_s - began_s > rule.timeout:
                raise self._never_settled("camera", temperature_c, now_s - began_s)
            self._clock.sleep(poll_s)

    def _read_sources(self) -> dict[str, float]:
        readings = {}
        for role, source in self._sources.items():
            if not source.manual:
                with source.in_turn():
                    readings[role] = self._bench.attempt(role, source.read_temperature)
                self._guard(role, readings[role])
        return readings

    def _log_is_due(self, every_s: float = _LOG_EVERY_S) -> bool:
        return self._clock.now() - self._logged_s >= every_s

    def _log(self, readings: dict[str, float]) -> None:
        self._logged_s = self._clock.now()
        for channel, temperature_c in readings.items():
            self._bench.emit(Reading(channel, temperature_c))

    def _slow_poll_s(self, rule: SettlingRule) -> float:
        return max(min(rule.hold / 60, _SLOW_POLL_S), self._poll_s)

    def _gap_s(self, due_s: float, now_s: float) -> float:
        """How late a reading came, with nothing observed. Slow instruments are allowed for."""
        return max(now_s - due_s - self._reading_takes_s - _GAP_S, 0.0)

    def _wanted(self, wanted: Setpoints) -> dict[str, float]:
        return {
            role: target_c for role, target_c in wanted._asdict().items() if target_c is not None
        }

    def _guard(self, role: str, temperature_c: float) -> None:
        """End the run if a source climbs past its limit. One that was found hot may cool down."""
        source = self._sources[role]
        limit_c = source.settings.limits[1]
        ceiling_c = min(self._ceilings_c.get(role, temperature_c), temperature_c)
        self._ceilings_c[role] = max(ceiling_c, limit_c)
        if not temperature_c <= self._ceilings_c[role] + _RUNAWAY_K:
            raise InstrumentError(
                f"{source.label}: reads {temperature_c:.1f} °C, above its limit of {limit_c:g} °C"
            )

    def _never_settled(self, role: str, temperature_c: float, waited_s: float) -> InstrumentError:
        target = f" at {self._targets_c[role]:g} °C" if role in self._targets_c else ""
        return InstrumentError(
            f"{self._bench.instruments[role].label}: did not settle{target} in "
            f"{format_duration(waited_s)}; it reads {temperature_c:.3f} °C. "
            "Check the unit, or widen settle.band or lengthen settle.timeout, which may be "
            "changed on resuming."
        )

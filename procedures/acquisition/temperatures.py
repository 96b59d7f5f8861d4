"""Setting, settling and logging temperatures."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

from instruments.errors import InstrumentError
from instruments.quantities import format_duration
from instruments.roles import TemperatureSource
from procedures.acquisition.bench import Bench
from procedures.acquisition.events import Reading, Settling, Waiting
from procedures.acquisition.part_bench import PartBench
from procedures.acquisition.probes import read_probes, read_sensor
from procedures.planning.visits import Targets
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


def without_the_chamber(wanted: Targets) -> Targets:
    """Only the blackbody's setpoint."""
    return {name: target_c for name, target_c in wanted.items() if name != "chamber"}


class Temperatures:
    """Knows where the chamber and the blackbodies were sent, and whether they have settled."""

    def __init__(self, bench: Bench, settle: Settle) -> None:
        self._bench, self._clock = bench, bench.clock
        self._sources = {
            name: source
            for name in sorted(bench.instruments, key=lambda name: name != "chamber")
            if (source := bench.get(name, TemperatureSource))
        }
        self._settling: dict[str, SettlingRule] = dict.fromkeys(self._sources, settle)
        self._settling["chamber"] = self._chamber_settled = settle.chamber
        self._following = settle.chamber.model_copy(update={"band": _FOLLOWING_K, "hold": 0.0})
        self._poll_s = min(max(settle.hold / 10, _SHORTEST_POLL_S), _LONGEST_POLL_S)
        self.polls: list[Callable[[dict[str, float]], list[Reading]]] = []
        """Each camera adds its own readings to the log. It is given the thermometer's."""
        self._ahead: set[str] = set()
        """The blackbodies that have been out of view, whose holds every reading counts towards."""
        self._entered_s: dict[str, float] = {}
        """Since when each of those has been inside its band."""
        self._followed_s = self._clock.now()
        self._targets_c: dict[str, float] = {}
        self._settled: set[str] = set()
        self._ceilings_c: dict[str, float] = {}
        self._logged_s = -_LOG_EVERY_S
        self._reading_takes_s = math.inf
        """The least time that reading every source and probe has taken."""
        self._long_pauses = self._clock.pulse.long_pauses

    def start(self, wanted: Targets, ahead: bool = False) -> None:
        """Send the setpoints that differ, without waiting. If `ahead`, skip manual sources."""
        for name, target_c in wanted.items():
            if not (self.is_sent_to(name, target_c) or (ahead and self._sources[name].manual)):
                self._send(name, target_c)

    def start_out_of_view(self, wanted: Targets) -> None:
        """Let blackbodies settle while the cameras look at another."""
        self._ahead.update(wanted)
        self.start(wanted, ahead=True)

    def _send(self, name: str, target_c: float) -> None:
        source = self._sources[name]
        self._entered_s.pop(name, None)
        self._settled.discard(name)
        self._bench.command(name, partial(source.set_temperature, target_c))
        self._targets_c[name] = target_c
        if source.panel_c is not None:
            self._bench.emit(Reading(name, source.panel_c))

    def panels(self) -> dict[str, float]:
        """What the operator read from the panels of manual sources."""
        return {name: s.panel_c for name, s in self._sources.items() if s.panel_c is not None}

    def read(self, log: bool = False, slow: bool = False) -> dict[str, float]:
        """Each source's temperature. Every few seconds, or on demand, everything is logged."""
        began_s = self._clock.now()
        readings = self._read_sources()
        if log or self._log_is_due(_SLOW_LOG_S if slow else _LOG_EVERY_S):
            probes = read_probes(self._bench)
            polled = [event for poll in self.polls for event in poll(probes)]
            self._log(readings)
            for event in polled:
                self._bench.emit(event)
            self._log({f"probe {name}": c for name, c in probes.items()})
            self._reading_takes_s = min(self._reading_takes_s, self._clock.now() - began_s)
        self._follow(readings, _SLOW_POLL_S if slow else _LONGEST_POLL_S)
        return readings

    def _follow(self, readings: dict[str, float], period_s: float) -> None:
        now_s = self._clock.now()
        if self._gap_s(self._followed_s + period_s, now_s):
            self._entered_s.clear()
        self._followed_s = now_s
        for name in self._ahead.intersection(readings, self._targets_c):
            if self.out_of_band({name: self._targets_c[name]}, readings):
                self._entered_s.pop(name, None)
            elif now_s - self._entered_s.setdefault(name, now_s) >= self._settling[name].hold:
                self._settled.add(name)

    def find_strays(self, wanted: Targets) -> list[str]:
        """Read the sources but not the camera, which is busy, and describe any outside its band."""
        readings = self._read_sources()
        self._follow(readings, _LONGEST_POLL_S)
        strays = self.out_of_band(wanted, readings)
        if strays or self._log_is_due():
            self._log(readings)
        return list(strays.values())

    def out_of_band(self, wanted: Targets, readings: dict[str, float]) -> dict[str, str]:
        """The sources that these readings put outside their bands, which must now settle again."""
        strays = {
            name: f"the {name} read {readings[name]:.3f} °C, more than "
            f"{self._settling[name].band:g} K from {target_c:g} °C"
            for name, target_c in wanted.items()
            if name in readings and abs(readings[name] - target_c) > self._settling[name].band
        }
        self._settled -= set(strays)
        return strays

    def settle(
        self, wanted: Targets, meanwhile: Callable[[], None] = lambda: None
    ) -> dict[str, float]:
        """Wait until each source has been inside its band for the hold time. Returns readings."""
        began_s = now_s = self._clock.now()
        entered_s: dict[str, float] = {}
        unsettled_s: dict[str, float] = {}
        poll_s = self._poll_s
        while True:
            meanwhile()
            waited_for = wanted.keys() - self._settled
            before_s, readings = now_s, self.read(slow=poll_s > _LONGEST_POLL_S)
            self._settled -= waited_for  # The end of their holds is announced below.
            now_s = self._clock.now()
            if gap_s := self._gap_s(before_s + poll_s, now_s):
                # Unobserved time counts neither towards the hold nor towards the timeout.
                entered_s.clear()
                unsettled_s = {name: since_s + gap_s for name, since_s in unsettled_s.items()}
            if self._long_pauses != self._clock.pulse.long_pauses:
                self._long_pauses = self._clock.pulse.long_pauses
                self._settled.clear()
                self._entered_s.clear()
            strays = self.out_of_band(wanted, readings)
            moving = [r for r in wanted if r in readings and r not in self._settled]
            for name in moving:
                rule, target_c = self._settling[name], self._targets_c[name]
                if name in strays:
                    entered_s.pop(name, None)
                else:
                    entered_s.setdefault(name, self._entered_s.get(name, now_s))
                held_s = now_s - entered_s.get(name, now_s)
                self._bench.emit(
                    Settling(name, readings[name], target_c, rule.band, held_s, rule.hold)
                )
                if name not in strays and held_s >= rule.hold:
                    self._settled.add(name)
                    unsettled_s.pop(name, None)
                elif now_s - unsettled_s.setdefault(name, now_s) > rule.timeout:
                    with self._bench.ending_the_run():
                        raise self._never_settled(name, readings[name], now_s - began_s)
            if self._settled.issuperset(moving):
                return readings
            only_the_chamber = set(moving) - self._settled == {"chamber"}
            poll_s = (
                self._slow_poll_s(self._settling["chamber"]) if only_the_chamber else self._poll_s
            )
            self._clock.sleep(poll_s)

    def wait(self, wait_s: float, wanted: Targets) -> None:
        """Let time pass, keeping the log. A source that leaves its band must settle again."""
        began_s = self._clock.now()
        while (left_s := began_s + wait_s - self._clock.now()) > 1e-6:
            self._bench.emit(Waiting(wait_s - left_s, wait_s))
            self.out_of_band(wanted, self.read())
            self._clock.sleep(min(left_s, _LONGEST_POLL_S))

    def sweep(self, wanted: Targets, pace_k_per_s: float) -> None:
        """Move the chamber's setpoint in small steps, while the blackbody settles.

        The chamber is then following its setpoint, and need not be settled.
        """
        from_c, target_c = self._targets_c["chamber"], wanted["chamber"]
        self._settling["chamber"] = self._following
        began_s, blackbody = self._clock.now(), without_the_chamber(wanted)
        due_s = began_s + (target_c - from_c) / pace_k_per_s

        def advance() -> None:
            steps = (self._clock.now() - began_s) * abs(pace_k_per_s) // _SWEEP_STEP_K + 1
            # Many controllers take a setpoint only to a tenth of a degree.
            at_c = round(from_c + math.copysign(steps * _SWEEP_STEP_K, pace_k_per_s), 1)
            is_past = (at_c - target_c) * pace_k_per_s >= 0
            self.start({"chamber": target_c if is_past else at_c})

        self.settle(blackbody, advance)
        while (left_s := due_s - self._clock.now()) > 1e-6:
            advance()
            readings = self.read(slow=True)
            self.out_of_band(blackbody, readings)
            self._bench.emit(Settling("chamber", readings["chamber"], target_c, _FOLLOWING_K, 0, 0))
            self._clock.sleep(min(left_s, _SLOW_POLL_S, _SWEEP_STEP_K / abs(pace_k_per_s)))
        self.start(wanted)

    def is_sent_to(self, name: str, target_c: float | None) -> bool:
        """Whether that is the setpoint last sent."""
        return self._targets_c.get(name) == target_c

    def end_sweep(self) -> None:
        """From now on the chamber must settle again, even where it already is."""
        if self._settling["chamber"] is self._following:
            self._settling["chamber"] = self._chamber_settled
            self._settled.discard("chamber")

    def settle_cameras(self, rule: SlowSettling, cameras: Sequence[PartBench]) -> None:
        """Wait until each camera's own temperature has kept within the band for the hold time."""
        began_s = now_s = self._clock.now()
        steady = {camera: deque[tuple[float, float]]() for camera in cameras}
        poll_s = self._slow_poll_s(rule)
        while True:
            self.read(slow=True)
            readings = {}
            for camera in steady:
                if not camera.failure:
                    with camera.failing_alone():
                        readings[camera] = read_sensor(camera)
            before_s, now_s = now_s, self._clock.now()
            if gap_s := self._gap_s(before_s + poll_s, now_s):
                steady = {camera: deque() for camera in steady}
                began_s += gap_s
            for camera, temperature_c in readings.items():
                own = steady[camera]
                own.append((now_s, temperature_c))
                while any(
                    abs(temperature_c - earlier_c) > rule.band + 1e-9 for _, earlier_c in own
                ):
                    own.popleft()
                held_s = now_s - own[0][0]
                camera.emit(
                    Settling("camera", temperature_c, own[0][1], rule.band, held_s, rule.hold)
                )
                if held_s >= rule.hold:
                    del steady[camera]
                elif now_s - began_s > rule.timeout:
                    with camera.failing_alone():
                        raise self._never_settled(camera.name, temperature_c, now_s - began_s)
            if all(camera.failure for camera in steady):
                return
            self._clock.sleep(poll_s)

    def _read_sources(self) -> dict[str, float]:
        readings = {}
        for name, source in self._sources.items():
            if not source.manual:
                with source.in_turn():
                    readings[name] = self._bench.attempt(name, source.read_temperature)
                with self._bench.ending_the_run():
                    self._guard(name, readings[name])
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

    def _guard(self, name: str, temperature_c: float) -> None:
        """End the run if a source climbs past its limit. One that was found hot may cool down."""
        source = self._sources[name]
        limit_c = source.settings.limits[1]
        ceiling_c = min(self._ceilings_c.get(name, temperature_c), temperature_c)
        self._ceilings_c[name] = max(ceiling_c, limit_c)
        if not temperature_c <= self._ceilings_c[name] + _RUNAWAY_K:
            raise InstrumentError(
                f"{source.label}: reads {temperature_c:.1f} °C, above its limit of {limit_c:g} °C"
            )

    def _never_settled(self, name: str, temperature_c: float, waited_s: float) -> InstrumentError:
        target = f" at {self._targets_c[name]:g} °C" if name in self._targets_c else ""
        return InstrumentError(
            f"{self._bench.instruments[name].label}: did not settle{target} in "
            f"{format_duration(waited_s)}; it reads {temperature_c:.3f} °C. "
            "Check the unit, or widen settle.band or lengthen settle.timeout, which may be "
            "changed on resuming."
        )

"""The part of a run that all cameras would share: sources, chamber, shield and prompts."""

from collections.abc import Callable, Collection
from functools import partial

from instruments.roles import Mover
from instruments.settings import Source
from procedures.acquisition.bench import Bench
from procedures.acquisition.placing import Placing
from procedures.acquisition.temperatures import Temperatures
from procedures.axes import SOURCE, Conditions
from procedures.planning.expand import PlannedCapture
from procedures.planning.timing import MOVED, Setpoints, Timing
from procedures.recipe.steps import Settle

CAMERAS_MOVERS = ("shutter",)
"""The roles that move for one camera alone. Any other mover is shared."""

Readings = dict[str, float]
"""Temperatures in °C, by role."""


class Movers:
    """Some of the roles that move something into the view."""

    def __init__(self, bench: Bench, roles: Collection[str]) -> None:
        self._bench = bench
        self._movers = {role: mover for role in roles if (mover := bench.get(role, Mover))}

    def move(self, conditions: Conditions) -> None:
        """Move those that are not yet where the conditions want them."""
        for role, mover in self._movers.items():
            if (state := conditions.along(MOVED[role])) not in (None, mover.state):
                self._bench.command(role, partial(mover.move, state))

    def restore(self) -> list[str]:
        """Put back, and describe, what has left its place, as a shutter does on losing power."""
        strays = []
        for role, mover in self._movers.items():
            state = mover.state
            if state is not None and self._bench.attempt(role, partial(mover.has_left, state)):
                strays.append(f"the {role} was no longer {state}")
                self._bench.command(role, partial(mover.move, state))
        return strays


class SharedBench:
    """Sets up what a camera looks at. It takes no frame, and reads nothing from a camera."""

    def __init__(
        self,
        bench: Bench,
        settle: Settle,
        confirm: Callable[[str], None],
        source_at_home: bool = True,
    ) -> None:
        self.bench, self._confirm = bench, confirm
        self.temperatures = Temperatures(bench, settle)
        self.timing = Timing(bench.spec, settle)
        self.movers = Movers(bench, [role for role in MOVED if role not in CAMERAS_MOVERS])
        self._placing = Placing(bench, source_at_home)
        self._source: Source | None = None
        bench.watch = self.temperatures.read

    def set_up(self, planned: PlannedCapture) -> None:
        """Have the operator do their part for a capture, and then send the setpoints."""
        self.bench.clock.check_stop()
        self._face(planned.conditions.along(SOURCE))
        if planned.prompt is not None:
            self._confirm(planned.prompt)
        self._placing.place(planned.conditions)
        self._set_temperatures(planned)

    def settle(self, planned: PlannedCapture) -> Readings:
        """Wait for the sources. If they have settled already, this takes one reading."""
        return self.temperatures.settle(Setpoints.of(planned.conditions))

    def wait(self, planned: PlannedCapture) -> None:
        """Settle, and then let the step's `wait` pass."""
        self.settle(planned)
        self.temperatures.wait(planned.wait_s, Setpoints.of(planned.conditions))

    def start_towards(self, following: PlannedCapture | None) -> None:
        """Send the next capture's setpoints early, unless the operator must act first."""
        if following and following.prompt is None and following.conditions.source == self._source:
            wanted = Setpoints.of(following.conditions)
            paced = wanted._replace(chamber=None) if following.pace_k_per_s else wanted
            self.temperatures.start(paced, ahead=True)

    def _face(self, source: Source) -> None:
        if source != self._source and not self.bench.spec.virtual:
            request = f"Point the camera at the {source.replace('_', ' ')}"
            request = "Put the lens cap on" if source == "lens_cap" else request
            (self._confirm if self._source is None else self.bench.ask)(request)
        self.bench.camera.face(source)
        self._source = source

    def _set_temperatures(self, planned: PlannedCapture) -> None:
        """Send the setpoints. In a ramp, return when the chamber's has reached the capture's."""
        wanted, temperatures = Setpoints.of(planned.conditions), self.temperatures
        if not planned.pace_k_per_s:
            temperatures.end_sweep()
            temperatures.start(wanted)
            return
        start = wanted._replace(chamber=planned.paced_from_c)
        is_on_the_ramp = temperatures.is_sent_to("chamber", start.chamber)
        temperatures.start(start)
        if not is_on_the_ramp:
            temperatures.settle(start)  # A resumed run joins its ramp where it left it.
        temperatures.sweep(wanted, planned.pace_k_per_s)

"""The part of a run that all cameras share: sources, movers and prompts."""

from collections.abc import Callable, Sequence
from functools import partial

from instruments.roles import Mover, name_of
from procedures.acquisition.bench import Bench
from procedures.acquisition.part_bench import PartBench
from procedures.acquisition.placing import Placing
from procedures.acquisition.temperatures import Temperatures, without_the_chamber
from procedures.axes import SOURCE, Conditions
from procedures.planning.bench_spec import Part
from procedures.planning.expand import PlannedCapture
from procedures.planning.timing import Timing, positions_for
from procedures.planning.visits import Visit, needs_nobody, targets_of
from procedures.recipe.steps import Settle

Readings = dict[str, float]
"""Temperatures in °C, by name."""
Flaws = dict[str, bool]
"""What spoilt a stack, in words, and whether each is the fault of a shared instrument."""


class SharedBench:
    """Sets up what a camera looks at. It takes no frame, and tells a camera nothing."""

    def __init__(
        self,
        bench: Bench,
        settle: Settle,
        confirm: Callable[[str], None],
        source_at_home: bool = True,
    ) -> None:
        self.bench, self._confirm = bench, bench.ending_the_run()(confirm)
        self.temperatures = Temperatures(bench, settle)
        self.timing = Timing(bench.spec, settle)
        self.placing = Placing(bench, source_at_home)
        self._cameras_rule = settle.camera_in_steps
        self.wait_s = 0.0
        """The visit's `wait`, until it has passed."""
        self._facing: str | None = None
        """The operator's last instruction on what the cameras face."""
        bench.watch = self.temperatures.read

    def set_up(self, visit: Visit, shape: tuple[int, int]) -> None:
        """Have the operator do their part for a visit, and then send the setpoints."""
        self.bench.clock.check_stop()
        self._face(next(iter(visit.turns)), visit.lead.conditions)
        for prompt in visit.prompts:
            self._confirm(prompt)
        self.placing.place(visit.lead.conditions, shape)
        self.temperatures.start_out_of_view(visit.ahead)
        self._set_temperatures(visit.lead)
        self.wait_s = visit.wait_s

    def move(self, part: Part, conditions: Conditions) -> None:
        """Bring a part's camera before its source, and move whatever is not yet in its place."""
        self._face(part, conditions)
        for name, position in positions_for(self.bench.spec, part, conditions).items():
            if (mover := self.bench.get(name, Mover)) and mover.state != position:
                self.bench.command(name, partial(mover.move, position))

    def restore(self, part: Part, conditions: Conditions) -> Flaws:
        """Put back, and describe, what has left its place, as a shutter does on losing power."""
        strays = {}
        for name, position in positions_for(self.bench.spec, part, conditions).items():
            mover = self.bench.get(name, Mover)
            if mover and self.bench.attempt(name, partial(mover.has_left, position)):
                words = position if isinstance(position, str) else "in its place"
                strays[f"the {name} was no longer {words}"] = self.bench.spec.is_shared(name)
                self.bench.command(name, partial(mover.move, position))
        return strays

    def settle(self, planned: PlannedCapture) -> Readings:
        """Wait for the sources. If they have settled already, this takes one reading."""
        return self.temperatures.settle(targets_of(planned.conditions))

    def settle_cameras(self, cameras: Sequence[PartBench]) -> None:
        """Wait, once for all of them, until their own temperatures have stopped moving."""
        self.temperatures.settle_cameras(self._cameras_rule, cameras)

    def wait(self, planned: PlannedCapture) -> None:
        """Settle, and then let the visit's `wait` pass, unless it has."""
        self.settle(planned)
        self.temperatures.wait(self.wait_s, targets_of(planned.conditions))
        self.wait_s = 0.0

    def start_towards(self, present: Visit, following: Visit | None) -> None:
        """Send the next visit's setpoints early, unless the operator must act first."""
        if following and needs_nobody(present, following):
            wanted = targets_of(following.lead.conditions)
            paced = without_the_chamber(wanted) if following.lead.pace_k_per_s else wanted
            self.temperatures.start(paced, ahead=True)

    def _face(self, part: Part, conditions: Conditions) -> None:
        """Without a stage, the operator also brings each camera and each blackbody together."""
        spec, source = self.bench.spec, conditions.along(SOURCE)
        places, what = spec.members("camera"), source.replace("_", " ")
        who = "cameras" if len(places) > 1 else "camera"
        if source == "blackbody" and "stage" not in spec.drivers:
            what = name_of("blackbody", conditions.using)
            here = [p for p in places if spec.stage_mm(p, None) == spec.stage_mm(part.place, None)]
            if here != places:
                who = " and the ".join(name_of("camera", place) for place in here)
        request = (
            "Put the lens cap on" if source == "lens_cap" else f"Point the {who} at the {what}"
        )
        if request != self._facing and not spec.virtual:
            (self._confirm if self._facing is None else self.bench.ask)(request)
        self._facing = request

    def _set_temperatures(self, planned: PlannedCapture) -> None:
        """Send the setpoints. In a ramp, return when the chamber's has reached the capture's."""
        wanted, temperatures = targets_of(planned.conditions), self.temperatures
        if not planned.pace_k_per_s:
            temperatures.end_sweep()
            temperatures.start(wanted)
            return
        assert planned.paced_from_c is not None
        start = wanted | {"chamber": planned.paced_from_c}
        is_on_the_ramp = temperatures.is_sent_to("chamber", planned.paced_from_c)
        temperatures.start(start)
        if not is_on_the_ramp:
            temperatures.settle(start)  # A resumed run joins its ramp where it left it.
        temperatures.sweep(wanted, planned.pace_k_per_s)

"""`station view`: frames without end, for aiming and focusing. It sends no setpoint but parking."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from instruments.clock import RealClock
from instruments.errors import InstrumentError, Interrupted
from instruments.quantities import DURATION, format_duration
from instruments.roles import CameraSettings, Frame, Mover, Shutter, name_of
from instruments.settings import ShutterState, suggest
from procedures.acquisition.bench import Bench
from procedures.acquisition.events import FrameSeen, Warned
from procedures.acquisition.part_bench import PartBench
from procedures.arrays import Array
from procedures.axes import Conditions
from procedures.errors import InputError
from procedures.findings import Code
from procedures.planning.bench_spec import BenchSpec, Part
from procedures.planning.timing import positions_for
from station.running.parking import failing_if_unparked, parked_afterwards

FLATS = ("shutter", "view", "none")
"""What the fixed pattern can be measured on."""

_FLAT_FRAMES = 8
_SHOW_EVERY_S = 0.04
# Each grab has its own retries, so faults that are far apart do not add up.
_GRAB_S = 30.0


def read_integration_time(written: str, camera: CameraSettings) -> float:
    """In seconds. Raises ValueError with the cause, if the bench file does not allow it."""
    time_s = DURATION.parse(written)
    if not camera.can_set_integration_time():
        raise ValueError("the bench's camera has no integration time to set")
    if time_s <= 0:
        raise ValueError(f"{written} must be more than zero")
    if camera.limits and not camera.limits[0] <= time_s <= camera.limits[1]:
        limits = " to ".join(map(format_duration, camera.limits))
        raise ValueError(f"{written} is outside the camera's limits, {limits}")
    return time_s


class Viewer:
    """Any thread may read the attributes and call `wish_…`; only `watch` uses instruments."""

    def __init__(
        self,
        spec: BenchSpec,
        integration_time: str | None = None,
        mode: str | None = None,
        using: str | None = None,
    ) -> None:
        """The bench has one camera. The stage brings it to the blackbody that it is `using`."""
        blackbodies = spec.members("blackbody")
        for flag, name, known in (
            ("--mode", mode, spec.options.modes),
            ("--using", using, blackbodies),
        ):
            if name is not None and name not in known:
                raise InputError(
                    f"{flag}: there is no {name!r}: {suggest(name, filter(None, known))}"
                )
        self.bench = Bench(spec, RealClock())
        self.own = PartBench(self.bench, Part(spec.only_place(), mode))
        self._using = using or next(iter(blackbodies), None)
        try:
            self._first_time_s = (
                None
                if integration_time is None
                else read_integration_time(integration_time, self.own.spec.camera)
            )
        except ValueError as error:
            raise InputError(f"--integration-time: {error}") from error
        self._shutter_name = spec.names_at(self.own.part.place).get("shutter", "shutter")
        shutter = self.bench.get(self._shutter_name, Shutter)
        self.shutter = None if shutter is None or shutter.manual else shutter
        self.integration_time_s: float | None = None
        self.refusal: str | None = None
        """Why the last wish for an integration time was not granted."""
        self.flat: Array | None = None
        self.flat_from = "none"
        self._wishes: dict[str, Callable[[], None]] = {}

    def wish_integration_time(self, written: str) -> None:
        """Only the latest wish counts."""
        self._wishes["time"] = partial(self._change_time, written)

    def wish_flat(self, source: str) -> None:
        """Measure the fixed pattern on one of FLATS."""
        if source == "shutter" and self.shutter is None:
            raise InputError("the bench has no shutter that the station can move")
        self._wishes["flat"] = partial(self._take_flat, source)

    def watch(self) -> None:
        """Emit frames until a stop is requested. Raises InstrumentError, always after parking."""
        with (
            failing_if_unparked(self.bench, "the view has ended"),
            suppress(Interrupted),
            parked_afterwards(self.bench),
        ):
            self._begin()
            while True:
                while self._wishes:
                    self._wishes.pop(next(iter(self._wishes.copy())))()
                self.own.attempt(self._stream)

    def _begin(self) -> None:
        self.bench.connect()
        self.own.enter_mode()
        self.own.camera.face(name_of("blackbody", self._using))
        wanted = positions_for(self.bench.spec, self.own.part, Conditions(using=self._using))
        for name, position in wanted.items():
            mover = self.bench.get(name, Mover)
            if mover and not mover.manual and name not in ("shield", self._shutter_name):
                self.bench.command(name, partial(mover.move, position))
        if self._first_time_s is not None:
            self._expose(self._first_time_s)
        if self.shutter:
            self._take_flat("shutter")
        elif self._shutter_name in self.bench.instruments:
            self.bench.emit(Warned("Open the shutter by hand.", Code.HOUSEKEEPING))

    def _expose(self, time_s: float) -> None:
        self.own.command(partial(self.own.camera.set_integration_time, time_s))

    def _change_time(self, written: str) -> None:
        self.refusal = None
        try:
            self._expose(read_integration_time(written, self.own.spec.camera))
        except (ValueError, InstrumentError) as error:
            # If the camera has gone rather than refused, the next grab says so.
            self.refusal = str(error)

    def _stream(self) -> None:
        bench, clock = self.own, self.bench.clock
        time_s = bench.camera.read_integration_time()
        if self.integration_time_s not in (None, time_s):
            # The pattern changes with the integration time.
            self._take_flat("shutter" if self.flat_from == "shutter" else "none")
        self.integration_time_s = time_s
        show_s, end_s = clock.now(), clock.now() + _GRAB_S

        def take(frame: Frame) -> bool:
            nonlocal show_s
            clock.check_stop()
            if clock.now() >= show_s:
                show_s = clock.now() + _SHOW_EVERY_S
                bench.emit(FrameSeen(frame.copy(), bench.camera_info.bits))
            return not self._wishes and clock.now() < end_s

        bench.camera.grab(take)

    def _take_flat(self, source: str) -> None:
        if source == "shutter":
            self._move_shutter("closed")
        self.flat = None if source == "none" else self.own.attempt(self._mean_frame)
        self._move_shutter("open")
        self.flat_from = source

    def _move_shutter(self, state: ShutterState) -> None:
        if self.shutter and self.shutter.state != state:
            self.bench.command(self._shutter_name, partial(self.shutter.move, state))

    def _mean_frame(self) -> Array:
        frames: list[Frame] = []

        def take(frame: Frame) -> bool:
            self.bench.clock.check_stop()
            frames.append(frame.copy())
            return len(frames) < _FLAT_FRAMES

        self.own.camera.grab(take)
        return np.asarray(np.mean(frames, axis=0, dtype=np.float32))

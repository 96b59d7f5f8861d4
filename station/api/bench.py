"""The bench in the hands of a script."""

from __future__ import annotations

import signal
import warnings
import weakref
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np

from instruments.clock import Clock, RealClock, VirtualClock
from instruments.errors import Interrupted
from instruments.roles import Frame
from instruments.settings import suggest
from procedures.acquisition.bench import Bench
from procedures.acquisition.events import Event, Parked, Warned
from procedures.acquisition.part_bench import PartBench
from procedures.acquisition.scripted_bench import ScriptedBench
from procedures.axes import AXIS_NAMED, Conditions
from procedures.captures import Measured
from procedures.errors import InputError
from procedures.kernels.sums import CaptureSums
from procedures.planning.bench_spec import Part
from procedures.recipe.model import Recipe
from procedures.recipe.steps import MAX_FRAMES, Settle, Step
from station.api.runs import show_prompt
from station.inputs.bench_file import load_bench
from station.inputs.document import Document
from station.inputs.kinds import FileOrMapping
from station.inputs.overrides import Overrides, as_settings, only_settle, override, split_overrides
from station.running.bench_thread import BenchThread, Outcome
from station.running.operator import Operator
from station.running.preflight import check_seed
from station.system.signals import ENDINGS, never_suspended, stopping_by


def open_bench(
    bench: FileOrMapping, *, seed: int = 0, overrides: Overrides = (), camera: str | None = None
) -> OpenBench:
    """Lock and connect a bench, real or simulated, for a script to work.

        with station.open_bench("sim") as bench:
            bench.go(blackbody="30 C", integration_time="1.5 ms")
            frames = bench.grab(16)

    `bench` is a file, a shipped name or a mapping. `overrides` change its keys, or a recipe's
    `settle`, as in {"camera.width": 64, "settle.hold": "10 s"}. `seed` is for the simulator.
    `camera` chooses one of a bench's `cameras`.

    The limits, the watchdog and the parking are those of a run. Between calls the bench stays as
    it is, for however long. It is parked on leaving the block, or by `close()`.
    """
    check_seed(seed)
    for_recipe, for_bench = split_overrides(as_settings(overrides))
    only_settle(for_recipe, "for an open bench")
    recipe = Document("the overrides", {})
    for setting in for_recipe:
        override(recipe, setting)
    spec, operator = (
        load_bench(bench, for_bench, None if camera is None else [camera]).spec,
        Operator(yes=True),
    )
    clock = VirtualClock() if spec.virtual else RealClock()
    operator.bench = Bench(spec, clock, [show_prompt], operator.ask, operator.ask_reading, seed)
    return OpenBench(operator.bench, recipe.validate(Recipe).settle)


class OpenBench:
    """A locked and connected bench, as `open_bench` gives it. Any thread may use it.

    Arguments that are refused leave it as it was. Any other error in a call parks and closes it.
    """

    simulated: bool
    """Whether any instrument is simulated."""
    conditions: Conditions
    """Where the last `go` sent the bench, with the integration time that a `fill` found."""
    measured: Measured
    """What the instruments read around the last `go` or `grab`."""

    def __init__(self, bench: Bench, settle: Settle) -> None:
        self.simulated = bench.spec.simulated
        own = PartBench(bench, Part(bench.spec.only_place()))
        self._messages: deque[str] = deque()
        bench.listeners.append(partial(_keep_message, self._messages))
        # Compiling gives no sign of life, so it comes before the watchdog.
        CaptureSums.load_kernels(np.dtype(np.uint16))
        signals = _stopping_the_script(bench.clock)
        self._thread = BenchThread(bench)
        self._leave = partial(_leave, self._thread, signals, self._messages)
        # This parks a bench that is forgotten, and tells how one that Python's exit ended fared.
        self._finalizer = weakref.finalize(self, self._leave)
        self._scripted = self._call(partial(ScriptedBench, own, settle))
        self.go()

    def __repr__(self) -> str:
        state = self.conditions if self._thread.holds_the_bench else "closed"
        return f"<OpenBench{', simulated' if self.simulated else ''}: {state}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        self._finalizer.detach()
        self._leave(script_failed=error_type is not None)

    def close(self) -> None:
        """Park the bench and unlock it. Raises InstrumentError if it could not be parked."""
        self.__exit__(None)

    def go(self, **axes: Any) -> None:
        """Set the axes of a recipe's step, one value each, and return when all have settled.

            bench.go(blackbody="30 C", integration_time="1.5 ms", shutter="closed")
            bench.go(integration_time={"fill": "50 %"})

        As from step to step, temperatures, the source and the integration time stay until they
        are named again, while the shutter, the shield, `shift` and `turn` go back to rest.
        `using` names one of a bench's `blackbodies`.
        """
        for name in axes:
            if name not in (*AXIS_NAMED, "using"):
                raise InputError(f"go: there is no axis {name!r}: {suggest(name, AXIS_NAMED)}")
        document = Document.of({**axes, "name": "go"}, "go")
        step = document.validate(Step)
        with document.blamed():
            self._scripted.plan(step)
        record = self._call(partial(self._scripted.go, step))
        self.conditions, self.measured = record.conditions, record.measured

    def grab(self, frames: int = 1) -> Frame:
        """Take raw frames, as an array of frames × rows × columns.

        If a source leaves its band or frames are lost, the stack is taken again, as in a run.
        """
        if not isinstance(frames, Integral) or not 1 <= frames <= MAX_FRAMES:
            raise InputError(f"grab: give a whole number from 1 to {MAX_FRAMES}, not {frames!r}")
        stack, record = self._call(partial(self._scripted.grab, int(frames)))
        self.measured = record.measured
        return stack

    def _call(self, work: Callable[[], Outcome]) -> Outcome:
        try:
            outcome = self._thread.call(work)
        except BaseException as error:
            self.__exit__(type(error))
            raise
        _warn(self._messages)
        return outcome


def _stopping_the_script(clock: Clock) -> ExitStack:
    """Until it is closed, a signal that would end the process parks, and raises Interrupted.

    Ctrl-C is left to Python, whose KeyboardInterrupt leaves the block as any error does.
    """

    def stop(signal_number: int, reason: str) -> None:
        clock.request_stop(signal_number, reason)
        raise Interrupted(signal_number, reason)

    stack = ExitStack()
    stack.enter_context(stopping_by(stop, [one for one in ENDINGS if one != signal.SIGINT]))
    stack.enter_context(never_suspended())
    return stack


def _leave(
    thread: BenchThread, signals: ExitStack, messages: deque[str], script_failed: bool = False
) -> None:
    try:
        thread.dismiss(script_failed)
    finally:
        # Only the main thread may put the handlers back; they stay if another closes the bench.
        with suppress(ValueError):
            signals.close()
        _warn(messages)


def _keep_message(messages: deque[str], event: Event) -> None:
    if isinstance(event, Warned):
        messages.append(event.message)
    elif isinstance(event, Parked) and event.by_hand:
        messages.append(f"NOT PARKED: {event.message} now.")


def _warn(messages: deque[str]) -> None:
    """On the script's own thread, and as coming from its own line."""
    while messages:
        warnings.warn(messages.popleft(), stacklevel=4)

"""Setting the camera's integration time for each capture, and checking that it stayed set."""

import math
from functools import partial

from instruments.errors import InstrumentError, PassingFault
from instruments.quantities import format_duration
from procedures.acquisition.events import Warned
from procedures.acquisition.part_bench import PartBench
from procedures.findings import Code

_TOLERANCE = 0.02


class Exposure:
    """A camera that restarts may come back with another time, and say nothing."""

    def __init__(self, bench: PartBench, own_time_s: float | None) -> None:
        """`own_time_s` is what earlier captures that named no time were taken at, if any were."""
        self._bench, self._camera = bench, bench.camera
        self._own_time_s = own_time_s or bench.attempt(self._camera.read_integration_time)
        self._touched = False
        self._wanted_s: float | None = None
        self._actual_s: float | None = None

    def forget(self) -> None:
        """Note that other code has set the time, so that `ensure` must set it again."""
        self._wanted_s, self._touched = None, True

    def set_again(self) -> None:
        """Have the next `ensure` of a named time set it, even if it is in force."""
        self._wanted_s = None

    def after_another_mode(self) -> None:
        """That mode's captures, or the change of mode itself, may have set another time."""
        self.set_again()
        now_s = self._bench.attempt(self._camera.read_integration_time)
        self._touched |= _differ(now_s, self._own_time_s)

    def ensure(self, wanted_s: float | None) -> float | None:
        """Returns the time as read back. Where a recipe names none, exposure is never touched."""
        now_s = self._camera.read_integration_time()
        if wanted_s is None and not self._touched:
            if _differ(now_s, self._own_time_s):
                raise InstrumentError(
                    f"{self._change(self._own_time_s, now_s)}. "
                    "Set it back, or name a time in the recipe"
                )
            self._actual_s = now_s
        elif (target_s := wanted_s or self._own_time_s) and (
            target_s != self._wanted_s or _differ(now_s, self._actual_s)
        ):
            self._set(target_s)
        return self._actual_s

    def confirm(self) -> None:
        """After a stack: raises PassingFault if the time has changed since `ensure`."""
        if _differ(now_s := self._camera.read_integration_time(), self._actual_s):
            raise PassingFault(self._change(self._actual_s, now_s))

    def _set(self, wanted_s: float) -> None:
        actual_s = self._bench.command(partial(self._camera.set_integration_time, wanted_s))
        self._wanted_s, self._actual_s, self._touched = wanted_s, actual_s, True
        if abs(actual_s / wanted_s - 1) > _TOLERANCE:
            asked, took = format_duration(wanted_s), format_duration(actual_s)
            self._bench.emit(
                Warned(f"Asked for {asked}, the camera took {took}.", Code.TIME_ROUNDED)
            )

    def _change(self, before_s: float | None, now_s: float | None) -> str:
        before, now = format_duration(before_s or 0), format_duration(now_s or 0)
        return f"{self._camera.label}: its integration time has changed from {before} to {now}"


def _differ(one_s: float | None, other_s: float | None) -> bool:
    return (
        one_s is not None and other_s is not None and not math.isclose(one_s, other_s, rel_tol=1e-4)
    )

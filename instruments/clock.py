"""Time, real or virtual. Every wait goes through a clock, which is how a run is stopped."""

import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from instruments.errors import Interrupted
from instruments.pulse import Pulse

_STOP_LATENCY_S = 0.05


class Clock(ABC):
    """Seconds since the run began.

    A stop takes effect at the next `sleep` or `check_stop` and never between two arbitrary lines,
    so a signal cannot tear a command in half or land inside a file write.
    """

    def __init__(self) -> None:
        self.stop: BaseException | None = None
        self.on_stop: Callable[[], None] | None = None
        """Hears at once that the run is to end, on whichever thread asks."""
        self.pulse = Pulse(self.now)
        self._shielded = False

    @abstractmethod
    def now(self) -> float:
        """The time in seconds."""

    @abstractmethod
    def sleep(self, duration_s: float) -> None:
        """Let time pass. Raises Interrupted if a stop was requested."""

    def request_stop(self, signal_number: int, reason: str) -> None:
        """Ask the run to end. Safe from any thread or signal handler; the first request stands."""
        self.end_with(Interrupted(signal_number, reason))

    def end_with(self, error: BaseException) -> None:
        """As `request_stop`, for an error that another thread has met."""
        if self.stop is None:
            self.stop = error
            if self.on_stop:
                self.on_stop()

    def check_stop(self) -> None:
        """Give a sign of life, and raise the reason for stopping if there is one."""
        self.pulse.beat()
        if self.stop is not None and not self._shielded:
            raise self.stop

    @property
    def stoppable(self) -> bool:
        """Whether a stop request would end a wait. It would not while the bench is being parked."""
        return not self._shielded

    @contextmanager
    def shielded(self) -> Iterator[None]:
        """Ignore stop requests inside the block, as parking must."""
        before, self._shielded = self._shielded, True
        try:
            yield
        finally:
            self._shielded = before


def _since_boot_s() -> float:
    """A clock that nobody can set, and that goes on while the computer sleeps.

    `time.monotonic` is one only on Windows. Elsewhere it stops during sleep.
    """
    if sys.platform == "win32":
        return time.monotonic()
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.clock_gettime(time.CLOCK_MONOTONIC)


class RealClock(Clock):
    """Real time, which includes any that the computer spends asleep."""

    def __init__(self, start_s: float = 0.0) -> None:
        self._origin_s = _since_boot_s() - start_s
        super().__init__()

    def now(self) -> float:
        return _since_boot_s() - self._origin_s

    def sleep(self, duration_s: float) -> None:
        deadline = self.now() + duration_s
        self.check_stop()
        while (left := deadline - self.now()) > 0:
            time.sleep(min(left, _STOP_LATENCY_S))
            self.check_stop()


class VirtualClock(Clock):
    """Time that passes only when someone sleeps, so hours of settling take milliseconds."""

    def __init__(self, start_s: float = 0.0) -> None:
        self._now = start_s
        super().__init__()

    def now(self) -> float:
        return self._now

    def sleep(self, duration_s: float) -> None:
        self.check_stop()
        self._now += max(duration_s, 0.0)

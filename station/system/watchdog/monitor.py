"""Waiting for the run to die or to fall silent."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue

from instruments.quantities import format_duration
from station.errors import FAULT
from station.system.signals import ENDINGS
from station.system.watchdog import protocol

_TICK_S = 0.1
_STOPPING_S = 4.0
"""How long a run that has been asked to stop may be silent."""
_DYING_S = 1.5


class RunMonitor:
    """Silence is counted in ticks of this process, so time that the computer sleeps is not."""

    def __init__(self, pipe: int, run_pid: int, patience_s: float) -> None:
        self._run_pid, self._patience_s = run_pid, patience_s
        self._parent = os.getppid()
        self._heard: SimpleQueue[int] = SimpleQueue()
        self._closed = threading.Event()
        threading.Thread(target=self._listen, args=(pipe,), daemon=True).start()

    def hurry(self) -> None:
        """Hear from elsewhere that the run has been asked to stop."""
        self._heard.put(protocol.STOPPING)

    def wait_for_the_end(self, is_wanted: Callable[[], bool]) -> str:
        """Return once the run is gone, with what became of it."""
        silent_s = allowance_s = 0.0
        stopping_s: float | None = None
        while not self._has_died():
            try:
                byte = self._heard.get(timeout=_TICK_S)
            except Empty:
                silent_s += _TICK_S
                if stopping_s is not None:
                    stopping_s += _TICK_S
                elif is_wanted():
                    stopping_s = 0.0
            else:
                if byte >= protocol.BEAT:
                    silent_s, allowance_s = 0.0, byte - protocol.BEAT
                elif stopping_s is None and (byte == protocol.STOPPING or byte in ENDINGS):
                    stopping_s = 0.0
            if silent_s > self._patience_s + allowance_s:
                self._end_the_run()
                return f"gave no sign of life for {format_duration(round(silent_s))} and was ended"
            if stopping_s is not None and min(silent_s, stopping_s) > _STOPPING_S + allowance_s:
                self._end_the_run()
                return "was stuck when it was asked to stop, and was ended"
        return "was killed or crashed"

    def _listen(self, pipe: int) -> None:
        with suppress(OSError):
            while received := os.read(pipe, 4096):
                if protocol.DISMISSED in received:
                    os._exit(0)
                for byte in received:
                    self._heard.put(byte)
        self._closed.set()

    def _has_died(self) -> bool:
        # A child that C code forked keeps the pipe open, but then this process has a new parent.
        return self._closed.is_set() or os.getppid() != self._parent

    def _end_the_run(self) -> None:
        """Then wait a moment for its ports to close. It may not die at once on a stalled share."""
        with suppress(OSError):
            if sys.platform == "win32":
                os.kill(self._run_pid, FAULT)  # There the number becomes its exit status.
            else:
                os.kill(self._run_pid, signal.SIGKILL)
        deadline = time.monotonic() + _DYING_S
        while not self._has_died() and time.monotonic() < deadline:
            time.sleep(_TICK_S / 10)

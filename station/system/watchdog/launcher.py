"""The run's side of the watchdog: starting it, giving it signs of life, and dismissing it."""

import math
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Self

from instruments.errors import InstrumentError
from instruments.forks import keep_from_forks
from instruments.processes import start_module
from procedures.acquisition.bench import Bench
from station.system.watchdog import protocol

_ATTEMPTS = 2
_START_S = 60.0
_LEAVE_S = 5.0
_POLL_S = 0.05


class Watchdog:
    """Leaving the block without `dismiss` has the watchdog park the bench, as a death would."""

    def __init__(self, bench: Bench, journals: Sequence[protocol.Journal]) -> None:
        self._bench, self._journals = bench, journals
        self._process: subprocess.Popen[bytes] | None = None
        self._restarter = threading.Thread(target=self._keep_one_running, daemon=True)
        self._ready, self._over = threading.Event(), threading.Event()
        self._hooks = ExitStack()

    def __enter__(self) -> Self:
        # Our copy of the reading end stays open, so that a second watchdog can take over the pipe.
        self._reading_end, self._pipe = os.pipe()
        keep_from_forks(self._pipe)
        if sys.platform != "win32":
            os.set_blocking(self._pipe, False)
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._hooks.close()
        os.close(self._pipe)
        if self._restarter.is_alive():
            self._restarter.join()
        os.close(self._reading_end)

    def start(self) -> None:
        """Return once it is watching. Raises InstrumentError if it cannot."""
        clock = self._bench.clock
        self._restarter.start()
        while not self._ready.wait(_POLL_S):
            clock.check_stop()
        clock.pulse.listener, clock.on_stop = self._beat, lambda: self._send(protocol.STOPPING)
        self._hooks.callback(setattr, clock.pulse, "listener", None)
        self._hooks.callback(setattr, clock, "on_stop", None)
        if threading.current_thread() is threading.main_thread():
            before = signal.set_wakeup_fd(self._pipe, warn_on_full_buffer=False)
            self._hooks.callback(signal.set_wakeup_fd, before)
        clock.check_stop()

    def dismiss(self) -> None:
        """End the watchdog, since the run has done its own parking."""
        self._over.set()
        self._send(protocol.DISMISSED)
        if self._restarter.is_alive():
            self._restarter.join(_LEAVE_S)
        if self._process:
            self._process.kill()

    def _beat(self, allowance_s: float) -> None:
        self._send(protocol.BEAT + min(math.ceil(allowance_s), protocol.LONGEST_ALLOWANCE_S))

    def _send(self, byte: int) -> None:
        with suppress(OSError):
            os.write(self._pipe, bytes([byte]))

    def _keep_one_running(self) -> None:
        """Start the watchdog, and another whenever that one is killed or fails to start."""
        failures = 0
        while not self._over.is_set():
            cause = self._launch_and_wait()
            failures = 0 if cause is None else failures + 1
            if failures == _ATTEMPTS:
                self._bench.clock.end_with(
                    InstrumentError(
                        f"the watchdog could not be started: {cause}. Without it a crash would "
                        "leave the source hot, so the station does not go on"
                    )
                )
                return

    def _launch_and_wait(self) -> str | None:
        """Start a watchdog and wait for its end. If it never watched, returns why."""
        try:
            self._process = process = self._launch()
        except (OSError, ValueError, TypeError) as error:
            return str(error)
        with process:
            if (reply := _reply(process)) != protocol.READY:
                process.kill()
                return reply or f"it ended with status {process.wait()}"
            self._ready.set()
        return None

    def _launch(self) -> subprocess.Popen[bytes]:
        return start_module(
            "station.system.watchdog",
            self._orders().as_variables(),
            stdin=self._reading_end,
            stdout=subprocess.PIPE,
        )

    def _orders(self) -> protocol.Orders:
        spec, instruments = self._bench.spec, self._bench.instruments
        parked = [role for role, one in instruments.items() if one.parking() and not one.simulated]
        out_of_reach = [role for role in parked if instruments[role].through == "camera"]
        roles = {role for role in parked if role not in out_of_reach}
        roles |= {host for role in roles if (host := spec.host_of(role))}
        return protocol.Orders(
            os.getpid(),
            {
                key: data
                for key, data in spec.written.items()
                if key in roles or key not in instruments
            },
            spec.folder,
            out_of_reach,
            self._bench.clock.now(),
            list(self._journals),
        )


def _reply(process: subprocess.Popen[bytes]) -> str:
    """Its one line; empty if it ended first, or had to be ended for taking too long."""
    assert process.stdout
    timeout = threading.Timer(_START_S, process.kill)
    timeout.start()
    try:
        return process.stdout.readline().decode(errors="replace").strip()
    finally:
        timeout.cancel()

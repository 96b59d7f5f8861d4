"""A thread that holds the bench for a script, and looks after it between the script's calls.

The script may be busy, asleep or waiting for its user. So the lock, the watchdog's signs of life
and the parking all belong to this thread, which is the only one that touches an instrument.
"""

import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from procedures.acquisition.bench import Bench
from procedures.errors import InputError
from station.running.parking import failing_if_unparked, parked_afterwards
from station.system.locks import holding_the_bench

Outcome = TypeVar("Outcome")
_Job = tuple[Callable[[], Any], Future[Any]]

_NAME = "station bench"
_POLL_S = 0.05
_WATCH_EVERY_S = 1.0


class BenchThread:
    """Any thread may `call` and `dismiss`. Whatever ends a call early also parks the bench."""

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        self._ended: Future[None] = Future()
        """Done once the bench is parked and unlocked, with the error that brought that about."""
        self._told = self._busy = False
        self._process_id = os.getpid()
        self._thread = threading.Thread(target=self._serve, name=_NAME, daemon=False)
        self._thread.start()

    @property
    def holds_the_bench(self) -> bool:
        """Whether it still holds the bench."""
        return not self._ended.done()

    def call(self, work: Callable[[], Outcome]) -> Outcome:
        """Have the work done on the connected bench. If it raises, the bench is parked first."""
        done: Future[Outcome] = Future()
        try:
            self._jobs.put((work, done))
            # Short waits, because Windows delivers Ctrl-C only between them.
            while self.holds_the_bench and not done.done():
                wait([done], _POLL_S)
        except BaseException:
            self._bench.clock.request_stop(signal.SIGINT, "the script was interrupted")
            self.dismiss(script_failed=True)
            raise
        if done.done():
            return done.result()
        self._tell_the_ending()
        raise InputError("the bench has been parked and closed; open it again with open_bench")

    def dismiss(self, script_failed: bool = False) -> None:
        """Return once the bench is parked, and raise any error that the script has not heard.

        If the script is failing already, only a bench that could not be parked is raised.
        """
        if os.getpid() != self._process_id:
            return  # A forked child has this object, but neither the thread nor the bench.
        if self._busy:
            self._bench.clock.request_stop(signal.SIGINT, "the bench was closed during a call")
        self._jobs.put(None)
        if threading.current_thread() is self._thread:
            return  # The garbage collector may close a forgotten bench from any thread.
        interruption = None
        while self.holds_the_bench:
            try:
                wait([self._ended], _POLL_S)
            except BaseException as error:
                interruption = error
        if self._bench.unparked or not script_failed:
            self._tell_the_ending()
        self._told = True
        if interruption:
            raise interruption

    def _tell_the_ending(self) -> None:
        if not self._told:
            self._told = True
            self._ended.result()

    def _serve(self) -> None:
        bench = self._bench
        try:
            with (
                failing_if_unparked(bench, "the script has left the bench"),
                holding_the_bench(bench),
                parked_afterwards(bench),
            ):
                bench.connect()
                while job := self._next_job():
                    work, done = job
                    self._busy = True
                    outcome = work()
                    self._busy = False
                    done.set_result(outcome)
                    del job, work, done, outcome
        except BaseException as error:
            self._ended.set_exception(error)
        else:
            self._ended.set_result(None)

    def _next_job(self) -> _Job | None:
        """Meanwhile give signs of life, heed a request to stop, and read the sources."""
        bench, clock = self._bench, self._bench.clock
        watched_s = clock.now()
        while _program_goes_on():
            clock.check_stop()
            with suppress(Empty):
                return self._jobs.get(timeout=_POLL_S)
            # Virtual time stands still here, so a simulated script always gives the same frames.
            if clock.now() - watched_s >= _WATCH_EVERY_S:
                bench.watch()
                watched_s = clock.now()
        return None


def _program_goes_on() -> bool:
    """Whether Python still waits for any thread but those that hold a bench.

    Parking cannot be left to `atexit`, where VISA and other libraries close their links first.
    """
    return any(t.is_alive() and not t.daemon and t.name != _NAME for t in threading.enumerate())

"""Reading the sources while a stack is taken."""

import threading
from collections.abc import Callable
from contextvars import copy_context
from functools import partial
from typing import Self

from procedures.acquisition.bench import Bench

_READ_EVERY_S = 0.5
_BEAT_EVERY_S = 0.05


class StackWatch:
    """Reads on a thread of its own, so that a slow link costs no frames.

    Virtual time passes only on the run's thread, so there the readings come between frames.
    """

    def __init__(self, bench: Bench, find_strays: Callable[[], list[str]]) -> None:
        """`find_strays` reads the sources, and describes those that are outside their bands."""
        self.strays: list[str] = []
        """What the first reading outside a band found."""
        self._clock, self._find_strays = bench.clock, find_strays
        self._due_s = self._clock.now() + _READ_EVERY_S
        self._over = threading.Event()
        self._error: BaseException | None = None
        # The context says which run's log takes the thread's lines.
        reading = partial(copy_context().run, self._keep_reading)
        self._reader = None if bench.spec.virtual else threading.Thread(target=reading, daemon=True)

    def __enter__(self) -> Self:
        if self._reader:
            self._reader.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        while self._reader and self._reader.is_alive():
            self._clock.pulse.beat()
            self._reader.join(_BEAT_EVERY_S)
        # A mere request to stop does not spoil a stack that is already whole.
        if isinstance(self._error, Exception):
            raise self._error

    def is_steady(self) -> bool:
        """Whether every reading so far was inside its band. Call it for each frame."""
        if self._reader is None:
            self._read_if_due()
        return not self.strays

    def _keep_reading(self) -> None:
        with self._clock.pulse.helping():
            try:
                while not self._over.wait(_BEAT_EVERY_S):
                    self._clock.pulse.beat()
                    self._read_if_due()
            except BaseException as error:
                self._error = error
                self._clock.end_with(error)

    def _read_if_due(self) -> None:
        if self._clock.now() >= self._due_s:
            strays = self._find_strays()
            self.strays = self.strays or strays
            self._due_s = self._clock.now() + _READ_EVERY_S

"""Sharing a stack's pixels between cores.

numba's own `parallel=True` is of no use here: its default threading layer aborts the process when
two Python threads call at once, and GNU OpenMP does so after a fork. The kernels release the GIL
instead, and run on ordinary threads.

Waking a thread takes as long as correcting a frame, so both sides spin briefly before they sleep.
That only saves time: a queue and a lock do all the synchronising.
"""

import atexit
import os
from collections.abc import Callable
from functools import cache, lru_cache
from itertools import count
from queue import SimpleQueue
from threading import Lock, Thread

import numpy as np

Task = Callable[[int], None]

_ALLOWED = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
# Memory bandwidth is spent long before a large machine's cores are.
_CORES = min(_ALLOWED or 1, 4)
# Below this, handing work over takes longer than doing it.
_VALUES_PER_PART = 100_000
# A turn takes about a clock cycle.
_PATIENCE_TURNS = 500_000
# Time for the caller to enter its kernel. A helper that asked for the GIL sooner would sleep.
_COURTESY_TURNS = 6_000


@lru_cache(64)
def split(frames: int, pixels: int) -> tuple[int, ...]:
    """The edges of the runs of pixels into which a stack is worth dividing."""
    parts = max(1, min(_CORES, frames * pixels // _VALUES_PER_PART))
    return (*(pixels * part // parts // 64 * 64 for part in range(parts)), pixels)


def share(task: Task, parts: int) -> None:
    """Call `task` with each of range(parts). The caller does whatever no helper has started."""
    offers = [_helper(os.getpid(), part).offer(task) for part in range(1, parts)]
    task(0)
    for offer in offers:
        offer.complete()


class _Offer:
    """A part that either the helper or the caller runs: whoever pops it."""

    def __init__(self, helper: "_Helper", number: int, task: Task) -> None:
        self.number = number
        self._helper = helper
        self._unclaimed = [task]
        self._error: BaseException | None = None
        self._unfinished = Lock()
        self._unfinished.acquire()

    def accept(self) -> None:
        """On the helper's thread. It lets go of the caller's arrays before it reports."""
        try:
            self._run_if_unclaimed()
        except BaseException as error:
            self._error = error
        self._unfinished.release()

    def complete(self) -> None:
        """On the caller's thread."""
        if self._run_if_unclaimed():
            return
        if self._unfinished.locked():
            self._helper.watch(self.number)
        self._unfinished.acquire()
        if self._error is not None:
            raise self._error

    def _run_if_unclaimed(self) -> bool:
        try:
            task = self._unclaimed.pop()
        except IndexError:
            return False
        task(self._helper.part)
        return True


class _Helper:
    """A thread that takes the same part of every task, so its pixels stay in its core's cache."""

    def __init__(self, part: int) -> None:
        from procedures.kernels.spinning import signal_and_watch

        self.part = part
        self._spin = signal_and_watch(np.dtype(np.int64))
        self._numbers = count(1)
        # A cache line each.
        self._offered, self._finished, self._unread = np.zeros((3, 16), np.int64)
        self._offers: SimpleQueue[_Offer | None] = SimpleQueue()
        self._thread = Thread(target=self._serve, name="kernels", daemon=True)
        self._thread.start()
        atexit.register(self._stop)

    def offer(self, task: Task) -> _Offer:
        offer = _Offer(self, next(self._numbers), task)
        self._offers.put(offer)
        self._offered[0] = offer.number
        return offer

    def watch(self, number: int) -> None:
        self._spin(self._unread, 0, self._finished, number, _PATIENCE_TURNS, 0)

    def _serve(self) -> None:
        while (offer := self._offers.get()) is not None:
            offer.accept()
            if self._offers.empty():
                turns = (_PATIENCE_TURNS, _COURTESY_TURNS)
                self._spin(self._finished, offer.number, self._offered, offer.number + 1, *turns)

    def _stop(self) -> None:
        """Leave compiled code before the interpreter frees it."""
        self._offers.put(None)
        self._thread.join()


@cache
def _helper(process_id: int, part: int) -> _Helper:
    """For each process, because a forked child inherits objects but not their threads."""
    return _Helper(part)

"""The threads that help to correct frames. They live in `correction.serve`, without the GIL."""

import atexit
import ctypes
import os
from collections.abc import Callable
from functools import cache, partial
from threading import Thread
from typing import Any

import numpy as np

from procedures.arrays import Array
from procedures.kernels.threads import CORES

BOARD_WORDS = 96
TURN = 0
"""In row 0 of the locks. Whoever holds it may use the board and the other rows."""
OFFER, DONE = 0, 1
"""In each helper's row. They rest locked: a caller releases the first, the helper the second."""

_allocate = ctypes.CFUNCTYPE(ctypes.c_void_p)(("PyThread_allocate_lock", ctypes.pythonapi))
_acquire = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int)(
    ("PyThread_acquire_lock", ctypes.pythonapi)
)
_release = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(("PyThread_release_lock", ctypes.pythonapi))


@cache
def corrector(process_id: int, dtype: np.dtype[Any], shared: bool) -> Callable[..., Any]:
    """`correction.correct` for frames of one type, given its crew: with no helper unless `shared`.

    For each process, because a forked child inherits objects but not their threads.
    """
    from procedures.kernels import correction

    cores = CORES if shared else 1
    locks = np.array([[_new_lock(), _new_lock()] for _ in range(cores)], np.intp)
    _release(int(locks[0, TURN]))
    board, like = np.zeros(BOARD_WORDS, np.int64), np.empty((0, 0), dtype)
    correct = partial(correction.correct(dtype), locks, board)
    threads: list[Thread] = []
    atexit.register(_dismiss, process_id, locks, threads)
    for part in range(1, cores):
        serve = partial(correction.serve(dtype), locks, board, like, part)
        thread = Thread(target=serve, name="correction", daemon=True)
        thread.start()
        threads.append(thread)
    return correct


def _dismiss(process_id: int, locks: Array, threads: list[Thread]) -> None:
    """Leave compiled code before the interpreter frees it. Later callers work alone."""
    if os.getpid() == process_id:
        _acquire(int(locks[0, TURN]), True)
        for part, thread in enumerate(threads, 1):
            # An offer with nothing on the board.
            _release(int(locks[part, OFFER]))
            thread.join()


def _new_lock() -> int:
    """A held lock, by address, which `threading.Lock` does not tell. It is never freed."""
    lock: int | None = _allocate()
    if not lock:
        raise MemoryError
    _acquire(lock, True)
    return lock

"""Sharing one frame's pixels between cores.

numba's own `parallel=True` is of no use here: its default threading layer aborts the process when
two Python threads call at once, and GNU OpenMP does so after a fork. The kernels release the GIL
instead, and run on ordinary threads.
"""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache

# Memory bandwidth is spent long before a large machine's cores are.
_CORES = min(os.cpu_count() or 1, 4)
# Below this, waking a thread takes longer than the work that it would take over.
_VALUES_PER_PART = 250_000


def split(frames: int, pixels: int) -> tuple[int, ...]:
    """The edges of the runs of pixels into which a stack is worth dividing."""
    parts = max(1, min(_CORES, frames * pixels // _VALUES_PER_PART))
    return (*(pixels * part // parts // 64 * 64 for part in range(parts)), pixels)


def share(task: Callable[[int], None], parts: int) -> None:
    """Call `task` with each of range(parts). The caller does whatever no helper has started."""
    if parts == 1:
        task(0)
        return
    waiting = deque(range(parts))

    def work() -> None:
        with suppress(IndexError):
            while True:
                task(waiting.popleft())

    helpers = [_pool(os.getpid()).submit(work) for _ in range(parts - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One for each process, because a forked child inherits a pool but not its threads."""
    return ThreadPoolExecutor(max(1, _CORES - 1), thread_name_prefix=f"kernels-{process_id}")

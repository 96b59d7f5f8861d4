"""The one pool of threads on which arrays are worked.

numba's own `parallel=True` is of no use here: its default threading layer aborts the process when
two Python threads call at once, and GNU OpenMP does so after a fork. The kernels and NumPy release
the GIL instead, and run on ordinary threads.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import cache
from itertools import pairwise
from threading import current_thread
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_ALLOWED = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
# Memory bandwidth is spent long before a large machine's cores are.
CORES = min(_ALLOWED or 1, 4)
# Below this, handing work over takes longer than doing it.
_VALUES_PER_PART = 100_000
_NAME = "kernels"


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """Each process gets its own pool, because a forked child inherits no threads."""
    return ThreadPoolExecutor(CORES, _NAME)


def share(task: Callable[[slice], Result], items: int, values_each: int) -> list[Result]:
    """Split the items into slices, one for each core worth using, and run the task on each."""
    parts = max(1, min(CORES, items, items * values_each // _VALUES_PER_PART))
    # A thread of the pool must not wait for the others, which may all be doing the same.
    if parts == 1 or current_thread().name.startswith(_NAME):
        return [task(slice(0, items))]
    edges = [items * n // parts for n in range(parts + 1)]
    first, *others = (slice(*ends) for ends in pairwise(edges))
    # Threads reach the task through a list that is emptied at the end. Otherwise one could keep
    # a mapped file alive, and Windows cannot delete such a file.
    lent, own, futures = [task], [first], []
    for run in others:
        try:
            futures.append(_pool(os.getpid()).submit(lambda run: lent[0](run), run))
        except RuntimeError:
            own.append(run)  # Python is exiting, and its pools take no more work.
    try:
        return [*map(task, own), *(future.result() for future in futures)]
    finally:
        wait(futures)
        lent.clear()


def in_order(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like map, but work on two items at once. More captures would take too much memory."""
    pending: deque[Future[Result]] = deque()
    for item in items:
        # The context carries NumPy's error state.
        pending.append(_pool(os.getpid()).submit(copy_context().run, work, item))
        if len(pending) == 2:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()

"""What every benchmark shares: a line of results, and a timer that is fair on a busy machine."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    name: str
    measured: str
    target: str = ""
    met: bool | None = None
    """None for a figure that has no target, or whose peer is not installed."""


def best_of(
    calls: Mapping[str, Callable[[], object]], rounds: int = 5, budget_s: float = 1.0
) -> dict[str, float]:
    """Each call's shortest time in seconds, over at least `rounds` rounds and `budget_s`.

    The calls take turns, so that other load on the machine falls on all alike. An untimed round
    comes first, to compile and to touch memory.
    """
    for call in calls.values():
        call()
    best_s = dict.fromkeys(calls, math.inf)
    deadline = time.perf_counter() + budget_s
    while rounds > 0 or time.perf_counter() < deadline:
        rounds -= 1
        for name, call in calls.items():
            started = time.perf_counter()
            call()
            best_s[name] = min(best_s[name], time.perf_counter() - started)
    return best_s

"""What a run tells its watchdog: orders once, then single bytes down a pipe.

A byte below `DISMISSED` is the number of a signal that the run received. The interpreter writes
those itself, even while the run is stuck inside a library. The pipe closes when the run dies.
"""

import json
import os
from dataclasses import asdict, dataclass
from itertools import count, takewhile
from typing import Any, Self, TypedDict

_ORDERS_VARIABLE = "STATION_WATCHDOG_ORDERS_{}"
_LONGEST_VALUE = 30_000
"""Windows allows a variable little more, and orders may hold the text of a user's driver."""

READY = "ready"
"""The watchdog's one reply. Anything else says why it cannot watch."""

DISMISSED = 126
"""The run has done its own parking."""
STOPPING = 127
"""The run has been asked to stop, and should be parking within seconds."""
BEAT = 128
"""A sign of life. Added to it are the whole seconds for which the next one may be late."""
LONGEST_ALLOWANCE_S = 255 - BEAT


class Journal(TypedDict):
    """Where one part of the run is told what its watchdog did."""

    path: str
    session_id: str
    place: str | None


@dataclass(frozen=True)
class Orders:
    """Passed as JSON in the environment."""

    run_pid: int
    bench: dict[str, Any]
    """A bench file's data, with only the instruments that the watchdog can park."""
    bench_folder: str
    out_of_reach: list[str]
    """The roles that are worked through the camera, whose library the watchdog never loads."""
    now_s: float
    """The time on the run's clock."""
    journals: list[Journal]

    def as_variables(self) -> dict[str, str]:
        """To add to the watchdog's environment."""
        text = json.dumps(asdict(self))
        starts = enumerate(range(0, len(text), _LONGEST_VALUE))
        return {_ORDERS_VARIABLE.format(n): text[at : at + _LONGEST_VALUE] for n, at in starts}

    @classmethod
    def from_environment(cls) -> Self:
        """Take them out of this process's environment."""
        parts = (os.environ.pop(_ORDERS_VARIABLE.format(n), "") for n in count())
        return cls(**json.loads("".join(takewhile(bool, parts))))

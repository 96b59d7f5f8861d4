"""What both pages show. The bench's thread only stores; the server's thread does the work."""

import threading
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import asdict
from typing import Any, ClassVar

from instruments.errors import Interrupted
from procedures.acquisition import events
from procedures.arrays import Array
from procedures.errors import InputError
from station.live.picture import describe_frame

Data = dict[str, Any]

MOST_NOTICES = 50


class Board(ABC):
    """The latest state, bounded in size however long the work lasts."""

    pace_s: ClassVar[float]
    """How often an open page is brought up to date."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._lock = threading.RLock()
        self._notices: Counter[str] = Counter()
        self._parked: dict[str, events.Parked] = {}
        self._frames_seen = 0
        self._latest: tuple[events.FrameSeen, Array | None] | None = None
        self._stopping = False
        self._outcome: Data | None = None

    def hear(self, event: events.Event) -> None:
        """Note an event of the bench."""
        with self._lock:
            about = "" if event.part is None else f"{event.part}: "
            match event:
                case events.FrameSeen():
                    self._frames_seen += 1
                    self._latest = event, self._flat()
                case events.Warned():
                    self._notice(f"{about}{event.finding}")
                case events.Retaking() | events.Resumed():
                    self._notice(about + event.message)
                case events.Faulted():
                    self._notice(f"{about}Fault, tried again: {event.message}")
                case events.Parked():
                    self._parked[event.role] = event

    def end(self, error: BaseException | None) -> None:
        """Record the outcome, once the bench has been parked."""
        with self._lock:
            self._outcome = self._ending(error)

    def act(self, name: str, value: str) -> None:
        """Do what a page asks, without waiting for it. Raises InputError."""
        if name != "stop":
            raise InputError(f"this page cannot do {name!r} with {value!r}")
        self._stopping = True
        self._stop()

    def state(self, frame_held: str | None = None) -> Data:
        """The page's data as JSON, with the latest frame if the page holds an older one."""
        with self._lock:
            number, latest = self._frames_seen, self._latest
            state = {
                "title": self._title,
                "notices": list(self._notices.items()),
                "parked": [asdict(event) for event in self._parked.values()],
                "stopping": self._stopping,
                "outcome": self._outcome,
                **self._details(),
            }
        if latest and frame_held not in (None, str(number)):
            seen, flat = latest
            state["frame"] = {
                "number": number,
                "part": seen.part,
                **describe_frame(seen.frame, seen.bits, flat),
            }
        return state

    def _notice(self, message: str) -> None:
        self._notices[message] += 1
        if len(self._notices) > MOST_NOTICES:
            del self._notices[next(iter(self._notices))]

    def _flat(self) -> Array | None:
        """The fixed pattern to take out of the frame just seen."""
        return None

    def _ending(self, error: BaseException | None) -> Data:
        if error is None:
            return {"kind": "stopped", "lines": []}
        stopped = isinstance(error, Interrupted | KeyboardInterrupt)
        cause = str(error) or type(error).__name__
        lines = [f"Cause: {cause}", *getattr(error, "__notes__", ())]
        return {"kind": "stopped" if stopped else "error", "lines": lines}

    @abstractmethod
    def _stop(self) -> None:
        """Ask the work to end."""

    @abstractmethod
    def _details(self) -> Data:
        """The data that only this kind of page has, copied so that later events leave it alone."""

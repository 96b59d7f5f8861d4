"""The journal of an unfinished run: one event to a line. The watchdog writes these too."""

import json
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from procedures.acquisition import events
from procedures.acquisition.events import Event
from station.store.shared_folder import shared_file

_KEPT = (
    events.Reading,
    events.Prompted,
    events.Captured,
    events.DriftChecked,
    events.Retaking,
    events.Faulted,
    events.Resumed,
    events.Warned,
    events.Parked,
    events.TakenOver,
    events.Processing,
)
_LONGEST_RUN_S = 1e9


def now_utc() -> str:
    """In ISO 8601."""
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def as_line(event: Event) -> str:
    """The newline comes first, to close a line that a kill or a full disk left torn."""
    return f"\n{json.dumps({**event.as_json(), 'utc': now_utc()})}"


def is_kept(event: Event) -> bool:
    """Whether the event is of a kind that sessions keep."""
    return type(event) in _KEPT


def append_event(path: Path, event: Event) -> None:
    """Add a line to a journal."""
    with path.open("a", encoding="utf-8") as file:
        file.write(as_line(event))


def watchdog_note(session_id: str) -> Path:
    """Where the watchdog leaves its lines for as long as the run's own folder does not answer."""
    return shared_file(session_id, "jsonl")


def read_text(path: Path) -> str:
    """A journal or a note that is missing or unreadable counts as empty."""
    with suppress(OSError):
        if path.is_file():
            return path.read_text(encoding="utf-8", errors="replace")
    return ""


def sound_events(text: str) -> Iterator[dict[str, Any]]:
    """A line that is torn, or lacks something that its kind of event has, is passed over."""
    for line in text.split("\n"):
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            event = json.loads(line)
            checked = _checker(event["event"]).validate_json(line, strict=True)
            dated = "utc" not in event or datetime.fromisoformat(event["utc"]).tzinfo is not None
            if dated and 0 <= event["time_s"] < _LONGEST_RUN_S:
                yield checked.as_json() | event


@cache
def _checker(name: str) -> TypeAdapter[Any]:
    return TypeAdapter({kind.name: kind for kind in _KEPT}[name])

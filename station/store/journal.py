"""The session's log of temperatures and of what befell the run."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from procedures.acquisition import events
from procedures.acquisition.events import Event, Parked
from procedures.arrays import Floats
from procedures.findings import RUN, Code, Finding
from station.store import hdf
from station.store.journal_lines import sound_events


@dataclass(frozen=True)
class Journal:
    """Events as `--events` prints them, each with its `utc`; and readings by channel."""

    events: list[dict[str, Any]] = field(default_factory=list)
    temperatures: Mapping[str, Floats] = field(default_factory=dict)
    """Rows of seconds on the run's clock and °C."""

    def of(self, kind: type[Event]) -> list[dict[str, Any]]:
        """The events of one kind."""
        return [event for event in self.events if event["event"] == kind.name]

    def findings(self) -> list[Finding]:
        """The run's own and its watchdog's, each once; and last, what could not be parked."""
        found = [
            events.Warned(event["message"], event.get("code"), event.get("about", [RUN])).finding
            for event in self.of(events.Warned)
        ]
        found += [Finding.of(Code.INTERRUPTED, e["message"]) for e in self.of(events.TakenOver)]
        return list(dict.fromkeys([*found, *self.unparked()]))

    def unparked(self) -> list[Finding]:
        """What the run's last parking could not do."""
        failed = (e for e in self.last_parking() if not (e["safe"] or e["by_hand"]))
        return [Finding.of(Code.NOT_PARKED, f"NOT PARKED: {e['message']}") for e in failed]

    def last_parking(self) -> list[dict[str, Any]]:
        """Each role's latest `parked` event."""
        return list({event["role"]: event for event in self.of(Parked)}.values())

    def as_lines(self) -> str:
        """The text from which `read_lines` gives this journal back."""
        readings = [
            events.Reading(channel, temperature_c, time_s=time_s).as_json()
            for channel, rows in self.temperatures.items()
            for time_s, temperature_c in rows.tolist()
        ]
        return "".join(f"{json.dumps(event)}\n" for event in [*readings, *self.events])


def read_lines(text: str, note: str = "") -> Journal:
    """From the lines of a journal, with those of the watchdog's note that it lacks."""
    every = list(sound_events(text))
    if noted := [event for event in sound_events(note) if event not in every]:
        every = sorted([*every, *noted], key=lambda event: event.get("utc", ""))
    kept: list[dict[str, Any]] = []
    readings: dict[str, list[tuple[float, float]]] = {}
    for event in every:
        if event["event"] == events.Reading.name:
            row = event["time_s"], event["temperature_c"]
            readings.setdefault(event["channel"], []).append(row)
        else:
            kept.append(event)
    return Journal(kept, {channel: np.array(rows) for channel, rows in readings.items()})


def write_journal(root: hdf.Node, journal: Journal) -> None:
    """Into a session's `/log`."""
    hdf.write_string(root, "log/events", Journal(journal.events).as_lines())
    group = root.create_group("log/temperatures")
    for index, (channel, rows) in enumerate(journal.temperatures.items()):
        hdf.set_attributes(hdf.write_array(group, str(index), rows, "s, degC"), channel=channel)


def read_journal(root: hdf.Node) -> Journal:
    """Raises one of hdf.READ_ERRORS if it is damaged."""
    group = root["log/temperatures"]
    temperatures = {
        hdf.attribute(group[n], "channel"): hdf.read_array(group, n) for n in sorted(group, key=int)
    }
    return Journal(read_lines(hdf.read_string(root, "log/events")).events, temperatures)

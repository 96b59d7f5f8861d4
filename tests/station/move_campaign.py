"""Moves a run's folder, or `unfinished/`, at every event, and may put another run's in its place.

No announced capture may be lost, no verdict may be another session's, and the other run's files
must stay as they were. For the whole campaign: python -m tests.station.move_campaign
"""

import shutil
import tempfile
from contextlib import suppress
from itertools import product
from pathlib import Path
from unittest.mock import patch

import pytest

import station
from tests.quick import ONLY_DEAD_PIXELS, quick_bench
from tests.support import NOT_DRAWN, simulate

RECIPE = f"""
frames: 4
settle: {{hold: 0 s}}
steps: [{{name: a, blackbody: [25 C, 40 C, 30 C], integration_time: 1.5 ms}}]
tables: {{main: {{method: two_point, low: {{id: 1}}, high: {{id: 2}}}}}}
{ONLY_DEAD_PIXELS}"""
OURS = quick_bench("serial: ours")


def interrupted(folder, serial, seed):
    bench = quick_bench(f"serial: {serial}, faults: [{{kind: broken, on: grab, after: 2}}]")
    with pytest.raises(station.InstrumentError):
        simulate(folder, RECIPE, bench, seed=seed)
    return folder / "run"


def prepared_runs(scratch):
    return {
        "earlier": simulate(
            scratch / "earlier", RECIPE, quick_bench("serial: earlier"), seed=1
        ).folder,
        "other": interrupted(scratch / "other", "other", seed=2),
        "ours": interrupted(scratch / "ours", "ours", seed=0),
    }


def run(kind, place, runs, on_event):
    if kind != "new":
        shutil.copytree(runs["earlier" if kind == "forced" else "ours"], place / "run")
    if kind == "resumed":
        return station.resume(place / "run", overrides=["camera.faults=[]"], on_event=on_event)
    return simulate(place, RECIPE, OURS, force=True, on_event=on_event)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def move_at(number, kind, part, swap, place, runs):
    """Move at one event; then put things back, as the message says, and resume."""
    moved, away, heard, planted = place / "run" / part, place / "away", [], {}

    def hear(event):
        heard.append(event)
        if len(heard) == number + 1 and moved.exists():
            moved.rename(away)
            if swap:
                shutil.copytree(runs[swap] / part, moved)
                planted.update(contents(moved))

    with suppress(station.StorageError):
        assert run(kind, place, runs, hear).summary["camera"]["serial"] == "ours"
    if away.exists():
        assert contents(moved) == planted
        shutil.rmtree(moved, ignore_errors=True)
        away.rename(moved)
    session = station.open_session(place / "run").verified()
    assert session.header.instruments["camera"]["serial"] == "ours"
    announced = {event["id"] for event in heard if event["event"] == "capture"}
    assert announced <= {capture.id for capture in session.captures}
    return heard[number]["event"]


MOVES = [("", None), ("", "other"), ("", "earlier"), ("unfinished", None), ("unfinished", "other")]


def move_at_every_event(kind, part, swap, scratch, runs):
    """Returns the number of events."""
    events = []
    run(kind, scratch / "undisturbed", runs, events.append)
    for number, event in enumerate(events):
        place = scratch / str(number)
        assert move_at(number, kind, part, swap, place, runs) == event["event"]
        resumed = station.resume(place / "run", overrides=["camera.faults=[]"])
        assert resumed.calibration.camera["serial"] == "ours"
    return len(events)


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as name,
        patch("station.results.render_report", return_value=NOT_DRAWN),
    ):
        runs, total = prepared_runs(Path(name)), 0
        for kind, (part, swap) in product(("new", "forced", "resumed"), MOVES):
            total += move_at_every_event(kind, part, swap, Path(tempfile.mkdtemp(dir=name)), runs)
        print(f"{total} moves: no announced capture was lost, and no verdict was another's")

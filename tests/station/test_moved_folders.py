"""Whatever is moved at whatever event, no announced capture is lost and no verdict is another's."""

import shutil
from contextlib import suppress

import pytest

import station
from station.store.run_folder import RunFolder
from tests.quick import ONLY_DEAD_PIXELS, quick_bench
from tests.support import simulate, summary_of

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


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    new = tmp_path_factory.mktemp
    return {
        "earlier": simulate(new("earlier"), RECIPE, quick_bench("serial: earlier"), seed=1).folder,
        "other": interrupted(new("other"), "other", seed=2),
        "ours": interrupted(new("ours"), "ours", seed=0),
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


@pytest.mark.long
@pytest.mark.parametrize(("part", "swap"), MOVES)
@pytest.mark.parametrize("kind", ["new", "forced", "resumed"])
def test_a_move_at_every_event(kind, part, swap, runs, tmp_path):
    events = []
    run(kind, tmp_path / "undisturbed", runs, events.append)
    for number, event in enumerate(events):
        place = tmp_path / str(number)
        assert move_at(number, kind, part, swap, place, runs) == event["event"]
        resumed = station.resume(place / "run", overrides=["camera.faults=[]"])
        assert resumed.calibration.camera["serial"] == "ours"


@pytest.mark.parametrize(("part", "swap"), MOVES)
def test_a_move_at_the_turning_points_of_a_forced_run(part, swap, runs, tmp_path):
    events = []
    run("forced", tmp_path / "undisturbed", runs, events.append)
    names = [event["event"] for event in events]
    stages = [number for number, name in enumerate(names) if name == "stage"]
    for number in (names.index("start"), names.index("capture"), names.index("parked"), *stages):
        move_at(number, "forced", part, swap, tmp_path / str(number), runs)


def test_the_message_says_what_happened_and_the_renamed_folder_resumes(tmp_path):
    def rename(event):
        if event["event"] == "capture":
            (tmp_path / "run").rename(tmp_path / "renamed")

    with pytest.raises(station.StorageError, match="no longer holds this run") as raised:
        simulate(tmp_path, RECIPE, OURS, on_event=rename)
    assert not hasattr(raised.value, "__notes__")
    assert not (tmp_path / "run").exists()
    assert station.resume(tmp_path / "renamed").calibration.tables


def test_a_swap_during_analysis_replaces_nothing(runs, tmp_path, monkeypatch):
    def swap(*_):
        (tmp_path / "run").rename(tmp_path / "away")
        shutil.copytree(runs["earlier"], tmp_path / "run")
        return ""

    monkeypatch.setattr("station.results.render_report", swap)
    with pytest.raises(station.StorageError, match="no longer holds this run"):
        simulate(tmp_path, RECIPE, OURS)
    assert summary_of(tmp_path / "run") == summary_of(runs["earlier"])


def test_captures_without_a_header_are_not_taken_for_packed(runs, tmp_path):
    folder = RunFolder(shutil.copytree(runs["earlier"], tmp_path / "run"))
    shutil.copytree(runs["ours"] / "unfinished", folder.unfinished)
    for header in folder.headers:
        header.unlink()
    before = contents(folder.path)
    with pytest.raises(station.InputError, match=r"header\.h5 is missing"):
        station.resume(folder.path)
    assert contents(folder.path) == before


def test_a_capture_of_another_run_is_set_aside_and_taken_again(runs, tmp_path):
    folder = RunFolder(shutil.copytree(runs["ours"], tmp_path / "run"))
    shutil.copy(RunFolder(runs["other"]).pieces("captures")[0], folder.unfinished)
    station.resume(folder.path, overrides=["camera.faults=[]"])
    assert [capture.segment for capture in station.open_session(folder.path).captures] == [1, 0, 1]
    assert [path.name for path in folder.damaged.iterdir()] == ["capture-00001-0.h5"]


def test_an_open_session_or_result_never_reads_the_run_that_replaced_it(tmp_path):
    result = simulate(tmp_path, RECIPE, OURS)
    session = station.open_session(result)
    simulate(tmp_path, RECIPE, OURS, seed=1, force=True)
    with pytest.raises(station.DamagedCapture, match="another session"):
        _ = session.captures[0].mean
    with pytest.raises(station.InputError, match="another session"):
        _ = result.calibration

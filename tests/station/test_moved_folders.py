"""Whatever is moved at whatever event, no announced capture is lost and no verdict is another's."""

import shutil

import pytest

import station
from station.store.run_folder import RunFolder
from tests.station.move_campaign import (
    MOVES,
    OURS,
    RECIPE,
    contents,
    move_at,
    move_at_every_event,
    prepared_runs,
    run,
)
from tests.support import simulate, summary_of


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return prepared_runs(tmp_path_factory.mktemp("runs"))


@pytest.mark.long
@pytest.mark.parametrize(("kind", "move"), [("new", 0), ("forced", 3), ("resumed", 4)])
def test_a_move_at_every_event(kind, move, runs, tmp_path):
    assert move_at_every_event(kind, *MOVES[move], tmp_path, runs) > 15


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

"""What a folder already holds outlives a run that fails, and one damaged file costs no capture."""

import json
import shutil
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

import station
from station.store import atomic
from tests.support import bench_text, said, simulate, summary_of, write

RECIPE = """
frames: 4
settle: {hold: 0 s}
steps: [{name: a, blackbody: [25 C, 40 C, 30 C], integration_time: 1.5 ms}]
tables: {main: {method: two_point, low: {id: 1}, high: {id: 2}}}
"""
SWITCHED_OFF = bench_text(blackbody="faults: [{kind: timeout, on: connect, times: 99}]")


def breaking(after):
    return bench_text(f"faults: [{{kind: broken, on: grab, after: {after}}}]")


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes()
        for path in folder.rglob("*")
        if path.name != "run.log"
    }


def failing(tmp_path, bench, **options):
    with pytest.raises(station.InstrumentError):
        simulate(tmp_path, RECIPE, bench, **options)
    return tmp_path / "run"


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    return {
        "finished": simulate(tmp_path_factory.mktemp("finished"), RECIPE).folder,
        "unfinished": failing(tmp_path_factory.mktemp("unfinished"), breaking(after=2)),
    }


@pytest.fixture
def finished(originals, tmp_path):
    return shutil.copytree(originals["finished"], tmp_path / "run")


@pytest.fixture
def unfinished(originals, tmp_path):
    return shutil.copytree(originals["unfinished"], tmp_path / "run")


@pytest.mark.parametrize(
    ("force", "moment"),
    [(False, "capture"), (False, "packing"), (True, "capture"), (True, "analysing")],
)
def test_a_session_that_arrives_during_a_run_is_kept(force, moment, originals, tmp_path):
    other, events = originals["finished"] / "session.h5", []

    def arrive(event):
        if event.get("stage", event["event"]) == moment:
            shutil.copy(other, tmp_path / "run")
        events.append(event)

    if force:
        simulate(tmp_path, RECIPE)
    folder = simulate(tmp_path, RECIPE, force=force, on_event=arrive).folder
    assert [path.read_bytes() for path in folder.glob("*.kept")] == [other.read_bytes()]
    assert station.open_session(folder).id == summary_of(folder)["session_id"]
    assert "is another run's" in str(events)


@pytest.mark.parametrize("arrives_later", [False, True])
def test_resume_replaces_only_the_session_that_was_forced(arrives_later, originals, tmp_path):
    if not arrives_later:
        shutil.copytree(originals["finished"], tmp_path / "run")
    folder = failing(tmp_path, breaking(after=2), force=True)
    shutil.copy(originals["finished"] / "session.h5", folder)
    station.resume(folder)
    assert (folder / "session.h5.kept").exists() == arrives_later


def test_a_run_leaves_alone_what_the_station_did_not_write(tmp_path):
    names = "run.log", "unfinished/thesis.txt", "unfinished/capture-notes.h5", "unfinished/a/b"
    mine = [write(tmp_path / "run" / name, "mine") for name in names]
    for force in (False, True):
        simulate(tmp_path, RECIPE, force=force)
        station.resume(tmp_path / "run")
        assert [path.read_text() for path in mine] == ["mine"] * 4
    assert "parked" in (tmp_path / "run/run-2.log").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "name", ["report.html", "summary.json", "unfinished/header.h5", "unfinished/journal.jsonl"]
)
def test_a_foreign_file_in_the_way_is_refused_and_with_force_renamed(tmp_path, name):
    write(tmp_path / "run" / name, "mine")
    with pytest.raises(station.InputError, match="--force"):
        simulate(tmp_path, RECIPE)
    simulate(tmp_path, RECIPE, force=True)
    assert (tmp_path / f"run/{name}.kept").read_text() == "mine"


@pytest.mark.parametrize("earlier", ["finished", "unfinished"])
@pytest.mark.wine
def test_force_on_a_bench_that_is_switched_off_changes_nothing(request, tmp_path, earlier):
    before = contents(request.getfixturevalue(earlier))
    assert contents(failing(tmp_path, SWITCHED_OFF, force=True)) == before


@pytest.mark.parametrize("earlier", ["finished", "unfinished"])
def test_force_keeps_the_earlier_run_until_the_new_results_are_whole(
    cli, request, tmp_path, monkeypatch, earlier
):
    folder = request.getfixturevalue(earlier)
    old_id, before = station.open_session(folder).id, set(contents(folder).values())
    failing(tmp_path, breaking(after=1), force=True)
    with monkeypatch.context() as patch:
        patch.setattr("station.results.render_report", lambda *_: 1 / 0)
        assert cli("resume", folder).status == 3
    assert before <= set(contents(folder).values())
    if earlier == "finished":
        assert station.open_session(folder / "session.h5").id == old_id
        assert "another session's" in cli("show", folder).out
    new_id = station.resume(folder).summary["session_id"]
    assert station.open_session(folder).id == station.load_calibration(folder).session_id == new_id
    assert new_id != old_id
    assert set(contents(folder)) == {"session.h5", "calibration.h5", "report.html", "summary.json"}


@contextmanager
def open_in_a_viewer(path, monkeypatch):
    """On Windows an open file cannot be renamed or removed. Elsewhere that is imitated."""

    def refusing(operation):
        def refuse(*paths, **options):
            if path.resolve() in map(Path.resolve, paths) and not file.closed:
                raise PermissionError(13, "It is being used by another process.")
            return operation(*paths, **options)

        return refuse

    if sys.platform != "win32":
        monkeypatch.setattr(Path, "replace", refusing(Path.replace))
        monkeypatch.setattr(Path, "unlink", refusing(Path.unlink))
    with path.open("rb") as file:
        yield file


@pytest.mark.parametrize("command", ["run", "replay"])
@pytest.mark.wine
def test_a_report_that_is_open_costs_no_result_and_is_named(
    finished, tmp_path, monkeypatch, command
):
    monkeypatch.setattr(atomic, "_PAUSE_S", 0)
    before = contents(finished)
    with (
        open_in_a_viewer(finished / "report.html", monkeypatch),
        pytest.raises(station.StorageError, match=r"run.report\.html: .*another program"),
    ):
        if command == "run":
            simulate(tmp_path, RECIPE, force=True)
        else:
            station.replay(finished, finished, force=True)
    assert before.items() <= contents(finished).items()
    assert station.resume(finished).calibration.session_id == station.open_session(finished).id


@pytest.mark.wine
def test_a_file_that_is_held_only_briefly_is_waited_for(finished, monkeypatch):
    with open_in_a_viewer(finished / "report.html", monkeypatch) as file:
        threading.Timer(0.3, file.close).start()
        atomic.replace_together([finished / "report.html"], {})
    assert not (finished / "report.html").exists()


def test_results_belong_to_their_folders_session(cli, finished, tmp_path):
    other, before = simulate(tmp_path / "other", RECIPE).folder, contents(finished)
    assert cli("replay", other, "--out", finished, "--force").status == 2
    assert contents(finished) == before
    for name in ("calibration.h5", "summary.json", "report.html"):
        shutil.copy(other / name, finished)
    assert "another session's" in cli("show", finished).out
    assert station.resume(finished).summary["session_id"] == station.open_session(finished).id


@pytest.mark.parametrize("name", ["header.h5", "header-copy.h5", "journal.jsonl"])
@pytest.mark.parametrize("damage", ["garbage", "cut", "deleted"])
def test_no_one_file_makes_the_captures_unusable(unfinished, name, damage):
    path = unfinished / "unfinished" / name
    path.write_bytes(b"\xff\x00" * 99 if damage == "garbage" else path.read_bytes()[:3000])
    if damage == "deleted":
        path.unlink()
    assert len(station.open_session(unfinished).captures) == 2
    events = []
    assert station.resume(unfinished, on_event=events.append).calibration.tables
    assert [event["id"] for event in events if event["event"] == "capture"] == [3]


def test_no_journal_line_does_either(cli, unfinished):
    journal = unfinished / "unfinished/journal.jsonl"
    sound = [json.loads(line) for line in journal.read_text().split("\n") if line]
    sound.append({**sound[0], "event": "resume", "gap_s": 1, "message": "Resumed."})
    lines = ["[1]", "null", '{"event": 3}', "[" * 100_000]
    for event in {event["event"]: event for event in sound}.values():
        for key in event:
            lines.append(json.dumps({k: value for k, value in event.items() if k != key}))
            lines += [json.dumps({**event, key: bad}) for bad in ("2020-01-01", None, [], 1e300)]
    with journal.open("a") as file:
        file.write("\n" + "\n".join(lines))
    assert cli("show", unfinished).status == 0
    assert station.resume(unfinished).calibration.tables


def test_nor_does_a_damaged_drift_check_when_only_packing_is_left(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("station.running.part_run.pack", lambda *_: 1 / 0)
        simulate(tmp_path, RECIPE, bench_text("faults: [{kind: timeout, on: grab, after: 1}]"))
    (check,) = (tmp_path / "run/unfinished").glob("drift-*")
    check.write_bytes(check.read_bytes()[:9000])
    assert station.resume(tmp_path / "run").calibration.tables
    assert said(summary_of(tmp_path / "run")["warnings"], check.name, "damaged")


@pytest.mark.parametrize("verb", ["resume", "replay"])
def test_resume_and_replay_keep_foreign_files_too(verb, cli, tmp_path):
    faults = "camera.faults=[{kind: broken, on: grab, after: 3}]"
    with pytest.raises(station.InstrumentError):
        simulate(tmp_path, overrides=[faults])
    folder, flags = ("run", []) if verb == "resume" else ("out", ["--out", "out", "--force"])
    names = ["report.html", "calibration.h5", "summary.json"]
    if verb == "resume":
        names.append("session.h5")
    for name in names:
        write(tmp_path / folder / name, "mine")
    assert cli(verb, "run", *flags).status in (0, 1)
    assert {(tmp_path / folder / f"{name}.kept").read_text() for name in names} == {"mine"}

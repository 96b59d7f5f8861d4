import shutil

import numpy as np
import pytest

import station
from procedures.acquisition.sequence import CaptureSequence
from station.system.locks import holding_the_folder
from tests.station.kill_campaign import campaign
from tests.support import ROOT, SHORT_RECIPE, bench_text, said, simulate, summary_of


def interrupted(tmp_path, after, camera="", recipe=SHORT_RECIPE):
    """A run whose camera breaks after so many stacks."""
    with pytest.raises(station.InstrumentError):
        simulate(
            tmp_path,
            recipe,
            bench_text(f"faults: [{{kind: broken, on: grab, after: {after}}}], {camera}"),
            yes=True,
        )
    for name in ("recipe.yaml", "bench.yaml"):
        (tmp_path / name).unlink()
    return shutil.move(tmp_path / "run", tmp_path / "moved")


def resume(folder, **options):
    events = []
    result = station.resume(folder, on_event=events.append, yes=True, **options)
    by_kind = {
        kind: [e for e in events if e["event"] == kind] for kind in ("capture", "drift_check")
    }
    return (
        result,
        [e["id"] for e in by_kind["capture"]],
        [e["moved"] for e in by_kind["drift_check"]],
    )


@pytest.mark.long
def test_a_short_kill_campaign(tmp_path):
    assert campaign(tmp_path, kills=8).total() >= 8


def test_resume_keeps_every_capture_and_records_the_gap(tmp_path):
    folder = interrupted(tmp_path, after=1)
    before = station.open_session(folder).captures[0].mean
    result, taken, moved = resume(folder)
    assert (result.verdict, taken, moved) == ("pass", [2, 3, 4], [False])
    session = station.open_session(folder)
    assert np.array_equal(session.captures[0].mean, before)
    assert [capture.segment for capture in session.captures] == [0, 1, 1, 1]
    assert [capture.id for capture in session.section("drift_checks")] == [1]
    assert said(result.summary["warnings"], "interrupted, and resumed")
    assert resume(folder)[1:] == ([], [])


def test_a_drift_fails_the_table_that_straddles_it_until_its_references_are_retaken(cli, tmp_path):
    folder = interrupted(tmp_path, after=1, camera="drift: {on_resume: 3 DN}")
    result, _, moved = resume(folder)
    assert (result.verdict, moved) == ("fail", [True])
    assert "--retake" in result.summary["tables"]["main"]["problem"]
    assert not (folder / "calibration.h5").exists()
    assert cli("resume", folder).status == 1
    # This camera drifts at every resumption, so everything now lies across a drift.
    result, taken, _ = resume(folder, retake=True)
    assert (result.verdict, taken) == ("pass", [1, 2, 3, 4])
    assert len(station.open_session(folder).section("superseded")) == 4


def test_retake_takes_only_what_lies_across_the_drift(cli, tmp_path):
    folder = interrupted(tmp_path, after=1, camera="drift: {bias_step: 3 DN, bias_step_at: 100 s}")
    session = station.open_session(folder)
    assert session.captures[0].measured.ended_s < 200
    assert (
        cli(
            "resume",
            folder,
            "--set",
            "camera.drift.bias_step_at=0 s",
            "--set",
            "camera.drift.bias_step=9 DN",
        ).status
        == 1
    )
    outcome = cli(
        "resume",
        folder,
        "--retake",
        "--events",
        "--set",
        "camera.drift={bias_step: 9 DN, bias_step_at: 0 s}",
    )
    assert outcome.status == 0
    assert [capture.segment for capture in station.open_session(folder).captures] == [2, 1, 1, 1]


def test_a_drift_after_both_references_leaves_the_table_and_is_warned_of(tmp_path):
    result, _, moved = resume(interrupted(tmp_path, after=2, camera="drift: {on_resume: 3 DN}"))
    assert (moved, list(result.calibration.tables)) == ([True], ["main"])
    assert said(result.summary["warnings"], "offset pattern drifted")


@pytest.mark.parametrize("change", ["camera.serial=other", "camera.width=32", "camera.bits=12"])
def test_another_camera_is_refused(cli, tmp_path, change):
    folder = interrupted(tmp_path, after=1)
    outcome = cli("resume", folder, "--set", change)
    assert (outcome.status, "the camera is not as it was" in outcome.err) == (2, True)
    assert len(station.open_session(folder).stored) == 1


def test_found_times_prompts_and_waits_carry_across_the_gap(tmp_path):
    recipe = """
    frames: 8
    steps:
      - {name: a, blackbody: 40 C, integration_time: {fill: 60 %}}
      - {name: b, blackbody: [20 C, 30 C], prompt: Fit the filter, wait: 1 h}
    """
    folder = interrupted(tmp_path, after=5, recipe=recipe)
    assert len(station.open_session(folder).captures) == 2
    events = []
    station.resume(folder, on_event=events.append)
    assert [event["message"] for event in events if event["event"] == "prompt"] == [
        "Fit the filter"
    ]
    first, second, third = station.open_session(folder).captures
    assert third.integration_time_s == first.integration_time_s
    assert third.measured.started_s - second.measured.started_s > 3600


def test_an_unfinished_run_is_read_undisturbed_and_never_looks_finished(cli, tmp_path):
    folder = interrupted(tmp_path, after=3)
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    with holding_the_folder(folder):
        assert cli("show", folder, "--json").json["status"] == "interrupted"
        assert cli("replay", folder, "--out", "early").status == 1
        assert "still in progress" in cli("resume", folder).err
    assert cli("replay", folder, "--out", folder, "--force").status == 2
    assert "station resume" in cli("run", "two-point", "--bench", "sim", "--out", folder).err
    assert before == {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    assert summary_of(tmp_path / "early")["status"] == "interrupted"
    assert said(station.load_calibration(tmp_path / "early").doubts, "did not finish")


def test_a_session_that_was_opened_unfinished_is_still_readable_after_packing(tmp_path):
    folder = interrupted(tmp_path, after=2)
    early = station.open_session(folder)
    resume(folder)
    assert np.array_equal(early.captures[1].mean, station.open_session(folder).captures[1].mean)


def test_a_torn_piece_is_set_aside_and_taken_again(tmp_path):
    folder = interrupted(tmp_path, after=3)
    piece = folder / "unfinished/capture-00002-0.h5"
    piece.write_bytes(piece.read_bytes()[:9000])
    with (folder / "unfinished/journal.jsonl").open("a") as journal:
        journal.write('\n{"event": "rea')
    result, taken, _ = resume(folder)
    assert (result.verdict, taken) == ("pass", [2, 4])
    assert (folder / "damaged" / piece.name).exists()
    assert said(result.summary["warnings"], "capture 2", "damaged")


def test_a_capture_that_named_no_time_is_retaken_at_the_one_that_it_had(tmp_path):
    recipe = (
        "frames: 4\nsteps: [{name: a}, {name: b}, {name: c, integration_time: 1 ms}, {name: d}]"
    )
    folder = interrupted(tmp_path, after=3, recipe=recipe)
    (folder / "unfinished/capture-00001-0.h5").write_bytes(b"torn")
    resume(folder)
    times_s = [capture.integration_time_s for capture in station.open_session(folder).captures]
    assert times_s == [1.5e-3, 1.5e-3, 1e-3, 1e-3]


def test_settling_is_the_only_part_of_the_recipe_that_resuming_may_change(cli, tmp_path):
    with pytest.raises(station.InstrumentError, match="did not settle"):
        simulate(tmp_path, overrides=["settle.timeout=40 s"])
    assert cli("resume", "run", "--set", "frames=2").status == 2
    assert cli("resume", "run", "--set", "settle.timeout=1 h").status == 0


def test_damaged_results_are_made_again_and_a_refusal_leaves_sound_ones_alone(cli, tmp_path):
    folder = interrupted(tmp_path, after=1, camera="drift: {on_resume: 3 DN}")
    failed = resume(folder)[0].summary
    assert cli("resume", folder, "--retake", "--set", "camera.serial=other").status == 2
    assert summary_of(folder) == failed
    resume(folder, retake=True)
    (folder / "calibration.h5").write_bytes(b"torn")
    assert "results are missing or damaged" in cli("show", folder).out
    assert resume(folder)[0].calibration.tables


@pytest.mark.parametrize(
    "change",
    [
        "blackbody.emissivity=0.9",
        "camera.band=[3.5 um, 4.5 um]",
        "camera.polarity=falling",
        "camera.exclude_rows=0",
        "room.temperature=28 C",
    ],
)
def test_a_key_that_holds_for_the_whole_session_is_refused(cli, tmp_path, change):
    folder = interrupted(tmp_path, after=1)
    outcome = cli("resume", folder, "--set", change)
    assert (outcome.status, f"--set {change}: would change" in outcome.err) == (2, True)
    assert "--set" not in str(resume(folder)[0].summary["warnings"])


def test_so_is_the_emissivity_of_a_blackbody_that_reports_apparent_temperature(tmp_path):
    broken = "faults: [{kind: broken, on: grab, after: 1}]"
    with pytest.raises(station.InstrumentError):
        simulate(tmp_path, bench=bench_text(broken, "apparent: true, emissivity: '0.97'"))
    with pytest.raises(station.InputError, match=r"emissivity from 0\.97 to 0\.9,"):
        resume(tmp_path / "run", overrides={"blackbody.emissivity": 0.9})
    assert resume(tmp_path / "run", overrides={"blackbody.park": "30 C"})[1] == [2, 3, 4]


def test_a_key_that_only_planning_reads_has_its_effect(tmp_path):
    result, *_ = resume(interrupted(tmp_path, after=1), overrides={"room.dew_point": "21 C"})
    assert said(result.summary["warnings"], "dew point")


@pytest.mark.parametrize("sample", ["format-1", "format-2"])
def test_an_old_run_takes_a_changed_key(sample, tmp_path):
    folder = shutil.copytree(ROOT / "data" / sample / "interrupted", tmp_path / "run")
    assert resume(folder, overrides={"retries": 5})[0].summary["status"] == "complete"


def test_what_a_run_remembers_is_what_its_session_holds(tmp_path, monkeypatch):
    def takes(evidence):
        sections = evidence.captures, evidence.drift_checks, evidence.superseded, evidence.absent
        return [[(capture.id, capture.segment) for capture in own] for own in sections]

    take, remembered = CaptureSequence.take, []

    def noted(sequence, captures):
        take(sequence, captures)
        remembered.append(takes(next(iter(sequence.cameras.values())).evidence))

    folder = interrupted(tmp_path, after=1, camera="drift: {on_resume: 3 DN}")
    monkeypatch.setattr(CaptureSequence, "take", noted)
    resume(folder, retake=True, overrides=["camera.faults=[]"])
    assert remembered == [takes(station.open_session(folder).evidence({}))]
    assert remembered[0][2] == [(1, 0)]

"""`--calibration OLD`: a stored calibration is judged on new captures, and nothing is fitted."""

import re
import shutil

import numpy as np
import pytest

import station
from station.commands.list_runs import find_runs
from station.report import render_report
from station.store.earlier import foreign_files
from station.store.run_folder import RunFolder
from tests.detector import Detector
from tests.quick import quick_bench
from tests.support import SHORT_RECIPE, write

LEVELS_C = (20, 25, 30, 35, 40, 45)
LIMITS = {"residual_temperature": {"max": "60 mK"}, "temperature_error": {"max": "0.3 K"}}
TABLE = {"method": "two_point", "low": {"blackbody": "20 C"}, "high": {"blackbody": "40 C"}}
FIT = {
    "tables": {"main": TABLE},
    "radiometry": {"captures": {"blackbody": ["20 C", "30 C", "40 C", "45 C"]}},
    "limits": LIMITS,
}


def camera(seed=1):
    """One detector, with new noise for each seed."""
    detector = Detector(shape=(24, 32), bend=0.0005, well=30)
    detector.gain[2, 3], detector.random = 0, np.random.default_rng(seed)
    return detector


def record(folder, detector, levels_c=LEVELS_C, off_k=0, moved=0.0, serial="0042", more=""):
    about = f"bits: 14, band: [3.7 um, 4.8 um], serial: '{serial}'"
    lines = [f"camera: {{{about}}}", "emissivity: 1", more, "captures:"]
    folder.mkdir()
    for celsius in levels_c:
        np.save(folder / f"{celsius}.npy", detector.frames(celsius + off_k, 16, moved))
        lines.append(f"  - {{step: a, files: {celsius}.npy, blackbody: {celsius} C}}")
    station.import_frames(write(folder / "manifest.yaml", "\n".join(lines)), folder / "s.h5")
    return folder / "s.h5"


@pytest.fixture(scope="module")
def golden(tmp_path_factory):
    folder = tmp_path_factory.mktemp("golden")
    result = station.replay(record(folder / "in", camera()), folder / "old", FIT)
    assert result.verdict == "pass"
    return result


@pytest.fixture
def judge(golden, tmp_path):
    def call(detector=None, recipe=None, **options):
        session = record(tmp_path / "in", detector or camera(2), **options)
        recipe = recipe or {"limits": LIMITS}
        return station.replay(session, tmp_path / "out", recipe, calibration=golden)

    return call


def measured(result):
    return {limit["name"]: limit["value"] for limit in result.summary["limits"]}


def codes(result):
    return {finding["code"] for finding in result.summary["findings"]}


@pytest.mark.parametrize("recipe", [FIT, None], ids=["its own recipe", "limits alone"])
@pytest.mark.parametrize(("off_k", "verdict"), [(0, "pass"), (2, "fail"), (-2, "fail")])
def test_a_golden_camera_shows_a_source_that_is_off(judge, recipe, off_k, verdict):
    result = judge(recipe=recipe, off_k=off_k)
    assert result.verdict == verdict and not codes(result) - {"recording"}
    assert measured(result)["temperature_error"] == pytest.approx(abs(off_k), abs=0.05)


def test_a_level_that_no_limit_judges_is_still_told(judge):
    result = judge(recipe={"limits": {"residual": {"max": "20 DN"}}}, off_k=2)
    assert result.verdict == "pass" and "level_moved" in codes(result)
    assert re.search(r"(1\.9|2\.[01]) K warmer", " ".join(result.summary["warnings"]))


@pytest.mark.parametrize(("off_k", "warns"), [(2, False), (0, True)])
def test_the_level_is_judged_by_the_certificates_temperature(judge, off_k, warns):
    more = "certificate: {number: K-1, corrections: {0 C: 2 K, 100 C: 2 K}}"
    result = judge(recipe={"limits": {"residual": {"max": "20 DN"}}}, off_k=off_k, more=more)
    assert ("level_moved" in codes(result)) is warns


def test_its_own_recipe_needs_no_references(judge):
    result = judge(recipe=FIT, levels_c=[25], off_k=2)
    assert measured(result)["temperature_error"] == pytest.approx(2, abs=0.05)
    assert measured(result)["residual_temperature"] < 60


def test_drifted_offsets_fail_where_a_new_fit_would_pass(judge, tmp_path):
    detector = camera(2)
    result = judge(detector, FIT, moved=15 * detector.gain * detector.pattern())
    slope = np.mean(detector.level(20.5) - detector.level(19.5))
    assert result.verdict == "fail"
    assert measured(result)["residual_temperature"] == pytest.approx(15_000 / slope, rel=0.1)
    assert station.replay(tmp_path / "in/s.h5", tmp_path / "new", FIT).verdict == "pass"


@pytest.mark.parametrize("levels_c", [LEVELS_C, (45, 50)], ids=["between", "beyond"])
def test_a_pixel_that_has_stuck_since_counts_against_it(judge, levels_c):
    detector = camera(2)
    error_dn = (16383 - detector.level(levels_c[0])[9, 9]) / detector.gain[9, 9]
    detector.offset[9, 9], detector.gain[2, 3] = 30000, 1
    limits = {"residual": {"max": "20 DN"}, "corrected_noise_vh": {"max": "200 mK"}}
    result = judge(detector, {"limits": limits | {"bad_pixels": {"max": 1}}}, levels_c=levels_c)
    assert measured(result)["residual"] == pytest.approx(error_dn / 767**0.5, rel=0.1)
    assert not any(limit["passed"] for limit in result.summary["limits"])
    assert result.summary["checked_calibration"]["newly_bad_pixels"] == 1
    assert "gone_bad" in codes(result)


@pytest.mark.parametrize(("celsius", "verdict"), [(20, "none"), (30, "pass")])
def test_one_capture_serves_unless_it_is_at_a_reference(judge, celsius, verdict):
    recipe = {"limits": {"residual": {"max": "5 DN"}}}
    assert judge(recipe=recipe, levels_c=[celsius]).verdict == verdict


def test_what_it_was_fitted_on_proves_nothing(golden, judge, tmp_path):
    again = station.replay(
        golden.folder.parent / "in/s.h5", tmp_path / "x", FIT, calibration=golden
    )
    assert again.verdict == "none" and "nothing_new" in codes(again)
    checks = judge(camera(1)).summary["tables"]["main"]["checks"]
    assert [check["capture"] for check in checks if not check["held_out"]] == [1, 5]


def test_no_output_passes_for_a_new_calibration(golden, judge, cli, monkeypatch):
    monkeypatch.setattr(station.results, "render_report", render_report)
    result = judge(recipe=FIT)
    assert {path.name for path in result.folder.iterdir()} == {"summary.json", "report.html"}
    assert result.summary["checked_calibration"]["session_id"] == golden.summary["session_id"]
    assert "Nothing was fitted" in (result.folder / "report.html").read_text(encoding="utf-8")
    assert not foreign_files(RunFolder(result.folder))
    ((row, *_),) = find_runs(result.folder)
    assert (row.status, row.verdict) == ("complete", "pass") and "fitted nothing" in row.note
    done = cli("export", result.folder, "--format", "npy", "--out", "tables")
    assert done.status == 2 and "only judged" in done.err


def test_what_does_not_fit_is_refused_and_nothing_is_overwritten(golden, tmp_path):
    own = record(tmp_path / "own", camera(2))
    plain = station.replay(own, tmp_path / "plain", {"tables": {"other": TABLE}})
    named = {"tables": {"main": TABLE}, "limits": {"nu": {"max": "1 %", "table": "main"}}}
    before = (golden.folder / "calibration.h5").read_bytes()
    for session, out, recipe, old, cause in (
        (record(tmp_path / "a", camera(2), serial="42"), "x", FIT, golden, "is 0042, and this"),
        (record(tmp_path / "b", Detector(shape=(16, 32))), "x", FIT, golden, "size is 32×24"),
        (own, "x", FIT, plain, "has no radiometry"),
        (own, "x", named, plain, "has no table 'main'"),
        (own, "x", FIT, own, "is a session"),
        (own, golden.folder, FIT, golden, "is one of the inputs"),
        (own, golden.folder, FIT, golden.calibration, "is one of the inputs"),
    ):
        with pytest.raises(station.InputError, match=cause):
            station.replay(session, tmp_path / out, recipe, calibration=old, force=True)
    assert (golden.folder / "calibration.h5").read_bytes() == before


def test_a_run_keeps_judging_a_calibration_that_has_moved(cli, tmp_path):
    sensor, drift = "sensor_seed: 1, ", "drift: {bias_step: 40 DN, bias_step_at: 0 s}, "
    write(tmp_path / "fit.yaml", SHORT_RECIPE)
    write(tmp_path / "check.yaml", "steps: [{name: a, blackbody: [25 C, 35 C]}]\nframes: 16\n")
    for name, keys in {
        "then": sensor,
        "other": "sensor_seed: 2",
        "now": sensor + drift + "faults: [{kind: broken, on: grab, after: 1}]",
    }.items():
        write(tmp_path / f"{name}.yaml", quick_bench(keys))
    assert cli("run", "fit.yaml", "--bench", "then.yaml", "--out", "old").status == 0
    run = "run", "check.yaml", "--set", "limits={residual: {max: 5 DN}}", "--calibration", "old"

    refused = cli(*run, "--bench", "other.yaml", "--out", "x", "--events")
    assert refused.status == 2 and "another camera" in refused.err
    assert "settling" not in refused.out and "capture" not in refused.out
    assert "one of the inputs" in cli(*run, "--bench", "now.yaml", "--out", "old", "--force").err
    with pytest.raises(station.InputError, match="one of the inputs"):
        station.run(
            "fit.yaml", "then.yaml", "old", force=True, calibration=station.load_calibration("old")
        )

    assert cli(*run, "--bench", "now.yaml", "--out", "new").status > 2
    shutil.rmtree(tmp_path / "old")
    done = cli("resume", "new", "--json")
    assert done.status == 1 and done.json["limits"][0]["value"] == pytest.approx(40, rel=0.1)
    assert "nothing was fitted" in cli("show", "new").out
    assert cli("replay", "new", "--out", "again", "--json").json["limits"] == done.json["limits"]
    assert not list(tmp_path.glob("*/calibration.h5"))

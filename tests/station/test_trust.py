"""What reaches the user of a doubtful table: the command, the files, `doubts` and `apply`."""

import json
import warnings

import numpy as np
import pytest

import station
from station.inputs.recipe_file import load_recipe
from station.inputs.shipped import shipped
from tests.detector import LWIR, Detector
from tests.procedures.test_trust import LIMITS, SWEEP, TABLE, takes
from tests.support import SMALL, said, write


def calibrate(folder, captures, recipe=TABLE + LIMITS, camera="", times=None):
    folder.mkdir(exist_ok=True)
    lines = [f"camera: {{{camera}}}", "captures:"]
    for index, (step, frames, conditions) in enumerate(captures):
        np.save(folder / f"{index}.npy", frames)
        more = f", time: {times[index]}" if times else ""
        label = f"blackbody: {conditions['blackbody_c']} C{more}"
        lines.append(f"  - {{step: {step}, files: {index}.npy, {label}}}")
    station.import_frames(write(folder / "m.yaml", "\n".join(lines)), folder / "s.h5")
    file = write(folder / "r.yaml", recipe) if ":" in recipe else recipe
    return station.replay(folder / "s.h5", folder / "out", file)


def warnings_of(calibration, frames):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        calibration.apply(frames)
    assert all(warning.filename == __file__ for warning in caught)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("order", "words"),
    [
        ("cold:20 hot:40 check:21", "is unchecked"),
        ("cold:20=40 hot:40=20 check:25 check:30 check:35", "capture 1"),
    ],
)
def test_doubts_reach_every_way_out(order, words, cli, tmp_path):
    detector = Detector()
    calibration = calibrate(tmp_path, takes(detector, order)).calibration
    assert said(calibration.doubts, words) and said(calibration.doubts, "Drift was not checked")
    assert said(warnings_of(calibration, detector.frames(30)), words)
    assert words in cli("apply", "out", "2.npy", "--out", "y.npy").err
    for form, file in (("npy", "e/layout.json"), ("fixed", "f/layout.json"), ("c", "t.h")):
        assert words in cli("export", "out", "--format", form, "--out", file.split("/")[0]).err
        assert words in (tmp_path / file).read_text()
    banner = cli("show", "out/calibration.h5").out.splitlines()[-1]
    assert ("UNCHECKED: main" in banner) == ("unchecked" in words)


def test_an_export_carries_only_its_own_tables_warnings(cli, tmp_path):
    recipe = TABLE.replace("}}", "}, narrow: {method: two_point, low: cold, high: {id: 2}}}")
    calibrate(tmp_path, takes(Detector(), f"{SWEEP} check:20"), recipe)
    for table, expected in (("main", 0), ("narrow", 1)):
        done = cli("export", "out", "--format", "npy", "--out", table, "--table", table, "--json")
        assert len(done.json["warnings"]) == expected


@pytest.mark.parametrize("pedestal", [500, 28000])
def test_the_shipped_recipe_and_the_range_do_not_depend_on_the_pedestal(pedestal, tmp_path):
    detector = Detector(band=LWIR, bits=16, pedestal=pedestal + 600, corner=0.5, noise=1)
    wrong = 0.5 * detector.dn_per_k * detector.pattern()
    captures = takes(detector, "cold:20 hot:40 check:30", lambda index: (index == 2) * wrong)
    result = calibrate(tmp_path, captures, "two-point")
    assert result.verdict == "fail"
    assert result.summary["limits"][0]["value"] == pytest.approx(500, rel=0.05)
    for celsius, outside in ((16.5, True), (19, False), (41, False), (43, True)):
        assert said(warnings_of(result.calibration, detector.frames(celsius)), "outside") == outside


@pytest.mark.parametrize(
    "sensor",
    [
        {},
        {"corner": 0.4, "gain_spread": 0.25, "signal": 2500},
        {"offset_spread": 5, "gain_spread": 0.002},
    ],
)
def test_apply_warns_of_another_cameras_frames_and_not_of_scenes(sensor, tmp_path):
    detector, other = Detector(0, **sensor), Detector(1, **sensor)
    calibration = calibrate(tmp_path, takes(detector, SWEEP)).calibration
    cool, warm = detector.frames(22, 1)[0], detector.frames(38, 1)[0]
    rows, columns = np.indices(detector.shape)
    share = detector.random.random(detector.shape)
    scenes = [
        cool + share * (warm - cool),
        *(np.where(m, cool, warm) for m in ((rows + columns) % 2, columns > 30)),
    ]
    for scene in (warm, *scenes):
        assert warnings_of(calibration, scene) == calibration.doubts
    for frames in (
        other.frames(30),
        other.frames(30)[0],
        calibration.apply(warm),
        warm[::-1, ::-1],
    ):
        assert said(warnings_of(calibration, frames), "less uniform", "another camera")


@pytest.mark.parametrize(
    "times",
    [
        ["0 s", "9 min", "10 min", "10.5 min"],
        ["'23:55:00'", "'0:04'", "'00:05:00'", "'00:05:30'"],
        [f"2026-03-01 {clock}" for clock in ("10:00:00", "10:09:00", "10:10", "10:10:30")],
    ],
)
def test_an_import_is_timed_by_its_times(times, tmp_path):
    detector = Detector(band=LWIR)
    rate = 0.1 * detector.dn_per_k * detector.pattern()
    captures = takes(
        detector, "cold:20 hot:40 cold:20 check:30", lambda i: (0, 9, 10, 10.5)[i] * rate
    )
    timed, in_order = (
        calibrate(tmp_path / "a", captures, times=times),
        calibrate(tmp_path / "b", captures),
    )
    assert timed.summary["drift"]["elapsed_s"] == 600
    assert detector.error_mk(timed.calibration.apply, timed.calibration.good, 10.5 * rate) < 30
    assert (timed.verdict, in_order.verdict) == ("pass", "fail")


@pytest.mark.parametrize(
    ("times", "words"),
    [
        (["1 s", "'10:00'"], "m.yaml:4.*written in one way"),
        (["'25:00'", "1 s"], "is not a time"),
        (["1", "2"], "needs a unit"),
    ],
)
def test_times_that_cannot_be_compared_are_refused(times, words, tmp_path):
    with pytest.raises(station.InputError, match=words):
        calibrate(tmp_path, takes(Detector(), "cold:20 hot:40", count=1), times=times)


def test_a_spreadsheet_states_times_polarity_and_excluded_lines(tmp_path):
    np.save(tmp_path / "a.npy", Detector().frames(20, 2))
    text = "step,files,time (min),polarity,exclude_rows\na,a.npy,5,Falling,0 47\nb,a.npy,7,,\n"
    session = station.import_frames(write(tmp_path / "m.csv", text), tmp_path / "s.h5")
    assert [capture.measured.started_s for capture in session.captures] == [0, 120]
    result = station.replay(session.path, tmp_path / "out")
    assert result.summary["polarity"] == "falling"
    assert np.flatnonzero(~result.calibration.region.any(axis=1)).tolist() == [0, 47]


def test_lines_that_the_manifest_excludes_enter_no_figure(tmp_path):
    captures = takes(Detector(telemetry=True), f"{SWEEP} check:20")
    for _, frames, _ in captures:
        frames[:, :, 60:] = np.random.default_rng(0).integers(2**16, size=(16, 48, 4))
    camera = "bits: 14, exclude_rows: 0, exclude_columns: [60, 61, 62, 63]"
    found = calibrate(tmp_path / "a", captures, camera=camera).summary
    expected = calibrate(tmp_path / "b", [(s, f[:, 1:, :60], c) for s, f, c in captures]).summary
    assert (found["verdict"], found["warnings"]) == ("pass", [])
    assert found["netd_without_drift_mk"] == pytest.approx(expected["netd_without_drift_mk"])
    assert found["captures"][2]["noise_3d"] == pytest.approx(expected["captures"][2]["noise_3d"])
    with pytest.raises(station.InputError, match="rows are 0 to 47, not 48"):
        calibrate(tmp_path / "c", captures, camera="exclude_rows: 48")


def test_telemetry_outside_the_region_is_not_taken_for_a_wrong_bit_depth(cli, tmp_path):
    captures = takes(Detector(telemetry=True), f"{SWEEP} check:20")
    recipe = f"{TABLE}{LIMITS}region: {{rows: [1, 47]}}"
    assert calibrate(tmp_path, captures, recipe, "bits: 14").summary["warnings"] == []
    assert cli("apply", "out", "2.npy", "--out", "y.npy").err == ""


@pytest.mark.parametrize("recipe", sorted(shipped("recipe")))
def test_a_shipped_recipe_closes_on_its_first_level_and_sets_no_limit_on_nu(recipe, cli):
    bench = "sim-radiometric" if recipe == "indication" else "sim"
    captures = cli("plan", recipe, "--bench", bench, "--json").json["captures"]
    keys = (
        "blackbody_c",
        "chamber_c",
        "source",
        "shield",
        "shutter",
        "integration_time_s",
        "fill_percent",
    )
    if recipe.startswith("uncooled"):  # Its closing checks show ageing, wherever they lie.
        assert captures[-1]["step"] == "check"
    else:
        assert [captures[0][key] for key in keys] == [captures[-1][key] for key in keys]
    assert "nu" not in load_recipe(recipe).recipe.limits


def test_the_fastest_order_keeps_returns_where_they_are(cli, tmp_path):
    steps = [
        ("hot", 40),
        ("check", 25),
        ("cold", 20),
        ("check", 35),
        ("hot", 40),
        ("check", 30),
        ("check", 40),
    ]
    recipe = {
        "order": "fastest",
        "steps": [{"name": name, "blackbody": f"{celsius} C"} for name, celsius in steps],
        "tables": {"main": {"method": "two_point", "low": "cold", "high": "hot"}},
    }
    plan = cli(
        "plan", write(tmp_path / "r.yaml", json.dumps(recipe)), "--bench", "sim", "--json"
    ).json
    assert [c["blackbody_c"] for c in plan["captures"]] == [40, 35, 25, 20, 40, 30, 40]


def test_the_shipped_recipe_fails_a_simulated_camera_that_warms(tmp_path):
    overrides = [*SMALL, "frames=16", "camera.drift.warm_up=40 DN"]
    result = station.run("two-point", "sim", tmp_path, overrides=overrides)
    assert result.verdict == "fail" and result.summary["limits"][0]["capture"] == 10


def test_a_scenes_detail_that_a_high_gain_brings_out_is_no_roughness(tmp_path):
    detector = Detector(gain_spread=0.002, offset_spread=5, corner=0.999)
    detector.lens[:, :48] = 0.55
    calibration = calibrate(
        tmp_path, takes(detector, SWEEP), f"{TABLE}bad_pixels: {{rules: []}}"
    ).calibration
    cool, warm = detector.frames(22, 1)[0], detector.frames(38, 1)[0]
    scene = cool + detector.random.random(detector.shape) * (warm - cool)
    assert warnings_of(calibration, scene) == calibration.doubts

import numpy as np
import pytest
import tifffile

import station
from tests.support import bench_text, simulate

RECIPE = """
frames: 16
steps:
  - {name: g, blackbody: [20 C, 30 C, 45 C], integration_time: [16 us, 1 ms, 1.5 ms]}
  - {name: s, shutter: closed}
  - {name: c, blackbody: 35 C, integration_time: [16 us, 1.5 ms]}
tables:
  main: &two {method: two_point, low: &low {blackbody: 20 C, integration_time: 1.5 ms},
              high: &high {step: g, blackbody: 45 C, integration_time: 1.5 ms}}
  set: {method: two_point, per: integration_time,
        low: {blackbody: 20 C, integration_time: [1 ms, 1.5 ms]},
        high: {step: g, blackbody: 45 C, integration_time: [1 ms, 1.5 ms]}}
  shutter: {<<: *two, method: shutter_referenced, shutter: s}
  base: {method: two_dimensional, hot_long: *high,
         hot_short: {blackbody: 45 C, integration_time: 16 us},
         cold_short: {blackbody: 20 C, integration_time: 16 us}}
  segments: {method: multi_point, captures: &levels {step: g, integration_time: 1.5 ms}}
  parabola: {method: polynomial, captures: *levels}
  surface: {method: response_surface, captures: g}
verify: c
radiometry: {captures: *levels}
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return simulate(
        tmp_path_factory.mktemp("apply"),
        RECIPE,
        bench_text("defects: 1 %", more="shutter: {driver: simulated}"),
    )


@pytest.fixture
def files(run, tmp_path):
    *_, shutter, base, scene = station.open_session(run.folder).captures
    for name, capture in (("shutter", shutter), ("base", base), ("scene", scene)):
        np.save(tmp_path / f"{name}.npy", capture.mean)
    return scene.mean


@pytest.mark.parametrize(
    ("table", "flags", "refusal"),
    [
        ("main", [], None),
        ("segments", [], None),
        ("parabola", [], None),
        ("set", ["--integration-time", "1500us"], "--integration-time"),
        ("surface", ["--integration-time", "1.5 ms"], "--integration-time"),
        ("shutter", ["--shutter", "shutter.npy"], "--shutter"),
        ("base", ["--base", "base.npy"], "--base"),
    ],
)
def test_apply_gives_what_verification_measured(cli, run, files, tmp_path, table, flags, refusal):
    command = "apply", run.folder, "scene.npy", "--table", table, "--out", "out.npy"
    if refusal:
        outcome = cli(*command)
        assert (outcome.status, refusal in outcome.err) == (2, True)
        assert not list(tmp_path.glob("*out.npy"))
    assert cli(*command, *flags).status == 0
    corrected, check = np.load(tmp_path / "out.npy"), run.summary["tables"][table]["checks"][-1]
    assert (corrected.dtype, corrected.shape) == (np.float32, (48, 64))
    assert corrected[run.calibration.good].std(dtype=float) == pytest.approx(
        check["residual_dn"], rel=1e-3
    )
    assert np.abs(corrected - check["level_dn"]).max() < 6 * check["residual_dn"]


def test_a_stack_is_gain_times_raw_plus_offset_with_medians_at_bad_pixels(run, files):
    calibration, frames = run.calibration, np.rint([files, files + 7]).astype(np.uint16)
    planes, out = calibration.table("main").members[0].planes, np.empty(frames.shape, np.float32)
    assert calibration.apply(frames, table="main", out=out) is out
    expected = np.where(calibration.good, planes["gain"] * frames + planes["offset"], np.nan)
    for row, column in np.argwhere(~calibration.good):
        around = expected[:, max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
        assert out[:, row, column] == pytest.approx(np.nanmedian(around, axis=(1, 2)), abs=0.002)
    assert out[:, calibration.good] == pytest.approx(expected[:, calibration.good], abs=0.002)


def test_outside_the_calibrated_range_it_warns(run, files, recwarn):
    calibration = run.calibration
    calibration.apply(files, integration_time_s=1.5e-3)
    assert {str(one.message) for one in recwarn} <= set(calibration.doubts)
    with pytest.warns(station.CalibrationWarning, match="level"):
        calibration.apply(files * 2)
    with pytest.warns(station.CalibrationWarning, match="fitted at 1.5 ms, not at 3 ms"):
        calibration.apply(files, integration_time_s=3e-3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"frames": np.zeros((64, 48))}, "48×64, but the calibration is for 64×48"),
        ({"frames": np.zeros(5)}, "one frame or a stack"),
        ({"out": np.zeros((48, 64))}, "float32"),
        ({"table": "mian"}, "did you mean 'main'"),
        ({"unit": "kelvin"}, "no unit"),
        ({"unit": "celsius", "table": "surface"}, "fitted with table 'main'"),
        ({"unit": "celsius", "integration_time_s": 1e-3}, "only at 1.5 ms"),
        ({"shutter": np.zeros((48, 64))}, "takes no shutter frames"),
        ({"table": "base", "base": np.zeros((4, 4))}, "base frames is 4×4"),
    ],
)
@pytest.mark.filterwarnings("ignore::station.CalibrationWarning")
def test_what_does_not_fit_is_refused(run, files, change, cause):
    with pytest.raises(station.InputError, match=cause):
        run.calibration.apply(**{"frames": files, **change})


def test_units_types_and_headerless_files(cli, run, files, tmp_path):
    np.rint([files] * 3).astype("<u2").tofile(tmp_path / "scene.bin")
    command = "apply", run.folder, "scene.bin", "--raw", "{width: 64, height: 48}"
    outcome = cli(*command, "--unit", "celsius", "--out", "c.tif")
    assert "simulated" in outcome.err
    assert tifffile.imread(tmp_path / "c.tif").mean() == pytest.approx(35, abs=0.2)
    assert cli(*command, "--out", "c.tif").status == 2
    assert cli(*command, "--dtype", "uint16", "--out", "n.npy").status == 0
    assert np.array_equal(
        np.load(tmp_path / "n.npy")[2], np.rint(run.calibration.apply(np.rint(files)))
    )
    assert cli("apply", run.folder, "scene.npy", "--out", "scene.npy", "--force").status == 2


@pytest.mark.parametrize("table", ["main", "set", "surface"])
@pytest.mark.filterwarnings("ignore::station.CalibrationWarning")
def test_a_time_for_each_frame_gives_what_each_time_gives_alone(cli, run, files, tmp_path, table):
    times_s, stack = [1.5e-3, 1e-3, 1e-3, 3e-3], np.stack([files] * 4)
    np.save(tmp_path / "stack.npy", stack)
    (tmp_path / "times.txt").write_text("exposure (µs)\n1500\n1000\n1 ms\n3000\n", encoding="utf-8")
    command = "apply", run.folder, "stack.npy", "--table", table, "--out", "out.npy"
    assert "not at 3 ms" in cli(*command, "--integration-time", "times.txt").err
    alone = [run.calibration.apply(files, table, integration_time_s=own) for own in times_s]
    assert np.array_equal(np.load(tmp_path / "out.npy"), alone)
    (tmp_path / "times.txt").write_text("1500\n1000\n1000\n3000\n", encoding="utf-8")
    assert "needs a unit" in cli(*command, "--integration-time", "times.txt").err


@pytest.mark.filterwarnings("ignore::station.CalibrationWarning")
def test_the_flags_of_a_real_target(cli, run, files, tmp_path):
    command = "apply", run.folder, "scene.npy", "--unit", "celsius", "--out", "c.npy"
    assert "give --reflected" in cli(*command, "--emissivity", "0.9").err
    flags = "--emissivity", "0,9", "--reflected", "68F", "--transmission", "80%", "--air=-5C"
    assert cli(*command, *flags).status == 0
    scene = {"emissivity": 0.9, "reflected_c": 20, "transmission": 0.8, "air_c": -5}
    expected = run.calibration.apply(files, unit="celsius", **scene)
    assert np.array_equal(np.load(tmp_path / "c.npy"), expected) and expected.mean() > 40
    assert cli(*command, *flags, "--flat", "scene.npy", "--force").status == 0

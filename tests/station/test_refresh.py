"""`station refresh`, and the flags of `apply` that refresh a table or give readings."""

import json

import numpy as np
import pytest

import station
from station.inputs.readings import read_readings
from tests.support import ROOT, bench_text, simulate, write

pytestmark = pytest.mark.filterwarnings("ignore::procedures.errors.CalibrationWarning")

RECIPE = """
frames: 16
steps:
  - {name: a, blackbody: [20 C, 30 C, 40 C], integration_time: [1 ms, 1.5 ms]}
  - {name: closed, shutter: closed}
  - {name: check, blackbody: 34 C}
  - {name: cap, source: lens_cap}
tables:
  plain: {method: two_point, low: {id: 2}, high: {id: 6}, shutter: closed}
  surface: {method: response_surface, captures: a}
  set:
    method: two_point
    low: {blackbody: 20 C}
    high: {step: a, blackbody: 40 C}
    per: integration_time
verify: check
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("refresh")
    bench = bench_text("scene: {lens_cap_unevenness: 0 K}", more="shutter: {driver: simulated}")
    captures = station.open_session(simulate(folder, RECIPE, bench).folder).captures
    drift = np.random.default_rng(0).normal(0, 30, (48, 64))
    for name, capture in zip(("shutter", "scene", "cap"), captures[-3:], strict=True):
        np.save(folder / f"{name}.npy", capture.mean + drift)
    return folder


def left(folder, calibration, table):
    loaded = station.load_calibration(calibration)
    return loaded.apply(np.load(folder / "scene.npy"), table, integration_time_s=1.5e-3).std()


def test_a_refreshed_calibration_says_so_and_applies_compares_and_exports(run, cli, tmp_path):
    before = (run / "run/calibration.h5").read_bytes()
    flags = ["--flat", run / "cap.npy", "--integration-time", "1.5ms"]
    done = cli("refresh", run / "run", *flags, "--out", "new", "--json")
    assert [one["drift_dn"] for one in done.json["refreshes"]] == pytest.approx([30] * 3, rel=0.05)
    assert (run / "run/calibration.h5").read_bytes() == before
    for table in ("plain", "surface", "set"):
        assert left(run, run / "run", table) > 25 > 2.5 > left(run, "new", table)

    (first, *_) = station.load_calibration("new").summary["refreshes"]
    assert (first["calibration"], first["recordings"]) == ("run/calibration.h5", ["cap.npy"])
    assert "cap.npy" in cli("show", "new").out
    assert "refreshed 20" in cli("list", "new", "--json").json[0]["note"]
    assert "has been refreshed" in cli("apply", "new", run / "scene.npy", "--out", "o.npy").err
    drift = cli("compare", run / "run", "new", "--json").json["drift"]
    assert drift["offset_rms_dn"] == pytest.approx(30, rel=0.1) and drift["gain_rms_percent"] < 1e-6

    assert cli("export", "new", "--table", "plain", "--format", "npy", "--out", "p").status == 0
    corrected = np.load("p/gain.npy") * np.load(run / "scene.npy") + np.load("p/offset.npy")
    assert corrected[np.load("p/bad_pixels.npy") == 0].std() < 2.5
    assert cli("export", "new", "--table", "surface", "--format", "npy", "--out", "s").status == 0
    assert "drift" in json.loads((tmp_path / "s/layout.json").read_text())["formula"]
    assert np.load("s/drift.npy").std() == pytest.approx(30, rel=0.05)

    assert cli("refresh", "new", *flags, "--out", "newer").status == 0
    assert left(run, "newer", "surface") == pytest.approx(left(run, "new", "surface"), abs=0.01)


def test_a_table_that_is_left_stale_is_named(run, cli):
    done = cli("refresh", run / "run", "--shutter", run / "shutter.npy", "--out", "new")
    assert done.status == 0 and left(run, "new", "plain") < 2.5
    stale = cli(
        "apply",
        "new",
        run / "scene.npy",
        "--out",
        "o.npy",
        "--table",
        "surface",
        "--integration-time",
        "1.5ms",
    )
    assert "'surface' was not refreshed" in stale.err


@pytest.mark.parametrize("kind", ["flat", "shutter"])
def test_apply_refreshes_for_one_recording(run, cli, kind):
    fresh = run / ("cap.npy" if kind == "flat" else "shutter.npy")
    assert (
        cli("apply", run / "run", run / "scene.npy", "--out", "o.npy", f"--{kind}", fresh).status
        == 0
    )
    assert np.load("o.npy").std() < 2.5


def test_what_would_spoil_or_overwrite_a_calibration_is_refused(run, cli, tmp_path):
    cap = np.load(run / "cap.npy")
    cap[10:30, 20:40] += 300
    np.save("ghost.npy", cap)
    np.save("full.npy", np.full(cap.shape, 16383, np.uint16))
    for flags, words in (
        (["--flat", "ghost.npy", "--out", "new"], "scene in it"),
        (["--flat", "full.npy", "--out", "new"], "saturated"),
        (["--out", "new"], "--flat"),
        (["--flat", run / "cap.npy", "--table", "surface", "--out", "new"], "--integration-time"),
        (["--flat", run / "cap.npy", "--out", run / "run", "--force"], "choose another --out"),
    ):
        done = cli("refresh", run / "run", *flags)
        assert (done.status, words in done.err) == (2, True), done.err
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("recipe, bench", [("warm-shield", "sim"), ("staircase", "sim-lwir")])
def test_a_table_from_one_source_level_takes_a_flat_too(tmp_path, recipe, bench):
    station.run(
        recipe, bench, tmp_path / "run", overrides=["camera.width=160", "camera.height=128"]
    )
    calibration = station.load_calibration(tmp_path / "run")
    *_, scene, flat = station.open_session(tmp_path / "run").captures
    drift = np.random.default_rng(2).normal(0, 30, flat.mean.shape)
    # The sky is not even, so the image is compared with its undrifted self.
    undrifted = calibration.apply(scene.mean, "main")
    stale = calibration.apply(scene.mean + drift, "main")
    fresh = calibration.apply(scene.mean + drift, "main", flat=flat.mean + drift)
    assert (stale - undrifted).std() > 25
    assert (fresh - undrifted).std() < 1


def test_a_calibration_of_the_release_can_be_refreshed(cli):
    old, session = (ROOT / "data/format-1" / name for name in ("calibration.h5", "session.h5"))
    first, *_, last = station.open_session(session).captures
    drift = np.random.default_rng(1).normal(0, 30, first.mean.shape)
    np.save("flat.npy", first.mean + drift)
    time = f"{first.integration_time_s} s"
    assert (
        cli("refresh", old, "--flat", "flat.npy", "--integration-time", time, "--out", "new").status
        == 0
    )
    at = {"integration_time_s": last.integration_time_s}
    undrifted = station.load_calibration(old).apply(last.mean, **at).std()
    assert station.load_calibration("new").apply(last.mean + drift, **at).std() < undrifted + 1


@pytest.mark.parametrize(
    "text",
    [
        "20.5\n21\n",
        "sensor (°C)\n20,5\n21,0\n",
        "20.5 C\n294.15 K\n",
        "293.65 K\n21\n",
        "T (K)\n293.65\n294.15\n",
        *(f"{heading}\n68.9\n69.8\n" for heading in ("temp_F", "[°F]", "℉", "% TempDegF")),
        "T (oF)\n68.9\n69.8\n",
        "# every (0.1 s), chamber (25 °C), good to (±0.1 °C)\nT of the sensor (FPA)\n20.5\n21\n",
        *(
            f"{heading}\n293.65\n294.15\n"
            for heading in ("# T (K)", "T/K", "Log\nT [K] of the FPA", "// in kelvin\nT", "T_K_fpa")
        ),
        "# K. Smith, f/2, blackbody at 300 K\n# thermocouple type K\n20.5\n21\n",
    ],
)
def test_a_file_gives_a_reading_for_each_frame(tmp_path, text):
    assert read_readings(write(tmp_path / "r.txt", text)) == pytest.approx([20.5, 21])


@pytest.mark.parametrize(
    "text",
    [
        "0,20.5\n1,21.0\n",
        "21,20\n22,20\n",
        "frame,C\n21,20\n",
        "20\nn/a\n21\n",
        "T\nn/a\n21\n",
        "1\t20\n2\t21\n",
    ],
)
def test_a_file_of_anything_else_is_refused(tmp_path, text):
    with pytest.raises(station.InputError, match="one temperature"):
        read_readings(write(tmp_path / "r.txt", text))


@pytest.mark.parametrize(
    "unit", ["0.1 °C", "0,01 K", "1/16 degC", "°C x10", "K*100", "°C/10", "centikelvin", "Rankine"]
)
def test_a_scaled_or_foreign_unit_is_refused_by_name(tmp_path, unit):
    with pytest.raises(station.InputError) as refusal:
        read_readings(write(tmp_path / "r.txt", f"T ({unit})\n205\n210\n"))
    assert f"not in {unit}" in str(refusal.value)


@pytest.mark.parametrize("heading", ["T (mK)", "T (K) or (°C)", "# in kelvin\nT (C)"])
def test_a_heading_with_another_unit_or_with_two_is_refused(tmp_path, heading):
    with pytest.raises(station.InputError, match=r"r\.txt:\d: .*(mK|keep one)"):
        read_readings(write(tmp_path / "r.txt", f"{heading}\n293.65\n294.15\n"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("text", ["20.5 °C\n21.0 °C\n", "[°F]\n68.9\n69.8\n"])
def test_a_few_readings_in_any_of_the_encodings(tmp_path, text, encoding):
    (tmp_path / "r.txt").write_bytes(text.encode(encoding))
    assert read_readings(tmp_path / "r.txt") == pytest.approx([20.5, 21])

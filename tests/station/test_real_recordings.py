"""Real detectors through import, replay and apply. Expected figures: each set's SOURCE.md."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest

import station
from tests.support import said, write

INGAAS_SECONDS = {9: 0.512, 10: 1.024, 11: 2.048, 12: 4.096, 13: 8.192, 14: 16.384, 15: 32.768}


def ingaas_file(real_data, number):
    return real_data / "ingaas_exposure_sweep" / f"darkcounts_highgain_100image_1_12_{number}.h5"


def imported(folder, captures, **top):
    manifest = write(folder / "manifest.yaml", json.dumps({**top, "captures": captures}))
    return station.import_frames(manifest, folder / "session.h5").path


def replayed(session, folder, recipe):
    return station.replay(session, folder / "out", write(folder / "recipe.yaml", recipe)).summary


@pytest.fixture(scope="module")
def ingaas(real_data, tmp_path_factory):
    captures = [
        {
            "step": f"t{n}",
            "files": str(ingaas_file(real_data, n)),
            "dataset": "Cube/Images",
            "integration_time": f"{s} s",
        }
        for n, s in INGAAS_SECONDS.items()
    ]
    return imported(tmp_path_factory.mktemp("ingaas"), captures, camera={"bits": 13})


@pytest.mark.parametrize(
    ("low", "high", "check", "rules", "raw", "residual"),
    [(9, 12, 11, "null", 0.593, 0.158), (10, 13, 12, "[dead, over_responsive]", 0.743, 0.260)],
)
def test_ingaas_two_point(ingaas, real_data, tmp_path, cli, low, high, check, rules, raw, residual):
    """The source masks only by response; in its second row the further rules lower both figures."""
    recipe = f"""
    tables: {{main: {{method: two_point, low: t{low}, high: t{high}}}}}
    verify: t{check}
    bad_pixels: {{rules: {rules}}}
    """
    summary = replayed(ingaas, tmp_path, recipe)
    (result,) = summary["tables"]["main"]["checks"]
    assert result["held_out"]
    assert result["raw_nu_percent"] == pytest.approx(raw, abs=0.005)
    assert result["nu_percent"] == pytest.approx(residual, abs=0.005)
    assert (
        summary["netd_mk"]
        is summary["responsivity_dn_per_k"]
        is result["temporal_noise_dn"]
        is None
    )
    assert said(summary["warnings"], "NETD could not be measured")
    assert said(summary["warnings"], "already corrected")  # The factory flat field was on.

    frames = ingaas_file(real_data, check)
    assert cli("apply", "out", frames, "--dataset", "Cube/Images", "--out", "y.npy").status == 0
    corrected = np.load(tmp_path / "y.npy")
    assert 100 * corrected.std() / corrected.mean() == pytest.approx(residual, abs=0.005)


@pytest.mark.parametrize("high", [14, 15])
def test_ingaas_full_wells_are_refused_although_no_count_reaches_the_top(ingaas, tmp_path, high):
    with pytest.raises(station.InputError, match="saturated"):
        replayed(
            ingaas, tmp_path, f"tables: {{main: {{method: two_point, low: t9, high: t{high}}}}}"
        )


def test_jade_3d_noise(real_data, tmp_path):
    file = real_data / "cooled_jade_ptw" / "PyradiSampleMWIR.ptw"
    session = imported(tmp_path, [{"step": "flat", "files": str(file)}])
    (capture,) = replayed(session, tmp_path, "name: noise")["captures"]
    expected = {
        "t": 0,
        "v": 45.7360,
        "h": 4.9387,
        "tv": 1.9769,
        "th": 0.0632,
        "vh": 17.3821,
        "tvh": 3.4495,
    }
    assert capture["noise_3d"] == pytest.approx(expected, abs=0.0001)
    assert "negative" in capture["noise_3d_note"]
    assert capture["mean_dn"] == pytest.approx(6269.154, abs=0.001)
    assert capture["conditions"]["integration_time_s"] == pytest.approx(500e-6)


def test_emva_prnu_and_dsnu(real_data, tmp_path):
    images = real_data / "emva_ccd_crop" / "images"
    captures = [
        {"step": step, "files": str(images / f"{step[0]}_s_*.png")} for step in ("dark", "bright")
    ]
    summary = replayed(
        imported(tmp_path, captures), tmp_path, "uniformity: {dark: dark, bright: bright}"
    )
    assert summary["uniformity"] == pytest.approx(
        {"prnu_percent": 0.270439, "dsnu_dn": 0.017964}, rel=1e-4
    )


@pytest.mark.parametrize("region", ["", "region: {columns: [0, 205]}"])
def test_seek_lattice_is_flagged(real_data, tmp_path, region):
    folder = real_data / "seek_raw_shutter"
    captures = [
        {"step": "floor", "files": str(folder / "floor.mat"), "dataset": "raw"},
        {"step": "shutter", "files": str(folder / "floor.mat"), "dataset": "cal"},
        {"step": "later", "files": str(folder / "shutter2.npy")},
    ]
    recipe = f"{region}\ntables: {{main: {{method: two_point, low: floor, high: shutter}}}}"
    summary = replayed(imported(tmp_path, captures), tmp_path, recipe)
    bad = station.load_calibration(tmp_path / "out").bad_pixels != 0
    rows, columns = np.indices(bad.shape)
    lattice = ((columns + 4 * rows) % 15 == 10) & (columns <= 205)
    assert lattice.sum() == 2143
    assert bad[lattice].sum() >= 2135
    assert bad.mean() < 0.09
    (check,) = [c for c in summary["tables"]["main"]["checks"] if c["held_out"]]
    assert check["nu_percent"] < check["raw_nu_percent"] / 8


@pytest.mark.parametrize("housings", [["17.1"], ["34.4"], ["17.1", "34.4"]])
def test_jade_temperatures_come_back(real_data, tmp_path, housings):
    folder = real_data / "cooled_jade_ptw"
    captures = []
    for table in ElementTree.parse(folder / "lwir100mm150us10ND20090910.xml").iter("Caldata"):
        for point in table if table.get("InstrTemperature") in housings else ():
            np.save(
                file := tmp_path / f"{point.get('DL')}.npy", np.full((8, 8), float(point.get("DL")))
            )
            conditions = {
                "blackbody": f"{point.get('Temp')} C",
                "chamber": f"{table.get('InstrTemperature')} C",
            }
            captures.append({"step": "levels", "files": str(file), **conditions})
    curves = [str(folder / name) for name in ("LWIRsensor.txt", "LW100mmLens.txt", "LWND10.txt")]
    recipe = json.dumps({"radiometry": {"captures": "levels", "response": curves}})
    points = replayed(imported(tmp_path, captures), tmp_path, recipe)["radiometry"]["points"]
    assert len(points) == 9 * len(housings)
    calibration = station.load_calibration(tmp_path / "out")
    for capture in captures:
        ambient_c = float(capture["chamber"][:-2])
        found = calibration.apply(np.load(capture["files"]), unit="celsius", ambient_c=ambient_c)
        assert found == pytest.approx(float(capture["blackbody"][:-2]), abs=2)

"""`station import FOLDER`, from end to end."""

import numpy as np
import pytest

import station

LEVELS = {"cold [1] 20C": 20, "check, 30C": 30, "hot's 40C": 40}


@pytest.fixture
def folder(tmp_path):
    random = np.random.default_rng(0)
    gain, offset = random.normal(100, 3, (24, 32)), random.normal(1000, 80, (24, 32))
    for name, celsius in LEVELS.items():
        (tmp_path / "data" / name).mkdir(parents=True)
        for number in range(1, 12):
            frame = gain * celsius + offset + random.normal(0, 2, gain.shape)
            frame.round().astype(">u2").tofile(tmp_path / "data" / name / f"f{number}.raw")
    (tmp_path / "data" / "README.txt").write_text("Taken on Monday")
    return tmp_path / "data"


FLAGS = "--raw", "{width: 32, height: 24}", "--swap-bytes"


def test_a_folder_becomes_a_checked_table(cli, folder, tmp_path):
    assert "--raw" in cli("import", "data", "--out", "s.h5").err
    outcome = cli("import", "data", "--out", "out/s.h5", *FLAGS)
    assert "Not frames: README.txt" in outcome.out
    assert outcome.out.splitlines()[-1].startswith("Next: station replay")
    captures = station.open_session(tmp_path / "out" / "s.h5").captures
    assert {c.step: (c.blackbody_c, c.frames, round(c.mean.mean(), -2)) for c in captures} == {
        "cold": (20, 11, 3000),
        "check": (30, 11, 4000),
        "hot": (40, 11, 5000),
    }
    assert cli("replay", "out/s.h5", "--recipe", "two-point", "--out", "data/r").status == 0
    assert "Passed over" not in cli("import", "data", "--out", "data/s.h5", *FLAGS).out


def test_the_manifest_can_be_edited_and_is_not_overwritten(cli, folder, tmp_path):
    manifest = tmp_path / cli("import", "data", "--out", "s.h5", "--json", *FLAGS).json["manifest"]
    edited = manifest.read_text("utf-8").replace("30 C", "31 C")
    manifest.write_text(edited, "utf-8")
    (tmp_path / "s.h5").unlink()
    assert "may have been edited" in cli("import", "data", "--out", "s.h5", *FLAGS).err
    assert "for a folder" in cli("import", manifest, "--out", "s.h5", *FLAGS).err
    session = station.import_frames(manifest, tmp_path / "s.h5")
    assert sorted(capture.blackbody_c for capture in session.captures) == [20, 31, 40]
    assert cli("import", "data", "--out", "s.h5", "--force", *FLAGS).status == 0
    assert (tmp_path / "s.manifest.yaml.kept").read_text("utf-8") == edited


@pytest.mark.parametrize(("sign", "verdict"), [(1, "PASS"), (-1, "FAIL")])
def test_a_hyphen_that_was_a_minus_sign_gives_no_pass(cli, tmp_path, sign, verdict):
    random = np.random.default_rng(0)
    gain, offset = random.normal(100, 3, (24, 32)), random.normal(6000, 80, (24, 32))
    (tmp_path / "data").mkdir()
    for number in (5, 10, 15, 20):
        frames = gain * sign * number + offset + random.normal(0, 2, (16, 24, 32))
        np.save(tmp_path / "data" / f"BB-{number}C.npy", frames.round().astype("u2"))
    cli("import", "data", "--out", "s.h5")
    outcome = cli("replay", "s.h5", "--out", "r", "--set", "limits.residual.max=5DN")
    assert f"{verdict}: " in outcome.out


def test_from_python_each_capture_gets_only_its_own_files(tmp_path):
    (tmp_path / "data").mkdir()
    values = {"t20_1": 1, "t20_2": 3, "t20_1_shutter": 50, "t5\u00a0é_1": 7, "mean": 9}
    for name, value in values.items():
        np.savez(tmp_path / "data" / name, a=np.full((4, 4), value), b=np.ones((4, 4)))
    with pytest.raises(station.InputError, match="import the folder"):
        station.import_frames(tmp_path / "data" / "mean.npz", tmp_path / "s.h5")
    with pytest.warns(UserWarning, match="Left out .*mean"):
        session = station.import_frames(
            tmp_path / "data", tmp_path / "s.h5", names="t{blackbody:C}*", dataset="a"
        )
    found = [(c.step, c.blackbody_c, c.mean[0, 0]) for c in session.captures]
    assert sorted(found) == [("blackbody", 5, 7), ("blackbody", 20, 2), ("shutter", 20, 50)]


def test_the_readings_that_were_understood_are_shown(cli, tmp_path):
    (tmp_path / "sweep").mkdir()
    for name in ("flat_FPA0C", "flat_FPA5C_housing7.5C_2ms"):
        np.save(tmp_path / "sweep" / name, np.arange(48).reshape(6, 8))
    shown = cli("import", "sweep", "--out", "s.h5").out
    assert "sensor at 0 °C" in shown
    assert "2 ms, sensor at 5 °C, housing at 7.5 °C" in shown
    assert "no stated conditions" not in shown

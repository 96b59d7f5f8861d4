import csv
import shutil

import h5py
import numpy as np
import pytest

import station
from tests.support import ROOT, plain_statistics, said, simulate, summary_of, write

SAMPLES = sorted((ROOT / "data").glob("format-*"))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("store")).folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def flip_a_bit(path, dataset):
    with h5py.File(path) as file:
        offset = file[dataset].id.get_chunk_info(0).byte_offset + 100
    content = bytearray(path.read_bytes())
    content[offset] ^= 4
    path.write_bytes(content)


@pytest.mark.wine
def test_plain_h5py_reads_conditions_units_and_checksums(finished):
    with h5py.File(finished / "session.h5") as file:
        capture = file["captures/2"]
        assert file.attrs["format_version"] == 3
        assert (capture.attrs["step"], capture.attrs["blackbody_c"], capture.attrs["frames"]) == (
            b"hot",
            40,
            16,
        )
        assert capture.attrs["measured_blackbody_after_c"] == pytest.approx(40, abs=0.05)
        assert all(
            d.fletcher32 and d.compression is None and d.attrs["units"] for d in capture.values()
        )
        assert file["recipe"].asstr()[()].startswith("name: short")


@pytest.mark.parametrize("dtype", ["u1", "<u2", ">u2", "i2", "i4", "f4", "f8"])
def test_an_import_stores_the_statistics_of_its_frames(tmp_path, dtype):
    lowest = 0 if "u" in dtype else -100
    frames = np.random.default_rng(0).integers(lowest, 120, (21, 6, 8)).astype(dtype)
    np.save(tmp_path / "a.npy", frames)
    manifest = write(tmp_path / "m.yaml", "captures: [{step: a, files: a.npy, blackbody: 68 F}]")
    (capture,) = station.import_frames(manifest, tmp_path / "s.h5").captures
    assert (capture.frames, capture.blackbody_c) == (21, 20)
    for name, expected in plain_statistics(frames).items():
        assert capture.read(name) == pytest.approx(expected, rel=1e-5, abs=1e-4), name


def test_an_imports_warnings_reach_the_summary(cli, tmp_path):
    np.save(
        tmp_path / "a.npy", np.random.default_rng(0).integers(5000, 6000, (4, 32, 32), np.uint16)
    )
    write(tmp_path / "m.yaml", "camera: {bits: 12}\ncaptures: [{step: a, files: a.npy}]")
    (warning,) = cli("import", "m.yaml", "--out", "s.h5", "--json").json["warnings"]
    assert "12" in warning
    assert warning in cli("replay", "s.h5", "--out", "r", "--json").json["warnings"]
    assert cli("import", "m.yaml", "--out", "s.h5").status == 2


def rewrite_a_value(path, dataset):
    with h5py.File(path, "r+") as file:
        file[dataset][0, 0] += 1


def relabel(path, dataset):
    with h5py.File(path, "r+") as file:
        file[dataset].parent.attrs["blackbody_c"] = 31.0


@pytest.mark.parametrize("damage", [flip_a_bit, rewrite_a_value, relabel])
def test_a_damaged_check_is_named_and_the_rest_stays_usable(cli, folder, damage):
    damage(folder / "session.h5", "captures/3/variance")
    shown = cli("show", folder, "--json")
    assert (shown.status, [c["id"] for c in shown.json["captures"]]) == (3, [1, 2, 4])
    result = station.replay(folder, "again")
    assert said(result.summary["warnings"], "capture 3", "damaged")
    assert list(result.calibration.tables) == ["main"]
    assert "capture 3 is missing or damaged" in result.summary["limits"][0]["reason"]


@pytest.mark.wine
def test_a_damaged_reference_gives_no_table_until_resume_takes_it_again(folder, tmp_path):
    flip_a_bit(folder / "session.h5", "captures/2/mean")
    result = station.replay(folder, tmp_path / "again")
    assert (result.verdict, (result.folder / "calibration.h5").exists()) == ("fail", False)
    events = []
    assert station.resume(folder, on_event=events.append).verdict == "pass"
    assert [event["id"] for event in events if event["event"] == "capture"] == [2]


def test_a_damaged_calibration_is_never_applied(folder):
    flip_a_bit(folder / "calibration.h5", "tables/main/gain")
    with pytest.raises(station.StorageError, match="gain does not match its checksum"):
        station.load_calibration(folder)


@pytest.mark.parametrize("name", ["session.h5", "calibration.h5"])
def test_newer_truncated_and_foreign_files_are_refused_in_plain_words(cli, folder, name):
    path = folder / name
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 4
    for status, words, content in (
        (2, "newer station", path.read_bytes()),
        (3, "is damaged", path.read_bytes()[:5000]),
        (2, "neither a session nor a calibration", b"hello"),
    ):
        path.write_bytes(content)
        outcome = cli("show", path)
        assert (outcome.status, words in outcome.err) == (status, True)


def test_a_session_is_not_taken_for_a_calibration(finished):
    with pytest.raises(station.InputError, match="is a session, where a calibration is needed"):
        station.load_calibration(finished / "session.h5")


@pytest.mark.parametrize("jobs", [1, 2])
def test_replaying_many_carries_on_past_a_bad_one(cli, finished, folder, tmp_path, jobs):
    bad = write(tmp_path / "=bad.h5", "no")
    assert (
        cli(
            "replay", finished, bad.name, folder / "session.h5", "--out", "all", "--jobs", jobs
        ).status
        == 2
    )
    with (tmp_path / "all/cameras.csv").open(encoding="utf-8", newline="") as file:
        first, second, third = csv.DictReader(file)
    assert (first["serial"], first["verdict"], third["netd_mk"]) == (
        "SIM-0",
        "pass",
        first["netd_mk"],
    )
    assert (second["session"], second["status"]) == ("'=bad.h5", "failed")
    assert summary_of(tmp_path / "all/run-2")["verdict"] == "pass"


def test_there_is_a_sample_of_the_current_format():
    assert SAMPLES[-1].name == f"format-{station.store.hdf.FORMAT_VERSION}"


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
@pytest.mark.wine
def test_stored_samples_open_whole(sample, tmp_path):
    session, stored = (
        station.open_session(sample / "session.h5").verified(),
        station.load_calibration(sample),
    )
    assert not session.damage
    replayed = station.replay(session.path, tmp_path / "replay").calibration
    assert np.array_equal(replayed.bad_pixels, stored.bad_pixels)
    check = session.captures[-1]
    for name in stored.summary["tables"]:
        old, new = (
            c.apply(check.mean, name, integration_time_s=check.integration_time_s)
            for c in (stored, replayed)
        )
        assert new == pytest.approx(old, abs=0.01)
    celsius = stored.apply(check.mean, unit="celsius", integration_time_s=check.integration_time_s)
    assert celsius.mean() == pytest.approx(check.blackbody_c, abs=0.1)
    assert (
        station.resume(shutil.copytree(sample / "interrupted", tmp_path / "resume")).summary[
            "status"
        ]
        == "complete"
    )


def test_the_example_session_replays(tmp_path):
    assert station.replay(ROOT / "data/example-session.h5", tmp_path).verdict == "pass"


@pytest.mark.parametrize("name", ["session.h5", "calibration.h5"])
def test_a_changed_byte_anywhere_is_found_or_harmless(name, tmp_path):
    def contents(path):
        if name == "calibration.h5":
            loaded = station.load_calibration(path)
            planes = [
                p for t in loaded.tables.values() for m in t.members for p in m.planes.values()
            ]
            return loaded.summary, [plane.tobytes() for plane in (loaded.bad_pixels, *planes)]
        session = station.open_session(path).verified()
        return (
            None
            if session.damage
            else [(capture, capture.mean.tobytes()) for capture in session.captures]
        )

    original, random = (SAMPLES[-1] / name).read_bytes(), np.random.default_rng(0)
    assert b"GCOL" not in original  # The heap on which HDF5 can hang.
    expected, found = contents(SAMPLES[-1] / name), 0
    for offset in random.integers(len(original), size=15):
        damaged = bytearray(original)
        damaged[offset] ^= 0x10
        (tmp_path / name).write_bytes(damaged)
        try:
            seen = contents(tmp_path / name)
        except (station.InputError, station.StorageError):
            seen = None
        assert seen in (None, expected)
        found += seen is None
    assert found


def test_the_line_means_of_a_long_stack_are_stored_as_they_come(tmp_path):
    frames = np.random.default_rng(0).integers(0, 4000, (1500, 2, 500), np.uint16)
    np.save(tmp_path / "a.npy", frames)
    manifest = write(tmp_path / "m.yaml", "captures: [{step: a, files: a.npy}]")
    (capture,) = station.import_frames(manifest, tmp_path / "s.h5").captures
    assert np.array_equal(capture.read("row_means"), frames.mean(2))
    assert np.array_equal(capture.read("column_means"), frames.mean(1))

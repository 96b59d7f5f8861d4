"""Files that hold more, or less, than their frames, and manifests that say too little."""

import numpy as np
import openpyxl
import pytest
from PIL import Image

import station
from station.frames import open_frames
from station.inputs.manifest import read_manifest
from tests.station.frames.samples import STACK, read_all, refusal, write_fits, write_sfmov

FRAME = np.random.default_rng(0).normal(7000, 90, (12, 16)).round()
PLANE = 7000.0 + 10 * np.arange(12)[:, np.newaxis] + np.arange(16)


def as_text(tmp_path, table, end="\n"):
    np.savetxt(tmp_path / "a.csv", table, "%g", ";", end)
    return tmp_path / "a.csv"


@pytest.mark.parametrize("frame", [FRAME, PLANE, FRAME - 7000])
@pytest.mark.parametrize(("first", "step"), [(11, -1), (100, 1), (0, 15), (0.5, 0.025)])
def test_any_index_is_refused_but_the_frame_alone_is_read(tmp_path, frame, first, step):
    down, across = (first + step * np.arange(length) for length in frame.shape)
    for table, edge in (
        (np.c_[down, frame], "first column"),
        (np.c_[down, 2 * down, frame], "first column"),
        (np.c_[frame, down], "last column"),
        (np.r_[[across], frame], "first row"),
    ):
        assert f"{edge} looks like numbering" in refusal(as_text(tmp_path, table))
    assert np.array_equal(read_all(as_text(tmp_path, frame))[0], frame)


def test_a_list_of_coordinates_is_no_frame_but_a_narrow_array_is(tmp_path):
    listed = [(x, y, value) for (y, x), value in np.ndenumerate(FRAME)]
    assert "coordinates" in refusal(as_text(tmp_path, listed))
    for narrow in (FRAME[:, :3], PLANE[:, :3]):
        assert np.array_equal(read_all(as_text(tmp_path, narrow))[0], narrow)


def test_an_empty_last_column_is_mentioned(tmp_path):
    assert not open_frames([as_text(tmp_path, FRAME)]).warnings
    assert "16 columns" in open_frames([as_text(tmp_path, FRAME, ";\n")]).warnings[0]


def test_signed_sfmov(tmp_path):
    signed = -(STACK // 2).astype("<i2")
    write_sfmov(tmp_path / "a.sfmov", signed, "Int16")
    assert np.array_equal(read_all(tmp_path / "a.sfmov"), signed)


def test_fits_blanks_and_a_time_without_a_unit(tmp_path):
    value = int(STACK[0, 1, 1])
    write_fits(tmp_path / "a.fits", STACK, f"BLANK   = {value - 32768}", "EXPOSURE= 1500")
    expected = np.where(value == STACK, np.nan, STACK)
    assert np.array_equal(read_all(tmp_path / "a.fits"), expected, equal_nan=True)
    (warning,) = open_frames([tmp_path / "a.fits"]).warnings
    assert "BLANK" in warning and "1500 has no clear unit" in warning


def test_previews_do_not_stand_in_for_frames_that_cannot_be_read(tmp_path):
    (folder := tmp_path / "data").mkdir()
    FRAME.astype("<u2").tofile(folder / "20C.raw")
    Image.fromarray((FRAME // 64).astype("u1")).save(folder / "20C.png")
    with pytest.raises(station.InputError, match=r"(?s)--raw.*previews"):
        station.import_frames(folder, tmp_path / "s.h5")
    (folder / "20C.raw").unlink()
    as_text(folder, FRAME).rename(folder / "20C.csv")
    with pytest.warns(UserWarning, match="8-bit picture"):
        (capture,) = station.import_frames(folder, tmp_path / "s.h5").captures
    assert np.array_equal(capture.mean, FRAME)


@pytest.mark.parametrize("files", [["A.fits", "B.fits"], ["*.fits"]])
def test_two_cameras_are_merged_only_if_the_manifest_says_so(tmp_path, files):
    for name in "AB":
        write_fits(tmp_path / f"{name}.fits", STACK, f"INSTRUME= '{name}'")
    manifest = {"captures": [{"step": "cold", "files": tmp_path / name} for name in files]}
    with pytest.raises(station.InputError, match=r"camera 'A', but .* 'B'"):
        station.import_frames(manifest, tmp_path / "s.h5")
    session = station.import_frames(manifest | {"camera": {"model": "C"}}, tmp_path / "s.h5")
    assert session.header.instruments["camera"] == {"model": "C"}
    assert "taken to be of one camera" in session.journal.findings()[0].message


def test_a_blackbody_near_absolute_zero_is_doubted(tmp_path):
    capture = {"step": "cold", "files": as_text(tmp_path, FRAME), "blackbody": "1 K"}
    assert "-272.15 °C is hardly possible" in read_manifest({"captures": [capture]}).warnings[0]


def test_one_value_may_be_written_in_two_ways(tmp_path):
    as_text(tmp_path, FRAME)
    book = openpyxl.Workbook()
    book.active.append(["step", "files", "emissivity", "ambient"])
    book.active.append(["a", "a.csv", 0.97, "23 C"])
    book.active.append(["b", "a.csv", 0.97, "23.0 °C"])
    book.active["C2"].number_format = "0%"
    book.save(tmp_path / "m.xlsx")
    manifest = read_manifest(tmp_path / "m.xlsx")
    assert (manifest.blackbody.emissivity, manifest.ambient_c) == (0.97, 23)

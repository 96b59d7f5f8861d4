"""Files, folders and patterns as recordings."""

import unicodedata

import numpy as np
import pytest
from PIL import Image

from procedures.errors import InputError
from station.frames import read_frames
from tests.station.frames.samples import STACK, write_tiff


@pytest.fixture
def folder(tmp_path):
    for frame, number in zip(STACK, (1, 2, 9, 10, 11), strict=True):
        write_tiff(tmp_path / f"f{number}.tif", frame)
    return tmp_path


def test_documents_are_passed_over_in_silence(folder, recwarn):
    for name in ("README.txt", "Thumbs.db", "setup.json", "._f1.tif", "f1_thumb.tif"):
        (folder / name).write_text("not frames")
    np.testing.assert_array_equal(read_frames(folder), STACK, strict=True)
    assert not recwarn


@pytest.mark.parametrize(
    ("name", "write", "cause"),
    [
        ("setup.txt", lambda path: path.write_text("Lens: 50 mm"), "no rows of numbers"),
        ("bb.csv", lambda path: path.write_text("7;20,1\n9;20,2\n" * 500), "1000 rows"),
        ("plot.png", Image.new("RGB", (8, 6)).save, "colour"),
        ("f1.png", Image.new("L", (8, 6)).save, "8-bit"),
        ("small.tif", lambda path: write_tiff(path, STACK[0, :3]), "3 rows"),
    ],
)
def test_other_strays_are_passed_over_aloud(folder, name, write, cause):
    write(folder / name)
    with pytest.warns(UserWarning, match=f"Passed over .*{name}: .*{cause}"):
        np.testing.assert_array_equal(read_frames(folder), STACK)


@pytest.mark.parametrize(
    ("name", "write", "cause"),
    [
        ("f3.tif", lambda path: path.write_bytes(b""), "f3.tif: is empty"),
        ("last.tif", lambda path: path.write_bytes(b"II*\0\xff"), "last.tif: is damaged"),
        ("f3.tif", lambda path: write_tiff(path, STACK[0, :3]), "f3.tif: has frames of 3 rows"),
        ("f1.npy", lambda path: np.save(path, STACK[0]), "choose with a pattern"),
    ],
)
def test_a_frame_that_does_not_fit_is_never_passed_over(folder, name, write, cause):
    write(folder / name)
    with pytest.raises(InputError, match=cause):
        read_frames(folder)


def test_a_damaged_png_of_the_series_is_no_stray(tmp_path):
    Image.fromarray(STACK[0]).save(tmp_path / "f1.png")
    (tmp_path / "f2.png").write_bytes(b"")
    with pytest.raises(InputError, match="is empty"):
        read_frames(tmp_path)


def test_a_frame_outside_the_series_is_pointed_out(folder):
    write_tiff(folder / "mean.tif", STACK[0])
    with pytest.warns(UserWarning, match="mean.tif is named unlike"):
        assert len(read_frames(folder)) == 6


@pytest.mark.parametrize(("stored", "asked"), [("NFC", "NFD"), ("NFD", "NFC")])
@pytest.mark.parametrize("pattern", ["été/à1.npy", "été", "*/à?.npy", "?té/**", "**/à*"])
def test_accents_match_however_they_are_encoded(tmp_path, stored, asked, pattern):
    inner = tmp_path / unicodedata.normalize(stored, "été")
    inner.mkdir()
    np.save(inner / unicodedata.normalize(asked, "à1.npy"), STACK)
    found = read_frames(tmp_path / unicodedata.normalize(asked, pattern))
    np.testing.assert_array_equal(found, STACK)


def test_a_folder_of_folders_leads_to_a_pattern(tmp_path):
    (tmp_path / "a").mkdir()
    with pytest.raises(InputError, match="give a pattern"):
        read_frames(tmp_path)


def test_a_layout_is_a_mapping(tmp_path):
    STACK.astype("<u2").tofile(tmp_path / "a.bin")
    np.testing.assert_array_equal(read_frames(tmp_path, raw={"width": 8, "height": 6}), STACK)
    with pytest.raises(InputError, match="raw: height"):
        read_frames(tmp_path, raw={"width": 8})


SMOOTH = (7000 + STACK % 50).astype(np.uint16)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.png", Image.fromarray(SMOOTH[0].byteswap()).save),
        ("a.csv", lambda path: np.savetxt(path, SMOOTH[0].byteswap(), "%d", ",")),
        ("a.npy", lambda path: np.save(path, SMOOTH[0].byteswap().astype(np.int32))),
        ("a.npy", lambda path: np.save(path, SMOOTH[0].astype(np.uint32).byteswap())),
        ("a.tif", lambda path: write_tiff(path, SMOOTH[0].astype(np.float32).byteswap())),
    ],
)
def test_swapped_bytes_are_noticed_and_put_right(tmp_path, name, write):
    write(tmp_path / name)
    with pytest.warns(UserWarning, match="swap_bytes"):
        read_frames(tmp_path / name)
    np.testing.assert_array_equal(read_frames(tmp_path / name, swap_bytes=True), SMOOTH[:1])

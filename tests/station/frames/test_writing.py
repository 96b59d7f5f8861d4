import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image

from procedures.errors import InputError
from station.errors import StorageError
from station.frames import check_frames_suffix, open_frames, write_frames, writing
from tests.station.frames.samples import STACK, refusal


def load_hdf5(path):
    with h5py.File(path) as file:
        return file["frames"][()]


LOADERS = {".npy": np.load, ".TIF": tifffile.imread, ".h5": load_hdf5}


def save(path, stack, dtype, single=False):
    with write_frames(path, len(stack), stack.shape[1:], dtype, single) as write:
        for first in range(0, len(stack), 2):
            write(stack[first : first + 2])


@pytest.mark.parametrize("suffix", LOADERS)
@pytest.mark.parametrize(("count", "single"), [(5, False), (2, False), (1, False), (1, True)])
def test_other_programs_read_what_is_written(tmp_path, suffix, count, single):
    path = tmp_path / f"a{suffix}"
    save(path, STACK[:count], np.float32, single)
    expected = (STACK[0] if single else STACK[:count]).astype(np.float32)
    np.testing.assert_array_equal(LOADERS[suffix](path), expected, strict=True)
    assert open_frames([path]).single == single


def test_raw_is_little_endian(tmp_path):
    save(tmp_path / "a.raw", np.array([[[258, 3]]], ">u2"), np.uint16)
    assert (tmp_path / "a.raw").read_bytes() == b"\2\1\3\0"


def test_tiff_is_big_only_when_it_must_be(tmp_path, monkeypatch):
    save(tmp_path / "small.tif", STACK, np.uint16)
    monkeypatch.setattr(writing, "_CLASSIC_TIFF_BYTES", 1000)
    save(tmp_path / "big.tif", STACK, np.uint16)
    assert (tmp_path / "small.tif").read_bytes()[:3] == b"II*"
    assert (tmp_path / "big.tif").read_bytes()[:3] == b"II+"


def test_other_suffixes_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"must end in \.npy"):
        check_frames_suffix(tmp_path / "a.jpg")


def test_a_picture_is_stretched_past_wild_pixels_and_is_not_read_back(tmp_path):
    frame = np.tile(np.linspace(7000, 7100, 101, dtype=np.float32), (20, 1))
    frame[0, :3] = 1e9, -1e9, np.nan
    with write_frames(tmp_path / "a.png", 1, frame.shape, np.float32, True) as write:
        write(frame[np.newaxis])
    with Image.open(tmp_path / "a.png") as image:
        grey = np.array(image)
    assert grey[0, :3].tolist() == [255, 0, 0]
    assert grey[1, [0, 20, 80, 100]].tolist() == [0, 51, 204, 255]
    assert "not counts" in refusal(tmp_path / "a.png")


@pytest.mark.parametrize("suffix", LOADERS)
def test_a_file_that_cannot_be_written_is_a_storage_error(tmp_path, suffix):
    with pytest.raises(StorageError, match="cannot be written"):
        save(tmp_path / "missing" / f"a{suffix}", STACK, np.uint16)


@pytest.mark.parametrize(("count", "cause"), [(6, "5 of its 6"), (4, "does not fit")])
def test_the_promised_count_is_held(tmp_path, count, cause):
    with (
        pytest.raises(ValueError, match=cause),
        write_frames(tmp_path / "a.npy", count, (6, 8), np.uint16, False) as write,
    ):
        write(STACK)

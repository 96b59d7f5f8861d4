"""What the headers of cameras' formats say: times, names, scales and signs."""

import struct

import h5py
import numpy as np
import pytest
import tifffile

from station.frames import RawLayout, open_frames
from tests.station.frames.samples import (
    STACK,
    fff_block,
    read_all,
    refusal,
    sample,
    write_fits,
    write_sfmov,
    write_tiff,
)

WIDE = np.tile(STACK, 2)


def hcc_frame(frame, exposure=150_000, mode=0, offset=0.0, exponent=0):
    rows, columns = frame.shape
    fields = b"TC", 7, 12, 256, offset, exponent, exposure, mode, columns, rows
    header = struct.pack("<2s2BH6xfb7xIB3x2H", *fields)
    return header.ljust(4 * columns, b"\0") + frame.astype("<u2").tobytes()


def test_the_real_fff(real_data):
    opened = open_frames([real_data / "flir_fff" / "frame_000000_le.fff"])
    (frames,) = opened.batches()
    assert (frames.shape, frames.sum()) == ((1, 240, 320), 1_383_988_992)
    assert (opened.camera[:9], opened.serial) == ("FLIR T420", "62109905")
    assert 20 < opened.camera_c < 40


def test_fff_headers(tmp_path):
    path = sample(tmp_path, "mixed.seq")
    opened = open_frames([path])
    assert (opened.integration_time_s, opened.camera, opened.serial) == (59e-6, "FLIR A1", "0123")
    path.write_bytes(fff_block(STACK[0]) + fff_block(STACK[1], time_us=200))
    assert "from 59 µs to 200 µs" in refusal(path)
    path.write_bytes(fff_block(STACK[0], subtype=4))
    assert "CSQ" in refusal(path)


def test_hcc_is_read_as_itself_whatever_the_layout(tmp_path):
    path = tmp_path / "a.bin"
    path.write_bytes(b"".join(map(hcc_frame, WIDE[:3])))
    np.testing.assert_array_equal(read_all(path, raw=RawLayout(width=16, height=6)), WIDE[:3])
    opened = open_frames([path])
    assert (opened.integration_time_s, opened.dtype, opened.warnings) == (1.5e-3, np.uint16, ())
    path.write_bytes(path.read_bytes()[:-2])
    assert "cut short" in refusal(path)
    path.write_bytes(hcc_frame(WIDE[0]) + hcc_frame(WIDE[1], exposure=100))
    assert "integration times" in refusal(path)


def test_calibrated_hcc_is_scaled_frame_by_frame(tmp_path):
    path = tmp_path / "a.hcc"
    path.write_bytes(hcc_frame(WIDE[0], 1, 2, 273.0, -8) + hcc_frame(WIDE[1], 1, 2, 250.0, -7))
    np.testing.assert_array_equal(read_all(path), [WIDE[0] / 256 + 273, WIDE[1] / 128 + 250])
    assert "not raw counts" in open_frames([path]).warnings[0]


def test_sfmov_of_floats_with_its_time_beside_it(tmp_path):
    path = tmp_path / "a.sfmov"
    write_sfmov(path, (STACK / 4).astype(">f4"), "Flt32", "BytOrd HL\r\n")
    (tmp_path / "a.inc").write_text("FRate_0 30\nITime_0 0.002\n")
    np.testing.assert_array_equal(read_all(path), STACK / 4)
    assert open_frames([path]).integration_time_s == 0.002


@pytest.mark.parametrize(
    ("card", "time_s"),
    [("EXPTIME = 0.0015", 0.0015), ("EXPOSURE= 1.5 / exposure [ms]", 0.0015), ("EXPTIME = 0", 0)],
)
def test_fits_headers(tmp_path, card, time_s):
    write_fits(tmp_path / "a.fits", STACK, card, "INSTRUME= 'Owl 640'")
    opened = open_frames([tmp_path / "a.fits"])
    assert (opened.integration_time_s, opened.camera) == (time_s, "Owl 640")


def test_fits_that_was_cut_short_is_refused_before_it_is_read(tmp_path):
    write_fits(path := tmp_path / "a.fits", np.ones((9, 40, 40), "u2"))
    path.write_bytes(path.read_bytes()[:-5000])
    with pytest.raises(ValueError, match="cut short"):
        open_frames([path])


def test_fits_extensions_and_colour(tmp_path):
    from astropy.io import fits

    packed, other = fits.CompImageHDU(STACK, name="SCI"), fits.ImageHDU(STACK[0] / 2, name="ERR")
    fits.HDUList([fits.PrimaryHDU(), packed, other]).writeto(tmp_path / "a.fits")
    assert "several arrays (SCI, ERR)" in refusal(tmp_path / "a.fits")
    np.testing.assert_array_equal(read_all(tmp_path / "a.fits", dataset="sci"), STACK)
    np.testing.assert_array_equal(read_all(tmp_path / "a.fits", dataset="ERR"), STACK[:1] / 2)
    write_fits(tmp_path / "b.fits", STACK[:3], "CTYPE3  = 'RGB'")
    assert "not time" in refusal(tmp_path / "b.fits")


def test_pgm_gives_its_depth(tmp_path):
    assert open_frames([sample(tmp_path, "several.pgm")]).bits == 14
    assert open_frames([sample(tmp_path, "plain.pgm")]).bits is None


def write_imagej(path, frames, lines):
    write_tiff(path, frames, description=f"ImageJ=1.54f\n{lines}\n", metadata=None)


def test_imagej_calibrations(tmp_path):
    path, signed = tmp_path / "a.tif", STACK.astype(np.int16) - 8000
    write_imagej(path, (signed.astype(int) + 32768).astype("u2"), "cf=0\nc0=-32768.0\nc1=1.0")
    np.testing.assert_array_equal(read_all(path), signed, strict=True)
    write_imagej(path, STACK, "cf=0\nc0=3.0\nc1=0.5")
    np.testing.assert_array_equal(read_all(path), STACK / 2 + 3)
    write_imagej(path, STACK, "cf=1\nc0=0.0\nc1=1.0\nc2=0.1")
    assert "not a straight line" in refusal(path)


def test_scaled_hdf5(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["a"] = STACK
        file["a"].attrs.update(scale_factor=[0.25], add_offset=[100.0])
    np.testing.assert_array_equal(read_all(tmp_path / "a.nc"), STACK / 4 + 100)


def test_parts_of_a_split_imagej_stack(tmp_path):
    parts = [tmp_path / "a.tif", tmp_path / "b.tif"]
    for path, frames in zip(parts, (STACK[:4], STACK[4]), strict=True):
        write_imagej(path, frames, "images=5\nslices=5")
    np.testing.assert_array_equal(read_all(*parts), STACK)
    assert open_frames(parts).warnings == ()
    assert "of 5 frames, of which 1" in open_frames(parts[1:]).warnings[0]


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((2, 6, 8), {"ome": True, "metadata": {"axes": "CYX"}}),
        ((2, 6, 8), {"metadata": {"axes": "CYX"}}),
        ((2, 2, 6, 8), {}),
        ((2, 2, 6, 8), {"imagej": True, "metadata": {"axes": "TZYX"}}),
    ],
)
def test_channels_are_not_frames(tmp_path, shape, options):
    tifffile.imwrite(tmp_path / "a.tif", np.ones(shape, "u2"), photometric="minisblack", **options)
    assert "channels" in refusal(tmp_path / "a.tif")


@pytest.mark.parametrize("axes", [(32, 288, 4), (40, 48, 4), (40, 48, 2)])
def test_a_narrow_scanning_array_is_not_a_colour_image(tmp_path, axes):
    random = np.random.default_rng(0)
    frames = (random.normal(7000, 100, axes[1:]) + random.normal(0, 3, axes)).astype("u2")
    np.save(tmp_path / "a.npy", frames)
    write_tiff(tmp_path / "a.tif", frames)
    np.testing.assert_array_equal(read_all(tmp_path / "a.npy"), frames)
    np.testing.assert_array_equal(read_all(tmp_path / "a.tif"), frames)


def test_a_deep_colour_image_is_not_a_narrow_array(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).integers(0, 9000, (48, 64, 3), "u2"))
    assert "colour" in refusal(tmp_path / "a.npy")


@pytest.mark.parametrize(
    ("cards", "time_s", "doubted"),
    [
        (["EXPTIME = 0.0015 / exposure time (1.5 ms)"], 0.0015, True),
        (["EXPTIME = 0.0015 / seconds, resolution 1 us"], 0.0015, False),
        (["EXPTIME = 0.0015 / [s] the camera counts in us"], 0.0015, False),
        (["EXPTIME = 0.0015 / seconds, set in ms"], 0.0015, True),
        (["EXPTIME = 150 / units of 10 us"], 150, True),
        (["EXPTIME = 0.5", "EXPUNIT = 'ms'"], 0.0005, False),
    ],
)
def test_a_unit_in_a_fits_remark_is_not_taken_for_the_times_own(tmp_path, cards, time_s, doubted):
    write_fits(tmp_path / "a.fits", STACK, *cards)
    opened = open_frames([tmp_path / "a.fits"])
    assert (opened.integration_time_s, bool(opened.warnings)) == (time_s, doubted)

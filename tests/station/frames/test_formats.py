import struct
import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image

from station.frames import RawLayout, fits, hdf5, npy, open_frames, raw, recording, tiff
from tests.station.frames.samples import (
    FRAME_WRITERS,
    LAYOUT,
    STACK,
    STACK_WRITERS,
    read_all,
    refusal,
    sample,
    write_hdf5,
    write_lzw_tiff,
    write_mat,
    write_ptw,
    write_tiff,
)


def shrink_batches(monkeypatch, size):
    for module in (fits, hdf5, raw, recording, tiff):
        monkeypatch.setattr(module, "BATCH_BYTES", size)
    for module in (hdf5, npy):
        monkeypatch.setattr(module, "SLAB_BYTES", 2 * size)


@pytest.mark.parametrize("frames_per_batch", [2, 100])
@pytest.mark.parametrize("name", STACK_WRITERS)
def test_a_stack_comes_back_in_native_batches(tmp_path, monkeypatch, name, frames_per_batch):
    shrink_batches(monkeypatch, frames_per_batch * STACK[0].nbytes)
    opened = open_frames([sample(tmp_path, name)], raw=LAYOUT)
    assert (opened.count, opened.shape, opened.single) == (5, (6, 8), False)
    batches = list(opened.batches())
    assert all(b.dtype == opened.dtype == np.uint16 and b.flags.c_contiguous for b in batches)
    assert max(map(len, batches)) <= frames_per_batch
    np.testing.assert_array_equal(np.concatenate(batches), STACK)


@pytest.mark.parametrize("name", FRAME_WRITERS)
def test_one_frame_is_single_and_two_such_files_are_a_stack(tmp_path, name):
    path = sample(tmp_path, name)
    assert open_frames([path], raw=LAYOUT).single
    assert not open_frames([path, path], raw=LAYOUT).single
    np.testing.assert_array_equal(read_all(path, path, raw=LAYOUT), STACK[[0, 0]])


@pytest.mark.parametrize("write", [write_tiff, write_hdf5, write_mat, write_lzw_tiff])
def test_negative_and_non_finite_counts_pass(tmp_path, write):
    stack = STACK.astype(np.float32) - 9000.5
    stack[1, 2, 3:5] = np.nan, np.inf
    write(tmp_path / "a.tif", stack)
    np.testing.assert_array_equal(read_all(tmp_path / "a.tif"), stack)


@pytest.mark.parametrize("write", [write_tiff, write_hdf5, write_mat, write_ptw])
def test_memory_does_not_grow_with_the_recording(tmp_path, monkeypatch, write):
    write(tmp_path / "long.dat", np.ones((128, 128, 256), np.uint16))
    shrink_batches(monkeypatch, 1 << 17)
    tracemalloc.start()
    try:
        total = sum(int(batch.sum()) for batch in open_frames([tmp_path / "long.dat"]).batches())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert total == 128 * 128 * 256
    assert peak < 2 * total / 4


def test_raw_headers_are_skipped_and_bytes_ordered(tmp_path):
    (tmp_path / "a.bin").write_bytes(b"HEAD" + b"f\x01\x02\xff\xfe" + b"f\x00\x03\x80\x00")
    layout = RawLayout(width=2, height=1, dtype="INT16", byte_order="big", header=4, frame_header=1)
    assert read_all(tmp_path / "a.bin", raw=layout).tolist() == [[[258, -2]], [[3, -32768]]]


@pytest.mark.parametrize("suffix", ["", ".png", ".tif", ".npy", ".csv", ".txt", ".mat"])
def test_a_layout_applies_whatever_the_suffix(tmp_path, suffix):
    path = sample(tmp_path, "plain.raw").rename(tmp_path / f"a{suffix}")
    np.testing.assert_array_equal(read_all(path, raw=LAYOUT), STACK)


def test_counts_that_spell_a_signature_are_still_raw(tmp_path):
    (tmp_path / "a.raw").write_bytes(b"CEDD")
    layout = RawLayout(width=2, height=2, dtype="uint8")
    assert read_all(tmp_path / "a.raw", raw=layout).tolist() == [[[67, 69], [68, 68]]]


def test_raw_needs_a_layout_that_fits(tmp_path):
    path = sample(tmp_path, "plain.raw")
    assert "`raw` layout" in refusal(path)
    assert "no whole number of frames" in refusal(path, raw=RawLayout(width=7, height=6))
    assert "no whole number" in refusal(path, raw=RawLayout(width=8, height=6, header=480))


def test_ptw_header_facts(tmp_path):
    opened = open_frames([sample(tmp_path, "plain.ptw")])
    assert (opened.integration_time_s, opened.bits, opened.camera) == (150e-6, 14, "Jade")
    assert opened.camera_c == pytest.approx(31.18)


def test_files_of_one_recording_must_be_alike(tmp_path):
    first = sample(tmp_path, "plain.ptw")
    write_ptw(tmp_path / "b.ptw", integration_time_s=1e-3)
    assert "0.001 s" in refusal(first, tmp_path / "b.ptw")
    for other, cause in [(STACK[:, :5], "5 rows"), (STACK.astype(np.uint8), "uint8")]:
        np.save(tmp_path / "b.npy", other)
        assert cause in refusal(sample(tmp_path, "plain.npy"), tmp_path / "b.npy")


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([[{}, {}]]), "type object"),
        (STACK.astype(complex), "type complex"),
        (STACK > 9000, "type bool"),
        (STACK.ravel(), "1 axes"),
        (STACK[:0], "no frames"),
        (np.zeros((24, 32, 3), np.uint8), "colour"),
    ],
)
def test_arrays_that_are_not_frames(tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    assert cause in refusal(tmp_path / "a.npy")


def test_arrays_saved_one_after_another_are_not_read_in_part(tmp_path):
    path = sample(tmp_path, "plain.npy")
    path.write_bytes(2 * path.read_bytes())
    assert "would go unread" in refusal(path)


def test_an_absurd_frame_is_refused_from_its_header(tmp_path):
    path = sample(tmp_path, "frame.png")
    content = path.read_bytes()
    path.write_bytes(content[:16] + struct.pack(">2I", 60000, 60000) + content[24:])
    assert "limit of 33,554,432 pixels" in refusal(path)


@pytest.mark.parametrize(
    ("name", "mode", "cause"),
    [
        ("a.png", "RGB", "colour"),
        ("a.png", "P", "palette"),
        ("a.png", "1", "1-bit"),
        ("a.tif", "RGB", "colour"),
        ("a.tif", "P", "palette"),
        ("a.jpg", "L", "is a JPEG picture"),
    ],
)
def test_pictures_are_not_counts(tmp_path, name, mode, cause):
    Image.new(mode, (8, 6)).save(tmp_path / name)
    assert cause in refusal(tmp_path / name)


def test_8_bit_png_is_read_and_an_animation_refused(tmp_path):
    first, second, *_ = map(Image.fromarray, STACK.astype(np.uint8))
    first.save(tmp_path / "a.png")
    np.testing.assert_array_equal(read_all(tmp_path / "a.png"), STACK[:1].astype(np.uint8))
    first.save(tmp_path / "a.png", save_all=True, append_images=[second])
    assert "animated" in refusal(tmp_path / "a.png")


def test_tiff_thumbnails_are_skipped_and_odd_pages_refused(tmp_path):
    path = tmp_path / "a.tif"
    with tifffile.TiffWriter(path) as writer:
        writer.write(STACK[0])
        writer.write(STACK[0, :3], subfiletype=1)
        writer.write(STACK[1])
    np.testing.assert_array_equal(read_all(path), STACK[:2])
    tifffile.imwrite(path, STACK[0, :3], append=True)
    assert "page 4 has 3 rows" in refusal(path)


def test_lossy_tiff_is_refused(tmp_path):
    Image.new("L", (8, 8)).save(tmp_path / "a.tif", compression="jpeg")
    assert "JPEG compression" in refusal(tmp_path / "a.tif")


def test_one_of_several_arrays_must_be_named(tmp_path):
    arrays = {"cold": STACK[0], "hot": STACK[1]}
    scipy.io.savemat(tmp_path / "a.mat", arrays)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(arrays)
    for path in (tmp_path / "a.mat", tmp_path / "a.h5"):
        assert "several arrays (cold, hot)" in refusal(path)
        assert "did you mean 'hot'" in refusal(path, dataset="hott")
        np.testing.assert_array_equal(read_all(path, dataset="hot"), STACK[1:2])


@pytest.mark.parametrize("chunks", [None, (1, 6, 8)])
def test_hdf5_frames_that_were_never_written_are_not_zeros(tmp_path, chunks):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        data = file.create_dataset("frames", STACK.shape, "u2", chunks=chunks)
        if chunks:
            data[:4] = STACK[:4]
    assert "never written" in refusal(tmp_path / "a.h5")


def test_big_endian_mat_with_doubles_stored_as_bytes(tmp_path):
    body = struct.pack(">4I", 6, 8, 6, 0) + struct.pack(">4I", 5, 8, 2, 3) + b"\0\1\0\1a\0\0\0"
    body += struct.pack(">2I", 2, 6) + bytes([1, 2, 3, 4, 5, 6, 0, 0])
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\1\0MI" + struct.pack(">2I", 14, len(body))
    (tmp_path / "a.mat").write_bytes(header + body)
    frames = read_all(tmp_path / "a.mat")
    assert (frames.dtype, frames.tolist()) == (np.float64, [[[1, 3, 5], [2, 4, 6]]])


@pytest.mark.parametrize(
    ("shape", "dtype", "cause"), [((8, 24, 32), "u2", "frames first"), ((6, 8, 3), "u1", "colour")]
)
def test_a_fourth_axis_settles_a_doubtful_mat(tmp_path, shape, dtype, cause):
    array = np.ones(shape, dtype)
    scipy.io.savemat(tmp_path / "a.mat", {"a": array})
    assert cause in refusal(tmp_path / "a.mat")
    scipy.io.savemat(tmp_path / "a.mat", {"a": array[:, :, np.newaxis]})
    assert read_all(tmp_path / "a.mat").shape == (shape[2], *shape[:2])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,1,2,3\n9,5,7,6\n8,6,9,5\n", "first row looks like numbering"),
        ("1,9,5\n2,5,7\n3,8,6\n4,7,7\n", "first column looks like numbering"),
        ("9,5\n7,6\n\n8,6\n9,5\n", ":4: gaps divide the table into 2"),
        ("9\n5\n7\n", "several rows and columns"),
    ],
)
def test_tables_that_are_not_one_frame(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    assert cause in refusal(tmp_path / "a.csv")


def test_a_missing_empty_or_shrunken_file(tmp_path):
    assert "cannot be read" in refusal(tmp_path / "none.npy")
    assert "is not a file" in refusal(tmp_path)
    path = sample(tmp_path, "plain.raw")
    opened = open_frames([path], raw=LAYOUT)
    path.write_bytes(b"")
    assert "is empty" in refusal(path)
    with pytest.raises(ValueError, match="cut short"):
        list(opened.batches())


@pytest.mark.parametrize(
    ("pattern", "dataset", "shape", "mean"),
    [
        ("cooled_jade_ptw/PyradiSampleMWIR.ptw", None, (100, 64, 69), 6269.154),
        ("cooled_jade_ptw/LWIR-*.ptw", None, (2, 240, 320), None),
        ("emva_ccd_crop/images/b_*.png", None, (50, 144, 192), None),
        ("ingaas_exposure_sweep/*_9.h5", "/Cube/Images", (1, 640, 512), None),
        ("seek_raw_shutter/floor.mat", "cal", (1, 156, 208), None),
    ],
)
def test_real_recordings(real_data, pattern, dataset, shape, mean):
    frames = read_all(*sorted(real_data.glob(pattern)), dataset=dataset)
    assert frames.shape == shape
    assert mean is None or frames.mean() == pytest.approx(mean, abs=5e-4)

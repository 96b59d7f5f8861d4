import math
import threading
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from procedures.errors import InputError
from procedures.stack import StackReducer, stack_statistics


def counts(shape, dtype=np.uint16):
    rng = np.random.default_rng(1)
    if np.dtype(dtype).kind == "f":
        return rng.normal(100, 30, shape).astype(dtype)
    limits = np.iinfo(dtype)
    return rng.integers(limits.min, limits.max, shape, dtype, endpoint=True)


def assert_matches_numpy(statistics, frames):
    assert statistics.frames == len(frames)
    assert_allclose(statistics.mean, frames.mean(axis=0, dtype=np.float64), rtol=1e-11)
    assert_allclose(statistics.variance, frames.astype(np.float64).var(axis=0, ddof=1), rtol=1e-11)
    assert statistics.min.dtype == statistics.max.dtype == frames.dtype.newbyteorder("=")
    assert_array_equal(statistics.min, frames.min(axis=0))
    assert_array_equal(statistics.max, frames.max(axis=0))


def reduce(frames, on_batch=None):
    with StackReducer(lambda _, batch: on_batch(batch), on_batch is not None) as reducer:
        for frame in frames:
            reducer.add(frame)
        return reducer.finish()


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "i8", "f2", "f4", "f8"])
def test_every_type_matches_numpy(dtype):
    frames = counts((19, 7, 33), dtype)
    assert_matches_numpy(stack_statistics(frames), frames)


@pytest.mark.parametrize("shape", [(2, 1, 1), (3, 1, 70), (4, 70, 1), (37, 301, 403)])
def test_every_size_matches_numpy(shape):
    frames = counts(shape)
    assert_matches_numpy(stack_statistics(frames), frames)


@pytest.mark.parametrize(
    "arrange",
    [
        lambda frames: frames.astype(">u2"),
        lambda frames: frames[::-1, ::2, 1::3],
        np.asfortranarray,
        lambda frames: np.frombuffer(frames.tobytes(), "u2").reshape(frames.shape),
        lambda frames: np.frombuffer(b"." + frames.tobytes(), "u2", offset=1).reshape(frames.shape),
    ],
    ids=["big-endian", "strided", "column-major", "read-only", "unaligned"],
)
def test_any_layout_in_memory(arrange):
    frames = arrange(counts((21, 8, 12)))
    assert_matches_numpy(stack_statistics(frames), frames)


def test_a_mapped_file(tmp_path):
    frames = counts((9, 8, 12))
    np.save(tmp_path / "frames.npy", frames)
    assert_matches_numpy(stack_statistics(np.load(tmp_path / "frames.npy", mmap_mode="r")), frames)


def test_an_iterable_may_reuse_its_buffer():
    frames = counts((35, 8, 12))

    def stream():
        buffer = np.empty_like(frames[0])
        for frame in frames:
            buffer[:] = frame
            yield buffer

    assert_matches_numpy(stack_statistics(stream()), frames)


def test_one_frame_has_no_variance():
    frame = counts((8, 12))
    statistics = stack_statistics(frame)
    assert (statistics.frames, statistics.variance) == (1, None)
    assert_array_equal(statistics.mean, frame)


def test_many_frames_at_full_scale_are_exact():
    total = 300_001
    frames = np.full((total, 1, 4), 65535, np.uint16)
    frames[0, 0, 1], frames[::2, 0, 2], frames[5, 0, 3] = 0, 0, 65534
    statistics = stack_statistics(frames)
    for pixel, values in enumerate(frames[:, 0].T.tolist()):
        mean = Fraction(sum(values), total)
        variance = (sum(value * value for value in values) - total * mean**2) / (total - 1)
        assert statistics.mean[0, pixel] == float(mean)
        assert statistics.variance[0, pixel] == pytest.approx(float(variance), rel=4e-16, abs=0)


@pytest.mark.parametrize(
    ("dtype", "offset"), [("u4", 4e9), ("i4", -2e9), ("f4", 8e6), ("f8", 1e14)]
)
def test_a_large_offset_costs_no_precision(dtype, offset):
    noise = np.random.default_rng(2).integers(-3, 4, (50, 4, 5)) / (1 if dtype != "f8" else 8)
    statistics = stack_statistics((noise + offset).astype(dtype))
    assert_allclose(statistics.variance, noise.var(axis=0, ddof=1), rtol=1e-13)


@pytest.mark.parametrize("frame", [0, 2, 8])
def test_nan_and_inf_stay_in_their_pixels(frame):
    frames = counts((9, 4, 40), np.float32)
    frames[frame, 1, 1], frames[frame, 2, 2] = np.nan, np.inf
    with np.errstate(invalid="ignore"):
        assert_matches_numpy(stack_statistics(frames), frames)


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ([], "no frames"),
        (np.empty((0, 4, 4)), "no frames"),
        (np.empty((3, 0, 4)), "rows and columns"),
        (np.zeros(5), r"shape \(5,\)"),
        (np.zeros((2, 2, 2, 2)), "neither a frame"),
        (np.zeros((2, 2, 2), complex), "complex128"),
        (np.ma.zeros((2, 2, 2)), "masked"),
        ([np.zeros((2, 2)), np.zeros((2, 3))], r"frame 2 has shape \(2, 3\)"),
        ([np.zeros((2, 2), "u2"), np.zeros((2, 2))], "frame 2 holds float64"),
        ([[[1, 2], [3]]], "not an array"),
        ("frames.raw", "not str"),
        (None, "not NoneType"),
    ],
)
def test_bad_input_names_its_cause(frames, cause):
    with pytest.raises(InputError, match=cause):
        stack_statistics(frames)


@pytest.mark.parametrize(("total", "dtype"), [(2, "u2"), (16, "u1"), (203, ">u2"), (21, "f4")])
def test_a_capture_matches_numpy(total, dtype):
    frames = counts((total, 61, 83), np.dtype(dtype).newbyteorder("=")).astype(dtype)
    exact = frames.astype(np.float64)
    levels = exact.mean(axis=(1, 2), keepdims=True)
    products = (exact - exact.mean(axis=0)) * (levels - levels.mean())
    expected = {
        "mean": exact.mean(axis=0),
        "min": frames.min(axis=0),
        "max": frames.max(axis=0),
        "row_means": exact.mean(axis=2),
        "column_means": exact.mean(axis=1),
        "variance": exact.var(axis=0, ddof=1).astype(np.float32),
        "difference_squared": (np.diff(exact, axis=0) ** 2).mean(axis=0).astype(np.float32),
        "covariance": (products.sum(axis=0) / (total - 1)).astype(np.float32),
    }
    planes, again = reduce(frames), reduce(frames)
    assert planes.keys() == expected.keys()
    for name, plane in planes.items():
        tolerance = 1e-6 if plane.dtype == np.float32 else 1e-12
        assert_allclose(plane, expected[name], rtol=tolerance, strict=True, err_msg=name)
        assert_array_equal(plane, again[name])


def test_a_capture_of_one_frame_has_no_temporal_planes():
    assert set(reduce(counts((1, 4, 5)))) == {"mean", "min", "max", "row_means", "column_means"}


def test_a_nan_pixel_spoils_no_other_covariance():
    frames = counts((9, 4, 5), np.float32)
    frames[:, 1, 2] = np.nan
    assert np.argwhere(np.isnan(reduce(frames)["covariance"])).tolist() == [[1, 2]]


def test_batches_arrive_whole_and_in_order_on_another_thread():
    frames, batches, threads = counts((301, 4, 5)), [], set()

    def keep(batch):
        batches.append(batch.copy())
        threads.add(threading.current_thread())

    reduce(frames, keep)
    assert_array_equal(np.concatenate(batches), frames)
    assert threading.current_thread() not in threads


@pytest.mark.parametrize("total", [3, 1000])
def test_a_failed_write_comes_out_and_is_the_last(total):
    calls = []

    def fail(batch):
        calls.append(len(batch))
        raise OSError("disk full")

    with pytest.raises(OSError, match="disk full"):
        reduce(counts((total, 4, 5)), fail)
    assert len(calls) == 1


def test_a_slow_writer_does_not_make_frames_pile_up():
    frame, total = counts((256, 256)), 800
    reduce([frame])
    tracemalloc.start()
    try:
        reduce([frame] * total, lambda batch: threading.Event().wait(0.005))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < total * frame.nbytes / 3


def test_an_abandoned_capture_leaves_no_thread():
    with StackReducer(lambda *_: None, True) as reducer:
        for frame in counts((40, 4, 5)):
            reducer.add(frame)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("stack")]
    with pytest.raises(RuntimeError, match="finished"):
        reducer.finish()


def test_a_capture_refuses_no_frames_and_a_changed_shape():
    with pytest.raises(InputError, match="no frames"):
        reduce([])
    with pytest.raises(InputError, match="frame 2 has shape"):
        reduce([counts((4, 5)), counts((1, 5))])


def test_noise_in_the_mean_is_the_planted_one_despite_wild_pixels():
    rng = np.random.default_rng(3)
    sigma = np.where(rng.random((96, 128)) < 0.01, 500, 6)
    pattern = rng.normal(8000, 300, sigma.shape)
    with StackReducer(lambda *_: None) as reducer:
        assert reducer.noise_in_mean() == math.inf
        for total in range(1, 41):
            reducer.add(np.rint(rng.normal(pattern, sigma)).astype(np.uint16))
            if total in (2, 8, 40):
                assert reducer.noise_in_mean() == pytest.approx(6 / math.sqrt(total), rel=0.05)
        assert reducer.count == 40

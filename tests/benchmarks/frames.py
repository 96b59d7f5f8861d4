"""Stack statistics, correction and capture, each beside its peers in the same run."""

import time
from collections.abc import Iterator
from functools import partial
from itertools import cycle, islice

import numpy as np

from procedures.curves import PolynomialCurve
from procedures.replacement import Replacement
from procedures.stack import StackReducer, stack_statistics
from tests.benchmarks.timing import Row, best_of

try:
    import cv2
except ImportError:
    cv2 = None

SHAPES = [(512, 640), (1024, 1280)]
FRAMES = 64
BAD_SHARES = [0.002, 0.01]
CAMERA_RATE_HZ = 1000


def measure() -> Iterator[Row]:
    for shape in SHAPES:
        size = f"{shape[1]}×{shape[0]}"
        frames = np.random.default_rng(0).integers(6000, 10000, (FRAMES, *shape), np.uint16)
        yield from _statistics(size, frames)
        for bad_share in BAD_SHARES:
            yield from _correction(size, frames, bad_share)
        yield _capture(size, frames, judged=shape == SHAPES[0])


def corrector(coefficients, bad):
    """What is timed: a function of 3D frames and `out`. Two planes are offset and gain."""
    replacement = Replacement.plan(bad, ~bad, "median")
    return partial(PolynomialCurve(coefficients).correct, replacement=replacement)


def _per_frame(seconds):
    return f"{seconds / FRAMES * 1e6:,.0f} µs"


def _speed(name, times, ours, peer, at_least=None):
    target = f"≥ {at_least:g}×" if at_least else ""
    if peer not in times:
        return Row(f"{name} against {peer}", "OpenCV is not installed", target)
    ratio = times[peer] / times[ours]
    measured = (
        f"{ratio:.2f}× as fast ({_per_frame(times[ours])}, {_per_frame(times[peer])} a frame)"
    )
    return Row(f"{name} against {peer}", measured, target, ratio >= at_least if at_least else None)


def _accumulate(frames, dtype):
    sums, squares = np.zeros(frames.shape[1:], dtype), np.zeros(frames.shape[1:], dtype)
    for frame in frames:
        cv2.accumulate(frame, sums)
        cv2.accumulateSquare(frame, squares)


def _statistics(size, frames):
    calls = {"ours": partial(stack_statistics, frames)}
    if cv2:
        # float32 is OpenCV's fastest, but rounds the squares of 16-bit counts. float64 is exact.
        calls["OpenCV float32"] = partial(_accumulate, frames, np.float32)
        calls["OpenCV float64"] = partial(_accumulate, frames, np.float64)
    calls["NumPy"] = lambda: (frames.mean(axis=0), frames.std(axis=0, ddof=1))
    times = best_of(calls, budget_s=2)
    name = f"stack_statistics, {size},"
    yield _speed(name, times, "ours", "OpenCV float32", at_least=1)
    yield _speed(name, times, "ours", "OpenCV float64", at_least=1)
    yield _speed(name, times, "ours", "NumPy", at_least=5)


def _multiply_add(gain, offset, frames, out):
    """OpenCV's quickest way: float32 tables, the conversion within multiply, nothing allocated."""
    for frame, corrected in zip(frames, out, strict=True):
        cv2.multiply(frame, gain, corrected, dtype=cv2.CV_32F)
        cv2.add(corrected, offset, corrected)


def _singly(correct, frames, out):
    """As from a camera: a new frame each call, into one buffer."""
    for frame in frames:
        correct(frame, out)


def _correction(size, frames, bad_share):
    rng, shape = np.random.default_rng(1), frames.shape[1:]
    offset, gain, square = rng.normal([0, 1, 0], [50, 0.04, 1e-7], (*shape, 3)).transpose(2, 0, 1)
    bad = rng.random(shape) < bad_share
    correctors = {
        "two_point": corrector([offset, gain], bad),
        "response_surface": corrector([offset, gain, square], bad),
        "a bare copy": lambda frames, out: np.copyto(out, frames),
    }
    if cv2:
        tables = (np.ascontiguousarray(plane, np.float32) for plane in (gain, offset))
        correctors["OpenCV"] = partial(_multiply_add, *tables)
    out = np.empty(frames.shape, np.float32)
    ways = {
        "single frames": lambda correct: partial(_singly, correct, list(frames[:, None]), out[:1]),
        "a stack": lambda correct: partial(correct, frames, out),
    }
    for way, call in ways.items():
        times = best_of({name: call(correct) for name, correct in correctors.items()})
        yield from _correction_rows(f"{size}, {way}, {bad_share * 100:g} % bad,", times)


def _correction_rows(case, times):
    yield _speed(f"two_point, {case}", times, "two_point", "OpenCV", at_least=1.3)
    ratio = times["response_surface"] / times["two_point"]
    name = f"response_surface, {case} against two_point"
    yield Row(name, f"{ratio:.2f}× the time", "≤ 2×", ratio <= 2)
    for table in ("two_point", "response_surface"):
        ratio = times[table] / times["a bare copy"]
        yield Row(f"{table}, {case} against a bare copy to float32", f"{ratio:.2f}× the time")


def _capture(size, frames, judged):
    """The fetch loop is played by work, outside the GIL, worth half a core at the camera's rate."""
    total = 400_000_000 // frames[0].size
    source, sink = np.ones(20_000), np.empty(20_000)

    def capture():
        with StackReducer() as reducer:
            for frame in islice(cycle(frames), total):
                fetched_s = time.perf_counter() + 0.5 / CAMERA_RATE_HZ
                while time.perf_counter() < fetched_s:
                    np.sqrt(source, sink)
                reducer.add(frame)
                if reducer.count % 8 == 0:
                    reducer.noise_in_mean()
            reducer.finish()

    rate_hz = total / best_of({"capture": capture}, rounds=2)["capture"]
    name = f"capture statistics, {size}, with 0.5 ms of fetching a frame"
    if not judged:
        return Row(name, f"{rate_hz:,.0f} frames/s")
    return Row(name, f"{rate_hz:,.0f} frames/s", f"≥ {CAMERA_RATE_HZ:,}", rate_hz >= CAMERA_RATE_HZ)

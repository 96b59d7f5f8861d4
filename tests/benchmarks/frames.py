"""Stack statistics and correction, each beside its peers in the same run."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import station
from procedures.correction.tables import Table, TableSet
from procedures.methods.registry import METHODS
from procedures.stack import stack_statistics
from tests.benchmarks.timing import Row, best_of
from tests.support import write

try:
    import cv2
except ImportError:
    cv2 = None

SHAPES = [(512, 640), (1024, 1280)]
FRAMES = 64
BAD_PERCENTS = [0.2, 1]


def measure(scratch) -> Iterator[Row]:
    for shape in SHAPES:
        size = f"{shape[1]}×{shape[0]}"
        frames = np.random.default_rng(0).integers(5000, 7000, (FRAMES, *shape), np.uint16)
        yield from _statistics(size, frames)
        for bad_percent in BAD_PERCENTS:
            result = calibrate(scratch, shape, bad_percent)
            own = np.stack(list(station.open_session(result.folder).frames(7)))
            with warnings.catch_warnings(action="ignore"):
                yield from _correction(f"{size}, {bad_percent:g} % bad", own, result.calibration)
                if (shape, bad_percent) == (SHAPES[0], BAD_PERCENTS[0]):
                    yield from _beside_two_point(size, own, result.calibration)


def _beside_two_point(size, frames, calibration):
    """What costs more than a gain and an offset, as a multiple of their time."""
    random, out = np.random.default_rng(0), np.empty(frames.shape, np.float32)
    table, planes = calibration.table("two_point"), {}
    middle = {"offset": (6000 - table.offset) / table.gain, "housing": 0, "gain": 2000 / table.gain}
    for part, count in (("offset", 6), ("housing", 3), ("gain", 4)):
        planes[f"{part}_terms"] = random.normal(0, 0.1, (count, *frames.shape[1:]))
        planes[f"{part}_terms"][0] += middle[part]
    constants = {"sensor_centre_c": 20, "sensor_scale_k": 30, "centre_dn": 6000, "scale_dn": 2000}
    method = "temperature_compensated"
    compensated = TableSet("two_point", method, METHODS[method], (Table(planes, constants),))
    following = replace(calibration, tables={"two_point": compensated})
    course = np.linspace(20, 21, FRAMES)
    plain = partial(calibration.apply, table="two_point", integration_time_s=1.5e-3)
    grey = {"emissivity": 0.9, "reflected_c": 20.0, "transmission": 0.95, "air_c": 15.0}
    grey["unit"] = "celsius"
    ways = {
        "counts": (plain, None),
        "celsius": (partial(plain, unit="celsius"), 2),
        "celsius of a grey target through air,": (partial(plain, **grey), 2),
        "radiance": (partial(plain, unit="radiance"), 2),
        f"{method}, one reading,": (partial(following.apply, sensor_c=20.0, housing_c=18.0), 1.2),
    }
    stacked = {name: partial(way, frames, out=out) for name, (way, _) in ways.items()}
    singly = {
        name: partial(_each, way, frames, [out[0]] * FRAMES) for name, (way, _) in ways.items()
    }
    each = f"{method}, a reading for each frame,"
    stacked[each] = partial(following.apply, frames, out=out, sensor_c=course, housing_c=course - 2)
    singly[each] = lambda: [
        following.apply(frame, out=out[0], sensor_c=at_c, housing_c=at_c - 2)
        for frame, at_c in zip(frames, course.tolist(), strict=True)
    ]
    # No time comes twice, as with an automatic exposure.
    timed, timed_counts = "celsius of that target, with a time for each frame,", "timed counts"
    times_s = partial(random.uniform, 1.4e-3, 1.5e-3, FRAMES)
    for name, keywords in ((timed, grey), (timed_counts, {})):
        way = partial(calibration.apply, table="two_point", **keywords)
        stacked[name] = lambda way=way: way(frames, out=out, integration_time_s=times_s())
        singly[name] = lambda way=way: [
            way(frame, out=out[0], integration_time_s=time_s)
            for frame, time_s in zip(frames, times_s().tolist(), strict=True)
        ]
    targets = {name: own for name, (_, own) in ways.items() if own} | {each: 20, timed: 2}
    for case, calls in (("a stack", stacked), ("single frames", singly)):
        times = best_of(calls, budget_s=4)
        for name, at_most in targets.items():
            ratio = times[name] / times[timed_counts if name == timed else "counts"]
            measured = f"{ratio:.1f}× the time ({_per_frame(times[name])} a frame)"
            yield Row(
                f"{name} {size}, {case}, against counts",
                measured,
                f"≤ {at_most:g}×",
                ratio <= at_most,
            )


def calibrate(scratch, shape, bad_percent):
    recipe = """
    frames: 16
    steps:
      - {name: a, blackbody: [20 C, 30 C, 45 C], integration_time: [1 ms, 1.5 ms]}
      - {name: check, blackbody: 36 C, frames: 64, keep_frames: true}
    tables:
      two_point: {method: two_point, low: {id: 2}, high: {id: 6}}
      response_surface: {method: response_surface, captures: a}
    radiometry: {captures: a}
    """
    camera = {"height": shape[0], "width": shape[1], "defects": f"{bad_percent} %"}
    overrides = [f"camera.{key}={value}" for key, value in camera.items()]
    path = write(scratch / "recipe.yaml", recipe)
    return station.run(path, "sim", scratch / "run", overrides=overrides, force=True)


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


def _correction(case, frames, calibration):
    planes = calibration.table("two_point").members[0].planes
    gain, offset = (planes[name].astype(np.float32) for name in ("gain", "offset"))

    def multiply_add(frame, out):
        """OpenCV's quickest way: float32 tables, conversion within multiply, nothing allocated."""
        cv2.multiply(frame, gain, out, dtype=cv2.CV_32F)
        cv2.add(out, offset, out)

    correctors = {
        "two_point": partial(calibration.apply, table="two_point"),
        "response_surface": partial(
            calibration.apply, table="response_surface", integration_time_s=1.5e-3
        ),
        "a bare copy": lambda frames, out: np.copyto(out, frames),
    }
    out = np.empty(frames.shape, np.float32)
    singly = {
        name: partial(_each, correct, frames, [out[0]] * FRAMES)
        for name, correct in correctors.items()
    }
    stacked = {name: partial(correct, frames, out=out) for name, correct in correctors.items()}
    if cv2:
        singly["OpenCV"] = partial(_each, multiply_add, frames, [out[0]] * FRAMES)
        singly["OpenCV on one core"] = partial(_on_one_core, singly["OpenCV"])
        stacked["OpenCV"] = partial(_each, multiply_add, frames, out)
    name, times = f"{case}, single frames,", best_of(singly, budget_s=2)
    yield _speed(f"two_point, {name}", times, "two_point", "OpenCV on one core")
    yield from _correction_rows(name, times, at_least=None)
    yield from _correction_rows(f"{case}, a stack,", best_of(stacked, budget_s=2), at_least=1.3)


def _on_one_core(work):
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    work()
    cv2.setNumThreads(threads)


def _each(correct, frames, outs):
    for frame, out in zip(frames, outs, strict=True):
        correct(frame, out=out)


def _correction_rows(case, times, at_least):
    yield _speed(f"two_point, {case}", times, "two_point", "OpenCV", at_least)
    ratio = times["response_surface"] / times["two_point"]
    name = f"response_surface, {case} against two_point"
    yield Row(name, f"{ratio:.2f}× the time", "≤ 2×", ratio <= 2)
    ratios = (times[table] / times["a bare copy"] for table in ("two_point", "response_surface"))
    yield Row(f"each, {case} against a bare copy", "{:.1f}× and {:.1f}× the time".format(*ratios))

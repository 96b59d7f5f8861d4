"""`station apply` from file to file, beside a loop that only converts and writes."""

import io
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from functools import partial

import numpy as np

import station
from station.cli import app
from tests.benchmarks.frames import calibrate
from tests.benchmarks.timing import Row, best_of

SHAPE = (512, 640)
FRAMES = 512


def measure(scratch) -> Iterator[Row]:
    result = calibrate(scratch, SHAPE, bad_percent=0.2)
    kept = np.stack(list(station.open_session(result.folder).frames(7))).astype("<u2")
    source, out = scratch / "in.raw", scratch / "out.raw"
    source.write_bytes(kept.tobytes() * (FRAMES // len(kept)))
    layout = f"{{width: {SHAPE[1]}, height: {SHAPE[0]}}}"
    command = ["apply", result.folder, source, "--raw", layout, "--out", out, "--force"]
    calls = {"apply": partial(_quietly, command), "loop": partial(_convert, source, out)}
    times = best_of(calls)
    name = f"station apply, {FRAMES} frames of {SHAPE[1]}×{SHAPE[0]}, against a loop that converts"
    ratio = times["apply"] / times["loop"]
    measured = f"{ratio:.2f}× the time ({FRAMES / times['apply']:,.0f} frames/s)"
    yield Row(f"{name} and writes", measured, "≤ 2×", ratio <= 2)


def _quietly(command):
    """In this process, so that Python's start is not timed."""
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        app(list(map(str, command)), standalone_mode=False)


def _convert(source, out):
    counts, floats = np.empty(SHAPE, np.uint16), np.empty(SHAPE, np.float32)
    out.unlink(missing_ok=True)
    with source.open("rb") as reading, out.open("wb") as writing:
        while reading.readinto(counts):
            np.copyto(floats, counts)
            writing.write(floats)

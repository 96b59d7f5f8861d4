"""`station apply` from file to file, beside a loop that only converts and writes."""

import os
from collections.abc import Iterator
from functools import partial

import numpy as np

import station
from procedures.correction.operating_point import OperatingPoint
from station.commands.apply import ApplyOptions, apply_to_file
from station.frames import RawLayout
from tests.benchmarks.frames import calibrate
from tests.benchmarks.timing import Row, best_of

SHAPE = (512, 640)
FRAMES = 512


def measure(scratch) -> Iterator[Row]:
    result = calibrate(scratch, SHAPE, bad_percent=0.2)
    kept = np.stack(list(station.open_session(result.folder).frames(7))).astype("<u2")
    source, out = scratch / "in.raw", scratch / "out.raw"
    source.write_bytes(kept.tobytes() * (FRAMES // len(kept)))
    options = ApplyOptions(
        table="two_point",
        point=OperatingPoint(),
        base=None,
        shutter=None,
        unit="counts",
        dtype="float32",
        dataset=None,
        raw=RawLayout(width=SHAPE[1], height=SHAPE[0]),
        swap_bytes=False,
        force=True,
    )
    calls = {
        "apply": partial(apply_to_file, result.folder, source, out, options, lambda *_: None),
        "synced": partial(_convert, source, out, sync=True),
        "unsynced": partial(_convert, source, out, sync=False),
    }
    times = best_of(calls)
    name = f"station apply, {FRAMES} frames of {SHAPE[1]}×{SHAPE[0]}, against a loop that converts"
    ratio = times["apply"] / times["synced"]
    measured = f"{ratio:.2f}× the time ({FRAMES / times['apply']:,.0f} frames/s)"
    yield Row(f"{name} and writes", measured, "≤ 2×", ratio <= 2)
    ratio = times["apply"] / times["unsynced"]
    yield Row("the same, if the loop does not wait for the disk", f"{ratio:.2f}× the time")


def _convert(source, out, sync):
    counts, floats = np.empty(SHAPE, np.uint16), np.empty(SHAPE, np.float32)
    out.unlink(missing_ok=True)
    with source.open("rb") as reading, out.open("wb") as writing:
        while reading.readinto(counts):
            np.copyto(floats, counts)
            writing.write(floats)
        if sync:
            writing.flush()
            os.fsync(writing.fileno())

"""Whole runs through harvesters and the test producer, which loses frames as a camera would."""

import json
from collections.abc import Iterator

import station
from tests.benchmarks.timing import Row
from tests.instruments.genicam.producer import build_producer
from tests.support import write

FRAMES = 5000


def measure(scratch) -> Iterator[Row]:
    for rate_hz, keep in ((1000, False), (200, True)):
        folder = scratch / str(rate_hz)
        recipe = write(
            folder / "r.yaml", f"keep_frames: {keep}\nsteps: [{{name: a, frames: {FRAMES}}}]"
        )
        producer = build_producer(folder, Width=640, Height=512, AcquisitionFrameRate=rate_hz)
        bench = write(
            folder / "b.yaml",
            json.dumps({"camera": {"driver": "genicam", "producer": str(producer.path)}}),
        )
        (capture,) = station.run(recipe, bench, folder / "run", yes=True).summary["captures"]
        read = capture["measured"]
        lost, retakes = read["dropped_frames"] + read["incomplete_frames"], read["retakes"]
        yield Row(
            f"{FRAMES:,} frames of 640×512 at {rate_hz:,} frames/s{', kept' * keep}",
            f"{lost} lost, {retakes} retakes, {read['ended_s'] - read['started_s']:.1f} s",
            "none lost",
            lost == retakes == 0,
        )

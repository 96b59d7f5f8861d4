"""What `apply` and `refresh` both take besides a calibration: other frames, and readings."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from procedures.arrays import Array, Floats
from procedures.correction.operating_point import COORDINATES
from procedures.errors import InputError
from station.frames import RawLayout, Recording, open_recording

_MOST_KEPT = 2**26
"""In pixels. A longer recording of a base, a shutter or a flat is averaged as it is read."""


@dataclass(frozen=True)
class FrameInputs:
    """Each key is a keyword of `Calibration.apply`."""

    values: Mapping[str, float | Floats]
    """The operating point and the scene. Times and readings may be one for each frame."""
    frames: Mapping[str, Path]
    dataset: str | None = None
    raw: RawLayout | None = None
    swap_bytes: bool = False
    files_of_readings: tuple[Path, ...] = ()

    def paths(self, recordings: Iterable[Recording]) -> Iterator[Path]:
        """Every file that the readings and these recordings are read from."""
        yield from self.files_of_readings
        for recording in recordings:
            yield from recording.paths()

    def open(self, path: Path) -> Recording:
        """A file, a folder or a pattern."""
        return open_recording(
            [path], raw=self.raw, dataset=self.dataset, swap_bytes=self.swap_bytes
        )

    def open_others(self) -> dict[str, Recording]:
        """The base, the shutter and the flat, as far as they are given."""
        return {name: self.open(path) for name, path in self.frames.items()}

    def point_of(self, recording: Recording) -> dict[str, Any]:
        """The values, with a recording's own integration time if none is given."""
        for one in COORDINATES:
            value = self.values.get(one.name)
            if isinstance(value, np.ndarray) and len(value) != recording.count:
                raise InputError(
                    f"there are {len(value)} readings of {one.words}, but {recording.count} frames"
                )
        return {"integration_time_s": recording.integration_time_s, **self.values}


def frames_of(recording: Recording) -> Array:
    """All the frames of a short recording, or the average of a long one."""
    if recording.count * math.prod(recording.shape) <= _MOST_KEPT:
        return np.concatenate(list(recording.batches()))
    total = np.zeros(recording.shape)
    for batch in recording.batches(reuse=True):
        total += batch.sum(axis=0, dtype=np.float64)
    return total / recording.count

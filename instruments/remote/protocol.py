"""What passes between the run and a camera's process: pickled messages, and frames in memory."""

import mmap
import os
import pickle
import sys
import tempfile
import threading
import uuid
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum, auto
from typing import IO, Any, NamedTuple

import numpy as np

from instruments.roles import Frame

GREETING = b"the camera's process has started\n"
"""The child's first words. Python may have printed something else while it started."""
SHARED_BYTES = 128 << 20
"""Room for the frames that are on their way. Only the pages that they touch take up memory."""


class Kind(Enum):
    """The first part of each message."""

    # To the child:
    CALL = auto()
    ANSWER = auto()
    """To a frame, whether more are wanted; to a question, the operator's answer."""
    ABANDON = auto()
    """Nobody waits for the present call any longer."""
    # From the child:
    RETURNED = auto()
    RAISED = auto()
    FRAME = auto()
    BEAT = auto()
    """A sign of life, with the seconds for which the next may be late."""
    MEMORY = auto()
    WARN = auto()
    ASK = auto()


class Call(NamedTuple):
    """A method of the driver to call, or with no `arguments` an attribute to read."""

    name: str
    arguments: tuple[tuple[Any, ...], dict[str, Any]] | None
    stoppable: bool
    patience_s: float
    """For how long the child may give no sign of life."""


class Place(NamedTuple):
    """Where a frame lies in the shared memory."""

    offset: int
    shape: tuple[int, ...]
    dtype: str

    def within(self, memory: mmap.mmap) -> Frame:
        return np.ndarray(self.shape, self.dtype, memory, self.offset)


class Outbox:
    """Any thread may send. The other process may be gone, which the reader will find out."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe, self._lock = pipe, threading.Lock()

    def send(self, kind: Kind, content: object = None) -> None:
        message = pickle.dumps((kind, content))
        with self._lock, suppress(OSError, ValueError):
            self._pipe.write(message)
            self._pipe.flush()


def messages(pipe: IO[bytes]) -> Iterator[tuple[Kind, Any]]:
    """Until the pipe closes, which may be in the middle of one."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            yield pickle.load(pipe)


def new_shared_memory() -> int | str:
    """A descriptor, or on Windows a name. The system frees it with its last user, even killed."""
    if sys.platform == "win32":
        return f"station-camera-{uuid.uuid4().hex}"
    if sys.platform == "linux":
        descriptor = os.memfd_create("station-camera")
    else:
        with tempfile.TemporaryFile() as file:
            descriptor = os.dup(file.fileno())
    os.ftruncate(descriptor, SHARED_BYTES)
    return descriptor


def mapped(shared: int | str) -> mmap.mmap:
    """The memory that `new_shared_memory` gave, here or in the parent. A descriptor is closed."""
    if sys.platform == "win32":
        return mmap.mmap(-1, SHARED_BYTES, tagname=str(shared))
    with open(shared, "r+b", buffering=0) as file:  # noqa: PTH123
        return mmap.mmap(file.fileno(), SHARED_BYTES)

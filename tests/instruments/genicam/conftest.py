from contextlib import suppress

import pytest

from instruments.errors import InstrumentError
from tests.instruments.genicam.cameras import make_camera
from tests.instruments.genicam.producer import build_producer


@pytest.fixture
def producer(tmp_path):
    return build_producer(tmp_path)


@pytest.fixture
def connect():
    """Connects a camera to a producer or a path, and closes it after the test."""
    cameras = []

    def connect(producer, keys=""):
        cameras.append(make_camera(getattr(producer, "path", producer), keys))
        cameras[-1].connect()
        return cameras[-1]

    yield connect
    for camera in cameras:
        with suppress(InstrumentError):
            camera.close()

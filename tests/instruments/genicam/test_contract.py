"""What the runner may expect of any camera."""

import numpy as np
import pytest

from instruments.clock import VirtualClock
from instruments.errors import InstrumentError, Interrupted
from instruments.roles import Context, Losses
from instruments.simulated.camera import SimulatedCamera
from tests.instruments.genicam.cameras import grab, make_camera, viky
from tests.instruments.genicam.producer import build_producer


@pytest.fixture(params=["simulated", "viky", "own"])
def camera(request, tmp_path):
    limits = "limits: [10 us, 5 ms]"
    if request.param == "simulated":
        keys = {"width": 120, "height": 100, "limits": ["10 us", "5 ms"]}
        settings = SimulatedCamera.settings_model().model_validate(keys)
        camera = SimulatedCamera(settings, Context("camera", VirtualClock()))
    elif request.param == "viky":
        features = "PixelFormat: Mono8, Width: 120, Height: 100, AcquisitionFrameRate: 200"
        keys = f"serial: 1, profile: {{}}, {limits}, features: {{{features}}}"
        camera = make_camera(viky(), keys)
    else:
        keys = f"{limits}, features: {{Width: 120, Height: 100}}"
        camera = make_camera(build_producer(tmp_path).path, keys)
    camera.connect()
    yield camera
    camera.close()


def test_frames_are_as_described(camera):
    info = camera.describe()
    frames, losses = grab(camera, 3)
    assert info.shape == camera.settings.expected_shape() == (100, 120)
    assert [(frame.shape, frame.dtype) for frame in frames] == [((100, 120), np.uint16)] * 3
    assert 0 < np.max(frames) < 2**info.bits
    assert isinstance(losses, Losses)
    assert losses.incomplete == 0


def test_integration_time_is_read_back_or_refused(camera):
    info = camera.describe()
    if not camera.settings.can_set_integration_time():
        assert camera.read_integration_time() is None
        with pytest.raises(InstrumentError, match="integration time"):
            camera.set_integration_time(0.0015)
        return
    assert camera.set_integration_time(0.0005) == camera.read_integration_time() == 0.0005
    short = np.mean(grab(camera, 1)[0])
    camera.set_integration_time(0.0015)
    assert np.mean(grab(camera, 1)[0]) > 1.2 * short
    assert camera.describe() == info


def test_limits_are_kept(camera):
    with pytest.raises(InstrumentError, match="outside its limits"):
        camera.set_integration_time(0.006)


def test_it_is_the_same_camera_after_reconnecting(camera):
    info, time_s = camera.describe(), camera.read_integration_time()
    camera.close()
    identity = camera.connect()
    if camera.settings.can_set_integration_time():
        camera.set_integration_time(0.0007)
    camera.close()
    camera.close()
    assert camera.connect() == identity
    assert identity["serial"]
    assert (camera.describe(), camera.read_integration_time()) == (info, time_s)
    assert len(grab(camera, 2)[0]) == 2


def test_an_error_from_take_passes_through_and_leaves_it_usable(camera):
    def take(frame):
        raise AttributeError("the consumer's own")

    with pytest.raises(AttributeError, match="consumer"):
        camera.grab(take)
    assert len(grab(camera, 2)[0]) == 2


def test_a_stop_ends_a_grab(camera):
    def take(frame):
        camera.clock.request_stop(2, "Ctrl-C")
        return True

    with pytest.raises(Interrupted):
        camera.grab(take)
    with camera.clock.shielded():
        assert len(grab(camera, 2)[0]) == 2

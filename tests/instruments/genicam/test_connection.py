import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from instruments.errors import InstrumentError, PassingFault
from tests.instruments.genicam.cameras import grab, make_camera, viky
from tests.instruments.genicam.producer import build_producer

ROOT = Path(__file__).parents[3]


@pytest.mark.parametrize("serial", ["2", "VikyTL_DEV_blue"])
def test_viky_delivers_frames(connect, serial):
    camera = connect(viky(), f"serial: {serial}, features: {{PixelFormat: Mono8}}")
    assert grab(camera, 1)[0][0].shape == (400, 400)
    assert (camera.read_temperature(), camera.read_integration_time()) == (None, None)
    camera.close()
    assert camera.connect()["serial"] == "2"


@pytest.mark.parametrize(
    ("keys", "message"), [("", "several cameras"), ("serial: 7", "no camera has the serial 7")]
)
def test_cameras_are_listed_when_the_choice_is_unclear(connect, keys, message):
    with pytest.raises(InstrumentError, match=message) as caught:
        connect(viky(), keys)
    assert "Viky, serial 0, id VikyTL_DEV_red" in str(caught.value)
    assert "Viky, serial 2, id VikyTL_DEV_blue" in str(caught.value)


def test_colour_is_refused_with_the_formats_on_offer(connect):
    with pytest.raises(InstrumentError, match=r"RGBa8.*one of Mono8$"):
        connect(viky(), "serial: 0")


def test_a_missing_producer_is_named_with_those_installed(tmp_path, connect, monkeypatch):
    monkeypatch.setenv("GENICAM_GENTL64_PATH", str(viky().parent))
    with pytest.raises(InstrumentError, match=r"typo\.cti does not exist.*viky\.cti"):
        connect(tmp_path / "typo.cti")


def test_a_file_that_is_no_producer(tmp_path, connect, capfd):
    pytest.importorskip("harvesters")
    (tmp_path / "text.cti").write_text("not a library", encoding="utf-8")
    with pytest.raises(InstrumentError, match=r"text\.cti did not load"):
        connect(tmp_path / "text.cti")
    assert capfd.readouterr().err == ""


def test_a_second_user_is_refused_and_the_first_carries_on(producer, connect):
    camera = connect(producer)
    with pytest.raises(InstrumentError, match=r"using the producer|another program"):
        connect(producer)
    assert len(grab(camera, 1)[0]) == 1


def test_a_camera_that_turns_up_later_is_found_by_a_producer_in_use(producer, connect):
    first = connect(producer)
    producer["Unplugged"] = 1
    with pytest.raises(PassingFault, match="finds no camera"):
        connect(producer)
    producer["Unplugged"], producer["Serial"] = 0, 456
    with pytest.raises(PassingFault, match="another program"):
        connect(producer, "serial: '0456'")
    assert len(grab(first, 1)[0]) == 1


def test_the_sigint_handler_is_put_back(producer, connect):
    def ours(number, frame):
        pass

    before = signal.signal(signal.SIGINT, ours)
    try:
        connect(producer)
        assert signal.getsignal(signal.SIGINT) is ours
    finally:
        signal.signal(signal.SIGINT, before)


def test_it_connects_in_another_thread(producer, connect):
    with ThreadPoolExecutor(1) as pool:
        camera = pool.submit(connect, producer).result()
    assert len(grab(camera, 1)[0]) == 1


def test_a_closed_camera_refuses_rather_than_crashes(producer, connect):
    camera = connect(producer)
    camera.close()
    assert not producer["Open"]
    for call in (camera.describe, camera.read_temperature, lambda: grab(camera, 1)):
        with pytest.raises(InstrumentError, match="not connected"):
            call()


@pytest.mark.parametrize("power_cycle", [False, True])
@pytest.mark.parametrize("stream_dies", [0, 1])
def test_an_unplug_and_what_follows(tmp_path, connect, capfd, stream_dies, power_cycle):
    producer = build_producer(tmp_path, StreamDies=stream_dies, GainAuto="Off", Width=80)
    original = producer.state()
    camera = connect(producer, "timeout: 50 ms, features: {Width: 32}")
    info = camera.describe()
    camera.set_integration_time(0.002)

    producer["UnplugAt"] = 5
    with pytest.raises(PassingFault):
        grab(camera, 10)
    with pytest.raises(InstrumentError, match="could not restore") as caught:
        camera.close()
    for unrestored in ("Width to 80", "ExposureTime to 1000", "ExposureAuto to Continuous"):
        assert unrestored in str(caught.value)
    assert "GainAuto" not in str(caught.value)
    with pytest.raises(PassingFault, match="finds no camera"):
        camera.connect()
    with pytest.raises(InstrumentError, match="Width to 80"):
        camera.close()

    producer["Unplugged"] = 0
    if power_cycle:
        for name in ("GainAuto", "ExposureAuto"):
            producer[name] = "Continuous"
        producer["Width"], producer["ExposureTime"] = 64, 77
    camera.connect()
    camera.set_integration_time(0.002)
    assert camera.describe() == info
    np.testing.assert_array_equal(grab(camera, 1)[0][0], producer.scene(2000) + 3)
    camera.close()
    assert producer.state() == original
    assert capfd.readouterr().err == ""


def test_a_capture_survives_an_unplug_after_its_last_frame(producer, connect):
    camera = connect(producer, "profile: {}")

    def take(frame):
        producer["Unplugged"] = 1
        return False

    assert camera.grab(take).dropped == 0
    producer["Unplugged"] = 0
    with pytest.raises(PassingFault, match="did not stop"):
        grab(camera, 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [("", "no camera has the serial 0123"), ("serial: camera", "was 0123 and is now 0456")],
)
def test_another_camera_is_not_taken_for_the_first(producer, connect, keys, message):
    camera = connect(producer, keys)
    camera.close()
    producer["Serial"], writes = 456, producer["WriteCount"]
    with pytest.raises(InstrumentError, match=message):
        camera.connect()
    assert (producer["WriteCount"], producer["Open"]) == (writes, 0)


def run_python(code, *arguments):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)


def test_a_process_exits_cleanly_after_an_unplug(tmp_path):
    producer = build_producer(tmp_path, UnplugAt=4, StreamDies=1)
    done = run_python(
        """
import contextlib, sys
from instruments.drivers.genicam.camera import *
assert not {"harvesters", "genicam", "pyvisa", "serial"} & set(sys.modules)
from instruments.clock import RealClock
settings = GenicamSettings(producer=sys.argv[1], profile={})
camera = GenicamCamera(settings, Context("camera", RealClock()))
camera.connect()
with contextlib.suppress(PassingFault):
    camera.grab(lambda frame: True)
camera.close()
""",
        str(producer.path),
    )
    assert (done.returncode, done.stderr) == (0, "")


def test_without_harvesters_the_error_says_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "harvesters", None)
    camera = make_camera("vendor.cti")
    with pytest.raises(InstrumentError, match="needs the packages harvesters and genicam"):
        camera.connect()
    camera.close()

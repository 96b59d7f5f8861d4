"""`driver: python`, on made-up files."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

from instruments.clock import RealClock
from instruments.errors import InstrumentError, Interrupted, PassingFault
from instruments.roles import CameraInfo, Context
from procedures.errors import InputError
from station.inputs.bench_file import load_bench
from tests.instruments.genicam.cameras import grab
from tests.manual import ROOT, blocks, save_if_named
from tests.support import write

RETURNING = """\
import numpy as np
calls = 0
def grab():
    global calls
    calls += 1
    return np.ones((4, 6), np.uint16) if calls == 1 else {}
"""


def camera_in(folder, name, keys=""):
    bench = write(folder / "bench.yaml", f"camera: {{driver: python, file: {name}, {keys}}}")
    spec = load_bench(bench).spec
    return spec.drivers["camera"](spec.camera, Context("camera", RealClock()))


@pytest.fixture
def make(tmp_path):
    return lambda code, keys="": camera_in(tmp_path, write(tmp_path / "c.py", code).name, keys)


@pytest.fixture
def documented(tmp_path):
    for *_, text in blocks(ROOT / "docs" / "cameras.md"):
        save_if_named(text, tmp_path)
    return tmp_path


def test_the_whole_camera_of_the_docs(documented, capsys):
    camera = camera_in(documented, "my_camera.py", "bits: 14")
    assert camera.connect() == {"model": "Made-up 64", "serial": "0042"}
    assert camera.describe() == CameraInfo((48, 64), 14)
    assert (camera.read_integration_time(), camera.read_temperature()) == (None, 31.5)
    assert camera.set_integration_time(0.0020004) == camera.read_integration_time() == 0.002
    assert np.mean(grab(camera, 2)[0]) == pytest.approx(8000, abs=10)
    camera.close()
    camera.close()
    assert capsys.readouterr() == ("", "The camera is released.\n")


@pytest.mark.parametrize("shape", [None, (4, 6, 2), (1, 48), (4, 12)])
def test_the_opencv_camera_of_the_docs(documented, monkeypatch, shape):
    told, counts = {}, np.arange(9000, 9024, dtype="<u2").reshape(4, 6)
    y16 = np.frombuffer(counts.tobytes(), np.uint8).reshape(shape) if shape else counts

    def read():
        raw = told == {"format": "Y16 ", "convert": 0}
        return True, y16 if raw else np.zeros((4, 6, 3), np.uint8)

    device = SimpleNamespace(isOpened=lambda: True, set=told.__setitem__, read=read)
    device.release = told.clear
    opencv = SimpleNamespace(CAP_PROP_FOURCC="format", CAP_PROP_CONVERT_RGB="convert")
    opencv.CAP_PROP_FRAME_HEIGHT, opencv.CAP_PROP_FRAME_WIDTH = "height", "width"
    device.get = {"height": 4.0, "width": 6.0}.get
    opencv.VideoCapture = lambda number: device
    opencv.VideoWriter = SimpleNamespace(fourcc=lambda *letters: "".join(letters))
    monkeypatch.setitem(sys.modules, "cv2", opencv)
    camera = camera_in(documented, "y16_camera.py")
    camera.connect()
    assert np.array_equal(grab(camera, 1)[0][0], counts)
    camera.close()
    assert not told


def test_grab_alone_is_enough(make):
    camera = make("def grab():\n    return [[1, 2], [3, 4]]")
    assert not camera.settings.can_set_integration_time()
    assert (camera.connect(), camera.read_temperature()) == ({}, None)
    assert grab(camera, 1)[0][0].tolist() == [[1, 2], [3, 4]]
    with pytest.raises(InstrumentError, match=r"Define set_integration_time\(seconds\)"):
        camera.set_integration_time(0.001)


def test_functions_may_come_from_a_module_beside_the_file(make, tmp_path):
    write(tmp_path / "makers_library.py", "grab = lambda: [[7]]\nset_integration_time = float")
    camera = make("from makers_library import *")
    assert camera.settings.can_set_integration_time()
    camera.connect()
    assert grab(camera, 1)[0][0] == 7


@pytest.mark.parametrize(("keys", "first"), [("", 2000), ("discard_frames: 3", 1000)])
def test_frames_that_waited_in_a_queue_are_not_used(make, keys, first):
    code = """\
level, queue = 1000, [1000] * 4
def set_integration_time(seconds):
    global level
    level = round(seconds * 1e6)
def grab():
    queue.append(level)
    return [[queue.pop(0)]]
"""
    camera = make(code, keys)
    camera.connect()
    assert camera.set_integration_time(0.002) == 0.002
    assert grab(camera, 1)[0][0] == first


@pytest.mark.parametrize(
    "frame",
    [
        "np.full((4, 6), 300.0)",
        "np.full((4, 6, 1), 300, '>u2')",
        "None if calls % 2 else np.full((4, 6), 300)",
    ],
)
def test_frames_in_other_forms(make, frame):
    camera = make(RETURNING.format(frame))
    camera.connect()
    [taken], _ = grab(camera, 1)
    assert (taken.dtype, taken.tolist()) == (np.uint16, [[300] * 6] * 4)


@pytest.mark.parametrize(
    ("frame", "kind", "message"),
    [
        (
            "np.ones((6, 4), int)",
            InstrumentError,
            r"shape \(6, 4\), after frames of shape \(4, 6\)",
        ),
        ("np.ones((4, 6, 3), int)", InstrumentError, r"shape \(4, 6, 3\).*rows and columns"),
        ("(True, np.ones((4, 6)))", InstrumentError, "tuple.*rows and columns"),
        ("np.full((4, 6), 21.5)", InstrumentError, "raw counts"),
        ("np.full((4, 6), np.nan)", InstrumentError, "raw counts"),
        ("np.full((4, 6), -1)", InstrumentError, "raw counts"),
        ("np.full((4, 6), 65536)", InstrumentError, "raw counts"),
        ("np.full((4, 6), 4096)", InstrumentError, "reach 4096, which is more than 12 bits"),
        ("None", PassingFault, "no frame within 1 ms"),
        ("1 / 0", PassingFault, r"c\.py:6: ZeroDivisionError: division by zero"),
        ("__import__('sys').exit(0)", PassingFault, r"c\.py:6: SystemExit"),
    ],
)
def test_what_is_no_frame_is_refused(make, frame, kind, message):
    camera = make(RETURNING.format(frame), "bits: 12, timeout: 1 ms")
    camera.connect()
    with pytest.raises(InstrumentError, match=message) as caught:
        grab(camera, 1)
    assert type(caught.value) is kind


def test_excluded_lines_may_hold_anything(make):
    frame = "np.pad(np.ones((3, 5), int), (0, 1), constant_values=65535)"
    camera = make(RETURNING.format(frame), "bits: 12, exclude_rows: 3, exclude_columns: 5")
    camera.connect()
    assert np.max(grab(camera, 1)[0]) == 65535


@pytest.mark.parametrize(("answer", "message"), [("1000", "in seconds"), ("False", "False")])
def test_a_time_that_was_not_taken_is_refused(make, answer, message):
    camera = make(f"grab = lambda: [[1]]\nset_integration_time = lambda seconds: {answer}")
    camera.connect()
    with pytest.raises(InstrumentError, match=message):
        camera.set_integration_time(0.001)
    assert camera.read_integration_time() is None


def test_a_stop_reaches_a_camera_that_sends_nothing(make):
    camera = make(RETURNING.format("None"), "timeout: 60 s")
    camera.connect()
    camera.clock.request_stop(2, "Ctrl-C")
    with pytest.raises(Interrupted):
        grab(camera, 1)


def test_a_connection_that_fails_is_closed(make, capsys):
    code = """\
from instruments import InstrumentError
def grab():
    raise InstrumentError("the lens cap is on")
def close():
    print("closed")
"""
    with pytest.raises(InstrumentError, match=r"camera \(python\): the lens cap is on") as caught:
        make(code).connect()
    assert not isinstance(caught.value, PassingFault)
    assert capsys.readouterr().err == "closed\n"


def test_another_camera_is_not_taken_for_the_first(make):
    camera = make(
        "serials = [2, 1]\ngrab = lambda: [[1]]\nconnect = lambda: {'serial': serials.pop()}"
    )
    camera.connect()
    with pytest.raises(InstrumentError, match="serial was 1 and is now 2"):
        camera.connect()


def test_the_file_is_not_run_before_connecting(make):
    camera = make("import a_library_that_is_missing\ndef grab(): pass")
    with pytest.raises(InstrumentError, match=r"c\.py:1: ModuleNotFoundError"):
        camera.connect()


@pytest.mark.parametrize(
    ("code", "message"),
    [("def snap(): pass", r"must define grab\(\)"), ("\ndef grab(:", r"c\.py:2: SyntaxError")],
)
def test_a_file_that_cannot_work_is_refused_with_the_bench(make, code, message):
    with pytest.raises(InputError, match=rf"bench\.yaml:1: .*{message}"):
        make(code)

"""A camera in a process of its own. The test producer's registers tell how the camera was left."""

import json
import time

import numpy as np
import pytest

import station
from instruments.clock import RealClock
from instruments.errors import InstrumentError, Interrupted, PassingFault
from instruments.remote import camera as remote
from instruments.roles import Losses
from procedures.acquisition.bench import Bench
from procedures.acquisition.events import DriftChecked, Faulted
from station.inputs.bench_file import load_bench
from tests.instruments.drivers.rigs import eventually
from tests.instruments.genicam.cameras import grab, viky
from tests.instruments.genicam.flagged import FLAGGED, build_flagged
from tests.station.child_endings import see_through
from tests.station.victims import WINDOWS, is_alive
from tests.support import simulate, summary_of, write

long, wine = pytest.mark.long, pytest.mark.wine
RECIPE = """
frames: 8
steps:
  - {name: open, integration_time: [1 ms, 2 ms]}
  - {name: closed, shutter: closed}
  - {name: again, integration_time: 1.5 ms}
tables:
  main: {method: one_point, reference: {step: open, integration_time: 1 ms}}
limits:
  operability: {min: 0 %}
"""


def genicam_bench(producer, **keys):
    camera = {"driver": "genicam", "producer": str(producer.path), "profile": FLAGGED}
    return {
        "camera": camera | {"features": {"Width": 32}, "timeout": "1 s"} | keys,
        "shutter": {"driver": "camera", "travel_time": "0 s"},
    }


@pytest.fixture
def connected():
    """Gives the camera of a bench, as a run has it."""
    cameras = []

    def connect(bench):
        cameras.append(Bench(load_bench(bench).spec, RealClock()).instruments["camera"])
        cameras[-1].connect()
        return cameras[-1]

    yield connect
    for camera in cameras:
        camera.close_to_reconnect()


@pytest.mark.parametrize(
    ("how", "place", "after"),
    [
        pytest.param("crash", 9, 4, marks=wine),
        pytest.param("hang", 9, 4, marks=[wine, long]),
        *(
            pytest.param(how, place, after, marks=long)
            for how in ("crash", "hang")
            for place, after in [
                ("open", 0),
                ("Width", 0),
                ("TriggerSelector", 0),
                ("ExposureTime", 2),
                ("Flag", 1),
                ("Flag", 3),  # While parking.
                ("Width", 1),  # While the settings are put back.
                ("close", 0),
            ]
        ),
    ],
)
def test_a_run_outlives_its_producer(tmp_path, monkeypatch, how, place, after):
    if how == "hang":  # The campaign of endings waits as long as a user would.
        monkeypatch.setattr(remote, "PATIENCE_S", 5.0 if WINDOWS else 2.0)
    producer = build_flagged(tmp_path, StreamsOn=1, Lingers=3)
    found, processes = producer.state(), set()
    producer.fail(how, place, after)
    bench = json.dumps(genicam_bench(producer))
    result = simulate(
        tmp_path, RECIPE, bench, yes=True, on_event=lambda _: processes.add(producer["Open"])
    )
    assert (producer["Mishaps"], result.summary["status"]) == (0, "complete")
    assert result.verdict in ("pass", "fail")
    assert producer.state() == found | {"Flag": "In"}
    assert not any(map(is_alive, processes - {0}))
    session = station.open_session(result.folder)
    for capture, time_us in zip(session.captures, [1000, 2000, 0, 1500], strict=True):
        assert capture.mean == pytest.approx(producer.scene(time_us)[:, :32] + 1.5, abs=0.01)
    if place == 9:
        (fault,) = session.journal.of(Faulted)
        assert ("hung" in fault["message"]) == (how == "hang")
        assert session.journal.of(DriftChecked)


@long
def test_a_write_that_always_crashes_is_given_up_and_undone(tmp_path):
    producer = build_flagged(tmp_path)
    found = producer.state()
    producer.fail("crash", "Width", times=99)
    with pytest.raises(InstrumentError, match=r"its process (died|ended).*tried 3 times"):
        simulate(tmp_path, RECIPE, json.dumps(genicam_bench(producer)), yes=True)
    assert producer.state() == found


@long
@pytest.mark.parametrize("fate", ["another camera", "never opens"])
def test_what_cannot_be_put_back_after_a_crash_is_listed(tmp_path, connected, monkeypatch, fate):
    monkeypatch.setattr(remote, "RELEASE_S", 0)
    producer = build_flagged(tmp_path)
    camera = connected(genicam_bench(producer))
    producer.fail("crash", 3)
    with pytest.raises(PassingFault):
        grab(camera, 4)
    if fate == "another camera":
        producer["Serial"] = 456
    else:
        producer.fail("crash", "open", times=99)
    writes = producer["WriteCount"]
    with pytest.raises(PassingFault, match=r"no camera has the serial 0123|its process"):
        camera.connect()
    with pytest.raises(InstrumentError, match=r"(?s)set them by hand.*Width to 64"):
        camera.close()
    assert producer["WriteCount"] == writes


def test_a_stop_does_not_wait_for_a_hung_camera(tmp_path, connected, monkeypatch):
    producer = build_flagged(tmp_path, StreamsOn=1)
    found, camera = producer.state(), connected(genicam_bench(producer))
    process = producer["Open"]
    producer.fail("hang", 4)
    monkeypatch.setattr(remote, "PATIENCE_S", 0.5)
    camera.clock.pulse.listener = lambda _: producer["Mishaps"] or camera.clock.request_stop(2, "")
    with pytest.raises(Interrupted):
        grab(camera, 4)
    assert is_alive(process)
    monkeypatch.undo()
    camera.close()
    assert (producer.state(), is_alive(process)) == (found, False)


@pytest.mark.parametrize("own_process", [False, pytest.param(True, marks=long)])
def test_cameras_share_a_producer_and_reconnect_alone(connected, own_process):
    def camera(serial, width):
        features = {"PixelFormat": "Mono8", "Width": width, "AcquisitionFrameRate": 200}
        keys = {"producer": str(viky()), "serial": serial, "features": features}
        return connected({"camera": {"driver": "genicam", "own_process": own_process, **keys}})

    cameras = [camera("0", 100), camera("1", 120), camera("2", 140)]
    for one in cameras:
        one.close()
        others = [other for other in cameras if other is not one]
        assert all(len(grab(other, 2)[0]) == 2 for other in others)
        assert one.connect()["serial"] == one.settings.serial
        assert [grab(each, 1)[0][0].shape[1] for each in cameras] == [100, 120, 140]


COUNTING = """
import itertools, os, sys
import numpy as np

numbers, frame = itertools.count(), np.zeros((24, 32), np.uint16)

def connect():
    return {"serial": open(__file__ + ".serial").read(), "process": os.getpid()}

def grab():
    frame[:] = next(numbers)
    return frame
"""


def python_bench(folder, text=COUNTING, **keys):
    write(folder / "c.py.serial", "7")
    file = str(write(folder / "c.py", text))
    return {"camera": {"driver": "python", "file": file, "own_process": True} | keys}


@wine
def test_frames_keep_their_order_and_stay_whole_for_a_slow_reader(tmp_path, connected):
    camera, seen = connected(python_bench(tmp_path, discard_frames=0)), []

    def take(frame):
        time.sleep(0.001)
        seen.append((int(frame.min()), int(frame.max())))
        if len(seen) == 3 and wanted is None:
            raise KeyError("the reader's own")
        return len(seen) != wanted

    wanted = 400
    assert camera.grab(take) == Losses()
    assert seen == [(n, n) for n in range(1, 401)]
    seen, wanted = [], None
    with pytest.raises(KeyError):
        camera.grab(take)
    assert [frame[0, 0] for frame in grab(camera, 2)[0]] == [seen[-1][0] + 1, seen[-1][0] + 2]

    write(tmp_path / "c.py.serial", "8")
    with pytest.raises(InstrumentError, match="its serial was 7 and is now 8"):
        camera.connect()


@wine
def test_what_it_prints_goes_to_the_log_and_a_flood_is_cut(tmp_path, capfd):
    noisy = """
sys.stdout.write("a banner, in °C\\n")
os.write(1, b"from C code \\xff\\n")
assert sys.stdin.read() == ""
quiet = grab

def grab():
    os.write(1, b"chatter\\n" * 100_000)
    return quiet()
"""
    bench = json.dumps(python_bench(tmp_path, COUNTING + noisy))
    result = simulate(tmp_path, "steps: [{name: a, frames: 4}]", bench, yes=True)
    log = (result.folder / "run.log").read_text(encoding="utf-8")
    assert "printed: a banner, in °C" in log and "printed: from C code" in log
    assert "prints too much" in log and len(log) < 1e6
    assert "chatter" not in "".join(capfd.readouterr())
    assert not is_alive(int(result.summary["camera"]["process"]))


@pytest.mark.skipif(WINDOWS, reason="there a library's helpers are not ended")
def test_its_helpers_end_with_it(tmp_path, connected):
    forking = """
import time

def connect():
    if not (helper := os.fork()):
        time.sleep(300)
    return {"helper": helper}

def read_temperature():
    os._exit(7)
"""
    camera = connected(python_bench(tmp_path, COUNTING + forking))
    helper = int(camera.connect()["helper"])
    with pytest.raises(PassingFault, match="ended with status 7"):
        camera.read_temperature()
    assert eventually(lambda: not is_alive(helper))


CLASSES = """
import os
import numpy as np
from instruments import Camera, CameraInfo, CameraSettings, Losses, Shutter

class Keys(CameraSettings):
    level: int = 0

class Mine(Camera):
    settings: Keys
    flag = "open"

    def connect(self):
        self.context.warn("the cooler is loud")
        return {"process": str(os.getpid())}
    def close(self): pass
    def describe(self): return CameraInfo((24, 32), 16)
    def write_integration_time(self, time_s): return time_s
    def read_integration_time(self): return None
    def set_flag(self, *, to): self.flag = to
    def grab(self, take):
        level = self.settings.level if self.flag == "open" else 0
        while take(np.random.randint(4, size=(24, 32)).astype(np.uint16) + np.uint16(level)): pass
        return Losses()

class Flag(Shutter):
    through = "camera"

    def connect(self): return {}
    def close(self): pass
    def drive(self, state):
        self.context.peers["camera"].set_flag(to=state)
        assert self.context.peers["camera"].flag == state
"""


def test_a_users_shutter_reaches_a_users_camera_in_its_process(tmp_path):
    files = [write(tmp_path / name, CLASSES) for name in ("a.py", "b.py")]
    bench = {
        "camera": {
            "driver": f"{files[0]}:Mine",
            "level": 5,
            "swap_bytes": True,
            "own_process": True,
        },
        "shutter": {"driver": f"{files[1]}:Flag"},
    }
    with pytest.warns(match="the cooler is loud"), station.open_bench(bench) as opened:
        assert set(np.unique(opened.grab(4))) == {256 * level for level in (5, 6, 7, 8)}
        opened.go(shutter="closed")
        assert opened.grab(4).max() == 256 * 3


def test_which_cameras_run_where(tmp_path):
    def is_remote(camera):
        return issubclass(
            load_bench({"camera": camera}).spec.drivers["camera"], remote.RemoteCamera
        )

    file = write(tmp_path / "a.py", CLASSES)
    theirs = write(tmp_path / "b.py", CLASSES.replace("level: int = 0", "own_process: int = 0"))
    assert is_remote({"driver": "GenICam", "producer": "a.cti"})
    assert not is_remote({"driver": "genicam", "producer": "a.cti", "own_process": False})
    assert not is_remote({"driver": "python", "file": str(write(tmp_path / "c.py", COUNTING))})
    assert not is_remote({"driver": f"{file}:Mine"})
    assert not is_remote({"driver": f"{theirs}:Mine", "own_process": 1})
    with pytest.raises(station.InputError, match=r"own_process.*cannot have a process of its own"):
        is_remote({"driver": "simulated", "own_process": True})
    camera = {"driver": f"{file}:Mine", "own_process": True}
    with pytest.raises(station.InputError, match=r"the shutter uses a\.py too"):
        load_bench({"camera": camera, "shutter": {"driver": f"{tmp_path}/./a.py:Flag"}})


@wine
@long
def test_an_orphan_puts_the_settings_back_and_leaves(tmp_path):
    see_through(tmp_path, "orphaned")


@long
@pytest.mark.parametrize("times", [1, 99])
def test_one_cameras_crashes_cost_the_other_nothing(tmp_path, times):
    producers, cameras = {}, {}
    for serial, place in enumerate("AB", start=1):
        (tmp_path / place).mkdir()
        producers[place] = build_flagged(tmp_path / place, Serial=serial, StreamsOn=1)
        own = genicam_bench(producers[place])
        cameras[place] = own["camera"] | {"shutter": own["shutter"]}
    found = producers["A"].state()
    producers["A"].fail("crash", 9, after=4, times=times)
    simulate(tmp_path, RECIPE, json.dumps({"cameras": cameras}), yes=True)
    statuses = [summary_of(tmp_path / "run" / place)["status"] for place in "AB"]
    assert statuses == ["failed" if times > 1 else "complete", "complete"]
    assert not station.open_session(tmp_path / "run" / "B").journal.of(Faulted)
    assert [one.state() for one in producers.values()] == [found | {"Flag": "In"}] * 2

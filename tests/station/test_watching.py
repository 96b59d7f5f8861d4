"""Sources during a stack, gaps in a hold, and interruptions within a run."""

import threading

import pytest

import station
from instruments.pulse import Pulse
from instruments.simulated.camera import SimulatedCamera
from instruments.simulated.sources import SimulatedBlackbody
from tests.support import SHORT_RECIPE, bench_text, said, simulate, summary_of

LONG_STACK = "settle: {hold: 0 s}\nsteps: [{name: a, blackbody: 25 C, frames: %d}]"
RECONNECTS = "faults: [{kind: disconnect, on: grab, after: 1}]"


def events_of(tmp_path, recipe, bench=None, hear=lambda event: None):
    events = []
    simulate(tmp_path, recipe, bench, yes=True, on_event=lambda e: (events.append(e), hear(e)))
    return events


def of(events, name):
    return [event for event in events if event["event"] == name]


@pytest.fixture(params=["virtual", "real"])
def stack_of(request, tmp_path, monkeypatch):
    """Takes one stack, on either clock. The source reads wrong just once, in the midst of it."""
    grab, read = SimulatedCamera.grab, SimulatedBlackbody.read_temperature
    wrong, grabbing = [], threading.Event()

    def noted_grab(camera, take):
        grabbing.set()
        try:
            return grab(camera, take)
        finally:
            grabbing.clear()

    monkeypatch.setattr(SimulatedCamera, "grab", noted_grab)
    monkeypatch.setattr(
        SimulatedBlackbody,
        "read_temperature",
        lambda source: wrong.pop() if wrong and grabbing.is_set() else read(source),
    )
    monkeypatch.setattr(SimulatedCamera, "simulated", request.param == "virtual")

    def run(reading_c, frames):
        wrong.append(reading_c)
        return events_of(tmp_path, LONG_STACK % frames, bench_text("", "limits: [5 C, 100 C]"))

    return run


def test_a_runaway_during_a_stack_ends_the_run_there(stack_of):
    with pytest.raises(station.InstrumentError, match=r"reads 118\.0 °C, above its limit of 100"):
        stack_of(118.0, frames=3000)


def test_an_excursion_that_is_over_by_the_end_of_the_stack_means_a_retake(stack_of):
    events = stack_of(26.0, frames=60)
    assert ["read 26.000 °C" in event["message"] for event in of(events, "retake")] == [True]
    assert 26.0 in [event["temperature_c"] for event in of(events, "reading")]
    assert of(events, "capture")[0]["frames"] == 60


def test_frames_keep_coming_while_a_source_is_being_read(tmp_path, monkeypatch):
    read, frame_came, covered = SimulatedBlackbody.read_temperature, threading.Event(), []
    grab, listeners = SimulatedCamera.grab, set()

    def noted_grab(camera, take):
        covered.append("grabbing")
        return grab(camera, lambda frame: frame_came.set() or (take(frame) and len(covered) < 2))

    def slow_read(source):
        if covered == ["grabbing"]:
            frame_came.clear()
            covered.append(frame_came.wait(10))
        return read(source)

    monkeypatch.setattr("procedures.acquisition.camera_run.try_times", lambda *_: None)
    monkeypatch.setattr(SimulatedCamera, "simulated", False)
    monkeypatch.setattr(SimulatedCamera, "grab", noted_grab)
    monkeypatch.setattr(SimulatedBlackbody, "read_temperature", slow_read)
    monkeypatch.setattr("procedures.acquisition.temperatures._LOG_EVERY_S", 0)
    events_of(tmp_path, LONG_STACK % 3000, hear=lambda _: listeners.add(threading.current_thread()))
    assert covered == ["grabbing", True]
    assert listeners == {threading.current_thread()}


def test_a_run_whose_reader_hangs_gives_no_sign_of_life():
    now_s, beats, done = [0.0], [], threading.Event()
    pulse, helping = Pulse(lambda: now_s[0]), threading.Event()
    pulse.listener = beats.append

    def hang():
        with pulse.helping():
            helping.set()
            done.wait()

    def beats_in(seconds):
        beats.clear()
        for _ in range(seconds):
            now_s[0] += 1
            pulse.beat()
        return len(beats)

    helper = threading.Thread(target=hang)
    helper.start()
    helping.wait()
    while_hung = beats_in(10)
    done.set()
    helper.join()
    assert (while_hung, beats_in(10)) == (1, 10)


@pytest.mark.parametrize(
    ("settle", "role"),
    [
        ("{hold: 20 s, timeout: 40 s}", "blackbody"),
        ("{hold: 0 s, camera: {band: 5 C, hold: 20 s, timeout: 40 s}}", "camera"),
    ],
)
@pytest.mark.parametrize(("gap_s", "restarts"), [(2, False), (6, True), (3600, True)])
def test_a_gap_in_the_readings_restarts_a_hold(
    tmp_path, monkeypatch, settle, role, gap_s, restarts
):
    read, gaps = SimulatedBlackbody.read_temperature, [gap_s]

    def late_once(source):
        if gaps and source.clock.now() > 10:
            source.clock.sleep(gaps.pop())
        return read(source)

    monkeypatch.setattr(SimulatedBlackbody, "read_temperature", late_once)
    events = events_of(tmp_path, f"settle: {settle}\nsteps: [{{name: a, blackbody: 25 C}}]")
    settled_s = [event["time_s"] for event in of(events, "settling") if event["role"] == role][-1]
    assert settled_s == pytest.approx(10 + gap_s + 20 if restarts else 20, abs=1.5)


def test_a_source_that_is_always_slow_to_read_still_settles(tmp_path, monkeypatch):
    read = SimulatedBlackbody.read_temperature
    monkeypatch.setattr(
        SimulatedBlackbody, "read_temperature", lambda source: source.clock.sleep(8) or read(source)
    )
    assert of(events_of(tmp_path, "steps: [{name: a, blackbody: 25 C, frames: 2}]"), "capture")


@pytest.fixture
def offsets_jump_on_reconnecting(monkeypatch):
    """Once, and for good, as after a loss of power."""
    connect, expected, connected = SimulatedCamera.connect, SimulatedCamera.expected_frame, []

    def jumped(camera):
        level, noise = expected(camera)
        return level + (len(connected) > 1) * (camera.sensor.offset % 20), noise

    monkeypatch.setattr(SimulatedCamera, "connect", lambda c: connected.append(1) or connect(c))
    monkeypatch.setattr(SimulatedCamera, "expected_frame", jumped)


def test_a_camera_that_reconnects_unchanged_is_checked_and_loses_no_table(tmp_path):
    events = events_of(tmp_path, SHORT_RECIPE, bench_text(RECONNECTS))
    assert [(e["of_capture"], e["moved"]) for e in of(events, "drift_check")] == [(1, False)]
    assert [event["id"] for event in of(events, "capture")] == [1, 2, 3, 4]
    summary = summary_of(tmp_path / "run")
    assert (summary["verdict"], said(summary["warnings"], "reconnected")) == ("pass", True)
    assert summary["bench_time_s"] == pytest.approx(of(events, "capture")[-1]["time_s"], abs=1)


def test_a_pattern_that_moved_on_reconnecting_costs_the_table_until_it_is_retaken(
    tmp_path, offsets_jump_on_reconnecting
):
    result = simulate(tmp_path, bench=bench_text(RECONNECTS))
    assert (result.verdict, (result.folder / "calibration.h5").exists()) == ("fail", False)
    assert "--retake" in result.summary["tables"]["main"]["problem"]
    events = []
    assert station.resume(result.folder, retake=True, on_event=events.append).verdict == "pass"
    assert [event["id"] for event in of(events, "capture")] == [1]


def test_a_camera_that_reconnects_for_every_stack_still_gets_through(tmp_path):
    faults = ", ".join(f"{{kind: timeout, on: grab, after: {n}}}" for n in range(1, 20, 2))
    assert simulate(tmp_path, bench=bench_text(f"faults: [{faults}]")).verdict == "pass"


@pytest.mark.parametrize("after", [1, 3])
def test_resume_makes_up_for_a_drift_check_that_the_run_did_not_live_to_take(tmp_path, after):
    faults = f"{{kind: timeout, on: grab, after: {after}}}, "
    faults += f"{{kind: broken, on: grab, after: {after + 2}}}"
    with pytest.raises(station.InstrumentError):
        simulate(tmp_path, bench=bench_text(f"faults: [{faults}]"))
    summary = station.resume(tmp_path / "run").summary
    assert summary["verdict"] == "pass"
    assert (summary["gaps"][0]["segment"], summary["gaps"][0]["moved"]) == (1, False)

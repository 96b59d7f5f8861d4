"""What the page is told, without a server."""

import base64
import io
import signal

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter

from instruments.clock import VirtualClock
from instruments.errors import InstrumentError
from instruments.simulated.sources import SimulatedBlackbody
from procedures.acquisition import events
from procedures.acquisition.bench import Bench
from station.commands.view import Viewer
from station.inputs.bench_file import load_bench
from station.live.picture import describe_frame
from station.live.run_board import RunBoard
from station.live.view_board import ViewBoard
from station.results import RefusedReferences
from station.running.operator import Operator
from tests.support import NOT_DRAWN, SHORT_RECIPE, simulate


def small_bench(*overrides):
    quick = ["shutter.travel_time=0 s", "shield.travel_time=0 s"]
    return load_bench("sim", ["camera.width=64", "camera.height=48", *quick, *overrides]).spec


def pixels(described):
    png = base64.b64decode(described["picture"].partition(",")[2])
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"))


def test_levels_are_of_raw_counts_and_clipped_pixels_are_marked():
    frame = np.full((10, 20), 1024, np.uint16)
    frame[0, :10], frame[9, :2] = 4095, 0
    described = describe_frame(frame, 12, frame.astype(np.float32))
    assert described["level_percent"] == pytest.approx(25, abs=0.01)
    assert (described["saturated_percent"], described["at_zero_percent"]) == (5, 1)
    assert {i: n for i, n in enumerate(described["histogram"]) if n} == {0: 2, 32: 188, 127: 10}
    picture = pixels(described)
    assert np.array_equal((picture == (230, 159, 0)).all(axis=2), frame == 4095)
    assert np.array_equal((picture == (86, 180, 233)).all(axis=2), frame == 0)


def test_focus_follows_the_blur_through_fixed_pattern_and_bad_pixels():
    random = np.random.default_rng(0)
    pattern = random.normal(5000, 300, (96, 128)).astype(np.float32)
    edge = np.zeros(pattern.shape)
    edge[:, 64:] = 200
    figures = []
    for blur in (0, 1, 2, 4):
        frame = pattern + gaussian_filter(edge, blur) + random.normal(0, 1, edge.shape)
        frame[5::17, 3::13] = frame[40] = 16000
        figures.append(describe_frame(frame.astype(np.uint16), 14, pattern)["focus_dn"])
    # A step of 200 blurred by σ is steepest at about 200 / (σ √2π).
    assert figures == pytest.approx([200, 80, 40, 20], rel=0.2)


def test_a_long_run_keeps_a_bounded_state_with_the_start_and_end_of_its_curve():
    board = RunBoard("long", Operator())
    for second in range(5000):
        board.hear(events.Settling("blackbody", 20 + second / 250, 40, 0.05, 0, 30, time_s=second))
        board.hear(events.Warned(f"warning {second}"))
    state = board.state()
    points = state["run"]["curves"][0]["points"]
    assert len(points) <= 400
    assert (points[0], points[-1][0]) == ((0, 20), 4999)
    assert (len(state["notices"]), state["notices"][-1]) == (50, ("warning 4999", 1))


def test_time_spent_at_a_prompt_is_not_taken_off_the_time_left():
    board = RunBoard("paused", Operator())
    board.hear(events.Preparing(0, "cold", "", 600))
    board.hear(events.Prompted("Ready?"))
    board.hear(events.Reading("blackbody", 20, time_s=1000))
    board.hear(events.Reading("blackbody", 20, time_s=1120))
    assert board.state()["run"]["left"] == "8 min"


def test_a_stop_before_the_bench_exists_still_counts():
    operator = Operator()
    board = RunBoard("early", operator)
    board.act("stop", "")
    operator.bench = Bench(small_bench(), VirtualClock())
    board.hear(events.Started("runs/a", 2, 0, True))
    assert operator.bench.clock.stop is not None


def test_a_failed_run_ends_on_its_limit_in_words_and_a_refused_one_on_its_report(tmp_path):
    board = RunBoard("failed", Operator())
    board.result = simulate(tmp_path, SHORT_RECIPE + "  netd: {max: 1 mK}\n")
    board.end(None)
    netd = f"{board.result.summary['netd_mk']:.2f} mK, but must be at most 1 mK"
    (line,) = board.state()["outcome"]["lines"]
    assert line.startswith(f"netd: {netd}. Noise-equivalent temperature difference. The usual")
    assert "First check the integration time" in line
    board = RunBoard("refused", Operator())
    board.hear(events.Started(str(tmp_path / "run"), 4, 0, True))
    board.end(RefusedReferences("the references are clipped"))
    outcome = board.state()["outcome"]
    assert (outcome["kind"], outcome["report"]) == ("fail", NOT_DRAWN)
    assert outcome["lines"][0] == "Cause: the references are clipped"


def watch(spec, *on_frames):
    """Does one thing at each frame, then presses Ctrl-C. Returns the page's state at each."""
    viewer, states, todo = Viewer(spec), [], list(on_frames)
    board = ViewBoard("bench", viewer)

    def on_event(event):
        if isinstance(event, events.FrameSeen):
            shutter = viewer.bench.instruments["shutter"].state
            states.append(board.state("0") | {"shutter": shutter})
            board.act(*todo.pop(0)) if todo else signal.raise_signal(signal.SIGINT)

    viewer.bench.listeners += [board.hear, on_event]
    viewer.watch()
    return [*states, board.state()]


def test_viewing_opens_the_shutter_sends_only_parking_setpoints_and_parks(monkeypatch):
    setpoints = []
    monkeypatch.setattr(SimulatedBlackbody, "write_setpoint", lambda _, c: setpoints.append(c))
    *seen, last = watch(
        small_bench("blackbody.park=21 C", "chamber.park=22 C"),
        ("integration_time", "1 ms"),
        ("flat", "none"),
        ("flat", "view"),
        ("integration_time", "2 ms"),
    )
    assert [(state["view"]["integration_time"], state["view"]["flat"]) for state in seen] == [
        ("1.5 ms", "shutter"),
        ("1 ms", "shutter"),
        ("1 ms", "none"),
        ("1 ms", "view"),
        ("2 ms", "none"),
    ]
    assert {state["shutter"] for state in seen} == {"open"}
    assert seen[3]["frame"]["span_dn"] < seen[2]["frame"]["span_dn"] / 20
    assert setpoints == [21, 22]
    assert [one["safe"] for one in last["parked"]] == [True] * 4


def test_a_manual_shutter_is_left_to_the_operator():
    first, last = watch(small_bench("shutter.driver=manual"))
    assert first["notices"] == [("Open the shutter by hand.", 1)]
    assert [one["message"] for one in last["parked"] if not one["safe"]] == [
        "set the shutter closed by hand"
    ]


def test_a_camera_that_fails_ends_the_view_with_the_shutter_closed():
    viewer = Viewer(small_bench("camera.faults=[{kind: broken, on: grab, after: 1}]"))
    with pytest.raises(InstrumentError, match="reports a failure"):
        viewer.watch()
    assert viewer.bench.instruments["shutter"].state == "closed"

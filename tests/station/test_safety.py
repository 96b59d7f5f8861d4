"""Real drivers over pyvisa and pyserial, against emulators that tell their true state."""

import signal
import sys
import time
from contextlib import contextmanager

import pytest

import station
from station.commands.emulate import emulate
from tests.instruments.drivers.rigs import eventually
from tests.station.victims import is_parked
from tests.support import read_until, said, spawn, summary_of, write

RECIPE = """
frames: 16
settle: {hold: 0.2 s}
steps:
  - {name: cold, blackbody: 20 C, integration_time: 1.5 ms, shutter: [closed, open]}
  - {name: hot, blackbody: 40 C, shield: [in, out]}
  - {name: check, blackbody: 30 C}
tables:
  main: {method: two_point, low: {step: cold, shutter: open}, high: {step: hot, shield: out}}
limits: {nu: {max: 0.3 %}}
"""
HOT = """
settle: {hold: 0 s}
steps:
  - {name: a, blackbody: 30 C, frames: 2}
  - {name: b, blackbody: 80 C, shield: in, frames: 100000}
"""
posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals")


@pytest.fixture
def bench(tmp_path):
    with emulate(tmp_path / "bench.yaml", speed=2000) as emulated:
        yield emulated


@contextmanager
def start(bench, tmp_path, recipe, *flags):
    path = write(tmp_path / "r.yaml", recipe)
    with spawn(
        "run", path, "--bench", bench.path, "--out", tmp_path / "run", "--events", *flags
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def grabbing_hot(event):
    return event["event"] == "grabbing" and event["id"] == 2


def test_a_whole_recipe_runs_through_real_drivers(bench, tmp_path):
    bench.blackbody.scale = "F"
    result = station.run(write(tmp_path / "r.yaml", RECIPE), bench.path, tmp_path / "run", yes=True)
    assert (result.verdict, result.summary["simulated"], is_parked(bench)) == ("pass", True, True)
    levels = [capture["mean_dn"] for capture in result.summary["captures"]]
    assert levels[2] < 0.7 * levels[3]
    assert "SOUR:SPO" in (tmp_path / "run/run.log").read_text(encoding="utf-8")


@posix
@pytest.mark.parametrize(
    ("name", "doing"), [("SIGINT", "grabbing"), ("SIGTERM", "settling"), ("SIGHUP", "grabbing")]
)
def test_each_signal_leaves_the_bench_parked_however_often_it_comes(bench, tmp_path, name, doing):
    recipe = HOT
    if doing == "settling":
        recipe = recipe.replace("80 C,", "80 C, chamber: 80 C,").replace(
            "0 s}", "0 s, chamber: {hold: 1 h}}"
        )
        write(bench.path, bench.path.read_text(encoding="utf-8") + "chamber: {driver: simulated}\n")
    with start(bench, tmp_path, recipe, "--yes") as process:
        read_until(
            process, lambda e: e["event"] == doing and (e.get("id") == 2 or e.get("target_c") == 80)
        )
        assert (bench.blackbody.setpoint_c, bench.shield.state) == (80, "in")
        for _ in range(5):
            process.send_signal(getattr(signal, name))
            time.sleep(0.03)
        process.communicate(timeout=60)
    assert process.returncode == 128 + getattr(signal, name)
    assert is_parked(bench)
    assert summary_of(tmp_path / "run")["status"] == "interrupted"
    assert len(station.open_session(tmp_path / "run").captures) == 1


def test_the_lock_keeps_a_second_run_out_and_dies_with_its_process(cli, bench, tmp_path):
    with start(bench, tmp_path, HOT, "--yes") as process:
        read_until(process, grabbing_hot)
        for command in (["check"], ["run", "two-point", "--yes"]):
            outcome = cli(*command, "--bench", bench.path)
            assert (outcome.status, "in use" in outcome.err) == (3, True)
        assert "1 of 2 captures" in cli("show", tmp_path / "run").out
        process.kill()
    assert cli("check", "--bench", bench.path).status == 0
    assert is_parked(bench)
    assert "watchdog parked the bench" in cli("show", tmp_path / "run").out


def test_an_unanswered_prompt_ends_the_run_parked(bench, tmp_path):
    recipe = """
    settle: {hold: 0 s}
    steps: [{name: a, blackbody: 80 C, frames: 2}, {name: b, source: lens_cap}]
    """
    with start(bench, tmp_path, recipe, "--set", "prompt_timeout=1 s") as process:
        process.stdin.write("\n")
        process.stdin.flush()
        events = read_until(process, lambda event: event["event"] == "end")
        assert process.wait(60) == 3
        assert "nobody answered" in process.stderr.read()
    asked = [event["message"] for event in events if event["event"] == "prompt"]
    assert asked == ["Point the camera at the blackbody", "Put the lens cap on"]
    assert is_parked(bench)


def test_yes_is_refused_where_an_operator_is_needed_and_is_never_assumed(cli, bench):
    outcome = cli("run", "staircase", "--bench", bench.path, "--yes")
    assert (outcome.status, "change the source" in outcome.err, list(bench.blackbody.commands)) == (
        2,
        True,
        [],
    )
    outcome = cli("run", "two-point", "--bench", bench.path)
    assert (outcome.status, "no terminal" in outcome.err, is_parked(bench)) == (2, True, True)


def test_manual_instruments_are_asked_for_and_left_to_the_operator(tmp_path):
    bench = write(
        tmp_path / "b.yaml",
        "camera: {driver: simulated, width: 32, height: 24}\nblackbody: {driver: manual}",
    )
    recipe = write(
        tmp_path / "r.yaml", "frames: 2\nsteps: [{name: a, blackbody: [20 C, 40 C, 50 C]}]"
    )
    process = spawn("run", recipe, "--bench", bench, "--out", tmp_path / "run")
    _, err = process.communicate("\nwarm\n203\n20,3\n\n46\n46 C\n", timeout=120)
    assert process.returncode == 0, err
    assert "set the blackbody to 25 °C by hand" in err
    assert "'warm' is not a temperature" in err and "203 °C is far" in err
    cold, hot, short = station.open_session(tmp_path / "run").captures
    assert (cold.blackbody_c, cold.conditions.blackbody_c, short.blackbody_c) == (20.3, 20, 46)
    assert (hot.blackbody_c, hot.measured.blackbody_before_c) == (40, None)
    assert hot.mean.mean() > cold.mean.mean() + 2000


def test_a_silent_blackbody_exits_3_with_the_command_and_keeps_the_captures(cli, bench, tmp_path):
    def go_silent(event):
        if event["event"] == "capture":
            bench.blackbody.fail("silent")

    recipe = write(tmp_path / "r.yaml", RECIPE)
    with pytest.raises(
        station.InstrumentError, match=r"blackbody \(fluke_418x.*sent '.*received nothing"
    ):
        station.run(
            recipe,
            bench.path,
            "run",
            yes=True,
            on_event=go_silent,
            overrides=["blackbody.timeout=0.05 s", "park_timeout=0 s"],
        )
    assert bench.blackbody.setpoint_c == 25
    assert (bench.shutter.state, bench.shield.state) == ("closed", "out")
    assert len(station.open_session("run").captures) == 1
    assert "NOT PARKED" in cli("show", "run").out
    bench.blackbody.recover()
    result = station.resume("run", yes=True)
    assert result.verdict == "pass"
    assert not said(result.summary["warnings"], "NOT PARKED")


def test_check_reports_all_failures_together_and_moves_nothing(cli, bench):
    before = bench.blackbody.setpoint_c, bench.shutter.state, bench.shield.state
    assert cli("check", "--bench", bench.path, "--json").json["ok"]
    bench.blackbody.fail("garbled")
    bench.shield.fail("silent")
    outcome = cli(
        "check",
        "--bench",
        bench.path,
        "--set",
        "blackbody.timeout=0.05 s",
        "--set",
        "shield.timeout=0.05 s",
    )
    assert outcome.status == 3
    assert "fluke_418x" in outcome.err and "zaber" in outcome.err and "sc10" not in outcome.err
    assert (bench.blackbody.setpoint_c, bench.shutter.state, bench.shield.state) == before


def test_station_emulate_serves_until_it_is_stopped(cli, tmp_path):
    with spawn("emulate", "--out", tmp_path / "b.yaml", "--blackbody", "eurotherm") as process:
        assert "eurotherm" in process.stdout.readline()
        checked = cli("check", "--bench", "b.yaml")
        process.terminate()
    assert checked.status == 0
    assert cli("emulate", "--out", write(tmp_path / "mine.yaml", "camera: {}")).status == 2


@posix
def test_a_reader_that_stops_reading_or_goes_away_keeps_nothing_from_being_parked(bench, tmp_path):
    recipe = HOT.replace("frames: 2}", f"frames: 2, prompt: {'x' * 100_000}}}", 1)
    with start(bench, tmp_path, recipe, "--yes") as process:
        process.stderr.close()
        assert eventually(lambda: bench.shield.state == "in", 120)  # Long after stdout has filled.
        process.send_signal(signal.SIGINT)
        assert eventually(lambda: is_parked(bench), 60)
        process.stdout.close()
        assert process.wait(60) == 130


def test_a_shutter_that_closes_by_itself_does_not_go_unnoticed(bench, tmp_path):
    def close_once(event):
        if event["event"] == "grabbing" and not closed:
            closed.append(bench.shutter.answer(b"ens"))

    closed = []
    recipe = write(tmp_path / "r.yaml", "steps: [{name: a, frames: 2}]")
    result = station.run(recipe, bench.path, tmp_path / "run", yes=True, on_event=close_once)
    assert result.summary["captures"][0]["measured"]["retakes"] == 1


def test_the_bench_is_watched_during_a_prompt_and_only_a_yes_answers_it(bench, tmp_path):
    with start(bench, tmp_path, HOT) as process:
        read_until(process, lambda event: event["event"] == "prompt")
        process.stdin.write("what?\n")
        process.stdin.flush()
        read_until(process, lambda event: event["event"] == "prompt")
        read_until(process, lambda event: event.get("channel") == "blackbody")
        process.communicate("q\n", timeout=60)
    assert (process.returncode, station.open_session(tmp_path / "run").captures) == (130, [])


def test_a_source_that_cannot_cool_is_left_switched_off(bench, tmp_path):
    recipe = write(tmp_path / "r.yaml", "settle: {hold: 0 s}\nsteps: [{name: a, blackbody: 60 C}]")
    station.run(recipe, bench.path, tmp_path / "run", yes=True, overrides=["blackbody.park=off"])
    assert (bench.blackbody.setpoint_c, bench.blackbody.output_on) == (60, False)

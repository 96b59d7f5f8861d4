"""Runs that die or hang with the emulated source hot, and runs that only look as if they did."""

import os
import signal
import sys
import time

import pytest

import station
from instruments.drivers.fluke_418x import Fluke418x
from instruments.registry import find_driver
from procedures.findings import messages
from station.commands.emulate import emulate
from station.commands.show import show
from station.system.watchdog.protocol import Orders
from tests.instruments.drivers.rigs import eventually
from tests.station.endings_campaign import campaign
from tests.station.victims import (
    PATIENCE_S,
    WINDOWS,
    Victim,
    end_the_session,
    is_parked,
)
from tests.support import SMALL_FLAGS, said, write

HOT = """
settle: {hold: 0 s}
steps:
  - {name: a, blackbody: 30 C, frames: 2}
  - {name: b, blackbody: 80 C, shield: in, frames: 100000}
"""
PLUGIN = """
import os, pathlib, time
from instruments.drivers.zaber import Zaber
from instruments.simulated.camera import SimulatedCamera

with pathlib.Path(__file__).with_suffix(".pids").open("a") as file:
    print(os.getpid(), file=file)

class Camera(SimulatedCamera):
    simulated = False

class SlowShield(Zaber):
    def drive(self, state):
        time.sleep(2.5 * (state == "in"))
        super().drive(state)
"""
posix = pytest.mark.skipif(WINDOWS, reason="needs POSIX signals or pipes")


@pytest.fixture
def bench(tmp_path):
    with emulate(tmp_path / "bench.yaml", speed=2000) as emulated:
        yield emulated


@pytest.fixture
def plugins(tmp_path, monkeypatch):
    """Two packages of drivers, each of which notes the processes that import it."""
    folder = tmp_path / "plugins"
    for name in ("vendor_camera", "vendor_shield"):
        write(folder / f"{name}.py", PLUGIN)
    write(folder / "vendor-1.dist-info/METADATA", "Name: vendor\nVersion: 1\n")
    write(
        folder / "vendor-1.dist-info/entry_points.txt",
        "[ir_calibration_station.drivers]\n"
        "vendor = vendor_camera:Camera\nslow = vendor_shield:SlowShield\n",
    )
    monkeypatch.setattr(sys, "path", [str(folder), *sys.path])
    return folder


def run(bench, tmp_path, *settings, recipe=HOT):
    flags = [word for setting in settings for word in ("--set", setting)]
    return Victim(
        tmp_path / "victim",
        *("run", write(tmp_path / "r.yaml", recipe), "--bench", bench.path),
        *("--out", tmp_path / "run", *SMALL_FLAGS, *flags),
    )


@pytest.mark.wine
@pytest.mark.long
def test_a_short_campaign_of_endings(tmp_path):
    # Each ending costs a new process, which is slow under Wine. The full campaign has them all.
    endings = ["segfault", "exit in grab", "workers, then kill"]
    endings += ["session end"] if WINDOWS else ["printing, then kill", "helper, then kill"]
    assert list(campaign(tmp_path, "watlow_f4", endings, seed=1).delays_s) == endings


@pytest.mark.long
def test_a_run_that_gives_no_sign_of_life_is_ended_and_parked(bench, tmp_path):
    with run(bench, tmp_path, "watchdog=2 s") as victim:
        victim.wait_for("grabbing", id=2)
        victim.strike("blocked grab")
        assert victim.status() is not None and victim.left_nothing_behind()
    assert is_parked(bench)
    assert said(messages(show(tmp_path / "run").session.findings), "gave no sign of life")


@pytest.mark.wine
def test_the_signal_to_stop_parks_a_run_that_is_stuck_long_before_the_watchdog_would(
    bench, tmp_path
):
    hang, stop = ("blocked write", "Ctrl-C") if WINDOWS else ("blocked grab", "SIGINT")
    with run(bench, tmp_path, "watchdog=1 h") as victim:
        victim.wait_for("grabbing", id=2)
        victim.strike(hang)
        # The blocked write is that of the next reading.
        time.sleep(7 if WINDOWS else 0.5)
        victim.strike(stop)
        assert victim.status() is not None and victim.left_nothing_behind()
    assert is_parked(bench)
    assert said(
        messages(show(tmp_path / "run").session.findings), "was stuck when it was asked to stop"
    )


@pytest.mark.wine
def test_safe_takes_the_bench_from_a_live_run_only_with_force(cli, bench, tmp_path):
    with run(bench, tmp_path) as victim:
        victim.wait_for("grabbing", id=2)
        refused = cli("safe", "--bench", bench.path)
        assert (refused.status, "--force" in refused.err) == (3, True)
        assert bench.blackbody.setpoint_c == 80
        forced = cli("safe", "--bench", bench.path, "--force")
        assert (forced.status, forced.err, is_parked(bench)) == (0, "", True)
        assert victim.status() == 128 + signal.SIGTERM
    # The request has been met, and does not stop the next run.
    recipe = write(tmp_path / "next.yaml", "steps: [{name: a, frames: 16}]")
    assert cli("run", recipe, "--bench", bench.path, "--yes").status == 0


def test_a_killed_watchdog_is_replaced_and_resume_waits_for_it(bench, tmp_path):
    recipe = HOT.replace("frames: 100000", "frames: 2, wait: 1 h")
    with run(bench, tmp_path, recipe=recipe) as victim:
        victim.wait_for("waiting")
        os.kill(victim.watchdogs[0], signal.SIGTERM if WINDOWS else signal.SIGKILL)
        assert eventually(lambda: len(victim.watchdogs) == 2, PATIENCE_S)
        # While the source is silent, the watchdog goes on trying to park it.
        bench.blackbody.fail("silent")
        bench.blackbody.commands.clear()
        victim.strike("kill")
        assert eventually(lambda: bench.shield.state == "out", PATIENCE_S)
        bench.blackbody.recover()
        seen = []

        def note(event):
            seen.append((event, is_parked(bench)))
            if event["event"] == "resume":
                signal.raise_signal(signal.SIGINT)

        with pytest.raises(station.Interrupted):
            station.resume(tmp_path / "run", yes=True, on_event=note)
    (_, parked_at_the_start), (told, _), *_ = seen
    assert parked_at_the_start
    assert told["message"] == "The run was killed or crashed. Its watchdog parked the bench."


@posix
def test_the_watchdog_needs_no_folder_and_tells_what_it_could_not_park(cli, bench, tmp_path):
    with run(bench, tmp_path, "shutter.timeout=0.5 s") as victim:
        victim.wait_for("grabbing", id=2)
        journal = tmp_path / "run/unfinished/journal.jsonl"
        os.mkfifo(tmp_path / "stalled")
        (tmp_path / "stalled").replace(journal)
        bench.shutter.fail("unplugged")
        victim.strike("kill")
    journal.unlink()
    assert (bench.blackbody.setpoint_c, bench.shield.state) == (25, "out")
    assert "THE BENCH IS NOT SAFE" in victim.stderr
    warnings = cli("show", "run", "--json").json["warnings"]
    assert said(warnings, "watchdog could not park all") and said(warnings, "NOT PARKED", "shutter")


@posix
def test_a_sleep_ends_no_run_but_gets_a_drift_check(bench, tmp_path):
    recipe = HOT.replace("frames: 100000", "frames: 60").replace("frames: 2", "frames: 8")
    with run(bench, tmp_path, "watchdog=3 s", recipe=recipe) as victim:
        victim.wait_for("grabbing", id=2)
        asleep = [victim.process.pid, *victim.watchdogs]
        for pid in asleep:
            os.kill(pid, signal.SIGSTOP)
        time.sleep(6.5)
        for pid in reversed(asleep):
            os.kill(pid, signal.SIGCONT)
        assert victim.status() == 0, victim.stderr
    assert [e["moved"] for e in victim.events if e["event"] == "drift_check"] == [False]
    assert "is taken again: the run stood still" in victim.stderr


def test_a_long_move_and_soak_end_no_run_and_the_watchdog_loads_no_camera(bench, tmp_path, plugins):
    recipe = "steps: [{name: a, shield: in, wait: 2.5 s, frames: 2}]"
    settings = (
        "watchdog=2 s",
        "camera.driver=vendor",
        "shield.driver=slow",
        "shield.travel_time=3 s",
    )
    with run(bench, tmp_path, *settings, recipe=recipe) as victim:
        assert victim.status() == 0, victim.stderr
    importers = {
        name: set(map(int, (plugins / f"vendor_{name}.pids").read_text().split()))
        for name in ("camera", "shield")
    }
    assert importers["camera"] == {victim.process.pid}
    assert len(importers["shield"]) == 2


@pytest.mark.parametrize("cause", ["no interpreter", "no driver"])
def test_a_run_that_cannot_start_its_watchdog_heats_nothing(cli, bench, monkeypatch, cause):
    if cause == "no interpreter":
        monkeypatch.setattr(sys, "executable", "no-such-python")
    else:
        # Only this process knows the driver under this name.
        monkeypatch.setattr("station.inputs.bench_file.find_driver", only_known_here)
        write(bench.path, bench.path.read_text().replace("fluke_418x", "homemade"))
    outcome = cli("run", "two-point", "--bench", bench.path, "--yes")
    assert (outcome.status, "the watchdog could not be started" in outcome.err) == (3, True)
    assert {c for c in bench.blackbody.commands if c.startswith(b"SOUR:SPO ")} == {
        b"SOUR:SPO 25.00"
    }


def only_known_here(role, name):
    return Fluke418x if name == "homemade" else find_driver(role, name)


@pytest.mark.skipif(not WINDOWS, reason="only Windows has these messages")
@pytest.mark.wine
def test_the_watchdog_holds_off_the_end_of_the_session_for_a_run_that_is_stuck(bench, tmp_path):
    with run(bench, tmp_path, "watchdog=1 h") as victim:
        victim.wait_for("grabbing", id=2)
        victim.strike("blocked grab")
        time.sleep(0.5)
        end_the_session(victim.watchdogs[0])
        assert is_parked(bench)


def test_orders_of_any_length_fit_into_the_environment(monkeypatch):
    orders = Orders(1, {"blackbody": {"text": "# é\n" * 50_000}}, "", [], 0.0, [])
    for name, value in orders.as_variables().items():
        assert len(value) < 32_767
        monkeypatch.setenv(name, value)
    assert Orders.from_environment() == orders

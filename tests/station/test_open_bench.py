"""The bench in a script's hands. The real drivers talk to emulators on loopback."""

import gc
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import station
from instruments.drivers.fluke_418x import Fluke418x
from station.commands.emulate import emulate
from station.commands.safe import make_safe
from station.inputs.bench_file import load_bench
from tests.instruments.drivers.rigs import eventually
from tests.manual import ROOT, blocks
from tests.station.victims import PATIENCE_S, is_parked, processes

SMALL = {"camera.width": 64, "camera.height": 48}
QUICK = {**SMALL, "settle.hold": "0 s"}
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@pytest.fixture
def sim():
    with station.open_bench("sim", seed=1, overrides=SMALL) as bench:
        yield bench


@pytest.fixture
def rig(tmp_path):
    with emulate(tmp_path / "bench.yaml", speed=2000) as emulated:
        yield emulated


def heated(path, **overrides):
    bench = station.open_bench(path, overrides=QUICK | overrides)
    bench.go(blackbody="60 C", shield="in")
    return bench


def test_frames_are_those_of_the_camera_that_a_run_calibrates(sim, tmp_path):
    result = station.run("two-point", "sim", tmp_path, seed=1, overrides={**SMALL, "frames": 16})
    sim.go(blackbody="30 C", integration_time="1.5 ms")
    assert sim.measured.blackbody_before_c == pytest.approx(30, abs=0.05)
    frames = sim.grab(40)
    assert (frames.shape, frames.dtype) == ((40, 48, 64), np.uint16)
    assert len({frame.tobytes() for frame in frames}) == 40
    (same,) = (c for c in result.summary["captures"] if c["conditions"]["blackbody_c"] == 30)
    assert frames.mean() == pytest.approx(same["mean_dn"], rel=0.003)
    assert result.calibration.apply(frames).mean(0).std() < frames.mean(0).std() / 30


def test_axes_carry_over_as_between_steps(sim):
    sim.go(blackbody="45 C", integration_time={"fill": "50 %"})
    found_s = sim.conditions.integration_time_s
    assert np.median(sim.grab()) == pytest.approx(2**13, rel=0.05)
    sim.go(shutter="closed")
    assert np.median(sim.grab()) < 0.8 * 2**13
    sim.go(blackbody="25 C")
    assert (sim.conditions.shutter, sim.conditions.integration_time_s) == ("open", found_s)
    sim.go(integration_time={"fill": "50 %"})
    assert sim.conditions.blackbody_c == 25 and sim.conditions.integration_time_s > 1.3 * found_s
    with pytest.warns(UserWarning, match="dew point") as heard:
        sim.go(blackbody="10 C")
        sim.go(source="lens_cap")
    assert [warning.filename for warning in heard] == [__file__]


def test_a_shift_is_one_value_and_lasts_one_step(sim):
    sim.go(blackbody="30 C", shift=(3, 4))
    assert sim.conditions.shift == (3, 4) and len(sim.grab(2)) == 2
    sim.go(turn="180 deg")
    assert (sim.conditions.shift, sim.conditions.turn_deg) == (None, 180)


def test_a_stack_that_lost_frames_is_taken_again_and_only_the_last_is_given():
    fault = {"kind": "lost_frames", "on": "grab", "after": 1}
    with station.open_bench("sim", overrides={**SMALL, "camera.faults": [fault]}) as bench:
        assert len(bench.grab(40)) == 40
        assert (bench.measured.retakes, bench.measured.dropped_frames) == (1, 0)


def test_bad_input_moves_nothing_and_a_closed_bench_refuses(sim):
    sim.go(blackbody="30 C")
    for axes, words in [
        ({"blackbody": "900 C"}, "go: blackbody: 900 °C is outside"),
        ({"blackbody": 30}, "needs a unit"),
        ({"blackbody": ["20 C", "30 C"]}, "one value at a time"),
        ({"shift": "unknown"}, "give the pixels"),
        ({"black_body": "20 C"}, "did you mean 'blackbody'"),
    ]:
        with pytest.raises(station.InputError, match=words):
            sim.go(**axes)
    with pytest.raises(station.InputError, match="whole number"):
        sim.grab(0)
    assert len(sim.grab(2)) == 2 and repr(sim).startswith("<OpenBench, simulated: 30 °C")
    sim.close()
    for use in (sim.go, sim.grab):
        with pytest.raises(station.InputError, match="parked and closed"):
            use()


def test_the_manuals_example_of_a_test_passes_and_can_fail(sim):
    (text,) = (text for language, _, text in blocks(ROOT / "docs/python.md") if language == "py")
    example = {}
    exec(text, example)
    example["test_my_nuc_removes_the_pattern"](sim)
    example["my_nuc"] = lambda cold, hot: lambda frame: frame - cold
    with pytest.raises(AssertionError):
        example["test_my_nuc_removes_the_pattern"](sim)


def test_it_is_locked_and_parked_after_an_error_off_the_main_thread(rig):
    def script():
        with heated(rig.path):
            assert (rig.blackbody.setpoint_c, rig.shield.state) == (60, "in")
            with pytest.raises(station.InstrumentError, match="in use"):
                station.open_bench(rig.path)
            raise ZeroDivisionError

    with ThreadPoolExecutor(1) as pool, pytest.raises(ZeroDivisionError):
        pool.submit(script).result()
    assert is_parked(rig)


@posix
def test_ctrl_c_in_a_call_parks_without_a_block_and_gives_the_signals_back(rig):
    before = signal.getsignal(signal.SIGTERM)
    bench = heated(rig.path)
    threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        bench.grab(100_000)
    assert is_parked(rig) and signal.getsignal(signal.SIGTERM) == before


@pytest.mark.long
def test_an_idle_bench_is_parked_when_its_source_runs_away(rig, monkeypatch):
    bench = heated(rig.path)
    monkeypatch.setattr(Fluke418x, "read_temperature", lambda _: 400.0)
    assert eventually(lambda: is_parked(rig), 20)
    with pytest.raises(station.InstrumentError, match="above its limit"):
        bench.close()


@pytest.mark.long
def test_an_idle_bench_yields_to_safe_and_a_forgotten_one_is_parked(rig):
    bench = heated(rig.path)
    assert make_safe(load_bench(rig.path).spec, force=True)[1] == []
    with pytest.raises(station.Interrupted, match="safe --force"):
        bench.grab()
    heated(rig.path)
    gc.collect()
    assert is_parked(rig)


def test_a_bench_that_could_not_be_parked_outranks_the_scripts_error(monkeypatch, capsys):
    def refuse(*_):
        raise station.InstrumentError("it is jammed")

    with pytest.raises(station.InstrumentError, match="blackbody could not be set"):  # noqa: SIM117
        with station.open_bench("sim", overrides=SMALL):
            monkeypatch.setattr("instruments.roles.TemperatureSource.park", refuse)
            raise ZeroDivisionError
    assert "NOT SAFE" in capsys.readouterr().err


@pytest.mark.long
def test_a_change_of_a_real_source_needs_someone_and_parks_without(rig):
    with pytest.raises(station.InputError, match=r"Put the lens cap on\nRun at a terminal\.$"):
        heated(rig.path).go(source="lens_cap")
    assert is_parked(rig)


@pytest.mark.long
def test_a_script_that_never_closes_the_bench_parks_it_before_its_links_are_closed(rig):
    script = (
        f"import station; bench = station.open_bench({str(rig.path)!r}, overrides={QUICK!r}); "
        "bench.go(blackbody='60 C')"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, timeout=90)
    assert (done.returncode, done.stderr) == (0, b"") and is_parked(rig)


def idle_script(path, idled, idle_s):
    with heated(path, watchdog="1 s" if idle_s else "60 s"):
        time.sleep(idle_s)
        idled.set()
        time.sleep(PATIENCE_S * 2)


@posix
@pytest.mark.long
@pytest.mark.parametrize(("ending", "idle_s"), [("SIGTERM", 0), ("SIGKILL", 2.5)])
def test_an_idle_script_keeps_the_bench_until_it_is_ended(rig, ending, idle_s):
    idled = processes().Event()
    script = processes().Process(target=idle_script, args=(rig.path, idled, idle_s))
    script.start()
    try:
        assert idled.wait(30) and rig.blackbody.setpoint_c == 60
        os.kill(script.pid, getattr(signal, ending))
        script.join(30)
        assert script.exitcode == (1 if ending == "SIGTERM" else -signal.SIGKILL)
        assert eventually(lambda: is_parked(rig), 30)
    finally:
        script.kill()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system does not fork")
def test_a_forked_child_may_leave_the_block():
    script = (
        "import os, signal, sys, station\n"
        "with station.open_bench('sim', overrides={'camera.width': 64}) as bench:\n"
        "    if not os.fork():\n"
        "        signal.alarm(30)\n"
        "        sys.exit(7)\n"
        "    print(os.waitstatus_to_exitcode(os.wait()[1]), len(bench.grab(2)))\n"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout.split() == ["7", "2"]

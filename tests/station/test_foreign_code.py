"""Other people's code in our process: forks, helpers and exits."""

import multiprocessing
import os
import select
import signal
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest

from instruments.clock import RealClock
from station.commands.emulate import emulate
from station.system.signals import stopping_by
from tests.instruments.drivers.rigs import eventually
from tests.station.victims import PATIENCE_S, is_alive, is_parked
from tests.support import SMALL_FLAGS, write

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork or a pty")
SCRIPT = """
import ctypes, os, sys, time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
import station

with station.open_bench(sys.argv[1], overrides=["settle.hold=0 s", *sys.argv[2:]]) as bench:
    bench.go(blackbody="80 C")
    pool = ProcessPoolExecutor(1, get_context("fork"))
    print({}, flush=True)
    time.sleep(600)
"""
POOL, C_FORK = "pool.submit(os.getpid).result()", "ctypes.PyDLL(None).fork() or time.sleep(600)"
EXITING = """
import sys, threading
from instruments.drivers.fluke_418x import Fluke418x
from instruments.drivers.thorlabs_sc10 import ThorlabsSc10
from instruments.simulated.camera import SimulatedCamera

class Own({base}):
    simulated = False
    def {method}(self, *arguments):
        if {when}:
            sys.exit(0)
        return super().{method}(*arguments)
"""
BASES = {"camera": "SimulatedCamera", "blackbody": "Fluke418x", "shutter": "ThorlabsSc10"}
RECIPE = "settle: {hold: 0 s}\nsteps: [{name: a, blackbody: 60 C, shield: in, frames: 100}]"


@pytest.fixture
def bench(tmp_path):
    with emulate(tmp_path / "bench.yaml", speed=2000) as emulated:
        yield emulated


@contextmanager
def serial_port_to(emulator):
    near, far = os.openpty()
    over = threading.Event()

    def relay():
        with socket.create_connection(("127.0.0.1", emulator.port)) as unit:
            while not over.is_set():
                ready, _, _ = select.select([near, unit], [], [], 0.05)
                if near in ready:
                    unit.sendall(os.read(near, 4096))
                if unit in ready:
                    os.write(near, unit.recv(4096))

    thread = threading.Thread(target=relay)
    thread.start()
    try:
        yield os.ttyname(far)
    finally:
        over.set()
        thread.join()
        os.close(near)
        os.close(far)


@posix
@pytest.mark.parametrize("worker", [POOL, C_FORK], ids=["pool", "C"])
def test_a_killed_script_is_parked_while_its_worker_lives(cli, bench, worker):
    with serial_port_to(bench.blackbody) as port:
        address, by_python = f"blackbody.address={port}", worker == POOL
        command = [sys.executable, "-c", SCRIPT.format(worker), str(bench.path), address]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as script:
            try:
                worker = int(script.stdout.readline())
            finally:
                script.kill()
        try:
            assert eventually(lambda: is_parked(bench), PATIENCE_S / 4)
            if by_python:
                assert cli("check", "--bench", bench.path, "--set", address).status == 0
            assert is_alive(worker)
        finally:
            os.kill(worker, signal.SIGKILL)


@posix
def test_a_helper_that_is_ended_at_once_dies_and_its_signal_is_not_ours():
    heard, (reading, writing) = [], os.pipe()
    os.set_blocking(writing, False)
    before = signal.set_wakeup_fd(writing)
    try:
        with stopping_by(lambda *stop: heard.append(stop)):
            for _ in range(10):
                helper = multiprocessing.get_context("fork").Process(target=signal.pause)
                helper.start()
                helper.terminate()
                helper.join(10)
                status = helper.exitcode
                helper.kill()
                assert status == -signal.SIGTERM
            assert (heard, select.select([reading], [], [], 0)[0]) == ([], [])
            signal.raise_signal(signal.SIGTERM)
            assert len(heard) == 1
    finally:
        signal.set_wakeup_fd(before)
        os.close(reading)
        os.close(writing)


@posix
def test_a_child_that_a_camera_forks_and_exits_does_not_go_on_as_the_run(cli, tmp_path):
    code = """import os, sys, numpy
def connect():
    if (child := os.fork()) == 0:
        sys.exit(7)
    return {"child": os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])}
grab = lambda: numpy.random.poisson(900, (8, 8))
"""
    write(tmp_path / "c.py", code)
    path = write(tmp_path / "b.yaml", "camera: {driver: python, file: c.py}")
    found = cli("check", "--bench", path, "--json").json
    assert found["instruments"]["camera"]["identity"]["child"] == "7"


def exiting(tmp_path, role, method, when="True"):
    write(tmp_path / "own.py", EXITING.format(base=BASES[role], method=method, when=when))
    return "--set", f"{role}.driver=own.py:Own"


@pytest.mark.parametrize(
    ("role", "method", "when"),
    [
        ("camera", "connect", "True"),
        ("camera", "grab", "self.context.peers['shield'].state == 'in'"),
        ("camera", "close", "True"),
        ("blackbody", "read_temperature", "threading.current_thread().daemon"),
        ("shutter", "park", "True"),
    ],
)
def test_a_driver_that_exits_is_a_fault_and_the_rest_is_parked(
    cli, bench, monkeypatch, tmp_path, role, method, when
):
    monkeypatch.setattr("procedures.acquisition.bench._PARKING_PAUSE_S", 0)
    bench.blackbody.take_setpoint(90)
    flags = *exiting(tmp_path, role, method, when), *SMALL_FLAGS, "--yes"
    outcome = cli("run", write(tmp_path / "r.yaml", RECIPE), "--bench", bench.path, *flags)
    assert (outcome.status, bench.blackbody.setpoint_c, bench.shield.state) == (3, 25, "out")
    assert f"{role} (own.py:Own" in outcome.err and "own.py:11: SystemExit" in outcome.err


@pytest.mark.parametrize("method", ["import", "__init__", "connect", "drive", "close"])
def test_safe_parks_the_source_wherever_another_driver_exits(
    cli, bench, monkeypatch, tmp_path, method
):
    monkeypatch.setattr(RealClock, "sleep", lambda *_: None)
    bench.blackbody.take_setpoint(90)
    flags = "--bench", bench.path, *exiting(tmp_path, "shutter", method)
    if method == "import":
        write(tmp_path / "own.py", "raise SystemExit(0)")
    outcome = cli("safe", *flags)
    assert (outcome.status, bench.blackbody.setpoint_c) == (3, 25)
    assert "NOT PARKED: the shutter" in outcome.out
    assert cli("check", *flags).status == (0 if method == "drive" else 3)

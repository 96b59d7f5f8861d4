"""The bench lock, between users and temporary folders, and where there are no locks."""

import errno
import os
import sys
import tempfile

import pytest

from instruments.clock import RealClock
from instruments.errors import InstrumentError
from procedures.acquisition.bench import Bench
from station.commands.emulate import emulate
from station.inputs.bench_file import load_bench
from station.system import locks
from station.system.locks import holding_the_bench, holding_the_watchdog_lock
from tests.station.victims import PATIENCE_S, is_parked, processes

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX users or locks")


@pytest.fixture
def bench(tmp_path):
    with emulate(tmp_path / "bench.yaml", speed=2000) as emulated:
        emulated.blackbody.take_setpoint(80)
        yield emulated


def unopened(path):
    return Bench(load_bench(path).spec, RealClock())


def try_the_lock(path, temporary, user):
    """Exits with 0 if it had the lock, 3 if that was taken, and 4 if it could not tell."""
    bench, warnings = unopened(path), []
    bench.listeners.append(warnings.append)
    tempfile.tempdir = None
    os.environ.update(dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(temporary)))
    if user:
        os.setuid(user)
    try:
        with holding_the_bench(bench):
            sys.exit(4 if warnings else 0)
    except InstrumentError:
        sys.exit(3)


@pytest.mark.wine
def test_the_lock_holds_whatever_the_user_and_the_temporary_folder(bench, tmp_path):
    nobody = 65534 if sys.platform != "win32" and os.getuid() == 0 else None

    def another_station():
        process = processes().Process(target=try_the_lock, args=(bench.path, tmp_path, nobody))
        process.start()
        process.join(PATIENCE_S)
        return process.exitcode

    with holding_the_bench(unopened(bench.path)):
        assert another_station() == 3
    assert another_station() == 0


@posix
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_a_file_system_without_locks_never_stops_safe(cli, bench, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    outcome = cli("safe", "--bench", bench.path)
    assert (outcome.status, is_parked(bench), "cannot be locked" in outcome.err) == (0, True, True)


@pytest.mark.wine
def test_force_parks_a_bench_whose_holder_never_lets_go(cli, bench, monkeypatch):
    monkeypatch.setattr(locks, "_FORCING_S", 0.2)
    holder = unopened(bench.path)
    with holding_the_bench(holder):
        outcome = cli("safe", "--bench", bench.path, "--force")
    assert (outcome.status, is_parked(bench), "did not give up" in outcome.err) == (0, True, True)


@pytest.mark.wine
def test_safe_moves_nothing_while_a_watchdog_has_the_bench(cli, bench, monkeypatch):
    monkeypatch.setattr(locks, "_FORCING_S", 0)
    monkeypatch.setattr(locks, "rescue_time_s", lambda _: 0)
    with holding_the_watchdog_lock(load_bench(bench.path).spec):
        outcome = cli("safe", "--bench", bench.path)
    assert (outcome.status, "watchdog" in outcome.err, bench.blackbody.setpoint_c) == (3, True, 80)


def is_kept_out(held, wanted):
    def at(address):
        source = {"driver": "fluke_418x", "address": address}
        return unopened({"camera": {"driver": "simulated"}, "blackbody": source})

    with holding_the_bench(at(held)):
        try:
            with holding_the_bench(at(wanted)):
                return False
        except InstrumentError:
            return True


@pytest.mark.wine
@pytest.mark.parametrize(
    ("held", "same", "other"),
    [
        (
            "socket://127.0.0.1:9",
            "socket://127.0.0.1:9/ SOCKET://LocalHost:09?logging=debug rfc2217://127.0.0.1:9 "
            "TCPIP0::localhost::9::SOCKET tcpip::127.0.0.1::9::socket 127.0.0.1:9",
            "socket://127.0.0.1:90 socket://127.0.0.2:9 TCPIP::127.0.0.1::INSTR",
        ),
        (
            "COM93",
            r"com93 \\.\COM93 //./com93 COM93: ASRL93::INSTR asrl93 ASRLCOM93::INSTR spy://COM93",
            "COM930 ASRL94::INSTR",
        ),
        ("GPIB0::29::INSTR", "gpib::29 GPIB::29::instr", "GPIB1::29::INSTR GPIB0::28::INSTR"),
        ("TCPIP::127.0.0.1::INSTR", "TCPIP0::localhost::inst0::INSTR", "TCPIP::127.0.0.1::inst1"),
        ("USB0::0x0F7E::0x10::A1::INSTR", "usb::3966::16::a1", "USB0::0x0F7E::0x10::A2::INSTR"),
    ],
)
def test_the_lock_is_on_what_an_address_means(monkeypatch, held, same, other):
    monkeypatch.setattr(locks, "_DYING_S", 0)
    assert [address for address in same.split() if not is_kept_out(held, address)] == []
    assert [address for address in other.split() if is_kept_out(held, address)] == []


@posix
def test_a_port_is_locked_under_every_path_to_it(monkeypatch, tmp_path):
    monkeypatch.setattr(locks, "_DYING_S", 0)
    monkeypatch.chdir(tmp_path)
    port = tmp_path / "ttyA"
    port.touch()
    (tmp_path / "by-id").symlink_to(port)
    for address in ("by-id", "./ttyA", f"{port}/", f"ASRL{tmp_path}//by-id::INSTR"):
        assert is_kept_out(str(port), address), address
    assert not is_kept_out(str(port), "./ttyB")

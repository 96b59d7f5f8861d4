"""Sources that obey but do not answer, judged by the emulator's own setpoint.

Only the waits are shortened here. The campaign of endings has the default timeouts too.
"""

import pytest

import station
from instruments.clock import RealClock
from instruments.emulators import BLACKBODIES
from station.commands.emulate import emulate
from station.store import shared_folder
from tests.instruments.drivers.rigs import eventually
from tests.station.endings_campaign import ASK_FOR_THE_SCALE
from tests.station.victims import Victim
from tests.support import SMALL_FLAGS, write

HASTY = ["blackbody.timeout=0.1 s", "park_timeout=0 s"]
ACKNOWLEDGED = """
from instruments import SourceSettings, TemperatureSource
from instruments.links import Dialect, LinkSettings, Wired, text

class Settings(LinkSettings, SourceSettings): ...

class Own(Wired, TemperatureSource):
    settings: Settings
    def dialect(self): return Dialect(probe=(b"MODE?", b"AUTO"))
    def identify(self): return {"mode": self.link.query(b"MODE?", text)}
    def write_setpoint(self, celsius): self.link.query(b"SP %.2f" % celsius, text)
    def read_temperature(self): return 20.0
"""
OWN_SOCKET = """
import socket
from instruments import InstrumentError, SourceSettings, TemperatureSource

class Settings(SourceSettings):
    address: str
    timeout: str

class Own(TemperatureSource):
    settings: Settings
    def connect(self):
        self.port = socket.create_connection(tuple(self.settings.address.split("::")[1:3]))
        raise InstrumentError("no answer")
    def close(self): self.port.close()
    def write_setpoint(self, celsius): self.port.sendall(b"SP %.2f\\r\\n" % celsius)
    def read_temperature(self): return 20.0
"""


@pytest.fixture
def quick(monkeypatch, tmp_path):
    """Short pauses, one round of parking, and no note that another test left at the same port."""
    sleep = RealClock.sleep
    monkeypatch.setattr(RealClock, "sleep", lambda clock, time_s: sleep(clock, min(time_s, 0.02)))
    monkeypatch.setattr("procedures.acquisition.bench._PARKING_ROUNDS", 1)
    monkeypatch.setattr(shared_folder, "FOLDER", tmp_path / "shared")


def safe(cli, bench, *settings):
    flags = [word for setting in (*HASTY, *settings) for word in ("--set", setting)]
    outcome = cli("safe", "--bench", bench.path, *flags)
    assert (outcome.status, "NOT PARKED: the blackbody" in outcome.out) == (3, True)
    return " ".join(outcome.out.split())


@pytest.mark.parametrize("driver", BLACKBODIES)
def test_a_source_that_falls_silent_is_parked_by_the_script_and_by_a_later_safe(
    cli, quick, tmp_path, driver
):
    with emulate(tmp_path / "b.yaml", driver, speed=2000) as bench:
        source = bench.blackbody
        source.scale = "F" if driver in ASK_FOR_THE_SCALE else "C"
        with (
            pytest.raises(station.InstrumentError, match="tried 3 times"),
            station.open_bench(bench.path, overrides=[*HASTY, "settle.hold=0 s"]) as script,
        ):
            script.go(blackbody="50 C")
            source.fail("silent")
            script.grab(2)
        assert eventually(lambda: source.setpoint_c == 25)
        source.take_setpoint(source.shown(90))
        safe(cli, bench)
        left = (90, False) if driver == "fluke_418x" else (25, True)
        assert eventually(lambda: (round(source.setpoint_c), source.output_on) == left)
        # Once parking is confirmed, the scale is forgotten, since the panel may change it.
        source.recover()
        assert cli("safe", "--bench", bench.path).status == 0
        assert not list(shared_folder.FOLDER.glob("*.format"))


@pytest.mark.parametrize(
    ("driver", "settings", "left", "told"),
    [
        ("fluke_418x", [], (90, False), "switch off all the same"),
        ("ci_sr800n", [], (25, True), "setpoint all the same"),
        ("ci_sr800r", [], (25, True), "setpoint all the same"),
        ("text", [], (25, True), "setpoint all the same"),
        ("text", ["blackbody.park=off"], (90, False), "switch off all the same"),
        ("eurotherm", ["blackbody.scale=C"], (25, True), "setpoint all the same"),
        ("watlow_f4", [], (90, True), "No setpoint could be sent"),
    ],
)
def test_safe_sends_what_it_can_to_a_source_that_was_never_heard(
    cli, quick, tmp_path, driver, settings, left, told
):
    with emulate(tmp_path / "b.yaml", driver, speed=2000) as bench:
        source = bench.blackbody
        source.take_setpoint(90)
        source.fail("silent")
        assert told in safe(cli, bench, *settings)
        assert eventually(lambda: (source.setpoint_c, source.output_on) == left)


def test_safe_waits_for_the_scale_of_a_late_controller(cli, quick, tmp_path):
    with emulate(tmp_path / "b.yaml", "watlow_f4", speed=2000) as bench:
        source = bench.blackbody
        source.take_setpoint(90)
        source.scale = "F"
        source.fail("late", delay_s=0.28)
        safe(cli, bench, "blackbody.timeout=0.2 s")
        assert eventually(lambda: source.setpoint_c == 25)


@pytest.mark.parametrize("driver", ["fluke_418x", "watlow_f4"])
@pytest.mark.parametrize("heard", ["by check", "late"])
def test_safe_does_not_heat_a_source_whose_panel_has_changed(cli, quick, tmp_path, driver, heard):
    with emulate(tmp_path / "b.yaml", driver, speed=2000) as bench:
        source = bench.blackbody
        source.scale = "F"
        with (
            pytest.raises(station.InstrumentError),
            station.open_bench(bench.path, overrides=HASTY),
        ):
            source.fail("silent")
        source.recover()
        source.scale = "C"
        source.take_setpoint(40)
        if heard == "by check":
            assert cli("check", "--bench", bench.path).status == 0
            source.fail("silent")
        else:
            source.fail("late", delay_s=0.28)
        safe(cli, bench, "blackbody.timeout=0.2 s")
        assert eventually(lambda: source.setpoint_c == 25 or not source.output_on)


@pytest.mark.parametrize("on_our_link", [True, False])
def test_a_users_own_driver_sends_its_parking_command_too(cli, quick, tmp_path, on_our_link):
    with emulate(tmp_path / "b.yaml", "text") as bench:
        source = bench.blackbody
        write(tmp_path / "own.py", ACKNOWLEDGED if on_our_link else OWN_SOCKET)
        own = f"blackbody: {{driver: own.py:Own, address: '{source.visa_address}'}}"
        write(bench.path, f"camera: {{driver: simulated}}\n{own}")
        source.take_setpoint(90)
        source.fail("silent")
        safe(cli, bench)
        assert eventually(lambda: source.setpoint_c == 25)


def test_another_kind_of_unit_at_the_address_is_sent_nothing(cli, quick, tmp_path):
    with emulate(tmp_path / "b.yaml", speed=2000) as bench:
        bench.blackbody._model = b"9999"
        safe(cli, bench)
        assert set(bench.blackbody.commands) == {b"*IDN?"}


@pytest.mark.wine
@pytest.mark.long
def test_the_watchdog_parks_a_silent_source_in_the_scale_that_the_run_read(tmp_path):
    recipe = "settle: {hold: 0 s}\nsteps: [{name: a, blackbody: 80 C, wait: 1 h}]"
    with emulate(tmp_path / "b.yaml", "eurotherm", speed=2000) as bench:
        bench.blackbody.scale = "F"
        command = "run", write(tmp_path / "r.yaml", recipe), "--bench", bench.path, *SMALL_FLAGS
        with Victim(tmp_path / "victim", *command) as victim:
            victim.wait_for("waiting")
            bench.blackbody.fail("silent")
            victim.strike("kill")
            assert eventually(lambda: bench.blackbody.setpoint_c == 25, 60)
            bench.blackbody.recover()

"""Units in states that a run must refuse, and that parking must overcome or own up to."""

import math

import pytest

from instruments.clock import RealClock
from instruments.errors import InstrumentError
from station.commands.emulate import emulate
from tests.instruments.drivers.rigs import HASTY, PATIENT, build, closing, emulated, retried
from tests.support import write

F4_BY_MAP = {
    "temperature_register": 100,
    "setpoint_register": 300,
    "decimals": 2,
    "scale": "C",
    "mode_register": 200,
    "overriding_modes": [2, 3],
}


def refusal_of(instrument):
    instrument.connect()
    with pytest.raises(InstrumentError) as caught:
        instrument.check_ready()
    return str(caught.value)


def settled_c(source, unit):
    source.clock.sleep(3600)
    return round(unit.temperature_c, 1)


@pytest.mark.parametrize(
    ("driver", "mode", "cause"),
    [
        ("eurotherm", "manual", "Select automatic mode"),
        ("eurotherm", "remote", "Select the local one"),
        ("watlow_f4", "profile", "End the profile"),
    ],
)
def test_a_mode_that_ignores_the_setpoint_is_refused_and_parking_ends_it(driver, mode, cause):
    with emulated("blackbody", driver) as (source, unit):
        unit.take_setpoint(60)
        unit.override(mode, 95)
        assert cause in refusal_of(source)
        for operation in (source.read_temperature, lambda: source.set_temperature(80)):
            with pytest.raises(InstrumentError, match=cause):
                operation()
        assert (settled_c(source, unit), unit.setpoint_c) == (95, 60)
        unit.held_by_panel = True
        with pytest.raises(InstrumentError, match=cause):
            source.park()
        assert (settled_c(source, unit), unit.setpoint_c) == (95, 25)
        unit.held_by_panel = False
        source.park()
        assert settled_c(source, unit) == 25


def test_a_register_map_ends_a_profile_only_if_it_says_how():
    with emulated("blackbody", "watlow_f4") as (_, unit):
        unit.override("profile", 95)
        keys = F4_BY_MAP | {"address": unit.serial_address, "timeout": PATIENT}
        with closing(build("chamber", "modbus", **keys)) as source:
            assert "ignores its setpoint" in refusal_of(source)
            with pytest.raises(InstrumentError, match="ignores its setpoint"):
                source.park()
        keys |= {"release_register": 1217, "release_code": 1}
        with closing(build("chamber", "modbus", **keys)) as source:
            source.connect()
            source.park()
        assert unit.mode is None


def test_a_profile_that_locks_the_setpoint_is_ended_first():
    with emulated("blackbody", "watlow_f4") as (source, unit):
        unit.take_setpoint(60)
        unit.override("profile", 95)
        take_setpoint = unit.take_setpoint
        unit.take_setpoint = lambda degrees: not unit.mode and take_setpoint(degrees)
        source.connect()
        source.park()
        assert settled_c(source, unit) == 25


def test_parking_does_not_hand_a_cool_eurotherm_to_a_hot_setpoint_that_it_cannot_replace():
    with emulated("blackbody", "eurotherm") as (source, unit):
        unit.override("manual", 25)
        unit.take_setpoint(95)
        unit.locked = True
        source.connect()
        with pytest.raises(InstrumentError, match="refused"):
            source.park()
        assert settled_c(source, unit) == 25


def test_a_eurotherm_program_shows_in_the_working_setpoint_and_a_ramp_is_none():
    with emulated("blackbody", "eurotherm") as (source, unit):
        unit.override("profile", 95)
        assert "End any program" in refusal_of(source)
        with pytest.raises(InstrumentError, match="working towards 95 C"):
            source.park()
        answer, began_s = unit.answer, source.clock.now()

        def jitter(command):
            unit.override("profile", 95 + math.sin(5 * source.clock.now()) / 20)
            return answer(command)

        unit.answer = jitter
        with pytest.raises(InstrumentError, match="working towards 9"):
            source.park()

        def ramp_down(command):
            unit.override("profile", 95 - (source.clock.now() - began_s) / 60)
            return answer(command)

        unit.answer = ramp_down
        source.check_ready()
        source.park()


@pytest.mark.parametrize(
    ("driver", "missing", "listed"),
    [
        ("eurotherm", {273, 276, 0x800A, 0x80DE, 0x80E0}, "273, 276"),
        ("watlow_f4", {101, 200, 602, 603}, "200"),
        ("modbus", {2164, 2166}, None),
    ],
)
def test_a_controller_that_lacks_optional_registers_works(driver, missing, listed):
    with emulated("blackbody", driver) as (source, unit):
        unit.missing = missing
        assert source.connect().get("missing_mode_registers") == listed
        source.check_ready()
        source.set_temperature(60)
        source.park()
        assert unit.setpoint_c == 25


@pytest.mark.parametrize(
    ("driver", "state", "cause"),
    [
        ("eurotherm", {"fault": 1 << 5}, "sensor is broken"),
        ("eurotherm", {"fault": 1 << 7}, "heater has failed"),
        ("eurotherm", {"fault": 1 << 10}, "out of range"),
        ("watlow_f4", {"fault": 3}, "sensor has error 3"),
        ("modbus", {"fault": 65}, "fault 65"),
        ("fluke_418x", {"cutout_tripped": True}, "cutout has tripped"),
        ("ci_sr800r", {"self_test": b"FAIL 12"}, "built-in test"),
        ("text", {"mode": b"MANUAL"}, "its status"),
    ],
)
def test_a_faulty_source_is_refused_and_is_sent_to_park_but_not_called_parked(driver, state, cause):
    with emulated("blackbody", driver) as (source, unit):
        unit.take_setpoint(95)
        vars(unit).update(state)
        assert cause in refusal_of(source)
        with pytest.raises(InstrumentError, match=cause):
            source.park()
        assert unit.setpoint_c == 25


def test_a_eurotherm_alarm_is_no_fault():
    with emulated("blackbody", "eurotherm") as (source, unit):
        unit.fault = 0b1111
        source.connect()
        source.check_ready()


@pytest.mark.parametrize("driver", ["ci_sr800n", "ci_sr800r", "text"])
def test_a_source_that_reads_no_temperature_is_refused_and_still_parked(driver):
    with emulated("blackbody", driver) as (source, unit):
        unit.take_setpoint(95)
        unit._plate.true_temperature_c = lambda: -9999
        assert "is no temperature" in refusal_of(source)
        source.park()
        assert unit.setpoint_c == 25


def test_a_text_unit_that_answers_with_words_is_still_parked():
    with emulated("blackbody", "text", timeout=HASTY) as (source, unit):
        unit.take_setpoint(95)
        unit.sensor_broken = True
        retried(source, source.park)
        assert unit.setpoint_c == 25


@pytest.mark.parametrize("takes_25", [False, True])
def test_a_4181_is_refused_for_a_park_of_25_and_switched_off_unless_it_takes_that(takes_25):
    with emulated("blackbody", "fluke_418x") as (source, unit):
        unit.become_4181()
        unit.take_setpoint(95)
        assert "Set park inside that range, or to off" in refusal_of(source)
        if takes_25:
            unit.range_c = (25, 500)
            source.park()
        else:
            with pytest.raises(InstrumentError, match="switched off instead"):
                source.park()
        assert (unit.setpoint_c, unit.output_on) == ((25, True) if takes_25 else (95, False))


@pytest.mark.parametrize(("highest", "left_c"), [("100 C", 50), ("45 C", 95)])
@pytest.mark.parametrize("driver", ["eurotherm", "watlow_f4", "modbus"])
def test_a_controller_that_refuses_park_gets_its_lowest_setpoint_if_the_limits_allow(
    driver, highest, left_c
):
    with emulated("blackbody", driver, limits=["5 C", highest]) as (source, unit):
        unit.range_c = (50, 120)
        unit.take_setpoint(95)
        assert "could not be parked at 25 °C" in refusal_of(source)
        with pytest.raises(InstrumentError, match="refused") as caught:
            source.park()
        assert unit.setpoint_c == left_c
        assert ("set to 50 °C instead" in str(caught.value)) == (left_c == 50)


@pytest.mark.parametrize(
    ("driver", "state", "cause"),
    [
        ("zaber", {"standing_flag": "FD"}, "FD"),
        ("elliptec", {"status": 8}, "too hot"),
        ("newport_smc100", {"disabled": True}, "is disabled"),
    ],
)
def test_a_faulty_stage_is_refused_and_not_called_parked(driver, state, cause):
    with emulated("shield", driver) as (shield, unit):
        vars(unit).update(state)
        assert cause in refusal_of(shield)
        with pytest.raises(InstrumentError, match=cause):
            shield.park()


@pytest.mark.parametrize("driver", ["zaber", "elliptec"])
def test_a_stage_that_cannot_reach_in_is_refused_and_still_moved_out(driver):
    with emulated("shield", driver, **{"in": "40 mm"}) as (shield, unit):
        unit._start_move(12)
        shield.clock.sleep(1)
        assert "in, 40 mm, is outside" in refusal_of(shield)
        assert unit.state == "in"
        shield.park()
        assert unit.state == "out"


def test_a_tripped_interlock_is_refused_and_the_shutter_still_closed():
    with emulated("shutter", "thorlabs_sc10") as (shutter, unit):
        unit.state, unit.interlock_tripped = "open", True
        assert "interlock has tripped" in refusal_of(shutter)
        shutter.park()
        assert unit.state == "closed"


@pytest.mark.parametrize("model", [b"336", b"218S"])
def test_a_probe_with_no_valid_reading_is_refused(model):
    with emulated("thermometer", "lakeshore") as (probes, unit):
        unit.model, unit.status = model, 16
        assert "under range" in refusal_of(probes)


def test_the_commands_tell_the_truth_about_a_eurotherm_in_manual(cli, monkeypatch, tmp_path):
    recipe = write(tmp_path / "r.yaml", "steps: [{name: a, blackbody: 60 C, frames: 2}]")
    monkeypatch.setattr("instruments.drivers.controller._RELEASE_S", 0)
    monkeypatch.setattr(RealClock, "sleep", lambda *_: None)
    with emulate(tmp_path / "bench.yaml", blackbody="eurotherm", speed=2000) as bench:
        unit = bench.blackbody
        flags = ("--bench", bench.path, "--set", "park_timeout=0 s")
        unit.override("manual", 95)
        checked = cli("check", *flags)
        assert (checked.status, unit.mode) == (3, "manual") and "manual mode" in checked.err
        unit.held_by_panel = True
        ran = cli("run", recipe, *flags, "--yes", "--out", tmp_path / "run")
        assert ran.status == 3 and "manual mode" in ran.err
        assert not [command for command in unit.commands if command[1] == 16]
        failed = cli("safe", *flags)
        assert failed.status == 3 and "NOT PARKED: the blackbody" in failed.out
        unit.held_by_panel = False
        assert (cli("safe", *flags).status, unit.working_setpoint_c) == (0, 25)


def test_no_command_heats_a_4181_that_cannot_be_parked(cli, monkeypatch, tmp_path):
    recipe = write(tmp_path / "r.yaml", "steps: [{name: a, blackbody: 60 C, frames: 2}]")
    monkeypatch.setattr(RealClock, "sleep", lambda *_: None)
    with emulate(tmp_path / "bench.yaml", speed=2000) as bench:
        unit = bench.blackbody
        unit.become_4181()
        unit.take_setpoint(95)
        flags = ("--bench", bench.path, "--set", "park_timeout=0 s")
        checked = cli("check", *flags)
        assert checked.status == 3 and "could not be parked at 25 °C" in checked.err
        ran = cli("run", recipe, *flags, "--yes", "--out", tmp_path / "run")
        assert ran.status == 3 and "switched off instead" in ran.err
        assert (unit.setpoint_c, unit.output_on) == (95, False)

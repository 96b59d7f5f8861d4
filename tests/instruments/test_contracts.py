"""What the runner may expect of any driver or simulator in a role."""

from contextlib import contextmanager

import pytest

from instruments.emulators import BLACKBODIES, SHIELDS, SHUTTERS, THERMOMETERS
from instruments.errors import InstrumentError, Interrupted, PassingFault
from instruments.registry import built_in_drivers
from tests.instruments.drivers.rigs import (
    AS_SHUTTER,
    HASTY,
    build,
    closing,
    emulated,
    eventually,
    retried,
)

ANSWERING = [
    *(("blackbody", driver) for driver in BLACKBODIES),
    ("shutter", "thorlabs_sc10"),
    *(("shield", driver) for driver in SHIELDS),
    ("thermometer", "lakeshore"),
]


def drivers(*roles):
    """The camera's own shutter is tested with the camera."""
    return [(r, driver) for r in roles for driver in built_in_drivers(r) if driver != "camera"]


@contextmanager
def rig(role, driver, visa=False, **keys):
    """An instrument, and the emulator that knows its true state, if it has one."""
    if driver in BLACKBODIES | SHUTTERS | SHIELDS | THERMOMETERS:
        with emulated(role, driver, visa, **keys) as pair:
            yield pair
        return
    if driver == "serial_line":
        keys["address"] = "loop://"
    with closing(build(role, driver, ask=lambda _: None, **keys)) as instrument:
        yield instrument, None


def reconnect(instrument):
    instrument.close()
    instrument.close()
    identity = instrument.connect()
    instrument.check_ready()
    assert identity["model"] and all(isinstance(value, str) for value in identity.values())


def work(instrument):
    match instrument.context.role:
        case "blackbody":
            instrument.set_temperature(40)
        case "thermometer":
            instrument.read_temperatures()
        case role:
            instrument.move("open" if role == "shutter" else "in")


@pytest.mark.parametrize(("role", "driver"), drivers("blackbody", "chamber"))
def test_temperature_source(role, driver):
    keys = {"limits": ["10 C", "60 C"], "park": "20 C"}
    with rig(role, driver, visa=role == "blackbody", **keys) as (source, unit):
        reconnect(source)
        assert unit is None or unit.setpoint_c == 25
        for _ in range(2):
            source.set_temperature(41.5)
            reconnect(source)
        for outside_c in (9.9, 60.1, float("nan")):
            with pytest.raises(InstrumentError, match="outside its limits"):
                source.set_temperature(outside_c)
        source.clock.sleep(3600)
        assert source.read_temperature() == pytest.approx(41.5, abs=0.02)
        source.park()
        source.clock.sleep(3600)
        assert source.read_temperature() == pytest.approx(20, abs=0.02)
        assert unit is None or unit.temperature_c == pytest.approx(20, abs=0.02)


@pytest.mark.parametrize("driver", BLACKBODIES)
def test_a_panel_in_fahrenheit_reaches_the_right_temperature(driver):
    stated = {"scale": "F"} if driver in ("ci_sr800n", "ci_sr800r", "text") else {}
    with rig("blackbody", driver, **stated) as (source, unit):
        unit.scale = "F"
        source.connect()
        source.set_temperature(40)
        source.clock.sleep(3600)
        assert unit.temperature_c == pytest.approx(40, abs=0.02)
        assert source.read_temperature() == pytest.approx(40, abs=0.02)


@pytest.mark.parametrize("driver", ["simulated", "fluke_418x", "text"])
def test_a_source_parked_off_cools_and_heats_again(driver):
    with rig("blackbody", driver, park="off") as (source, _):
        source.connect()
        for _ in range(2):
            source.set_temperature(60)
            source.clock.sleep(3600)
            assert source.read_temperature() == pytest.approx(60, abs=0.02)
            source.park()
            source.clock.sleep(3600)
            assert source.read_temperature() == pytest.approx(source.context.room_c, abs=0.02)


@pytest.mark.parametrize("visa", [False, True])
@pytest.mark.parametrize(("role", "driver"), drivers("shutter", "shield"))
def test_shutter_and_shield(role, driver, visa):
    away, parked = ("open", "closed") if role == "shutter" else ("in", "out")
    with rig(role, driver, visa) as (mover, unit):

        def stands(state):
            return unit is None or eventually(
                lambda: state in (unit.state, AS_SHUTTER.get(unit.state))
            )

        reconnect(mover)
        assert mover.state is None and stands("out" if driver in SHIELDS else parked)
        for state in (away, away, parked, parked, away):
            mover.move(state)
            assert mover.state == state and stands(state)
            assert not mover.has_left(state)
        assert mover.has_left(parked) == ((role, driver) in ANSWERING or driver in SHIELDS)
        reconnect(mover)
        assert stands(away)
        mover.park()
        assert mover.state == parked and stands(parked)


@pytest.mark.parametrize(("role", "driver"), drivers("thermometer"))
def test_thermometer(role, driver):
    with rig(role, driver) as (thermometer, _):
        for _ in range(2):
            reconnect(thermometer)
            readings = thermometer.read_temperatures()
            assert readings and all(22 < reading_c < 26 for reading_c in readings.values())


@pytest.mark.parametrize("fault", ["silent", "garbled", "unplugged"])
@pytest.mark.parametrize(("role", "driver"), ANSWERING)
def test_a_failing_link_is_a_passing_fault_and_reconnecting_mends_it(role, driver, fault):
    with rig(role, driver, timeout=HASTY) as (instrument, unit):
        retried(instrument)
        unit.fail(fault)
        with pytest.raises(PassingFault, match=r": sent .+, received .+: ") as caught:
            work(instrument)
        assert str(caught.value).startswith(instrument.label)
        unit.recover()
        retried(instrument, lambda: work(instrument))
        if role == "blackbody":
            assert unit.setpoint_c == 40
        elif role != "thermometer":
            assert unit.state == instrument.state


@pytest.mark.parametrize("driver", ["zaber", "newport_smc100", "thorlabs_mff"])
def test_a_shield_parks_after_a_stop_in_mid_move(driver):
    with rig("shield", driver) as (shield, unit):
        shield.connect()
        answer = unit.answer

        def stop_on_the_way(command):
            if unit.position_mm > 1:
                shield.clock.request_stop(2, "stopped")
            return answer(command)

        unit.answer = stop_on_the_way
        with pytest.raises(Interrupted):
            shield.move("in")
        assert unit.moving
        with shield.clock.shielded():
            shield.park()
        assert unit.state == "out"

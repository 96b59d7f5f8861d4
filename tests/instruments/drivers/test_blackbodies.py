"""Literal commands and replies of the blackbody drivers that do not speak Modbus."""

import pytest
from pydantic import ValidationError

from instruments.errors import InstrumentError, PassingFault
from tests.instruments.drivers.rigs import (
    HASTY,
    build,
    emulated,
    eventually,
    in_hex,
    retried,
    scripted,
)


def fluke_hello(scale=b"C", end=b"\r\n", model=b"4180"):
    return [
        (b"*IDN?\r", b"FLUKE," + model + b",A79002,1.00" + end),
        (b"SOUR:EMIS?\r", b"0.950" + end),
        (b"UNIT:TEMP?\r", scale + end),
    ]


@pytest.mark.parametrize(
    ("scale", "end", "setpoint", "reading", "reading_c"),
    [
        (b"C", b"\r\n", b"100.00", b"24.091", 24.091),
        (b"C", b"\r", b"100.00", b"\x0024,091", 24.091),
        (b"F", b"\r\n", b"212.00", b"77.000", 25.0),
    ],
)
def test_fluke(scale, end, setpoint, reading, reading_c):
    table = [
        *fluke_hello(scale, end),
        (b"UNIT:TEMP?\r", scale + end),
        (b"SOUR:SPO " + setpoint + b"\r", b""),
        (b"SOUR:SPO?\r", setpoint + b"0" + end),
        (b"OUTP:STAT 1\r", b""),
        (b"OUTP:STAT?\r", b"1" + end),
        (b"SOUR:PROT:TRIP?\r", b"0" + end),
        (b"UNIT:TEMP?\r", scale + end),
        (b"SOUR:SENS:DATA?\r", reading + end),
        (b"OUTP:STAT 0\r", b""),
        (b"OUTP:STAT?\r", b"0" + end),
    ]
    with scripted("blackbody", "fluke_418x", table, park="off") as fluke:
        identity = fluke.connect()
        assert (identity["serial"], identity["emissivity_setting"]) == ("A79002", "0.95")
        assert fluke.settings.apparent
        fluke.set_temperature(100)
        assert fluke.read_temperature() == pytest.approx(reading_c)
        fluke.park()


def test_fluke_refuses_another_unit():
    table = [(b"*IDN?\r", b"LSCI,MODEL218E,21EA4F,042109\r\n")]
    with (
        scripted("blackbody", "fluke_418x", table) as fluke,
        pytest.raises(InstrumentError, match="not a Fluke 4180"),
    ):
        fluke.connect()


def test_fluke_follows_a_scale_changed_in_mid_run():
    with emulated("blackbody", "fluke_418x") as (fluke, unit):
        fluke.connect()
        unit.scale = "F"
        assert fluke.read_temperature() == pytest.approx(25, abs=0.02)
        fluke.set_temperature(40)
        assert unit.setpoint_c == 40


def test_fluke_reports_its_cutout():
    with emulated("blackbody", "fluke_418x") as (fluke, unit):
        unit.cutout_tripped = True
        fluke.connect()
        for operation in (fluke.read_temperature, fluke.park):
            with pytest.raises(InstrumentError, match="cutout has tripped"):
                operation()
        assert unit.setpoint_c == 25


def test_sr800n():
    # 25.5 is 41 CC 00 00. The second reply is led by noise and by a frame of another item.
    temperature = "AA 01 00 0A 08 07 D7 00 04 41 CC 00 00 54"
    table = in_hex(
        ("AA 01 00 06 08 07 D7 00 00 69", temperature),
        ("AA 01 00 07 06 07 F0 00 01 01 4F", ""),
        ("AA 01 00 0A 06 07 F1 00 04 42 C8 00 00 3F", ""),
        ("AA 01 00 06 08 07 F3 00 00 4D", "AA 01 00 0A 08 07 F3 00 04 42 C8 00 00 3B"),
        ("AA 01 00 06 08 07 D7 00 00 69", "00 FF AA 01 00 07 08 07 D5 00 01 01 68 " + temperature),
        ("AA 01 00 06 08 07 D7 00 00 69", temperature.replace("CC", "CD")),
        ("AA 01 00 06 08 07 D5 00 00 6B", "AA 01 00 0A 08 07 D5 00 04 00 00 00 01 62"),
        ("AA 01 00 06 08 07 D7 00 00 69", temperature),
    )
    with scripted("blackbody", "ci_sr800n", table) as source:
        source.connect()
        source.set_temperature(100)
        assert source.read_temperature() == 25.5
        assert source.read_temperature() == 25.5


def test_sr800r():
    table = [
        (b"GETTEMPERATURE\r", b"24.98\r\n"),
        (b"GETBITERROR\r", b"OK\r\n"),
        (b"SETMODE 1\r", b""),
        (b"SETTEMPERATURE 35.500\r", b""),
        (b"GETBITERROR\r", b"OK\r\n"),
        (b"GETTEMPERATURE\r", b"35.49\r\n"),
    ]
    with scripted("blackbody", "ci_sr800r", table) as source:
        source.connect()
        source.set_temperature(35.5)
        assert source.read_temperature() == 35.49
        assert source.clock.now() == pytest.approx(5 * 0.3)


def test_sr800r_without_a_self_test_still_hears_complaints():
    with emulated("blackbody", "ci_sr800r", limits=["5 C", "300 C"]) as (source, unit):
        unit.self_test = None
        assert source.connect()["self_test"] == "none"
        source.check_ready()
        with pytest.raises(InstrumentError, match="refused the value"):
            source.set_temperature(200)
        source.set_temperature(40)
        assert unit.setpoint_c == 40


def test_text_sends_a_refused_command_once():
    with emulated("blackbody", "text") as (source, unit):
        unit.locked = True
        source.connect()
        with pytest.raises(InstrumentError, match=r"received 'ERROR.*refused") as caught:
            source.set_temperature(40)
        assert not isinstance(caught.value, PassingFault)
        assert list(unit.commands) == [b"PV?", b"SP 40.00"]


def test_text_in_tenths_both_ways():
    keys = {
        "set_temperature": "S{temperature:.0f}",
        "read_temperature": "T",
        "read_setpoint": "S",
        "identify": "I",
        "set_factor": 10,
        "read_factor": 10,
    }
    table = [
        *[(b"T\r", b"253\r"), (b"I\r", b"V\xf6tsch\x1b7\r")],
        *[(b"S405\r", b""), (b"S\r", b"404\r"), (b"S405\r", b""), (b"S\r", b"405\r")],
        (b"T\r", b"-53\r"),
    ]
    with scripted("chamber", "text", table, **keys) as source:
        assert source.connect() == {"model": "Vötsch 7"}
        source.set_temperature(40.5)
        assert source.read_temperature() == pytest.approx(-5.3)


def test_text_with_no_replies_to_commands_and_an_echo():
    keys = {
        "set_temperature": "DA{temperature:.1f}",
        "read_temperature": "MDA",
        "temperature_reply": r".*= *(\S+)",
        "identify": "ID",
        "terminator": "LF",
        "scale": "°F",
    }
    table = [
        (b"MDA\n", b"MDA\nT2 = 77.0\n"),
        (b"ID\n", b"ID\nModel 7\n"),
        (b"DA104.0\n", b"DA104.0\n"),
        (b"MDA\n", b"MDA\nT2 = 77.0\n"),
        (b"MDA\n", b"MDA\nT2 = -4.0\n"),
    ]
    with scripted("blackbody", "text", table, **keys) as source:
        assert source.connect() == {"model": "Model 7"}
        source.set_temperature(40)
        assert source.read_temperature() == pytest.approx(-20)


def test_text_with_acknowledgements_and_its_own_reply_end():
    keys = {
        "set_temperature": "{S}{temperature:+06.1f}",
        "read_temperature": "T",
        "read_setpoint": "S",
        "acknowledgement": "\x06",
        "terminator": "none",
        "reply_end": ";",
    }
    table = [(b"T", b"25;"), (b"{S}+040.0", b"\x06;"), (b"S", b"40;"), (b"T", b"-9999;")]
    with scripted("chamber", "text", table, **keys) as source:
        source.connect()
        source.set_temperature(40)
        with pytest.raises(PassingFault, match="-9999 C is no temperature"):
            source.read_temperature()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"set_temperature": "SP 20"}, "must hold {temperature}"),
        ({"set_temperature": "SP {temperature.__class__}"}, "must hold {temperature}"),
        ({"read_temperature": "T?\\r"}, "leave the line end out"),
        ({"read_temperature": "T℃?"}, "one byte each"),
        ({"set_temperature": ["MODE 1", "RUN"]}, "must hold {temperature}"),
        ({"set_factor": 0}, "greater than"),
        ({"read_status": "MODE?"}, "go together"),
        ({"temperature_reply": "T=("}, "not a regular expression"),
        ({"temperature_reply": "T=.*"}, "one pair of"),
        ({"park": "off"}, "none is known"),
        ({"switch_off": "STOP"}, "needs switch_on"),
    ],
)
def test_text_refuses_settings(keys, cause):
    good = {"address": "COM1", "set_temperature": "SP {temperature}", "read_temperature": "T?"}
    with pytest.raises(ValidationError, match=cause):
        build("blackbody", "text", **good | keys)


@pytest.mark.parametrize("driver", ["fluke_418x", "ci_sr800n", "ci_sr800r", "watlow_f4"])
def test_a_setpoint_that_the_unit_does_not_take_is_an_error(driver):
    with emulated("blackbody", driver, limits=["5 C", "300 C"]) as (source, unit):
        source.connect()
        with pytest.raises(InstrumentError, match=r"reads back as 25|refused") as caught:
            source.set_temperature(200)
        assert not isinstance(caught.value, PassingFault)
        source.set_temperature(30)
        assert unit.setpoint_c == 30


@pytest.mark.parametrize("driver", ["fluke_418x", "ci_sr800n", "ci_sr800r", "eurotherm", "text"])
def test_a_source_that_hears_but_cannot_answer_is_still_sent_to_park(driver):
    with emulated("blackbody", driver, timeout=HASTY) as (source, unit):
        retried(source, lambda: source.set_temperature(90))
        unit.fail("silent")
        for operation in (source.read_temperature, source.park):
            with pytest.raises(PassingFault):
                operation()
        assert eventually(lambda: unit.setpoint_c == 25)

"""Literal commands and replies of the shutter and actuator drivers."""

import pytest
from pydantic import ValidationError

from instruments.errors import InstrumentError, PassingFault
from tests.instruments.drivers.rigs import (
    HASTY,
    build,
    closing,
    emulated,
    in_hex,
    retried,
    scripted,
)

SC10_HELLO = (b"id?\r", b"id?\rTHORLABS SC10 VERSION 1.07\r> ")
SC10_MANUAL = (b"mode=1\r", b"mode=1\r> ")
ZABER = {"step_size": "0.047625 um", "out": "0 mm", "in": "12 mm"}
ELL9_HELLO = (b"0in", b"0IN091090010620200801005D00000000\r\n")


def test_sc10():
    table = [
        SC10_HELLO,
        SC10_MANUAL,
        (b"interlock?\r", b"interlock?\r0\r> "),
        (b"ens?\r", b"ens?\r0\r> "),
        (b"ens\r", b"ens\r> "),
        (b"closed?\r", b"closed?\r1\r> "),
        (b"closed?\r", b"closed?\r0\r> "),
        SC10_MANUAL,
        (b"ens?\r", b"Command error CMD_NOT_DEFINED\r> "),
        SC10_HELLO,
        (b"ens?\r", b"ens?\r0\r> "),
        (b"closed?\r", b"closed?\r1\r> "),
        SC10_MANUAL,
        (b"interlock?\r", b"interlock?\r1\r> "),
    ]
    with scripted("shutter", "thorlabs_sc10", table) as shutter:
        assert shutter.connect() == {"model": "THORLABS SC10 VERSION 1.07"}
        shutter.move("open")
        shutter.move("closed")
        with pytest.raises(InstrumentError, match="interlock has tripped"):
            shutter.move("open")


def test_sc10_does_not_toggle_twice_when_the_echo_is_lost():
    with emulated("shutter", "thorlabs_sc10", timeout=HASTY) as (shutter, unit):
        answer = unit.answer

        def lose_the_echo(command):
            reply = answer(command)
            return b"" if command == b"ens" else reply

        unit.answer = lose_the_echo
        retried(shutter, lambda: shutter.move("open"))
        assert (unit.state, unit.commands.count(b"ens")) == ("open", 1)


@pytest.mark.parametrize(("keys", "codes"), [({}, b"@A"), ({"unit_id": 2}, b"\xa0\xa1")])
def test_uniblitz(keys, codes):
    table = [(codes[:1], b""), (codes[1:], b"")]
    with scripted("shutter", "uniblitz", table, travel_time="30 ms", **keys) as shutter:
        shutter.connect()
        shutter.move("open")
        shutter.move("closed")
        assert shutter.clock.now() == pytest.approx(0.06)


@pytest.mark.parametrize("asserted", ["open", "closed"])
@pytest.mark.parametrize("line", ["dtr", "rts"])
def test_serial_line(line, asserted):
    def lines():
        # pyserial's loop shows DTR on DSR, and RTS on CTS.
        port = shutter.link._port._port
        return {name for name, on in (("dtr", port.dsr), ("rts", port.cts)) if on}

    keys = {"address": "loop://", "line": line, "asserted": asserted}
    with closing(build("shutter", "serial_line", **keys)) as shutter:
        shutter.connect()
        assert lines() == set()
        assert ("only until" in shutter.parking().state) == (asserted == "closed")
        for state in ("open", "closed"):
            shutter.move(state)
            assert lines() == ({line} if state == asserted else set())
            shutter.close()
            shutter.connect()
            assert lines() == ({line} if state == asserted else set())


def zaber_hello(most=b"533333"):
    return [
        (b"/1 0 get deviceid\n", b"@01 0 OK IDLE WR 50105\r\n"),
        (b"/1 1\n", b"@01 1 OK IDLE WR 0\r\n"),
        (b"/1 1 get limit.min\n", b"@01 1 OK IDLE WR 0\r\n"),
        (b"/1 1 get limit.max\n", b"@01 1 OK IDLE WR " + most + b"\r\n"),
    ]


def test_zaber():
    idle = (b"/1 1\n", b"@01 1 OK IDLE -- 0\r\n")
    table = [
        *zaber_hello(),
        *2 * [(b"/1 1\n", b"@01 1 OK IDLE WR 0\r\n")],
        (b"/1 1 home\n", b"@01 1 OK BUSY WR 0\r\n"),
        (b"/1 1\n", b"#01 0 hello\r\n@02 1 OK IDLE -- 0\r\n@01 1 OK BUSY WR 0\r\n"),
        (b"/1 1\n", b"!01 1 IDLE --\r\n@01 1 OK IDLE -- 0:8C\r\n"),
        idle,
        (b"/1 1 move abs 251969\n", b"@01 1 OK BUSY -- 0\r\n"),
        *2 * [idle],
        (b"/1 1 get pos\n", b"@01 1 OK IDLE -- 251969\r\n"),
        *2 * [idle],
        (b"/1 1 get limit.home.triggered\n", b"@01 1 OK IDLE -- 1\r\n"),
        (b"/1 1 move abs 0\n", b"@01 1 RJ IDLE -- BADDATA\r\n"),
    ]
    with scripted("shield", "zaber", table, **ZABER) as shield:
        assert shield.connect()["device_id"] == "50105"
        shield.check_ready()
        shield.move("in")
        with pytest.raises(InstrumentError, match=r"rejected it \(BADDATA\)"):
            shield.move("out")


def test_zaber_refuses_a_position_beyond_its_travel_before_moving():
    with (
        scripted("shield", "zaber", zaber_hello(most=b"200000"), **ZABER) as shield,
        pytest.raises(InstrumentError, match=r"in, 12 mm, is outside 0 to 9\.525 mm"),
    ):
        shield.connect()
        shield.check_ready()


@pytest.mark.parametrize("missing", [set(), {"limit.home.triggered", "limit.min", "device.id"}])
@pytest.mark.parametrize(("hiding", "unhomed"), [("WV", "WR"), ("WT", "WH"), (None, "WH")])
def test_zaber_is_homed_once_whatever_flag_it_shows(hiding, unhomed, missing):
    with emulated("shield", "zaber") as (shield, unit):
        unit.standing_flag, unit.unhomed_flag, unit.missing = hiding, unhomed, missing
        shield.connect()
        shield.check_ready()
        shield.move("in")
        shield.move("out")
        assert unit.commands.count(b"/1 1 home") == 1


def test_zaber_that_is_homed_is_not_homed_again_for_a_warning():
    with emulated("shield", "zaber") as (shield, unit):
        unit.standing_flag, unit.homed = "WV", True
        shield.connect()
        shield.move("in")
        assert b"/1 1 home" not in unit.commands


def test_elliptec_rests_between_homing_and_moving():
    with emulated("shield", "elliptec") as (shield, unit):
        unit.answer(b"0ho0")
        assert unit.answer(b"0ma00002EE0") == b"0PO00000000\r\n"
        shield.connect()
        shield.move("in")
        assert unit.state == "in"


def test_a_positioner_goes_to_positions_that_its_job_does_not_name():
    with emulated("shield", "zaber") as (stage, unit):
        stage.connect()
        stage.move_to(7.5)
        assert (unit.position_mm, stage.read_position()) == pytest.approx((7.5, 7.5), abs=1e-4)
        assert stage.has_left("out") and stage.has_left("in")


def test_a_move_that_never_ends_is_stopped():
    with emulated("shield", "zaber", move_timeout="30 ms") as (shield, unit):
        shield.connect()
        with pytest.raises(InstrumentError, match="had not ended after 30 ms"):
            shield.move("in")
        assert not unit.moving and 0 < unit.position_mm < 12


def test_elliptec_ell9():
    table = [
        ELL9_HELLO,
        (b"0gs", b"0GS09\r\n"),
        (b"0gs", b"0GS02\r\n"),
        (b"0ho0", b"0PO00000000\r\n"),
        (b"0ma00000020", b"0BS00\r\n0GS09\r\n0BO00000010\r\n0PO0000001F\r\n"),
        (b"0gp", b"0PO0000001F\r\n"),
        (b"0gs", b"0GS00\r\n"),
        (b"0ma00000000", b"0GS0B\r\n"),
    ]
    with scripted("shield", "elliptec", table) as shield:
        assert shield.connect() == {"model": "ELL9", "serial": "10900106", "firmware": "08"}
        shield.move("in")
        with pytest.raises(InstrumentError, match="motor error"):
            shield.move("out")


def test_elliptec_ell6():
    table = [
        (b"Ain", b"AIN061060010620200801001F00000000\r\n"),
        (b"Ags", b"AGS00\r\n"),
        (b"Afw", b"APO0000001F\r\n"),
        (b"Agp", b"APO0000001F\r\n"),
        (b"Ags", b"AGS00\r\n"),
        (b"Abw", b"AGS00\r\n"),
        (b"Agp", b"APO0000000C\r\n"),
    ]
    with scripted("shield", "elliptec", table, unit_id="0xA") as shield:
        shield.connect()
        shield.move("in")
        with pytest.raises(InstrumentError, match="stopped at 12 mm, not at 0 mm"):
            shield.move("out")


def test_elliptec_stage_counts_pulses_per_millimetre():
    table = [
        (b"0in", b"0IN141200010620200801003C00000400\r\n"),
        (b"0gs", b"0GS00\r\n"),
        (b"0ho0", b"0POFFFFFFFE\r\n"),
        (b"0ma00003000", b"0PO00002FFD\r\n"),
        (b"0gp", b"0PO00002FFD\r\n"),
    ]
    with scripted("shield", "elliptec", table, **{"in": "12 mm"}) as shield:
        assert shield.connect()["model"] == "ELL20"
        shield.move("in")


@pytest.mark.parametrize(
    ("hello", "keys", "cause"),
    [
        (ELL9_HELLO[1], {"in": "12 mm"}, "among 0, 32, 64, 96 mm"),
        (b"0IN141200010620200801003C00000400\r\n", {}, "give its position with in"),
        (b"0IN0E1140010620200801016800023000\r\n", {}, "is a rotation mount"),
    ],
)
def test_elliptec_refuses_to_start(hello, keys, cause):
    with (
        scripted("shield", "elliptec", [(b"0in", hello)], **keys) as shield,
        pytest.raises(InstrumentError, match=cause),
    ):
        shield.connect()
        shield.check_ready()


def test_newport():
    fine, ready = (b"1TE\r\n", b"1TE@\r\n"), (b"1TS\r\n", b"1TS000033\r\n")
    unreferenced = (b"1TS\r\n", b"1TS00000A\r\n")
    table = [
        (b"1VE?\r\n", b"1VE SMC_CC 3.0\r\n"),
        (b"1ID?\r\n", b"1IDTRA25CC\r\n"),
        *[unreferenced, (b"1TE\r\n", b"1TEH\r\n"), unreferenced],
        *[(b"1OR\r\n", b""), fine, (b"1TS\r\n", b"1TS00011E\r\n"), ready, ready],
        *[(b"1PA12.5\r\n", b""), fine, (b"1TS\r\n", b"1TS000028\r\n"), ready, ready],
        (b"1TP\r\n", b"1TP12.5\r\n"),
        *[ready, fine, ready, (b"1PA0\r\n", b""), fine],
        *[(b"1TS\r\n", b"1TS00203D\r\n"), (b"1TS\r\n", b"1TS00003D\r\n")],
        *[ready, fine, ready, (b"1PA0\r\n", b""), (b"1TE\r\n", b"1TEG\r\n")],
    ]
    with scripted("shield", "newport_smc100", table, **{"in": "12.5 mm"}) as shield:
        assert shield.connect()["stage"] == "TRA25CC"
        shield.move("in")
        with pytest.raises(InstrumentError, match="disabled, with the fault bits 0020"):
            shield.move("out")
        with pytest.raises(InstrumentError, match="beyond the stage's limits"):
            shield.move("out")


def test_mff():
    status = "29 04 01 00 50 01"
    table = in_hex(
        ("18 00 00 00 50 01", ""),
        ("05 00 00 00 50 01", "06 00 54 00 81 50 41 93 34 02" + b"MFF101\0\0".hex() + "00" * 72),
        ("6A 04 01 02 50 01", ""),
        (status, "2A 04 06 00 81 50 01 00 01 00 00 80"),
        (status, "2A 04 06 00 81 50 01 00 10 00 00 80"),
        (status, "FF 44 04 01 00 01 50 2A 04 06 00 81 50 01 00 02 00 00 80"),
        ("6A 04 01 01 50 01", ""),
        (status, "2A 04 06 00 81 50 01 00 01 00 00 80"),
    )
    with scripted("shield", "thorlabs_mff", table) as shield:
        assert shield.connect() == {"model": "MFF101", "serial": "37000001"}
        shield.move("in")
        shield.move("out")


@pytest.mark.parametrize("driver", ["zaber", "elliptec", "newport_smc100", "thorlabs_mff"])
def test_an_obstructed_shield_is_an_error_that_is_not_retried(driver):
    with emulated("shield", driver, move_timeout="0.5 s") as (shield, unit):
        unit.obstacle_mm = 5
        shield.connect()
        with pytest.raises(InstrumentError, match=r"stalled|mechanical|obstructed") as caught:
            shield.move("in")
        assert not isinstance(caught.value, PassingFault) and shield.state is None
        shield.park()
        assert unit.state == "out"


@pytest.mark.parametrize(
    ("role", "driver", "keys", "cause"),
    [
        ("shield", "zaber", ZABER | {"limits": ["0 mm", "10 mm"]}, "in, 12 mm, is outside"),
        ("shield", "zaber", ZABER | {"out": "12 mm"}, "further apart"),
        ("shutter", "zaber", ZABER, "unknown key 'out'"),
        ("shutter", "newport_smc100", {}, "closed\n +Field required"),
        ("shield", "thorlabs_mff", {"in": 1}, "one must be 1"),
        ("shutter", "serial_line", {"address": "ASRL3::INSTR"}, "name the port itself"),
        ("shutter", "serial_line", {"address": "socket://127.0.0.1:1"}, "no DTR or RTS"),
    ],
)
def test_settings_that_cannot_work_are_refused(role, driver, keys, cause):
    with pytest.raises(ValidationError, match=cause):
        build(role, driver, **{"address": "COM1"} | keys)

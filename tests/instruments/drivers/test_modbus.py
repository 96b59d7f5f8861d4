"""The Modbus drivers: literal frames, then pymodbus's server as the device."""

import asyncio
import threading
from contextlib import contextmanager

import pytest
from pydantic import ValidationError
from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from instruments.drivers.modbus_framing import RtuFraming
from instruments.errors import InstrumentError, PassingFault
from tests.instruments.drivers.rigs import (
    PATIENT,
    build,
    closing,
    emulated,
    in_hex,
    scripted,
    snippet,
)

EUROTHERM = {1: 253, 2: 250, 75: 0, 111: 4000, 112: 0, 516: 0, 525: 1, 12550: 0}
# The float view of registers 1 and 2, which hold 25.0, and of 111 and 112, which hold 500 and 0.
FLOAT_VIEW = {0x8002: 0x41C8, 0x8003: 0, 0x8004: 0x41C8, 0x8005: 0}
FLOAT_VIEW |= {0x80DE: 0x43FA, 0x80DF: 0, 0x80E0: 0, 0x80E1: 0}
WATLOW_F4P = {0: 5280, 100: 770, 101: 0, 300: 770, 602: 0, 603: 9000, 606: 1, 901: 0}
INTEGERS = {"temperature_register": 1, "setpoint_register": "0x2", "decimals": 1, "scale": "C"}
FLOATS = {
    "temperature_register": 360,
    "setpoint_register": 2160,
    "format": "float32",
    "word_order": "low_first",
    "scale_register": 2490,
    "scale_codes": {"C": 15, "F": 30},
    "fault_register": 362,
    "no_fault": 61,
}
# 77.0 is 0x429A0000 as a float.
EZ_ZONE = {360: 0, 361: 0x429A, 362: 61, 2160: 0, 2161: 0x429A, 2490: 30}


@contextmanager
def served(driver, registers, **keys):
    """A driver on pymodbus's server, and the list of (function, address, words) it writes."""
    writes = []

    async def watch(function, start, address, count, current, values):
        if values:
            writes.append((function, address, list(values)))

    async def start():
        data = [SimData(a, values=v, datatype=DataType.REGISTERS) for a, v in registers.items()]
        server = ModbusTcpServer(
            SimDevice(keys.get("unit_id", 1), data, action=watch),
            framer=FramerType.SOCKET if keys.get("protocol") == "tcp" else FramerType.RTU,
            address=("127.0.0.1", 0),
        )
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    server = loop.run_until_complete(start())
    address = f"socket://127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        with closing(build("chamber", driver, address=address, timeout=PATIENT, **keys)) as unit:
            yield unit, writes
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


@pytest.mark.parametrize(
    "added", ["{reply}", "{request} {reply}", "00 {reply} 00", "FF {request} 01 {reply} FF"]
)
def test_modbus_frames_among_what_an_adapter_adds(added):
    setpoint = "01 03 00 02 00 01 25 CA"
    frames = [
        (setpoint, "01 03 02 00 FD 79 C5"),
        ("01 03 00 01 00 01 D5 CA", "01 03 02 00 FD 79 C5"),
        *2 * [(setpoint, "01 03 02 00 FD 79 C5")],
        ("01 06 00 02 00 FA A8 49", "01 06 00 02 00 FA A8 49"),
        (setpoint, "01 03 02 00 FA 38 07"),
        ("01 03 00 01 00 01 D5 CA", "01 83 02 C0 F1"),
    ]
    table = in_hex(*((ask, added.format(request=ask, reply=reply)) for ask, reply in frames))
    with scripted("blackbody", "modbus", table, **INTEGERS) as source:
        source.connect()
        assert source.read_temperature() == 25.3
        source.set_temperature(25)
        with pytest.raises(InstrumentError, match=r"01 83 02 C0 F1.*refused") as caught:
            source.read_temperature()
        assert not isinstance(caught.value, PassingFault)


def test_an_echo_is_not_taken_for_the_answer_to_a_write():
    with emulated("blackbody", "watlow_f4") as (source, unit):
        unit.adapter_echoes, unit.stray_byte, unit.locked = True, b"\0", True
        source.connect()
        with pytest.raises(InstrumentError, match=r"sent 01 06 01 2C .*refused"):
            source.set_temperature(40)
        unit.locked = False
        source.set_temperature(40)
        assert unit.setpoint_c == 40


def test_an_echo_that_begins_like_a_reply_is_waited_out():
    # The first seven bytes of this request have a valid checksum, as a reply of B000 would.
    framing, buffer, replies = RtuFraming(9600), bytearray(), []
    request = framing.wrap(bytes.fromhex("04 03 02 B0 00 01"))
    assert request == bytes.fromhex("04 03 02 B0 00 01 84 00")
    for byte in request + bytes.fromhex("04 03 02 00 FD B5 C5"):
        buffer.append(byte)
        replies.append(framing.dialect.framing(buffer))
    assert [reply.hex() for reply in replies if reply] == ["04030200fdb5c5"]


def test_eurotherm_frames():
    zero = "01 03 02 00 00 B8 44"
    table = in_hex(
        ("01 03 02 04 00 01 C4 73", zero),
        ("01 03 80 02 00 02 4C 0B", "01 03 04 41 CA 66 66 65 BB"),
        *2 * [("01 03 00 4B 00 01 F4 1C", zero)],
        ("01 03 01 11 00 01 D5 F3", zero),
        ("01 03 01 14 00 01 C5 F2", zero),
    )
    with scripted("blackbody", "eurotherm", table) as source:
        source.link.open()
        assert source.read_temperature() == pytest.approx(25.3)


def test_watlow_frames():
    table = in_hex(
        ("01 03 02 5E 00 01 E4 60", "01 03 02 00 01 79 84"),
        ("01 03 03 85 00 01 95 A7", "01 03 02 00 01 79 84"),
        ("01 03 00 64 00 01 C5 D5", "01 03 02 00 FD 79 C5"),
        ("01 03 00 C8 00 01 05 F4", "01 03 02 00 00 B8 44"),
    )
    with scripted("blackbody", "watlow_f4", table) as source:
        source.link.open()
        assert source.read_temperature() == 25.3


@pytest.mark.parametrize(
    ("driver", "registers", "keys", "reading_c", "setpoint_c", "written"),
    [
        ("eurotherm", EUROTHERM, {}, 25.3, 40, (6, 2, [400])),
        ("eurotherm", EUROTHERM | {525: 2}, {}, 2.53, 32.3, (6, 2, [3230])),
        ("eurotherm", EUROTHERM | {1: 25, 12550: 1}, {}, 25, 40, (6, 2, [40])),
        ("eurotherm", EUROTHERM | {1: 770, 516: 1}, {}, 25, 40, (6, 2, [1040])),
        ("eurotherm", EUROTHERM | {1: 3000, 516: 2}, {}, 26.85, 36.85, (6, 2, [3100])),
        (
            "eurotherm",
            EUROTHERM | {1: 0xFF9C},
            {"limits": ["-40 C", "80 C"], "unit_id": 7},
            -10,
            -20,
            (6, 2, [0xFF38]),
        ),
        (
            # The float view needs neither 525 nor 12550. 400 is 0x43C80000 as a float.
            "eurotherm",
            EUROTHERM | FLOAT_VIEW | {525: 99, 12550: 1},
            {"limits": ["5 C", "500 C"]},
            25,
            400,
            (16, 0x8004, [0x43C8, 0]),
        ),
        # The working setpoint and the modes are not configured, and read as undefined values.
        (
            "eurotherm",
            FLOAT_VIEW | {75: 0, 516: 3, 273: 0x8000, 276: 0x8000, 0x800A: 0x8000, 0x800B: 0x8000},
            {"scale": "C"},
            25,
            40,
            (16, 0x8004, [0x4220, 0]),
        ),
        ("watlow_f4", WATLOW_F4P, {}, 25, 40, (6, 300, [1040])),
        ("watlow_f4", WATLOW_F4P | {901: 1}, {}, 77, 40, (6, 300, [400])),
        ("modbus", EZ_ZONE, FLOATS, 25, 40, (16, 2160, [0, 0x42D0])),
        ("modbus", EZ_ZONE, FLOATS | {"protocol": "tcp"}, 25, 40, (16, 2160, [0, 0x42D0])),
        ("modbus", EUROTHERM, INTEGERS | {"temperature_is_input": True}, 25.3, 40, (6, 2, [400])),
    ],
)
def test_against_pymodbus(driver, registers, keys, reading_c, setpoint_c, written):
    with served(driver, registers, **keys) as (source, writes):
        source.connect()
        source.check_ready()
        assert source.read_temperature() == pytest.approx(reading_c)
        assert writes == []
        source.set_temperature(setpoint_c)
        source.set_temperature(setpoint_c)
        assert writes == [written]


def test_an_output_register_switches_off_and_on_again():
    keys = INTEGERS | {"output_register": 9, "output_on": 2, "park": "off"}
    with served("modbus", EUROTHERM | {9: 2}, **keys) as (source, writes):
        source.connect()
        source.park()
        source.set_temperature(40)
        assert writes == [(6, 9, [0]), (6, 2, [400]), (6, 9, [2])]


@pytest.mark.parametrize(
    ("driver", "registers", "keys", "cause"),
    [
        ("eurotherm", EUROTHERM | {75: 0x20}, {}, "sensor is broken"),
        ("eurotherm", EUROTHERM | {75: 0x40}, {}, "loop is broken"),
        ("eurotherm", EUROTHERM | {75: 0x10}, {}, "manual mode"),
        ("eurotherm", EUROTHERM | {273: 1}, {}, "manual mode"),
        (
            "eurotherm",
            EUROTHERM | {5: 950},
            {},
            "working towards 95 C, not to its setpoint of 25 C",
        ),
        ("watlow_f4", WATLOW_F4P | {200: 3}, {}, "running a profile"),
        ("eurotherm", EUROTHERM | {276: 1}, {}, "remote setpoint"),
        ("eurotherm", EUROTHERM | {112: 500}, {}, "could not be parked at 25 °C"),
        ("eurotherm", EUROTHERM | {516: 4}, {}, "State it with scale"),
        ("watlow_f4", WATLOW_F4P | {101: 3}, {}, "sensor has error 3"),
        ("watlow_f4", WATLOW_F4P | {606: 3}, {"park": "-14 C", "limits": ["-15 C", "90 C"]}, "fit"),
        ("watlow_f4", WATLOW_F4P | {606: 250}, {}, "not a valid number of decimals"),
        ("modbus", EZ_ZONE | {362: 65}, FLOATS, "the fault 65"),
        ("modbus", EZ_ZONE | {2490: 1}, FLOATS, "no temperature scale"),
        ("modbus", EZ_ZONE, FLOATS | {"word_order": "high_first"}, "word_order"),
    ],
)
def test_what_cannot_be_trusted_is_refused(driver, registers, keys, cause):
    with (
        served(driver, registers, **keys) as (source, _),
        pytest.raises(InstrumentError, match=cause),
    ):
        source.connect()
        source.check_ready()
        source.set_temperature(40)


@pytest.mark.parametrize("selector", [273, 276])
def test_parking_sends_its_setpoint_before_it_takes_control(selector):
    with served("eurotherm", EUROTHERM | {1: 950, 2: 950, selector: 1}) as (source, writes):
        source.connect()
        source.park()
        assert writes == [(6, 2, [250]), (6, selector, [0])]


@pytest.mark.parametrize(
    ("park", "written"),
    [
        ("25 C", [(16, 2782, [0, 0x41C8]), (6, 16566, [148]), (6, 16594, [62])]),
        ("off", [(6, 16594, [62]), (6, 16566, [148]), (6, 16594, [62])]),
    ],
)
def test_the_f4t_snippet_tries_to_end_a_profile_and_admits_that_it_goes_on(park, written):
    registers = {2820: 0, 2821: 0x42BE, 2782: 0, 2783: 0x42BE, 6730: 15}
    registers |= {16566: 61, 16568: 149, 16594: 63}
    _, keys = snippet("And a Watlow F4T")
    keys |= {"park": park, "output_register": 16594, "output_on": 63, "output_off": 62}
    with served("modbus", registers, **keys) as (source, writes):
        source.connect()
        with pytest.raises(InstrumentError, match="mode that ignores its setpoint"):
            source.park()
        assert writes == written


def test_a_wrong_word_order_keeps_parking_from_writing_nonsense():
    with served("modbus", EZ_ZONE, **FLOATS | {"word_order": "high_first"}) as (source, writes):
        source.connect()
        with pytest.raises(InstrumentError, match="word_order"):
            source.park()
        assert writes == []


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"decimals": None}, "needs decimals"),
        ({"format": "float32"}, "needs word_order"),
        ({"scale": None}, "either scale"),
        ({"scale": None, "scale_register": 5}, "go together"),
        ({"mode_register": 200}, "overriding_modes"),
        ({"release_code": 1}, "release_register and release_code"),
        ({"release_register": 1217, "release_code": 1}, "needs mode_register"),
        ({"park": "off"}, "none is known"),
    ],
)
def test_a_register_map_leaves_nothing_to_guess(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        build("chamber", "modbus", address="COM1", **INTEGERS | keys)

"""Integration time over a link, against a made-up camera's serial port on loopback."""

import re
import socket
import threading
from contextlib import suppress

import pytest

from instruments.clock import RealClock
from instruments.drivers.genicam.camera import GenicamCamera
from instruments.errors import InstrumentError, PassingFault
from instruments.remote.camera import in_own_process
from instruments.roles import Context
from procedures.errors import InputError
from tests.instruments.genicam.cameras import grab, read_settings


class Port:
    """Takes `SET n`, says OK, and answers `GET` with `T=n`."""

    def __init__(self):
        self.value, self.commands, self.obeys, self.answers = "800", [], True, True
        self.heard = threading.Event()
        self.server = socket.create_server(("127.0.0.1", 0))
        self.address = f"socket://127.0.0.1:{self.server.getsockname()[1]}"
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        with suppress(OSError):
            while True:
                self._serve_one(self.server.accept()[0])

    def _serve_one(self, client):
        with client, suppress(OSError):
            pending = b""
            while chunk := client.recv(100):
                *lines, pending = (pending + chunk).split(b"\r")
                for line in lines:
                    client.sendall(self._answer(line.decode()))

    def _answer(self, line):
        if match := re.fullmatch(r"SET (\w+(\.\d+)?)", line):
            self.commands.append(line)
            self.value = match[1] if self.obeys else self.value
            self.heard.set()
            return b"OK\r\n"
        return f"T={self.value}\r\n".encode() if self.answers else b""

    def keys(self, command="SET {time:d}", unit="us", more=r", query: GET, reply: 'T=(\S+)'"):
        link = f"address: '{self.address}', command: '{command}', unit: {unit}{more}"
        return f"exposure_link: {{{link}}}"


@pytest.fixture
def port():
    port = Port()
    with port.server:
        yield port


@pytest.mark.parametrize(
    ("command", "unit", "sent", "taken_s"),
    [
        ("SET {time:d}", "us", ["SET 1234", "SET 800"], 0.001234),
        ("SET {time}", "ms", ["SET 1.2344", "SET 800"], 0.0012344),
        ("SET {time:.2f}", "ms", ["SET 1.23", "SET 800.00"], 0.00123),
        ("SET {time:04X}", "0.1 us", ["SET 3038", "SET 0800"], 0.0012344),
    ],
)
def test_the_time_is_sent_read_back_and_restored(
    producer, connect, port, command, unit, sent, taken_s
):
    camera = connect(producer, port.keys(command, unit))
    assert camera.set_integration_time(0.0012344) == camera.read_integration_time() == taken_s
    camera.close()
    assert port.commands == sent
    assert "ExposureTime" not in dict(producer.writes())
    assert port.address in camera.settings.resources()


def test_nothing_is_set_unless_the_recipe_asks(producer, connect, port):
    camera = connect(producer, port.keys())
    grab(camera, 1)
    camera.close()
    assert port.commands == []


def test_without_a_query_the_time_is_the_one_sent(producer, connect, port):
    camera = connect(producer, f"profile: {{}}, {port.keys(more='')}")
    assert camera.settings.can_set_integration_time()
    assert camera.set_integration_time(0.0012344) == 0.001234
    assert camera.read_integration_time() is None
    assert port.heard.wait(30)
    assert port.commands == ["SET 1234"]


def test_an_ignored_command_is_noticed(producer, connect, port):
    port.obeys = False
    with pytest.raises(InstrumentError, match="asked for 2 ms, it took 800 µs"):
        connect(producer, port.keys()).set_integration_time(0.002)


def test_a_time_that_is_not_restored_is_named(producer, connect, port):
    camera = connect(producer, port.keys())
    camera.set_integration_time(0.002)
    port.obeys = False
    with pytest.raises(InstrumentError, match=r"the integration time to 800 µs .*SET 800"):
        camera.close()


def test_a_silent_link_fails_at_connecting(producer, connect, port):
    original, port.answers = producer.state(), False
    with pytest.raises(PassingFault, match="sent 'GET', received nothing"):
        connect(producer, port.keys(more=", query: GET, timeout: 20 ms"))
    assert producer.state() == original


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("command: 'SET {time.__class__}'", "must hold {time} once"),
        ("command: 'SET {time} {0}'", "must hold {time} once"),
        ("command: 'SET {time:999999d}'", "must hold {time} once"),
        ("command: SET", "must hold {time} once"),
        ('command: "SET {time}\\rSAVE"', "one line"),
        ("command: '{time}', reply: 'T=.*'", "one group"),
        ("command: '{time}', reply: '('", "not a regular expression"),
    ],
)
def test_bad_templates(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_settings(f"{{producer: a.cti, exposure_link: {{address: COM3, unit: us, {keys}}}}}")


@pytest.mark.long
def test_the_first_time_is_restored_after_a_crash(producer, port):
    keys = f"{{driver: genicam, producer: '{producer.path}', {port.keys()}}}"
    camera = in_own_process(GenicamCamera, None)(
        read_settings(keys), Context("camera", RealClock())
    )
    for time_s in (0.002, 0.003):
        camera.connect()
        camera.set_integration_time(time_s)
        producer.fail("crash", 1)
        with pytest.raises(PassingFault, match="its process"):
            grab(camera, 1)
    camera.close()
    assert port.value == "800"

"""Drivers wired to scripts and emulators."""

import re
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from instruments.clock import VirtualClock
from instruments.emulators import BLACKBODIES, SHIELDS, SHUTTERS, THERMOMETERS
from instruments.emulators.server import Emulator
from instruments.errors import PassingFault
from instruments.links.replies import take
from instruments.registry import find_driver
from instruments.roles import Context
from instruments.simulated.sources import SimulatedBlackbody, SimulatedBlackbodySettings
from station.inputs.document import Document

ROOT = Path(__file__).parents[3]
PAGE = (ROOT / "docs" / "instruments.md").read_text(encoding="utf-8")
PATIENT = "20 s"
"""A timeout that only a broken test reaches."""
AS_SHUTTER = {"out": "open", "in": "closed"}
"""The states of an actuator's emulator, when the actuator serves as a shutter."""
HASTY = "0.03 s"
"""A timeout for tests that wait it out. Whatever must succeed with it goes through `retried`."""


def build(role, driver, clock=None, ask=None, **keys):
    kind = find_driver(role, driver)
    settings = kind.settings_model().model_validate({"driver": driver, **keys})
    return kind(settings, Context(role, clock or VirtualClock(), **({"ask": ask} if ask else {})))


@contextmanager
def closing(instrument):
    # pyserial sleeps for 0.3 s whenever it closes a socket.
    with mock.patch("serial.urlhandler.protocol_socket.time", SimpleNamespace(sleep=lambda _: 0)):
        try:
            yield instrument
        finally:
            instrument.close()


def retried(instrument, operation=lambda: None):
    """As the runner retries, but often enough for a loaded machine."""
    for _ in range(40):
        with suppress(PassingFault):
            instrument.close()
            instrument.connect()
            return operation()
    raise AssertionError("the instrument never recovered")


def make_emulator(role, driver, clock):
    if driver in SHUTTERS:
        return SHUTTERS[driver]()
    if role == "thermometer":
        return THERMOMETERS[driver]()
    if driver in SHIELDS:
        return SHIELDS[driver](clock, 0.1)
    plate = SimulatedBlackbody(SimulatedBlackbodySettings(), Context(role, clock))
    return BLACKBODIES[driver](plate)


@contextmanager
def emulated(role, driver, visa=False, **keys):
    """A driver, not yet connected, and its emulator, on one virtual clock."""
    clock = VirtualClock()
    with make_emulator(role, driver, clock) as unit:
        address = unit.visa_address if visa else unit.serial_address
        keys = {"address": address, "timeout": PATIENT} | unit.bench_keys | keys
        if role == "shutter":
            keys = {AS_SHUTTER.get(key, key): value for key, value in keys.items()}
        with closing(build(role, driver, clock, **keys)) as instrument:
            yield instrument, unit


class Script(Emulator):
    """Expects literal commands in order, and gives literal replies."""

    def __init__(self, table):
        super().__init__()
        self.table = table
        self.left = list(table)

    def cut_command(self, buffer):
        if not buffer:
            return None
        expected = self.left[0][0] if self.left else b""
        on_course = expected and expected.startswith(bytes(buffer[: len(expected)]))
        return take(buffer, len(expected) if on_course else len(buffer))

    def answer(self, command):
        if self.left and command == self.left[0][0]:
            return self.left.pop(0)[1]
        self.fail("unplugged")
        return b""


def eventually(condition, within_s=10):
    """For the effect of a command that gets no reply."""
    deadline = time.monotonic() + within_s
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.002)
    return condition()


@contextmanager
def scripted(role, driver, table, **keys):
    """A driver, not yet connected, that must send exactly the table's commands."""
    with Script(table) as script:
        keys = {"address": script.serial_address, "timeout": PATIENT} | keys
        with closing(build(role, driver, **keys)) as instrument:
            yield instrument
        eventually(lambda: not script.left)
        assert list(script.commands) == [command for command, _ in table]


def snippet(after):
    """The role and the keys of the next snippet in the docs, without its driver and address."""
    block = re.search(r"```yaml\n(.*?)```", PAGE[PAGE.index(after) :], re.DOTALL)[1]
    [(role, keys)] = Document.parse(block, "instruments.md").data.items()
    return role, {key: value for key, value in keys.items() if key not in ("driver", "address")}


def in_hex(*table):
    return [(bytes.fromhex(command), bytes.fromhex(reply)) for command, reply in table]

"""What the operator is asked."""

import pytest

from instruments.errors import InstrumentError
from tests.instruments.drivers.rigs import build


def test_each_change_is_asked_for_once():
    asked = []
    source, shutter, shield = (
        build(role, "manual", ask=asked.append) for role in ("blackbody", "shutter", "shield")
    )
    for _ in range(2):
        source.set_temperature(40)
        shutter.move("open")
        shield.move("in")
    assert asked == [
        "Set the blackbody to 40 °C, and wait until it is stable.",
        "Open the shutter.",
        "Move the warm shield into the beam.",
    ]
    assert source.manual and shutter.manual and shield.manual


def test_a_setpoint_that_nobody_confirmed_is_not_read():
    source = build("blackbody", "manual")
    with pytest.raises(InstrumentError, match="no operator"):
        source.set_temperature(40)
    assert source.read_temperature() == source.context.room_c

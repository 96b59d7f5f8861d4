"""Emulated blackbodies: a wire protocol in front of the simulated plate."""

import secrets
import struct
from contextlib import suppress
from functools import cached_property
from typing import Any, ClassVar

from instruments.drivers import ci_sr800n
from instruments.drivers.fluke_418x import RANGES_C
from instruments.drivers.setpoints import Scale, from_celsius, to_celsius
from instruments.emulators.server import Emulator
from instruments.links import number
from instruments.simulated.sources import SimulatedBlackbody


class SourceEmulator(Emulator):
    """`setpoint_c`, `output_on` and `temperature_c` are its true state; `scale` is the panel's."""

    range_c = RANGES_C["4180"]
    locked = False
    """Whether it refuses every setpoint."""

    def __init__(self, plate: SimulatedBlackbody) -> None:
        super().__init__()
        self._plate = plate
        self.setpoint_c = plate.setpoint_c
        self.output_on = True
        self.scale: Scale = "C"

    @property
    def temperature_c(self) -> float:
        return self._plate.true_temperature_c()

    @property
    def working_setpoint_c(self) -> float:
        """What the plate heads for while control is on."""
        return self.setpoint_c

    def shown(self, temperature_c: float) -> float:
        """A temperature in the panel's scale."""
        return from_celsius(temperature_c, self.scale)

    def take_setpoint(self, degrees: float) -> bool:
        """Head for a setpoint in the panel's scale, unless it is out of range."""
        setpoint_c = round(to_celsius(degrees, self.scale), 6)
        if self.locked or not self.range_c[0] <= setpoint_c <= self.range_c[1]:
            return False
        self.setpoint_c = setpoint_c
        self.switch(self.output_on)
        return True

    def take_written_setpoint(self, written: bytes) -> bool:
        """Like `take_setpoint`, for a number that is written as text."""
        try:
            return self.take_setpoint(number(written))
        except ValueError:
            return False

    def switch(self, on: bool) -> None:
        """Switch control on or off. While it is off, the plate drifts to the room's temperature."""
        self.output_on = on
        if on:
            self._plate.write_setpoint(self.working_setpoint_c)
        else:
            self._plate.switch_off()


class FlukeEmulator(SourceEmulator):
    """A Fluke 4180. Like the real one, it ignores a bad command in silence."""

    cutout_tripped = False
    _model = b"4180"

    @cached_property
    def _serial(self) -> bytes:
        """Two units with one serial number would be refused as the same device."""
        return secrets.token_hex(4).encode()

    def become_4181(self) -> None:
        """Be the hotter model, which takes no setpoint below 35 °C."""
        self._model, self.range_c = b"4181", RANGES_C["4181"]

    def answer(self, command: bytes) -> bytes:
        match command.upper().split():
            case [b"SOUR:SPO", written]:
                self.take_written_setpoint(written)
            case [b"OUTP:STAT", b"0" | b"1" as state]:
                self.switch(state == b"1" and not self.cutout_tripped)
            case [question] if value := self._values().get(question):
                return value + b"\r\n"
        return b""

    def _values(self) -> dict[bytes, bytes]:
        return {
            b"*IDN?": b"FLUKE,%b,EMULATED-%b,1.00" % (self._model, self._serial),
            b"SOUR:SPO?": b"%.3f" % self.shown(self.setpoint_c),
            b"SOUR:SENS:DATA?": b"%.3f" % self.shown(self.temperature_c),
            b"SOUR:EMIS?": b"0.950",
            b"SOUR:PROT:TRIP?": b"%d" % self.cutout_tripped,
            b"OUTP:STAT?": b"%d" % self.output_on,
            b"UNIT:TEMP?": self.scale.encode(),
        }


class CiSr800nEmulator(SourceEmulator):
    """A CI Systems SR-800N."""

    def cut_command(self, buffer: bytearray) -> bytes | None:
        return ci_sr800n.cut_frame(buffer)

    def answer(self, command: bytes) -> bytes:
        with suppress(ValueError, struct.error):
            items = ci_sr800n.unpack(command)
            if command[4] == ci_sr800n.READ:
                return b"".join(self._report(item) for item in items)
            if command[4] == ci_sr800n.SET and ci_sr800n.SETPOINT in items:
                self.take_setpoint(*struct.unpack(">f", items[ci_sr800n.SETPOINT]))
        return b""

    def _report(self, item: int) -> bytes:
        values = {
            ci_sr800n.TEMPERATURE: struct.pack(">f", self.shown(self.temperature_c)),
            ci_sr800n.ACTIVE_SETPOINT: struct.pack(">f", self.shown(self.setpoint_c)),
            ci_sr800n.STABLE: int(abs(self.temperature_c - self.setpoint_c) < 0.02).to_bytes(4),
        }
        return ci_sr800n.pack(ci_sr800n.READ, item, values[item]) if item in values else b""


class CiSr800rEmulator(SourceEmulator):
    """A CI Systems SR-800R."""

    self_test: bytes | None = b"OK"
    """The answer to GETBITERROR, or None for a unit that lacks the command."""

    def answer(self, command: bytes) -> bytes:
        match command.upper().split():
            case [b"SETMODE", b"1"]:
                return b""
            case [b"SETTEMPERATURE", written]:
                return b"" if self.take_written_setpoint(written) else b"InvalidOperand\r\n"
            case [b"GETTEMPERATURE"]:
                return b"%.3f\r\n" % self.shown(self.temperature_c)
            case [b"GETBITERROR"] if self.self_test:
                return self.self_test + b"\r\n"
            case [b"ECHO", *words]:
                return b" ".join(words) + b"\r\n"
        return b"InvalidCommand\r\n"


class TextEmulator(SourceEmulator):
    """It imitates no real unit. Its commands are made up, to show the `text` driver's keys."""

    bench_keys: ClassVar[dict[str, Any]] = {
        "set_temperature": "SP {temperature:.2f}",
        "read_temperature": "PV?",
        "temperature_reply": "PV=(.*)",
        "read_setpoint": "SP?",
        "setpoint_reply": "SP=(.*)",
        "switch_on": "RUN",
        "switch_off": "STOP",
        "acknowledgement": "OK",
        "refusal": "ERROR",
        "read_status": "MODE?",
        "good_status": "AUTO",
    }
    mode = b"AUTO"
    sensor_broken = False

    def answer(self, command: bytes) -> bytes:
        match command.split():
            case [b"SP", written] if self.take_written_setpoint(written):
                return b"OK\r\n"
            case [b"RUN" | b"STOP" as word]:
                self.switch(word == b"RUN")
                return b"OK\r\n"
            case [b"MODE?"]:
                return self.mode + b"\r\n"
            case [b"PV?"] if self.sensor_broken:
                return b"PV=OPEN\r\n"
            case [b"PV?"]:
                return b"PV=%.3f\r\n" % self.shown(self.temperature_c)
            case [b"SP?"]:
                return b"SP=%.2f\r\n" % self.shown(self.setpoint_c)
        return b"ERROR\r\n"

"""Thorlabs Elliptec sliders, stages and rotation mounts. Not tried on hardware."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, TypeVar

from pydantic import Field

from instruments.drivers.positioner import LinearPositioner, LinearSettings
from instruments.errors import InstrumentError
from instruments.links import Dialect, Refusal, Unrelated, text
from instruments.quantities import Degrees, Duration, Positive, Whole, format_position

T = TypeVar("T")

_SLOTS = {6: 2, 9: 4}
_STAGES = (17, 20)
_ROTATORS = (14, 18)
_SLOT_MM = 32
_TOLERANCE_DEG = 1.0
"""Far less than would take a filter out of the beam."""
# A move that is sent within 0.1 s of the last one's end may go to 0 instead.
_PAUSE_S = 0.15
_LINK_TIMEOUT, _BUSY = 0x01, 0x09
_FAULTS = {
    0x02: "mechanical timeout",
    0x03: "unknown command",
    0x04: "value out of range",
    0x08: "too hot",
    0x0A: "sensor error",
    0x0B: "motor error",
    0x0C: "beyond its travel",
    0x0D: "overcurrent",
}


class ElliptecSettings(LinearSettings):
    """An Elliptec slider, linear stage or rotation mount."""

    may_turn = True
    usual_positions = 0.0, _SLOT_MM

    unit_id: Annotated[Whole, Field(ge=0, le=15)] = 0
    """The device's address on its bus."""
    move_timeout: Annotated[Duration, Positive] = 10.0
    """How long a move, or homing, may take before it counts as failed."""


@dataclass(frozen=True)
class Device:
    """What a device says of itself."""

    model: int
    serial: str
    firmware: str
    travel_mm: int
    pulses_per_mm: float
    """Of a rotation mount, this and the travel are in degrees."""


def parse_message(unit_id: int, line: bytes) -> tuple[str, str]:
    """The kind and the data of a message from one device."""
    match = re.fullmatch(r"([0-9A-F])([A-Z]{2})([0-9A-Z]*)", text(line))
    if match is None:
        raise ValueError("expected a line like 0GS00")
    if int(match[1], 16) != unit_id:
        raise Unrelated
    return match[2], match[3]


def _hexadecimal(data: str, digits: int, signed: bool = False) -> int:
    if len(data) != digits:
        raise ValueError(f"expected {digits} hexadecimal digits")
    return int.from_bytes(bytes.fromhex(data), signed=signed)


def parse_device(kind: str, data: str) -> Device:
    """The answer to `in`."""
    if kind != "IN":
        raise Unrelated
    travel_mm, pulses = _hexadecimal(data[18:22], 4), _hexadecimal(data[22:], 8)
    model, serial, firmware = _hexadecimal(data[:2], 2), data[2:10], data[14:16]
    # A rotation mount gives its pulses for a whole turn.
    per_unit = pulses / 360 if model in _ROTATORS else pulses
    return Device(model, serial, firmware, travel_mm, per_unit)


def parse_status(kind: str, data: str) -> int:
    """The answer to `gs`."""
    if kind != "GS":
        raise Unrelated
    return _hexadecimal(data, 2)


def parse_position(kind: str, data: str) -> int:
    """The answer to `gp`, in pulses."""
    if kind == "PO":
        return _hexadecimal(data, 8, signed=True)
    status = parse_status(kind, data)
    if status in (0, _BUSY):
        raise Unrelated
    if status == _LINK_TIMEOUT:
        raise ValueError("the unit heard only part of the command")
    raise Refusal(f"the unit reports {_FAULTS.get(status, 'an unknown fault')}")


def parse_move_end(kind: str, data: str) -> None:
    """Check the answer to a move. It comes when the move ends, as a position or a status."""
    if (kind, data) != ("GS", "00"):
        parse_position(kind, data)


class Elliptec(LinearPositioner):
    """It cannot say whether it has been homed, so it is homed before a connection's first move."""

    settings: ElliptecSettings
    _device: Device
    _homed = False

    def dialect(self) -> Dialect:
        address = b"%X" % self.settings.unit_id
        return Dialect(b"", probe=(address + b"in", b"^" + address + b"IN"))

    def identify(self) -> dict[str, str]:
        self._device = device = self._ask("in", parse_device)
        self._homed = False
        in_pulses = device.model in (*_STAGES, *_ROTATORS) and device.pulses_per_mm
        if device.model not in _SLOTS and not in_pulses:
            raise self.link.error(f"an ELL{device.model} is not an ELL6, 9, 14, 17, 18 or 20")
        return {"model": f"ELL{device.model}", "serial": device.serial, "firmware": device.firmware}

    def check_ready(self) -> None:
        settings, turns = self.settings, self._device.model in _ROTATORS
        for key, position_mm in settings.positions.items():
            if position_mm and isinstance(position_mm, Degrees) != turns:
                kind = "a rotation mount, for a wheel in deg" if turns else "linear, and goes by mm"
                raise InstrumentError(
                    f"{self.label} is {kind}, but {key} is {format_position(position_mm)}"
                )
            # The default is a slider's slot, which means nothing on a stage.
            is_default = key in settings.position_keys and key not in settings.model_fields_set
            if self._device.model in _STAGES and position_mm and is_default:
                raise InstrumentError(
                    f"{self.label} is a linear stage: give its position with {key}"
                )
        self._require_positions(*settings.positions.values())
        # Asking for the status clears a latched fault, so only one that shows again is present.
        if self._ask("gs", parse_status) in _FAULTS and (
            fault := _FAULTS.get(self._ask("gs", parse_status))
        ):
            raise self.link.error(f"the unit reports {fault}. Mend that, and switch it off and on")

    def move_to(self, position: float) -> None:
        self._require_positions(position)
        # Asking for the status also clears a fault that an earlier move left latched.
        self.wait_until(lambda: self._ask("gs", parse_status) != _BUSY)
        if self._device.model == 6:
            self._move("fw" if _slot(position) else "bw")
        elif self._device.model in _SLOTS:
            self._move_to_pulses(_slot(position) * _SLOT_MM)
        else:
            self._move_to_pulses(round(position * self._device.pulses_per_mm))
        self.confirm_arrival(position)

    def read_position(self) -> float:
        position = self._ask("gp", parse_position)
        return position if self._device.model in _SLOTS else position / self._device.pulses_per_mm

    def reads_as(self, position: float, reading: float) -> bool:
        if self._device.model in _ROTATORS:
            return abs((reading - position + 180) % 360 - 180) <= _TOLERANCE_DEG
        if self._device.model not in _SLOTS:
            return super().reads_as(position, reading)
        return _is_slot(reading) and _slot(reading) == _slot(position)

    def _require_positions(self, *positions_mm: float) -> None:
        """Raise unless the device can stand at each of these, and tell them apart."""
        count = _SLOTS.get(self._device.model)
        if count is None:
            if not all(0 <= mm <= self._device.travel_mm for mm in positions_mm):
                self.require_travel(0, self._device.travel_mm)
            return
        slots = {_slot(mm) for mm in positions_mm if _is_slot(mm) and 0 <= _slot(mm) < count}
        if len(slots) != len(set(positions_mm)):
            choices = ", ".join(str(slot * _SLOT_MM) for slot in range(count))
            keys = " and ".join(self.settings.positions)
            raise InstrumentError(f"{self.label} is a slider: {keys} must be among {choices} mm")

    def _move_to_pulses(self, pulses: int) -> None:
        if not self._homed:
            self._move("ho0")
            self._homed = True
        self._move(f"ma{pulses:08X}")

    def _move(self, command: str) -> None:
        self.clock.sleep(_PAUSE_S)
        self._ask(command, parse_move_end, self.settings.move_timeout)

    def _ask(self, command: str, parse: Callable[[str, str], T], move_s: float | None = None) -> T:
        unit_id = self.settings.unit_id
        return self.link.query(
            f"{unit_id:X}{command}".encode(),
            lambda line: parse(*parse_message(unit_id, line)),
            repeat=move_s is None,
            timeout_s=move_s,
        )


def _slot(position_mm: float) -> int:
    return round(position_mm / _SLOT_MM)


def _is_slot(position_mm: float) -> bool:
    """Slots are commanded 32 mm apart, and read back 31 mm apart."""
    slot = _slot(position_mm)
    return slot * (_SLOT_MM - 1) <= position_mm <= slot * _SLOT_MM

"""Eurotherm 2000 and 3200 controllers, over Modbus. Not tried on hardware."""

from itertools import pairwise

from instruments.drivers.controller import (
    FLOAT_TOLERANCE,
    POLL_S,
    Controller,
    ControllerSettings,
    Override,
    RegisterMap,
)
from instruments.drivers.polling import comes_true
from instruments.drivers.registers import Encoding
from instruments.drivers.setpoints import NumberFormat, Scale

TEMPERATURE, SETPOINT, WORKING_SETPOINT, STATUS, HIGH_LIMIT, LOW_LIMIT = 1, 2, 5, 75, 111, 112
MODEL, MANUAL, REMOTE_SELECTED, SCALE, DECIMALS, WHOLE_NUMBERS = 122, 273, 276, 516, 525, 12550
SCALES: dict[int, Scale] = {0: "C", 1: "F", 2: "K"}
_MANUAL_BIT = 1 << 4
_FAULTS = {
    1 << 5: "its sensor is broken. Check the sensor and its wiring",
    1 << 6: "its control loop is broken. Check the heater, its relay and the sensor",
    1 << 7: "its heater has failed. Check the heater and its fuse",
    1 << 10: "its reading is out of range. Check the sensor, and the input range that is set",
}
_IN_MANUAL = "it is in manual mode, and ignores its setpoint. Select automatic mode at its panel"
_FOLLOWS_REMOTE = "it follows a remote setpoint. Select the local one at its panel"
_FLOAT = Encoding("float32")
_RAMP_SHOWS_S = 3.0
_RAMP = 8
"""So many steps in one direction are no chance, and end the wait early."""


class EurothermSettings(ControllerSettings):
    """A Eurotherm 2000 or 3200 set to Modbus, not EI-Bisynch."""

    scale: Scale | None = None
    """C, F or K, for a model that does not answer when asked for its scale."""


def _address(register: int, encoding: Encoding) -> int:
    return 0x8000 + 2 * register if encoding == _FLOAT else register


class Eurotherm(Controller):
    """Uses the float view, which means the same on every model, unless the unit refuses it."""

    settings: EurothermSettings
    _has_floats = True

    def identify(self) -> dict[str, str]:
        setpoint = self.registers.read_if_present(_address(SETPOINT, _FLOAT), _FLOAT)
        self._has_floats = setpoint is not None
        model = self.registers.read_if_present(MODEL)
        name = "Eurotherm" if model is None else f"Eurotherm, code {int(model):04X}"
        return {"model": name} | self.describe()

    def read_format(self) -> NumberFormat:
        code = self.registers.read_if_present(SCALE)
        scale = self.settings.scale if code is None else SCALES.get(int(code), self.settings.scale)
        if scale is None:
            raise self.link.error("it does not tell its scale. State it with scale: C, F or K")
        if self._has_floats:
            return NumberFormat(scale=scale)
        whole = self.registers.read(WHOLE_NUMBERS)
        return NumberFormat(scale=scale, decimals=0 if whole else self.read_decimals(DECIMALS))

    def stated_format(self) -> NumberFormat | None:
        return NumberFormat(scale=self.settings.scale) if self.settings.scale else None

    def register_map(self, number_format: NumberFormat) -> RegisterMap:
        decimals = number_format.decimals
        encoding = _FLOAT if decimals is None else Encoding("int16", decimals)
        temperature, setpoint, low, high = (
            _address(register, encoding)
            for register in (TEMPERATURE, SETPOINT, LOW_LIMIT, HIGH_LIMIT)
        )
        return RegisterMap(temperature, setpoint, encoding, number_format.scale, (low, high))

    def overrides(self) -> list[Override]:
        return [
            Override(STATUS, lambda status: bool(status & _MANUAL_BIT), _IN_MANUAL, (MANUAL, 0)),
            Override(MANUAL, lambda code: code == 1, _IN_MANUAL, (MANUAL, 0)),
            Override(
                REMOTE_SELECTED, lambda code: code == 1, _FOLLOWS_REMOTE, (REMOTE_SELECTED, 0)
            ),
        ]

    def check_ready(self) -> None:
        super().check_ready()
        self._require_following()

    def write_setpoint(self, temperature_c: float) -> None:
        super().write_setpoint(temperature_c)
        self._require_following()

    def force_setpoint(self, temperature_c: float) -> None:
        layout = self.layout()
        reading = self.registers.read_if_present(layout.temperature, layout.encoding)
        setpoint = self.registers.read(layout.setpoint, layout.encoding)
        # Leaving manual mode would heat it to a higher setpoint, so that must be replaced first.
        if reading is None or setpoint > reading + FLOAT_TOLERANCE:
            self.store_setpoint(temperature_c)
        super().force_setpoint(temperature_c)

    def check_sensor(self) -> None:
        status = int(self.registers.read(STATUS))
        for bit, fault in _FAULTS.items():
            if status & bit:
                raise self.link.error(fault)

    def _require_following(self) -> None:
        """The working setpoint must be at the target or ramp toward it. A program's does not."""
        layout = self.layout()
        target = self.registers.read(layout.setpoint, layout.encoding)
        address = _address(WORKING_SETPOINT, layout.encoding)
        seen: list[float] = []

        def follows() -> bool:
            working = self.registers.read_if_present(address, layout.encoding)
            # An address that is not configured reads as an undefined value.
            if working is None or abs(working) < 1e-4 or not -273 < working < 3000:
                return True
            seen.append(working)
            return abs(working - target) <= FLOAT_TOLERANCE or _steps_toward(seen, target) >= _RAMP

        if not (
            comes_true(self.clock, follows, _RAMP_SHOWS_S, POLL_S) or _steps_toward(seen, target)
        ):
            raise self.link.error(
                f"it is working towards {seen[-1]:g} {layout.scale}, not to its setpoint of "
                f"{target:g} {layout.scale}. End any program or timer at its panel"
            )


def _steps_toward(seen: list[float], target: float) -> int:
    """How often a value came nearer; or 0 if it ever moved away, as noise does and no ramp."""
    steps = [abs(earlier - target) - abs(later - target) for earlier, later in pairwise(seen)]
    return 0 if any(step < 0 for step in steps) else sum(step > 0 for step in steps)

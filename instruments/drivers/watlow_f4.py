"""Watlow F4 and F4P controllers, and the IR-301 that answers as one. Not tried on hardware."""

from instruments.drivers.controller import Controller, Override, RegisterMap
from instruments.drivers.registers import Encoding
from instruments.drivers.setpoints import NumberFormat, Scale

MODEL, TEMPERATURE, SENSOR_ERROR, SETPOINT = 0, 100, 101, 300
LOW_LIMIT, HIGH_LIMIT, DECIMALS, SCALE = 602, 603, 606, 901
PROFILE_STATE, END_PROFILE = 200, 1217
SCALES: dict[int, Scale] = {0: "F", 1: "C"}
F4P = 5280
_RUNNING_OR_HELD = (2, 3)


class WatlowF4(Controller):
    """The EZ-ZONE PM and the F4T have other registers: they take the `modbus` driver."""

    _model = 0

    def identify(self) -> dict[str, str]:
        self._model = int(self.registers.read(MODEL))
        name = "Watlow F4P" if self._model == F4P else f"Watlow F4, code {self._model}"
        return {"model": name} | self.describe()

    def read_format(self) -> NumberFormat:
        decimals = self.read_decimals(DECIMALS)
        scale = self.scale_of(self.registers.read(SCALE), SCALES)
        return NumberFormat(scale=scale, decimals=decimals)

    def register_map(self, number_format: NumberFormat) -> RegisterMap:
        encoding, scale = Encoding("int16", number_format.decimals or 0), number_format.scale
        return RegisterMap(TEMPERATURE, SETPOINT, encoding, scale, (LOW_LIMIT, HIGH_LIMIT))

    def overrides(self) -> list[Override]:
        cause = "it is running a profile, and ignores its setpoint. End the profile at its panel"
        return [
            Override(PROFILE_STATE, lambda code: code in _RUNNING_OR_HELD, cause, (END_PROFILE, 1))
        ]

    def check_sensor(self) -> None:
        # This register is known only for the F4P.
        if self._model == F4P and (code := self.registers.read_if_present(SENSOR_ERROR)):
            raise self.link.error(f"its sensor has error {code:g}. Check the sensor and its wiring")

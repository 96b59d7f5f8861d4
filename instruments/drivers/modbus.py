"""Any Modbus controller, by a register map in the bench file. Not tried on hardware."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from instruments.drivers.controller import (
    MOST_DECIMALS,
    Controller,
    ControllerSettings,
    Override,
    RegisterMap,
)
from instruments.drivers.registers import Encoding, Format
from instruments.drivers.setpoints import NumberFormat, Scale, to_celsius
from instruments.quantities import ABSOLUTE_ZERO_C, Whole
from instruments.settings import AnySpelling

Word = Annotated[Whole, Field(ge=0, le=0xFFFF)]


class ModbusSettings(ControllerSettings):
    """A register map. Addresses count from zero; what could be misread has no default."""

    temperature_register: Word
    """Where the present temperature lies."""
    setpoint_register: Word
    """Where the setpoint lies."""
    temperature_is_input: bool = False
    """The temperature is an input register (function 4), not a holding register."""
    format: Annotated[Format, AnySpelling] = "int16"
    """How both numbers are stored."""
    decimals: Annotated[Whole, Field(ge=0, le=MOST_DECIMALS)] | None = None
    """The implied decimal places of an integer format: 1 if 253 means 25.3."""
    word_order: Annotated[Literal["high_first", "low_first"], AnySpelling] | None = None
    """Which half of a 32-bit format comes first."""
    scale: Scale | None = None
    """C, F or K, if there is no `scale_register`."""
    scale_register: Word | None = None
    """Where the controller tells its scale."""
    scale_codes: dict[Scale, Word] = Field(default_factory=dict)
    """What `scale_register` holds for each scale, such as {C: 15, F: 30}."""
    fault_register: Word | None = None
    """Where the controller reports a sensor fault."""
    no_fault: Word = 0
    """What `fault_register` holds when all is well."""
    limit_registers: tuple[Word, Word] | None = None
    """Where the lowest and the highest setpoint lie, stored as the setpoint is."""
    mode_register: Word | None = None
    """Where the controller shows a mode that overrides its setpoint, such as a running profile."""
    overriding_modes: tuple[Word, ...] = ()
    """What `mode_register` holds while the setpoint is ignored."""
    release_register: Word | None = None
    """Where parking writes to end such a mode."""
    release_code: Word | None = None
    """What parking writes to `release_register`."""
    output_register: Word | None = None
    """Where control is switched on and off, which `park: off` needs."""
    output_on: Word = 1
    """What to write to `output_register` after each setpoint."""
    output_off: Word = 0
    """What to write to `output_register` to stop heating."""

    @model_validator(mode="after")
    def _nothing_is_guessed(self) -> Self:
        if self.format != "float32" and self.decimals is None:
            raise ValueError(f"the format {self.format} needs decimals: 1 if 253 means 25.3")
        if self.format.endswith("32") and self.word_order is None:
            raise ValueError(f"the format {self.format} needs word_order: high_first or low_first")
        if (self.scale is None) == (self.scale_register is None):
            raise ValueError("give either scale (C, F or K) or scale_register")
        if (self.scale_register is None) == bool(self.scale_codes):
            raise ValueError("scale_register and scale_codes, such as {C: 15, F: 30}, go together")
        if len(set(self.scale_codes.values())) < len(self.scale_codes):
            raise ValueError("two of the scale_codes are the same")
        if (self.mode_register is None) == bool(self.overriding_modes):
            raise ValueError("mode_register and overriding_modes, such as [2, 3], go together")
        if (self.release_register is None) != (self.release_code is None):
            raise ValueError("release_register and release_code go together")
        if self.release_register is not None and self.mode_register is None:
            raise ValueError("release_register needs mode_register, which shows when to use it")
        return self

    def can_switch_off(self) -> bool:
        return self.output_register is not None


class ModbusController(Controller):
    """Modbus has no identification, so a believable setpoint stands in."""

    settings: ModbusSettings

    def identify(self) -> dict[str, str]:
        self.registers.read(self.settings.setpoint_register, self._encoding)
        return {"model": "Modbus controller"} | self.describe()

    def check_ready(self) -> None:
        self._require_believable_setpoint()
        super().check_ready()

    def store_setpoint(self, temperature_c: float) -> None:
        self._require_believable_setpoint()
        super().store_setpoint(temperature_c)

    def _require_believable_setpoint(self) -> None:
        layout = self.layout()
        degrees = self.registers.read(layout.setpoint, layout.encoding)
        # A float with its halves swapped is all but zero, or huge, and would read back unchanged.
        if (
            0 < abs(degrees) < 1e-4
            or not ABSOLUTE_ZERO_C <= to_celsius(degrees, layout.scale) < 1e4
        ):
            raise self.link.error(
                f"its setpoint reads as {degrees:g}. Check setpoint_register, format and word_order"
            )

    @property
    def _encoding(self) -> Encoding:
        settings = self.settings
        return Encoding(settings.format, settings.decimals or 0, settings.word_order == "low_first")

    def read_format(self) -> NumberFormat:
        settings = self.settings
        if settings.scale_register is None:
            return NumberFormat(scale=settings.scale or "C")
        scales = {code: scale for scale, code in settings.scale_codes.items()}
        code = self.registers.read(settings.scale_register)
        return NumberFormat(scale=self.scale_of(code, scales))

    def stated_format(self) -> NumberFormat | None:
        return NumberFormat(scale=self.settings.scale) if self.settings.scale else None

    def register_map(self, number_format: NumberFormat) -> RegisterMap:
        settings = self.settings
        return RegisterMap(
            settings.temperature_register,
            settings.setpoint_register,
            self._encoding,
            number_format.scale,
            settings.limit_registers,
            temperature_function=4 if settings.temperature_is_input else 3,
        )

    def overrides(self) -> list[Override]:
        settings = self.settings
        if settings.mode_register is None:
            return []
        address, code = settings.release_register, settings.release_code
        return [
            Override(
                settings.mode_register,
                lambda mode: mode in settings.overriding_modes,
                "it is in a mode that ignores its setpoint. End the profile or mode at its panel",
                None if address is None or code is None else (address, code),
            )
        ]

    def check_sensor(self) -> None:
        address = self.settings.fault_register
        if address is not None and (code := self.registers.read(address)) != self.settings.no_fault:
            raise self.link.error(f"it reports the fault {code:g}. See its panel")

    def write_setpoint(self, temperature_c: float) -> None:
        super().write_setpoint(temperature_c)
        address, on = self.settings.output_register, self.settings.output_on
        if address is not None and self.registers.read(address) != on:
            self._switch(address, on)

    def switch_off(self) -> None:
        if self.settings.output_register is None:
            super().switch_off()
        else:
            self._switch(self.settings.output_register, self.settings.output_off)

    def send_off_unconfirmed(self) -> None:
        if (address := self.settings.output_register) is not None:
            self.registers.write(address, self.settings.output_off, wait=False)

    def _switch(self, address: int, code: int) -> None:
        self.registers.write(address, code)
        if self.registers.read(address) != code:
            raise self.link.error(f"its output register did not take the value {code}")

"""A shield or a shutter as a job for any positioner: a position out of the beam, and one in it."""

from functools import cache
from typing import Any

from pydantic import Field, create_model

from instruments.drivers.positioner import Positioner, PositionerSettings
from instruments.roles import Instrument, Mover, Shield, Shutter

STATES: dict[type[Instrument], tuple[str, str]] = {
    Shield: ("out", "in"),
    Shutter: ("open", "closed"),
}
"""Each role's states, which are also the keys of its positions. The first leaves the beam free."""


class TwoPositions(Positioner, Mover[Any]):
    """Moves between a role's states by going to the positions of those names."""

    settings: PositionerSettings

    def drive(self, state: str) -> None:
        self.move_to(self.settings.positions[state])

    def has_left(self, state: str) -> bool:
        return not self.reads_as(self.settings.positions[state], self.read_position())


@cache
def in_role(device: type[Positioner], role: type[Instrument]) -> type[Instrument]:
    """The driver that has a device serve as a shield or a shutter."""
    name, own = device.__name__ + role.__name__, device.settings_model()
    assert issubclass(own, PositionerSettings)
    keys: dict[str, Any] = {
        state: (own.position_type, Field(usual, description=f"The position for {state}."))
        for state, usual in zip(STATES[role], own.usual_positions, strict=True)
    }
    settings = create_model(f"{name}Settings", __base__=own, __doc__=own.__doc__, **keys)
    settings.position_keys = STATES[role]
    return type(name, (device, TwoPositions, role), {"__annotations__": {"settings": settings}})

"""A stage or a filter wheel as a job for a positioner: any position that the bench file implies."""

from functools import cache
from typing import Any

from pydantic import create_model

from instruments.drivers.positioner import LinearPositioner, LinearSettings
from instruments.roles import Carriage, CarriageSettings, Instrument


class _Stops(LinearSettings, CarriageSettings):
    @property
    def positions(self) -> dict[str, float]:
        return self.stops | ({} if self.park is None else {"park": self.park})


class AnyPosition(LinearPositioner, Carriage):
    """Its state is its position."""

    settings: _Stops

    def drive(self, state: float) -> None:
        self.move_to(state)

    def has_left(self, state: float) -> bool:
        return not self.reads_as(state, self.read_position())


@cache
def as_carriage(device: type[LinearPositioner], role: type[Instrument]) -> type[Instrument]:
    """The driver that has a device serve as a stage or a wheel."""
    name, own = device.__name__ + role.__name__, device.settings_model()
    park = role.settings_model().model_fields["park"]
    keys: dict[str, Any] = {"park": (park.annotation, park)}
    settings = create_model(f"{name}Settings", __base__=(own, _Stops), __doc__=own.__doc__, **keys)
    return type(name, (device, AnyPosition, role), {"__annotations__": {"settings": settings}})

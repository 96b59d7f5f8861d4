"""A simulated shutter, warm shield, stage and wheel. The simulated camera sees where they are."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from instruments.quantities import Duration, Length, Percent, Rising, WheelPosition
from instruments.roles import (
    Carriage,
    Context,
    FilterWheel,
    Instrument,
    LinearStage,
    MoverSettings,
    Shield,
    Shutter,
    StageSettings,
    WheelSettings,
)
from instruments.settings import AnySpelling
from instruments.simulated.faults import FaultySettings, SimulatedLink

_SLIP = 30.0
"""How far the fault `slip` pushes a stage or a wheel, in mm or degrees."""


class SimulatedMoverSettings(MoverSettings, FaultySettings):
    """Something that takes `travel_time` to move."""

    possible_faults: ClassVar = {"move": ()}


class SimulatedShieldSettings(SimulatedMoverSettings):
    """A warm shield, which stops the aperture down and emits in place of what it hides."""

    travel_time: Duration = 2.0
    """How long a move takes."""
    shape: Annotated[Literal["spherical", "planar"], AnySpelling] = "spherical"
    """Spherical is a mirror of emissivity 0.1; planar is painted black, at 0.95."""
    open_area: Percent = Field(default=50.0, lt=100)
    """The share of the aperture that the shield leaves open."""

    @property
    def emissivity(self) -> float:
        """What is not emitted is a reflection of the cold dewar."""
        return 0.1 if self.shape == "spherical" else 0.95


class SimulatedCarriageSettings(SimulatedMoverSettings):
    """A stage or a wheel."""

    possible_faults: ClassVar = {"move": (), "grab": ("slip",)}

    travel_time: Duration = 2.0
    """How long a move takes."""


class SimulatedStageSettings(SimulatedCarriageSettings, StageSettings):
    """A linear stage."""

    limits: Annotated[tuple[Length, Length], Rising] | None = None
    """The lowest and highest position that may be sent."""


class SimulatedWheelSettings(SimulatedCarriageSettings, WheelSettings):
    """A wheel of grey filters, which emit in place of what they absorb."""

    filters: dict[WheelPosition, Annotated[Percent, Field(le=100)]] = Field(default_factory=dict)
    """Each filter's transmission, by its position. Every other position is open."""


class _SimulatedMover(Instrument):
    settings: SimulatedMoverSettings
    simulated = True

    def __init__(self, settings: SimulatedMoverSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._link = SimulatedLink(self, settings.faults)

    def connect(self) -> dict[str, str]:
        self._link.connect()
        return {"model": f"simulated {self.context.role}"}

    def close(self) -> None:
        """There is nothing to release."""

    def drive(self, state: Any) -> None:
        self._link.perform("move")
        self.clock.sleep(self.settings.travel_time)


class SimulatedShutter(_SimulatedMover, Shutter):
    """A flag between the optics and the detector."""

    settings: SimulatedMoverSettings


class SimulatedShield(_SimulatedMover, Shield):
    """An actuator that carries a warm shield."""

    settings: SimulatedShieldSettings


class SimulatedCarriage(_SimulatedMover, Carriage):
    """It starts at 0."""

    settings: SimulatedStageSettings | SimulatedWheelSettings
    true_position = 0.0

    def drive(self, state: float) -> None:
        super().drive(state)
        self.true_position = state

    def has_left(self, state: float) -> bool:
        return self.true_position != state

    def be_watched(self) -> None:
        """A camera begins a stack: the moment at which it may slip."""
        if self._link.perform("grab") == "slip":
            self.true_position += _SLIP


class SimulatedStage(SimulatedCarriage, LinearStage):
    """A stage that carries the cameras."""

    settings: SimulatedStageSettings


class SimulatedWheel(SimulatedCarriage, FilterWheel):
    """A filter wheel before every camera."""

    settings: SimulatedWheelSettings


def present_position(carriage: Carriage) -> float | None:
    """Where a stage or a wheel is, whether it is real or simulated."""
    return carriage.true_position if isinstance(carriage, SimulatedCarriage) else carriage.state

"""A simulated shutter and warm-shield actuator. The simulated camera sees where they are."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from instruments.quantities import Duration, Percent
from instruments.roles import Context, Instrument, MoverSettings, Shield, Shutter
from instruments.settings import AnySpelling, ShieldState, ShutterState
from instruments.simulated.faults import FaultySettings, SimulatedLink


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

    def drive(self, state: ShutterState | ShieldState) -> None:
        self._link.perform("move")
        self.clock.sleep(self.settings.travel_time)


class SimulatedShutter(_SimulatedMover, Shutter):
    """A flag between the optics and the detector."""

    settings: SimulatedMoverSettings


class SimulatedShield(_SimulatedMover, Shield):
    """An actuator that carries a warm shield."""

    settings: SimulatedShieldSettings

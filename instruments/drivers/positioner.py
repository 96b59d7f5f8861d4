"""Devices that go to a position: stages, sliders and flip mounts. They know nothing of their job.

A job, such as those of `two_positions.py`, names the positions and says how to park.
"""

from abc import abstractmethod
from collections.abc import Callable
from itertools import combinations
from typing import Annotated, Any, ClassVar, Self

from pydantic import model_validator

from instruments.drivers.polling import comes_true
from instruments.errors import InstrumentError
from instruments.links import LinkSettings, Wired
from instruments.quantities import Duration, Length, Positive, Rising, format_duration
from instruments.roles import MoverSettings


class PositionerSettings(LinkSettings, MoverSettings):
    """A device that says when it has arrived."""

    position_type: ClassVar[Any]
    """How a bench file writes a position of this device."""
    usual_positions: ClassVar[tuple[Any, Any]]
    """The defaults for a job's first two positions. `...` means that there is none."""
    position_keys: ClassVar[tuple[str, ...]] = ()
    """The keys that its job adds, each of which holds a position."""

    travel_time: Duration = 2.0
    """How long a move takes, for `plan`."""
    move_timeout: Annotated[Duration, Positive] = 60.0
    """How long a move, or homing, may take before it counts as failed."""

    @property
    def positions(self) -> dict[str, float]:
        """Where its job will send it, by name."""
        return {key: getattr(self, key) for key in self.position_keys}


class Positioner(Wired):
    """Its `check_ready` refuses any of the settings' `positions` that it cannot reach."""

    settings: PositionerSettings

    @abstractmethod
    def move_to(self, position: float) -> None:
        """Reach a position from any other, homing if need be, and confirm the arrival."""

    @abstractmethod
    def read_position(self) -> float:
        """Ask the device where it is."""

    def reads_as(self, position: float, reading: float) -> bool:
        """Whether a reading means that the device is at a position."""
        return reading == position

    def wait_until(
        self, done: Callable[[], bool], stop: Callable[[], object] | None = None
    ) -> None:
        """Poll until a move is done. If it takes too long, call `stop` and raise."""
        if not comes_true(self.clock, done, self.settings.move_timeout):
            limit = format_duration(self.settings.move_timeout)
            error = self.link.error(f"the move had not ended after {limit}. Is it obstructed?")
            if stop:
                stop()
            raise error


class LinearSettings(PositionerSettings):
    """A linear stage."""

    position_type = Length
    may_turn: ClassVar[bool] = False
    """Whether some models of the device take `Degrees`."""
    usual_positions: ClassVar[tuple[Any, Any]] = 0.0, ...

    limits: Annotated[tuple[Length, Length], Rising] | None = None
    """The lowest and highest position that may be sent."""
    tolerance: Annotated[Length, Positive] = 0.1
    """How far from its target a move may end."""

    @model_validator(mode="after")
    def _positions_make_sense(self) -> Self:
        for (one, one_mm), (other, other_mm) in combinations(self.positions.items(), 2):
            if abs(one_mm - other_mm) <= 2 * self.tolerance:
                raise ValueError(
                    f"{other} and {one} must be further apart than twice the tolerance"
                )
        if self.limits and (cause := self.beyond(*self.limits)):
            raise ValueError(f"{cause}, the limits")
        return self

    def beyond(self, low_mm: float, high_mm: float) -> str | None:
        """Describe the first position that lies outside a range, or return None if none does."""
        for key, position_mm in self.positions.items():
            if not low_mm <= position_mm <= high_mm:
                return f"{key}, {position_mm:g} mm, is outside {low_mm:g} to {high_mm:g} mm"
        return None


class LinearPositioner(Positioner):
    """Its positions are millimetres from home."""

    settings: LinearSettings

    def reads_as(self, position: float, reading: float) -> bool:
        return abs(reading - position) <= self.settings.tolerance

    def require_travel(self, low_mm: float, high_mm: float) -> None:
        """Refuse, before anything moves, positions that the stage cannot reach."""
        if cause := self.settings.beyond(round(low_mm, 6), round(high_mm, 6)):
            raise InstrumentError(f"{self.label}: {cause}, the stage's travel")

    def confirm_arrival(self, target_mm: float) -> None:
        """Raise unless the position that is read back is the target."""
        if not self.reads_as(target_mm, position_mm := self.read_position()):
            raise self.link.error(
                f"it stopped at {position_mm:g} mm, not at {target_mm:g} mm. Is it obstructed?"
            )

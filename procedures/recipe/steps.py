"""The part of a recipe that says what to capture."""

from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, TypeAdapter, model_validator

from instruments.quantities import (
    Counts,
    Duration,
    Positive,
    TemperatureDifference,
    TemperatureRate,
    Whole,
)
from instruments.settings import Settings
from procedures.axes import CHAMBER, Sweep
from procedures.errors import InputError
from procedures.sweeps import MAX_CAPTURES

MAX_FRAMES = 1_000_000

FrameCount = Annotated[Whole, Field(ge=1, le=MAX_FRAMES)]
_COUNT: TypeAdapter[int] = TypeAdapter(FrameCount)


class FramesUntil(Settings):
    """Average until the mean is quiet enough."""

    until: Annotated[Counts, Positive]
    """The temporal noise that may be left in the mean."""
    max: FrameCount
    min: FrameCount = 16
    """Fewer frames than 16 give too rough a noise for the bad-pixel rules."""


def _frames(written: Any) -> int | FramesUntil:
    if isinstance(written, dict):
        return FramesUntil.model_validate(written)
    return _COUNT.validate_python(written)


Frames = Annotated[
    int | FramesUntil, PlainValidator(_frames, json_schema_input_type=int | FramesUntil)
]


class Settling(Settings):
    """Settled means inside the band for the whole of the hold time."""

    band: Annotated[TemperatureDifference, Positive] = 0.05
    hold: Duration = 30.0
    timeout: Annotated[Duration, Positive] = 1200.0

    @model_validator(mode="after")
    def _hold_fits(self) -> Self:
        if self.hold >= self.timeout:
            raise ValueError("the timeout must be longer than the hold time")
        return self


class SlowSettling(Settling):
    """For things far slower than a blackbody."""

    band: Annotated[TemperatureDifference, Positive] = 0.5
    hold: Duration = 300.0
    timeout: Annotated[Duration, Positive] = 3 * 3600.0


_CAMERA_SETTLED = SlowSettling.model_validate({"band": "0.1 K", "hold": "10 min"})


class Settle(Settling):
    """How the blackbody settles, and within this how the chamber and the camera do."""

    chamber: SlowSettling = SlowSettling()
    camera: SlowSettling | None = None
    """Wait for the camera's own temperature to stop moving before the first capture."""

    @property
    def camera_in_steps(self) -> SlowSettling:
        """What a step's `settle_camera` waits for."""
        return self.camera or _CAMERA_SETTLED


class Step(Sweep):
    """Captures at every combination of the axes, the slowest outermost."""

    name: str = Field(min_length=1, max_length=200)
    frames: Frames | None = None
    keep_frames: bool | None = None
    repeat: Whole = Field(default=1, ge=1, le=MAX_CAPTURES)
    wait: Duration = 0.0
    """A soak once the step's first conditions are reached."""
    prompt: str | None = None
    """Shown to the operator before anything moves for this step."""
    settle_camera: bool = False
    """After each move of the chamber, wait for the camera's own temperature to stop moving."""
    pace: TemperatureRate | None = None
    """Sweep the chamber at this rate without settling, and take the blackbody's values in turn."""
    mode: str | None = None
    """Take this step only in one of the recipe's modes."""
    using: str | None = None
    """Which of the bench's `blackbodies` to take it on. By default the plan chooses."""

    @model_validator(mode="after")
    def _prompt_is_for_every_mode(self) -> Self:
        if self.mode is not None and self.prompt is not None:
            raise InputError(
                "the modes share the bench, so a step of one mode cannot have a prompt. Give the "
                "prompt to the mode, in the bench file",
                ("prompt",),
            )
        return self

    @model_validator(mode="after")
    def _pace_has_a_sweep(self) -> Self:
        if self.pace and not self.values(CHAMBER):
            raise InputError("needs the chamber temperatures that the step passes", ("pace",))
        if self.pace and self.settle_camera:
            raise InputError("a step may have `pace` or `settle_camera`, but not both", ("pace",))
        return self

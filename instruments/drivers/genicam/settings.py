"""The bench-file keys of a GenICam camera."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, TypeAdapter, WithJsonSchema, model_validator

from instruments.drivers.genicam.exposure_link import ExposureLinkSettings
from instruments.drivers.genicam.profile import CameraProfile, TemperatureMode, Value, Writes
from instruments.quantities import ABSOLUTE_ZERO_C, Duration, Positive, Whole, parse_whole
from instruments.readout import TemperatureValues
from instruments.roles import CameraSettings
from instruments.settings import FilePath, fold_name


def _profile_may_be_left_out(schema: dict[str, Any]) -> None:
    """The schema describes the bench file, whose reader fills the profile in."""
    schema["required"].remove("profile")


def _in_words(values: TemperatureMode | TemperatureValues) -> str:
    return f"steps of {values.scale:g} K from {values.zero - ABSOLUTE_ZERO_C:g} K"


class GenicamSettings(CameraSettings):
    """A camera behind a GenTL producer."""

    model_config = ConfigDict(json_schema_extra=_profile_may_be_left_out)

    producer: FilePath
    """The GenTL producer: the .cti file that came with the camera or the frame grabber."""
    serial: str | None = None
    """The serial number or device id. Needed when the producer finds several cameras."""
    profile: Annotated[CameraProfile, WithJsonSchema({"type": "string", "default": "sfnc"})]
    """The name of a camera profile that ships, or the path of your own."""
    features: Writes = Field(default_factory=dict)
    """Features of the camera or its stream to write after the profile's, in order."""
    bits: Annotated[Whole, Field(ge=1, le=16)] | None = None
    """The depth of the counts, where it is less than the pixel format's."""
    discard_frames: Annotated[Whole, Field(ge=0)] = 2
    """Frames thrown away before each capture, since they may predate a change."""
    buffers: Annotated[Whole, Field(ge=3, le=4096)] | None = None
    """Frames that can wait for the computer. By default what fits in 128 MB, from 8 to 256."""
    timeout: Annotated[Duration, Positive] = 5.0
    """How long to wait for a whole frame, on top of the integration time."""
    ready_timeout: Duration = 900.0
    """How long to wait for a camera that says it is not ready, as while it cools down."""
    exposure_link: ExposureLinkSettings | None = None
    """Sets the integration time over a serial link, as many Camera Link cameras need."""

    @model_validator(mode="after")
    def _size_makes_sense(self) -> Self:
        if (shape := self.expected_shape()) and min(shape) < 1:
            raise ValueError("Width and Height leave no pixels")
        return self

    @model_validator(mode="after")
    def _agrees_with_pixel_values(self) -> Self:
        self._check_pixel_values()
        return self

    def _check_pixel_values(self) -> None:
        mode = self.temperature_mode()
        for name, needed in mode.features.items() if mode else ():
            if fold_name(str(written := self.features.get(name, needed))) != fold_name(str(needed)):
                raise ValueError(
                    f"{name} is set to {written}, but the temperatures that pixel_values describes "
                    f"need {needed}; take it out of `features`"
                )

    def temperature_mode(self) -> TemperatureMode | None:
        """The one that `pixel_values` asks of the profile. Raises ValueError if it has others."""
        values, modes = self.pixel_values, self.profile.temperature_modes
        if modes is None or not isinstance(values, TemperatureValues):
            return None
        for mode in modes:
            if math.isclose(mode.scale, values.scale) and math.isclose(mode.zero, values.zero):
                return mode
        offered = " or ".join(map(_in_words, modes)) or "no temperatures on a fixed scale"
        raise ValueError(f"pixel_values has {_in_words(values)}, but the profile gives {offered}")

    def in_mode(self, features: Mapping[str, Any]) -> Self:
        writes = TypeAdapter(Writes).validate_python(features)
        changed = self.model_copy(update={"features": self.features | writes})
        changed._check_pixel_values()
        return changed

    def expected_shape(self) -> tuple[int, int] | None:
        height, width = self._whole_feature("Height"), self._whole_feature("Width")
        if height is None or width is None:
            return None
        return height - self.profile.metadata_rows, width

    def can_set_integration_time(self) -> bool:
        return self.profile.exposure is not None or self.exposure_link is not None

    def resources(self) -> list[str]:
        camera = f"camera {self.serial}" if self.serial else self.producer
        return [camera, self.exposure_link.address] if self.exposure_link else [camera]

    def required_features(self) -> dict[str, list[Value]]:
        """The writes that must succeed, each with the values that will do."""
        writes, own = self.profile.features, self.features
        if mode := self.temperature_mode():
            writes = {name: writes[name] for name in writes if name not in self.profile.raw_only}
            own = mode.features | own
        return writes | {name: [value] for name, value in own.items()}

    def _whole_feature(self, name: str) -> int | None:
        if (values := self.required_features().get(name)) is None:
            return None
        written = values[0]
        try:
            return parse_whole(written)
        except ValueError:
            raise ValueError(f"{name} must be a whole number, not {written}") from None

"""What a family of cameras calls things, and how to make its frames raw."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, WithJsonSchema

from instruments.quantities import (
    ABSOLUTE_ZERO_C,
    DURATION,
    Positive,
    Temperature,
    TemperatureDifference,
    Whole,
)
from instruments.settings import Settings

Value = bool | int | float | str

# Commands are never run, whatever their name. These names are refused as well, because a camera
# may act on a written value as it would on a command.
_OUTLASTS_THE_RUN = re.compile(
    r"(?i:Correction(Start|Accept))|^(UserSet|File)"
    r"|(?<!Power)Save|Store|Persist|Flash|Erase|Factory|Firmware"
)


def _safe_to_write(name: str) -> str:
    if _OUTLASTS_THE_RUN.search(name):
        raise ValueError(
            f"{name} could overwrite the coefficients or settings stored in the camera, "
            "so it is never written; take it out"
        )
    return name


def _one_value(written: object) -> object:
    if not isinstance(written, Value):
        raise ValueError("expected one value: a number, a name, true or false")
    return written


def _time_unit(written: object) -> float:
    bare = isinstance(written, str) and written.isalpha()
    return DURATION.parse(f"1 {written}" if bare else written)


FeatureName = Annotated[str, Field(min_length=1)]
WrittenName = Annotated[FeatureName, AfterValidator(_safe_to_write)]
FeatureValue = Annotated[Value, BeforeValidator(_one_value)]
Writes = dict[WrittenName, FeatureValue]
_Choices = Annotated[
    list[FeatureValue],
    Field(min_length=1),
    BeforeValidator(lambda written: written if isinstance(written, list) else [written]),
]
"""One value, or several of which the first that the camera takes is used."""
TimeUnit = Annotated[
    float, PlainValidator(_time_unit), Positive, WithJsonSchema({"type": "string"})
]
"""In seconds. Written `us` or `ms`, or as the length of a tick: `0.1 us`."""


class ExposureProfile(Settings):
    """Where the integration time is."""

    features: list[WrittenName] = Field(min_length=1)
    """The first of these that the camera has is used."""
    unit: TimeUnit
    """The feature's unit, such as us or ms."""
    chosen_by: FeatureName | None = None
    """A feature whose number, counted from 0, says which of `features` is in force."""


class TemperatureProfile(Settings):
    """Where the camera's own temperature is. Its selector belongs among the profile's writes."""

    feature: FeatureName
    """The feature to read. A camera without it reports no temperature."""
    unit: Literal["C", "K"] = "C"
    """The feature's unit."""


class ShutterProfile(Settings):
    """How to work the camera's internal flag."""

    feature: WrittenName
    """The feature that moves it."""
    open: FeatureValue
    """The value that takes it out of the beam."""
    closed: FeatureValue
    """The value that puts it into the beam."""
    position: FeatureName | None = None
    """The feature that takes the same values on arrival, if that is another one."""


class TemperatureMode(Settings):
    """Settings with which the camera's pixels are temperatures: T = zero + scale × value."""

    scale: Annotated[TemperatureDifference, Positive]
    zero: Temperature = ABSOLUTE_ZERO_C
    features: Writes = Field(min_length=1)
    """These take the place of the profile's writes of the same name."""


_OBJECT_PARAMETERS = {
    "emissivity": ["ObjectEmissivity", "Emissivity"],
    "reflected_temperature": ["ReflectedTemperature"],
    "air_temperature": ["AtmosphericTemperature"],
    "air_transmission": ["AtmosphericTransmission", "EstimatedTransmission"],
    "distance": ["ObjectDistance"],
    "humidity": ["RelativeHumidity"],
    "window_temperature": ["WindowTemperature", "ExtOpticsTemperature"],
    "window_transmission": ["WindowTransmission", "ExtOpticsTransmission"],
}
"""As FLIR's cameras name them."""


class CameraProfile(Settings):
    """One family of cameras."""

    features: dict[WrittenName, _Choices] = Field(default_factory=dict)
    """Writes that make frames raw, in order. Each is read back, and restored afterwards."""
    optional_features: dict[WrittenName, _Choices] = Field(default_factory=dict)
    """Written first, and skipped where the camera lacks the feature or the choice."""
    recorded: list[FeatureName] = Field(default_factory=list)
    """Further settings that shape the counts. They are only read, where the camera has them."""
    temperature_modes: list[TemperatureMode] | None = None
    """`pixel_values` chooses one. If this is left out, the bench file is taken at its word."""
    raw_only: list[FeatureName] = Field(default_factory=list)
    """Those of `features` that a temperature mode leaves as found, since it needs corrections."""
    object_parameters: dict[str, list[FeatureName]] = _OBJECT_PARAMETERS
    """What the camera assumes in working out temperatures. The first name that it has is read."""
    ready: dict[FeatureName, FeatureValue] = Field(default_factory=dict)
    """What these features read once the camera has cooled down. Any that it lacks are skipped."""
    frame_rates: tuple[WrittenName, ...] = ("AcquisitionFrameRate", "AcquisitionFrameRateAbs")
    """The features that a long integration time may lower. They are put back."""
    exposure: ExposureProfile | None = None
    """Leave it out if no feature sets the integration time."""
    temperature: TemperatureProfile | None = None
    """Leave it out if the camera reports no temperature."""
    housing_temperature: TemperatureProfile | None = None
    """Leave it out if the camera reports none for its housing."""
    shutter: ShutterProfile | None = None
    """Leave it out if the camera has no flag."""
    metadata_rows: Annotated[Whole, Field(ge=0)] = 0
    """Rows at the top of each frame that are not pixels. Height includes them."""
    bits: Annotated[Whole, Field(ge=1, le=16)] = 16
    """The depth of the counts, where it is less than the pixel format's."""
    bit_shift: Annotated[Whole, Field(ge=0, le=7)] = 0
    """How many bits the camera shifts its counts up. They are shifted back."""

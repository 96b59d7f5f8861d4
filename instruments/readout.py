"""What a user may state about a camera's frames, in a bench file or in a manifest."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from instruments.quantities import Positive, Temperature, TemperatureDifference, Whole
from instruments.settings import AnySpelling, Settings, fold_name

Polarity = Literal["rising", "falling"]
_Lines = Annotated[
    tuple[Annotated[Whole, Field(ge=0)], ...],
    BeforeValidator(
        lambda written: written if isinstance(written, list | tuple) else [written],
        json_schema_input_type=int | list[int],
    ),
]


class TemperatureValues(Settings):
    """Pixels that are temperatures: T = zero + scale × value."""

    kind: Annotated[Literal["temperature"], AnySpelling]
    scale: Annotated[TemperatureDifference, Positive]
    zero: Temperature


PixelValues = Literal["raw", "corrected"] | TemperatureValues


def _pixel_values(written: Any) -> PixelValues:
    if isinstance(written, dict | TemperatureValues):
        return TemperatureValues.model_validate(written)
    if (name := fold_name(written)) in ("raw", "corrected"):
        return "raw" if name == "raw" else "corrected"
    raise ValueError(
        "write raw, corrected, or {kind: temperature, scale: 0.01 K, zero: 0 K}, for a temperature "
        "of zero + scale × value. Frames in °C have scale: 1 K and zero: 0 C"
    )


class Readout(Settings):
    """How a camera's counts are to be read."""

    pixel_values: (
        Annotated[PixelValues, PlainValidator(_pixel_values, json_schema_input_type=PixelValues)]
        | None
    ) = None
    """What the frames hold: raw counts, counts that the camera has corrected, or temperatures."""
    polarity: Annotated[Polarity, AnySpelling] | None = None
    """Whether counts rise or fall with flux. By default the captures show it."""
    exclude_rows: _Lines = ()
    """Rows that hold no image, such as telemetry, counted from 0. They affect no result."""
    exclude_columns: _Lines = ()
    """Likewise columns, such as blind ones."""

    @property
    def stated_values(self) -> PixelValues | None:
        """`pixel_values`, where that has the station's meaning."""
        return self.pixel_values

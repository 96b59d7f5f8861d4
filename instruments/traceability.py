"""What a user may state of a blackbody's accuracy, in a bench file or in a manifest."""

from datetime import date
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from instruments.quantities import Correction, Positive, Temperature, TemperatureDifference
from instruments.settings import Settings

_Share = Annotated[float, Field(ge=0, lt=1)]


def _iso_date(written: Any) -> date:
    try:
        return date.fromisoformat(str(written).strip())
    except ValueError:
        raise ValueError(f"{written} is not a date; write it like 2027-03-31") from None


class Certificate(Settings):
    """The certificate of the blackbody's reading, or of the probe that stands for it."""

    number: str | None = None
    due: Annotated[date, BeforeValidator(_iso_date)] | None = None
    """The last day on which it holds."""
    uncertainty: Annotated[TemperatureDifference, Positive] | None = None
    """Expanded, at k = 2."""
    corrections: dict[Temperature, Correction] = Field(default_factory=dict)
    """What is to be added to the reading, at each of some readings."""

    @field_validator("corrections")
    @classmethod
    def _rising(cls, corrections: dict[float, float]) -> dict[float, float]:
        return dict(sorted(corrections.items()))


class Tolerances(Settings):
    """Each is the half-width of a rectangular distribution."""

    emissivity: _Share | None = None
    drift: TemperatureDifference | None = None
    """Of the thermometer, since its certificate."""
    uniformity: TemperatureDifference | None = None
    """Between the thermometer and the part of the plate that the camera sees."""
    room: TemperatureDifference | None = None
    """Of the temperature that the plate reflects."""
    size_of_source: _Share | None = None
    """The share of what a pixel sees that comes from beside the source."""
    stability: TemperatureDifference | None = None
    """Of the plate during a capture. Without it, that is measured from the readings."""

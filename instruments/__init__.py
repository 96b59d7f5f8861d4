"""What talks to the bench. The names here are all that a driver's author needs."""

from instruments.errors import InstrumentError, PassingFault
from instruments.roles import (
    Camera,
    CameraInfo,
    CameraSettings,
    DriverSettings,
    Losses,
    MoverSettings,
    Shield,
    Shutter,
    SourceSettings,
    TemperatureSource,
    Thermometer,
)

__all__ = [
    "Camera",
    "CameraInfo",
    "CameraSettings",
    "DriverSettings",
    "InstrumentError",
    "Losses",
    "MoverSettings",
    "PassingFault",
    "Shield",
    "Shutter",
    "SourceSettings",
    "TemperatureSource",
    "Thermometer",
]

"""The flags of `apply` and `refresh` that give a table what it needs."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from station.cli.frame_options import raw_layout
from station.cli.options import quantity

if TYPE_CHECKING:
    from procedures.arrays import Floats
    from station.commands.frame_inputs import FrameInputs

FLAGS = {
    "integration_time_s": "--integration-time",
    "ambient_c": "--ambient",
    "sensor_c": "--sensor-temperature",
    "housing_c": "--housing-temperature",
    "emissivity": "--emissivity",
    "reflected_c": "--reflected",
    "transmission": "--transmission",
    "air_c": "--air",
    "unit": "--unit",
    "base": "--base",
    "shutter": "--shutter",
    "flat": "--flat",
}
"""The flag for each input of `Calibration.apply` that a table may need."""

IntegrationTime = Annotated[
    str | None,
    typer.Option(
        metavar="TIME|FILE",
        help="The frames' integration time, as in 1.5ms, or a text file with one for each frame.",
    ),
]
Ambient = Annotated[
    str | None, typer.Option(metavar="TEMP", help="The temperature around the camera, as in 25C.")
]
SensorTemperature = Annotated[
    str | None,
    typer.Option(
        metavar="TEMP|FILE",
        help="The sensor's temperature as the camera reads it, as in 31.5C, or a text file "
        "with one reading for each frame.",
    ),
]
HousingTemperature = Annotated[
    str | None,
    typer.Option(
        metavar="TEMP|FILE", help="The housing's temperature, in the same forms as the sensor's."
    ),
]
Emissivity = Annotated[
    str | None,
    typer.Option(
        metavar="SHARE", help="The target's emissivity, as in 0.95. Under 1, it needs --reflected."
    ),
]
Reflected = Annotated[
    str | None,
    typer.Option(metavar="TEMP", help="The temperature of what the target reflects, as in 20C."),
]
Transmission = Annotated[
    str | None,
    typer.Option(
        metavar="SHARE", help="The air's transmission, as in 0.9. Under 1, it needs --air."
    ),
]
Air = Annotated[
    str | None,
    typer.Option(metavar="TEMP", help="The temperature of the air before the target, as in 15C."),
]
Base = Annotated[
    Path | None,
    typer.Option(
        metavar="FRAMES",
        help="Frames of the same scene at the short integration time, for a two_dimensional table.",
    ),
]
Shutter = Annotated[
    Path | None, typer.Option(metavar="FRAMES", help="Fresh frames of the closed shutter.")
]
Flat = Annotated[
    Path | None,
    typer.Option(metavar="FRAMES", help="Fresh frames of a lens cap or another even source."),
]


def read_inputs(
    written: tuple[str | None, ...],
    frames: Mapping[str, Path | None],
    dataset: str | None,
    raw: str | None,
    swap_bytes: bool,
) -> "FrameInputs":
    """`written` has the values of the first flags in FLAGS, in their order."""
    from station.commands.frame_inputs import FrameInputs

    texts = {name: text for name, text in zip(FLAGS, written, strict=False) if text is not None}
    values = {name: _value(name, text) for name, text in texts.items()}
    given = {name: path for name, path in frames.items() if path}
    files = tuple(Path(texts[name]) for name in values if not isinstance(values[name], float))
    return FrameInputs(values, given, dataset, raw_layout(raw), swap_bytes, files)


def _value(name: str, written: str) -> "float | Floats":
    from instruments.quantities import DURATION, TEMPERATURE
    from procedures.correction.operating_point import TIME
    from procedures.correction.readings import FrameReadings
    from procedures.errors import InputError
    from station.inputs.readings import read_readings

    if name in ("emissivity", "transmission"):
        return _share(FLAGS[name], written)
    kind = DURATION if name == TIME.name else TEMPERATURE
    try:
        return quantity(FLAGS[name], written, kind)
    except InputError as error:
        if name not in FrameReadings._fields:
            raise
        if not Path(written).is_file():
            raise InputError(f"{error}. Nor is it a file of readings") from error
        return read_readings(Path(written), kind)


def _share(flag: str, written: str) -> float:
    from instruments.quantities import PERCENT
    from procedures.errors import InputError

    if "%" in written:
        return quantity(flag, written, PERCENT) / 100
    try:
        return float(written.replace(",", "."))
    except ValueError:
        raise InputError(f"{flag}: {written!r} is not a share; write 0.95 or 95%") from None


@contextmanager
def naming_flags() -> Iterator[None]:
    """Say which flag gives what a table lacks."""
    from procedures.errors import InputError, MissingInput

    try:
        yield
    except MissingInput as missing:
        raise InputError(f"{missing.cause}; give {FLAGS[missing.name]}") from missing

"""`station apply`."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.frame_options import Dataset, Raw, SwapBytes
from station.cli.options import CalibrationPath, Force, Json, TableName
from station.cli.table_inputs import (
    Air,
    Ambient,
    Base,
    Emissivity,
    Flat,
    HousingTemperature,
    IntegrationTime,
    Reflected,
    SensorTemperature,
    Shutter,
    Transmission,
    naming_flags,
    read_inputs,
)


def apply(
    calibration: CalibrationPath,
    frames: Annotated[
        Path,
        typer.Argument(
            metavar="FRAMES", help="The raw frames: a file, a folder, or a pattern in quotes."
        ),
    ],
    out: Annotated[
        Path,
        typer.Option(
            metavar="FILE",
            help="The file to write: .npy, .tif, .h5 or .raw for data, or .png for a picture "
            "of the first frame.",
        ),
    ],
    table: TableName = None,
    integration_time: IntegrationTime = None,
    ambient: Ambient = None,
    sensor_temperature: SensorTemperature = None,
    housing_temperature: HousingTemperature = None,
    base: Base = None,
    shutter: Shutter = None,
    flat: Flat = None,
    unit: Annotated[
        str,
        typer.Option(
            metavar="counts|radiance|celsius",
            help="The unit of the output. Radiance and celsius need a calibration with radiometry.",
        ),
    ] = "counts",
    emissivity: Emissivity = None,
    reflected: Reflected = None,
    transmission: Transmission = None,
    air: Air = None,
    dtype: Annotated[
        str, typer.Option(metavar="float32|uint16|int16", help="The number type of the output.")
    ] = "float32",
    dataset: Dataset = None,
    raw: Raw = None,
    swap_bytes: SwapBytes = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Correct frames with a table, and replace their bad pixels."""
    from dataclasses import asdict

    from station.cli.progress import frame_progress
    from station.cli.terminal import print_json, say, warn
    from station.commands.apply import ApplyOptions, apply_to_file
    from station.frames import is_picture

    written = integration_time, ambient, sensor_temperature, housing_temperature
    scene = emissivity, reflected, transmission, air
    others = {"base": base, "shutter": shutter, "flat": flat}
    inputs = read_inputs((*written, *scene), others, dataset, raw, swap_bytes)
    options = ApplyOptions(table, inputs, unit, dtype, force)
    with naming_flags(), frame_progress("Correcting") as progress:
        applied = apply_to_file(calibration, frames, out, options, progress)
    warn(applied.warnings, stderr=True)
    if as_json:
        print_json(asdict(applied))
    elif is_picture(out):
        say(
            f"Wrote the first corrected frame to {out}, with its contrast stretched. It is not "
            "data, only a picture."
        )
    else:
        noun = "frame" if applied.frames == 1 else "frames"
        say(f"Wrote {applied.frames} corrected {noun} to {out}")

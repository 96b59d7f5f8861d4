"""`station apply`."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.frame_options import Dataset, Raw, SwapBytes, raw_layout
from station.cli.options import CalibrationPath, Force, Json, TableName, quantity

FLAGS = {
    "integration_time_s": "--integration-time",
    "ambient_c": "--ambient",
    "base": "--base",
    "shutter": "--shutter",
}
"""The flag for each input of `Calibration.apply` that a table may need."""


def apply(
    calibration: CalibrationPath,
    frames: Annotated[
        Path, typer.Argument(metavar="FRAMES", help="A file, a folder, or a pattern in quotes.")
    ],
    out: Annotated[
        Path,
        typer.Option(
            metavar="FILE", help="Ends in .npy, .tif, .h5 or .raw; or in .png, for a picture."
        ),
    ],
    table: TableName = None,
    integration_time: Annotated[
        str | None, typer.Option(metavar="Q", help="Of the frames, as in 1.5ms.")
    ] = None,
    ambient: Annotated[
        str | None, typer.Option(metavar="Q", help="Around the camera, as in 25C.")
    ] = None,
    base: Annotated[
        Path | None, typer.Option(metavar="FRAMES", help="The same scene at the short time.")
    ] = None,
    shutter: Annotated[
        Path | None, typer.Option(metavar="FRAMES", help="Fresh frames of the closed shutter.")
    ] = None,
    unit: Annotated[
        str, typer.Option(metavar="counts|radiance|celsius", help="Of the output.")
    ] = "counts",
    dtype: Annotated[
        str, typer.Option(metavar="float32|uint16|int16", help="Of the output.")
    ] = "float32",
    dataset: Dataset = None,
    raw: Raw = None,
    swap_bytes: SwapBytes = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Correct frames, and replace their bad pixels."""
    from dataclasses import asdict

    from instruments.quantities import DURATION, TEMPERATURE
    from procedures.correction.operating_point import OperatingPoint
    from procedures.errors import InputError, MissingInput
    from station.cli.progress import frame_progress
    from station.cli.terminal import print_json, say, warn
    from station.commands.apply import ApplyOptions, apply_to_file
    from station.frames import is_picture

    written = {
        "integration_time_s": (integration_time, DURATION),
        "ambient_c": (ambient, TEMPERATURE),
    }
    point = OperatingPoint(
        **{
            name: quantity(FLAGS[name], text, kind)
            for name, (text, kind) in written.items()
            if text is not None
        }
    )
    options = ApplyOptions(
        table, point, base, shutter, unit, dtype, dataset, raw_layout(raw), swap_bytes, force
    )
    try:
        with frame_progress("Correcting") as progress:
            applied = apply_to_file(calibration, frames, out, options, progress)
    except MissingInput as missing:
        raise InputError(f"{missing.cause}; give {FLAGS[missing.name]}") from missing
    warn(applied.warnings, stderr=True)
    if as_json:
        print_json(asdict(applied))
    elif is_picture(out):
        say(f"Wrote the first corrected frame to {out}, stretched to look at. It is not data.")
    else:
        noun = "frame" if applied.frames == 1 else "frames"
        say(f"Wrote {applied.frames} corrected {noun} to {out}")

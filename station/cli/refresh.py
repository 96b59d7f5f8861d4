"""`station refresh`."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.frame_options import Dataset, Raw, SwapBytes
from station.cli.options import CalibrationPath, Force, Json
from station.cli.table_inputs import (
    Ambient,
    Base,
    Flat,
    HousingTemperature,
    IntegrationTime,
    SensorTemperature,
    Shutter,
    naming_flags,
    read_inputs,
)


def refresh(
    calibration: CalibrationPath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the new calibration.")],
    flat: Flat = None,
    shutter: Shutter = None,
    table: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Refresh only this table. By default, all are."),
    ] = None,
    integration_time: IntegrationTime = None,
    ambient: Ambient = None,
    sensor_temperature: SensorTemperature = None,
    housing_temperature: HousingTemperature = None,
    base: Base = None,
    allow_structure: Annotated[
        bool,
        typer.Option(
            "--allow-structure",
            help="Accept frames that seem to show a scene, or to be from another camera.",
        ),
    ] = False,
    dataset: Dataset = None,
    raw: Raw = None,
    swap_bytes: SwapBytes = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Renew a calibration's offsets from fresh frames.

    Give it frames of a lens cap (--flat) or of the camera's shutter (--shutter). It writes a new
    calibration, and leaves the old one as it is.
    """
    from dataclasses import asdict

    from procedures.correction.fresh_frames import LooksUnfit
    from procedures.errors import InputError
    from station.cli.terminal import number, print_json, say, warn
    from station.commands.refresh import refresh_into

    written = integration_time, ambient, sensor_temperature, housing_temperature
    others = {"base": base, "shutter": shutter, "flat": flat}
    inputs = read_inputs(written, others, dataset, raw, swap_bytes)
    with naming_flags():
        try:
            done = refresh_into(calibration, out, table, inputs, allow_structure, force)
        except LooksUnfit as error:
            raise InputError(
                f"{error}. If you are sure of these frames, give --allow-structure"
            ) from error
    warn(done.warnings, stderr=True)
    if as_json:
        print_json(asdict(done))
        return
    for one in done.refreshes:
        say(f"Table {one.table!r}: took out {number(one.drift_dn, 'DN')} rms of drift.")
    say(f"Wrote the refreshed calibration to {out}")

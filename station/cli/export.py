"""`station export`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from station.cli.options import CalibrationPath, Force, Json, quantity

if TYPE_CHECKING:
    from station.commands.export import Exported

_TIME_FLAG, _AMBIENT_FLAG = "--integration-time", "--ambient"


def _word_option(help_text: str) -> Any:
    return typer.Option(metavar="N", min=2, max=64, help=help_text)


def _fraction_option(help_text: str) -> Any:
    return typer.Option(metavar="N", min=0, max=62, help=help_text)


def export(
    calibration: CalibrationPath,
    format_name: Annotated[
        str,
        typer.Option(
            "--format",
            metavar="FORMAT",
            help="In floating point: npy, mat, tiff or csv. In fixed point: fixed (binary files), "
            "hex, coe or mif (memory files for an FPGA), or c (a header).",
        ),
    ],
    out: Annotated[
        Path,
        typer.Option(
            metavar="PATH", help="The folder to write. For mat and c, it may be a file instead."
        ),
    ],
    table: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The table to export. It is needed if there are several."
        ),
    ] = None,
    word_bits: Annotated[
        int | None,
        _word_option("The bits in a fixed-point word. By default, enough to stay within 1 count."),
    ] = None,
    fraction_bits: Annotated[
        int | None, _fraction_option("The bits after the binary point. By default, as many as fit.")
    ] = None,
    gain_bits: Annotated[int | None, _word_option("Like --word-bits, for the gain alone.")] = None,
    gain_fraction_bits: Annotated[
        int | None, _fraction_option("Like --fraction-bits, for the gain alone.")
    ] = None,
    offset_bits: Annotated[
        int | None, _word_option("Like --word-bits, for the offset alone.")
    ] = None,
    offset_fraction_bits: Annotated[
        int | None, _fraction_option("Like --fraction-bits, for the offset alone.")
    ] = None,
    byte_order: Annotated[
        str | None,
        typer.Option(
            metavar="little|big", help="The byte order of the format fixed. By default, little."
        ),
    ] = None,
    max_error: Annotated[
        str | None,
        typer.Option(
            metavar="COUNTS",
            help="For temperature_compensated: how far the export may differ from apply. It sets "
            "the knots and the words. By default, 1.",
        ),
    ] = None,
    knots: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="For temperature_compensated: the number of knots, if it is fixed."
        ),
    ] = None,
    integration_time: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="The integration time for the look-up table of temperatures, as in 1.5ms.",
        ),
    ] = None,
    ambient: Annotated[
        str | None,
        typer.Option(
            metavar="TEMP", help="The ambient for the look-up table of temperatures, as in 25C."
        ),
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a table and its bad pixels for firmware or other tools."""
    from instruments.quantities import COUNTS, DURATION, TEMPERATURE
    from procedures.correction.operating_point import OperatingPoint
    from procedures.errors import InputError, MissingInput
    from station.cli.terminal import print_json, warn
    from station.commands.export import export_table
    from station.export.knots import KnotWishes
    from station.export.quantise import Wish, Wishes
    from station.text.numerals import is_number

    def wish(bits: int | None, fraction: int | None) -> Wish:
        return Wish(bits or word_bits, fraction_bits if fraction is None else fraction)

    gain, offset = wish(gain_bits, gain_fraction_bits), wish(offset_bits, offset_fraction_bits)
    wishes = Wishes(gain, offset, byte_order and byte_order.lower())
    point = OperatingPoint(
        None if integration_time is None else quantity(_TIME_FLAG, integration_time, DURATION),
        None if ambient is None else quantity(_AMBIENT_FLAG, ambient, TEMPERATURE),
    )
    error_dn = None
    if max_error is not None:
        written = f"{max_error} DN" if is_number(max_error) else max_error
        error_dn = quantity("--max-error", written, COUNTS)
    wanted = KnotWishes(error_dn, knots)
    try:
        result = export_table(calibration, format_name, out, table, wishes, force, point, wanted)
    except MissingInput as missing:
        flag = _AMBIENT_FLAG if missing.name == "ambient_c" else _TIME_FLAG
        raise InputError(f"{missing.cause}; give {flag}") from missing
    if as_json:
        print_json(result.as_json())
    else:
        _print_export(result, knots is not None)
    warn(result.warnings, stderr=True)


def _print_export(result: "Exported", fixed_knots: bool) -> None:
    from station.cli.terminal import say

    layout, names = result.layout, [file.name for file in result.files]
    listing = f": {', '.join(names)}" if len(names) > 1 else ""
    say(f"Wrote table {layout['table']!r} ({layout['method']}) to {result.out}{listing}")
    if not result.plain:
        say("It is not a plain gain and offset:", "bold")
    say(f"  {layout['formula']}")
    for name, word in result.words.items():
        sign = "signed" if word["signed"] else "unsigned"
        say(
            f"  {name}: {sign} {word['word_bits']}-bit words "
            f"with {word['fraction_bits']} fraction bits ({word['dtype']})"
        )
    if knots := layout.get("knots"):
        _print_knots(knots, result, fixed_knots)
    elif result.words:
        lowest, highest = layout["raw_range_dn"]
        say(
            f"  Quantisation error: at most {layout['quantisation_error_dn']:.3g} counts, "
            f"for raw counts from {lowest} to {highest}"
        )
    if result.look_up:
        entry = layout[result.look_up]
        coolest, warmest = entry["calibrated_c"]
        say(
            f"  {result.look_up}: the temperature of each corrected count from "
            f"{entry['first_dn']} up, calibrated from {coolest:.4g} to {warmest:.4g} °C"
        )
    say(f"  Bad pixels: {layout['bad_pixel_count']}, to be replaced ({layout['replacement']})")


def _print_knots(knots: dict[str, Any], result: "Exported", are_fixed: bool) -> None:
    from station.cli.terminal import say

    at_c, (lowest, highest) = knots["sensor_c"], knots["raw_range_dn"]
    line = f"  {len(at_c)} knots, from {at_c[0]:.1f} to {at_c[-1]:.1f} °C"
    if result.words:
        bits = sum(word["word_bits"] * math.prod(word["shape"]) for word in result.words.values())
        line += f", in {bits / 8e6:.3g} MB"
        line += "" if are_fixed else ". A larger --max-error takes less"
    say(line)
    line = f"  Measured against apply: at most {knots['error_dn']:.3g} counts"
    if result.words:
        line += " after rounding"
    if with_shutter_dn := knots["error_with_shutter_dn"]:
        line += f" ({with_shutter_dn:.3g} with a fresh shutter)"
    line += f", for raw counts from {lowest} to {highest}"
    if lags_k := knots["housing_lag_k"]:
        line += f" and a housing {lags_k[0]:+.1f} to {lags_k[1]:+.1f} K from the sensor"
    say(line)

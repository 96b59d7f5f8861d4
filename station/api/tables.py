"""Comparing and exporting calibrations from Python."""

from __future__ import annotations

import warnings
from numbers import Integral
from os import PathLike
from pathlib import Path

from procedures.correction.calibration import Calibration
from procedures.correction.operating_point import OperatingPoint
from procedures.errors import CalibrationWarning, InputError
from station.commands.compare import Compared, compare_paths
from station.commands.export import export_table
from station.export.knots import KnotWishes
from station.export.quantise import Wish, Wishes


def compare(
    a: str | PathLike[str] | Calibration,
    b: str | PathLike[str] | Calibration,
    *,
    table: str | None = None,
) -> Compared:
    """Say whether an earlier calibration `a` still holds at `b`, as `station compare` does.

    Each is a Result, a Session, a Calibration, or the path of one. The answer needs the captures
    of `b`, which a bare Calibration lacks. The result has `recalibrate` (True, False, or None if
    that cannot be told), `reasons`, and `as_json()` with all that changed.
    """
    earlier, later = (side if isinstance(side, Calibration) else Path(side) for side in (a, b))
    return compare_paths(earlier, later, table)


def export_tables(
    calibration: str | PathLike[str] | Calibration,
    format: str,
    out: str | PathLike[str],
    *,
    table: str | None = None,
    word_bits: int | None = None,
    fraction_bits: int | None = None,
    gain_bits: int | None = None,
    gain_fraction_bits: int | None = None,
    offset_bits: int | None = None,
    offset_fraction_bits: int | None = None,
    byte_order: str | None = None,
    max_error_dn: float | None = None,
    knots: int | None = None,
    integration_time_s: float | None = None,
    ambient_c: float | None = None,
    force: bool = False,
) -> list[Path]:
    """Write a table and its bad pixels, as `station export` does. Returns the files written.

        station.export_tables(result.calibration, "npy", "tables")

    `calibration` is a Calibration, a Result, or the path of either. `format` and the keywords are
    the command's flags, except that `max_error_dn`, `integration_time_s` and `ambient_c` are
    numbers, in counts, seconds and °C. Any doubt about the table is given as a CalibrationWarning.
    """

    def wish(bits: int | None, fraction: int | None) -> Wish:
        return Wish(
            _within(word_bits if bits is None else bits, "a word's bits", 2, 64),
            _within(fraction_bits if fraction is None else fraction, "fraction bits", 0, 62),
        )

    gain, offset = wish(gain_bits, gain_fraction_bits), wish(offset_bits, offset_fraction_bits)
    wishes = Wishes(gain, offset, byte_order and byte_order.lower())
    point = OperatingPoint(integration_time_s, ambient_c)
    source = calibration if isinstance(calibration, Calibration) else Path(calibration)
    wanted = KnotWishes(max_error_dn, knots)
    exported = export_table(source, format, Path(out), table, wishes, force, point, wanted)
    for message in exported.warnings:
        warnings.warn(message, CalibrationWarning, stacklevel=2)
    return exported.files


def _within(bits: int | None, words: str, least: int, most: int) -> int | None:
    if bits is None:
        return None
    if not isinstance(bits, Integral) or not least <= bits <= most:
        raise InputError(f"{words} must be a whole number from {least} to {most}, not {bits!r}")
    return int(bits)

"""`station export`: from a calibration's file to an export."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from instruments.settings import fold_name, suggest
from procedures.correction.calibration import Calibration
from procedures.correction.operating_point import OperatingPoint
from procedures.correction.tables import Form, Table, TableSet
from procedures.errors import InputError, MissingInput
from procedures.findings import doubts_among, messages
from station.export.contents import Contents, is_plain, pack
from station.export.destination import write_file, write_folder
from station.export.knots import KnotWishes, with_knots
from station.export.quantise import Wishes, quantise
from station.export.radiometry import CELSIUS, MILLIKELVIN, with_fit, with_look_up
from station.export.registry import FORMATS, FileFormat, FolderFormat
from station.store.calibration_file import load_calibration

_REPORTED = ("format", "table", "method", "formula", "simulated", "bad_pixel_count", "replacement")
_REPORTED_IF_THERE = ("raw_range_dn", "quantisation_error_dn", "knots")
_NO_POINT, _ANY_KNOTS = OperatingPoint(), KnotWishes()


@dataclass(frozen=True)
class Exported:
    """What was written."""

    out: Path
    files: list[Path]
    layout: Mapping[str, Any]
    """The description that is stored with the export."""
    words: Mapping[str, Mapping[str, Any]]
    """In fixed point, the layout's entries for the planes of coefficients; otherwise empty."""
    plain: bool
    warnings: list[str]

    @property
    def look_up(self) -> str | None:
        """The name of the array of temperatures, if there is one."""
        return next((name for name in (CELSIUS, MILLIKELVIN) if name in self.layout), None)

    def as_json(self) -> dict[str, Any]:
        return {
            "out": str(self.out),
            "files": [str(file) for file in self.files],
            **{
                key: self.layout[key]
                for key in _REPORTED + _REPORTED_IF_THERE
                if key in self.layout
            },
            **self.words,
            "plain": self.plain,
            "look_up": self.look_up,
            "warnings": self.warnings,
        }


def export_table(
    source: Path | Calibration,
    format_name: str,
    out: Path,
    table: str | None,
    wishes: Wishes,
    force: bool,
    point: OperatingPoint = _NO_POINT,
    knots: KnotWishes = _ANY_KNOTS,
) -> Exported:
    """Write one table in one format. `point` is where the table of temperatures is to hold."""
    name = fold_name(format_name)
    if name not in FORMATS:
        raise InputError(f"there is no format {format_name!r}: {suggest(format_name, FORMATS)}")
    form = FORMATS[name]
    if wishes != Wishes() and not form.fixed_point:
        able = ", ".join(name for name, form in FORMATS.items() if form.fixed_point)
        raise InputError(
            f"{name} holds floating point; the options for bits and byte order are for the "
            f"formats {able}"
        )
    if wishes.byte_order and name != "fixed":
        why = "in a header the compiler decides" if name == "c" else f"{name} holds whole words"
        raise InputError(f"--byte-order is for --format fixed; {why}")
    calibration = source if isinstance(source, Calibration) else load_calibration(source)
    tables = _chosen(calibration, table)
    if not form.holds(tables):
        raise _cannot_hold(name, tables)
    contents = pack(calibration, tables, form.whole).noting(format=name)
    words = {}
    if not tables.form.follows_the_camera:
        if knots != _ANY_KNOTS:
            raise InputError(
                f"table {tables.name!r} ({tables.method}) has no knots; --max-error and --knots "
                "are for temperature_compensated"
            )
        if form.fixed_point:
            contents = quantise(contents, wishes)
            words = {plane: contents.word(plane) for plane in ("gain", "offset")}
    elif knots != _ANY_KNOTS or not form.whole:
        fixed = wishes if form.fixed_point else None
        contents = with_knots(contents, calibration, tables, knots, fixed)
        if not form.whole:
            contents = contents.noting(formula=contents.layout["knots"]["formula"])
        if fixed:
            words = {own: contents.word(own) for own, a in contents.arrays.items() if a.ndim == 3}
    contents, advice = _with_radiometry(contents, calibration, form, point)
    named = [tables.name] if tables.name in calibration.tables else []
    findings = calibration.typed_summary.findings_for(
        named, _has_radiometry(calibration, tables.name)
    )
    warnings = [*doubts_among(findings), *contents.layout["warnings"], *advice]
    contents = contents.noting(warnings=[*messages(findings), *contents.layout["warnings"]])
    if isinstance(form, FileFormat):
        out = out / form.default_name if out.is_dir() or not out.suffix else out
        write_file(out, form.render(contents, out.stem), force)
        written = [out]
    else:
        files = form.render(contents)
        warnings += write_folder(out, files, force)
        written = [out / file for file in files]
    return Exported(out, written, contents.layout, words, is_plain(tables), warnings)


def _has_radiometry(calibration: Calibration, table: str) -> bool:
    """Radiometry goes only with the table that it was fitted on."""
    return calibration.radiometry is not None and calibration.radiometry.table in (None, table)


def _with_radiometry(
    contents: Contents,
    calibration: Calibration,
    form: FolderFormat | FileFormat,
    point: OperatingPoint,
) -> tuple[Contents, list[str]]:
    """Also returns warnings."""
    fit = calibration.radiometry
    if fit is None or not _has_radiometry(calibration, contents.layout["table"]):
        if point == _NO_POINT:
            return contents, []
        why = f"it was fitted with table {fit.table!r}" if fit else "this calibration has none"
        raise InputError(f"an integration time or an ambient is for radiometry, but {why}")
    if form.whole:
        contents = with_fit(contents, fit)
    try:
        return with_look_up(contents, fit, point, form.fixed_point), []
    except MissingInput as missing:
        if point != _NO_POINT:
            raise
        return contents, [
            f"There is no look-up table of temperatures, because {missing.cause}; "
            "see --integration-time and --ambient."
        ]


def _chosen(calibration: Calibration, name: str | None) -> TableSet:
    # Count tables that failed to fit too, or another would be exported in place of one unasked.
    described = calibration.typed_summary.tables
    if name is None and not described and (fit := calibration.radiometry):
        # Radiometry of raw counts goes with a table that changes nothing.
        shape = calibration.region.shape
        unchanged = Table(
            {"gain": np.ones(shape), "offset": np.zeros(shape)}, levels_dn=fit.levels_dn
        )
        return TableSet("uncorrected", "none", Form, (unchanged,))
    if name is None and len(described) > 1:
        lines = (
            f"\n  {own} ({table.method}{', not fitted' if table.problem else ''})"
            for own, table in described.items()
        )
        raise InputError(
            f"this calibration has several tables; choose one with --table:{''.join(lines)}"
        )
    return calibration.table(name)


def _cannot_hold(format_name: str, tables: TableSet) -> InputError:
    method = tables.form
    if method.companion:
        why = f"its gain and offset are right only together with {method.companion} frames"
    else:
        why = "it is a curve for each pixel, not one gain and offset"
    able = ", ".join(name for name, form in FORMATS.items() if form.holds(tables))
    return InputError(
        f"the format {format_name} cannot hold table {tables.name!r} ({tables.method}): {why}.\n"
        f"Choose from {able}."
    )

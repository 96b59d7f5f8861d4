"""The cells of an Excel workbook, as the text that they show."""

import warnings
import zipfile
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

from procedures.errors import InputError

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
_MOST_UNPACKED_BYTES = 32 << 20
_MOST_CELLS = 1 << 20


def read_workbook(path: Path) -> dict[str, list[list[str]]]:
    """The rows of each visible sheet, by its name."""
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            unpacked = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
            if unpacked > _MOST_UNPACKED_BYTES:
                raise InputError(f"{path}: unpacks to more than {_MOST_UNPACKED_BYTES >> 20} MiB")
            values, formulas = (openpyxl.load_workbook(file, data_only=v) for v in (True, False))
    except InputError:
        raise
    except OSError as error:
        cause = error.strerror or "it is not an .xlsx workbook; save it as that, or as CSV"
        raise InputError(f"{path}: cannot be read: {cause}") from error
    except Exception as error:
        raise InputError(
            f"{path}: is damaged, or is not an .xlsx workbook; save it as that, or as CSV"
        ) from error
    return {
        sheet.title: _rows(path, sheet, formulas[sheet.title])
        for sheet in values.worksheets
        if sheet.sheet_state == "visible"
    }


def _rows(path: Path, sheet: Any, formulas: Any) -> list[list[str]]:
    if sheet.max_row * sheet.max_column > _MOST_CELLS:
        raise InputError(f"{path}: the sheet {sheet.title!r} spans over {_MOST_CELLS:,} cells")
    rows = []
    for cells in sheet.iter_rows():
        for cell in cells:
            # A formula whose result is empty text has the type "str".
            unknown = cell.value is None and cell.data_type == "n"
            if unknown and formulas[cell.coordinate].data_type == "f":
                raise InputError(
                    f"{path}:{cell.row}: the formula in {cell.coordinate} has no result; "
                    "open the workbook in a spreadsheet program, and save it again"
                )
        rows.append([_shown(cell) for cell in cells])
    # A cell that is merged downwards holds for each of its rows.
    for merged in sheet.merged_cells.ranges:
        for row in rows[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
    return rows


def _shown(cell: Any) -> str:
    match cell.value:
        case None:
            return ""
        case bool() | str() as value:
            return str(value).replace("\N{NO-BREAK SPACE}", " ").replace("\N{MINUS SIGN}", "-")
        case date() | time() as moment:
            return moment.isoformat()
        case timedelta() as span:
            return f"{span.total_seconds()} s"
        case number:
            # A sign in quotes or after a backslash is only shown, and scales nothing.
            percent = "%" in cell.number_format.replace('%"', "").replace("\\%", "")
            return f"{100 * number:.15g}%" if percent else f"{number:.15g}"

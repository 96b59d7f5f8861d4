"""A spectral curve: the response of a detector, or the transmission of a lens or filter."""

import re
import unicodedata
from dataclasses import replace
from pathlib import Path

import numpy as np

from instruments.quantities import PERCENT, WAVELENGTH
from procedures.arrays import Floats, Mask
from station.text.headings import split_unit
from station.text.numerals import is_number
from station.text.sheet import Row, Sheet, read_sheet

_SHORTEST_UM, _LONGEST_UM = 0.1, 100.0
_NOISE = 0.02
"""How far a measured curve may stray below 0 and above 1."""

_WAVELENGTH = re.compile(r"wave|lambda|λ|\bwl\b|\b(nm|[uμ]m|microns?)\b")
_RESPONSE = re.compile(r"respons|transmi|sensitiv|efficien|\b(qe|rsr|srf)\b")
_WAVENUMBER = re.compile(r"wave ?number|cm ?\^?[-−]1|1/cm")
_LOGARITHMIC = re.compile(r"absorbance|optical dens|\b(od|o\.d|abs|db|log(10)?)\b")
_OTHER_QUANTITY = re.compile(
    r"absor[bp]|reflect|emissiv|emittan|attenuat|extinct|\bloss|blocking|radian|noise|\bnep\b"
    r"|refracti|uncertain|\berror|sigma|(?<!\w)(%r|r ?\(?%)"
)
_OTHER_AXIS = re.compile(
    r"frequen|energy|temperat|angle|angstr|å|\b([tg]hz|m?ev|mm|time|pixel|index)\b"
)


def read_spectrum(path: Path) -> Floats:
    """Rows of wavelength in µm, rising, and response as a fraction."""
    table = read_sheet(path)
    marked = [row for row in table.rows if _without_percent_signs(row) != row]
    table = replace(table, rows=[_without_percent_signs(row) for row in table.rows])
    heading, rows = table.split_heading()
    values = table.numbers(rows, range(_numeric_width(rows)))
    if min(values.shape) < 2:
        raise table.error(rows[0], "a curve needs two or more rows of wavelength and response")
    _require(table, rows, np.isfinite(abs(values).max(axis=1)), "holds a value that is not finite")
    names = _column_names(heading, values.shape[1])
    across, up = _choose_columns(table, rows[0], names, values)
    _check_quantities(table, rows[0], heading, names[across], names[up])
    wavelength_um = _wavelength_um(table, rows, names[across], values[:, across])

    signed = {row.line for row in marked if row.cell(up).endswith("%")}
    percent = np.array([row.line in signed for row in rows]) | bool(
        split_unit(names[up], PERCENT)[1]
    )
    response = np.where(percent, values[:, up] / 100, values[:, up])
    _require(
        table,
        rows,
        (response >= -_NOISE) & (response <= 1 + _NOISE),
        "the response is outside 0 to 1; for percent, write a header such as `response (%)`, "
        "and scale any other unit to a peak of 1",
    )
    if response.max() <= 0:
        raise table.error(rows[0], "the response is zero at every wavelength")
    return np.column_stack([wavelength_um, response.clip(min=0)])[np.argsort(wavelength_um)]


def _without_percent_signs(row: Row) -> Row:
    cells = [re.sub(r"^([-+.,0-9eE]+) ?%$", r"\1", cell) for cell in row.cells]
    return Row(row.line, cells, row.comment)


def _numeric_width(rows: list[Row]) -> int:
    """How many columns there are, without those of remarks on the right."""
    return max((i + 1 for r in rows for i, c in enumerate(r.cells) if is_number(c)), default=1)


def _require(table: Sheet, rows: list[Row], good: Mask, message: str) -> None:
    if not good.all():
        row = rows[int(good.argmin())]
        raise table.error(row, f"{' '.join(row.cells)[:60]}: {message}")


def _column_names(heading: list[Row], width: int) -> list[str]:
    """Each column's header in lower case, joined with a row of units below it."""
    wide = [row for row in heading if len(row.cells) >= width]
    headers = [row for row in wide[-2:] if len(row.cells) == len(wide[-1].cells)]
    names = [" ".join(row.cells[column] for row in headers) for column in range(width)]
    return [unicodedata.normalize("NFKC", name).lower().replace("_", " ") for name in names]


def _choose_columns(table: Sheet, first: Row, names: list[str], values: Floats) -> tuple[int, int]:
    """The columns of wavelength and response."""
    responses = [i for i, name in enumerate(names) if _RESPONSE.search(name)]
    wavelengths = [i for i, name in enumerate(names) if _WAVELENGTH.search(name)]
    across = next((i for i in wavelengths if i not in responses), 0)
    others = [i for i in range(len(names)) if i != across]
    up, *rivals = [i for i in responses if i != across] or others
    for rival in rivals:
        # A curve is often given twice, as a fraction and in percent.
        if not any(np.allclose(values[:, up] * k, values[:, rival], 1e-3) for k in (1, 100, 0.01)):
            raise table.error(
                first,
                f"columns {up + 1} and {rival + 1} could both be the response; "
                "keep one, or head just one of them `response`",
            )
    return across, up


def _check_quantities(table: Sheet, first: Row, heading: list[Row], across: str, up: str) -> None:
    """Refuse a curve whose headers, or else whose titles, say that it is something else."""
    titles = " ".join(cell for row in heading for cell in row.cells).lower()
    other = _LOGARITHMIC.search(up)
    if not _RESPONSE.search(up):
        other = other or _OTHER_QUANTITY.search(up)
        if not _RESPONSE.search(titles):
            other = other or re.search("absorbance|optical density", titles)
    if other:
        raise table.error(
            first,
            f"the heading names another quantity ({(up if other[0] in up else other[0])[:40]!r}); "
            "convert the curve to a response or a transmission from 0 to 1, and head it `response`",
        )
    if _OTHER_AXIS.search(across):
        raise table.error(
            first, f"the curve is against {across[:40]!r}; give wavelengths in µm or nm"
        )


def _wavelength_um(table: Sheet, rows: list[Row], name: str, written: Floats) -> Floats:
    if _WAVENUMBER.search(name):
        raise table.error(rows[0], "the curve is against wavenumber; give wavelengths in µm or nm")
    try:
        unit = split_unit(name, WAVELENGTH)[1] or "um"
    except ValueError as error:
        raise table.error(rows[0], str(error)) from error
    wavelength_um = written / (1 / WAVELENGTH.parse(f"1 {unit}"))
    _require(
        table,
        rows,
        (wavelength_um >= _SHORTEST_UM) & (wavelength_um <= _LONGEST_UM),
        f"the wavelength is outside {_SHORTEST_UM:g} to {_LONGEST_UM:g} µm; "
        "it is read as nanometres only under a header such as `wavelength (nm)`",
    )
    steps = np.diff(wavelength_um) * np.sign(wavelength_um[-1] - wavelength_um[0])
    _require(table, rows[1:], steps > 0, "the wavelength is repeated or out of order")
    return wavelength_um

"""What every format carries: named arrays, and a layout that says how to use them."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from procedures.arrays import Array, Span
from procedures.correction.calibration import Calibration
from procedures.correction.operating_point import COORDINATES
from procedures.correction.tables import Table, TableSet
from procedures.reasons import Reason

LAYOUT_NAME = "layout.json"
KIND = "station export"
ORDER = "row by row from the top left"

_CHOICES = {
    "integration_time": "whose value is nearest to the integration time in seconds",
    "chamber": "whose value is nearest to the ambient temperature in degrees Celsius",
    "blackbody": "whose level is nearest to the frame's mean over good pixels. Its level is "
    "source_levels_dn interpolated over integration_times_s, or midway if it has one time",
}
_DRIFT = "drift"
_SHUTTER_MEANING = "how the closed shutter looked at calibration; it is needed only for refreshing"

Files = dict[str, bytes]


@dataclass(frozen=True)
class Contents:
    """Each array has an entry of the same name in the layout."""

    arrays: Mapping[str, Array]
    layout: Mapping[str, Any]

    def holding(self, name: str, array: Array, **entry: object) -> Self:
        """Return a copy with an array, and its entry in the layout, added or replaced."""
        described = {"dtype": array.dtype.str, "shape": list(array.shape), **entry}
        return replace(
            self, arrays={**self.arrays, name: array}, layout={**self.layout, name: described}
        )

    def converted(self, name: str, array: Array, **entry: object) -> Self:
        """Return a copy with an array in another form. The rest of its entry is kept."""
        kept = {k: v for k, v in self.layout[name].items() if k not in ("dtype", "shape")}
        return self.holding(name, array, **kept | entry)

    @property
    def prefixes(self) -> list[str]:
        """What the names of each member's arrays begin with. A single table has one, empty."""
        return [member["prefix"] for member in self.layout.get("members", [{"prefix": ""}])]

    def stacked(self, plane: str) -> Array:
        """One plane of every member."""
        return np.stack([self.arrays[prefix + plane] for prefix in self.prefixes])

    def word(self, plane: str) -> Mapping[str, Any]:
        """The first member's entry for a plane. In fixed point, all members have the same word."""
        entry: Mapping[str, Any] = self.layout[self.prefixes[0] + plane]
        return entry

    def noting(self, **facts: object) -> Self:
        """Return a copy with keys of the layout added or replaced."""
        return replace(self, layout={**self.layout, **facts})

    def as_folder(self, suffix: str, encode: Callable[[str, Array], bytes]) -> Files:
        """Encode each array as a file. The layout's file comes last."""
        files, layout = {}, dict(self.layout)
        for name, array in self.arrays.items():
            file = name + suffix
            files[file] = encode(name, array)
            layout[name] = {"file": file, **layout[name], "sha256": checksum(files[file])}
        return {**files, LAYOUT_NAME: (json.dumps(layout, indent=2) + "\n").encode("ascii")}


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def is_plain(tables: TableSet) -> bool:
    """Whether one gain and one offset are the whole correction."""
    return tables.per is None and tables.form.linear


def is_for_refreshing(plane: str) -> bool:
    """Whether a plane describes the closed shutter, and so is needed only to refresh a table."""
    return plane.startswith("shutter_")


def count_range(bits: int | None, levels_dn: Span) -> tuple[int, int]:
    """The camera's whole range of counts, widened if some levels lie beyond it."""
    lowest, highest = levels_dn
    bits = max(bits or 16, int(max(-lowest, highest)).bit_length())
    return (1 - 2**bits if lowest < 0 else 0), 2**bits - 1


def for_members(formula: str, per: str | None) -> str:
    """Add how to choose among the members, if the table is a set."""
    if per is None:
        return formula
    return f"{formula}. Take the arrays, by their prefix, of the member {_CHOICES[per]}"


def pack(calibration: Calibration, tables: TableSet, whole: bool = True) -> Contents:
    """Gather a table's arrays and layout.

    Only a plain table has arrays named `gain` and `offset`, so no other can be mistaken for one.
    Unless it is to be `whole`, it lacks the stored shutter, and the series that knots replace.
    """
    method = tables.form
    formula = method.formula
    if _DRIFT in tables.members[0].planes:
        formula = f"First subtract {_DRIFT} from raw. Then {formula}"
    contents = Contents({}, _provenance(calibration, tables))
    contents = contents.noting(formula=for_members(formula, tables.per))
    if tables.per is None:
        prefixes = [""]
        contents = contents.noting(**_conditions(tables.members[0]))
    else:
        prefixes = [f"member{index}_" for index in range(len(tables.members))]
        contents = contents.noting(
            members=[
                {
                    "prefix": prefix,
                    "value": member.value,
                    "source_levels_dn": member.source_levels_dn,
                    **_conditions(member),
                }
                for prefix, member in zip(prefixes, tables.members, strict=True)
            ],
        )
    for prefix, member in zip(prefixes, tables.members, strict=True):
        for name, plane in member.planes.items() if whole or not method.follows_the_camera else ():
            if not is_for_refreshing(name):
                own = f"{method.companion}_{name}" if method.companion and name != _DRIFT else name
                contents = contents.holding(prefix + own, plane)
            elif whole and not method.companion:
                contents = contents.holding(prefix + name, plane, meaning=_SHUTTER_MEANING)
    contents = contents.holding(
        "bad_pixels",
        calibration.bad_pixels,
        meaning="0 is good; otherwise a bit for each reason",
        reasons={reason.key: reason.value for reason in Reason},
    )
    if calibration.region.all():
        return contents
    meaning = "1 is calibrated; other pixels are not, and never stand in for a bad one"
    return contents.holding("region", calibration.region.astype(np.uint8), meaning=meaning)


def _provenance(calibration: Calibration, tables: TableSet) -> dict[str, Any]:
    (height, width), summary = calibration.region.shape, calibration.typed_summary
    return {
        "kind": KIND,
        "format_version": 1,
        "warnings": [],
        "simulated": calibration.simulated,
        "status": summary.status,
        "verdict": summary.verdict,
        "recipe": summary.recipe,
        "created": summary.created,
        "session_id": calibration.session_id,
        "camera": dict(calibration.camera),
        "bits": summary.bits,
        "width": width,
        "height": height,
        "table": tables.name,
        "method": tables.method,
        "per": tables.per,
        "replacement": calibration.replacement,
        "bad_pixel_count": int(np.count_nonzero(calibration.bad_pixels)),
    }


def _conditions(table: Table) -> dict[str, Any]:
    return {
        "constants": dict(table.constants),
        "levels_dn": table.levels_dn,
        **{one.range_name: table.ranges.get(one) for one in COORDINATES},
    }

"""One header for C99 and C++: the fixed-point planes, and functions that apply them."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from procedures.arrays import Array
from procedures.correction.follower import lag_span
from procedures.correction.replacement import Replacement
from procedures.errors import InputError
from station.export.contents import Contents
from station.export.knots import CLOSED, CLOSED_HOUSING, GAIN, HOUSING, OFFSET, series_at
from station.export.radiometry import MILLIKELVIN

_VALUES_IN_A_LINE = 12
_FINE = 2**8
"""A bad pixel's sources are corrected to one part in this of a count."""
_WHOLE_WEIGHT = 2**23
"""With _FINE and a count of 31 bits, this leaves a weighted sum within 63 bits."""
_WEIGHT_BITS, _GAIN_BITS, _COUNT_BITS = 24, 26, 16
"""The fraction bits of the place between two knots, of a gain there, and of the other planes."""
_MOST_TERM = 2**10
"""A Chebyshev polynomial that grows further beyond the range could overflow its recurrence."""
_MOST_LAG_K = 100
"""A housing that reads further from the sensor is taken for a failed probe."""


def render(contents: Contents, stem: str) -> bytes:
    """Every name in the header begins with `stem`, so a program can include several tables."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    name, layout = _identifier(stem), contents.layout
    arithmetic = _of_knots(contents) if "knots" in layout else _of_a_line(contents)
    bad = contents.arrays["bad_pixels"] != 0
    good = (contents.arrays.get("region", 1) != 0) & ~bad
    plan = Replacement.plan(bad, good, layout["replacement"])
    lowest, highest = layout["raw_range_dn"]
    templates = Environment(
        loader=PackageLoader("station.export"),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters |= {"c_type": _c_type, "c_values": _c_values}
    text = templates.get_template("header.h.jinja").render(
        name=name,
        NAME=name.upper(),
        layout=layout,
        layout_text=_inert(json.dumps(layout, indent=2)),
        per=layout["per"],
        member_values=[_member_value(layout["per"], own) for own in layout.get("members", ())],
        arrays={**contents.arrays, **_replacement_arrays(plan)},
        raw_type="uint16_t" if lowest >= 0 and highest < 2**16 else "int32_t",
        knots=layout.get("knots"),
        **arithmetic,
        fine=_FINE,
        good_count=np.count_nonzero(good),
        most_sources=np.diff(plan.starts).max(initial=2),
        look_up=layout.get(MILLIKELVIN),
    )
    return text.encode("ascii")


def _replacement_arrays(plan: Replacement) -> dict[str, Array]:
    """The neighbours that `apply` uses, so that the header need not search for them."""
    arrays = {
        "replaced": plan.pixels,
        "source_starts": plan.starts,
        "sources": plan.sources,
        "source_weights": np.rint(plan.weights * _WHOLE_WEIGHT).astype(np.int32),
    }
    # C has no empty arrays.
    return {name: array for name, array in arrays.items() if array.size and plan.pixels.size}


def _member_value(per: str, member: Mapping[str, Any]) -> str:
    """A C expression for what a set's member is chosen by."""
    if per != "blackbody":
        return repr(float(member["value"]))
    first_dn, last_dn = map(float, member["source_levels_dn"])
    shortest_s, longest_s = map(float, member["integration_times_s"] or (0, 0))
    if shortest_s == longest_s:
        return f"{(first_dn + last_dn) / 2!r} + 0 * integration_time_s"
    slope = (last_dn - first_dn) / (longest_s - shortest_s)
    return f"{first_dn!r} + {slope!r} * (integration_time_s - {shortest_s!r})"


def _of_a_line(contents: Contents) -> dict[str, Any]:
    """What the template needs for a gain and an offset."""
    bits = {plane: contents.word(plane)["fraction_bits"] for plane in ("gain", "offset")}
    one = max(2 ** max(bits.values()), _FINE)
    gain, offset = (
        np.ldexp(abs(contents.stacked(name).astype(float)), -bits[name]) for name in bits
    )
    _refuse_overflow(contents, (gain * contents.layout["raw_range_dn"][1] + offset).max(), one)
    return {"fraction_bits": bits, "one": one}


def _of_knots(contents: Contents) -> dict[str, Any]:
    """What the template needs for planes at knots."""
    planes = {name: array for name, array in contents.arrays.items() if array.ndim == 3}
    bits = {name: contents.word(name)["fraction_bits"] for name in planes}
    layout, largest, wanted, most_bits = contents.layout, {}, {}, {}
    for name, words in planes.items():
        each = np.maximum(words.max(axis=(1, 2)), -words.min(axis=(1, 2)).astype(float))
        if name in (CLOSED, CLOSED_HOUSING):
            terms = abs(series_at(layout["knots"]["sensor_c"], layout["constants"], len(words)))
            word = float(terms.max(axis=0) @ each) if terms.max() < _MOST_TERM else math.inf
        else:
            word = float(each.max())
        largest[name] = word / 2 ** bits[name] * (_MOST_LAG_K if "housing" in name else 1)
        wanted[name] = _GAIN_BITS if name == GAIN else _COUNT_BITS
        # The difference of two words is multiplied by a weight, and added to a third.
        if word < math.inf:
            most_bits[name] = bits[name] + 63 - _WEIGHT_BITS - int(3 * word).bit_length()
    if over := [name for name, most in most_bits.items() if bits[name] > most]:
        raise InputError(
            f"the words of {', '.join(over)} would overflow the header's 64-bit sum; "
            f"give at most {min(most_bits.values())} fraction bits"
        )
    raw_dn = layout["raw_range_dn"][1]
    if CLOSED in planes:
        raw_dn += 2 * raw_dn + largest[CLOSED] + largest.get(CLOSED_HOUSING, 0)
    corrected_dn = largest[GAIN] * raw_dn + largest[OFFSET] + largest.get(HOUSING, 0)
    one = 2**_GAIN_BITS * _FINE
    if (CLOSED in planes and raw_dn * _FINE >= 2**31) or corrected_dn * one >= 2**62:
        raise InputError(
            f"table {layout['table']!r} gives counts that the header's integers cannot hold; "
            "use --format fixed"
        )
    return {
        "fraction_bits": bits,
        "shifts": {name: bits[name] + _WEIGHT_BITS - wanted[name] for name in planes},
        "one": one,
        "whole_weight": 2**_WEIGHT_BITS,
        "whole_count": 2**_COUNT_BITS,
        "most_lag_mk": 1000 * _MOST_LAG_K,
        "calibrated_lag_k": lag_span(layout["constants"]),
    }


def _refuse_overflow(contents: Contents, largest_dn: float, one: int) -> None:
    largest_dn += 1
    table = f"table {contents.layout['table']!r} gives up to {largest_dn:.3g} counts"
    if largest_dn >= 2**31:
        raise InputError(f"{table}, which the header's int32_t cannot hold; use --format fixed")
    if largest_dn * one >= 2**63:
        raise InputError(
            f"{table}, which would overflow the header's 64-bit sum; "
            f"give at most {63 - int(largest_dn).bit_length()} fraction bits"
        )


def _identifier(stem: str) -> str:
    name = "_".join(re.findall(r"[a-z0-9]+", stem.lower()))
    return name if name[:1].isalpha() else f"nuc_{name}".rstrip("_")


def _inert(text: str) -> str:
    """Escape whatever in the JSON would open or end a C comment, or make a trigraph."""
    return re.sub(r"(?<=\*)/|/(?=\*)|(?<=\?)\?", lambda found: f"\\u{ord(found[0]):04x}", text)


def _c_type(array: Array) -> str:
    return f"{'u' if array.dtype.kind == 'u' else ''}int{8 * array.dtype.itemsize}_t"


def _c_values(array: Array) -> str:
    values = [f"{value}," for value in array.ravel().tolist()]
    starts = range(0, len(values), _VALUES_IN_A_LINE)
    return "\n".join(f"    {' '.join(values[at : at + _VALUES_IN_A_LINE])}" for at in starts)

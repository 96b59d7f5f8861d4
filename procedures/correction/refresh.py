"""Renewing a table's offsets from one even frame. It is one stage, the same for every method.

For a table f and a fresh frame S, the drift is δ = S − f⁻¹(wanted), and frames are then corrected
as f(x − δ). A lens cap is wanted flat at its own mean. A shutter sits behind the lens, and is
wanted as it looked at calibration.
"""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from procedures.arrays import Array, Floats, Mask
from procedures.correction.operating_point import OperatingPoint
from procedures.correction.tables import Companion, Table, TableSet

Fresh = Literal["flat", "shutter"]
"""What a refresh may be made from."""


def measure_drift(
    tables: TableSet,
    member: Table,
    kind: Fresh,
    fresh: Array,
    point: OperatingPoint,
    companions: Mapping[Companion, Array],
    good: Mask,
) -> Floats:
    """δ, which is 0 at the pixels that are not good. Raises InputError."""
    curve = tables.curve(member, point, companions, good)
    wanted: Floats | float
    with np.errstate(all="ignore"):
        if kind == "flat":
            wanted = float(np.mean(curve.evaluate(fresh), where=good))
        else:
            given = tables.given(member, point, companions, good)
            wanted = tables.form.closed_shutter(member, curve, fresh, given)
        return np.where(good, fresh - curve.inverse(wanted, fresh), 0.0)


def shutter_is_unfamiliar(member: Table, corrected_dn: float) -> bool:
    """Whether a fresh shutter's corrected level lies outside those that the table stores."""
    if (levels := member.planes.get("shutter_levels")) is None:
        return False
    margin_dn = member.constants["shutter_margin_dn"]
    return not levels[0] - margin_dn <= corrected_dn <= levels[-1] + margin_dn

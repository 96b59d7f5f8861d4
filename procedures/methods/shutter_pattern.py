"""What a table stores of the camera's own shutter, so that fresh frames of it can refresh it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from procedures.arrays import Floats
from procedures.captures import Capture
from procedures.correction.curves import Curve
from procedures.correction.tables import Table
from procedures.methods.fit_inputs import FitInputs

_SAME_LEVEL = 0.05
"""Within this share of a table's span of levels, two shutters count as being at one level."""


class Shutter(NamedTuple):
    """A capture of the closed shutter."""

    closed: Capture
    beside: Capture | None = None
    """An even source that was taken with it, if that was at another ambient than the table's."""


def with_patterns(
    inputs: FitInputs,
    table: Table,
    shutters: Sequence[Shutter],
    curve_at: Callable[[Capture], Curve],
) -> Table:
    """Add P = f(S) − m(f(S)) at each level of the shutter. Those at one level are averaged."""
    seen: list[tuple[float, Floats]] = []
    for closed, beside in shutters:
        curve = curve_at(closed)
        if beside:
            # Another ambient has moved the offsets too, and that is no part of the shutter.
            even = inputs.image(beside)
            curve = curve.shifted(even - curve.inverse(inputs.mean(curve.evaluate(even)), even))
        corrected = curve.evaluate(inputs.image(closed))
        level_dn = inputs.mean(corrected)
        seen.append((level_dn, np.where(inputs.good, corrected - level_dn, 0.0)))
    noise_dn = max(inputs.noise[shutter.closed.id].most for shutter in shutters) ** 0.5
    margin_dn = max(_SAME_LEVEL * float(np.ptp(table.levels_dn)), 30 * noise_dn)
    groups: list[list[tuple[float, Floats]]] = []
    for level_dn, pattern in sorted(seen, key=lambda pair: pair[0]):
        if not groups or level_dn - np.mean([level for level, _ in groups[-1]]) > margin_dn:
            groups.append([])
        groups[-1].append((level_dn, pattern))
    planes = {
        "shutter_levels": np.array([np.mean([level for level, _ in own]) for own in groups]),
        "shutter_patterns": np.array([np.mean([p for _, p in own], axis=0) for own in groups]),
    }
    return replace(
        table,
        planes={**table.planes, **planes},
        constants={**table.constants, "shutter_margin_dn": margin_dn},
    )

"""What the source map changed in each table."""

from collections.abc import Callable

import numpy as np

from procedures.analysis.bad_pixels.pixel_map import PixelMap
from procedures.analysis.evidence import Unmeasurable
from procedures.analysis.tables.companions import curve_for
from procedures.analysis.tables.fit import FittedTables
from procedures.analysis.tables.image_metrics import ratio
from procedures.captures import Capture
from procedures.figures import MapEffect


def measure_effects(
    without: FittedTables,
    fitted: FittedTables,
    found: PixelMap,
    dn_per_k: Callable[[Capture], float | None],
) -> list[MapEffect]:
    """The largest difference between each table and its unmapped twin, at the ends of its span."""
    effects, survey = [], found.survey
    for name in (name for name in fitted.tables if name in without.tables):
        by_level = {
            c.conditions.apart_from(): c for c in fitted.rests_on[name] if c.conditions.unobstructed
        }
        ordered = sorted(by_level.values(), key=survey.level_dn)
        own = []
        for capture in ordered[:1] + ordered[-1:]:
            try:
                before, after = (
                    curve_for(
                        capture,
                        survey.level_dn(capture),
                        one.tables[name],
                        survey.usable,
                        found.good,
                    )[0]
                    for one in (without, fitted)
                )
            except Unmeasurable:
                continue
            even = capture.mean
            change_dn = float(
                np.std(before.evaluate(even) - after.evaluate(even), where=found.good)
            )
            own.append(
                MapEffect(name, capture.id, change_dn, ratio(change_dn, dn_per_k(capture), 1000))
            )
        effects += sorted(own, key=lambda effect: effect.change_mk or 0.0)[-1:]
    return effects

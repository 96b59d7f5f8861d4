"""A warm shield's stray radiation: the fit's intercept with the shield, less that without."""

from collections.abc import Callable, Sequence

from procedures.analysis.camera.radiometry import fit_counts
from procedures.analysis.evidence import Unmeasurable
from procedures.analysis.source import GreySource
from procedures.captures import Capture
from procedures.figures import StrayFigures, StrayPoint
from procedures.findings import RADIOMETRY, Finding


def measure_stray(
    captures: Sequence[Capture], level_dn: Callable[[Capture], float], source: GreySource
) -> tuple[StrayFigures, list[Finding]]:
    """Raises Unmeasurable unless each ambient has two temperatures with the shield out and in."""
    groups: dict[tuple[float | None, float | None], list[Capture]] = {}
    for capture in captures:
        wanted = capture.conditions
        groups.setdefault((wanted.chamber_c, wanted.integration_time_s), []).append(capture)
    points = []
    for (chamber_c, time_s), group in groups.items():
        models = []
        for shielded in (False, True):
            own = [c for c in group if (c.conditions.shield == "in") == shielded]
            if not own:
                raise Unmeasurable("it needs captures with the shield out and in")
            models.append(fit_counts(own, [level_dn(capture) for capture in own], source))
        stray_dn = models[1].offset_dn - models[0].offset_dn
        points.append(StrayPoint(chamber_c, time_s, stray_dn, stray_dn / models[0].gain))
    if not points:
        raise Unmeasurable("its captures are missing or saturated")
    points.sort(key=lambda point: point.chamber_c or 0.0)
    figures = StrayFigures(max(abs(point.stray_dn) for point in points), points)
    return figures, list(source.assumptions(captures, RADIOMETRY))

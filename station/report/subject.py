"""What a report is about, indexed for the figures."""

import math
from functools import cached_property

from procedures.analysis.summary import CaptureResult
from procedures.captures import Capture
from procedures.correction.calibration import Calibration
from procedures.poses import in_pixels
from station.report.charts import Chart
from station.report.rendering import COLOURS, Figure
from station.store.session import Session

_LEAST_SHIFT = 0.03
"""As a share of the frame's width."""


class Subject:
    """A session and the calibration that came of it."""

    def __init__(self, session: Session, calibration: Calibration) -> None:
        self.session, self.calibration, self.summary = (
            session,
            calibration,
            calibration.typed_summary,
        )
        self.described: dict[int, CaptureResult] = {c.id: c for c in self.summary.captures}
        uneven = calibration.source_map
        self.captures: dict[int, Capture] = {
            capture.id: uneven.evened(capture) if uneven else capture
            for capture in session.captures
            if capture.id in self.described
        }
        """Those that analysis could read, and as it saw them."""

    @cached_property
    def moved_checks(self) -> list[Capture]:
        """The first table's checks for which the source was moved far enough to show itself."""
        checks = [c for name in self.charted[:1] for c in self.summary.tables[name].judged]
        shape = self.calibration.region.shape
        return [
            capture
            for capture in (self.captures[c.capture] for c in checks if c.residual_dn is not None)
            if capture.conditions.turn_deg
            or (shift := in_pixels(capture.conditions.shift, shape)) is None
            or math.hypot(*shift) >= _LEAST_SHIFT * max(shape)
        ]

    @cached_property
    def marks(self) -> list[str]:
        """What must show on every page, and on a figure that is copied out of the report."""
        applies = {
            "SIMULATED": self.summary.simulated,
            "UNFINISHED": self.summary.status != "complete",
        }
        return [mark for mark, true in applies.items() if true]

    @property
    def stamp(self) -> str:
        """The marks, for a figure's corner."""
        return ", ".join(self.marks).lower()

    @cached_property
    def charted(self) -> list[str]:
        """As many tables as there are colours: the first, which limits judge, then the best."""
        fitted = list(self.calibration.tables)
        ranked = [rank.table for rank in self.summary.ranking]
        return list(dict.fromkeys([*fitted[:1], *ranked, *fitted]))[: len(COLOURS)]

    def figure(self, title: str, caption: str, chart: Chart) -> Figure:
        """A chart, drawn."""
        alt = f"Chart: {title}. Across: {chart.x_label}. Up: {chart.y_label}."
        return Figure(title, alt, caption, chart.svg(self.stamp))

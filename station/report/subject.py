"""What a report is about, indexed for the figures."""

import math
from functools import cached_property

from instruments.quantities import ASSUMED_ROOM_C
from procedures.analysis.old_calibration import OldCalibration
from procedures.captures import Capture
from procedures.correction.calibration import Calibration
from procedures.poses import in_pixels
from procedures.summary import CaptureResult, Summary
from station.report.charts import Chart
from station.report.rendering import COLOURS, Figure
from station.store.session import Session

_LEAST_SHIFT = 0.03
"""As a share of the frame's width."""


def _is_moved_far(capture: Capture, shape: tuple[int, ...]) -> bool:
    shift = in_pixels(capture.conditions.shift, shape)
    is_far = shift is None or math.hypot(*shift) >= _LEAST_SHIFT * max(shape)
    return is_far or bool(capture.conditions.turn_deg)


def marks_of(summary: Summary) -> list[str]:
    """The words that say that these are not the final results of a real camera."""
    applies = {"SIMULATED": summary.simulated, "UNFINISHED": summary.status != "complete"}
    return [mark for mark, true in applies.items() if true]


class Subject:
    """A session and the calibration that came of it."""

    def __init__(
        self, session: Session, calibration: Calibration, old: OldCalibration | None = None
    ) -> None:
        self.replaced = (old.calibration if old else calibration).bad_pixels != 0
        """The pixels that whoever applies the tables replaces."""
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
        """The first table's checks in which the source was moved, and hot enough to show."""
        checks = [c for name in self.charted[:1] for c in self.summary.tables[name].judged]
        shape, room_c = self.calibration.region.shape, self.session.setup.room_c or ASSUMED_ROOM_C

        def excess_k(capture: Capture) -> float:
            """A source near the room's temperature is even, whatever it is like when hot."""
            return abs((capture.conditions.blackbody_c or room_c) - room_c)

        references = (n for name in self.charted[:1] for n in self.summary.tables[name].references)
        least_k = max((excess_k(self.captures[n]) for n in references), default=0.0) / 3
        return [
            capture
            for capture in (self.captures[c.capture] for c in checks if c.residual_dn is not None)
            if _is_moved_far(capture, shape) and excess_k(capture) >= least_k
        ]

    @cached_property
    def marks(self) -> list[str]:
        """What must show on every page, and on a figure that is copied out of the report."""
        return marks_of(self.summary)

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

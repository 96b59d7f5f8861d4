"""Each figure of a lot: its spread against its limit, and its course over time."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from procedures.analysis.limit_words import LIMIT_WORDS
from procedures.summary import LimitResult
from station.report.charts import Chart, Trace
from station.report.lot import Lot, LotRun, grouped
from station.report.rendering import BLUE, INK, RED, Figure

_BINS, _FEWEST_BINS = 24, 8
_WIDE = 20
"""Values that span more than this factor get a logarithmic axis."""
_TICKS = 4
_CLOCKS = (
    (timedelta(minutes=10), "%H:%M:%S"),
    (timedelta(days=1), "%H:%M"),
    (timedelta(days=4), "%a %Hh"),
    (timedelta(days=300), "%d %b"),
    (timedelta.max, "%b %Y"),
)


@dataclass(frozen=True)
class Reading:
    """One figure in one try."""

    run: LotRun
    limit: LimitResult
    is_first: bool


@dataclass(frozen=True)
class LotFigure:
    """One figure of one test, over the lot."""

    name: str
    where: str
    """What sets it apart from others of its name, such as a mode."""
    readings: Sequence[Reading]
    """Oldest first, and all measured."""

    @property
    def unit(self) -> str:
        return self.readings[0].limit.unit

    @property
    def words(self) -> str:
        return LIMIT_WORDS.get(self.name, self.name)

    @property
    def firsts(self) -> list[float]:
        """Each camera once, at the first try that measured it."""
        return sorted(r.limit.value or 0 for r in self.readings if r.is_first)

    @property
    def is_a_constant_count(self) -> bool:
        """Such as no bad row in any camera, of which a chart would show nothing."""
        first, *others = {reading.limit.value for reading in self.readings}
        return isinstance(first, int) and not others

    @property
    def outside(self) -> int:
        """The number of those that did not meet the limit."""
        return sum(not reading.limit.passed for reading in self.readings if reading.is_first)

    @property
    def bounds(self) -> list[tuple[float | None, float | None]]:
        """Each that the limit has had."""
        every = dict.fromkeys((r.limit.min, r.limit.max) for r in self.readings)
        return [pair for pair in every if pair != (None, None)]

    def charts(self, stamp: str) -> list[Figure]:
        """Call this within `chart_style`."""
        values = [reading.limit.value or 0 for reading in self.readings]
        lines = sorted({bound for pair in self.bounds for bound in pair if bound is not None})
        low, high = min(values + lines), max(values + lines)
        axis, is_wide = self.unit or self.name, 0 < _WIDE * low < high
        return [
            Figure(title, f"Chart of {self.name}: {caption}", caption, chart.svg(stamp))
            for title, caption, chart in (
                ("Spread", "Each camera at its first try.", self._spread(axis, lines, is_wide)),
                ("Over time", "Every try.", self._course(axis, is_wide)),
            )
        ]

    def _spread(self, axis: str, lines: Sequence[float], is_wide: bool) -> Chart:
        values = self.firsts
        low, high = min([*values, *lines]), max([*values, *lines])
        if is_wide and low < high:
            edges = np.geomspace(low, high, _BINS + 1)
        elif all(isinstance(value, int) for value in values):
            width = int(high - low) // _BINS + 1
            edges = np.arange(np.floor(low), max(high, low + _FEWEST_BINS) + width + 1, width) - 0.5
        else:
            edges = np.histogram_bin_edges([low, high], _BINS)
        counts = np.histogram(values, edges)[0]
        outline = Trace(np.repeat(edges, 2), [0, *np.repeat(counts, 2), 0], BLUE, "cameras")
        limits = (
            Trace([at, at], [0, counts.max()], INK, "" if index else "limit", dashes="--")
            for index, at in enumerate(lines)
        )
        return Chart(axis, "Cameras", [outline, *limits], log_x=is_wide, height=130)

    def _course(self, axis: str, is_wide: bool) -> Chart:
        times = [datetime.fromisoformat(r.run.date or "").astimezone(UTC) for r in self.readings]
        start, length = min(times), max(max(times) - min(times), timedelta(seconds=_TICKS - 1))
        x = np.array([(_TICKS - 1) * ((time - start) / length) for time in times])
        y = np.array([reading.limit.value for reading in self.readings], float)
        met = np.array([reading.limit.passed for reading in self.readings])
        series = [
            Trace(x[own], y[own], colour, label, marker, every=True)
            for own, colour, label, marker in (
                (met, BLUE, "within" if self.bounds else "tries", "."),
                (~met, RED, "outside the limit", "x"),
            )
            if own.any()
        ]
        for side in ("min", "max"):
            at = np.array([getattr(reading.limit, side) for reading in self.readings], float)
            if np.isfinite(at).any():
                ends = np.repeat([0, *x[1:], _TICKS - 1], 2)[1:-1]
                series.append(Trace(ends, np.repeat(at, 2), INK, dashes="--"))
        clock = next(clock for longest, clock in _CLOCKS if length < longest)
        names = [f"{start + length * n / (_TICKS - 1):{clock}}" for n in range(_TICKS)]
        label = f"UTC, from {start:%Y-%m-%d}"
        return Chart(label, axis, series, log_y=is_wide, x_names=names, height=130)


def figures_of(lot: Lot) -> list[LotFigure]:
    """Those that fail most come first. Tests are kept apart, since their conditions differ."""
    found: list[tuple[tuple[str | None, str | None, str, str | None, int], Reading]] = []
    for tries in (tries for camera in lot.cameras for tries in camera.tests):
        earlier = set()
        for run in tries:
            numbers = Counter[tuple[str, str | None]]()
            for limit in run.figures:
                numbers[limit.name, limit.table] += 1
                key = (
                    run.recipe,
                    run.mode,
                    limit.name,
                    limit.table,
                    numbers[limit.name, limit.table],
                )
                if limit.value is not None:
                    found.append((key, Reading(run, limit, key not in earlier)))
                    earlier.add(key)
    found.sort(key=lambda pair: pair[1].run.date or "")
    groups = grouped(found, lambda pair: pair[0])
    recipes, tables = ({key[index] for key in groups} - {None} for index in (0, 3))
    figures = []
    for (recipe, mode, name, table, number), own in groups.items():
        where = (
            len(recipes) > 1 and f"recipe {recipe}",
            mode and f"mode {mode}",
            table and len(tables) > 1 and f"table {table}",
            number > 1 and f"limit {number}",
        )
        words = ", ".join(part for part in where if part)
        figures.append(LotFigure(name, words, [reading for _, reading in own]))
    return sorted(figures, key=lambda one: (-one.outside, not one.bounds, one.name, one.where))

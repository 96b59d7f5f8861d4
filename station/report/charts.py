"""Drawing a chart as SVG. Margins are fixed, because a layout engine would double the time."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from procedures.arrays import Floats
from station.report.rendering import GREY, INK
from station.report.text import clip, printable

MOST_MARKERS = 100
_MOST_VERTICES = 700
_WIDTH, _LEFT, _RIGHT, _BOTTOM, _KEY_ROW = 440, 68, 14, 44, 17
"""In points."""
_STYLE = {
    # The browser sets the text, so it may be in any script.
    "svg.fonttype": "none",
    "svg.hashsalt": "report",
    "text.parse_math": False,
    "text.hinting": "none",
    "font.sans-serif": ["Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 12.5,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titley": 1.0,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "grid.color": "#e4e8ec",
    "xtick.bottom": False,
    "ytick.left": False,
    "lines.linewidth": 1.5,
    "lines.markeredgewidth": 1.2,
}


@dataclass(frozen=True)
class Trace:
    """Points in the order of x. With a marker they stand alone; without, they are a line."""

    x: ArrayLike
    y: ArrayLike
    colour: str
    label: str = ""
    marker: str = ""
    hollow: bool = False
    dashes: str = "-"
    every: bool = False
    """Whether to draw all of its points, however many there are."""

    @property
    def style(self) -> dict[str, Any]:
        """The keywords that matplotlib takes for this trace."""
        return {
            "color": self.colour,
            "marker": self.marker,
            "linestyle": "" if self.marker else self.dashes,
            "markerfacecolor": "white" if self.hollow else self.colour,
            "zorder": 3 if self.marker else 2,
        }


@dataclass(frozen=True)
class Chart:
    """One pair of axes, under a key."""

    x_label: str
    y_label: str
    series: Sequence[Trace]
    log_x: bool = False
    log_y: bool = False
    x_names: Sequence[str] = ()
    """Labels for the ticks at x = 0, 1, 2 and so on."""
    height: int = 200
    """The height of the axes, in points."""

    def svg(self, stamp: str) -> str:
        """Call this within `chart_style`."""
        keyed = [series for series in self.series if series.label]
        columns = 2 if all(_is_short(series.label) for series in keyed) else 1
        height = _BOTTOM + self.height + _KEY_ROW * math.ceil(len(keyed) / columns) + 12
        figure = Figure(figsize=(_WIDTH / 72, height / 72))
        width = _WIDTH - _LEFT - _RIGHT
        axes = figure.add_axes(
            (_LEFT / _WIDTH, _BOTTOM / height, width / _WIDTH, self.height / height)
        )
        for series in self.series:
            most = MOST_MARKERS if series.marker else _MOST_VERTICES
            axes.plot(*_thinned(series, most), clip_on=False, **series.style)
        self._scale(axes)
        self._label(axes, height, stamp)
        _draw_key(figure, keyed, columns, height)
        file = io.StringIO()
        blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        FigureCanvasSVG(figure).print_svg(file, metadata=blank)  # type: ignore[no-untyped-call]
        return "<svg" + file.getvalue().partition("<svg")[2]

    def _scale(self, axes: Axes) -> None:
        for log, axis, set_scale in (
            (self.log_x, axes.xaxis, axes.set_xscale),
            (self.log_y, axes.yaxis, axes.set_yscale),
        ):
            low, high = axis.get_data_interval()
            if log and 0 < 4 * low < high:
                set_scale("log")
                steps = (1, 2, 5) if high < 100 * low else (1,)
                axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=8))
                axis.set_major_formatter("{x:g}")
                axis.set_minor_locator(ticker.NullLocator())
            elif low == high:
                axis.set_ticks([low])
            else:
                whole = low % 1 == 0 and high % 1 == 0
                axis.set_major_locator(
                    ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=whole)
                )
        if self.x_names:
            axes.set_xticks(range(len(self.x_names)), self.x_names)

    def _label(self, axes: Axes, height: float, stamp: str) -> None:
        axes.set_xlabel(self.x_label)
        axes.set_ylabel(self.y_label)
        axes.xaxis.set_label_coords(0.5, -25 / self.height)
        axes.yaxis.set_label_coords(-52 / (_WIDTH - _LEFT - _RIGHT), 0.5)
        axes.figure.text(2 / _WIDTH, 6 / height, stamp, size=9.5, color=GREY)


@contextmanager
def chart_style() -> Iterator[None]:
    """Apply the report's look, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # Matplotlib only measures the text, so a glyph that its font lacks does no harm.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _is_short(label: str) -> bool:
    """Whether a label fits half the width. Capitals and non-ASCII characters count double."""
    return sum(1 if c.isascii() and not c.isupper() else 2 for c in label) <= 22


def _draw_key(figure: Figure, keyed: Sequence[Trace], columns: int, height: float) -> None:
    for index, series in enumerate(keyed):
        row, column = divmod(index, columns)
        x, y = (_LEFT + 180 * column) / _WIDTH, 1 - (10 + _KEY_ROW * row) / height
        ends = np.array([9] if series.marker else [0, 18]) / _WIDTH
        figure.add_artist(Line2D(x + ends, [y] * len(ends), **series.style))
        label = clip(" ".join(printable(series.label).split()), 40)
        figure.text(x + 24 / _WIDTH, y - 4 / height, label, size=12)


def _thinned(series: Trace, most: int) -> tuple[Floats, Floats]:
    """Keep only the lowest and the highest point of each stretch, so that no spike is lost."""
    x, y = np.asarray(series.x, float), np.asarray(series.y, float)
    if series.every or len(x) <= most:
        return x, y
    edges = np.linspace(0, len(x), most // 2 + 1).astype(int)
    kept = sorted(
        {a + int(pick(y[a:b])) for a, b in pairwise(edges) for pick in (np.argmin, np.argmax)}
    )
    return x[kept], y[kept]

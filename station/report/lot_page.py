"""The page for a lot: one file that needs no network and no script."""

import os
from datetime import UTC, datetime
from pathlib import Path
from statistics import median_low
from urllib.parse import quote

from procedures.analysis.limit_words import LIMIT_WORDS
from station.report.charts import chart_style
from station.report.lot import Lot, LotRun
from station.report.lot_figures import figures_of
from station.report.rendering import TEMPLATES
from station.store.run_folder import RunFolder

_MOST_CHARTED = 10
"""Each figure's two charts take about a tenth of a second."""


def render_lot(lot: Lot, folder: Path, page: Path) -> str:
    """`page` is where it will be stored, from which its links lead to the reports."""
    figures = figures_of(lot)
    varying = [one for one in figures if not one.is_a_constant_count]
    with chart_style():
        stamp = "simulated" if lot.simulated else ""
        charted = [(one, one.charts(stamp)) for one in varying[:_MOST_CHARTED]]

    def link(run: LotRun) -> str | None:
        if not (report := RunFolder(run.folder).report).exists():
            return None
        try:
            return quote(os.fsencode(os.path.relpath(report, page.parent).replace(os.sep, "/")))
        except ValueError:  # It is on another drive.
            return report.absolute().as_uri()

    order = ("fail", "none", "pass")
    return TEMPLATES.get_template("lot.html").render(
        lot=lot,
        folder=folder,
        name=folder.resolve().name,
        made=datetime.now(UTC),
        cameras=sorted(
            lot.cameras, key=lambda c: (order.index(c.final), order.index(c.first), c.serial or "")
        ),
        figures=figures,
        charted=charted,
        uncharted=len(varying) - len(charted),
        limit_words=LIMIT_WORDS,
        median=median_low,
        link=link,
    )

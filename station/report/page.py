"""Gathering what the page's templates show."""

import json
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np

from procedures.acquisition import events
from procedures.analysis.limit_words import LIMIT_WORDS, NOISE_WORDS
from procedures.correction.calibration import Calibration
from station.inputs.document import Document
from station.inputs.recipe_file import RecipeFile
from station.report import camera_charts, check_charts, point_charts
from station.report.charts import MOST_MARKERS, chart_style
from station.report.maps import SIDE
from station.report.pictures import Pictures, bad_pixel_map
from station.report.rendering import TEMPLATES
from station.report.subject import Subject
from station.report.text import clip, css_string, without_folders
from station.store.header import versions
from station.store.session import Session

_INCIDENTS = {kind.name for kind in (events.Faulted, events.Retaking, events.Resumed)}
_ABSENT = object()


def render_page(session: Session, calibration: Calibration, file: RecipeFile) -> str:
    """Long lists and texts are cut, and say so, which keeps any session's page under 5 MB."""
    subject, header = Subject(session, calibration, file.old), session.header
    written = Document.parse(file.document.text, file.document.name).data
    serial = clip(subject.summary.camera.get("serial") or "not stated")
    with chart_style(), np.errstate(all="ignore"):
        figures = _figures(subject)
    return TEMPLATES.get_template("report.html").render(
        **figures,
        subject=subject,
        summary=subject.summary,
        header=header,
        shape=calibration.region.shape,
        region_pixels=int(calibration.region.sum()),
        created=datetime.fromisoformat(header.created).astimezone(UTC),
        absent=[planned for planned in header.plan if planned.id not in subject.captures],
        noise_capture=camera_charts.noise_capture(subject.summary),
        captures=subject.described,
        incidents=[event for event in session.journal.events if event["event"] in _INCIDENTS],
        parked=session.journal.last_parking(),
        recipe=file.recipe,
        footer=css_string(f"Serial number {serial}"),
        serial=serial,
        limit_words=LIMIT_WORDS,
        noise_words=NOISE_WORDS,
        recipe_text=file.document.text,
        changes=list(_changes(written, file.document.data, "")),
        versions=versions(),
        words=partial(_words, session),
        map_side=SIDE,
        most_markers=MOST_MARKERS,
    )


def _figures(subject: Subject) -> dict[str, Any]:
    pictures = Pictures(subject)
    examples = pictures.examples()
    charts = (
        check_charts.uniformity_charts,
        check_charts.refresh_charts,
        check_charts.scene_charts,
        check_charts.shutter_charts,
        camera_charts.bad_line_charts,
        camera_charts.response_chart,
        camera_charts.noise_chart,
        point_charts.operating_point_charts,
        point_charts.transfer_chart,
        point_charts.indication_chart,
        camera_charts.radiometry_charts,
        camera_charts.stray_chart,
        camera_charts.temperature_chart,
    )
    return {
        "examples": examples,
        "raw_image": None if examples else pictures.raw(),
        "response_maps": pictures.response(),
        "misfit_maps": pictures.misfits(),
        "source_maps": pictures.source(),
        "bad_pixel_map": bad_pixel_map(subject.calibration, subject.stamp),
        **{draw.__name__: list(draw(subject)) for draw in charts},
    }


def _words(session: Session, text: object, most: int = 700) -> str:
    """A message or a user's text, fit to be sent."""
    return clip(without_folders(str(text), session), most)


def _changes(written: Any, used: Any, where: str) -> Iterator[tuple[str, str, str]]:
    """Each key that `--set` changed, with its value as written and as used."""
    if isinstance(written, list) and isinstance(used, list) and len(written) == len(used):
        written, used = dict(enumerate(written)), dict(enumerate(used))
    if isinstance(written, dict) and isinstance(used, dict):
        for key in written | used:
            pair = written.get(key, _ABSENT), used.get(key, _ABSENT)
            yield from _changes(*pair, f"{where}.{key}")
    elif written != used:
        yield where.removeprefix("."), _as_written(written), _as_written(used)


def _as_written(value: Any) -> str:
    if value is _ABSENT:
        return "not set"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)

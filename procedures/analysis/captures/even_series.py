"""Even captures that must agree, and the short curves that a pixel's mean follows over them."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from procedures.analysis.captures.series import own_shutter
from procedures.analysis.captures.survey import Survey
from procedures.arrays import Array, Floats
from procedures.captures import Capture, Labelled, moments
from procedures.even_captures import even_groups
from procedures.methods.weak_step import LEAST_SIGNAL_TO_NOISE
from procedures.recipe.model import Recipe

DISTINCT = 0.01
"""A column that adds less than this share to the others adds nothing, as with repeated levels."""


@dataclass(frozen=True)
class EvenSeries:
    """Three captures or more, in the order of time, at two levels or more."""

    survey: Survey
    captures: Sequence[Capture]
    shutters: Sequence[Capture] = ()
    """Each capture's own closed shutter, if tables take that from it. Drift then drops out."""

    def image(self, index: int) -> Array:
        """One capture's mean."""
        mean = self.captures[index].mean
        return mean - self.shutters[index].mean if self.shutters else mean

    def thumbnails(self) -> Array:
        """Captures × rows × columns."""
        seen, closed = (
            np.array([self.survey.captures[c.id].thumbnail for c in own], np.float32)
            for own in (self.captures, self.shutters)
        )
        return seen - closed if self.shutters else seen

    def variances(self) -> Floats:
        """What noise leaves in each image, at least."""
        seen, closed = (
            np.array([self.survey.mean_noise[c.id].least for c in own])
            for own in (self.captures, self.shutters)
        )
        return seen + closed if self.shutters else seen

    @property
    def noise_dn(self) -> float | None:
        """That of one frame, if any capture shows it."""
        known = [v for c in self.captures if (v := self.survey.captures[c.id].frame_variance)]
        return float(np.sqrt(np.median(known))) if known else None

    def columns(self, levels: Floats) -> tuple[Floats, Floats, Floats]:
        """Those of a line in the array's level; those that add a bend; and that for drift.

        The integration time is among them if it varies apart from the level.
        """
        level = _scaled(levels)
        line, bend = [np.ones_like(level), level], [level**2]
        times_s = [capture.conditions.integration_time_s for capture in self.captures]
        sources = {(c.conditions.blackbody_c, c.conditions.source) for c in self.captures}
        if len(set(times_s)) > 1 and None not in times_s and len(sources) > 1:
            line.append(_scaled(np.array(times_s)))
            bend.append(level * line[-1])
        when = moments(self.captures)
        drift = _scaled(np.array([when[capture.id] for capture in self.captures]))
        return np.array(line).T, np.array(bend).T, drift[:, None]


def _scaled(values: Floats) -> Floats:
    return np.asarray(np.interp(values, (values.min(), values.max()), (-1, 1)))


def basis_of(columns: Floats) -> Floats:
    """Orthonormal columns that span the distinct ones. Their number is the fit's terms."""
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(vectors[:, sizes > DISTINCT * sizes[0]])


def series_of(
    recipe: Recipe,
    survey: Survey,
    references: Iterable[Sequence[Labelled]],
    without: Collection[int] = (),
) -> list[EvenSeries]:
    """Every series that can show a misfit. A single frame with no label could be of anything."""

    def may_join(capture: Capture) -> bool:
        own = capture.conditions
        is_known = (own.blackbody_c, own.integration_time_s, own.source) != (None,) * 3
        is_steady = not survey.captures[capture.id].stack.step_frame
        is_flux = capture.id not in survey.following_the_sensor
        return (
            (is_known or capture.frames > 1) and is_flux and is_steady and capture.id not in without
        )

    session, found = survey.usable, []
    through_shutter = any(method.companion == "shutter" for method in recipe.tables.values())
    when = moments(session)
    for group in even_groups(filter(may_join, survey.sound(session)), references):
        distinct = {survey.captures[c.id].fingerprint: c for c in reversed(group)}
        captures = sorted(distinct.values(), key=lambda capture: when[capture.id])
        shutters = [own for c in captures if through_shutter and (own := own_shutter(c, session))]
        series = EvenSeries(survey, captures, shutters if len(shutters) == len(captures) else ())
        span_dn = np.ptp([survey.level_dn(capture) for capture in captures])
        if len(captures) > 2 and span_dn > LEAST_SIGNAL_TO_NOISE * series.variances().max() ** 0.5:
            found.append(series)
    return found

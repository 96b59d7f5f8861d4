"""Trying a table that an earlier session gave on the captures of a later one."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from procedures.analysis.camera.levels import first_distinct
from procedures.analysis.camera.response import Responsivity, find_responsivity, mean_responsivity
from procedures.analysis.captures.survey import Survey
from procedures.analysis.evidence import attempt, or_none
from procedures.analysis.source import GreySource
from procedures.analysis.tables.checks import Verifier
from procedures.analysis.tables.companions import curve_for
from procedures.analysis.tables.fit import FittedTables
from procedures.analysis.tables.image_metrics import Pixels
from procedures.analysis.tables.stored_responsivity import responsivity_like
from procedures.arrays import Mask, span, within
from procedures.axes import SOURCE
from procedures.captures import NEAR_K, NEAR_SHARE, Capture, Record
from procedures.correction.calibration import Calibration
from procedures.correction.operating_point import COORDINATES, READINGS, TIME, Coordinate
from procedures.correction.tables import TableSet
from procedures.figures import ResponseCaptures
from procedures.summary import CaptureResult, Check, Summary, TableResult

_LEVEL_MARGIN = 0.1
_SOURCE_MARGIN_K = 0.5


def setting(capture: Record) -> tuple[object, ...]:
    """A key that is equal for captures at the same conditions, even in different sessions."""
    return capture.conditions.apart_from(SOURCE)


def used_by(table: TableResult, summary: Summary) -> list[CaptureResult]:
    """The captures that a table was fitted on, or checked on with a result."""
    used = {*table.references, *(c.capture for c in table.checks if c.residual_dn is not None)}
    return [capture for capture in summary.captures if capture.id in used]


def responsivity_of(
    levels: ResponseCaptures,
    survey: Survey,
    source: GreySource,
    good: Mask,
    following: Sequence[TableSet],
    doubted: Collection[int] = (),
) -> Callable[[Capture], float | None]:
    """Gives the counts for each kelvin at a capture, from a session's two levels.

    Raw levels at other temperatures of the camera lie on no one curve. So if a table is `following`
    that temperature, it takes it out of the two levels first.
    """

    def steady(capture: Capture) -> Capture:
        level_dn = survey.level_dn(capture)
        curve, _ = curve_for(capture, level_dn, following[0], survey.usable, good)
        mean = curve.evaluate(capture.mean)
        return replace(
            capture,
            conditions=replace(capture.conditions, chamber_c=None),
            read=lambda plane: mean if plane == "mean" else capture.read(plane),
        )

    def find() -> Responsivity:
        low, high = (survey.captures.get(number or 0) for number in (levels.low, levels.high))
        pairs = [(low.capture, high.capture)] if low and high else []
        if not following:
            return find_responsivity(first_distinct(pairs, survey), survey, source, doubted)
        pairs = [(steady(low), steady(high)) for low, high in pairs]
        return find_responsivity(first_distinct(pairs, survey), survey, source, survey.captures)

    return mean_responsivity(or_none(attempt(find)), good)


@dataclass(frozen=True)
class StoredTable:
    """One table of a calibration, and the later captures that it is tried on."""

    calibration: Calibration
    tables: TableSet
    survey: Survey

    @property
    def _result(self) -> TableResult:
        return self.calibration.typed_summary.tables[self.tables.name]

    @property
    def _references(self) -> list[CaptureResult]:
        captures = self.calibration.typed_summary.captures
        return [capture for capture in captures if capture.id in self._result.references]

    def checks(self, verifier: Verifier, captures: Sequence[Capture]) -> list[Check]:
        """The checks that a run makes, by its own responsivity where the later session has none."""
        name, later, made = self.tables.name, verifier.dn_per_k, self.calibration.typed_summary
        verifier = replace(verifier, dn_per_k=lambda c: later(c) or responsivity_like(c, made))
        fitted = FittedTables(self.calibration.bad_pixels, {name: self.tables}, rests_on={name: []})
        return _LaterVerifier(**vars(verifier), stored=self).checks(fitted, captures)[name]

    def checks_as_shipped(self, verifier: Verifier, captures: Sequence[Capture]) -> list[Check]:
        """With the pixels that have gone bad, which the calibration does not replace.

        Checks leave out what clips beyond the references, but a pixel that has stuck at a rail
        spoils every image.
        """
        gone_bad = self.gone_bad(verifier.pixels.good)
        survey = verifier.survey.with_changes(
            replace(seen, packed_rails=seen.packed_rails & np.packbits(~gone_bad))
            for seen in verifier.survey.captures.values()
        )
        pixels = Pixels(verifier.pixels.good | gone_bad)
        return self.checks(replace(verifier, survey=survey, pixels=pixels), captures)

    def gone_bad(self, good_now: Mask) -> Mask:
        """The pixels that it takes for good, and that are not. Only numbers can be judged."""
        gone_bad = self.calibration.good & self.survey.region & ~good_now
        for seen in self.survey.captures.values():
            gone_bad.flat[seen.not_numbers] = False
        return np.asarray(gone_bad)

    def in_range(self, now: Capture) -> bool:
        """Whether it was fitted or checked under such conditions."""
        return self._spans(used_by(self._result, self.calibration.typed_summary), now)

    def among_its_references(self, now: Capture) -> bool:
        """The same by its references alone."""
        return self._spans(self._references, now)

    def was_fitted_on(self, now: Capture) -> bool:
        """Whether it holds the very frames of a reference, as when they are imported again."""
        seen = self.survey.captures[now.id]
        own = seen.mean_dn, seen.stack.noise_dn
        return any((then.mean_dn, then.temporal_noise_dn) == own for then in self._references)

    def when_made(self, now: Record) -> Check | None:
        """Its own check under the same conditions."""
        if now.conditions.blackbody_c is None:
            return None
        alike = {
            c.id for c in self.calibration.typed_summary.captures if setting(c) == setting(now)
        }
        measured = (check for check in self._result.checks if check.residual_dn is not None)
        return next((check for check in measured if check.capture in alike), None)

    def why_untried(self, captures: Sequence[Capture]) -> str | None:
        """In words, if the captures all lie at one reference, where any gain would do."""
        for reference in self._references:
            if reference.conditions.unobstructed and all(
                self._is_near(capture, reference) for capture in captures
            ):
                return (
                    "it was tried only at the level of its own reference "
                    f"({reference.conditions}), which says nothing of other levels"
                )
        return None

    def _is_near(self, now: Capture, reference: CaptureResult) -> bool:
        now_c, own_c = now.conditions.blackbody_c, reference.conditions.blackbody_c
        if now_c is None or own_c is None:
            own_dn, (low_dn, high_dn) = reference.mean_dn or 0.0, self.tables.members[0].levels_dn
            near_dn = NEAR_SHARE * (high_dn - low_dn or abs(own_dn))
            return abs(self.survey.level_dn(now) - own_dn) <= near_dn
        others_c = {c.conditions.blackbody_c for c in self._references} - {own_c}
        gap_k = min((abs(other - own_c) for other in others_c if other is not None), default=0.0)
        time_s = TIME.of_capture(reference)
        same_time = time_s is None or TIME.within(TIME.of_capture(now), (time_s, time_s))
        return same_time and abs(now_c - own_c) < (NEAR_SHARE * gap_k or NEAR_K)

    def _spans(self, then: Sequence[CaptureResult], now: Capture) -> bool:
        sources_c = span(capture.conditions.blackbody_c for capture in then)
        if now.conditions.blackbody_c is not None and sources_c:
            level_fits = within(now.conditions.blackbody_c, sources_c, _SOURCE_MARGIN_K)
        else:
            levels, level_dn = span(c.mean_dn for c in then), self.survey.level_dn(now)
            level_fits = within(level_dn, levels, _LEVEL_MARGIN * abs(level_dn))
        # A table that ignores the camera's temperature must be tried on a camera that has warmed.
        follows = self.tables.form.follows_the_camera
        bearing = [one for one in COORDINATES if one not in READINGS or follows]
        return level_fits and all(self._was_shown(one, then, now) for one in bearing)

    def _was_shown(self, coordinate: Coordinate, then: Sequence[Record], now: Record) -> bool:
        """Whether the table has met the value that a coordinate has now."""
        values = [value for value in map(coordinate.of_capture, then) if value is not None]
        shown = [span(values)]
        if coordinate is TIME:
            # A table says nothing of the integration times between two at which it was checked.
            shown = [*(m.ranges.get(TIME) for m in self.tables.members), *((v, v) for v in values)]
        return any(coordinate.within(coordinate.of_capture(now), own) for own in shown)


@dataclass(frozen=True, kw_only=True)
class _LaterVerifier(Verifier):
    """The table's references are in another session, so only a copy of one is not held out."""

    stored: StoredTable

    def _blank(self, capture: Capture, tables: TableSet, references: Sequence[Capture]) -> Check:
        if self.stored.was_fitted_on(capture):
            return Check(capture.id, False, "reference")
        between = self.stored.among_its_references(capture)
        return Check(capture.id, True, "between" if between else "beyond")

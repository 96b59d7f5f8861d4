"""Judging a stored calibration on new captures: what takes the place of fitting in the analysis."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from procedures.analysis.bad_pixels.pixel_map import PixelMap
from procedures.analysis.camera.radiometry import try_radiometry
from procedures.analysis.evidence import Setup, Unmeasurable, numbers, region_of, taken
from procedures.analysis.limit_words import LIMIT_WORDS
from procedures.analysis.source import GreySource
from procedures.analysis.tables.checks import Verifier
from procedures.analysis.tables.fit import FittedTables
from procedures.analysis.tables.stored import StoredTable, responsivity_of, setting
from procedures.arrays import Mask
from procedures.captures import Labelled
from procedures.correction.calibration import Calibration
from procedures.correction.radiometry import RadiometricFit
from procedures.errors import InputError
from procedures.figures import RadiometryFigures
from procedures.findings import Code, Finding, of_table
from procedures.recipe.limits import FIGURES, OfCapture, OfCheck
from procedures.recipe.model import Recipe
from procedures.summary import CheckedCalibration, LimitResult, Provenance, TableResult

_MOVED_K = 1.0
"""A cooled camera's level follows the room by less than this from one day to another."""
_PIXELS_NAMED = 3


@dataclass(frozen=True)
class OldCalibration:
    """A calibration that a run judges by its recipe's limits."""

    calibration: Calibration
    path: str | None
    """As the user gave it."""

    def refuse_another_camera(self, setup: Setup, serial: str | None = None) -> None:
        """Raises InputError. What either side does not state is taken to agree."""
        rows, columns = self.calibration.region.shape
        for what, then, now in (
            ("frame size", f"{columns}×{rows}", f"{setup.shape[1]}×{setup.shape[0]}"),
            ("serial number", self.calibration.camera.get("serial"), serial),
            ("bit depth", self.calibration.typed_summary.bits, setup.bits),
        ):
            if then and now and then != now:
                raise InputError(
                    f"{self.path or 'the calibration'}: belongs to another camera. Its {what} is "
                    f"{then}, and this camera's is {now}."
                )

    def other_limits(self, recipe: Recipe) -> Recipe:
        """The recipe without the limits that judge this calibration, which a plan cannot check.

        Raises InputError at one that the calibration has nothing for.
        """
        others, tables = {}, self.calibration.tables
        for name, limits in recipe.limits.items():
            figure, lacking = FIGURES[name], []
            if name == "temperature_error":
                lacking = [] if self.calibration.radiometry else ["radiometry"]
            elif isinstance(figure, OfCheck) or (
                isinstance(figure, OfCapture) and figure.corrected
            ):
                lacking = [f"table {x.table!r}" for x in limits if x.table not in (None, *tables)]
                lacking = lacking if tables else ["table"]
            else:
                others[name] = limits
            if lacking:
                raise InputError(
                    f"cannot be measured: {self.path or 'the calibration'} has no {lacking[0]}",
                    ("limits", name),
                )
        return recipe.model_copy(update={"limits": others})

    def suited(self, recipe: Recipe, labels: Sequence[Labelled]) -> Recipe:
        """Nothing is fitted, so the captures need not suit a recipe's tables and radiometry."""
        try:
            recipe.check_selectors(labels)
        except InputError:
            return recipe.model_copy(update={"tables": {}, "radiometry": None})
        return recipe

    def region(self, recipe: Recipe, setup: Setup) -> Mask:
        """The pixels that the recipe asks for and the calibration corrects."""
        if not (region := region_of(recipe, setup) & self.calibration.region).any():
            raise InputError("holds no pixel that the calibration corrects", ("region",))
        return np.asarray(region)

    def as_fitted(self, found: PixelMap) -> FittedTables:
        """A pixel that the calibration replaces is lost to the product, even if it has healed."""
        flags = found.flags | self.calibration.bad_pixels * found.survey.region
        tables = dict(self.calibration.tables)
        return FittedTables(flags, tables, rests_on={name: [] for name in tables})

    def radiometry(
        self, recipe: Recipe, found: PixelMap
    ) -> tuple[RadiometricFit, RadiometryFigures]:
        """Its own fit, and the errors of that on every capture that the recipe has a use for."""
        if (fit := self.calibration.radiometry) is None:
            raise Unmeasurable("the calibration has no radiometry")
        evidence = found.evidence
        wanted = {c.id for c in (*recipe.verifying(evidence.labels), *found.references)}
        if section := recipe.radiometry:
            wanted |= {c.id for c in evidence.select(section.captures, ("radiometry", "captures"))}
        captures = [capture for capture in evidence.captures if capture.id in wanted]
        tables = self.calibration.tables[fit.table] if fit.table else None
        source = GreySource(fit.spectrum, recipe, evidence)
        return fit, try_radiometry(fit, tables, captures, found, source)

    def judge_tables(
        self, recipe: Recipe, found: PixelMap, verifier: Verifier, source: GreySource
    ) -> dict[str, TableResult]:
        """On the recipe's checks, and on its references too, since nothing is fitted on those."""
        wanted = {capture.id for capture in taken(recipe.verifying(found.evidence.labels))}
        even = {
            c.id for c in found.references if c.conditions.uniform and c.conditions.unobstructed
        }
        following = [own for own in self.calibration.tables.values() if own.form.follows_the_camera]
        if following and not any(method.follows_the_camera for method in recipe.tables.values()):
            levels = found.response.captures
            dn_per_k = responsivity_of(levels, found.survey, source, found.good, following)
            verifier = replace(verifier, dn_per_k=dn_per_k)
        results = {}
        for name, tables in self.calibration.tables.items():
            stored = StoredTable(self.calibration, tables, found.survey)
            captures = {
                c.id: c
                for c in found.evidence.captures
                if c.id in wanted or (c.id in even and stored.in_range(c))
            }
            checks = stored.checks_as_shipped(verifier, list(captures.values()))
            tried = [captures[c.capture] for c in checks if c.judged and c.level_dn is not None]
            untried = stored.why_untried(tried) if tried else "no new capture could be checked"
            results[name] = TableResult(tables.method, tables.per, None, [], checks, untried)
        return results

    def advised(self, limit: LimitResult) -> LimitResult:
        """The usual advice is about how to fit, which was done long ago."""
        if limit.passed or limit.reason or not (limit.table or limit.name == "temperature_error"):
            return limit
        advice = (
            "The camera or the bench has changed since the calibration was made. If the bench is "
            "sound and the camera was warm, calibrate it again: a replay with a recipe can "
            "fit these captures."
        )
        return replace(limit, advice=f"{LIMIT_WORDS[limit.name]}. {advice}")

    def gone_bad(self, found: PixelMap) -> Mask:
        """The pixels that are bad now, and that it does not replace."""
        return np.asarray(self.calibration.good & (found.flags != 0))

    def described(self, found: PixelMap) -> CheckedCalibration:
        """Its entry in the summary."""
        made, gone_bad = self.calibration.typed_summary, int(self.gone_bad(found).sum())
        return CheckedCalibration(self.path, made.session_id, made.created, made.recipe, gone_bad)

    def findings(
        self,
        recipe: Recipe,
        found: PixelMap,
        verifier: Verifier,
        tables: Mapping[str, TableResult],
        provenance: Provenance,
        radiometry: RadiometryFigures | None,
    ) -> Iterator[Finding]:
        """What has changed that the limits may not show, and why the check may be unfair."""
        if places := np.argwhere(self.gone_bad(found)).tolist():
            named = "; ".join(f"row {row}, column {col}" for row, col in places[:_PIXELS_NAMED])
            yield Finding.of(
                Code.GONE_BAD,
                f"Pixels that have gone bad since the calibration: {len(places)} ({named}"
                f"{'; …' if places[_PIXELS_NAMED:] else ''}). It does not replace them, so they "
                "count in its checks.",
            )
        if "temperature_error" not in recipe.limits:
            yield from _error_findings(radiometry) if radiometry else self._level_findings(verifier)
        for name, table in tables.items():
            stored = StoredTable(self.calibration, self.calibration.tables[name], found.survey)
            even = (check.capture for check in table.judged if check.residual_dn is not None)
            checked = (found.survey.captures[number].capture for number in even)
            if outside := [capture for capture in checked if not stored.in_range(capture)]:
                message = (
                    f"Table {name!r} is judged on {numbers(outside)}, although it was never fitted "
                    "or checked under such conditions."
                )
                yield Finding.of(Code.UNLIKE_ITS_RUN, message, [of_table(name)])
        old = self.calibration
        if not (old.camera.get("serial") and provenance.camera.get("serial")):
            message = "A serial number is not stated, so the calibration may be another camera's."
            yield Finding.of(Code.UNLIKE_ITS_RUN, message)
        if (mode := old.typed_summary.mode) and mode != provenance.mode:
            message = f"The calibration is for the mode {mode!r}, which this run does not state."
            yield Finding.of(Code.UNLIKE_ITS_RUN, message)
        if old.session_id == provenance.session_id:
            message = "The calibration was fitted on this very session, so no capture is new."
            yield Finding.of(Code.NOTHING_NEW, message)
        if old.source_map and not recipe.source_map:
            message = (
                "The calibration was made with a source map, and this recipe has none. So the "
                "source's unevenness makes its tables look worse than they are."
            )
            yield Finding.of(Code.UNLIKE_ITS_RUN, message)

    def _level_findings(self, verifier: Verifier) -> Iterator[Finding]:
        """An even pattern says nothing of the level. An uncooled camera's moves in any case."""
        forms = [tables.form for tables in self.calibration.tables.values()]
        if any(form.follows_the_camera or form.companion == "shutter" for form in forms):
            return
        made, survey, moves = self.calibration.typed_summary, verifier.survey, []
        then = {setting(c): c for c in made.captures if not c.unusable}
        for now in survey.usable:
            before, dn_per_k = then.get(setting(now)), verifier.dn_per_k(now)
            if before and before.mean_dn and dn_per_k and now.conditions.blackbody_c is not None:
                rise_dn = survey.captures[now.id].mean_dn - before.mean_dn
                moves.append((survey.direction * rise_dn / dn_per_k, now))
        if moves and abs((most := max(moves, key=lambda move: abs(move[0])))[0]) > _MOVED_K:
            yield Finding.of(
                Code.LEVEL_MOVED,
                f"In {most[1]}, the source looks {abs(most[0]):.1f} K "
                f"{'warmer' if most[0] > 0 else 'cooler'} than at that setpoint when the "
                "calibration was made. The source, the room or the camera has changed.",
            )


def _error_findings(radiometry: RadiometryFigures) -> Iterator[Finding]:
    """Unlike a level, these allow for the source's emissivity and its certificate."""
    worst = max(radiometry.points, key=lambda point: abs(point.error_k or 0.0))
    if abs(error_k := worst.error_k or 0.0) > _MOVED_K:
        yield Finding.of(
            Code.LEVEL_MOVED,
            f"In capture {worst.capture}, the calibration reads {abs(error_k):.1f} K "
            f"{'warmer' if error_k > 0 else 'cooler'} than the source is stated to be.",
        )

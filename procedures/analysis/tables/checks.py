"""Checking each table on the verifying captures."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from procedures.analysis.captures.drift import SAME_LEVEL_K
from procedures.analysis.captures.survey import Survey
from procedures.analysis.evidence import Unmeasurable
from procedures.analysis.tables.companions import curve_for, is_companion, refreshed_curve
from procedures.analysis.tables.coverage import is_reference, lies_among, place_of
from procedures.analysis.tables.fit import FittedTables
from procedures.analysis.tables.image_metrics import Pixels, decibels, ratio
from procedures.arrays import Array
from procedures.captures import Capture
from procedures.correction.tables import TableSet
from procedures.kernels.threads import in_order
from procedures.recipe.sections import Target
from procedures.summary import Check, Suspect


def held_out(capture: Capture, references: Sequence[Capture]) -> bool:
    """Whether a fit used neither this capture nor its conditions."""
    return not any(capture.repeats(other) for other in references)


@dataclass(frozen=True)
class Verifier:
    """Tries tables on captures, reading each capture once for all of the tables."""

    survey: Survey
    pixels: Pixels
    """The pixels that are judged."""
    dn_per_k: Callable[[Capture], float | None]
    target: Target | None = None

    def checks(
        self,
        fitted: FittedTables,
        captures: Sequence[Capture],
        closing: Capture | None = None,
    ) -> dict[str, list[Check]]:
        """By table, in the order of the captures.

        `closing` is the run's return to an earlier level. It checks every table among whose
        references it lies, asked for or not, because nothing else shows drift.
        """
        wanted = {capture.id: (capture, list(fitted.tables)) for capture in captures}
        if closing and closing.id not in wanted:
            names = [
                name
                for name in fitted.tables
                if lies_among(closing, references := fitted.rests_on[name], SAME_LEVEL_K)
                and not is_reference(closing, references, self.survey)
            ]
            wanted[closing.id] = closing, names
        jobs = [wanted[number] for number in sorted(wanted)]
        checks: dict[str, list[Check]] = {name: [] for name in fitted.tables}
        for row in in_order(lambda job: self._row(fitted, *job), jobs):
            for name, check in row.items():
                checks[name].append(check)
        return checks

    def spoilt(self, fitted: FittedTables, name: str, suspects: Sequence[Suspect]) -> list[Check]:
        """What each suspect among a table's references would put into it.

        That is its misfit, less what the table leaves of that on the reference itself.
        """
        found, references = [], {c.id: c for c in fitted.rests_on[name]}
        for suspect in suspects:
            for capture in [references[n] for n in suspect.captures if n in references][:1]:
                own = self._row(fitted, capture, [name]).get(name)
                if own and own.level_dn is not None and own.residual_dn is not None:
                    left_dn = (
                        own.residual_dn if own.spatial_noise_dn is None else own.spatial_noise_dn
                    )
                    check = Check(
                        capture.id,
                        False,
                        "reference",
                        level_dn=own.level_dn,
                        temporal_noise_dn=own.temporal_noise_dn,
                    )
                    put_dn = max(suspect.misfit_dn - left_dn, 0.0)
                    found.append(self._with_uniformity(check, capture, own.level_dn, put_dn))
        return found

    def _row(
        self, fitted: FittedTables, capture: Capture, names: Sequence[str]
    ) -> dict[str, Check]:
        blank = {
            name: self._blank(capture, fitted.tables[name], fitted.rests_on[name])
            for name in names
            if not is_companion(capture, fitted.tables[name])
        }
        if (unusable := self.survey.captures[capture.id].unusable) or not blank:
            return {name: replace(c, reason=f"it {unusable}") for name, c in blank.items()}
        # A sound pixel may clip beyond the references or on a star, but not between them.
        may_clip = not capture.conditions.uniform or any(
            c.place == "beyond" for c in blank.values()
        )
        clipped = self.survey.railed(capture) & self.pixels.good & may_clip
        pixels = Pixels(self.pixels.good & ~clipped) if clipped.any() else self.pixels
        variance = capture.variance
        if self.survey.captures[capture.id].stack.step_frame:
            # The step is no noise, and would make any fixed pattern look small beside it.
            variance = capture.read("difference_squared") / 2
        view = _View(capture, capture.mean, variance, pixels)
        mean, centred = pixels.centred(view.raw)
        raw_dn = pixels.std(centred) if capture.conditions.uniform else None
        roughness = pixels.roughness(mean, centred)
        row = {}
        for name, check in blank.items():
            row[name] = replace(
                check,
                raw_residual_dn=raw_dn,
                raw_nu_percent=ratio(raw_dn, mean, 100),
                raw_roughness=roughness,
            )
            try:
                row[name] = self._measure(row[name], view, fitted.tables[name])
                spent = {c.id for c in (*fitted.rests_on[name], *fitted.shutters.get(name, ()))}
                row[name] = self._with_refresh(row[name], view, fitted.tables[name], spent)
            except Unmeasurable as reason:
                row[name] = replace(row[name], reason=str(reason))
        return row

    def _blank(self, capture: Capture, tables: TableSet, references: Sequence[Capture]) -> Check:
        place = place_of(capture, tables, references, self.survey)
        if tables.form.follows_the_camera:
            return Check(capture.id, place in ("between", "beyond"), place)
        return Check(capture.id, place != "reference" and held_out(capture, references), place)

    def _measure(self, check: Check, view: "_View", tables: TableSet) -> Check:
        capture, pixels = view.capture, view.pixels
        level_dn = self.survey.level_dn(capture)
        curve, companion = curve_for(
            capture, level_dn, tables, self.survey.usable, self.pixels.good
        )
        mean, centred = pixels.centred(curve.evaluate(view.raw))
        check = replace(
            _with_companion(check, capture, companion),
            level_dn=mean,
            roughness=pixels.roughness(mean, centred),
            local_std_dn=pixels.local_std(centred),
        )
        if view.variance is not None:
            temporal = pixels.mean(
                np.square(curve.slope(view.raw), dtype=np.float32) * view.variance
            )
            check = replace(check, temporal_noise_dn=math.sqrt(temporal))
        if not capture.conditions.uniform:
            reason = "the source is not uniform, so only local figures apply"
            return replace(check, scr=self._scr(view, centred), reason=reason)
        std = pixels.std(centred)
        if (fine := pixels.pixel_to_pixel(centred)) is not None:
            fine = min(fine, std)
            smooth = math.sqrt(std**2 - fine**2)
            check = replace(check, residual_pixel_to_pixel_dn=fine, residual_smooth_dn=smooth)
        return self._with_uniformity(check, capture, mean, std)

    def _with_refresh(
        self, check: Check, view: "_View", tables: TableSet, spent: set[int]
    ) -> Check:
        """Add what is left after a refresh. `spent` are the captures that the table has used."""
        capture, good = view.capture, self.pixels.good
        if check.residual_dn is None or capture.id in spent:
            return check
        others = [other for other in self.survey.usable if other.id not in spent]
        found = refreshed_curve(capture, self.survey.level_dn(capture), tables, others, good)
        if found is None:
            return check
        curve, fresh = found
        pixels = view.pixels
        if (clipped := self.survey.railed(fresh) & pixels.good).any():
            pixels = Pixels(pixels.good & ~clipped)
        std = pixels.std(pixels.centred(curve.evaluate(view.raw))[1])
        after = self._with_uniformity(check, capture, check.level_dn or 0.0, std)
        return replace(
            check,
            refreshed_by=fresh.id,
            refreshed_residual_dn=std,
            refreshed_residual_mk=after.residual_mk,
            refreshed_spatial_noise_dn=after.spatial_noise_dn,
        )

    def _with_uniformity(self, check: Check, capture: Capture, mean: float, std: float) -> Check:
        full_scale = None if self.survey.bits is None else 2.0**self.survey.bits
        check = replace(
            check,
            nu_percent=ratio(std, mean, 100),
            residual_dn=std,
            residual_mk=ratio(std, self.dn_per_k(capture), 1000),
            psnr_db=decibels(full_scale, std),
            fpn_percent=ratio(std, full_scale and full_scale - 1, 100),
            spatial_snr_db=decibels(mean, std),
        )
        if (temporal := check.temporal_noise_dn) is None:
            return replace(check, reason="a single frame cannot tell temporal from spatial noise")
        frames = self.survey.captures[capture.id].independent_frames
        spatial = math.sqrt(max(std**2 - temporal**2 / frames, 0.0))
        return replace(
            check,
            spatial_noise_dn=spatial,
            total_noise_dn=math.hypot(spatial, temporal),
            correctability=ratio(spatial, temporal),
        )

    def _scr(self, view: "_View", centred: Array) -> float | None:
        if target := self.target:
            return view.pixels.scr(centred, target.row, target.column, target.size)
        if view.point is None and view.capture.conditions.source == "sky":
            # Found with the first table and kept, so that all tables are judged at one place.
            view.point = view.pixels.brightest_point(centred)
        return view.pixels.scr(centred, *view.point, size=1) if view.point else None


@dataclass
class _View:
    capture: Capture
    raw: Array
    variance: Array | None
    pixels: Pixels
    point: tuple[int, int] | None = None


def _with_companion(check: Check, capture: Capture, companion: Capture | None) -> Check:
    if companion is None:
        return check
    check = replace(check, companion=companion.id)
    if companion.conditions.shutter != "closed":
        return check
    closed_s, seen_s = companion.measured.ended_s, capture.measured.started_s
    age_s = None if closed_s is None or seen_s is None else seen_s - closed_s
    return replace(check, shutter_frames=companion.frames, shutter_age_s=age_s)

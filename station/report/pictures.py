"""The report's images of the array: before and after, and the maps."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from procedures.analysis.evidence import Unmeasurable
from procedures.analysis.tables.companions import curve_for
from procedures.arrays import Array, Mask, Span, span
from procedures.captures import Capture
from procedures.correction.calibration import Calibration
from procedures.correction.curves import Curve
from procedures.correction.operating_point import COORDINATES
from procedures.correction.replacement import Replacement
from procedures.correction.tables import TableSet
from procedures.correction.thermal import has_offsets_alone
from procedures.errors import DamagedCapture
from procedures.reasons import Reason
from procedures.robust import sample
from procedures.summary import Check
from procedures.unevenness import Pose
from station.report.maps import draw_map, draw_marks, scale_of
from station.report.rendering import AMBER, BLUE, INK, PINK, Figure
from station.report.subject import Subject
from station.report.text import clip, number

_MOST_TABLES = 3
_MOST_TRIES = 8
_KINDS = (
    (INK, (Reason.DEAD, Reason.STUCK, Reason.SATURATED)),
    (AMBER, (Reason.OVER_RESPONSIVE, Reason.OFFSET, Reason.NONLINEAR)),
    (BLUE, (Reason.NOISY, Reason.NETD, Reason.BLINKING)),
    (PINK, (Reason.CLAMPED, Reason.LISTED)),
)


@dataclass(frozen=True)
class Example:
    """One table at work on one capture."""

    table: str
    capture: Capture
    check: Check | None
    """None where no check could be drawn, and a reference stands in."""
    images: list[Figure]
    maps: list[Figure]
    ranges: dict[str, str]
    """Where the table was fitted, in words, by heading."""


class Pictures:
    """Reads only the captures that it draws."""

    def __init__(self, subject: Subject) -> None:
        self._subject, self._calibration = subject, subject.calibration
        self._good, self._region = self._calibration.good, self._calibration.region

    def examples(self) -> list[Example]:
        """For the first few tables."""
        found = map(self._example, self._subject.charted[:_MOST_TABLES])
        return [example for example in found if example]

    def raw(self) -> Figure | None:
        """Something to look at where there is no table."""
        for capture in islice(self._usable or self._subject.captures.values(), _MOST_TRIES):
            try:
                raw = capture.mean
            except DamagedCapture:
                continue
            scale = scale_of(raw, self._good if self._good.any() else self._region)
            caption = f"The mean of {clip(str(capture), 200)}."
            return self._map("Raw image", caption, raw, self._region, scale, "DN", "inferno")
        return None

    def response(self) -> list[Figure]:
        """Responsivity and NETD, where they were measured."""
        figures = []
        calibration, summary = self._calibration, self._subject.summary
        for title, image, mean, unit in (
            (
                "Responsivity",
                calibration.responsivity_dn_per_k,
                summary.responsivity_dn_per_k,
                "DN/K",
            ),
            ("NETD", calibration.netd_mk, summary.netd_mk, "mK"),
        ):
            if image is not None:
                caption = f"Mean {number(mean, unit)} over good pixels."
                figures.append(self._good_map(title, caption, image, unit))
        return figures

    def source(self) -> list[Figure]:
        """The blackbody's unevenness at the first few temperatures that have views."""
        figures, uneven = [], self._calibration.source_map
        for surface in uneven.surfaces[:_MOST_TABLES] if uneven else ():
            image = 1000 * surface.image(self._region.shape, Pose())
            reach = max(map(abs, scale_of(image, self._region)))
            caption = (
                "How much warmer each part of the source is than its mean, as the camera sees it "
                "in the home position."
            )
            figures.append(
                self._map("Source", caption, image, self._region, (-reach, reach), "mK", "RdBu_r")
            )
        return figures

    def misfits(self) -> list[Figure]:
        """What the likeliest capture misses by, for the first few misfits."""
        figures, captures = [], self._subject.captures
        response = self._calibration.responsivity_dn_per_k
        follows = any(own.form.follows_the_camera for own in self._calibration.tables.values())
        for suspect, *others in self._subject.summary.misfits[:_MOST_TABLES]:
            try:
                image = np.sum(
                    [w * self._steady(captures[n]) for n, w in suspect.weights.items()], axis=0
                )
            except (DamagedCapture, Unmeasurable):
                continue
            if response is not None and not follows:
                image /= np.where(self._good, response / response[self._good].mean(), 1)
            image -= np.median(sample(image, self._good))
            sign = -1 if self._subject.summary.polarity == "falling" else 1
            unit, scale = (
                ("mK", suspect.misfit_mk) if suspect.misfit_mk else ("DN", suspect.misfit_dn)
            )
            image *= sign * scale / suspect.misfit_dn
            reach = max(map(abs, scale_of(image, self._good)))
            caption = (
                f"How much warmer {clip(str(captures[suspect.captures[0]]), 200)} looks than the "
                f"other captures imply: {suspect.size} rms."
            )
            if others:
                caption += " If another capture is the spoilt one, it has this shape."
            figures.append(
                self._map("Misfit", caption, image, self._good, (-reach, reach), unit, "RdBu_r")
            )
        return figures

    def _steady(self, capture: Capture) -> Array:
        """Its mean; but corrected, where a table follows the camera's temperature."""
        for tables in self._calibration.tables.values():
            if tables.form.follows_the_camera:
                curve, _ = curve_for(capture, 0.0, tables, (), self._good)
                return curve.evaluate(capture.mean)
        return capture.mean

    @cached_property
    def _usable(self) -> list[Capture]:
        described = self._subject.described
        return [c for c in self._subject.captures.values() if not described[c.id].unusable]

    @cached_property
    def _replacement(self) -> Replacement:
        bad = self._subject.replaced & self._region
        return Replacement.plan(bad, self._region & ~bad, self._calibration.replacement)

    def _example(self, name: str) -> Example | None:
        tables = self._calibration.tables[name]
        for capture, check in islice(self._candidates(name), _MOST_TRIES):
            try:
                raw = capture.mean
                level_dn = float(np.median(sample(raw, self._region & np.isfinite(raw))))
                curve, _ = curve_for(capture, level_dn, tables, self._usable, self._good)
            except (DamagedCapture, Unmeasurable):
                continue
            images = self._before_and_after(raw, curve, check)
            maps = self._coefficients(tables, raw, curve)
            return Example(name, capture, check, images, maps, _ranges(tables))
        return None

    def _candidates(self, name: str) -> Iterable[tuple[Capture, Check | None]]:
        """The worst check first: the picture must not flatter the table."""
        captures, table = self._subject.captures, self._subject.summary.tables[name]
        for check in (replace(table, spoilt=[]).worst, *table.judged, *table.checks):
            if check and check.level_dn is not None:
                yield captures[check.capture], check
        yield from ((captures[number], None) for number in table.references)

    def _before_and_after(self, raw: Array, curve: Curve, check: Check | None) -> list[Figure]:
        corrected = curve.evaluate(raw)
        self._replacement.apply(corrected)
        scale = same = scale_of(raw, self._good)
        mean_dn, how = float(corrected.mean(where=self._good)), "On the same scale as before."
        shift_dn = mean_dn - float(raw.mean(where=self._good))
        if abs(shift_dn) > (scale[1] - scale[0]) / 4:
            same = scale[0] + shift_dn, scale[1] + shift_dn
            how = (
                f"The scale is as wide as before, and moved {number(shift_dn, 'DN')} with the mean."
            )
        residual = corrected - mean_dn
        reach = max(map(abs, scale_of(residual, self._good)))
        finer = number((scale[1] - scale[0]) / (2 * reach), digits=2)
        own = (
            f"With the mean subtracted, on its own scale of ±{number(reach, 'DN')}: {finer}× the "
            "contrast."
        )
        before = _stated("NU", check.raw_nu_percent, "%") if check else ""
        after = _stated("NU", check.nu_percent, "%") if check else ""
        left = _stated("Spatial σ", check.residual_dn, "DN") if check else ""
        return [
            self._map(title, caption, image, self._region, ends, "DN", colours)
            for title, caption, image, ends, colours in (
                ("Before", f"{before}Raw counts, with the bad pixels.", raw, scale, "inferno"),
                ("After", f"{after}Bad pixels replaced. {how}", corrected, same, "inferno"),
                ("Residual", left + own, residual, (-reach, reach), "RdBu_r"),
            )
        ]

    def _coefficients(self, tables: TableSet, raw: Array, curve: Curve) -> list[Figure]:
        method, gain = tables.form, curve.slope(raw)
        notes = ["Corrected = gain · raw + offset."]
        if tables.per:
            notes.append(f"Of the set's {len(tables.members)} tables, the one for this capture.")
        if method.companion:
            notes.append(f"The offset includes this capture's {method.companion} frames.")
        elif has_offsets_alone(tables):
            notes.append("The gain is not calibrated, and is 1 for every pixel.")
        elif not method.linear:
            notes.append("The table is not linear: this is its tangent at this capture.")
        offset = curve.evaluate(raw) - gain * raw
        return [
            self._good_map("Gain", " ".join(notes), gain, "gain"),
            self._good_map("Offset", "Added after the gain.", offset, "DN"),
        ]

    def _good_map(self, title: str, caption: str, image: Array, unit: str) -> Figure:
        scale = scale_of(image, self._good)
        return self._map(title, caption, image, self._good, scale, unit, "viridis")

    def _map(
        self, title: str, caption: str, image: Array, shown: Mask, scale: Span, unit: str, ramp: str
    ) -> Figure:
        low, high = (number(end, digits=4) for end in scale)
        alt = f"{title}: map of the array with its histogram, from {low} to {high} ({unit})."
        svg = draw_map(image, shown, scale, unit, ramp, self._subject.stamp)
        return Figure(title, alt, caption, svg)


def bad_pixel_map(calibration: Calibration, stamp: str) -> Figure:
    """By kind of reason."""
    flags = calibration.bad_pixels
    kinds = [
        (", ".join(r.key for r in own).replace("_", "-"), colour, flags & sum(own) != 0)
        for colour, own in _KINDS
    ]
    count = calibration.typed_summary.bad_pixels.count
    return Figure(
        "Bad-pixel map",
        f"Map of the array with its {count} bad pixels marked by kind.",
        "Every bad pixel is marked, and on a large array the marks are enlarged. A pixel "
        "with several reasons has the colour of the first in the key.",
        draw_marks(kinds, calibration.region, stamp),
    )


def _stated(name: str, value: float | None, unit: str) -> str:
    return "" if value is None else f"{name} {number(value, unit)}. "


def _ranges(tables: TableSet) -> dict[str, str]:
    found = {}
    if levels := span(level for member in tables.members for level in member.levels_dn):
        found["Fitted at levels"] = f"{' to '.join(dict.fromkeys(map(number, levels)))} DN"
    for one in COORDINATES:
        if ends := span(end for member in tables.members for end in member.ranges.get(one, ())):
            found[one.heading] = one.describe_range(ends)
    return found

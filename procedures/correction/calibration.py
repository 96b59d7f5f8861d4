"""A calibration, and how it corrects frames."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import UTC, datetime
from functools import cached_property, partial
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from instruments.settings import fold_name, suggest
from procedures.arrays import Array, Mask, span
from procedures.correction.conversion import Conversion, Sensor
from procedures.correction.corrector import Cache, Corrector, Then, as_stack, small_cache
from procedures.correction.fresh_frames import KnownCamera, Refreshed
from procedures.correction.operating_point import TIME, OperatingPoint
from procedures.correction.radiometry import RadiometricFit
from procedures.correction.readings import read_point
from procedures.correction.refresh import Fresh
from procedures.correction.replacement import Replacement, ReplacementMethod
from procedures.correction.scene import Scene, line_of
from procedures.correction.tables import Companion, TableSet
from procedures.correction.thermal import NO_GAIN, has_offsets_alone
from procedures.correction.watch import warn
from procedures.errors import InputError, MissingInput
from procedures.findings import Code, Finding, doubts_among, of_table
from procedures.summary import Refresh, Summary
from procedures.unevenness import Unevenness

UNITS = ("counts", "radiance", "celsius")
_FLOAT32 = np.dtype(np.float32)
_USUAL_SPAN_K = 20.0
"""Where responsivity is not known, the captures are taken to span this much."""


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """Tables, bad pixels and maps from one session."""

    tables: Mapping[str, TableSet]
    bad_pixels: NDArray[np.uint16]
    """A bit for each reason; 0 is good."""
    region: Mask
    """The pixels that were calibrated. The others pass through unchanged."""
    replacement: ReplacementMethod
    session_id: str
    simulated: bool
    camera: Mapping[str, str]
    summary: Mapping[str, Any]
    """The contents of summary.json."""
    responsivity_dn_per_k: Array | None = None
    netd_mk: Array | None = None
    netd_without_drift_mk: Array | None = None
    radiometry: RadiometricFit | None = None
    source_map: Unevenness | None = None
    """The blackbody's unevenness, which the tables are free of."""
    _conversions: Cache[Conversion] = field(default_factory=small_cache, init=False)
    _refreshes: Cache[tuple[OperatingPoint, Refreshed]] = field(
        default_factory=small_cache, init=False
    )
    _shutter_doubts: Cache[list[str]] = field(default_factory=small_cache, init=False)

    def __repr__(self) -> str:
        (rows, columns), summary = self.region.shape, self.typed_summary
        camera = " ".join(filter(None, map(self.camera.get, ("model", "serial")))) or "a camera"
        tables = ", ".join(list(self.tables)[:6]) + (", …" if len(self.tables) > 6 else "")
        return (
            f"<Calibration of {camera[:80]}, {columns}×{rows}: tables {tables[:120] or 'none'}; "
            f"{np.count_nonzero(self.bad_pixels)} bad pixels; verdict {summary.verdict}>"
        )

    def __reduce__(self) -> tuple[type["Calibration"], tuple[object, ...]]:
        """A copy or a pickle leaves out what was prepared for applying it."""
        return type(self), tuple(getattr(self, one.name) for one in fields(self) if one.init)

    @cached_property
    def typed_summary(self) -> Summary:
        """The summary as the station's own code reads it."""
        return Summary.from_json(self.summary)

    @cached_property
    def good(self) -> Mask:
        """The calibrated pixels that are not bad."""
        return np.asarray(self.region & (self.bad_pixels == 0))

    @cached_property
    def doubts(self) -> list[str]:
        """What anyone who ships these tables should be told."""
        summary = self.typed_summary
        return doubts_among(summary.findings_for(summary.tables, radiometry=True))

    def table(self, name: str | None = None) -> TableSet:
        """A table by name; by default the recipe's first."""
        described = self.typed_summary.tables
        wanted = next(iter(described), None) if name is None else name
        if wanted is None:
            raise InputError("this calibration has no table")
        if wanted in self.tables:
            return self.tables[wanted]
        if wanted in described:
            raise InputError(f"table {wanted!r} was not fitted: {described[wanted].problem}")
        raise InputError(f"there is no table {wanted!r}: {suggest(wanted, self.tables)}")

    def apply(
        self,
        frames: ArrayLike,
        table: str | None = None,
        out: NDArray[np.float32] | None = None,
        *,
        integration_time_s: ArrayLike | None = None,
        ambient_c: float | None = None,
        base: ArrayLike | None = None,
        shutter: ArrayLike | None = None,
        flat: ArrayLike | None = None,
        sensor_c: ArrayLike | None = None,
        housing_c: ArrayLike | None = None,
        unit: str = "counts",
        emissivity: float | None = None,
        reflected_c: float | None = None,
        transmission: float | None = None,
        air_c: float | None = None,
    ) -> NDArray[np.float32]:
        """Correct one frame or a stack, and replace its bad pixels. Returns float32.

        `flat` (a lens cap or another even source) and `shutter` renew the table's offsets. They
        and `base` are a frame, or a stack that is averaged, taken when the first frame was.
        `integration_time_s`, and the camera's own temperatures `sensor_c` and `housing_c`, are one
        value, or one for each frame.

        `unit` is counts, radiance (W·m⁻²·sr⁻¹) or celsius; in those, a clipped pixel is NaN. They
        are those of a blackbody at the target's temperature. The target is taken to be black and
        the air clear, unless `emissivity` comes with `reflected_c`, or `transmission` with `air_c`.

        Raises InputError if the table lacks something that it needs, and warns with
        CalibrationWarning where it was not shown to hold.
        """
        given = self._frames(frames, "the frames")
        result = _output(out, given)
        count = len(given) if given.ndim == 3 else 1
        point, readings = read_point(integration_time_s, ambient_c, sensor_c, housing_c, count)
        unit = unit if unit in UNITS else _unit_named(unit)
        fit = None if unit == "counts" else self._radiometry_for(unit, table)
        scene = Scene(emissivity, reflected_c, transmission, air_c)
        scene.check(unit)
        tables = None if fit and fit.table is None else self.table(fit.table if fit else table)
        warn(self._doubts_of[tables.name if tables else None, fit is not None])
        companions: dict[Companion, Array] = {}
        if not (base is None and shutter is None and flat is None):
            if tables is None:
                raise InputError("there is no table to take base, shutter or flat frames")
            companions, fresh = self._other_frames(tables, base, shutter, flat)
            warn(self._doubt_shutter(tables, companions, point))
            if fresh:
                tables, _, warnings = self._refreshed_for(tables, fresh, point, companions)
                warn(warnings)
        then: Then | None = None
        if fit:
            conversion, line = self._conversion(fit, unit, point), line_of(scene, fit.spectrum)
            each_s = readings.integration_time_s if readings else None
            times_s = [point.integration_time_s] * count if each_s is None else each_s.tolist()
            for time_s in times_s[:1] if each_s is None else (each_s.min(), each_s.max()):
                warn(conversion.standing(time_s))
            then = partial(conversion.convert, as_stack(result), as_stack(given), times_s, line)
        warn(self._corrector.correct(tables, given, result, point, readings, companions, then))
        return result

    def refreshed(
        self,
        flat: ArrayLike | None = None,
        table: str | None = None,
        *,
        shutter: ArrayLike | None = None,
        base: ArrayLike | None = None,
        integration_time_s: float | None = None,
        ambient_c: float | None = None,
        sensor_c: float | None = None,
        housing_c: float | None = None,
        allow_structure: bool = False,
    ) -> "Calibration":
        """A new calibration, whose tables' offsets are renewed from a flat or a shutter.

        Every table that the frames suit is refreshed, unless `table` names one. The keywords are
        those of `apply`, and describe the moment of these frames. Raises InputError if they are
        saturated. So it does if they seem to hold a scene, or not to be this camera's raw frames,
        but `allow_structure` makes those a warning.
        """
        point, _ = read_point(integration_time_s, ambient_c, sensor_c, housing_c, 1)
        first, summary, renewed = self.table(table), self.typed_summary, dict(self.tables)
        now = datetime.now(UTC).isoformat(timespec="seconds")
        for name, tables in {first.name: first, **self.tables}.items():
            try:
                if table not in (None, name):
                    raise InputError("another table was named")
                companions, fresh = self._other_frames(tables, base, shutter, flat)
                if not fresh:
                    raise MissingInput("refreshing needs frames of an even source", "flat")
                warn(self._doubt_shutter(tables, companions, point))
                made = self._known_camera.refresh(tables, fresh, point, companions, allow_structure)
            except InputError as error:
                if tables is first:
                    raise
                stale = f"Table {name!r} was not refreshed: {getattr(error, 'cause', error)}."
                warn([stale] if table is None else [])
                summary = _with_doubts(summary, name, [stale])
                continue
            warn(made.warnings)
            note = Finding.of(Code.REFRESHED, _note(tables, point), [of_table(name)])
            summary = _with_doubts(summary, name, made.warnings, note)
            refresh = Refresh(name, now, list(fresh), made.drift_dn)
            summary, renewed[name] = (
                replace(summary, refreshes=[*summary.refreshes, refresh]),
                made.tables,
            )
        return replace(self, tables=renewed, summary=summary.as_json())

    @cached_property
    def _doubts_of(self) -> dict[tuple[str | None, bool], list[str]]:
        """By table, and by whether radiometry is used.

        A simulated table is for simulated frames. On others it draws the warning of rougher frames.
        """
        return {
            (name, radiometry): doubts_among(
                finding
                for finding in self.typed_summary.findings_for([name] if name else [], radiometry)
                if finding.code is not Code.SIMULATED
            )
            for name in (None, *self.tables)
            for radiometry in (False, True)
        }

    @cached_property
    def _corrector(self) -> Corrector:
        replacement = Replacement.plan(self.bad_pixels != 0, self.good, self.replacement)
        return Corrector(self.good, replacement)

    @cached_property
    def _known_camera(self) -> KnownCamera:
        summary = self.typed_summary
        sound = [capture for capture in summary.captures if not capture.unusable]
        noises_dn = [c.temporal_noise_dn for c in sound if c.temporal_noise_dn] or [0.0]
        low_dn, high_dn = span(capture.mean_dn for capture in sound) or (0.0, 0.0)
        guess = max((high_dn - low_dn) / _USUAL_SPAN_K, 20 * median(noises_dn), 1e-3 * abs(high_dn))
        dn_per_k = summary.responsivity_dn_per_k or guess
        return KnownCamera(self.good, summary.bits, min(noises_dn), dn_per_k)

    def _frames(self, frames: ArrayLike, what: str) -> Array:
        given = np.asarray(frames)
        if given.ndim not in (2, 3) or given.dtype.kind not in "uif" or not given.size:
            raise InputError(
                f"{what} must be one frame or a stack of numbers, "
                f"not {given.dtype} of shape {given.shape}"
            )
        if given.shape[-2:] != self.good.shape:
            (rows, columns), (own_rows, own_columns) = given.shape[-2:], self.good.shape
            raise InputError(
                f"the size of {what} is {columns}×{rows}, "
                f"but the calibration is for {own_columns}×{own_rows}"
            )
        return given

    def _other_frames(
        self,
        tables: TableSet,
        base: ArrayLike | None,
        shutter: ArrayLike | None,
        flat: ArrayLike | None,
    ) -> tuple[dict[Companion, Array], dict[Fresh, Array]]:
        """The averages that go into the table's formula, and the frames that refresh it."""
        companions: dict[Companion, ArrayLike | None] = {"base": base}
        fresh: dict[Fresh, ArrayLike | None] = {"shutter": shutter, "flat": flat}
        if tables.form.companion == "shutter":
            companions["shutter"] = fresh.pop("shutter")
        averages = {
            name: as_stack(self._frames(frames, f"the {name} frames")).mean(0, dtype=np.float64)
            for name, frames in companions.items()
            if frames is not None
        }
        return averages, {
            name: self._frames(frames, f"the {name} frames")
            for name, frames in fresh.items()
            if frames is not None
        }

    def _doubt_shutter(
        self, tables: TableSet, companions: Mapping[Companion, Array], point: OperatingPoint
    ) -> list[str]:
        """The answer is kept, since a stream of frames comes with the same shutter many times."""
        if (shutter := companions.get("shutter")) is None:
            return []
        key = tables.name, point.integration_time_s, point.ambient_c, _fingerprint(shutter)
        look = partial(self._known_camera.doubt_shutter, tables, shutter, point)
        return self._shutter_doubts(key, look)

    def _refreshed_for(
        self,
        tables: TableSet,
        fresh: Mapping[Fresh, Array],
        point: OperatingPoint,
        companions: Mapping[Companion, Array],
    ) -> Refreshed:
        """It is kept, since a stream of frames comes with the same flat again and again."""
        sums = [(k, _fingerprint(v)) for k, v in (*fresh.items(), *companions.items())]
        key = (tables.name, point.integration_time_s, point.ambient_c, *sums)

        def make() -> tuple[OperatingPoint, Refreshed]:
            # A base holds the scene, which then shows in the drift whatever the flat is like.
            refresh = self._known_camera.refresh
            return point, refresh(tables, fresh, point, companions, "base" in companions)

        first_point, made = self._refreshes(key, make)
        if first_point == point or not tables.form.follows_the_camera:
            return made
        stale = (
            f"The same {' and '.join(fresh)} frames came earlier with other readings, and are now "
            "treated as if they had just been taken. To keep using them, call `refreshed` once, "
            "with their readings."
        )
        made = make()[1]
        return made._replace(warnings=[*made.warnings, stale])

    def _radiometry_for(self, unit: str, table: str | None) -> RadiometricFit:
        if self.radiometry is None:
            why = self.typed_summary.missing.get("radiometry")
            if self.tables and all(map(has_offsets_alone, self.tables.values())):
                why = NO_GAIN
            raise InputError(f"this calibration has no radiometry, so it cannot give {unit}: {why}")
        if table not in (None, self.radiometry.table):
            raise InputError(
                f"radiometry was fitted with table {self.radiometry.table!r}, not {table!r}"
            )
        return self.radiometry

    def _conversion(self, fit: RadiometricFit, unit: str, point: OperatingPoint) -> Conversion:
        def make() -> Conversion:
            sensor = Sensor(self.region, self.good, self.typed_summary.bits, self._corrector)
            return Conversion(fit, unit, OperatingPoint(ambient_c=point.ambient_c), sensor)

        return self._conversions((unit, point.ambient_c), make)


def _unit_named(unit: str) -> str:
    if (name := str(fold_name(unit))) not in UNITS:
        raise InputError(f"there is no unit {unit!r}: {suggest(unit, UNITS)}")
    return name


def _fingerprint(frames: Array) -> tuple[object, int]:
    return frames.dtype, zlib.crc32(np.ascontiguousarray(frames).data)


def _with_doubts(summary: Summary, table: str, doubts: list[str], *notes: Finding) -> Summary:
    found = (Finding.of(Code.POOR_REFRESH, doubt, [of_table(table)]) for doubt in doubts)
    return summary.with_findings([*summary.findings, *notes, *found])


def _note(tables: TableSet, point: OperatingPoint) -> str:
    note = f"Table {tables.name!r} has been refreshed. Its checks are from before that."
    time_s = point.integration_time_s
    if time_s and (TIME in tables.form.needs or tables.per == "integration_time"):
        note += f" Away from {TIME.describe(time_s)}, any drift of the dark current is left in."
    return note


def _output(out: NDArray[np.float32] | None, frames: Array) -> NDArray[np.float32]:
    if out is None:
        return np.empty(frames.shape, np.float32)
    fits = isinstance(out, np.ndarray) and out.shape == frames.shape and out.dtype == _FLOAT32
    if not (fits and (flags := out.flags).c_contiguous and flags.writeable):
        raise InputError(
            f"out must be a writeable, C-contiguous float32 array of shape {frames.shape}"
        )
    if np.may_share_memory(out, frames):
        raise InputError("out must not overlap the frames")
    return out

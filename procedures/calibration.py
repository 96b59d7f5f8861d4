"""A calibration, and how it corrects frames."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from instruments.quantities import format_duration
from instruments.settings import fold_name, suggest
from procedures.arrays import Array, Mask
from procedures.curves import Curve, PolynomialCurve
from procedures.errors import CalibrationWarning, InputError
from procedures.methods.registry import METHODS
from procedures.radiometry import RadiometricFit
from procedures.recipe.sections import ReplacementMethod
from procedures.replacement import Replacement
from procedures.tables import Operating, Span, Table, TableSet

UNITS = ("counts", "radiance", "celsius")
_PROBES = 256
"""How many pixels give a frame's level. Few, because `apply` may be called for every frame."""
_LEVEL_MARGIN = 0.03
_TIME_MARGIN = 0.02
_AMBIENT_MARGIN_K = 2.0
_CURVES_KEPT = 4


@dataclass(frozen=True, eq=False)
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
    _curves: dict[tuple[Table, float | None], Curve] = field(default_factory=dict, repr=False)

    @cached_property
    def good(self) -> Mask:
        """The calibrated pixels that are not bad."""
        return np.asarray(self.region & (self.bad_pixels == 0))

    @cached_property
    def doubts(self) -> list[str]:
        """What anyone who ships these tables should be told."""
        doubts = []
        if self.simulated:
            doubts.append("This calibration is simulated: it belongs to no real camera.")
        if self.summary["status"] != "complete":
            doubts.append("This calibration comes from a run that did not finish.")
        if self.summary["verdict"] == "fail":
            doubts.append("This calibration failed its limits or lost a table; see its report.")
        return doubts

    def table(self, name: str | None = None) -> TableSet:
        """A table by name; by default the recipe's first."""
        wanted = next(iter(self.summary["tables"]), None) if name is None else name
        if wanted is None:
            raise InputError("this calibration has no table")
        if wanted in self.tables:
            return self.tables[wanted]
        if wanted in self.summary["tables"]:
            problem = self.summary["tables"][wanted]["problem"]
            raise InputError(f"table {wanted!r} was not fitted: {problem}")
        raise InputError(f"there is no table {wanted!r}: {suggest(wanted, self.tables)}")

    def apply(
        self,
        frames: ArrayLike,
        table: str | None = None,
        out: NDArray[np.float32] | None = None,
        *,
        integration_time_s: float | None = None,
        ambient_c: float | None = None,
        base: ArrayLike | None = None,
        shutter: ArrayLike | None = None,
        unit: str = "counts",
    ) -> NDArray[np.float32]:
        """Correct one frame or a stack, and replace its bad pixels. Returns float32.

        `base` and `shutter` are a frame, or a stack that is averaged. `unit` is counts, radiance
        (W·m⁻²·sr⁻¹) or celsius. Raises InputError if the table lacks something that it needs, and
        warns with CalibrationWarning outside the range in which it was calibrated.
        """
        given = self._frames(frames, "the frames")
        result = _output(out, given)
        stack, corrected = (given, result) if given.ndim == 3 else (given[None], result[None])
        if integration_time_s is not None and not 0 < integration_time_s < math.inf:
            raise InputError(
                f"the integration time must be more than zero, not {integration_time_s}"
            )
        fit = None if unit == "counts" else self._radiometry_for(unit, table)
        if fit and fit.table is None:
            self._identity.correct(stack, corrected, self._replacement)
        else:
            averages = self._average(base, "base"), self._average(shutter, "shutter")
            operating = Operating(self.good, integration_time_s, ambient_c, *averages)
            self._correct(
                self.table(fit.table if fit else table), stack, corrected, operating, not fit
            )
        if fit:
            self._convert(fit, fold_name(unit), corrected, integration_time_s, ambient_c)
        return result

    @cached_property
    def _replacement(self) -> Replacement:
        return Replacement.plan(self.bad_pixels != 0, self.good, self.replacement)

    @cached_property
    def _identity(self) -> Curve:
        return PolynomialCurve((np.zeros(self.good.shape), np.ones(self.good.shape)))

    @cached_property
    def _probes(self) -> tuple[Array, ...]:
        index = np.flatnonzero(self.good)
        chosen = np.random.default_rng(0).choice(index, min(index.size, _PROBES), replace=False)
        return np.unravel_index(np.sort(chosen), self.good.shape)

    def _levels(self, stack: Array) -> list[float]:
        rows, columns = self._probes
        sums: list[float] = np.add.reduce(stack[:, rows, columns], 1, np.float64).tolist()
        return [total / len(rows) for total in sums]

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

    def _average(self, frames: ArrayLike | None, name: str) -> Array | None:
        if frames is None:
            return None
        given = self._frames(frames, f"the {name} frames")
        return given.mean(axis=0, dtype=np.float64) if given.ndim == 3 else given

    def _correct(
        self, tables: TableSet, stack: Array, out: Array, operating: Operating, watch_level: bool
    ) -> None:
        time_s, ambient_c = operating.integration_time_s, operating.ambient_c
        if tables.per == "blackbody" and time_s is None and _spans_times(tables.members[0]):
            _warn(
                f"Table {tables.name!r} is chosen by level; give the integration time to be sure."
            )
        start = 0
        for member, same in groupby(
            self._levels(stack), lambda dn: tables.pick(dn, time_s, ambient_c)
        ):
            levels = list(same)
            part = slice(start, start := start + len(levels))
            self._curve(tables, member, operating).correct(
                stack[part], out[part], self._replacement
            )
            what = f"Table {tables.name!r}"
            if watch_level:
                _check_levels(what, member.levels_dn, levels)
            _check_conditions(what, member, time_s, ambient_c)

    def _curve(self, tables: TableSet, member: Table, operating: Operating) -> Curve:
        method, key = METHODS[tables.method], (member, operating.integration_time_s)
        for name in ("base", "shutter"):
            if getattr(operating, name) is not None and method.companion != name:
                raise InputError(f"table {tables.name!r} ({tables.method}) takes no {name} frames")
        if (curve := self._curves.get(key)) is not None:
            return curve
        try:
            curve = method.curve(member, operating)
        except InputError as error:
            raise InputError(f"table {tables.name!r} ({tables.method}) {error}") from error
        if method.companion is None:
            if len(self._curves) >= _CURVES_KEPT:
                self._curves.clear()
            self._curves[key] = curve
        return curve

    def _radiometry_for(self, unit: str, table: str | None) -> RadiometricFit | None:
        if fold_name(unit) not in UNITS:
            raise InputError(f"there is no unit {unit!r}: {suggest(unit, UNITS)}")
        if fold_name(unit) == "counts":
            return None
        if self.radiometry is None:
            why = self.summary["missing"].get("radiometry")
            raise InputError(f"this calibration has no radiometry, so it cannot give {unit}: {why}")
        if table not in (None, self.radiometry.table):
            raise InputError(
                f"radiometry was fitted with table {self.radiometry.table!r}, not {table!r}"
            )
        return self.radiometry

    def _convert(
        self,
        fit: RadiometricFit,
        unit: str,
        stack: Array,
        time_s: float | None,
        ambient_c: float | None,
    ) -> None:
        times = fit.integration_times_s
        if fit.at_one_time and time_s and times and _outside(time_s, times, _TIME_MARGIN * time_s):
            raise InputError(
                f"radiometry was fitted only at {_times(times)}, not at {format_duration(time_s)}"
            )
        _check_conditions("Radiometry", fit, time_s, ambient_c)
        _check_levels("Radiometry", fit.levels_dn, self._levels(stack))
        for frame in stack:
            radiance = fit.radiance(frame, time_s, ambient_c)
            frame[...] = radiance if unit == "radiance" else fit.temperature_c(radiance)
            frame[~self.region] = np.nan


def _output(out: NDArray[np.float32] | None, frames: Array) -> NDArray[np.float32]:
    if out is None:
        return np.empty(frames.shape, np.float32)
    fits = isinstance(out, np.ndarray) and out.shape == frames.shape and out.dtype == np.float32
    if not (fits and out.flags.c_contiguous and out.flags.writeable):
        raise InputError(
            f"out must be a writeable, C-contiguous float32 array of shape {frames.shape}"
        )
    if np.may_share_memory(out, frames):
        raise InputError("out must not overlap the frames")
    return out


def _warn(message: str) -> None:
    warnings.warn(message, CalibrationWarning, stacklevel=5)


def _outside(value: float, span: Span, margin: float) -> bool:
    return not span[0] - margin <= value <= span[1] + margin


def _spans_times(table: Table) -> bool:
    return len(set(table.integration_times_s or ())) > 1


def _times(span: Span) -> str:
    return " to ".join(dict.fromkeys(map(format_duration, span)))


def _check_levels(what: str, span: Span | None, levels: list[float]) -> None:
    if span is None:
        return
    margin = _LEVEL_MARGIN * max(abs(span[0]), abs(span[1]))
    if _outside(min(levels), span, margin) or _outside(max(levels), span, margin):
        # The same words for every frame, so that Python shows the warning once.
        _warn(
            f"{what} is outside its calibrated range: the frames' level is not within "
            f"{span[0]:.0f} to {span[1]:.0f} counts."
        )


def _check_conditions(
    what: str, fit: Table | RadiometricFit, time_s: float | None, ambient_c: float | None
) -> None:
    times, ambients = fit.integration_times_s, fit.ambients_c
    if time_s and times and _outside(time_s, times, _TIME_MARGIN * time_s):
        _warn(
            f"{what} is outside its calibrated range: it was fitted at {_times(times)}, "
            f"not at {format_duration(time_s)}."
        )
    if ambient_c is not None and ambients and _outside(ambient_c, ambients, _AMBIENT_MARGIN_K):
        _warn(
            f"{what} is outside its calibrated range: it was fitted at an ambient of "
            f"{ambients[0]:.1f} to {ambients[1]:.1f} °C, not at {ambient_c:g} °C."
        )

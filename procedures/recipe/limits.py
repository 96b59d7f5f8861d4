"""Limits, and the figures that they can be set on."""

import re
from collections.abc import Callable, Sequence
from functools import cache
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, PlainValidator, TypeAdapter, create_model, model_validator

from instruments.quantities import (
    COUNTS,
    CURRENT,
    DECIBELS,
    ELECTRONS,
    PERCENT,
    RESPONSIVITY,
    TEMPERATURE_DIFFERENCE,
    Kind,
    Percent,
)
from instruments.settings import Settings, suggest
from procedures.errors import InputError
from procedures.figures import Operability
from procedures.reasons import Reason
from procedures.selectors import Selector
from procedures.summary import NOISE_TERMS, CaptureResult, Check, Summary
from procedures.sweeps import one_or_more


class Unit(NamedTuple):
    """How a limit on a figure is written, and how the summary gives the figure."""

    kind: Kind | None = None
    symbol: str = ""
    per_working_unit: float = 1.0
    """The summary's unit per the kind's working unit: 1000 for mK."""


class OfCheck(NamedTuple):
    """A figure that each check of a table has."""

    read: Callable[[Check], float | None]
    unit: Unit = Unit()
    key: str = ""
    """Where the summary's `missing` may say why it was not measured."""


class OfCapture(NamedTuple):
    """A figure that each capture has."""

    read: Callable[[CaptureResult], float | None]
    unit: Unit
    corrected: bool = False
    """Whether the first table has corrected the capture."""


class OfCamera(NamedTuple):
    """A figure of the whole camera."""

    read: Callable[[Summary], float | None]
    unit: Unit
    key: str
    """Where the summary's `missing` says why it has no value, or none that can be judged."""
    rests_on: Callable[[Summary], Sequence[int | None]] = lambda _: ()
    """The captures whose labels enter it."""


_PERCENT, _DN, _DB = Unit(PERCENT, "%"), Unit(COUNTS, "DN"), Unit(DECIBELS, "dB")
_MK, _NUMBER = Unit(TEMPERATURE_DIFFERENCE, "mK", 1000.0), Unit()


def _response(summary: Summary) -> Sequence[int | None]:
    return summary.response.low, summary.response.high, summary.response.noise


def _of_the_map(read: Callable[[Operability], float | None], unit: Unit = _NUMBER) -> OfCamera:
    """Such a figure is only a bound if dead pixels could not be looked for."""
    return OfCamera(lambda s: read(s.bad_pixels), unit, "bad_pixels")


def _of_a_reason(key: str) -> OfCamera:
    return OfCamera(lambda s: s.bad_pixels.by_reason[key], _NUMBER, f"bad_pixels.by_reason.{key}")


def _of_a_noise_term(term: str) -> dict[str, OfCapture]:
    return {
        f"noise_{term}": OfCapture(lambda c: c.noise_3d[term], _DN),
        f"corrected_noise_{term}": OfCapture(lambda c: c.noise_3d_corrected_mk[term], _MK, True),
    }


def _of_photon_transfer(key: str, unit: Unit) -> OfCamera:
    return OfCamera(
        lambda s: getattr(s.photon_transfer, key, None),
        unit,
        f"photon_transfer.{key}",
        lambda s: [p.capture for p in s.photon_transfer.points] if s.photon_transfer else (),
    )


FIGURES: dict[str, OfCheck | OfCapture | OfCamera] = {
    "nu": OfCheck(lambda c: c.nu_percent, _PERCENT),
    "residual": OfCheck(lambda c: c.residual_dn, _DN),
    "residual_temperature": OfCheck(lambda c: c.residual_mk, _MK, "responsivity_dn_per_k"),
    "refreshed_residual_temperature": OfCheck(
        lambda c: c.refreshed_residual_mk, _MK, "responsivity_dn_per_k"
    ),
    "roughness": OfCheck(lambda c: c.roughness),
    "psnr": OfCheck(lambda c: c.psnr_db, _DB, "psnr_db"),
    "fpn": OfCheck(lambda c: c.fpn_percent, _PERCENT, "fpn_percent"),
    "spatial_snr": OfCheck(lambda c: c.spatial_snr_db, _DB),
    "local_std": OfCheck(lambda c: c.local_std_dn, _DN),
    "scr": OfCheck(lambda c: c.scr),
    "total_noise": OfCheck(lambda c: c.total_noise_dn, _DN),
    "temporal_noise": OfCheck(lambda c: c.temporal_noise_dn, _DN),
    "spatial_noise": OfCheck(lambda c: c.spatial_noise_dn, _DN),
    "correctability": OfCheck(lambda c: c.correctability),
    "netd": OfCamera(lambda s: s.netd_mk, _MK, "netd_mk", _response),
    "netd_without_drift": OfCamera(
        lambda s: s.netd_without_drift_mk, _MK, "netd_without_drift_mk", _response
    ),
    "responsivity": OfCamera(
        lambda s: s.responsivity_dn_per_k,
        Unit(RESPONSIVITY, "DN/K"),
        "responsivity_dn_per_k",
        _response,
    ),
    "responsivity_spread": OfCamera(
        lambda s: s.responsivity_spread_percent, _PERCENT, "responsivity_spread_percent"
    ),
    "linear_range": OfCamera(
        lambda s: s.linear_curve.linear_span_dn if s.linear_curve else None,
        _DN,
        "response_curve.linear_span_dn",
        lambda s: [point.capture for point in s.linear_curve.points] if s.linear_curve else (),
    ),
    "prnu": OfCamera(lambda s: s.uniformity.prnu_percent, _PERCENT, "uniformity.prnu_percent"),
    "dsnu": OfCamera(lambda s: s.uniformity.dsnu_dn, _DN, "uniformity.dsnu_dn"),
    "read_noise": _of_photon_transfer("read_noise_e", Unit(ELECTRONS, "e⁻")),
    "well_capacity": _of_photon_transfer("well_capacity_e", Unit(ELECTRONS, "e⁻")),
    "linearity_error": _of_photon_transfer("linearity_error_percent", _PERCENT),
    "background_current": _of_photon_transfer("background_e_per_s", Unit(CURRENT, "e⁻/s")),
    "temperature_error": OfCamera(
        lambda s: s.radiometry.error_k if s.radiometry else None,
        Unit(TEMPERATURE_DIFFERENCE, "K"),
        "radiometry.held_out_error_k",
        lambda s: [point.capture for point in s.radiometry.points] if s.radiometry else (),
    ),
    "indication_error": OfCamera(
        lambda s: s.indication.error_k if s.indication else None,
        Unit(TEMPERATURE_DIFFERENCE, "K"),
        "indication",
    ),
    "stray_radiation": OfCamera(
        lambda s: s.stray_radiation.largest_dn if s.stray_radiation else None,
        _DN,
        "stray_radiation",
    ),
    "operability": _of_the_map(lambda bad: bad.operability_percent, _PERCENT),
    "bad_pixels": _of_the_map(lambda bad: bad.count),
    "bad_rows": _of_the_map(lambda bad: len(bad.rows)),
    "bad_columns": _of_the_map(lambda bad: len(bad.columns)),
    "clusters": _of_the_map(lambda bad: bad.clusters),
    "largest_cluster": _of_the_map(lambda bad: bad.largest_cluster),
    **{f"{reason.key}_pixels": _of_a_reason(reason.key) for reason in Reason},
    **{name: one for term in NOISE_TERMS for name, one in _of_a_noise_term(term).items()},
}
OF_EACH_CAPTURE = {
    "netd": OfCapture(lambda c: c.netd_mk, _MK),
    "responsivity": OfCapture(lambda c: c.responsivity_dn_per_k, FIGURES["responsivity"].unit),
    **{name: figure for name, figure in FIGURES.items() if isinstance(figure, OfCapture)},
}
"""The figures whose limits take `captures`."""

_BETTER_WHEN_HIGH = {
    "psnr",
    "spatial_snr",
    "scr",
    "responsivity",
    "linear_range",
    "operability",
    "well_capacity",
}


class Limit(Settings):
    """Bounds on one figure. A figure that could not be measured fails."""

    min: float | None = None
    max: float | None = None
    table: str | None = None
    """Whose held-out checks to judge; by default the first table's."""
    share: Percent | None = Field(default=None, alias="or")
    """For indication_error: this share of the temperature in °C, where that is more than `max`."""
    captures: Selector = ()
    """For a figure that each capture has: the worst of these is judged."""

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max")
        return self


@cache
def limit_type(kind: Kind | None) -> Any:
    """One limit or a list of them, in a kind of quantity. Made on demand, to keep `plan` quick."""
    model: Any = Limit
    if kind is not None:
        bound: Any = Annotated[float | None, PlainValidator(kind.parse, json_schema_input_type=str)]
        model = create_model("LimitWithUnit", __base__=Limit, min=(bound, None), max=(bound, None))
    return Annotated[tuple[model, ...], one_or_more(model)]


def _as_a_bound(name: str, written: str | float) -> str:
    """A bare value, or one such as `< 0.3 %`, as the limit that was probably meant."""
    text = str(written).strip()
    value = re.sub(r"^([<>≤≥]=?|max|min)\s*", "", text)
    least = text.startswith((">", "≥", "min")) or (value == text and name in _BETTER_WHEN_HIGH)
    return f"{name}: {{{'min' if least else 'max'}: {value}}}"


def _with_or_as_a_key(written: Any) -> Any:
    """`2 K or 2 %`, alone or as the value of `max`."""
    keys = {"max": written} if isinstance(written, str) else written
    if isinstance(keys, dict) and len(parts := str(keys.get("max")).split(" or ")) == 2:
        return keys | dict(zip(("max", "or"), sorted(parts, key=lambda p: "%" in p), strict=True))
    return keys


def _limits(written: Any) -> dict[str, tuple[Limit, ...]]:
    if not isinstance(written, dict):
        raise InputError("expected figures with their limits, as in nu: {max: 0.3 %}")
    limits: dict[str, tuple[Limit, ...]] = {}
    for name, own in written.items():
        if name not in FIGURES:
            raise InputError(f"there is no figure {name!r}: {suggest(name, FIGURES)}", (name,))
        if name == "indication_error":
            own = _with_or_as_a_key(own)
        if isinstance(own, str | int | float):
            raise InputError(f"say which bound that is, as in {_as_a_bound(name, own)}", (name,))
        # Under its name, so that an error's location has it.
        named: Any = dict[str, limit_type(FIGURES[name].unit.kind)]  # type: ignore[misc]
        limits |= TypeAdapter(named).validate_python({name: own})
    return limits


Limits = Annotated[dict[str, tuple[Limit, ...]], PlainValidator(_limits)]

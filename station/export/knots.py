"""A table over the camera's temperature as firmware holds it: planes at knots of the sensor's
temperature, with straight lines between them.

The closed shutter stays a series. It is summed only at a refresh, and as planes at knots it would
triple the memory.
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise, product, starmap
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from procedures.arrays import Floats, Span
from procedures.correction.calibration import Calibration
from procedures.correction.operating_point import AMBIENT, SENSOR
from procedures.correction.tables import TableSet
from procedures.correction.thermal import Basis, ThermalModel
from procedures.errors import CalibrationWarning, InputError
from station.export.contents import Contents, count_range
from station.export.quantise import Wish, Wishes, as_words, flagging_bad_pixels

MOST_KNOTS = 256
_USUAL_ERROR_DN = 1.0
_ROUNDING_DN = 0.52
"""Half a count for rounding the result, and a fiftieth for the header's integer arithmetic."""
_FOR_EACH_WORD = 0.15
"""The share of the allowed error that the words of one plane may take."""
_COLD_START_K = 10.0
"""A camera starts at the ambient temperature, so knots reach that, if it is no further out."""
_LAG_MARGIN_K = 1.0
_PLACES, _BETWEEN_PLACES = np.arange(8) / 8, 32 / 31
"""Where the error is measured from each knot to the next, and how far a parabola can pass that."""
_GRID = 49
"""The bend of the planes is found at so many temperatures."""

GAIN, OFFSET, HOUSING = "knot_gain", "knot_offset", "knot_housing"
CLOSED, CLOSED_HOUSING = "closed_terms", "closed_housing_terms"
_MEANINGS = {
    GAIN: "corrected counts for each raw count",
    OFFSET: "corrected counts",
    HOUSING: "corrected counts for each kelvin by which the housing is warmer than the sensor",
    CLOSED: "the series for the closed shutter's raw counts; it is needed only for refreshing",
    CLOSED_HOUSING: "that for each kelvin by which the housing is warmer than the sensor",
}
Planes = Mapping[str, Floats]


@dataclass(frozen=True)
class KnotWishes:
    """What the user chose."""

    max_error_dn: float | None = None
    count: int | None = None

    def __post_init__(self) -> None:
        if self.count is not None and self.count not in range(2, MOST_KNOTS + 1):
            raise InputError(f"the knots must number from 2 to {MOST_KNOTS}, not {self.count!r}")
        if not isinstance(self.max_error_dn, Real | None):
            raise InputError(f"the error must be a number of counts, not {self.max_error_dn!r}")


def with_knots(
    contents: Contents,
    calibration: Calibration,
    tables: TableSet,
    wanted: KnotWishes,
    words: Wishes | None,
) -> Contents:
    """Add planes at as few knots as meet the error. `words` is None in floating point.

    Raises InputError if an error that the user stated cannot be met.
    """
    allowed_dn = _USUAL_ERROR_DN if wanted.max_error_dn is None else wanted.max_error_dn
    rounding_dn = _ROUNDING_DN if words else 0.0
    if not rounding_dn < allowed_dn < math.inf:
        why = f", since rounding to whole counts takes {rounding_dn:g}" if words else ""
        raise InputError(f"the error must be a number of counts over {rounding_dn:g}{why}")
    budget_dn = allowed_dn - rounding_dn
    table = _Follower(calibration, tables, contents.layout["bits"])
    grid_c, cumulative = table.widest_bends(budget_dn)
    count = int(wanted.count or 0) or max(math.ceil(_count_for(cumulative, budget_dn)), 2)
    if count > MOST_KNOTS:
        least_dn = 2 * (cumulative[-1] / MOST_KNOTS) ** 2 + rounding_dn
        raise InputError(
            f"an error of {allowed_dn:g} counts would take over {MOST_KNOTS} knots; "
            f"give a --max-error of {least_dn:.3g} or more"
        )
    # If twice the knots do not meet the error, the words are too coarse for any number.
    most = wanted.count or min(2 * count, MOST_KNOTS)
    while True:
        knots_c = np.interp(np.linspace(0, cumulative[-1], count), cumulative, grid_c)
        knots_c = np.unique(knots_c.round(3))  # The header takes thousandths of a degree.
        made, planes = _holding(contents, table, knots_c, words, _FOR_EACH_WORD * budget_dn)
        errors_dn = [own + rounding_dn for own in table.errors_dn(knots_c, planes)]
        # Knots do nothing for the shutter's words, so those count only if they leave room.
        has_room = errors_dn[1] - errors_dn[0] < budget_dn
        excess = (errors_dn[1 if has_room else 0] - rounding_dn) / budget_dn
        if excess <= 1 or count >= most:
            break
        count = min(math.ceil(count * excess), most)
    doubts = []
    if not errors_dn[1] <= allowed_dn:
        missed = _missed(len(knots_c), errors_dn[1], allowed_dn, wanted, words)
        if wanted.max_error_dn is not None:
            raise InputError(missed)
        doubts = [f"{missed}."]
    described = {
        "formula": _formula(planes, words is not None),
        "sensor_c": knots_c.tolist(),
        "calibrated_c": table.calibrated_c,
        "housing_lag_k": table.lags_k if HOUSING in planes else None,
        "raw_range_dn": table.raw_range_dn,
        "error_dn": errors_dn[0],
        "error_with_shutter_dn": errors_dn[1] if CLOSED in planes else None,
    }
    made = made.noting(knots=described, warnings=[*made.layout["warnings"], *doubts])
    return flagging_bad_pixels(made, words, table.raw_range_dn) if words else made


def _count_for(cumulative: Floats, budget_dn: float) -> float:
    """A first guess at the number of knots, with a little room for the words."""
    return float(1.04 * cumulative[-1] / math.sqrt(budget_dn) + 1)


def _missed(
    count: int, error_dn: float, allowed_dn: float, wanted: KnotWishes, words: Wishes | None
) -> str:
    cures = ["more knots"] if wanted.count else []
    if words and (words.gain, words.offset) != (Wish(), Wish()):
        cures.append("more fraction bits")
    return (
        f"{count} knots give an error of up to {error_dn:.3g} counts, which is more than "
        f"{allowed_dn:g}; allow {' or '.join([*cures, 'a larger --max-error'])}"
    )


def _holding(
    contents: Contents, table: "_Follower", knots_c: Floats, words: Wishes | None, each_dn: float
) -> tuple[Contents, Planes]:
    """Also returns the values of the planes as they are stored."""
    planes = {**table.at_knots(knots_c), **table.closed_series()}
    if words is None:
        contents = contents.holding("knot_sensor_c", knots_c)
        for name, plane in planes.items():
            contents = contents.holding(name, plane, meaning=_MEANINGS[name])
        # TIFF holds the fewest digits.
        return contents, {name: plane.astype(np.float32) for name, plane in planes.items()}
    millidegrees = np.rint(1000 * knots_c).astype(f"{words.order}i4")
    entry = {"word_bits": 32, "fraction_bits": 0, "signed": True, "meaning": "thousandths of a °C"}
    contents = contents.holding("knot_sensor_mc", millidegrees, **entry)
    # The most that each plane's words are multiplied by. A gain of 1 has no rounding to multiply.
    lag_k, stored = max(map(abs, table.lags_k)), {}
    terms = series_at(knots_c, contents.layout["constants"], len(planes.get(CLOSED, ())))
    levers: dict[str, Any] = {
        GAIN: table.raw_range_dn[1] * np.any(planes[GAIN] != 1),
        OFFSET: 1,
        HOUSING: lag_k,
    }
    levers |= {
        CLOSED: abs(terms).sum(axis=1).max(),
        CLOSED_HOUSING: abs(terms).max(initial=1) * lag_k,
    }
    for name, plane in planes.items():
        wish = "gain" if name == GAIN else "offset"
        array, own = as_words(wish, plane, table.good, words, levers[name] / each_dn, f"of {name}")
        contents = contents.holding(name, array, meaning=_MEANINGS[name], **own)
        stored[name] = np.ldexp(array.astype(float), -own["fraction_bits"])
    return contents, stored


def series_at(sensor_c: ArrayLike, constants: Mapping[str, float], terms: int) -> Floats:
    """A row of Chebyshev polynomials for each temperature."""
    basis = Basis(constants["sensor_centre_c"], constants["sensor_scale_k"], terms, 0, 0)
    return basis.of_offsets(sensor_c, None)


def _formula(planes: Planes, is_in_words: bool) -> str:
    lag = " * (housing_c - sensor_c)"
    formula = f"corrected = {GAIN} * raw + {OFFSET}" + f" + {HOUSING}{lag}" * (HOUSING in planes)
    formula += ", where each plane lies on the straight line between the two knots round sensor_c"
    formula += ". Each word is divided by 2**fraction_bits" * is_in_words
    if CLOSED in planes:
        formula += (
            ". To use a fresh frame S of the closed shutter, first take from raw S less the sum "
            f"over k of ({CLOSED}[k]{f' + {CLOSED_HOUSING}[k]{lag}' * (CLOSED_HOUSING in planes)}) "
            "* T_k(u), at the readings of S. T_k is the Chebyshev polynomial, a term that is not "
            "there is 0, and u = (sensor_c - sensor_centre_c) / sensor_scale_k"
        )
    return formula


class _Follower:
    """The table itself, which the knots are made from and held against."""

    def __init__(self, calibration: Calibration, tables: TableSet, bits: int | None) -> None:
        self._calibration, self._name, self.good = calibration, tables.name, calibration.good
        self._table = table = tables.members[0]
        self._model = ThermalModel(table)
        self.raw_range_dn = count_range(bits, table.levels_dn)
        low_c, high_c = table.ranges[SENSOR]
        self.calibrated_c = low_c - SENSOR.margin(low_c), high_c + SENSOR.margin(high_c)
        self.lags_k: Span = (0.0, 0.0)
        if "housing_terms" in table.planes:
            from_k, to_k = table.constants["housing_from_k"], table.constants["housing_to_k"]
            self.lags_k = min(from_k, 0) - _LAG_MARGIN_K, max(to_k, 0) + _LAG_MARGIN_K
        # The error is a straight line in the raw count and in the lag, so it is worst at an end.
        self._corners = sorted(set(product(self.raw_range_dn, self.lags_k)))

    def widest_bends(self, budget_dn: float) -> tuple[Floats, Floats]:
        """Those down to a cold start, unless the series swing too much out there."""
        low_c, high_c = self.calibrated_c
        ambient_c = self._table.ranges.get(AMBIENT, (high_c,))[0] - SENSOR.margin(low_c)
        if low_c - _COLD_START_K < ambient_c < low_c:
            bends = self._bends((ambient_c, high_c))
            if _count_for(bends[1], budget_dn) < MOST_KNOTS:
                return bends
        return self._bends(self.calibrated_c)

    def at(self, sensor_c: float) -> dict[str, Floats]:
        """The exact planes. Pixels that are not good pass through unchanged."""
        model, own = self._model, self._table.planes
        with np.errstate(all="ignore"):
            gain = model.scale_dn / model.gain(sensor_c)
        dark, drift = model.offset(sensor_c, sensor_c), own.get("drift", 0.0)
        planes = {GAIN: gain, OFFSET: model.centre_dn - gain * (dark + drift)}
        if "housing_terms" in own:
            planes[HOUSING] = gain * (dark - model.offset(sensor_c, sensor_c + 1))
        return {name: np.where(self.good, p, float(name == GAIN)) for name, p in planes.items()}

    def closed_series(self) -> Planes:
        """The stored shutter, with any drift that the offsets have already taken in."""
        own = self._table.planes
        stored = {CLOSED: "shutter_offset_terms", CLOSED_HOUSING: "shutter_housing_terms"}
        series = {
            name: np.where(self.good, own[key], 0.0) for name, key in stored.items() if key in own
        }
        if series:
            series[CLOSED][0] += own.get("drift", 0.0)
        return series

    def _sags(self, low_c: float, high_c: float) -> Planes:
        """How far each plane lies from the straight line, midway between two temperatures."""
        low, middle, high = map(self.at, (low_c, (low_c + high_c) / 2, high_c))
        return {name: middle[name] - (low[name] + high[name]) / 2 for name in middle}

    def at_knots(self, knots_c: Floats) -> Planes:
        """Each is moved by half of the sag beside it, which halves the worst error."""
        planes = {name: np.empty((len(knots_c), *self.good.shape)) for name in self.at(knots_c[0])}
        sags = self._sags(*knots_c[:2])
        for knot, at_c in enumerate(knots_c):
            before = sags
            sags = self._sags(*knots_c[knot : knot + 2]) if 0 < knot < len(knots_c) - 1 else before
            for name, plane in self.at(at_c).items():
                planes[name][knot] = plane + (before[name] + sags[name]) / 4
        return planes

    def _bends(self, span_c: Span) -> tuple[Floats, Floats]:
        """Temperatures, and how many segments up to each would give an error of one count."""
        grid_c = np.linspace(*span_c, _GRID)
        worst_dn = [
            max(abs(_corrected(sags, *corner)).max() for corner in self._corners) / 2
            for sags in starmap(self._sags, pairwise(grid_c))
        ]
        # The error grows with the square of a segment's width.
        return grid_c, np.r_[0, np.cumsum(np.sqrt(worst_dn) + 1e-6)]

    def errors_dn(self, knots_c: Floats, planes: Planes) -> tuple[float, float]:
        """The worst difference from `apply` of any good pixel; and that after a fresh shutter."""
        raw_dn, lags_k = np.array(self._corners).T
        frames = np.broadcast_to(raw_dn[:, None, None], (len(raw_dn), *self.good.shape)).astype(
            "f4"
        )
        own, shutter, gains = np.zeros((3, *self.good.shape))
        for knot, place in [*product(range(len(knots_c) - 1), _PLACES), (len(knots_c) - 2, 1.0)]:
            at_c = knots_c[knot] + place * (knots_c[knot + 1] - knots_c[knot])
            line = {
                name: (1 - place) * planes[name][knot].astype(float)
                + place * planes[name][knot + 1].astype(float)
                for name in {GAIN, OFFSET, HOUSING} & planes.keys()
            }
            with warnings.catch_warnings(action="ignore", category=CalibrationWarning):
                applied = self._calibration.apply(
                    frames, self._name, sensor_c=at_c, housing_c=at_c + lags_k
                )
            for frame, corner in zip(applied, self._corners, strict=True):
                own = np.maximum(own, abs(_corrected(line, *corner) - frame))
            gains = np.maximum(gains, abs(line[GAIN]))
        for at_c, lag_k in product(knots_c, self.lags_k) if CLOSED in planes else ():
            exact = self._model.shutter(at_c, at_c + lag_k) + self._table.planes.get("drift", 0.0)
            for name, factor in ((CLOSED, 1), (CLOSED_HOUSING, lag_k)):
                if name in planes:
                    terms = series_at(at_c, self._table.constants, len(planes[name]))[0]
                    exact -= factor * np.tensordot(terms, planes[name], 1)
            shutter = np.maximum(shutter, abs(exact))
        own *= _BETWEEN_PLACES
        return float(own[self.good].max()), float((own + gains * shutter)[self.good].max())


def _corrected(planes: Planes, raw_dn: float, lag_k: float) -> Floats:
    return planes[GAIN] * raw_dn + planes[OFFSET] + planes.get(HOUSING, 0.0) * lag_k

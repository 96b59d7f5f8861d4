"""One table over the camera's own temperature, for an uncooled camera.

Counts are fitted against conditions, so all pixels share one design matrix and one pseudo-inverse.
`correction/thermal.py` has the model.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from instruments.quantities import Whole
from procedures.arrays import Floats, Mask
from procedures.axes import BLACKBODY, INTEGRATION_TIME, SHIELD
from procedures.captures import UNCHANGED, Capture, Labelled, moments
from procedures.correction.operating_point import HOUSING, SENSOR, Coordinate
from procedures.correction.tables import Table
from procedures.correction.thermal import Basis, ThermalForm, ThermalModel
from procedures.errors import InputError
from procedures.findings import Code, Finding, of_table
from procedures.methods import demands
from procedures.methods.base import Method, Picked
from procedures.methods.fit_inputs import DOUBTFUL_NOISE_GAIN, FitInputs, Refused
from procedures.methods.shutter_pattern import Shutter
from procedures.methods.thermal_design import (
    Degrees,
    Design,
    ramp_direction,
    refuse_one_way,
    soaks,
    stands_still,
)
from procedures.reasons import Reason
from procedures.robust import robust_sigma, sample
from procedures.selectors import Selector

_AT_ONCE = 8
_ENOUGH_SOAKS = 4
_STRAY_SHUTTER = 30
"""A shutter is less steady than a blackbody, but a misfit this many times theirs is a fault."""
_ODD_ONE = 3
"""A misfit of so many times the noise of a mean is no chance."""
_UNEXPLAINED = 0.25
"""The share of the levels' spread that lag, or a wandering source, may leave."""
_LEVEL_TERMS = (4, 5)
"""A cubic or a quartic follows the mean level. The fit's own degree may bend to follow a fault."""
_JUMP_SHARE, _JUMP_NOISES = 0.03, 2
"""A jump matters from this share of the levels' span, and this many times the noise in pattern."""
_SAMPLED_PIXELS = 3000
_MANIFEST_KEYS = {SENSOR: "sensor_temperature", HOUSING: "housing_temperature"}


class TemperatureCompensated(Method, ThermalForm):
    """x = O(T) + H(T)·(T_housing − T) + G(T)·l, solved for the radiance l.

    Captures of one even source, such as a lens cap, give O and H alone.
    """

    several = ("captures",)
    skips_unfit = True
    ignores_obstructed = True

    captures: Selector
    housing: bool = False
    """Also follow the housing's temperature, so that it holds while the camera warms or cools."""
    offset_degree: Annotated[Whole, Field(ge=0, le=8)] | None = None
    """By default each degree is chosen by leaving out one soak at a time."""
    gain_degree: Annotated[Whole, Field(ge=0, le=5)] | None = None
    housing_degree: Annotated[Whole, Field(ge=0, le=4)] | None = None

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.per is not None:
            raise InputError("temperature_compensated is one table, and takes no `per`", ("per",))
        if self.housing_degree is not None and not self.housing:
            raise InputError("needs `housing: true`", ("housing_degree",))
        return self

    @property
    def degrees(self) -> Degrees:
        return self.offset_degree, self.housing_degree, self.gain_degree

    def readings(self) -> tuple[Coordinate, ...]:
        return (SENSOR, HOUSING) if self.housing else (SENSOR,)

    def demand(self, picked: Picked) -> list[str]:
        captures = picked["captures"]
        if is_one_source(captures) and self.gain_degree is not None:
            raise InputError("needs two source levels or more to fit a gain", ("gain_degree",))
        for capture in () if is_one_source(captures) else captures:
            if capture.setting(BLACKBODY) in (None, UNCHANGED):
                raise InputError(f"needs the blackbody's temperature, which {capture} lacks")
        demands.uniform(captures)
        demands.one_value(captures, INTEGRATION_TIME, SHIELD)
        return []

    def fit(self, inputs: FitInputs) -> Table:
        captures, alone = inputs.sound("captures"), is_one_source(inputs.picked["captures"])
        if is_one_source(captures) and not alone:
            raise Refused("without its saturated captures it has fewer than two source levels")
        table, design = self.model(captures, inputs.radiance, inputs.good)
        model = ThermalModel(table)
        basis = replace(model.basis, gains=0) if alone else model.basis
        if alone:
            _doubt_the_source(inputs, _in_order(captures), design, basis)
            still = np.count_nonzero(table.planes["offset_terms"][1:], axis=0) == 0
            if np.mean(still[inputs.good]) < 0.5:
                inputs.flag(inputs.good & still, Reason.STUCK)
        else:
            ends = [end(captures, key=inputs.radiance) for end in (min, max)]
            inputs.require_step(2 * model.gain(model.basis.centre_c), ends)
        if (gain := design.noise_gain(basis)) > DOUBTFUL_NOISE_GAIN:
            inputs.warn(
                "its captures are unevenly spread, so the fit multiplies their noise by "
                f"{gain:.0f} within its range."
            )
        if not (alone or self.housing or stands_still(design.sensor_c)):
            order = "" if _are_timed(captures) else ", and have no times to show a ramp both ways"
            inputs.warn(
                f"its captures form no soaks{order}. If the camera was warming or cooling, its "
                "lag is in the table; `housing: true` takes that out."
            )
        if (count := len(soaks(design.sensor_c))) < _ENOUGH_SOAKS:
            inputs.warn(f"it has only {count} soaks, and so cannot follow every bend between them.")
        for sensor_c in (design.sensor_c.min(), design.sensor_c.max()):
            inputs.flag(inputs.good & ~(model.gain(sensor_c) * model.scale_dn > 0), Reason.DEAD)
        # Pixels that are bad, or outside the region, pass through unchanged.
        neutral = {"offset_terms": model.centre_dn, "gain_terms": model.scale_dn}
        for name, planes in table.planes.items():
            planes[:, ~inputs.good] = 0
            planes[0, ~inputs.good] = neutral.get(name, 0)
        return table

    def model(
        self, captures: Sequence[Capture], radiance: Callable[[Capture], float], mask: Mask
    ) -> tuple[Table, Design]:
        """Fit every pixel. Those in the mask choose the degrees and the scale. Raises Refused."""
        captures, levels, constants = _in_order(captures), None, {"offsets_alone": 1.0}
        if not is_one_source(captures):
            radiances = np.array([radiance(capture) for capture in captures])
            middle, half = (radiances.max() + radiances.min()) / 2, np.ptp(radiances) / 2
            levels = (radiances - middle) / half
            constants = {"radiance_centre": float(middle), "radiance_scale": float(half)}
        design, is_timed = self._design(captures, levels), _are_timed(captures)
        # Without times, the housing's lag shows better than the order which way the camera went.
        if levels is not None and np.ptp(design.sensor_c) > 1 and (is_timed or not self.housing):
            refuse_one_way(ramp_direction(design.sensor_c, _times_s(captures)), is_timed)
        basis = design.choose(self.degrees, _sampled(captures, mask))
        planes = _solve(captures, design, basis, "")
        constants = {
            "sensor_centre_c": basis.centre_c,
            "sensor_scale_k": basis.scale_k,
            **constants,
            "centre_dn": 0.0,
            "scale_dn": 1.0,
        }
        if levels is None:
            # Any G gives a gain of 1. This one makes the calibrated levels those of `one_point`.
            pattern_dn = max(round(robust_sigma(sample(planes["offset_terms"][0], mask))), 1)
            planes["gain_terms"] = np.full((1, *mask.shape), float(pattern_dn))
        lag_k = 0.0
        if design.housing_c is not None:
            lags_k = design.housing_c - design.sensor_c
            constants |= {"housing_from_k": lags_k.min(), "housing_to_k": lags_k.max()}
            lag_k = float(lags_k.mean())
        # Corrected counts are the array's mean, as it is in the middle of the range.
        table = Table(planes, constants, tuple(capture.id for capture in captures))
        model, at_c = ThermalModel(table), basis.centre_c
        constants["centre_dn"] = float(np.nanmean(model.offset(at_c, at_c + lag_k)[mask]))
        constants["scale_dn"] = float(np.nanmean(model.gain(at_c)[mask]))
        return table, design

    def learn_shutter(self, inputs: FitInputs, table: Table, shutters: Sequence[Shutter]) -> Table:
        """Fit the closed shutter's counts with terms of the same kind as the offset's."""
        captures = [shutter.closed for shutter in shutters if shutter.closed.id not in inputs.unfit]
        try:
            design, own = self._design(captures, None), ThermalModel(table).basis
            wanted = self.offset_degree, self.housing_degree, 0
            pixels = _sampled(captures, inputs.good)
            chosen = design.choose(wanted, pixels)
            basis = replace(chosen, centre_c=own.centre_c, scale_k=own.scale_k)
            if chosen.scale_k < 0.9 * own.scale_k:
                raise Refused("they do not reach both ends of its range of temperatures")
            if (count := len(soaks(design.sensor_c))) < min(own.offsets, _ENOUGH_SOAKS):
                raise Refused(
                    f"they are at only {count} camera temperatures, too few to follow the bend "
                    "between them. Take one at each camera temperature"
                )
            self._refuse_a_stray_shutter(inputs, own, captures, design.misfits(basis, pixels))
        except Refused as refusal:
            raise Refused(f"its shutter captures cannot be used: {refusal}") from refusal
        planes = _solve(captures, design, basis, "shutter_")
        kept = {name: np.where(inputs.good, plane, 0.0) for name, plane in planes.items()}
        return replace(table, planes={**table.planes, **kept})

    def _refuse_a_stray_shutter(
        self, inputs: FitInputs, basis: Basis, shutters: Sequence[Capture], misfits_dn: Floats
    ) -> None:
        """Shutters must follow the camera's temperature about as well as the references do."""
        references = [c for c in inputs.picked["captures"] if c.id not in inputs.unfit]
        levels = None
        if not is_one_source(references):
            radiances = np.array([inputs.radiance(capture) for capture in references])
            levels = (radiances - radiances.mean()) / np.ptp(radiances)
        design = self._design(references, levels)
        usual_dn = design.misfits(basis, _sampled(references, inputs.good)).max()
        noise_dn = max(inputs.noise[shutter.id].most for shutter in shutters) ** 0.5
        if misfits_dn.max() > _STRAY_SHUTTER * max(usual_dn, noise_dn):
            worst = int(misfits_dn.argmax())
            raise Refused(
                f"{shutters[worst]} lies {misfits_dn[worst]:.0f} counts off a smooth "
                "curve through them all. The shutter may have stuck, or a reading may be wrong"
            )

    def _design(self, captures: Sequence[Capture], levels: Floats | None) -> Design:
        if not captures:
            raise Refused("all are saturated")
        for reading in self.readings():
            if lacking := next((c for c in captures if reading.of_capture(c) is None), None):
                raise Refused(
                    f"{lacking} lacks {reading.words}, which a manifest gives as "
                    f"`{_MANIFEST_KEYS[reading]}`"
                )
        sensor_c, housing_c = (
            np.array([r.of_capture(c) for c in captures]) for r in _MANIFEST_KEYS
        )
        return Design(sensor_c, housing_c if self.housing else None, levels)


def is_one_source(captures: Sequence[Labelled]) -> bool:
    """Whether no label says that the source's level changed."""
    return len({capture.setting(BLACKBODY) for capture in captures}) < 2


def offsets_alone_finding(name: str) -> Finding:
    """What anyone who plans or uses such a table is told."""
    return Finding.of(
        Code.OFFSETS_ALONE,
        f"Table {name!r} corrects offsets alone: gain and °C are not calibrated. A scene that is "
        "warmer or colder than its one source keeps the pattern of the pixels' gains. If that "
        "source follows the chamber, as a lens cap does, the output is relative to the source's "
        "temperature at each point of the range.",
        [of_table(name)],
    )


def _doubt_the_source(
    inputs: FitInputs, captures: Sequence[Capture], design: Design, basis: Basis
) -> None:
    """Labels cannot show that one source stayed the same, so the counts must. Raises Refused."""
    pixels = _sampled(captures, inputs.good)
    noise_dn = max(inputs.noise[capture.id].most for capture in captures) ** 0.5
    levels_dn = pixels.mean(axis=1, keepdims=True)
    patterns = pixels - levels_dn
    misfits_dn = design.misfits(basis, patterns)
    if (odd := design.odd_one(basis, patterns, _ODD_ONE * noise_dn)) is not None:
        raise Refused(
            f"{captures[odd]} lies far off a smooth curve through the others. The source may have "
            "been uneven or at another level, or a reading may be wrong. Leave it out"
        )
    for terms in _LEVEL_TERMS:
        if jump := design.jump(replace(basis, offsets=terms), pixels):
            at, jumps_dn = jump
            level_dn = abs(jumps_dn.mean())
            is_large = level_dn > _JUMP_SHARE * np.ptp(levels_dn)
            if is_large and jumps_dn.std() > _JUMP_NOISES * noise_dn:
                raise Refused(
                    f"the level jumps by {level_dn:.0f} counts at {captures[at]}. The source may "
                    "have changed, a reading may be wrong, or the camera may lag behind a ramp. "
                    "Keep to captures of one source, with the camera settled"
                )
    wander_dn = float(np.sqrt(np.mean(design.misfits(basis, levels_dn) ** 2)))
    if wander_dn > _UNEXPLAINED * levels_dn.std() and np.median(misfits_dn) > _ODD_ONE * noise_dn:
        raise Refused(
            "its captures do not follow the sensor's temperature, so their source may have "
            "changed, or the camera may lag behind a ramp. If the source is a blackbody, "
            "state its temperature for each"
        )
    # One capture to a soak cannot be told from a ramp, so this is no reason to refuse.
    if way := ramp_direction(design.sensor_c, _times_s(captures)):
        inputs.warn(
            f"its captures only {'rise' if way > 0 else 'fall'} in temperature. Unless the camera "
            "had settled at each, its lag is in the table. Take some on the way back."
        )


def _in_order(captures: Sequence[Capture]) -> list[Capture]:
    when = moments(captures)
    return sorted(captures, key=lambda capture: when[capture.id])


def _times_s(captures: Sequence[Capture]) -> Floats | None:
    when = moments(captures)
    return np.array([when[capture.id] for capture in captures]) if _are_timed(captures) else None


def _are_timed(captures: Sequence[Capture]) -> bool:
    return any(moment != number for number, moment in moments(captures).items())


def _sampled(captures: Sequence[Capture], mask: Mask) -> Floats:
    """Some pixels of each capture, without those that move unusually little or much."""
    index = np.random.default_rng(0).permutation(np.flatnonzero(mask))[:_SAMPLED_PIXELS]
    pixels = np.array([capture.mean.take(index) for capture in captures])
    pixels = pixels[:, np.isfinite(pixels).all(axis=0)]
    spreads = pixels.std(axis=0)
    low, high = np.percentile(spreads, [2, 98])
    return np.asarray(pixels[:, (spreads >= low) & (spreads <= high)])


def _solve(
    captures: Sequence[Capture], design: Design, basis: Basis, prefix: str
) -> dict[str, Floats]:
    """A⁺·X, a few captures at a time. Taking the first away leaves a stuck pixel exactly still."""
    inverse, first = np.linalg.pinv(design.matrix(basis)), captures[0].mean
    terms = np.zeros((len(inverse), *first.shape))
    for start in range(0, len(captures), _AT_ONCE):
        some = slice(start, start + _AT_ONCE)
        terms += np.tensordot(inverse[:, some], [c.mean - first for c in captures[some]], 1)
    terms[0] += first
    parts = np.split(terms, [basis.offsets, basis.offsets + basis.housings])
    named = zip(("offset", "housing", "gain"), parts, strict=True)
    return {f"{prefix}{name}_terms": planes for name, planes in named if len(planes)}

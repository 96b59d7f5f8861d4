"""Radiometry in an export: the fit itself, and a look-up table from counts to temperature."""

from dataclasses import asdict

import numpy as np

from instruments.quantities import ABSOLUTE_ZERO_C
from procedures.correction.operating_point import AMBIENT, TIME, OperatingPoint
from procedures.correction.radiometry import RadiometricFit
from procedures.errors import InputError
from station.export.contents import Contents, count_range
from station.export.quantise import BYTE_ORDERS

CELSIUS, MILLIKELVIN = "temperature_c", "temperature_mk"
"""The look-up table's name in floating point, and in fixed point."""

_MOST_ENTRIES = 2**17
_FORMULA = (
    "Take y = corrected - offset_dn and s = 2 * y / (1 + sqrt(1 + 4 * square * y)). "
    "A model's radiance, in W/m2/sr, is s / gain if dark is null, and otherwise "
    "(s / t - dark) / gain, where t is the integration time in seconds. "
    "Between the ambient_c of two models, the radiance is linear in L(ambient); beyond the "
    "first or the last, that line extends. The temperature T, in kelvin, solves L(T) = radiance, "
    "where L(T) = sum of spectrum_weight_um * 1.191042972e8 / "
    "(spectrum_wavelength_um**5 * (exp(14387.76877 / (spectrum_wavelength_um * T)) - 1))"
)


def with_fit(contents: Contents, fit: RadiometricFit) -> Contents:
    """Add all that is needed to compute temperatures at any integration time and ambient."""
    described = {
        "formula": _FORMULA,
        "models": [asdict(model) for model in fit.models],
        "temperatures_c": fit.temperatures_c,
        "levels_dn": fit.levels_dn,
        **{one.range_name: fit.ranges.get(one) for one in (TIME, AMBIENT)},
    }
    return (
        contents.noting(radiometry=described)
        .holding("spectrum_wavelength_um", fit.spectrum.wavelength_um)
        .holding("spectrum_weight_um", fit.spectrum.weight_um)
    )


def with_look_up(
    contents: Contents, fit: RadiometricFit, point: OperatingPoint, fixed_point: bool
) -> Contents:
    """Add a temperature for each corrected count. Raises MissingInput if `point` lacks a value."""
    if (time_s := point.integration_time_s) is not None and not time_s > 0:
        raise InputError(f"the integration time must be more than zero, not {time_s}")
    mismatches = {one: one.mismatch(point.get(one), span) for one, span in fit.ranges.items()}
    if fit.at_one_time and mismatches.get(TIME):
        raise InputError(f"radiometry was fitted only {mismatches[TIME]}")
    first_dn, last_dn = count_range(contents.layout["bits"], fit.levels_dn)
    step_dn = 2 ** ((last_dn - first_dn) // _MOST_ENTRIES).bit_length()
    celsius = fit.temperature_c(fit.radiance(np.arange(first_dn, last_dn + 1, step_dn), point))
    entry = {
        "first_dn": first_dn,
        "step_dn": step_dn,
        "calibrated_dn": fit.levels_dn,
        "calibrated_c": fit.temperatures_c,
        # A value that was not given was not needed, because the fit has only one.
        **{
            one.name: fit.ranges.get(one, (None,))[0] if point.get(one) is None else point.get(one)
            for one in (TIME, AMBIENT)
        },
    }
    doubts = [f"Radiometry was fitted {words}." for words in mismatches.values() if words]
    contents = contents.noting(warnings=[*contents.layout["warnings"], *doubts])
    meaning = "entry n is the temperature of the corrected count first_dn + n * step_dn"
    if not fixed_point:
        return contents.holding(CELSIUS, celsius, meaning=f"{meaning}; NaN is none", **entry)
    words = np.nan_to_num(np.rint(1000 * (celsius - ABSOLUTE_ZERO_C)))
    return contents.holding(
        MILLIKELVIN,
        words.astype(f"{BYTE_ORDERS[contents.layout['byte_order']]}u4"),
        word_bits=32,
        fraction_bits=0,
        meaning=f"{meaning}, in millikelvin; 0 is none",
        **entry,
    )

"""Counts to radiance and temperature through the look-up table, against the exact values."""

import numpy as np
import pytest

from instruments.planck import Spectrum
from procedures.correction.conversion import Conversion
from procedures.correction.operating_point import OperatingPoint
from procedures.correction.radiometry import CountsModel, RadiometricFit
from tests.detector import LWIR, MWIR, radiance


@pytest.mark.parametrize(
    ("band", "square", "sign"), [(MWIR, -4e-6, 1), (LWIR, 0, 1), (MWIR, 0, -1)]
)
def test_every_count_is_within_a_millikelvin_or_has_no_temperature(band, square, sign):
    spectrum = Spectrum.of_band(band)
    model = CountsModel(9000.0, sign * 4000 / float(spectrum.radiance(30)), square)

    def counts(celsius):
        signal = sign * 4000 * np.array([radiance(c, band) for c in celsius])
        return 9000 + signal + square * signal**2

    fit = RadiometricFit((model,), spectrum, "t", (20, 40), tuple(sorted(counts([20, 40]))), None)
    point, levels = OperatingPoint(), np.array(fit.levels_dn)
    truth_c = np.linspace(0, 110, 50)
    frame = counts(truth_c).astype(np.float32).reshape(1, 5, 10)
    Conversion(fit, "celsius", point).convert(frame, levels)
    assert frame.ravel() == pytest.approx(truth_c, abs=0.06)

    random = np.random.default_rng(0)
    every = np.r_[
        random.uniform(-2e4, 1e5, 99_997), random.normal(9000, 3, 100_000), np.nan, np.inf, 1e30
    ]
    every = every.astype(np.float32).reshape(2, 100, -1)
    with np.errstate(all="ignore"):
        exact = {"radiance": fit.radiance(every, point)}
        exact["celsius"] = fit.temperature_c(exact["radiance"])
        for unit, tolerance in (
            ("celsius", {"atol": 1e-3, "rtol": 0}),
            ("radiance", {"rtol": 1e-5, "atol": 1e-9}),
        ):
            found = every.copy()
            Conversion(fit, unit, point).convert(found, levels)
            np.testing.assert_allclose(found, exact[unit], **tolerance)

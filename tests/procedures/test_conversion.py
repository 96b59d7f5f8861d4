"""Counts to radiance and temperature, against an integral of Planck's law that is not ours."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import constants, integrate

from instruments.planck import Spectrum
from procedures.correction.operating_point import OperatingPoint
from procedures.correction.radiometry import CountsModel, RadiometricFit
from procedures.errors import InputError
from tests.support import analysed, said

pytestmark = pytest.mark.filterwarnings("ignore::procedures.errors.CalibrationWarning")

MWIR, LWIR, SHAPE = (3.7, 4.8), (8, 14), (50, 100)
GREY = {"emissivity": 0.6, "reflected_c": 45, "transmission": 0.8, "air_c": -5}


@cache
def planck(celsius, band):
    h, c, kt = constants.h, constants.c, constants.k * (celsius + 273.15)

    def spectral(um):
        return 2e24 * h * c**2 / um**5 / np.expm1(1e6 * h * c / um / kt)

    return integrate.quad(spectral, *band)[0]


def counts_of(radiance, band, square, sign, time_s=1e-3):
    signal = sign * time_s * (4e6 * radiance / planck(30, band) + 2e5)
    return 9000 + signal + square * signal**2


@pytest.fixture(scope="module")
def bare():
    frames = np.random.default_rng(0).normal(5000, 3, (4, *SHAPE))
    calibration = analysed("{}", ("a", frames, {})).calibration
    return replace(calibration, bad_pixels=np.zeros(SHAPE, np.uint16))


def radiometric(bare, band=LWIR, square=0.0, sign=1):
    model = CountsModel(9000.0, sign * 4e6 / planck(30, band), square, sign * 2e5)
    levels = sorted(counts_of(planck(at_c, band), band, square, sign) for at_c in (20, 40))
    fit = RadiometricFit((model,), Spectrum.of_band(band), None, (20, 40), levels, (5e-4, 1e-3))
    return replace(bare, radiometry=fit)


CAMERAS = [(MWIR, -4e-6, 1), (LWIR, 0, 1), (LWIR, -2e-6, 1), (MWIR, 0, -1)]


@pytest.mark.parametrize(("band", "square", "sign"), CAMERAS)
def test_a_grey_target_behind_air_has_its_own_temperature_at_each_frames_time(
    bare, band, square, sign
):
    truth_c, times_s = np.arange(-20.0, 80), [1e-3, 5.37e-4, 8e-4]
    own = np.array([planck(at_c, band) for at_c in truth_c])
    seen = 0.8 * (0.6 * own + 0.4 * planck(45, band)) + 0.2 * planck(-5, band)
    frames = np.array([np.resize(counts_of(seen, band, square, sign, t), SHAPE) for t in times_s])
    for unit, truth, within in (("celsius", truth_c, 1e-3), ("radiance", own, 1e-5 * own[50])):
        found = radiometric(bare, band, square, sign).apply(
            frames, unit=unit, integration_time_s=times_s, **GREY
        )
        assert np.abs(found - truth).max() < within


@pytest.mark.parametrize(("band", "square", "sign"), CAMERAS)
def test_every_count_is_within_a_millikelvin_or_has_no_temperature(bare, band, square, sign):
    random, calibration = np.random.default_rng(0), radiometric(bare, band, square, sign)
    every = np.r_[random.uniform(-2e4, 1e5, 9_997), random.normal(9200, 300, 10_000)]
    every = np.r_[every, np.nan, 1e30, -1e30].astype(np.float32).reshape(-1, *SHAPE)
    fit, point = calibration.radiometry, OperatingPoint(9.3e-4)
    with np.errstate(all="ignore"):
        exact = {"radiance": fit.radiance(every, point)}
        exact["celsius"] = fit.temperature_c(exact["radiance"])
    for unit, rtol, atol in (("celsius", 1e-6, 1e-3), ("radiance", 2e-5, 1e-9)):
        found = calibration.apply(every, unit=unit, integration_time_s=9.3e-4)
        np.testing.assert_allclose(found, exact[unit], rtol, atol)


@pytest.mark.parametrize(("sign", "beyond_dn"), [(1, 14_500), (1, 60_001), (-1, 3_500)])
def test_one_pixel_beyond_the_calibrated_range_or_at_a_rail_is_told_of(bare, sign, beyond_dn):
    calibration = radiometric(bare, sign=sign)
    frame = np.full(SHAPE, 9000 + sign * 4200, np.uint16)
    frame[0, :2] = frame[0, 0] - 1, frame[0, 0] + 1  # Many at one extreme would be a pile.

    def convert():
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = calibration.apply(frame, unit="celsius", integration_time_s=1e-3)
        return np.argwhere(np.isnan(found)).tolist(), [str(one.message) for one in caught]

    assert not said(convert()[1], "Some pixels")
    frame[40, 3] = beyond_dn
    assert convert()[0] == [] and said(convert()[1], "above the calibrated range")
    frame[40, 3] = 65535 if sign > 0 else 0
    assert convert()[0] == [[40, 3]] and said(convert()[1], "clipped")


def test_only_the_extreme_times_are_warned_of(bare):
    times_s = [1e-3, 1.2e-3, 1.3e-3, 1.4e-3, 4e-4]
    with pytest.warns(UserWarning) as caught:
        radiometric(bare).apply(
            np.full((5, *SHAPE), 13e3), unit="celsius", integration_time_s=times_s
        )
    found = [str(one.message).partition("not at ")[2] for one in caught]
    assert sorted(filter(None, found)) == ["1.4 ms.", "400 µs."]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"emissivity": 0.9}, "give reflected_c"),
        ({"transmission": 0.9}, "give air_c"),
        ({"reflected_c": 20}, "give emissivity"),
        ({"emissivity": 1, "air_c": 20}, "give transmission"),
        (GREY | {"emissivity": 95}, "at most 1, not 95"),
        (GREY | {"transmission": 0}, "over 0"),
        (GREY | {"emissivity": np.ones(SHAPE)}, "one number"),
        (GREY | {"air_c": np.nan}, "one number"),
        (GREY | {"reflected_c": -300}, "absolute zero"),
        (GREY | {"unit": "counts"}, "would not change counts"),
        ({"integration_time_s": None}, "give integration_time_s"),
        ({"integration_time_s": [1e-3]}, "each of the 2 frames"),
        ({"integration_time_s": [1e-3, np.nan]}, "missing for frame 1"),
        ({"integration_time_s": [1e-3, 0]}, "more than zero"),
    ],
)
def test_nothing_is_assumed_of_the_scene(bare, given, cause):
    usual = {"unit": "celsius", "integration_time_s": 1e-3}
    with pytest.raises(InputError, match=cause):
        radiometric(bare).apply(np.full((2, *SHAPE), 13200), **usual | given)

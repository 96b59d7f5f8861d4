"""The figures of a data sheet, against the truth of detectors that are not the simulator."""

import numpy as np
import pytest

from procedures.errors import CalibrationWarning
from tests.detector import LWIR, MWIR, Detector, radiance
from tests.support import analysed, said

TWO_POINT = (
    "tables: {main: {method: two_point, low: {blackbody: %d C, integration_time: 1 ms}, "
    "high: {blackbody: %d C, integration_time: 1 ms}}}\n"
)


def take(detector, step, celsius, ms, count=16, **view):
    conditions = {"blackbody_c": float(celsius), "integration_time_s": ms / 1000}
    return step, detector.frames(celsius, count, ms=ms, **view), conditions


def grid(detector, temperatures, times_ms):
    return [take(detector, "grid", c, ms) for c in temperatures for ms in times_ms]


def sheet(detector, takes, recipe=""):
    return analysed(recipe or "name: none", *takes, bits=16, band_um=detector.band).figures


def bent(band, hottest_c, longest_ms, tanh):
    """A detector whose brightest capture lies at this argument of its tanh."""
    well = longest_ms * radiance(hottest_c, band) / tanh
    dark = np.full((48, 64), 300.0)
    detector = Detector(band=band, bits=16, well=well, noise=6.0)
    detector.dark = dark
    return detector


def truth_at(detector, celsius, ms):
    slope = (detector.level(celsius + 0.05, ms) - detector.level(celsius - 0.05, ms)) / 0.1
    photons = (detector.level(celsius, ms) - detector.offset) / detector.signal
    share = detector.photon_share
    sigma = detector.noise * np.sqrt((1 - share + share * photons) * (1 + 0.15**2))
    return slope.mean(), 1000 * np.mean(np.hypot(sigma * detector.loudness, 12**-0.5) / slope)


@pytest.mark.parametrize("band", [MWIR, LWIR])
@pytest.mark.parametrize(
    ("tanh", "temperatures", "times_ms", "sweep_ms"),
    [
        # At 0.62 the slope has fallen by 30 %, and at 1.1 the level has.
        (0.62, (10, 20, 30, 40, 50), (0.5, 1, 2), ()),
        (1.1, (10, 20, 30, 40, 50), (0.5, 1, 2), ()),
        (1.1, (20, 30, 40), (0.5, 1, 2), ()),
        (0.62, (10, 20, 30, 40, 50), (1,), ()),
        (0.62, (20, 40), (1,), (0.1, 0.4, 0.8, 1.2, 1.6, 2, 2.4)),
    ],
)
def test_every_capture_has_its_responsivity_and_netd(band, tanh, temperatures, times_ms, sweep_ms):
    points = [(c, ms) for c in temperatures for ms in times_ms] + [(30, ms) for ms in sweep_ms]
    detector = bent(band, *max(points, key=lambda p: p[1] * radiance(p[0], band)), tanh)
    figures = sheet(detector, [take(detector, "grid", *point) for point in points])
    found = [(c["responsivity_dn_per_k"], c["netd_mk"]) for c in figures["captures"]]
    errors = np.array(found, float) / [truth_at(detector, *point) for point in points] - 1
    assert (np.abs(errors).max(0) < (0.02, 0.04)).all(), errors.round(3)


def test_without_a_band_four_temperatures_serve_and_two_levels_are_called_rough():
    detector = bent(MWIR, 50, 1, 0.62)
    takes = grid(detector, (20, 30, 40, 50), (1,))
    found = [c["responsivity_dn_per_k"] for c in analysed("name: x", *takes).figures["captures"]]
    assert found == pytest.approx([truth_at(detector, c, 1)[0] for c in (20, 30, 40, 50)], rel=0.02)
    two = sheet(detector, takes[::3], "limits: {netd: {max: 1 K, captures: grid}}")
    assert said(two["warnings"], "two levels cannot show a bend")


def test_a_captures_figures_do_not_depend_on_the_tables():
    detector = bent(MWIR, 50, 2, 0.62)
    takes = grid(detector, (10, 20, 30, 40, 50), (0.5, 1, 2))
    one, other = (
        [c["netd_mk"] for c in sheet(detector, takes, TWO_POINT % ends)["captures"]]
        for ends in ((10, 30), (30, 50))
    )
    assert one == pytest.approx(other, rel=2e-3)


@pytest.fixture(scope="module")
def three_times():
    detector = Detector(bits=16)
    return detector, grid(detector, (20, 30, 40), (0.5, 1, 2))


def test_the_headline_states_its_conditions_and_the_times_that_would_fail(three_times):
    detector, takes = three_times
    half, one = (truth_at(detector, 30, ms)[1] for ms in (0.5, 1))
    limit = f"limits: {{netd: {{max: {(half + one) / 2:.1f} mK}}}}"
    figures = sheet(detector, takes, TWO_POINT % (20, 40) + limit)
    assert figures["netd_conditions"] == {
        "blackbody_c": 30,
        "integration_time_s": 1e-3,
        "fill_percent": pytest.approx(100 * np.median(detector.level(30)) / 65535, rel=0.01),
    }
    assert figures["netd_mk"] == pytest.approx(figures["captures"][4]["netd_mk"])
    assert figures["verdict"] == "pass"
    assert said(figures["warnings"], "met at 1 ms", "mK at 500 µs")
    assert not said(figures["warnings"], "at 2 ms")


def test_a_limit_with_captures_judges_the_worst(three_times):
    detector, takes = three_times
    limits = (
        "limits: {netd: [{max: 25 mK, captures: grid}, {max: 25 mK, captures: {integration_time: "
        "2 ms}}], responsivity: {min: 1 DN/K, captures: {blackbody: 40 C}}}"
    )
    every, longest, responsivity = sheet(detector, takes, limits)["limits"]
    assert (every["passed"], every["capture"]) == (False, 1)
    assert every["value"] == pytest.approx(truth_at(detector, 20, 0.5)[1], rel=0.04)
    assert (longest["passed"], longest["capture"], responsivity["capture"]) == (True, 3, 7)


def test_a_limit_fails_if_one_of_its_captures_lacks_the_figure(three_times):
    detector, takes = three_times
    clipped = ("grid", np.full((4, 48, 64), 65535, np.uint16), takes[-1][2] | {"blackbody_c": 90.0})
    (limit,) = sheet(detector, [*takes, clipped], "limits: {netd: {max: 1 K, captures: grid}}")[
        "limits"
    ]
    assert not limit["passed"] and "capture 10 lacks it: it is saturated" in limit["reason"]


def test_corrected_3d_noise_is_that_of_the_corrected_frames():
    detector = Detector(bits=16, bad_share=0.01, bend=0.01, gain_spread=0.1)
    random = np.random.default_rng(1)
    takes = [take(detector, "grid", c, 1, 64) for c in (20, 40)]
    planted = random.normal(0, 4, (48, 1)) + random.normal(0, 6, 64)
    takes.append(
        take(detector, "check", 30, 1, 64, moved=planted + random.normal(0, 2, (64, 1, 1)))
    )
    recipe = TWO_POINT % (20, 40) + "limits: {corrected_noise_vh: {max: 1 K}}"
    analysis = analysed(recipe, *takes, bits=16, band_um=MWIR)
    good = analysis.bad_pixels == 0
    with pytest.warns(CalibrationWarning, match="Drift was not checked"):
        frames = np.where(good, analysis.calibration.apply(takes[2][1]), np.nan)
    mean = frames.mean(0)
    rest = mean - np.nanmean(mean, 1, keepdims=True) - np.nanmean(mean, 0)
    moving = frames - mean
    expected = {
        "t": np.nanmean(frames, (1, 2)).std(),
        "v": np.nanmean(mean, 1).std(),
        "h": np.nanmean(mean, 0).std(),
        "vh": np.nanstd(rest),
        "tvh": np.nanstd(moving - np.nanmean(moving, 2, keepdims=True)),
    }
    result, slope = (
        analysis.figures["captures"][2],
        np.mean((detector.level(30.5) - detector.level(29.5))[good]),
    )
    for term, dn in expected.items():
        assert result["noise_3d_corrected_mk"][term] == pytest.approx(1000 * dn / slope, rel=0.05)
    assert result["noise_3d"]["vh"] > 20 * result["noise_3d_corrected_dn"]["vh"]
    assert analysis.figures["limits"][0]["capture"] == 3


def test_a_tables_own_references_cannot_meet_a_limit_on_its_fixed_pattern(three_times):
    detector, takes = three_times
    own = "captures: {blackbody: [20 C, 40 C], integration_time: 1 ms}"
    limits = "limits:" + "".join(
        f"\n  corrected_noise_{term}: {{max: 1 K, {own}}}" for term in ("vh", "tvh")
    )
    fixed, temporal = sheet(detector, takes, TWO_POINT % (20, 40) + limits)["limits"]
    assert (fixed["passed"], temporal["passed"]) == (False, True)


def test_a_sweep_of_times_leaves_the_curve_against_radiance(three_times):
    detector, takes = three_times
    sweep = [take(detector, "sweep", 25, ms, 2) for ms in (0.2, 0.4, 0.6, 0.8, 1.2)]
    figures = sheet(detector, takes + sweep)
    alongs = [figures[key]["along"] for key in ("response_curve", "time_curve")]
    assert alongs == ["radiance", "integration_time"]


@pytest.mark.parametrize("shutter_c", [25, 45])
def test_a_warm_shutter_is_no_dark(shutter_c):
    detector = Detector(bits=16)
    _, frames, _ = take(detector, "dark", shutter_c, 1, shutter=True)
    takes = [("dark", frames, {"shutter": "closed", "integration_time_s": 1e-3})]
    takes.append(take(detector, "bright", 40, 1))
    figures = sheet(detector, takes, "uniformity: {dark: dark, bright: bright}")
    assert figures["uniformity"] == {"prnu_percent": None, "dsnu_dn": None}
    assert said(figures["warnings"], "two levels of the blackbody would serve")


def test_two_levels_of_the_blackbody_give_prnu_but_no_dsnu():
    detector = Detector(bits=16, bend=0, well=100)
    takes = [take(detector, "dark", 20, 1), take(detector, "bright", 40, 1)]
    found = sheet(detector, takes, "uniformity: {dark: dark, bright: bright}")["uniformity"]
    gain = detector.gain * detector.lens
    assert found["prnu_percent"] == pytest.approx(100 * gain.std() / gain.mean(), rel=0.01)
    assert found["dsnu_dn"] is None


def test_the_limit_on_temperature_judges_the_fitted_points_too():
    detector = Detector(bits=16, bend=0, well=100)
    takes = grid(detector, (10, 20, 30, 40, 50, 60), (1,))
    takes[2] = "grid", detector.frames(30.4), takes[2][2]
    recipe = (
        "radiometry: {captures: grid}\nverify: check\nlimits: {temperature_error: {max: 0.2 K}}"
    )
    figures = sheet(detector, [*takes, take(detector, "check", 55, 1)], recipe)
    assert figures["radiometry"]["held_out_error_k"] < 0.2 < figures["limits"][0]["value"]


def test_a_check_at_another_time_is_named_as_the_cause(three_times):
    detector, takes = three_times
    recipe = TWO_POINT % (20, 40) + "limits: {residual_temperature: {max: 1 mK}}"
    assert "at another integration time" in sheet(detector, takes, recipe)["limits"][0]["advice"]
    at_one_time = sheet(detector, takes[1::3], recipe)
    assert "at another integration time" not in at_one_time["limits"][0]["advice"]

"""One table over the camera's temperature, on a detector that is not of the fit's form."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest

from procedures.errors import CalibrationWarning, InputError, MissingInput
from tests.bolometer import Bolometer, State, band, checks, ramps, soaks
from tests.support import analysed, said

RECIPE = """
tables: {main: {method: temperature_compensated, captures: fit, %s}}
radiometry: {captures: fit}
verify: check
limits: {correctability: {max: 1}}
"""


def calibrated(camera, visits, keys="", change=lambda captures: captures, **options):
    captures = change(camera.captures(visits, shutters="shutter" in keys, **options))
    return analysed(RECIPE % keys, *captures, band_um=(8, 14), bits=16)


def worst(camera, calibration, rate, with_shutter=False):
    """Over conditions that no capture had: the pattern over the NETD, and the mean's error in K."""
    patterns, errors = [], []
    for sensor_c in np.arange(-9, 50, 5.3):
        for state, celsius in ((State(sensor_c, rate), 19), (State(sensor_c, -rate), 51)):
            found = calibration.apply(
                camera.level(state, celsius),
                sensor_c=state.sensor_c,
                housing_c=state.housing_c,
                shutter=camera.frames(state, None) if with_shutter else None,
                unit="celsius",
            )[calibration.good]
            patterns.append(1000 * found.std() / camera.netd_mk(state, celsius))
            errors.append(abs(found.mean() - celsius))
    return max(patterns), max(errors)


@pytest.fixture(scope="module")
def soaked():
    camera = Bolometer(1, bad_share=0.03)
    return camera, calibrated(camera, soaks() + checks(), "shutter: fit")


@pytest.fixture(scope="module")
def ramped():
    camera = Bolometer(2, bad_share=0.03)
    return camera, calibrated(camera, ramps() + checks(0.5), "housing: true, shutter: fit")


@pytest.mark.filterwarnings("ignore::procedures.errors.CalibrationWarning")
def test_soaks_hold_when_steady_but_not_in_a_transient(soaked):
    camera, result = soaked
    pattern, error_k = worst(camera, result.calibration, rate=0)
    assert pattern < 0.5 and error_k < 0.1
    assert (result.figures["verdict"], result.figures["warnings"]) == ("pass", [])
    assert worst(camera, result.calibration, rate=0.5)[0] > 3


def test_ramps_hold_while_the_camera_warms_and_cools(ramped):
    camera, result = ramped
    for rate in (0, 0.5):
        pattern, error_k = worst(camera, result.calibration, rate)
        assert pattern < 0.5 and error_k < 0.15
    assert (result.figures["verdict"], result.figures["warnings"]) == ("pass", [])


@pytest.mark.filterwarnings("ignore::procedures.errors.CalibrationWarning")
@pytest.mark.parametrize(("made", "rate"), [("soaked", 0), ("ramped", 0.5)])
def test_a_shutter_frame_takes_out_ageing_and_its_level(made, rate, request):
    camera, result = request.getfixturevalue(made)
    try:
        camera.age(100)
        assert worst(camera, result.calibration, rate)[0] > 20
        pattern, error_k = worst(camera, result.calibration, rate, with_shutter=True)
    finally:
        camera.aged = 0.0
    assert pattern < 0.6 and error_k < 0.15


@pytest.mark.parametrize("made", ["soaked", "ramped"])
def test_bad_pixels_and_netd_come_from_captures_at_different_temperatures(made, request):
    camera, result = request.getfixturevalue(made)
    assert np.array_equal(result.bad_pixels != 0, camera.kinds >= 0)
    assert result.figures["bad_pixels"]["by_reason"]["stuck"] == np.sum(camera.kinds == 1) > 0
    assert result.figures["netd_mk"] == pytest.approx(camera.netd_mk(State(20)), rel=0.04)
    step = camera.level(State(20), 55) - camera.level(State(20), 15)
    true_dn_per_k = step[camera.kinds < 0].mean() / 40
    assert result.figures["responsivity_dn_per_k"] == pytest.approx(true_dn_per_k, rel=0.01)


def test_netd_is_that_of_the_noise_captures_own_temperature():
    camera = Bolometer()
    recipe = RECIPE % "" + "response: {noise: {id: 2}}"
    result = analysed(recipe, *camera.captures(soaks() + checks()), band_um=(8, 14), bits=16)
    assert result.figures["netd_mk"] == pytest.approx(camera.netd_mk(State(-10)), rel=0.04)


def test_a_reading_for_each_frame_gives_what_each_reading_gives_alone(ramped):
    camera, result = ramped
    states = [State(at_c, 0.3) for at_c in (-4.0, 12.5, 47.0)]
    stack = np.concatenate([camera.frames(state, 30, 1) for state in states])
    readings = {
        "sensor_c": [s.sensor_c for s in states],
        "housing_c": [s.housing_c for s in states],
    }
    for frames in (stack, stack.astype(np.float64), np.asfortranarray(stack)):
        together = result.calibration.apply(frames, **readings)
        for frame, state, own in zip(stack, states, together, strict=True):
            alone = result.calibration.apply(
                frame, sensor_c=state.sensor_c, housing_c=state.housing_c
            )
            np.testing.assert_allclose(own, alone, atol=0.02)
    assert together.std() < 4


@pytest.mark.parametrize(
    ("readings", "error", "words"),
    [
        ({}, MissingInput, "sensor's temperature; give sensor_c"),
        ({"sensor_c": [20, 20]}, MissingInput, "housing's temperature; give housing_c"),
        ({"housing_c": [20, 20]}, MissingInput, "give sensor_c"),
        ({"sensor_c": [20, np.nan], "housing_c": 17}, InputError, "missing for frame 1"),
        ({"sensor_c": [20, None], "housing_c": 17}, InputError, "missing for frame 1"),
        ({"sensor_c": float("nan"), "housing_c": 17}, InputError, "is missing"),
        ({"sensor_c": [20] * 3, "housing_c": 17}, InputError, "each of the 2 frames"),
        ({"sensor_c": "warm", "housing_c": 17}, InputError, "must be in °C"),
    ],
)
def test_a_missing_reading_is_refused(ramped, readings, error, words):
    camera, result = ramped
    with pytest.raises(error, match=words):
        result.calibration.apply(camera.frames(State(20), 30, 2), **readings)


@pytest.mark.parametrize("each", [False, True])
@pytest.mark.parametrize(
    ("state", "celsius", "words"),
    [
        (State(58), 30, "not at 58 °C"),
        (State(20, 1.0), 30, "warming or cooling faster"),
        (State(20), 80, "level is not within"),
    ],
)
def test_leaving_the_fitted_range_warns(ramped, state, celsius, words, each):
    camera, result = ramped
    states = [State(20), state] if each else [state]
    stack = np.concatenate([camera.frames(one, celsius, 1) for one in states])
    sensor_c, housing_c = np.squeeze([(s.sensor_c, s.housing_c) for s in states]).T
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result.calibration.apply(stack, sensor_c=sensor_c, housing_c=housing_c)
    assert said([str(one.message) for one in caught], words)


def test_an_old_shutter_frame_is_kept_by_refreshing_with_its_own_readings(soaked):
    camera, result = soaked
    then, now = State(20), State(26)
    shutter, frame = camera.frames(then, None), camera.level(now, 30)
    kept = result.calibration.refreshed(shutter=shutter, sensor_c=20)
    assert kept.apply(frame, sensor_c=26).std() < 1
    result.calibration.apply(camera.level(then, 30), sensor_c=20, shutter=shutter)
    with pytest.warns(CalibrationWarning) as caught:
        result.calibration.apply(frame, sensor_c=26, shutter=shutter)
    assert said([str(one.message) for one in caught], "came earlier with other readings")


TRACKING = [
    ("fit", 90 * n, State(10.0 * (n % 2) + 5 * n), 10 + 10.0 * (n % 2) + 5 * n) for n in range(9)
]


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize(
    ("visits", "keys", "words"),
    [
        (ramps([1]), "", "only warms"),
        (ramps([-1]), "housing: true", "both up and down"),
        (soaks(), "housing: true", "housing keeps in step"),
        (soaks([20]), "", "spans only"),
        (soaks([0, 20, 40]), "offset_degree: 5", "more camera temperatures than its 3"),
        (TRACKING, "", "cannot determine its terms"),
    ],
)
def test_a_design_that_cannot_determine_the_terms_is_refused(visits, keys, words, timed):
    result = calibrated(Bolometer(), visits + checks(), keys, timed=timed)
    assert words in result.figures["tables"]["main"]["problem"]
    assert result.figures["verdict"] == "fail"


def test_a_reference_without_its_reading_is_refused_by_name():
    def lose(captures):
        return [
            replace(c, measured=replace(c.measured, camera_c=None)) if c.id == 4 else c
            for c in captures
        ]

    problem = calibrated(Bolometer(), soaks() + checks(), change=lose).figures["tables"]["main"][
        "problem"
    ]
    assert "capture 4" in problem and "sensor_temperature" in problem


@pytest.mark.parametrize("number", [2, 11, 21])
def test_a_mislabelled_reference_cannot_pass(number):
    def mislabel(captures):
        wrong = captures[number - 1]
        label = replace(wrong.conditions, blackbody_c=wrong.conditions.blackbody_c - 5)
        return [replace(c, conditions=label) if c is wrong else c for c in captures]

    figures = calibrated(Bolometer(), soaks() + checks(), change=mislabel).figures
    assert figures["verdict"] == "fail" and number in figures["discredited"]


def test_degrees_are_the_recipes_or_else_grow_with_what_the_soaks_show(soaked):
    def counts(result):
        planes = result.tables["main"].members[0].planes
        return len(planes["offset_terms"]), len(planes["gain_terms"])

    given = calibrated(Bolometer(), soaks() + checks(), "offset_degree: 1, gain_degree: 1")
    assert counts(given) == (2, 2) and given.figures["verdict"] == "fail"
    assert counts(soaked[1])[0] >= 4
    assert counts(calibrated(Bolometer(), soaks([0, 20, 40]) + checks())) == (3, 3)


def test_checks_at_the_soaks_alone_leave_the_table_unchecked():
    at_soaks = [("check", 1000 + n, State(at_c), 25) for n, at_c in enumerate((0.2, 30.1))]
    figures = calibrated(Bolometer(), soaks() + at_soaks).figures
    assert figures["verdict"] != "pass"
    assert "between the camera temperatures" in figures["tables"]["main"]["unchecked"]


def test_checks_before_the_references_say_nothing_of_ageing():
    early = [(step, minute - 2000, *rest) for step, minute, *rest in checks()]
    assert said(calibrated(Bolometer(), early + soaks()).figures["warnings"], "Ageing was not")


def with_probe_noise(rms_k):
    def change(captures):
        noise = np.random.default_rng(0).normal(0, rms_k, (len(captures), 2))
        return [
            replace(
                c,
                measured=replace(
                    c.measured, camera_c=c.measured.camera_c + a, housing_c=c.measured.housing_c + b
                ),
            )
            for c, (a, b) in zip(captures, noise, strict=True)
        ]

    return change


def test_the_noise_of_probes_is_neither_a_lag_nor_a_wrong_label():
    soaked = calibrated(Bolometer(), soaks() + checks(), "housing: true", with_probe_noise(0.1))
    assert "keeps in step" in soaked.figures["tables"]["main"]["problem"]
    ramped = calibrated(Bolometer(), ramps() + checks(0.5), "housing: true", with_probe_noise(0.05))
    assert ramped.tables and ramped.figures["discredited"] == []


def test_without_times_a_one_way_ramp_is_not_hidden_by_the_order_of_its_listing():
    def by_level(visits):
        return sorted(visits, key=lambda visit: visit[3]) + checks()

    def table(visits):
        return calibrated(Bolometer(), visits, timed=False).figures["tables"]["main"]

    assert "give each capture its `time`" in table(by_level(ramps([1])))["problem"]
    assert table(by_level(soaks()))["problem"] is None
    shuffled = sorted(ramps([1]), key=lambda visit: visit[1] * 37 % 31)
    assert said(table(shuffled + checks())["warnings"], "form no soaks, and have no times")


@pytest.mark.filterwarnings("ignore::procedures.errors.CalibrationWarning")
@pytest.mark.parametrize("key", ["", "source_in_chamber: false"])
def test_a_grey_source_outside_the_chamber_reflects_the_room(key):
    camera = Bolometer()
    # At an emissivity of 0.9 in a room of 22 °C, it appears to have these temperatures.
    grid_c = np.linspace(0, 70, 141)
    looks_like = {
        c: np.interp(0.9 * band(c) + 0.1 * band(22), [band(g) for g in grid_c], grid_c)
        for c in (15, 35, 55)
    }
    captures = [
        replace(
            c,
            conditions=replace(
                c.conditions, blackbody_c=visit[3], chamber_c=round(visit[2].sensor_c)
            ),
        )
        for visit, c in zip(
            soaks(), camera.captures([(*v[:3], looks_like[v[3]]) for v in soaks()]), strict=True
        )
    ]
    recipe = RECIPE.replace("verify: check", key) % ""
    result = analysed(recipe, *captures, band_um=(8, 14), bits=16, emissivity=0.9, room_c=22)
    found_c = result.calibration.apply(
        camera.level(State(47), 30), sensor_c=47, unit="celsius"
    ).mean()
    assert (
        (abs(found_c - 30) < 0.1)
        == bool(key)
        != said(result.figures["warnings"], "source_in_chamber")
    )


def test_a_grey_source_without_chamber_labels_is_warned_of():
    captures = Bolometer().captures(soaks() + checks())
    result = analysed(RECIPE % "", *captures, band_um=(8, 14), emissivity=0.97, room_c=22)
    assert said(result.figures["warnings"], "taken to stand in the room")


def shutters_only_where(wanted):
    return lambda captures: [c for c in captures if c.conditions.shutter == "open" or wanted(c)]


def one_shutter_stuck_open(captures):
    captures[21] = replace(captures[21], read=captures[22].read)
    return captures


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (one_shutter_stuck_open, "capture 22 .* may have stuck"),
        (shutters_only_where(lambda c: abs(c.measured.camera_c - 20) > 29), "at only 2 camera"),
    ],
)
def test_shutters_that_would_spoil_a_refresh_are_refused(change, words):
    result = calibrated(Bolometer(), soaks() + checks(), "shutter: fit", change)
    assert not result.tables and re.search(words, str(result.refusals[0]))


def test_what_the_checks_did_not_try_is_said():
    in_the_soaks = shutters_only_where(lambda capture: capture.step == "fit")
    result = calibrated(Bolometer(), soaks() + checks()[1:], "shutter: fit", in_the_soaks)
    assert said(result.figures["warnings"], "checked only at -5.2 to 15.3 °C")
    assert said(result.figures["warnings"], "never tried with a fresh shutter")

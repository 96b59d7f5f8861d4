"""Offsets over the camera's temperature from one even source, on a detector of another form."""

from dataclasses import replace

import numpy as np
import pytest

import station
from procedures.axes import Conditions
from procedures.captures import Capture, Measured
from tests.bolometer import NOISE, Bolometer, State
from tests.support import analysed, plain_statistics, said, summary_of

pytestmark = pytest.mark.filterwarnings("ignore::procedures.errors.CalibrationWarning")

RECIPE = "tables: {main: {method: temperature_compensated, captures: fit, %s}}\nverify: check\n"
THERE_AND_BACK = (-10, 2, 14, 26, 38, 50, 44, 32, 20, 8, -4)


def sweep(camera, source=lambda state: state.housing_c, /, **labels):
    """By default of a lens cap, which is as warm as the housing."""
    visits = [("fit", at_c) for at_c in THERE_AND_BACK] + [("check", c) for c in (-7, 23, 47)]
    return [
        Capture(
            number,
            step,
            Conditions(**labels),
            16,
            Measured(camera_c=at_c),
            read=plain_statistics(camera.frames(State(at_c), source(State(at_c)))).__getitem__,
        )
        for number, (step, at_c) in enumerate(visits, start=1)
    ]


@pytest.mark.parametrize("labels", [{"source": "lens_cap"}, {}, {"blackbody_c": 25}])
def test_one_source_leaves_no_pattern_on_itself_and_says_what_it_lacks(labels, tmp_path):
    camera = Bolometer(3, bad_share=0.02)
    source = (lambda state: state.housing_c) if "source" in labels else (lambda _: 25)
    result = analysed(
        RECIPE % "" + "limits: {correctability: {max: 1}}",
        *sweep(camera, source, **labels),
        bits=16,
    )
    calibration = result.calibration
    assert "no two distinct" in result.figures["missing"]["responsivity_dn_per_k"]
    assert result.figures["verdict"] == "pass" and result.figures["responsivity_dn_per_k"] is None
    assert calibration.bad_pixels[camera.kinds == 1].all()
    assert not calibration.bad_pixels[camera.kinds < 0].any()
    for state in map(State, np.arange(-9.5, 50, 3.7)):
        raw = camera.level(state, source(state))
        flat, brighter = (calibration.apply(raw + dn, sensor_c=state.sensor_c) for dn in (0, 100))
        assert flat[calibration.good].std() < NOISE / 3 and raw.std() > 500
        assert brighter - flat == pytest.approx(100, abs=0.02)

    plain_words = "gain and °C are not calibrated"
    assert said(result.figures["warnings"], plain_words)
    with pytest.warns(station.CalibrationWarning, match=plain_words):
        calibration.apply(raw, sensor_c=20)
    with pytest.warns(station.CalibrationWarning, match=plain_words):
        station.export_tables(calibration, "fixed", tmp_path, knots=3)
    with pytest.raises(station.InputError, match="offsets alone"):
        calibration.apply(raw, sensor_c=20, unit="celsius")


def test_a_pixel_that_is_stuck_at_a_likely_level_is_flagged():
    class Stuck(Bolometer):
        def frames(self, *arguments):
            frames = super().frames(*arguments)
            frames[:, 5, 7] = 25_000
            return frames

    result = analysed(RECIPE % "" + "bad_pixels: {rules: []}", *sweep(Stuck()))
    assert np.argwhere(result.bad_pixels).tolist() == [[5, 7]]


def test_it_gives_no_radiometry_and_no_gain():
    captures = sweep(Bolometer(), lambda _: 25, blackbody_c=25)
    result = analysed(RECIPE % "" + "radiometry: {captures: fit}", *captures, band_um=(8, 14))
    assert result.radiometry is None and "offsets alone" in result.figures["missing"]["radiometry"]
    with pytest.raises(station.InputError, match="two source levels"):
        analysed(RECIPE % "gain_degree: 1", *captures)


def test_a_source_that_was_not_the_same_is_refused():
    camera, levels = Bolometer(), iter([15, 55, 35] * 5)
    captures = sweep(camera)
    hand = captures[3].mean + 60 * (np.indices(camera.shape)[1] < 6)
    captures[3] = replace(
        captures[3],
        read=plain_statistics(
            np.rint(hand + camera.frames(State(26), 23) - captures[3].mean)
        ).__getitem__,
    )
    assert "capture 4 " in analysed(RECIPE % "", *captures).figures["tables"]["main"]["problem"]
    unlabelled = sweep(camera, lambda _: next(levels))
    problem = analysed(RECIPE % "", *unlabelled).figures["tables"]["main"]["problem"]
    assert "source may have changed" in problem


@pytest.mark.parametrize("changed, first", [({6}, 6), ({1}, 1), ({7, 8, 9, 10, 11}, 7)])
def test_a_source_that_changed_at_an_end_or_for_good_is_refused(changed, first):
    sources_c = iter([35 if number in changed else 25 for number in range(1, 15)])
    captures = sweep(Bolometer(), lambda _: next(sources_c))
    problem = analysed(RECIPE % "", *captures).figures["tables"]["main"]["problem"]
    assert f"capture {first} " in problem


def test_a_step_in_a_sweep_that_only_rises_is_refused(cli, tmp_path):
    states = {f"FPA{c}C": (c, 22 if c < 35 else 32) for c in range(0, 61, 5)}
    out, figures = replayed(cli, tmp_path, states)
    assert figures["tables"]["main"]["method"] == "one_point"
    assert figures["bad_pixels"]["operability_percent"] is None
    assert "counts at capture 8 " in out


def replayed(cli, folder, states):
    """`states` gives the temperatures of the sensor and the source, by the name of their file."""
    camera = Bolometer(4)
    (folder / "sweep").mkdir()
    for name, (at_c, source_c) in states.items():
        np.save(folder / f"sweep/cap_{name}.npy", camera.frames(State(at_c), source_c, 4))
    assert cli("import", "sweep", "--out", "s.h5").status == 0
    done = cli("replay", "s.h5", "--out", "r")
    assert done.status == 0
    return " ".join(done.out.split()), summary_of(folder / "r")


def test_a_capture_without_a_reading_is_left_out_of_the_sweep(cli, tmp_path):
    states = {f"FPA{c}C": (c, 22) for c in range(0, 60, 10)} | {"last": (60, 22)}
    out, figures = replayed(cli, tmp_path, states)
    assert figures["tables"]["main"]["method"] == "temperature_compensated"
    assert figures["bad_pixels"]["operability_percent"] is None
    assert "the sensor's temperature is not stated" in out


@pytest.mark.parametrize(
    "readings_c, sources, is_flux",
    [
        ((0, 30, 60), (None,) * 3, False),
        ((30, 30, None), (None,) * 3, False),
        ((0, 30, 60), (None, None, "lens_cap"), False),
        ((30, 31, 33), (None,) * 3, True),
        ((None,) * 3, (None,) * 3, True),
    ],
)
def test_levels_without_labels_give_a_gain_only_on_a_steady_sensor(readings_c, sources, is_flux):
    camera, captures = Bolometer(), []
    for index, step in enumerate(("low", "check", "high")):
        planes = plain_statistics(camera.frames(State(30), 20 + 15 * index))
        labels, measured = Conditions(source=sources[index]), Measured(camera_c=readings_c[index])
        captures.append(Capture(index + 1, step, labels, 16, measured, read=planes.__getitem__))
    recipe = "tables: {main: {method: two_point, low: low, high: high}}"
    codes = {finding["code"] for finding in analysed(recipe, *captures).figures["findings"]}
    assert ("not_flux" not in codes) is is_flux


def test_a_replay_with_no_recipe_chooses_it(cli, tmp_path):
    _, figures = replayed(cli, tmp_path, {f"FPA{c}C": (c, 22) for c in range(0, 61, 5)})
    table = figures["tables"]["main"]
    assert (table["method"], table["unchecked"]) == ("temperature_compensated", None)
    assert len(table["checks"]) == 4 and max(c["residual_dn"] for c in table["checks"]) < NOISE
    assert said(figures["warnings"], "only rise in temperature")

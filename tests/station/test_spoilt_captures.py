"""What the user sees of a spoilt capture and of a clipped pixel: plan, bench, report and apply."""

import warnings

import numpy as np
import pytest

import station
from station.report import render_report
from station.results import stored_recipe
from tests.detector import Detector
from tests.procedures.test_trust import SWEEP, TABLE, takes
from tests.station.test_trust import calibrate
from tests.support import said, write

CAMERA = """
import numpy as np
from tests.detector import Detector
from tests.procedures.test_misfit import COLUMNS, HAND, ROWS, warmer

detector = Detector()

def grab():
    import builtins
    celsius = builtins.plate_c
    return {}
"""
STEPS = [("cold", 20), ("hot", 40), ("check", 30), ("check", 25), ("check", 35), ("check", 20)]


def recipe_with(steps, **more):
    return {
        "frames": 16,
        "settle": {"hold": "0 s", "band": "1 K"},
        "steps": [{"name": name, "blackbody": f"{celsius} C"} for name, celsius in steps],
        "tables": {"main": {"method": "two_point", "low": "cold", "high": "hot"}},
        **more,
    }


@pytest.mark.parametrize(("count", "unseen"), [(2, 2), (3, 0)])
def test_plan_says_when_no_other_capture_would_see_a_reference(count, unseen):
    told = station.plan(recipe_with(STEPS[:count]), "sim").warnings
    assert sum("No other capture would see" in warning for warning in told) == unseen
    returned = station.plan(recipe_with([*STEPS[:2], STEPS[-1]]), "sim").warnings
    assert len(returned) == 1 and "(hot: " in returned[0]


def run_with(frame, tmp_path, monkeypatch, **more):
    """The result, and each capture's id and each warning's code as they were announced."""
    events, camera = [], write(tmp_path / "c.py", CAMERA.format(frame))

    def follow(event):
        events.append(event)
        if event["event"] == "preparing":
            monkeypatch.setattr("builtins.plate_c", STEPS[event["id"] - 1][1])

    monkeypatch.setattr("builtins.plate_c", 20, raising=False)
    bench = {
        "camera": {"driver": "python", "file": str(camera), "bits": 14},
        "blackbody": {
            "driver": "simulated",
            "heating_rate": "9000 K/min",
            "cooling_rate": "9000 K/min",
            "lag": "0.01 s",
        },
    }
    result = station.run(
        recipe_with(STEPS, **more), bench, tmp_path / "run", yes=True, on_event=follow
    )
    told = [e.get("id") or e["code"] for e in events if e["event"] in ("capture", "warning")]
    return result, told


@pytest.mark.parametrize("surround", ["0", "detector.frames(22, 1)[0]"])
def test_a_small_source_on_the_bench_fails_with_a_region(surround, tmp_path, monkeypatch, cli):
    disc = "np.hypot(ROWS - 24, COLUMNS - 32) < 18"
    frame = f"np.where({disc}, detector.frames(celsius, 1)[0], {surround})"
    limits = {"residual_temperature": {"max": "100 mK"}}
    result, told = run_with(frame, tmp_path, monkeypatch, limits=limits)
    assert (result.verdict, told) == ("fail", [1, 2, "source_too_small", 3, 4, 5, 6])
    assert said(result.summary["warnings"], "region: {circle")
    assert not any("saturated" in warning for warning in result.summary["warnings"])
    assert "source_too_small" in cli("list", tmp_path).out


def test_the_bench_warns_as_soon_as_it_can_and_the_report_shows_the_misfit(tmp_path, monkeypatch):
    frame = "detector.frames(celsius, 1, warmer(detector, 30, 3 * HAND) * (celsius == 35))[0]"
    result, told = run_with(frame, tmp_path, monkeypatch)
    assert told == [1, 2, 3, 4, 5, "spoilt_capture", 6]
    session = station.open_session(result)
    page = render_report(session, result.calibration, stored_recipe(session))
    assert page.count("<b>Misfit.</b> How much warmer capture 5 ") == 1


@pytest.fixture(scope="module")
def radiometric(tmp_path_factory):
    detector = Detector(bad_share=0.01, well=100)
    recipe = TABLE + "radiometry: {captures: [cold, hot], emissivity: 1}"
    captures = takes(detector, f"{SWEEP} check:20")
    camera = "bits: 14, band: [3.7 um, 4.8 um]"
    return detector, calibrate(tmp_path_factory.mktemp("r"), captures, recipe, camera).calibration


def converted(calibration, frames, unit="celsius"):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return calibration.apply(frames, unit=unit), [str(one.message) for one in caught]


@pytest.mark.parametrize("unit", ["celsius", "radiance"])
@pytest.mark.parametrize("rail", [16383, 15000, 0])
def test_a_clipped_pixel_has_no_temperature(radiometric, rail, unit):
    detector, calibration = radiometric
    frames = detector.frames(30, 2)
    frames[:, detector.bad] = 16383
    sound, told = converted(calibration, frames, unit)
    assert np.isfinite(sound).all() and not told
    frames[1, 10:30, 20:40] = rail
    found, told = converted(calibration, frames, unit)
    assert detector.bad[11:29, 21:39].any() and np.isnan(found[1, 11:29, 21:39]).all()
    assert np.array_equal(found[0], sound[0]) and np.isfinite(found[1, 32:]).all()
    assert said(told, "clipped", "NaN") or (rail == 0 and said(told, "NaN"))
    assert np.isfinite(calibration.apply(frames[0])).all()


def test_a_pixel_that_cannot_be_converted_or_is_far_too_hot_is_warned_of(radiometric):
    detector, calibration = radiometric
    row, column = np.argwhere(calibration.good)[500]
    for counts, words, is_a_number in ((100, "cannot be converted", False), (14000, "above", True)):
        frame = detector.frames(30, 1)[0]
        frame[row, column] = counts
        found, told = converted(calibration, frame)
        assert said(told, words) and np.isfinite(found[row, column]) == is_a_number

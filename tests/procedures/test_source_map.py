"""Taking an uneven source out of a table, on a plate and a detector of the tests' own."""

from dataclasses import replace

import numpy as np
import pytest

from procedures.errors import InputError
from procedures.unevenness import Pose
from tests.plate import MOVES, Lab, Plate
from tests.support import analysed, recipe_of, said

pytestmark = pytest.mark.filterwarnings("ignore::procedures.errors.CalibrationWarning")

TABLE = """
tables: {main: {method: two_point, low: cold, high: %s}}
verify: check
limits: {residual_temperature: {max: 15 mK}}
"""
MAP = "source_map: {captures: hot}"
BOWL = {"spots": 0, "edges": 0}


def visit(plate, lab=None, **views):
    made = Lab(plate, **lab or {})
    made.take("cold", 20)
    made.views("hot", 40, **views)
    made.take("check", 30)
    return made


def calibrated(lab, section=MAP, high="{id: 2}", room_c=22):
    recipe = TABLE % high + section
    return analysed(recipe, *lab.captures, band_um=lab.camera.band, bits=14, room_c=room_c)


def on_an_even_scene_mk(lab, result):
    return lab.camera.error_mk(result.calibration.apply, result.calibration.good)


def map_error_mk(lab, result, index=0, celsius=40):
    found = result.calibration.source_map.surfaces[index].image(lab.camera.shape, Pose())
    return 1000 * np.std(found - lab.pattern_k(celsius))


@pytest.fixture(scope="module")
def by_hand():
    lab = visit(Plate(1))
    return lab, calibrated(lab)


def test_eleven_views_by_hand_give_a_table_that_is_even(by_hand):
    lab, result = by_hand
    without = calibrated(lab, "")
    assert on_an_even_scene_mk(lab, without) > 55 and without.figures["verdict"] == "pass"
    assert on_an_even_scene_mk(lab, result) < 12 and result.figures["verdict"] == "pass"


def test_the_summary_gives_the_map_its_error_the_positions_and_the_change(by_hand):
    lab, result = by_hand
    (found,), (change,) = result.figures["source_map"].values()
    true_mk = 1000 * lab.pattern_k(40)
    assert found["rms_mk"] == pytest.approx(true_mk.std(), abs=4)
    assert change["change_mk"] == pytest.approx(true_mk.std(), abs=4)
    assert 0.4 < map_error_mk(lab, result) / found["error_mk"] < 2.5
    blocks = true_mk.reshape(12, 4, 16, 4).mean(axis=(1, 3))
    assert np.std(found["map_mk"] - blocks) < 6
    for position in found["positions"]:
        assert position["shift"] == pytest.approx(lab.truth[position["capture"]][:2], abs=0.2)
    assert said(result.figures["warnings"], "no map at 20, 30 °C", "excess over the room")


def test_unknown_shifts_and_a_turn_are_found_on_a_falling_camera_with_a_jittery_source():
    lab = visit(Plate(2), {"falling": True, "jitter_k": 0.02}, label="unknown", turn=True)
    result = calibrated(lab, high="hot")
    assert map_error_mk(lab, result) < 3 and on_an_even_scene_mk(lab, result) < 12
    views = [result.calibration.source_map.evened(view).mean for view in lab.captures[1:12]]
    changes = [np.std(view - views[0], where=result.calibration.good) for view in views]
    assert max(changes) < 2  # Noise alone gives 1.3 counts, and a view at its label over 5.
    turned = result.figures["source_map"]["maps"][0]["positions"][9]
    assert abs(turned["turn_deg"] - 180) == pytest.approx(abs(lab.truth[11][2] - 180), abs=0.6)


@pytest.mark.long
def test_shifts_that_are_stated_backwards_are_found_and_named():
    lab = visit(Plate(0), label="reversed")
    result = calibrated(lab)
    assert map_error_mk(lab, result) < 8
    assert said(result.figures["warnings"], "far from its stated shift")


def test_pixels_that_blink_between_views_do_not_enter_the_map():
    lab = visit(Plate(1, **BOWL), turn=True)
    clean_mk, random = map_error_mk(lab, calibrated(lab)), np.random.default_rng(0)
    blinkers = random.random((48, 64)) < 0.01
    for index in range(2, 11):
        view, jump = lab.captures[index], 400.0 * blinkers * random.integers(2, size=(48, 64))
        lab.captures[index] = replace(
            view, read=lambda p, v=view, j=jump: v.read(p) + (j if p == "mean" else 0)
        )
    assert map_error_mk(lab, calibrated(lab)) < clean_mk + 1


@pytest.mark.parametrize("plate", [Plate(1, **BOWL), Plate(1, size=0)], ids=["bowl", "even"])
def test_a_featureless_source_needs_its_shifts_stated(plate):
    lab = visit(plate, turn=True)
    result = calibrated(lab)
    assert map_error_mk(lab, result) < 8
    assert said(result.figures["warnings"], "to confirm the stated shifts") == bool(plate.size)
    if plate.size:
        refused = calibrated(visit(plate, label="unknown"))
        assert not refused.tables and "too few features" in str(refused.refusals[0])


@pytest.mark.parametrize(
    ("lab", "views"),
    [({"jitter_k": 0.02}, {}), ({}, {"label": "unknown"}), ({}, {"moves": MOVES[:4]})],
)
def test_a_plate_that_is_even_to_6_mk_is_said_to_be_and_gets_its_table(lab, views):
    lab = visit(Plate(0, size=0.1), lab, **views)
    result = calibrated(lab)
    assert result.figures["verdict"] == "pass" and on_an_even_scene_mk(lab, result) < 12
    (even,) = (one for one in result.figures["findings"] if one["code"] != "drift_unchecked")
    assert (even["code"], even["effect"]) == ("even_source", "note")


@pytest.mark.parametrize(
    ("lab", "views", "words"),
    [
        ({"jitter_k": 0.02}, {}, "one turned by 180 deg"),
        ({"hand": 0}, {"moves": np.divide(MOVES, 10)}, "Take more views"),
        ({}, {"moves": MOVES[:4]}, "Take more views"),
    ],
    ids=["jitter without a turn", "too alike", "too few"],
)
def test_views_that_cannot_determine_the_map_give_no_table(lab, views, words):
    result = calibrated(visit(Plate(0), lab, **views))
    assert (result.tables, result.figures["verdict"]) == ({}, "fail")
    assert words in str(result.refusals[0])


@pytest.mark.long
def test_a_view_with_something_else_in_it_gives_no_table():
    lab = visit(Plate(1, **BOWL))
    spoilt = lab.captures[4]
    edge = 300.0 * (np.arange(64) > 50)
    lab.captures[4] = replace(spoilt, read=lambda p: spoilt.read(p) - (edge if p == "mean" else 0))
    assert "must fill every view" in str(calibrated(lab).refusals[0])


@pytest.mark.parametrize(
    ("moves", "words"),
    [
        (MOVES[:3], "too few views"),
        ([(0, 0), (0, 5), (0, -9), (0, 12), (0, -3)], "too alike"),
        ([(0, 0)] * 3, "no view with a `shift`"),
    ],
)
def test_labels_that_cannot_give_a_map_are_refused_at_once(moves, words):
    with pytest.raises(InputError, match=words):
        calibrated(visit(Plate(0), moves=moves))


def test_each_temperature_with_views_has_its_own_map():
    """The cold map is not the hot one scaled, since the room is not as it is stated."""
    lab = Lab(Plate(3, **BOWL))
    lab.views("cold", 10, turn=True)
    lab.views("hot", 40, turn=True)
    lab.take("check", 25)
    result = calibrated(lab, "source_map: {captures: [cold, hot]}", high="hot", room_c=5)
    assert [one["blackbody_c"] for one in result.figures["source_map"]["maps"]] == [10, 40]
    assert map_error_mk(lab, result, 0, 10) < 10 and on_an_even_scene_mk(lab, result) < 12


def test_views_too_faint_for_a_map_take_that_of_a_hotter_temperature():
    lab = Lab(Plate(3, **BOWL))
    lab.views("cold", 21, label="unknown")
    lab.views("hot", 40, turn=True)
    lab.take("check", 30)
    recipe = (
        TABLE.replace("low: cold", "low: {id: 1}") % "hot" + "source_map: {captures: [cold, hot]}"
    )
    result = analysed(recipe, *lab.captures, band_um=lab.camera.band, bits=14, room_c=22)
    assert on_an_even_scene_mk(lab, result) < 12
    assert said(result.figures["warnings"], "21 °C are too faint")


def test_a_map_near_the_rooms_temperature_is_not_scaled_up():
    lab = Lab(Plate(3, **BOWL))
    lab.views("cold", 20, turn=True)
    lab.take("hot", 40)
    lab.take("check", 30)
    result = calibrated(lab, "source_map: {captures: cold}", high="hot")
    assert "too near the room" in str(result.refusals[0])


@pytest.mark.parametrize(("size", "verdict"), [(0, "pass"), (1, "fail")])
def test_one_moved_check_shows_an_uneven_source_with_no_map(size, verdict):
    lab = Lab(Plate(1, size=size))
    for step, celsius, move in (
        ("cold", 20, (0, 0)),
        ("hot", 40, (0, 0)),
        ("check", 30, (0, 0)),
        ("check", 40, (0, 12)),
    ):
        lab.take(step, celsius, move)
    figures = calibrated(lab, "").figures
    assert figures["verdict"] == verdict
    assert [check["place"] for check in figures["tables"]["main"]["checks"]] == [
        "between",
        "repeat",
    ]


@pytest.mark.parametrize(
    ("written", "values"),
    [
        ("shift: [3, -4.5]", [(3, -4.5)]),
        ("shift: [home, [0, 0], unknown, [1, 2]]", [None, None, "unknown", (1, 2)]),
        ("shift: '3, -4'", [(3, -4)]),
        ("shift: [0, -10 %]", ["0 %, -10 %"]),
        ("turn: [0 deg, 180°, -180 degrees]", [None, 180, 180]),
    ],
)
def test_a_step_reads_shifts_and_turns(written, values):
    step = recipe_of(f"steps: [{{name: a, {written}}}]").steps[0]
    assert list(step.shift or step.turn) == values


@pytest.mark.parametrize(
    "written",
    [
        "shift: 5",
        "shift: [1, 2, 3]",
        "shift: [5, 5 %]",
        "shift: left",
        "shift: [.nan, 1]",
        "turn: 180",
        "turn: 90 deg",
    ],
)
def test_a_step_refuses_other_shifts_and_turns(written):
    with pytest.raises(InputError, match=written.partition(":")[0]):
        recipe_of(f"steps: [{{name: a, {written}}}]")


def test_a_drift_of_the_cameras_own_pattern_does_not_enter_the_map():
    lab = visit(Plate(0, spots=3), camera_dn=2)
    assert map_error_mk(lab, calibrated(lab)) < 8


def test_a_turn_that_was_not_made_gives_no_table():
    lab = visit(Plate(1), moves=[*MOVES, (0, 0)])
    view = lab.captures[-2]
    lab.captures[-2] = replace(view, conditions=replace(view.conditions, turn_deg=180.0))
    result = calibrated(lab)
    assert not result.tables and "does not look turned" in str(result.refusals[0])

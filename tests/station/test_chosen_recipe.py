"""Replaying an import with no recipe. The truth is a detector that shares nothing with the fits."""

import json
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest

import station
from procedures.analysis.choice.recipe import choose
from procedures.analysis.evidence import Evidence, Setup
from procedures.captures import Measured
from procedures.recipe.model import Recipe
from tests.detector import Detector
from tests.support import captures_of, said, write

SHAPE = (24, 32)


def detector(**keys):
    return Detector(shape=SHAPE, **{"bend": 0.0, "well": 200.0, "signal": 2500.0, **keys})


def take(camera, celsius, ms=1.0, labelled=True, count=8, **conditions):
    """The frames and the conditions of one capture. A warm chamber moves the offsets."""
    closed = conditions.get("shutter") == "closed"
    moved = conditions.get("chamber_c", 0) * camera.offset / 100
    frames = camera.frames(23 if closed else celsius, count, moved, ms=ms, shutter=closed)
    label = {"blackbody_c": celsius} if labelled else {}
    dark = {"source": "lens_cap"} if celsius is None and not closed else {}
    return frames, {**label, **dark, "integration_time_s": ms / 1000, **conditions}


def chosen(takes, measured=None):
    """The table's keys and the checks, with captures by number; and the reasons."""
    captures = captures_of(*((str(n), *one) for n, one in enumerate(takes, start=1)))
    if measured:
        captures = [replace(c, measured=m) for c, m in zip(captures, measured, strict=True)]
    choice = choose(Recipe(), Evidence(Setup(SHAPE, 14), captures))
    Recipe.model_validate(choice.keys).check_selectors(captures)

    def numbered(value):
        if isinstance(value, list):
            return [int(step) for step in value]
        return int(value) if isinstance(value, str) and value.isdecimal() else value

    keys = {**choice.keys["tables"]["main"], "verify": choice.keys["verify"]} if choice.keys else {}
    return {key: numbered(value) for key, value in keys.items()}, choice.reasons


def two_point(low, high, verify, **more):
    return {"method": "two_point", "low": low, "high": high, "verify": verify, **more}


def grid(celsius, **axis):
    ((name, values),) = axis.items()
    return [{"celsius": c, name: value} for value in values for c in celsius]


SHUT = {"celsius": None, "shutter": "closed"}
SESSIONS = {
    "two levels": ([20, 40], two_point(1, 2, [1, 2]), "No capture is left"),
    "any order": ([30, 40, 20, 25], two_point(3, 2, [1, 4]), "4 distinct levels"),
    "many straight": ([10, 20, 25, 30, 35, 40], two_point(1, 6, [2, 3, 4, 5]), "straight"),
    "repeats": ([20, 40, 20, {"celsius": 40, "count": 12}], two_point(1, 4, [2, 3]), "2 distinct"),
    "saturated": ([20, 30, 40, 95], two_point(1, 3, [2, 4]), "Not used (saturated): capture 4"),
    "no temperatures": (
        [{"celsius": c, "labelled": False} for c in (40, 20, 30, 20)],
        None,
        "3 distinct levels",
    ),
    "one unlabelled": (
        [20, 30, 40, {"celsius": 50, "labelled": False}],
        two_point(1, 3, [2, 4]),
        "3 distinct",
    ),
    "moved": (
        [{"celsius": 20, "shift": (3, 4)}, 20, 30, 40, {"celsius": 45, "turn_deg": 180.0}],
        two_point(2, 4, [1, 3, 5]),
        "3 distinct",
    ),
    "dark and two": ([None, 25, 40], two_point(1, 3, 2), "3 distinct"),
    "dark and three": ([None, 20, 30, 40], two_point(2, 4, [1, 3]), "3 distinct"),
    "zero time": ([{"celsius": None, "ms": 0}, 20, 30, 40], two_point(2, 4, 3), "time is zero"),
    "zero time and one": ([{"celsius": None, "ms": 0}, 30], two_point(1, 2, [1, 2]), "stands in"),
    "one shutter": ([20, SHUT, 40, 30], two_point(1, 3, 4), "in the way): capture 2"),
    "shutter and one": ([40, SHUT], two_point(2, 1, [1, 2]), "closed shutter stands in"),
    "own shutters": (
        [SHUT, 20, SHUT, 40, SHUT, 30],
        {**two_point(2, 4, 6), "method": "shutter_referenced", "shutter": 1},
        "needs fresh frames",
    ),
    "times": (
        grid([20, 30, 40], ms=[1, 2]),
        two_point([1, 4], [3, 6], [2, 5], per="integration_time"),
        "1 ms, 2 ms",
    ),
    "a stray time": (
        [20, 40, {"celsius": 25, "ms": 1.2}],
        two_point(1, 2, [1, 2]),
        "chamber temperature): capture 3",
    ),
    "two levels at many times": (
        grid([20, 40], ms=[0.5, 0.8, 1.2, 1.6, 2]),
        {"method": "response_surface", "captures": [1, 2, 5, 6, 9, 10], "verify": [3, 4, 7, 8]},
        "5 times",
    ),
    "one source": (
        grid([30], ms=[0.5, 1, 2]),
        {**two_point(1, 3, 2), "method": "integration_time"},
        "integration time alone",
    ),
    "chambers": (
        grid([20, 30, 40], chamber_c=[10, 30]),
        two_point([1, 4], [3, 6], [2, 5], per="chamber"),
        "needs the ambient",
    ),
    "chambers are no levels": (
        grid([30], chamber_c=[10, 40]),
        {"method": "one_point", "reference": [1, 2], "per": "chamber", "verify": [1, 2]},
        "only the offsets",
    ),
    "too close": ([30, 30.02], {"method": "one_point", "reference": 1, "verify": 2}, "far enough"),
    "scenes only": ([{"celsius": 30, "source": "scene"}], {}, "There is no table"),
    "all saturated": ([95, 99], {}, "Not used (saturated)"),
}


@pytest.mark.parametrize(("session", "wanted", "words"), SESSIONS.values(), ids=SESSIONS)
def test_the_method_suits_the_captures(session, wanted, words):
    camera = detector()
    takes = [take(camera, **s) if isinstance(s, dict) else take(camera, s) for s in session]
    keys, reasons = chosen(takes)
    assert keys in (
        [two_point(2, 1, [3, 4]), two_point(4, 1, [2, 3])] if wanted is None else [wanted]
    )
    assert said(reasons, words), reasons


def imported(folder, takes):
    entries = []
    for number, (frames, conditions) in enumerate(takes):
        np.save(folder / f"{number}.npy", frames)
        celsius = conditions.get("blackbody_c")
        label = {} if celsius is None else {"blackbody": f"{celsius} C"}
        entries.append({"step": "yes: #1" if number else "007", "files": f"{number}.npy", **label})
    manifest = write(folder / "m.yaml", json.dumps({"camera": {"bits": 14}, "captures": entries}))
    return station.import_frames(manifest, folder / "s.h5")


@pytest.mark.parametrize(
    ("levels", "method", "falling"), [(4, "polynomial", False), (11, "multi_point", True)]
)
def test_a_detector_that_bends_gets_a_curve_that_is_truly_better(tmp_path, levels, method, falling):
    camera = detector(bend=0.05, well=4.0, noise=1.0, falling=falling)
    session = imported(tmp_path, [take(camera, c) for c in np.linspace(20, 40, levels)])
    curve = station.replay(session, tmp_path / "curve")
    ends = {"method": "two_point", "low": {"id": 1}, "high": {"id": levels}}
    line = station.replay(session, tmp_path / "line", overrides={"tables.main": ends})
    with warnings.catch_warnings(action="ignore"):
        curve_mk, line_mk = (
            camera.error_mk(r.calibration.apply, r.calibration.good, temperatures=(23, 29, 37))
            for r in (curve, line)
        )
    assert curve.summary["tables"]["main"]["method"] == method and curve_mk < line_mk / 4
    assert not curve.typed_summary.unchecked and line.choice == ()


def test_the_saved_recipe_repeats_the_result_and_an_edit_is_never_lost(cli, tmp_path):
    camera = detector()
    imported(tmp_path, [take(camera, c) for c in (20, 40, 30)])
    write(tmp_path / "bad.csv", "row,column\n3,4\n")
    first = cli("replay", "s.h5", "--out", "r", "--set", "bad_pixels.listed=bad.csv")
    assert first.status == 0 and "two_point, fitted on captures 1 and 2" in first.out
    summary = json.loads((tmp_path / "r/summary.json").read_text(encoding="utf-8"))
    assert cli("replay", "s.h5", "--recipe=r/recipe.yaml", "--out=same", "--json").json == summary
    assert station.load_calibration("same").bad_pixels[3, 4]

    path = tmp_path / "r/recipe.yaml"
    edited = path.read_text(encoding="utf-8").replace("# limits", "limits").replace("#   ", "  ")
    write(path, edited[edited.index("name:") :])
    assert station.replay("s.h5", "judged", path).verdict == "pass"
    again = cli("replay", "s.h5", "--out", "r", "--force", "--json")
    assert again.json["verdict"] == "none" and ".kept" in again.err
    assert "\nlimits:" in (tmp_path / "r/recipe.yaml.kept").read_text(encoding="utf-8")

    refused = cli("replay", "s.h5", "--recipe", "two-point", "--out", "x")
    assert refused.status == 2 and not (tmp_path / "x").exists()
    assert "lacks: cold, hot, check" in refused.err and "leave out --recipe" in refused.err


def test_captures_of_one_step_are_selected_by_their_conditions_or_else_their_ids():
    camera = detector()
    takes = [take(camera, c, ms) for c in (20, 30, 40) for ms in (1, 2)] + [take(camera, 40, 2)]
    captures = captures_of(*(("all", *one) for one in takes))
    keys = choose(Recipe(), Evidence(Setup(SHAPE, 14), captures)).keys
    assert keys["tables"]["main"]["low"] == {"blackbody": "20 C"}
    hot = [{"blackbody": "40 C", "integration_time": "1 ms"}, {"step": "all", "id": 6}]
    assert keys["tables"]["main"]["high"] == hot
    assert keys["verify"] == [{"blackbody": "30 C"}, {"step": "all", "id": 7}]


def test_a_stack_whose_pattern_steps_is_no_reference():
    camera = detector()
    moved = 40 * camera.pattern() * (np.arange(16) > 7)[:, None, None]
    stepping = camera.frames(40, 16, moved), {"blackbody_c": 40, "integration_time_s": 0.001}
    keys, _ = chosen([*(take(camera, c) for c in (20, 30, 40)), stepping])
    assert keys == two_point(1, 3, [2, 4])


def test_clipping_outside_the_region_costs_no_level(tmp_path):
    camera = detector()
    takes = [take(camera, c) for c in (20, 30, 40)]
    takes[2][0][:, :14] = 2**14 - 1
    session = imported(tmp_path, takes)
    for rows, references in (([0, 23], [1, 2]), ([14, 23], [1, 3])):
        result = station.replay(session, tmp_path / str(rows[0]), overrides={"region.rows": rows})
        assert result.typed_summary.tables["main"].references == references


def test_two_levels_are_unchecked_and_never_pass(tmp_path):
    camera = detector()
    session = imported(tmp_path, [take(camera, c) for c in (20, 40, 20)])
    result = station.replay(session, tmp_path / "r", overrides={"limits.operability.min": "90 %"})
    assert result.verdict == "none" and said(result.choice, "UNCHECKED", "midway")
    assert said(result.calibration.doubts, "unchecked")


@pytest.mark.parametrize("count", [1, 8])
@pytest.mark.parametrize("jump_dn", [0, 60])
def test_a_table_that_is_truly_poor_carries_a_warning(tmp_path, count, jump_dn):
    camera = detector()
    hot = camera.frames(40, count, 2 * jump_dn * camera.pattern()), {"blackbody_c": 40}
    session = imported(tmp_path, [*(take(camera, c, count=count) for c in (20, 30)), hot])
    result = station.replay(session, tmp_path / "r")
    assert result.verdict == "none"
    assert said(result.calibration.doubts, "leaves a pattern") == bool(jump_dn)


def test_many_temperatures_of_the_sensor_get_one_table_checked_at_others():
    camera = detector()
    visits = [(at_c, c) for at_c in (20, 0, 40, 10, 50, 30) for c in (20, 40)]
    takes = [take(camera, c, chamber_c=at_c) for at_c, c in visits]
    keys, _ = chosen(takes, [Measured(camera_c=at_c + 5.0) for at_c, _ in visits])
    assert (keys["method"], keys["verify"]) == ("temperature_compensated", [1, 2])
    # A sensor's temperature that follows the source alone cannot be told from it.
    takes = [take(camera, c) for c in (20, 24, 28, 32, 36, 40)]
    keys, _ = chosen(takes, [Measured(camera_c=20.0 + 2 * n) for n in range(6)])
    assert keys["method"] == "two_point"


def test_the_real_exposure_sweep_becomes_a_checked_table(real_data, tmp_path):
    entries = []
    for path in sorted((real_data / "ingaas_exposure_sweep").glob("*.h5")):
        time_s = 0.001 * 2 ** int(re.findall(r"\d+", path.stem)[-1])
        entries.append(
            {"step": path.stem, "files": str(path), "dataset": "Cube/Images"}
            | {"integration_time": f"{time_s} s"}
        )
    manifest = write(tmp_path / "m.yaml", json.dumps({"captures": entries}))
    result = station.replay(station.import_frames(manifest, tmp_path / "s.h5"), tmp_path / "r")
    between = [c for c in result.typed_summary.tables["main"].judged if c.place == "between"]
    # The recording's notes give the raw pattern at 4.096 s, which is capture 4, as 14.45 counts.
    assert {check.capture: check.residual_dn for check in between}[4] < 14.45 / 2
    assert not result.typed_summary.unchecked


@pytest.mark.parametrize("count", [1, 8])
@pytest.mark.parametrize("stray", ["gain", "noise"])
def test_a_map_among_the_frames_is_left_out_and_named(stray, count):
    camera = detector()
    takes = [take(camera, celsius, labelled=False, count=count) for celsius in (20, 30, 40)]
    step = takes[2][0].mean(axis=0) - takes[0][0].mean(axis=0)
    maps = {
        "gain": step / step.mean(),
        "noise": take(camera, 20)[0].std(axis=0),
    }
    keys, reasons = chosen([*takes, (maps[stray][np.newaxis], takes[0][1])])
    assert keys == two_point(1, 3, 2)
    assert re.search("not frames of this sensor.*capture 4", reasons[-1])


def test_a_method_that_was_tried_and_refused_is_explained():
    camera = detector()
    takes = [take(camera, 20 + 10 * (n % 3)) for n in range(12)]
    keys, reasons = chosen(takes, [Measured(camera_c=12.3 + 1.3 * n) for n in range(12)])
    assert keys["method"] == "two_point"
    assert re.search("temperature_compensated was tried first.* only warms", " ".join(reasons))

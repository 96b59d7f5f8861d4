"""Refreshing any table from one even frame, on a detector that is not of any fit's form."""

import warnings

import numpy as np
import pytest

from procedures.errors import CalibrationWarning, InputError
from tests.detector import Detector
from tests.support import analysed, said

pytestmark = pytest.mark.filterwarnings("ignore::procedures.errors.CalibrationWarning")

LOW, HIGH = (
    "{step: a, blackbody: 20 C, integration_time: 1 ms}",
    "{step: a, blackbody: 40 C, integration_time: 1 ms}",
)
SERIES, SHORT = (
    "{step: a, integration_time: 1 ms}",
    "{step: a, blackbody: %d C, integration_time: 0.5 ms}",
)
TABLES = {
    "one_point": f"reference: {LOW}, gain_from: two_point",
    "two_point": f"low: {LOW}, high: {HIGH}",
    "integration_time": f"low: {SHORT % 40}, high: {HIGH}",
    "multi_point": f"captures: {SERIES}",
    "polynomial": f"captures: {SERIES}, degree: 3",
    "response_surface": "captures: a",
}
FLAT_NOISE = 3 / 64**0.5


def calibrate(camera, tables, shutters=(25,), more=()):
    takes = [
        ("a", camera.frames(at_c, ms=ms), {"blackbody_c": at_c, "integration_time_s": ms / 1000})
        for at_c in (20, 27, 34, 40)
        for ms in (0.5, 1.0)
    ]
    closed = {"shutter": "closed", "integration_time_s": 1e-3}
    takes += [("s", camera.frames(at_c, 64, shutter=True), closed) for at_c in shutters]
    return analysed(f"tables: {{{tables}}}", *takes, *more, band_um=camera.band, bits=14)


@pytest.fixture(scope="module", params=[False, True], ids=["rising", "falling"])
def made(request):
    camera = Detector(3, bad_share=0.01, corner=0.7, falling=request.param)
    tables = ", ".join(f"{m}: {{method: {m}, {keys}, shutter: s}}" for m, keys in TABLES.items())
    return camera, calibrate(camera, tables).calibration, 30 * camera.pattern()


def residual(camera, calibration, table, moved=0.0, at_c=30, **inputs):
    raw = camera.read_out(camera.level(at_c) + moved)
    return calibration.apply(raw, table, integration_time_s=1e-3, **inputs)[calibration.good].std()


@pytest.mark.parametrize("table", TABLES)
def test_every_method_returns_to_its_undrifted_residual(made, table):
    camera, calibration, moved = made
    own = [residual(camera, calibration, table, at_c=at_c) for at_c in (23, 30, 38)]
    assert residual(camera, calibration, table, moved) > 25
    fresh = {
        "flat": camera.frames(23, 64, moved),
        "shutter": camera.frames(25, 64, moved, shutter=True),
    }
    for kind, frames in fresh.items():
        stored = calibration.refreshed(table=table, integration_time_s=1e-3, **{kind: frames})
        for at_c, undrifted in zip((23, 30, 38), own, strict=True):
            # A flat also brings the table's own error at its level, and a shutter its stored noise.
            allowed = undrifted + (own[0] if kind == "flat" else FLAT_NOISE) + 1.3 * FLAT_NOISE
            left = residual(camera, calibration, table, moved, at_c, **{kind: frames})
            assert left < allowed
            assert residual(camera, stored, table, moved, at_c) == pytest.approx(left, abs=0.01)


def test_the_drift_is_taken_from_the_raw_counts_of_a_curved_table():
    """Subtracting after the curve would be wrong by the change of its slope."""
    camera = Detector(4, bend=0.05, well=3.0)
    calibration = calibrate(
        camera, f"t: {{method: polynomial, captures: {SERIES}, degree: 3}}"
    ).calibration
    moved = 300 * camera.pattern()
    flat = camera.level(20) + moved
    left = residual(camera, calibration, "t", moved, 40, flat=flat)
    assert left < residual(camera, calibration, "t", at_c=40) + 1.5


def test_a_shutter_is_no_flat_and_its_pattern_is_interpolated_by_level():
    camera = Detector(5, corner=0.7)
    table = f"t: {{method: polynomial, captures: {SERIES}, shutter: s}}"
    one, several = (calibrate(camera, table, own).calibration for own in ((22,), (22, 22, 32)))
    moved = 30 * camera.pattern()
    warmer = camera.frames(27, 64, moved, shutter=True)
    assert residual(camera, one, "t", moved, flat=warmer) > 100
    with pytest.warns(CalibrationWarning, match="level is not one that"):
        assert residual(camera, one, "t", moved, shutter=warmer) > 20
    assert residual(camera, several, "t", moved, shutter=warmer) < 2.5
    assert len(several.table().members[0].planes["shutter_levels"]) == 2


def test_a_shutter_at_another_ambient_is_told_from_the_drift_there():
    camera = Detector(6, corner=0.7)
    warmed = 40 * camera.pattern()
    hot = {"chamber_c": 40.0, "integration_time_s": 1e-3, "blackbody_c": 30}
    beside = ("w", camera.frames(30, 64, warmed), hot)
    closed = ("w", camera.frames(35, 64, warmed, shutter=True), hot | {"shutter": "closed"})
    table = f"t: {{method: polynomial, captures: {SERIES}, shutter: [s, w]}}"
    calibration = calibrate(camera, table, more=[beside, closed]).calibration
    fresh = camera.frames(30, 64, warmed / 2, shutter=True)
    assert residual(camera, calibration, "t", warmed / 2, shutter=fresh) < 2.5
    alone = calibrate(camera, table, more=[closed]).figures["tables"]["t"]["warnings"]
    assert said(alone, "shutter open beside it")


@pytest.mark.parametrize("companion", ["base", "shutter"])
def test_a_table_that_needs_other_frames_takes_a_flat_too(companion):
    camera = Detector(7)
    keys = {
        "base": f"two_dimensional, hot_long: {HIGH}, hot_short: {SHORT % 40}, "
        f"cold_short: {SHORT % 20}",
        "shutter": f"shutter_referenced, low: {LOW}, high: {HIGH}, shutter: s",
    }
    calibration = calibrate(camera, f"t: {{method: {keys[companion]}}}").calibration
    other = camera.level(30, ms=0.5) if companion == "base" else camera.level(25, shutter=True)
    moved = 30 * camera.pattern()
    assert residual(camera, calibration, "t", moved, **{companion: other}) > 20
    flat = camera.frames(30, 64, moved)
    assert residual(camera, calibration, "t", moved, flat=flat, **{companion: other}) < 1.5


def scenes(shape):
    rows, columns = np.indices(shape)
    blob = np.exp(-((rows - 20) ** 2 + (columns - 40) ** 2) / 60)
    return {
        "a small warm object": 150.0 * ((abs(rows - 30) < 4) & (abs(columns - 12) < 4)),
        "a spot": 2000.0 * ((rows - 20.5) ** 2 + (columns - 31.5) ** 2 < 4),
        "a wire": 700.0 * (columns == rows + 5),
        "a soft blob": 200 * blob,
        "half the view": 200.0 * (columns > 27),
        "a horizon": 200.0 * (rows > 30),
        "a slope": 15.0 * rows,
        "clutter": 60 * np.sin(rows / 2.5) * np.cos(columns / 3),
        "bars": 150.0 * (columns // 8 % 2),
    }


@pytest.mark.parametrize("scene", scenes((48, 64)))
@pytest.mark.parametrize("drift_dn", [0, 30])
def test_a_flat_with_a_scene_in_it_is_refused(made, scene, drift_dn):
    camera, calibration, moved = made
    seen = scenes(camera.shape)[scene] + moved * drift_dn / 30
    with pytest.raises(InputError, match="scene in it"):
        calibration.refreshed(camera.frames(25, 4, seen), "two_point")
    with pytest.raises(InputError, match="shutter closes fully"):
        residual(
            camera, calibration, "polynomial", shutter=camera.frames(25, 1, seen, shutter=True)
        )


@pytest.mark.parametrize("seed", range(12))
def test_drift_alone_is_never_taken_for_a_scene(made, seed):
    camera, calibration, _ = made
    random, (rows, columns) = np.random.default_rng(seed), np.indices(camera.shape)
    bowl = ((rows - 23.5) ** 2 + (columns - 31.5) ** 2) / 1500
    parts = [
        camera.pattern(),
        random.normal(size=64),
        random.normal(size=4)[columns % 4],
        3 * bowl,
        1,
    ]
    moved = sum(random.choice([0, 3, 30]) * part for part in parts) + np.zeros(camera.shape)
    moved[random.integers(48, size=3), random.integers(64, size=3)] += 500
    refreshed = calibration.refreshed(camera.frames(24, [1, 16][seed % 2], moved), "polynomial")
    assert residual(camera, refreshed, "polynomial", moved) < 4.5


@pytest.mark.parametrize("fault", ["whole", "part", "blank", "nan"])
def test_a_saturated_or_broken_flat_is_refused(made, fault):
    camera, calibration, _ = made
    flat = camera.frames(25, 4, {"whole": 20000, "part": 0, "blank": 0, "nan": 0}[fault]).astype(
        float
    )
    if fault == "part":
        flat[:, :5, :5] = 16383
    elif fault != "whole":
        flat[:] = 4000 if fault == "blank" else np.nan
    with pytest.raises(InputError, match="not numbers" if fault == "nan" else "saturated or blank"):
        calibration.refreshed(flat, "two_point")


def test_a_table_without_a_shutter_refuses_its_frames_and_a_plain_one_stays_plain():
    camera = Detector(8)
    calibration = calibrate(
        camera, f"t: {{method: two_point, low: {LOW}, high: {HIGH}}}"
    ).calibration
    moved = 30 * camera.pattern()
    with pytest.raises(InputError, match="has no `shutter`"):
        calibration.apply(camera.frames(30), shutter=camera.frames(25, shutter=True))
    table = calibration.refreshed(camera.frames(30, 64, moved)).table()
    assert np.array_equal(table.gain, calibration.table().gain)
    assert np.std(table.gain * (camera.level(30) + moved) + table.offset) < 1


def test_verification_shows_both_and_limits_judge_what_they_name():
    camera = Detector(9, corner=0.7)
    moved, at = 30 * camera.pattern(), {"integration_time_s": 1e-3}
    later = [
        ("c", camera.frames(25, 64, moved, shutter=True), at | {"shutter": "closed"}),
        ("c", camera.frames(24, 64, moved), at | {"source": "lens_cap"}),
        ("check", camera.frames(30, 64, moved), at | {"blackbody_c": 30}),
    ]
    keys = f"method: polynomial, captures: {SERIES}"
    tables = f"s: {{{keys}, shutter: s}}, cap: {{{keys}}}"
    limits = "residual_temperature: {max: 50 mK}, refreshed_residual_temperature: {max: 50 mK}"
    figures = calibrate(
        camera, f"{tables}}}\nverify: check\nlimits: {{{limits}", more=later
    ).figures
    for name, by in (("s", 10), ("cap", 11)):
        (check,) = figures["tables"][name]["checks"]
        assert check["refreshed_by"] == by
        assert check["residual_dn"] > 25 and check["refreshed_residual_dn"] < 1.5
    assert [limit["passed"] for limit in figures["limits"]] == [False, True]


def test_a_refresh_that_makes_a_table_worse_is_warned_of():
    camera, at = Detector(9, corner=0.7), {"integration_time_s": 1e-3}
    later = [
        ("c", camera.frames(32, shutter=True), at | {"shutter": "closed"}),
        ("check", camera.frames(30), at | {"blackbody_c": 30}),
    ]
    table = f"t: {{method: polynomial, captures: {SERIES}, shutter: s}}"
    assert said(calibrate(camera, table, more=later).figures["warnings"], "makes table 't' worse")


def test_a_flat_whose_wells_are_full_is_refused_though_no_count_is_at_a_rail():
    camera = Detector(8, noise=6)
    table = f"t: {{method: two_point, low: {LOW}, high: {HIGH}}}"
    full = camera.offset + 11000 + camera.random.normal(0, 0.7, (8, *camera.shape))
    with pytest.raises(InputError, match="far less noise"):
        calibrate(camera, table).calibration.refreshed(np.rint(full))


@pytest.mark.parametrize("count", [4, 8, 16])
def test_drift_by_blocks_of_readout_channels_is_no_scene(made, count):
    camera, calibration, moved = made
    moved = moved / 10 + np.random.default_rng(count).normal(0, 30, count).repeat(64 // count)
    assert residual(camera, calibration, "polynomial", moved, flat=camera.frames(24, 16, moved)) < 2


def test_structure_may_be_allowed_and_is_then_on_record(made):
    camera, calibration, _ = made
    moved = scenes(camera.shape)["half the view"]
    fresh = calibration.refreshed(camera.frames(24, 16, moved), "polynomial", allow_structure=True)
    assert residual(camera, fresh, "polynomial", moved) < 2 and said(fresh.doubts, "ghost")


@pytest.mark.parametrize("value", [0, 16383])
def test_one_bad_frame_among_sound_ones_is_named(made, value):
    camera, calibration, _ = made
    flat = camera.frames(24)
    flat[5] = value
    with pytest.raises(InputError, match=r"frame 5 of the flat|saturated or blank"):
        calibration.refreshed(flat)


def test_python_refreshes_every_table_that_it_can_and_names_the_others(made):
    camera, calibration, moved = made
    with pytest.warns(CalibrationWarning, match="'response_surface' was not refreshed"):
        fresh = calibration.refreshed(camera.frames(24, 16, moved))
    assert residual(camera, fresh, "multi_point", moved) < 2


def test_a_table_that_always_needs_its_shutter_refuses_a_saturated_one():
    camera = Detector(7)
    table = f"t: {{method: shutter_referenced, low: {LOW}, high: {HIGH}, shutter: s}}"
    with pytest.raises(InputError, match="saturated"):
        calibrate(camera, table).calibration.apply(
            camera.frames(30), shutter=camera.frames(25, 2, 20000)
        )


@pytest.mark.parametrize("scene", [None, *scenes((48, 64))])
def test_a_table_that_always_needs_its_shutter_warns_of_one_that_has_stuck(scene):
    camera = Detector(7)
    table = f"t: {{method: shutter_referenced, low: {LOW}, high: {HIGH}, shutter: s}}"
    calibration, moved = calibrate(camera, table).calibration, 30 * camera.pattern()
    ghost = scenes(camera.shape)[scene] if scene else 0
    shutter = camera.frames(28, 4, moved + ghost, shutter=True)
    for _ in range(2):
        with warnings.catch_warnings(record=True, action="always") as caught:
            calibration.apply(camera.frames(30, 2, moved), shutter=shutter)
        assert any("scene in it" in str(one.message) for one in caught) == bool(scene)


@pytest.mark.parametrize("spoilt", ["corrected", "mirrored", "another camera's"])
def test_a_flat_that_is_not_this_cameras_raw_output_is_refused(made, spoilt):
    camera, calibration, moved = made
    raw, at = camera.frames(23, 16, moved), {"table": "two_point", "integration_time_s": 1e-3}
    flat = {
        "corrected": calibration.apply(raw, **at),
        "mirrored": raw[:, :, ::-1],
        "another camera's": Detector(4, corner=0.7).frames(23),
    }[spoilt]
    with pytest.raises(InputError, match="lacks this camera's fixed pattern"):
        calibration.refreshed(flat, **at)
    assert said(calibration.refreshed(flat, **at, allow_structure=True).doubts, "may now be wrong")
    assert calibration.refreshed(camera.frames(23, 16, 10 * moved), **at).summary["refreshes"]

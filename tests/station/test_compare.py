import shutil
from dataclasses import replace

import numpy as np
import pytest

import station
from tests.detector import MWIR, Detector
from tests.support import analysed

SHAPE = (24, 32)
PEDESTAL_DN, DN_PER_K, NOISE_DN = 3000, 100, 2.0
TRUTH = np.random.default_rng(0)
GAIN, OFFSET = TRUTH.normal(1, 0.03, SHAPE), TRUTH.normal(PEDESTAL_DN, 100, SHAPE)
PATTERN = TRUTH.normal(0, 1, SHAPE)
PATTERN = (PATTERN - PATTERN.mean()) / PATTERN.std()
TABLE = "tables: {main: {method: two_point, low: t20, high: t40}}\n"
RECIPE = """
frames: 16
steps:
  - {name: t20, blackbody: 20 C}
  - {name: t40, blackbody: 40 C}
  - {name: check, blackbody: [30 C, 55 C]}
limits: {nu: {max: 0.3 %}, operability: {min: 99.5 %}, netd: {max: 30 mK}}
"""


def record(folder, seed, gain=GAIN, offset=OFFSET, noise_dn=NOISE_DN, frames=16, **options):
    """Imports a linear sensor whose signal is 0 at 0 °C; analyses it unless `recipe` is None."""
    folder.mkdir()
    random, lines = np.random.default_rng(seed), ["camera: {bits: 14}", "captures:"]
    time = options.get("time", "1 ms")
    for celsius in options.get("temperatures", (20, 40)):
        stack = random.normal(offset + gain * DN_PER_K * celsius, noise_dn, (frames, *gain.shape))
        np.save(folder / f"{celsius}.npy", stack.round().clip(0, 16383).astype(np.uint16))
        conditions = f"blackbody: {celsius} C, integration_time: {time}"
        lines.append(f"  - {{step: t{celsius}, files: {celsius}.npy, {conditions}}}")
    (folder / "manifest.yaml").write_text("\n".join(lines), encoding="utf-8")
    station.import_frames(folder / "manifest.yaml", folder / "imported.h5")
    if recipe := options.get("recipe", TABLE):
        (folder / "recipe.yaml").write_text(recipe, encoding="utf-8")
        station.replay(folder / "imported.h5", folder, folder / "recipe.yaml")
    return folder


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    return record(tmp_path_factory.mktemp("compare") / "a", seed=1)


@pytest.fixture
def compare(cli):
    def call(*arguments):
        done = cli("compare", *arguments, "--json")
        assert done.status == 0, done.err
        return done.json

    return call


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """One simulated sensor: before, again, and after a step of its bias."""
    folder = tmp_path_factory.mktemp("simulated")
    recipe = folder / "recipe.yaml"
    recipe.write_text(RECIPE + TABLE, encoding="utf-8")
    camera = ["camera.width=32", "camera.height=24", "camera.sensor_seed=1"]
    step = ["camera.drift={bias_step: 25 DN, bias_step_at: 0 s}", "camera.serial=other"]
    for seed, (name, extra) in enumerate({"a": [], "again": [], "drifted": step}.items()):
        station.run(recipe, "sim", folder / name, seed=seed, overrides=camera + extra)
    return folder


def test_the_same_sensor_with_new_noise_needs_nothing(compare, simulated):
    result = compare(simulated / "a", simulated / "again")
    assert result["recalibrate"] is False and result["simulated"]
    assert len(result["reasons"]) == 1 and "within A's limit (max 0.3 %)" in result["reasons"][0]
    assert result["drift"]["offset_rms_dn"] < 1 and result["drift"]["gain_rms_percent"] < 0.07
    assert [limit["name"] for limit in result["limits"]] == ["nu", "operability", "netd"]
    assert not any("serial" in warning for warning in result["warnings"])


def test_a_bias_step_breaks_the_limits(compare, cli, simulated):
    result = compare(simulated / "a", simulated / "drifted")
    assert result["recalibrate"] is True and "outside A's limit" in result["reasons"][0]
    assert result["drift"]["offset_rms_dn"] == pytest.approx(25, rel=0.08)
    assert result["drift"]["offset_apart_from_gain_rms_dn"] == pytest.approx(25, rel=0.08)
    assert result["drift"]["gain_rms_percent"] < 0.07
    check = next(row for row in result["checks"] if row["conditions"].startswith("30 °C"))
    assert check["a"]["residual_dn"] == pytest.approx(25, rel=0.08)
    assert max(check["b"]["residual_dn"], check["a_when_made"]["residual_dn"]) < 2
    printed = cli("compare", simulated / "a", simulated / "drifted")
    assert printed.status == 0 and "YES, recalibrate (SIMULATED)" in printed.out
    assert "A is of 'SIM-1' and B of 'other'" in printed.out


def test_every_way_to_name_a_side_gives_one_answer(compare, simulated, tmp_path):
    a, b = simulated / "a", simulated / "drifted"
    alone = [shutil.copy(side / "session.h5", tmp_path / f"{side.name}.h5") for side in (a, b)]
    expected = compare(a, b)
    for pair in (alone, [a / "session.h5", b / "calibration.h5"]):
        result = compare(*pair)
        for key in ("recalibrate", "reasons", "drift", "checks"):
            assert result[key] == expected[key]


def test_a_session_of_another_run_is_not_used(compare, cli, simulated, tmp_path):
    shutil.copy(simulated / "drifted" / "calibration.h5", tmp_path)
    shutil.copy(simulated / "again" / "session.h5", tmp_path)
    result = compare(simulated / "a", "calibration.h5")
    assert (result["recalibrate"], result["b"]["session"], result["checks"]) == (None, None, [])
    assert result["drift"]["offset_rms_dn"] > 20
    assert "B's session is not there" in cli("compare", simulated / "a", ".").out
    assert compare(simulated / "a", "session.h5")["drift"]["offset_rms_dn"] < 1


def test_nonlinearity_is_not_drift(compare, simulated, tmp_path):
    """Without limits: at 55 °C even a fresh table leaves more than the noise."""
    (tmp_path / "free.yaml").write_text(
        "tables: {main: {method: one_point, reference: t20}}", encoding="utf-8"
    )
    station.replay(simulated / "a", "free", "free.yaml")
    result = compare("free", simulated / "again")
    assert result["checks"][-1]["a"]["correctability"] > 10 and result["recalibrate"] is False
    assert any("comes from the method" in warning for warning in result["warnings"])


@pytest.mark.parametrize(("drift_dn", "answer"), [(1.0, False), (3.0, True)])
def test_without_limits_the_noise_decides(compare, earlier, tmp_path, drift_dn, answer):
    result = compare(earlier, record(tmp_path / "b", 2, offset=OFFSET + drift_dn * PATTERN))
    assert result["recalibrate"] is answer and "temporal noise of 2" in result["reasons"][0]
    assert result["drift"]["offset_rms_dn"] == pytest.approx(np.hypot(drift_dn, 0.5), rel=0.1)


def test_gain_drift_does_not_pose_as_offset_drift(compare, earlier, tmp_path):
    gain = GAIN * (1 + 0.01 * PATTERN)
    drift = compare(earlier, record(tmp_path / "b", 2, gain))["drift"]
    assert drift["level_dn"] == pytest.approx(PEDESTAL_DN + 30 * DN_PER_K, abs=20)
    assert drift["gain_rms_percent"] == pytest.approx(1, rel=0.03)
    assert drift["offset_rms_dn"] == pytest.approx(0.01 * 30 * DN_PER_K, rel=0.03)
    assert drift["offset_apart_from_gain_rms_dn"] < 2
    unmoved_at_30_c = OFFSET + (GAIN - gain) * DN_PER_K * 30
    assert compare(earlier, record(tmp_path / "c", 2, gain, unmoved_at_30_c))["drift"][
        "offset_rms_dn"
    ] == pytest.approx(0.5, abs=0.15)


def test_a_camera_that_got_worse_needs_no_new_table(compare, tmp_path):
    limits = "limits: {netd: {max: 25 mK}, residual_temperature: {max: 20 mK}}"
    a = record(tmp_path / "a", 1, recipe=TABLE + limits)
    result = compare(a, record(tmp_path / "b", 2, 0.9 * GAIN, noise_dn=2.7))
    assert result["responsivity_dn_per_k"]["change_percent"] == pytest.approx(-10, abs=0.05)
    assert result["netd_mk"]["change_percent"] == pytest.approx(50, abs=3)
    judged = [(limit["name"], limit["max"], limit["passed"]) for limit in result["limits"]]
    assert judged == [("residual_temperature", 20, True), ("netd", 25, False)]
    assert result["recalibrate"] is False
    assert any("will not mend" in warning for warning in result["warnings"])


def test_new_and_healed_pixels_are_reported_apart(compare, cli, tmp_path):
    weak, hot = GAIN.copy(), OFFSET.copy()
    weak[3, 4], hot[10, 20] = 0.1, 30000
    a, b = record(tmp_path / "a", 1, weak), record(tmp_path / "b", 2, offset=hot)
    result = compare(a, b)
    (new,), (healed,) = result["bad_pixels"]["new"], result["bad_pixels"]["healed"]
    assert (new["row"], new["column"]) == (10, 20) and "saturated" in new["reasons"]
    assert (healed["row"], healed["column"]) == (3, 4) and "dead" in healed["reasons"]
    check = result["checks"][1]
    error_dn = (16383 - OFFSET[10, 20]) / GAIN[10, 20] - 40 * DN_PER_K
    assert check["a"]["residual_dn"] < 1
    assert check["a_with_new_bad"]["residual_dn"] == pytest.approx(error_dn / 767**0.5, rel=0.01)
    assert result["recalibrate"] is True and "newly bad" in result["reasons"][1]
    assert "row 10, column 20" in cli("compare", a, b).out


def test_one_capture_is_enough_for_a_spot_check(compare, tmp_path):
    weak = GAIN.copy()
    weak[3, 4] = 0.1
    a = record(tmp_path / "a", 1, weak, recipe=TABLE + "bad_pixels: {rules: [dead]}")
    b = record(tmp_path / "b", 2, GAIN, OFFSET + 6 * PATTERN, temperatures=[25], recipe=None)
    result = compare(a, b / "imported.h5")
    assert result["recalibrate"] is True and result["drift"] is result["tables"]["b"] is None
    assert result["checks"][0]["a"]["residual_dn"] == pytest.approx(6, rel=0.05)
    assert (result["bad_pixels"]["healed"], result["bad_pixels"]["not_tested_again"]) == ([], 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"time": "2 ms"}, "no uniform capture under conditions"),
        ({"temperatures": [60], "recipe": None}, "no uniform capture under conditions"),
        ({"frames": 1}, "no temporal noise"),
    ],
)
def test_no_answer_is_guessed(compare, cli, earlier, tmp_path, options, cause):
    b = record(tmp_path / "b", 2, offset=OFFSET + 6 * PATTERN, **options) / "imported.h5"
    result = compare(earlier, b)
    assert result["recalibrate"] is None and cause in result["reasons"][0]
    assert "CANNOT TELL" in cli("compare", earlier, b).out


def test_what_cannot_be_compared_is_refused(cli, earlier, tmp_path):
    smaller = record(tmp_path / "b", 2, GAIN[:16], OFFSET[:16])
    for arguments, cause in (
        ([smaller], "A is 32×24 and B is 32×16"),
        (["absent.h5"], "no such file"),
        ([earlier, "--table", "mian"], "did you mean 'main'"),
    ):
        done = cli("compare", earlier, *arguments)
        assert done.status == 2 and cause in done.err


@pytest.mark.parametrize(("drift_dn", "answer"), [(0, None), (6, True)])
def test_the_reference_level_alone_cannot_show_that_a_table_serves(
    compare, earlier, tmp_path, drift_dn, answer
):
    one_point = "tables: {main: {method: one_point, reference: t20}}"
    a = record(tmp_path / "a", 1, temperatures=[20], recipe=one_point)
    offset = OFFSET + drift_dn * PATTERN
    b = record(tmp_path / "b", 2, offset=offset, temperatures=(20, 50), recipe=None)
    for table in (a, earlier):
        result = compare(table, b / "imported.h5")
        assert result["recalibrate"] is answer
        assert answer or "only at the level of its own reference (20 °C" in result["reasons"][-1]


def test_a_pixel_heals_only_where_the_later_run_could_have_failed_it(compare, tmp_path):
    gain, offset = GAIN.copy(), OFFSET.copy()
    gain[3, 4], offset[10, 20] = 0.1, 12800
    rules = "bad_pixels: {rules: [dead, saturated, offset], thresholds: {offset: 1000}}"
    a = record(tmp_path / "a", 1, gain, offset, recipe=TABLE + rules)
    strict = record(tmp_path / "strict", 1, gain, offset)
    for before, temperatures, untested in ((strict, [20], 2), (a, [20, 25], 1), (a, [20, 40], 0)):
        b = record(tmp_path / f"b{untested}", 2, temperatures=temperatures, recipe="name: b")
        pixels = compare(before, b)["bad_pixels"]
        assert (pixels["not_tested_again"], len(pixels["healed"])) == (untested, 2 - untested)


def test_a_limit_that_was_not_measured_is_not_called_absent(compare, tmp_path):
    a = record(tmp_path / "a", 1, recipe=TABLE + "limits: {correctability: {max: 2}}")
    result = compare(a, record(tmp_path / "b", 2, frames=1, temperatures=[30], recipe="name: b"))
    assert any("correctability was not measured" in one for one in result["warnings"])
    assert "could not be judged by its limits" in result["reasons"][0]


@pytest.mark.parametrize(("most_mk", "answer"), [(20, True), (100, False)])
def test_a_limit_in_mk_is_judged_by_the_earlier_responsivity(compare, tmp_path, most_mk, answer):
    limits = f"limits: {{residual_temperature: {{max: {most_mk} mK}}}}"
    a, moved = record(tmp_path / "a", 1, recipe=TABLE + limits), OFFSET + 0.05 * DN_PER_K * PATTERN
    result = compare(
        a, record(tmp_path / "b", 2, offset=moved, temperatures=[30], recipe="name: b")
    )
    assert result["recalibrate"] is answer
    assert result["limits"][0]["value"] == pytest.approx(50, rel=0.1)


@pytest.mark.parametrize("from_the_release", [False, True])
@pytest.mark.parametrize(("leak_dn", "drift_dn"), [(10, 0), (0, 12), (10, 12)])
def test_a_field_table_is_set_against_the_factorys(leak_dn, drift_dn, from_the_release):
    """The shield adds a pattern of its own, which becomes an error of the gains."""
    camera, levels_c = Detector(bend=0, well=1000, corner=1), (20.0, 25.0, 30.0, 40.0, 50.0)
    factory = analysed(
        "tables: {t: {method: two_point, low: {blackbody: 20 C}, high: {blackbody: 40 C}}}\n"
        "limits: {residual_temperature: {max: 30 mK}}",
        *(("a", camera.frames(c, 64), {"blackbody_c": c}) for c in levels_c),
        band_um=MWIR,
    ).calibration
    if from_the_release:
        rows = [row | {"responsivity_dn_per_k": None} for row in factory.summary["captures"]]
        factory = replace(factory, summary=factory.summary | {"captures": rows})
    drift, leak = (size * camera.gain * camera.pattern() for size in (drift_dn, leak_dn))
    shielded = camera.frames(25, 64, drift + leak, ms=0.25)
    field = analysed(
        "tables: {t: {method: warm_shield, low: {shield: in}, high: {shield: out}}}",
        ("a", camera.frames(25, 64, drift), {"blackbody_c": 25.0, "shield": "out"}),
        ("a", shielded, {"blackbody_c": 25.0, "shield": "in"}),
    ).calibration
    compared = station.compare(factory, field).as_json()
    rows = compared["drift"]["over_range"]
    assert compared["field_table"]["good"] is (leak_dn == 0)
    gain_error = leak_dn / np.mean(camera.level(25) - camera.level(25, 0.25))
    for celsius, row in zip(levels_c, rows, strict=True):
        mk_per_dn = 1000 / np.mean(camera.level(celsius + 0.5) - camera.level(celsius - 0.5))
        gain_mk = gain_error * abs(np.mean(camera.level(celsius) - camera.level(25))) * mk_per_dn
        offset_mk = drift_dn * mk_per_dn
        found = row["gain_mk"], row["offset_mk"], row["total_mk"]
        truth = gain_mk, offset_mk, np.hypot(gain_mk, offset_mk)
        assert found[:2] == pytest.approx(truth[:2], rel=0.04, abs=6)
        assert found[2] == pytest.approx(truth[2], rel=0.12, abs=6)

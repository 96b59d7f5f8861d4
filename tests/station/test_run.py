"""Whole runs on the simulated bench, against what the simulator planted."""

import json
import tracemalloc

import h5py
import numpy as np
import pytest

import station
from instruments.planck import Spectrum
from instruments.simulated.sensor import DEFECT_KINDS
from procedures.reasons import Reason
from station.commands.plan import prepare
from station.inputs.shipped import shipped
from tests.support import (
    SHORT_RECIPE,
    SMALL,
    SMALL_FLAGS,
    bench_text,
    said,
    simulate,
    summary_of,
    truth,
    write,
)

BENCH_FOR = {
    "uncooled-soaks": "sim-microbolometer",
    "uncooled-ramps": "sim-microbolometer",
    "uncooled-lens-cap": "sim-microbolometer",
    "source-map": "sim-uneven",
    "indication": "sim-radiometric",
    "staircase": "sim-lwir",
    "shutter-referenced": "sim-microbolometer",
}
EVERYDAY = [name for name in shipped("recipe") if not name.startswith("paper-")]


def planes(folder):
    with h5py.File(folder / "calibration.h5") as file:
        return [file[name][()] for name in ("bad_pixels", "tables/main/gain", "tables/main/offset")]


@pytest.fixture(scope="module")
def factory(tmp_path_factory):
    """At full size, with shading, stripes, single defects, bad lines and clusters."""
    keys = {"dead_rows": 1, "dead_columns": 1, "dead_clusters": 5}
    overrides = [f"camera.{key}={value}" for key, value in keys.items()]
    return station.run(
        "factory", "sim", tmp_path_factory.mktemp("factory"), seed=5, overrides=overrides
    ), truth(5, **keys)


@pytest.mark.long
def test_every_planted_defect_is_found_for_its_reason_with_few_false_alarms(factory):
    result, camera = factory
    flags, defects = result.calibration.bad_pixels, camera.sensor.defects
    for kind in DEFECT_KINDS:
        assert defects[kind].sum() > 50
        assert np.all(flags[defects[kind]] & Reason[kind.upper()]), kind
    sound = ~np.any(list(defects.values()), axis=0)
    assert np.count_nonzero(flags[sound]) < flags.size / 10_000
    assert result.summary["bad_pixels"]["rows"] == np.flatnonzero(defects["dead"].all(1)).tolist()
    assert [limit["name"] for limit in result.summary["limits"] if not limit["passed"]] == [
        "operability",
        "largest_cluster",
        "bad_rows",
        "bad_columns",
    ]


@pytest.mark.long
def test_temperature_comes_back_at_held_out_levels(factory):
    result, _ = factory
    calibration = result.calibration
    for capture in station.open_session(result.folder).captures:
        if capture.step == "check":
            celsius = calibration.apply(
                capture.mean, unit="celsius", integration_time_s=capture.integration_time_s
            )
            assert np.percentile(np.abs(celsius - capture.conditions.blackbody_c), 99) < 0.05


@pytest.mark.long
def test_the_factory_recipe_takes_the_time_that_plan_predicts(factory):
    assert factory[0].summary["bench_time_s"] == pytest.approx(
        prepare("factory", "sim").plan.duration_s, rel=0.03
    )


def test_planted_gains_and_offsets_are_recovered_within_the_noise(tmp_path):
    keys = {"curvature": "0 %", "vignetting": "0 %", "row_noise": "0 DN"}
    result = simulate(tmp_path, bench=bench_text(json.dumps(keys)[1:-1], "jitter: 0 K"), seed=3)
    camera, calibration = truth(3, width=64, height=48, **keys), result.calibration
    good, spectrum = calibration.good, Spectrum.of_band((3.7, 4.8))
    _, gain, offset = planes(result.folder)
    slope = 1.5e-3 * camera.sensor.gain * camera.optics.shading
    at_zero = (
        camera.sensor.offset + 1.5e-3 * camera.sensor.dark + 0.02 * slope * spectrum.radiance(23)
    )
    low, high = (at_zero + 0.98 * slope * spectrum.radiance(c) for c in (20, 40))
    low_noise, high_noise = (
        np.sqrt(((x - camera.sensor.offset) / 600 + 1.5**2 + 1 / 12) / 16) for x in (low, high)
    )
    true_gain = slope[good].mean() / np.where(good, slope, 1)
    true_offset = at_zero[good].mean() - true_gain * at_zero
    step = np.where(good, high - low, 1)
    gain_sigmas = (gain - true_gain) / (
        true_gain * np.hypot(low_noise, high_noise).clip(1e-9) / step
    )
    offset_sigmas = (offset - true_offset) / (
        true_gain * np.hypot(high * low_noise, low * high_noise).clip(1e-9) / step
    )
    for sigmas in (gain_sigmas[good], offset_sigmas[good]):
        assert np.sqrt(np.mean(sigmas**2)) == pytest.approx(1, abs=0.06)
        assert np.abs(sigmas).max() < 5


@pytest.mark.parametrize("recipe", EVERYDAY)
@pytest.mark.long
def test_each_shipped_recipe_runs_clean(recipe, tmp_path):
    result = station.run(recipe, BENCH_FOR.get(recipe, "sim"), tmp_path, overrides=SMALL)
    assert result.verdict == ("pass" if result.summary["limits"] else "none")
    assert not any(table["problem"] for table in result.summary["tables"].values())
    for words in (
        "blemish",
        "fill the view",
        "drifted",
        "frozen",
        "out of order",
        "already corrected",
    ):
        assert not said(result.summary["warnings"], words)


def test_the_same_seed_and_a_replay_give_identical_results(cli, tmp_path):
    for out, seed in (("a", 1), ("b", 1), ("c", 2)):
        assert (
            cli(
                "run", "two-point", "--bench", "sim", "--out", out, "--seed", seed, *SMALL_FLAGS
            ).status
            == 0
        )
    stored = (tmp_path / "a/session.h5").read_bytes()
    assert cli("replay", "a/session.h5", "--out", "again").status == 0
    assert (tmp_path / "a/session.h5").read_bytes() == stored
    assert summary_of(tmp_path / "again") == summary_of(tmp_path / "a")
    for other, same in (("b", True), ("again", True), ("c", False)):
        assert all(map(np.array_equal, planes(tmp_path / "a"), planes(tmp_path / other))) == same


def test_a_finished_folder_and_its_events(cli, tmp_path):
    outcome = cli(
        "run", "two-point", "--bench", "sim", "--events", "--operator", "Night shift", *SMALL_FLAGS
    )
    events = [json.loads(line) for line in outcome.out.splitlines()]
    assert [e["id"] for e in events if e["event"] == "capture"] == list(range(1, 11))
    assert (events[0]["event"], events[-1]["verdict"]) == ("start", "pass")
    (folder,) = (tmp_path / "runs").iterdir()
    assert {path.name for path in folder.iterdir()} == {
        "session.h5",
        "calibration.h5",
        "summary.json",
        "report.html",
        "run.log",
    }
    summary = summary_of(folder)
    assert (summary["status"], summary["simulated"], summary["operator"]) == (
        "complete",
        True,
        "Night shift",
    )
    assert "SIMULATED" in cli("show", folder).out
    assert cli("show", folder / "calibration.h5", "--json").json["verdict"] == "pass"


def test_a_failed_limit_exits_1(cli):
    outcome = cli(
        "run", "two-point", "--bench", "sim", "--set", "limits.nu.max=0.01 %", *SMALL_FLAGS
    )
    assert outcome.status == 1
    assert "FAIL" in outcome.out


def test_saturated_references_are_refused_and_the_session_is_kept(cli, tmp_path):
    outcome = cli(
        "run",
        "two-point",
        "--bench",
        "sim",
        "--out",
        "a",
        "--set",
        "steps.hot.blackbody=90 C",
        "--keep-going",
        *SMALL_FLAGS,
    )
    assert outcome.status == 2
    assert "two-point.yaml:14: tables.main: refused" in outcome.err
    assert not (tmp_path / "a/calibration.h5").exists()
    assert summary_of(tmp_path / "a")["verdict"] == "fail"
    other = write(
        tmp_path / "other.yaml",
        "tables: {main: {method: two_point, low: cold, high: {blackbody: 45 C}}}",
    )
    assert cli("replay", "a", "--recipe", other, "--out", "b").status == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["two-piont", "--bench", "sim"], "did you mean 'two-point'"),
        (["two-point"], "--bench"),
        (["two-point", "--bench", "sim", "--set", "frames=many"], "--set frames=many: frames"),
        (["two-point", "--bench", "sim", "--set", "frames"], "KEY=VALUE"),
        (
            ["two-point", "--bench", "sim", "--set", "camera.driver=simulatd"],
            "did you mean 'simulated'",
        ),
        (
            ["two-point", "--bench", "sim", "--set", "blackbody.limits=[5 C, 50 C]"],
            "two-point.yaml:10",
        ),
        (["two-point", "--bench", "sim", "--set", "region.rows=[0, 600]"], "rows are 0 to 511"),
        (
            ["two-point", "--bench", "sim", "--set", "keep_frames=true", "--set", "frames=1000000"],
            "disk space",
        ),
        (
            ["two-point", "--bench", "sim", "--yes", "--set", "blackbody.driver=manual"],
            "manual blackbody",
        ),
        (["two-point", "--bench", "sim", "--seed", "-1"], "seed"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(cli, tmp_path, arguments, cause):
    outcome = cli("run", *arguments)
    assert outcome.status == 2
    assert cause in outcome.err
    assert "Traceback" not in outcome.err
    assert not list(tmp_path.iterdir())


def test_results_are_overwritten_only_with_force(tmp_path):
    first = simulate(tmp_path).summary["session_id"]
    with pytest.raises(station.InputError, match="--force"):
        simulate(tmp_path)
    with pytest.raises(station.InputError, match="--force"):
        station.replay(tmp_path / "run", tmp_path / "run")
    assert station.open_session(tmp_path / "run").id == first
    notes = write(tmp_path / "run/notes.txt", "mine")
    assert simulate(tmp_path, force=True).summary["session_id"] != first
    assert notes.exists()


def test_plan_json_is_canonical(cli):
    first = cli("plan", "two-point", "--bench", "sim", "--json")
    assert (
        first.out
        == cli(
            "plan", "Two_Point", "--bench", "sim", "--json", "--set", "steps.hot.blackbody=104 F"
        ).out
    )
    assert len(first.json["captures"]) == 10


def test_fill_finds_records_and_shares_an_integration_time(tmp_path):
    recipe = """
    frames: 4
    steps:
      - {name: hot, blackbody: 45 C, integration_time: {fill: 50 %}, shutter: [closed, open]}
      - {name: other, integration_time: 19 ms}
      - {name: low, integration_time: {fill: 10 %}}
      - {name: cold, blackbody: 20 C, integration_time: {same_as: hot}}
    """
    result = simulate(tmp_path, recipe, bench_text(more="shutter: {driver: simulated}"))
    closed, hot, _, low, cold = station.open_session(result.folder).captures
    assert [np.median(c.mean) / 16383 for c in (hot, low)] == pytest.approx([0.5, 0.1], abs=0.003)
    assert closed.integration_time_s == hot.integration_time_s == cold.integration_time_s


def test_a_fill_that_cannot_be_reached_is_an_error(tmp_path):
    with pytest.raises(station.InstrumentError, match="no integration time fills 2 %"):
        simulate(tmp_path, "steps: [{name: a, integration_time: {fill: 2 %}}]")


def test_averaging_stops_once_the_mean_is_quiet_enough(tmp_path):
    recipe = """
    steps:
      - {name: a, frames: {until: 0.4 DN, max: 500}}
      - {name: b, frames: {until: 0.01 DN, max: 30}}
    """
    quiet, capped = station.open_session(simulate(tmp_path, recipe).folder).captures
    needed = np.median(quiet.variance) / 0.4**2
    assert needed - 2 <= quiet.frames <= needed + 10
    assert capped.frames == 30


def test_kept_frames_are_the_ones_that_were_averaged(tmp_path):
    session = station.open_session(simulate(tmp_path, f"keep_frames: true\n{SHORT_RECIPE}").folder)
    frames = np.array(list(session.frames(2)))
    assert frames.shape == (16, 48, 64)
    assert np.array_equal(frames.mean(0), session.captures[1].mean)


def test_frames_are_not_held_in_memory(tmp_path):
    peaks = []
    for frames in (4, 100, 600):
        tracemalloc.start()
        simulate(
            tmp_path,
            f"steps: [{{name: a, frames: {frames}}}]",
            "camera: {driver: simulated, width: 160, height: 128}",
            force=True,
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 0.4 * 500 * 160 * 128 * 2


def test_the_first_capture_waits_for_the_camera_to_warm_up(tmp_path):
    recipe = "settle: {camera: {band: 0.1 C, hold: 2 min}}\nsteps: [{name: a, frames: 2}]"
    session = station.open_session(simulate(tmp_path, recipe).folder)
    # The camera's 8 K of self-heating, with a time constant of 300 s, slows to 0.1 K in 120 s at:
    assert session.captures[0].measured.started_s == pytest.approx(
        300 * np.log(80 * np.expm1(0.4)), abs=3
    )
    assert session.journal.temperatures["camera"][-1, 1] == pytest.approx(30.8, abs=0.05)


def test_settling_holds_inside_the_band_and_slow_instruments_travel_together(tmp_path):
    recipe = """
    settle: {hold: 20 s, chamber: {band: 1 C, hold: 10 s}}
    steps: [{name: a, blackbody: 35 C, chamber: 35 C, frames: 2}]
    """
    bench = bench_text(
        blackbody="heating_rate: 0.1 K/s, lag: 0 s",
        more="chamber: {driver: simulated, heating_rate: 0.1 K/s, lag: 0 s}",
    )
    (capture,) = station.open_session(simulate(tmp_path, recipe, bench).folder).captures
    assert capture.measured.started_s == pytest.approx(100 + 20, abs=1)
    assert capture.measured.blackbody_after_c == pytest.approx(35, abs=0.02)


def test_names_stay_text(tmp_path):
    recipe = SHORT_RECIPE.replace("name: short", "name: ../../<b>é").replace("main:", "'a/b.%2F':")
    result = simulate(tmp_path, recipe.replace("check", "'проверка/1'"))
    assert list(result.calibration.tables) == ["a/b.%2F"]
    assert station.open_session(result.folder).captures[-1].step == "проверка/1"

"""Soaks and ramps on the simulated microbolometer, from the plan to the export."""

import json

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebval
from scipy.io import loadmat

import station
from procedures.findings import messages
from station.commands.plan import prepare
from tests.support import said, simulate, write

BENCH = """
camera: {driver: simulated, model: microbolometer, width: 32, height: 24, %s
  uncooled: {housing_lag: 60 s, sensor_lag: 30 s}}
blackbody: {driver: simulated, heating_rate: 100 K/min, cooling_rate: 100 K/min, lag: 1 s}
chamber: {driver: simulated, heating_rate: 20 K/min, cooling_rate: 20 K/min, lag: 5 s, %s}
thermometer: {driver: simulated}
"""
RAMPS = """
frames: 16
order: fastest
settle: {hold: 10 s, chamber: {hold: 60 s}, camera: {band: 0.05 K, hold: 2 min}}
steps:
  - {name: r, chamber: 10 C, blackbody: &levels [20 C, 35 C, 50 C], settle_camera: true}
  - {name: r, chamber: {from: 12 C, to: 30 C, step: 2 C}, pace: 3 K/min, blackbody: *levels}
  - {name: r, chamber: {from: 28 C, to: 10 C, step: 2 C}, pace: 3 K/min, blackbody: *levels}
  - {name: check, chamber: [15 C, 21 C], pace: 3 K/min, blackbody: [26 C, 42 C]}
  - {name: check, chamber: 25 C, settle_camera: true, blackbody: 30 C}
tables: {main: {method: temperature_compensated, captures: r, housing: true}}
radiometry: {captures: r}
verify: check
limits: {correctability: {max: 1}, temperature_error: {max: 0.5 K}}
"""


@pytest.fixture(scope="module")
def ramped(tmp_path_factory):
    return simulate(
        tmp_path_factory.mktemp("ramps"), RAMPS, BENCH % ("housing_probe: housing,", "")
    )


def test_a_ramp_keeps_its_pace_and_its_order_and_the_camera_lags(ramped):
    captures = station.open_session(ramped.folder).captures
    up, down = captures[3:13], captures[13:23]
    assert [c.conditions.blackbody_c for c in up[:4]] == [20, 35, 50, 20]
    for ramp, way in ((up, 1), (down, -1)):
        minutes = (ramp[-1].measured.started_s - ramp[0].measured.started_s) / 60
        assert (ramp[-1].chamber_c - ramp[0].chamber_c) / minutes == pytest.approx(
            3 * way, rel=0.05
        )
        # The housing runs 3 K under the sensor when steady, and leads it by the rate times its lag.
        lead_k = ramp[-1].measured.housing_c - ramp[-1].measured.camera_c + 3
        assert lead_k == pytest.approx(1.5 * way, abs=0.15)
    steady = captures[-1].measured
    assert steady.housing_c - steady.camera_c == pytest.approx(-3, abs=0.03)
    assert ramped.verdict == "pass"


@pytest.mark.parametrize("form", ["npy", "mat"])
def test_an_export_has_what_its_formula_names(ramped, cli, tmp_path, form):
    assert (
        cli(
            "export",
            ramped.folder,
            "--format",
            form,
            "--out",
            f"e.{form}" if form == "mat" else "e",
        ).status
        == 0
    )
    if form == "npy":
        layout = json.loads((tmp_path / "e/layout.json").read_text())
        arrays = {path.stem: np.load(path) for path in (tmp_path / "e").glob("*.npy")}
    else:
        arrays = loadmat("e.mat", squeeze_me=True)
        layout = json.loads(str(arrays["layout"]))
    check, k = station.open_session(ramped.folder).captures[-2], layout["constants"]
    sensor_c, housing_c = check.measured.camera_c, check.measured.housing_c
    u = (sensor_c - k["sensor_centre_c"]) / k["sensor_scale_k"]
    o, h, g = (
        chebval(u, arrays[f"{part}_terms"].reshape(-1, 24, 32))
        for part in ("offset", "housing", "gain")
    )
    own = k["centre_dn"] + k["scale_dn"] * (check.mean - o - h * (housing_c - sensor_c)) / g
    applied = ramped.calibration.apply(check.mean, sensor_c=sensor_c, housing_c=housing_c)
    good = ramped.calibration.good
    np.testing.assert_allclose(own[good], applied[good], atol=0.01)
    assert "Chebyshev" in layout["formula"]


def test_the_command_takes_a_reading_or_a_file_of_them(ramped, cli, tmp_path):
    checks = station.open_session(ramped.folder).captures[-3:]
    np.save("frames.npy", [check.mean for check in checks])
    for name, key in (("s.txt", "camera_c"), ("h.txt", "housing_c")):
        write(tmp_path / name, "\n".join(str(getattr(c.measured, key)) for c in checks))
    apply = ["apply", ramped.folder, "frames.npy", "--out", "o.npy", "--unit", "celsius"]
    assert "give --sensor-temperature" in cli(*apply).err
    assert "give --housing-temperature" in cli(*apply, "--sensor-temperature", "30C").err
    write(tmp_path / "short.txt", "30\n31")
    assert "2 readings" in cli(*apply, "--sensor-temperature", "short.txt").err
    assert (
        cli(*apply, "--sensor-temperature", "s.txt", "--housing-temperature", "h.txt").status == 0
    )
    assert np.load("o.npy").mean(axis=(1, 2)) == pytest.approx([26, 42, 30], abs=0.3)


@pytest.mark.long
def test_a_ramp_that_was_interrupted_is_resumed_into_a_table(tmp_path):
    fault = "faults: [{kind: broken, on: grab, after: 16}], drift: {},"
    with pytest.raises(station.InstrumentError):
        simulate(tmp_path, RAMPS, BENCH % (fault, ""))
    assert station.resume(tmp_path / "run").verdict == "pass"


@pytest.mark.long
def test_a_jump_of_the_offsets_across_an_interruption_is_still_refused(tmp_path):
    fault = "faults: [{kind: broken, on: grab, after: 16}], drift: {on_resume: 5 DN},"
    with pytest.raises(station.InstrumentError):
        simulate(tmp_path, RAMPS, BENCH % (fault, ""))
    assert "straddle" in station.resume(tmp_path / "run").summary["tables"]["main"]["problem"]


@pytest.mark.parametrize(
    ("bench", "words"),
    [
        (BENCH % ("housing_probe: lens,", ""), "housing_probe 'lens' is unknown"),
        (
            BENCH.replace("model: microbolometer, ", "").replace(
                "uncooled: {housing_lag: 60 s, sensor_lag: 30 s}", ""
            )
            % ("", ""),
            "needs the housing's temperature",
        ),
    ],
    ids=["unknown probe", "no housing sensor"],
)
def test_a_missing_reading_ends_the_run_before_anything_heats(tmp_path, bench, words):
    events = []
    with pytest.raises(station.InstrumentError, match=words):
        simulate(tmp_path, RAMPS, bench, on_event=events.append)
    assert not [event for event in events if event["event"] in ("settling", "captured")]


def planned(tmp_path, steps, keys=""):
    recipe = (
        f"steps: [{steps}]\ntables: {{t: {{method: temperature_compensated, captures: a, {keys}}}}}"
    )
    return prepare(write(tmp_path / "r.yaml", recipe), "sim-microbolometer", ()).plan


SOAKS = "{name: a, chamber: [0 C, 20 C, 40 C], blackbody: [20 C, 40 C], settle_camera: true}"
RAMP = (
    "{name: a, chamber: {from: %d C, to: %d C, step: 4 C}, pace: %s K/min, blackbody: [20 C, 40 C]}"
)
TRACKING = ", ".join(f"{{name: a, chamber: {c} C, blackbody: {c + 9} C}}" for c in range(0, 50, 8))


@pytest.mark.parametrize(
    ("steps", "keys", "words"),
    [
        (RAMP % (0, 40, 0.5), "", "only warms"),
        (RAMP % (40, 0, 0.5), "housing: true", "only cools"),
        (RAMP % (0, 40, 9), "", "faster than the chamber's rate of 3 K/min"),
        (SOAKS, "housing: true", "housing keeps in step"),
        (SOAKS, "offset_degree: 3", "more camera temperatures than its 3"),
        (SOAKS, "housing_degree: 1", "needs `housing: true`"),
        (SOAKS, "per: chamber", "takes no `per`"),
        (SOAKS, "shutter: a", "no capture with the shutter closed"),
        (SOAKS + ", {name: s, shutter: closed}", "shutter: s", "shutter captures cannot be used"),
        (TRACKING, "", "cannot determine its terms"),
        ("{name: a, blackbody: [20 C, 40 C]}", "", "needs a chamber temperature"),
        ("{name: a, blackbody: [20 C, 40 C], pace: 1 K/min}", "", "needs the chamber temperatures"),
    ],
)
def test_plan_refuses_a_design_that_cannot_work(tmp_path, steps, keys, words):
    with pytest.raises(station.InputError, match=words):
        planned(tmp_path, steps, keys)


def test_plan_warns_of_what_may_not_work(tmp_path):
    both = f"{RAMP % (0, 40, 1.5)}, {RAMP % (36, 0, 1.5)}"
    assert said(messages(planned(tmp_path, both).findings), "without `housing: true`")
    assert said(messages(planned(tmp_path, both).findings), "fall behind its pace")
    assert said(
        messages(planned(tmp_path, SOAKS.replace("true", "false")).findings), "settle_camera"
    )
    assert not said(messages(planned(tmp_path, SOAKS).findings), "Table")


def test_plan_says_when_its_time_leaves_out_the_cameras_lag(cli):
    assert "lag is not known" in cli("plan", "uncooled-soaks", "--bench", "sim-microbolometer").out
    assert "lag is not known" not in cli("plan", "two-point", "--bench", "sim").out


def test_a_set_per_chamber_warns_away_from_its_nearest_member(tmp_path, recwarn):
    recipe = """
    frames: 4
    settle: {hold: 10 s, chamber: {hold: 60 s}}
    steps: [{name: a, chamber: [20 C, 30 C], blackbody: [20 C, 40 C]}]
    tables: {t: {method: two_point, low: {blackbody: 20 C}, high: {blackbody: 40 C}, per: chamber}}
    """
    result = simulate(tmp_path, recipe, BENCH % ("", ""))
    frame, calibration = station.open_session(result.folder).captures[0].mean, result.calibration
    for ambient_c, warns in ((20.3, False), (21.9, True)):
        calibration.apply(frame, ambient_c=ambient_c)
        assert said([str(one.message) for one in recwarn], "nearest member", "20 °C") == warns


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::procedures.errors.CalibrationWarning")
def test_a_source_map_holds_at_every_temperature_of_the_chamber(tmp_path):
    """The plate's unevenness goes with its excess over the chamber, which each soak changes."""
    recipe = """
    source_in_chamber: true
    settle: {hold: 10 s, chamber: {hold: 60 s}, camera: {band: 0.02 K, hold: 3 min}}
    steps:
      - {name: a, chamber: [0 C, 15 C, 30 C, 45 C], settle_camera: true, blackbody: [20 C, 50 C]}
      - {name: v, chamber: 15 C, settle_camera: true, blackbody: 50 C}
      - {name: v, shift: [[0, 5], [-4, 1], [4, -3], home, [-2, -5], [5, 4], [3, 0]]}
      - {name: v, turn: [180 deg, 0 deg]}
      - {name: check, chamber: [5 C, 40 C], settle_camera: true, blackbody: 35 C}
    tables: {main: {method: temperature_compensated, captures: a}}
    source_map: {captures: v}
    verify: check
    """
    even, uneven = (
        BENCH % ("drift: {},", ""),
        (BENCH % ("drift: {},", "")).replace("lag: 1 s", "lag: 1 s, plate: {edges: 3 %}"),
    )
    calibration = simulate(tmp_path / "uneven", recipe, uneven).calibration
    plain = simulate(tmp_path / "even", recipe.replace("source_map: {captures: v}", ""), even)
    for check in station.open_session(plain.folder).captures[-2:]:
        found = calibration.apply(check.mean, sensor_c=check.measured.camera_c)
        assert found[calibration.good].std() < 0.7


def test_a_compensated_table_is_tried_on_a_later_session(ramped):
    check = station.open_session(ramped.folder).captures[-1]
    readings = {"sensor_c": check.measured.camera_c, "housing_c": check.measured.housing_c}
    same = station.compare(ramped.folder, ramped.folder).as_json()
    assert same["recalibrate"] is False
    own = {c["capture"]: c["residual_mk"] for c in ramped.summary["tables"]["main"]["checks"]}
    tried = {trial["capture"]: trial["a"]["residual_mk"] for trial in same["checks"]}
    assert [tried[number] for number in own] == pytest.approx(list(own.values()), rel=0.03)
    drifted = check.mean + np.random.default_rng(0).normal(0, 30, check.mean.shape)
    stale = ramped.calibration.refreshed(drifted, **readings)
    assert station.compare(stale, ramped.folder).recalibrate is True

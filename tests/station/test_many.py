"""Several cameras, blackbodies and modes in one run, judged by what the instruments did."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import station
from instruments.errors import InstrumentError, Interrupted
from instruments.simulated.sources import SimulatedBlackbody
from procedures.errors import InputError
from station.running.operator import Operator
from tests.instruments.genicam.cameras import viky
from tests.instruments.genicam.producer import build_producer
from tests.station.line_endings import campaign, emulated_line
from tests.support import said, summary_of, write

RECIPE = {
    "frames": 16,
    "steps": [
        {"name": "cold", "blackbody": "20 C", "integration_time": "1.5 ms"},
        {"name": "hot", "blackbody": "40 C"},
        {"name": "check", "blackbody": "30 C"},
        {"name": "back", "blackbody": "20 C"},
    ],
    "tables": {"main": {"method": "two_point", "low": "cold", "high": "hot"}},
    "verify": "check",
    "limits": {"netd": {"max": "30 mK"}},
}
SIMULATED = {"driver": "simulated"}
CAMERA = SIMULATED | {"width": 32, "height": 24}
MODES = {"full": {}, "half": {"features": {"sensitivity": 1050}}}


def bench(cameras="", blackbodies=0, **more):
    """`cameras` are places, each with any keys of its own. Several blackbodies get a stage."""
    keys = {"camera": CAMERA, "blackbody": SIMULATED}
    if cameras:
        own = cameras if isinstance(cameras, dict) else {place: {} for place in cameras}
        del keys["camera"]
        keys["cameras"] = {place: CAMERA | keys_of for place, keys_of in own.items()}
    if blackbodies:
        del keys["blackbody"]
        keys["stage"] = SIMULATED
        keys["blackbodies"] = {
            name: SIMULATED | {"stage_position": f"{300 * (n + 1)} mm"}
            for n, name in enumerate("xyz"[:blackbodies])
        }
        for n, camera in enumerate(keys.get("cameras", {}).values()):
            camera["stage_position"] = f"{60 * n} mm"
    return keys | more


def fault(kind, on, after=0, times=999):
    return {"faults": [{"kind": kind, "on": on, "after": after, "times": times}]}


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def setpoints(monkeypatch):
    """What the simulated sources were sent, as (name, °C)."""
    sent, write_setpoint = [], SimulatedBlackbody.write_setpoint

    def noted(source, temperature_c):
        sent.append((source.context.role, temperature_c))
        write_setpoint(source, temperature_c)

    monkeypatch.setattr(SimulatedBlackbody, "write_setpoint", noted)
    return sent


def bench_time_s(result):
    return max(part.summary["bench_time_s"] for part in (result.parts or {"": result}).values())


def levels_dn(folder):
    return [capture.mean.mean() for capture in station.open_session(folder).captures]


@pytest.mark.long
def test_a_bench_of_many_takes_the_share_of_the_time_that_it_should_and_the_plan_knows():
    alone_s = bench_time_s(station.run(RECIPE, bench(), "alone"))
    for name, recipe, keys, most in (
        ("plates", RECIPE, bench(blackbodies=3), 0.4),
        ("line", RECIPE, bench("ABCD", 3), 4 * 0.125),
        ("modes", RECIPE | {"in_modes": list(MODES)}, bench(modes=MODES), 1.1),
    ):
        taken_s = bench_time_s(station.run(recipe, keys, name))
        assert taken_s <= most * alone_s
        assert station.plan(recipe, keys).duration_s == pytest.approx(taken_s, rel=0.03)


def test_each_camera_sees_its_blackbody_and_gets_the_table_that_it_would_alone():
    seeds = {"A": {"sensor_seed": 1}, "B": {"sensor_seed": 2}}
    events = []
    whole = station.run(RECIPE, bench(seeds, 3), "line", on_event=events.append)
    assert (whole.verdict, list(whole.parts)) == ("pass", ["A", "B"])
    assert whole.summary == summary_of(whole.folder)
    for place, keys in seeds.items():
        alone, part = station.run(RECIPE, bench(camera=CAMERA | keys), place), whole.parts[place]
        assert levels_dn(part) == pytest.approx(levels_dn(alone), abs=10)
        gains = [one.calibration.table().members[0].planes["gain"] for one in (alone, part)]
        assert np.median(np.abs(gains[0] / gains[1] - 1)) < 1e-3
        assert (part.summary["place"], part.summary["run_id"]) == (place, whole.summary["run_id"])
        assert [c.conditions.using for c in station.open_session(part).captures] == list("xyzx")
    assert {e.get("part") for e in events if e["event"] == "capture"} == {"A", "B"}
    assert events[-1] | {"time_s": 0} == {
        "event": "end",
        "time_s": 0,
        "status": "complete",
        "verdict": "pass",
    }


@pytest.mark.parametrize(
    ("trouble", "status"),
    [
        (fault("broken", "connect"), 3),
        (fault("broken", "grab", 2), 3),
        (fault("timeout", "grab", 1), 3),
        (fault("broken", "read", 30), 3),
        ({"shutter": SIMULATED | fault("broken", "move")}, 3),
        ({"housing_probe": "lens"}, 3),
        ({"sensitivity": 9000}, 2),
        ({"read_noise": "6 DN"}, 1),
    ],
)
def test_one_cameras_trouble_costs_the_others_nothing(cli, setpoints, tmp_path, trouble, status):
    write(tmp_path / "recipe.yaml", json.dumps(RECIPE))
    write(tmp_path / "bench.yaml", json.dumps(bench({"A": {}, "B": trouble, "C": {}}, 2)))
    done = cli("run", "recipe.yaml", "--bench", "bench.yaml", "--out", "run", "--json")
    rows = done.json["parts"]
    assert (done.status, done.json["verdict"]) == (status, "fail" if status == 1 else "none")
    assert [rows[place]["verdict"] for place in "AC"] == ["pass"] * 2
    assert rows["B"]["status"] == done.json["status"] == ("complete" if status == 1 else "failed")
    assert not summary_of(tmp_path / "run/A")["warnings"]
    assert dict(setpoints) == {"blackbody x": 25, "blackbody y": 25}


def test_resume_takes_only_what_is_lacking_and_the_others_name_the_parts(cli, tmp_path):
    broken = {"B": fault("broken", "grab", 3), "C": fault("broken", "connect")}
    first = station.run(RECIPE, bench({"A": {}} | broken), "run")
    assert [part.summary["status"] for part in first.parts.values()] == [
        "complete",
        *["failed"] * 2,
    ]
    events = []
    assert station.resume("run", cameras="B", on_event=events.append).verdict == "none"
    assert [(e["part"], e["id"]) for e in events if e["event"] == "capture"] == [("B", 4)]
    assert station.resume("run/C").summary["place"] == "C"
    assert summary_of(tmp_path / "run")["verdict"] == "pass"

    assert cli("show", "run", "--json").json["parts"]["C"]["planned"] == 4
    assert cli("replay", "run", "--out", "again").status == 0
    assert "3 PASS" in cli("show", "again").out
    assert sorted(row["folder"][-1] for row in cli("list", "run", "--json").json) == list("ABC")
    for command in (
        ("export", "run", "--format", "npy", "--out", "e"),
        ("compare", "run", "again"),
    ):
        refused = cli(*command)
        assert refused.status == 2 and said([refused.err], "in parts", "A, ", "B, ")
    shutil.rmtree("run/B")
    lacking = cli("show", "run", "--json")
    assert (lacking.status, lacking.json["verdict"]) == (3, "none")


def test_a_place_never_takes_an_earlier_cameras_verdict():
    station.run(RECIPE, bench("AB"), "run")
    with pytest.raises(InputError, match="already exists"):
        station.run(RECIPE, bench("C"), "run")
    with pytest.raises(InputError, match="says that its serial"):
        station.run(RECIPE, bench({"A": {"serial": "1"}}), "run", force=True, serial="2")
    assert list(station.resume("run").parts) == ["A", "B"]
    again = station.run(
        RECIPE, bench({"A": {}, "B": fault("broken", "connect")}), "run", force=True
    )
    assert (again.verdict, again.parts["B"].verdict) == ("none", "none")
    assert station.resume("run").parts["B"].summary["run_id"] == again.summary["run_id"]


@pytest.mark.parametrize("ending", ["stop", "stage", "out of view"])
def test_what_ends_every_part_parks_every_source_and_can_be_resumed(setpoints, ending):
    keys = bench("AB", 3)
    if ending == "stage":
        keys["stage"] = SIMULATED | fault("broken", "move", 3)
    elif ending == "out of view":
        keys["blackbodies"]["z"] |= fault("broken", "read", 20)

    def stop(event):
        if ending == "stop" and event["event"] == "capture":
            raise Interrupted(2, "stopped")

    with pytest.raises(Interrupted if ending == "stop" else InstrumentError) as raised:
        station.run(RECIPE, keys, "run", on_event=stop)
    assert raised.value.__notes__ == [
        'Finished captures are kept. Go on with: station resume "run"'
    ]
    assert max(c for _, c in setpoints) == 40 and set(dict(setpoints).values()) == {25}
    assert station.resume("run").verdict == "pass"


def test_a_blackbody_moves_on_while_another_is_in_view_and_never_while_it_is(setpoints):
    steps = [{"name": "a", "blackbody": [f"{c} C" for c in (30, 60, 32, 62, 30)]}]
    keys = bench(blackbodies=2)
    keys["blackbodies"]["y"]["limits"] = ["5 C", "40 C"]

    def note(event):
        if event["event"] == "capture":
            setpoints.append(event["id"])

    station.run({"frames": 2, "steps": steps}, keys, "run", on_event=note)
    x, y = "blackbody x", "blackbody y"
    assert setpoints[:10] == [(x, 60), (y, 30), 1, (y, 32), 2, (x, 62), 3, (y, 30), 4, 5]


def test_using_is_obeyed_and_a_return_goes_back_to_its_blackbody():
    steps = [dict(step) for step in RECIPE["steps"]]
    steps[0]["using"] = "z"
    steps.insert(1, {"name": "dark", "integration_time": "20 us"})
    plan = station.plan({"steps": steps}, bench(blackbodies=3)).as_json()
    assert [capture["using"] for capture in plan["captures"]] == list("zzxyz")


def test_each_blackbodys_emissivity_is_allowed_for():
    steps = [{"name": "a", "blackbody": [f"{c} C" for c in (20, 30, 40, 50, 55, 20)]}]
    recipe = {"frames": 16, "steps": steps, "radiometry": {"captures": "a"}}
    keys = bench(blackbodies=3)
    for own, emissivity in zip(keys["blackbodies"].values(), (1.0, 0.7, 0.9), strict=True):
        own["emissivity"] = emissivity
    summary = station.run(recipe, keys, "run").summary
    assert summary["radiometry"]["fit_error_k"] < 0.05
    assert not {"wrong_label", "plates_disagree"} & {one["code"] for one in summary["findings"]}


def test_two_plates_that_disagree_are_named(monkeypatch):
    true_c = SimulatedBlackbody.true_temperature_c
    monkeypatch.setattr(SimulatedBlackbody, "read_temperature", true_c)
    monkeypatch.setattr(
        SimulatedBlackbody,
        "true_temperature_c",
        lambda plate: true_c(plate) + 0.4 * (plate.context.role == "blackbody y"),
    )
    twice = [{"name": "both", "blackbody": "30 C", "using": name} for name in "xy"]
    steps = [*RECIPE["steps"][:2], *twice]
    warnings = station.run({"steps": steps}, bench(blackbodies=2), "warm").summary["warnings"]
    assert said(warnings, "blackbody y looks 0.4", "warmer than the blackbody x")

    keys = bench(blackbodies=3)
    keys["blackbodies"]["z"]["plate"] = {"edges": "15 %"}
    warnings = station.run(RECIPE, keys, "uneven").summary["warnings"]
    assert said(warnings, "may disagree in evenness")


def test_a_stage_that_slips_is_put_back_and_the_stack_taken_again():
    steady = station.run(RECIPE, bench(blackbodies=2), "steady")
    keys = bench(blackbodies=2, stage=SIMULATED | fault("slip", "grab", 1, 1))
    slipped = station.run(RECIPE, keys, "slipped")
    assert [c.measured.retakes for c in station.open_session(slipped).captures] == [0, 1, 0, 0]
    assert levels_dn(slipped) == pytest.approx(levels_dn(steady), abs=10)


def test_modes_share_each_temperature_but_one_that_needs_a_person(setpoints, monkeypatch):
    monkeypatch.setattr(Operator, "ask", lambda _, message: setpoints.append(message))
    modes = MODES | {"nd": {"wheel": "60 deg"}, "tele": {"prompt": "Fit the lens"}}
    keys = bench("A", modes=modes, wheel=SIMULATED | {"filters": {"60 deg": "10 %"}})
    extra = {"name": "hotter", "blackbody": "60 C", "mode": "nd"}
    recipe = RECIPE | {"in_modes": ["tele", "nd", "half", "full"], "limits": {}}
    whole = station.run(recipe | {"steps": [*RECIPE["steps"], extra]}, keys, "run")
    sent = [one if isinstance(one, str) else one[1] for one in setpoints]
    assert sent == [20, 40, 30, 20, 60, "Fit the lens", 20, 40, 30, 20, 25]
    slopes = {path: part.summary["responsivity_dn_per_k"] for path, part in whole.parts.items()}
    shares = {path: slope / slopes["A/full"] for path, slope in slopes.items()}
    assert shares == pytest.approx({"A/full": 1, "A/tele": 1, "A/half": 0.5, "A/nd": 0.1}, rel=0.3)
    assert whole.parts["A/half"].summary["mode_settings"] == {"sensitivity": "1050.0"}


def test_a_camera_that_fell_behind_has_the_bench_put_back_when_it_is_resumed(monkeypatch):
    asked = []
    monkeypatch.setattr(Operator, "ask", lambda _, message: asked.append(message))
    steps = [{"name": "with", "repeat": 2}, {"name": "without", "prompt": "Take the window out"}]
    station.run({"steps": steps}, bench({"A": {}, "B": fault("broken", "grab", 1)}), "run")
    station.resume("run")
    assert asked == [steps[1]["prompt"], "Put the bench back as it was for 'with'", asked[0]]


def test_a_camera_that_reconnects_is_put_back_into_its_mode():
    recipe = RECIPE | {"in_modes": list(MODES)}
    steady = station.run(recipe, bench(modes=MODES), "steady")
    camera = CAMERA | fault("disconnect", "grab", 3, 1)
    shaken = station.run(recipe, bench(camera=camera, modes=MODES), "shaken")
    for mode in MODES:
        assert levels_dn(shaken.parts[mode]) == pytest.approx(levels_dn(steady.parts[mode]), abs=10)
        assert station.open_session(shaken.parts[mode]).section("drift_checks")


def test_cameras_wait_together_for_their_own_temperatures():
    step = {"name": "soak", "chamber": "30 C", "blackbody": "30 C", "settle_camera": True}
    recipe = {"frames": 2, "steps": [step | {"wait": "5 min"}]}
    times_s = [
        bench_time_s(station.run(recipe, bench(places, chamber=SIMULATED), places))
        for places in ("A", "ABC")
    ]
    assert times_s[1] == pytest.approx(times_s[0], abs=1)


def test_a_genicam_cameras_mode_is_read_back_and_undone(tmp_path):
    producer = build_producer(tmp_path, AcquisitionFrameRate=200)
    camera = {"driver": "genicam", "producer": str(producer.path)}
    modes = {"high": {"features": {"Gain": 2.0, "Width": 32}}, "usual": {}}
    gains = {}

    def note(event):
        if event["event"] == "grabbing":
            gains.setdefault(event["part"], set()).add(producer["Gain"])

    recipe = {
        "frames": 4,
        "in_modes": list(modes),
        "steps": [{"name": "a"}, {"name": "b", "wait": "1 ms"}],
    }
    whole = station.run(recipe, {"camera": camera, "modes": modes}, "run", yes=True, on_event=note)
    assert gains == {"high": {2.0}, "usual": {1.0}} and producer["Gain"] == 1.0
    assert whole.parts["high"].summary["mode_settings"] == {"Gain": "2.0", "Width": "32"}
    assert [station.open_session(one).setup.shape[1] for one in whole.parts.values()] == [32, 64]


USERS_CAMERA = """
import time
import numpy as np
state = {"level": 0, "frames": 0}
def set_mode(name):
    state["level"] = 1000 * len(name)
def grab():
    state["frames"] += 1
    while HANGS and state["frames"] > 150:
        time.sleep(1)
    return np.random.poisson(100, (24, 32)) + state["level"]
"""


@pytest.mark.long
def test_a_camera_that_hangs_in_its_own_process_costs_the_others_nothing(tmp_path):
    cameras = {
        place: {
            "driver": "python",
            "file": str(write(tmp_path / f"{place}.py", f"HANGS = {hangs}\n{USERS_CAMERA}")),
            "own_process": hangs,
        }
        for place, hangs in (("A", True), ("B", False))
    }
    recipe = {"frames": 200, "in_modes": ["a", "bb"], "steps": [{"name": "a"}]}
    keys = {"cameras": cameras, "modes": {"a": {}, "bb": {}}, "watchdog": "2 s", "retries": 0}
    whole = station.run(recipe, keys, "run", yes=True)
    assert whole.parts["A/a"].summary["status"] == "failed"
    assert levels_dn("run/B/a") + levels_dn("run/B/bb") == pytest.approx([1100, 2100], abs=1)


def test_genicam_cameras_are_found_by_their_scanned_numbers():
    features = {"PixelFormat": "Mono8", "AcquisitionFrameRate": 200}
    camera = {"driver": "genicam", "producer": str(viky()), "own_process": False}
    keys = {"cameras": dict.fromkeys("AB", camera | {"features": features})}
    recipe = {"frames": 2, "steps": [{"name": "a"}]}
    with pytest.raises(InputError, match="same device as the camera A"):
        station.plan(recipe, keys)
    whole = station.run(recipe, keys, "run", yes=True, serial={"A": "1", "B": "0"})
    assert [part.summary["camera"]["serial"] for part in whole.parts.values()] == ["1", "0"]


def test_with_no_stage_the_operator_brings_them_together(tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr(Operator, "ask", lambda _, message: asked.append(message))
    recipe = {"frames": 2, "settle": {"hold": "0 s", "band": "0.5 K"}}
    recipe["steps"] = [
        {"name": "a", "blackbody": c, "using": u}
        for c, u in (("30 C", "plate0"), ("50 C", "plate2"))
    ]
    with emulated_line(tmp_path, ["fluke_418x"] * 3) as line:
        keys = json.loads(line.path.read_text())
        del keys["stage"]
        with pytest.raises(InputError, match="bring each camera and blackbody together"):
            station.run(recipe, keys, "run", yes=True)
        station.run(recipe, keys, "run")
        assert [source.setpoint_c for source in line.sources] == [25] * 3
    assert asked == [f"Point the camera {c} at the blackbody plate{n}" for n in "02" for c in "AB"]
    cold, hot = levels_dn("run/B")
    assert hot > cold + 2000


def test_check_and_safe_serve_every_instrument(cli, tmp_path):
    with emulated_line(tmp_path, ["eurotherm", "ci_sr800n", "modbus"]) as line:
        checked = cli("check", "--bench", line.path, "--json").json
        assert checked["ok"] and "level" in checked["instruments"]["camera B"]["identity"]
        for source in line.sources:
            source.take_setpoint(90)
        assert cli("safe", "--bench", line.path).status == 0
        assert [source.setpoint_c for source in line.sources] == [25] * 3
        assert (line.stage.position_mm, line.wheel.homed) == (pytest.approx(1, abs=0.01), False)


@pytest.mark.long
def test_the_watchdog_parks_every_blackbody(tmp_path):
    assert [ending for ending, _ in campaign(tmp_path, ["kill"])[0]] == ["kill"]


AT_COM3 = {"driver": "fluke_418x", "address": "COM3"}


@pytest.mark.parametrize(
    ("keys", "recipe", "cause"),
    [
        (bench("AB", camera=CAMERA), {}, "either camera or cameras"),
        (bench(["../up"]), {}, "cannot be the name of a folder"),
        (bench(["NUL"]), {}, "cannot be the name of a folder"),
        (bench("Aa"), {}, "only in case"),
        (bench([f"c{n}" for n in range(17)]), {}, "up to 16"),
        (bench("AB", stage=SIMULATED), {}, "cameras.A: needs a stage_position"),
        (bench("AB", shutter={"driver": "camera"}), {}, "among that camera's keys"),
        (bench("AB", 2, stage=SIMULATED | {"limits": ["250 mm", "1 m"]}), {}, "B .* x, 240 mm"),
        (
            {"camera": CAMERA, "blackbodies": {"x": AT_COM3, "y": AT_COM3 | {"address": "com3"}}},
            {},
            "blackbodies.y: is the same device as the blackbody x",
        ),
        (bench({"A": {"serial": "7"}, "B": {"serial": "7"}}), {}, "are the same device"),
        (bench(modes={"nd": {"wheel": "60 deg"}}), {}, "has no wheel"),
        (bench(modes={"m": {"features": {"sensitivty": 1}}}), {}, "did you mean 'sensitivity'"),
        (bench(modes=MODES), {"in_modes": ["halve"]}, "did you mean 'half'"),
        (bench(blackbodies=2), {"steps": [{"name": "a", "using": "w"}]}, "no blackbody 'w'"),
        (bench(blackbodies=2), {"steps": [{"name": "a", "blackbody": "200 C"}]}, "every blackbody"),
        (bench(modes=MODES), {"steps": [{"name": "a"}, {"name": "b", "mode": "half"}]}, "in_modes"),
    ],
)
def test_a_bench_that_cannot_work_is_refused_before_anything_heats(setpoints, keys, recipe, cause):
    with pytest.raises(InputError, match=cause):
        station.run({"steps": RECIPE["steps"]} | recipe, keys, "run")
    assert all(target_c == 25 for _, target_c in setpoints)


@pytest.mark.parametrize(
    ("keys", "serial", "cause"),
    [
        (bench("AB"), ["A=0042", "B=0042"], "for the camera A too"),
        (bench("AB"), ["A=1", "A=2"], "has been given 1 already"),
        (bench("AB"), "0042", "say which place"),
        (bench("AB"), {"E": "1"}, "no camera 'E'"),
        (bench(), 42, "as text"),
        (bench(), " ", "printable"),
        (bench(camera=CAMERA | {"serial": "42"}), "0042", "says that its serial number is 42"),
        (bench({"A": {}, "B": {"serial": "9"}}), {"B": "8"}, "camera B says"),
        (bench({"A": {}, "B": {"serial": "9"}}), {"A": "9"}, "both have the serial number 9"),
    ],
)
def test_a_serial_number_that_cannot_be_right_is_refused_before_anything_heats(
    setpoints, keys, serial, cause
):
    with pytest.raises(InputError, match=cause):
        station.run(RECIPE, keys, "run", serial=serial)
    assert all(target_c == 25 for _, target_c in setpoints)
    assert {path.name for path in Path().rglob("*.*")} <= {"run.log"}


def test_a_serial_number_is_text_and_leads_nowhere(tmp_path):
    file = write(tmp_path / "camera.py", f"HANGS = False\n{USERS_CAMERA}")
    keys = {"camera": {"driver": "python", "file": str(file)}}
    for serial in ("0042", "../../x"):
        result = station.run({"steps": [{"name": "a"}]}, keys, serial=serial, yes=True)
        assert result.summary["camera"]["serial"] == serial
        assert result.folder.resolve().parent == tmp_path.resolve() / "runs"


CHANGING_CAMERA = """
from pathlib import Path
import numpy as np
state = {"mode": None}
def connect():
    return {"serial": "1", "gain": "high"} | (CHANGE if Path("lost").exists() else {})
def set_mode(name):
    state["mode"] = name
    state["frames"] = 0
def grab():
    state["frames"] = state.get("frames", 0) + 1
    if state["mode"] == "a" and state["frames"] > 60 and not Path("lost").exists():
        Path("lost").touch()
        raise OSError("link lost")
    return np.random.poisson(100, (24, 32))
"""


@pytest.mark.parametrize(
    ("change", "own_process", "cause"),
    [
        ({"serial": "2"}, True, "serial was 1 and is now 2"),
        ({"gain": "low"}, False, "gain was high and is low"),
        ({}, False, None),
    ],
)
def test_a_camera_that_comes_back_changed_stops_in_every_mode(tmp_path, change, own_process, cause):
    file = write(tmp_path / "camera.py", f"CHANGE = {change}\n{CHANGING_CAMERA}")
    camera = {"driver": "python", "file": str(file), "own_process": own_process}
    recipe = {"frames": 64, "in_modes": ["a", "b"], "steps": [{"name": "a"}]}
    whole = station.run(recipe, {"camera": camera, "modes": {"a": {}, "b": {}}}, "run", yes=True)
    assert (tmp_path / "lost").exists()
    for row in whole.summary["parts"].values():
        assert row["status"] == ("failed" if cause else "complete")
        assert not cause or cause in row["error"]


@pytest.mark.parametrize("folder", ["run", "run/A"])
def test_resume_refuses_the_camera_of_a_finished_place(folder):
    station.run(RECIPE, bench({"A": fault("broken", "connect"), "B": {"serial": "SB"}}), "run")
    with pytest.raises(InputError, match="both have the serial number SB"):
        station.resume(folder, overrides={"cameras.A.serial": "SB"})
    assert station.resume(folder, overrides={"cameras.A.serial": "SA"}).verdict == "pass"


def test_an_earlier_cameras_table_says_so_while_the_new_run_is_unfinished(cli):
    station.run(RECIPE, bench(), "run", overrides={"camera.serial": "OLD"})
    assert not said(station.load_calibration("run").doubts, "OLD")
    new = CAMERA | {"serial": "NEW"} | fault("broken", "grab", 2)
    with pytest.raises(InstrumentError):
        station.run(RECIPE, bench(camera=new), "run", force=True)
    with pytest.warns(station.CalibrationWarning, match="of the camera OLD"):
        station.load_calibration("run/calibration.h5").apply(np.full((24, 32), 5000))
    exported = cli("export", "run", "--format", "npy", "--out", "e", "--json")
    assert exported.status == 0 and said(exported.json["warnings"], "camera OLD", "unfinished")
    assert not said(station.resume("run").calibration.doubts, "unfinished")


def test_the_operator_is_told_to_undo_each_mode_that_they_set_up(monkeypatch, capsys):
    asked = []
    monkeypatch.setattr(Operator, "ask", lambda _, message: asked.append(message))
    modes = {"tele": {"prompt": "Fit tele"}, "wide": {"prompt": "Fit wide"}}
    recipe = {"frames": 2, "in_modes": list(modes), "steps": [{"name": "a"}]}
    station.run(recipe, bench(modes=modes), "run")
    assert asked == ["Fit tele", "Undo what was done for the mode tele", "Fit wide"]
    assert capsys.readouterr().out == "Undo what was done for the mode wide.\n"


def test_a_stage_that_keeps_slipping_ends_the_run_for_all():
    events, keys = [], bench("AB", 2, stage=SIMULATED | fault("slip", "grab", 1))
    with pytest.raises(InstrumentError, match="4 times: the stage"):
        station.run(RECIPE, keys, "run", on_event=events.append)
    assert len({event["part"] for event in events if event["event"] == "retake"}) == 1


def test_a_run_in_modes_names_its_parts_and_what_a_later_run_leaves_of_them(cli):
    keys = bench({"A": {}, "B": fault("broken", "grab", 1)}, modes=MODES)
    station.run(RECIPE | {"in_modes": list(MODES), "limits": {}}, keys, "run")
    refused = cli("export", "run/A", "--format", "npy", "--out", "e")
    assert refused.status == 2 and said([refused.err], "in parts", "full, ", "half")
    replayed = cli("replay", "run", "--out", "again", "--json")
    assert replayed.json["verdict"] == "none" and replayed.status > 1
    events = []
    station.run(RECIPE, keys, "run", force=True, cameras="A", on_event=events.append)
    assert said([e.get("message", "") for e in events], "A/full, A/half, B/full, B/half from")

"""The Python API as a notebook uses it."""

import copy
import json
import pickle
import pydoc
import re
import warnings
from datetime import datetime
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pytest

import station
from station.running import new_folder
from tests.support import SHORT_RECIPE, bench_text, write

RECIPE = {
    "name": "short",
    "frames": np.int64(16),
    "steps": (
        {"name": "cold", "blackbody": "20 C", "integration_time": "1.5 ms"},
        {"name": "hot", "blackbody": "40 C"},
        {"name": "check", "blackbody": ["30 C", "35 C"]},
    ),
    "tables": {"main": {"method": "two_point", "low": "cold", "high": "hot"}},
    "verify": "check",
    "limits": {"nu": {"max": "0.3 %"}},
}
BENCH = {
    "camera": {"driver": "simulated", "width": 64, "height": 48},
    "blackbody": {"driver": "simulated"},
}
TINY = {"name": "tiny", "frames": 2, "steps": [{"name": "a", "blackbody": "25 C"}]}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return station.run(RECIPE, MappingProxyType(BENCH), tmp_path_factory.mktemp("api") / "run")


def test_mappings_give_what_their_files_give_and_replay(result, tmp_path):
    files = write(tmp_path / "r.yaml", SHORT_RECIPE), write(tmp_path / "b.yaml", bench_text())
    from_files = station.run(*files, tmp_path / "files")
    assert result.verdict == "pass"
    assert result.summary["tables"] == from_files.summary["tables"]
    assert station.replay(result, tmp_path / "again").summary == result.summary
    stored = write(tmp_path / "stored.yaml", station.open_session(result).header.recipe)
    assert station.plan(stored, BENCH).as_json() == station.plan(*files).as_json()


def test_a_run_from_mappings_is_resumed_and_leaves_them_unchanged(tmp_path):
    given = copy.deepcopy((RECIPE, BENCH))
    slow = {"settle": {"hold": "1 s", "timeout": "100 s"}, "camera.serial": "0123"}
    with pytest.raises(station.InstrumentError, match="did not settle"):
        station.run(*given, tmp_path, overrides=slow)
    assert given == (RECIPE, BENCH)
    resumed = station.resume(tmp_path, overrides={"settle.timeout": "20 min"})
    assert (len(resumed.summary["captures"]), resumed.summary["camera"]["serial"]) == (4, "0123")


def test_plan_is_what_the_command_prints(cli):
    overrides = {"frames": 8, "steps.check.blackbody": ["30 °C", "20 C"], "keep_frames": True}
    plan = station.plan("two-point", "sim", overrides=overrides)
    flags = ["frames=8", "steps.check.blackbody=[30 C, 20 C]", "keep_frames=true"]
    printed = cli("plan", "two-point", "--bench", "sim", "--json", *(f"--set={f}" for f in flags))
    assert json.loads(json.dumps(plan.as_json())) == printed.json
    assert sorted(c.conditions.blackbody_c for c in plan.captures) == [20, 20, 30, 40]
    assert {(c.frames, c.keep_frames) for c in plan.captures} == {(8, True)}


def circular():
    recipe = {"name": "loop"}
    recipe["region"] = recipe
    return recipe


@pytest.mark.parametrize(
    ("recipe", "overrides", "words"),
    [
        (
            {"steps": [{"name": "a", "blackbody": 20}]},
            (),
            "the recipe: steps[0].blackbody: 20 needs",
        ),
        ({"steps": [{"name": {"a"}}]}, (), "steps[0].name: expected text, a number"),
        (circular(), (), "nested deeper"),
        ({**TINY, "name": "a\0b"}, (), "not a valid character"),
        (None, (), "a file, a shipped name or a mapping, not NoneType"),
        (TINY, {"frames": object()}, "the overrides: frames: expected text"),
        (TINY, {"camera": {"width": 64}}, "keep the rest, set camera.width"),
        (TINY, "frames=0", "--set frames=0: frames:"),
    ],
)
def test_a_bad_mapping_is_refused_with_its_place(recipe, overrides, words):
    with pytest.raises(station.InputError, match=re.escape(words)):
        station.plan(recipe, BENCH, overrides=overrides)


def test_export_and_compare_do_what_the_commands_do(result, cli, tmp_path):
    assert cli("export", result.folder, "--format=fixed", "--out=a", "--gain-bits=18").status == 0
    with pytest.warns(station.CalibrationWarning) as heard:
        files = station.export_tables(result.calibration, "fixed", "b", gain_bits=18)
    assert any("simulated" in str(warning.message).lower() for warning in heard)
    assert {f.name: f.read_bytes() for f in files} == {
        f.name: f.read_bytes() for f in Path("a").iterdir()
    }
    with pytest.raises(station.InputError, match="from 2 to 64"):
        station.export_tables(result, "fixed", "c", word_bits=0)

    other = station.run(RECIPE, BENCH, "other", seed=1)
    compared = station.compare(result, other)
    assert (compared.recalibrate, station.compare(result, result).recalibrate) == (True, False)
    printed = cli("compare", result.folder, "other", "--json").json
    assert json.loads(json.dumps(compared.as_json())) == printed
    bare = station.compare(result.calibration, other.calibration)
    assert bare.recalibrate is None and "give B as its Result" in bare.reasons[-1]


def test_reprs_are_one_short_line_and_help_covers_the_api(result, cli):
    things = result, station.open_session(result), station.compare(result, result)
    shown = [repr(thing).replace(str(result.folder), "") for thing in things]
    assert all(len(text) < 80 and "simulated" in text for text in shown), shown
    assert "verdict pass" in shown[0] and "4 captures of 64×48" in shown[1]
    assert repr(station.plan(RECIPE, BENCH)).startswith("<Plan of 'short': 4 captures, about ")
    page = pydoc.render_doc(station, renderer=pydoc.plaintext)
    assert [name for name in station.__all__ if f"{name}(" not in page] == []
    assert station.__version__ == cli("--version").out.strip()


@pytest.mark.parametrize(
    ("serial", "in_the_name"),
    [(None, "SIM-7"), ("../A:1\\x*?. ", "A-1-x"), ("仪" * 200, "仪" * 13)],
    ids=["the camera's", "unsafe", "long"],
)
def test_the_default_folder_has_the_serial(serial, in_the_name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = station.run(TINY, BENCH, seed=7, overrides={"camera.serial": serial}).folder
    assert re.fullmatch(rf"runs/tiny-{in_the_name}-\d{{8}}-\d{{6}}", folder.as_posix())


def test_two_runs_in_one_second_are_apart_before_either_has_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frozen = type("Frozen", (), {"now": lambda: datetime(2026, 3, 1, 14, 5, 30)})
    monkeypatch.setattr(new_folder, "datetime", frozen)
    with (
        new_folder.new_folder("a", "7", tmp_path) as one,
        new_folder.new_folder("a", "7", tmp_path) as two,
    ):
        assert (one.name, two.name) == ("a-7-20260301-140530", "a-7-20260301-140530-2")
    assert list(Path("runs").iterdir()) == []


def test_a_calibration_can_be_copied_and_sent_to_another_process(result):
    frame, calibration = np.full((48, 64), 6000, np.uint16), station.load_calibration(result)
    with warnings.catch_warnings(action="ignore"):
        expected = calibration.apply(frame)
    for twin in (pickle.loads(pickle.dumps(calibration)), copy.deepcopy(calibration)):
        with pytest.warns(station.CalibrationWarning) as said:
            assert np.array_equal(twin.apply(frame, integration_time_s=0.003), expected)
        assert any("not at 3 ms" in str(one.message) for one in said)
    assert pickle.loads(pickle.dumps(result)).summary == result.summary


def test_a_table_cannot_be_changed_behind_the_back_of_apply(result):
    with pytest.raises(ValueError, match="read-only"):
        result.calibration.table().gain[...] *= 2


def test_a_time_with_a_unit_is_refused_in_plain_words(result):
    with pytest.raises(station.InputError, match="numbers, in seconds"):
        result.calibration.apply(np.zeros((48, 64)), integration_time_s="1.5 ms")

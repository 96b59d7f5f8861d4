"""`plan` refuses exactly the limits that a run could not measure, and `init` gives a fit pair."""

import json

import pytest

import station
from procedures.recipe.limits import FIGURES
from station.commands.plan import prepare
from station.inputs.shipped import shipped
from tests.support import SMALL, write

TWO_POINT = {"main": {"method": "two_point", "low": "a", "high": "b"}}
ONE_POINT = {"main": {"method": "one_point", "reference": "a"}}


def steps(*levels):
    return [
        {"name": name, "blackbody": f"{temperature} C", "integration_time": f"{time} ms"}
        for name, (temperature, time) in zip("abc", levels, strict=False)
    ]


RECIPES = {
    "whole": {"frames": 16, "steps": steps((20, 1), (40, 1), (30, 1)), "tables": TWO_POINT},
    "single frames": {"frames": 1, "steps": steps((20, 2), (45, 2), (30, 2)), "tables": TWO_POINT},
    "short stacks": {"frames": 4, "steps": steps((20, 2), (45, 2), (30, 2)), "tables": TWO_POINT},
    "a repeat": {"frames": 16, "steps": steps((20, 1), (40, 1), (20, 1)), "tables": TWO_POINT},
    "a near one": {"frames": 16, "steps": steps((20, 1), (40, 1), (22, 1)), "tables": TWO_POINT},
    "one level": {"frames": 16, "steps": steps((20, 1), (20, 1)), "tables": ONE_POINT},
    "only times": {"frames": 16, "steps": steps((30, 1), (30, 2), (30, 1.5)), "tables": ONE_POINT},
    "no table": {"frames": 16, "steps": steps((20, 1), (40, 1)), "bad_pixels": {"rules": ["dead"]}},
}


def wide_limit(name):
    unit = FIGURES[name].unit
    if name == "indication_error":
        return {"max": "1 K"}
    return {"min": f"0 {unit.symbol}" if unit.kind else 0}


@pytest.mark.parametrize("kind", RECIPES)
def test_plan_refuses_the_limits_that_analysis_cannot_measure_and_no_others(kind, tmp_path):
    def recipe(names):
        limits = {name: wide_limit(name) for name in names}
        return write(tmp_path / "r.yaml", json.dumps(RECIPES[kind] | {"limits": limits}))

    refused = set()
    for name in FIGURES:
        try:
            prepare(recipe([name]), "sim")
        except station.InputError as error:
            assert f"limits.{name}: cannot be measured: it needs" in str(error)
            refused.add(name)
    station.run(recipe([]), "sim", tmp_path / "run", overrides=SMALL)
    judged = station.replay(tmp_path / "run", tmp_path / "again", recipe(FIGURES)).summary["limits"]
    assert refused == {limit["name"] for limit in judged if limit["value"] is None}


def test_an_inherited_fill_is_shown_as_the_time_of_the_capture_that_finds_it(cli, tmp_path):
    hot = {"name": "hot", "blackbody": "40 C", "integration_time": {"fill": "70 %"}}
    write(tmp_path / "r.yaml", json.dumps({"steps": [hot, {"name": "cold", "blackbody": "20 C"}]}))
    shown = cli("plan", "r.yaml", "--bench", "sim").out
    assert "40 °C, fill 70 %" in shown and "20 °C, the time of capture 1" in shown
    captures = cli("plan", "r.yaml", "--bench", "sim", "--json").json["captures"]
    assert [capture["time_of_capture"] for capture in captures] == [None, 1]


@pytest.mark.parametrize("name", shipped("recipe"))
def test_init_writes_a_bench_that_can_run_its_recipe(name, cli):
    assert cli("init", "--recipe", name).status == 0
    spec = prepare("recipe.yaml", "bench.yaml").bench.spec
    models = {"staircase": "lwir", "shutter-referenced": "microbolometer"}
    assert spec.virtual and spec.camera.model == models.get(name, spec.camera.model)

from itertools import permutations

import pytest

from procedures.errors import InputError
from procedures.findings import messages
from procedures.planning.bench_spec import Part
from procedures.planning.plan import make_plan
from procedures.planning.timing import Timing
from procedures.planning.visits import Visit
from station.inputs.bench_file import bench_from, load_bench
from station.inputs.document import Document
from tests.support import recipe_of, said

SIM = load_bench("sim").spec
GRID = """
steps:
  - {name: g, blackbody: [20 C, 40 C], integration_time: [1 ms, 2 ms]}
  - {name: s, shield: in}
  - {name: sky, source: sky}
"""


def at(celsius, milliseconds):
    return f"{{step: g, blackbody: {celsius} C, integration_time: {milliseconds} ms}}"


def plan_of(text, bench=SIM):
    return make_plan(recipe_of(text), bench)


def order_of(steps):
    captures = plan_of(f"order: fastest\nsteps: [{steps}]").captures
    assert [capture.id for capture in captures] == list(range(1, len(captures) + 1))
    return [(capture.step, capture.conditions.blackbody_c) for capture in captures]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (f"method: two_point, low: g, high: {at(40, 1)}", "must match one capture, but matches 4"),
        (f"method: two_point, low: gg, high: {at(40, 1)}", "did you mean 'g'"),
        (f"method: two_point, low: {at(25, 1)}, high: {at(40, 1)}", "capture 2 (g: 20 °C, 2 ms)"),
        (f"method: two_point, low: {at(40, 1)}, high: {at(40, 1)}", "2 distinct levels"),
        (f"method: two_point, low: {at(40, 2)}, high: sky", "needs a uniform source"),
        (
            f"method: integration_time, low: {at(20, 1)}, high: {at(40, 2)}",
            "one blackbody temperature",
        ),
        (
            f"method: warm_shield, low: {at(20, 2)}, high: {at(40, 2)}",
            "warm_shield needs the shield in",
        ),
        (f"method: warm_shield, low: s, high: {at(40, 1)}", "one integration time"),
        (f"method: staircase, uniform: {at(20, 2)}, scene: {at(40, 2)}", "needs the sky"),
        (f"method: staircase, uniform: {at(20, 1)}, scene: sky", "one integration time"),
        (
            f"method: shutter_referenced, low: {at(20, 2)}, high: {at(40, 2)}, shutter: s",
            "shutter closed",
        ),
        (
            f"method: two_dimensional, hot_long: {at(40, 1)}, hot_short: {at(40, 2)}, "
            f"cold_short: {at(20, 2)}",
            "longer time for hot_long",
        ),
        ("method: polynomial, captures: g, degree: 4", "at least 5 distinct levels"),
        (
            "method: response_surface, captures: {step: g, blackbody: 20 C}",
            "two blackbody temperatures",
        ),
        ("method: one_point, reference: g, per: chamber", "has no chamber"),
    ],
)
def test_captures_that_cannot_serve_a_method_are_refused(table, cause):
    with pytest.raises(InputError) as raised:
        plan_of(f"{GRID}tables: {{t: {{{table}}}}}")
    assert cause in str(raised.value)
    assert raised.value.where[:2] == ("tables", "t")


def test_levels_that_differ_in_both_temperature_and_time_get_a_warning():
    plan = plan_of(
        f"{GRID}tables: {{t: {{method: two_point, low: {at(20, 1)}, high: {at(40, 2)}}}}}"
    )
    assert said(messages(plan.findings), "both temperature and integration time")


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        ("blackbody: 61 C", "outside the blackbody's limits"),
        ("integration_time: 3 ms", "outside the camera's limits"),
        ("shield: in", "needs a shield"),
        ("shutter: closed", "needs a shutter"),
        ("chamber: 30 C", "needs a chamber"),
    ],
)
def test_the_bench_must_be_able_to_do_it(step, cause):
    text = """
    camera: {driver: simulated, limits: [1 ms, 2 ms]}
    blackbody: {driver: simulated, limits: [10 C, 60 C]}
    """
    with pytest.raises(InputError, match=cause):
        plan_of(f"steps: [{{name: a, {step}}}]", bench_from(Document.parse(text, "bench")).spec)


def test_a_huge_plan_is_refused_before_it_is_expanded():
    axis = "{from: 1 C, to: 80 C, step: 0.01 C}"
    with pytest.raises(InputError, match="limit of 10000 captures"):
        plan_of(f"steps: [{{name: a, chamber: {axis}, blackbody: {axis}}}]")


def test_condensation_is_warned_of_under_the_stated_or_assumed_dew_point():
    recipe = "steps: [{name: a, blackbody: 10 C}]"
    assert said(messages(plan_of(recipe).findings), "Condensation", "assumed")
    assert not plan_of(recipe, load_bench("sim", ["room.dew_point=5 C"]).spec).findings


def test_fastest_cools_first_because_cooling_is_slower():
    steps = "{name: a, blackbody: [50 C, 10 C]}, {name: b, blackbody: [30 C, 10 C]}"
    assert order_of(steps) == [("a", 10), ("b", 10), ("b", 30), ("a", 50)]


def test_fastest_is_as_quick_as_any_order():
    step = "{name: a, chamber: [40 C, 10 C], blackbody: [90 C, 20 C, 45 C]}"
    recipe = recipe_of(f"order: fastest\nsteps: [{step}]")
    plan, timing = make_plan(recipe, SIM), Timing(SIM, recipe.settle)
    orders = ([Visit({Part(): [c]}) for c in order] for order in permutations(plan.captures))
    least_s = min(sum(timing.durations_s(order)) for order in orders)
    assert plan.duration_s == pytest.approx(least_s)


@pytest.mark.parametrize("pause", ["wait: 1 min", "prompt: Go"])
def test_nothing_crosses_a_wait_or_a_prompt(pause):
    steps = f"{{name: a, blackbody: [50 C, 30 C]}}, {{name: b, blackbody: [50 C, 30 C], {pause}}}"
    assert order_of(steps) == [("a", 30), ("a", 50), ("b", 50), ("b", 30)]


def test_scenes_stay_behind_the_shutter_frames_that_they_rely_on():
    steps = """{name: s1, blackbody: 60 C, shutter: closed}, {name: a, blackbody: [50 C, 55 C]},
               {name: s2, blackbody: 25 C, shutter: closed}, {name: b, blackbody: 30 C}"""
    assert order_of(steps) == [("s2", 25), ("b", 30), ("s1", 60), ("a", 50), ("a", 55)]


def test_a_found_integration_time_is_found_before_it_is_borrowed():
    steps = """{name: hot, blackbody: 50 C, integration_time: {fill: 70 %}},
               {name: cold, blackbody: 25 C}"""
    assert order_of(steps) == [("hot", 50), ("cold", 25)]


def test_same_as_takes_every_time_of_a_step_with_several_fills():
    first, second, *later = plan_of(
        """
steps:
  - {name: mid, blackbody: 30 C, integration_time: [{fill: 25 %}, {fill: 50 %}]}
  - {name: rest, blackbody: [20 C, 40 C], integration_time: [{same_as: mid}, 1 ms]}
"""
    ).captures
    assert first.search != second.search
    assert [(c.conditions.blackbody_c, c.search) for c in later] == [
        (celsius, search) for celsius in (20, 40) for search in (first.search, second.search, None)
    ]

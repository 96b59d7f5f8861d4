from contextlib import suppress
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from procedures.errors import InputError
from procedures.planning.expand import expand
from procedures.recipe.model import Recipe
from station.inputs.document import Document
from tests.support import recipe_of


def conditions(steps, *fields):
    captures = expand(recipe_of(f"steps: [{steps}]"))
    return [tuple(getattr(c.conditions, field) for field in fields) for c in captures]


def test_the_slowest_axis_is_outermost_whatever_the_written_order():
    step = "{name: a, integration_time: [1 ms, 2 ms], shield: [out, in], chamber: [10 C, 30 C]}"
    assert conditions(step, "chamber_c", "shield", "integration_time_s") == [
        (chamber, shield, time)
        for chamber in (10, 30)
        for shield in ("out", "in")
        for time in (1e-3, 2e-3)
    ]


@pytest.mark.parametrize(
    ("axis", "expected"),
    [
        ("{from: 20 C, to: 20.3 C, step: 0.1 C}", [20, 20.1, 20.2, 20.3]),
        ("{from: 40 C, to: 20 C, step: 10 C}", [40, 30, 20]),
        ("{from: 40 C, to: 20 C, step: -10 K}", [40, 30, 20]),
        ("{from: 20 C, to: 45 C, step: 10 C}", [20, 30, 40]),
        ("{from: 68 F, to: 303.15 K, step: 9 F}", [20, 25, 30]),
        ("[5 C, {from: 20 C, to: 30 C, step: 10 C}]", [5, 20, 30]),
    ],
)
def test_ranges(axis, expected):
    assert conditions(f"{{name: a, blackbody: {axis}}}", "blackbody_c") == [(t,) for t in expected]


@given(st.decimals(-50, 500, places=2), st.decimals("0.01", 20, places=2), st.integers(0, 40))
def test_a_range_is_its_values_written_out(first, step, steps):
    axis = f"{{from: {first} C, to: {first + steps * step} C, step: {step} K}}"
    expected = [(float(first + Decimal(n) * step),) for n in range(steps + 1)]
    assert conditions(f"{{name: a, blackbody: {axis}}}", "blackbody_c") == expected


WORDS = st.sampled_from(["20 C", "0 C", "1 ms", "0 s", "-1 ms", "1e-9 K", "50 %", "in", "a", ""])
KEYS = st.sampled_from(["from", "to", "step", "fill", "same_as", "x"])
VALUES = st.recursive(
    WORDS | st.none() | st.booleans() | st.integers() | st.floats(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=6,
)


@given(st.sampled_from(["blackbody", "integration_time", "shield", "frames", "repeat"]), VALUES)
def test_any_sweep_gives_captures_or_our_error(key, value):
    with suppress(InputError):
        assert expand(Document("r", {"steps": [{"name": "a", key: value}]}).validate(Recipe))


def test_a_step_inherits_temperatures_source_and_time_but_not_shield_or_shutter():
    steps = """{name: a, blackbody: 30 C, integration_time: 2 ms, shutter: closed}, {name: b},
               {name: c, source: Lens-Cap, shield: IN}, {name: d}, {name: e, source: blackbody}"""
    assert conditions(
        steps, "source", "blackbody_c", "integration_time_s", "shield", "shutter"
    ) == [
        ("blackbody", 30, 2e-3, "out", "closed"),
        ("blackbody", 30, 2e-3, "out", "open"),
        ("lens_cap", None, 2e-3, "in", "open"),
        ("lens_cap", None, 2e-3, "out", "open"),
        ("blackbody", 30, 2e-3, "out", "open"),
    ]


def test_wait_and_prompt_come_once_before_a_steps_repeats():
    captures = expand(recipe_of("steps: [{name: a, repeat: 3, wait: 1 min, prompt: Go}]"))
    assert [(c.id, c.wait_s, c.prompt) for c in captures] == [
        (1, 60, "Go"),
        (2, 0, None),
        (3, 0, None),
    ]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("name: a\nframse: 8", 2, "did you mean 'frames'"),
        ("frames: 0", 1, "greater than or equal to 1"),
        ("frames: true", 1, "whole number"),
        ("frames: 1.000", 1, "whole number"),
        ("frames: {until: 1 DN}", 1, "'max' is missing"),
        ("steps:\n- name: a\n- name: b\n  blackbody: 20", 4, "needs a unit"),
        ("steps:\n- name: a\n  blackbody:\n  - 20 C\n  - 30", 5, "needs a unit"),
        ("steps:\n- name: a\n  integration_time: [1,5 ms]", 3, "needs a unit"),
        ("steps:\n- {name: a, integration_time: 1,5 ms}", 2, "decimals with a point"),
        ("steps:\n- name: a\n  integration_time: 0 ms", 3, "more than zero"),
        ("steps:\n- name: a\n  shutter: ajar", 3, "'open' or 'closed'"),
        ("steps:\n- name: a\n  blackbody: []", 3, "empty"),
        ("steps:\n- name: a\n  blackbody: {from: 1 C, to: 2 C, step: 0 C}", 3, "more than zero"),
        ("steps:\n- name: a\n  blackbody: {from: 1 C, to: 9 C, step: 1e-9 C}", 3, "limit is 10000"),
        ("steps:\n- blackbody: 20 C", 2, "'name' is missing"),
        ("tables:\n  main:\n    method: tow_point", 3, "did you mean 'two_point'"),
        ("tables:\n  main: {method: two_point, low: a}", 2, "'high' is missing"),
        ("tables:\n  a: {method: one_point, reference: x, gain_from: b}", 2, "no table 'b'"),
        ("tables:\n  a: {method: one_point, reference: x, gain_from: a}", 2, "in a circle"),
        ("limits:\n  nu: {max: 0.3}", 2, "needs a unit"),
        ("limits:\n  nu: {}", 2, "give min, max or both"),
        ("limits:\n  netdd: {max: 1 mK}", 2, "did you mean 'netd'"),
        ("limits:\n  nu: {max: 1 %, table: other}", 2, "no table 'other'"),
        ("settle: {hold: 1 h}", 1, "longer than the hold"),
    ],
)
def test_errors_name_the_file_the_line_and_the_cause(text, line, cause):
    with pytest.raises(InputError) as raised:
        recipe_of(text)
    assert str(raised.value).startswith(f"recipe.yaml:{line}: ")
    assert cause in str(raised.value)


def test_a_selector_names_a_step_however_its_accents_are_composed():
    recipe = recipe_of("steps: [{name: k\u00fchl, blackbody: 20 C}]\nverify: ku\u0308hl")
    assert len(recipe.verifying(expand(recipe))) == 1

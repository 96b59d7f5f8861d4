"""Moving the source on the bench, and the map in files, the report and a comparison."""

from types import SimpleNamespace

import h5py
import numpy as np
import pytest

import station
from procedures.acquisition.placing import Placing
from procedures.axes import Conditions
from station.report import render_report
from station.results import stored_recipe
from tests.support import SHORT_RECIPE, SMALL, bench_text, simulate, write


def report_of(result):
    session = station.open_session(result.folder)
    return render_report(session, result.calibration, stored_recipe(session))


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    return station.run("source-map", "sim-uneven", tmp_path_factory.mktemp("map"), overrides=SMALL)


@pytest.mark.filterwarnings("ignore::procedures.errors.CalibrationWarning")
def test_the_shipped_recipe_gives_the_table_of_an_even_source(mapped, tmp_path):
    even = station.open_session(simulate(tmp_path).folder).captures[1].mean
    dn_per_k = mapped.summary["responsivity_dn_per_k"] * 1.3
    left_mk = 1000 * mapped.calibration.apply(even)[mapped.calibration.good].std() / dn_per_k
    assert mapped.verdict == "pass" and left_mk < 8
    with h5py.File(mapped.folder / "calibration.h5") as file:
        assert 40 < file["source_map/0/image"][()].std() < 80


def test_the_report_and_a_comparison_see_the_source_as_it_is(mapped, cli):
    report = report_of(mapped)
    assert 'id="source"' in report and 'id="caveat"' not in report
    trials = cli("compare", mapped.folder, mapped.folder, "--json").json["checks"]
    assert max(trial["a"]["residual_mk"] for trial in trials) < 30


@pytest.mark.parametrize(
    ("moved", "note"),
    [
        ("shift: [0, 1]", "caveat"),
        ("shift: [0, 8]", "shifted"),
        ("shift: [0, 8], blackbody: 21 C", "caveat"),
        ("turn: 180 deg", None),
    ],
)
def test_the_caveat_goes_when_a_check_was_moved(tmp_path, moved, note):
    recipe = SHORT_RECIPE.replace("tables:", f"  - {{name: check, {moved}}}\ntables:")
    report = report_of(simulate(tmp_path, recipe))
    assert [one for one in ("caveat", "shifted") if f'id="{one}"' in report] == [note] * bool(note)


def test_a_spreadsheet_gives_shifts_and_turns(tmp_path):
    np.save(tmp_path / "f.npy", np.arange(48).reshape(6, 8))
    text = 'step,files,shift,turn (deg)\na,f.npy,"3, -12",\nb,f.npy,unknown,180\nc,f.npy,,\n'
    captures = station.import_frames(write(tmp_path / "m.csv", text), tmp_path / "s.h5").captures
    found = [(c.conditions.shift, c.conditions.turn_deg) for c in captures]
    assert found == [((3, -12), None), ("unknown", 180), (None, None)]


def prompts(conditions, is_at_home=True):
    asked = []
    bench = SimpleNamespace(
        spec=SimpleNamespace(virtual=False),
        ask=asked.append,
    )
    placing = Placing(bench, is_at_home)
    for one in conditions:
        placing.place(Conditions(**one), (512, 640))
    return asked


def test_the_operator_is_asked_once_for_each_move_in_plain_words():
    left, unknown = {"shift": (0.0, -64.0)}, {"shift": "unknown"}
    closed = {"shutter": "closed"}
    asked = prompts(
        [
            {},
            left,
            left | closed,
            {"shift": "5 %, 12 %"},
            unknown,
            unknown | closed,
            unknown,
            {"turn_deg": 180.0},
            {},
        ]
    )
    expected = [
        "about a tenth of the view to the left from home",
        "a twentieth of the view down and an eighth of the view to the right",
        "a new place",
        "a new place",
        "Turn the camera upside down",
        "Turn the camera upright, and put the blackbody back at home",
    ]
    assert [words in text for words, text in zip(expected, asked, strict=True)] == [True] * 6
    assert "back at home" in prompts([{}], is_at_home=False)[0]


def test_moves_need_an_operator_on_a_real_bench(tmp_path):
    recipe = SHORT_RECIPE.replace("tables:", "  - {name: check, shift: unknown}\ntables:")
    bench = bench_text().replace("blackbody: {driver: simulated", "blackbody: {driver: manual")
    with pytest.raises(station.InputError, match="move the source"):
        simulate(tmp_path, recipe, bench, yes=True)


@pytest.mark.parametrize("pixels", [1, 900])
def test_plan_refuses_shifts_that_are_far_too_short_or_long(pixels):
    moves = [[0, 0], [0, pixels], [pixels, 0], [-pixels, -pixels]]
    with pytest.raises(station.InputError, match="longest shift"):
        station.plan("source-map", "sim-uneven", overrides={"steps.1.shift": moves})

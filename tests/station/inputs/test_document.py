"""Recipes and bench files as people really save them."""

import codecs
from contextlib import suppress

import jsonschema
import pytest
from hypothesis import given
from hypothesis import strategies as st

from procedures.errors import InputError
from station.inputs.bench_file import load_bench
from station.inputs.document import Document
from station.inputs.recipe_file import load_recipe
from station.inputs.schemas import bench_schema, recipe_schema
from station.inputs.shipped import FOLDER, shipped
from tests.support import write

RECIPE = """\
name: Prüfung
steps:
  - {name: a, blackbody: [20 °C, 40 °C], integration_time: 16 µs, source: blackbody}
tables:
  main: {method: two_point, low: {id: 1}, high: {id: 2}}
"""


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + RECIPE.encode(),
        RECIPE.encode("utf-16"),
        RECIPE.encode("utf-16-be"),
        RECIPE.encode("cp1252"),
        RECIPE.replace("\n", "\r\n").encode(),
        RECIPE.replace("\n", "\r").encode(),
        RECIPE.replace(" ", "\u00a0").encode(),
        RECIPE.replace(" ", "\u00a0").encode("cp1252"),
        RECIPE.replace("°", "º").encode("cp1252"),
        RECIPE.replace("°C", "℃").replace("\u00b5", "\u03bc").encode(),
        RECIPE.replace("16 µs", "1.6E-5 s").replace("40 °C", "313.15 K").encode(),
        RECIPE.replace("two_point", "Two-Point").replace(": blackbody", ": BlackBody").encode(),
        f"%YAML 1.2\n---\n{RECIPE}...\n".encode(),
    ],
)
def test_every_ordinary_way_of_saving_gives_the_same_recipe(tmp_path, content):
    (tmp_path / "variant.yaml").write_bytes(content)
    assert (
        load_recipe(tmp_path / "variant.yaml").recipe
        == load_recipe(write(tmp_path / "r.yaml", RECIPE)).recipe
    )


def test_a_name_in_another_code_page_is_refused_rather_than_garbled(tmp_path):
    (tmp_path / "r.yaml").write_bytes("name: проверка".encode("cp1251"))
    with pytest.raises(InputError, match="save it as UTF-8"):
        load_recipe(tmp_path / "r.yaml")


@pytest.mark.parametrize("serial", ["0123", "1e5", "12.50", "0x1F", "123", "2024-01-02", "no"])
def test_an_unquoted_serial_number_is_read_as_written(tmp_path, serial):
    bench = write(tmp_path / "b.yaml", f"camera: {{driver: Simulated, serial: {serial}}}")
    assert load_bench(bench).spec.camera.serial == serial


BOMB = "a0: &a0 [x, x]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12)
)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("frames: 1\nframes: 2", ":2: duplicate key 'frames'"),
        ("a:\n\tb: 1", ":2: .*not tabs"),
        ('a: "C:\\data\\x"', "single quotes"),
        ("a: [1, 2\nb: 3", "began on line 1"),
        ("a: !!python/object:os.system x", "tag .* is not supported"),
        ("a: 1\n---\nb: 2", ":2: a second document"),
        ("a: &a [*a]", "none has that name"),
        ("# nothing", "is empty"),
        ("[" * 5000, "limit of 20 levels"),
        (BOMB, "limit of 100000 values"),
        ("a: " + "x" * 2**20, "limit of 1 MiB"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_not_plain_yaml_or_passes_a_limit_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        Document.read(write(tmp_path / "r.yaml", text))


@given(st.text("ab1 \n\t:-,[]{}&*!|>'\"%#?\\<.", max_size=30) | st.text(max_size=20))
def test_any_text_gives_data_or_our_error(text):
    with suppress(InputError):
        assert Document.parse(text, "r").name == "r"


@pytest.mark.parametrize(
    ("text", "causes"),
    [
        ("blackbody: {driver: simulated}", ["needs a camera"]),
        ("camera: {driver: simulated}\nshuter: {}", [":2: unknown key 'shuter'", "'shutter'"]),
        ("camera: simulated", [":1: camera: needs a driver"]),
        (
            "camera: {driver: simulated, width: 99999}\nshield: {driver: uniblitz}",
            [":1: camera.width", ":2: shield.driver"],
        ),
        (
            "camera: {driver: simulated}\nblackbody: {driver: simulated, limits: [40 C, 90 C]}",
            [":2:", "park, 25 °C"],
        ),
        (
            "camera: {driver: genicam, producer: a.cti, profile: goldeneye}",
            ["camera.profile", "'goldeye'"],
        ),
        ("camera: {driver: simulated, faults: [{kind: stall, on: grab}]}", ["not stall"]),
    ],
)
def test_a_bad_bench_is_refused_with_every_cause(tmp_path, text, causes):
    with pytest.raises(InputError) as raised:
        load_bench(write(tmp_path / "b.yaml", text))
    assert all(cause in str(raised.value) for cause in causes)


def test_files_that_a_recipe_names_are_found_beside_it(tmp_path):
    write(tmp_path / "данные/bad pixels.csv", "row;column\n3;4\n")
    recipe = load_recipe(write(tmp_path / "r.yaml", "bad_pixels: {listed: данные\\bad pixels.csv}"))
    assert [array.tolist() for array in recipe.attachments.values()] == [[[3, 4]]]
    with pytest.raises(InputError, match=r"r\.yaml:2: bad_pixels.listed: .*cannot be read"):
        load_recipe(write(tmp_path / "r.yaml", "name: a\nbad_pixels: {listed: gone.csv}"))


@pytest.mark.parametrize(
    ("kind", "schema", "wrong"),
    [
        (
            "recipe",
            recipe_schema,
            [
                "framse: 1",
                "steps: [{name: a, blackbody: 20}]",
                "tables: {a: {method: two_point, low: a}}",
                "limits: {nv: {}}",
            ],
        ),
        (
            "bench",
            bench_schema,
            [
                "shutter: {driver: simulated}",
                "camera: {driver: simulated, widht: 3}",
                "camera: {driver: genicam}",
            ],
        ),
    ],
)
def test_the_schemas_accept_what_ships_and_reject_mistakes(kind, schema, wrong):
    validator = jsonschema.Draft202012Validator(schema())
    validator.check_schema(validator.schema)
    for path in [*shipped(kind).values(), FOLDER / "starter" / f"{kind}.yaml"]:
        validator.validate(Document.read(path).data)
    for text in wrong:
        assert not validator.is_valid(Document.parse(text, "wrong").data), text

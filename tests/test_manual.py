"""What can be checked of the manual without running it. tests/manual.py runs it."""

import re
import sys

import pytest

import station
from instruments.drivers.genicam.profile import CameraProfile
from instruments.registry import ROLES
from procedures.recipe.limits import FIGURES
from procedures.recipe.model import Recipe
from station.inputs.bench_file import bench_from
from station.inputs.document import Document
from station.inputs.manifest import ManifestFile
from station.inputs.shipped import shipped
from tests.manual import PAGES, README, ROOT, WrongExample, blocks, run_page, save_if_named, shows
from tests.manual_commands import reference
from tests.manual_findings import findings_page

EXAMPLES = [
    pytest.param(text, id=f"{page.stem}-{number}")
    for page in PAGES
    for number, (language, _, text) in enumerate(blocks(page))
    if language == "yaml"
]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def named_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    for path in PAGES:
        for block in blocks(path):
            save_if_named(block.text, folder)
    return folder


@pytest.mark.parametrize("text", EXAMPLES)
def test_every_yaml_example_is_valid(text, named_files):
    document = Document.parse(text, "example")
    document.folder = named_files
    if "features" in document.data:
        assert document.validate(CameraProfile).features
    elif "captures" not in document.data and set(document.data) & set(ROLES):
        if "cameras" not in document.data:
            document.data.setdefault("camera", {"driver": "simulated"})
        assert bench_from(document).spec.drivers
    elif "captures" in document.data:
        assert document.validate(ManifestFile).captures
    else:
        document.data.setdefault("tables", {"main": {"method": "one_point", "reference": "a"}})
        assert document.validate(Recipe).model_fields_set == set(document.data)


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for file, anchor in re.findall(
        r"\]\(([\w./-]*)(?:#([\w-]+))?\)", path.read_text(encoding="utf-8")
    ):
        target = path.parent / file if file else path
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    assert path == README or path.relative_to(ROOT).as_posix() in README.read_text(encoding="utf-8")


def test_everything_public_is_in_the_manual():
    limits = [name for name in FIGURES if not name.endswith("_pixels")]
    for names, text in (
        ([*shipped("recipe"), *limits, *Recipe.model_fields], page("recipes.md")),
        (shipped("bench"), page("simulator.md")),
        (station.__all__, page("python.md")),
    ):
        assert [name for name in names if f"`{name}" not in text] == []


def test_the_reference_of_commands_is_current():
    assert page("commands.md") == reference(), "Run: python -m tests.manual_commands"


def test_the_table_of_findings_is_current():
    assert page("findings.md") == findings_page(), "Run: python -m tests.manual_findings"


@pytest.mark.parametrize("term", ["NETD", "DN", "PRNU", "DSNU", "NU", "NUC", "FPN", "PSNR", "SCR"])
def test_the_glossary_spells_out_the_abbreviations_of_the_report(term):
    assert f"\n| {term} | " in page("glossary.md")


@pytest.mark.parametrize(
    ("shown", "same"),
    [
        ("Run 2020-01-01 00:00\n─\nNETD 21 mK\nPASS\n", True),
        ("...\nNETD 21 mK\n...\n", True),
        ("...\nNETD 22 mK\n...\n", False),
        ("...\nNETD 21\n...\n", False),
        ("...\nPASS\nNETD 21 mK\n", False),
        ("NETD 21 mK\nPASS\n", False),
        ("", False),
    ],
)
def test_shown_output_must_be_what_was_printed(shown, same):
    assert shows(shown, "Run 2031-05-06 07:08\n────\n\nNETD    21 mK  \nPASS\n") is same


@pytest.mark.skipif(sys.platform == "win32", reason="The examples run in bash.")
class TestRunningAPage:
    @pytest.fixture
    def example(self, tmp_path):
        def write(mark, status, shown):
            path = tmp_path / "page.md"
            path.write_text(
                f"```sh{mark}\necho 21 mK >&2; exit {status}\n```\n\n```text output\n{shown}\n```\n"
            )
            return path

        return write

    def test_a_command_may_be_meant_to_fail(self, example, tmp_path):
        assert run_page(example(" exit=1", 1, "21 mK"), tmp_path) == 1

    @pytest.mark.parametrize(("mark", "status"), [("", 1), (" exit=1", 0), (" exit=1", 2)])
    def test_any_other_exit_status_is_wrong(self, example, tmp_path, mark, status):
        with pytest.raises(WrongExample, match=f"exit status {status}"):
            run_page(example(mark, status, "21 mK"), tmp_path)

    def test_stale_output_is_wrong_until_it_is_renewed(self, example, tmp_path):
        path = example("", 0, "30 mK")
        with pytest.raises(WrongExample, match="but this was printed\n21 mK"):
            run_page(path, tmp_path)
        run_page(path, tmp_path, renew=True)
        assert path.read_text().endswith("```text output\n21 mK\n```\n")

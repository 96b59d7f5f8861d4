"""`station list`, and the verdict that `station show` leads with."""

import csv
import io
import json
import shutil

import pytest

import station
from station.store.earlier import foreign_files
from station.store.run_folder import RunFolder
from tests.support import ROOT, SHORT_RECIPE, simulate, summary_of, write


@pytest.fixture(scope="module")
def failed(tmp_path_factory):
    recipe = SHORT_RECIPE + "  netd: {max: 1 mK}\n"
    return simulate(tmp_path_factory.mktemp("failed"), recipe).folder


@pytest.fixture
def plant(failed, tmp_path):
    """Writes the summary of a camera that passed, with some keys changed."""

    def planted(folder, serial, day=1, **keys):
        usual = {"verdict": "pass", "limits": [], "created": f"2026-03-{day:02}T08:15:00+00:00"}
        summary = summary_of(failed) | usual | {"camera": {"serial": serial}} | keys
        return write(tmp_path / "day" / folder / "summary.json", json.dumps(summary))

    return planted


def test_the_failed_camera_is_found_among_nested_runs_in_order_of_date(cli, plant, failed):
    plant("z/deep/er", "A1", 1, operator="night shift", netd_mk=21.5)
    plant("b", "B2", 2, verdict="fail", limits=summary_of(failed)["limits"])
    plant("b/again", "C3", 3)
    plant("b/unfinished/replaced-run-1", "not a run of its own")
    rows = cli("list", "day", "--json").json
    assert [(row["serial"], row["verdict"], row["failed_limits"]) for row in rows] == [
        ("A1", "pass", []),
        ("B2", "fail", ["netd"]),
        ("C3", "pass", []),
    ]
    lines = cli("list", "day").out.splitlines()
    assert " ".join(lines[1].split()).startswith("2026-03-01 08:15 A1 night shift short PASS 21.5")
    assert "FAIL" in lines[2] and "netd" in lines[2]
    assert lines[-1] == "3 runs: 2 PASS, 1 FAIL"


@pytest.mark.parametrize(
    "content", [b"", b"{", b"[]", b"{}", b"null", b"\xff\xfe\0", b"[" * 5000, b'{"verdict":"pass"}']
)
def test_a_damaged_summary_is_a_row_that_says_so(cli, plant, content):
    plant("good", "A1")
    plant("bad", "B2").write_bytes(content)
    good, bad = cli("list", "day", "--json").json
    assert (good["verdict"], bad["verdict"], bad["status"]) == ("pass", None, "damaged")
    assert "DAMAGED" in cli("list", "day").out
    assert "may be this camera's" in cli("list", "day", "--serial", "B2").err


def test_runs_without_a_sound_summary_are_named_by_their_sessions(cli, plant, failed, tmp_path):
    day = tmp_path / "day"
    shutil.copytree(failed, day / "lost", ignore=shutil.ignore_patterns("summary.json"))
    shutil.copytree(failed, day / "raw", ignore=lambda _, names: set(names) - {"session.h5"})
    shutil.copytree(ROOT / "data/format-1/interrupted", day / "killed")
    shutil.copytree(day / "killed", day / "replacing")
    plant("replacing", "the camera before")
    plant("stopped", "SIM-0", status="interrupted", verdict="none")
    write(day / "broken" / "session.h5", "not HDF5")
    rows = cli("list", ".", "--json").json
    assert {row["folder"][4:]: (row["status"], row["verdict"]) for row in rows} == {
        "lost": ("damaged", None),
        "raw": ("unanalysed", "none"),
        "killed": ("interrupted", "none"),
        "replacing": ("interrupted", "none"),
        "stopped": ("interrupted", "none"),
        "broken": ("damaged", None),
    }
    assert [row["serial"] for row in rows] == ["SIM-0"] * 5 + [None]


def test_a_summary_of_the_first_release_is_listed(cli, tmp_path):
    stored = station.load_calibration(ROOT / "data/format-1/calibration.h5").summary
    write(tmp_path / "old" / "summary.json", json.dumps(dict(stored)))
    (row,) = cli("list", "old", "--json").json
    assert (row["verdict"], row["netd_mk"]) == (stored["verdict"], stored["netd_mk"])


def test_the_first_release_left_conditions_out_of_unfinished_runs_only(cli, plant):
    captures = [{"id": 1, "step": "cold", "frames": 64, "mean_dn": None}]
    stopped = plant("a", "A1", 1, status="failed", verdict="none", captures=captures)
    plant("b", "B2", 2, captures=captures)
    rows = cli("list", "day", "--json").json
    assert [(row["serial"], row["status"]) for row in rows] == [("A1", "failed"), (None, "damaged")]
    assert foreign_files(RunFolder(stopped.parent)) == []


def test_a_history_compares_each_complete_run_with_the_one_before(cli, plant):
    plant("first", "A1", 1, netd_mk=20.0, bad_pixels={"count": 10})
    plant("other", "A11", 2, netd_mk=99.0)
    plant("stopped", "A1", 3, status="interrupted", verdict="none", netd_mk=None)
    plant("second", "A1", 4, netd_mk=25.0, bad_pixels={"count": 14})
    plant("third", "A1", 5, netd_mk=25.0, bad_pixels={"count": 14})
    rows = cli("list", "day", "--serial", "A1", "--json").json
    assert [row["changes"] for row in rows] == [
        None,
        None,
        {"netd_mk": {"from": 20, "to": 25}, "bad_pixels": {"from": 10, "to": 14}},
        {},
    ]
    shown = cli("list", "day", "--serial", "A1").out
    assert "NETD: 20 mK to 25 mK (+25.0 %)" in shown and "Bad pixels: 10 to 14 (+4)" in shown
    assert "no runs of camera 'A'" in cli("list", "day", "--serial", "A").out


def test_users_text_stays_text(cli, plant):
    plant("a", "=1+1", operator='@Zoë, "[red]"\n\x1b[2J', netd_mk=21.5)
    text = cli("list", "day", "--csv").out
    (row,) = csv.DictReader(io.StringIO(text[1:], newline=""))
    assert text[0] == "\ufeff"
    assert (row["serial"], row["operator"][:14]) == ("'=1+1", '\'@Zoë, "[red]"')
    assert row["netd_mk"] == "21.5"
    assert '@Zoë, "[red]"  [2J' in cli("list", "day").out


def test_an_empty_folder_is_no_error_but_a_missing_one_is(cli):
    assert cli("list", ".", "--json").json == []
    missing = cli("list", "nowhere")
    assert missing.status == 2 and "nowhere: no such folder" in missing.err
    assert cli("list", ".", "--json", "--csv").status == 2


def test_show_leads_with_the_verdict(cli, failed):
    lines = cli("show", failed).out.splitlines()
    assert lines[:2] == ["FAIL: short (SIMULATED)", "Failed limits: netd"]
    assert lines[-1] == lines[0]
    assert cli("show", failed, "--json").json["verdict"] == "fail"
    assert cli("show", failed / "calibration.h5").out.startswith("FAIL")
    assert cli("show", ROOT / "data/format-1/interrupted").out.startswith("NO VERDICT")


@pytest.mark.parametrize(("after", "status"), [(9, "complete"), (2, "failed")])
def test_a_source_that_was_not_parked_is_said_first(cli, tmp_path, after, status):
    fault = f"blackbody.faults=[{{kind: broken, on: set, after: {after}, times: 99}}]"
    settings = [fault, "park_timeout=1 s", "camera.width=32", "camera.height=24"]
    with pytest.raises(station.InstrumentError):
        station.run("two-point", "sim", tmp_path / "run", overrides=settings)
    (row,) = cli("list", "run", "--json").json
    assert row["status"] == status and row["note"].startswith("NOT PARKED")
    assert cli("list", "run").out.splitlines()[-1].startswith("NOT PARKED")
    assert cli("show", "run").out.splitlines()[1].startswith("NOT PARKED")
    (tmp_path / "run" / "summary.json").unlink()
    assert cli("list", "run", "--json").json[0]["note"].startswith("NOT PARKED")


def test_a_run_that_stopped_says_why(cli, tmp_path):
    settings = ["steps.hot.blackbody=99 C", "camera.width=32", "camera.height=24"]
    with pytest.raises(station.InputError):
        station.run("two-point", "sim", tmp_path / "run", overrides=settings)
    (row,) = cli("list", "run", "--json").json
    assert "is saturated" in row["note"] and ".yaml" not in row["note"]
    assert "is saturated" in " ".join(cli("show", "run").out.splitlines()[1:4])


@pytest.mark.parametrize(
    ("kept_bytes", "note"),
    [
        ({"calibration.h5": None}, "calibration.h5 is missing"),
        ({"calibration.h5": 0}, "calibration.h5 is empty"),
        ({"session.h5": None}, "session.h5 is missing"),
        ({"session.h5": 5000}, "session.h5 was cut short"),
        ({"report.html": 30}, "report.html was cut short"),
        (dict.fromkeys(("summary.json", "session.h5", "calibration.h5")), "session.h5 is missing"),
        ({"session.h5": None, "run.log": None}, None),  # This is what a replay leaves.
    ],
)
def test_a_run_that_lost_a_file_is_damaged(cli, failed, tmp_path, kept_bytes, note):
    run = shutil.copytree(failed, tmp_path / "run")
    for name, size in kept_bytes.items():
        content = (run / name).read_bytes()
        (run / name).unlink()
        if size is not None:
            (run / name).write_bytes(content[:size])
    (row,) = cli("list", "run", "--json").json
    assert (row["status"], row["verdict"]) == (("damaged", None) if note else ("complete", "fail"))
    assert note in row["note"] if note else row["note"] is None


def test_show_does_not_call_a_run_that_lost_its_results_unfinished(cli, failed, tmp_path):
    (shutil.copytree(failed, tmp_path / "run") / "calibration.h5").unlink()
    shown = cli("show", "run").out
    assert shown.startswith("NO VERDICT: The results are missing or damaged")
    assert "unfinished" not in shown.lower()

"""`station list --html`: yields that count cameras, and the page that shows them."""

import json
import shutil
from pathlib import Path
from urllib.parse import unquote, urlparse

import pytest

import station
from station.commands.list_runs import find_runs
from station.commands.lot_page import write_lot_page
from station.report import lot_page
from tests.support import summary_of, write

RECIPE = {
    "frames": 16,
    "in_modes": ["high", "low"],
    "steps": [{"name": "a", "blackbody": ["20 C", "30 C", "40 C"], "integration_time": "1.5 ms"}],
    "bad_pixels": {"rules": ["dead"]},
    "limits": {"netd": {"max": "35 mK"}},
}


def bench(broken=""):
    """Place C is noisy, whatever stands there."""
    cameras = {
        place: {
            "driver": "simulated",
            "width": 16,
            "height": 16,
            "stage_position": f"{50 * index} mm",
            "read_noise": "6 DN" if place == "C" else "1.5 DN",
            "faults": [{"kind": "broken", "on": "connect"}] * (place in broken),
        }
        for index, place in enumerate("ABC")
    }
    fast = {"heating_rate": "50 K/s", "cooling_rate": "50 K/s", "lag": "0 s"}
    return {
        "cameras": cameras,
        "blackbody": {"driver": "simulated", "stage_position": "200 mm", **fast},
        "stage": {"driver": "simulated"},
        "modes": {"high": {}, "low": {"features": {"sensitivity": 1900}}},
    }


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    """Five cameras. 03 passes once it is moved from place C, and 04 never answers."""
    folder = tmp_path_factory.mktemp("lot") / "week #1"
    station.run(RECIPE, bench(), folder / "1", serial={"A": "01", "B": "<b>02", "C": "03"})
    station.run(RECIPE, bench("B"), folder / "2", seed=1, serial={"A": "03", "B": "04", "C": "05"})
    station.replay(folder / "2/C/low", folder / "again", overrides=["limits.netd.max=1 K"])
    return folder


def test_chromium_shows_the_yield_and_the_place_that_always_fails(line, cli, browser, tmp_path):
    done = cli("list", line, "--html", "pages/lot.html")
    assert done.status == 0 and "DAMAGED" not in done.out
    tab, complaints, fetched = browser.new_page(viewport={"width": 768, "height": 720}), [], []
    for event in ("console", "pageerror", "dialog"):
        tab.on(event, lambda complaint: complaints.append(complaint))
    tab.on("request", lambda request: fetched.append(request.url))
    tab.goto((tmp_path / "pages/lot.html").as_uri())

    assert tab.locator(".yields strong").all_inner_texts() == ["40.0 %", "60.0 %"]
    alarm = tab.locator(".alarm")
    assert alarm.inner_text().startswith("Place C always fails: none of its 2 cameras")
    assert alarm.bounding_box()["y"] < 500 and tab.get_by_text("SIMULATED", exact=True).is_visible()
    places = [row.split()[:6] for row in tab.locator("#places tbody tr").all_inner_texts()]
    assert list(map(" ".join, places)) == ["A 100 % 2 of 2", "B 50.0 % 1 of 2", "C 0 % 0 of 2"]
    assert tab.locator("#causes tbody tr").first.inner_text().split()[-2:] == ["2", "1"]
    assert tab.get_by_text("another verdict than the run that counts: again").is_visible()
    for serial, report in (("03", "2/A"), ("05", "2/C"), ("<b>02", "1/B")):
        href = tab.get_by_role("link", name=serial, exact=True).evaluate("link => link.href")
        assert Path(unquote(urlparse(href).path)) in line.glob(f"{report}/*/report.html")
    assert tab.evaluate("document.documentElement.scrollWidth") == 768
    assert tab.evaluate("[...document.images].filter(image => image.naturalWidth).length") >= 4
    assert not complaints
    assert [url for url in fetched if not url.startswith("data:")] == [tab.url]
    tab.close()


@pytest.fixture
def count(line, tmp_path, monkeypatch):
    """Counts a lot of summaries, each of which has some keys changed. They are a day apart."""
    monkeypatch.setattr(lot_page, "_MOST_CHARTED", 0)
    usual = summary_of(line / "1/A/high") | {"place": None, "mode": None, "run_id": None}

    def counted(*runs):
        for day, (serial, verdict, keys) in enumerate(runs, start=1):
            own = {"session_id": str(day), "created": f"2026-03-{day:02}T08:00:00+00:00"}
            own |= {"camera": {"serial": serial} if serial else {}, "verdict": verdict}
            own["limits"] = [usual["limits"][0] | {"passed": verdict != "fail"}]
            write(tmp_path / f"lot/{99 - day}/summary.json", json.dumps(usual | own | keys))
        return write_lot_page(
            tmp_path / "lot", find_runs(tmp_path / "lot"), tmp_path / "p.html", False
        )

    return counted


def netd(value, most):
    limit = {"name": "netd", "unit": "mK", "min": None, "max": most}
    return {"limits": [limit | {"value": value, "passed": value <= most}]}


REFRESHED = {"refreshes": [{"table": "t", "created": "", "by": ["flat"], "drift_dn": 1}]}
CHECKED = {"path": "", "session_id": "1", "created": "", "recipe": "", "newly_bad_pixels": 0}


@pytest.mark.parametrize(
    ("one", "other", "first", "final"),
    [
        (("fail", {}), ("pass", {}), "fail", "pass"),
        (("pass", {}), ("fail", {}), "pass", "fail"),
        (("fail", {"mode": "a"}), ("pass", {"mode": "b"}), "fail", "fail"),
        (("fail", {}), ("pass", {"recipe": "easier"}), "fail", "fail"),
        (("fail", {}), ("pass", {"session_id": "1", **REFRESHED}), "fail", "fail"),
        (("none", {"status": "interrupted"}), ("pass", {}), "pass", "pass"),
        (("none", {"status": "failed"}), ("pass", {}), "none", "pass"),
        (("pass", {}), ("none", {"status": "interrupted", "mode": "b"}), "none", "none"),
        (("none", {"status": "interrupted", "mode": "b"}), ("pass", {}), "pass", "pass"),
        (("fail", netd(50, 35)), ("pass", netd(50, 100)), "fail", "fail"),
        (("fail", netd(50, 35)), ("pass", netd(30, 100)), "fail", "pass"),
        (("pass", {}), ("none", {"recipe": "study", "limits": []}), "pass", "pass"),
        (("pass", {}), ("fail", {"checked_calibration": CHECKED}), "pass", "pass"),
        (("fail", {"simulated": False}), ("pass", {}), "fail", "fail"),
    ],
)
def test_two_runs_of_one_camera_are_one_camera(count, one, other, first, final):
    (camera,) = count(("7", *one), ("7", *other)).cameras
    assert (camera.first, camera.final) == (first, final)


def test_stopped_runs_count_against_no_place_and_no_limit(count):
    stopped = {"status": "interrupted", "place": "A", "mode": "b"}
    lot = count(
        ("1", "none", stopped),
        ("2", "pass", {"place": "A"}),
        ("3", "none", stopped | {"run_id": "r"}),
        ("3", "pass", {"place": "A", "mode": "a", "run_id": "r"}),
    )
    assert {camera.serial: camera.final for camera in lot.cameras} == {"2": "pass", "3": "none"}
    assert [str(place.first_pass) for place in lot.places] == ["100 %"] and not lot.causes


def test_the_page_and_the_terminal_say_what_sways_the_yield(count, cli, tmp_path):
    real = {"simulated": False}
    count(
        ("u3", "fail", real | netd(50, 35)),
        ("u3", "pass", real | netd(50, 100)),
        ("U3", "pass", real),
        ("4", "none", real | {"status": "interrupted"}),
        ("5", "pass", {}),
    )
    out = cli("list", "lot", "--html", "q.html").out
    page = (tmp_path / "q.html").read_text(encoding="utf-8")
    assert "Simulated runs that were left out: 1" in out
    for words in ("looser limits", "only in case", "Stopped runs whose"):
        assert words in out
    for words in ("looser limits", "only in case", "they were stopped and"):
        assert words in page


def test_simulated_runs_are_left_out_in_plain_sight(count, tmp_path):
    lot = count(("1", "fail", {"simulated": False}), ("2", "pass", {}), (None, "pass", {}))
    page = (tmp_path / "p.html").read_text(encoding="utf-8")
    assert str(lot.final) == "0 %" and "2 simulated runs left out" in page
    assert "SIMULATED" not in page


def test_cameras_without_serial_numbers_are_not_taken_for_one(count):
    modes = [(None, "pass", {"run_id": "r", "mode": mode}) for mode in "ab"]
    assert str(count(*modes, (None, "fail", {})).first_pass) == "50.0 %"


def test_a_part_whose_folder_is_gone_does_not_pass(line, tmp_path):
    shutil.copytree(line / "1", tmp_path / "lot")
    shutil.rmtree(tmp_path / "lot/A/low")
    lot = write_lot_page(tmp_path / "lot", find_runs(tmp_path / "lot"), tmp_path / "p.html", False)
    assert {camera.serial: camera.final for camera in lot.cameras}["01"] == "none"


def test_the_page_replaces_nothing_that_it_should_not(line, cli, tmp_path):
    (tmp_path / "empty").mkdir()
    for arguments, cause in (
        ([line, "--html", write(tmp_path / "mine.html", "mine")], "--force"),
        ([line, "--html", line / "again/report.html", "--force"], "one of the inputs"),
        ([line, "--html", line / "1/summary.json", "--force"], "must end in .html"),
        ([line, "--html", "p.html", "--serial", "01"], "whole lot"),
        (["empty", "--html", "p.html"], "holds no runs"),
    ):
        done = cli("list", *arguments)
        assert done.status == 2 and cause in done.err

"""Certificates, as they are printed, and the runs that give them."""

import html
import re

import numpy as np
import pytest

import station
from tests.laboratory import ROOM_C, apparent_c
from tests.quick import quick_bench
from tests.support import SMALL, bench_text, simulate, write

FAST = [f"blackbody.{way}_rate=50 K/s" for way in ("heating", "cooling")] + ["blackbody.lag=0 s"]


def text_of(path):
    page = re.sub(r"<style>.*?</style>", "", path.read_text(encoding="utf-8"), flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page)).split())


def indication(folder, *overrides):
    return station.run(
        "indication", "sim-radiometric", folder, overrides=[*SMALL, *FAST, *overrides]
    )


@pytest.fixture(scope="module")
def sheet(tmp_path_factory):
    overrides = [*SMALL, *FAST, "camera.full_well=90%", "frames=16"]
    return station.run("data-sheet", "sim", tmp_path_factory.mktemp("sheet"), overrides=overrides)


@pytest.fixture(scope="module")
def found_and_left(tmp_path_factory):
    folder = tmp_path_factory.mktemp("indication")
    return [
        indication(folder / name, f"camera.reading={{offset: {offset}}}")
        for name, offset in (("found", "5 K"), ("left", "0 K"))
    ]


def test_the_data_sheet_comes_from_one_run(sheet, cli, tmp_path):
    assert (sheet.verdict, sheet.summary["warnings"]) == ("pass", [])
    write(tmp_path / "lab.yaml", "laboratory: Optik & <Söhne>\ncustomer: nobody\nnumber: 0042\n")
    done = cli(
        "certificate",
        sheet.folder,
        "--out",
        "c.html",
        "--details",
        "lab.yaml",
        "--customer",
        "A <b>",
    )
    assert done.status == 0 and "by hand: condition." in done.out
    text = text_of(tmp_path / "c.html")
    for words in ("Number 0042", "Optik & <Söhne>", "Customer A <b>", "SIM-0", "Well capacity 8."):
        assert words in text
    for words in (
        "≤ 60 mK",
        "NETD, 500 µs",
        "optics' glow",
        "Corrected (mK)",
        "End of certificate",
    ):
        assert words in text
    assert "Errors of" not in text and "Map of the array" in (tmp_path / "c.html").read_text(
        "utf-8"
    )


def test_it_sets_the_camera_as_found_beside_it(found_and_left, cli, tmp_path):
    found, left = found_and_left
    assert (found.verdict, left.verdict) == ("fail", "pass")
    assert max(abs(p["error_k"]) for p in left.summary["indication"]["points"]) < 0.02
    assert (
        cli("certificate", left.folder, "--as-found", found.folder, "--out", "c.html").status == 0
    )
    text = text_of(tmp_path / "c.html")
    rows = re.findall(r" 4 78\.5\d (\d\d\.\d)\d \S+ 0\.34 ±1\.66 (.)", text)
    assert [(int(float(read)), mark) for read, mark in rows] == [(83, "✗"), (78, "✓")]
    for words in ("Guarded", "k = 2", "Certificate SIMULATED-1", "claims no accreditation"):
        assert words in text


def test_each_is_one_or_two_pages_with_its_marks(sheet, found_and_left, cli, tmp_path, browser):
    page = browser.new_page()
    for run in (sheet, found_and_left[0]):
        assert cli("certificate", run.folder, "--out", "c.html", "--force").status == 0
        page.goto((tmp_path / "c.html").as_uri())
        assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) in (1, 2)
        assert '@top-center { content: "SIMULATED"' in page.content()
    page.close()


def test_what_it_refuses(sheet, found_and_left, cli, tmp_path):
    found, left = found_and_left
    other = indication(tmp_path / "other", "camera.serial=7")
    with pytest.raises(station.InstrumentError):
        simulate(
            tmp_path, bench=bench_text(blackbody="faults: [{on: set, kind: broken, after: 1}]")
        )
    for arguments, cause in (
        ([tmp_path / "run"], "has not finished"),
        ([tmp_path], "is not the folder of a run"),
        ([found.folder, "--as-found", left.folder], "is the later of the two"),
        ([left.folder, "--as-found", left.folder], "the same session"),
        ([other.folder, "--as-found", found.folder], "is of the camera 'SIM-0', and not of '7'"),
    ):
        done = cli("certificate", *arguments, "--out", "c.html")
        assert done.status == 2 and cause in done.err
    assert (
        "one of the inputs"
        in cli("certificate", left.folder, "--out", left.folder / "report.html", "--force").err
    )
    assert not (tmp_path / "c.html").exists()


def test_a_certificate_that_is_past_its_date_withholds_the_pass(tmp_path):
    result = indication(tmp_path, "blackbody.certificate.due=2020-01-31")
    assert result.verdict == "none"
    assert [f["code"] for f in result.summary["findings"]] == ["certificate_expired"]


def test_a_camera_of_counts_is_refused_before_anything_heats(tmp_path):
    with pytest.raises(station.InputError, match="pixel_values"):
        station.run(
            "indication",
            write(tmp_path / "b.yaml", quick_bench("", "limits: [0 C, 150 C]")),
            tmp_path / "r",
        )
    assert not (tmp_path / "r").exists()


@pytest.mark.parametrize(("zero", "add"), [("0 C", 0.0), ("0 K", 273.15)])
def test_a_makers_csv_files_of_temperatures(zero, add, cli, tmp_path):
    random, lines = np.random.default_rng(0), []
    for celsius in (0, 35, 100):
        frame = random.normal(apparent_c(celsius) + 0.5 + add, 0.01, (48, 64))
        np.savetxt(tmp_path / f"{celsius}.csv", frame, "%.3f", ",")
        lines.append(f"  - {{step: p, files: {celsius}.csv, blackbody: {celsius} C}}")
    write(
        tmp_path / "m.yaml",
        "camera:\n  band: [8 um, 14 um]\n"
        f"  pixel_values: {{kind: temperature, scale: 1 K, zero: {zero}}}\n"
        f"emissivity: 0.97\nambient: {ROOM_C} C\n"
        f"certificate: {{uncertainty: 0.1 K, due: 2999-01-01}}\n"
        "captures:\n" + "\n".join(lines),
    )
    assert cli("import", "m.yaml", "--out", "s.h5").status == 0
    summary = station.replay(tmp_path / "s.h5", tmp_path / "r").summary
    points = summary["indication"]["points"]
    assert [point["error_k"] for point in points] == pytest.approx([0.5] * 3, abs=0.02)
    assert not summary["tables"] and points[0]["budget"]["camera_noise"] is None
    assert "already_corrected" not in {finding["code"] for finding in summary["findings"]}
    assert cli("certificate", "r", "--out", "c.html").status == 0
    assert "It is incomplete" in text_of(tmp_path / "c.html")


def test_an_import_is_dated_by_its_manifest_and_as_found_keeps_its_remarks(cli, tmp_path):
    for name, day, ambient in (
        ("old", "2019-06-01", {}),
        ("new", "2019-07-01", {"ambient": "23 C"}),
    ):
        np.save(tmp_path / "f.npy", np.random.default_rng(0).normal(49.3, 0.05, (8, 48, 64)))
        values = {"kind": "temperature", "scale": "1 K", "zero": "0 C"}
        capture = {"step": "p", "files": "f.npy", "blackbody": "50 C", "time": f"{day} 10:00:00"}
        manifest = {"camera": {"serial": "7", "band": ["8 um", "14 um"], "pixel_values": values}}
        manifest |= {"emissivity": 0.97, "certificate": {"due": "2020-01-01"}, **ambient}
        station.import_frames(manifest | {"captures": [capture]}, f"{name}.h5")
        findings = station.replay(f"{name}.h5", name).summary["findings"]
        assert "certificate_expired" not in {finding["code"] for finding in findings}
    assert "is the later" in cli("certificate", "old", "--as-found", "new", "--out", "c.html").err
    assert cli("certificate", "new", "--as-found", "old", "--out", "c.html").status == 0
    text = text_of(tmp_path / "c.html")
    assert "Measured 2019-07-01 As found 2019-06-01" in text and "As found: The room" in text

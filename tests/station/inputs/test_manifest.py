from datetime import time

import numpy as np
import openpyxl
import pytest

from procedures.axes import Conditions
from procedures.errors import InputError
from station.inputs.manifest import read_manifest
from tests.station.frames.samples import STACK, write_ptw

YAML = """\
camera: {bits: 14, band: [3.7 um, 4800 nm], model: Jade, serial: 0123}
emissivity: 0.95
ambient: 23 C
raw: {width: 8, height: 6}
captures:
  - {step: cold, files: '20 °C [a]\\*.raw', blackbody: 20.5 C, integration_time: 1.5 ms}
  - {step: "#2", files: hot.npy, source: Lens-Cap, shutter: Closed}
"""
TABLES = [
    "step,files,blackbody,integration_time,source,shutter,"
    "bits,band,model,serial,emissivity,ambient,width,height\n"
    "cold,20 °C [a]/*.raw,293.65 K,1500 µs,,,14,3.7 um - 4.8 um,Jade,0123,0.95,23 C,8,6\n"
    "#2,hot.npy,,,lens_cap,closed,14\n",
    "Bench 2, March\n\n"
    "Step;File;Blackbody (°C);integration_time_ms;Source;Shutter;Remarks;"
    "Bits;Band [µm];Model;Serial;Emissivity;Ambient / C;Width;Height\n"
    "cold;20 °C [a]\\*.raw;20,5;1,5;;;first;14;3,7–4,8;Jade;0123;95 %;23;8;6\n;;;\n"
    "# warm;warm.npy;30\n"
    "#2;hot.npy;;;lens cap;CLOSED\n",
]


@pytest.fixture
def read(tmp_path):
    (tmp_path / "20 °C [a]").mkdir()
    for frame, name in zip(STACK, ["f1", "F2", "f10", "f11", "._f1"], strict=True):
        frame.astype("<u2").tofile(tmp_path / "20 °C [a]" / f"{name}.raw")
    np.save(tmp_path / "hot.npy", STACK)
    np.save(tmp_path / "small.npy", STACK[:, :3])
    write_ptw(tmp_path / "a.ptw")
    write_ptw(tmp_path / "b.ptw", bits=13)

    def read(text, name="m.yaml", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return read_manifest(tmp_path / name)

    return read


def frames_of(capture):
    return np.concatenate(list(capture.recording.batches()))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize(("text", "name"), [(YAML, "m.yaml"), *((t, "m.CSV") for t in TABLES)])
def test_ways_to_write_one_manifest(read, text, name, encoding):
    manifest = read(text, name, encoding)
    assert (manifest.text, manifest.bits, manifest.band_um) == (text, 14, (3.7, 4.8))
    assert (manifest.blackbody.emissivity, manifest.ambient_c) == (0.95, 23)
    assert manifest.identity == {"model": "Jade", "serial": "0123"}
    assert [(capture.step, capture.conditions) for capture in manifest.captures] == [
        ("cold", Conditions(blackbody_c=20.5, integration_time_s=0.0015)),
        ("#2", Conditions(source="lens_cap", shutter="closed")),
    ]
    np.testing.assert_array_equal(frames_of(manifest.captures[0]), STACK[:4])
    np.testing.assert_array_equal(frames_of(manifest.captures[1]), STACK)


def test_what_is_not_stated_is_unknown(read):
    manifest = read("captures: [{step: 1, files: hot.npy}]")
    assert {manifest.bits, manifest.band_um, manifest.blackbody.emissivity, manifest.ambient_c} == {
        None
    }
    assert (manifest.identity, manifest.warnings) == ({}, ())
    assert (manifest.captures[0].step, manifest.captures[0].conditions) == ("1", Conditions())


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (
            "captures: [{step: a, files: a.ptw, integration_time: 0 ms,\n"
            "  sensor_temperature: 0 C, housing_temperature: 300 K}]",
            "m.yaml",
        ),
        (
            "step,files,integration_time_us,Sensor temperature (°C),housing_temperature_K\n"
            "a,a.ptw,0,0,300\n",
            "m.csv",
        ),
    ],
)
def test_the_cameras_temperatures_are_kept_and_zero_is_a_value(read, text, name):
    manifest = read(text, name)
    (capture,) = manifest.captures
    assert (capture.measured.camera_c, capture.measured.housing_c) == (0, 26.85)
    assert capture.conditions.integration_time_s == 0
    assert "the integration time of 0 s is used" in manifest.warnings[0]


@pytest.fixture
def workbook(read):
    book = openpyxl.Workbook()
    book.active.append(["Notes on Monday's run"])
    sheet = book.create_sheet("Captures")
    sheet.append(["Step", "Files", "Blackbody (°C)", "Integration time", "Time", "Emissivity (%)"])
    sheet.append([1, "hot.npy", 0.1 + 20.2, "1.5 ms", time(9, 0), 0.95])
    sheet.append([2, "a.ptw", -5, None, time(9, 2)])
    sheet["F2"].number_format = "0%"
    sheet.merge_cells("D2:D3")
    return book


def test_a_workbook_is_read_as_it_shows(workbook, tmp_path):
    workbook.save(tmp_path / "m.xlsx")
    manifest = read_manifest(tmp_path / "m.xlsx")
    assert manifest.blackbody.emissivity == 0.95
    assert [(c.step, c.conditions, c.measured.started_s) for c in manifest.captures] == [
        ("1", Conditions(blackbody_c=20.3, integration_time_s=0.0015), 0),
        ("2", Conditions(blackbody_c=-5, integration_time_s=0.0015), 120),
    ]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda book: book["Captures"].cell(3, 3, "=C2+10"), ":3: the formula in C3"),
        (lambda book: book.copy_worksheet(book["Captures"]), "could each be meant"),
    ],
)
def test_doubtful_workbooks_are_refused(workbook, tmp_path, change, cause):
    change(workbook)
    workbook.save(tmp_path / "m.xlsx")
    with pytest.raises(InputError, match=cause):
        read_manifest(tmp_path / "m.xlsx")


def test_a_step_has_one_spelling_of_its_accents(read):
    assert (
        read("captures: [{step: e\u0301te\u0301, files: hot.npy}]").captures[0].step == "\xe9t\xe9"
    )


def test_a_list_keeps_its_order_and_brackets_may_be_a_set(read):
    manifest = read(
        "raw: {width: 8, height: 6}\ncaptures: [{step: a, files: ['*/f1[01].raw', '**/F2.raw']}]"
    )
    np.testing.assert_array_equal(frames_of(manifest.captures[0]), STACK[[2, 3, 1]])


def test_a_ptw_header_fills_in_and_is_overruled_aloud(read):
    manifest = read("step,files,integration_time\na,a.ptw\nb,a.ptw,1 ms\n", "m.csv")
    assert (manifest.bits, manifest.identity) == (14, {"model": "Jade"})
    assert [c.conditions.integration_time_s for c in manifest.captures] == [150e-6, 1e-3]
    (warning,) = manifest.warnings
    assert "m.csv:3: the integration time of 1 ms is used" in warning
    assert "150 µs" in warning


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("{step: b, files: none*.npy}", ":3: .*no file matches 'none"),
        ("{step: b, files: small.npy}", ":3: .*small.npy: has frames of 3 rows"),
        ("{step: b, files: '*/f1.raw'}", ":3: .*`raw` layout"),
        ("{step: b, files: '20 °C [a]'}", ":3: .*`raw` layout"),
        ("{step: b, files: [hot.npy, h*.npy]}", ":3: .*named 2 times"),
        ("{step: b, files: []}", ":3: .*at least 1"),
        ("{step: b, files: hot.npy, blackbody: 20}", ":3: .*needs a unit"),
        ("{step: b, files: hot.npy, blackbdy: 20 C}", ":3: .*did you mean 'blackbody'"),
        ("{step: b, files: b.ptw}", "different bit depths"),
        ("{step: b, files: a.ptw}\nraw: {width: 99999, height: 99999}", ":4: .*limit"),
    ],
)
def test_errors_name_the_line(read, entry, cause):
    with pytest.raises(InputError, match=cause):
        read(f"captures:\n  - {{step: a, files: a.ptw}}\n  - {entry}\n")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,hot.npy\n", ":1: no header"),
        ("step,folder,Exposure (us)\n", ":1: .*'folder'.*'files'.*\n.*'integration_time'"),
        ("step;files;integration_time (us)\na;hot.npy;1.500\n", ":2: .*thousands or decimals"),
        ("step\tfiles\tblackbody\ttime\na\thot.npy\t20,5 C\t1.500 s\n", ":2: .*thousands"),
        ("step,files\n", ":1: no capture"),
        ("step,files,blackbdy\n", ":1: unknown column 'blackbdy'.*did you mean 'blackbody'"),
        ("step,files,blackbody (ms)\n", ":1: unknown column"),
        ("step,files,blackbody,Blackbody (K)\n", ":1: there are two columns"),
        ("step,files,blackbody\n\na,hot.npy,20\n", ":3: .*needs a unit"),
        ("step,files,integration_time (ms)\na,hot.npy,1,5\n", ":2: '5' is in column 4"),
        ("step,files,bits\na,hot.npy,14\nb,hot.npy,12\n", ":3: bits is '12' here"),
        ("step,files,bits\na,hot.npy\nb,hot.npy,99\n", ":3: camera.bits"),
        ("step,files,band\na,hot.npy,MWIR\n", ":2: band: 'MWIR' is not a band"),
        ("step,files\na,hot.npy\n,hot.npy\n", ":3: .*'step' is missing"),
        ("step,files\na,*.csv\n", ":2: .*no file matches"),
    ],
)
def test_errors_in_a_table_name_the_line(read, text, cause):
    with pytest.raises(InputError, match=f"m.csv{cause}"):
        read(text, "m.csv")

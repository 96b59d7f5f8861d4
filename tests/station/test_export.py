import csv
import json
import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.io import loadmat

import station
from procedures.methods.registry import METHODS
from station.export.contents import pack
from station.export.registry import FORMATS
from station.inputs.pixel_list import read_pixel_list
from station.store.calibration_file import save_calibration

pytestmark = pytest.mark.filterwarnings("ignore::procedures.errors.CalibrationWarning")

SHAPE = (24, 32)
RAW = np.random.default_rng(0).integers(0, 2**14, SHAPE).astype(np.uint16)
HOSTILE = '=cmd() */ #error /* "\\\n??/ ???= µ <b>\\'
RECIPE = """
frames: 16
region: {exclude_columns: [0]}
steps:
  - {name: grid, blackbody: [20 C, 30 C, 40 C], integration_time: [16 us, 1 ms, 1.5 ms]}
  - {name: closed, blackbody: 40 C, integration_time: 1.5 ms, shutter: closed}
tables:
  main:
    method: two_point
    low: &low {step: grid, blackbody: 20 C, integration_time: 1.5 ms}
    high: &high {step: grid, blackbody: 40 C, integration_time: 1.5 ms}
  segments: {method: multi_point, captures: &long {step: grid, integration_time: 1.5 ms}}
  curve: {method: polynomial, captures: *long}
  surface: {method: response_surface, captures: grid}
  shuttered: {method: shutter_referenced, low: *low, high: *high, shutter: closed}
  based:
    method: two_dimensional
    hot_long: *high
    hot_short: {step: grid, blackbody: 40 C, integration_time: 16 us}
    cold_short: {step: grid, blackbody: 20 C, integration_time: 16 us}
  timed:
    method: two_point
    per: integration_time
    low: {step: grid, blackbody: 20 C, integration_time: [1 ms, 1.5 ms]}
    high: {step: grid, blackbody: 40 C, integration_time: [1 ms, 1.5 ms]}
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    (folder / "recipe.yaml").write_text(RECIPE, encoding="utf-8")
    camera = ["camera.width=32", "camera.height=24", "camera.defects=1 %"]
    return station.run(folder / "recipe.yaml", "sim", folder / "run", overrides=camera).folder


@pytest.fixture(scope="module")
def calibration(run):
    return station.load_calibration(run)


@pytest.fixture
def export(cli, run):
    def call(form, *flags, out="out", table="main", source=run):
        return cli("export", source, "--format", form, "--out", out, "--table", table, *flags)

    return call


@pytest.fixture
def altered(calibration, tmp_path):
    """Saves a calibration of one table, with planes, flags or facts of the test's choice."""

    def save(name="main", planes=None, bad_pixels=calibration.bad_pixels, **facts):
        (member,) = calibration.tables["main"].members
        member = replace(member, planes={**member.planes, **(planes or {})})
        described = {name: calibration.summary["tables"]["main"]}
        summary = {**calibration.summary, "tables": described, **facts}
        tables = {name: replace(calibration.tables["main"], name=name, members=(member,))}
        path = tmp_path / "altered.h5"
        changed = replace(calibration, tables=tables, summary=summary, bad_pixels=bad_pixels)
        save_calibration(path, changed)
        return path

    return save


def layout_of(folder):
    return json.loads((Path(folder) / "layout.json").read_text(encoding="utf-8"))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def read_folder(folder, read):
    layout = layout_of(folder)
    entries = {k: v for k, v in layout.items() if isinstance(v, dict) and "file" in v}
    return {k: read(Path(folder) / entry["file"], entry) for k, entry in entries.items()}, layout


def read_tiff(path, _):
    with Image.open(path) as image:
        return np.array(image)


def read_csv(path, _):
    if path.stem != "bad_pixels":
        return np.loadtxt(path, delimiter=",")
    flags = np.zeros(SHAPE)
    for line in csv.DictReader(path.read_text(encoding="utf-8").splitlines()):
        flags[int(line["row"]), int(line["column"])] = 1
    return flags


def read_words(path, entry):
    return np.fromfile(path, entry["dtype"]).reshape(SHAPE) / 2 ** entry.get("fraction_bits", 0)


def read_mat(folder):
    arrays = loadmat(Path(folder) / "nuc.mat", squeeze_me=True)
    return arrays, json.loads(arrays["layout"])


READERS = {
    "npy": lambda folder: read_folder(folder, lambda path, _: np.load(path)),
    "tiff": lambda folder: read_folder(folder, read_tiff),
    "csv": lambda folder: read_folder(folder, read_csv),
    "fixed": lambda folder: read_folder(folder, read_words),
    "mat": read_mat,
}


def with_medians(image, bad, good):
    """The replacement as the manual states it, for pixels with a good neighbour."""
    result = image.astype(float)
    for row, column in np.argwhere(bad):
        window = np.s_[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
        result[row, column] = np.median(image[window][good[window]])
    return result


@pytest.mark.parametrize("form", READERS)
def test_an_independent_reader_corrects_as_apply_does(export, calibration, form):
    done = export(form)
    arrays, layout = READERS[form]("out")
    bad = arrays["bad_pixels"] != 0
    good = (arrays["region"] == 1) & ~bad
    corrected = with_medians(arrays["gain"] * RAW + arrays["offset"], bad, good)
    assert bad.sum() >= 5 and not good[:, 0].any() and layout["replacement"] == "median"
    tolerance = 0.5 if form == "fixed" else 0.01
    np.testing.assert_allclose(corrected, calibration.apply(RAW), atol=tolerance, rtol=0)
    assert "simulated" in done.err and "simulated" in layout["warnings"][0]


def by_segments(arrays, _):
    levels, targets = arrays["levels"], arrays["targets"]
    lines = [
        targets[k] + (RAW - levels[k]) * (targets[k + 1] - targets[k]) / (levels[k + 1] - levels[k])
        for k in (0, 1)
    ]
    return np.where(levels[1] > RAW, *lines)


def by_powers(arrays, layout, raw=RAW):
    u = (raw - layout["constants"]["centre_dn"]) / layout["constants"]["scale_dn"]
    terms = [1, u, u**2, 1.2e-3]
    return sum(plane * term for plane, term in zip(arrays["coefficients"], terms, strict=False))


def by_shutter(arrays, _, raw=RAW):
    level = OTHER[(arrays["bad_pixels"] == 0) & (arrays["region"] == 1)].mean()
    return arrays["shutter_gain"] * (raw - OTHER) + arrays["shutter_offset"] + level


def by_base(arrays, _, raw=RAW):
    return arrays["base_gain"] * (raw - OTHER) + arrays["base_offset"]


def by_member(arrays, layout):
    prefix = min(layout["members"], key=lambda member: abs(member["value"] - 1.4e-3))["prefix"]
    return arrays[prefix + "gain"] * RAW + arrays[prefix + "offset"]


OTHER = np.random.default_rng(1).normal(1200, 50, SHAPE)
IMAGES = ["npy", "mat", "tiff", "csv"]
NOT_PLAIN = {
    "segments": (by_segments, {}, IMAGES[:2]),
    "curve": (by_powers, {}, IMAGES[:2]),
    "surface": (by_powers, {"integration_time_s": 1.2e-3}, IMAGES[:2]),
    "shuttered": (by_shutter, {"shutter": OTHER}, IMAGES),
    "based": (by_base, {"base": OTHER}, IMAGES),
    "timed": (by_member, {"integration_time_s": 1.4e-3}, [*IMAGES, "fixed"]),
}


@pytest.mark.parametrize("table", NOT_PLAIN)
def test_other_tables_are_held_under_other_names_or_refused(export, calibration, table):
    correct, conditions, able = NOT_PLAIN[table]
    expected, good = calibration.apply(RAW, table, **conditions), calibration.good
    for form in (*IMAGES, "fixed") if "fixed" in able else FORMATS:
        done = export(form, table=table, out=form)
        if form in able:
            arrays, layout = READERS[form](form)
            assert not {"gain", "offset"} & {*arrays, *layout}
            assert "not a plain gain and offset" in done.out
            np.testing.assert_allclose(
                correct(arrays, layout)[good], expected[good], atol=0.5 if form == "fixed" else 0.02
            )
        else:
            assert done.status == 2 and not Path(form).exists()
            assert f"{form} cannot hold table {table!r}" in done.err


@pytest.mark.parametrize("method", METHODS)
def test_every_method_has_a_formula(calibration, method):
    tables = replace(calibration.tables["main"], method=method, form=METHODS[method])
    formula = pack(calibration, tables).layout["formula"]
    assert (formula == "corrected = gain * raw + offset") == METHODS[method].linear


def test_csv_is_exact_and_its_pixel_list_reads_back(export, altered, calibration):
    flags = np.zeros(SHAPE, np.uint16)
    flags[2, 7], flags[20, 3] = 1 | 32, 256
    export("csv", source=altered(bad_pixels=flags))
    gain = calibration.tables["main"].members[0].planes["gain"]
    assert np.array_equal(np.loadtxt("out/gain.csv", delimiter=","), gain)
    listed = Path("out/bad_pixels.csv")
    assert listed.read_bytes() == b"row,column,reasons\r\n2,7,dead netd\r\n20,3,blinking\r\n"
    assert read_pixel_list(listed).tolist() == [[2, 7], [20, 3]]
    export("csv", "--force", source=altered(bad_pixels=0 * flags))
    assert read_pixel_list(listed).tolist() == []


def test_words_are_as_chosen(export, altered):
    source = altered(planes={"gain": np.full(SHAPE, 1.25), "offset": np.full(SHAPE, -2.5)})
    flags = ["--word-bits", 18, "--fraction-bits", 14, "--byte-order", "big"]
    export("fixed", *flags, "--offset-bits", 12, "--offset-fraction-bits", 2, source=source)
    assert Path("out/gain.bin").read_bytes() == b"\x00\x00\x50\x00" * RAW.size
    assert Path("out/offset.bin").read_bytes() == b"\xff\xf6" * RAW.size
    layout = layout_of("out")
    assert (layout["gain"]["dtype"], layout["offset"]["dtype"]) == (">u4", ">i2")
    assert (layout["width"], layout["height"], layout["quantisation_error_dn"]) == (32, 24, 0)


def worst_error(source, top):
    arrays, _ = READERS["fixed"]("out")
    calibration = station.load_calibration(source)
    planes = calibration.table().members[0].planes
    gain, offset = ((arrays[key] - planes[key])[calibration.good] for key in ("gain", "offset"))
    return max(abs(gain * raw + offset).max() for raw in (0, top // 2, top))


@pytest.mark.parametrize(
    ("bits", "gain", "offset"), [(14, 1.9, 900), (None, 1.9, 900), (16, 40, 1e6), (24, 1e5, 1e10)]
)
def test_the_default_is_within_a_count_for_any_table(export, altered, bits, gain, offset):
    random = np.random.default_rng(2)
    planes = {"gain": random.uniform(0, gain, SHAPE), "offset": random.uniform(-offset, 0, SHAPE)}
    source = altered(planes=planes, bits=bits)
    reported = export("fixed", "--json", source=source).json["quantisation_error_dn"]
    assert reported == pytest.approx(worst_error(source, 2 ** (bits or 16) - 1), rel=0.05)
    assert reported <= 0.5


def test_a_coarse_choice_is_warned_of(export, run):
    done = export("fixed", "--word-bits", 12)
    assert done.status == 0 and "more than 1" in done.err
    assert f"{worst_error(run, 16383):.3g} counts" in done.out
    assert "more than 1" in layout_of("out")["warnings"][-1]


@pytest.mark.parametrize("form", ["fixed", "c"])
def test_overflow_is_refused_on_a_good_pixel_only(export, altered, form):
    gain, flags = np.ones(SHAPE), np.zeros(SHAPE, np.uint16)
    gain[5, 9] = 3.99999  # It is the rounding that overflows.
    choice = ["--gain-bits", 16, "--gain-fraction-bits", 14]
    source = altered(planes={"gain": gain}, bad_pixels=flags)
    done = export(form, *choice, source=source)
    assert done.status == 2 and not Path("out").exists()
    assert "row 5, column 9 is 3.99999" in done.err
    for advice in ("16 --gain-fraction-bits 13", "17 --gain-fraction-bits 14"):
        assert f"--gain-bits {advice}" in done.err
        assert export(form, "--force", "--gain-bits", *advice.split(), source=source).status == 0
    flags[5, 9] = 512
    source = altered(planes={"gain": gain}, bad_pixels=flags)
    assert export("fixed", *choice, source=source, out="clamped").status == 0
    assert np.fromfile("clamped/gain.bin", "<u2").reshape(SHAPE)[5, 9] == 65535


PROGRAM = """
#include "out/nuc.h"
#include "out/nuc.h"
#include "2nd table.h"
#include <stdio.h>
int main(void) {
    const int32_t raw[] = {%s};
    for (size_t i = 0; i < NUC_ROWS * NUC_COLUMNS; i++)
        printf("%%ld %%ld %%d %%d\\n", (long)nuc_correct(i, raw[i]),
               (long)nuc_2nd_table_correct(i, raw[i]), nuc_is_bad(i), nuc_is_good(i));
    return 0;
}
"""


@pytest.mark.parametrize(("compiler", "language"), [("cc", "c99"), ("c++", "c++11")])
def test_the_header_compiles_and_corrects(export, altered, calibration, compiler, language):
    if not shutil.which(compiler):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{compiler} is not on the PATH")
    source = altered(HOSTILE, recipe=HOSTILE, camera={"serial": HOSTILE})
    export("c", source=source, table=HOSTILE)
    export("c", "--word-bits", 32, out="2nd table.h")
    program = PROGRAM % ",".join(map(str, RAW.ravel()))
    Path("main.c").write_text(program, encoding="ascii")
    strict = ["-Wall", "-Wextra", "-Werror", "-Wconversion", "-pedantic", f"-std={language}"]
    kind = language.rstrip("0123456789")
    subprocess.run([compiler, *strict, "-x", kind, "main.c", "-o", "main.exe"], check=True)
    printed = subprocess.check_output([Path("main.exe").resolve()], text=True)
    narrow, wide, bad, good = np.loadtxt(printed.splitlines()).T.reshape(4, *SHAPE)
    assert np.array_equal(good, calibration.good)
    expected = calibration.apply(RAW)
    assert (expected < 0).any()
    assert abs(with_medians(narrow, bad, good == 1) - expected).max() <= 1
    assert abs(with_medians(wide, bad, good == 1) - expected).max() <= 0.51
    comment = Path("out/nuc.h").read_text(encoding="ascii").split("*/")[0]
    layout = json.loads(comment[comment.index("{") :])
    assert layout["table"] == layout["recipe"] == layout["camera"]["serial"] == HOSTILE


def test_a_header_whose_sum_would_overflow_is_refused(export):
    done = export("c", "--word-bits", 64, "--fraction-bits", 52)
    assert done.status == 2 and "at most 48 fraction bits" in done.err


def test_doubts_travel(export, altered):
    done = export("mat", source=altered(status="interrupted", verdict="fail"))
    said = " ".join(read_mat("out")[1]["warnings"])
    for doubt in ("simulated", "did not finish", "failed its limits"):
        assert doubt in said and doubt in done.err


def test_several_tables_need_a_choice(cli, run, altered):
    done = cli("export", run, "--format", "npy", "--out", "out")
    assert done.status == 2 and "--table" in done.err and "segments (multi_point)" in done.err
    assert cli("export", altered(), "--format", "npy", "--out", "out").status == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["tif"], "did you mean 'tiff'"),
        (["npy", "--word-bits", 16], "floating point"),
        (["c", "--byte-order", "big"], "the compiler decides"),
        (["hex", "--byte-order", "big"], "whole words"),
        (["hex", "--ambient", "20C"], "this calibration has none"),
        (["fixed", "--byte-order", "middle"], "little, big"),
    ],
)
def test_bad_flags_are_named(export, arguments, cause):
    done = export(*arguments)
    assert done.status == 2 and cause in done.err and not Path("out").exists()


@pytest.mark.parametrize("form", ["npy", "mat"])
def test_nothing_is_overwritten_without_force(export, form):
    Path("out").mkdir()
    assert export(form).status == 0
    before = contents("out")
    done = export(form, table="curve")
    assert done.status == 2 and "--force" in done.err and contents("out") == before


def test_force_replaces_an_earlier_export_and_nothing_else(export):
    export("csv")
    Path("out/notes.txt").write_bytes(b"mine")
    Path("out/offset.csv").write_bytes(b"edited")
    done = export("npy", "--force", table="curve")
    ours = {"coefficients.npy", "bad_pixels.npy", "region.npy", "layout.json"}
    kept = {name: content for name, content in contents("out").items() if name not in ours}
    assert kept == {"notes.txt": b"mine", "offset.csv": b"edited"}
    assert "offset.csv is not part of this export" in done.err


@pytest.mark.parametrize("form", ["npy", "mat", "c"])
def test_force_never_replaces_a_calibration_or_a_session(export, run, form):
    before = contents(run)
    for name in ("calibration.h5", "session.h5"):
        assert export(form, "--force", out=run / name).status == 2
    assert contents(run) == before


def test_a_failure_leaves_what_was_there(export, monkeypatch):
    export("fixed")
    before, rename = contents("out"), Path.rename

    def failing(source, target):
        if Path(target).name == "new" or source.name == "offset.npy":
            raise OSError("the disk is full")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", failing)
    assert export("npy", "--force").status == export("npy", out="new").status == 3
    assert contents("out") == before and [path.name for path in Path().iterdir()] == ["out"]

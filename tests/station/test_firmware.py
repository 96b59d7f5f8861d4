"""Memory files, whole frames in C, sets in fixed point, and radiometry in exports."""

import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import station
from station.store.calibration_file import save_calibration
from tests.quick import ONLY_DEAD_PIXELS, quick_bench
from tests.station.test_export import RAW, READERS, SHAPE, layout_of
from tests.support import simulate

pytestmark = pytest.mark.filterwarnings("ignore::procedures.errors.CalibrationWarning")

RECIPE = """
frames: 8
region: {exclude_columns: [0]}
steps:
  - name: grid
    chamber: [20 C, 30 C]
    blackbody: [20 C, 30 C, 40 C, 50 C]
    integration_time: [1 ms, 1.5 ms]
tables:
  main:
    method: two_point
    low: {chamber: 20 C, blackbody: 20 C, integration_time: 1.5 ms}
    high: {chamber: 20 C, blackbody: 40 C, integration_time: 1.5 ms}
  timed:
    method: two_point
    per: integration_time
    low: {chamber: 20 C, blackbody: 20 C}
    high: {chamber: 20 C, blackbody: 40 C}
  levelled:
    method: two_point
    per: blackbody
    low: {chamber: 20 C, integration_time: 1 ms}
    high: {chamber: 20 C, integration_time: 1.5 ms}
radiometry: {captures: grid}
"""
POINT = {"integration_time_s": 1.2e-3, "ambient_c": 23}
POINT_FLAGS = ("--integration-time", "1.2ms", "--ambient", "23C")


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    """With bad pixels at a corner, along a row, and in a cluster that no window sees out of."""
    bench = quick_bench(more="chamber: {driver: simulated}")
    folder, size = tmp_path_factory.mktemp("firmware"), ["camera.width=32", "camera.height=24"]
    made = simulate(folder, ONLY_DEAD_PIXELS + RECIPE, bench, overrides=size)
    flags = made.calibration.bad_pixels.copy()
    flags[6:15, 10:21] = flags[18, 1:] = flags[22:, 30:] = flags[5, 1] = 1
    return replace(made.calibration, bad_pixels=flags)


@pytest.fixture
def export(cli, calibration):
    def call(form, *flags, table="main", **changes):
        save_calibration(Path("c.h5"), replace(calibration, **changes))
        chosen = ("--table", table) if table else ()
        return cli("export", "c.h5", "--format", form, "--out", form, *chosen, *flags)

    return call


def need(program):
    if not shutil.which(program):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not on the PATH")


def fixed_words(name):
    entry = layout_of("fixed")[name]
    return np.fromfile(Path("fixed", entry["file"]), entry["dtype"]).tolist()


ODD_WORDS = ("--gain-bits", 18, "--offset-bits", 21)


def test_verilog_loads_the_words_of_fixed(export):
    need("iverilog")
    for form in ("fixed", "hex"):
        assert export(form, *ODD_WORDS, *POINT_FLAGS).status == 0
    layout = layout_of("hex")
    names, bench = ("gain", "offset", "bad_pixels", "region", "temperature_mk"), ""
    for name in names:
        entry, depth = layout[name], len(fixed_words(name))
        assert len(Path("hex", entry["file"]).read_bytes().splitlines()) == depth
        bench += f"""begin : load_{name}
            reg {"signed" * (name == "offset")} [{entry["word_bits"] - 1}:0] memory [0:{depth - 1}];
            $readmemh("hex/{entry["file"]}", memory);
            for (i = 0; i < {depth}; i = i + 1) $display("%0d", memory[i]);
        end\n"""
    Path("bench.v").write_text(f"module bench; integer i; initial begin {bench} end endmodule")
    subprocess.run(["iverilog", "-o", "bench", "bench.v"], check=True)
    printed = subprocess.check_output(["vvp", "bench"], text=True, stderr=subprocess.STDOUT)
    assert min(fixed_words("offset")) < 0
    assert printed.split() == [str(word) for name in names for word in fixed_words(name)]


def read_coe(text, _bits):
    """By AMD's UG896: keywords end with semicolons, and the vector is the last of them."""
    pattern = (
        r"memory_initialization_radix\s*=\s*(\d+);\s*memory_initialization_vector\s*=([^;]*);\s*"
    )
    radix, vector = re.fullmatch(pattern, text).groups()
    return [int(word, int(radix)) for word in vector.split(",")]


def read_mif(text, bits):
    """By Quartus's help: four keywords, then pairs of an address and its word."""
    head, pairs = re.fullmatch(r"(.*)CONTENT\s+BEGIN(.*);\s*END;\s*", text, re.S).groups()
    words = dict([int(part, 16) for part in pair.split(":")] for pair in pairs.split(";"))
    assert dict(re.findall(r"(\w+) = (\w+);", head)) == {
        "DEPTH": str(len(words)),
        "WIDTH": str(bits),
        "ADDRESS_RADIX": "HEX",
        "DATA_RADIX": "HEX",
    }
    return [words[address] for address in range(len(words))]


@pytest.mark.parametrize(("form", "read"), [("coe", read_coe), ("mif", read_mif)])
def test_a_set_has_the_words_of_fixed_in_each_makers_syntax(export, form, read):
    for one in ("fixed", form):
        export(one, "--gain-bits", 18, "--offset-bits", 64, table="timed")
    for name, bits in {"member0_gain": 18, "member1_offset": 64, "bad_pixels": 1}.items():
        words = read(Path(form, layout_of(form)[name]["file"]).read_text("ascii"), bits)
        assert words == [word % 2**bits for word in fixed_words(name)]


def test_the_members_of_a_set_share_the_word_that_the_widest_needs(export, calibration):
    timed = calibration.tables["timed"]
    first, second = timed.members
    wide = replace(second, planes={**second.planes, "gain": np.full(SHAPE, 5.0)})
    tables = {**calibration.tables, "timed": replace(timed, members=(first, wide))}
    export("fixed", "--gain-bits", 16, table="timed", tables=tables)
    assert [layout_of("fixed")[f"member{n}_gain"]["fraction_bits"] for n in (0, 1)] == [13, 13]
    done = export("hex", "--gain-bits", 16, "--fraction-bits", 14, table="timed", tables=tables)
    assert done.status == 2 and "of member 1 is 5," in done.err


def in_c(statements, frames, flags=()):
    """What `corrected` holds after the statements, for each frame."""
    need("cc")
    Path("main.c").write_text(f"""
        #include "c/nuc.h"
        #include <stdio.h>
        int main(void) {{
            static nuc_raw_t raw[NUC_PIXELS];
            static int32_t corrected[NUC_PIXELS];
            FILE *in = fopen("frames.raw", "rb"), *out = fopen("corrected.raw", "wb");
            while (fread(raw, sizeof raw, 1, in)) {{
                {statements}
                fwrite(corrected, sizeof corrected, 1, out);
            }}
            return fclose(out);
        }}\n""")
    frames.tofile("frames.raw")
    strict = ["-Wall", "-Wextra", "-Werror", "-Wconversion", "-pedantic", "-std=c99"]
    subprocess.run(["cc", *strict, *flags, "main.c", "-o", "main.exe"], check=True)
    subprocess.run([Path("main.exe").resolve()], check=True)
    return np.fromfile("corrected.raw", np.int32).reshape(frames.shape)


@pytest.mark.parametrize("method", ["median", "nearest", "interpolate"])
@pytest.mark.parametrize(("flags", "within"), [((), 1), (("--word-bits", 32), 0.52)])
def test_the_header_corrects_a_whole_frame_as_apply_does(
    export, calibration, method, flags, within
):
    export("c", *flags, replacement=method)
    frames = np.stack([RAW, 16383 - RAW, 0 * RAW, 0 * RAW + 16383])
    expected = replace(calibration, replacement=method).apply(frames)
    assert abs(in_c("nuc_correct_frame(raw, corrected);", frames) - expected).max() <= within


@pytest.mark.parametrize(
    ("table", "chosen_by"), [("timed", "1.4e-3"), ("levelled", "nuc_level(raw), 1.4e-3")]
)
def test_the_header_chooses_the_member_that_apply_does(export, calibration, table, chosen_by):
    flags = calibration.bad_pixels * (table == "timed")
    export("c", table=table, bad_pixels=flags)
    frames = np.stack([np.full(SHAPE, level, np.uint16) for level in range(3000, 11000, 500)])
    expected = replace(calibration, bad_pixels=flags).apply(
        frames, table, integration_time_s=1.4e-3
    )
    corrected = in_c(f"nuc_correct_frame(nuc_member_for({chosen_by}), raw, corrected);", frames)
    assert abs(corrected - expected).max() <= 1


SCENE = np.linspace(3500, 8000, RAW.size).reshape(SHAPE).astype(np.uint16)


def test_the_header_gives_temperatures(export, calibration):
    export("c", *POINT_FLAGS)
    statements = """
        nuc_correct_frame(raw, corrected);
        corrected[0] = -1, corrected[NUC_COLUMNS] = 16384;
        for (size_t i = 0; i < NUC_PIXELS; i++)
            corrected[i] = (int32_t)nuc_millikelvin(corrected[i]);
    """
    millikelvin = in_c(statements, SCENE)
    assert millikelvin[0, 0] == millikelvin[1, 0] == 0
    expected = calibration.apply(SCENE, unit="celsius", **POINT)
    # One count is under 20 mK here.
    np.testing.assert_allclose(millikelvin[:, 1:] / 1000 - 273.15, expected[:, 1:], atol=0.02)


@pytest.mark.parametrize("form", ["npy", "mat", "tiff", "csv"])
def test_the_look_up_table_gives_the_temperatures_of_apply(export, calibration, form):
    assert export(form, *POINT_FLAGS, "--json").json["look_up"] == "temperature_c"
    arrays, layout = READERS[form](form)
    entry, table = layout["temperature_c"], arrays["temperature_c"].ravel()
    assert (entry["first_dn"], entry["step_dn"], len(table)) == (0, 1, 16384)
    assert {name: entry[name] for name in POINT} == pytest.approx(POINT)
    looked_up = np.interp(calibration.apply(SCENE), np.arange(len(table)), table)
    expected = calibration.apply(SCENE, unit="celsius", **POINT)
    np.testing.assert_allclose(looked_up[:, 1:], expected[:, 1:], atol=1e-3)


@pytest.mark.parametrize("form", ["npy", "mat"])
def test_the_fits_formula_gives_the_temperatures_of_apply(export, calibration, form):
    assert "no look-up table" in export(form).err
    arrays, layout = READERS[form](form)
    microns, weights = arrays["spectrum_wavelength_um"], arrays["spectrum_weight_um"]
    corrected = float(calibration.apply(SCENE)[12, 25])

    def planck(celsius):
        kelvin = celsius + 273.15
        return sum(weights * 1.191042972e8 / microns**5 / np.expm1(14387.76877 / microns / kelvin))

    def radiance(model):
        y = corrected - model["offset_dn"]
        s = 2 * y / (1 + np.sqrt(1 + 4 * model["square"] * y))
        return (s / 1.2e-3 - model["dark"]) / model["gain"]

    models = layout["radiometry"]["models"]
    seen = np.interp(planck(23), [planck(m["ambient_c"]) for m in models], [*map(radiance, models)])
    expected = calibration.apply(SCENE, unit="celsius", **POINT)[12, 25]
    assert brentq(lambda c: planck(c) - seen, -50, 200) == pytest.approx(expected, abs=1e-3)


def test_radiometry_is_not_exported_where_it_does_not_hold(export, calibration):
    assert "give --ambient" in export("npy", *POINT_FLAGS[:2]).err
    assert "fitted with table 'main'" in export("npy", *POINT_FLAGS, table="timed").err
    assert "more than zero" in export("npy", "--integration-time", "0ms").err
    export("npy", table="timed")
    assert not {"radiometry", "temperature_c"} & set(layout_of("npy"))
    export("hex", *POINT_FLAGS[:3], "60C")
    assert "not at 60 °C" in layout_of("hex")["warnings"][-1]


def test_radiometry_at_one_time_and_with_no_table_needs_no_flags(cli, tmp_path):
    recipe = """
frames: 8
steps: [{name: a, blackbody: [20 C, 30 C, 40 C, 50 C], integration_time: 1.5 ms}]
radiometry: {captures: a}
"""
    run = simulate(tmp_path, recipe, quick_bench()).folder
    assert (
        cli("export", run, "--format", "fixed", "--out", "fixed", "--byte-order", "big").status == 0
    )
    good, capture = station.load_calibration(run).good, station.open_session(run).captures[2]
    assert fixed_words("temperature_mk")[round(capture.mean[good].mean())] == pytest.approx(
        313_150, abs=100
    )
    refused = cli("export", run, "--format", "hex", "--out", "hex", "--integration-time", "1ms")
    assert refused.status == 2 and "fitted only at 1.5 ms" in refused.err

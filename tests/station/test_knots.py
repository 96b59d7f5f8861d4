"""A table over the camera's temperature, exported as planes at knots."""

import re
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile

import station
from station.store.calibration_file import save_calibration
from tests.bolometer import Bolometer, State, checks, ramps
from tests.station.test_export import layout_of
from tests.station.test_firmware import in_c, need
from tests.support import analysed

pytestmark = pytest.mark.filterwarnings("ignore::procedures.errors.CalibrationWarning")

SHAPE = (10, 12)
RECIPE = """
tables: {main: {method: temperature_compensated, captures: fit, housing: true, shutter: fit}}
verify: check
"""
TRAPPING = ["-ftrapv"]


@pytest.fixture(scope="module")
def made():
    """It has been refreshed once, so that it holds a drift too."""
    camera = Bolometer(2, SHAPE, bad_share=0.03)
    captures = camera.captures(ramps() + checks(0.5), shutters=True)
    calibration = analysed(RECIPE, *captures, band_um=(8, 14), bits=16).calibration
    camera.age(30)
    closed = camera.frames(State(20), None)
    return camera, calibration.refreshed(shutter=closed, sensor_c=20, housing_c=17)


@pytest.fixture
def export(cli, made):
    save_calibration(Path("c.h5"), made[1])
    return lambda form, *flags: cli("export", "c.h5", "--format", form, "--out", form, *flags)


def course(camera, count=400):
    """Scenes, and the ends of the converter's range, at readings all over the range."""
    random = np.random.default_rng(1)
    sensor_c = np.linspace(-10, 50, count).round(3)
    housing_c = (sensor_c + random.uniform(-5.5, -0.5, count)).round(3)
    frames = np.concatenate([camera.frames(State(at_c), 30, 1) for at_c in sensor_c])
    frames[::3] = random.choice([0, 65535], frames[::3].shape)
    return frames, sensor_c, housing_c


def readings_in_c(sensor_c, housing_c):
    sensor, housing = (",".join(f"{1000 * at_c:.0f}" for at_c in r) for r in (sensor_c, housing_c))
    return f"static size_t n; static const int32_t s[] = {{{sensor}}}, h[] = {{{housing}}};"


@pytest.mark.parametrize("allowed", [None, 12])
def test_the_header_meets_its_error_with_and_without_a_fresh_shutter(export, made, allowed):
    camera, calibration = made
    knots = export("c", "--json", *(("--max-error", allowed) if allowed else ())).json["knots"]
    assert 0.7 * (allowed or 1) < knots["error_with_shutter_dn"] <= (allowed or 1)
    frames, sensor_c, housing_c = course(camera)
    head = readings_in_c(sensor_c, housing_c)
    call = "if (nuc_correct_frame(s[n], h[n], {}, raw, corrected)) return 1; n++;"
    found = in_c(head + call.format("NULL"), frames, TRAPPING)
    expected = calibration.apply(frames, sensor_c=sensor_c, housing_c=housing_c)
    assert 0.8 * knots["error_dn"] < abs(found - expected).max() <= knots["error_dn"]

    closed = camera.frames(State(41, 0.2), None) + np.uint16(25)
    sums = ",".join(map(str, closed.sum(axis=0).ravel()))
    head += f"static int32_t drift[] = {{{sums}}};"
    head += "if (!n && nuc_refresh(41000, 39000, drift, 16, drift)) return 1;"
    fresh = calibration.refreshed(shutter=closed, sensor_c=41, housing_c=39)
    refreshed = fresh.apply(frames, sensor_c=sensor_c, housing_c=housing_c)
    found = in_c(head + call.format("drift"), frames, TRAPPING)
    assert abs(found - refreshed).max() <= knots["error_with_shutter_dn"]
    assert abs(refreshed - expected).mean() > 15


def test_the_header_says_what_is_wrong_with_its_readings(export):
    export("c", "--knots", 5)
    statuses = {
        "20000, 17000": "OK",
        "20000, 25000": "OUTSIDE_CALIBRATION",
        "70000, 67000": "BEYOND_KNOTS",
        "INT32_MAX, INT32_MAX": "BEYOND_KNOTS",
        "NUC_MISSING, NUC_MISSING": "NO_READING",
        "20000, NUC_MISSING": "NO_READING",
        "NUC_MISSING, INT32_MAX": "NO_READING",
    }
    statements = "".join(
        f"corrected[0] = -1; if (nuc_correct_frame({readings}, NULL, raw, corrected)"
        f" != NUC_{status} || (corrected[0] == -1) != {int(status == 'NO_READING')}) return 1;"
        for readings, status in statuses.items()
    )
    assert in_c(statements, np.full(SHAPE, 65535, np.uint16), TRAPPING)[0, 0] == -1


def test_verilog_corrects_a_frame_from_the_hex_files(export, made):
    need("iverilog")
    camera, calibration = made
    export("hex", "--max-error", "3 counts")
    layout, raw = layout_of("hex"), camera.frames(State(23.456), 40, 1)[0]
    Path("raw.hex").write_text("\n".join(f"{count:04X}" for count in raw.ravel()))
    names, memories, loads = ("sensor_mc", "gain", "offset", "housing"), "", ""
    for name in names:
        own = layout[f"knot_{name}"]
        memories += f"reg {'signed' * own['signed']} [{own['word_bits'] - 1}:0] "
        memories += f"{name} [0:{np.prod(own['shape']) - 1}];\n"
        loads += f'$readmemh("hex/{own["file"]}", {name});\n'
    gain, offset, housing = (
        f"((1 - w) * {name}[at] + w * {name}[at + {raw.size}])"
        f" / {2.0 ** layout[f'knot_{name}']['fraction_bits']}"
        for name in names[1:]
    )
    Path("bench.v").write_text(f"""module bench; {memories}
        reg [15:0] raw [0:{raw.size - 1}]; integer i, k, at; real w;
        initial begin {loads} $readmemh("raw.hex", raw);
            for (k = 0; sensor_mc[k + 1] < 23456; k = k + 1) ;
            w = $itor(23456 - sensor_mc[k]) / $itor(sensor_mc[k + 1] - sensor_mc[k]);
            for (i = 0; i < {raw.size}; i = i + 1) begin
                at = k * {raw.size} + i;
                $display("%f", {gain} * raw[i] + {offset} - 3 * {housing});
            end
        end endmodule""")
    subprocess.run(["iverilog", "-o", "bench", "bench.v"], check=True)
    printed = subprocess.check_output(["vvp", "bench"], text=True, stderr=subprocess.STDOUT)
    expected = calibration.apply(raw, sensor_c=23.456, housing_c=20.456)
    assert (
        abs(np.array(printed.split(), float).reshape(SHAPE) - expected)[calibration.good].max() < 3
    )


READERS = {
    "tiff": lambda name: tifffile.imread(f"tiff/{name}.tif"),
    "csv": lambda name: np.loadtxt(f"csv/{name}.csv", delimiter=","),
    "npy": lambda name: np.load(f"npy/{name}.npy"),
}


@pytest.mark.parametrize("form", READERS)
def test_floating_point_planes_meet_their_error(export, made, form):
    camera, calibration = made
    export(form, "--max-error", 4)
    knots_c, (frames, sensor_c, housing_c) = READERS[form]("knot_sensor_c").ravel(), course(camera)
    weights = np.array([np.interp(sensor_c, knots_c, one) for one in np.eye(len(knots_c))]).T
    gain, offset, housing = (
        np.tensordot(weights, READERS[form](f"knot_{name}").reshape(-1, *SHAPE), 1)
        for name in ("gain", "offset", "housing")
    )
    found = gain * frames + offset + housing * (housing_c - sensor_c)[:, None, None]
    expected = calibration.apply(frames, sensor_c=sensor_c, housing_c=housing_c)
    assert 2.5 < abs(found - expected)[:, calibration.good].max() <= 4


def test_numpy_keeps_the_series_whether_or_not_it_has_knots(export):
    export("npy")
    plain = layout_of("npy")
    export("npy", "--knots", 4, "--force")
    assert "knots" not in plain and "offset_terms" in plain
    assert {k: v for k, v in layout_of("npy").items() if k in plain and k != "warnings"} == {
        k: v for k, v in plain.items() if k != "warnings"
    }


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        (("--max-error", 0.5), 2, "rounding to whole counts"),
        (("--max-error", 0.53), 2, "would take over 256 knots"),
        (("--max-error", 2, "--knots", 5), 2, "allow more knots"),
        (("--max-error", 5, "--gain-bits", 12), 2, "allow more fraction bits"),
        (("--knots", 5), 0, "more than 1"),
        (("--knots", 1), 2, "from 2 to 256"),
        (("--knots", 5, "--offset-bits", 16, "--offset-fraction-bits", 8), 2, "would overflow"),
        (("--knots", 5, "--word-bits", 64), 2, "64-bit sum"),
    ],
)
def test_an_error_that_is_not_met_is_never_silent(export, flags, status, words):
    done = export("c", *flags)
    assert (done.status, words in done.err, Path("c").exists()) == (status, True, status == 0)


def test_the_fraction_bits_that_a_refusal_advises_are_accepted(export):
    flags = "--knots", 5, "--word-bits", 64
    most = re.search(r"at most (\d+) fraction", export("c", *flags).err)[1]
    done = export("c", *flags, "--fraction-bits", most)
    assert done.status == 0 and "larger --max-error" not in done.out


def test_a_wild_gain_is_refused_rather_than_left_to_overflow(made, tmp_path):
    tables = made[1].table()
    planes = dict(tables.members[0].planes)
    planes["gain_terms"] = planes["gain_terms"] / 3000
    wild = {"main": replace(tables, members=(replace(tables.members[0], planes=planes),))}
    with pytest.raises(station.InputError, match="integers cannot hold"):
        station.export_tables(replace(made[1], tables=wild), "c", tmp_path / "c.h", knots=3)

"""Conditions from the names in a folder. `#` stands for three numbered frames."""

import os
import re

import numpy as np
import pytest

from instruments.quantities import DURATION, TEMPERATURE
from procedures.errors import InputError
from station.frames.sifting import list_files
from station.inputs.naming.folder import read_folder
from station.inputs.naming.template import Template
from tests.station.frames.samples import STACK, write_fits

SHORT = {
    "blackbody": "bb",
    "integration_time": "us",
    "sensor_temperature": "sensor",
    "housing_temperature": "housing",
}


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "data"


def make(folder, listing):
    """A name that ends in ! holds one frame, and one with neither mark holds a stack."""
    for name in listing.split("|"):
        for number in (1, 2, 3) if "#" in name else (0,):
            written = name.replace("###", f"{number:03}").replace("#", str(number)).rstrip("!")
            path = folder / f"{written}.npy"
            path.parent.mkdir(parents=True, exist_ok=True)
            np.save(path, np.zeros((2, 2) if re.search("#|!", name) else (2, 2, 2)))


def read(folder, names=None):
    return read_folder(folder, list_files(folder, True), names and Template(names), None, None)


def summary(reading):
    """Each capture as words, in °C and µs, with its number of files if that is more than one."""
    found = []
    for capture in reading.captures:
        words = []
        for key, value in capture.keys.items():
            if key == "integration_time":
                value = f"{DURATION.parse(value) * 1e6:g}"
            elif key in (*SHORT, "chamber"):
                value = f"{TEMPERATURE.parse(value):g}"
            if key != "step":
                words.append(f"{SHORT.get(key, key)}={value}")
        files = [f"x{len(capture.paths)}"] if len(capture.paths) > 1 else []
        found.append(" ".join([*sorted(words), *files]))
    return sorted(found)


def captures(text):
    return sorted(text.split("|"))


@pytest.mark.parametrize(
    ("listing", "expected"),
    [
        ("BB_20C_1500us/frame_###|dark/frame_###", "bb=20 us=1500 x3|source=lens_cap x3"),
        ("22p5C_1,5ms|Temp 23.5 °C - 2 msec", "bb=22.5 us=1500|bb=23.5 us=2000"),
        (
            "-10degC|minus11C|m12C|T_neg13C|BBm14C|x_−15℃",
            "bb=-10|bb=-11|bb=-12|bb=-13|bb=-14|bb=-15",
        ),
        ("293.15K|86F|cam40C|+50_deg_C", "bb=20|bb=30|bb=40|bb=50"),
        (
            "500µs/20C/#|1e-3s/20C/#|0ms/cap/#",
            "bb=20 us=500 x3|bb=20 us=1000 x3|source=lens_cap us=0 x3",
        ),
        ("BB-10C|BB10C|BB+20C", "bb=-10|bb=10|bb=20"),
        ("bb--10C-1ms|bb-20C-1ms", "bb=-10 us=1000|bb=20 us=1000"),
        (
            "amb25C_bb40C|25Camb_50Cbb|30C_BB_5C_amb",
            "bb=40 chamber=25|bb=50 chamber=25|bb=30 chamber=5",
        ),
        ("chamber_25C/40C|FPA31C_45C_housing33C", "bb=40 chamber=25|bb=45 housing=33 sensor=31"),
        ("20C/20C_###|bb30Cint500us", "bb=20 x3|bb=30 us=500"),
        ("20C/open/#|20C/Shutter/#", "bb=20 shutter=open x3|bb=20 shutter=closed x3"),
        ("20C/cap_###|dark_25C|30C_noShutter", "bb=20 x3|source=lens_cap|bb=30 shutter=open"),
        ("20C_run1_###|20C_run2_###|###_30C", "bb=20 x3|bb=20 x3|bb=30 x3"),
        ("01_20C|run2_30C_1ms|03_40C_0500us", "bb=20|bb=30 us=1000|bb=40 us=500"),
        ("20C_05ms|20C_10ms|05.5C|1.25ms_30C", "bb=20 us=5000|bb=20 us=10000|bb=5.5|bb=30 us=1250"),
        ("A655_100C_ND2_500us", "bb=100 us=500"),
        ("1_100C|2_200C|3_300C", "bb=100|bb=200|bb=300"),
        ("0.25C|0.50C|1.00C|2.50C", "bb=0.25|bb=0.5|bb=1|bb=2.5"),
        ("|".join(f"20C_{n}_500us!" for n in range(1, 13)), "bb=20 us=500 x12"),
        ("20C_after_ffc|30C_preFFC|40C_ffc_off|50C_dark_subtracted", "bb=20|bb=30|bb=40|bb=50"),
        ("20C|20C_ffc", "bb=20|bb=20 shutter=closed"),
        ("test_case_20C|30C_sensor_A|bb40C_31C_sensor", "bb=20|bb=30|bb=40 sensor=31"),
        ("20C_1|20C_2", "bb=20|bb=20"),
        ("1_5C|2_10C|3_dark|4_25C", "bb=5|bb=10|source=lens_cap|bb=25"),
        ("20C/20260301_140530_123!|20C/20260301_140531_001!", "bb=20 x2"),
        ("SN123_640x512_50Hz_wait30s_20C|Rec-000017_30C", "bb=20|bb=30"),
    ],
)
def test_ways_to_name_captures(folder, listing, expected):
    make(folder, listing)
    assert summary(read(folder)) == captures(expected)


@pytest.mark.parametrize(
    ("listing", "cause", "expected"),
    [
        ("bb_20/f#|bb_m10/f#|dark/f#", "no unit", "bb=20 x3|bb=-10 x3|source=lens_cap x3"),
        ("20/###|30/###|dark/###", "no unit", "bb=20 x3|bb=30 x3|source=lens_cap x3"),
        ("1ms/20!|1ms/30!", "no unit", "bb=20 us=1000|bb=30 us=1000"),
        ("t20i500_###|t30i800_###", "no unit", "bb=20 us=500 x3|bb=30 us=800 x3"),
        ("20/500/#|30/800/#", "no unit", "bb=20 us=500 x3|bb=30 us=800 x3"),
        ("20C/img_500!|20C/img_1000!", "no unit", "bb=20 us=500|bb=20 us=1000"),
        ("20C_tint1!|20C_tint2!", "no unit", "bb=20 us=1000|bb=20 us=2000"),
        ("20C_1!|20C_2!|20C_3!|20C_8!", "no unit", "|".join(f"bb=20 us={n}000" for n in "1238")),
        ("BB_20C|BB_40", "no unit", "bb=20|bb=40"),
        ("bb_20_500|bb_30_800", "no unit", "bb=20 us=500|bb=30 us=800"),
        ("cold_20|hot_40", "no unit", "bb=20|bb=40"),
        ("20deg|30deg", "no unit", "bb=20|bb=30"),
        ("25C_40C|25C_50C", "could each be", "bb=40 chamber=25|bb=50 chamber=25"),
        ("chamber/25C", "or the chamber's", "chamber=25"),
        ("test_22_5C|test_30C", "one number", "bb=22.5|bb=30"),
        ("20C_1_5ms", "one number", "bb=20 us=1500"),
        ("BB_20C_1_250ms|BB_20C_1_500ms", "one number", "bb=20 us=1250|bb=20 us=1500"),
        ("20C 1 500 us|20C 750 us", "one number", "bb=20 us=1500|bb=20 us=750"),
        ("BB 1 000C|BB 1 100C", "one number", "bb=1000|bb=1100"),
        ("01.20C|02.30C|03.40C", "place in a list", "bb=20|bb=30|bb=40"),
        ("v1.20C|v1.30C", "or a version", "bb=20|bb=30"),
        ("BB_rev7.20C|BB_rev7.45C", "or a version", "bb=20|bb=45"),
        ("pos1p20C|pos2p30C", "place in a list", "bb=20|bb=30"),
        ("20C_05ms|20C_08ms", "or 0.5 ms", "bb=20 us=5000|bb=20 us=8000"),
        ("BB_293_15K|BB_303_15K", "no unit", "bb=20|bb=30"),
        ("20C_sensor_left|30C_sensor_left", "or the sensor's", "bb=20|bb=30"),
        ("22C5|30C0", "one number", "bb=22.5|bb=30"),
        ("BB-10C|BB_20C", "minus sign", "bb=-10|bb=20"),
        ("Xm10C|X20C", "minus sign", "bb=-10|bb=20"),
        ("20C_shutter500us|30C_shutter500us", "never saw", "bb=20 us=500|bb=30 us=500"),
    ],
)
def test_a_doubt_is_refused_with_a_template_that_settles_it(folder, listing, cause, expected):
    make(folder, listing)
    with pytest.raises(InputError, match=cause) as refusal:
        read(folder)
    template = re.search('--names "(.*)"', str(refusal.value))[1]
    assert summary(read(folder, template)) == captures(expected)


@pytest.mark.parametrize(
    "listing",
    [
        "dT1K|dT2K|dT5K",
        "20C_1_500us",
        "20C_1.500us",
        "09-15-02-raw16+700+5000us|09-41-37-raw16+800+5000us",
        "10h/14-05-30_20C|10h/14-25-41_30C",
        "10-15|11-41",
        "10_15_bb20|11_41_bb30",
        "bb_1015|bb_1030|bb_1045",
        "bb_10-15|bb_10-30|bb_11-45",
    ],
)
def test_a_template_that_leads_nowhere_is_not_offered(folder, listing):
    make(folder, listing)
    with pytest.raises(InputError, match="Rename it") as refusal:
        read(folder)
    assert '--names "' not in str(refusal.value)


@pytest.mark.parametrize(
    "template",
    [
        "bb_{blackbody:C}_{integration_time:us}",
        "BB_{blackbody}C_{integration_time}us/*",
        "*_{blackbody (C)}_{integration_time_us}\\f{frame}.npy",
        "{step}_{Blackbody degC}_{integration time [µs]}",
    ],
)
def test_ways_to_write_a_template(folder, template):
    make(folder, "bb_-5_1500/f#|bb_22p5_2ms/f#")
    assert summary(read(folder, template)) == captures("bb=-5 us=1500 x3|bb=22.5 us=2000 x3")


@pytest.mark.parametrize(
    ("template", "cause"),
    [
        ("{blackbdy:C}", "did you mean 'blackbody'"),
        ("{blackbody:us}", "not a unit of blackbody"),
        ("bb_*", "in braces"),
        ("{blackbody}_*", "matches none .*20_1_5.npy.*give it one"),
        ("{blackbody:C}_{integration_time:ms}", "which of its underscores"),
    ],
)
def test_templates_that_cannot_serve(folder, template, cause):
    make(folder, "20_1_5")
    with pytest.raises(InputError, match=cause):
        read(folder, template)


@pytest.mark.parametrize(
    ("listing", "warning"),
    [
        ("BB-20C|BB-30C", "not read as a minus sign"),
        ("20C_1500|30C_1500", "1500 .* is not used"),
        ("20C|30C|test", "Left out .*test.npy"),
        ("high/20C|low/20C", "taken to be repeats"),
        ("cold/#|hot/#", "No name gives a blackbody's"),
    ],
)
def test_what_was_not_understood_is_said(folder, listing, warning):
    make(folder, listing)
    (said,) = read(folder).warnings
    assert re.search(warning, said)


def test_numbered_frames_whose_headers_differ_are_separate_captures(folder):
    folder.mkdir()
    for number, time_s in enumerate((0.1, 0.1, 0.2)):
        write_fits(folder / f"dark_{number}.fits", STACK[0], f"EXPTIME = {time_s}")
    assert summary(read(folder)) == captures("source=lens_cap x2|source=lens_cap")


def test_the_folders_own_name_fills_in_but_does_not_overrule(tmp_path):
    make(tmp_path / "25C_2ms", "20C|30C")
    assert summary(read(tmp_path / "25C_2ms")) == captures("bb=20 us=2000|bb=30 us=2000")


@pytest.mark.parametrize(("pause_s", "order"), [(60, [40, 5, 20]), (1, [5, 20, 40])])
def test_captures_are_in_the_order_saved_unless_they_were_copied(folder, pause_s, order):
    make(folder, "40C|5C|20C")
    for place, name in enumerate(("40C", "5C", "20C")):
        os.utime(folder / f"{name}.npy", (1e9, 1e9 + place * pause_s))
    assert [c.keys["blackbody"] for c in read(folder).captures] == [f"{c} C" for c in order]


@pytest.mark.parametrize(
    ("listing", "expected"),
    [
        ("20C_room22.1C|30C_room22.5C", "bb=20 chamber=22.3|bb=30 chamber=22.3"),
        (
            "20C_amb9.9C|30C_amb10.1C|20C_amb40C",
            "bb=20 chamber=10|bb=30 chamber=10|bb=20 chamber=40",
        ),
        ("20C_amb25C|20C_amb25.5C", "bb=20 chamber=25|bb=20 chamber=25.5"),
        ("20C/f1_fpa30.0C!|20C/f2_fpa30.2C!", "bb=20 sensor=30.1 x2"),
        ("20C/f1_fpa30C!|20C/f2_fpa32C!", "bb=20 sensor=30|bb=20 sensor=32"),
        ("20C/fpa30.0C_f#|20C/fpa30.2C_f#", "bb=20 sensor=30 x3|bb=20 sensor=30.2 x3"),
    ],
)
def test_logged_temperatures_are_averaged_but_steps_are_kept(folder, listing, expected):
    make(folder, listing)
    assert summary(read(folder)) == captures(expected)


@pytest.mark.parametrize(
    ("listing", "left_out"),
    [
        ("20C/f#|20C/std!|20C/bg#|30C/f#", ["bg1", "std"]),
        ("raw/20C/a#|corrected/20C/b#", ["b1"]),
        ("20C_mean!|30C_mean!", []),
    ],
)
def test_by_products_are_left_out_where_there_are_plain_frames(folder, listing, left_out):
    make(folder, listing)
    assert [one.paths[0].stem for one in read(folder).captures if one.left_out] == left_out


def test_minutes_and_seconds_are_not_read_as_seconds(folder):
    make(folder, "20C_1m5s")
    with pytest.raises(InputError, match="1m5s may be one time"):
        read(folder)

"""Spoilt captures and changed pixels, on a detector that is not the simulator."""

import re
from dataclasses import replace

import numpy as np
import pytest

from procedures.captures import Measured
from tests import mishap_campaign
from tests.detector import LWIR, Detector, radiance
from tests.procedures.test_trust import SWEEP, TABLE, analyse, error_mk, takes
from tests.support import captures_of

LIMIT = "limits: {residual_temperature: {max: 100 mK}}\n"
CURVE = "tables: {main: {method: multi_point, captures: a}}\nverify: check\n"
FAR_FROM_A_CHECK = "a:20 a:30 a:40 a:50 check:25 check:20"
ROWS, COLUMNS = np.indices((48, 64))
DRAUGHT = np.exp(-COLUMNS / 15) / np.exp(-COLUMNS / 15).std()
HAND = 1.0 * (np.hypot(ROWS - 8, COLUMNS - 10) < 10)


def warmer(detector, celsius, kelvin):
    """The counts that a scene adds which is so much warmer."""
    return 10 * kelvin * (detector.level(celsius + 0.05) - detector.level(celsius - 0.05))


def coded(figures, code):
    return [finding for finding in figures["findings"] if finding["code"] == code]


def suspects(figures):
    return [[one["captures"] for one in own] for own in figures["misfits"]]


@pytest.mark.long
def test_a_short_campaign_of_further_mishaps():
    outcomes = [mishap_campaign.run(seed) for seed in (*range(48), 51, 65, 77, 419, 1049, 1409)]
    assert not [o.seed for o in outcomes if o.verdict == "pass" and mishap_campaign.is_over(o)]
    assert all((o.verdict, o.warnings) == ("pass", []) for o in outcomes if o.mishap is None)


@pytest.mark.parametrize("sensor", [{}, {"falling": True, "corner": 0.5, "gain_spread": 0.1}])
def test_a_draught_on_a_reference_that_no_check_is_near_fails_the_limit(sensor):
    detector = Detector(signal=2500, **sensor)
    chill = warmer(detector, 50, -0.3 * DRAUGHT)
    captures = takes(detector, FAR_FROM_A_CHECK, lambda index: chill * (index == 3))
    figures = analyse(detector, captures, CURVE + LIMIT).figures
    assert max(check["residual_mk"] for check in figures["tables"]["main"]["checks"]) < 30
    (limit,) = figures["limits"]
    assert (figures["verdict"], limit["capture"]) == ("fail", 4)
    assert limit["value"] == pytest.approx(300, rel=0.15)
    assert [finding["about"][0] for finding in coded(figures, "spoilt_capture")] == ["capture 4"]

    other = analyse(detector, captures, CURVE + "limits: {netd: {max: 1 K}}").figures
    assert other["verdict"] == "fail" and coded(other, "spoilt_reference")


def test_three_levels_name_each_suspect_and_a_check_there_tells_them_apart():
    detector = Detector()
    chill = warmer(detector, 40, -0.25 * DRAUGHT)
    order = "cold:20 hot:40 check:25 check:20 check:40"
    captures = takes(detector, order, lambda index: chill * (index == 1))
    figures = analyse(detector, captures[:-1], TABLE + LIMIT).figures
    assert (
        figures["verdict"] == "fail" and [2] in suspects(figures)[0] and [3] in suspects(figures)[0]
    )
    assert "check at 40 °C" in coded(figures, "spoilt_capture")[0]["message"]
    assert suspects(analyse(detector, captures, TABLE + LIMIT).figures) == [[[2]]]


def test_dew_on_every_take_of_a_level_is_that_levels():
    detector = Detector()
    dew = warmer(detector, 20, -0.5 * HAND)
    captures = takes(detector, f"{SWEEP} check:20", lambda index: dew * (index in (0, 5)))
    assert suspects(analyse(detector, captures).figures) == [[[1, 6]]]


def test_a_spoilt_capture_that_no_table_uses_blames_no_reference():
    detector = Detector()
    hand = warmer(detector, 28, 5 * HAND)
    captures = takes(detector, f"{SWEEP} spare:28 check:20", lambda index: hand * (index == 5))
    figures = analyse(detector, captures).figures
    assert (figures["verdict"], suspects(figures)) == ("pass", [[[6]]])


@pytest.mark.parametrize(("spoilt", "kelvin"), [(2, 3), (4, -13)], ids=["check", "reference"])
def test_the_pixels_behind_a_moving_hand_stay_good(spoilt, kelvin):
    detector = Detector(bad_share=0.003)
    hand = warmer(detector, 35, kelvin * HAND) * np.linspace(0.8, 1.2, 16)[:, None, None]
    captures = takes(detector, f"{SWEEP} check:20", lambda index: hand * (index == spoilt))
    analysis = analyse(detector, captures, TABLE + LIMIT)
    assert (analysis.figures["verdict"], suspects(analysis.figures)) == ("fail", [[[spoilt + 1]]])
    assert np.array_equal(analysis.bad_pixels != 0, detector.bad)


def test_a_grainy_jump_in_one_reference_is_found_where_levels_are_to_spare():
    detector = Detector(signal=2500, bend=0.0005)
    grain = 0.4 * detector.dn_per_k * detector.random.standard_normal((48, 64))
    captures = takes(detector, FAR_FROM_A_CHECK, lambda index: grain * (index == 2))
    analysis = analyse(detector, captures, CURVE + LIMIT)
    assert error_mk(detector, analysis) > 200
    assert (analysis.figures["verdict"], analysis.figures["limits"][0]["capture"]) == ("fail", 3)


@pytest.mark.parametrize("band", [None, (3.7, 4.8)])
def test_the_bend_of_a_shaded_array_is_no_misfit(band):
    detector = Detector(well=3, corner=0.4, gain_spread=0.02)
    captures = takes(detector, "cold:20 hot:40 check:30 check:20")
    figures = analyse(detector, captures, band_um=band).figures
    assert figures["tables"]["main"]["checks"][0]["residual_mk"] > 80 and not figures["misfits"]


def test_drift_that_a_table_takes_out_is_no_misfit():
    detector = Detector(band=LWIR)
    rate = warmer(detector, 30, 0.2 * DRAUGHT)
    captures = takes(detector, "cold:20 hot:40 cold:20 check:30", lambda index: index * rate)
    figures = analyse(detector, captures).figures
    assert (figures["verdict"], figures["misfits"]) == ("pass", [])


@pytest.mark.parametrize(
    ("spoilt", "kelvin", "verdict"),
    [
        (5, 0.04, "none"),
        (5, 0.15, "fail"),
        (3, 0.075, "pass"),
        (1, 0.04, "pass"),
        (1, 0.075, "none"),
    ],
)
def test_a_misfit_that_may_be_worse_than_it_looks_withholds_the_pass(spoilt, kelvin, verdict):
    detector, order = Detector(noise=2), "cold:20 hot:40 check:35 check:30 check:25 check:20"
    dust = warmer(detector, [20, 40, 35, 30, 25, 20][spoilt], kelvin * HAND / HAND.std())
    captures = takes(detector, order, lambda index: dust * (index == spoilt))
    assert analyse(detector, captures, TABLE + LIMIT).figures["verdict"] == verdict


def test_a_misfit_that_is_partly_smooth_counts_with_its_grain():
    detector = Detector()
    ripple = warmer(detector, 40, 0.19 * np.sqrt(2) * np.sin(1.3 * COLUMNS + 0.9 * ROWS))
    order = "cold:20 hot:40 check:24 check:28 check:20"
    captures = takes(detector, order, lambda index: ripple * (index == 1))
    (limit,) = analyse(detector, captures, TABLE + LIMIT).figures["limits"]
    assert limit["value"] == pytest.approx(190, rel=0.15)


def test_a_still_patch_in_the_noise_capture_does_not_move_netd_to_another_temperature():
    detector, order = Detector(), "cold:20 hot:40 check:35 check:30 check:25 check:20"
    chill = warmer(detector, 30, 0.1 * DRAUGHT)
    figures = analyse(detector, takes(detector, order, lambda index: chill * (index == 3))).figures
    assert (suspects(figures), figures["response"]["noise"]) == ([[[4]]], 4)


def test_a_cable_in_one_check_flags_no_pixel_that_it_never_covered():
    detector, order = Detector(bend=0.03), "cold:20 hot:40 check:35 check:30 check:25 check:20"
    cable = (np.abs(ROWS - 0.6 * COLUMNS - 10) < 1.5) & (COLUMNS < 12)
    cold = cable * (detector.level(22) - detector.level(35))
    result = analyse(detector, takes(detector, order, lambda index: cold * (index == 2)))
    assert not result.bad_pixels[~cable].any()


@pytest.mark.parametrize("value", [0, 5000, 16383])
def test_a_column_that_dies_after_the_references_is_flagged(value):
    captures = takes(detector := Detector(), "cold:20 hot:40 check:30 check:25 check:20")
    for _, frames, _ in captures[2:]:
        frames[:, :, 33] = value
    figures = analyse(detector, captures, TABLE + LIMIT).figures
    assert (figures["bad_pixels"]["columns"], figures["bad_pixels"]["count"]) == ([33], 48)
    assert figures["limits"][0]["value"] < 30 and not figures["misfits"]


def test_a_pixel_that_switches_only_for_the_return_is_flagged_though_all_bend():
    detector = Detector(bend=0.02)
    jump = warmer(detector, 20, 0.6 * ((ROWS == 7) & (COLUMNS == 9)))
    captures = takes(detector, f"{SWEEP} check:20", lambda index: jump * (index == 5))
    assert np.argwhere(analyse(detector, captures).bad_pixels).tolist() == [[7, 9]]


def test_flagging_many_pixels_is_no_way_to_pass():
    detector = Detector()
    jump = warmer(detector, 30, 2.0 * (detector.random.random((48, 64)) < 0.06))
    captures = takes(detector, "cold:20 hot:40 check:30 check:20", lambda i: jump * (i > 1))
    figures = analyse(detector, captures, TABLE + LIMIT).figures
    assert figures["verdict"] == "fail" and coded(figures, "many_flagged")
    counted = LIMIT.replace("}}", "}, operability: {min: 90 %}}")
    assert analyse(detector, captures, TABLE + counted).figures["verdict"] == "pass"


def test_a_block_that_dies_is_judged_by_the_checks_and_not_flagged():
    captures = takes(detector := Detector(), "cold:20 hot:40 check:30 check:20")
    captures[2][1][:, :7, :7] = 0
    figures = analyse(detector, captures, TABLE + LIMIT).figures
    assert (figures["verdict"], figures["bad_pixels"]["count"]) == ("fail", 0)


def test_a_reference_that_nothing_sees_leaves_its_table_unchecked():
    captures = takes(detector := Detector(signal=2000), "a:20 a:21.5 a:23 a:60 check:22.2 check:20")
    recipe = CURVE.replace("multi_point", "polynomial, degree: 1") + LIMIT
    figures = analyse(detector, captures, recipe).figures
    assert figures["verdict"] != "pass" and figures["tables"]["main"]["unchecked"]


@pytest.mark.parametrize("surround", ["room", "zero", "full"])
@pytest.mark.parametrize("blur", [0.3, 2])
@pytest.mark.parametrize("radius", [15, 33])
def test_a_small_source_fails_and_its_region_gives_a_true_table(radius, blur, surround):
    detector = Detector(bad_share=0.002)
    share = 0.5 + 0.5 * np.tanh((radius - np.hypot(ROWS - 22, COLUMNS - 34)) / blur)
    around = {"room": detector.level(22), "zero": 0, "full": 16383}[surround]
    order = "cold:25 hot:45 check:35 check:25"
    levels = [25, 45, 35, 25]
    captures = takes(detector, order, lambda i: (1 - share) * (around - detector.level(levels[i])))
    figures = analyse(detector, captures, TABLE + LIMIT).figures
    (small,) = coded(figures, "source_too_small")
    assert figures["verdict"] == "fail" and not any(c["saturated"] for c in figures["captures"])
    region = re.search("`(region: .*)`", small["message"])[1]
    again = analyse(detector, captures, f"{TABLE}{LIMIT}{region}")
    assert again.figures["verdict"] == "pass" and error_mk(detector, again) < 60
    assert again.region.sum() > 0.1 * share.sum()


def test_a_return_that_reads_warmer_is_a_temperature_error():
    detector = Detector(well=100)
    captures = takes(detector, "cold:20 mid:27 mid:33 hot:40 check:30 other:20=20.2")
    recipe = f"{TABLE}radiometry: {{captures: [cold, mid, hot]}}"
    radiometry = analyse(detector, captures, recipe).figures["radiometry"]
    assert radiometry["held_out_error_k"] == pytest.approx(0.2, abs=0.02)


def test_responsivity_and_netd_are_the_cameras_whatever_the_plate():
    detector, figures = Detector(well=100), {}
    grid = np.linspace(15, 45, 3001)
    curve = [radiance(celsius, detector.band) for celsius in grid]
    for emissivity in (1.0, 0.9):
        seen = {
            c: emissivity * radiance(c, detector.band)
            + (1 - emissivity) * radiance(23, detector.band)
            for c in (20, 30, 40)
        }
        apparent = {c: np.interp(flux, curve, grid) for c, flux in seen.items()}
        captures = takes(
            detector,
            f"cold:20={apparent[20]} check:30={apparent[30]} hot:40={apparent[40]}",
            count=64,
        )
        figures[emissivity] = analyse(detector, captures, emissivity=emissivity, room_c=23).figures
        step = np.mean(detector.level(apparent[40]) - detector.level(apparent[20]))
        true = step / (apparent[40] - apparent[20])
        assert figures[emissivity]["responsivity_dn_per_k"] == pytest.approx(true, rel=0.002)
    assert figures[0.9]["netd_mk"] == pytest.approx(figures[1.0]["netd_mk"], rel=0.02)


@pytest.mark.parametrize("emissivity", [None, 1.0])
def test_radiometry_says_when_it_takes_the_emissivity_for_1(emissivity):
    captures = takes(detector := Detector(), SWEEP)
    recipe = f"{TABLE}radiometry: {{captures: [cold, hot]}}"
    figures = analyse(detector, captures, recipe, emissivity=emissivity).figures
    assert bool(coded(figures, "emissivity_assumed")) == (emissivity is None)


def test_a_residual_near_full_well_is_divided_by_the_slope_there():
    detector = Detector(well=2.2, gain_spread=0.01, corner=0.99)
    captures = takes(detector, "cold:20 check:27 check:33 hot:40 check:45 check:50")
    checks = analyse(detector, captures).figures["tables"]["main"]["checks"]
    for check, celsius in zip(checks, (27, 33, 45, 50), strict=True):
        slope = 1000 * check["residual_dn"] / check["residual_mk"]
        assert slope == pytest.approx(warmer(detector, celsius, 1).mean(), rel=0.05)


def test_drift_is_divided_by_the_slope_at_its_own_integration_time():
    detector = Detector(well=100)
    jump = 10 * detector.pattern()
    captures = [
        (
            step,
            detector.frames(c, ms=ms, moved=moved),
            {"blackbody_c": c, "integration_time_s": ms / 1e3},
        )
        for step, c, ms, moved in (
            ("first", 20.0, 0.25, 0),
            ("cold", 20.0, 1, 0),
            ("hot", 40.0, 1, 0),
            ("check", 20.0, 0.25, jump),
        )
    ]
    slope = np.mean(detector.level(20.5, ms=0.25) - detector.level(19.5, ms=0.25))
    drift = analyse(detector, captures).figures["drift"]
    assert drift["pattern_mk"] == pytest.approx(10_000 / slope, rel=0.03)


def with_frames(captures, change):
    return [(step, change(frames, n), labels) for n, (step, frames, labels) in enumerate(captures)]


@pytest.mark.parametrize("count", [16, 64])
def test_a_temporal_filter_is_named_with_how_much_it_flatters(count):
    detector = Detector(noise=8)

    def filtered(frames, _):
        out = frames.astype(float)
        for index in range(1, len(out)):
            out[index] += 0.6 * (out[index - 1] - out[index])
        return np.rint(out[10:]).astype(np.uint16)

    captures = takes(detector, f"{SWEEP} check:20", count=count + 10)
    plain, smooth = (
        analyse(detector, own).figures for own in (captures, with_frames(captures, filtered))
    )
    assert not plain["findings"]
    (finding,) = smooth["findings"]
    factor = float(re.search(r"([\d.]+) times", finding["message"])[1])
    assert factor * smooth["netd_mk"] == pytest.approx(plain["netd_mk"], rel=0.06)


@pytest.mark.parametrize("held", [2, 3, 3.4])
def test_a_core_that_sends_each_picture_several_times_is_measured_on_its_distinct_frames(held):
    detector = Detector(bad_share=0.004)
    captures = takes(detector, f"{SWEEP} check:20", count=20)
    repeated = with_frames(
        captures, lambda f, _: f[(np.arange(1, 20 * held - 1) // held).astype(int)]
    )
    plain, slow = analyse(detector, captures), analyse(detector, repeated)
    assert (slow.figures["verdict"], slow.figures["warnings"]) == ("pass", [])
    assert slow.figures["netd_mk"] == pytest.approx(plain.figures["netd_mk"], rel=0.01)
    assert (
        slow.bad_pixels[detector.bad].all()
        and np.count_nonzero(slow.bad_pixels) < detector.bad.sum() + 2
    )
    assert slow.figures["captures"][0]["distinct_frames"] == 20


@pytest.mark.parametrize(
    ("signs", "code"),
    [
        ((1, -0.8, -1, 0.7, -0.9, 1), "beat"),
        ((1, 1, 1, 1, 1, 1), "unsettled"),
        ((-1, 1, 1, 1, 1, -1), "unsettled"),
        ((0, 0, -1, 0, 0, 1), "unsettled"),
    ],
    ids=["a beat", "a warming camera", "a lagging source", "two slips"],
)
def test_a_beat_is_told_from_drift(signs, code):
    detector, ramp = Detector(), np.linspace(-5, 5, 16)[:, None, None]
    captures = takes(detector, f"{SWEEP} check:20", lambda index: signs[index] * ramp)
    assert [finding["code"] for finding in analyse(detector, captures).figures["findings"]] == [
        code
    ]


@pytest.mark.parametrize(("frames", "value"), [(np.s_[:], 0), (np.s_[6:], 0), (np.s_[:], 900)])
def test_a_stream_that_goes_black_is_not_called_saturated(frames, value):
    captures = takes(detector := Detector(), f"{SWEEP} check:20")
    captures[2][1][frames] = value
    figures = analyse(detector, captures).figures
    assert figures["verdict"] == "fail" and coded(figures, "blank")[0]["about"] == ["capture 3"]
    assert "aturated" not in str([figures["warnings"], figures["limits"]])


def test_levels_that_follow_the_sensors_temperature_are_not_flux():
    detector = Detector(band=LWIR)
    rate = 30 + 12 * detector.pattern()
    sensors_c = np.linspace(0, 60, 9)
    frames = [(f"s{c:.0f}", detector.frames(25, moved=c * rate), {}) for c in sensors_c]
    captures = [
        replace(capture, measured=Measured(camera_c=at_c))
        for capture, at_c in zip(captures_of(*frames), sensors_c, strict=True)
    ]
    recipe = (
        "tables: {main: {method: two_point, low: s0, high: s60}}\nlimits: {residual: {max: 9 DN}}"
    )
    figures = analyse(detector, captures, recipe).figures
    assert figures["verdict"] == "fail" and coded(figures, "not_flux")
    assert analyse(detector, captures, "name: bare").figures["bad_pixels"]["count"] == 0

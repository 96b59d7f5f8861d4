"""Errors of indication and their uncertainty, against a worked example, GTC and planted errors."""

from dataclasses import replace

import GTC
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from procedures.blackbody import Blackbody
from procedures.captures import Measured
from procedures.errors import InputError
from tests import laboratory, uncertainty_campaign
from tests.laboratory import BAND, CERTIFICATE, ROOM_C, TOLERANCES, apparent_c
from tests.support import analysed, captures_of, said

LIMIT = "limits: {indication_error: {max: 2 K, or: 2 %}}\n"
GUARDED = f"{LIMIT}decision: guarded\n"
ROWS, COLUMNS = np.indices((48, 64))


def takes(temperatures, error=lambda celsius: 0.0, lit=True, noise=0.03):
    """What a camera reads in °C. `lit` is the share of each pixel that sees the source."""
    random = np.random.default_rng(5)
    levels = ((c, ROOM_C + lit * (apparent_c(c) + error(c) - ROOM_C)) for c in temperatures)
    return [
        ("p", random.normal(level, noise, (16, 48, 64)), {"blackbody_c": float(celsius)})
        for celsius, level in levels
    ]


def figures(recipe, captures, **stated):
    return analysed(recipe, *captures, **laboratory.setup(**stated)).figures


def codes(found):
    return {finding["code"]: finding["effect"] for finding in found["findings"]}


def test_the_worked_example():
    at_80, at_35 = figures(LIMIT, takes([80, 35], noise=0.04))["indication"]["points"]
    assert at_80["reference_c"] == pytest.approx(78.5844, abs=1e-4)
    assert at_80["uncertainty_k"] == pytest.approx(0.338, abs=5e-4)
    assert at_35["uncertainty_k"] == pytest.approx(2 * 0.09302, abs=5e-4)
    assert at_80["budget"]["camera_noise"] == pytest.approx(0.005, rel=0.2)


@pytest.mark.parametrize("celsius", [0, 80, 400])
def test_the_budget_agrees_with_gtc(celsius):
    def radiance(at_c):
        um = np.linspace(*BAND, 121)
        return sum(w**-5 / (GTC.exp(14387.76877 / (w * (at_c + 273.15))) - 1) for w in um[1::2])

    half_widths = {"drift": 0.05, "uniformity": 0.1, "emissivity": 0.005, "room": 2}
    half_widths |= {"size_of_source": 0.002, "stability": 0.01732}
    x = {term: GTC.ureal(0, GTC.type_b.uniform(width)) for term, width in half_widths.items()}
    x["thermometer"] = GTC.ureal(0, 0.05)
    plate = radiance(celsius + x["thermometer"] + x["drift"] + x["uniformity"] + x["stability"])
    room, emissivity = radiance(ROOM_C + x["room"]), 0.97 + x["emissivity"]
    leaving = emissivity * plate + (1 - emissivity) * room
    seen = leaving - x["size_of_source"] * (leaving - room)
    reference = GTC.function.implicit(lambda at_c: radiance(at_c) - seen, -50, 500)
    (point,) = figures(LIMIT, takes([celsius], noise=1e-3))["indication"]["points"]
    assert point["reference_c"] == pytest.approx(reference.x, abs=1e-3)
    assert point["uncertainty_k"] == pytest.approx(2 * reference.u, rel=1e-3)
    for term, own in x.items():
        assert point["budget"][term] == pytest.approx(GTC.component(reference, own), rel=1e-3)


def test_a_perfect_camera_passes_and_one_that_reads_high_fails():
    temperatures = [0, 25, 50, 100, 150]
    perfect = figures(GUARDED, takes(temperatures))
    assert (perfect["verdict"], perfect["warnings"]) == ("pass", [])
    assert max(abs(point["error_k"]) for point in perfect["indication"]["points"]) < 0.02
    assert [c["netd_mk"] for c in perfect["captures"]] == pytest.approx([30] * 5, rel=0.02)
    high = figures(LIMIT, takes(temperatures, lambda _: 5))
    assert high["verdict"] == "fail" and high["limits"][0]["value"] == pytest.approx(5, abs=0.02)


@pytest.mark.parametrize(
    ("recipe", "celsius", "error_k", "verdict"),
    [
        (LIMIT, 50, -1.9, "pass"),
        (LIMIT, 50, -2.1, "fail"),
        (GUARDED, 50, -1.9, "fail"),
        (GUARDED, 50, 1.7, "pass"),
        (LIMIT, 150, 2.9, "pass"),
        (LIMIT, 150, 3.0, "fail"),
        (GUARDED, 150, 2.5, "fail"),
    ],
)
def test_each_point_has_its_own_bound(recipe, celsius, error_k, verdict):
    found = figures(recipe, takes([30, celsius, 200], lambda c: error_k * (c == celsius)))
    assert (found["verdict"], found["limits"][0]["capture"]) == (verdict, 2)


def test_a_term_that_is_not_stated_is_named_and_withholds_a_guarded_pass():
    tolerances = {key: width for key, width in TOLERANCES.items() if key != "emissivity"}
    simple, guarded = (figures(r, takes([80]), tolerances=tolerances) for r in (LIMIT, GUARDED))
    assert simple["indication"]["points"][0]["budget"]["emissivity"] is None
    assert said(simple["warnings"], "lacks these terms: emissivity")
    assert (simple["verdict"], guarded["verdict"]) == ("pass", "none")
    bare = figures(LIMIT, takes([80]), certificate=None, tolerances={})
    assert bare["indication"]["points"][0]["uncertainty_k"] is None


def test_the_certificates_corrections_are_interpolated_and_never_extended():
    certificate = CERTIFICATE | {"corrections": {"100 C": "-0.5 K", "20 C": "0.3 K"}}
    found = figures(LIMIT, takes([20, 40, 100, 120]), certificate=certificate)
    points = found["indication"]["points"]
    assert [point["source_c"] for point in points] == pytest.approx([20.3, 40.1, 99.5, 120])
    assert codes(found)["outside_certificate"] == "withholds" and found["verdict"] == "none"
    assert points[3]["budget"]["correction"] is None


def test_corrections_apply_to_our_own_radiometry():
    lab = laboratory.Laboratory(0)
    captures = [lab.take("p", c, lambda seen: 100 * seen, 1.0) for c in (20, 40, 60, 80)]
    plain, corrected = (
        figures("radiometry: {captures: p}", captures, temperatures=False, certificate=own)
        for own in (None, {"corrections": {"0 C": "1 K", "100 C": "1 K"}})
    )
    one, other = (f["radiometry"]["points"][1]["recovered_c"] for f in (plain, corrected))
    assert other - one == pytest.approx(1, abs=0.01)


def test_a_named_probe_is_the_reference():
    (capture,) = captures_of(*takes([50]))
    read = Measured(50.0, 50.0, probe_before_c=50.4, probe_after_c=50.6)
    stated = laboratory.setup() | {"blackbodies": {"": Blackbody(1.0, probe="plate")}}
    found = analysed(LIMIT, replace(capture, measured=read), **stated).figures
    (point,) = found["indication"]["points"]
    assert point["reference_c"] == pytest.approx(50.5)
    assert point["budget"]["stability"] == pytest.approx(0.2 / 2**0.5)


def disc(radius, column=31.5):
    """With an edge that the optics blur."""
    return np.clip(radius + 0.5 - np.hypot(ROWS - 23.5, COLUMNS - column), 0, 1)


@pytest.mark.parametrize("temperatures", [[0, 25, 80, 150], [80], [20, 25]])
@pytest.mark.parametrize("radius", [3.2, 9.9])
def test_a_cavity_of_a_tenth_of_the_view_serves(temperatures, radius):
    found = figures(LIMIT, takes(temperatures, lit=disc(radius)))
    assert (found["verdict"], codes(found)) == ("pass", {"netd_uncertain": "note"})
    assert found["limits"][0]["value"] < 0.02 and not found["indication"]["fills_the_view"]
    assert found["indication"]["points"][-1]["evenness_rms_k"] is None
    assert found["netd_mk"] == pytest.approx(30, rel=0.25)


@pytest.mark.parametrize(
    ("lit", "spot"),
    [
        (disc(6), ", spot: {row: 23.5, column: 31.5, radius: 5.5}"),
        (disc(6, column=50), ""),
        (gaussian_filter(disc(4), 1.5), ""),
        (gaussian_filter(disc(1.5), 1), ""),
    ],
)
def test_a_spot_that_reaches_the_edge_does_not_pass(lit, spot):
    found = figures(f"{LIMIT}indication: {{captures: p{spot}}}", takes([35], lit=lit))
    assert codes(found)["spot_on_the_edge"] == "withholds" and found["verdict"] != "pass"


@pytest.mark.parametrize("lit", [True, disc(9.9)])
@pytest.mark.parametrize("stuck_c", [30.0, np.nan])
def test_a_bad_pixel_in_the_spot_hides_no_error(lit, stuck_c):
    captures = takes([35, 50], lambda _: 4, lit)
    for _, frames, _ in captures:
        frames[:, 23, 31] = stuck_c
    found = figures(LIMIT, captures)
    assert [p["error_k"] for p in found["indication"]["points"]] == pytest.approx([4, 4], abs=0.03)
    assert found["verdict"] == "fail" and "bad_pixels_in_spot" in codes(found)


def test_a_camera_that_is_clipped_at_every_point_fails():
    clipped = [(step, np.full_like(f, 147.0), own) for step, f, own in takes([150, 151])]
    assert figures(LIMIT, clipped)["verdict"] == "fail"


def test_a_band_that_is_assumed_gives_no_pass():
    found = analysed(LIMIT, *takes([80]), **laboratory.setup() | {"band_um": None}).figures
    assert (found["verdict"], codes(found)["band_assumed"]) == ("none", "withholds")


def test_the_scatter_of_repeats_is_in_the_budget():
    errors_k = iter([0, 1, -1])
    found = figures(GUARDED, takes([35] * 3, lambda _: next(errors_k)))
    assert found["indication"]["points"][0]["budget"]["repeatability"] == pytest.approx(1, abs=0.01)
    assert found["verdict"] == "fail"


@pytest.mark.parametrize("written", ["2 K or 2 %", "{max: 2 % or 2 K}"])
def test_a_limit_as_a_data_sheet_writes_it(written):
    (limit,) = figures(f"limits: {{indication_error: {written}}}", takes([150]))["limits"]
    assert limit["max"] == pytest.approx(0.02 * apparent_c(150))


def test_errors_that_no_limit_judges_are_named():
    found = figures("limits: {netd: {max: 1 K}}", takes([50], lambda _: 5))
    assert said(found["warnings"], "No limit judges", "up to 5.0")


def test_the_evenness_of_a_full_view():
    tilt = 0.3 * (COLUMNS - 31.5) / 32
    (point,) = figures(LIMIT, takes([50], lambda _: tilt))["indication"]["points"]
    assert point["evenness_rms_k"] == pytest.approx(tilt.std(), rel=0.02)
    assert point["evenness_span_k"] == pytest.approx(0.4, rel=0.03)


def test_a_reading_at_the_end_of_the_cameras_range_fails():
    sound, (step, frames, conditions) = takes([50, 121])
    clipped = np.minimum(frames, 118.3)
    found = figures(LIMIT, [sound, (step, clipped, conditions)])
    assert found["verdict"] == "fail" and "saturated" in found["limits"][0]["reason"]


def test_counts_have_no_errors_of_indication():
    with pytest.raises(InputError, match="needs frames of temperatures"):
        figures("indication: {captures: p}", takes([50]), temperatures=False)


def test_a_camera_that_is_stated_to_be_corrected_gets_no_warning_that_it_is():
    flat = [(step, 100 * frames, conditions) for step, frames, conditions in takes([30, 50])]
    unstated, stated = (
        analysed("name: x", *flat, pixel_values=values).figures for values in (None, "corrected")
    )
    assert "already_corrected" in codes(unstated) and "already_corrected" not in codes(stated)


def test_shared_terms_do_not_average_away_in_a_fit():
    lab = laboratory.Laboratory(1)
    captures = [lab.take("fit", c, lambda seen: 100 * seen, 1.0) for c in range(20, 100, 5)]
    captures += [lab.take("check", c, lambda seen: 100 * seen, 1.0) for c in (82, 130)]
    recipe = "radiometry: {captures: fit}\nverify: check"
    *_, inside, beyond = figures(recipe, captures, temperatures=False)["radiometry"]["points"]
    (alone,) = figures(LIMIT, takes([82]))["indication"]["points"]
    for term in ("thermometer", "emissivity"):
        assert inside["budget"][term] == pytest.approx(alone["budget"][term], rel=0.03)
    assert inside["budget"]["stability"] < 0.5 * alone["budget"]["stability"]
    assert beyond["uncertainty_k"] is None


@pytest.mark.long
@pytest.mark.parametrize(
    "trial", [uncertainty_campaign.of_indication, uncertainty_campaign.of_radiometry]
)
def test_the_interval_holds_the_truth_in_most_laboratories(trial):
    assert 0.92 < np.mean([trial(seed) for seed in range(150)]) < 0.995

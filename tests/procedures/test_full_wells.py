"""Wells that fill at a hard brim, bends that only look like it, and labels that are truly wrong."""

import numpy as np
import pytest

from tests.detector import MWIR, radiance
from tests.support import analysed, said

SHAPE, SPAN_DN, WELL_E = (24, 32), 13000, 6e6
GRID = [("grid", celsius, ms) for celsius in (20, 30, 40, 50) for ms in (0.5, 1, 1.5)]
SWEEP = [("sweep", 30, ms) for ms in (0.25, 0.75, 1.25, 1.75, 2.25, 2.75, 3.25, 3.75, 4.5, 6, 9)]
TABLE = (
    "tables: {main: {method: polynomial, degree: 2, "
    "captures: {step: grid, integration_time: 1 ms}}}\nverify: check\n"
)


class Array:
    """`rate` is the share of the well that 30 °C fills in 1 ms. Shot noise bends with the slope."""

    def __init__(self, rate=0.25, cubic=0.0, shot=1.0, read_dn=1.5):
        self.rate, self.cubic, self.shot, self.read_dn = rate, cubic, shot, read_dn
        self.random = np.random.default_rng(0)
        self.gain, self.brim, self.offset = (
            self.random.normal(1, spread, SHAPE) for spread in (0.04, 0.02, 0.08)
        )

    def charge(self, celsius, ms):
        return ms * (self.gain * self.rate * radiance(celsius, MWIR) + 0.02)

    def output(self, charge):
        held = np.minimum(charge, self.brim)
        return SPAN_DN * (held - self.cubic * held**3)

    def take(self, step, celsius, ms, label=None, extra_dn=0.0):
        charge, size = self.charge(celsius, ms), (16, *SHAPE)
        held = self.random.normal(charge, self.shot * np.sqrt(charge / WELL_E), size)
        counts = self.random.normal(self.output(held), self.read_dn + extra_dn)
        celsius, ms = label or (celsius, ms)
        conditions = {"blackbody_c": float(celsius), "integration_time_s": ms / 1000}
        return step, np.rint(counts + 1000 * self.offset).astype(np.uint16), conditions

    def figures(self, points, recipe="name: none"):
        takes = [self.take(*point) for point in points]
        return analysed(recipe, *takes, bits=14, band_um=MWIR).figures

    def errors(self, points, figures):
        """Of each responsivity that is given."""
        truths = (
            np.mean(self.output(self.charge(c + 0.05, ms)) - self.output(self.charge(c - 0.05, ms)))
            for _, c, ms in points
        )
        found = (capture["responsivity_dn_per_k"] for capture in figures["captures"])
        return [abs(0.1 * own / truth - 1) for own, truth in zip(found, truths, strict=True) if own]


def codes(figures):
    return {finding["code"] for finding in figures["findings"]}


def saturated(figures):
    return [capture["id"] for capture in figures["captures"] if capture["saturated"]]


@pytest.mark.parametrize("photon_transfer", ["", "photon_transfer: {captures: sweep}"])
@pytest.mark.parametrize("rate", [0.26, 0.275])
def test_a_sweep_into_full_wells_condemns_no_pixel_and_no_capture(rate, photon_transfer):
    points = [*GRID, ("check", 35, 1), *SWEEP]
    figures = Array(rate).figures(points, TABLE + photon_transfer)
    assert figures["bad_pixels"]["count"] == 0 and "wrong_label" not in codes(figures)
    assert all(capture["netd_mk"] for capture in figures["captures"][:19])


@pytest.mark.parametrize("rate", [0.325, 0.335, 0.37])
def test_a_capture_with_a_share_of_full_wells_is_saturated(rate):
    array = Array(rate)
    figures = array.figures(GRID)
    errors = array.errors(GRID, figures)
    assert saturated(figures) == [12] and figures["bad_pixels"]["count"] == 0
    assert len(errors) == 11 and max(errors) < 0.02


def test_full_wells_that_keep_their_noise_give_no_figure_and_spoil_none():
    array, points = Array(shot=0, read_dn=4), GRID + SWEEP
    figures = array.figures(points)
    errors = array.errors(points, figures)
    assert "wrong_label" not in codes(figures) and len(errors) == 19 and max(errors) < 0.02


def test_a_smooth_bend_keeps_every_figure():
    figures = Array(cubic=0.3).figures(GRID)
    assert all(capture["netd_mk"] for capture in figures["captures"])
    assert not codes(figures) & {"saturated", "wrong_label", "off_the_curve"}


def test_of_three_levels_the_middle_is_not_blamed_for_a_bend():
    figures = Array(cubic=0.3, rate=0.29).figures(GRID[-6:])
    assert all(capture["netd_mk"] for capture in figures["captures"][:5])


def test_one_noisy_capture_makes_no_other_look_full():
    assert not saturated(Array().figures([(*GRID[0], None, 10.0), *GRID[1:]]))


@pytest.mark.parametrize("cubic", [0, 0.1])
@pytest.mark.parametrize(("index", "true_c"), [(0, 28), (1, 33), (3, 46), (4, 52), (4, 50)])
def test_a_wrong_label_is_not_taken_for_filling_wells(index, true_c, cubic):
    points = [("a", celsius, 1) for celsius in (20, 30, 40, 50, 60)]
    points[index] = ("a", true_c, 1, points[index][1:])
    assert "wrong_label" in codes(Array(cubic=cubic).figures(points))


def test_a_level_that_never_moves_is_doubted_unless_it_is_dark():
    array = Array()
    full = [array.take("a", 30, ms) for ms in (5, 6, 7, 8, 9)]
    assert said(analysed("name: x", *full).figures["warnings"], "level barely changes")
    darks = [
        ("a", frames, {"source": "lens_cap", "integration_time_s": own["integration_time_s"]})
        for _, frames, own in full
    ]
    assert not codes(analysed("name: x", *darks).figures) & {"wrong_label", "off_the_curve"}

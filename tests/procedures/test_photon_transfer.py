"""Photon transfer, on an array that counts single electrons, on a real CCD and on the simulator."""

import numpy as np
import pytest

from procedures.errors import InputError
from tests.detector import MWIR, radiance
from tests.quick import quick_bench
from tests.support import analysed, said, simulate

SHAPE = (48, 64)
E_PER_DN, READ_E, WELL_E, BACKGROUND_E_PER_S, SOURCE_E_PER_S = 500, 900, 6e6, 2e8, 1.5e9
TIMES_MS = (0.05, 0.2, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6)
SWEEP = "photon_transfer: {captures: sweep}"


def array(well_e=WELL_E, shot=True, falling=False, bend=0.0, lag=0.0):
    """Gives a capture. Electrons arrive by Poisson's law, and each well overflows at its brim."""
    random = np.random.default_rng(3)
    gain, brim, offset = (random.normal(1, spread, SHAPE) for spread in (0.04, 0.02, 0.05))

    def take(step, celsius, ms, count=16):
        flux = 0 if celsius is None else SOURCE_E_PER_S * radiance(celsius, MWIR)
        mean = np.broadcast_to(ms / 1000 * (gain * flux + BACKGROUND_E_PER_S), (count, *SHAPE))
        held = np.minimum(random.poisson(mean) if shot else mean, well_e * brim)
        output = random.normal(held * (1 - bend * held / well_e), READ_E) / E_PER_DN
        for frame in range(1, count):
            output[frame] += lag * (output[frame - 1] - output[frame])
        counts = np.rint(1000 * offset + output).clip(0, 16383)
        conditions = {"blackbody_c": celsius, "integration_time_s": ms / 1000}
        conditions["source"] = "lens_cap" if celsius is None else "blackbody"
        return step, (16383 - counts if falling else counts).astype(np.uint16), conditions

    return take


def figures_of(take, recipe=SWEEP, more=(), times_ms=TIMES_MS):
    takes = [take("sweep", 30.0, ms) for ms in times_ms] + [take(*one) for one in more]
    return analysed(recipe, *takes, bits=14, band_um=MWIR).figures


@pytest.mark.parametrize("falling", [False, True])
@pytest.mark.parametrize(
    ("recipe", "more"),
    [
        (SWEEP, [("other", 20.0, 1), ("other", 40.0, 1)]),
        (SWEEP.replace("}", ", dark: dark}"), [("dark", None, ms) for ms in (0.05, 2, 6)]),
    ],
)
def test_it_finds_the_planted_detector(recipe, more, falling):
    figures = figures_of(array(falling=falling), recipe, more)
    found = figures["photon_transfer"]
    assert found["electrons_per_dn"] == pytest.approx(E_PER_DN, rel=0.02)
    assert found["read_noise_e"] == pytest.approx(READ_E, rel=0.02)
    assert found["well_capacity_e"] == pytest.approx(WELL_E, rel=0.02)
    assert found["background_e_per_s"] == pytest.approx(BACKGROUND_E_PER_S, rel=0.05)
    assert found["wells_filled"] and found["linearity_error_percent"] < 0.1
    assert {f["code"] for f in figures["findings"]} <= {"rules_skipped", "not_measured"}


def test_one_source_alone_gives_no_background():
    figures = figures_of(array())
    found = figures["photon_transfer"]
    assert found["current_e_per_s"] == pytest.approx(SOURCE_E_PER_S + BACKGROUND_E_PER_S, rel=0.02)
    assert found["background_e_per_s"] is None
    assert "the source's own signal" in figures["missing"]["photon_transfer.background_e_per_s"]


@pytest.mark.parametrize(
    ("take", "times_ms", "cause"),
    [
        (array(well_e=2e7), TIMES_MS, "the converter clips before the wells fill"),
        (array(), TIMES_MS[:7], "add longer ones"),
    ],
)
def test_wells_that_never_fill_have_no_capacity(take, times_ms, cause):
    recipe = f"{SWEEP}\nlimits: {{well_capacity: {{min: 1 Me}}}}"
    figures = figures_of(take, recipe, times_ms=times_ms)
    found = figures["photon_transfer"]
    assert found["electrons_per_dn"] == pytest.approx(E_PER_DN, rel=0.02)
    assert found["well_capacity_e"] is None and said(figures["warnings"], cause)
    assert figures["verdict"] == "fail"


def test_a_bolometer_has_no_figure_in_electrons():
    figures = figures_of(array(well_e=2e7, shot=False), times_ms=TIMES_MS[:9])
    found = figures["photon_transfer"]
    assert [found[key] for key in ("electrons_per_dn", "read_noise_e", "well_capacity_e")] == [
        None
    ] * 3
    assert said(figures["warnings"], "does not grow with the signal")


@pytest.mark.parametrize("bend", [-0.1, 0.1])
def test_an_output_that_bends_gives_the_gain_of_a_small_signal(bend):
    found = figures_of(array(bend=bend))["photon_transfer"]
    assert found["electrons_per_dn"] == pytest.approx(E_PER_DN, rel=0.04)
    assert found["well_capacity_e"] == pytest.approx(WELL_E, rel=0.04)


def test_a_temporal_filter_gives_no_figure_in_electrons():
    figures = figures_of(array(lag=0.3))
    assert figures["photon_transfer"]["well_capacity_e"] is None
    assert said(figures["warnings"], "temporal filter")


def test_a_warm_dark_gives_no_background_and_spoils_nothing_else():
    darks = [("dark", 22.0, ms) for ms in TIMES_MS]
    figures = figures_of(array(), SWEEP.replace("}", ", dark: dark}"), darks)
    assert figures["photon_transfer"]["electrons_per_dn"] == pytest.approx(E_PER_DN, rel=0.02)
    assert said(figures["warnings"], "the dark is not dark")


def test_a_sweep_of_several_sources_is_refused():
    with pytest.raises(InputError, match="integration time alone"):
        figures_of(array(), more=[("sweep", 40.0, 1)])


@pytest.mark.parametrize("dark", ["", ", dark: dark"])
def test_the_emva_reference_ccd(real_data, dark):
    data = np.load(real_data / "emva_ccd_sweep" / "sweep.npz")
    takes = [
        (step, frames, {"integration_time_s": float(time_s), "shutter": shutter})
        for step, shutter in [("bright", None), ("dark", "closed")][: 1 + bool(dark)]
        for frames, time_s in zip(data[step], data["exposure_s"], strict=True)
    ]
    figures = analysed(f"photon_transfer: {{captures: bright{dark}}}", *takes, bits=12).figures
    found = figures["photon_transfer"]
    assert 1 / found["electrons_per_dn"] == pytest.approx(0.28243, rel=0.02)
    assert found["well_capacity_e"] == pytest.approx(13480, rel=0.03)
    assert found["read_noise_e"] == pytest.approx(10.8, rel=0.05)
    assert found["linearity_error_percent"] == pytest.approx(0.6, abs=0.1)
    assert not found["wells_filled"]


@pytest.mark.parametrize("percent", [60, 90])
def test_the_simulators_own_gain_and_well(tmp_path, percent):
    recipe = (
        "frames: 16\nsteps: [{name: sweep, blackbody: 30 C, integration_time: "
        f"[50 us, {{from: 0.25 ms, to: 10 ms, step: 0.5 ms}}]}}]\n{SWEEP}"
    )
    summary = simulate(tmp_path, recipe, quick_bench(f"full_well: {percent} %")).summary
    found = summary["photon_transfer"]
    assert found["electrons_per_dn"] == pytest.approx(600, rel=0.04)
    assert found["well_capacity_e"] == pytest.approx(percent / 100 * 16383 * 600, rel=0.04)
    assert {f["code"] for f in summary["findings"]} <= {"rules_skipped", "not_measured"}

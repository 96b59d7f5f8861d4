"""Exports of refreshed tables, of stored shutters, and of tables over the camera's temperature."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebval

from station.store.calibration_file import save_calibration
from tests.bolometer import Bolometer, State, ramps
from tests.detector import Detector
from tests.procedures.test_refresh import HIGH, LOW, SERIES, SHORT, calibrate
from tests.station.test_export import (
    OTHER,
    RAW,
    READERS,
    SHAPE,
    by_base,
    by_powers,
    by_shutter,
)
from tests.support import analysed

pytestmark = pytest.mark.filterwarnings("ignore::procedures.errors.CalibrationWarning")

TABLES = f"""
  plain: {{method: two_point, low: {LOW}, high: {HIGH}, shutter: s}},
  curve: {{method: polynomial, captures: {SERIES}, degree: 2, shutter: s}},
  shuttered: {{method: shutter_referenced, low: {LOW}, high: {HIGH}, shutter: s}},
  based: {{method: two_dimensional, hot_long: {HIGH}, hot_short: {SHORT % 40},
           cold_short: {SHORT % 20}}}
"""
DRIFT = np.random.default_rng(5).normal(0, 30, SHAPE)


@pytest.fixture(scope="module")
def drifted():
    calibration = calibrate(Detector(3, shape=SHAPE), TABLES).calibration
    tables = {name: table.drifted(DRIFT) for name, table in calibration.tables.items()}
    return replace(calibration, tables=tables)


@pytest.fixture
def export(cli):
    def call(calibration, form, table):
        save_calibration(Path("c.h5"), calibration)
        return cli("export", "c.h5", "--format", form, "--out", form, "--table", table)

    return call


@pytest.mark.parametrize("form", READERS)
def test_a_plain_table_stays_plain_and_only_npy_and_mat_have_its_shutter(export, drifted, form):
    assert export(drifted, form, "plain").status == 0
    arrays, layout = READERS[form](form)
    assert "drift" not in layout["formula"]
    assert ("shutter_patterns" in arrays) == (form in ("npy", "mat"))
    error = arrays["gain"] * RAW + arrays["offset"] - drifted.apply(RAW, "plain")
    assert abs(error[drifted.good]).max() < 0.5


@pytest.mark.parametrize(
    ("table", "correct", "inputs", "forms"),
    [
        ("curve", by_powers, {}, ["npy", "mat"]),
        ("shuttered", by_shutter, {"shutter": OTHER}, ["npy", "tiff"]),
        ("based", by_base, {"base": OTHER}, ["mat", "csv"]),
    ],
)
def test_other_tables_carry_their_drift(export, drifted, table, correct, inputs, forms):
    expected, good = drifted.apply(RAW, table, **inputs), drifted.good
    for form in forms:
        export(drifted, form, table)
        arrays, layout = READERS[form](form)
        assert layout["formula"].startswith("First subtract drift from raw")
        corrected = correct({"region": 1, **arrays}, layout, RAW - arrays["drift"])
        np.testing.assert_allclose(corrected[good], expected[good], atol=0.05)
    assert export(drifted, "hex", table).status == 2


def test_the_formula_of_a_compensated_table_reproduces_apply(export):
    camera, state = Bolometer(2), State(31.7, 0.3)
    recipe = """
tables: {main: {method: temperature_compensated, captures: fit, housing: true, shutter: fit}}
radiometry: {captures: fit}
"""
    captures = camera.captures(ramps(), shutters=True)
    fitted = analysed(recipe, *captures, band_um=(8, 14), bits=16).calibration
    readings = {"sensor_c": state.sensor_c, "housing_c": state.housing_c}
    camera.age(20)
    calibration = fitted.refreshed(shutter=camera.frames(state, None), **readings)
    raw, good = camera.frames(state, 40, 1)[0], calibration.good
    for form in ("npy", "mat"):
        export(calibration, form, "main")
        arrays, layout = READERS[form](form)
        constants = layout["constants"]
        u = (state.sensor_c - constants["sensor_centre_c"]) / constants["sensor_scale_k"]
        offset, housing, gain = (
            chebval(u, arrays[f"{name}_terms"].reshape(-1, *SHAPE))
            for name in ("offset", "housing", "gain")
        )
        seen = raw - arrays["drift"] - offset - housing * (state.housing_c - state.sensor_c)
        corrected = constants["centre_dn"] + constants["scale_dn"] * seen / gain
        expected = calibration.apply(raw, **readings)
        np.testing.assert_allclose(corrected[good], expected[good], atol=0.05)
        assert "shutter_offset_terms" in arrays
        celsius = arrays["temperature_c"][round(corrected[good].mean())]
        assert celsius == pytest.approx(40, abs=0.3)

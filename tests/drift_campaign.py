"""The figures of docs/refreshing.md and docs/uncooled.md: python -m tests.drift_campaign"""

import warnings

import numpy as np

from tests.bolometer import Bolometer, checks, ramps, soaks
from tests.detector import Detector
from tests.procedures.test_refresh import TABLES, calibrate, residual
from tests.procedures.test_temperature_compensated import calibrated, worst

SEEDS = range(5)


def refreshes():
    print("Counts left at 30 °C: undrifted, drifted, with a flat, with a shutter")
    tables = ", ".join(f"{m}: {{method: {m}, {keys}, shutter: s}}" for m, keys in TABLES.items())
    rows = {table: [] for table in TABLES}
    for seed in SEEDS:
        camera = Detector(seed, bad_share=0.01, corner=0.7)
        calibration, moved = calibrate(camera, tables).calibration, 30 * camera.pattern()
        flat, shutter = camera.frames(23, 64, moved), camera.frames(25, 64, moved, shutter=True)
        for table, own in rows.items():
            cases = (0, {}), (moved, {}), (moved, {"flat": flat}), (moved, {"shutter": shutter})
            own.append([residual(camera, calibration, table, m, **given) for m, given in cases])
    for table, own in rows.items():
        print(f"  {table:18}", np.max(own, axis=0).round(2))


def compensation():
    print("Pattern over NETD, and the mean's error in K: steady, 0.5 K/min, aged with a shutter")
    for name, visits, keys, rate in (
        ("soaks", soaks(), "shutter: fit", 0),
        ("ramps", ramps(), "shutter: fit, housing: true", 0.5),
    ):
        rows = []
        for seed in SEEDS:
            camera = Bolometer(seed, bad_share=0.01)
            calibration = calibrated(camera, visits + checks(rate), keys).calibration
            row = [worst(camera, calibration, own) for own in (0, 0.5)]
            camera.age(100)
            rows.append([*row, worst(camera, calibration, rate, with_shutter=True)])
        print(f"  {name}", *np.max(rows, axis=0).round(2))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    refreshes()
    compensation()

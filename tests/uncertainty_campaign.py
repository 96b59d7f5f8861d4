"""How often does a stated interval hold the truth? python -m tests.uncertainty_campaign [COUNT]"""

import sys

import numpy as np

from procedures.correction.operating_point import OperatingPoint
from tests import laboratory
from tests.laboratory import Laboratory, celsius_of, radiance
from tests.support import analysed

QUICK = "bad_pixels: {rules: []}\n"
INDICATED_C, FITTED_C, TRIED_C = (35, 80, 150), (10, 30, 50, 70, 90), (20, 60, 80)


def of_indication(seed):
    """For each point, whether its error lies within U of the camera's true error."""
    lab = Laboratory(seed)
    true_k = lab.random.uniform(-2, 2)
    takes = [lab.take("p", c, lambda seen: celsius_of(seen) + true_k, 0.05) for c in INDICATED_C]
    points = analysed(QUICK, *takes, **laboratory.setup()).figures["indication"]["points"]
    return [abs(point["error_k"] - true_k) <= point["uncertainty_k"] for point in points]


def of_radiometry(seed):
    """For each check, whether the fit reads a perfect source there to within its U."""
    lab = Laboratory(seed)

    def counts(seen):
        return 2000 + 30000 * np.tanh(seen / 600)

    takes = [lab.take("fit", c, counts, 3.0) for c in FITTED_C]
    takes += [lab.take("check", c, counts, 3.0) for c in (*TRIED_C, FITTED_C[0])]
    recipe = QUICK + "radiometry: {captures: fit}\nverify: check"
    analysis = analysed(recipe, *takes, **laboratory.setup(temperatures=False))
    fit, points = analysis.radiometry, analysis.figures["radiometry"]["points"]
    held = []
    for true_c, point in zip(TRIED_C, points[len(FITTED_C) :], strict=False):
        seen = fit.radiance(np.array(counts(radiance(true_c))), OperatingPoint())
        held.append(abs(fit.temperature_c(seen) - true_c) <= point["uncertainty_k"])
    return held


def main(count=1000):
    for trial, temperatures in ((of_indication, INDICATED_C), (of_radiometry, TRIED_C)):
        shares = 100 * np.mean([trial(seed) for seed in range(count)], axis=0)
        found = (f"{s:.1f} % at {c} °C" for s, c in zip(shares, temperatures, strict=True))
        print(f"{trial.__name__}, {count} laboratories: {', '.join(found)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

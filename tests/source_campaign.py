"""The figures and the picture of docs/source-map.md: python -m tests.source_campaign"""

import time
import warnings

import numpy as np
from matplotlib.figure import Figure

from procedures.analysis.source_map.search import find_map
from procedures.unevenness import Pose
from tests.plate import Plate
from tests.procedures.test_source_map import (
    BOWL,
    calibrated,
    map_error_mk,
    on_an_even_scene_mk,
    visit,
)
from tests.support import ROOT

CASES = {
    "stated shifts": ({}, {}),
    "unknown shifts": ({}, {"label": "unknown"}),
    "stated shifts and a turn": ({}, {"turn": True}),
    "a plain bowl, and a turn": (BOWL, {"turn": True}),
}


def draw():
    lab = visit(Plate(1), {"shape": (120, 160)}, turn=True)
    mapped, even = calibrated(lab), lab.camera.level(40)
    per_mk = np.mean(lab.camera.level(40.5) - lab.camera.level(39.5)) / 1000
    scenes = [one.calibration.apply(even) / per_mk for one in (calibrated(lab, ""), mapped)]
    source_mk = 1000 * mapped.calibration.source_map.surfaces[0].image(even.shape, Pose())
    panels = {
        "The source's map, and where each view lay": source_mk,
        "An even scene, by a table without the map": scenes[0] - scenes[0].mean(),
        "The same scene, with the map": scenes[1] - scenes[1].mean(),
    }
    figure = Figure((11, 2.9), layout="constrained")
    axes = figure.subplots(1, 3)
    for own, (title, image) in zip(axes, panels.items(), strict=True):
        shown = own.imshow(image, cmap="RdBu_r", vmin=-150, vmax=150)
        own.set_title(title, size=10)
        own.set(xticks=[], yticks=[])
    rows, columns, _ = np.array(list(lab.truth.values())).T
    axes[0].plot(79.5 + columns, 59.5 + rows, "k+")
    figure.colorbar(shown, label="mK (synthetic)", shrink=0.85)
    figure.savefig(ROOT / "docs/source-map.png", dpi=80)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    draw()
    print(
        "In mK, the worst of five: the map's error; on an even scene, without the map and with it"
    )
    for name, (plate, views) in CASES.items():
        rows = []
        for seed in range(5):
            lab = visit(Plate(seed, **plate), {"frames": 32}, **views)
            mapped = calibrated(lab)
            left = [on_an_even_scene_mk(lab, one) for one in (calibrated(lab, ""), mapped)]
            rows.append([map_error_mk(lab, mapped), *left])
        print(f"  {name:26}", np.max(rows, axis=0).round(1))
    lab = visit(Plate(0), {"shape": (512, 640), "frames": 4}, label="unknown", turn=True)
    response = np.where(lab.camera.bad, 0, lab.camera.level(40.5) - lab.camera.level(39.5))
    began = time.perf_counter()
    find_map(lab.captures[1:-1], response)
    print(f"At 640×512, with unknown shifts, a map takes {time.perf_counter() - began:.1f} s")

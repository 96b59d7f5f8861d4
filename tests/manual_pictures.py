"""Draw the pictures of the README and the tutorial: python -m tests.manual_pictures

It runs the tutorial as written, and photographs its reports. It needs Chromium on the PATH.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright

import station
from tests.manual import ROOT, run_page

DOCS = ROOT / "docs"
MARGIN = 12
# Each picture's run, and the first and last element of the report that it shows.
VIEWS = {
    "report.png": ("runs/readme", "body", "#results"),
    "guides/tutorial-verdict.png": ("runs/first", "header", "#caveat"),
    "guides/tutorial-images.png": ("runs/first", "#images h2", "#images .maps"),
    "guides/tutorial-bad-pixels.png": ("runs/first", "#bad-pixels h2", "#bad-pixels .maps"),
    "guides/tutorial-failure.png": ("runs/wide", "#checks .charts", "#checks .charts"),
    "guides/tutorial-cure.png": ("runs/cured", "#checks .charts", "#checks .charts"),
}


def photograph(page, first, last, path):
    top, bottom = (page.locator(one).first.bounding_box() for one in (first, last))
    y = max(top["y"] - MARGIN, 0)
    height = bottom["y"] + bottom["height"] + MARGIN / 2 - y
    clip = {"x": 0, "y": y, "width": page.viewport_size["width"], "height": height}
    page.screenshot(path=path, clip=clip, full_page=True)


def draw_scene(folder, path):
    figure = Figure(figsize=(10.6, 4.7), layout="constrained")
    for axes, title, name in zip(
        figure.subplots(1, 2), ("Raw", "Corrected"), ("scene.npy", "corrected.npy"), strict=True
    ):
        frame = np.load(folder / name)[0]
        # Stretched to the background, since the hot square would leave all else black.
        black, white = np.percentile(frame, [0.5, 90])
        axes.imshow(frame, cmap="gray", vmin=black, vmax=white, interpolation="nearest")
        axes.set_title(f"{title} (simulated)")
        axes.set_axis_off()
    figure.savefig(path, dpi=100)
    Image.open(path).convert("L").save(path, optimize=True)


def main():
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        folder = Path(scratch)
        run_page(DOCS / "guides/tutorial.md", folder)
        station.run("two-point", "sim", folder / "runs/readme")
        draw_scene(folder, DOCS / "guides/tutorial-scene.png")
        program = shutil.which("chromium") or shutil.which("chromium-browser")
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": 1060, "height": 800})
        for name, (run, first, last) in VIEWS.items():
            page.goto((folder / run / "report.html").as_uri())
            photograph(page, first, last, DOCS / name)
        browser.close()


if __name__ == "__main__":
    main()

"""Write simulated samples of the current format version. Released ones are never rewritten."""

import shutil
import tempfile
from contextlib import chdir, suppress
from pathlib import Path

import station
from station.store.hdf import FORMAT_VERSION

DATA = Path(__file__).absolute().parent
RECIPE = """\
name: sample
frames: 16
steps:
  - {name: grid, blackbody: [20 C, 30 C, 40 C], integration_time: [1 ms, 1.5 ms]}
  - {name: check, blackbody: 35 C, frames: 4, keep_frames: true}
bad_pixels: {listed: listed.csv}
tables:
  surface: {method: response_surface, captures: grid}
  set: {method: two_point, per: integration_time, low: {blackbody: 20 C}, high: {blackbody: 40 C}}
  segments: {method: multi_point, captures: {step: grid, integration_time: 1.5 ms}}
  offset: {method: one_point, reference: {id: 4}, gain_from: set}
verify: check
radiometry: {captures: grid}
"""
BENCH = """\
camera: {driver: simulated, width: 16, height: 12, faults: [{kind: broken, on: grab, after: 2}]}
blackbody: {driver: simulated}
"""


def main() -> None:
    sample = DATA / f"format-{FORMAT_VERSION}"
    shutil.rmtree(sample, ignore_errors=True)
    sample.mkdir()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for name, text in (
            ("r.yaml", RECIPE),
            ("b.yaml", BENCH),
            ("listed.csv", "row,column\n1,2\n"),
        ):
            Path(name).write_text(text, encoding="utf-8")
        with suppress(station.InstrumentError):
            station.run("r.yaml", "b.yaml", "run")
        shutil.copytree("run/unfinished", sample / "interrupted/unfinished")
        station.resume("run")
        for name in ("session.h5", "calibration.h5"):
            shutil.copy(Path("run") / name, sample)
        station.run(
            "two-point",
            "sim",
            "example",
            overrides=["camera.width=40", "camera.height=32", "frames=32"],
        )
        shutil.copy("example/session.h5", DATA / "example-session.h5")


if __name__ == "__main__":
    main()

"""The command on large inputs: time and peak memory, each in a process of its own."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

import numpy as np

import station
from tests.benchmarks.timing import Row, best_of
from tests.support import ROOT, STATION, write

RECORDING_FRAMES = 5000
LONG_RECORDING_FRAMES = 50_000
# A small launcher, because a child's peak memory starts from that of the process that forks it.
_PEAK = """
import resource, subprocess, sys
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
unit = 1 if sys.platform == "darwin" else 1024
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit)
sys.exit(status)
"""


def measure(scratch) -> Iterator[Row]:
    yield from _start_up(scratch)
    yield from _listing(scratch)
    yield from _streaming(scratch)
    yield from _large_replay(scratch)
    yield from _growth(scratch)


def _command(*arguments):
    """Seconds, and peak memory in MB."""
    started = time.perf_counter()
    line = [sys.executable, "-c", _PEAK, *STATION, *map(str, arguments)]
    peak = subprocess.run(line, cwd=ROOT, capture_output=True, check=True).stdout
    return time.perf_counter() - started, int(peak) / 1e6


def _start_up(scratch):
    lines = {
        "python": [sys.executable, "-c", "pass"],
        "--help": [*STATION, "--help"],
        "plan": [*STATION, "plan", "factory", "--bench", "sim"],
    }
    calls = {
        name: lambda line=line: subprocess.run(line, cwd=ROOT, capture_output=True, check=True)
        for name, line in lines.items()
    }
    times = best_of(calls)
    for name, most_s in (("--help", 0.3), ("plan", 1)):
        measured = f"{times[name]:.2f} s ({times[name] / times['python']:.0f}× a bare Python)"
        yield Row(f"station {name}", measured, f"< {most_s} s", times[name] < most_s)
    seconds, _ = _command("run", "two-point", "--bench", "sim", "--out", scratch / "first")
    yield Row("station run two-point --bench sim", f"{seconds:.1f} s", "≤ 15 s", seconds <= 15)


def _listing(scratch):
    """A thousand cameras at four places, made from the summary that `_start_up` left."""
    folder, random = scratch / "year", np.random.default_rng(0)
    first = json.loads((scratch / "first" / "summary.json").read_text("utf-8"))
    for number in range(1000):
        limits = [
            one | {"value": one["value"] * random.normal(1, 0.001)} for one in first["limits"]
        ]
        summary = first | {
            "created": (datetime(2026, 1, 1, tzinfo=UTC) + timedelta(hours=number)).isoformat(),
            "camera": {"serial": f"{number:04}"},
            "session_id": str(number),
            "run_id": str(number // 4),
            "place": "ABCD"[number % 4],
            "responsivity_dn_per_k": random.normal(150, 3),
            "limits": limits,
        }
        run = folder / f"day-{number // 20}" / f"run-{number}"
        write(run / "summary.json", json.dumps(summary, indent=2))
    seconds, page_s = (
        min(_command("list", folder, *flags)[0] for _ in range(3))
        for flags in ((), ("--html", scratch / "lot.html", "--force"))
    )
    yield Row("station list of 1,000 runs", f"{seconds:.1f} s", "about 1 s", seconds < 1.5)
    yield Row("The same with its page", f"{page_s:.1f} s", "3 times that", page_s < 3 * seconds)


def _streaming(scratch):
    folder = scratch / "streaming"
    layout = "{width: 640, height: 512}"
    manifest = write(folder / "m.yaml", f"raw: {layout}\ncaptures: [{{step: a, files: a.raw}}]")
    block = np.random.default_rng(0).integers(5000, 6000, (50, 512, 640), np.uint16)
    with (folder / "a.raw").open("wb") as file:
        for _ in range(RECORDING_FRAMES // len(block)):
            block.tofile(file)
    started = time.perf_counter()
    shutil.copyfile(folder / "a.raw", folder / "copy.raw")
    copy_s, size_gb = time.perf_counter() - started, (folder / "a.raw").stat().st_size / 1e9
    (folder / "copy.raw").unlink()
    for arguments in (
        ("import", manifest, "--out", folder / "s.h5"),
        ("apply", scratch / "first", folder / "a.raw", "--raw", layout, "--out", folder / "y.npy"),
    ):
        seconds, peak_mb = _command(*arguments)
        measured = f"{peak_mb:.0f} MB, {seconds:.1f} s ({seconds / copy_s:.1f}× a file copy)"
        yield Row(
            f"{arguments[0]} of a {size_gb:.1f} GB recording", measured, "< 500 MB", peak_mb < 500
        )
    # Zeros from here on, which take no room on disk.
    os.truncate(folder / "a.raw", LONG_RECORDING_FRAMES * block[0].nbytes)
    _, peak_mb = _command("import", manifest, "--out", folder / "long.h5")
    name = f"import of a {LONG_RECORDING_FRAMES * block[0].nbytes / 1e9:.0f} GB recording"
    yield Row(name, f"{peak_mb:.0f} MB", "< 500 MB", peak_mb < 500)
    shutil.rmtree(folder)


def _session(folder, width, height, temperatures, frames):
    """Ten integration times at each temperature, all fitted and all checked."""
    recipe = f"""
    frames: {frames}
    steps:
      - name: a
        blackbody: {{from: 20 C, to: 50 C, step: {30 / (temperatures - 1):.9f} C}}
        integration_time: {{from: 0.6 ms, to: 1.5 ms, step: 0.1 ms}}
    tables: {{main: {{method: response_surface, captures: a}}}}
    """
    overrides = [f"camera.width={width}", f"camera.height={height}"]
    started = time.perf_counter()
    station.run(write(folder / "r.yaml", recipe), "sim", folder / "run", overrides=overrides)
    return time.perf_counter() - started


def _large_replay(scratch):
    folder = scratch / "large"
    _session(folder, 1280, 1024, temperatures=10, frames=16)
    seconds, peak_mb = _command("replay", folder / "run", "--out", folder / "again")
    name = "replay of 100 captures at 1280×1024, response_surface"
    yield Row(f"{name}: time", f"{seconds:.1f} s", "about 30 s", seconds <= 33)
    yield Row(f"{name}: memory", f"{peak_mb:.0f} MB", "< 1,500 MB", peak_mb < 1500)
    shutil.rmtree(folder)


def _growth(scratch):
    usual = {"width": 320, "height": 256, "temperatures": 2, "frames": 16}
    usual_s = _session(scratch / "usual", **usual)
    larger = {
        "captures": {"temperatures": 20},
        "frames": {"frames": 160},
        "pixels": {"width": 1024, "height": 800},
    }
    for what, change in larger.items():
        ratio = _session(scratch / what, **usual | change) / usual_s
        yield Row(
            f"a run with ten times the {what}", f"{ratio:.1f}× the time", "≤ 10×", ratio <= 10
        )
        shutil.rmtree(scratch / what)

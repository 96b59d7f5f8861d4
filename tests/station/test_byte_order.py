"""Cameras whose 16-bit pixels come in the other byte order."""

import numpy as np
import pytest

import station
from tests.support import write

CAMERA = """
import numpy as np
from instruments import Camera, CameraInfo, CameraSettings, Losses

random = np.random.default_rng(1)
pattern = random.normal(6000, 300, (24, 32))

def grab():
    return ({counts}).astype(np.uint16){order}

class Own(Camera):
    settings: CameraSettings
    def connect(self): return {{}}
    def close(self): pass
    def describe(self): return CameraInfo((24, 32), 14)
    def write_integration_time(self, time_s): return time_s
    def read_integration_time(self): return None
    def grab(self, take):
        while take(grab()): pass
        return Losses()

class SwappingSettings(CameraSettings):
    swap_bytes: bool = False

class Swapping(Own):
    settings: SwappingSettings
    def grab(self, take):
        return super().grab(lambda f: take(f.byteswap() if self.settings.swap_bytes else f))
"""
NOISY = "random.normal(pattern, 4)"
DRIVERS = ["python, file: c.py", "python, file: c.py, bits: 14", "c.py:Own", "c.py:Swapping"]


def bench_with(tmp_path, driver, counts=NOISY, order=".byteswap()"):
    write(tmp_path / "c.py", CAMERA.format(counts=counts, order=order))
    return write(tmp_path / "b.yaml", f"camera: {{driver: {driver}}}")


@pytest.mark.parametrize("driver", DRIVERS)
def test_the_other_order_is_named_and_swap_bytes_puts_it_right(cli, tmp_path, driver):
    path, recipe = bench_with(tmp_path, driver), write(tmp_path / "r.yaml", "steps: [{name: a}]")
    for command in (["check"], ["run", recipe, "--yes"]):
        outcome = cli(*command, "--bench", path)
        assert (outcome.status, "swap_bytes" in outcome.err) == (3, True)
    assert cli("check", "--bench", path, "--set", "camera.swap_bytes=true").status == 0
    with station.open_bench(path, overrides={"camera.swap_bytes": True}) as bench:
        frames = bench.grab(16)
    planted = np.random.default_rng(1).normal(6000, 300, (24, 32))
    assert np.abs(frames.mean(axis=0) - planted).max() < 6


def test_swapping_a_sound_camera_is_refused(cli, tmp_path):
    outcome = cli("check", "--bench", bench_with(tmp_path, "c.py:Own, swap_bytes: true", order=""))
    assert (outcome.status, "Take `swap_bytes` out" in outcome.err) == (3, True)


@pytest.mark.parametrize(
    "counts",
    [
        "random.normal(30000 + pattern, 3000)",
        "random.normal(pattern, 0.1)",
        "pattern",
        "random.normal(pattern / 60, 2).round() * 256",
        "random.normal(pattern / 4, 1).round() * 16",
        "np.where(pattern > 5400, 16383, random.normal(pattern, 4))",
    ],
)
def test_noisy_quiet_frozen_shifted_and_saturated_frames_are_not_called_swapped(
    cli, tmp_path, counts
):
    assert cli("check", "--bench", bench_with(tmp_path, DRIVERS[0], counts, "")).status == 0

import math

import numpy as np
import pytest

from instruments.clock import VirtualClock
from instruments.roles import Context
from instruments.simulated.sources import SimulatedBlackbody, SimulatedBlackbodySettings
from instruments.thermal import time_to_band
from tests.support import truth

PLAIN = {"width": 64, "height": 48, "defects": "0 %", "row_noise": "0 DN", "frame_noise": "0 DN"}


def grab(camera, count):
    frames = []
    camera.grab(lambda frame: frames.append(frame.copy()) or len(frames) < count)
    return np.array(frames, float)


def test_photon_transfer_gives_back_the_conversion_gain():
    camera, points = truth(**PLAIN, curvature="0 %", electrons_per_count=100), []
    for time_s in (0.5e-3, 4e-3):
        camera.set_integration_time(time_s)
        frames = grab(camera, 100)
        points.append((frames.mean(), frames.var(0, ddof=1).mean()))
    (low, low_variance), (high, high_variance) = points
    assert (high - low) / (high_variance - low_variance) == pytest.approx(100, rel=0.02)


def test_counts_saturate_at_the_top_of_the_range():
    camera = truth(**PLAIN, bits=12)
    camera.set_integration_time(20e-3)
    assert np.all(grab(camera, 2) == 4095)


def test_the_seed_decides_the_sensor_and_its_noise():
    first, again, other = (grab(truth(seed, **PLAIN), 2) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert np.std(first - other) > 100
    same_sensor = grab(truth(2, **PLAIN, sensor_seed=1), 2)
    assert 1 < np.std(first - same_sensor) < 10


def test_the_blackbody_slews_then_lags_and_cools_more_slowly():
    keys = {"heating_rate": "6 C/min", "cooling_rate": "3 C/min", "lag": "10 s", "jitter": "0 K"}
    settings, clock = SimulatedBlackbodySettings.model_validate(keys), VirtualClock()
    plate = SimulatedBlackbody(settings, Context("blackbody", clock))
    plate.set_temperature(45)
    clock.sleep(100)
    assert plate.read_temperature() == pytest.approx(35)
    clock.sleep(90 + 10)  # The ramp ends 1 K short; one time constant later 1/e of that is left.
    assert plate.read_temperature() == pytest.approx(45 - 1 / math.e)
    assert time_to_band(settings, 25, 45, 1 / math.e) == pytest.approx(200)
    assert time_to_band(settings, 45, 25, 1) == pytest.approx(380)

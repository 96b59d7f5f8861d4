"""The shipped recipes through harvesters, pyvisa and pyserial, judged by the planted truth.

The producer sends what the simulated sensor makes of the emulators' true state, so a wrong
setpoint, position or integration time on any wire spoils the table.
"""

from types import SimpleNamespace

import numpy as np
import pytest

import station
from instruments.simulated.movers import SimulatedShieldSettings
from station.commands.emulate import emulate
from tests.instruments.genicam.producer import build_producer
from tests.support import truth

pytestmark = pytest.mark.long
ROOM_C = 23.0


class Physics:
    """The simulated mid-wave camera, with no driver between it and the world."""

    def __init__(self):
        camera = truth(width=64, height=48, defects="0.3 %")
        self.sensor, self._optics, self.band = camera.sensor, camera.optics, camera.settings.band
        self._random = np.random.default_rng(1)
        self._view = self._frames = None

    def expose(self, view):
        """Each pixel's level without noise, and its noise."""
        if view.shutter == "closed":
            irradiance = self._optics.closed_shutter(ROOM_C)
        else:
            radiance = self._optics.blackbody(view.plate_c, 1.0, ROOM_C)
            shield = SimulatedShieldSettings() if view.shield == "in" else None
            irradiance = self._optics.through_lens(radiance, ROOM_C, shield)
        return self.sensor.expose(irradiance, view.time_s)

    def frame(self, view):
        if view != self._view:
            flicker = self.sensor.flicker(self._random)
            self._view = view
            self._frames = self.sensor.frames(*self.expose(view), self._random, flicker)
        return next(self._frames)


def view_of(plate_c, time_s=1.5e-3, shutter="open", shield="out"):
    return SimpleNamespace(plate_c=plate_c, time_s=time_s, shutter=shutter, shield=shield)


@pytest.mark.filterwarnings("ignore::station.CalibrationWarning")
@pytest.mark.parametrize(
    ("recipe", "time_s", "allowed_mk"),
    [("two-point", 1.5e-3, 100), ("factory", 1.2e-3, 50), ("warm-shield", 1.5e-3, 150)],
)
def test_from_a_recipe_to_a_table(tmp_path, recipe, time_s, allowed_mk):
    """Each table is allowed its recipe's limit, at a temperature that no capture has."""
    physics, producer = Physics(), build_producer(tmp_path)
    found = producer.state()
    with emulate(tmp_path / "bench.yaml", speed=2000) as bench:

        def next_frame():
            plate_c = round(bench.blackbody.temperature_c, 3)
            exposure_s = producer["ExposureTime"] * 1e-6
            return physics.frame(
                view_of(plate_c, exposure_s, bench.shutter.state, bench.shield.state)
            )

        band = [f"{edge} um" for edge in physics.band]
        overrides = {
            "camera": {"driver": "genicam", "producer": str(producer.path), "band": band},
            "blackbody.emissivity": 1,
            "settle.hold": "0.1 s",
        }
        with producer.feeding(next_frame):
            result = station.run(
                recipe, bench.path, tmp_path / "run", yes=True, overrides=overrides
            )
        assert (bench.blackbody.setpoint_c, bench.shutter.state) == (25, "closed")
    assert (result.verdict, result.summary["simulated"]) == ("pass", False)
    assert producer.state() == found

    calibration, defects = station.load_calibration(result.folder), physics.sensor.defects
    planted, flagged = np.any(list(defects.values()), axis=0), calibration.bad_pixels != 0
    for kind in ("dead", "stuck", "saturated", "noisy"):
        assert defects[kind].any() and flagged[defects[kind]].all()
    assert (flagged & ~planted).sum() <= 1

    def corrected(plate_c):
        level = physics.expose(view_of(plate_c, time_s))[0]
        return level, calibration.apply(level, integration_time_s=time_s)

    (raw, flat), (raw_warmer, warmer) = corrected(33), corrected(34)
    residual_mk = 1e3 * flat[~planted].std() / (warmer - flat)[~planted].mean()
    uncorrected_mk = 1e3 * raw[~planted].std() / (raw_warmer - raw)[~planted].mean()
    assert residual_mk < allowed_mk < uncorrected_mk / 5
    if recipe == "factory":
        read_c = calibration.apply(raw, integration_time_s=time_s, unit="celsius")
        assert read_c[~planted] == pytest.approx(33, abs=0.05)

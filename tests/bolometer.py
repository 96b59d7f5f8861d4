"""A harsh uncooled detector, which shares no code and no formula with the simulator or the fit.

Each pixel is a resistor that follows Arrhenius's law, read at a fixed bias. It exchanges radiation
with the scene, the lens and the housing. A kelvin of its own temperature costs a fixed table over
two kelvins of pattern, and its NETD is about 50 mK.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from procedures.axes import Conditions
from procedures.captures import Capture, Measured
from tests.detector import LWIR, radiance
from tests.support import plain_statistics

DN_PER_K, NOISE = 40.0, 2.0
LEVELS = (15, 35, 55)
band = cache(lambda celsius: radiance(celsius, LWIR))


@dataclass(frozen=True)
class State:
    """The focal plane's temperature, and the rate in K/min at which the camera is warming."""

    sensor_c: float
    rate: float = 0.0

    @property
    def housing_c(self):
        return self.sensor_c - 3 + 5 * self.rate


class Bolometer:
    def __init__(self, seed=0, shape=(24, 32), bad_share=0.0):
        self.random = random = np.random.default_rng([seed, 15])
        self.shape, (rows, columns) = shape, np.indices(shape)
        squared = (rows / shape[0] - 0.5) ** 2 + (columns / shape[1] - 0.5) ** 2
        self.lens = 0.9 - 0.3 * squared
        self.gain = random.normal(1, 0.05, shape)
        self.activation = random.normal(2000, 25, shape)
        self.mismatch = random.normal(1500, 2600, shape)
        self.offset = 24000 + random.normal(0, 300, shape) + random.normal(0, 60, shape[1])
        self.kinds = np.where(random.random(shape) < bad_share, random.integers(4, size=shape), -1)
        self.gain[self.kinds == 0] = 0.05
        self.bend = np.where(self.kinds == 3, 0.4, 0.0)
        self.aged = 0.0

    def age(self, rms):
        self.aged = (
            self.random.normal(0, rms, self.shape)
            + self.random.normal(0, rms / 3, self.shape[1])
            + rms
        )

    def level(self, state, celsius):
        """Without noise. A source of None is the closed shutter, which is behind the lens."""
        housing, own = band(state.housing_c), band(state.sensor_c)
        seen = housing if celsius is None else self.lens * band(celsius) + (1 - self.lens) * housing
        flux = seen - own + 3 * (housing - own)
        flux = flux + self.bend * (seen - 1) ** 2
        conductance = np.exp(self.activation * (1 / 298.15 - 1 / (state.sensor_c + 273.15)))
        counts = self.mismatch * conductance + 3200 * self.gain * np.sqrt(conductance) * flux
        return np.where(self.kinds == 1, 9000.0, self.offset + self.aged + counts)

    def frames(self, state, celsius, count=16):
        loudness = NOISE * np.select([self.kinds == 1, self.kinds == 2], [0, 6], 1)
        noise = loudness * self.random.standard_normal((count, *self.shape))
        return np.rint(self.level(state, celsius) + noise).astype(np.uint16)

    def netd_mk(self, state, celsius=35):
        slope = self.level(state, celsius + 0.5) - self.level(state, celsius - 0.5)
        return 1000 * np.mean(np.hypot(NOISE, 12**-0.5) / slope[self.kinds < 0])

    def captures(self, visits, shutters=False, timed=True):
        """From (step, minute, state, source). Like an import, they have no chamber label."""
        taken = []
        for step, minute, state, celsius in visits:
            for source in (celsius, None) if shutters else (celsius,):
                measured = Measured(
                    camera_c=state.sensor_c + self.random.normal(0, 0.002),
                    housing_c=state.housing_c + self.random.normal(0, 0.002),
                    started_s=60.0 * minute + (source is None) if timed else None,
                )
                shutter = "closed" if source is None else "open"
                conditions = Conditions(blackbody_c=source, shutter=shutter)
                read = plain_statistics(self.frames(state, source)).__getitem__
                taken.append(Capture(len(taken) + 1, step, conditions, 16, measured, read=read))
        return taken


def soaks(temperatures=range(-10, 51, 10), levels=LEVELS):
    """No two captures share a temperature, since the camera creeps by a little in each soak."""
    return [
        ("fit", 90 * soak + 5 * turn, State(at_c + 0.03 * turn), celsius)
        for soak, at_c in enumerate(temperatures)
        for turn, celsius in enumerate(levels)
    ]


def ramps(ways=(1, -1)):
    visits = []
    for way in ways:
        for turn, at_c in enumerate(np.arange(-10, 50.1, 2)[::way]):
            rate = 0.5 * way * min(turn / 3, 1)
            state = State(float(at_c) + 0.3 * way, rate)
            visits.append(("fit", 4 * len(visits), state, LEVELS[len(visits) % 3]))
    return visits


def checks(rate=0.0):
    return [
        ("check", 1000 + 30 * n, State(at_c, rate * (-1) ** n), celsius)
        for n, (at_c, celsius) in enumerate([(44.6, 22), (15.3, 48), (-5.2, 30)])
    ]

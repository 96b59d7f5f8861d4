"""A seeded infrared detector, which is either a cooled photon array or a microbolometer.

Flux is counted in kelvins: one unit is what a scene at 30 C gains when it warms by 1 K.
"""

from dataclasses import dataclass

import numpy as np

SHAPE = (48, 64)
FRAMES = 16
ROOM_C, SHUTTER_C = 23.0, 27.0
ROW, COLUMN = np.indices(SHAPE)
Y, X = (ROW - 23.5) / 39.3, (COLUMN - 31.5) / 39.3


@dataclass
class State:
    """This is how the bench differs from a sound one, for each pixel and perhaps each frame."""

    plate_k: object = 0.0
    """The source looks warmer than its setpoint by this much."""
    blocked: object = 0.0
    """This share of the view is hidden by matter at room temperature, before the shutter."""
    lost: object = 0.0
    """This share of the flux is lost behind the shutter."""
    added_k: object = 0.0
    """This much signal does not come from the scene."""
    amplified: object = 0.0
    """The output amplifiers have gained this share."""
    stuck: object = 0
    """These bits of the converter read as zero."""


class Detector:
    """The seed decides the kind of detector, its fixed patterns and its noise."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng([seed, 71])
        uniform, normal = random.uniform, random.normal
        self.cooled = random.random() < 0.55
        self.band = (3.7, 4.9) if self.cooled else (8.0, 13.5)
        self.bits = int(random.choice([14, 14, 16]))
        self.falling = random.random() < 0.3
        cutoff = self.band[1] * (1 + uniform(0, 0.002) * (X + normal(0, 0.5, SHAPE)))
        self.waves = self.band[0] + np.array([0.125, 0.375, 0.625, 0.875])[:, None, None] * (
            cutoff - self.band[0]
        )
        self.per_k = np.mean(self.planck(30.5) - self.planck(29.5))
        self.top = self.flux(50).mean()

        self.radius_squared = (X - normal(0, 0.08)) ** 2 + (Y - normal(0, 0.08)) ** 2
        shading = (1 + uniform(0.02, 0.3) * self.radius_squared) ** -2
        stripes = normal(0, uniform(0, 0.015), 64) + normal(0, 0.01, 4)[COLUMN % 4]
        gain = shading * np.exp(normal(0, uniform(0.01, 0.07), SHAPE) + stripes)
        self.gain = gain / gain.mean()
        self.bend = uniform(0.2, 0.42) * (1 + normal(0, uniform(0.005, 0.03), SHAPE))
        self.dark = np.exp(normal(0, 0.3, SHAPE) + 0.3 * X)
        self.dn_per_k = 2**self.bits * uniform(0.3, 0.48) / self.top
        offsets = normal(0, 1, SHAPE) + normal(0, 0.6, 64) + normal(0, 0.25, (48, 1))
        self.offset = 2**self.bits * (uniform(0.1, 0.2) + uniform(0.003, 0.015) * offsets)

        self.netd_k = uniform(0.015, 0.04) if self.cooled else uniform(0.03, 0.06)
        self.noise_k = self.netd_k * np.exp(normal(0, 0.08, SHAPE))
        self.flicker = uniform(0.05, 0.2) if self.cooled else uniform(0.15, 0.45)
        self.traps = normal(0, 1, (4, *SHAPE))
        self.gain[random.random(SHAPE) < uniform(0, 0.003)] *= 0.02
        self.noise_k[random.random(SHAPE) < uniform(0, 0.003)] *= uniform(5, 12)

    def planck(self, celsius):
        """A photon array counts the photons in its band, and a bolometer feels their power."""
        power, kelvin = 4 if self.cooled else 5, celsius + 273.15
        return sum(wave**-power / np.expm1(14388 / (wave * kelvin)) for wave in self.waves)

    def flux(self, celsius):
        return self.planck(celsius) / self.per_k

    def counts(self, celsius, state, noise_k=0.0):
        """These are the counts before rounding. A temperature of None closes the shutter."""
        if celsius is None:
            flux = self.flux(SHUTTER_C)
        else:
            flux = self.flux(celsius + state.plate_k)
            flux = flux + state.blocked * (self.flux(ROOM_C) - flux)
        fill = (self.gain * (flux * (1 - state.lost) + state.added_k) + noise_k) / self.top
        bent = (np.tanh if self.cooled else np.arcsinh)(self.bend * fill) / self.bend
        counts = (self.offset + self.dn_per_k * self.top * bent) * (1 + state.amplified)
        return 2**self.bits - 1 - counts if self.falling else counts

    def frames(self, celsius, state):
        """A stack has white noise, row noise, and 1/f noise from traps of four lifetimes."""
        normal = self.random.normal
        kept = np.exp(-1 / np.array([2.0, 10, 50, 250]))[:, None, None]
        noise = normal(0, 1, (FRAMES, *SHAPE)) + normal(0, 0.15, (FRAMES, 48, 1))
        if self.cooled:
            noise *= np.sqrt(0.3 + 0.7 * self.flux(celsius or SHUTTER_C) / self.flux(30))
        for frame, step in enumerate([kept**500] + [kept] * (FRAMES - 1)):
            self.traps = step * self.traps + np.sqrt(1 - step**2) * normal(0, 1, self.traps.shape)
            noise[frame] += self.flicker * self.traps.sum(0) / 2
        counts = np.rint(self.counts(celsius, state, self.noise_k * noise))
        whole = np.clip(counts, 0, 2**self.bits - 1).astype(np.int64)
        return (whole & ~np.asarray(state.stuck)).astype(np.uint16)

    def error_mk(self, correct, good, state, low_c, high_c):
        """This is the worst rms pattern left on even, noiseless scenes across the span."""
        errors = []
        for celsius in np.linspace(low_c, high_c, 13):
            below, at, above = (
                correct(self.counts(celsius + step, state))[good] for step in (-0.25, 0, 0.25)
            )
            errors.append(1000 * at.std() / abs(2 * np.mean(above - below)))
        return float(max(errors))

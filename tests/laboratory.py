"""Laboratories whose every error is drawn within what they state, and the cameras that they test.

Nothing here is shared with the station: Planck's law is summed anew, and inverted by bisection.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from instruments.traceability import Certificate, Tolerances
from procedures.blackbody import Blackbody

BAND = (8.0, 14.0)
ROOM_C, EMISSIVITY = 23.0, 0.97
CERTIFICATE = {"number": "C-1", "uncertainty": "0.1 K"}
TOLERANCES = {
    "emissivity": 0.005,
    "drift": "0.05 K",
    "uniformity": "0.1 K",
    "room": "2 K",
    "size_of_source": 0.002,
    "stability": "17.32 mK",
}
SHAPE = (12, 16)
_UM = np.linspace(*BAND, 601)


def radiance(celsius):
    spectral = 1.191042972e8 / _UM**5 / np.expm1(14387.76877 / (_UM * (celsius + 273.15)))
    return np.trapezoid(spectral, _UM)


def celsius_of(seen):
    return brentq(lambda celsius: radiance(celsius) - seen, -100, 1000, xtol=1e-7)


def apparent_c(celsius):
    return celsius_of(EMISSIVITY * radiance(celsius) + (1 - EMISSIVITY) * radiance(ROOM_C))


def setup(certificate=CERTIFICATE, tolerances=TOLERANCES, temperatures=True):
    """The keywords of `analysed`."""
    blackbody = Blackbody(EMISSIVITY).traced(
        certificate and Certificate.model_validate(certificate),
        Tolerances.model_validate(tolerances),
    )
    values = {"pixel_values": "temperature", "scale_k": 1.0} if temperatures else {}
    return {"band_um": BAND, "room_c": ROOM_C, "blackbodies": {"": blackbody}, **values}


@dataclass
class Laboratory:
    seed: int

    def __post_init__(self):
        self.random = random = np.random.default_rng([self.seed, 28])
        self.offset_k = random.normal(0, 0.05) + random.uniform(-0.05, 0.05)
        self.offset_k += random.uniform(-0.1, 0.1)
        self.emissivity = EMISSIVITY + random.uniform(-0.005, 0.005)
        self.room_c = ROOM_C + random.uniform(-2, 2)
        self.beside = random.uniform(-0.002, 0.002)

    def seen(self, reading_c):
        """The radiance that reaches a pixel while the blackbody reads this."""
        plate, room = (
            radiance(reading_c + self.offset_k + self.random.normal(0, 0.01)),
            radiance(self.room_c),
        )
        leaving = self.emissivity * plate + (1 - self.emissivity) * room
        return leaving - self.beside * (leaving - room)

    def take(self, step, reading_c, response, noise):
        frames = self.random.normal(response(self.seen(reading_c)), noise, (8, *SHAPE))
        return step, frames, {"blackbody_c": float(reading_c)}

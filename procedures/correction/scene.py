"""What lies between a real target's temperature and the radiance that reaches the camera.

L = τ·(ε·L(T) + (1 − ε)·L(T_reflected)) + (1 − τ)·L(T_air)
"""

import math
from functools import lru_cache
from numbers import Real
from typing import NamedTuple

from instruments.planck import Spectrum
from instruments.quantities import ABSOLUTE_ZERO_C
from procedures.errors import InputError, MissingInput

_NUMBERS = (float, int, Real)
"""The first two are only quicker to test for."""


class Scene(NamedTuple):
    """Its fields are keywords of `Calibration.apply`. None was not given."""

    emissivity: float | None = None
    reflected_c: float | None = None
    transmission: float | None = None
    air_c: float | None = None

    def check(self, unit: str) -> None:
        """Raise InputError unless the values are possible, and each has the one that it needs."""
        if self.emissivity is self.reflected_c is self.transmission is self.air_c is None:
            return
        if unit == "counts":
            raise MissingInput(
                "an emissivity, a transmission and their temperatures are for radiance or celsius, "
                "and would not change counts",
                "unit",
            )
        for share, celsius in (("emissivity", "reflected_c"), ("transmission", "air_c")):
            part, at_c = self._number(share), self._number(celsius)
            if part is not None and not 0 < part <= 1:
                raise InputError(f"{_WORDS[share]} must be over 0 and at most 1, not {part:g}")
            if at_c is not None and at_c < ABSOLUTE_ZERO_C:
                raise InputError(f"{_WORDS[celsius]}, {at_c:g} °C, is below absolute zero")
            if part is None and at_c is not None:
                raise MissingInput(f"{_WORDS[celsius]} does nothing without {_WORDS[share]}", share)
            if part is not None and part < 1 and at_c is None:
                cause = f"{_WORDS[share]} is under 1, so the result depends on {_WORDS[celsius]}"
                raise MissingInput(cause, celsius)

    def _number(self, name: str) -> float | None:
        if (value := getattr(self, name)) is None:
            return None
        if isinstance(value, bool) or not isinstance(value, _NUMBERS) or not math.isfinite(value):
            raise InputError(f"{_WORDS[name]} must be one number, not {str(value)[:40]!r}")
        return float(value)


_WORDS = {
    "emissivity": "the target's emissivity",
    "reflected_c": "the reflected temperature",
    "transmission": "the air's transmission",
    "air_c": "the air's temperature",
}


class Line(NamedTuple):
    """L = share·L(T) + added."""

    share: float
    added: float


@lru_cache(maxsize=8)
def line_of(scene: Scene, spectrum: Spectrum) -> Line:
    """For a scene that has been checked."""
    emissivity, transmission = float(scene.emissivity or 1), float(scene.transmission or 1)
    reflected, air = spectrum.radiance([scene.reflected_c or 0.0, scene.air_c or 0.0])
    added = transmission * (1 - emissivity) * reflected + (1 - transmission) * air
    return Line(transmission * emissivity, float(added))

"""A simulated camera that turns radiance into temperature itself, as most in use do."""

from collections.abc import Iterator

import numpy as np

from instruments.planck import Spectrum
from instruments.readout import TemperatureValues
from instruments.roles import Frame
from instruments.simulated.models import SimulatedCameraSettings
from instruments.simulated.sensor import Image

_KNOWN_C = np.arange(-100.0, 1500.0, 0.1)
_NOISE_AT_C = 30.0


class Radiometer:
    """Its detector is linear in radiance, with a noise that does not depend on the scene."""

    def __init__(
        self, settings: SimulatedCameraSettings, values: TemperatureValues, seed: int
    ) -> None:
        self._values, self._errors, self._top = values, settings.reading, 2**settings.bits - 1
        spectrum = Spectrum.of_band(settings.band)
        self._radiances, self._per_k = spectrum.radiance(_KNOWN_C), spectrum.slope(_NOISE_AT_C)
        pattern = np.random.default_rng([seed, 7]).standard_normal(settings.expected_shape())
        self._pattern = self._errors.pattern * self._per_k * pattern

    def frames(self, radiance: Image, random: np.random.Generator) -> Iterator[Frame]:
        """Without end."""
        errors, values = self._errors, self._values
        seen = radiance * (1 + errors.gain / 100) + self._pattern
        while True:
            noisy = seen + errors.netd * self._per_k * random.standard_normal(seen.shape)
            read_c = np.interp(noisy, self._radiances, _KNOWN_C) + errors.offset
            counts = np.rint((read_c - values.zero) / values.scale)
            yield counts.clip(0, self._top).astype(np.uint16)

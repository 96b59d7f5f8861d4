"""The light that reaches the simulated sensor: sources, lens, warm shield and shutter.

Irradiance is given as the radiance, in W·m⁻²·sr⁻¹, that would cause it behind a perfect lens.
"""

import numpy as np

from instruments.planck import Spectrum
from instruments.simulated.body import Warmth
from instruments.simulated.models import SimulatedCameraSettings
from instruments.simulated.movers import SimulatedShieldSettings
from instruments.simulated.sensor import Image

SELF_HEATING_K = 8.0
"""How much warmer than ambient the camera's inside, and so its shutter, runs."""
_LENS_EMISSIVITY = 0.02
_CLOUD_WARMTH_K = 4.0


class Optics:
    """Turns the temperatures of things in view into irradiance."""

    def __init__(self, settings: SimulatedCameraSettings, seed: int) -> None:
        self._scene, self._seed, self._uncooled = settings.scene, seed, settings.uncooled
        self._spectrum = Spectrum.of_band(settings.band)
        rows, columns = self._shape = settings.expected_shape()
        corner = np.hypot(rows - 1, columns - 1) / 2
        self._y = (np.arange(rows)[:, None] - (rows - 1) / 2) / corner
        self._x = (np.arange(columns)[None, :] - (columns - 1) / 2) / corner
        self._radius_squared = self._x**2 + self._y**2
        self.shading = 1 - settings.shading / 100 * self._radius_squared
        clear = 1 - settings.vignetting / 100 * self._radius_squared
        self.transmission = clear * (1 - _LENS_EMISSIVITY)

    def blackbody(
        self, temperature_c: float, emissivity: float, ambient_c: float, uneven: Image | float = 0.0
    ) -> Image:
        """The radiance of the plate, what it reflects, and the room around it.

        `uneven` is how much warmer each part of the plate is, over its excess above the room.
        """
        plate, room = self._spectrum.radiance([temperature_c, ambient_c])
        plate += uneven * (temperature_c - ambient_c) * self._spectrum.slope(temperature_c)
        inside = self._radius_squared <= (self._scene.coverage / 100) ** 2 + 1e-9
        radiance = np.where(inside, emissivity * plate + (1 - emissivity) * room, room)
        if self._scene.blemish:
            # A patch of low emissivity: its contrast grows with the plate's over the room's.
            spot = np.exp(-((self._x - 0.2) ** 2 + (self._y + 0.1) ** 2) / (2 * 0.05**2))
            radiance -= spot * self._scene.blemish / 100 * (radiance - room)
        return np.asarray(radiance)

    def other_source(self, source: str, ambient_c: float, look: int) -> Image:
        """The radiance of the lens cap, a scene, or the sky at the `look`th stack of it."""
        if source == "sky":
            temperature_c = self._sky_c(look)
        elif source == "lens_cap":
            pattern = self._smooth_pattern(np.random.default_rng([self._seed, 1]), waves=0.5)
            temperature_c = ambient_c + self._scene.lens_cap_unevenness * pattern
        else:
            heater = (np.abs(self._x - 0.2) < 0.2) & (np.abs(self._y) < 0.2)
            clutter = self._smooth_pattern(np.random.default_rng([self._seed, 2]), waves=3)
            temperature_c = np.where(heater, 50.0, ambient_c + 0.5 * clutter)
        grid = np.linspace(temperature_c.min(), temperature_c.max() + 1e-6, 2048)
        return np.asarray(np.interp(temperature_c, grid, self._spectrum.radiance(grid)))

    def through_filter(self, radiance: Image, transmission: float, ambient_c: float) -> Image:
        """A grey filter emits in place of what it absorbs."""
        warm = float(self._spectrum.radiance(ambient_c))
        return transmission * radiance + (1 - transmission) * warm

    def through_lens(
        self, radiance: Image, ambient_c: float, shield: SimulatedShieldSettings | None
    ) -> Image:
        """What the lens loses it replaces by its own emission; so does a shield in the beam."""
        warm = float(self._spectrum.radiance(ambient_c))
        seen = self.transmission * radiance + (1 - self.transmission) * warm
        if shield is not None:
            open_share = shield.open_area / 100
            # The shield's ring is seen more obliquely than its hole, so it falls off faster.
            seen = open_share * seen + (1 - open_share) * shield.emissivity * warm * self.shading
        return np.asarray(self.shading * seen)

    def closed_shutter(self, ambient_c: float) -> float:
        """The shutter sits behind the optics, so their shading is not in it."""
        return float(self._spectrum.radiance(ambient_c + SELF_HEATING_K))

    def interior(self, warmth: Warmth) -> Image | float:
        """What an uncooled pixel gains from a housing that is warmer than it is itself."""
        if self._uncooled is None:
            return 0.0
        housing, sensor = self._spectrum.radiance(warmth)
        # The corners see less of the lens, and so more of the housing.
        return np.asarray(
            self._uncooled.interior * (1 + 0.1 * self._radius_squared) * (housing - sensor)
        )

    def target_positions(self, look: int) -> list[tuple[int, int]]:
        """Where the point targets are in the `look`th stack of the sky."""
        random = np.random.default_rng([self._seed, 3, look])
        places = random.integers(3, np.array(self._shape) - 3, (self._scene.targets, 2))
        return [(int(row), int(column)) for row, column in places]

    def _sky_c(self, look: int) -> Image:
        sky = np.linspace(*self._scene.sky, self._shape[0])[:, None] + np.zeros(self._shape)
        if cover := self._scene.clouds[look % len(self._scene.clouds)]:
            density = self._smooth_pattern(np.random.default_rng([self._seed, 4, look]), waves=2)
            sky += _CLOUD_WARMTH_K * np.tanh(
                3 * np.maximum(density - np.percentile(density, 100 - cover), 0)
            )
        for position in self.target_positions(look):
            sky[position] += self._scene.target_contrast
        return np.asarray(sky)

    def _smooth_pattern(self, random: np.random.Generator, waves: float) -> Image:
        """Zero mean and unit rms, with about this many periods across the diagonal."""
        pattern = np.zeros(self._shape)
        for across, down, phase in random.standard_normal((12, 3)):
            pattern += np.cos(np.pi * (waves * (across * self._x + down * self._y) + 3 * phase))
        return np.asarray((pattern - pattern.mean()) / pattern.std())

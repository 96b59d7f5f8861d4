"""A focal plane array: from irradiance to counts, with its fixed pattern, noise and defects."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np
from numpy.typing import NDArray

from instruments.roles import Frame
from instruments.simulated.models import SimulatedCameraSettings

Image = NDArray[np.float64]

DEFECT_KINDS = (
    "dead",
    "over_responsive",
    "stuck",
    "saturated",
    "noisy",
    "offset",
    "nonlinear",
    "blinking",
)
_BLINK_SIGMAS = 8.0
_BLINK_CHANCE = 0.1  # of changing level, per frame
_KNEE = 6  # The higher, the more sharply a well fills.
_FLICKER_FRAMES = (2, 8, 32, 128)
_RESISTANCE_PER_K = 0.025
_TELEMETRY_MARK = 0xAA55


class Sensor:
    """x = O + q·(1 − k·q/F), where q = t·(G·E + B) is the charge in counts and F the full scale."""

    def __init__(self, settings: SimulatedCameraSettings, seed: int) -> None:
        self._settings = settings
        self._counter = count()
        self.full_scale = 2**settings.bits - 1
        shape = settings.expected_shape()
        random = np.random.default_rng([seed, 0])

        def spread(rms: float, size: tuple[int, int] = shape) -> Image:
            return rms * random.standard_normal(size)

        self.gain = settings.sensitivity * 1e3 * np.exp(spread(settings.gain_spread / 100))
        self.dark = (
            settings.dark_current * 1e3 * np.maximum(1 + spread(settings.dark_spread / 100), 0)
        )
        self.offset = settings.offset + spread(settings.offset_spread)
        self.offset += spread(settings.stripes, (shape[0], 1)) + spread(
            settings.stripes, (1, shape[1])
        )
        self.curvature = settings.curvature / 100 * (1 + spread(0.25))
        self._drift_patterns = random.standard_normal((3, *shape), dtype=np.float32)
        self._noise_factor = np.ones(shape)
        # These have a generator of their own, so that a seed's sensor is the same without them.
        more, channels = np.random.default_rng([seed, 5]), settings.channels
        self._channel_of = np.arange(shape[1]) % channels.count
        gains, offsets = more.standard_normal((2, channels.count))[:, self._channel_of]
        self._channel_gain = 1 + channels.gain_spread / 100 * gains
        self.offset += settings.pedestal + channels.offset_spread * offsets
        self._well = None
        if settings.full_well:
            self._well = settings.full_well / 100 * self.full_scale * more.normal(1, 0.03, shape)
        if tails := settings.gain_tails:
            typical = settings.sensitivity * 1e3
            stretch = np.sqrt(tails / more.chisquare(tails, shape))
            self.gain = typical * (self.gain / (typical or 1)) ** stretch
        if settings.uncooled:
            self._warm_patterns = np.random.default_rng([seed, 6]).standard_normal(
                (3, *shape), np.float32
            )
        self.defects = self._choose_defects(random)
        self._plant_defects(random)

    def _choose_defects(self, random: np.random.Generator) -> dict[str, NDArray[np.bool_]]:
        settings, (rows, columns) = self._settings, self.gain.shape
        kinds = np.full((rows, columns), -1)
        bad = round(kinds.size * settings.defects / 100)
        kinds.flat[random.choice(kinds.size, bad, replace=False)] = np.arange(bad) % len(
            DEFECT_KINDS
        )
        dead = DEFECT_KINDS.index("dead")
        kinds[random.choice(rows, settings.dead_rows, replace=False)] = dead
        kinds[:, random.choice(columns, settings.dead_columns, replace=False)] = dead
        for row, column in random.integers(
            (rows - 2, columns - 2), size=(settings.dead_clusters, 2)
        ):
            kinds[row : row + 3, column : column + 3] = dead
        return {kind: kinds == index for index, kind in enumerate(DEFECT_KINDS)}

    def _plant_defects(self, random: np.random.Generator) -> None:
        def between(low: float, high: float, kind: str) -> Image:
            return random.uniform(low, high, int(self.defects[kind].sum()))

        at = self.defects
        self.gain[at["dead"]] *= between(0, 0.3, "dead")
        self.gain[at["over_responsive"]] = (
            self._settings.sensitivity * 1e3 * between(1.9, 2.1, "over_responsive")
        )
        self._noise_factor[at["noisy"]] = between(4, 8, "noisy")
        self.offset[at["offset"]] += self.full_scale * between(0.15, 0.2, "offset")
        self.curvature[at["nonlinear"]] += between(0.25, 0.35, "nonlinear")
        self.offset[at["stuck"]] = self.full_scale * between(0.1, 0.9, "stuck")
        self.offset[at["saturated"]] = self.full_scale * np.round(between(0, 1, "saturated"))
        for plane in (self.gain, self.dark, self._noise_factor, *self._drift_patterns):
            plane[at["stuck"] | at["saturated"]] = 0

    def offset_drift(
        self, elapsed_s: float, warming_k: float, resumes: int, renewals: int
    ) -> Image:
        """How far each pixel's offset has moved with time, ambient temperature and bias."""
        drift = self._settings.drift
        bias = drift.bias_step * (elapsed_s >= drift.bias_step_at) + drift.on_resume * resumes
        warmed = -drift.warm_up * math.expm1(-elapsed_s / drift.warm_up_time)
        heat = drift.per_kelvin * warming_k + warmed
        sizes = [drift.per_minute * elapsed_s / 60, heat, bias + drift.renewal * renewals]
        total = np.where(self._noise_factor > 0, warmed, 0.0)
        for size, pattern in zip(sizes, self._drift_patterns, strict=True):
            if size:
                total += size * pattern
        return total

    def _warmed(self, sensor_k: float) -> tuple[Image | float, Image | float]:
        """The factor on the gains and the addition to the offsets, this far above the room."""
        if (uncooled := self._settings.uncooled) is None:
            return 1.0, 0.0
        of_gain, of_offset, of_growth = self._warm_patterns.astype(np.float64)
        factor = np.exp(uncooled.gain_per_kelvin / 100 * (1 + 0.05 * of_gain) * sensor_k)
        slope = uncooled.offset_per_kelvin * (1 + uncooled.offset_spread / 100 * of_offset)
        growth = _RESISTANCE_PER_K * (1 + 0.03 * of_growth)
        return factor, slope * np.expm1(growth * sensor_k) / growth * (self._noise_factor > 0)

    def expose(
        self, irradiance: Image | float, integration_time_s: float, sensor_k: float = 0.0
    ) -> tuple[Image, Image]:
        """Each pixel's level without noise or quantisation, and its temporal noise, in counts.

        `sensor_k` is how much warmer than in the room an uncooled sensor is.
        """
        factor, warmed_dn = self._warmed(sensor_k)
        charge = integration_time_s * (self.gain * factor * irradiance + self.dark)
        # Past the top of its parabola a pixel is full, and does not come down again.
        charge = np.minimum(charge, self.full_scale / (2 * np.maximum(self.curvature, 1e-6)))
        electrons = self._settings.electrons_per_count
        shot = charge / electrons if electrons else 0.0
        if self._well is not None:
            # A well that is filling keeps less of each further electron, and so less of the noise.
            keeps = (1 + (charge / self._well) ** _KNEE) ** (-1 / _KNEE)
            charge, shot = charge * keeps, shot * keeps ** (2 * _KNEE + 2)
        signal = charge * (1 - self.curvature * charge / self.full_scale)
        level, variance = (
            self.offset + warmed_dn + self._channel_gain * signal,
            self._settings.read_noise**2 + shot,
        )
        return level, np.sqrt(variance) * self._noise_factor

    def frames(
        self, level: Image, noise: Image, random: np.random.Generator, flicker: Iterator[Image]
    ) -> Iterator[Frame]:
        """Noisy, quantised, saturating frames, without end. Each reuses the last one's memory."""
        settings = self._settings
        level32, noise32 = level.astype(np.float32), noise.astype(np.float32)
        analogue, frame = np.empty_like(level32), np.empty(level.shape, np.uint16)
        blinkers = np.flatnonzero(self.defects["blinking"])
        pinned = np.flatnonzero(self.defects["stuck"] | self.defects["saturated"])
        high = random.random(blinkers.size) < 0.5
        while True:
            random.standard_normal(out=analogue, dtype=np.float32)
            high ^= random.random(blinkers.size) < _BLINK_CHANCE
            analogue.ravel()[blinkers] += _BLINK_SIGMAS * (high - 0.5)
            analogue *= noise32
            analogue += level32
            rows = random.normal(
                random.normal(0, settings.frame_noise), settings.row_noise, len(level)
            )
            analogue += rows.astype(np.float32)[:, None]
            if settings.channels.noise:
                own = random.normal(0, settings.channels.noise, settings.channels.count)
                analogue += own[self._channel_of].astype(np.float32)
            if settings.flicker_noise:
                analogue += next(flicker)
            analogue.ravel()[pinned] = level32.ravel()[pinned]
            np.clip(np.rint(analogue, out=analogue), 0, self.full_scale, out=analogue)
            np.copyto(frame, analogue, casting="unsafe")
            if settings.polarity == "falling":
                np.subtract(self.full_scale, frame, out=frame)
            if settings.telemetry_row:
                frame[0] = 0
                frame[0, :4] = (
                    _TELEMETRY_MARK,
                    next(self._counter) % 2**16,
                    *random.integers(2**16, size=2),
                )
            yield frame

    def flicker(self, random: np.random.Generator) -> Iterator[Image]:
        """1/f noise, frame by frame: equal parts of noise with evenly spaced time constants."""
        memory = np.exp(-1 / np.array(_FLICKER_FRAMES))[:, None, None]
        shape = (len(memory), *self.gain.shape)
        parts = random.standard_normal(shape)
        while True:
            parts = memory * parts + np.sqrt(1 - memory**2) * random.standard_normal(shape)
            yield self._settings.flicker_noise / math.sqrt(len(memory)) * parts.sum(axis=0)

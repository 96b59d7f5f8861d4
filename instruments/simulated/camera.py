"""The simulated camera. It looks at whatever else the bench has, real or simulated."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import islice

import numpy as np

from instruments.roles import (
    Camera,
    CameraInfo,
    Context,
    Frame,
    Losses,
    SourceSettings,
)
from instruments.settings import Source
from instruments.simulated.body import Body, Warmth
from instruments.simulated.faults import SimulatedLink
from instruments.simulated.models import SimulatedCameraSettings
from instruments.simulated.movers import SimulatedShieldSettings
from instruments.simulated.optics import SELF_HEATING_K, Optics
from instruments.simulated.plate import Plate
from instruments.simulated.sensor import Image, Sensor
from instruments.simulated.sources import SimulatedBlackbody, present_temperature_c

_FRAMES_PER_LOOK = 32  # How often a stack looks again at a source that may be moving.
_FRAMES_BEFORE_A_STEP = 5
_WARM_UP_S = 300.0
_HOUSING_HEATING_K = 5.0


class SimulatedCamera(Camera):
    """Frames are a function of the seed, the bench's state and the clock."""

    settings: SimulatedCameraSettings
    simulated = True

    def __init__(self, settings: SimulatedCameraSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._link = SimulatedLink(self, settings.faults)
        self._seed = context.seed if settings.sensor_seed is None else settings.sensor_seed
        self._integration_time_s = settings.integration_time
        self._source: Source = "blackbody"
        self._grabs = 0
        self._sky_looks = 0
        self._renewals = 0
        uncooled = settings.uncooled
        self._body = Body(uncooled, settings.drift.self_heating) if uncooled else None

    @cached_property
    def sensor(self) -> Sensor:
        """The planted truth, for tests. Nothing of it is stored with a session."""
        return Sensor(self.settings, self._seed)

    @cached_property
    def optics(self) -> Optics:
        """The lens and the sources."""
        return Optics(self.settings, self._seed)

    @cached_property
    def plate(self) -> Plate | None:
        """The planted unevenness of the blackbody, if it has any."""
        blackbody = self.context.peers.get("blackbody")
        own = blackbody.settings.plate if isinstance(blackbody, SimulatedBlackbody) else None
        return Plate(own, self.settings.expected_shape(), self._seed) if own else None

    def connect(self) -> dict[str, str]:
        self._link.connect()
        serial = self.settings.serial or f"SIM-{self._seed}"
        return {"model": f"simulated {self.settings.model}", "serial": serial}

    def close(self) -> None:
        self._integration_time_s = self.settings.integration_time

    def describe(self) -> CameraInfo:
        return CameraInfo(self.settings.expected_shape(), self.settings.bits)

    def write_integration_time(self, integration_time_s: float) -> float:
        self._link.perform("set")
        self._integration_time_s = integration_time_s
        return integration_time_s

    def read_integration_time(self) -> float:
        return self._integration_time_s

    def read_temperature(self) -> float:
        self._link.perform("read")
        ambient_c, now_s = present_temperature_c(self.context, "chamber"), self.clock.now()
        if self._body:
            return self._body.at(now_s, ambient_c).sensor_c + SELF_HEATING_K
        return ambient_c - SELF_HEATING_K * math.expm1(-now_s / _WARM_UP_S)

    def read_housing_temperature(self) -> float | None:
        if self._body is None:
            return None
        ambient_c = present_temperature_c(self.context, "chamber")
        return self._body.at(self.clock.now(), ambient_c).housing_c + _HOUSING_HEATING_K

    @contextmanager
    def on_trial(self) -> Iterator[None]:
        grabs, before = self._grabs, self._link.on_trial
        self._link.on_trial = True
        try:
            yield
        finally:
            self._grabs, self._link.on_trial = grabs, before

    def face(self, source: Source) -> None:
        self._source = source

    def place_source(self, shift: tuple[float, float] | None, turn_deg: float) -> None:
        if self.plate:
            self.plate.place(shift, turn_deg)

    def grab(self, take: Callable[[Frame], bool]) -> Losses:
        fault = self._link.perform("grab")
        for peer in self.context.peers.values():
            if isinstance(peer, SimulatedBlackbody) and not self._link.on_trial:
                peer.be_watched()
        period_s = max(1 / self.settings.frame_rate, self._integration_time_s)
        frames = self._frames(renew=fault == "offset_step")
        frame, due_s, dropped = next(frames), self.clock.now(), 0
        while True:
            due_s += period_s
            self.clock.sleep(due_s - self.clock.now())
            if not take(frame):
                break
            if fault == "lost_frames":
                due_s, dropped = due_s + period_s, dropped + 1
            if fault != "frozen_frames":
                frame = next(frames)
        self._sky_looks += self._source == "sky"
        return Losses(dropped=dropped)

    def expected_frame(self) -> tuple[Image, Image]:
        """Each pixel's level without noise, and its temporal noise, as the bench now stands."""
        ambient_c = present_temperature_c(self.context, "chamber")
        warmth = Warmth(ambient_c, ambient_c)
        if self._body:
            warmth = self._body.at(self.clock.now(), ambient_c)
        irradiance = self._irradiance(ambient_c, warmth.housing_c) + self.optics.interior(warmth)
        sensor_k = warmth.sensor_c - self.context.room_c
        level, noise = self.sensor.expose(irradiance, self._integration_time_s, sensor_k)
        warming_k = ambient_c - self.context.room_c
        return level + self.sensor.offset_drift(
            self.clock.now(), warming_k, self.context.segment, self._renewals
        ), noise

    def _frames(self, renew: bool) -> Iterator[Frame]:
        self._grabs += 1
        seed = [self.context.seed, self.context.segment, self._grabs]
        random = np.random.Generator(np.random.SFC64(seed))
        flicker = self.sensor.flicker(random)

        def look(frames: int) -> Iterator[Frame]:
            return islice(self.sensor.frames(*self.expected_frame(), random, flicker), frames)

        if renew:
            yield from look(_FRAMES_BEFORE_A_STEP)
            self._renewals += 1
        while True:
            yield from look(_FRAMES_PER_LOOK)

    def _irradiance(self, ambient_c: float, housing_c: float) -> Image | float:
        peers = self.context.peers
        if getattr(peers.get("shutter"), "state", None) == "closed":
            return self.optics.closed_shutter(housing_c)
        if self._source == "blackbody":
            plate = getattr(peers.get("blackbody"), "settings", None)
            grey = isinstance(plate, SourceSettings) and not plate.apparent
            emissivity = plate.emissivity if grey and plate else 1.0
            temperature_c = present_temperature_c(self.context, "blackbody")
            uneven = self.plate.share if self.plate else 0.0
            radiance = self.optics.blackbody(temperature_c, emissivity, ambient_c, uneven)
        else:
            radiance = self.optics.other_source(self._source, ambient_c, self._sky_looks)
        return self.optics.through_lens(radiance, housing_c, self._shield_in_beam())

    def _shield_in_beam(self) -> SimulatedShieldSettings | None:
        shield = self.context.peers.get("shield")
        if shield is None or getattr(shield, "state", None) != "in":
            return None
        if isinstance(shield.settings, SimulatedShieldSettings):
            return shield.settings
        return SimulatedShieldSettings()

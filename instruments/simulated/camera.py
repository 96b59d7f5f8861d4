"""The simulated camera. It looks at whatever else the bench has, real or simulated."""

import math
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np

from instruments.readout import TemperatureValues
from instruments.roles import (
    Camera,
    CameraInfo,
    Carriage,
    Context,
    Frame,
    Losses,
    SourceSettings,
    member_of,
    role_of,
)
from instruments.simulated.body import Body, Warmth
from instruments.simulated.faults import SimulatedLink
from instruments.simulated.models import SimulatedCameraSettings
from instruments.simulated.movers import (
    SimulatedCarriage,
    SimulatedShieldSettings,
    SimulatedWheel,
    present_position,
)
from instruments.simulated.optics import SELF_HEATING_K, Optics
from instruments.simulated.plate import Plate
from instruments.simulated.radiometric import Radiometer
from instruments.simulated.sensor import Image, Sensor
from instruments.simulated.sources import SimulatedBlackbody, present_temperature_c

_FRAMES_PER_LOOK = 32  # How often a stack looks again at a source that may be moving.
_FRAMES_BEFORE_A_STEP = 5
_WARM_UP_S = 300.0
_HOUSING_HEATING_K = 5.0
_IN_VIEW_MM = 5.0
"""A blackbody that the stage leaves further than this from a camera's axis is not seen."""


class SimulatedCamera(Camera):
    """Frames are a function of the seed, the bench's state and the clock."""

    settings: SimulatedCameraSettings
    simulated = True

    def __init__(self, settings: SimulatedCameraSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._link = SimulatedLink(self, settings.faults)
        self._usual, self._mode = settings, ""
        self._features: tuple[str, ...] = ()
        self._sensors: dict[str, tuple[Sensor, Optics]] = {}
        self._plates: dict[tuple[str, tuple[int, int]], Plate] = {}
        self._placed: list[tuple[tuple[float, float] | None, float]] = []
        self._place = member_of(context.role)
        self._own_seed = _seed_of(context.seed, self._place)
        self._seed = self._own_seed if settings.sensor_seed is None else settings.sensor_seed
        self._integration_time_s = settings.integration_time
        self._source = "blackbody"
        self._grabs = 0
        self._sky_looks = 0
        self._renewals = 0
        uncooled = settings.uncooled
        self._body = Body(uncooled, settings.drift.self_heating) if uncooled else None

    @property
    def sensor(self) -> Sensor:
        """The planted truth, for tests. Nothing of it is stored with a session."""
        return self._as_in_its_mode()[0]

    @property
    def optics(self) -> Optics:
        """The lens and the sources."""
        return self._as_in_its_mode()[1]

    def _as_in_its_mode(self) -> tuple[Sensor, Optics]:
        if self._mode not in self._sensors:
            own = self.settings, self._seed
            self._sensors[self._mode] = Sensor(*own), Optics(*own)
        return self._sensors[self._mode]

    def plate_of(self, name: str) -> Plate | None:
        """The planted unevenness of a blackbody, if it has any."""
        blackbody, shape = self.context.peers.get(name), self.settings.expected_shape()
        if not (isinstance(blackbody, SimulatedBlackbody) and blackbody.settings.plate):
            return None
        if (name, shape) not in self._plates:
            # Every camera of a bench sees the same spots on one plate.
            seed = self._seed if self._place is None else self.context.seed
            plate = Plate(blackbody.settings.plate, shape, _seed_of(seed, member_of(name)))
            for move in self._placed:
                plate.place(*move)
            self._plates[name, shape] = plate
        return self._plates[name, shape]

    def connect(self) -> dict[str, str]:
        self._link.connect()
        usual = f"SIM-{self._seed}"
        if self._place is not None and self.settings.sensor_seed is None:
            usual = f"SIM-{self.context.seed}-{self._place}"
        return {
            "model": f"simulated {self.settings.model}",
            "serial": self.settings.serial or usual,
        }

    def close(self) -> None:
        self.settings, self._mode, self._features = self._usual, "", ()
        self._integration_time_s = self.settings.integration_time

    def enter_mode(self, name: str, features: Mapping[str, Any]) -> None:
        self._link.perform("set")
        before_s = self.settings.integration_time
        self.settings = self._usual.in_mode(features)
        self._mode, self._features = name, tuple(features)
        if self.settings.integration_time != before_s:
            self._integration_time_s = self.settings.integration_time

    def describe(self) -> CameraInfo:
        features = {key: str(getattr(self.settings, key)) for key in self._features}
        return CameraInfo(self.settings.expected_shape(), self.settings.bits, features)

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

    def face(self, source: str) -> None:
        self._source = source

    def place_source(self, shift: tuple[float, float] | None, turn_deg: float) -> None:
        self._placed.append((shift, turn_deg))
        for plate in self._plates.values():
            plate.place(shift, turn_deg)

    def grab(self, take: Callable[[Frame], bool]) -> Losses:
        fault = self._link.perform("grab")
        for name in () if self._link.on_trial else self._watched():
            if isinstance(
                peer := self.context.peers.get(name), SimulatedBlackbody | SimulatedCarriage
            ):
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
        seed = [self._own_seed, self.context.segment, self._grabs]
        random = np.random.Generator(np.random.SFC64(seed))
        flicker = self.sensor.flicker(random)

        def look(frames: int) -> Iterator[Frame]:
            if isinstance(values := self.settings.pixel_values, TemperatureValues):
                radiance = self._radiance(present_temperature_c(self.context, "chamber"))
                radiometer = Radiometer(self.settings, values, self._seed)
                return islice(radiometer.frames(radiance, random), frames)
            return islice(self.sensor.frames(*self.expected_frame(), random, flicker), frames)

        if renew:
            yield from look(_FRAMES_BEFORE_A_STEP)
            self._renewals += 1
        while True:
            yield from look(_FRAMES_PER_LOOK)

    def _irradiance(self, ambient_c: float, housing_c: float) -> Image | float:
        if getattr(self.context.peers.get("shutter"), "state", None) == "closed":
            return self.optics.closed_shutter(housing_c)
        radiance = self._radiance(ambient_c)
        return self.optics.through_lens(radiance, housing_c, self._shield_in_beam())

    def _radiance(self, ambient_c: float) -> Image:
        """What lies before the lens."""
        peers = self.context.peers
        if role_of(self._source) != "blackbody":
            radiance = self.optics.other_source(self._source, ambient_c, self._sky_looks)
        elif (name := self._blackbody_in_view()) is None:
            radiance = self.optics.blackbody(ambient_c, 1.0, ambient_c)
        else:
            own = getattr(peers.get(name), "settings", None)
            grey = isinstance(own, SourceSettings) and not own.apparent
            emissivity = own.emissivity if grey and own else 1.0
            temperature_c = present_temperature_c(self.context, name)
            uneven = plate.share if (plate := self.plate_of(name)) else 0.0
            radiance = self.optics.blackbody(temperature_c, emissivity, ambient_c, uneven)
        if isinstance(wheel := peers.get("wheel"), SimulatedWheel):
            passed = wheel.settings.filters.get(wheel.true_position, 100.0) / 100
            radiance = self.optics.through_filter(radiance, passed, ambient_c)
        return radiance

    def _blackbody_in_view(self) -> str | None:
        """The one that the stage has put before it; or with no stage, that the operator has."""
        peers, positions_mm = self.context.peers, self.context.positions_mm
        names = [name for name in peers if role_of(name) == "blackbody"]
        if not isinstance(stage := peers.get("stage"), Carriage):
            return self._source if self._source in names else next(iter(names), None)
        if (stage_mm := present_position(stage)) is None:
            return None
        at_mm = stage_mm + positions_mm.get(self.context.role, 0.0)
        return next((n for n in names if abs(positions_mm.get(n, 0) - at_mm) <= _IN_VIEW_MM), None)

    def _watched(self) -> list[str]:
        return [*filter(None, [self._blackbody_in_view()]), "chamber", "stage", "wheel"]

    def _shield_in_beam(self) -> SimulatedShieldSettings | None:
        shield = self.context.peers.get("shield")
        if shield is None or getattr(shield, "state", None) != "in":
            return None
        if isinstance(shield.settings, SimulatedShieldSettings):
            return shield.settings
        return SimulatedShieldSettings()


def _seed_of(seed: int, member: str | None) -> int:
    """Several cameras, or plates, differ as they would with seeds of their own."""
    return seed if member is None else seed ^ (zlib.crc32(member.encode()) << 24)

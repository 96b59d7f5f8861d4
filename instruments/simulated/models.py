"""The simulated cameras: their keys, and the models that give the defaults.

Sizes, bands, noise and raw non-uniformity follow the cameras of the papers in docs/papers.md.
No corrected figure enters here: those come out of the physics.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from instruments.quantities import (
    PERCENT,
    Band,
    Correction,
    Counts,
    Duration,
    Percent,
    Positive,
    Temperature,
    TemperatureDifference,
    Whole,
)
from instruments.roles import CameraSettings
from instruments.settings import AnySpelling, Settings, fold_name
from instruments.simulated.faults import FaultySettings

MAX_SIDE = 4096
_NO_FEATURES = ("driver", "model", "serial", "sensor_seed", "faults", "uncooled", "swap_bytes")

_MODELS: dict[str, dict[str, Any]] = {
    "mwir": {},
    "lwir": {
        "width": 320,
        "height": 256,
        "band": ["7.7 um", "11.3 um"],
        "integration_time": "250 us",
        "limits": ["1 us", "5 ms"],
        "sensitivity": 600.0,
        "dark_current": 3000.0,
        "electrons_per_count": 2300.0,
        "read_noise": "0.8 DN",
    },
    "qwip": {
        "band": ["8 um", "9 um"],
        "integration_time": "16 ms",
        "limits": ["100 us", "40 ms"],
        "frame_rate": "25 Hz",
        "sensitivity": 30.0,
        "dark_current": 80.0,
        "gain_spread": "9 %",
        "shading": "15 %",
    },
    "microbolometer": {
        "width": 384,
        "height": 288,
        "band": ["8 um", "14 um"],
        "integration_time": "59.3 us",
        "limits": ["10 us", "200 us"],
        "frame_rate": "53 Hz",
        "sensitivity": 425.0,
        "dark_current": 0.0,
        "offset": "2700 DN",
        "offset_spread": "120 DN",
        "gain_spread": "1.1 %",
        "shading": "0 %",
        "vignetting": "15 %",
        "electrons_per_count": None,
        "read_noise": "1.8 DN",
        "uncooled": {},
        "drift": {"self_heating": "1.5 K"},
    },
    "radiometric": {
        "width": 384,
        "height": 288,
        "bits": 16,
        "band": ["8 um", "14 um"],
        "frame_rate": "50 Hz",
        "pixel_values": {"kind": "temperature", "scale": "0.01 K", "zero": "0 K"},
    },
}


class Drift(Settings):
    """Changes of the offset pattern, each as its rms over the pixels."""

    per_minute: Counts = 0.0
    per_kelvin: Counts = 0.0
    """With the ambient temperature."""
    bias_step: Counts = 0.0
    """The bias voltage moves once, at `bias_step_at` into the run."""
    bias_step_at: Duration = 3600.0
    on_resume: Counts = 0.0
    """The bias comes back different each time the run is resumed, as after a power cycle."""
    warm_up: Counts = 0.0
    """Where the camera's own warming takes the pattern in the end. The level moves as far."""
    warm_up_time: Annotated[Duration, Positive] = 600.0
    """The time constant of that warming."""
    self_heating: TemperatureDifference = 0.0
    """How much an uncooled camera has yet to warm itself, which takes it some hours."""
    renewal: Counts = 10.0
    """How far the pattern steps when the fault `offset_step` strikes."""


class Uncooled(Settings):
    """A sensor that follows the ambient. Each figure holds at the room's temperature."""

    housing_lag: Annotated[Duration, Positive] = 480.0
    """The time constant with which the housing and the lens follow the ambient."""
    sensor_lag: Annotated[Duration, Positive] = 240.0
    """The time constant with which the focal plane follows the housing."""
    offset_per_kelvin: Counts = 40.0
    """It grows by 2.5 % for each kelvin, as the resistance of vanadium oxide falls."""
    offset_spread: Percent = 15.0
    """The rms variation of that between pixels."""
    gain_per_kelvin: Percent = 0.8
    interior: float = Field(default=4.0, ge=0)
    """How much more of the housing than of the scene a pixel sees. Behind F/1 it is 4."""


class Channels(Settings):
    """Readout channels, which take the columns in turn. Each figure is an rms over the channels."""

    count: Whole = Field(default=1, ge=1, le=64)
    gain_spread: Percent = Field(default=0.0, le=25)
    offset_spread: Counts = 0.0
    noise: Counts = Field(default=0.0, ge=0)
    """Temporal noise common to a channel's pixels in one frame."""


class Reading(Settings):
    """The errors of a camera whose `pixel_values` are temperatures."""

    offset: Correction = 0.0
    """It reads too high by this much."""
    gain: Annotated[float, replace(PERCENT, least=-100)] = 0.0
    """It takes the radiance to be greater by this share."""
    netd: TemperatureDifference = 0.05
    """At 30 °C, like `pattern`."""
    pattern: TemperatureDifference = 0.02
    """The rms that its own correction leaves between the pixels."""


class Scene(Settings):
    """What the sources look like."""

    coverage: Percent = Field(default=100.0, gt=0)
    """The blackbody's radius, as a share of the distance to the image's corners."""
    blemish: Percent = Field(default=0.0, le=100)
    """How much emissivity a spot on the blackbody has lost."""
    lens_cap_unevenness: TemperatureDifference = 0.1
    """The rms variation of temperature over the lens cap."""
    sky: tuple[Temperature, Temperature] = (-20.0, -10.0)
    """The sky's apparent temperature in the first row and in the last."""
    clouds: tuple[Annotated[Percent, Field(le=100)], ...] = Field(default=(0.0,), min_length=1)
    """The cloud cover of successive stacks of the sky; the list repeats."""
    targets: Whole = Field(default=1, ge=0, le=100)
    """Point targets in the sky, which move between stacks."""
    target_contrast: TemperatureDifference = 0.5


class SimulatedCameraSettings(CameraSettings, FaultySettings):
    """A focal plane array behind a lens. The defaults are those of the model `mwir`."""

    possible_faults: ClassVar = {
        "set": (),
        "read": (),
        "grab": ("lost_frames", "frozen_frames", "offset_step"),
    }

    model: Annotated[
        Literal["mwir", "lwir", "qwip", "microbolometer", "radiometric"], AnySpelling
    ] = "mwir"
    width: Whole = Field(default=640, ge=8, le=MAX_SIDE)
    height: Whole = Field(default=512, ge=8, le=MAX_SIDE)
    bits: Whole = Field(default=14, ge=8, le=16)
    band: Band = (3.7, 4.8)
    serial: str | None = None
    sensor_seed: Whole | None = Field(default=None, ge=0)
    """Keeps the same sensor whatever the run's seed, which then changes only the noise."""
    integration_time: Annotated[Duration, Positive] = 1.5e-3
    """In force until a recipe sets another."""
    sensitivity: float = Field(default=2100.0, ge=0)
    """Counts per W·m⁻²·sr⁻¹ and per millisecond."""
    dark_current: float = Field(default=100.0, ge=0)
    """Counts per millisecond."""
    dark_spread: Percent = 20.0
    gain_spread: Percent = 3.5
    gain_tails: float | None = Field(default=None, gt=2)
    """Gains follow Student's t with this many degrees of freedom, so 3 gives long tails."""
    pedestal: Counts = 0.0
    """A further offset that the readout adds to every pixel."""
    offset: Counts = 1200.0
    offset_spread: Counts = 100.0
    stripes: Counts = 30.0
    """The rms offset of whole rows, and of whole columns."""
    curvature: Percent = Field(default=4.0, le=25)
    """How far the response falls short of a line at full scale; it varies by a quarter."""
    full_well: Annotated[Percent, Positive] | None = None
    """The share of the range at which the wells fill, softly. It varies by 3 % between pixels."""
    shading: Percent = Field(default=8.0, lt=100)
    """The fall of irradiance at the corners."""
    vignetting: Percent = Field(default=1.0, lt=100)
    """The share of the aperture that sees the lens barrel at the corners."""
    electrons_per_count: float | None = Field(default=600.0, gt=0)
    """Sets the shot noise; null for none."""
    read_noise: Counts = Field(default=1.5, ge=0)
    row_noise: Counts = Field(default=0.3, ge=0)
    """Temporal noise common to a row."""
    frame_noise: Counts = Field(default=0.2, ge=0)
    """Temporal noise common to a frame."""
    flicker_noise: Counts = Field(default=0.0, ge=0)
    """Each pixel's 1/f noise, over periods of about 10 to 1,000 frames."""
    channels: Channels = Channels()
    telemetry_row: bool = False
    """Row 0 holds a frame counter and other words rather than image."""
    defects: Percent = Field(default=0.16, le=20)
    """The share of planted bad pixels, in equal numbers of each kind."""
    dead_rows: Whole = Field(default=0, ge=0, le=4)
    dead_columns: Whole = Field(default=0, ge=0, le=4)
    dead_clusters: Whole = Field(default=0, ge=0, le=1000)
    """Of 3×3 pixels."""
    drift: Drift = Drift()
    uncooled: Uncooled | None = None
    reading: Reading = Reading()
    scene: Scene = Scene()

    @model_validator(mode="before")
    @classmethod
    def _start_from_the_model(cls, written: Any) -> Any:
        if not isinstance(written, dict):
            return written
        model = _MODELS.get(fold_name(str(written.get("model", "mwir"))), {})
        return {"limits": ["1 us", "20 ms"], "frame_rate": "100 Hz", **model, **written}

    def in_mode(self, features: Mapping[str, Any]) -> Self:
        """Its features are its own keys."""
        if fixed := [key for key in features if key in _NO_FEATURES]:
            raise ValueError(f"a mode cannot change the camera's {fixed[0]}")
        changed = self.model_validate(dict(features))
        return self.model_copy(update={key: getattr(changed, key) for key in features})

    def expected_shape(self) -> tuple[int, int]:
        return self.height, self.width

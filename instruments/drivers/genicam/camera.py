"""A GenICam camera. It has been run against simulated producers, and has not met hardware."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from instruments.drivers.genicam.device import Device
from instruments.drivers.genicam.exposure import FeatureExposure
from instruments.drivers.genicam.exposure_link import ExposureLink
from instruments.drivers.genicam.families import suggest_profile
from instruments.drivers.genicam.features import Features, Selection
from instruments.drivers.genicam.pixels import PIXEL_FORMATS
from instruments.drivers.genicam.profile import ShutterProfile, TemperatureProfile, Value
from instruments.drivers.genicam.settings import GenicamSettings
from instruments.drivers.genicam.stream import BufferFormat, Stream
from instruments.drivers.integration_time import accepted_time_s, tidy
from instruments.drivers.polling import comes_true
from instruments.errors import InstrumentError, PassingFault
from instruments.quantities import ABSOLUTE_ZERO_C, format_duration
from instruments.roles import Camera, CameraInfo, Context, Frame, Losses
from instruments.settings import ShutterState

_SHAPING_THE_COUNTS = (
    *("PixelFormat", "Width", "Height", "OffsetX", "OffsetY", "ReverseX", "ReverseY"),
    *("BinningHorizontal", "BinningVertical", "Gain", "BlackLevel"),
)
_BUFFER_MEMORY_BYTES = 128 << 20
_READY_POLL_S = 0.05


class GenicamCamera(Camera):
    """The stream runs only inside `grab`, so no buffer holds a frame from before a change."""

    settings: GenicamSettings
    heeds_swap_bytes = True
    _layout: BufferFormat
    _info: CameraInfo
    _written: list[str]

    def __init__(self, settings: GenicamSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._profile = settings.profile
        self._memory = context.memory
        self._features = Features(self.label, self._memory)
        self._device: Device | None = None
        link = settings.exposure_link
        self._exposure_link = ExposureLink(link, self.label, context) if link else None
        self._feature_exposure = FeatureExposure(self._features, self._profile, self.label)
        self._exposure = self._exposure_link or self._feature_exposure
        self._outside_the_mode: dict[str, Value] = {}
        """What the present mode's features were before it was entered."""

    def connect(self) -> dict[str, str]:
        device = self._open()
        try:
            self._advise(device.identity)
            # Parking connects in order to close the flag, and cannot wait for a cooler.
            if self.clock.stoppable:
                self._wait_until_ready()
            # Undo what an unplug left changed, so that every connection starts alike.
            self._features.restore()
            self._configure()
            if self._exposure_link:
                self._exposure_link.link.open()
                self._exposure_link.read()
            self._hold_shutter()
            assumed = {key: self._features.in_words(n) for key, n in self._assumptions().items()}
        except BaseException as error:
            try:
                self.close()
            except InstrumentError as unrestored:
                if isinstance(error, InstrumentError):
                    raise type(error)(f"{error}\n{unrestored}") from error
            raise
        return device.identity | assumed

    def close(self) -> None:
        """Restore the settings and release the camera. Every call raises until all are restored."""
        try:
            with self.clock.shielded():
                failures = self._restore()
        finally:
            self._release()
        if failures:
            lines = "".join(f"\n  {failure}" for failure in failures)
            raise InstrumentError(
                f"{self.label}: could not restore these; set them by hand:{lines}"
            )

    def connect_and_close(self) -> None:
        """Nothing is configured meanwhile, since one of those writes may be what crashed."""
        self._open()
        if self._exposure_link:
            with suppress(InstrumentError):  # Closing then lists the time as not restored.
                self._exposure_link.link.open()
        self.close()

    def describe(self) -> CameraInfo:
        self._connected()
        return self._info

    def enter_mode(self, name: str, features: Mapping[str, Any]) -> None:
        self._connected()
        own, wanted = self._features, self.settings.in_mode(features).features
        while self._outside_the_mode:
            own.change(*self._outside_the_mode.popitem())
        for feature in features:
            self._outside_the_mode[feature] = own.read(feature)
            own.change(feature, wanted[feature])
        for feature in features:
            own.confirm(feature, wanted[feature])
        self._read_back([*self._written, *features])

    def write_integration_time(self, integration_time_s: float) -> float:
        taken_s = self._exposure.write(integration_time_s)
        advice = "Its frame rate may limit the integration time"
        return accepted_time_s(self.label, integration_time_s, taken_s, advice)

    def read_integration_time(self) -> float | None:
        time_s = self._exposure.read()
        return None if time_s is None else tidy(time_s)

    def read_temperature(self) -> float | None:
        return self._read_c(self._profile.temperature)

    def read_housing_temperature(self) -> float | None:
        return self._read_c(self._profile.housing_temperature)

    def _read_c(self, sensor: TemperatureProfile | None) -> float | None:
        if sensor is None or not self._features.has(sensor.feature):
            return None
        reading = float(self._features.read(sensor.feature))
        return reading + ABSOLUTE_ZERO_C if sensor.unit == "K" else reading

    def grab(self, take: Callable[[Frame], bool]) -> Losses:
        device = self._connected()
        if not comes_true(self.clock, lambda: not self._unready(), self.settings.timeout):
            raise PassingFault(f"{self.label}: it is no longer ready: {self._unready()}")
        timeout_s = self.settings.timeout + (self.read_integration_time() or 0)
        self._memory["streaming"] = True
        try:
            with self._features.lock:
                fitting = _BUFFER_MEMORY_BYTES // max(device.payload_bytes(), 1)
                device.start(self.settings.buffers or min(max(fitting, 8), 256))
            stream = Stream(device, self._layout, self.label, self.clock, timeout_s)
            return stream.run(take, self.settings.discard_frames)
        finally:
            with self._features.lock:
                device.stop()
            self._memory["streaming"] = False

    def shutter_profile(self) -> ShutterProfile:
        """Return how to work the internal flag. Raises InstrumentError if there is none."""
        flag = self._profile.shutter
        if flag is None:
            raise InstrumentError(
                f"{self.label}: its profile has no `shutter`, so it cannot serve as the shutter"
            )
        self._features.read(flag.position or flag.feature)
        return flag

    def move_shutter(self, state: ShutterState, travel_time_s: float) -> None:
        """Move the internal flag. It then stays there through `close` and `connect`."""
        self._memory["shutter"] = state, travel_time_s
        flag = self.shutter_profile()
        value, position = getattr(flag, state), flag.position or flag.feature
        self._features.forget(flag.feature)
        self._features.write(flag.feature, value)
        if not comes_true(
            self.clock, lambda: self._features.holds(position, value), self.settings.timeout
        ):
            self._features.confirm(position, value)
        self.clock.sleep(travel_time_s)

    def _hold_shutter(self) -> None:
        """Put the flag back if a power cycle or a change of the shutter schedule has moved it."""
        if (last_move := self._memory.get("shutter")) and (flag := self._profile.shutter):
            value = getattr(flag, last_move[0])
            if not self._features.holds(flag.position or flag.feature, value):
                self.move_shutter(*last_move)

    def _open(self) -> Device:
        self._release()
        # Another camera must not turn up in its place after an unplug or a crash.
        first = self._memory.get("serial")
        device = Device(self.label, self.settings.producer, self.settings.serial or first)
        serial = device.identity.get("serial")
        if first not in (None, serial):  # The bench file names an id, which another can inherit.
            device.close()
            raise PassingFault(f"{self.label}: its serial was {first} and is now {serial}")
        self._device, self._memory["serial"] = device, serial
        self._features.node_maps = device.node_maps
        if self._memory.get("streaming"):
            device.stop_abandoned_stream()
            self._memory["streaming"] = False
        return device

    def _connected(self) -> Device:
        if self._device is None:
            raise PassingFault(f"{self.label}: it is not connected")
        return self._device

    def _advise(self, identity: dict[str, str]) -> None:
        profile = self._profile
        written = [*profile.optional_features, *profile.features, *self.settings.features]
        if "advised" not in self._memory and (advice := suggest_profile(identity, written)):
            self.context.warn(advice)
        self._memory["advised"] = True

    def _unready(self) -> str:
        """What shows that the camera is not ready; empty if it is."""
        features = self._features
        return " and ".join(
            f"{name} is {features.read(name)}"
            for name, value in self._profile.ready.items()
            if features.has(name) and not features.holds(name, value)
        )

    def _wait_until_ready(self) -> None:
        if not (signs := self._unready()):
            return
        limit = format_duration(self.settings.ready_timeout)
        self.context.warn(
            f"The camera was not ready on connecting: {signs}. Its cooler is given up to {limit}."
        )
        if not comes_true(
            self.clock, lambda: not self._unready(), self.settings.ready_timeout, _READY_POLL_S
        ):
            raise InstrumentError(
                f"{self.label}: it is still not ready after {limit}: {self._unready()}. Check that "
                "its cooler is running, or raise `ready_timeout`"
            )

    def _configure(self) -> None:
        self._outside_the_mode.clear()
        # Noted before any write, so that they are restored after the integration time.
        self._feature_exposure.note_frame_rates()
        _switch_triggers_off(self._features)
        self._written = self._write_features()
        self._feature_exposure.note_frame_rates()
        self._read_back(self._written)

    def _read_back(self, written: list[str]) -> None:
        features, profile = self._features, self._profile
        self._layout = layout = self._read_layout()
        varying = list(profile.exposure.features) if profile.exposure else []
        if profile.shutter:
            varying.append(profile.shutter.feature)
        recorded = [*_SHAPING_THE_COUNTS, *profile.recorded, *profile.raw_only]
        names = [*written, *filter(features.has, recorded), *self._assumptions().values()]
        self._info = CameraInfo(
            (layout.shape[0] - layout.metadata_rows, layout.shape[1]),
            layout.bits,
            {name: str(features.read(name)) for name in names if name not in varying},
        )

    def _assumptions(self) -> dict[str, str]:
        """The feature that holds each object parameter. Raw counts depend on none of them."""
        parameters = self._profile.object_parameters if self.settings.gives_temperatures else {}
        found = {key: next(filter(self._features.has, n), None) for key, n in parameters.items()}
        return {key: name for key, name in found.items() if name}

    def _write_features(self) -> list[str]:
        """Make the writes of the profile and the bench file. Returns the settings' names."""
        features, required = self._features, self.settings.required_features()
        wanted: dict[str, list[Value]] = {"AcquisitionMode": ["Continuous"]}
        written: dict[str, Value] = {}
        for name, values in (wanted | self._profile.optional_features | required).items():
            if features.is_stream_command(name):
                self._run_stream_command(name, values[0])
            elif name in required or any(features.has(name, value) for value in values):
                written[name] = features.change_to_first(name, values)
        # Confirm after all the writes, since a later write can undo an earlier one.
        for name, value in written.items():
            features.confirm(name, value)
        return list(written)

    def _run_stream_command(self, name: str, written: Value) -> None:
        self._features.start_command(name, written)
        if not comes_true(self.clock, lambda: self._features.is_done(name), self.settings.timeout):
            waited = format_duration(self.settings.timeout)
            raise InstrumentError(
                f"{self.label}: {name} did not finish in {waited}; raise `timeout`"
            )

    def _read_layout(self) -> BufferFormat:
        read, profile = self._features.read, self._profile
        name, shape = str(read("PixelFormat")), (int(read("Height")), int(read("Width")))
        if name not in PIXEL_FORMATS:
            offered = [known for known in PIXEL_FORMATS if self._features.has("PixelFormat", known)]
            raise InstrumentError(
                f"{self.label}: PixelFormat is {name}, which cannot be calibrated. Under "
                f"`features`, set it to one of {', '.join(offered or PIXEL_FORMATS)}"
            )
        if shape[0] <= profile.metadata_rows:
            raise InstrumentError(f"{self.label}: a Height of {shape[0]} leaves only metadata rows")
        # The profile's depth and shift are those of raw counts. Temperatures fill the format.
        depth, shift = (
            (16, 0) if self.settings.temperature_mode() else (profile.bits, profile.bit_shift)
        )
        most_bits = PIXEL_FORMATS[name].bits - shift
        bits = self.settings.bits or min(depth, most_bits)
        if bits > most_bits:
            raise InstrumentError(
                f"{self.label}: `bits` is {bits}, but {name} gives only {most_bits} here. "
                "Set PixelFormat under `features`"
            )
        return BufferFormat(
            PIXEL_FORMATS[name],
            shape,
            profile.metadata_rows,
            shift,
            bits,
            self.settings.swaps_bytes,
        )

    def _restore(self) -> list[str]:
        failures = self._features.restore()
        if self._device is not None:
            try:
                self._hold_shutter()
            except InstrumentError as error:
                failures.append(f"the shutter's position ({error})")
        if self._exposure_link:
            failures += self._exposure_link.restore()
        return failures

    def _release(self) -> None:
        with self._features.lock:
            device, self._device, self._features.node_maps = self._device, None, ()
            if device is not None:
                device.close()
        if self._exposure_link:
            self._exposure_link.link.close()


def _switch_triggers_off(features: Features) -> None:
    """An earlier program may have left one on. There is a TriggerMode for each TriggerSelector."""
    triggers = features.choices("TriggerSelector")
    selections: list[Selection | None] = [Selection("TriggerSelector", one) for one in triggers]
    for selection in selections or [None]:
        with features.selecting(selection):
            if features.has("TriggerMode", "Off"):
                features.change("TriggerMode", "Off", selection)
                features.confirm("TriggerMode", "Off")

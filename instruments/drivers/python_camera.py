"""A camera that a user's Python functions work. It has not met hardware."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from numbers import Real
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from instruments.drivers.integration_time import accepted_time_s
from instruments.errors import DriverExited, InstrumentError, PassingFault
from instruments.quantities import Duration, Positive, Whole, format_duration
from instruments.roles import Camera, CameraInfo, CameraSettings, Context, Frame, Losses
from instruments.settings import FilePath
from instruments.user_file import UserFile, exit_is_a_fault

_POLL_S = 0.002
_MOST_PIXELS = 0.9
"""A share that leaves room for telemetry which has not been excluded yet."""


class PythonCameraSettings(CameraSettings):
    """A camera that has Python code."""

    file: FilePath
    """The Python file that defines grab(), which returns a frame."""
    file_text: SkipJsonSchema[str] = ""
    """The file's contents, which the reader of the bench file fills in."""
    bits: Annotated[Whole, Field(ge=1, le=16)] = 16
    """The depth of the counts."""
    discard_frames: Annotated[Whole, Field(ge=0)] = 8
    """Frames thrown away before each capture, since they may have waited in a queue."""
    timeout: Annotated[Duration, Positive] = 5.0
    """How long grab() may go on returning None, on top of the integration time."""

    @property
    def user_file(self) -> UserFile:
        return UserFile(Path(self.file), self.file_text)

    @model_validator(mode="after")
    def _defines_grab(self) -> Self:
        try:
            if not self.user_file.may_define("grab"):
                raise ValueError(f"{self.file} must define grab(), which returns a frame")
        except SyntaxError as error:
            raise ValueError(self.user_file.explain(error)) from error
        return self

    def can_set_integration_time(self) -> bool:
        return self.user_file.may_define("set_integration_time")

    def in_mode(self, features: Mapping[str, Any]) -> Self:
        """The file knows a mode by its name. The features are for the bench's other cameras."""
        if features and not self.user_file.may_define("set_mode"):
            raise ValueError(f"{self.file} must define set_mode(name), to enter such a mode")
        return self

    def resources(self) -> list[str]:
        return [self.file]


class PythonCamera(Camera):
    """The file is first run on connecting, so that planning needs none of its libraries."""

    settings: PythonCameraSettings
    heeds_swap_bytes = True

    def __init__(self, settings: PythonCameraSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._file = settings.user_file
        self._module: ModuleType | None = None
        self._serial: str | None = None
        self._shape: tuple[int, int] | None = None
        self._time_s: float | None = None

    def connect(self) -> dict[str, str]:
        self.close()
        with self._running(InstrumentError):
            module = self._file.load()
        if not callable(getattr(module, "grab", None)):
            raise InstrumentError(f"{self.label}: {self._file.path.name} must define grab()")
        self._module = module
        try:
            identity = self._identity(self._call("connect"))
            self._shape = self._next_frame().shape
        except BaseException:
            # The user's connect() may have got half way, and would then find the camera taken.
            with suppress(InstrumentError):
                self.close()
            raise
        return identity

    def close(self) -> None:
        try:
            if self._module is not None:
                self._call("close")
        finally:
            self._module = self._shape = self._time_s = None

    def describe(self) -> CameraInfo:
        if self._shape is None:
            raise PassingFault(f"{self.label}: it is not connected")
        return CameraInfo(self._shape, self.settings.bits)

    def write_integration_time(self, integration_time_s: float) -> float:
        if self._function("set_integration_time") is None:
            raise InstrumentError(
                f"{self.label}: {self._file.path.name} cannot set the integration time. Define "
                "set_integration_time(seconds) there, or take integration_time out of the recipe"
            )
        self._time_s = None
        answer = self._call("set_integration_time", integration_time_s)
        if answer is False:
            raise InstrumentError(
                f"{self.label}: set_integration_time() returned False for "
                f"{format_duration(integration_time_s)}. Choose a time that the camera can take"
            )
        taken_s = float(answer) if _is_number(answer) else integration_time_s
        advice = "set_integration_time() must return the camera's time in seconds, or nothing"
        self._time_s = accepted_time_s(self.label, integration_time_s, taken_s, advice)
        return self._time_s

    def enter_mode(self, name: str, features: Mapping[str, Any]) -> None:
        if self._function("set_mode") is None:
            return
        self._shape = self._time_s = None
        if self._call("set_mode", name) is False:
            raise InstrumentError(f"{self.label}: set_mode() returned False for {name!r}")
        for _ in range(1 + self.settings.discard_frames):
            shape = self._next_frame().shape
        self._shape = shape

    def read_integration_time(self) -> float | None:
        return self._time_s

    def read_temperature(self) -> float | None:
        return self._read_c("read_temperature")

    def read_housing_temperature(self) -> float | None:
        return self._read_c("read_housing_temperature")

    def _read_c(self, function: str) -> float | None:
        reading = self._call(function)
        if reading is not None and not _is_number(reading):
            raise InstrumentError(
                f"{self.label}: {function}() must return a number in °C, not {reading!r}"
            )
        return float(reading) if reading is not None and math.isfinite(reading) else None

    def grab(self, take: Callable[[Frame], bool]) -> Losses:
        for _ in range(self.settings.discard_frames):
            self._next_frame()
        while take(self._within_depth(self._next_frame())):
            pass
        return Losses()

    def _identity(self, told: object) -> dict[str, str]:
        identity = {str(k): str(v) for k, v in told.items()} if isinstance(told, Mapping) else {}
        self._serial = self._serial or identity.get("serial")
        if identity.get("serial") != self._serial:
            raise InstrumentError(
                f"{self.label}: its serial was {self._serial} and is now {identity.get('serial')}. "
                "Put the first camera back"
            )
        return identity

    def _next_frame(self) -> Frame:
        timeout_s = self.settings.timeout + (self._time_s or 0)
        deadline_s = time.monotonic() + timeout_s
        self.clock.check_stop()
        while (returned := self._call("grab")) is None:
            if time.monotonic() > deadline_s:
                raise PassingFault(
                    f"{self.label}: grab() returned no frame within {format_duration(timeout_s)}. "
                    "Check the camera's power and cable, and that grab() ends with `return`"
                )
            self.clock.sleep(_POLL_S)
        try:
            frame = _as_counts(returned)
        except (TypeError, ValueError) as error:
            raise InstrumentError(f"{self.label}: grab() returned {error}") from error
        if self._shape not in (None, frame.shape):
            raise InstrumentError(
                f"{self.label}: grab() returned a frame of shape {frame.shape}, after frames of "
                f"shape {self._shape}. Every frame must have the same size"
            )
        return frame.byteswap() if self.settings.swaps_bytes else frame

    def _within_depth(self, frame: Frame) -> Frame:
        """A wrong depth would misjudge saturation. Excluded lines may hold anything."""
        settings = self.settings
        if int(frame.max()) >> settings.bits:
            rows, columns = map(np.arange, frame.shape)
            image = frame[~np.isin(rows, settings.exclude_rows)]
            image = image[:, ~np.isin(columns, settings.exclude_columns)]
            if (most := int(image.max(initial=0))) >> settings.bits:
                advice = "check `bits`, and name any telemetry in `exclude_rows`"
                if np.mean(image.byteswap() >> settings.bits == 0) > _MOST_PIXELS:
                    advice += ". They fit in the other byte order, so try changing `swap_bytes`"
                raise InstrumentError(
                    f"{self.label}: counts reach {most}, which is more than {settings.bits} bits "
                    f"hold; {advice}"
                )
        return frame

    def _function(self, name: str) -> Any:
        if self._module is None:
            raise PassingFault(f"{self.label}: it is not connected")
        return getattr(self._module, name, None)

    def _call(self, name: str, *arguments: object) -> Any:
        """Call one of the file's functions. One that it lacks returns None."""
        function = self._function(name)
        with self._running(PassingFault):
            return None if function is None else function(*arguments)

    @contextmanager
    def _running(self, failure: type[InstrumentError]) -> Iterator[None]:
        """Name the user's line in any error."""
        try:
            with exit_is_a_fault(self.label):
                yield
        except DriverExited as error:
            raise failure(str(error)) from error
        except InstrumentError as error:
            kind = PassingFault if isinstance(error, PassingFault) else InstrumentError
            raise kind(f"{self.label}: {error}") from error
        except Exception as error:
            raise failure(f"{self.label}: {self._file.explain(error)}") from error


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _as_counts(returned: object) -> Frame:
    """Raises ValueError, with words that follow "grab() returned"."""
    wanted = "a frame is an array of rows and columns, with one number for each pixel"
    try:
        array = np.asarray(returned)
    except ValueError:
        raise ValueError(f"a {type(returned).__name__} of unlike things; {wanted}") from None
    if array.ndim == 3 and array.shape[2] == 1:
        array = array[:, :, 0]
    if array.ndim != 2 or not array.size or array.dtype.kind not in "uif":
        found = f"{type(returned).__name__} of shape {array.shape} and type {array.dtype}"
        raise ValueError(f"{found}; {wanted}")
    with np.errstate(invalid="ignore"):
        frame = array.astype(np.uint16, copy=False)
    if frame is not array and not np.array_equal(frame, array):
        raise ValueError(
            f"{array.dtype} values from {array.min():g} to {array.max():g}; it must return raw "
            "counts, which are whole numbers from 0 to 65535"
        )
    return frame

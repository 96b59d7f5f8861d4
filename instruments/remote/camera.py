"""The camera's role, played by a driver in a process of its own."""

import inspect
import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ClassVar

from instruments.errors import InstrumentError, PassingFault
from instruments.remote.child import Child, ChildHung, ChildLost
from instruments.remote.protocol import Call, Kind
from instruments.roles import Camera, CameraSettings, Context, Frame, Losses
from instruments.user_file import UserFile

PATIENCE_S = 10.0
"""A driver that is silent for this long, on top of its `timeout` and integration time, hangs."""
_OPENING_FACTOR = 2
"""Libraries take longer to load and to find a camera."""
_MOST_DOUBLINGS = 2
"""Each hang doubles the patience, in case the library was only slow."""
RELEASE_S = 15.0
"""How long a camera may stay taken by a dead process, as a GigE one does until its heartbeat."""
_RELEASE_POLL_S = 0.5
_TRIES_TO_RESTORE = 2
_OPENING = ("__init__", "connect", "connect_and_close")


def in_own_process(driver: type[Camera], file: UserFile | None) -> type["RemoteCamera"]:
    """A class that works `driver`, which may come from a user's file. Raises LookupError."""
    if driver.simulated or driver.manual or driver.through or driver.parking is not Camera.parking:
        raise LookupError(
            "this camera cannot have a process of its own, since it works together with the "
            "rest of the bench; take own_process out"
        )
    forwarded = {
        name: _forwarding(name)
        for name, method in inspect.getmembers(driver, inspect.isroutine)
        if not name.startswith("_")
        and name not in {*vars(RemoteCamera), "settings_model", "on_trial", "in_turn"}
        and method is not getattr(Camera, name, None)
    }
    return type(driver.__name__, (RemoteCamera,), {"driver": driver, "file": file, **forwarded})


def _forwarding(name: str) -> Callable[..., Any]:
    return lambda self, *positional, **named: self._call(name, (positional, named))


class RemoteCamera(Camera):
    """Each connection has a fresh process. The serial number and the driver's memory stay here."""

    driver: ClassVar[type[Camera]]
    file: ClassVar[UserFile | None]
    heeds_swap_bytes = True  # The driver sees to that.

    def __init__(self, settings: CameraSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._child: Child | None = None
        self._memory: dict[str, bytes] = {}
        self._serial: str | None = None
        self._time_s = 0.0
        self._hangs = 0
        self._released_by_s = 0.0
        self._is_open = False
        self._may_be_changed = False
        """Whether the camera may have settings of ours, which only a connected driver undoes."""

    def __getattr__(self, name: str) -> Any:
        """The driver's other attributes, which a user's shutter or thermometer may read."""
        if name.startswith("_") or self._child is None:
            raise AttributeError(
                f"{name} is out of reach in the camera's process; set own_process to false"
            )
        return self._call(name, None)

    def connect(self) -> dict[str, str]:
        self.close_to_reconnect()
        self._start()
        identity = dict(self._once_released("connect") or {})
        self._is_open = self._may_be_changed = True
        serial = identity.get("serial")
        self._serial = self._serial or serial
        if serial != self._serial:
            raise InstrumentError(
                f"{self.label}: its serial was {self._serial} and is now {serial}. "
                "Put the first camera back"
            )
        return identity

    def close_to_reconnect(self) -> None:
        with suppress(InstrumentError), self.clock.shielded():
            self._close()

    def close(self) -> None:
        """If this process cannot put the settings back, a fresh one does."""
        with self.clock.shielded():
            try:
                self._close()
            except InstrumentError:
                if not self._may_be_changed:
                    raise
            if self._may_be_changed:
                self._restore()
                self._may_be_changed = False

    def write_integration_time(self, integration_time_s: float) -> float:
        taken_s: float = self._call("write_integration_time", ((integration_time_s,), {}))
        self._time_s = taken_s
        return taken_s

    def read_integration_time(self) -> float | None:
        time_s: float | None = self._call("read_integration_time")
        self._time_s = time_s or self._time_s
        return time_s

    def grab(self, take: Callable[[Frame], bool]) -> Losses:
        losses: Losses = self._call("grab", take=take)
        return losses

    def _start(self) -> None:
        try:
            driver_and_settings = pickle.dumps((self.driver, self.settings))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InstrumentError(
                f"{self.label}: its class and settings cannot be sent to another process "
                f"({error}); take own_process out"
            ) from error
        self._child = child = Child(self.label, self.clock, self._memory)
        what = child.shared, self.file, driver_and_settings, self._memory, self.clock.now()
        context = {key: getattr(self.context, key) for key in ("role", "room_c", "seed", "segment")}
        try:
            self._call("__init__", (what, context))
        except BaseException:
            self._end()
            raise

    def _close(self) -> None:
        try:
            if self._child:
                self._call("close")
                self._may_be_changed &= not self._is_open
        except InstrumentError:
            self._may_be_changed |= bool(self._memory)
            raise
        finally:
            self._end()

    def _restore(self) -> None:
        for _ in range(_TRIES_TO_RESTORE):
            try:
                self._start()
                self._once_released("connect_and_close")
                return
            except PassingFault as fault:
                cause = fault
            finally:
                self._end()
        if not self._memory:
            raise InstrumentError(f"{cause}. Its settings may not have been put back")
        # A driver that has not connected calls no library, and lists what is left to put back.
        self._start()
        self._close()

    def _once_released(self, method: str) -> Any:
        while True:
            try:
                return self._call(method)
            except PassingFault:
                if self._child is None or time.monotonic() > self._released_by_s:
                    raise
            self.clock.sleep(_RELEASE_POLL_S)

    def _end(self) -> None:
        child, self._child, self._is_open = self._child, None, False
        if child:
            child.end()

    def _call(
        self,
        name: str,
        arguments: tuple[tuple[Any, ...], dict[str, Any]] | None = ((), {}),
        take: Callable[[Frame], bool] | None = None,
    ) -> Any:
        def hear(kind: Kind, content: Any) -> None:
            nonlocal take
            assert child
            if kind is Kind.WARN:
                self.context.warn(content)
            elif kind is Kind.ASK:
                self.context.ask(content)
                child.outbox.send(Kind.ANSWER)
            elif take:
                if not take(content.within(child.frames)):
                    take = None  # A few more frames may be on their way.
                child.outbox.send(Kind.ANSWER, take is not None)

        with self.in_turn():
            if (child := self._child) is None:
                raise PassingFault(f"{self.label}: it is not connected")
            try:
                return child.call(
                    Call(name, arguments, self.clock.stoppable, self._patience_s(name)), hear
                )
            except ChildLost as lost:
                was_open = self._is_open
                self._end()
                if was_open and not self._memory:
                    self.context.warn(
                        f"The {self.context.role}'s own code was started afresh, so it may not "
                        "have put back the settings that it first found. Check them."
                    )
                self._may_be_changed |= bool(self._memory)
                self._hangs += isinstance(lost, ChildHung) and self.clock.stoppable
                self._released_by_s = time.monotonic() + RELEASE_S
                raise

    def _patience_s(self, name: str) -> float:
        timeout_s = getattr(self.settings, "timeout", None)
        usual_s = PATIENCE_S + (timeout_s if isinstance(timeout_s, int | float) else 0)
        doublings: int = 2 ** min(self._hangs, _MOST_DOUBLINGS)
        return usual_s * doublings * (_OPENING_FACTOR if name in _OPENING else 1) + self._time_s

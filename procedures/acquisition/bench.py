"""The live instruments: connecting, riding out passing faults, and parking."""

import logging
from collections import Counter, deque
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

from instruments.clock import Clock
from instruments.errors import InstrumentError, NotConnected, NotParked, PassingFault
from instruments.forks import ports_kept_from_forks
from instruments.links import Wired
from instruments.roles import (
    Camera,
    CameraInfo,
    Context,
    Instrument,
    Parking,
)
from instruments.user_file import exit_is_a_fault
from procedures.acquisition.events import Event, Faulted, Listener, Parked, Warned
from procedures.findings import Code
from procedures.planning.bench_spec import BenchSpec

Result = TypeVar("Result")
Role = TypeVar("Role", bound=Instrument)

_PARKING_ROUNDS = 3
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 30.0
_PARKING_PAUSE_S = 1.0
_LONG_PAUSE_RANGE_S = 5.0, 30.0
# Libraries give no sign of life while they load, open a link or put a camera's settings back.
_CONNECTING_S, _TIDYING_S = 5.0, 10.0

log = logging.getLogger(__name__)


class Bench:
    """The instruments of a bench file. Nothing is opened until it is needed."""

    def __init__(
        self,
        spec: BenchSpec,
        clock: Clock,
        listeners: Sequence[Listener] = (),
        ask: Callable[[str], None] = Context.ask,
        ask_reading: Callable[[str, float], float | None] | None = None,
        seed: int = 0,
        segment: int = 0,
    ) -> None:
        self.spec, self.clock, self.ask = spec, clock, ask
        self.listeners = list(listeners)
        self.identities: dict[str, dict[str, str]] = {}
        self.instruments: dict[str, Instrument] = {}
        self.reconnections: Counter[str] = Counter()
        self.unparked: dict[str, NotParked] = {}
        """What `park` could not do, by role."""
        self.watch: Callable[[], object] = lambda: None
        """Looks after the bench while the run waits for a person."""
        self._camera_info: CameraInfo | None = None
        self._open_roles: set[str] = set()
        self._standing: dict[str, Callable[[], object]] = {}
        self._untold: deque[Event] = deque()
        if not spec.virtual:
            shortest_s, longest_s = _LONG_PAUSE_RANGE_S
            clock.pulse.long_pause_s = min(max(spec.options.watchdog, shortest_s), longest_s)
        room_c = spec.options.room.temperature
        # The camera comes first, because its own shutter needs it.
        for role in sorted(spec.drivers, key=lambda role: role != "camera"):
            context = Context(
                role, clock, ask, self.instruments, room_c, seed, segment, self._warn, ask_reading
            )
            with exit_is_a_fault(f"{role} ({spec.settings[role].driver})"):
                self.instruments[role] = spec.drivers[role](spec.settings[role], context)

    def _warn(self, message: str) -> None:
        self.emit(Warned(message, Code.INSTRUMENT))

    def get(self, role: str, kind: type[Role]) -> Role | None:
        """The instrument in a role, if the bench has one."""
        instrument = self.instruments.get(role)
        return instrument if isinstance(instrument, kind) else None

    @property
    def camera(self) -> Camera:
        """The camera, which every bench file has."""
        camera = self.instruments["camera"]
        assert isinstance(camera, Camera)
        return camera

    @property
    def camera_info(self) -> CameraInfo:
        """As it was when the camera first connected."""
        if self._camera_info is None:
            with self.driving("camera"):
                self._camera_info = self.camera.describe()
        return self._camera_info

    def emit(self, event: Event) -> None:
        """Tell the listeners. A closed terminal or pipe must never stop a run, or its parking."""
        self._untold.append(replace(event, time_s=round(self.clock.now(), 3)))
        # Listeners run only on the run's thread, so a helper's events wait for that to emit.
        while self._untold and not self.clock.pulse.on_helper_thread:
            stamped = self._untold.popleft()
            for listener in self.listeners:
                try:
                    with exit_is_a_fault("a listener"):
                        listener(stamped)
                except Exception:
                    log.debug("a listener failed", exc_info=True)
            self.clock.pulse.beat()

    def connect(
        self, retry: bool = True, then: Callable[[Instrument], None] = lambda _: None
    ) -> None:
        """Connect every instrument, and see that it is ready. Raises NotConnected."""
        failures = {}
        for role, instrument in self.instruments.items():
            try:
                with self.clock.pulse.allowing(_CONNECTING_S):
                    self.attempt(role, instrument.check_ready, retry)
                    self.attempt(role, partial(then, instrument), retry)
            except Exception as error:
                failures[role] = self.as_fault(role, error)
        if failures:
            raise NotConnected(failures)

    def driving(self, role: str) -> AbstractContextManager[None]:
        """For calls to a driver, which must not be able to end the process."""
        return exit_is_a_fault(self.instruments[role].label)

    def _keeping_ports(self, role: str) -> AbstractContextManager[None]:
        """The watchdog needs a port once we are dead. A camera's helper may need the camera's."""
        is_spared = role == "camera" or self.instruments[role].simulated
        return nullcontext() if is_spared else ports_kept_from_forks()

    def attempt(self, role: str, action: Callable[[], Result], retry: bool = True) -> Result:
        """Do something that is safe to repeat, reconnecting after each passing fault."""
        attempt, attempts = 1, 1 + retry * self.spec.options.retries
        while True:
            self.clock.pulse.beat()
            try:
                if attempt > 1 or role not in self.identities:
                    self._open(role, again=attempt > 1)
                with self.driving(role), self._keeping_ports(role):
                    return action()
            except PassingFault as fault:
                if attempt == attempts:
                    tries = f" (tried {attempts} times)" if attempts > 1 else ""
                    raise InstrumentError(f"{fault}{tries}") from fault
                self.emit(Faulted(role, str(fault)))
                self.clock.sleep(min(_FIRST_PAUSE_S * 2 ** (attempt - 1), _LONGEST_PAUSE_S))
                attempt += 1

    def command(self, role: str, action: Callable[[], Result]) -> Result:
        """Make a setting, and make it again after any reconnection: the unit may have restarted."""
        self._standing.pop(role, None)
        result = self.attempt(role, action)
        self._standing[role] = action
        return result

    def _open(self, role: str, again: bool = False) -> None:
        instrument = self.instruments[role]
        # An instrument that uses another's link needs that one opened, or opened again.
        if (host := instrument.through) and (
            again or role in self.identities or host not in self.identities
        ):
            self._open(host)
        self._open_roles.discard(role)
        with suppress(Exception), self.driving(role):
            instrument.close_to_reconnect()
        if role in self.identities:
            self.reconnections[role] += 1
        with self.driving(role):
            with self._keeping_ports(role):
                self.identities[role] = dict(instrument.connect() or {})
            self._open_roles.add(role)
            if isinstance(instrument, Camera) and instrument.describe() != self.camera_info:
                raise InstrumentError(
                    f"{instrument.label}: its settings were different after reconnecting"
                )
            if role in self._standing:
                self._standing[role]()

    def park(self, maybe_hot: bool = False) -> None:
        """Park and release everything, each in its own try.

        Every instrument has its first chance before any has a second, so that a dead link cannot
        keep a hot source waiting. A source that never answered was not heated through this object,
        and is tried only briefly, unless another process has left it `maybe_hot`.
        """
        self._standing.clear()
        parkings = {role: own for role, one in self.instruments.items() if (own := one.parking())}
        parkings = dict(sorted(parkings.items(), key=lambda pair: not pair[1].urgent))
        by_hand = {role for role in parkings if self.instruments[role].manual}
        with self.clock.shielded():
            ours = {role: parking for role, parking in parkings.items() if role not in by_hand}
            failures = self._park_in_rounds(ours, maybe_hot)
            with self.clock.pulse.allowing(_TIDYING_S):
                unreleased = self.close()
        for undone, causes in (("parked", self.spec.unloaded), ("released", unreleased)):
            for role, cause in causes.items():
                failures.setdefault(role, NotParked(role, undone, cause))
        self.unparked = failures
        for role in dict.fromkeys([*parkings, *failures]):
            if role in failures:
                self.emit(Parked(role, False, str(failures[role])))
            elif role in by_hand:
                request = f"set the {role} {parkings[role].state} by hand"
                self.emit(Parked(role, False, request, by_hand=True))
            else:
                self.emit(Parked(role, True, f"{role} set {parkings[role].state}"))

    def _park_in_rounds(
        self, parkings: dict[str, Parking], maybe_hot: bool
    ) -> dict[str, NotParked]:
        """Three rounds for everything; and for a source, more until `park_timeout` has passed."""
        deadline_s = self.clock.now() + self.spec.options.park_timeout
        failures: dict[str, NotParked] = {}
        waiting, rounds = list(parkings), 0
        while waiting:
            if rounds:
                self.clock.sleep(_PARKING_PAUSE_S)
            for role in waiting:
                parking = parkings[role]
                # If a source's first try hangs, the watchdog should take over without delay.
                pressing = parking.urgent and not rounds and role in self.identities
                try:
                    with self.clock.pulse.allowing(0 if pressing else _TIDYING_S):
                        self._park_one(role, parking, reconnect=rounds > 0)
                    failures.pop(role, None)
                except BaseException as error:
                    cause = self.as_fault(role, error)
                    failures[role] = NotParked(role, f"set {parking.state}", cause)
            waiting = [role for role in waiting if role in failures]
            rounds += 1
            if rounds == 1:
                for role in waiting:
                    self.emit(Faulted(role, str(failures[role])))
            if rounds >= _PARKING_ROUNDS:
                patient = self.clock.now() < deadline_s
                waiting = [
                    role
                    for role in waiting
                    if patient and parkings[role].urgent and (maybe_hot or role in self.identities)
                ]
        return failures

    def close(self) -> dict[str, InstrumentError]:
        """Release every instrument, the camera last. Returns what went wrong, by role."""
        failures = {}
        for role, instrument in reversed(self.instruments.items()):
            self._open_roles.discard(role)
            try:
                with self.driving(role):
                    instrument.close()
            except Exception as error:
                failures[role] = self.as_fault(role, error)
        return failures

    def _park_one(self, role: str, parking: Parking, reconnect: bool) -> None:
        if reconnect or role not in self._open_roles:
            self._open_to_park(role, parking, reconnect)
        with self.driving(role):
            parking.action()

    def _open_to_park(self, role: str, parking: Parking, again: bool) -> None:
        """A source that does not answer may still obey. One never accepted may be another unit."""
        try:
            self._open(role, again)
        except Exception as error:
            # Only our own links surely tell silence from a refusal.
            is_new = role not in self.identities and isinstance(self.instruments[role], Wired)
            refused = is_new and type(error) is InstrumentError
            done = None
            if parking.urgent and not refused:
                with suppress(Exception), self.driving(role):
                    done = self.instruments[role].park_unanswered()
            if done is None:
                raise
            raise InstrumentError(f"{self.as_fault(role, error)}. {done}") from error

    def as_fault(self, role: str, error: BaseException) -> InstrumentError:
        """What went wrong with an instrument, even if its driver raised an error of its own."""
        if isinstance(error, InstrumentError):
            return error
        log.debug("the driver of the %s failed", role, exc_info=error)
        return InstrumentError(f"{self.instruments[role].label}: {type(error).__name__}: {error}")

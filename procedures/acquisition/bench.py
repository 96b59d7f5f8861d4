"""The live instruments: connecting, riding out passing faults, and parking."""

import logging
from collections import ChainMap, Counter, defaultdict, deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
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
    member_of,
    role_of,
)
from instruments.user_file import exit_is_a_fault
from procedures.acquisition.events import Event, Faulted, Listener, Parked, Warned
from procedures.findings import Code
from procedures.planning.bench_spec import BenchSpec, Part

Result = TypeVar("Result")
Role = TypeVar("Role", bound=Instrument)

_PARKING_ROUNDS = 3
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 30.0
_PARKING_PAUSE_S = 1.0
_LONG_PAUSE_RANGE_S = 5.0, 30.0
# Libraries give no sign of life while they load, open a link or put a camera's settings back.
_CONNECTING_S, _TIDYING_S = 5.0, 10.0

log = logging.getLogger(__name__)


def changes(was: Mapping[str, object], now: Mapping[str, object]) -> str:
    """In words, what a camera now says of itself that it did not say before."""
    changed = (key for key in now if now[key] != was.get(key))
    return "; ".join(f"{key} was {was.get(key)} and is {now[key]}" for key in changed)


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
        self.spec, self.clock, self.ask = spec, clock, self.ending_the_run()(ask)
        self.listeners = list(listeners)
        self.identities: dict[str, dict[str, str]] = {}
        """A camera's is that of its first connection."""
        self.instruments: dict[str, Instrument] = {}
        self.reconnections: Counter[str] = Counter()
        self.unparked: dict[str, NotParked] = {}
        """What `park` could not do, by name."""
        self.parts: dict[Part, Exception | None] = {}
        """Those that use the bench, each with the error that has ended it, if one has."""
        self.shared_fault: Exception | None = None
        """An error that no camera could go on after."""
        self.watch: Callable[[], object] = lambda: None
        """Looks after the bench while the run waits for a person."""
        self._camera_infos: dict[tuple[str, str | None], CameraInfo] = {}
        self._refused: dict[str | None, InstrumentError] = {}
        """Why a camera was not accepted back. It is then used for nothing but parking."""
        self._modes: dict[str, str] = {}
        self._open_names: set[str] = set()
        self._standing: dict[str, Callable[[], object]] = {}
        self._untold: deque[Event] = deque()
        if not spec.virtual:
            shortest_s, longest_s = _LONG_PAUSE_RANGE_S
            clock.pulse.long_pause_s = min(max(spec.options.watchdog, shortest_s), longest_s)
        ask_reading = ask_reading and self.ending_the_run()(ask_reading)
        at_place: dict[str | None, dict[str, Instrument]] = defaultdict(dict)
        # The cameras come first, because their own shutters need them.
        for name in sorted(spec.drivers, key=lambda name: role_of(name) != "camera"):
            place = None if spec.is_shared(name) else member_of(name)
            own = at_place[place]
            context = Context(
                name,
                clock,
                self.ask,
                ChainMap(own, self.instruments) if place else self.instruments,
                spec.options.room.temperature,
                seed,
                segment,
                partial(self._warn, name),
                ask_reading,
                spec.positions_mm,
            )
            with exit_is_a_fault(f"{name} ({spec.settings[name].driver})"):
                instrument = spec.drivers[name](spec.settings[name], context)
            self.instruments[name] = own[role_of(name)] = instrument

    def _warn(self, name: str, message: str) -> None:
        self._emit_about(name, Warned(message, Code.INSTRUMENT))

    def _emit_about(self, name: str, event: Event) -> None:
        """What befalls a camera or its shutter concerns only that camera's parts."""
        own = (p for p in self.parts if name in self.spec.names_at(p.place).values())
        for path in [part.path for part in own] or [""]:
            self.emit(replace(event, part=path or None))

    @contextmanager
    def ending_the_run(self) -> Iterator[None]:
        """An error in the block is not the fault of the camera whose turn it is."""
        try:
            yield
        except Exception as error:
            self.shared_fault = error
            raise

    def get(self, name: str, kind: type[Role]) -> Role | None:
        """The instrument of that name, if the bench has one."""
        instrument = self.instruments.get(name)
        return instrument if isinstance(instrument, kind) else None

    def camera_info(self, name: str, mode: str | None) -> CameraInfo:
        """As a camera was when it first connected, or first entered the mode."""
        return self._camera_infos[name, mode]

    def enter_mode(self, name: str, mode: str | None) -> bool:
        """Put a camera into a mode, and again after any reconnection. Says whether it changed."""
        if mode is None or self._modes.get(name) == mode:
            return False
        self._modes.pop(name, None)
        self._standing.pop(name, None)
        self.attempt(name, partial(self._confirm_camera, name, mode))
        self._modes[name] = mode
        return True

    def _confirm_camera(self, name: str, mode: str | None) -> None:
        camera = self.instruments[name]
        assert isinstance(camera, Camera)
        if mode is not None:
            camera.enter_mode(mode, self.spec.options.modes[mode].features)
        info = camera.describe()
        if self._camera_infos.setdefault((name, mode), info) != info:
            when = "reconnecting" if mode is None else f"entering the mode {mode} again"
            raise InstrumentError(f"{camera.label}: its settings were different after {when}")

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
        self,
        retry: bool = True,
        then: Callable[[Instrument], None] = lambda _: None,
        without: Collection[str] = (),
    ) -> None:
        """Connect every instrument, and see that it is ready. Raises NotConnected."""
        failures = {}
        for name, instrument in self.instruments.items():
            if name in without:
                continue
            try:
                with self.clock.pulse.allowing(_CONNECTING_S):
                    self.attempt(name, instrument.check_ready, retry)
                    self.attempt(name, partial(then, instrument), retry)
            except Exception as error:
                failures[name] = self.as_fault(name, error)
        if failures:
            raise NotConnected(failures)

    def driving(self, name: str) -> AbstractContextManager[None]:
        """For calls to a driver, which must not be able to end the process."""
        return exit_is_a_fault(self.instruments[name].label)

    def _keeping_ports(self, name: str) -> AbstractContextManager[None]:
        """The watchdog needs a port once we are dead. A camera's helper may need the camera's."""
        is_spared = role_of(name) == "camera" or self.instruments[name].simulated
        return nullcontext() if is_spared else ports_kept_from_forks()

    def attempt(self, name: str, action: Callable[[], Result], retry: bool = True) -> Result:
        """Do something that is safe to repeat, reconnecting after each passing fault."""
        with self.ending_the_run() if self.spec.is_shared(name) else nullcontext():
            return self._attempt(name, action, 1 + retry * self.spec.options.retries)

    def _attempt(self, name: str, action: Callable[[], Result], attempts: int) -> Result:
        attempt = 1
        while True:
            self.clock.pulse.beat()
            try:
                self._refuse_a_changed_camera(name)
                if attempt > 1 or name not in self._open_names:
                    self._open(name, again=attempt > 1)
                    self._refuse_a_changed_camera(name)
                with self.driving(name), self._keeping_ports(name):
                    return action()
            except PassingFault as fault:
                if attempt == attempts:
                    tries = f" (tried {attempts} times)" if attempts > 1 else ""
                    raise InstrumentError(f"{fault}{tries}") from fault
                self._emit_about(name, Faulted(name, str(fault)))
                self.clock.sleep(min(_FIRST_PAUSE_S * 2 ** (attempt - 1), _LONGEST_PAUSE_S))
                attempt += 1

    def _refuse_a_changed_camera(self, name: str) -> None:
        if error := self._refused.get(name) or self._refused.get(self.spec.host_of(name)):
            raise InstrumentError(str(error)) from error

    def command(self, name: str, action: Callable[[], Result]) -> Result:
        """Make a setting, and make it again after any reconnection: the unit may have restarted."""
        self._standing.pop(name, None)
        result = self.attempt(name, action)
        self._standing[name] = action
        return result

    def _open(self, name: str, again: bool = False) -> None:
        instrument = self.instruments[name]
        # An instrument that uses another's link needs that one opened, or opened again.
        if (host := self.spec.host_of(name)) and (
            again or name in self.identities or host not in self.identities
        ):
            self._open(host)
        self._open_names.discard(name)
        with suppress(Exception), self.driving(name):
            instrument.close_to_reconnect()
        if name in self.identities:
            self.reconnections[name] += 1
        first = self.identities.get(name) if isinstance(instrument, Camera) else None
        try:
            with self.driving(name):
                with self._keeping_ports(name):
                    now = dict(instrument.connect() or {})
                self.identities[name] = now if first is None else first
                self._open_names.add(name)
                if first is not None and (changed := changes(first, dict.fromkeys(first) | now)):
                    self._refused[name] = InstrumentError(
                        f"{instrument.label}: it is not as it was before reconnecting: {changed}. "
                        "Put that back"
                    )
                    return
                if isinstance(instrument, Camera):
                    self._confirm_camera(name, self._modes.get(name))
                if name in self._standing:
                    self._standing[name]()
        except InstrumentError as error:
            if first is not None and not isinstance(error, PassingFault):
                self._refused[name] = error
            raise

    def park(self, maybe_hot: bool = False) -> None:
        """Park and release everything, each in its own try.

        Every instrument has its first chance before any has a second, so that a dead link cannot
        keep a hot source waiting. A source that never answered was not heated through this object,
        and is tried only briefly, unless another process has left it `maybe_hot`.
        """
        self._standing.clear()
        self._modes.clear()
        parkings = {name: own for name, one in self.instruments.items() if (own := one.parking())}
        parkings = dict(sorted(parkings.items(), key=lambda pair: not pair[1].urgent))
        by_hand = {name for name in parkings if self.instruments[name].manual}
        with self.clock.shielded():
            ours = {name: parking for name, parking in parkings.items() if name not in by_hand}
            failures = self._park_in_rounds(ours, maybe_hot)
            with self.clock.pulse.allowing(_TIDYING_S):
                unreleased = self.close()
        for undone, causes in (("parked", self.spec.unloaded), ("released", unreleased)):
            for name, cause in causes.items():
                failures.setdefault(name, NotParked(name, undone, cause))
        self.unparked = failures
        for name in dict.fromkeys([*parkings, *failures]):
            if name in failures:
                self._emit_about(name, Parked(name, False, str(failures[name])))
            elif name in by_hand:
                request = f"set the {name} {parkings[name].state} by hand"
                self._emit_about(name, Parked(name, False, request, by_hand=True))
            else:
                self._emit_about(name, Parked(name, True, f"{name} set {parkings[name].state}"))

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
            for name in waiting:
                parking = parkings[name]
                # If a source's first try hangs, the watchdog should take over without delay.
                pressing = parking.urgent and not rounds and name in self.identities
                try:
                    with self.clock.pulse.allowing(0 if pressing else _TIDYING_S):
                        self._park_one(name, parking, reconnect=rounds > 0)
                    failures.pop(name, None)
                except BaseException as error:
                    cause = self.as_fault(name, error)
                    failures[name] = NotParked(name, f"set {parking.state}", cause)
            waiting = [name for name in waiting if name in failures]
            rounds += 1
            if rounds == 1:
                for name in waiting:
                    self._emit_about(name, Faulted(name, str(failures[name])))
            if rounds >= _PARKING_ROUNDS:
                patient = self.clock.now() < deadline_s
                waiting = [
                    name
                    for name in waiting
                    if patient and parkings[name].urgent and (maybe_hot or name in self.identities)
                ]
        return failures

    def close(self) -> dict[str, InstrumentError]:
        """Release every instrument, the cameras last. Returns what went wrong, by name."""
        failures = {}
        for name, instrument in reversed(self.instruments.items()):
            self._open_names.discard(name)
            try:
                with self.driving(name):
                    instrument.close()
            except Exception as error:
                failures[name] = self.as_fault(name, error)
        return failures

    def _park_one(self, name: str, parking: Parking, reconnect: bool) -> None:
        if reconnect or name not in self._open_names:
            self._open_to_park(name, parking, reconnect)
        with self.driving(name):
            parking.action()

    def _open_to_park(self, name: str, parking: Parking, again: bool) -> None:
        """A source that does not answer may still obey. One never accepted may be another unit."""
        try:
            self._open(name, again)
        except Exception as error:
            # Only our own links surely tell silence from a refusal.
            is_new = name not in self.identities and isinstance(self.instruments[name], Wired)
            refused = is_new and type(error) is InstrumentError
            done = None
            if parking.urgent and not refused:
                with suppress(Exception), self.driving(name):
                    done = self.instruments[name].park_unanswered()
            if done is None:
                raise
            raise InstrumentError(f"{self.as_fault(name, error)}. {done}") from error

    def as_fault(self, name: str, error: BaseException) -> InstrumentError:
        """What went wrong with an instrument, even if its driver raised an error of its own."""
        if isinstance(error, InstrumentError):
            return error
        log.debug("the driver of the %s failed", name, exc_info=error)
        return InstrumentError(f"{self.instruments[name].label}: {type(error).__name__}: {error}")

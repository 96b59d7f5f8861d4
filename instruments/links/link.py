"""Questions and answers over a port: timeouts, retries, staying in step, and the wire log."""

import logging
import re
import time
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar, cast

from instruments.clock import Clock
from instruments.errors import InstrumentError, PassingFault
from instruments.links.ports import SerialPort, VisaPort
from instruments.links.replies import Framing, Refusal, Unrelated, line
from instruments.links.settings import LinkSettings, is_visa
from instruments.quantities import format_duration
from instruments.roles import Instrument

ATTEMPTS = 3
_PATIENCE = 5
"""How many timeouts `patiently` waits."""
_LONGEST_REPLY = 4096
_LONGEST_SHOWN = 120

_log = logging.getLogger("instruments.wire")

T = TypeVar("T")


@dataclass(frozen=True)
class Dialect:
    """How a unit's messages are delimited and paced."""

    terminator: bytes = b"\r"
    """Appended to every command."""
    framing: Framing = line
    probe: tuple[bytes, bytes] | None = None
    """A harmless question, and a regular expression found in its answer and in no other."""
    gap_s: float = 0.0
    """The least time between one message and the next command."""
    binary: bool = False
    """Whether errors and the log show bytes in hexadecimal."""


class _NoAnswer(Exception):
    """One attempt got silence or nonsense."""


class Link:
    """One instrument's link. It raises only PassingFault, InstrumentError and Interrupted.

    A reply that was given up on may still come, and must not be taken for the answer to a later
    question. So after any exchange that did not end well, even across `close` and `open`, the
    link first asks the dialect's probe and drops everything up to its answer. Without a probe it
    drops one answer to the question itself, and whatever follows until the line is quiet.
    """

    def __init__(
        self, settings: LinkSettings, label: str, clock: Clock, dialect: Dialect | None = None
    ) -> None:
        self._settings = settings
        self._label = label
        self._clock = clock
        self._dialect = dialect or Dialect()
        self._timeout_s, self._attempts = settings.timeout, ATTEMPTS
        self._port: SerialPort | VisaPort | None = None
        self._buffer = bytearray()
        self._unanswered: set[bytes] = set()
        self._free_at_s = float("-inf")
        self._asked = "nothing"
        self._received = b""

    def open(self, lines: Mapping[str, bool] | None = None) -> None:
        """Open the port afresh. `lines` gives a serial port's `dtr` and `rts` from the start."""
        self.close()
        try:
            if is_visa(self._settings.address):
                self._port = VisaPort(self._settings)
            else:
                self._port = SerialPort(self._settings, lines or {})
        except Exception as error:
            # Both libraries raise ValueError for an address or a setting that can never work.
            kind = InstrumentError if isinstance(error, ValueError) else PassingFault
            raise kind(
                f"{self._label}: cannot open it: {error}. Check the address and the cable, "
                "and that no other program has the port"
            ) from error
        # A refused TCP connection opens in pyvisa-py, and fails only when it is first used.
        self._asked, self._received = "nothing yet", b""
        self._discard(quiet_s=0)

    def close(self) -> None:
        """Release the port, even one that has vanished."""
        port, self._port = self._port, None
        if port is not None:
            with suppress(Exception):
                port.close()

    def write(self, command: bytes) -> None:
        """Send, once, a command that gets no reply."""
        self._begin(command)
        self._discard(quiet_s=0)
        self._send(command)

    def query(
        self,
        command: bytes,
        parse: Callable[[bytes], T],
        *,
        first: bytes | Sequence[bytes] = (),
        repeat: bool = True,
        timeout_s: float | None = None,
    ) -> T:
        """Ask, and return the answer as `parse` reads it.

        `first` is a command with no reply, or several, sent just before: the question checks its
        effect. Pass `repeat=False` for what must not happen twice, such as a toggle.
        """
        first = [first] if isinstance(first, bytes) else first
        commands = [*first, command]
        self._begin(*commands)
        began_s, sent, failures = time.monotonic(), False, []
        for _ in range(self._attempts):
            try:
                if self._unanswered:
                    self._resynchronise(command if repeat else None, began_s)
                sent = True
                return self._exchange(commands, parse, timeout_s or self._timeout_s)
            except Refusal as refusal:
                # If it was `first` that was refused, the question's answer is still to come.
                if not first:
                    self._unanswered.discard(command)
                raise self.error(str(refusal)) from None
            except _NoAnswer as cause:
                _log.debug("%s: %s", self._label, cause)
                failures.append((str(cause), self._received))
                if sent and not repeat:
                    break
                self._clock.check_stop()
        if not sent:
            # A unit that cannot answer may still hear, and this may be the command that cools it.
            for order in first or [command] * repeat:
                self._send(order)
        # The attempt that heard something says most about what is wrong.
        why, self._received = max(failures, key=lambda failure: bool(failure[1]))
        advice = "the baud rate and the driver" if self._received else "its power and its cable"
        raise self.error(f"{why}. Check {advice}", PassingFault)

    @contextmanager
    def patiently(self) -> Iterator[None]:
        """Within the block a question is asked once, and a late answer is waited for."""
        self._timeout_s, self._attempts = _PATIENCE * self._settings.timeout, 1
        try:
            yield
        finally:
            self._timeout_s, self._attempts = self._settings.timeout, ATTEMPTS

    def set_line(self, name: str, asserted: bool) -> None:
        """Drive a serial port's `dtr` or `rts`."""
        self._begin(f"{name.upper()} {'on' if asserted else 'off'}".encode())
        _log.debug("%s > %s", self._label, self._asked)
        with self._open_port() as port:
            cast(SerialPort, port).set_line(name, asserted)

    def error(self, cause: str, kind: type[InstrumentError] = InstrumentError) -> InstrumentError:
        """An error that names the instrument, the latest command and the bytes received."""
        received = self._show(self._received[:_LONGEST_SHOWN]) if self._received else "nothing"
        more = " and more" if len(self._received) > _LONGEST_SHOWN else ""
        return kind(f"{self._label}: sent {self._asked}, received {received}{more}: {cause}")

    def _begin(self, *commands: bytes) -> None:
        self._asked = " then ".join(map(self._show, commands))
        self._received = b""

    def _exchange(self, commands: list[bytes], parse: Callable[[bytes], T], timeout_s: float) -> T:
        self._pace()
        self._discard(quiet_s=0)
        self._received = b""
        self._unanswered.add(commands[-1])
        for command in commands:
            self._send(command)
        for reply in self._replies(timeout_s):
            try:
                value = parse(reply)
            except Unrelated:
                continue
            except ValueError as error:
                raise _NoAnswer(f"garbled reply, {error}") from error
            self._unanswered.discard(commands[-1])
            return value
        raise _NoAnswer(f"no answer within {format_duration(timeout_s)}")

    def _resynchronise(self, question: bytes | None, began_s: float) -> None:
        probe, pattern = self._dialect.probe or (question, b"")

        def recognise(reply: bytes) -> None:
            if not re.search(pattern, reply):
                raise Unrelated

        # The probe's answer proves that we are in step, unless an older one may still come.
        certain = self._dialect.probe is not None and probe not in self._unanswered
        if probe is not None:
            self._exchange([probe], recognise, self._timeout_s)
            if not certain:
                self._unanswered.add(probe)
        if not certain:
            # A unit that took this long over one reply may take as long over the next.
            self._discard(quiet_s=self._timeout_s + time.monotonic() - began_s)
        self._unanswered.clear()

    def _pace(self) -> None:
        if (wait_s := self._free_at_s - self._clock.now()) > 0:
            self._clock.sleep(wait_s)

    def _send(self, command: bytes) -> None:
        self._pace()
        message = command + self._dialect.terminator
        _log.debug("%s > %s", self._label, self._show(message))
        with self._open_port() as port:
            port.write(message)
        self._free_at_s = self._clock.now() + self._dialect.gap_s

    def _replies(self, timeout_s: float) -> Iterator[bytes]:
        """Yield each whole message that arrives in time, by real time and not by `clock`."""
        deadline_s = time.monotonic() + timeout_s
        unlogged, late = b"", False
        try:
            while not late and len(self._buffer) < _LONGEST_REPLY:
                chunk = self._read(wait=True)
                # Bytes may have waited while this process was held up, so they get one more
                # timeout. The limit stops a unit that never falls silent.
                late = time.monotonic() > deadline_s + (self._settings.timeout if chunk else 0)
                if not chunk:
                    self._clock.check_stop()
                    continue
                unlogged += chunk
                self._received = (self._received + chunk)[:_LONGEST_REPLY]
                self._buffer += chunk
                while (reply := self._dialect.framing(self._buffer)) is not None:
                    self._log_received(unlogged)
                    unlogged = b""
                    yield reply
        finally:
            self._log_received(unlogged)

    def _discard(self, quiet_s: float) -> None:
        """Drop what arrives until nothing has for `quiet_s`."""
        self._buffer.clear()
        dropped = b""
        last_s = time.monotonic()
        deadline_s = last_s + ATTEMPTS * quiet_s + self._settings.timeout
        while len(dropped) < _LONGEST_REPLY and time.monotonic() < deadline_s:
            if chunk := self._read(wait=quiet_s > 0):
                dropped, last_s = dropped + chunk, time.monotonic()
            elif time.monotonic() - last_s >= quiet_s:
                break
            else:
                self._clock.check_stop()
        self._log_received(dropped, " (dropped)")

    def _read(self, wait: bool) -> bytes:
        with self._open_port() as port:
            chunk = port.read(wait)
        if chunk and wait:
            self._free_at_s = self._clock.now() + self._dialect.gap_s
        return chunk

    def _log_received(self, data: bytes, note: str = "") -> None:
        if data:
            _log.debug("%s < %s%s", self._label, self._show(data), note)

    @contextmanager
    def _open_port(self) -> Iterator[SerialPort | VisaPort]:
        if self._port is None:
            raise self.error("the link is not open", PassingFault)
        try:
            yield self._port
        except Exception as error:
            # Which exception a vanished port raises depends on the library, system and call.
            cause = f"the link is down ({error}). Check the address, its power and its cable"
            raise self.error(cause, PassingFault) from error

    def _show(self, data: bytes) -> str:
        return data.hex(" ").upper() if self._dialect.binary else repr(data).removeprefix("b")


class Wired(Instrument):
    """An instrument on a link. List it before the role, and mix LinkSettings into the settings."""

    def dialect(self) -> Dialect:
        """How the unit talks. By default commands end in CR and replies are lines."""
        return Dialect()

    @cached_property
    def link(self) -> Link:
        """The link is open between `connect` and `close`."""
        return Link(cast(LinkSettings, self.settings), self.label, self.clock, self.dialect())

    def connect(self) -> dict[str, str]:
        try:
            self.link.open()
            return self.identify()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.link.close()

    def park_unanswered(self) -> str:
        self.link.open()
        return super().park_unanswered()

    @abstractmethod
    def identify(self) -> dict[str, str]:
        """Check that the right unit answers, and return its identity. Moves and heats nothing."""

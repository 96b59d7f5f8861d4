"""The run's hold on one camera's process: starting it, hearing from it, and ending it."""

import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from io import BufferedReader
from queue import Empty, SimpleQueue
from typing import Any

from instruments.clock import Clock
from instruments.errors import PassingFault
from instruments.forks import keep_from_forks
from instruments.processes import start_module
from instruments.quantities import format_duration
from instruments.remote import protocol
from instruments.remote.protocol import Call, Kind, Outbox

_TICK_S = 0.05
_STARTING_S = 60.0
_DYING_S = 2.0
_LOGGED_BYTES_A_MINUTE = 1 << 16
"""A library that prints without end must not fill the disk on which the captures go."""
_PLAIN_OUTPUT = {"PYTHONUNBUFFERED": "1", "PYTHONIOENCODING": "utf-8:backslashreplace"}

log = logging.getLogger(__name__)


class ChildLost(PassingFault):
    """The camera's process crashed, or hung and was ended."""


class ChildHung(ChildLost):
    """It gave no sign of life."""


class Child:
    """It takes one call at a time. Every wait for it gives signs of life, and heeds a stop."""

    def __init__(self, label: str, clock: Clock, memory: dict[str, bytes]) -> None:
        """`memory` is kept up to date with the driver's, whose values stay pickled."""
        self._label, self._clock, self._memory = label, clock, memory
        self._heard: SimpleQueue[tuple[Kind, Any] | None] = SimpleQueue()
        self._unanswered: Call | None = None
        self._greeted = False
        self.shared = protocol.new_shared_memory()
        try:
            self._process = process = start_module(
                "instruments.remote",
                _PLAIN_OUTPUT,
                pass_fds=[self.shared] if isinstance(self.shared, int) else [],
                **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
            )
        except OSError as error:
            raise PassingFault(f"{label}: its process could not be started: {error}") from error
        finally:
            self.frames = protocol.mapped(self.shared)
        assert process.stdin
        keep_from_forks(process.stdin.fileno())
        self.outbox = Outbox(process.stdin)
        log.debug("%s: its process has the id %d", label, process.pid)
        # The context says which run's log takes a thread's lines.
        self._readers = [
            threading.Thread(target=copy_context().run, args=(read, pipe), daemon=True)
            for read, pipe in ((self._listen, process.stdout), (self._log_output, process.stderr))
        ]
        for reader in self._readers:
            reader.start()

    def call(self, call: Call, hear: Callable[[Kind, Any], None]) -> Any:
        """Return what the driver returns, or raise what it raises. `hear` gets the rest.

        If this is left early, the driver is not waited for until the next call, so that a stuck
        camera cannot delay the parking of a source.
        """
        if not self._greeted:
            self._next("start", _STARTING_S)
            self._greeted = True
        if self._unanswered:
            self._outcome(self._unanswered, lambda *_: None)
        self.outbox.send(Kind.CALL, call)
        self._unanswered = call
        try:
            kind, content = self._outcome(call, hear)
        except BaseException:
            self.outbox.send(Kind.ABANDON)
            raise
        if kind is Kind.RAISED:
            raise content
        return content

    def end(self) -> None:
        """Kill it, with any helpers that its library has started."""
        process = self._process
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_DYING_S)
        assert process.stdin
        with suppress(OSError):
            process.stdin.close()
        # Its last words may be a setting's original value, or where it crashed.
        for reader in self._readers:
            self._clock.pulse.beat()
            reader.join(_DYING_S)

    def _outcome(self, call: Call, hear: Callable[[Kind, Any], None]) -> tuple[Kind, Any]:
        allowance_s = 0.0
        while True:
            kind, content = self._next(call.name, call.patience_s + allowance_s)
            if kind in (Kind.RETURNED, Kind.RAISED):
                self._unanswered = None
                return kind, content
            if kind is Kind.BEAT:
                allowance_s = content
            else:
                hear(kind, content)

    def _next(self, doing: str, patience_s: float) -> tuple[Kind, Any]:
        """Silence is counted in ticks, so time that the computer sleeps is not."""
        for _ in range(round(patience_s / _TICK_S)):
            self._clock.check_stop()
            try:
                if message := self._heard.get(timeout=_TICK_S):
                    return message
            except Empty:
                # A helper that its library forked may keep the pipe open.
                if self._process.poll() is None:
                    continue
            raise ChildLost(f"{self._label}: its process {self._fate()} (the call was {doing})")
        waited = format_duration(round(patience_s, 1))
        raise ChildHung(
            f"{self._label}: its process hung for {waited}, and was ended (the call was {doing})"
        )

    def _fate(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            status = self._process.wait(_DYING_S)
            if status < 0:
                return f"died: {signal.strsignal(-status)}"
            # Windows reports a crash as a status that is known by its hexadecimal digits.
            return f"ended with status {hex(status) if status > 255 else status}"
        return "stopped answering"

    def _listen(self, pipe: BufferedReader) -> None:
        try:
            with pipe:
                while (line := pipe.readline()) and not line.endswith(protocol.GREETING):
                    self._log(line)
                if line:
                    self._heard.put((Kind.BEAT, 0.0))
                for kind, content in protocol.messages(pipe):
                    if kind is Kind.MEMORY:
                        self._memory.update([content])
                        kind, content = Kind.BEAT, 0.0
                    self._heard.put((kind, content))
        finally:
            self._heard.put(None)

    def _log_output(self, pipe: BufferedReader) -> None:
        room, renewed_s = _LOGGED_BYTES_A_MINUTE, 0.0
        with pipe, suppress(OSError):
            while text := pipe.readline(room) if room > 0 else pipe.read1(1 << 16):
                if time.monotonic() >= renewed_s:
                    room, renewed_s = _LOGGED_BYTES_A_MINUTE, time.monotonic() + 60
                if room > 0:
                    self._log(text)
                    if (room := room - len(text)) <= 0:
                        log.info("%s prints too much, so up to a minute is left out", self._label)

    def _log(self, text: bytes) -> None:
        for line in filter(None, text.decode(errors="replace").splitlines()):
            log.info("%s printed: %s", self._label, line)

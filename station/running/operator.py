"""The person at the bench, who answers at the terminal or on the live page."""

import os
import signal
import sys
import threading
import time
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import NamedTuple

from instruments.errors import InstrumentError
from instruments.quantities import TEMPERATURE, format_duration
from procedures.acquisition.bench import Bench
from procedures.acquisition.events import Prompted, Warned
from procedures.errors import InputError
from procedures.findings import Code

_POLL_S = 0.05
_WATCH_EVERY_S = 1.0
_PLAUSIBLE_K = 2.0
"""A reading further than this from its setpoint must be typed twice."""
_DONE = ("", "y", "yes", "ok", "done")
_REFUSALS = ("n", "no", "q", "quit", "stop", "abort")


class Prompt(NamedTuple):
    """What the operator is asked."""

    number: int
    message: str
    takes_reading: bool


class Operator:
    """`answer`, `stop` and `pending` may be used from any thread."""

    def __init__(self, yes: bool = False, remote: bool = False) -> None:
        self.yes = yes
        self.bench: Bench | None = None
        self.pending: Prompt | None = None
        """The prompt that waits for an answer."""
        self._remote = remote
        self._asked = 0
        self._answer = 0, ""
        self._lines: SimpleQueue[str] = SimpleQueue()
        self._reader: threading.Thread | None = None

    def answer(self, number: int, typed: str = "") -> None:
        """Say that a prompt is done. A late answer to an earlier one does nothing."""
        if number == self._asked:
            self._answer = number, typed

    def stop(self) -> None:
        """End the run as Ctrl-C does."""
        if self.bench:
            self.bench.clock.request_stop(signal.SIGINT, "stopped by the operator")

    def confirm(self, message: str) -> None:
        """Ask, unless --yes was given."""
        if not self.yes:
            self.ask(message)
        elif self.bench and not self.bench.spec.virtual:
            self.bench.emit(Prompted(message, skipped=True))

    def ask(self, message: str) -> None:
        """Return when the operator has done it. Waiting too long ends the run."""
        while self._prompt(message, takes_reading=False):
            pass

    def ask_reading(self, message: str, setpoint_c: float) -> float | None:
        """Like `ask`, but the answer may be the temperature on the source's panel."""
        doubted_c, words = None, f"{message} Type what its panel shows, if you can."
        while typed := self._prompt(words, takes_reading=True):
            try:
                reading_c = TEMPERATURE.parse(f"{typed} C" if typed[-1].isdigit() else typed)
            except ValueError:
                words = (
                    f"{message} {typed[:40]!r} is not a temperature. Type one like {setpoint_c:.2f}"
                )
                continue
            if abs(reading_c - setpoint_c) <= _PLAUSIBLE_K or reading_c == doubted_c:
                return reading_c
            doubted_c = reading_c
            words = f"{message} {reading_c:g} °C is far from that. If it is right, type it again."
        return None

    def _prompt(self, message: str, takes_reading: bool) -> str:
        """Returns what was typed, or nothing if that only says that it is done."""
        assert self.bench
        self._listen()
        self._asked += 1
        self.pending = Prompt(self._asked, message, takes_reading)
        self.bench.emit(Prompted(message, takes_reading=takes_reading))
        try:
            typed = self._wait(self.bench, message).strip()
        finally:
            self.pending = None
        if typed.lower() in _REFUSALS:
            self.stop()
            self.bench.clock.check_stop()
        return "" if typed.lower() in _DONE else typed

    def _wait(self, bench: Bench, message: str) -> str:
        timeout_s = bench.spec.options.prompt_timeout
        deadline = time.monotonic() + timeout_s
        watched = time.monotonic()
        while self._answer[0] != self._asked:
            bench.clock.check_stop()
            if time.monotonic() > deadline:
                raise InstrumentError(f"nobody answered in {format_duration(timeout_s)}: {message}")
            if time.monotonic() - watched > _WATCH_EVERY_S:
                bench.watch()
                watched = time.monotonic()
            try:
                line = self._lines.get(timeout=_POLL_S)
            except Empty:
                continue
            if line:
                self._reader = None
                return line
            if not self._remote:
                self._nobody_there(bench, message)
                return ""
        return self._answer[1]

    def _nobody_there(self, bench: Bench, message: str) -> None:
        # A hang-up closes the terminal just before its signal arrives.
        time.sleep(_POLL_S)
        bench.clock.check_stop()
        if not bench.spec.virtual:
            # With confirmations skipped, only a script's open bench still asks. It has no flags.
            others = ", answer on the live page with --web, or confirm with --yes"
            raise InputError(
                f"there is no terminal to answer this: {message}\n"
                f"Run at a terminal{'' if self.yes else others}."
            )
        bench.emit(
            Warned(
                f"The simulated run went on, with nobody to answer: {message}", Code.HOUSEKEEPING
            )
        )

    def _listen(self) -> None:
        """Wait for one line, on a thread. Nothing typed before the prompt can answer it."""
        if self._reader and self._reader.is_alive():
            return
        self._lines = SimpleQueue()
        if _in_the_background():
            self._lines.put("")
            return
        _forget_typing()
        self._reader = threading.Thread(target=_read_line, args=(self._lines,), daemon=True)
        self._reader.start()


def _read_line(lines: SimpleQueue[str]) -> None:
    """Queue one line, or "" at the end of input.

    It reads the descriptor itself, because Python aborts at exit if a thread is inside sys.stdin.
    """
    line = b""
    with suppress(OSError, ValueError, AttributeError):
        while not line.endswith(b"\n") and (byte := os.read(sys.stdin.fileno(), 1)):
            line += byte
    lines.put(line.decode(errors="replace"))


def _in_the_background() -> bool:
    """A background job that touches the terminal is suspended, which would leave the source hot."""
    if sys.platform != "win32":
        with suppress(OSError, ValueError, AttributeError):
            return os.tcgetpgrp(sys.stdin.fileno()) != os.getpgrp()
    return False


def _forget_typing() -> None:
    if sys.stdin is None or not sys.stdin.isatty():
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        with suppress(termios.error):
            termios.tcflush(sys.stdin, termios.TCIFLUSH)

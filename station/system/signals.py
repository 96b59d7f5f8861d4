"""Turning every way of ending a process that can be caught into a request to stop."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from types import FrameType
from typing import Any

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
ENDINGS = [signal.Signals[name] for name in _NAMES if hasattr(signal, name)]
"""The signals of this system that ask a process to end."""

OnStop = Callable[[int, str], None]

_replaced: list[tuple[signal.Signals, Any]] = []
"""The handlers that ours have replaced, oldest first."""
_forking = threading.local()


@contextmanager
def stopping_by(on_stop: OnStop, endings: Sequence[signal.Signals] = ENDINGS) -> Iterator[None]:
    """Within the block, each of the signals calls `on_stop` and does nothing else."""

    def handle(number: int, _: FrameType | None) -> None:
        on_stop(number, f"stopped by {signal.Signals(number).name}")

    with ExitStack() as stack:
        # Python lets only the main thread handle signals.
        if threading.current_thread() is threading.main_thread():
            for number in endings:
                under_nohup = number.name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN
                if not under_nohup:
                    stack.enter_context(_handling(number, handle))
        yield


@contextmanager
def guarding_the_bench(on_stop: OnStop) -> Iterator[None]:
    """As `stopping_by`; and nothing suspends or closes the process until the block has ended."""
    with ExitStack() as stack:
        stack.enter_context(stopping_by(on_stop))
        if sys.platform == "win32":
            from station.system.windows import delaying_shutdown

            stack.enter_context(delaying_shutdown(on_stop))
        stack.enter_context(never_suspended())
        yield


@contextmanager
def never_suspended() -> Iterator[None]:
    """Ignore Ctrl-Z, which would leave a hot source with nobody watching it."""
    with ExitStack() as stack:
        if sys.platform != "win32" and threading.current_thread() is threading.main_thread():
            stack.enter_context(_handling(signal.SIGTSTP, signal.SIG_IGN))
        yield


@contextmanager
def _handling(number: signal.Signals, handler: Any) -> Iterator[None]:
    replaced = number, signal.signal(number, handler) or signal.SIG_DFL
    _replaced.append(replaced)
    try:
        yield
    finally:
        signal.signal(*replaced)
        with suppress(ValueError):
            _replaced.remove(replaced)


if sys.platform != "win32":
    # A forked child gets the handlers that the program had without us. Signals are held back until
    # then, or one that is sent to a new child would be lost, or be taken for the run's own.

    def _hold_back() -> None:
        _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, ENDINGS if _replaced else [])

    def _let_through() -> None:
        signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)

    def _restore_in_child() -> None:
        if _replaced:
            signal.set_wakeup_fd(-1)
        while _replaced:
            number, handler = _replaced.pop()
            # Ctrl-Z must not suspend a camera's helper under a run that goes on.
            if number in ENDINGS:
                signal.signal(number, handler)
        _let_through()

    os.register_at_fork(
        before=_hold_back, after_in_parent=_let_through, after_in_child=_restore_in_child
    )

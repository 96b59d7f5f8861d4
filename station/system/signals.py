"""Turning every way of ending a process that can be caught into a request to stop."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from types import FrameType

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
ENDINGS = [signal.Signals[name] for name in _NAMES if hasattr(signal, name)]
"""The signals of this system that ask a process to end."""

OnStop = Callable[[int, str], None]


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
                    stack.callback(
                        signal.signal, number, signal.signal(number, handle) or signal.SIG_DFL
                    )
        yield


@contextmanager
def guarding_the_bench(on_stop: OnStop) -> Iterator[None]:
    """As `stopping_by`; and nothing suspends or closes the process until the block has ended."""
    with ExitStack() as stack:
        stack.enter_context(stopping_by(on_stop))
        if sys.platform == "win32":
            from station.system.windows import holding_off_the_end

            stack.enter_context(holding_off_the_end(on_stop))
        stack.enter_context(never_suspended())
        yield


@contextmanager
def never_suspended() -> Iterator[None]:
    """Ignore Ctrl-Z, which would leave a hot source with nobody watching it."""
    with ExitStack() as stack:
        if sys.platform != "win32" and threading.current_thread() is threading.main_thread():
            stack.callback(
                signal.signal, signal.SIGTSTP, signal.signal(signal.SIGTSTP, signal.SIG_IGN)
            )
        yield

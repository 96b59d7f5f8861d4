"""The camera's process. It calls the driver as it is told, and ends when the run has gone."""

import faulthandler
import logging
import os
import pickle
import signal
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, NoReturn

import numpy as np

from instruments.clock import RealClock
from instruments.errors import DriverExited, InstrumentError, Interrupted, PassingFault
from instruments.forks import keep_from_forks
from instruments.processes import made_private
from instruments.remote import protocol
from instruments.remote.protocol import SHARED_BYTES, Call, Kind, Outbox, Place
from instruments.roles import Camera, Context, Frame
from instruments.user_file import UserFile, exit_is_a_fault

_TICK_S = 0.1
_GRACE_S = 3.0
"""How much longer than the run would wait a stuck process lives, in case the run is gone too."""
_MOST_SLOTS = 256
_FRAMES_FOR_EACH_AHEAD = 16
"""The lead over the run grows slowly, since losses count even among frames that go unused."""


class _Memory(dict[str, Any]):
    """Whatever is assigned is on its way to the run before the driver's next line."""

    outbox: Outbox

    def __setitem__(self, key: str, value: Any) -> None:
        super().__setitem__(key, value)
        self.outbox.send(Kind.MEMORY, (key, pickle.dumps(value)))


class _Server:
    def __init__(self) -> None:
        requests, replies = made_private(0), made_private(1)
        os.dup2(2, 1)
        keep_from_forks(requests)
        keep_from_forks(replies)
        os.write(replies, protocol.GREETING)
        self._outbox = Outbox(os.fdopen(replies, "wb"))
        self._calls: SimpleQueue[Call] = SimpleQueue()
        self._answers: SimpleQueue[Any] = SimpleQueue()
        self._camera: Camera | None = None
        self._clock, self._parent = RealClock(), os.getppid()
        self._patience_s = 60.0
        self._orphaned = threading.Event()
        threading.Thread(target=self._listen, args=(requests,), daemon=True).start()

    def serve(self) -> NoReturn:
        while not self._orphaned.is_set():
            self._wind_up()
            with suppress(Empty):
                self._answer(self._calls.get(timeout=_TICK_S))
        # The run cannot ask for it any more, and the camera is owed its settings.
        with suppress(BaseException), self._clock.shielded():
            if self._camera:
                self._camera.close()
        if sys.platform != "win32":
            os.killpg(0, signal.SIGKILL)  # With any helpers that the library has started.
        os._exit(0)

    def _listen(self, requests: int) -> None:
        try:
            for kind, content in protocol.messages(os.fdopen(requests, "rb")):
                if kind is Kind.CALL:
                    self._clock.stop, self._answers = None, SimpleQueue()
                    self._calls.put(content)
                elif kind is Kind.ANSWER:
                    self._answers.put(content)
                else:
                    self._clock.request_stop(signal.SIGINT, "the call was abandoned")
        finally:
            self._be_orphaned()

    def _be_orphaned(self) -> None:
        # A driver's `print` would fail on a pipe that nobody reads.
        for standard in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), standard)
        self._clock.request_stop(signal.SIGINT, "the run has gone")
        self._orphaned.set()

    def _wind_up(self, allowance_s: float = 0.0) -> None:
        """This timer ends the process even while a library holds the interpreter's lock."""
        limit_s = self._patience_s + allowance_s + _GRACE_S
        faulthandler.dump_traceback_later(limit_s, exit=True, file=2)
        # A child that C code forked from the run keeps the pipe open.
        if os.getppid() != self._parent and not self._orphaned.is_set():
            self._be_orphaned()

    def _beat(self, allowance_s: float) -> None:
        self._outbox.send(Kind.BEAT, allowance_s)
        self._wind_up(allowance_s)

    def _answer(self, call: Call) -> None:
        self._patience_s = call.patience_s
        self._wind_up()
        label = self._camera.label if self._camera else "the camera's driver"
        try:
            with (
                exit_is_a_fault(label),
                nullcontext() if call.stoppable else self._clock.shielded(),
            ):
                self._outbox.send(Kind.RETURNED, self._perform(call))
        except (PassingFault, DriverExited, Interrupted) as error:
            self._outbox.send(Kind.RAISED, PassingFault(str(error)))
        except InstrumentError as error:
            self._outbox.send(Kind.RAISED, InstrumentError(str(error)))
        except Exception as error:
            # The error itself stays here, since the run would need its library to unpickle it.
            kind = InstrumentError if call.arguments else AttributeError
            if call.arguments:
                traceback.print_exc()
            self._outbox.send(Kind.RAISED, kind(f"{label}: {type(error).__name__}: {error}"))

    def _perform(self, call: Call) -> object:
        if call.arguments is None:
            return getattr(self._camera, call.name)
        own: dict[str, Callable[..., object]] = {"__init__": self._build, "grab": self._grab}
        positional, named = call.arguments
        return (own.get(call.name) or getattr(self._camera, call.name))(*positional, **named)

    def _build(
        self,
        shared: int | str,
        file: UserFile | None,
        driver_and_settings: bytes,
        memory: dict[str, bytes],
        now_s: float,
        **context: Any,
    ) -> None:
        self._shared = protocol.mapped(shared)
        self._clock = RealClock(now_s)
        self._clock.pulse.listener = self._beat
        if file:
            file.load()
        driver, settings = pickle.loads(driver_and_settings)
        kept = _Memory({key: pickle.loads(value) for key, value in memory.items()})
        kept.outbox, warn = self._outbox, partial(self._outbox.send, Kind.WARN)
        self._camera = driver(
            settings, Context(clock=self._clock, ask=self._ask, warn=warn, memory=kept, **context)
        )

    def _ask(self, request: str) -> None:
        self._outbox.send(Kind.ASK, request)
        self._next_answer()

    def _next_answer(self) -> Any:
        while (stop := self._clock.stop) is None:
            self._clock.pulse.beat()
            with suppress(Empty):
                return self._answers.get(timeout=_TICK_S)
        raise stop

    def _grab(self) -> object:
        """Each frame has a slot of the shared memory, which is not reused until it is answered."""
        sent = slot_bytes = 0
        free: list[int] = []
        lent: deque[int] = deque()

        def take(frame: Frame) -> bool:
            nonlocal sent, slot_bytes
            if not sent:
                slot_bytes = max(frame.nbytes, 1)
                free.extend(reversed(range(min(SHARED_BYTES // slot_bytes, _MOST_SLOTS))))
            if not free or frame.nbytes > slot_bytes:
                raise ValueError(f"a frame of shape {frame.shape} is too large to be handed over")
            lent.append(free.pop())
            place = Place(lent[-1] * slot_bytes, frame.shape, frame.dtype.str)
            np.copyto(place.within(self._shared), frame)
            self._outbox.send(Kind.FRAME, place)
            sent += 1
            lead = sent // _FRAMES_FOR_EACH_AHEAD
            while not free or len(lent) > lead or not self._answers.empty():
                if not self._next_answer():
                    return False
                free.append(lent.popleft())
            return True

        assert self._camera
        return self._camera.grab(take)


def main() -> None:
    """Only the run decides what Ctrl-C means. The station's own log lines go where prints do."""
    signal.signal(signal.SIGINT, lambda *_: None)
    server = _Server()
    faulthandler.enable(2)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("instruments").setLevel(logging.DEBUG)
    server.serve()


if __name__ == "__main__":
    main()

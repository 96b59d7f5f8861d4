"""run.log: the run's events, and every byte on the wire."""

import logging
import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from itertools import count
from pathlib import Path

from procedures.acquisition import events
from station.store.atomic import storing

_LOGGERS = ("station", "procedures", "instruments")
_TOO_FREQUENT = (events.FrameSeen, events.Grabbing, events.Settling, events.Waiting)
_OUR_LINE = re.compile(rb"^\d{4}-\d\d-\d\d [\d:,]+ \[[\d.]+ s\] \w+: ", re.MULTILINE)

log = logging.getLogger(__name__)


class _QuietFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported once, by the capture that does not fit."""


_own_files: ContextVar[Mapping[str, _QuietFile]] = ContextVar("own_files")
"""Each part's log, in the run that this thread works for. A helper has a copy of the context."""


class _Router(logging.Handler):
    """Loggers belong to the process, so one handler serves all the runs that are in progress."""

    def __init__(self) -> None:
        super().__init__()
        self._runs, self._counting, self._undo = 0, threading.Lock(), ExitStack()

    def handle(self, record: logging.LogRecord) -> bool:
        for part, file in _own_files.get({}).items():
            if getattr(record, "part", None) in (None, part):
                file.handle(record)
        return True

    @contextmanager
    def routing_to(self, files: Mapping[str, _QuietFile]) -> Iterator[None]:
        with self._counting:
            for logger in () if self._runs else map(logging.getLogger, _LOGGERS):
                self._undo.callback(logger.setLevel, logger.level)
                self._undo.callback(logger.removeHandler, self)
                logger.addHandler(self)
                logger.setLevel(logging.DEBUG)
            self._runs += 1
        token = _own_files.set(files)
        try:
            yield
        finally:
            _own_files.reset(token)
            with self._counting:
                self._runs -= 1
                if not self._runs:
                    self._undo.close()


_ROUTER = _Router()


@contextmanager
def logging_to(logs: Mapping[str, tuple[Path, str]]) -> Iterator[None]:
    """Append to each part's file, given with its session's id. All get what is about no part."""
    with ExitStack() as stack:
        files = {part: stack.enter_context(_opened(usual)) for part, (usual, _) in logs.items()}
        with _ROUTER.routing_to(files):
            for part, (_, session_id) in logs.items():
                log.info("[0.0 s] session: id=%s", session_id, extra={"part": part})
            yield


@contextmanager
def _opened(usual: Path) -> Iterator[_QuietFile]:
    """A numbered file, if the usual one is someone else's."""
    paths = (usual.with_stem(f"{usual.stem}-{n}") if n > 1 else usual for n in count(1))
    path = next(path for path in paths if not path.exists() or _is_a_run_log(path))
    with storing(path):
        file = _QuietFile(path, encoding="utf-8", errors="replace")
    file.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    try:
        yield file
    finally:
        with suppress(OSError):
            file.close()


def _is_a_run_log(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return _OUR_LINE.search(file.read(1 << 16)) is not None
    return False


def log_event(event: events.Event) -> None:
    """One line for each event that is worth reading later."""
    if not isinstance(event, _TOO_FREQUENT):
        details = {
            key: value for key, value in vars(event).items() if key not in ("time_s", "part")
        }
        log.info(
            "[%.1f s] %s: %s",
            event.time_s,
            event.name,
            ", ".join(f"{k}={v}" for k, v in details.items()),
            extra={"part": event.part},
        )

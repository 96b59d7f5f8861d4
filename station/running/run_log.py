"""run.log: the run's events, and every byte on the wire."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from procedures.acquisition import events
from station.store.atomic import storing

_LOGGERS = ("station", "procedures", "instruments")
_TOO_FREQUENT = (events.FrameSeen, events.Grabbing, events.Settling, events.Waiting)

log = logging.getLogger(__name__)


class _QuietFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported once, by the capture that does not fit."""


@contextmanager
def logging_to(path: Path) -> Iterator[None]:
    """Append the three packages' logs to a file."""
    with storing(path):
        handler = _QuietFile(path, encoding="utf-8", errors="replace")
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    levels = {logger: logger.level for logger in map(logging.getLogger, _LOGGERS)}
    for logger in levels:
        logger.addHandler(handler)
        logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.removeHandler(handler)
            logger.setLevel(level)
        with suppress(OSError):
            handler.close()


def log_event(event: events.Event) -> None:
    """One line for each event that is worth reading later."""
    if not isinstance(event, _TOO_FREQUENT):
        details = {key: value for key, value in vars(event).items() if key != "time_s"}
        log.info(
            "[%.1f s] %s: %s",
            event.time_s,
            event.name,
            ", ".join(f"{k}={v}" for k, v in details.items()),
        )

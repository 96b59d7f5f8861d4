"""What can go wrong with an instrument."""

from collections.abc import Mapping


class InstrumentError(Exception):
    """An instrument failed or refused, and asking again will not help."""


class PassingFault(InstrumentError):
    """A timeout, a garbled reply or a dropped link: reconnecting and trying again may help."""


class DriverExited(InstrumentError):
    """A driver, or a library under it, called `sys.exit`."""


class NotConnected(InstrumentError):
    """Instruments did not answer, or were not ready."""

    def __init__(self, failures: Mapping[str, InstrumentError]) -> None:
        super().__init__(failures)
        self.failures = failures
        """What went wrong, by role."""

    def __str__(self) -> str:
        return "\n".join(map(str, self.failures.values()))


class NotParked(InstrumentError):
    """An instrument was left unsafe. `undone` follows "could not be", as in "set closed"."""

    def __init__(self, role: str, undone: str, cause: Exception) -> None:
        super().__init__(role, undone, cause)
        self.role, self.undone, self.cause = role, undone, cause

    def __str__(self) -> str:
        return f"the {self.role} could not be {self.undone}: {self.cause}"


class Interrupted(BaseException):
    """Someone asked the run to stop.

    Like KeyboardInterrupt it is no Exception, so that a driver's error handling cannot swallow it.
    """

    def __init__(self, signal_number: int, reason: str) -> None:
        super().__init__(reason)
        self.signal_number = signal_number

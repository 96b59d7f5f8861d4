"""What can go wrong with an instrument."""


class InstrumentError(Exception):
    """An instrument failed or refused, and asking again will not help."""


class PassingFault(InstrumentError):
    """A timeout, a garbled reply or a dropped link: reconnecting and trying again may help."""


class DriverExited(InstrumentError):
    """A driver, or a library under it, called `sys.exit`."""


class Interrupted(BaseException):
    """Someone asked the run to stop.

    Like KeyboardInterrupt it is no Exception, so that a driver's error handling cannot swallow it.
    """

    def __init__(self, signal_number: int, reason: str) -> None:
        super().__init__(reason)
        self.signal_number = signal_number

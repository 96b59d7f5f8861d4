"""The application's own errors, and the exit status of each kind."""

from typing import Literal

LIMIT_FAILED = 1
BAD_INPUT = 2
FAULT = 3
_SIGINT = 2


class StorageError(Exception):
    """A file could not be written, or a stored one is damaged."""


def exit_status(error: BaseException) -> int:
    """What the command exits with after this error."""
    # Importing `instruments` loads NumPy, which `station --help` should not wait for.
    from instruments.errors import InstrumentError, Interrupted
    from procedures.errors import InputError

    if isinstance(error, Interrupted):
        return 128 + error.signal_number
    if isinstance(error, KeyboardInterrupt):
        return 128 + _SIGINT
    if isinstance(error, InstrumentError):
        return FAULT
    return BAD_INPUT if isinstance(error, InputError) else FAULT


def status_after(error: BaseException) -> Literal["interrupted", "failed"]:
    """The status of a run that this error has ended."""
    return "interrupted" if exit_status(error) > FAULT else "failed"

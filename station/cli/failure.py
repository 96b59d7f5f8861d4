"""How the command ends on an error."""

import sys
import traceback
from contextlib import suppress

from instruments.errors import InstrumentError, Interrupted
from procedures.errors import DamagedCapture, InputError
from station.cli.terminal import printable
from station.errors import StorageError, exit_status

_EXPECTED = (InputError, InstrumentError, StorageError, DamagedCapture, OSError)


def report_failure(error: BaseException, debug: bool) -> int:
    """Say what happened, and return the exit status."""
    if isinstance(error, Interrupted):
        message = f"Interrupted: {error}."
    elif isinstance(error, _EXPECTED):
        message = f"Error: {error}"
    else:
        message = f"Unexpected error: {type(error).__name__}: {error}\nAdd --debug to see where."
    with suppress(OSError):
        if debug:
            traceback.print_exception(error)
        for text in (message, *getattr(error, "__notes__", ())):
            print(printable(text), file=sys.stderr, flush=True)
    return exit_status(error)

"""Keeping the computer from sleeping during a run, where the system allows it."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from instruments.forks import keep_from_forks

_CONTINUOUS, _SYSTEM_REQUIRED = 0x80000000, 0x00000001
_INHIBITORS = {
    "darwin": ["caffeinate", "-i"],
    "linux": ["systemd-inhibit", "--what=sleep:idle", "--why=A calibration is running"],
}


@contextmanager
def staying_awake() -> Iterator[None]:
    """The request ends with the block, or with the process if that is killed."""
    with ExitStack() as stack:
        if sys.platform == "win32":
            import ctypes

            request = ctypes.windll.kernel32.SetThreadExecutionState
            request(ctypes.c_uint(_CONTINUOUS | _SYSTEM_REQUIRED))
            stack.callback(request, ctypes.c_uint(_CONTINUOUS))
        elif sys.platform in _INHIBITORS:
            # `cat` lives until our end of its pipe closes, however that comes about.
            command = [*_INHIBITORS[sys.platform], "cat"]
            quiet = subprocess.DEVNULL
            with suppress(OSError):
                inhibitor = stack.enter_context(
                    subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
                )
                assert inhibitor.stdin
                keep_from_forks(inhibitor.stdin.fileno())
        yield

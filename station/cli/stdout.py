"""Keeping what drivers and their libraries print out of the output that a program reads."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import TextIO

_PROTECT_FROM_CLOSE, _STD_OUTPUT_HANDLE = 2, -11

_reserved: TextIO | None = None


def output() -> TextIO:
    """The command's own standard output."""
    return _reserved or sys.stdout


@contextmanager
def reserving_stdout() -> Iterator[None]:
    """Keep a pipe or a file for `output`. Whatever else writes to stdout then reaches stderr.

    The descriptor is never given back, since a C library's buffer is written only at exit.
    """
    global _reserved
    usual = sys.stdout
    with ExitStack() as stack:
        if not usual.isatty():
            _reserved = usual
            if usual is sys.__stdout__:
                own = os.fdopen(
                    os.dup(1), "w", encoding=sys.stdout.encoding, errors=sys.stdout.errors
                )
                stack.callback(_close, own)
                _send_stdout_to_stderr()
                _reserved = own
            stack.enter_context(redirect_stdout(sys.stderr))
        try:
            yield
        finally:
            _reserved = None


def _send_stdout_to_stderr() -> None:
    if sys.platform == "win32":
        import ctypes
        import msvcrt

        # Each C runtime has its own note of the handle. Once closed, its number would go to the
        # next file or port that is opened, and a library would print into that.
        kernel, old = ctypes.windll.kernel32, ctypes.c_void_p(msvcrt.get_osfhandle(1))
        kernel.SetHandleInformation(old, _PROTECT_FROM_CLOSE, _PROTECT_FROM_CLOSE)
        ctypes.cdll.msvcrt._dup2(2, 1)  # The runtime of libraries that were built with MinGW.
        kernel.SetStdHandle(_STD_OUTPUT_HANDLE, ctypes.c_void_p(msvcrt.get_osfhandle(2)))
    os.dup2(2, 1)


def _close(stream: TextIO) -> None:
    """Whether anyone still reads must not change the exit status."""
    with suppress(OSError):
        stream.close()

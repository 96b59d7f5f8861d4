"""Hearing that the console closes or the Windows session ends, and delaying that to park.

A process that has loaded user32.dll, as a run has, gets no console event at log-off or shutdown.
Only its top-level windows are told, so it needs one, which is never shown.
"""

import ctypes
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import wintypes

assert sys.platform == "win32"

_CONSOLE_CLOSE_LOGOFF_SHUTDOWN = (2, 5, 6)
_WM_DESTROY, _WM_CLOSE, _WM_ENDSESSION, _WM_APP = 0x0002, 0x0010, 0x0016, 0x8000
_TOLD_FIRST, _TOLD_LAST = 0x3FF, 0x100
"""The ends of the range of shutdown levels that applications may use."""

_ConsoleHandler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)
_MESSAGE = wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM
_WindowProcedure = ctypes.WINFUNCTYPE(wintypes.LPARAM, *_MESSAGE)


class _WindowClass(ctypes.Structure):
    _fields_ = (
        ("style", wintypes.UINT),
        ("lpfnWndProc", _WindowProcedure),
        ("cbClsExtra", ctypes.c_int),
        ("cbWndExtra", ctypes.c_int),
        ("hInstance", wintypes.HINSTANCE),
        ("hIcon", wintypes.HANDLE),
        ("hCursor", wintypes.HANDLE),
        ("hbrBackground", wintypes.HANDLE),
        ("lpszMenuName", wintypes.LPCWSTR),
        ("lpszClassName", wintypes.LPCWSTR),
    )


_kernel, _user = ctypes.WinDLL("kernel32"), ctypes.WinDLL("user32")
_user.DefWindowProcW.argtypes, _user.DefWindowProcW.restype = _MESSAGE, wintypes.LPARAM
_user.PostMessageW.argtypes = _MESSAGE
_user.CreateWindowExW.restype = wintypes.HWND
_user.DestroyWindow.argtypes = (wintypes.HWND,)
_user.ShutdownBlockReasonCreate.argtypes = wintypes.HWND, wintypes.LPCWSTR


@contextmanager
def delaying_shutdown(on_stop: Callable[[int, str], None], last: bool = False) -> Iterator[None]:
    """Windows ends the process once it has answered, so the answer waits for the block's end.

    The run is told before other programs, and its watchdog `last`.
    """
    over = threading.Event()

    def stop_and_wait(reason: str) -> None:
        on_stop(signal.SIGTERM, f"stopped because {reason}")
        over.wait()

    def on_console_event(event: int) -> bool:
        if event not in _CONSOLE_CLOSE_LOGOFF_SHUTDOWN:
            return False
        stop_and_wait("the console closed")
        return True

    handler = _ConsoleHandler(on_console_event)
    level, flags = wintypes.DWORD(), wintypes.DWORD()
    _kernel.GetProcessShutdownParameters(ctypes.byref(level), ctypes.byref(flags))
    _kernel.SetProcessShutdownParameters(_TOLD_LAST if last else _TOLD_FIRST, 0)
    _kernel.SetConsoleCtrlHandler(handler, True)
    window = _HiddenWindow(stop_and_wait)
    try:
        yield
    finally:
        over.set()
        window.close()
        _kernel.SetConsoleCtrlHandler(handler, False)
        _kernel.SetProcessShutdownParameters(level, flags)


class _HiddenWindow:
    """Lives on a thread of its own. Where there is no desktop, none is made."""

    def __init__(self, stop_and_wait: Callable[[str], None]) -> None:
        self._stop_and_wait = stop_and_wait
        self._handle: int | None = None
        self._made = threading.Event()
        self._thread = threading.Thread(target=self._live, daemon=True)
        self._thread.start()
        self._made.wait()

    def close(self) -> None:
        if self._handle:
            _user.PostMessageW(self._handle, _WM_APP, 0, 0)
        self._thread.join()

    def _live(self) -> None:
        name = f"ir-calibration-station-{id(self)}"
        kind = _WindowClass(lpfnWndProc=_WindowProcedure(self._hear), lpszClassName=name)
        try:
            _user.RegisterClassW(ctypes.byref(kind))
            title = f"IR calibration station {os.getpid()}"
            self._handle = _user.CreateWindowExW(0, name, title, 0, 0, 0, 0, 0, *[None] * 4)
            # Without a reason to show, Windows waits only five seconds for an answer.
            _user.ShutdownBlockReasonCreate(self._handle, "The bench must be parked first.")
        finally:
            self._made.set()
        message = wintypes.MSG()
        while self._handle and _user.GetMessageW(ctypes.byref(message), None, 0, 0) > 0:
            _user.DispatchMessageW(ctypes.byref(message))
        _user.UnregisterClassW(name, None)

    def _hear(self, window: int, message: int, wparam: int, lparam: int) -> int:
        """The default answer to WM_QUERYENDSESSION, which comes first, lets the session end."""
        if message == _WM_ENDSESSION and wparam:
            self._stop_and_wait("the Windows session is ending")
        elif message == _WM_CLOSE:
            self._stop_and_wait("the station was asked to close")
        elif message == _WM_APP:
            _user.DestroyWindow(window)
        elif message == _WM_DESTROY:
            _user.PostQuitMessage(0)
        else:
            return int(_user.DefWindowProcW(window, message, wparam, lparam))
        return 0

"""The command in a process of its own, which a test can end or stall in every way.

Where the system allows, the process is forked from one that has the station loaded, for speed.
"""

import ctypes
import faulthandler
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

import station.api
import station.results
from instruments.drivers.setpoints import WiredSource
from instruments.simulated.camera import SimulatedCamera
from procedures.kernels.sums import CaptureSums
from station.cli import main
from tests.instruments.drivers.rigs import eventually
from tests.support import NOT_DRAWN

WINDOWS = sys.platform == "win32"
PATIENCE_S = 120
CONSOLE_EVENTS = {"Ctrl-C": 0, "Ctrl-Break": 1, "console close": 2}
SIGNALS = (
    [*CONSOLE_EVENTS, "session end"] if WINDOWS else ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"]
)
DEATHS = ["kill", "segfault"] if WINDOWS else ["kill", "kill of the group", "segfault"]
HANGS = ["blocked grab", "blocked write"]
EXITS = ["exit in grab", "exit in reading"]
MISCHIEF = ["workers", "helper", "change of folder", "printing"]
"""What a camera's library may do in the middle of a grab, and the run must live through."""

CaptureSums.load_kernels(np.dtype(np.uint16))


def processes():
    """A multiprocessing context whose processes start quickly."""
    if WINDOWS:
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, "tests.support", "scipy.ndimage", "pyvisa_py"])
    return context


def is_parked(bench):
    state = bench.blackbody.setpoint_c, bench.shutter.state, bench.shield.state
    return state == (25, "closed", "out")


def is_alive(pid):
    if WINDOWS:
        kernel, synchronize, still_running = ctypes.windll.kernel32, 0x100000, 0x102
        handle = kernel.OpenProcess(synchronize, False, pid)
        alive = bool(handle) and kernel.WaitForSingleObject(handle, 0) == still_running
        kernel.CloseHandle(handle)
        return alive
    with suppress(OSError):
        if Path("/proc").is_dir():
            return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
        os.kill(pid, 0)
        return True
    return False


class Victim:
    """Runs `station ARGUMENTS --yes --events`, beside the folder `scratch` for its own files."""

    def __init__(self, scratch, *arguments):
        scratch.mkdir(parents=True)
        self._scratch = scratch
        for name in ("stdout", "stderr", "watchdogs", "mishap", "done", "workers"):
            (scratch / name).touch()
        line = [*map(str, arguments), "--yes", "--events"]
        self.process = processes().Process(target=_live, args=(scratch, line))

    def __enter__(self):
        self.process.start()
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.status()
        try:
            assert self.left_nothing_behind()
        finally:
            for pid in filter(is_alive, self.workers):
                os.kill(pid, signal.SIGTERM if WINDOWS else signal.SIGKILL)

    @property
    def events(self):
        return [json.loads(line) for line in self._read("stdout").split("\n")[:-1]]

    @property
    def stderr(self):
        return self._read("stderr")

    @property
    def watchdogs(self):
        return [int(pid) for pid in self._read("watchdogs").split()]

    @property
    def workers(self):
        return [int(pid) for pid in self._read("workers").split()]

    def has_done(self, mischief):
        return mischief in self._read("done")

    def wait_for(self, name, **keys):
        def came():
            return any(e["event"] == name and keys.items() <= e.items() for e in self.events)

        deadline = time.monotonic() + PATIENCE_S
        while not came() and self.process.is_alive() and time.monotonic() < deadline:
            time.sleep(0.02)
        assert came(), self.stderr

    def status(self):
        # `join` would wait for the process's forked children too.
        eventually(lambda: not self.process.is_alive(), PATIENCE_S)
        return self.process.exitcode

    def left_nothing_behind(self):
        return eventually(lambda: not any(map(is_alive, self.watchdogs)), PATIENCE_S)

    def strike(self, ending):
        if ending == "kill":
            self.process.kill()
        elif ending == "kill of the group":
            os.killpg(self.process.pid, signal.SIGKILL)
        elif ending.startswith("SIG"):
            os.killpg(self.process.pid, getattr(signal, ending))
        elif ending == "session end":
            end_the_session(self.process.pid)
            self.process.kill()
        else:
            with (self._scratch / "mishap").open("a") as file:
                print(ending, file=file)

    def _read(self, name):
        return (self._scratch / name).read_text(encoding="utf-8", errors="replace")


def end_the_session(pid):
    """Send a process the two messages of a log-off. Windows would end it when this returns."""
    user = ctypes.windll.user32
    window = user.FindWindowW(None, f"IR calibration station {pid}")
    if not window:
        raise ProcessLookupError("it has no window")
    user.SendMessageW(window, 0x11, 0, 0)
    user.SendMessageW(window, 0x16, 1, 0)


def _live(scratch, arguments):
    if not WINDOWS:
        import resource

        os.setsid()
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    for descriptor, name in ((1, "stdout"), (2, "stderr")):
        with (scratch / name).open("a") as file:
            os.dup2(file.fileno(), descriptor)
        # The command knows its real output by the descriptor, and by `sys.__stdout__`.
        standard = os.fdopen(descriptor, "w", 1, encoding="utf-8", closefd=False)
        setattr(sys, name, standard)
        setattr(sys, f"__{name}__", standard)
    station.results.render_report = lambda *_: NOT_DRAWN
    _note_watchdogs(scratch / "watchdogs")
    mishaps = set()
    _prepare_mishaps(scratch, mishaps)
    os.chdir(scratch.parent)
    threading.Thread(target=_await_mishaps, args=(scratch / "mishap", mishaps), daemon=True).start()
    sys.argv = ["station", *arguments]
    main()


def _note_watchdogs(path):
    class Noted(subprocess.Popen):
        def __init__(self, command, **options):
            super().__init__(command, **options)
            if "watchdog" in command[-1]:
                with path.open("a") as file:
                    print(self.pid, file=file)

    subprocess.Popen = Noted


def _prepare_mishaps(scratch, mishaps):
    grab, check, done = SimulatedCamera.grab, WiredSource.plausible_c, set()

    def grab_or_misbehave(camera, take):
        def pass_on(frame):
            if "blocked grab" in mishaps:
                _hang()
            if "exit in grab" in mishaps:
                sys.exit(0)
            for mischief in mishaps.intersection(MISCHIEF) - done:
                _do(mischief, scratch)
                done.add(mischief)
                (scratch / "done").write_text("\n".join(done))
            return take(frame)

        return grab(camera, pass_on)

    def check_or_exit(source, *reading):
        return sys.exit(0) if "exit in reading" in mishaps else check(source, *reading)

    def open_or_hang(event, arguments):
        if event == "open" and "blocked write" in mishaps and "unfinished" in str(arguments[0]):
            threading.Event().wait()

    SimulatedCamera.grab, WiredSource.plausible_c = grab_or_misbehave, check_or_exit
    sys.addaudithook(open_or_hang)


def _do(mischief, scratch):
    children = multiprocessing.get_context("spawn" if WINDOWS else "fork")
    if mischief in ("workers", "helper"):
        child = children.Process(target=time.sleep, args=(10 * PATIENCE_S,), daemon=True)
        child.start()
        with (scratch / "workers").open("a") as file:
            print(child.pid, file=file)
        if mischief == "helper":
            child.terminate()
            child.join()
    elif mischief == "change of folder":
        os.chdir(scratch)
    else:
        print("a library's banner", flush=True)
        os.write(1, b"and one from its C code\n")


def _hang():
    """As a library at its worst: it holds the interpreter's lock, and no signal wakes it."""
    if WINDOWS:
        ctypes.PyDLL("kernel32").Sleep(-1)
    mutex = ctypes.create_string_buffer(128)
    library = ctypes.PyDLL(None)
    library.pthread_mutex_init(mutex, None)
    while True:
        library.pthread_mutex_lock(mutex)


def _await_mishaps(path, mishaps):
    while True:
        time.sleep(0.02)
        for mishap in set(path.read_text().split("\n")[:-1]) - mishaps:
            mishaps.add(mishap)
            if mishap == "segfault":
                faulthandler._sigsegv()
            elif mishap in CONSOLE_EVENTS:
                # What the console does: a new thread calls the handlers, and may end the process.
                routine = ctypes.windll.kernelbase.CtrlRoutine
                ctypes.windll.kernel32.CreateThread(
                    None, 0, routine, ctypes.c_void_p(CONSOLE_EVENTS[mishap]), 0, None
                )

"""The watchdog's process."""

import os
import sys
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path

from instruments.clock import RealClock
from instruments.links.ports import SerialPort
from instruments.processes import made_private
from station.inputs.bench_file import spec_from
from station.inputs.document import Document
from station.system.locks import holding_the_watchdog_lock
from station.system.signals import stopping_by
from station.system.watchdog import protocol
from station.system.watchdog.monitor import RunMonitor
from station.system.watchdog.rescue import rescue

_LINK_LIBRARIES = ("serial", "pyvisa_py")


def main() -> None:
    """Load the drivers, say so, and watch. No instrument is opened while the run lives."""
    pipe, reply = made_private(0), made_private(1)
    orders = protocol.Orders.from_environment()
    clock = RealClock(orders.now_s)
    with ExitStack() as stack:
        # A shutdown signals every process at once, and this one must outlive the run.
        stack.enter_context(stopping_by(lambda *_: None))
        try:
            spec = spec_from(Document("the bench", orders.bench, folder=Path(orders.bench_folder)))
            is_wanted = stack.enter_context(holding_the_watchdog_lock(spec))
        except (Exception, SystemExit) as error:
            _answer(reply, " ".join(str(error).split()))
            return
        monitor = RunMonitor(pipe, orders.run_pid, spec.options.watchdog)
        if sys.platform == "win32":
            from station.system.windows import delaying_shutdown

            stack.enter_context(delaying_shutdown(lambda *_: monitor.hurry(), last=True))
        _answer(reply, protocol.READY)
        # Links load these on first use, by when the disk may be stalled.
        for library in _LINK_LIBRARIES:
            with suppress(Exception):
                import_module(library)
        # A child that C code forked from the run may outlive it, and hold the port's lock.
        SerialPort.exclusive = False
        rescue(spec, orders, clock, fate=monitor.wait_for_the_end(is_wanted))
        # A thread may still be stuck in a driver or a write, and must not delay the exit.
        os._exit(0)


def _answer(reply: int, line: str) -> None:
    with suppress(OSError):
        os.write(reply, f"{line}\n".encode(errors="replace"))


if __name__ == "__main__":
    main()

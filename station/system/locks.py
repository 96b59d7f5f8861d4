"""Locks that keep two stations off one instrument or folder. The system frees them on a kill.

Each instrument has three files in the shared folder. The station that uses it locks `.lock`, and
that station's watchdog locks `.watch`. `station safe --force` asks for it by creating `.wanted`.
"""

import signal
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from filelock import FileLock, Timeout

from instruments.errors import InstrumentError
from instruments.links import LinkSettings
from instruments.links.link import ATTEMPTS
from procedures.acquisition.bench import Bench
from procedures.acquisition.events import Warned
from procedures.errors import InputError
from procedures.findings import Code
from procedures.planning.bench_spec import BenchSpec
from station.store.shared_folder import make_shared_folder, shared_file
from station.system.addresses import meanings

_DYING_S = 0.5
"""A process that has just been killed keeps its locks for a moment."""
_FORCING_S = 15.0
_POLL_S = 0.1


def rescue_time_s(spec: BenchSpec) -> float:
    """The longest that a watchdog spends on parking."""
    timeouts_s = [s.timeout for s in spec.settings.values() if isinstance(s, LinkSettings)]
    return spec.options.park_timeout + 60.0 + ATTEMPTS * max(timeouts_s, default=0)


@contextmanager
def holding_the_folder(folder: Path) -> Iterator[None]:
    """Lock a run's folder against another run, resume or replay, where the system has locks."""
    with ExitStack() as held:
        with suppress(OSError):
            if not _lock(held, str(folder.resolve()), "lock", time.monotonic() + _DYING_S):
                raise InputError(f"{folder}: is in use by a run that is still in progress")
        yield


@contextmanager
def holding_the_bench(bench: Bench, force: bool = False) -> Iterator[None]:
    """Lock every real instrument, whichever bench file names it, once no watchdog is parking it.

    With `force`, its holder is asked to stop, and is disregarded if it does not.
    """
    resources = _resources(bench.spec)
    with ExitStack() as held:
        try:
            _take_the_bench(held, bench, resources, force)
        except OSError as error:
            bench.emit(
                Warned(
                    f"The bench cannot be locked against a second station: {error}.",
                    Code.HOUSEKEEPING,
                )
            )
        except InstrumentError:
            if not force:
                raise
            bench.emit(
                Warned(
                    "Another station did not give up the bench. End its process.", Code.HOUSEKEEPING
                )
            )
        if not force:
            held.enter_context(_stopping_when_forced(bench, resources))
        yield


@contextmanager
def holding_the_watchdog_lock(spec: BenchSpec) -> Iterator[Callable[[], bool]]:
    """Keep the next station waiting until this watchdog has gone.

    Gives a function that tells whether `station safe --force` is asking for the bench.
    """
    resources = _resources(spec)
    with ExitStack() as held:
        with suppress(OSError):
            for resource in resources:
                _lock(held, resource, "watch", time.monotonic() + _DYING_S)
        yield partial(_is_wanted, resources)


def _is_wanted(resources: Collection[str]) -> bool:
    with suppress(OSError):
        return any(shared_file(resource, "wanted").exists() for resource in resources)
    return False


def _take_the_bench(held: ExitStack, bench: Bench, resources: dict[str, str], force: bool) -> None:
    check_stop = bench.clock.check_stop
    if force and resources:
        make_shared_folder()
        for resource in resources:
            with suppress(FileExistsError):
                shared_file(resource, "wanted").touch(exist_ok=False)
    deadline = time.monotonic() + (_FORCING_S if force else _DYING_S)
    for resource, role in resources.items():
        if not _lock(held, resource, "lock", deadline, check_stop):
            raise InstrumentError(
                f"the bench is in use: another station holds the lock on the "
                f"{bench.instruments[role].label}. Wait for it, or stop it with Ctrl-C or "
                "station safe --force, which park the bench."
            )
    if not force:
        deadline += rescue_time_s(bench.spec) + _FORCING_S
    for resource, role in resources.items():
        with ExitStack() as only_to_wait:
            if not _lock(only_to_wait, resource, "watch", deadline, check_stop):
                raise InstrumentError(
                    f"the bench is in use: the watchdog of an earlier run still holds the "
                    f"{bench.instruments[role].label}. Take it with station safe --force."
                )


@contextmanager
def _stopping_when_forced(bench: Bench, resources: Collection[str]) -> Iterator[None]:
    """Stop the run when `station safe --force` asks. A request from before now is void."""
    over = threading.Event()
    for resource in resources:
        with suppress(OSError):
            shared_file(resource, "wanted").unlink()

    def look_out() -> None:
        while not over.wait(_POLL_S):
            if _is_wanted(resources):
                bench.clock.request_stop(signal.SIGTERM, "stopped by station safe --force")

    if resources:
        threading.Thread(target=look_out, daemon=True).start()
    try:
        yield
    finally:
        over.set()


def _lock(
    held: ExitStack,
    subject: str,
    suffix: str,
    deadline: float,
    check_stop: Callable[[], None] = lambda: None,
) -> bool:
    """False if it is still taken at the deadline. Raises OSError where there are no locks."""
    make_shared_folder()
    # The library's fallback is a marker file, which would outlive a kill.
    lock = FileLock(shared_file(subject, suffix), mode=0o666, fallback_to_soft=False)
    while True:
        with suppress(Timeout):
            held.enter_context(lock.acquire(timeout=_POLL_S))
            return True
        if time.monotonic() > deadline:
            return False
        check_stop()


def _resources(spec: BenchSpec) -> dict[str, str]:
    """The role of each piece of hardware, in the one order in which every station locks them."""
    roles: dict[str, str] = {}
    for role, settings in spec.settings.items():
        names = [name for address in settings.resources() for name in meanings(address)]
        if not names and role in spec.real_sources:
            # Its driver names no address, but the next run must still wait for its watchdog.
            names = [f"{settings!r} in {spec.folder}"]
        roles |= dict.fromkeys(names, role)
    return dict(sorted(roles.items()))

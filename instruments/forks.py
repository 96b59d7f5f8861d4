"""What a forked child must not inherit, since the run may die or end it while the other lives on.

Python's own forks come through here, such as those of `multiprocessing`. Windows has none.
"""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_kept: dict[int, os.stat_result] = {}
"""Each descriptor with the file that it had then, since its number is reused once it is closed."""


def keep_from_forks(descriptor: int) -> None:
    """In any child that is forked from now on, it leads nowhere."""
    _kept[descriptor] = os.fstat(descriptor)


@contextmanager
def ports_kept_from_forks() -> Iterator[None]:
    """Keep from forks the ports and sockets that the block opens, through whichever library."""
    before = _open_ports()
    try:
        yield
    finally:
        for descriptor, port in _open_ports().items():
            if descriptor not in before or not os.path.samestat(port, before[descriptor]):
                _kept[descriptor] = port


def _open_ports() -> dict[int, os.stat_result]:
    ports = {}
    for entry in Path("/dev/fd").glob("*"):
        with suppress(OSError):
            status = os.fstat(int(entry.name))
            if stat.S_ISCHR(status.st_mode) or stat.S_ISSOCK(status.st_mode):
                ports[int(entry.name)] = status
    return ports


def _let_go() -> None:
    """The numbers stay taken, because the child's copies of our objects may still close them."""
    nowhere = os.open(os.devnull, os.O_RDWR)
    for descriptor, kept in _kept.items():
        with suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), kept):
                os.dup2(nowhere, descriptor, inheritable=False)
    os.close(nowhere)
    _kept.clear()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_let_go)

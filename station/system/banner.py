"""The banner for a bench that could not be parked."""

import sys
from collections.abc import Iterable
from contextlib import suppress

_RULE = "!" * 72


def print_unsafe_banner(failures: Iterable[object]) -> None:
    """Straight to stderr, so that it is seen however the station was called."""
    lines = [
        "THE BENCH IS NOT SAFE: not everything could be parked.",
        *failures,
        "See to it by hand now, or try station safe.",
    ]
    with suppress(OSError, ValueError):
        print(_RULE, *lines, _RULE, sep="\n", file=sys.stderr, flush=True)

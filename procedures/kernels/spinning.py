"""Waiting for another thread without going to sleep, and without the GIL."""

from typing import Any

import numba
from numba.extending import intrinsic

from procedures.arrays import Array
from procedures.kernels.compiler import INDEX, kernel, writes


@intrinsic  # type: ignore[untyped-decorator]
def _peek(typing_context: Any, flag: Any) -> Any:
    """flag[0], read afresh each time: the compiler would move a plain read out of its loop."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(flag)(context, builder, arguments[0])
        return builder.load_atomic(array.data, "monotonic", 8)

    return numba.int64(flag), generate


@kernel(lambda t: (writes(t, 1), INDEX, writes(t, 1), INDEX, INDEX, INDEX))
def signal_and_watch(
    signal: Array, value: int, watched: Array, awaited: int, turns: int, extra_turns: int
) -> None:
    """Set signal[0], spin up to `turns` until watched[0] reaches `awaited`, then `extra_turns`."""
    signal[0] = value
    for _ in range(turns):
        if _peek(watched) >= awaited:
            break
    for _ in range(extra_turns):
        _peek(watched)

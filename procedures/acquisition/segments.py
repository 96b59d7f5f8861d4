"""Numbering the stretches of a run within which the camera was never interrupted."""

from typing import NamedTuple

from procedures.acquisition.events import Warned
from procedures.acquisition.part_bench import PartBench
from procedures.captures import Labelled
from procedures.findings import Code


class _Interruptions(NamedTuple):
    reconnections: int
    long_pauses: int


class Segments:
    """Offsets may jump when the camera reconnects or the computer sleeps: a segment begins."""

    def __init__(self, bench: PartBench, first: int) -> None:
        self._bench, self.current = bench, first
        self._before_stack = self._so_far()
        self._before_last_kept: _Interruptions | None = None

    def begin_stack(self) -> None:
        """Call this just before the first frame."""
        self._before_stack = self._so_far()

    def stack_was_paused(self) -> bool:
        """Whether a long pause fell inside the stack, whose frames then do not belong together."""
        return self._so_far().long_pauses != self._before_stack.long_pauses

    def keep_stack(self, capture: Labelled) -> int:
        """The segment of the stack that was last begun."""
        last, self._before_last_kept = self._before_last_kept, self._before_stack
        if last is not None and last != self._before_stack:
            self.current += 1
            cause = (
                "The camera was reconnected"
                if last.reconnections != self._before_stack.reconnections
                else "The run stood still for a long time, as when the computer sleeps,"
            )
            self._bench.emit(Warned(f"{cause} before {capture}.", Code.INTERRUPTED))
        return self.current

    def _so_far(self) -> _Interruptions:
        pulse = self._bench.clock.pulse
        pulse.beat()
        return _Interruptions(self._bench.whole.reconnections[self._bench.name], pulse.long_pauses)

"""Using the bench in a way that always leaves it safe. The contract is in docs/bench.md."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from instruments.errors import InstrumentError
from procedures.acquisition.bench import Bench
from station.errors import FAULT, exit_status
from station.results import RefusedReferences
from station.system.awake import staying_awake
from station.system.banner import print_unsafe_banner
from station.system.signals import guarding_the_bench
from station.system.source_notes import keep_source_notes
from station.system.watchdog.launcher import Watchdog
from station.system.watchdog.protocol import Journal


@contextmanager
def parked_afterwards(bench: Bench, journals: Sequence[Journal] = ()) -> Iterator[None]:
    """Park on every way out of the block; or have the watchdog park, and tell the `journals`."""
    with ExitStack() as stack:
        stack.enter_context(guarding_the_bench(bench.clock.request_stop))
        if not bench.spec.virtual:
            stack.enter_context(staying_awake())
        keep_source_notes(bench)
        watchdog = stack.enter_context(Watchdog(bench, journals))
        try:
            if bench.spec.real_sources:
                watchdog.start()
            yield
        finally:
            bench.park()
            watchdog.dismiss()
            if bench.unparked:
                print_unsafe_banner(bench.unparked.values())


@contextmanager
def failing_if_unparked(
    bench: Bench, otherwise: str, apart_from: Collection[str] = ()
) -> Iterator[None]:
    """A bench that was not parked makes a fault of any outcome. `otherwise` describes success."""

    def unparked() -> str:
        return "; ".join(str(one) for name, one in bench.unparked.items() if name not in apart_from)

    try:
        yield
    except BaseException as error:
        if not unparked() or exit_status(error) == FAULT:
            raise
        cause = error.causes if isinstance(error, RefusedReferences) else error
        fault = InstrumentError(f"{cause}\nBesides, {unparked()}")
        for note in getattr(error, "__notes__", ()):
            fault.add_note(note)
        raise fault from error
    if unparked():
        raise InstrumentError(f"{otherwise}, but {unparked()}")

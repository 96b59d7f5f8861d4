"""`station safe`: parking a bench outside a run."""

from instruments.clock import RealClock
from procedures.acquisition.bench import Bench
from procedures.acquisition.events import Event, Parked, Warned
from procedures.planning.bench_spec import BenchSpec
from station.system.banner import print_unsafe_banner
from station.system.locks import holding_the_bench
from station.system.signals import guarding_the_bench
from station.system.source_notes import keep_source_notes


def make_safe(spec: BenchSpec, force: bool = False) -> tuple[list[Parked], list[str]]:
    """Park everything, the sources first. Returns the outcomes, and warnings.

    It heats nothing, so it needs no watchdog. With `force` it takes the bench from a live run.
    """
    heard: list[Event] = []
    bench = Bench(spec, RealClock(), [heard.append])
    with holding_the_bench(bench, force), guarding_the_bench(bench.clock.request_stop):
        keep_source_notes(bench)
        bench.park()
    if bench.unparked:
        print_unsafe_banner(bench.unparked.values())
    parked = [event for event in heard if isinstance(event, Parked)]
    return parked, [event.message for event in heard if isinstance(event, Warned)]

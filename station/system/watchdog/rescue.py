"""Parking the bench of a run that is gone, and recording that."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from instruments.clock import Clock, RealClock
from instruments.roles import member_of, role_of
from procedures.acquisition.bench import Bench
from procedures.acquisition.events import Event, Parked, TakenOver
from procedures.planning.bench_spec import BenchSpec
from station.store.journal_lines import as_line, watchdog_note
from station.system.banner import print_unsafe_banner
from station.system.locks import rescue_time_s
from station.system.source_notes import keep_source_notes
from station.system.watchdog.protocol import Orders

_HEAD_START_S = 1.0
_WRITING_S = 2.0


def rescue(spec: BenchSpec, orders: Orders, clock: Clock, fate: str) -> None:
    """Park first. The folder and the terminal may be what the run was stuck on."""
    record = partial(_record, orders, clock)
    begun = TakenOver(f"The run {fate}. Its watchdog began to park the bench.")
    noting = _started(partial(record, [begun], in_the_journal=False))
    outcomes = _park(spec, clock)
    outcomes += [
        Parked(role, False, f"the {role} is worked through the camera, and was left as it was")
        for role in orders.out_of_reach
    ]
    failures = [one.message for one in outcomes if not (one.safe or one.by_hand)]
    result = "could not park all of the bench" if failures else "parked the bench"
    done = TakenOver(f"The run {fate}. Its watchdog {result}.")
    noting.join(_WRITING_S)
    writers = [
        _started(partial(record, [done, *outcomes], in_the_journal=True)),
        _started(partial(_announce, done, outcomes, failures)),
    ]
    for writer in writers:
        writer.join(_WRITING_S)


def _park(spec: BenchSpec, clock: Clock) -> list[Parked]:
    """Each link has a thread of its own, so that a driver that hangs holds up no other."""
    heard: list[Event] = []
    benches = [Bench(part, RealClock(clock.now()), [heard.append]) for part in _by_link(spec)]
    for bench in benches:
        keep_source_notes(bench, are_fresh=True)
    parkings = {
        role: parking
        for bench in benches
        for role, instrument in bench.instruments.items()
        if (parking := instrument.parking())
    }
    urgent = {role for role, parking in parkings.items() if parking.urgent}
    deadline, threads = time.monotonic() + rescue_time_s(spec), []
    for bench in sorted(benches, key=lambda bench: urgent.isdisjoint(bench.instruments)):
        threads.append(_started(partial(bench.park, maybe_hot=True)))
        threads[-1].join(_HEAD_START_S)
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
    outcomes = {event.role: event for event in heard if isinstance(event, Parked)}
    return [
        outcomes.get(role)
        or Parked(role, False, f"the {role} could not be set {parking.state}: its driver hangs")
        for role, parking in parkings.items()
    ]


def _by_link(spec: BenchSpec) -> Iterator[BenchSpec]:
    hosts = {role: spec.host_of(role) or role for role in spec.drivers}
    for host in dict.fromkeys(hosts.values()):
        yield replace(spec, drivers={r: d for r, d in spec.drivers.items() if hosts[r] == host})


def _record(orders: Orders, clock: Clock, events: list[Event], in_the_journal: bool) -> None:
    """Write each session's note, and remove it again if its journal takes the same lines."""
    stamped = [replace(event, time_s=round(clock.now(), 3)) for event in events]
    texts = [
        (
            journal,
            "".join(as_line(event) for event in stamped if _concerns(event, journal["place"])),
        )
        for journal in orders.journals
    ]
    for journal, lines in texts:
        note = watchdog_note(journal["session_id"])
        with suppress(OSError):
            # Made anew, so that a link which another user put in its place is not followed.
            note.unlink(missing_ok=True)
            with note.open("x", encoding="utf-8") as file:
                file.write(lines)
    for journal, lines in texts if in_the_journal else ():
        with suppress(OSError):
            with Path(journal["path"]).open("a", encoding="utf-8") as file:
                file.write(lines)
            watchdog_note(journal["session_id"]).unlink()


def _concerns(event: Event, place: str | None) -> bool:
    """Another camera's shutter does not."""
    if isinstance(event, Parked) and role_of(event.role) == "shutter":
        return member_of(event.role) in (None, place)
    return True


def _announce(done: TakenOver, outcomes: list[Parked], failures: list[str]) -> None:
    by_hand = [f"NOT PARKED: {one.message} now." for one in outcomes if one.by_hand]
    with suppress(OSError, ValueError):
        print("", done.message, *by_hand, sep="\n", file=sys.stderr, flush=True)
    if failures:
        print_unsafe_banner(failures)


def _started(work: Callable[[], object]) -> threading.Thread:
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    return thread

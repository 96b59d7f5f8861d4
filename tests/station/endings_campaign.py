"""End runs against the emulators at random moments and in every way, and resume them.

python -m tests.station.endings_campaign [ROUNDS] [SEED]

A round tries every ending once with each source's driver, and `station safe` on each source.
The bench has its default timeouts and retries. Parking is judged by the emulator's own setpoint.
Those of a camera's own process, in child_endings.py, and of a production bench come last.
"""

import random
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import station
from instruments.emulators import BLACKBODIES
from procedures.acquisition.events import TakenOver
from procedures.findings import messages
from station.commands.emulate import emulate
from station.commands.show import show
from tests.instruments.drivers.rigs import eventually
from tests.station import child_endings, line_endings
from tests.station.victims import (
    DEATHS,
    EXITS,
    HANGS,
    MISCHIEF,
    PATIENCE_S,
    SIGNALS,
    Victim,
    is_parked,
)
from tests.support import SMALL_FLAGS, said, summary_of, write

MUTE = ["silent", "late"]
"""The source obeys, but does not answer in time."""
THEN_KILLED = [f"{first}, then kill" for first in (*MUTE, *MISCHIEF)]
ENDINGS = [*DEATHS, *HANGS, *SIGNALS, *EXITS, *MUTE, *THEN_KILLED]
ASK_FOR_THE_SCALE = ["fluke_418x", "eurotherm", "watlow_f4", "modbus"]
RECIPE = """
frames: 8
settle: {hold: 0.1 s, band: 0.2 C}
steps:
  - {name: sweep, blackbody: [60 C, 40 C, 50 C], integration_time: 0.5 ms, shield: [in, out]}
  - {name: kept, blackbody: [45 C, 55 C], keep_frames: true}
"""
CAPTURES = 8
MOST_ENDINGS = 6
"""After so many, a run is left to finish."""
WITHIN_S = 1.5
"""An ending comes this long, at most, after the source is first sent away from its parking."""


@dataclass
class Tally:
    delays_s: dict = field(default_factory=lambda: defaultdict(list))
    """For each ending that came while the source was hot, the time until it had its parking."""
    completed: int = 0


def takeovers(run):
    return len(station.open_session(run).journal.of(TakenOver))


def attempt(bench, folder, number, ending, chance, tally):
    """One process. Returns the captures that it announced, and whether its ending counts."""
    run, source = folder / "run", bench.blackbody
    command = ["resume", "run"]
    if number == 0:
        command = ["run", "recipe.yaml", "--bench", bench.path.name, "--out", "run", *SMALL_FLAGS]
    before = takeovers(run) if number else 0
    first, _, last = (ending or "").rpartition(", then ")
    mute = first in MUTE or last in MUTE
    with Victim(folder / str(number), *command) as victim:

        def is_hot():
            return source.setpoint_c != 25

        def has_ended():
            return not victim.process.is_alive()

        assert eventually(lambda: is_hot() or has_ended(), PATIENCE_S)
        time.sleep(chance.uniform(0, WITHIN_S))
        if first in MISCHIEF:
            victim.strike(first)
            assert eventually(lambda: victim.has_done(first) or has_ended(), PATIENCE_S)
            # The run must live to store the capture that it was taking.
            taken = len(announced_by(victim))
            assert eventually(lambda: len(announced_by(victim)) > taken or has_ended(), PATIENCE_S)
            assert not has_ended() or victim.status() == 0, victim.stderr
        struck, struck_s = ending is not None and is_hot(), time.monotonic()
        if struck and mute:
            source.fail(first or last)
        if struck and last not in MUTE:
            victim.strike(last)
        assert eventually(lambda: not is_hot(), PATIENCE_S), f"left hot by {ending} in {folder}"
        delay_s, status = time.monotonic() - struck_s, victim.status()
        assert status is not None and victim.left_nothing_behind(), f"{ending} in {folder}"
        assert is_parked(bench), f"not parked after {ending} in {folder}"
        source.recover()
    # The run may have reached its own parking just as it was struck.
    captures = announced_by(victim)
    if not struck or status == 0 or len(station.open_session(run).captures) == CAPTURES:
        return captures, False
    warnings = messages(show(run).session.findings)
    assert bool(said(warnings, "NOT PARKED", "blackbody")) >= mute, victim.stderr
    if last in DEATHS or last in HANGS:
        assert takeovers(run) == before + 1, victim.stderr
        told = "watchdog could not park all" if mute else "watchdog parked the bench"
        assert said(warnings, told), victim.stderr
    else:
        assert takeovers(run) == before, victim.stderr
        assert not last.startswith("SIG") or status == 128 + getattr(signal, last)
        assert last in SIGNALS or (status, "Unexpected" in victim.stderr) == (3, False), (
            victim.stderr
        )
    tally.delays_s[ending].append(delay_s)
    return captures, True


def announced_by(victim):
    return [event["id"] for event in victim.events if event["event"] == "capture"]


def see_through(bench, folder, todo, chance, tally):
    """End one run again and again, taking endings off `todo`, until it is complete."""
    write(folder / "recipe.yaml", RECIPE)
    stored = {}
    for number in range(MOST_ENDINGS + 1):
        ending = todo[0] if todo and number < MOST_ENDINGS else None
        announced, counts = attempt(bench, folder, number, ending, chance, tally)
        if counts:
            todo.pop(0)
        session = station.open_session(folder / "run").verified()
        now = {capture.id: capture.mean.tobytes() for capture in session.captures}
        assert not session.damage
        assert not set(announced) & set(stored), f"taken twice in {folder}"
        assert set(announced) <= set(now) and stored.items() <= now.items(), f"lost in {folder}"
        stored = now
        if summary_of(folder / "run")["status"] == "complete":
            assert session.complete and len(stored) == CAPTURES
            tally.completed += 1
            return
    raise AssertionError(f"{folder} does not resume")


def campaign(root, driver, endings, seed=0):
    """Go on until each of `endings` has struck a run whose source was hot."""
    chance, todo, tally = random.Random(f"{seed} {driver}"), list(endings), Tally()
    while todo:
        folder = root / driver / str(tally.completed)
        with emulate(folder / "bench.yaml", driver, speed=2000) as bench:
            if driver in ASK_FOR_THE_SCALE:
                bench.blackbody.scale = chance.choice("CF")
            see_through(bench, folder, todo, chance, tally)
    return tally


def made_safe(root, driver, fault):
    """What `station safe` does to a source at 90 °C that it has never heard from."""
    folder = root / driver / fault
    with emulate(folder / "bench.yaml", driver, speed=2000) as bench:
        source = bench.blackbody
        source.take_setpoint(90)
        source.fail(fault)
        command = [sys.executable, "-m", "station", "safe", "--bench", str(bench.path)]
        outcome = subprocess.run(command, capture_output=True, text=True, check=False)
        assert (outcome.returncode, "NOT PARKED" in outcome.stdout) == (3, True), outcome
        eventually(lambda: source.setpoint_c == 25 or not source.output_on)
        assert source.setpoint_c in (25, 90)
        return "parked" if source.setpoint_c == 25 else "left hot" if source.output_on else "off"


def main(rounds=1, seed=0):
    """The drivers go side by side, since most of the time is spent waiting for timeouts."""
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(len(BLACKBODIES)) as pool:
        root, order = Path(scratch), random.Random(seed)
        jobs = [
            pool.submit(campaign, root, driver, order.sample(todo, len(todo)), seed)
            for driver in BLACKBODIES
            if (todo := ENDINGS * rounds)
        ]
        safes = {(d, f): pool.submit(made_safe, root, d, f) for d in BLACKBODIES for f in MUTE}
        tallies = [job.result() for job in jobs]
    for ending in ENDINGS:
        delays_s = [delay_s for tally in tallies for delay_s in tally.delays_s[ending]]
        median_s, worst_s = statistics.median(delays_s), max(delays_s)
        print(f"{ending}: {len(delays_s)} parked, in {median_s:.1f} s, at worst {worst_s:.1f} s")
    completed = sum(tally.completed for tally in tallies)
    print(f"{completed} runs resumed to their end, with nothing lost or taken twice")
    for (driver, fault), job in safes.items():
        print(f"safe, {driver} {fault} from the start: {job.result()}")
    child_endings.main(rounds, seed)
    line_endings.main(rounds, seed)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

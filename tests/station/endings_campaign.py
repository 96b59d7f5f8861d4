"""End runs against the emulators at random moments and in every way, and resume them.

python -m tests.station.endings_campaign 200 [SEED]
"""

import random
import signal
import statistics
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, field
from itertools import cycle, islice
from pathlib import Path

import station
from instruments.emulators import BLACKBODIES
from procedures.acquisition.events import TakenOver
from station.commands.emulate import emulate
from station.commands.show import show
from tests.instruments.drivers.rigs import eventually
from tests.station.victims import DEATHS, HANGS, PATIENCE_S, SIGNALS, Victim, is_parked
from tests.support import SMALL_FLAGS, said, summary_of, write

ENDINGS = [*DEATHS, *HANGS, *SIGNALS]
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
    hot: Counter = field(default_factory=Counter)
    """The endings that came while the source was hot, by kind. Only these count."""
    completed: int = 0
    delays_s: list = field(default_factory=list)
    """From each death to the parking setpoint's arrival."""


def takeovers(run):
    return len(station.open_session(run).journal.of(TakenOver))


def attempt(bench, folder, number, ending, chance, tally):
    """One process. Returns the captures that it announced, and whether its ending counts."""
    run = folder / "run"
    command = ["resume", run]
    if number == 0:
        command = ["run", folder / "recipe.yaml", "--bench", bench.path, "--out", run, *SMALL_FLAGS]
    patience = "watchdog=2 s" if ending in HANGS else "watchdog=60 s"
    before = takeovers(run) if number else 0
    with Victim(folder / str(number), *command, "--set", patience) as victim:

        def is_hot():
            return bench.blackbody.setpoint_c != 25

        assert eventually(lambda: is_hot() or not victim.process.is_alive(), PATIENCE_S)
        time.sleep(chance.uniform(0, WITHIN_S))
        struck, struck_s = ending is not None and is_hot(), time.monotonic()
        if struck:
            victim.strike(ending)
        assert eventually(lambda: not is_hot(), PATIENCE_S), f"left hot by {ending} in {folder}"
        delay_s, status = time.monotonic() - struck_s, victim.status()
        assert status is not None and victim.left_nothing_behind() and is_parked(bench)
    # The run may have reached its own parking just as it was struck.
    captures = [event["id"] for event in victim.events if event["event"] == "capture"]
    if not struck or status == 0 or len(station.open_session(run).captures) == CAPTURES:
        return captures, False
    if ending in SIGNALS:
        assert takeovers(run) == before, victim.stderr
        assert not ending.startswith("SIG") or status == 128 + getattr(signal, ending)
    else:
        assert takeovers(run) == before + 1, victim.stderr
        assert said(show(run).session.warnings, "watchdog parked the bench"), victim.stderr
    if ending in DEATHS:
        tally.delays_s.append(delay_s)
    tally.hot[ending] += 1
    return captures, True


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


def campaign(root, endings, seed=0):
    """Go on until each of `endings` has struck a run whose source was hot."""
    chance, todo, tally = random.Random(seed), list(endings), Tally()
    while todo:
        folder, blackbody = root / str(tally.completed), chance.choice(sorted(BLACKBODIES))
        with emulate(folder / "bench.yaml", blackbody, speed=2000) as bench:
            see_through(bench, folder, todo, chance, tally)
    return tally


if __name__ == "__main__":
    wanted, *seed = map(int, sys.argv[1:])
    with tempfile.TemporaryDirectory() as scratch:
        counted = campaign(Path(scratch), islice(cycle(ENDINGS), wanted), *seed)
    print(f"{counted.hot.total()} endings with the source hot, all parked: {dict(counted.hot)}")
    print(f"{counted.completed} runs resumed to their end, with nothing lost or taken twice")
    median_s, worst_s = statistics.median(counted.delays_s), max(counted.delays_s)
    print(f"The source was parked {median_s:.2f} s after a death, and at worst {worst_s:.2f} s")

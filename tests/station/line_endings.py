"""The campaign of endings on a production bench: three emulated blackbodies, a stage and a wheel.

python -m tests.station.line_endings [ROUNDS] [SEED]

Two cameras are taken in two modes. Parking is judged by each emulator's own setpoint.
"""

import json
import random
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import station
from instruments.emulators import BLACKBODIES
from procedures.acquisition.events import TakenOver
from station.commands.emulate import emulate
from station.inputs.document import Document
from tests.instruments.drivers.rigs import eventually
from tests.station.victims import DEATHS, EXITS, HANGS, PATIENCE_S, SIGNALS, Victim
from tests.support import summary_of, write

ONE_IS_SILENT = ["silent", "silent, then kill"]
ENDINGS = [*DEATHS, *SIGNALS, *EXITS, *HANGS, *ONE_IS_SILENT]
PARTS = ["A/open", "A/nd", "B/open", "B/nd"]
RECIPE = """
frames: 8
in_modes: [open, nd]
settle: {hold: 0.1 s, band: 0.2 C}
steps:
  - {name: sweep, blackbody: [60 C, 40 C, 50 C, 45 C, 55 C, 60 C], integration_time: 0.5 ms}
"""
CAPTURES = 6
WITHIN_S = 2.0
"""An ending comes this long, at most, after a source is first sent away from its parking."""
STAGE_PARK_MM = 1.0


@contextmanager
def emulated_line(folder, drivers, **more):
    """Writes folder/bench.yaml, and gives the emulators."""
    with ExitStack() as stack:
        rigs = [
            stack.enter_context(emulate(folder / f"{n}.yaml", driver, shield=mover, speed=2000))
            for n, (driver, mover) in enumerate(
                zip(drivers, ["zaber", "elliptec", "zaber"], strict=True)
            )
        ]
        keys = [Document.read(rig.path).data for rig in rigs]
        stage, wheel = (
            {key: value for key, value in own["shield"].items() if key not in ("in", "out")}
            for own in keys[:2]
        )
        camera = {"driver": "simulated", "width": 32, "height": 24}
        bench = {
            "cameras": {
                place: camera | {"stage_position": f"{6 * n} mm", "shutter": keys[n]["shutter"]}
                for n, place in enumerate("AB")
            },
            "blackbodies": {
                f"plate{n}": own["blackbody"] | {"stage_position": f"{8 + 8 * n} mm"}
                for n, own in enumerate(keys)
            },
            "stage": stage | {"park": f"{STAGE_PARK_MM} mm"},
            "wheel": wheel,
            "modes": {"open": {}, "nd": {"wheel": "3 mm"}},
        }
        yield SimpleNamespace(
            path=write(folder / "bench.yaml", json.dumps(bench | more)),
            sources=[rig.blackbody for rig in rigs],
            shutters=[rig.shutter for rig in rigs[:2]],
            stage=rigs[0].shield,
            wheel=rigs[1].shield,
        )


def is_hot(line):
    return any(source.setpoint_c != 25 for source in line.sources)


def stored_in(run):
    sessions = {part: station.open_session(run / part).verified() for part in PARTS}
    assert not any(session.damage for session in sessions.values())
    return {(p, c.id): c.mean.tobytes() for p, own in sessions.items() for c in own.captures}


def takeovers(run):
    return [len(station.open_session(run / part).journal.of(TakenOver)) for part in PARTS]


def attempt(line, folder, number, ending, chance):
    """One process. Returns the captures that it announced, and the seconds that parking took."""
    new = ["run", "recipe.yaml", "--bench", "bench.yaml", "--out", "run"]
    before = takeovers(folder / "run") if number else [0] * len(PARTS)
    with Victim(folder / str(number), *(["resume", "run"] if number else new)) as victim:
        assert eventually(lambda: is_hot(line) or not victim.process.is_alive(), PATIENCE_S)
        time.sleep(chance.uniform(0, WITHIN_S))
        struck, struck_s = ending is not None and is_hot(line), time.monotonic()
        if struck and ending in ONE_IS_SILENT:
            chance.choice(line.sources).fail("silent")
        if struck and ending != "silent":
            victim.strike(ending.removeprefix("silent, then "))
        if not struck:
            victim.status()
        assert eventually(lambda: not is_hot(line), PATIENCE_S), f"left hot by {ending} in {folder}"
        delay_s, status = time.monotonic() - struck_s, victim.status()
        assert status is not None and victim.left_nothing_behind(), f"{ending} in {folder}"
        assert not is_hot(line) and "Unexpected" not in victim.stderr, victim.stderr
        assert [shutter.state for shutter in line.shutters] == ["closed"] * 2, victim.stderr
        assert abs(line.stage.position_mm - STAGE_PARK_MM) < 0.1, victim.stderr
        for source in line.sources:
            source.recover()
    announced = {(e["part"], e["id"]) for e in victim.events if e["event"] == "capture"}
    # The run may have reached its own parking just as it was struck.
    counts = struck and status != 0 and len(stored_in(folder / "run")) < CAPTURES * len(PARTS)
    if counts and ending in (*DEATHS, *HANGS):
        assert takeovers(folder / "run") == [n + 1 for n in before], victim.stderr
    return announced, delay_s if counts else None


def campaign(root, endings, seed=0, **more):
    """Go on until each ending has struck a hot bench. Returns each with the time to parking."""
    chance, todo, delays_s, runs = random.Random(seed), list(endings), [], 0
    while todo:
        assert runs < 2 * len(endings) + 2, f"{todo[0]} does not end a run"
        folder, stored, runs = root / str(runs), {}, runs + 1
        write(folder / "recipe.yaml", RECIPE)
        with emulated_line(folder, chance.sample(sorted(BLACKBODIES), 3), **more) as line:
            for number in range(len(todo) + 10):
                announced, delay_s = attempt(line, folder, number, next(iter(todo), None), chance)
                if delay_s is not None:
                    delays_s.append((todo.pop(0), delay_s))
                now = stored_in(folder / "run")
                assert announced.isdisjoint(stored), f"taken twice in {folder}"
                assert announced <= set(now) and stored.items() <= now.items(), f"lost in {folder}"
                stored = now
                if summary_of(folder / "run")["status"] == "complete":
                    break
            assert summary_of(folder / "run")["status"] == "complete", f"{folder} does not resume"
            assert len(stored) == CAPTURES * len(PARTS)
    return delays_s, runs


def main(rounds=1, seed=0):
    endings = random.Random(seed).sample(ENDINGS * rounds, len(ENDINGS) * rounds)
    with tempfile.TemporaryDirectory() as scratch:
        delays_s, runs = campaign(Path(scratch), endings, seed)
    for ending, delay_s in sorted(delays_s):
        print(f"a production bench, {ending}: all three sources parked in {delay_s:.1f} s")
    print(f"{runs} runs of four parts resumed to their end, with nothing lost or taken twice")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

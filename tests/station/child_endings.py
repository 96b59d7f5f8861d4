"""The endings of a camera's own process, while the source is hot and with the default timeouts.

python -m tests.station.child_endings [ROUNDS] [SEED]

The campaign of endings runs these too. The camera is judged by the test producer's registers,
and the source by the emulator's own setpoint.
"""

import json
import os
import random
import signal
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import station
from station.commands.emulate import emulate
from tests.instruments.drivers.rigs import eventually
from tests.instruments.genicam.flagged import FLAGGED, build_flagged
from tests.station.victims import PATIENCE_S, WINDOWS, Victim, is_alive
from tests.support import summary_of, write

RECIPE = """
frames: 100
settle: {hold: 0.1 s, band: 0.2 C}
steps: [{name: sweep, blackbody: [60 C, 40 C, 50 C], integration_time: [0.5 ms, 2 ms]}]
"""
CAPTURES = 6
STOP = "Ctrl-C" if WINDOWS else "SIGINT"
KILL = signal.SIGTERM if WINDOWS else signal.SIGKILL
SURVIVED = ["child killed", "child hung", "hung while parking", "crashed while parking"]
"""The run goes on to its end. After the others, it is resumed."""
CHILD_ENDINGS = [*SURVIVED, "orphaned", "orphaned while hung", "stopped while hung"]
if not WINDOWS:
    CHILD_ENDINGS += ["SIGINT to both", "SIGTERM to both"]


def strike(ending, victim, producer):
    child = producer["Open"]
    if ending == "child killed":
        os.kill(child, KILL)
    elif ending.endswith("while parking"):
        producer.fail("hang" if ending.startswith("hung") else "crash", "Flag")
    elif ending.endswith("to both"):
        os.kill(child, getattr(signal, ending.split()[0]))
        victim.strike(ending.split()[0])
    if ending.endswith("hung"):
        producer.fail("hang", 5)
    if ending.endswith(("hung", "parking")):
        assert eventually(lambda: not producer["Mishaps"], PATIENCE_S)
    if ending.startswith(("orphaned", "stopped")):
        victim.strike("kill" if ending.startswith("orphaned") else STOP)


def see_through(folder, ending, seed=0):
    """Returns the seconds until the source was parked, and until the struck child had gone."""
    write(folder / "recipe.yaml", RECIPE)
    producer = build_flagged(folder, AcquisitionFrameRate=200.0, StreamsOn=1, Lingers=3)
    found, run = producer.state(), folder / "run"
    camera = {"driver": "genicam", "producer": str(producer.path), "profile": FLAGGED}
    settings = {"camera": camera | {"features": {"Width": 32}}, "shutter": {"driver": "camera"}}
    flags = [word for key in settings for word in ("--set", f"{key}={json.dumps(settings[key])}")]
    with emulate(folder / "bench.yaml", speed=2000) as bench:
        command = ["run", "recipe.yaml", "--bench", "bench.yaml", "--out", "run", *flags]
        with Victim(folder / "0", *command) as victim:
            victim.wait_for("capture")
            time.sleep(random.Random(f"{seed} {ending}").uniform(0, 0.5))
            child = producer["Open"]
            assert bench.blackbody.setpoint_c != 25
            strike(ending, victim, producer)
            struck_s = time.monotonic()
            assert eventually(lambda: bench.blackbody.setpoint_c == 25, PATIENCE_S), ending
            parked_s = time.monotonic() - struck_s
            assert eventually(lambda: not is_alive(child), PATIENCE_S), ending
            gone_s = time.monotonic() - struck_s
            assert (victim.status() == 0) == (ending in SURVIVED), victim.stderr
        assert not (producer["Open"] and is_alive(producer["Open"])), ending
        if ending == "orphaned":
            assert producer.state() == found
        elif ending != "orphaned while hung":  # Then no process is left that knows the settings.
            assert producer.state() == found | {"Flag": "In"}, victim.stderr
        if ending not in SURVIVED:
            producer["StreamsOn"] = producer["Lingers"] = 0
            with Victim(folder / "1", "resume", "run") as victim:
                assert victim.status() == 0, victim.stderr
    captures = station.open_session(run).verified().captures
    assert (summary_of(run)["status"], len(captures)) == ("complete", CAPTURES)
    for capture in captures:
        scene = producer.scene(1e6 * capture.integration_time_s)[:, :32]
        assert abs(capture.mean - scene - 1.5).max() < 0.1, ending
    return parked_s, gone_s


def main(rounds=1, seed=0):
    """Three go side by side, since most of the time is spent waiting for a hung camera."""
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(3) as pool:
        jobs = {
            ending: [
                pool.submit(see_through, Path(scratch, f"{ending} {n}"), ending, seed + n)
                for n in range(rounds)
            ]
            for ending in CHILD_ENDINGS
        }
        for ending, own in jobs.items():
            parked_s, gone_s = map(max, zip(*(job.result() for job in own), strict=True))
            parked = "finished" if ending in SURVIVED else f"parked in {parked_s:.1f} s"
            gone = "" if ending in SURVIVED else f", child gone in {gone_s:.1f} s"
            print(f"camera's process, {ending}: {len(own)} {parked}{gone}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

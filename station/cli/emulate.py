"""`station emulate`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from station.cli.options import Force


def emulate(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The bench file to write.")] = Path(
        "emulated-bench.yaml"
    ),
    blackbody: Annotated[
        str, typer.Option(metavar="DRIVER", help="The blackbody to emulate.")
    ] = "fluke_418x",
    shutter: Annotated[
        str, typer.Option(metavar="DRIVER", help="The shutter to emulate.")
    ] = "thorlabs_sc10",
    shield: Annotated[
        str, typer.Option(metavar="DRIVER", help="The warm shield's actuator to emulate.")
    ] = "zaber",
    speed: Annotated[
        float,
        typer.Option(metavar="FACTOR", help="How many times faster than real ones they move."),
    ] = 60.0,
    force: Force = False,
) -> None:
    """Emulate instruments, to try the real drivers.

    It serves them on this computer's loopback address until you stop it, and writes a bench file
    that connects to them. No hardware is needed.
    """
    from instruments.clock import RealClock
    from instruments.errors import Interrupted
    from station.cli.terminal import say
    from station.commands.emulate import emulate as serve
    from station.commands.emulate import is_emulated_bench
    from station.store.outputs import claiming
    from station.system.signals import stopping_by

    clock = RealClock()
    with (
        claiming([out], force=force or is_emulated_bench(out)),
        stopping_by(clock.request_stop),
        serve(out, blackbody, shutter, shield, speed),
        suppress(Interrupted),
    ):
        say(f"Emulating {blackbody}, {shutter} and {shield} on loopback. The bench file is {out}")
        say(f'In another terminal: station run two-point --bench "{out}" --set settle.hold=1s')
        say("Ctrl-C stops the emulators.")
        clock.sleep(float("inf"))

"""The commands that work on a bench without a recipe."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from station.cli.options import Bench, Force, Json, Overrides
from station.errors import FAULT

if TYPE_CHECKING:
    from procedures.acquisition.events import Event

Port = Annotated[
    int | None,
    typer.Option(metavar="N", min=0, max=65535, help="For the live page. By default a free one."),
]


def check(bench: Bench, overrides: Overrides = None, as_json: Json = False) -> None:
    """Connect and identify every instrument. Moves nothing."""
    from rich.text import Text

    from instruments.errors import InstrumentError
    from station.cli.terminal import print_json, print_table
    from station.inputs.bench_file import load_bench
    from station.running.upkeep import check_bench

    found = check_bench(load_bench(bench, overrides or ()).spec)
    if as_json:
        print_json({"ok": not any(one["error"] for one in found.values()), "instruments": found})
    else:
        print_table(
            ("Role", "Driver", "", "Says"),
            (
                (
                    role,
                    one["driver"],
                    Text("FAILED", "red") if one["error"] else Text("ok", "green"),
                    ", ".join(f"{key}: {value}" for key, value in one["identity"].items()),
                )
                for role, one in found.items()
            ),
        )
    if errors := [one["error"] for one in found.values() if one["error"]]:
        raise InstrumentError("\n".join(errors))


def safe(bench: Bench, overrides: Overrides = None, as_json: Json = False) -> None:
    """Park every instrument."""
    from station.cli.terminal import print_json, say
    from station.inputs.bench_file import load_bench
    from station.running.upkeep import make_safe

    parked = make_safe(load_bench(bench, overrides or ()).spec)
    if as_json:
        print_json({"parked": [event.as_json() for event in parked]})
    else:
        for event in parked:
            _tell(event)
        if not parked:
            say("This bench has nothing to park.")
    if any(not (event.safe or event.by_hand) for event in parked):
        raise typer.Exit(FAULT)


def _tell(event: "Event") -> None:
    from procedures.acquisition.events import Faulted, Parked, Warned
    from station.cli.terminal import say, warn

    if isinstance(event, Parked):
        say(
            f"{'Parked' if event.safe else 'NOT PARKED'}: {event.message}",
            "" if event.safe else "bold red",
        )
    elif isinstance(event, Warned | Faulted):
        warn([event.message], stderr=True)


def view(
    bench: Bench,
    integration_time: Annotated[
        str | None, typer.Option(metavar="Q", help="By default the camera's own.")
    ] = None,
    port: Port = None,
    overrides: Overrides = None,
) -> None:
    """Aim and focus the camera on a live page. Parks the bench afterwards."""
    from station.inputs.bench_file import load_bench
    from station.live.server import serving
    from station.live.view_board import ViewBoard
    from station.running.locks import holding_the_bench
    from station.running.signals import stopping_by
    from station.running.viewing import Viewer

    spec = load_bench(bench, overrides or ()).spec
    viewer = Viewer(spec, integration_time)
    board = ViewBoard(Path(bench).name, viewer)
    viewer.bench.listeners += [board.hear, _tell]
    with (
        stopping_by(viewer.bench.clock.request_stop),
        serving(board, port) as address,
        holding_the_bench(spec),
    ):
        print(f"Live page: {address}\nCtrl-C stops, and parks the bench.", flush=True)
        viewer.watch()


def emulate(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The bench file to write.")] = Path(
        "emulated-bench.yaml"
    ),
    blackbody: Annotated[
        str, typer.Option(metavar="DRIVER", help="Which blackbody to emulate.")
    ] = "fluke_418x",
    shutter: Annotated[
        str, typer.Option(metavar="DRIVER", help="Which shutter.")
    ] = "thorlabs_sc10",
    shield: Annotated[str, typer.Option(metavar="DRIVER", help="Which actuator.")] = "zaber",
    speed: Annotated[
        float, typer.Option(help="How many times faster than life things move.")
    ] = 60.0,
    force: Force = False,
) -> None:
    """Serve emulated instruments on loopback, to try the real drivers with no hardware."""
    from instruments.clock import RealClock
    from instruments.errors import Interrupted
    from station.cli.terminal import say
    from station.emulation import emulate as serve
    from station.emulation import is_emulated_bench
    from station.running.signals import stopping_by
    from station.store.atomic import refuse_existing

    refuse_existing([out], force or is_emulated_bench(out))
    clock = RealClock()
    with (
        stopping_by(clock.request_stop),
        serve(out, blackbody, shutter, shield, speed),
        suppress(Interrupted),
    ):
        say(f"Emulating {blackbody}, {shutter} and {shield} on loopback. The bench file is {out}")
        say(f'In another terminal: station run two-point --bench "{out}" --set settle.hold=1s')
        say("Ctrl-C stops the emulators.")
        clock.sleep(float("inf"))

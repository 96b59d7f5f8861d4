"""`station view`."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.options import Bench, Overrides, Port
from station.cli.safe import tell
from station.cli.stdout import output


def view(
    bench: Bench,
    integration_time: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="The integration time, as in 1.5ms. By default, the camera's own."
        ),
    ] = None,
    port: Port = None,
    overrides: Overrides = None,
) -> None:
    """Aim and focus the camera on a live page.

    The bench is parked when you stop it.
    """
    from station.commands.view import Viewer
    from station.inputs.bench_file import load_bench
    from station.live.server import serving
    from station.live.view_board import ViewBoard
    from station.system.locks import holding_the_bench
    from station.system.signals import stopping_by

    spec = load_bench(bench, overrides or ()).spec
    viewer = Viewer(spec, integration_time)
    board = ViewBoard(Path(bench).name, viewer)
    viewer.bench.listeners += [board.hear, tell]
    with (
        stopping_by(viewer.bench.clock.request_stop),
        serving(board, port) as address,
        holding_the_bench(viewer.bench),
    ):
        print(
            f"Live page: {address}\nCtrl-C stops, and parks the bench.", file=output(), flush=True
        )
        viewer.watch()

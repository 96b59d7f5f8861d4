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
    camera: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which of the bench's cameras to show.")
    ] = None,
    using: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The blackbody that the stage brings it to. By default, the first."
        ),
    ] = None,
    mode: Annotated[
        str | None, typer.Option(metavar="NAME", help="A mode of the bench file to show it in.")
    ] = None,
    port: Port = None,
    overrides: Overrides = None,
) -> None:
    """Aim and focus the camera on a live page.

    The bench is parked when you stop it.
    """
    from station.cli.terminal import say
    from station.commands.view import Viewer
    from station.inputs.bench_file import load_bench
    from station.live.server import serving
    from station.live.view_board import ViewBoard
    from station.system.locks import holding_the_bench
    from station.system.signals import stopping_by

    spec = load_bench(bench, overrides or (), None if camera is None else [camera]).spec
    if len(places := spec.members("camera")) > 1:
        say(f"Showing the camera {places[0]}. Choose another with --camera.")
        spec = load_bench(bench, overrides or (), [str(places[0])]).spec
    viewer = Viewer(spec, integration_time, mode, using)
    board = ViewBoard(f"{Path(bench).name} {viewer.own.part.path}".strip(), viewer)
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

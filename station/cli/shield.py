"""`station shield`."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.options import Force, Json, quantity


def shield(
    detector_diagonal: Annotated[
        str,
        typer.Option(
            metavar="LENGTH", help="The diagonal of the detector's active area, as in 12.3mm."
        ),
    ],
    cold_shield_diameter: Annotated[
        str, typer.Option(metavar="LENGTH", help="The diameter of the cold shield's opening.")
    ],
    cold_shield_distance: Annotated[
        str,
        typer.Option(
            metavar="LENGTH", help="The distance from the detector to the cold shield's opening."
        ),
    ],
    aperture: Annotated[
        str, typer.Option(metavar="LENGTH", help="The diameter of the warm shield's hole.")
    ],
    distance: Annotated[
        str,
        typer.Option(
            metavar="LENGTH", help="The distance from the detector to the warm shield's hole."
        ),
    ],
    radius: Annotated[
        str | None,
        typer.Option(
            metavar="LENGTH",
            help="The sphere's radius. By default, the middle of the range that works.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DRAWING", help="A drawing to write: .svg, .png or .pdf.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Design a spherical warm shield, and check it by ray tracing."""
    from dataclasses import asdict

    from instruments.quantities import LENGTH
    from procedures.shield_design import design_shield
    from station.cli.terminal import print_json, say
    from station.report.shield_drawing import draw_shield
    from station.store.outputs import claiming

    written = {
        "detector_diagonal": detector_diagonal,
        "cold_shield_diameter": cold_shield_diameter,
        "cold_shield_distance": cold_shield_distance,
        "aperture": aperture,
        "distance": distance,
        "radius": radius,
    }
    lengths_mm = {
        f"{name}_mm": quantity(f"--{name.replace('_', '-')}", text, LENGTH)
        for name, text in written.items()
        if text is not None
    }
    design = design_shield(**lengths_mm)
    if out:
        with claiming([out], force=force):
            draw_shield(design, out)
    if as_json:
        print_json(asdict(design))
        return
    say(f"Radius: {design.radius_min_mm:.3f} to {design.radius_max_mm:.3f} mm")
    say(
        f"Outline diameter at a radius of {design.radius_mm:.3f} mm: "
        f"{design.outline_min_mm:.3f} to {design.outline_max_mm:.3f} mm"
    )
    say(
        f"Traced rays that leak: {design.leak_percent:.2f} % at that radius; "
        f"{design.leak_below_min_percent:.2f} % just below the range, "
        f"{design.leak_above_max_percent:.2f} % just above"
    )
    say(f"Drawing: {out}" if out else "For a drawing, add --out shield.svg")

"""`station shield`: designing a warm shield, and drawing it."""

from pathlib import Path

from procedures.shield_design import ShieldDesign, design_shield
from station.report.shield_drawing import draw_shield
from station.store.outputs import claiming


def design_and_draw(lengths_mm: dict[str, float], out: Path | None, force: bool) -> ShieldDesign:
    """`lengths_mm` holds the arguments of `design_shield`. Without `out`, nothing is drawn."""
    design = design_shield(**lengths_mm)
    if out:
        with claiming([out], force=force):
            draw_shield(design, out)
    return design

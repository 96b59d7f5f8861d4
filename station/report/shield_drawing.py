"""A warm shield's cross-section to scale, with its dimensions and the two critical rays."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from procedures.errors import InputError
from procedures.shield_design import Point, ShieldDesign
from station.store.atomic import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SUFFIXES = (".svg", ".png", ".pdf")
_INK, _FAINT = "#222222", "#8a8a8a"
_COLD, _MIRROR, _FAR_RAY, _NEAR_RAY = "#0072b2", "#d55e00", "#009e73", "#b0559b"
_ON_WHITE = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}


def draw_shield(design: ShieldDesign, path: Path) -> None:
    """Save the drawing in the format that the suffix names."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: a drawing's name must end in {', '.join(_SUFFIXES)}")
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 7), layout="constrained")
    axes = figure.add_subplot(aspect="equal")
    axes.set_axis_off()
    _draw_parts(axes, design)
    _draw_ray(axes, design, design.far_edge, "BD", _FAR_RAY, "Ray past the far edge")
    _draw_ray(axes, design, design.near_edge, "CE", _NEAR_RAY, "Ray past the near edge")
    _label(axes, design.corner, "A", (-9, -8))
    _draw_dimensions(axes, design)
    axes.set_title(
        f"Spherical warm shield, R {design.radius_mm:.3f} "
        f"(allowed: {design.radius_min_mm:.3f} to {design.radius_max_mm:.3f})\n"
        f"Outline ⌀ {design.outline_min_mm:.3f} to {design.outline_max_mm:.3f}. Millimetres."
    )
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    with replacing(path) as partial:
        figure.savefig(partial, dpi=150)


def _arc(design: ShieldDesign, inner_mm: float, outer_mm: float) -> tuple[Any, Any]:
    """The upper half of the sphere's section between two diameters."""
    radius_mm = design.radius_mm
    first, last = (math.asin(min(d / 2 / radius_mm, 1)) for d in (inner_mm, outer_mm))
    angles = np.linspace(first, last)
    return design.centre_for(radius_mm) + radius_mm * np.cos(angles), radius_mm * np.sin(angles)


def _draw_parts(axes: "Axes", design: ShieldDesign) -> None:
    cold_x, cold_y = design.far_edge
    corner_y = design.corner[1]
    wall_y = 1.15 * max(cold_y, -corner_y)
    axes.axhline(0, color=_FAINT, linewidth=0.6, dashes=(12, 3, 2, 3))
    axes.plot(
        [0, 0],
        [corner_y, -corner_y],
        color=_INK,
        lw=4,
        solid_capstyle="butt",
        label="Detector diagonal",
    )
    needed = _arc(design, design.aperture_mm, design.outline_min_mm)
    optional = _arc(design, design.outline_min_mm, design.outline_max_mm)
    parts: list[tuple[str, Any, Any, dict[str, Any]]] = [
        ("Cold shield", [0, cold_x, cold_x], [wall_y, wall_y, cold_y], {"color": _COLD, "lw": 2}),
        ("Mirror, least outline", *needed, {"color": _MIRROR, "lw": 3}),
        ("Mirror, greatest outline", *optional, {"color": _MIRROR, "lw": 1, "ls": ":"}),
    ]
    for label, x, y, style in parts:
        axes.plot(x, y, label=label, solid_capstyle="butt", **style)
        axes.plot(x, np.negative(y), solid_capstyle="butt", **style)


def _draw_ray(
    axes: "Axes", design: ShieldDesign, edge: Point, letters: str, colour: str, label: str
) -> None:
    """Draw the ray from the detector's corner past an edge, and its reflection if it has one."""
    centre_mm = design.centre_for(design.radius_mm)
    hit = design.strike(edge, centre_mm)
    axes.plot(*zip(design.corner, hit, strict=True), color=colour, linewidth=1, label=label)
    _label(axes, edge, letters[0], (7, math.copysign(12, edge[1])))
    if abs(hit[1]) < design.aperture_mm / 2:
        return
    _label(axes, hit, letters[1], (9, math.copysign(6, hit[1])))
    incoming = np.subtract(hit, design.corner)
    normal = np.subtract(hit, (centre_mm, 0)) / design.radius_mm
    back = incoming - 2 * (incoming @ normal) * normal
    end = hit + back * (0.75 * design.cold_shield_distance_mm - hit[0]) / back[0]
    _arrow(axes, hit, (end[0], end[1]), "-|>", colour)


def _draw_dimensions(axes: "Axes", design: ShieldDesign) -> None:
    radius_mm, centre_mm = design.radius_mm, design.centre_for(design.radius_mm)
    cold_x, cold_y = design.far_edge
    reach = max(radius_mm, 1.15 * cold_y, -1.15 * design.corner[1])
    gap = 0.06 * max(design.distance_mm, 2 * reach)
    vertex_x = centre_mm + radius_mm
    rim_x, rim_y = design.strike(design.far_edge, centre_mm)
    for (x, y), at_x, text in (
        (design.corner, -gap, "{:g}"),
        (design.far_edge, -2 * gap, "⌀ {:g}"),
        ((design.distance_mm, design.aperture_mm / 2), vertex_x + gap, "⌀ {:g}"),
        ((rim_x, rim_y), vertex_x + 2 * gap, "⌀ {:.3f} or more"),
    ):
        _dimension(axes, ((x, -y), (x, y)), ((at_x, -y), (at_x, y)), text.format(2 * abs(y)))
    distances = ((centre_mm, 0), (cold_x, -cold_y), (design.distance_mm, -design.aperture_mm / 2))
    for level, point in enumerate(distances, start=1):
        y = -reach - 0.7 * level * gap
        text = f"{point[0]:.3f} to the centre" if level == 1 else f"{point[0]:g}"
        _dimension(axes, (design.corner, point), ((0, y), (point[0], y)), text)
    axes.plot(centre_mm, 0, "+", color=_INK, markersize=9)
    angle = -(math.asin(min(rim_y / radius_mm, 1)) + math.pi / 2) / 2
    tip = (centre_mm + radius_mm * math.cos(angle), radius_mm * math.sin(angle))
    _arrow(axes, (centre_mm, 0), tip, "-|>", _INK)
    _label(axes, tip, f"R {radius_mm:.3f}", (26, -9))


def _dimension(
    axes: "Axes", points: tuple[Point, Point], ends: tuple[Point, Point], text: str
) -> None:
    for point, end in zip(points, ends, strict=True):
        axes.plot(*zip(point, end, strict=True), color=_FAINT, linewidth=0.4, zorder=1)
    _arrow(axes, *ends, "<|-|>", _INK)
    x, y = np.mean(ends, axis=0)
    rotation = 90 if ends[0][0] == ends[1][0] else 0
    axes.text(x, y, text, ha="center", va="center", rotation=rotation, bbox=_ON_WHITE, zorder=4)


def _arrow(axes: "Axes", start: Point, end: Point, style: str, colour: str) -> None:
    arrow = {"arrowstyle": style, "color": colour, "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", end, start, arrowprops=arrow)


def _label(axes: "Axes", point: Point, text: str, offset_points: Point) -> None:
    axes.annotate(text, point, offset_points, textcoords="offset points", ha="center", va="center")

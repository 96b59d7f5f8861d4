"""The spherical warm shield of Chang and Li (2019), section 3.1.

The shield is a concave mirror with a hole in it. It stops the detector down, and sends every ray
that it blocks back through the cold shield, so the detector sees the cold dewar in it and not the
room. x runs along the axis from the detector and y across it, in millimetres. Points have the
paper's letters: A is a corner of the detector, B and C the far and near edges of the cold shield,
D and E where the rays AB and AC meet the mirror.
"""

import math
from dataclasses import asdict, dataclass

import numpy as np

from procedures.errors import InputError

RAYS = 100_000
OUTSIDE_PERCENT = 5.0
"""How far beyond each end of the range of radii the trace is repeated."""
_SHORTEST_MM, _LONGEST_MM = 1e-3, 1e4
_ROUNDING_MM = 5e-4
"""An end of the range, typed back as it was printed, is still inside it."""

Point = tuple[float, float]


@dataclass(frozen=True)
class ShieldGeometry:
    """What is given. Both distances are from the detector."""

    detector_diagonal_mm: float
    cold_shield_diameter_mm: float
    cold_shield_distance_mm: float
    aperture_mm: float
    distance_mm: float

    @property
    def corner(self) -> Point:
        """A."""
        return 0.0, -self.detector_diagonal_mm / 2

    @property
    def far_edge(self) -> Point:
        """B."""
        return self.cold_shield_distance_mm, self.cold_shield_diameter_mm / 2

    @property
    def near_edge(self) -> Point:
        """C."""
        return self.cold_shield_distance_mm, -self.cold_shield_diameter_mm / 2

    def radius_about(self, centre_mm: float) -> float:
        """The radius of the sphere through the aperture's edge that has this centre (Eq. 9)."""
        return math.hypot(self.distance_mm - centre_mm, self.aperture_mm / 2)

    def centre_for(self, radius_mm: float) -> float:
        """The x of the centre of the sphere that has this radius (Eq. 10)."""
        return self.distance_mm - math.sqrt(radius_mm**2 - self.aperture_mm**2 / 4)

    def strike(self, edge: Point, centre_mm: float) -> Point:
        """Where the ray from A past an edge of the cold shield leaves the sphere."""
        start = self.corner[1]
        slope = (edge[1] - start) / edge[0]
        a, half_b = 1 + slope**2, slope * start - centre_mm
        c = centre_mm**2 + start**2 - self.radius_about(centre_mm) ** 2
        x = (math.sqrt(max(half_b**2 - a * c, 0)) - half_b) / a
        return x, start + slope * x


@dataclass(frozen=True)
class ShieldDesign(ShieldGeometry):
    """The radii that leak nothing, and the shield of one of them."""

    radius_min_mm: float
    radius_max_mm: float
    radius_mm: float
    outline_min_mm: float
    """The mirror's outer diameter must lie between this and `outline_max_mm`."""
    outline_max_mm: float
    leak_percent: float
    """Of the traced rays that the shield blocks, those that do not return into the dewar."""
    leak_below_min_percent: float
    leak_above_max_percent: float


def design_shield(
    detector_diagonal_mm: float,
    cold_shield_diameter_mm: float,
    cold_shield_distance_mm: float,
    aperture_mm: float,
    distance_mm: float,
    radius_mm: float | None = None,
) -> ShieldDesign:
    """The shield for a dewar and an aperture. The radius defaults to the middle of its range."""
    geometry = ShieldGeometry(
        detector_diagonal_mm,
        cold_shield_diameter_mm,
        cold_shield_distance_mm,
        aperture_mm,
        distance_mm,
    )
    _check(geometry)
    least_mm, most_mm = _radius_range(geometry)
    if radius_mm is None:
        radius_mm = (least_mm + most_mm) / 2
    if not least_mm - _ROUNDING_MM <= radius_mm <= most_mm + _ROUNDING_MM:
        raise InputError(
            f"a radius of {radius_mm:g} mm is outside the range that keeps the room out of view; "
            f"choose from {least_mm:.3f} to {most_mm:.3f} mm"
        )
    radius_mm = min(max(radius_mm, least_mm), most_mm)
    below_mm = max(least_mm * (1 - OUTSIDE_PERCENT / 100), aperture_mm / 2)
    return ShieldDesign(
        **asdict(geometry),
        radius_min_mm=least_mm,
        radius_max_mm=most_mm,
        radius_mm=radius_mm,
        outline_min_mm=2 * geometry.strike(geometry.far_edge, geometry.centre_for(radius_mm))[1],
        outline_max_mm=2 * radius_mm,
        leak_percent=trace_leak_percent(geometry, radius_mm),
        leak_below_min_percent=trace_leak_percent(geometry, below_mm),
        leak_above_max_percent=trace_leak_percent(geometry, most_mm * (1 + OUTSIDE_PERCENT / 100)),
    )


def _check(geometry: ShieldGeometry) -> None:
    for name, length_mm in asdict(geometry).items():
        if not _SHORTEST_MM <= length_mm <= _LONGEST_MM:
            raise InputError(
                f"the {name.removesuffix('_mm').replace('_', ' ')} is {length_mm:g} mm; "
                f"it must be from {_SHORTEST_MM:g} to {_LONGEST_MM:g} mm"
            )
    cold_mm = geometry.cold_shield_distance_mm
    if geometry.distance_mm <= cold_mm:
        raise InputError(
            f"a warm shield at a distance of {geometry.distance_mm:g} mm is not beyond the cold "
            f"shield at {cold_mm:g} mm; both are measured from the detector"
        )
    cone_mm = geometry.cold_shield_diameter_mm * geometry.distance_mm / cold_mm
    if geometry.aperture_mm >= cone_mm:
        raise InputError(
            f"an aperture of {geometry.aperture_mm:g} mm does not stop the detector down: its "
            f"centre sees a cone only {cone_mm:.4g} mm wide there; make the aperture smaller"
        )


def _radius_range(geometry: ShieldGeometry) -> tuple[float, float]:
    from scipy.optimize import brentq

    cold_mm, diagonal_mm = geometry.cold_shield_distance_mm, geometry.detector_diagonal_mm
    # Eq. 12: the largest sphere is centred where AB crosses the axis, and returns AB on itself.
    farthest_mm = cold_mm * diagonal_mm / (geometry.cold_shield_diameter_mm + diagonal_mm)
    if not _clears_cold_shield(geometry, farthest_mm) or _slack(farthest_mm, geometry) <= 0:
        raise InputError(
            "no sphere through this aperture returns every ray into the cold shield; "
            "move the warm shield nearer to the cold shield, or widen the cold shield"
        )
    nearest_mm = float(brentq(_slack, farthest_mm, cold_mm, args=(geometry,)))
    return geometry.radius_about(nearest_mm), geometry.radius_about(farthest_mm)


def _clears_cold_shield(geometry: ShieldGeometry, centre_mm: float) -> bool:
    return math.dist(geometry.far_edge, (centre_mm, 0)) < geometry.radius_about(centre_mm)


def _slack(centre_mm: float, geometry: ShieldGeometry) -> float:
    """Eq. 16 without its pole: zero when the bisector of the angle CEB meets the sphere's centre.

    That bisector is the normal at E of the ellipse with foci B and C, whose eccentricity is e. It
    crosses the axis (x_E − x_B)·e² / (1 − e²) behind the cold shield.
    """
    point = geometry.strike(geometry.near_edge, centre_mm)
    if point[1] > geometry.aperture_mm / 2:
        # AC has crossed the whole aperture, whose edge is then the first mirror to see C.
        point = (geometry.distance_mm, geometry.aperture_mm / 2)
    path_mm = math.dist(point, geometry.far_edge) + math.dist(point, geometry.near_edge)
    e_squared = (geometry.cold_shield_diameter_mm / path_mm) ** 2
    cold_mm = geometry.cold_shield_distance_mm
    return (cold_mm - centre_mm) * (1 - e_squared) - (point[0] - cold_mm) * e_squared


def trace_leak_percent(geometry: ShieldGeometry, radius_mm: float) -> float:
    """Trace seeded rays in 3D, from the disc that holds the detector, through the cold shield.

    Of those that do not pass the aperture, the share that one reflection does not send back.
    """
    spread, turn = np.random.default_rng(0).random((2, 2, RAYS))
    on_detector, on_opening = np.sqrt(spread) * np.exp(2j * np.pi * turn) / 2
    # Across the axis, positions are complex numbers; `slope` is their change along it.
    start = on_detector * geometry.detector_diagonal_mm
    cold_mm, centre_mm = geometry.cold_shield_distance_mm, geometry.centre_for(radius_mm)
    slope = (on_opening * geometry.cold_shield_diameter_mm - start) / cold_mm

    a, half_b = 1 + abs(slope) ** 2, (start * slope.conj()).real - centre_mm
    c = centre_mm**2 + abs(start) ** 2 - radius_mm**2
    with np.errstate(invalid="ignore", divide="ignore"):  # A ray that misses is NaN, and leaks.
        x = (np.sqrt(half_b**2 - a * c) - half_b) / a
        across = start + slope * x
        blocked = ~(x > geometry.distance_mm)
        kick = 2 * (x - centre_mm + (across * slope.conj()).real) / radius_mm**2
        along, sideways = 1 - kick * (x - centre_mm), slope - kick * across
        landing = across + sideways * (cold_mm - x) / along
        returned = (
            (x > cold_mm) & (along < 0) & (abs(landing) <= geometry.cold_shield_diameter_mm / 2)
        )
    return 100 * int((blocked & ~returned).sum()) / max(1, int(blocked.sum()))

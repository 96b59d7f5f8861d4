"""Captures that belong together: runs along one axis, and a capture with its own shutter."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from instruments.planck import Spectrum
from procedures.arrays import Floats
from procedures.axes import BLACKBODY, INTEGRATION_TIME, SHUTTER, SOURCE, Axis
from procedures.captures import Capture, moments


@dataclass(frozen=True)
class Series:
    """Captures of a uniform source at two or more values of one axis, all else being the same."""

    along: Axis
    takes: tuple[Capture, ...]
    """In rising order of the value, with every repeat of it."""

    @property
    def captures(self) -> tuple[Capture, ...]:
        """The first take at each value, with the source at home if one is."""
        first: dict[float, Capture] = {}
        for take in sorted(self.takes, key=lambda take: take.conditions.moved):
            first.setdefault(take.conditions.stated(self.along), take)
        return tuple(first[value] for value in sorted(first))

    def values(self, captures: Sequence[Capture]) -> Floats:
        """As measured, in °C or seconds."""
        name = "level_c" if self.along is BLACKBODY else self.along.field
        return np.array([getattr(capture, name) for capture in captures])

    def exposures(self, spectrum: Spectrum | None) -> Floats | None:
        """What the counts of `captures` should be linear in: time, or radiance if that is known."""
        values = self.values(self.captures)
        if self.along is INTEGRATION_TIME:
            return values
        return None if spectrum is None else spectrum.radiance(values)


def find_series(captures: Iterable[Capture], *axes: Axis) -> list[Series]:
    """Every series with an open view, along the axes given or else temperature and time."""
    plain = [c for c in captures if c.conditions.uniform and c.conditions.unobstructed]
    return [one for along in axes or (BLACKBODY, INTEGRATION_TIME) for one in group(plain, along)]


def group(captures: Iterable[Capture], along: Axis) -> list[Series]:
    """The series that some captures form along one axis."""
    groups: dict[tuple[object, ...], list[Capture]] = {}
    for capture in captures:
        if capture.conditions.stated(along) is not None:
            groups.setdefault(capture.conditions.apart_from(along), []).append(capture)
    found = (
        Series(along, tuple(sorted(own, key=lambda capture: capture.conditions.stated(along))))
        for own in groups.values()
    )
    return [series for series in found if len(series.captures) > 1]


def closed_shutters(scene: Capture, others: Iterable[Capture]) -> list[Capture]:
    """The captures of the closed shutter that have a scene's integration time and ambient."""
    wanted = scene.conditions.apart_from(SHUTTER, BLACKBODY, SOURCE)
    return [
        capture
        for capture in others
        if capture.conditions.shutter == "closed"
        and capture.conditions.apart_from(SHUTTER, BLACKBODY, SOURCE) == wanted
    ]


def same_visit(one: Capture, other: Capture) -> bool:
    """Whether two captures have one step and one blackbody temperature."""
    return one.step == other.step and one.conditions.blackbody_c == other.conditions.blackbody_c


def own_shutter(scene: Capture, session: Sequence[Capture]) -> Capture | None:
    """The closed shutter taken for a scene: in the same visit to its step, or just beside it."""
    when = moments(session)
    order = sorted(session, key=lambda capture: when[capture.id])
    place = {capture.id: index for index, capture in enumerate(order)}
    # Where one lies on each side, a session that opens with a shutter takes them before its scenes.
    leads = order[0].conditions.shutter == "closed"

    def is_own(closed: Capture) -> bool:
        first, last = sorted((place[closed.id], place[scene.id]))
        beside = last - first == 1 and closed.conditions.blackbody_c in (
            None,
            scene.conditions.blackbody_c,
        )
        return beside or all(same_visit(capture, scene) for capture in order[first : last + 1])

    def remoteness(closed: Capture) -> tuple[bool, bool, int]:
        steps = place[scene.id] - place[closed.id]
        return not same_visit(closed, scene), (steps > 0) != leads, abs(steps)

    return min(filter(is_own, closed_shutters(scene, session)), key=remoteness, default=None)

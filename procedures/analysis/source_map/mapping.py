"""The source's unevenness in every capture of a session."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from instruments.quantities import ASSUMED_ROOM_C
from procedures.analysis.bad_pixels.findings import Findings
from procedures.analysis.camera.response import Responsivity
from procedures.analysis.evidence import Notes, Unmeasurable, numbers
from procedures.analysis.source_map.search import Found, find_map, stated_pose
from procedures.analysis.summary import Position, SourceMapResult
from procedures.arrays import Mask
from procedures.captures import Capture
from procedures.recipe.source_map import SourceMap, shows_the_blackbody, why_too_few
from procedures.robust import sample
from procedures.unevenness import Placement, Pose, Unevenness

_LEAST_EXCESS_K = 5.0
"""Nearer than this to the room's temperature, a map is too faint to be scaled up."""
_ACROSS = 16


@dataclass(frozen=True)
class Mapped:
    """The maps, and what the summary says of each."""

    unevenness: Unevenness
    results: list[SourceMapResult]


def map_the_source(
    section: SourceMap, found: Findings, room_c: float | None, notes: Notes
) -> Mapped:
    """Raises Unmeasurable, unless every temperature that has views gives a map."""
    responsivity, survey = found.response.responsivity, found.survey
    if isinstance(responsivity, Unmeasurable):
        raise Unmeasurable(f"counts cannot be turned into kelvin, as {responsivity}")
    response = np.where(found.good, responsivity.dn_per_k, 0).astype(np.float32)
    maps: dict[float, Found] = {}
    for at_c, labels in section.views(found.evidence.labels).items():
        views = survey.sound(view for view in labels if isinstance(view, Capture))
        views = [view for view in views if not survey.captures[view.id].stack.step_frame]
        try:
            if why := why_too_few(views):
                raise Unmeasurable(f"once the missing or spoilt views are left out, {why}")
            railed = np.any([survey.railed(view) for view in views], axis=0)
            slope = _slope(views[0], responsivity)
            maps[at_c] = find_map(views, np.where(railed, 0.0, slope * response))
        except Unmeasurable as why:
            raise Unmeasurable(f"at {at_c:g} °C {why}") from why
        for warning in maps[at_c].warnings:
            notes.warn(f"The source map at {at_c:g} °C: {warning}.")
    placements = _place(maps, found, responsivity, room_c, notes)
    surfaces = [own.surface for own in maps.values()]
    results = [_described(at_c, own, found.good) for at_c, own in maps.items()]
    return Mapped(Unevenness(list(maps), surfaces, response, placements), results)


def _slope(capture: Capture, responsivity: Responsivity) -> float:
    """A capture's counts per kelvin over the responsivity, with the sign of the camera's counts."""
    step = responsivity.levels.step
    rises = np.nanmedian(sample(step, np.isfinite(step))) * (
        responsivity.high_c - responsivity.low_c
    )
    return float(np.sign(rises)) * responsivity.factor_for(capture)


def _place(
    maps: Mapping[float, Found],
    found: Findings,
    responsivity: Responsivity,
    room_c: float | None,
    notes: Notes,
) -> dict[int, Placement]:
    poses = {number: pose for own in maps.values() for number, pose in own.poses.items()}
    placements, lost, scaled_c = {}, [], set()
    for capture in filter(shows_the_blackbody, found.survey.usable):
        at_c = capture.conditions.blackbody_c
        if at_c is None or (capture.conditions.shift == "unknown" and capture.id not in poses):
            lost.append(capture)
            continue
        around_c = next(c for c in (capture.chamber_c, room_c, ASSUMED_ROOM_C) if c is not None)
        pose = poses.get(capture.id) or stated_pose(capture.conditions, found.flags.shape)
        weights = _weights(at_c, list(maps), around_c)
        placements[capture.id] = Placement(pose, weights, _slope(capture, responsivity))
        scaled_c |= {at_c} - maps.keys()
    if rested_on := [capture for capture in lost if capture.id in {c.id for c in found.references}]:
        raise Unmeasurable(
            f"the source's place or temperature in {numbers(rested_on)} is not known"
        )
    if lost:
        notes.warn(
            f"The source's place or temperature in {numbers(lost)} is not known, so its "
            "unevenness could not be taken out there, and adds to the tables' residuals.",
            about=lost,
        )
    if scaled_c:
        notes.warn(
            f"The source has no views at {', '.join(f'{c:g}' for c in sorted(scaled_c))} °C. "
            "There, its unevenness is taken to be proportional to its excess over the room"
            + (f", which is taken as {ASSUMED_ROOM_C:g} °C." if room_c is None else "."),
            about=[c for c in found.survey.usable if c.conditions.blackbody_c in scaled_c],
        )
    return placements


def _weights(at_c: float, mapped_c: Sequence[float], room_c: float) -> tuple[float, ...]:
    """Between two maps, a line through both. Beyond them, one is scaled by the excess."""
    each = np.eye(len(mapped_c))
    if mapped_c[0] <= at_c <= mapped_c[-1]:
        return tuple(float(np.interp(at_c, mapped_c, own)) for own in each)
    least_k = min(_LEAST_EXCESS_K, abs(at_c - room_c))
    able = [c for c in mapped_c if abs(c - room_c) >= least_k and c != room_c]
    if not able:
        raise Unmeasurable(
            f"its views are too near the room's {room_c:g} °C to say what the source is like at "
            f"{at_c:g} °C. Take views at the hottest reference"
        )
    nearest_c = min(able, key=lambda c: abs(c - at_c))
    return tuple(
        ((at_c - room_c) / (nearest_c - room_c) * each[mapped_c.index(nearest_c)]).tolist()
    )


def _described(at_c: float, found: Found, good: Mask) -> SourceMapResult:
    counts = (max(round(_ACROSS * length / max(good.shape)), 1) for length in good.shape)
    grids = [
        ((np.arange(n) + 0.5) / n - 0.5) * length
        for n, length in zip(counts, good.shape, strict=True)
    ]
    image = found.surface.image(good.shape, Pose())[good]
    return SourceMapResult(
        blackbody_c=at_c,
        rms_mk=1000 * float(image.std()),
        peak_to_valley_mk=1000 * float(np.ptp(image)),
        error_mk=1000 * found.error_k,
        map_mk=np.round(1000 * found.surface.at(*np.meshgrid(*grids, indexing="ij")), 1).tolist(),
        positions=[
            Position(number, (pose.rows, pose.columns), float(np.degrees(pose.turn_rad)))
            for number, pose in found.poses.items()
        ],
    )

"""The source's unevenness in every capture of a session."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from procedures.analysis.bad_pixels.pixel_map import PixelMap
from procedures.analysis.evidence import Unmeasurable, numbers
from procedures.analysis.source import Surroundings
from procedures.analysis.source_map.search import FittedMap, find_map, stated_pose
from procedures.arrays import Mask
from procedures.captures import Capture
from procedures.figures import Position, SourceMapResult
from procedures.findings import RUN, Code, Finding
from procedures.recipe.source_map import SourceMap, shows_the_blackbody, why_too_few
from procedures.robust import sample
from procedures.unevenness import Placement, Pose, Unevenness

_LEAST_EXCESS_K = 5.0
"""Nearer than this to the room's temperature, a map is too faint to be scaled up."""
_SAME_EXCESS_K = 0.6
"""A chamber or a plate comes back to within this of where it was."""
_FAINT_SHARE = 0.3
"""Of the hottest views' excess. Their map, scaled down so far, beats what these views give."""
_ACROSS = 16


@dataclass(frozen=True)
class Mapped:
    """The maps, and what the summary says of each."""

    unevenness: Unevenness
    results: list[SourceMapResult]
    findings: list[Finding]


def map_the_source(
    section: SourceMap,
    found: PixelMap,
    around: Surroundings,
    relative_gain: Callable[[Capture], float],
) -> Mapped:
    """Raises Unmeasurable, unless every temperature that has views gives a map."""
    responsivity, survey = found.response.responsivity, found.survey
    if isinstance(responsivity, Unmeasurable):
        raise Unmeasurable(f"counts cannot be turned into kelvin, as {responsivity}")
    findings = []

    def doubt(message: str, about: Sequence[Capture] = ()) -> None:
        findings.append(Finding.of(Code.SOURCE_MAP, message, about or [RUN]))

    if not responsivity.slopes.follows_the_source:
        doubt("The camera's band is not known, so the source map's size in mK is rough.")
    response = np.where(found.good, responsivity.dn_per_k, 0).astype(np.float32)
    step = np.median(sample(responsivity.levels.step, found.good))
    sign = float(np.sign(step * (responsivity.high_c - responsivity.low_c)))

    def slope(capture: Capture) -> float:
        return sign * responsivity.factor_for(capture) * relative_gain(capture)

    def excess_k(capture: Capture) -> float:
        return (capture.conditions.blackbody_c or 0.0) - around.during(capture)

    maps: dict[float, FittedMap] = {}
    mapped_k = []
    taken = {
        at_c: [view for view in labels if isinstance(view, Capture)]
        for at_c, labels in section.views(found.evidence.labels).items()
    }
    strongest_k = max((abs(excess_k(own[0])) for own in taken.values() if own), default=0.0)
    for at_c, own in taken.items():
        is_faint = bool(own) and abs(excess_k(own[0])) < _FAINT_SHARE * strongest_k
        views = survey.sound(own)
        views = [view for view in views if not survey.captures[view.id].stack.step_frame]
        try:
            if why := why_too_few(views):
                raise Unmeasurable(f"without views that are missing or spoilt, {why}")
            railed = np.any([survey.railed(view) for view in views], axis=0)
            one = find_map(views, np.where(railed, 0.0, slope(views[0]) * response))
            if is_faint and not one.rms_k:
                raise Unmeasurable("no map was fitted")
            maps[at_c] = one
        except Unmeasurable as why:
            # Near the room's temperature the map is faint, and a hotter one can be scaled down.
            if not is_faint:
                raise Unmeasurable(f"at {at_c:g} °C {why}") from why
            doubt(f"The views at {at_c:g} °C are too faint to give a map of their own.")
            continue
        mapped_k.append(fmean(map(excess_k, views)))
        if maps[at_c].is_even:
            findings.append(_even(at_c, maps[at_c], views))
        for warning in maps[at_c].warnings:
            doubt(f"The source map at {at_c:g} °C: {warning}.")
    poses = {number: pose for one in maps.values() for number, pose in one.poses.items()}
    placed, lost = _placed(found, poses)
    if lost:
        doubt(
            f"The source's place or temperature in {numbers(lost)} is not known, so its unevenness "
            "stays in them, and counts against the tables.",
            lost,
        )
    findings += around.assumptions(placed, RUN)
    placements = {
        capture.id: Placement(
            poses.get(capture.id) or stated_pose(capture.conditions, response.shape),
            _weights(excess_k(capture), mapped_k),
            slope(capture),
        )
        for capture in placed
    }
    scaled = [capture for capture in placed if 1 not in placements[capture.id].weights]
    if scaled and not all(one.is_even for one in maps.values()):
        temperatures_c = sorted({capture.conditions.blackbody_c or 0.0 for capture in scaled})
        doubt(
            f"The source has no map at {', '.join(f'{c:g}' for c in temperatures_c)} °C. There "
            "its unevenness is taken to grow with its excess over the room.",
            scaled,
        )
    surfaces = [one.surface for one in maps.values()]
    results = [_described(at_c, one, found.good) for at_c, one in maps.items()]
    return Mapped(Unevenness(list(maps), surfaces, response, placements), results, findings)


def _even(at_c: float, found: FittedMap, views: Sequence[Capture]) -> Finding:
    """The views of a source that was never moved are alike too, and only a turn shows a slope."""
    size_mk = 1000 * max(found.rms_k, found.error_k)
    slope = "" if any(view.conditions.turn_deg for view in views) else ", apart from any slope"
    return Finding.of(
        Code.EVEN_SOURCE,
        f"At {at_c:g} °C the views hardly differ. If the source was moved for them, it is even to "
        f"about {size_mk:.0f} mK{slope}.",
    )


def _placed(found: PixelMap, poses: Mapping[int, Pose]) -> tuple[list[Capture], list[Capture]]:
    """The captures of the blackbody whose temperature and place are known, and the others."""
    placed: list[Capture] = []
    lost: list[Capture] = []
    for capture in filter(shows_the_blackbody, found.survey.usable):
        is_astray = capture.conditions.shift == "unknown" and capture.id not in poses
        (lost if is_astray or capture.conditions.blackbody_c is None else placed).append(capture)
    if rested_on := [capture for capture in lost if capture.id in {c.id for c in found.references}]:
        raise Unmeasurable(
            f"the source's place or temperature in {numbers(rested_on)} is not known"
        )
    return placed, lost


def _weights(excess_k: float, mapped_k: Sequence[float]) -> tuple[float, ...]:
    """Each map's share, by the source's excess over its surroundings, here and in the map's views.

    Between two maps it follows a line through both. Beyond them, one is scaled.
    """
    each, order = np.eye(len(mapped_k)), np.argsort(mapped_k)
    nearest = int(np.abs(np.subtract(mapped_k, excess_k)).argmin())
    if abs(mapped_k[nearest] - excess_k) < _SAME_EXCESS_K:
        return tuple(each[nearest].tolist())
    if min(mapped_k) < excess_k < max(mapped_k):
        return tuple(
            float(np.interp(excess_k, np.take(mapped_k, order), own[order])) for own in each
        )
    able = [k for k in mapped_k if k and abs(k) >= min(_LEAST_EXCESS_K, abs(excess_k))]
    if not able:
        raise Unmeasurable(
            "its views are too near the room's temperature to say what the source is like "
            f"{abs(excess_k):.0f} K away from that. Take views at the hottest reference"
        )
    scaled_k = min(able, key=lambda k: abs(k - excess_k))
    return tuple((excess_k / scaled_k * each[mapped_k.index(scaled_k)]).tolist())


def _described(at_c: float, found: FittedMap, good: Mask) -> SourceMapResult:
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

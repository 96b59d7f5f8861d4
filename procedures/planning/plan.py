"""The plan: every capture in order, checked against the bench before anything moves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from instruments.planck import LONG_WAVE_UM, Spectrum
from instruments.quantities import format_duration
from instruments.roles import SourceSettings
from procedures.axes import (
    AXES,
    SOURCE,
)
from procedures.errors import InputError
from procedures.even_captures import unseen
from procedures.findings import Code, Finding, of_table
from procedures.planning.bench_spec import BenchSpec
from procedures.planning.expand import PlannedCapture, expand
from procedures.planning.measurable import refuse_unmeasurable
from procedures.planning.order import fastest
from procedures.planning.thermal import check_designs, check_ramps
from procedures.planning.timing import Setpoints, Timing
from procedures.poses import in_pixels
from procedures.recipe.model import Recipe
from procedures.recipe.source_map import SourceMap

ASSUMED_SHAPE = (512, 640)
_BYTES_PER_PIXEL = 24  # The mean in float64, three float32 planes, min and max.
_BYTES_PER_FILE = 40_000
_CALIBRATION_BYTES_PER_PIXEL = 64


@dataclass(frozen=True)
class Plan:
    """What a run will do."""

    captures: tuple[PlannedCapture, ...]
    duration_s: float
    findings: tuple[Finding, ...]


def disk_bytes(captures: Sequence[PlannedCapture], shape: tuple[int, int] | None) -> int:
    """The most space in use at once, which is while the captures are packed into one file."""
    rows, columns = shape or ASSUMED_SHAPE
    stored = sum(
        _BYTES_PER_FILE
        + rows * columns * (_BYTES_PER_PIXEL + 2 * capture.frames * capture.keep_frames)
        + 8 * capture.frames * (rows + columns)
        for capture in captures
    )
    return 2 * stored + rows * columns * _CALIBRATION_BYTES_PER_PIXEL


def make_plan(recipe: Recipe, bench: BenchSpec) -> Plan:
    """Expand, check and order. Raises InputError, located in the recipe."""
    captures = expand(recipe)
    for capture in captures:
        _check_roles(capture, bench)
        _check_limits(capture, bench)
    section = recipe.radiometry
    has_band = bool(bench.camera.band or (section and (section.band or section.response)))
    if section and not has_band:
        raise InputError(
            "needs a band or response curves, here or as the camera's band", ("radiometry",)
        )
    timing = Timing(bench, recipe.settle)
    if recipe.order == "fastest":
        captures = fastest(captures, timing)
    findings = [
        *recipe.check_selectors(captures),
        *_condensation(captures, bench),
        *_short_timeout(captures, recipe, timing),
        *check_ramps(captures, bench, timing),
        *check_designs(recipe, captures),
        *_unseen_references(recipe, captures, bench),
    ]
    refuse_unmeasurable(recipe, captures, has_band, bench.camera.gives_temperatures)
    if recipe.source_map:
        _check_views(recipe.source_map, captures, bench)
    return Plan(tuple(captures), sum(timing.durations_s(captures)), tuple(findings))


def hands_needed(captures: Sequence[PlannedCapture], bench: BenchSpec) -> list[str]:
    """What only a person can do in this run."""
    if bench.virtual:
        return []
    work = [f"work the manual {role}" for role, driver in bench.drivers.items() if driver.manual]
    if any(a.conditions.source != b.conditions.source for a, b in pairwise(captures)):
        work.append("change the source")
    if any(capture.conditions.moved for capture in captures):
        work.append("move the source")
    return work


def _check_roles(capture: PlannedCapture, bench: BenchSpec) -> None:
    for axis in AXES:
        is_set = capture.conditions.along(axis) != axis.rest
        if is_set and axis.role is not None and axis.role not in bench.drivers:
            raise InputError(
                f"step {capture.step!r} needs a {axis.role}, and the bench has none",
                ("steps", capture.step_index, axis.name),
            )


def _check_limits(capture: PlannedCapture, bench: BenchSpec) -> None:
    wanted = capture.conditions
    for role, target_c in Setpoints.of(wanted)._asdict().items():
        source = bench.settings_of(role, SourceSettings)
        if source and target_c is not None and not source.limits[0] <= target_c <= source.limits[1]:
            raise InputError(
                f"{target_c:g} °C is outside the {role}'s limits, "
                f"{source.limits[0]:g} to {source.limits[1]:g} °C. {bench.origin_of_limits(role)}",
                ("steps", capture.step_index, role),
            )
    where = ("steps", capture.step_index, "integration_time")
    time_s, limits = wanted.integration_time_s, bench.camera.limits
    if (time_s or wanted.fill_percent) and not bench.camera.can_set_integration_time():
        raise InputError("the bench's camera has no integration time to set", where)
    if time_s and limits and not limits[0] <= time_s <= limits[1]:
        raise InputError(
            f"{format_duration(time_s)} is outside the camera's limits, "
            f"{' to '.join(map(format_duration, limits))}. {bench.origin_of_limits('camera')}",
            where,
        )


def _condensation(captures: Sequence[PlannedCapture], bench: BenchSpec) -> Iterator[Finding]:
    room = bench.options.room
    assumed = "" if "dew_point" in room.model_fields_set else " (assumed; state room.dew_point)"
    for role in Setpoints._fields:
        targets_c = [getattr(Setpoints.of(capture.conditions), role) for capture in captures]
        coldest_c = min((t for t in targets_c if t is not None), default=room.dew_point)
        if coldest_c < room.dew_point:
            yield Finding.of(
                Code.CONDENSATION,
                f"The {role} goes down to {coldest_c:g} °C, under the room's dew point of "
                f"{room.dew_point:g} °C{assumed}. Condensation may form on it.",
            )


def _unseen_references(
    recipe: Recipe, captures: Sequence[PlannedCapture], bench: BenchSpec
) -> Iterator[Finding]:
    """Levels are taken to follow the exposure; and a time that is yet to be found, to be one."""
    band, room_c = bench.camera.band or LONG_WAVE_UM, bench.options.room.temperature
    spectrum = Spectrum.of_band(band)

    def level(capture: PlannedCapture) -> float:
        own = capture.conditions
        seen_c = own.blackbody_c if own.along(SOURCE) == "blackbody" else None
        flux = spectrum.radiance(room_c if seen_c is None else seen_c)
        return (own.integration_time_s or 1.0) * float(flux)

    timed = [capture for capture in captures if capture.conditions.fill_percent is None]
    for name, method in recipe.tables.items():
        picks = method.pick(captures, ("tables", name)).values()
        references = [c for picked in picks for own in picked.values() for c in own]
        one_search = len({capture.search for capture in captures}) == 1
        alone = unseen(references, captures if one_search else timed, level)
        for capture in () if method.follows_the_camera else alone:
            yield Finding.of(
                Code.UNSEEN_REFERENCE,
                f"No other capture would see {capture}, a reference of table {name!r}. If it were "
                "spoilt, nothing would show that.",
                [of_table(name)],
            )


def _short_timeout(
    captures: Sequence[PlannedCapture], recipe: Recipe, timing: Timing
) -> Iterator[Finding]:
    present = Setpoints()
    for capture in captures:
        wanted = Setpoints(blackbody=capture.conditions.blackbody_c)
        if (needed_s := timing.settling_s(present, wanted)) > recipe.settle.timeout:
            yield Finding.of(
                Code.SLOW_BENCH,
                f"At the blackbody's rates, {capture} settles in {format_duration(needed_s)}, "
                f"but settle.timeout is {format_duration(recipe.settle.timeout)}.",
            )
            return
        present = present.then(wanted)


def _check_views(section: SourceMap, captures: Sequence[PlannedCapture], bench: BenchSpec) -> None:
    if len({capture.conditions.blackbody_c for capture in captures} - {None}) < 2:
        raise InputError(
            "needs two blackbody temperatures, to turn counts into kelvin", ("source_map",)
        )
    if (shape := bench.camera.expected_shape()) is None:
        return
    for views in section.views(captures).values():
        shifts = [in_pixels(view.conditions.shift, shape) for view in views]
        share = max(np.abs(np.divide(shift, shape)).max() for shift in shifts if shift)
        if share > 0.5 or (share < 0.02 and None not in shifts):
            raise InputError(
                f"its longest shift is {share:.1%} of the frame, where 5 to 15 % is needed",
                ("source_map",),
            )

"""The plan: every capture in order, checked against the bench before anything moves."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from instruments.planck import LONG_WAVE_UM, Spectrum
from instruments.quantities import format_duration
from instruments.roles import SourceSettings, name_of, role_of
from instruments.settings import suggest
from procedures.axes import (
    AXES,
    SOURCE,
)
from procedures.errors import InputError
from procedures.even_captures import unseen
from procedures.findings import Code, Finding, of_table
from procedures.planning.bench_spec import BenchSpec, Part
from procedures.planning.blackbodies import assign_blackbodies
from procedures.planning.expand import PlannedCapture, expand
from procedures.planning.measurable import refuse_unmeasurable
from procedures.planning.order import fastest
from procedures.planning.thermal import check_designs, check_ramps
from procedures.planning.timing import Timing
from procedures.planning.visits import Captures, Schedule, Targets, Visit, targets_of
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

    parts: Mapping[Part, tuple[PlannedCapture, ...]]
    findings_of: Mapping[Part, tuple[Finding, ...]]
    visits: Sequence[Visit]
    duration_s: float

    @cached_property
    def captures(self) -> tuple[PlannedCapture, ...]:
        """What each camera takes, in its order."""
        place = next(iter(self.parts)).place
        turns = (turn for visit in self.visits for turn in visit.turns.items())
        return tuple(c for part, captures in turns if part.place == place for c in captures)

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Those of all the parts, each once."""
        return tuple(dict.fromkeys(chain.from_iterable(self.findings_of.values())))


def disk_bytes(parts: Iterable[tuple[Sequence[PlannedCapture], tuple[int, int] | None]]) -> int:
    """The most space in use at once, for some parts' captures and the shapes of their frames.

    That is while the largest part's captures are packed into one file.
    """
    stored, calibrations = [0], 0
    for captures, shape in parts:
        rows, columns = shape or ASSUMED_SHAPE
        calibrations += rows * columns * _CALIBRATION_BYTES_PER_PIXEL
        stored.append(
            sum(
                _BYTES_PER_FILE
                + rows * columns * (_BYTES_PER_PIXEL + 2 * capture.frames * capture.keep_frames)
                + 8 * capture.frames * (rows + columns)
                for capture in captures
            )
        )
    return sum(stored) + max(stored) + calibrations


def make_plan(recipe: Recipe, bench: BenchSpec) -> Plan:
    """Expand, check and order. Raises InputError, located in the recipe."""
    timing, expanded = Timing(bench, recipe.settle), {}
    for mode in _modes(recipe, bench):
        with _naming(Part(None, mode)):
            captures = expand(recipe, mode)
        expanded[mode] = fastest(captures, timing) if recipe.order == "fastest" else captures
    plans = assign_blackbodies(expanded, bench, timing)
    parts = {
        Part(place, mode): tuple(captures)
        for place in bench.members("camera")
        for mode, captures in plans.items()
    }
    findings: dict[Part, tuple[Finding, ...]] = {}
    checked: dict[object, tuple[Finding, ...]] = {}
    for part, own in parts.items():
        seen = bench.seen_by(part)
        with _naming(part):
            for capture in own:
                _check_roles(capture, seen)
                _check_limits(capture, seen)
        camera = seen.camera
        alike = part.mode, camera.band, camera.expected_shape(), camera.gives_temperatures
        if alike not in checked:
            # What the first camera is refused for is most likely the recipe's fault alone.
            with _naming(part if part.place != next(iter(parts)).place else Part(None, part.mode)):
                checked[alike] = _check(recipe, own, seen, timing)
        findings[part] = (*checked[alike], *_may_hang_the_others(part, bench))
    visits = schedule_of(recipe, bench, parts).visits(parts)
    return Plan(parts, findings, visits, sum(timing.durations_s(visits)))


def schedule_of(
    recipe: Recipe, bench: BenchSpec, plans: Captures, resumed: bool = False
) -> Schedule:
    """How these parts of a recipe's run share the bench."""
    return Schedule(plans, _mode_prompts(recipe, bench), resumed)


def _mode_prompts(recipe: Recipe, bench: BenchSpec) -> dict[str, str]:
    prompts = {mode: bench.options.modes[mode].prompt for mode in _modes(recipe, bench) if mode}
    return {mode: prompt for mode, prompt in prompts.items() if prompt is not None}


def _modes(recipe: Recipe, bench: BenchSpec) -> Sequence[str | None]:
    known = bench.options.modes
    for mode in (modes := recipe.modes()):
        if mode not in known:
            hint = suggest(mode, known) if known else "the bench file has no `modes`"
            where = ("in_modes",) if recipe.in_modes else ("steps",)
            raise InputError(f"there is no mode {mode!r}: {hint}", where)
    return modes or [None]


@contextmanager
def _naming(part: Part) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not part.path:
            raise
        raise InputError(f"for {part.path}, {error}", error.where) from error


def _check(
    recipe: Recipe, captures: Sequence[PlannedCapture], bench: BenchSpec, timing: Timing
) -> tuple[Finding, ...]:
    section = recipe.radiometry
    has_band = bool(bench.camera.band or (section and (section.band or section.response)))
    if section and not has_band:
        raise InputError(
            "needs a band or response curves, here or as the camera's band", ("radiometry",)
        )
    findings = (
        *recipe.check_selectors(captures),
        *_condensation(captures, bench),
        *_short_timeout(captures, recipe, timing),
        *check_ramps(captures, bench, timing),
        *check_designs(recipe, captures),
        *_unseen_references(recipe, captures, bench),
    )
    refuse_unmeasurable(recipe, captures, has_band, bench.camera.gives_temperatures)
    if recipe.source_map:
        _check_views(recipe.source_map, captures, bench)
    return findings


def hands_needed(recipe: Recipe, wanted: Captures, bench: BenchSpec) -> list[str]:
    """What only a person can do, if these captures are to be taken."""
    if bench.virtual:
        return []
    every = [capture.conditions for captures in wanted.values() for capture in captures]
    work = [f"work the manual {name}" for name, driver in bench.drivers.items() if driver.manual]
    if len({conditions.source for conditions in every}) > 1:
        work.append("change the source")
    if any(conditions.moved for conditions in every):
        work.append("move the source")
    if "stage" not in bench.drivers:
        places_mm = {bench.stage_mm(part.place, None) for part in wanted}
        if len(places_mm) > 1 or len({conditions.using for conditions in every} - {None}) > 1:
            work.append("bring each camera and blackbody together")
    if _mode_prompts(recipe, bench):
        work.append("change the mode")
    return work


def _may_hang_the_others(part: Part, bench: BenchSpec) -> Iterator[Finding]:
    name, camera = name_of("camera", part.place), bench.seen_by(part).camera
    is_safe = bench.drivers[name].simulated or camera.runs_in_own_process
    if len(bench.members("camera")) > 1 and not is_safe and camera.own_process is None:
        yield Finding.of(
            Code.HOUSEKEEPING,
            f"If the code of the {name} hangs or crashes, the run ends for every camera. Give it "
            "own_process: true.",
        )


def _check_roles(capture: PlannedCapture, bench: BenchSpec) -> None:
    for axis in AXES:
        is_set = capture.conditions.along(axis) != axis.rest
        if is_set and axis.role is not None and not bench.members(axis.role):
            raise InputError(
                f"step {capture.step!r} needs a {axis.role}, and the bench has none",
                ("steps", capture.step_index, axis.name),
            )


def _check_limits(capture: PlannedCapture, bench: BenchSpec) -> None:
    wanted = capture.conditions
    for role, target_c in targets_of(wanted).items():
        source = bench.settings_of(role, SourceSettings)
        if source and not source.limits[0] <= target_c <= source.limits[1]:
            raise InputError(
                f"{target_c:g} °C is outside the {role}'s limits, "
                f"{source.limits[0]:g} to {source.limits[1]:g} °C. {bench.origin_of_limits(role)}",
                ("steps", capture.step_index, role_of(role)),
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
    targets = [targets_of(capture.conditions) for capture in captures]
    for role in dict.fromkeys(["chamber", *chain.from_iterable(targets)]):
        coldest_c = min(own.get(role, room.dew_point) for own in targets)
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
    present: Targets = {}
    for capture in captures:
        name, wanted = (
            name_of("blackbody", capture.conditions.using),
            targets_of(capture.conditions),
        )
        needed_s = timing.needed_s(name, present.get(name), wanted.get(name))
        if needed_s > recipe.settle.timeout:
            yield Finding.of(
                Code.SLOW_BENCH,
                f"At the blackbody's rates, {capture} settles in {format_duration(needed_s)}, "
                f"but settle.timeout is {format_duration(recipe.settle.timeout)}.",
            )
            return
        present |= wanted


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

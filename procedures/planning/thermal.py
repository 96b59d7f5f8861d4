"""What a plan can already tell of ramps, and of tables over the camera's temperature."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from instruments.quantities import format_duration
from instruments.roles import SourceSettings, name_of
from procedures.correction.thermal import NO_GAIN
from procedures.errors import InputError
from procedures.findings import Code, Finding, of_table
from procedures.methods.fit_inputs import Refused
from procedures.methods.temperature_compensated import (
    TemperatureCompensated,
    is_one_source,
    offsets_alone_finding,
)
from procedures.methods.thermal_design import Design, refuse_one_way
from procedures.planning.bench_spec import BenchSpec
from procedures.planning.expand import PlannedCapture
from procedures.planning.timing import Timing, sweep_s
from procedures.recipe.model import Recipe

_SLOWER = 1.25


def check_ramps(
    captures: Sequence[PlannedCapture], bench: BenchSpec, timing: Timing
) -> list[Finding]:
    """Refuse a pace that the chamber cannot keep. Warns if the blackbody would slow it."""
    chamber, warnings = bench.settings_of("chamber", SourceSettings), []
    for before, capture in pairwise(captures):
        if not (chamber and capture.pace_k_per_s and sweep_s(capture)):
            continue
        where = ("steps", capture.step_index, "pace")
        if bench.drivers["chamber"].manual:
            raise InputError("a chamber that is worked by hand cannot keep a pace", where)
        most = chamber.heating_rate if _direction(capture) > 0 else chamber.cooling_rate
        if abs(capture.pace_k_per_s) > most:
            raise InputError(f"is faster than the chamber's rate of {60 * most:g} K/min", where)
        was, now = before.conditions, capture.conditions
        needed_s = timing.needed_s(
            name_of("blackbody", now.using), was.blackbody_c, now.blackbody_c
        )
        if was.using == now.using and needed_s > _SLOWER * sweep_s(capture):
            warnings.append(
                f"Step {capture.step!r} will fall behind its pace: its captures are "
                f"{format_duration(sweep_s(capture))} apart, but the blackbody needs "
                f"{format_duration(needed_s)}. Widen the chamber's step."
            )
    return [Finding.of(Code.SLOW_BENCH, warning) for warning in warnings[:1]]


def check_designs(recipe: Recipe, captures: Sequence[PlannedCapture]) -> Iterator[Finding]:
    """Refuse a table whose captures cannot determine it, taking the camera to be at the chamber's
    temperature. Yields doubts."""
    for name, method in recipe.tables.items():
        if not isinstance(method, TemperatureCompensated):
            continue
        where = ("tables", name)
        own = method.pick(captures, where)[None]["captures"]
        try:
            _require(method, own, are_shutters=False)
            if shutters := method.shutters(captures, where):
                _require(method, shutters, are_shutters=True)
        except Refused as refusal:
            raise InputError(f"{method.method} cannot be fitted: {refusal}", where) from refusal
        if is_one_source(own):
            if recipe.radiometry and (recipe.radiometry.table or next(iter(recipe.tables))) == name:
                raise InputError(f"cannot be fitted: {NO_GAIN}", ("radiometry",))
            yield offsets_alone_finding(name)
        if any(c.pace_k_per_s for c in own) and not method.housing:
            yield Finding.of(
                Code.WEAK_REFERENCES,
                f"Table {name!r} is fitted on ramps without `housing: true`, so it cannot hold "
                "while the camera warms or cools.",
                [of_table(name)],
            )
        if not any(c.pace_k_per_s or c.settle_camera or c.wait_s for c in own):
            yield Finding.of(
                Code.WEAK_REFERENCES,
                f"The camera's temperature may still be changing in the soaks of table {name!r}. "
                "Give their step `settle_camera: true`.",
                [of_table(name)],
            )


def _require(
    method: TemperatureCompensated, captures: Sequence[PlannedCapture], are_shutters: bool
) -> None:
    if any(capture.conditions.chamber_c is None for capture in captures):
        raise Refused("each of its captures needs a chamber temperature")
    directions = np.array([_direction(capture) for capture in captures])
    if np.mean(directions != 0) > 0.5 and len(set(directions) - {0}) == 1:
        refuse_one_way(int(np.sign(directions.sum())))
    sensor_c = np.array([capture.conditions.chamber_c for capture in captures])
    source_c = np.array([capture.conditions.blackbody_c or 0.0 for capture in captures])
    levels = None
    if not (are_shutters or is_one_source(captures)):
        levels = np.interp(source_c, (source_c.min(), source_c.max()), (-1, 1))
    design = Design(sensor_c, sensor_c + directions if method.housing else None, levels)
    try:
        design.require(method.degrees)
    except Refused as refusal:
        if not are_shutters:
            raise
        raise Refused(f"its shutter captures cannot be used: {refusal}") from refusal


def _direction(capture: PlannedCapture) -> int:
    """1 in a ramp that rises, −1 in one that falls, and else 0."""
    return int(np.sign(capture.pace_k_per_s or 0))

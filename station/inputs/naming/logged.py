"""Temperatures that a logger put into the names. They wander, and so tell no captures apart."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from statistics import fmean

from station.inputs.naming.conditions import Reading

CAMERA_KEYS = ("sensor_temperature", "housing_temperature")
_CAMERA_WANDERS_K = 0.5
_CHAMBER_WANDERS_K = 2.0
_CHAMBER_STEP_K = 1.0
"""Temperatures that are at least this far from their neighbours are settings of their own."""


def level_the_camera(readings: Sequence[Reading]) -> None:
    """Give numbered frames their mean readings, unless the camera warmed or cooled meanwhile."""
    keys = [key for key in CAMERA_KEYS if key in readings[0].quantities]
    values = ([reading.quantities[key].value for reading in readings] for key in keys)
    if all(max(own) - min(own) <= _CAMERA_WANDERS_K for own in values):
        for key in keys:
            _level(readings, key)


def level_the_chamber(readings: Iterable[Reading]) -> list[str]:
    """Give captures at nearly one ambient temperature their mean. Returns warnings."""
    by_value: dict[float, list[Reading]] = defaultdict(list)
    for reading in readings:
        if token := reading.quantities.get("chamber"):
            by_value[token.value].append(reading)
    runs: list[list[float]] = []
    for celsius in sorted(by_value):
        if not runs or celsius - runs[-1][-1] >= _CHAMBER_STEP_K:
            runs.append([])
        runs[-1].append(celsius)
    warnings = []
    for run in runs:
        # If the same captures were taken at each temperature, the steps were meant.
        taken = {frozenset(r.apart_from("chamber", *CAMERA_KEYS) for r in by_value[c]) for c in run}
        if len(taken) > 1 and run[-1] - run[0] <= _CHAMBER_WANDERS_K:
            mean = _level([reading for c in run for reading in by_value[c]], "chamber")
            warnings.append(
                f"Ambient temperatures from {run[0]:g} to {run[-1]:g} °C are taken for readings of "
                f"one setting, so each of those captures has chamber: {mean}."
            )
    return warnings


def _level(readings: Sequence[Reading], key: str) -> str:
    values = [reading.quantities[key].value for reading in readings]
    written = readings[0].quantities[key].written
    if min(values) < max(values):
        written = f"{round(fmean(values), 3):g} C"
    for reading in readings:
        reading.quantities[key] = replace(reading.quantities[key], written=written)
    return written

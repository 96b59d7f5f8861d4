"""The temperatures that are only read: the camera's own, and the thermometer's."""

from instruments.errors import InstrumentError
from instruments.roles import Thermometer, name_of
from instruments.settings import suggest
from procedures.acquisition.bench import Bench
from procedures.acquisition.part_bench import PartBench


def read_probes(bench: Bench) -> dict[str, float]:
    """By the names of the thermometer's probes."""
    thermometer = bench.get("thermometer", Thermometer)
    return bench.attempt("thermometer", thermometer.read_temperatures) if thermometer else {}


def read_plate(bench: Bench, using: str | None, probe: str | None) -> float | None:
    """The probe that the bench file names as a blackbody's `thermometer`, if it names one."""
    if probe is None:
        return None
    with bench.ending_the_run():
        if probe not in (probes := read_probes(bench)):
            known = suggest(probe, probes) if probes else "the bench has no thermometer"
            label = bench.instruments[name_of("blackbody", using)].label
            raise InstrumentError(f"{label}: its thermometer {probe!r} is unknown: {known}")
    return probes[probe]


def read_camera(bench: PartBench, probes: dict[str, float] | None = None) -> dict[str, float]:
    """`camera` is its sensor and `housing` its housing. One that cannot be read is left out."""
    camera, probe = bench.camera, bench.spec.camera.housing_probe
    if probes is None:
        probes = read_probes(bench.whole) if probe else {}
    readings = {"camera": bench.attempt(camera.read_temperature)}
    if probe is None:
        readings["housing"] = bench.attempt(camera.read_housing_temperature)
    elif probe in probes:
        readings["housing"] = probes[probe]
    else:
        known = suggest(probe, probes) if probes else "the bench has no thermometer"
        raise InstrumentError(f"{camera.label}: its housing_probe {probe!r} is unknown: {known}")
    return {name: value for name, value in readings.items() if value is not None}


def read_sensor(bench: PartBench) -> float:
    """The camera's own temperature, for a run that waits for it."""
    if (temperature_c := read_camera(bench).get("camera")) is None:
        raise InstrumentError(
            f"{bench.camera.label}: reports no temperature, so the run cannot "
            "wait for it to settle; use a step's wait instead"
        )
    return temperature_c

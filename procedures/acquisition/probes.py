"""The temperatures that are only read: the camera's own, and the thermometer's."""

from instruments.errors import InstrumentError
from instruments.roles import Thermometer
from instruments.settings import suggest
from procedures.acquisition.bench import Bench


def read_probes(bench: Bench) -> dict[str, float]:
    """By the names of the thermometer's probes."""
    thermometer = bench.get("thermometer", Thermometer)
    return bench.attempt("thermometer", thermometer.read_temperatures) if thermometer else {}


def read_camera(bench: Bench, probes: dict[str, float] | None = None) -> dict[str, float]:
    """`camera` is its sensor and `housing` its housing. One that cannot be read is left out."""
    camera, probe = bench.camera, bench.spec.camera.housing_probe
    if probes is None:
        probes = read_probes(bench) if probe else {}
    readings = {"camera": bench.attempt("camera", camera.read_temperature)}
    if probe is None:
        readings["housing"] = bench.attempt("camera", camera.read_housing_temperature)
    elif probe in probes:
        readings["housing"] = probes[probe]
    else:
        known = suggest(probe, probes) if probes else "the bench has no thermometer"
        raise InstrumentError(f"{camera.label}: its housing_probe {probe!r} is unknown: {known}")
    return {name: value for name, value in readings.items() if value is not None}

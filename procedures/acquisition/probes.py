"""The temperatures that are only read: the camera's own, and the thermometer's."""

from instruments.errors import InstrumentError
from instruments.roles import Thermometer
from instruments.settings import suggest
from procedures.acquisition.bench import Bench


def read_camera(bench: Bench) -> dict[str, float]:
    """`camera` is its sensor and `housing` its housing. One that cannot be read is left out."""
    return _of_the_camera(
        bench, _of_the_thermometer(bench) if bench.spec.camera.housing_probe else {}
    )


def read_probes(bench: Bench) -> dict[str, float]:
    """Those and the thermometer's, by their channels in the log."""
    probes = _of_the_thermometer(bench)
    return _of_the_camera(bench, probes) | {f"probe {name}": c for name, c in probes.items()}


def _of_the_camera(bench: Bench, probes: dict[str, float]) -> dict[str, float]:
    camera, probe = bench.camera, bench.spec.camera.housing_probe
    readings = {"camera": bench.attempt("camera", camera.read_temperature)}
    if probe is None:
        readings["housing"] = bench.attempt("camera", camera.read_housing_temperature)
    elif probe in probes:
        readings["housing"] = probes[probe]
    else:
        known = suggest(probe, probes) if probes else "the bench has no thermometer"
        raise InstrumentError(f"{camera.label}: its housing_probe {probe!r} is unknown: {known}")
    return {name: value for name, value in readings.items() if value is not None}


def _of_the_thermometer(bench: Bench) -> dict[str, float]:
    thermometer = bench.get("thermometer", Thermometer)
    return bench.attempt("thermometer", thermometer.read_temperatures) if thermometer else {}

"""Every axis, role and input of `apply` is whole. A new one fails here until it is."""

import inspect
import re
from dataclasses import fields, replace
from importlib import import_module

import numpy as np
import pytest
import typer

import station
from instruments.registry import ROLES, built_in_drivers
from instruments.roles import Camera, Thermometer
from procedures.axes import AXES, Conditions
from procedures.correction.operating_point import COORDINATES, OperatingPoint
from procedures.errors import InputError
from procedures.methods.base import Method
from procedures.methods.registry import METHODS
from station.cli import app
from station.cli.table_inputs import FLAGS
from station.commands.safe import make_safe
from station.inputs.bench_file import load_bench
from station.store.calibration_file import save_calibration
from tests.support import ROOT, bench_text, simulate, write

TWO_VALUES = {
    "chamber": ("20 C", "40 C"),
    "blackbody": ("20 C", "40 C"),
    "source": ("blackbody", "sky"),
    "turn": ("0 deg", "180 deg"),
    "shift": ("home", "[3, -4]"),
    "shield": ("out", "in"),
    "shutter": ("open", "closed"),
    "integration_time": ("1 ms", "2 ms"),
}
FAR_OUTSIDE = {
    "integration_time_s": (9e-3, "9 ms"),
    "ambient_c": (70.0, "70 C"),
    "sensor_c": (70.0, "70 C"),
    "housing_c": (70.0, "70 C"),
}
"""A value of each coordinate at which no table here is fitted, as a number and as a flag's text."""

each_axis = pytest.mark.parametrize("axis", AXES, ids=lambda axis: axis.name)
each_coordinate = pytest.mark.parametrize("coordinate", COORDINATES, ids=lambda one: one.name)


def sweeping(axis):
    return f"frames: 4\nsteps: [{{name: a, {axis.name}: [{', '.join(TWO_VALUES[axis.name])}]}}]"


def test_each_field_is_declared():
    assert {*(axis.field for axis in AXES), "fill_percent", "using"} == {
        f.name for f in fields(Conditions)
    }
    assert [one.name for one in COORDINATES] == [f.name for f in fields(OperatingPoint)]


@each_axis
def test_an_axis_moves_the_bench_and_is_stored_as_an_import_would_state_it(axis, tmp_path):
    recipe = write(tmp_path / "recipe.yaml", sweeping(axis))
    small = ["camera.width=32", "camera.height=24", "camera.defects=0 %"]
    if not axis.sets_the_level:
        small += ["blackbody.plate.edges=20 %", "blackbody.plate.tilt=9 %", "chamber.park=0 C"]
    station.run(recipe, "sim", tmp_path / "run", overrides=small)
    first, second = station.open_session(tmp_path / "run").captures
    assert np.std(second.mean - first.mean) > 2 * np.sqrt(first.variance.mean() / 2)

    np.save(tmp_path / "frame.npy", first.mean)
    entry = f"{{step: a, files: frame.npy, {axis.name}: {TWO_VALUES[axis.name][1]}}}"
    manifest = write(tmp_path / "manifest.yaml", f"captures: [{entry}]")
    (imported,) = station.import_frames(manifest, tmp_path / "imported.h5").captures
    assert imported.conditions.stated(axis) == second.conditions.stated(axis)
    assert second.conditions.stated(axis) != first.conditions.stated(axis)


@pytest.mark.parametrize(
    "axis", [a for a in AXES if a.role not in (None, "camera")], ids=lambda a: a.name
)
def test_a_bench_without_an_axis_role_is_refused(axis, tmp_path):
    with pytest.raises(InputError, match=f"needs a {axis.role}, and the bench has none"):
        simulate(tmp_path, sweeping(axis), "camera: {driver: simulated}")


@pytest.fixture(scope="module")
def parked():
    more = [f"{role}={{driver: simulated, park: 5 mm}}" for role in ("stage", "wheel")]
    return {event.role for event in make_safe(load_bench("sim", more).spec)[0]}


@pytest.mark.parametrize("role", ROLES)
def test_a_role_can_be_simulated_and_is_set_and_parked_unless_it_only_measures(role, parked):
    assert "simulated" in built_in_drivers(role)
    assert (role in parked) == (not issubclass(ROLES[role], Camera | Thermometer))
    assert role not in parked or role in ["stage", "wheel", *(axis.role for axis in AXES)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    recipe = """
    frames: 4
    steps: [{name: a, chamber: 20 C, blackbody: [20 C, 30 C, 40 C], integration_time: [1 ms, 2 ms]}]
    tables: {main: {method: response_surface, captures: a}}
    """
    bench = bench_text("uncooled: {}", more="chamber: {driver: simulated}")
    return simulate(tmp_path_factory.mktemp("seams"), recipe, bench).folder


@each_coordinate
def test_a_coordinate_is_stored_exported_and_watched(coordinate, folder, cli, tmp_path):
    calibration = station.load_calibration(folder)
    value, text = FAR_OUTSIDE[coordinate.name]
    frame = station.open_session(folder).captures[2].mean
    usual = {"integration_time_s": 1e-3}
    with pytest.warns(station.CalibrationWarning, match=f"not at {coordinate.describe(value)}"):
        calibration.apply(frame, **usual | {coordinate.name: value})

    np.save(tmp_path / "frame.npy", frame)
    flags = ["--integration-time", "1 ms", FLAGS[coordinate.name], text]
    done = cli("apply", folder, "frame.npy", "--out", "out.npy", *flags)
    assert f"not at {coordinate.describe(value)}" in done.err

    assert cli("export", folder, "--format", "npy", "--out", "e").status == 0
    assert f'"{coordinate.range_name}": [' in (tmp_path / "e/layout.json").read_text()


def test_the_stored_range_is_that_of_the_references(folder):
    (table,) = station.load_calibration(folder).table().members
    ranges = {coordinate.name: span for coordinate, span in table.ranges.items()}
    assert ranges["integration_time_s"] == (1e-3, 2e-3)
    assert ranges["ambient_c"] == pytest.approx((20, 20), abs=0.5)


def test_a_prepared_curve_serves_only_its_own_operating_point(folder):
    frame = station.open_session(folder).captures[2].mean
    used = station.load_calibration(folder)
    for time_s in (1e-3, 2e-3, 1e-3):
        fresh = station.load_calibration(folder).apply(frame, integration_time_s=time_s)
        assert np.array_equal(used.apply(frame, integration_time_s=time_s), fresh)


def test_every_input_that_a_method_needs_has_a_keyword_and_a_flag():
    keywords = inspect.signature(station.Calibration.apply).parameters
    command = typer.main.get_command(app).commands["apply"]
    flags = {flag for parameter in command.params for flag in parameter.opts}
    for method in METHODS.values():
        for name in filter(None, [*(one.name for one in method.needs), method.companion]):
            assert name in keywords and FLAGS[name] in flags


def test_a_plane_without_a_declared_unit_is_not_stored(folder, tmp_path):
    calibration = station.load_calibration(folder)
    tables = replace(calibration.table(), form=METHODS["two_point"])
    with pytest.raises(KeyError, match="coefficients"):
        save_calibration(tmp_path / "c.h5", replace(calibration, tables={"main": tables}))


def test_every_method_is_registered():
    for path in (ROOT / "procedures/methods").glob("*.py"):
        for one in vars(import_module(f"procedures.methods.{path.stem}")).values():
            if inspect.isclass(one) and issubclass(one, Method) and not inspect.isabstract(one):
                assert one in METHODS.values()


def test_procedures_names_no_command_line_flag():
    for path in (ROOT / "procedures").rglob("*.py"):
        assert not re.findall(r"--[a-z]+", path.read_text(encoding="utf-8")), path

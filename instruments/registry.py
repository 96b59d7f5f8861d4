"""Which class drives which instrument. Classes are imported only when a bench names them."""

import inspect
from importlib.metadata import EntryPoint, entry_points

from instruments.drivers.any_position import as_carriage
from instruments.drivers.positioner import LinearPositioner, Positioner
from instruments.drivers.two_positions import STATES, in_role
from instruments.roles import (
    Camera,
    Carriage,
    FilterWheel,
    Instrument,
    LinearStage,
    Shield,
    Shutter,
    TemperatureSource,
    Thermometer,
)
from instruments.settings import fold_name, suggest
from instruments.user_file import UserFile

ENTRY_POINT_GROUP = "ir_calibration_station.drivers"

ROLES: dict[str, type[Instrument]] = {
    "camera": Camera,
    "blackbody": TemperatureSource,
    "chamber": TemperatureSource,
    "shutter": Shutter,
    "shield": Shield,
    "thermometer": Thermometer,
    "stage": LinearStage,
    "wheel": FilterWheel,
}
PLURALS = {"camera": "cameras", "blackbody": "blackbodies"}
"""The keys under which a bench file names several instruments in one role."""

_CONTROLLERS = {
    "eurotherm": "drivers.eurotherm:Eurotherm",
    "watlow_f4": "drivers.watlow_f4:WatlowF4",
    "modbus": "drivers.modbus:ModbusController",
    "text": "drivers.text:TextSource",
}
_LINEAR_POSITIONERS = {
    "zaber": "drivers.zaber:Zaber",
    "elliptec": "drivers.elliptec:Elliptec",
    "newport_smc100": "drivers.newport_smc100:NewportSmc100",
}
_POSITIONERS = {**_LINEAR_POSITIONERS, "thorlabs_mff": "drivers.thorlabs_mff:ThorlabsMff"}

_BUILT_IN = {
    "camera": {
        "simulated": "simulated.camera:SimulatedCamera",
        "genicam": "drivers.genicam.camera:GenicamCamera",
        "python": "drivers.python_camera:PythonCamera",
    },
    "blackbody": {
        "simulated": "simulated.sources:SimulatedBlackbody",
        "fluke_418x": "drivers.fluke_418x:Fluke418x",
        "ci_sr800n": "drivers.ci_sr800n:CiSr800n",
        "ci_sr800r": "drivers.ci_sr800r:CiSr800r",
        **_CONTROLLERS,
        "manual": "drivers.manual:ManualBlackbody",
    },
    "chamber": {"simulated": "simulated.sources:SimulatedChamber", **_CONTROLLERS},
    "shutter": {
        "simulated": "simulated.movers:SimulatedShutter",
        "thorlabs_sc10": "drivers.thorlabs_sc10:ThorlabsSc10",
        "uniblitz": "drivers.uniblitz:Uniblitz",
        "serial_line": "drivers.serial_line:SerialLineShutter",
        **_POSITIONERS,
        "camera": "drivers.genicam.shutter:CameraShutter",
        "manual": "drivers.manual:ManualShutter",
    },
    "shield": {
        "simulated": "simulated.movers:SimulatedShield",
        **_POSITIONERS,
        "manual": "drivers.manual:ManualShield",
    },
    "thermometer": {
        "simulated": "simulated.thermometer:SimulatedThermometer",
        "lakeshore": "drivers.lakeshore:LakeShore",
    },
    "stage": {"simulated": "simulated.movers:SimulatedStage", **_LINEAR_POSITIONERS},
    "wheel": {"simulated": "simulated.movers:SimulatedWheel", **_LINEAR_POSITIONERS},
}


def built_in_drivers(role: str) -> list[str]:
    return list(_BUILT_IN[role])


def find_driver(role: str, written: str) -> type[Instrument]:
    """The class for a driver's name, built in or from another package. Raises LookupError."""
    name = fold_name(written)
    if name in _BUILT_IN[role]:
        entry = EntryPoint(name, f"instruments.{_BUILT_IN[role][name]}", ENTRY_POINT_GROUP)
    else:
        plugins = {fold_name(e.name): e for e in entry_points(group=ENTRY_POINT_GROUP)}
        if name not in plugins:
            hint = suggest(name, [*_BUILT_IN[role], *plugins])
            raise LookupError(f"there is no {role} driver {written!r}: {hint}")
        entry = plugins[name]
    try:
        driver = entry.load()
    except Exception as error:
        raise LookupError(
            f"the driver {written!r} ({entry.value}) did not load: {error}"
        ) from error
    return _fit_for(role, written, driver)


def driver_in_file(role: str, file: UserFile, name: str) -> type[Instrument]:
    """Run a user's file, and return its class of that name. Raises LookupError."""
    if not name:
        raise LookupError(f"name the class too, as in {file.path.name}:MyClass")
    try:
        members = vars(file.load())
    except Exception as error:
        raise LookupError(f"the driver did not load: {file.explain(error)}") from error
    if name not in members:
        classes = [key for key, member in members.items() if isinstance(member, type)]
        raise LookupError(f"{file.path.name} has no class {name}: {suggest(name, classes)}")
    return _fit_for(role, name, members[name])


def _fit_for(role: str, written: str, driver: object) -> type[Instrument]:
    if isinstance(driver, type) and issubclass(driver, Positioner) and ROLES[role] in STATES:
        driver = in_role(driver, ROLES[role])
    carries = issubclass(ROLES[role], Carriage)
    if isinstance(driver, type) and issubclass(driver, LinearPositioner) and carries:
        driver = as_carriage(driver, ROLES[role])
    if not (isinstance(driver, type) and issubclass(driver, ROLES[role])):
        raise LookupError(
            f"the driver {written!r} cannot serve as the {role}: "
            f"it must be a subclass of instruments.{ROLES[role].__name__}"
        )
    if inspect.isabstract(driver):
        missing = ", ".join(sorted(driver.__abstractmethods__))
        raise LookupError(f"the driver {written!r} must also define {missing}")
    try:
        driver.settings_model()
    except NameError as error:
        raise LookupError(f"the driver {written!r} has a bad annotation: {error}") from error
    return driver

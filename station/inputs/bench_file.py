"""A bench file: a driver and its settings for each role."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from instruments.clock import VirtualClock
from instruments.errors import DriverExited
from instruments.registry import ROLES, built_in_drivers, driver_in_file, find_driver
from instruments.roles import Context, DriverSettings, Instrument
from instruments.settings import fold_name, suggest
from instruments.user_file import FILE_TEXT, exit_is_a_fault
from procedures.errors import InputError
from procedures.planning.bench_spec import BenchOptions, BenchSpec
from station.inputs.document import Document
from station.inputs.driver_files import attach_file, class_named, file_named
from station.inputs.kinds import FileOrMapping, read_document
from station.inputs.overrides import override
from station.inputs.shipped import locate


class _ExitedOnLoading(DriverExited, InputError):
    """An instrument's fault, which programs may also catch as a bench file that cannot be used."""


@dataclass(frozen=True)
class BenchFile:
    """The document needs no other file: it holds the camera's profile and any driver's text."""

    spec: BenchSpec
    document: Document

    @property
    def needed_folder(self) -> str:
        """Where its paths start from. Empty if only the station's own simulator is used."""
        own_code = any(file_named(self.document, role) for role in ROLES)
        return "" if self.spec.virtual and not own_code else str(self.document.folder)


def load_bench(written: FileOrMapping, overrides: Iterable[str] = ()) -> BenchFile:
    """Load a bench from a path or a mapping, or by the name of a shipped one."""
    return bench_from(read_document("bench", written), overrides)


def spec_to_park(written: FileOrMapping, overrides: Iterable[str] = ()) -> BenchSpec:
    """Do without the roles whose own code fails, so that they cannot stop the others' parking.

    A camera that a user's file works is not even loaded, unless its shutter needs it.
    """
    document = read_document("bench", written)
    _prepare(document, overrides)
    if file_named(document, "camera"):
        others = {key: value for key, value in document.data.items() if key != "camera"}
        spec = spec_from(replace(document, data=others), to_park=True)
        if all(driver.through != "camera" for driver in spec.drivers.values()):
            return spec
    return spec_from(document, to_park=True)


def bench_from(document: Document, overrides: Iterable[str] = ()) -> BenchFile:
    """Validate a document. The errors of all its instruments are reported together."""
    _prepare(document, overrides)
    return BenchFile(spec_from(document), document)


def _prepare(document: Document, overrides: Iterable[str]) -> None:
    for setting in overrides:
        override(document, setting)
    if not isinstance(document.data, dict):
        raise document.error("expected instruments by role, such as camera: {driver: simulated}")
    known = [*ROLES, *BenchOptions.model_fields]
    for key in document.data:
        if key not in known:
            raise InputError(
                f"{document.place((key,))}: unknown key {key!r}: {suggest(key, known)}"
            )
    if "camera" not in document.data:
        raise document.error("a bench needs a camera")


def spec_from(document: Document, to_park: bool = False) -> BenchSpec:
    """Load the drivers of the roles that a document has, which need not include a camera."""
    drivers, settings = {}, {}
    errors: dict[str, Exception] = {}
    for role in ROLES:
        if role in document.data:
            try:
                with exit_is_a_fault(f"{document.place((role, 'driver'))}: the {role}'s driver"):
                    driver, own = _instrument(document, role)
                    if to_park:
                        driver(own, Context(role, VirtualClock())).parking()
                drivers[role], settings[role] = driver, own
            except (InputError, DriverExited) as error:
                errors[role] = error
    exited = [role for role, error in errors.items() if isinstance(error, DriverExited)]
    if not all(to_park and (role in exited or file_named(document, role)) for role in errors):
        raise (_ExitedOnLoading if exited else InputError)("\n".join(map(str, errors.values())))
    others = {key: value for key, value in document.data.items() if key not in ROLES}
    options = replace(document, data=others).validate(BenchOptions)
    return BenchSpec(drivers, settings, options, document.data, str(document.folder), errors)


def _instrument(document: Document, role: str) -> tuple[type[Instrument], DriverSettings]:
    keys = document.data[role]
    if not isinstance(keys, dict) or not isinstance(keys.get("driver"), str):
        message = f"needs a driver: one of {', '.join(built_in_drivers(role))}"
        if isinstance(keys, str):
            message += f". Write it as {role}: {{driver: {keys}}}"
        elif isinstance(keys, dict) and keys and (role,) in document.overrides:
            message += f". To change one key and keep the rest, set {role}.{next(iter(keys))}"
        raise document.error(message, (role,))
    file, name = attach_file(document, role), class_named(keys["driver"])
    try:
        if file and name is not None:
            driver = driver_in_file(role, file, name)
            own = {key: value for key, value in keys.items() if key != FILE_TEXT}
            settings = replace(document, data={role: own}).validate(
                driver.settings_model(), (role,)
            )
            return driver, settings
        driver = find_driver(role, keys["driver"])
    except LookupError as error:
        raise document.error(str(error), (role, "driver")) from error
    keys["driver"] = fold_name(keys["driver"])
    if keys["driver"] == "genicam" and not isinstance(keys.get("profile"), dict):
        keys["profile"] = _profile(document, str(keys.get("profile", "sfnc")))
    return driver, document.validate(driver.settings_model(), (role,))


def _profile(bench: Document, written: str) -> object:
    from instruments.drivers.genicam.profile import CameraProfile

    try:
        path = locate("profile", written.replace("\\", "/"), bench.folder)
    except InputError as error:
        raise bench.error(str(error), ("camera", "profile")) from error
    profile = Document.read(path)
    profile.validate(CameraProfile)
    return profile.data

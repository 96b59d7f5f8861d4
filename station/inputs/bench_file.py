"""A bench file: a driver and its settings for each role."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from instruments.clock import VirtualClock
from instruments.errors import DriverExited
from instruments.quantities import LENGTH
from instruments.registry import PLURALS, built_in_drivers, driver_in_file, find_driver
from instruments.roles import Context, DriverSettings, Instrument, member_of, name_of, role_of
from instruments.settings import fold_name, suggest
from instruments.user_file import FILE_TEXT, exit_is_a_fault
from procedures.errors import InputError, Location
from procedures.planning.bench_spec import BenchOptions, BenchSpec
from station.inputs.bench_keys import check_keys, instruments_in, keys_at
from station.inputs.bench_layout import laid_out
from station.inputs.document import Document
from station.inputs.driver_files import attach_file, class_named, file_named, in_its_process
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
        own_code = any(file_named(self.document, at) for at in self.spec.locations.values())
        return "" if self.spec.virtual and not own_code else str(self.document.folder)


def load_bench(
    written: FileOrMapping, overrides: Iterable[str] = (), places: Collection[str] | None = None
) -> BenchFile:
    """Load a bench from a path or a mapping, or by the name of a shipped one."""
    return bench_from(read_document("bench", written), overrides, places)


def spec_to_park(written: FileOrMapping, overrides: Iterable[str] = ()) -> BenchSpec:
    """Do without the roles whose own code fails, so that they cannot stop the others' parking.

    A camera that a user's file works is not even loaded, unless its shutter needs it.
    """
    document = read_document("bench", written)
    _prepare(document, overrides)
    users = {
        name
        for name, at in instruments_in(document).items()
        if role_of(name) == "camera" and file_named(document, at)
    }
    spec = spec_from(document, to_park=True, without=users)
    if needed := users.intersection(map(spec.host_of, spec.drivers)):
        return spec_from(document, to_park=True, without=users - needed)
    return spec


def bench_from(
    document: Document, overrides: Iterable[str] = (), places: Collection[str] | None = None
) -> BenchFile:
    """Validate a document. The errors of all its instruments are reported together.

    With `places`, the other cameras and their shutters are left out.
    """
    _prepare(document, overrides)
    known = keys_at(document, ("cameras",))
    for place in places or ():
        if place not in known:
            hint = suggest(place, known) if known else "this bench has no `cameras`"
            raise document.error(f"there is no camera {place!r}: {hint}")
    empty = [] if places is None else [place for place in known if place not in places]
    without = {name_of(role, place) for role in ("camera", "shutter") for place in empty}
    spec = spec_from(document, without=without)
    with document.blamed():
        return BenchFile(laid_out(spec), document)


def _prepare(document: Document, overrides: Iterable[str]) -> None:
    for setting in overrides:
        override(document, setting)
    check_keys(document)


class _Loaded(NamedTuple):
    driver: type[Instrument]
    settings: DriverSettings
    position_mm: float | None


def spec_from(
    document: Document, to_park: bool = False, without: Collection[str] = ()
) -> BenchSpec:
    """Load the drivers of the instruments that a document has, which need not include a camera."""
    locations = {name: at for name, at in instruments_in(document).items() if name not in without}
    loaded: dict[str, _Loaded] = {}
    errors: dict[str, Exception] = {}
    for name, at in locations.items():
        try:
            with exit_is_a_fault(f"{document.place((*at, 'driver'))}: the {name}'s driver"):
                one = _instrument(document, name, at)
                if to_park:
                    one.driver(one.settings, Context(name, VirtualClock())).parking()
            loaded[name] = one
        except (InputError, DriverExited) as error:
            errors[name] = error
    exited = [name for name, error in errors.items() if isinstance(error, DriverExited)]
    if not all(to_park and (n in exited or file_named(document, locations[n])) for n in errors):
        raise (_ExitedOnLoading if exited else InputError)("\n".join(map(str, errors.values())))
    others = {
        key: value for key, value in document.data.items() if key in BenchOptions.model_fields
    }
    return BenchSpec(
        {name: one.driver for name, one in loaded.items()},
        {name: one.settings for name, one in loaded.items()},
        replace(document, data=others).validate(BenchOptions),
        others | {name: keys_at(document, locations[name]) for name in loaded},
        str(document.folder),
        errors,
        locations,
        {name: one.position_mm for name, one in loaded.items() if one.position_mm is not None},
    )


def _instrument(document: Document, name: str, at: Location) -> _Loaded:
    driver = _driver(document, role_of(name), at)
    model, keys = driver.settings_model(), dict(keys_at(document, at))
    if class_named(keys["driver"]) is not None:
        keys.pop(FILE_TEXT, None)
    if role_of(name) == "camera" and member_of(name) and "shutter" in keys:
        if name_of("shutter", member_of(name)) in instruments_in(document):
            del keys["shutter"]
        elif "shutter" not in model.model_fields:
            raise _needs_a_driver(document, "shutter", (*at, "shutter"))
    position_mm = None
    # A driver that has a key of this name keeps it, and its meaning.
    if role_of(name) in PLURALS and "stage_position" in keys.keys() - model.model_fields.keys():
        try:
            position_mm = LENGTH.parse(keys.pop("stage_position"))
        except ValueError as error:
            raise document.error(str(error), (*at, "stage_position")) from error
    only_these: Any = keys
    for key in reversed(at):
        only_these = {key: only_these}
    settings = replace(document, data=only_these).validate(model, at)
    return _Loaded(in_its_process(document, at, driver, settings), settings, position_mm)


def _driver(document: Document, role: str, at: Location) -> type[Instrument]:
    keys = keys_at(document, at)
    if not isinstance(keys.get("driver"), str):
        raise _needs_a_driver(document, role, at)
    file, name = attach_file(document, at), class_named(keys["driver"])
    try:
        if file and name is not None:
            return driver_in_file(role, file, name)
        driver = find_driver(role, keys["driver"])
    except LookupError as error:
        raise document.error(str(error), (*at, "driver")) from error
    keys["driver"] = fold_name(keys["driver"])
    if keys["driver"] == "genicam" and not isinstance(keys.get("profile"), dict):
        keys["profile"] = _profile(document, at, str(keys.get("profile", "sfnc")))
    return driver


def _needs_a_driver(document: Document, role: str, at: Location) -> InputError:
    keys = keys_at(document, at[:-1])[str(at[-1])]
    message = f"needs a driver: one of {', '.join(built_in_drivers(role))}"
    if isinstance(keys, str):
        message += f". Write it as {at[-1]}: {{driver: {keys}}}"
    elif isinstance(keys, dict) and keys and at in document.overrides:
        path = ".".join(map(str, (*at, next(iter(keys)))))
        message += f". To change one key and keep the rest, set {path}"
    return document.error(message, at)


def _profile(bench: Document, at: Location, written: str) -> object:
    from instruments.drivers.genicam.profile import CameraProfile

    try:
        path = locate("profile", written.replace("\\", "/"), bench.folder)
    except InputError as error:
        raise bench.error(str(error), (*at, "profile")) from error
    profile = Document.read(path)
    profile.validate(CameraProfile)
    return profile.data

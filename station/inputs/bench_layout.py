"""How a bench's instruments fit together: where the stage and the wheel go, and the modes."""

from dataclasses import replace
from itertools import combinations, product

from pydantic import ValidationError

from instruments.quantities import Degrees, format_position
from instruments.registry import PLURALS
from instruments.roles import CarriageSettings, name_of, role_of
from procedures.errors import InputError
from procedures.planning.bench_spec import BenchSpec, Part


def laid_out(spec: BenchSpec) -> BenchSpec:
    """With the stops of its stage and its wheel. Raises InputError, located in the bench file."""
    _check_hosts(spec)
    _check_modes(spec)
    settings = dict(spec.settings)
    for role, stops_of in (("stage", _stage_stops), ("wheel", _wheel_stops)):
        if own := spec.settings_of(role, CarriageSettings):
            stops = stops_of(spec)
            _check_travel(role, own, stops | ({} if own.park is None else {"park": own.park}))
            settings[role] = own.model_copy(update={"stops": stops})
    return replace(spec, settings=settings)


def _check_hosts(spec: BenchSpec) -> None:
    for name, driver in spec.drivers.items():
        if driver.through in PLURALS and spec.host_of(name) not in spec.drivers:
            advice = ". Give it among that camera's keys" if role_of(name) == "shutter" else ""
            raise InputError(
                f"is worked through one {driver.through}, and the bench does not say which{advice}",
                spec.locations[name],
            )


def _check_modes(spec: BenchSpec) -> None:
    for name, mode in spec.options.modes.items():
        if "wheel" in mode.model_fields_set and "wheel" not in spec.drivers:
            raise InputError("the bench has no wheel", ("modes", name, "wheel"))
        for place in spec.members("camera"):
            try:
                spec.seen_by(Part(place, name))
            except ValueError as error:
                first = error.errors()[0] if isinstance(error, ValidationError) else None
                cause = first["msg"].removeprefix("Value error, ") if first else error
                raise InputError(
                    f"for the {name_of('camera', place)}, {cause}",
                    ("modes", name, "features", *(first["loc"][:1] if first else ())),
                ) from error


def _stage_stops(spec: BenchSpec) -> dict[str, float]:
    for role in PLURALS:
        names = [name_of(role, member) for member in spec.members(role)]
        for name in names if len(names) > 1 else ():
            if name not in spec.positions_mm:
                raise InputError("needs a stage_position, for the stage", spec.locations[name])
        for one, other in combinations(names, 2) if role == "blackbody" else ():
            if spec.positions_mm[one] == spec.positions_mm[other]:
                where = (*spec.locations[other], "stage_position")
                raise InputError(f"is that of the {one} too", where)
    return {
        f"the place for the {name_of('camera', place)} and the {name_of('blackbody', using)}": (
            spec.stage_mm(place, using)
        )
        for place, using in product(spec.members("camera"), spec.members("blackbody"))
    }


def _wheel_stops(spec: BenchSpec) -> dict[str, float]:
    return {f"the place of mode {name}": mode.wheel for name, mode in spec.options.modes.items()}


def _check_travel(role: str, settings: CarriageSettings, positions: dict[str, float]) -> None:
    """The device is asked for its own travel on connecting."""
    limits_mm = getattr(settings, "limits", None)
    for words, position in positions.items():
        cause = f"{words}, {format_position(position)}, is"
        if isinstance(position, Degrees) and not getattr(settings, "may_turn", True):
            raise InputError(f"{cause} an angle, and a {settings.driver} goes by mm", (role,))
        if limits_mm and not limits_mm[0] <= position <= limits_mm[1]:
            raise InputError(
                f"{cause} outside {limits_mm[0]:g} to {limits_mm[1]:g} mm", (role, "limits")
            )

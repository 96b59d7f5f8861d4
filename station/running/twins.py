"""Refusing two entries of a bench file that are one device."""

from collections.abc import Iterator, Mapping
from itertools import combinations

from instruments.links import LinkSettings
from instruments.registry import PLURALS
from instruments.roles import DriverSettings, SourceSettings, role_of
from procedures.errors import InputError
from procedures.planning.bench_spec import BenchSpec
from station.system.addresses import meanings

_REMEDIES = {
    "genicam": ". Give each its serial",
    "python": ", since they have one file. Give each its own, which may import what they share",
}


class WrongDevice(InputError):
    """A device is not the one that was named, so the run could never go on as it was asked for."""


def refuse_one_address(spec: BenchSpec) -> None:
    """By the bench file alone. Raises InputError, located in that file."""
    for one, other in _pairs(spec):
        first, second = spec.settings[one], spec.settings[other]
        if _hardware(first) & _hardware(second) and not _told_apart(first, second):
            remedy = _REMEDIES.get(second.driver, "")
            raise InputError(f"is the same device as the {one}{remedy}", spec.locations[other])


def refuse_one_serial(spec: BenchSpec, identities: Mapping[str, Mapping[str, str]]) -> None:
    """By what the devices say of themselves. Raises InputError."""
    for one, other in _pairs(spec):
        first, second = (identities.get(name, {}) for name in (one, other))
        is_alike = all(first.get(key) == second.get(key) for key in ("model", "serial"))
        # By IEEE 488.2, a unit that has no serial number gives 0. Loops of one unit share theirs.
        has_none = not first.get("serial") or (role_of(one) != "camera" and first["serial"] == "0")
        is_one_unit = _hardware(spec.settings[one]) & _hardware(spec.settings[other])
        if is_alike and not (has_none or is_one_unit):
            raise WrongDevice(
                f"the {one} and the {other} are the same device: both have the serial number "
                f"{first['serial']}"
            )


def _pairs(spec: BenchSpec) -> Iterator[tuple[str, str]]:
    for role in PLURALS:
        yield from combinations([name for name in spec.drivers if role_of(name) == role], 2)


def _hardware(settings: DriverSettings) -> set[str]:
    return {name for address in settings.resources() for name in meanings(address)}


def _told_apart(first: DriverSettings, second: DriverSettings) -> bool:
    """One controller may have two loops, which differ in a key of its driver's own."""
    if not (isinstance(first, SourceSettings) and type(first) is type(second)):
        return False
    own = type(first).model_fields.keys() - {
        *SourceSettings.model_fields,
        *LinkSettings.model_fields,
    }
    return any(getattr(first, key) != getattr(second, key) for key in own)

"""Scanned serial numbers, and the places on the bench that a run is to use."""

import re
from collections.abc import Iterable, Mapping, Sequence

from instruments.roles import name_of
from instruments.settings import suggest
from procedures.errors import InputError
from station.inputs.bench_file import BenchFile, bench_from
from station.inputs.bench_keys import keys_at

Serials = str | Mapping[str, str] | Iterable[str]
"""One camera's; or each place's, as a mapping or as `PLACE=SERIAL` texts."""

_LONGEST = 100
_FOR_A_PLACE = re.compile(r"(\w[\w .+-]*)=(.*)", re.DOTALL)


def read_places(written: str | Iterable[str] | None) -> list[str] | None:
    """The names that `--cameras A,C` gives."""
    if written is None:
        return None
    names = written.split(",") if isinstance(written, str) else written
    if not (places := [place for name in names if (place := str(name).strip())]):
        raise InputError("--cameras: name at least one, as in --cameras A,C")
    return places


def read_serials(written: Serials | None, places: Sequence[str | None]) -> dict[str | None, str]:
    """By place. Raises InputError."""
    serials: dict[str | None, str] = {}
    for place, serial in _entries(written):
        if not isinstance(serial, str):
            raise InputError(f"--serial: give {serial!r} as text, so that it keeps any zeros")
        serial, given = serial.strip(), serial if place is None else f"{place}={serial}"
        if not (0 < len(serial) <= _LONGEST and serial.isprintable()):
            raise InputError(f"--serial {given!r}: must be 1 to {_LONGEST} printable characters")
        if place is None and len(places) > 1:
            raise InputError(f"--serial {given}: say which place, as in {places[0]}={serial}")
        if place is not None and place not in places:
            hint = suggest(place, filter(None, places)) if places[0] else "give the number alone"
            raise InputError(f"--serial {given}: this run has no camera {place!r}: {hint}")
        if (place := place or places[0]) in serials:
            name = name_of("camera", place)
            raise InputError(
                f"--serial {given}: the {name} has been given {serials[place]} already"
            )
        for other, its in serials.items():
            if its.casefold() == serial.casefold():
                raise InputError(f"--serial {given}: was given for the camera {other} too")
        serials[place] = serial
    return serials


def _entries(written: Serials | None) -> list[tuple[str | None, object]]:
    if isinstance(written, Mapping):
        return [(str(place), serial) for place, serial in written.items()]
    if written is None:
        return []
    texts = [written] if isinstance(written, str) or not isinstance(written, Iterable) else written
    matches = ((text, isinstance(text, str) and _FOR_A_PLACE.fullmatch(text)) for text in texts)
    return [(match[1].strip(), match[2]) if match else (None, text) for text, match in matches]


def with_serials(bench: BenchFile, serials: Mapping[str | None, str]) -> BenchFile:
    """A simulated camera takes the number, and one of several GenICam cameras is found by it.

    Neither does if the bench file gives it a `serial`.
    """
    named = False
    for place, serial in serials.items():
        keys = keys_at(bench.document, bench.spec.locations[name_of("camera", place)])
        takes_it = keys["driver"] == "simulated" or (place and keys["driver"] == "genicam")
        if takes_it and keys.get("serial") is None:
            keys["serial"], named = serial, True
    places = [place for place in bench.spec.members("camera") if place]
    return bench_from(bench.document, places=places or None) if named else bench

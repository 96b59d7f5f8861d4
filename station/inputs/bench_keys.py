"""Where a bench file keeps each instrument's keys, and which names it may give them."""

import re
from typing import Any

from instruments.registry import PLURALS, ROLES
from instruments.roles import name_of, role_of
from instruments.settings import suggest
from procedures.errors import InputError, Location
from procedures.planning.bench_spec import BenchOptions
from station.inputs.document import Document

BENCH_KEYS = (*ROLES, *PLURALS.values(), *BenchOptions.model_fields)
_MOST_MEMBERS = 16
_NAME = re.compile(r"\w([\w .+-]{0,30}\w)?")
_RESERVED = re.compile(
    r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?|unfinished|damaged|.*\.(h5|json|html|log|yaml)"
)
"""Windows allows no folder these names, or a run's folder has a use for them."""


def instruments_in(bench: Document) -> dict[str, Location]:
    """The path of keys to each instrument, by its name. A watchdog's orders use those as keys."""
    found: dict[str, Location] = {}
    for role in ROLES:
        found |= {key: (key,) for key in bench.data if role_of(key) == role}
        if role in PLURALS:
            members = keys_at(bench, (PLURALS[role],))
            found |= {name_of(role, member): (PLURALS[role], member) for member in members}
        for place in keys_at(bench, ("cameras",)) if role == "shutter" else ():
            if "driver" in keys_at(bench, at := ("cameras", place, "shutter")):
                found[name_of(role, place)] = at
    return found


def keys_at(bench: Document, at: Location) -> dict[str, Any]:
    """The document's own mapping at a path of keys, or an empty one if it has none there."""
    keys = bench.data
    for key in at:
        keys = keys.get(key) if isinstance(keys, dict) else None
    return keys if isinstance(keys, dict) else {}


def check_keys(bench: Document) -> None:
    """Refuse what is wrong with the file's shape, before any driver is loaded."""
    if not isinstance(bench.data, dict):
        raise bench.error("expected instruments by role, such as camera: {driver: simulated}")
    for key in bench.data:
        if key not in BENCH_KEYS:
            hint = suggest(key, BENCH_KEYS)
            raise InputError(f"{bench.place((key,))}: unknown key {key!r}: {hint}")
    if not bench.data.keys() & {"camera", "cameras"}:
        raise bench.error("a bench needs a camera")
    for role, plural in PLURALS.items():
        if plural not in bench.data:
            continue
        members = keys_at(bench, (plural,))
        if role in bench.data:
            raise bench.error(
                f"a bench has either {role} or {plural}. To change a key, set {plural}.NAME.KEY, "
                f"or for all of them {plural}.*.KEY",
                (role,),
            )
        if not members or "driver" in members:
            raise bench.error("give each a name, as in {A: {driver: simulated}}", (plural,))
        if len(members) > _MOST_MEMBERS:
            raise bench.error(f"takes up to {_MOST_MEMBERS}, not {len(members)}", (plural,))
    for group in (*PLURALS.values(), "modes"):
        _check_names(bench, group)


def _check_names(bench: Document, group: str) -> None:
    seen: dict[str, str] = {}
    for name in keys_at(bench, (group,)):
        if not _NAME.fullmatch(name) or _RESERVED.fullmatch(name):
            raise bench.error(
                f"{name!r} cannot be the name of a folder. Use up to 32 letters, digits and dashes",
                (group, name),
            )
        if (other := seen.setdefault(name.casefold(), name)) != name:
            raise bench.error(f"differs from {other!r} only in case", (group, name))

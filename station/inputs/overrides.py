"""`--set KEY=VALUE`: changing a recipe or a bench file for one run."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from procedures.errors import InputError, Location
from station.inputs.bench_keys import BENCH_KEYS
from station.inputs.document import Document
from station.inputs.plain_data import plain_data

Overrides = Mapping[str, Any] | Iterable[str]
"""Values by dotted key, or `KEY=VALUE` texts."""


def as_settings(overrides: Overrides | None) -> list[str]:
    """Overrides as the `KEY=VALUE` texts that --set takes."""
    if isinstance(overrides, str):
        return [overrides]
    if not isinstance(overrides, Mapping):
        return list(overrides or ())
    with Document("the overrides", None).blamed():
        values = plain_data(overrides)
    return [f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in values.items()]


def split_overrides(overrides: Iterable[str]) -> tuple[list[str], list[str]]:
    """Sort overrides into those for the recipe and those for the bench, which share no key."""
    bench_keys = {"bench", *BENCH_KEYS}
    for_recipe: list[str] = []
    for_bench: list[str] = []
    for override in overrides:
        first = override.partition("=")[0].partition(".")[0].strip()
        (for_bench if first in bench_keys else for_recipe).append(override.removeprefix("bench."))
    return for_recipe, for_bench


def only_settle(for_recipe: Iterable[str], when: str) -> None:
    """Refuse any override of a recipe's keys other than `settle`."""
    for setting in for_recipe:
        if not setting.startswith(("settle.", "settle=")):
            raise InputError(
                f"--set {setting}: settle is the only key of the recipe that can change {when}"
            )


def override(document: Document, setting: str) -> None:
    """Set a dotted key to a YAML value. In a list, a key is an index or a step's name.

    In a mapping, `*` stands for each of its keys, as in cameras.*.width.
    """
    place = f"--set {setting}"
    path, equals, text = setting.partition("=")
    keys = path.strip().split(".")
    if not equals or not all(keys):
        raise InputError(f"{place}: write KEY=VALUE, as in frames=16 or limits.nu.max='0.5 %'")
    _set(document, keys, text, place)


def _set(document: Document, keys: list[str], text: str, place: str) -> None:
    node: Any = document.data
    where: Location = ()
    for depth, written in enumerate(keys, start=1):
        if written == "*" and isinstance(node, dict) and node and "*" not in node:
            for name in node:
                _set(document, [*keys[: depth - 1], name, *keys[depth:]], text, place)
            return
        if not isinstance(node, dict | list):
            raise InputError(f"{place}: {'.'.join(keys[: depth - 1])} has no keys to set")
        key = written if isinstance(node, dict) else _index(node, written, place)
        where = (*where, key)
        parent: Any = node
        if depth == len(keys):
            parent[key] = Document.parse(text, place).data
        elif isinstance(parent, dict) and parent.get(key) is None:
            parent[key] = {}
            document.overrides[where] = place
        node = parent[key]
    document.lines = {at: line for at, line in document.lines.items() if at[: len(where)] != where}
    document.overrides[where] = place


def _index(items: list[Any], written: str, place: str) -> int:
    for index, item in enumerate(items):
        if isinstance(item, dict) and str(item.get("name")) == written:
            return index
    if written.isdecimal() and int(written) < len(items):
        return int(written)
    raise InputError(
        f"{place}: {written!r} is neither a name in that list nor an index below {len(items)}"
    )

"""Reading a recipe or a bench, and saying so when one was given in the place of another."""

from collections.abc import Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Literal

from instruments.registry import PLURALS, ROLES
from procedures.errors import InputError
from station.inputs.document import Document
from station.inputs.shipped import locate, shipped_file

FileOrMapping = str | PathLike[str] | Mapping[str, Any]
"""A file, the name of a shipped one, or what such a file would hold."""
Kind = Literal["recipe", "bench"]

_KEYS = {"recipe": {"steps", "tables", "verify", "limits"}, "bench": {*ROLES, *PLURALS.values()}}
"""The keys by which each kind is recognised."""
_OTHER: dict[Kind, Kind] = {"recipe": "bench", "bench": "recipe"}
_WHICH = "A recipe says what to capture; a bench names the instruments, and follows --bench"


def read_document(kind: Kind, written: FileOrMapping) -> Document:
    """The document, which is not validated yet. One that is plainly of another kind is refused."""
    other = _OTHER[kind]
    if isinstance(written, Mapping):
        document = Document.of(written, f"the {kind}")
    elif not isinstance(written, str | PathLike):
        raise InputError(
            f"a {kind} is a file, a shipped name or a mapping, not {type(written).__name__}"
        )
    elif shipped_file(other, str(written)) and not Path(written).is_file():
        raise InputError(f"{written}: is a shipped {other}, where a {kind} is needed. {_WHICH}")
    elif (path := locate(kind, fspath(written))).suffix.lower() == ".h5":
        raise InputError(
            f"{written}: is an HDF5 file, such as a session, where a {kind} in YAML is needed"
        )
    else:
        document = Document.read(path)
    keys = set(document.data) if isinstance(document.data, dict) else set()
    if "captures" in keys and not keys & _KEYS["recipe"]:
        raise InputError(
            f"{document.name}: is a manifest, where a {kind} is needed. "
            "Make a session of it with station import"
        )
    if keys & _KEYS[other] and not keys & _KEYS[kind]:
        raise InputError(
            f"{document.name}: describes a {other}, where a {kind} is needed. {_WHICH}"
        )
    return document

"""Python's values as the data that a YAML file would give, and that data as YAML."""

import io
from collections.abc import Mapping
from os import PathLike, fspath
from typing import Any

import numpy as np
from ruamel.yaml import YAML

from procedures.errors import InputError, Location

MAX_DEPTH = 20


def plain_data(value: object, where: Location = ()) -> Any:
    """A copy in dicts, lists and scalars. Raises InputError, located, for any other type."""
    if len(where) > MAX_DEPTH:
        raise InputError(f"is nested deeper than the limit of {MAX_DEPTH} levels", where[:1])
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain_data(item, (*where, str(key))) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain_data(item, (*where, index)) for index, item in enumerate(value)]
    if isinstance(value, PathLike):
        return fspath(value)
    if isinstance(value, str):
        return str.__str__(value)  # An enumeration's member gives its value, and not its name.
    for kind in (bool, int, float):
        if isinstance(value, kind):
            return kind(value)
    if value is None:
        return None
    raise InputError(
        f"expected text, a number, a list or a mapping, not {type(value).__name__}", where
    )


def yaml_text(data: Any) -> str:
    """In the order given, with the innermost lists and mappings each on one line."""
    writer, text = YAML(typ="safe", pure=True), io.StringIO()
    writer.representer.sort_base_mapping_type_on_output = False
    writer.representer.ignore_aliases = lambda _: True
    writer.width = 100
    writer.indent(mapping=2, sequence=4, offset=2)
    writer.dump(data, text)
    return text.getvalue()

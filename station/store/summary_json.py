"""Parsing summary.json. It stands apart so that listing runs need not load HDF5."""

import json
from codecs import BOM_UTF8
from functools import cache

from pydantic import TypeAdapter, ValidationError

from procedures.summary import Summary


def parse_summary(content: bytes) -> Summary:
    """Read what this or an earlier release wrote. Raises ValueError if it is damaged."""
    try:
        # Validating straight from the bytes takes half as long as going through a dict.
        return _adapter().validate_json(content.removeprefix(BOM_UTF8))
    except ValidationError as error:
        # The first release gave the captures of an unfinished run without their conditions.
        if any(one["loc"][:1] != ("captures",) for one in error.errors()):
            raise
        summary = Summary.from_json({**json.loads(content), "captures": []})
        if summary.status == "complete":
            raise
        return summary


@cache
def _adapter() -> TypeAdapter[Summary]:
    return TypeAdapter(Summary)

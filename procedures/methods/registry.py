"""The methods by name."""

from functools import reduce
from operator import or_
from typing import Annotated, Any

from pydantic import PlainValidator

from instruments.settings import fold_name, suggest
from procedures.errors import InputError
from procedures.methods.base import Method
from procedures.methods.integration_time import IntegrationTime
from procedures.methods.multi_point import MultiPoint
from procedures.methods.one_point import OnePoint
from procedures.methods.polynomial import Polynomial
from procedures.methods.response_surface import ResponseSurface
from procedures.methods.shutter_referenced import ShutterReferenced
from procedures.methods.staircase import Staircase
from procedures.methods.temperature_compensated import TemperatureCompensated
from procedures.methods.two_dimensional import TwoDimensional
from procedures.methods.two_point import TwoPoint
from procedures.methods.warm_shield import WarmShield

METHODS: dict[str, type[Method]] = {
    "one_point": OnePoint,
    "two_point": TwoPoint,
    "integration_time": IntegrationTime,
    "warm_shield": WarmShield,
    "staircase": Staircase,
    "two_dimensional": TwoDimensional,
    "shutter_referenced": ShutterReferenced,
    "multi_point": MultiPoint,
    "polynomial": Polynomial,
    "response_surface": ResponseSurface,
    "temperature_compensated": TemperatureCompensated,
}


def _method(written: Any) -> Method:
    if not isinstance(written, dict) or not isinstance(written.get("method"), str):
        raise InputError(f"a table needs a method: one of {', '.join(METHODS)}")
    name = written["method"]
    if fold_name(name) not in METHODS:
        raise InputError(f"there is no method {name!r}: {suggest(name, METHODS)}", ("method",))
    return METHODS[fold_name(name)].model_validate(written)


AnyMethod = Annotated[
    Method, PlainValidator(_method, json_schema_input_type=reduce(or_, METHODS.values()))
]

"""JSON Schemas, so that editors complete and check recipes and bench files."""

from typing import Any

from pydantic import BaseModel, TypeAdapter, create_model
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema
from pydantic_core import core_schema

from instruments.quantities import Length
from instruments.registry import PLURALS, ROLES, built_in_drivers, find_driver
from instruments.settings import Settings
from procedures.methods.registry import METHODS
from procedures.planning.bench_spec import BenchOptions
from procedures.recipe.limits import FIGURES, limit_type
from procedures.recipe.model import Recipe


class _AsWritten(GenerateJsonSchema):
    """Describes what people write, rather than what the models hold."""

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        """Leave defaults out: they are bare numbers in working units, which a file may not use."""
        return self.generate_inner(schema["schema"])

    def str_schema(self, schema: core_schema.StringSchema) -> JsonSchemaValue:
        """A name or a serial number may be all digits."""
        return super().str_schema(schema) | {"type": ["string", "number"]}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def recipe_schema() -> dict[str, Any]:
    models: dict[str, type[BaseModel]] = dict(METHODS)
    figures: dict[str, Any] = {name: (limit_type(f.unit.kind), ()) for name, f in FIGURES.items()}
    limits = create_model("Limits", __base__=Settings, **figures)
    schema = _with_definitions(Recipe, [limits, *models.values()])
    schema["properties"]["limits"] = {"$ref": "#/$defs/Limits"}
    schema["properties"]["tables"]["additionalProperties"] = _chosen_by("method", models)
    return schema


def bench_schema() -> dict[str, Any]:
    """A driver from another package or from a user's file is accepted with any keys."""
    drivers: dict[str, dict[str, type[BaseModel]]] = {
        role: {name: find_driver(role, name).settings_model() for name in built_in_drivers(role)}
        for role in ROLES
    }
    schema = _with_definitions(
        BenchOptions, [model for own in drivers.values() for model in own.values()]
    )
    for role, models in drivers.items():
        choice = _chosen_by("driver", models)
        choice["properties"]["driver"] = {"anyOf": [{"enum": list(models)}, {"type": "string"}]}
        schema["properties"][role] = choice
    for role, plural in PLURALS.items():
        one = {"$ref": f"#/properties/{role}"}
        schema["properties"][plural] = {"type": "object", "additionalProperties": one}
        more = {"stage_position": TypeAdapter(Length).json_schema()}
        if role == "camera":
            more["shutter"] = {"$ref": "#/properties/shutter"}
        for model in drivers[role].values():
            schema["$defs"][model.__name__]["properties"] |= more
    return schema | {
        "title": "Bench",
        "description": "The instruments, by role.",
        "anyOf": [{"required": ["camera"]}, {"required": ["cameras"]}],
    }


def _with_definitions(root: type[BaseModel], others: list[type[BaseModel]]) -> dict[str, Any]:
    models = [(model, "validation") for model in dict.fromkeys([root, *others])]
    _, schema = models_json_schema(models, schema_generator=_AsWritten)  # type: ignore[arg-type]
    top = schema["$defs"].pop(root.__name__)
    return {"$schema": _AsWritten.schema_dialect, **top, **schema}


def _chosen_by(key: str, models: dict[str, type[BaseModel]]) -> dict[str, Any]:
    """Pick a model by `key`. With a union, editors would show every model's errors."""
    return {
        "type": "object",
        "required": [key],
        "properties": {key: {"enum": list(models)}},
        "allOf": [
            {
                "if": {"properties": {key: {"const": name}}, "required": [key]},
                "then": {"$ref": f"#/$defs/{model.__name__}"},
            }
            for name, model in models.items()
        ],
    }

"""A YAML file as plain data that remembers its line numbers, so that errors can point at them."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails
from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from instruments.settings import Settings
from procedures.errors import InputError, Location
from station.inputs.plain_data import MAX_DEPTH, plain_data, yaml_text
from station.text.decoding import read_text

MAX_VALUES = 100_000
"""Values are counted with aliases expanded, so that nested aliases cannot fill the memory."""
_MOST_ERRORS = 5

Model = TypeVar("Model", bound=BaseModel)


@dataclass
class Document:
    """Mappings, lists and scalars, with the line at which each was written."""

    name: str
    data: Any
    text: str = ""
    folder: Path = Path()
    lines: dict[Location, int] = field(default_factory=dict)
    overrides: dict[Location, str] = field(default_factory=dict)
    path: Path | None = None

    @classmethod
    def read(cls, path: Path) -> "Document":
        document = cls.parse(read_text(path), str(path))
        if document.data is None:
            raise InputError(f"{path}: is empty")
        document.path, document.folder = path, path.absolute().parent
        return document

    @classmethod
    def of(cls, mapping: Mapping[str, Any], name: str) -> "Document":
        """A copy of a mapping, with its YAML as the text. Paths start from the current folder."""
        document = cls(name, None, folder=Path.cwd())
        with document.blamed():
            document.data = plain_data(mapping)
        document.text = yaml_text(document.data)
        cls.parse(document.text, name)  # What a file may not hold, a mapping may not either.
        return document

    @classmethod
    def parse(cls, text: str, name: str) -> "Document":
        """Load text. Duplicate keys, tags and oversized structures are refused."""
        builder = _Builder(name, iter(YAML(typ="safe", pure=True).parse(text)))
        try:
            return cls(name, builder.document(), text, lines=builder.lines)
        except YAMLError as error:
            raise InputError(_syntax_message(name, text, error)) from error
        except (AssertionError, OverflowError, UnicodeError) as error:
            raise InputError(f"{name}: is not valid YAML: {error}") from error

    def place(self, where: Location) -> str:
        """Return `file:line` for a path of keys, or for as much of the path as the file has."""
        for length in range(len(where), -1, -1):
            if where[:length] in self.overrides:
                return self.overrides[where[:length]]
            if where[:length] in self.lines:
                return f"{self.name}:{self.lines[where[:length]]}"
        return self.name

    def error(self, message: str, where: Location = ()) -> InputError:
        """An error that begins with the file, the line and the keys."""
        keys = "".join(f"[{k}]" if isinstance(k, int) else f".{k}" for k in where).lstrip(".")
        return InputError(f"{self.place(where)}: {keys + ': ' if keys else ''}{message}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Add the file and line to any InputError from the block that has a path of keys."""
        try:
            yield
        except InputError as error:
            if not error.where:
                raise
            raise self.error(str(error), error.where) from error

    def validate(self, model: type[Model], at: Location = ()) -> Model:
        """Check the document, or the part of it at a path of keys, against a model."""
        data = self.data
        for key in at:
            data = data[key]
        try:
            return model.model_validate(data, context={"folder": self.folder})
        except ValidationError as error:
            found = dict.fromkeys(self._explain(details, at) for details in error.errors())
            raise InputError("\n".join(list(found)[:_MOST_ERRORS])) from error

    def _explain(self, details: ErrorDetails, at: Location) -> str:
        context, written = details.get("ctx", {}), details["input"]
        where = (*at, *details["loc"], *getattr(context.get("error"), "where", ()))
        match details["type"]:
            case "unknown_key":
                return f"{self.place((*self._written(where), context['key']))}: {details['msg']}"
            case "missing" if isinstance(where[-1], str):
                where, message = where[:-1], f"the key {where[-1]!r} is missing"
            case "missing" | "too_long" if isinstance(written, list):
                message = f"{len(written)} is the wrong number of values"
            case "value_error":
                message = str(context["error"])
            case "model_type" | "dict_type" | "model_attributes_type":
                message = f"expected keys and values, not {_short(written)}"
                if keys := _keys_of(context.get("class_name"), Settings):
                    message += f"; write {{KEY: VALUE}}, with keys from {', '.join(keys)}"
            case "tuple_type" | "list_type":
                message = f"expected a list in [ ], not {_short(written)}"
            case _:
                message = f"{details['msg'].removeprefix('Input ')}, not {_short(written)}"
        return str(self.error(message, self._written(where)))

    def _written(self, where: Location) -> Location:
        """The path without the steps that pydantic adds for unions and implied lists."""
        data, kept = self.data, []
        for key in where:
            in_list = isinstance(data, list) and isinstance(key, int) and key < len(data)
            if in_list or (isinstance(data, dict) and key in data):
                data = data[key]
                kept.append(key)
        return tuple(kept)


def _keys_of(class_name: str | None, base: type[BaseModel]) -> list[str]:
    """The keys of the model that an error names."""
    if base.__name__ == class_name:
        return [field.alias or name for name, field in base.model_fields.items()]
    return max(
        (_keys_of(class_name, model) for model in base.__subclasses__()), key=len, default=[]
    )


def _short(written: object) -> str:
    text = "nothing" if written is None else repr(written)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _syntax_message(name: str, text: str, error: YAMLError) -> str:
    mark = getattr(error, "problem_mark", None)
    problem = getattr(error, "problem", None) or str(error).splitlines()[0]
    if mark is None:
        return f"{name}: is not valid YAML: {problem}"
    opened = getattr(error, "context_mark", None)
    since = (
        f" (in what began on line {opened.line + 1})" if opened and opened.line != mark.line else ""
    )
    line = "".join(text.split("\n")[mark.line : mark.line + 1])
    hint = ""
    if "\t" in line:
        hint = "; use spaces, not tabs"
    elif "escape" in problem or "hex" in problem:
        hint = "; put a path with backslashes in 'single quotes'"
    elif "alias" in str(error):
        hint = "; put a pattern that begins with * in quotes"
    return f"{name}:{mark.line + 1}: is not valid YAML: {problem}{since}{hint}"


def _plain_scalar(text: str) -> object:
    """Read a number only if it would be written back the same, so that serial 0123 stays 0123.

    Other spellings of numbers stay text, which a model converts where it wants a number.
    """
    if text.lower() in ("", "~", "null"):
        return None
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text):
        return int(text)
    if re.fullmatch(r"-?[0-9]+\.[0-9]+", text) and repr(float(text)) == text:
        return float(text)
    return text


class _Builder:
    """Builds plain data from the parser's events, checking the limits as it goes."""

    def __init__(self, name: str, stream: Iterator[Any]) -> None:
        self.lines: dict[Location, int] = {}
        self._name = name
        self._stream = stream
        self._anchors: dict[str, Any] = {}
        self._values = 0

    def document(self) -> Any:
        data, seen = None, False
        for event in self._stream:
            if isinstance(event, events.DocumentStartEvent):
                if seen:
                    raise self._refuse(event, "a second document begins here; keep one to a file")
                data, seen = self._value(next(self._stream), ()), True
        return data

    def _refuse(self, event: Any, message: str) -> InputError:
        return InputError(f"{self._name}:{event.start_mark.line + 1}: {message}")

    def _count(self, event: Any, depth: int) -> None:
        self._values += 1
        if self._values > MAX_VALUES:
            raise self._refuse(event, f"passes the limit of {MAX_VALUES} values, aliases expanded")
        if depth > MAX_DEPTH:
            raise self._refuse(event, f"is nested deeper than the limit of {MAX_DEPTH} levels")

    def _value(self, event: Any, where: Location) -> Any:
        self.lines.setdefault(where, event.start_mark.line + 1)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._refuse(
                    event,
                    f"*{event.anchor} is read as a YAML alias, but none has that name; put a file "
                    "pattern in quotes",
                )
            return self._copy(self._anchors[event.anchor], event, len(where))
        self._count(event, len(where))
        if event.tag is not None and not str(event.tag).endswith(":str"):
            raise self._refuse(event, f"the tag {event.tag} is not supported")
        value: Any
        if isinstance(event, events.ScalarEvent):
            if re.search(r"[\x00\ud800-\udfff]", event.value):
                raise self._refuse(event, "holds a backslash escape that is not a valid character")
            value = event.value if event.style or event.tag else _plain_scalar(event.value)
        elif isinstance(event, events.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self._stream), events.SequenceEndEvent):
                value.append(self._value(item, (*where, len(value))))
        else:
            value = self._mapping(where)
        if event.anchor is not None:
            self._anchors[event.anchor] = value
        return value

    def _mapping(self, where: Location) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(key := next(self._stream), events.MappingEndEvent):
            if not isinstance(key, events.ScalarEvent):
                raise self._refuse(key, "a key must be plain text")
            if key.value in own:
                raise self._refuse(key, f"duplicate key {key.value!r}")
            self.lines[(*where, key.value)] = key.start_mark.line + 1
            value = self._value(next(self._stream), (*where, key.value))
            if key.value != "<<":
                own[key.value] = value
                continue
            for part in value if isinstance(value, list) else [value]:
                if not isinstance(part, dict):
                    raise self._refuse(key, "<< can merge only mappings")
                merged = part | merged
        return merged | own

    def _copy(self, value: Any, event: Any, depth: int) -> Any:
        self._count(event, depth)
        if isinstance(value, dict):
            return {key: self._copy(item, event, depth + 1) for key, item in value.items()}
        if isinstance(value, list):
            return [self._copy(item, event, depth + 1) for item in value]
        return value

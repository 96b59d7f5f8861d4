"""A template such as `bb{blackbody:C}_{integration_time:us}`, for names that need explaining."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from instruments.quantities import DURATION, TEMPERATURE, Kind
from instruments.settings import fold_name, suggest
from procedures.axes import AXES
from procedures.errors import InputError
from station.inputs.naming.conditions import Unclear
from station.inputs.naming.tokens import (
    MINUS_WORD,
    NUMBER,
    TEMPERATURE_UNIT,
    TIME_UNIT,
    UNIT,
    Name,
    Token,
    as_decimal,
    plain,
    read_name,
    unit_of,
)

_KINDS = {
    **{axis.name: axis.quantity for axis in AXES if axis.quantity in (TEMPERATURE, DURATION)},
    "sensor_temperature": TEMPERATURE,
    "housing_temperature": TEMPERATURE,
}
_TEXTS = ("step", "source", "shutter", "shield")
_COUNTERS = ("frame", "n", "number", "index")
_FIELD = re.compile(
    rf"\{{ *(?P<key>[^{{}}]*?)(?:[ :_]+[(\[]?(?P<inside>{UNIT})[)\]]?)? *\}}"
    rf"(?: ?(?P<outside>{UNIT})(?![a-z]))?|\*+",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class _Field:
    before: str
    key: str
    """`*` stands for any text."""
    kind: Kind | None = None
    unit: str | None = None

    def pattern(self, number: int, split: bool) -> str:
        """`split` lets an underscore, a hyphen or the unit stand for the decimal point.

        It also lets a space mark thousands.
        """
        if self.kind is None:
            body = "[0-9]+" if self.key in _COUNTERS else "[^/]*?" if self.key == "*" else "[^/]+?"
        else:
            letter = "[mn]" if self.before else "(?<![a-z])[mn]"
            sign = f"-|{MINUS_WORD}|{letter}" if self.kind is TEMPERATURE else "(?!)"
            with_a_gap = f"[0-9]+(?:[_-]|{self.unit or '_'})[0-9]+|[0-9]{{1,3}} [0-9]{{3}}"
            digits = with_a_gap if split else NUMBER
            # A point that the template itself has is no decimal point.
            no_decimals = "" if self.before.endswith(tuple(".,p")) else "(?<![0-9][.,p])"
            units = TIME_UNIT if self.kind is DURATION else TEMPERATURE_UNIT
            body = (
                rf"(?:(?P<minus{number}>{sign})|\+|plus)?(?<![0-9]){no_decimals}"
                rf"(?P<digits{number}>{digits})(?![0-9]|[.,p][0-9])"
                rf"(?:[_ -]?(?P<unit{number}>{units})){'?' if self.unit else ''}"
            )
        return f"{re.escape(self.before)}(?P<field{number}>{body})"


class Template:
    """It matches the whole names of one or more levels of a path. Raises InputError if unsound."""

    def __init__(self, written: str) -> None:
        self.written = written
        text, end = plain(written).replace("\\", "/").strip("/").removeprefix("./"), 0
        self._fields: list[_Field] = []
        for found in _FIELD.finditer(text):
            self._fields.append(self._field(text[end : found.start()], found))
            # After a field that is no quantity, what looks like a unit is plain text.
            has_no_unit = found["outside"] and not self._fields[-1].kind
            end = text.index("}", found.start()) + 1 if has_no_unit else found.end()
        self._after = text[end:]
        literal = "".join(field.before for field in self._fields) + self._after
        if {"{", "}"} & set(literal) or all(f.key in ("*", *_COUNTERS) for f in self._fields):
            raise self._error("write each condition in braces, as in bb{blackbody:C}_*")

    def _error(self, cause: str) -> InputError:
        return InputError(f"--names {self.written}: {cause}")

    def _field(self, before: str, found: re.Match[str]) -> _Field:
        key = fold_name(found["key"] or "*")
        if key in ("*", *_TEXTS, *_COUNTERS):
            return _Field(before, key)
        if key not in _KINDS:
            raise self._error(
                f"{{{key}}} is not known: {suggest(key, (*_KINDS, *_TEXTS, 'frame'))}"
            )
        written = found["inside"] or found["outside"]
        kind, unit = unit_of(written) if written else (_KINDS[key], None)
        if kind is not _KINDS[key]:
            raise self._error(f"{written} is not a unit of {key}")
        return _Field(before, key, kind, unit)

    @property
    def lacks_units(self) -> bool:
        """Whether it matches only names that have units of their own."""
        return any(field.kind and not field.unit for field in self._fields)

    def read(self, parts: Sequence[str], suffix: str) -> list[Name] | None:
        """The names along a path, or None if it does not match. Raises Unclear."""
        path = "/".join(parts)
        numeric = [i for i, field in enumerate(self._fields) if field.kind]
        for how_many in range(len(numeric) + 1):
            splits = combinations(numeric, how_many)
            matches = [m for split in splits if (m := self._match(path, suffix, split))]
            if len(matches) > 1:
                raise Unclear("it is not clear which of its underscores or hyphens mark decimals")
            if matches:
                (match,) = matches
                above = path[: match.start()].split("/")[:-1]
                below = path[match.end() :].split("/")[1:]
                return [*map(read_name, above), self._name(match), *map(read_name, below)]
        return None

    def _match(self, path: str, suffix: str, split: tuple[int, ...]) -> re.Match[str] | None:
        fields = "".join(field.pattern(i, i in split) for i, field in enumerate(self._fields))
        after = re.escape(re.sub(f"(?i){re.escape(suffix)}$", "", self._after))
        return re.search(f"(?<![^/]){fields}{after}(?![^/])", path, re.IGNORECASE)

    def _name(self, match: re.Match[str]) -> Name:
        tokens, words, stated, before = [], [], [], ""
        for number, field in enumerate(self._fields):
            text, before = match[f"field{number}"], before + field.before
            if field.kind:
                tokens.append(_quantity(before, field, match, number))
                before = ""
            elif field.key in _TEXTS:
                stated.append((field.key, text))
                before += text
            else:
                passed = read_name(text)
                words.append(passed.words)
                for token in passed.tokens:
                    counts = token.counts or field.key != "*"
                    tokens.append(
                        Token(before + token.before, token.text, explained=True, counts=counts)
                    )
                    before = ""
                before += passed.after
        return Name(tuple(tokens), before + self._after, " ".join(words), tuple(stated), True)


def _quantity(before: str, field: _Field, match: re.Match[str], number: int) -> Token:
    text, own = match[f"field{number}"], match[f"unit{number}"]
    # A unit in the name itself outweighs the template's.
    unit = unit_of(own)[1] if own else field.unit
    sign = "-" if match[f"minus{number}"] else ""
    digits = match[f"digits{number}"].replace(" ", "")
    if unit not in ("ms", "s") and re.fullmatch("[1-9][_-][0-9]{3}", digits):
        raise Unclear(f"the last three digits of {text} may be decimals, or follow thousands")
    digits = re.sub(r"^([0-9]+)[-_CcKFnums]+([0-9]+)$", r"\1.\2", digits)
    written = f"{sign}{as_decimal(digits)} {unit}"
    return Token(before, text, field.kind, written, key=field.key)

"""The message for names that cannot be read for sure, with a template to start from."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from instruments.quantities import DURATION, TEMPERATURE
from procedures.errors import InputError
from station.inputs.naming.conditions import has_unit_for_point, is_split_number, labelled_as
from station.inputs.naming.tokens import SEPARATORS, Name, Token

_HIGHEST_LIKELY_C = 200
_FIELDS = (
    "A template may hold {blackbody:C}, {chamber:C}, {sensor_temperature:C}, "
    "{housing_temperature:C}, {integration_time:us} and {step}; {frame} for a frame's number; "
    "and * for anything to pass over."
)


@dataclass(eq=False)
class _Place:
    """One number of the example, and what the paths of the same form have there."""

    level: int
    token: Token
    peers: list[Token]
    in_doubt: bool
    lead: str
    """The text before it, which may lie in the folder above."""
    key: str | None = None

    @property
    def variety(self) -> int:
        return len({peer.text for peer in self.peers})

    @property
    def numbers(self) -> list[float]:
        return [float(p.text) for p in self.peers if p.text.isdecimal()]


class UnclearName(InputError):
    """A name in doubt, with a template that may settle it, but has not been tried yet."""

    def __init__(self, path: Path, cause: str, template: str | None) -> None:
        super().__init__(f"{path}: {cause}.")
        self.path, self.template = path, template

    def with_template(self, reading: str) -> InputError:
        """The error, with the template once it is known to work, for the user to confirm."""
        return InputError(
            f"{self}\nSay what the names mean with --names. This is one way to read them:\n"
            f'  --names "{self.template}"\n'
            f"It reads this name as {reading}. If that is wrong, change the template or rename "
            f"the files. {_FIELDS}"
        )

    def without_template(self) -> InputError:
        """The error, with the ways on that remain."""
        advice = (
            "Rename it so that each number is whole or has a point, and has its unit, as in "
            "BB_22.5C_1500us; or list the files in a manifest."
        )
        if self.template is not None:
            advice += f" Or say what the names mean with --names. {_FIELDS}"
        return InputError(f"{self}\n{advice}")


def unclear_name(
    path: Path,
    cause: str,
    names: Sequence[Name],
    doubtful: Collection[Token],
    everything: Iterable[Sequence[Name]],
    mark: str = "",
) -> UnclearName:
    """`everything` has the names along each path. `mark` is that of `Unclear`."""
    if not doubtful:
        return UnclearName(path, cause, None)
    peers = [other for other in everything if _form(other) == _form(names)]
    return UnclearName(path, cause, _example(names, doubtful, peers, mark))


def _form(names: Sequence[Name]) -> list[list[object]]:
    return [[token.kind for token in name.tokens] for name in names]


def _example(
    names: Sequence[Name], doubtful: Collection[Token], peers: Sequence[Sequence[Name]], mark: str
) -> str:
    """Empty if there are more bare numbers than a blackbody and an integration time explain."""
    places = _places(names, doubtful, peers)
    _choose_keys([place for place in places if place.token.kind or place.in_doubt])
    if not mark and any(p.in_doubt and not (p.key or p.token.kind) for p in places):
        return ""
    levels = [place.level for place in places if place.in_doubt]
    parts = []
    for level in range(levels[0], levels[-1] + 1):
        own = (
            (f"*{mark}" if mark and p.in_doubt else _literal(p, doubtful)) + _field(p)
            for p in places
            if p.level == level
        )
        ends = {other[level].after for other in peers}
        parts.append("".join(own) + (names[level].after if len(ends) == 1 else "*"))
    return re.sub(r"\*+", "*", "/".join(parts))


def _places(
    names: Sequence[Name], doubtful: Collection[Token], peers: Sequence[Sequence[Name]]
) -> list[_Place]:
    """`22_5C` and `22C5` each make one place."""
    has_temperature = any(t.kind is TEMPERATURE for name in names for t in name.tokens)
    places: list[_Place] = []
    for level, name in enumerate(names):
        for index, token in enumerate(name.tokens):
            lead = (
                token.before if index or not level else f"{names[level - 1].after} {token.before}"
            )
            column = [other[level].tokens[index] for other in peers]
            place = _Place(level, token, column, any(token is t for t in doubtful), lead)
            left = places[-1].token if index and place.in_doubt else None
            if index and places[-1].in_doubt and _is_the_rest_of_kelvins(name, index):
                continue
            if left and is_split_number(left, token) and (has_temperature or len(left.text) == 1):
                places[-1].token = Token(left.before, left.text, token.kind, token.written)
            elif not (left and has_unit_for_point(left, token)):
                places.append(place)
    return places


def _is_the_rest_of_kelvins(name: Name, index: int) -> bool:
    """Whether a number is the 15 of `293_15K`, which is too cold to have been read as kelvins."""
    left, token = name.tokens[index - 1 : index + 1]
    following = [*(later.before for later in name.tokens[index + 1 :]), name.after][0]
    is_bare = left.kind is None and token.kind is None
    return is_bare and token.before in ("_", "-") and re.match("K(?![a-z])", following) is not None


def _choose_keys(places: Sequence[_Place]) -> None:
    """By unit and label; and then the blackbody is what varies most, or else comes last."""
    free = ["blackbody", "integration_time", "chamber", "sensor_temperature", "housing_temperature"]

    def take(place: _Place, keys: Iterable[str | None]) -> None:
        if place.key is None and (key := next((key for key in keys if key in free), None)):
            place.key = key
            free.remove(key)

    for place in places:
        if place.token.kind is DURATION:
            take(place, ["integration_time"])
        take(place, [place.token.key])
        take(place, [labelled_as(place.lead)])
    with_unit = [place for place in reversed(places) if place.token.kind is TEMPERATURE]
    for place in sorted(with_unit, key=lambda place: -place.variety):
        take(place, (key for key in free if key != "integration_time"))
    bare = [place for place in places if place.token.kind is None]
    for place in bare:
        if len(bare) > 1 and max(place.numbers, default=0) > _HIGHEST_LIKELY_C:
            take(place, ["integration_time"])
    for place in bare:
        take(place, ["blackbody", "integration_time"] if len(bare) == 1 else ["blackbody"])


def _literal(place: _Place, doubtful: Collection[Token]) -> str:
    before = place.token.before
    if place.in_doubt and place.token.kind is TEMPERATURE and len(doubtful) == 1:
        return re.sub("[-m]$", "", before)  # The doubt is whether this is a minus sign.
    if place.token.kind is None and place.key not in (None, "integration_time"):
        before = re.sub(r"(?<![^_ ])(-|m|minus|neg)$", "", before)
    if len({peer.before.lower() for peer in place.peers}) > 1:
        return "*" + before[len(before.rstrip(SEPARATORS)) :]
    return before


def _field(place: _Place) -> str:
    if place.key is None:
        return "*"
    if place.token.kind:
        unit = place.token.written.split()[-1]
    elif place.key == "integration_time":
        unit = "us" if max(place.numbers, default=0) >= 50 else "ms"
    elif min(place.numbers, default=0) > _HIGHEST_LIKELY_C:
        return f"{{{place.key}}}"  # Such a template works only if the name has the unit.
    else:
        unit = "C"
    return f"{{{place.key}:{unit}}}"

"""What only the other names in a folder can show.

The hyphen in `BB-10C` may be a minus sign, and the 12 in `12_75C` may be a place in a list.
So may the 01 in `01.20C`, and `05ms` may have lost its point.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from instruments.quantities import DURATION, TEMPERATURE
from station.inputs.naming.conditions import Unclear, is_in_small_units, labelled_as, spaced
from station.inputs.naming.tokens import Name, Token, is_sequence

_WITH_DECIMALS = re.compile(r"([0-9]+)([.,p])([0-9]+)")
_SURELY_A_COUNTER = 8


class Context:
    """How the names in a folder write their quantities, and what comes before them."""

    def __init__(self, names: Sequence[Name]) -> None:
        self._leads = {t.before for name in names for t in name.tokens if _is_signable(t)}
        self._shown_to_divide = any(
            re.search(r"\w-", token.before) or token.before == "-"
            for name in names
            if any(map(_is_signable, name.tokens))
            for token in name.tokens
            if not _is_signable(token) or token.written.startswith("-")
        )
        led = [name.tokens for name in names if name.tokens and _leads(name.tokens[0])]
        places = {tokens[0].text for tokens in led}
        self._is_a_list = (
            len(places) > 2
            and is_sequence(places)
            and any(
                _is_signable(t) and t.text[:2].isdecimal() for tokens in led for t in tokens[1:2]
            )
        )
        quantities = {t for name in names for t in name.tokens if t.kind and not t.key}
        self._numbered = _numbered(quantities)
        self._whole_widths = {
            (len(digits), token.written.split()[-1])
            for token in quantities
            if (digits := _whole_time(token)) and not digits.startswith("0")
        }
        self._counts: dict[object, set[str]] = defaultdict(set)
        for name in names:
            for place, series in _before_long_quantities(name):
                self._counts[series].add(name.tokens[place].text)
        self.assumed: str | None = None
        """A name whose hyphen was taken to divide, only because no name is without one."""

    def settled(self, name: Name) -> Name:
        """The name, with its minus signs and its place in a list marked. Raises Unclear."""
        tokens = [t.negated() if self._is_minus(t, name) else t for t in name.tokens]
        if self._is_a_list and tokens and _leads(tokens[0]):
            tokens[0] = replace(tokens[0], explained=True)
        for place, series in _before_long_quantities(name):
            counts = self._counts[series]
            if len(counts) >= _SURELY_A_COUNTER and is_sequence(counts, from_anywhere=True):
                tokens[place] = replace(tokens[place], explained=True)
        for token in name.tokens:
            self._check_the_point(token)
        return replace(name, tokens=tuple(tokens))

    def _check_the_point(self, token: Token) -> None:
        is_counted = token in self._numbered or _follows_a_version(token)
        if is_counted and (parts := _WITH_DECIMALS.match(token.text)):
            cause = f"the {parts[1]} in {token.text} may be a place in a list, or a version"
            raise Unclear(cause, token, mark=parts[2])
        digits = _whole_time(token)
        if not (digits and re.fullmatch("0+[1-9][0-9]*", digits)) or is_in_small_units(token):
            return
        # Beside `10ms`, the zero of `05ms` only fills the width.
        if (len(digits), unit := token.written.split()[-1]) not in self._whole_widths:
            cause = f"{token.text} may be {token.written}, or 0.{digits[1:]} {unit}"
            raise Unclear(cause, token)

    def _is_minus(self, token: Token, name: Name) -> bool:
        if not (_is_signable(token) and token.before.endswith("-")) or token.written[0] == "-":
            return False
        lead = token.before[:-1]
        if lead and {lead, f"{lead}+"} & self._leads:
            return True
        rivals = (o for o in self._leads if spaced(o) == spaced(lead) or not self._shown_to_divide)
        if lead and any(not other.rstrip("+").endswith("-") for other in rivals):
            raise Unclear(f"the hyphen before {token.text} may be a minus sign", token)
        if not self._shown_to_divide:
            self.assumed = self.assumed or str(name)
        return False


def _follows_a_version(token: Token) -> bool:
    """Whether a quantity touches a word that a number of its own should follow, as in `v1.20C`."""
    word = re.search(r"(?<![a-z])(v|ver|version|rev|rep|cam|no|nr)$", token.before.lower())
    return bool(word and token.kind and not token.key)


def _whole_time(token: Token) -> str | None:
    """The digits of a time that is written without decimals."""
    digits = re.match("[0-9]+(?![0-9.,pe])", token.text)
    return digits[0] if digits and token.kind is DURATION and not token.key else None


def _before_long_quantities(name: Name) -> list[tuple[int, object]]:
    """The place of the 7 in `7_500us`, and what is the same in names that differ only there."""
    return [
        (place, (name.skeleton, place, *(t.text for t in name.tokens if t.kind)))
        for place, (left, right) in enumerate(zip(name.tokens, name.tokens[1:], strict=False))
        if left.text.isdecimal() and right.kind and right.text[:2].isdecimal()
    ]


def _numbered(quantities: set[Token]) -> set[Token]:
    """Those whose whole parts count up while their decimals differ, as in 01.20C and 02.30C."""
    alike: dict[object, dict[Token, tuple[str, ...]]] = defaultdict(dict)
    for token in quantities:
        if (parts := _WITH_DECIMALS.match(token.text)) and not labelled_as(token.before):
            alike[token.before, token.kind][token] = parts[1], parts[3]
    found: set[Token] = set()
    for own in alike.values():
        places, rests = ({pair[side] for pair in own.values()} for side in (0, 1))
        is_padded = any(re.match("0[0-9]", place) for place in places)
        # Times such as 1.25ms and 2.50ms are too usual to doubt.
        begins_a_list = is_padded or (
            next(iter(own)).kind is TEMPERATURE and min(map(int, places)) <= 3
        )
        if (
            begins_a_list
            and len(places) == len(set(own.values()))
            and len(rests) > 1
            and max(map(len, rests)) > 1
            and is_sequence(places, from_anywhere=True)
        ):
            found |= own.keys()
    return found


def _leads(token: Token) -> bool:
    return not token.before and token.text.isdecimal()


def _is_signable(token: Token) -> bool:
    return token.kind is TEMPERATURE and not token.key and not token.written.endswith("K")

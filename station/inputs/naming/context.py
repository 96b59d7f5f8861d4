"""What only the other names in a folder can show.

The hyphen in `BB-10C` may be a minus sign, and the 12 in `12_75C` may be a place in a list.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from instruments.quantities import TEMPERATURE
from station.inputs.naming.conditions import Unclear, spaced
from station.inputs.naming.tokens import Name, Token, is_sequence


class Context:
    """How the names in a folder write what comes before a temperature."""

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
        self.assumed: str | None = None
        """A name whose hyphen was taken to divide, only because no name is without one."""

    def settled(self, name: Name) -> Name:
        """The name, with its minus signs and its place in a list marked. Raises Unclear."""
        tokens = [t.negated() if self._is_minus(t, name) else t for t in name.tokens]
        if self._is_a_list and tokens and _leads(tokens[0]):
            tokens[0] = replace(tokens[0], explained=True)
        return replace(name, tokens=tuple(tokens))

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


def _leads(token: Token) -> bool:
    return not token.before and token.text.isdecimal()


def _is_signable(token: Token) -> bool:
    return token.kind is TEMPERATURE and not token.key and not token.written.endswith("K")

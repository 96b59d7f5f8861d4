"""The one reader of the unit in a column's heading, as in `T (K)`, `[°F]` or `wavelength_nm`."""

import re
import unicodedata
from contextlib import suppress

from instruments.quantities import Kind

_WORD = re.compile(r"(?:°|deg(?:rees?)?)[ _]?[cfk](?![^\W_])|[^\W\d_]+|[%°]", re.IGNORECASE)
_SPELT_OUT = {
    "celsius|centigrade|oc": "C",
    "kelvins?": "K",
    "fahrenheit|(?-i:oF)": "F",
    "microns?|micromet(er|re)s?": "um",
    "nanomet(er|re)s?": "nm",
    "seconds?": "s",
    "m(illi)?sec(ond)?s?": "ms",
    "(micro|[uμ])sec(ond)?s?": "us",
    "percent(age)?|pct": "%",
}
_AFTER_A_NUMBER = re.compile(r"\d$|(?<![^\W_])\d+ $")
"""In `ND 10%` or `at 300 K`, the unit is that number's and not the column's."""
_OPENING = re.compile(r"(?:(?:[(\[{/_]|\bin|\bunits?\W|\bdeg(?:rees?)?) *){1,2}$", re.IGNORECASE)


def split_unit(heading: str, kind: Kind) -> tuple[str, str | None]:
    """A heading without its unit, and that unit as `kind` reads it, if it names one.

    Raises ValueError if it names two.
    """
    text = unicodedata.normalize("NFKC", heading.replace("º", "°").replace("˚", "°"))
    text = re.sub(r"(?<=[a-z]{2})(?=[CFK]\b)", " ", re.sub("(?i)per cent", "%", text))
    name, units = text, {}
    for word in _WORD.finditer(text):
        before, after = text[: word.start()], text[word.end() :]
        unit = next(
            (u for long, u in _SPELT_OUT.items() if re.fullmatch(long, word[0], re.I)), None
        )
        unit = unit or word[0].replace("_", " ")
        if _AFTER_A_NUMBER.search(before) or not _stands_as_a_unit(before, word[0], after):
            continue
        with suppress(ValueError):
            units[kind.parse(f"1 {unit}")] = unit
            name = _OPENING.sub("", before).rstrip(" _,") + after.lstrip(" )]}")
    if len(units) > 1:
        raise ValueError(f"the heading names both {' and '.join(units.values())}; keep one unit")
    return name, next(iter(units.values()), None)


def _stands_as_a_unit(before: str, word: str, after: str) -> bool:
    """A single letter may be an initial, a thermocouple's type or the f of f/2."""
    if len(word) > 1 or not word.isalpha():
        return True
    if re.match(r"[-/]?\w", after.replace("_", " ")) or re.search(r"(?i)type[ -]$", before):
        return False
    return bool(_OPENING.search(before) or not re.search(r"\w", after))

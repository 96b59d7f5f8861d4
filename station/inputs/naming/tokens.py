"""A name such as `BB_22p5C_1500us_007`, cut into quantities, bare numbers and the text between."""

import re
import unicodedata
from dataclasses import dataclass, replace
from decimal import Decimal

from instruments.quantities import DURATION, TEMPERATURE, Kind

SEPARATORS = "_- .,;=@()[]"
NUMBER = r"(?:[0-9]+(?:[.,p][0-9]+)?|(?<=[_ =])\.[0-9]+)(?:e-?0?[0-9](?=[numμ]?s))?"
MINUS_WORD = r"(?:minus|neg)[_ -]?"
TEMPERATURE_UNIT = (
    r"(?:°|deg(?:rees?)?|grad)[_ ]?(?:celsius|kelvin|[cfk])|celsius|kelvin|(?-i:[od]?C|[ckKF])"
)
TIME_UNIT = r"(?:nano|micro|milli|[numμ])?sec(?:ond)?s?|[numμ]?s"
UNIT = f"(?:{TEMPERATURE_UNIT}|{TIME_UNIT})"
_COUNTER_WORD = re.compile(
    r"(?<![a-z])(f|fr|frame|im|img|image|pic|snap|shot|cap|capture|rec|seq|file|no|nr|num|idx"
    r"|index|part|r|run|rep|repeat|take|try|trial|pass|step|level|point|test|cam|camera|sn|serial"
    r"|id|v|ver|day)[_ #-]?$",
    re.IGNORECASE,
)
"""It matches the end of the text before a number that only counts or identifies something."""

_PIECE = re.compile(
    r"(?P<stamp>(?:19|20)\d\d([-_.]?)[01]\d\2[0-3]\d(?:[t_ -][0-2]\d([-_.:]?)[0-5]\d\3[0-5]\d"
    rf"(?:[._-]\d{{3,6}}(?![.,p]?\d|[_ ]?{UNIT}))?)?"
    r"(?![0-9])|\d\d[-.]\d\d[-.]20\d\d(?![0-9])|\d\dh\d\d(?:m(?:in)?(?:\d\ds)?)?)"
    r"|(?P<other>\d+x\d+(?:x\d+)?"
    rf"|{NUMBER}[_ ]?(?:k?hz|fps|[muμnc]m|bits?|bpp|frames?|px|mk|m?v|min|%)(?![a-z]))"
    # A unit may touch what follows only if that is the next condition, as in 20Cint500us.
    rf"|(?P<number>{NUMBER})(?:(?P<gap>[_ -]?)(?P<unit>{UNIT})"
    r"(?=[^a-z]|$|(?:t?int|t?exp|it|t?amb|bb|fpa)(?![a-z])|(?-i:[A-Z][a-z])))?",
    re.IGNORECASE | re.ASCII,
)
_MINUS = re.compile(
    rf"(?:{MINUS_WORD}|(?<![a-z])[mn]|(?:(?<![a-z])t|bb|temp|amb|fpa)(?P<letter>m))$", re.IGNORECASE
)
_LOOKALIKES = str.maketrans({"º": "°", "˚": "°", "−": "-", "–": "-"})
_PLAUSIBLE_K = (50, 4000)


@dataclass(frozen=True)
class Token:
    """A number, with the text between it and the one before."""

    before: str
    text: str
    kind: Kind | None = None
    """None for a number that is no temperature and no time."""
    written: str = ""
    """A quantity as a manifest writes it."""
    key: str | None = None
    """The condition that a template says it is."""
    explained: bool = False
    """Whether a bare number is known not to be a condition."""
    counts: bool = False
    """Whether it is known to tell frames apart."""

    @property
    def value(self) -> float:
        """A quantity in its working unit."""
        assert self.kind is not None
        return self.kind.parse(self.written)

    def negated(self) -> "Token":
        """The same temperature, with the hyphen before it taken as its sign."""
        return replace(
            self, before=self.before[:-1], text=f"-{self.text}", written=f"-{self.written}"
        )


@dataclass(frozen=True)
class Name:
    """The name of one folder, or of a file without its suffix."""

    tokens: tuple[Token, ...]
    after: str
    words: str
    """The text in which words such as `dark` may stand."""
    stated: tuple[tuple[str, str], ...] = ()
    """Keys and their values in words, as a template found them."""
    by_template: bool = False

    def __str__(self) -> str:
        return "".join(token.before + token.text for token in self.tokens) + self.after

    @property
    def skeleton(self) -> tuple[str, ...]:
        """What is the same in names that differ only in their numbers."""
        return (*(token.before.lower() for token in self.tokens), self.after.lower())


def plain(name: str) -> str:
    """A name with one spelling of accents, and of the degree, micro and minus signs."""
    return unicodedata.normalize("NFKC", name.translate(_LOOKALIKES))


def read_name(name: str) -> Name:
    """A hyphen that touches a letter or a digit is left in `before`: it may not be a sign."""
    tokens: list[Token] = []
    end = 0
    for piece in _PIECE.finditer(name):
        before = name[end : piece.start()]
        if piece["number"] is None:
            token = Token(before, piece[0], explained=True, counts=bool(piece["stamp"]))
        else:
            token = _quantity(before, piece, first=not tokens)
        tokens.append(token)
        end = piece.end() if token.kind or piece["number"] is None else piece.end("number")
    words = " # ".join([*(token.before for token in tokens), name[end:]])
    return Name(tuple(tokens), name[end:], words)


def _quantity(before: str, piece: re.Match[str], first: bool) -> Token:
    word = _COUNTER_WORD.search(before)
    # In `test_20` or `img_500`, so round a number may be a condition after all.
    is_round = re.fullmatch("[1-9][0-9]*[05]", piece["number"])
    counted = word is not None and (not is_round or word[1].lower() == "frame")
    bare = Token(before, piece["number"], explained=counted, counts=counted)
    # In `001_c`, `20_ms1` and `SN12C`, the letters are not this number's unit.
    following = piece.string[piece.end() :][:1]
    loose = piece["gap"] and (piece["unit"] in ("c", "k", "s") or following.isdigit())
    serial = re.search(r"(?<![a-z])(sn|serial|run)$", before, re.IGNORECASE)
    if piece["unit"] is None or loose or (serial and len(piece["unit"]) == 1):
        return bare
    kind, unit = unit_of(piece["unit"])
    number = as_decimal(piece["number"])
    if unit == "K" and not _PLAUSIBLE_K[0] <= float(number) <= _PLAUSIBLE_K[1]:
        return bare
    token = Token(before, piece[0], kind, f"{number} {unit}")
    if unit not in ("C", "F"):
        return token
    if minus := _MINUS.search(before):
        at = minus.start("letter") if minus["letter"] else minus.start()
        return Token(before[:at], before[at:] + token.text, kind, f"-{token.written}")
    if (first and before == "-") or re.search(r"[_ =(\[,;@]-$|--$", before):
        return token.negated()
    return token


def is_plausible(celsius: float) -> bool:
    """Whether a blackbody or a chamber could be at this temperature."""
    return _PLAUSIBLE_K[0] <= celsius + 273.15 <= _PLAUSIBLE_K[1]


def unit_of(written: str) -> tuple[Kind, str]:
    """The kind and the usual spelling of a unit that `UNIT` matches."""
    unit = re.sub(r"^(°|deg(rees?)?|grad|[od](?=c))[_ ]?", "", written.lower())
    if unit[0] in "cfk":
        return TEMPERATURE, unit[0].upper()
    prefix = "u" if unit.startswith(("micro", "μ")) else unit[0]
    return DURATION, "s" if prefix == "s" else f"{prefix}s"


def as_decimal(written: str) -> str:
    """`022p50` is 22.5. Three digits after a comma stay so, to be refused as ambiguous."""
    if re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", written):
        return written
    return f"{Decimal(re.sub('[,pP]', '.', written)).normalize():f}"


def is_sequence(texts: set[str], from_anywhere: bool = False) -> bool:
    """Whether the numbers go up by one, as a counter does. A few may be missing."""
    if not all(map(str.isdecimal, texts)):
        return False
    numbers = sorted(map(int, texts))
    nearly_all = len(numbers) >= 0.75 * (numbers[-1] - numbers[0] + 1)
    padded = any(text.startswith("0") for text in texts)
    return nearly_all and (numbers[0] <= 1 or padded or from_anywhere)

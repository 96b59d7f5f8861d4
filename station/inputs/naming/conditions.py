"""What the names along one file's path say of its conditions. What is in doubt is not guessed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from instruments.quantities import DURATION, TEMPERATURE
from station.inputs.naming.tokens import SEPARATORS, Name, Token

_LABELS = {
    "blackbody": r"t?bb|black ?body|src|source|target|obj(ect)?",
    "chamber": r"t?amb(ient)?|ta|chamber|ch|oven|env(ironment)?|room",
    "sensor_temperature": r"t?fpa|sensor|det(ector)?|tec|chip",
    "housing_temperature": r"housing|(?<!test )(?<!use )case|(?<!black )body",
}
_TIME_LABEL = r"t?int(egration)?|t?exp(osure)?|(int|exp)time|it|ti|[um]s"
_FILLER = r"(?: (?:t|temp|temperature|time|at|set|setpoint))*"
_WORDS = (
    (r"(no|without) ?shutter|shutter ?(open(ed)?|off|out)|open(ed)?", "shutter", "open"),
    (r"(no|without) (lens )?cap|nocap|cap ?off|uncapped", None, None),
    # These say how the frames were treated, and not what the camera faced.
    (r"(after|post|before|pre|no|non|with|without|auto|manual) ?ffc", None, None),
    (r"ffc ?(on|off|done|applied|enabled|disabled|auto|manual)", None, None),
    (r"(after|post|before|pre) ?(shutter|dark)|(no|minus|without) ?dark", None, None),
    (r"(dark|shutter|ffc) ?(sub(tracted)?|corr(ected)?)|dark (room|lab)|closed loop", None, None),
    (r"darks?(frames?|field|current)?|lens ?cap|cap(ped)?(?! #)|covered", "source", "lens_cap"),
    (r"shutter(ed|closed)?|closed|ffc", "shutter", "closed"),
    (r"shield ?in", "shield", "in"),
    (r"shield ?out", "shield", "out"),
    (r"sky", "source", "sky"),
    (r"scene", "source", "scene"),
    (r"cold", "step", "cold"),
    (r"hot", "step", "hot"),
    (r"check|verify|verification|validation", "step", "check"),
)
"""The first to match a word takes it. `cap` before a number is short for `capture`."""
_EVERYDAY_LABEL = r"sensor|det(?:ector)?|chip|case|room"
"""These also name things, as in `sensor_A`."""
_BY_PRODUCT = re.compile(
    r"\b(mean|avg|averaged?|median|sum|std|std?dev|sigma|rms|noise|var|variance|diff|map|mask"
    r"|netd|bpm|corr|corrected|calibrated|processed|nuc|bg|bkg|background)\b"
)
"""These mark what was computed from the frames, or is another view than theirs."""
_NOT_AN_INTEGRATION = re.compile(
    r"\b(wait|delay|after|soak|settle|dur(ation)?|period|interval|every|length|elapsed)$"
)


class Unclear(ValueError):
    """A name that can be read in two ways. `tokens` are those that a template could explain.

    `mark` is given if the number may be a place in a list, then that mark, and then a quantity.
    """

    def __init__(self, cause: str, *tokens: Token, mark: str = "") -> None:
        super().__init__(cause)
        self.tokens, self.mark = tokens, mark


@dataclass
class Reading:
    """The conditions of a file, by their keys in a manifest."""

    quantities: dict[str, Token] = field(default_factory=dict)
    words: dict[str, str] = field(default_factory=dict)
    unused: Token | None = None
    """A temperature that cannot be the blackbody's, since the camera faced something else."""

    @property
    def values(self) -> tuple[object, ...]:
        """Equal for files at the same conditions, in whatever units."""
        return self.apart_from()

    def apart_from(self, *keys: str) -> tuple[object, ...]:
        """Equal for files that differ at most in these conditions."""
        numbers = {key: token.value for key, token in self.quantities.items() if key not in keys}
        return (*sorted((numbers | self.words).items()), self.unused and self.unused.value)

    @property
    def has_level(self) -> bool:
        """Whether it says what the camera faced."""
        faced = self.words.keys() & {"source", "step"} or self.words.get("shutter") == "closed"
        return bool(faced) or "blackbody" in self.quantities

    def add(self, key: str, token: Token) -> None:
        """A condition may be stated twice, as in a folder and its files, if the two agree."""
        try:
            value = token.value
        except ValueError as error:
            raise Unclear(str(error)) from error
        if (earlier := self.quantities.setdefault(key, token)).value != value:
            raise Unclear(
                f"{earlier.text} and {token.text} could each be the {_in_words(key)}",
                earlier,
                token,
            )


def read_conditions(names: Sequence[Name]) -> Reading:
    """Raises Unclear."""
    reading, unlabelled, loose_labels = Reading(), [], set()
    has_one_temperature = sum(t.kind is TEMPERATURE for name in names for t in name.tokens) == 1
    for name in names:
        _check_decimals(name)
        labelled, loose = _labels(name, has_one_temperature)
        loose_labels |= loose
        for index, token in enumerate(name.tokens):
            if key := token.key or labelled.get(index):
                reading.add(key, token)
            elif token.kind is TEMPERATURE:
                unlabelled.append(token)
            elif token.kind is DURATION and not _NOT_AN_INTEGRATION.search(spaced(token.before)):
                reading.add("integration_time", token)
        reading.words |= _words(name.words) | dict(name.stated)
    rivals = sorted(loose_labels - {"blackbody", *reading.quantities})
    for token in unlabelled:
        if rivals and "blackbody" not in reading.quantities:
            cause = f"{token.text} could be the blackbody's or the {_in_words(rivals[0])}"
            raise Unclear(cause, token)
        reading.add("blackbody", token)
    if "blackbody" in reading.quantities and reading.words.get("source", "") not in (
        "",
        "blackbody",
    ):
        reading.unused = reading.quantities.pop("blackbody")
    return reading


def word_of_a_by_product(names: Sequence[Name]) -> str | None:
    """A word along a path, such as `std` or `corrected`, that does not go with raw frames."""
    found = _BY_PRODUCT.search(spaced(" ".join(name.words for name in names)))
    return found[0] if found else None


def spaced(text: str) -> str:
    """`BBTemp_lensCap` is `bb temp lens cap`."""
    split = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", text)
    return " ".join(re.findall(r"[^\W\d_]+|#", split.lower()))


def labelled_as(before: str) -> str | None:
    """The condition that the text before a number names, if any."""
    labels = {**_LABELS, "integration_time": _TIME_LABEL}.items()
    words = spaced(before)
    return next((key for key, label in labels if re.search(rf"\b({label}){_FILLER}$", words)), None)


def _in_words(key: str) -> str:
    if key == "integration_time":
        return "integration time"
    return f"{key.removesuffix('_temperature')}'s temperature"


def _words(text: str) -> dict[str, str]:
    found: dict[str, str] = {}
    rest = spaced(text)
    for pattern, key, value in _WORDS:
        rest, times = re.subn(rf"\b(?:{pattern})\b", "|", rest)
        if times and key and value:
            found.setdefault(key, value)
    return found


def _labels(name: Name, has_one_temperature: bool) -> tuple[dict[int, str], set[str]]:
    """Each labelled temperature's key by its place, and the labels that stand beside none."""
    if name.by_template:
        return {}, set()
    free = {i for i, token in enumerate(name.tokens) if token.kind is TEMPERATURE}
    pending, loose = [], set()
    labels = dict(_LABELS)
    if len(free) > 1:  # Beside a single temperature, `cam` only names the camera.
        labels["sensor_temperature"] += "|cam(era)?"
    for place, gap in enumerate([*(token.before for token in name.tokens), name.after]):
        words = re.sub(rf"\b(?:{_EVERYDAY_LABEL}) [a-su-z]\b", "|", spaced(gap))
        for key, label in labels.items():
            if not re.search(rf"\b(?:{label})\b", words):
                continue
            follows = re.match(rf"(t |temp )?(?:{label})\b", words) and place - 1 in free
            precedes = re.search(rf"\b(?:{label}){_FILLER}$", words) and place in free
            if follows and has_one_temperature and _may_name_a_thing(name, place, words):
                follows = False
            # A label that touches one of two temperatures belongs to it.
            if follows and precedes and (gap[0] in SEPARATORS) != (gap[-1] in SEPARATORS):
                follows, precedes = gap[0] not in SEPARATORS, gap[-1] not in SEPARATORS
            sides = {i for i, beside in ((place - 1, follows), (place, precedes)) if beside}
            pending.append((key, sides))
    labelled: dict[int, str] = {}
    while pending:
        key, sides = pending.pop(min(range(len(pending)), key=lambda i: len(pending[i][1] & free)))
        if len(sides & free) > 1 or (sides and not sides & free):
            tokens = [name.tokens[i] for i in sorted(sides)]
            raise Unclear(f"it is not clear which is the {_in_words(key)}", *tokens)
        if not sides:
            loose.add(key)
        labelled |= dict.fromkeys(sides & free, key)
        free -= sides
    return labelled, loose


def _may_name_a_thing(name: Name, place: int, words: str) -> bool:
    """Whether a label goes with what follows it, as in `20C_sensor_left` and `20C_case2`."""
    label = re.match(rf"(?:{_EVERYDAY_LABEL})\b", words)
    if label is None:
        return False
    if rest := words[label.end() :]:
        return not (re.fullmatch(_FILLER, rest) or _words(rest))
    return any(re.fullmatch("[1-9][0-9]*", token.text) for token in name.tokens[place : place + 1])


def _check_decimals(name: Name) -> None:
    """Refuse `22_5C` and `22C5`, which may be 22.5 °C, and `Xm10C`, which may be −10 °C."""
    for left, right in zip((None, *name.tokens), name.tokens, strict=False):
        if right.key or (left and left.key):
            continue
        if right.kind is TEMPERATURE and re.fullmatch(r"(?!cam)[a-z]{1,2}m", _last_word(right)):
            raise Unclear(f"the m before {right.text} may be a minus sign", right)
        if right.kind is DURATION and _last_word(right) == "p":
            raise Unclear(f"the p before {right.text} may be a decimal point")
        if re.fullmatch(r"[1-9][0-9]{0,2}\.[0-9]{3}\D*", right.text) and is_in_small_units(right):
            raise Unclear(f"the point in {right.text} may mark thousands or decimals")
        if left and right.kind is DURATION and right.before == "m":
            raise Unclear(f"{left.text}m{right.text} may be one time, or two numbers")
        if left and (is_split_number(left, right) or has_unit_for_point(left, right)):
            whole = left.text + right.before + right.text
            raise Unclear(f"{whole} may be one number, or two", left, right)


def is_in_small_units(token: Token) -> bool:
    """Whether it is a time in µs or ns, which are often counted in thousands."""
    return token.written.endswith((" us", " ns"))


def _last_word(token: Token) -> str:
    return re.split("[^a-z]", token.before.lower())[-1]


def is_split_number(left: Token, right: Token) -> bool:
    """Whether the two may be one number, with a separator for its point or its thousands."""
    whole = re.fullmatch(r"0|[1-9][0-9]{0,2}", left.text)
    digits = re.match(r"[0-9]+(?![0-9]|[.,p][0-9])", right.text)
    if not (whole and digits and right.kind and right.before in ("_", "-", " ")):
        return False
    # `run12_5C` is a run's number and a temperature, but `test_22_5C` may not be.
    if left.explained and (len(left.text) == 1 or not left.before.endswith(tuple(SEPARATORS))):
        return False
    if right.kind is DURATION and left.text == "0":
        return True
    # In `ND2_500us`, the 2 is part of a word, but in `tint1_500ms` the 1 is not.
    in_a_word = left.before[-1:].isalpha() and not (
        labelled_as(left.before) or _last_word(left) == "t"
    )
    if not (left.explained or in_a_word) and len(digits[0]) in (
        (2, 3) if right.kind is DURATION else (3,)
    ):
        return True
    # A list is often numbered, as in 1_20C and 2_30C.
    is_listed = right.kind is TEMPERATURE and len(left.text) == 1
    return len(digits[0]) == 1 or (digits[0] in ("00", "25", "50", "75") and not is_listed)


def has_unit_for_point(left: Token, right: Token) -> bool:
    """Whether the two may be one number, with its unit in the place of its point."""
    touching = left.kind and not right.kind and not right.before and not right.explained
    return bool(touching) and len(right.text) <= 2

"""Files into captures. A bare number may count frames or repeats, and is never a condition."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from station.frames.stack import Stack
from station.inputs.naming.advice import unclear_name
from station.inputs.naming.conditions import Reading, labelled_as
from station.inputs.naming.logged import CAMERA_KEYS, level_the_camera
from station.inputs.naming.tokens import Name, Token, is_sequence

_DIGITS_OF_A_STAMP = 6
_SURELY_A_SERIES = 8


@dataclass(frozen=True)
class NamedFile:
    """A file of frames, and what its path says."""

    path: Path
    stack: Stack
    names: tuple[Name, ...]
    reading: Reading

    @property
    def numbers(self) -> list[Token]:
        """The numbers along its path that are not conditions."""
        return [token for name in self.names for token in name.tokens if token.kind is None]

    @property
    def skeleton(self) -> Hashable:
        """What is the same in paths that differ only in their numbers."""
        kinds = tuple(token.kind for name in self.names for token in name.tokens)
        return tuple(name.skeleton for name in self.names), kinds


Group = list[NamedFile]


def group_files(files: Sequence[NamedFile]) -> list[Group]:
    """The files of each capture, in the order given. Raises InputError for a number in doubt."""
    for alike in _by(files, (_series(file, *CAMERA_KEYS) for file in files)):
        numbers = {tuple(token.text for token in file.numbers) for file in alike}
        for frames in _split(alike) if len(numbers) == len(alike) else ():
            level_the_camera([file.reading for file in frames])
    series = _by(files, map(_series, files))
    groups = [group for alike in series for group in _split(alike)]
    _check_numbers(groups)
    places = {file.path: place for place, file in enumerate(files)}
    return sorted(groups, key=lambda group: places[group[0].path])


def _by(files: Sequence[NamedFile], keys: Iterable[Hashable]) -> list[Group]:
    groups: dict[Hashable, Group] = defaultdict(list)
    for file, key in zip(files, keys, strict=True):
        groups[key].append(file)
    return list(groups.values())


def _series(file: NamedFile, *ignored: str) -> Hashable:
    """Equal for files that may be one capture. A whole stack is a capture by itself."""
    stack, path = file.stack, file.path
    if stack.count > 1 and not stack.part_of:
        return path
    values = file.reading.apart_from(*ignored)
    return path.parent, path.suffix, file.skeleton, values, stack.integration_time_s


def _split(alike: Group) -> list[Group]:
    """The last number that counts is the frame's. Any other that varies divides captures."""
    columns = list(zip(*(file.numbers for file in alike), strict=True))
    for place in reversed(_varying(columns)):
        if _names_a_condition(alike[0], columns[place][0]):
            continue
        # A time stamp or a second counter differs in every file, and so divides nothing.
        dividing = [
            column
            for i, column in enumerate(columns)
            if i != place and not _is_stamp(column) and len(_texts(column)) < len(alike)
        ]
        groups = _by(alike, (tuple(c[i].text for c in dividing) for i in range(len(alike))))
        frames = ([file.numbers[place] for file in group] for group in groups)
        if all(map(_counts_frames, frames)) and all(
            _counts_frames(column) for column in columns if len(_texts(column)) == len(alike)
        ):
            return groups
    return [[file] for file in alike]


def _names_a_condition(file: NamedFile, token: Token) -> bool:
    """`tint1` and `tint2` go up by one, but do not count anything."""
    key = labelled_as(token.before)
    is_padded = len(token.text) > 1 and token.text.startswith("0")
    return not (token.explained or is_padded or key is None or key in file.reading.quantities)


def _mostly(answers: Iterable[bool]) -> bool:
    return fmean(answers) >= 0.5


def _texts(column: Sequence[Token]) -> set[str]:
    return {token.text for token in column}


def _varying(columns: Sequence[Sequence[Token]]) -> list[int]:
    return [place for place, column in enumerate(columns) if len(_texts(column)) > 1]


def _is_stamp(column: Sequence[Token]) -> bool:
    """Whether the numbers are dates or clock times. Round ones may be times in ns."""
    long = all(sum(map(str.isdigit, token.text)) >= _DIGITS_OF_A_STAMP for token in column)
    numbers = [int(text) for text in _texts(column) if text.isdecimal()]
    return long and (not numbers or (min(numbers) > 9999 and any(n % 100 for n in numbers)))


def _counts_frames(column: Sequence[Token]) -> bool:
    if _mostly(token.counts for token in column) or _is_stamp(column) or len(column) == 1:
        return True
    long = len(column) >= _SURELY_A_SERIES or len(column[0].text) > 3
    return is_sequence(_texts(column), from_anywhere=long or column[0].explained)


def _check_numbers(groups: Sequence[Group]) -> None:
    """Refuse a bare number that may be a condition: it varies, or a capture has nothing else."""
    firsts = [group[0] for group in groups]
    own = {group[0].path: own_numbers(group) for group in groups}
    anything_stated = any(file.reading.has_level for file in firsts)
    for alike in _by(firsts, ((file.skeleton, *own[file.path]) for file in firsts)):
        file, doubtful = alike[0], []
        for place, token in own[file.path].items():
            column = [own[other.path][place] for other in alike]
            everywhere = [numbers[place] for numbers in own.values() if place in numbers]
            counts = any(is_sequence(_texts(c)) for c in (column, everywhere) if len(_texts(c)) > 1)
            explained = _mostly(other.explained for other in column)
            counts = counts and anything_stated and not _names_a_condition(file, token)
            if explained or counts or _is_stamp(column):
                continue
            if len(_texts(column)) > 1 or (len(groups) > 1 and _may_be_the_level(file, token)):
                doubtful.append(token)
        if doubtful:
            listed = " and ".join(token.text for token in doubtful)
            verb = "has" if len(doubtful) == 1 else "have"
            cause = f"{listed} {verb} no unit, and a bare number is not guessed at"
            raise unclear_name(
                file.path, cause, file.names, doubtful, (other.names for other in firsts)
            )


def own_numbers(group: Group) -> dict[int, Token]:
    """The bare numbers that all of a capture's files share, by their place."""
    columns = list(zip(*(file.numbers for file in group), strict=True))
    varying = _varying(columns)
    return {place: column[0] for place, column in enumerate(columns) if place not in varying}


def _may_be_the_level(file: NamedFile, token: Token) -> bool:
    words = file.reading.words
    faced = "source" in words or words.get("shutter") == "closed"
    is_first = token.text.isdecimal() and len(token.text) > 2 and int(token.text) <= 1
    return not (faced or is_first or "blackbody" in file.reading.quantities)

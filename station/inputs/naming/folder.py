"""A folder of recordings as a list of captures, with what the user should know of the reading."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from instruments.quantities import TEMPERATURE
from procedures.errors import InputError
from station.frames import RawLayout
from station.frames.sifting import Sifted, sift
from station.frames.stack import Stack
from station.inputs.naming.advice import UnclearName, unclear_name
from station.inputs.naming.conditions import Reading, Unclear, read_conditions, word_of_a_by_product
from station.inputs.naming.context import Context
from station.inputs.naming.grouping import Group, NamedFile, group_files, own_numbers
from station.inputs.naming.logged import level_the_chamber
from station.inputs.naming.template import Template
from station.inputs.naming.tokens import SEPARATORS, Name, Token, is_plausible, plain, read_name

_LEAST_PAUSE_S = 5.0
"""Files that were saved closer together than this were probably copied."""


@dataclass(frozen=True)
class NamedCapture:
    """Files, and the keys that a manifest would give them."""

    paths: tuple[Path, ...]
    keys: dict[str, str]
    """The step and the conditions."""
    left_out: str | None
    """Why it is only a comment in the manifest."""


@dataclass(frozen=True)
class FolderReading:
    """What the names in a folder were understood to say."""

    captures: list[NamedCapture]
    by_date: bool
    """Whether they are in the order in which they were saved, rather than that of their names."""
    documents: list[Path]
    warnings: list[str]
    signs_assumed: bool
    """Whether the temperatures may all be below zero, which falling counts would show."""


def read_folder(
    folder: Path,
    paths: Sequence[Path],
    template: Template | None,
    raw: RawLayout | None,
    dataset: str | None,
) -> FolderReading:
    """Read the names of `paths`, which lie below `folder`. Raises InputError if one is unclear."""
    sifted = sift(paths, raw, dataset)
    if not sifted.frames:
        raise InputError(f"{folder}: holds no files of frames")
    try:
        return _read(folder, sifted, template)
    except UnclearName as unclear:
        offered = unclear.template
        if offered and (reading := _tried(offered, folder, sifted, unclear.path)):
            raise unclear.with_template(reading) from unclear
        raise unclear.without_template() from unclear


def _tried(template: str, folder: Path, sifted: Sifted, example: Path) -> str | None:
    """What a template makes of one file, if it reads all of them and gives likely temperatures."""
    try:
        captures = _read(folder, sifted, Template(template)).captures
    except InputError:
        return None
    written = (c.keys[key] for c in captures for key in ("blackbody", "chamber") if key in c.keys)
    own = next(capture for capture in captures if example in capture.paths)
    if own.left_out or not all(is_plausible(TEMPERATURE.parse(text)) for text in written):
        return None
    return ", ".join(f"{key}: {value}" for key, value in own.keys.items() if key != "step")


def _read(folder: Path, sifted: Sifted, template: Template | None) -> FolderReading:
    warnings = sifted.warnings()
    files, assumed = _named(folder, sifted.frames, template)
    if assumed:
        warnings.append(
            f"In names like {assumed}, the hyphen is not read as a minus sign. So that a wrong "
            "sign is caught, the manifest states that counts rise with temperature."
        )
    _add_the_folders_own(folder, files, warnings)
    warnings += level_the_chamber(file.reading for file in files)
    groups = group_files(files)
    _check_something_is_seen(groups)
    by_date = sorted(groups, key=lambda group: _saved_s(group[0]))
    dated = len(groups) > 1 and all(
        _saved_s(later[0]) - _saved_s(earlier[-1]) >= _LEAST_PAUSE_S
        for earlier, later in pairwise(by_date)
    )
    left_out = _left_out([group[0] for group in groups])
    captures = [
        NamedCapture(
            tuple(file.path for file in group),
            _keys(group),
            left_out.get(group[0].path),
        )
        for group in (by_date if dated else groups)
    ]
    warnings += _doubts(groups, left_out)
    return FolderReading(captures, dated, sifted.documents, warnings, bool(assumed))


def _left_out(firsts: Sequence[NamedFile]) -> dict[Path, str]:
    """The captures that are probably no plain views, each with the reason."""
    has_blackbody = any("blackbody" in file.reading.quantities for file in firsts)
    words = {file.path: word_of_a_by_product(file.names) for file in firsts}
    plain_ones = {file.reading.values for file in firsts if not words[file.path]}
    found = {}
    for file in firsts:
        if has_blackbody and not file.reading.has_level:
            found[file.path] = "its name does not say what the camera faced"
        elif words[file.path] and file.reading.has_level and file.reading.values in plain_ones:
            found[file.path] = (
                f"by the word {words[file.path]!r}, it is not like the other frames "
                "at its conditions"
            )
    return found


def _saved_s(file: NamedFile) -> float:
    return file.path.stat().st_mtime


def _named(
    folder: Path, frames: dict[Path, Stack], template: Template | None
) -> tuple[list[NamedFile], str | None]:
    """The files, and a name whose hyphen was only assumed not to be a minus sign."""
    found = _names_along(folder, frames, template)
    everything = [name for names in found.values() for name in names]
    if template and not any(name.by_template for name in everything):
        example = next(iter(frames)).relative_to(folder).as_posix()
        advice = "; if a number has no unit there, give it one, as in {blackbody:C}"
        raise InputError(
            f"--names {template.written} matches none of the paths, such as {example}. It must "
            f"match whole names, so put * for the rest{advice if template.lacks_units else ''}"
        )
    context, files = Context(everything), []
    for path, names in found.items():
        try:
            names = [context.settled(name) for name in names]
            files.append(NamedFile(path, frames[path], tuple(names), read_conditions(names)))
        except Unclear as unclear:
            raise unclear_name(
                path, str(unclear), names, unclear.tokens, found.values(), unclear.mark
            ) from unclear
    return files, context.assumed


def _names_along(
    folder: Path, paths: Iterable[Path], template: Template | None
) -> dict[Path, list[Name]]:
    """Names that the template does not match, such as `dark`, are read as they are without one."""
    # In `20.5C`, what follows the point is no suffix.
    suffixes = {p: p.suffix if re.fullmatch(r"\.[A-Za-z]\w*", p.suffix) else "" for p in paths}
    parts = {
        path: plain(path.relative_to(folder).as_posix().removesuffix(suffix)).split("/")
        for path, suffix in suffixes.items()
    }

    def matched(path: Path, levels: Sequence[str]) -> list[Name] | None:
        try:
            return template.read(levels, suffixes[path]) if template else None
        except Unclear as unclear:
            raise unclear_name(path, str(unclear), (), (), ()) from unclear

    # A template that fits the folders, such as `20`, must not be tried on `dark/001.tif`.
    above = {path: matched(path, own[:-1]) for path, own in parts.items()}
    if any(above.values()):
        return {
            path: [*(above[path] or map(read_name, own[:-1])), read_name(own[-1])]
            for path, own in parts.items()
        }
    return {path: matched(path, own) or [*map(read_name, own)] for path, own in parts.items()}


def _add_the_folders_own(folder: Path, files: Sequence[NamedFile], warnings: list[str]) -> None:
    """The folder's own name may state a condition that holds for everything in it."""
    name = read_name(plain(folder.resolve().name))
    try:
        own = read_conditions([replace(name, words="")]).quantities
    except Unclear:
        return
    for key, token in own.items():
        stated = any(key in file.reading.quantities for file in files)
        in_headers = any(file.stack.integration_time_s is not None for file in files)
        levels = len({file.skeleton for file in files}) > 1 or files[0].reading.has_level
        if stated or {"integration_time": in_headers, "blackbody": levels}.get(key):
            continue
        for file in files:
            file.reading.add(key, token)
        warnings.append(f"Every capture has {key}: {token.written}, from the folder's own name.")


def _check_something_is_seen(groups: Sequence[Group]) -> None:
    """`shutter` may mean an exposure time, and `dark` a room."""
    firsts = [group[0] for group in groups]
    hidden = (f.reading.unused or f.reading.words.get("shutter") == "closed" for f in firsts)
    levels = {_level(file.reading) for file in firsts}
    if all(hidden) and len(levels) > 1:
        file = firsts[0]
        cause = "by these names, the camera never saw the blackbody whose temperatures they give"
        tokens = [token for name in file.names for token in name.tokens if token.kind]
        raise unclear_name(file.path, cause, file.names, tokens, (other.names for other in firsts))


def _level(reading: Reading) -> float | None:
    token = reading.quantities.get("blackbody", reading.unused)
    return token.value if token else None


def _keys(group: Group) -> dict[str, str]:
    reading = group[0].reading
    quantities = {key: token.written for key, token in reading.quantities.items()}
    return {"step": _step(group)} | quantities | reading.words


def _step(group: Group) -> str:
    """Where no level is stated, captures of one step are taken for repeats, so each has its own."""
    reading = group[0].reading
    if reading.words.get("shutter") == "closed":
        return "shutter"
    if source := reading.words.get("source"):
        return "dark" if source == "lens_cap" else source
    if "blackbody" in reading.quantities:
        return "blackbody"
    first, last = group[0].names, group[-1].names
    shared = "_".join(filter(None, map(_without_what_varies, first, last)))
    return shared or "frames"


def _without_what_varies(first: Name, last: Name) -> str:
    """A name without its conditions and its frame's number."""
    kept = (
        one.before + ("" if one.kind or one.text != other.text else one.text)
        for one, other in zip(first.tokens, last.tokens, strict=True)
    )
    return ("".join(kept) + first.after).strip(SEPARATORS)


def _is_unread(token: Token) -> bool:
    """Whether a bare number is round, as a condition is, and not as a counter or a serial is."""
    return not token.explained and re.fullmatch("[1-9][0-9]{0,3}[05]", token.text) is not None


def _doubts(groups: Sequence[Group], left_out: Mapping[Path, str]) -> list[str]:
    doubts = [
        f"Left out {path}: {why}. To use it, complete its line in the manifest."
        for path, why in left_out.items()
    ]
    firsts = [group[0] for group in groups if group[0].path not in left_out]
    if unused := next((file for file in firsts if file.reading.unused), None):
        doubts.append(
            f"The temperature in names like {unused.path} is not used, "
            "since the camera did not face the blackbody."
        )
    if not any("blackbody" in file.reading.quantities for file in firsts):
        doubts.append(
            "No name gives a blackbody's temperature. If there was one, use --names, "
            "or add it to the manifest."
        )
    bare = ((group[0], token) for group in groups for token in own_numbers(group).values())
    if unread := next(((file, token) for file, token in bare if _is_unread(token)), None):
        doubts.append(
            f"The {unread[1].text} in {unread[0].path} has no unit, and is not used. "
            "If it is a condition, say so with --names."
        )
    seen: dict[object, NamedFile] = {}
    for file in firsts:
        earlier = seen.setdefault((file.reading.values, file.stack.integration_time_s), file)
        if earlier is not file and file.reading.has_level:
            doubts.append(
                f"{earlier.path} and {file.path} have the same conditions; "
                "they, and any others that do, are taken to be repeats."
            )
            break
    return doubts

"""Telling the frames in a folder from the notes, logs and thumbnails that lie among them."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from procedures.errors import InputError
from station.frames.formats import TEXT_SUFFIXES, open_file
from station.frames.raw import RawLayout
from station.frames.stack import Stack, describe_shape

_DOCUMENT = re.compile(
    r"\.(md|rst|pdf|rtf|docx?|xls[xm]?|pptx?|od[tsp]|html?|ya?ml|json|xml|toml|ini|cfg|log|db|lnk"
    r"|url|py|ipynb|m|sh|bat|exe|dll|hdr|inc|pod|sco|svg|bak|kept|tmp)$"
)
_BY_PRODUCT = re.compile(
    r"(?<![a-z])(read_?me|licen[cs]e|notes?|thumb(nail)?s?|previews?|screenshots?)(?![a-z])"
)
_OFTEN_NOT_FRAMES = (*TEXT_SUFFIXES, ".png")
_HEADERLESS = (".raw", ".bin", ".dat", ".img")
_FOR_LOOKING_AT = (".jpg", ".jpeg", ".bmp", ".gif", ".webp", ".avi", ".mp4", ".wmv")


@dataclass(frozen=True)
class Sifted:
    """Each file is in one of these, in the order given."""

    frames: dict[Path, Stack] = field(default_factory=dict)
    documents: list[Path] = field(default_factory=list)
    """Files whose names show that they are not frames."""
    doubtful: dict[Path, str] = field(default_factory=dict)
    """Files that were tried and passed over, each with the reason."""

    def warnings(self) -> list[str]:
        """One for each reason that files were passed over."""
        files = Counter(self.doubtful.values())
        first = {why: path for path, why in reversed(self.doubtful.items())}
        return [
            f"Passed over {first[why]}{f' and {count - 1} like it' if count > 1 else ''}: {why}"
            for why, count in files.items()
        ]


def list_files(folder: Path, nested: bool = False) -> list[Path]:
    """The files of a folder in natural order, without hidden ones."""

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}") from error

    found, seen = [], set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        real = Path(parent).resolve()
        if real in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if nested and not _is_hidden(name))
        found += [Path(parent, name) for name in names if not _is_hidden(name)]
    return sorted(found, key=natural_order)


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$", "__MACOSX", "@eaDir"))


def natural_order(path: Path) -> tuple[list[str | int], str]:
    """A key that puts 2 before 10."""
    parts = re.split(r"([0-9]+)", unicodedata.normalize("NFC", str(path)).casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], str(path)


def family(path: Path) -> str:
    """A file's name without its numbers, which is the same for all of a numbered series."""
    return re.sub(r"[0-9]+", "#", unicodedata.normalize("NFC", path.name).casefold())


def sift(paths: Sequence[Path], raw: RawLayout | None, dataset: str | None) -> Sifted:
    """Find the frames. A file that is like them but cannot be read is an error, not a stray."""
    sifted, opened, failed = Sifted(), {}, {}
    named = {
        path
        for path in paths
        if _BY_PRODUCT.search(path.stem.lower()) or _BY_PRODUCT.fullmatch(path.parent.name.lower())
    }
    # A camera's software may itself call every frame a screenshot or a preview.
    by_products = named if len(named) < len(paths) else set()
    for path in paths:
        if path in by_products or _DOCUMENT.search(path.name.lower()):
            sifted.documents.append(path)
            continue
        try:
            opened[path] = open_file(path, raw, dataset)
        except InputError as error:
            failed[path] = error
    if failed and not opened:
        raise failed[max(failed, key=lambda path: path.suffix.lower() not in _OFTEN_NOT_FRAMES)]
    if opened:
        _keep_those_alike(opened, sifted)
    families = set(map(family, sifted.frames))
    suffixes = {path.suffix.lower() for path in sifted.frames} - set(_OFTEN_NOT_FRAMES)
    only_pictures = all(stack.dtype.itemsize == 1 for stack in sifted.frames.values())
    stems = {path.stem for path in sifted.frames}
    for path, failure in failed.items():
        if family(path) in families or path.suffix.lower() in suffixes:
            raise failure
        if only_pictures and _may_be_the_original(path, stems):
            raise InputError(
                f"{failure}\nThe 8-bit pictures beside it may be only its previews. "
                "If they are the frames, move this file and those like it out of the folder."
            ) from failure
        sifted.doubtful[path] = re.sub(r"^:(\d+:)? ", "", str(failure).removeprefix(str(path)))
    return sifted


def _may_be_the_original(unread: Path, stems_of_pictures: set[str]) -> bool:
    suffix = unread.suffix.lower()
    if suffix in (*_OFTEN_NOT_FRAMES, *_FOR_LOOKING_AT):
        return False
    return suffix in _HEADERLESS or unread.stem in stems_of_pictures


def _keep_those_alike(opened: dict[Path, Stack], sifted: Sifted) -> None:
    """Pass over what only reads as frames: a log of numbers, or a picture made of the frames."""
    deep = any(
        stack.dtype.itemsize > 1 and path.suffix.lower() not in TEXT_SUFFIXES
        for path, stack in opened.items()
    )
    originals = {(p.stem, stack.shape) for p, stack in opened.items() if stack.dtype.itemsize > 1}
    pictures = {
        path
        for path, stack in opened.items()
        if stack.dtype.itemsize == 1 and (deep or (path.stem, stack.shape) in originals)
    }
    weights: Counter[tuple[int, int]] = Counter()
    for path, stack in opened.items():
        if path not in pictures:
            # By the shorter side, so that a long log does not outweigh small frames.
            weights[stack.shape] += stack.count * min(stack.shape)
    shape = weights.most_common(1)[0][0]
    usual = {p for p, stack in opened.items() if stack.shape == shape and p not in pictures}
    families = set(map(family, usual))
    for path, stack in opened.items():
        if path in usual or family(path) in families:
            sifted.frames[path] = stack
        elif path in pictures:
            sifted.doubtful[path] = "is an 8-bit picture, among frames of more bits"
        else:
            sifted.doubtful[path] = (
                f"has {describe_shape(stack.shape)}, among frames of {describe_shape(shape)}"
            )

"""From what a user names, which is a file, a folder or a pattern, to its frames."""

import glob
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np

from procedures.arrays import Array
from procedures.errors import InputError
from procedures.findings import messages
from station.frames.checks import FrameChecks
from station.frames.raw import RawLayout, as_layout
from station.frames.recording import Recording, open_frames
from station.frames.sifting import family, list_files, natural_order, sift

_WILDCARD = re.compile(r"[*?[]")


def read_frames(
    path: str | Path,
    *,
    raw: Mapping[str, Any] | RawLayout | None = None,
    dataset: str | None = None,
    swap_bytes: bool = False,
) -> Array:
    """Read a file, a folder or a pattern into one array of frames × rows × columns.

    `raw` is the layout of headerless files, as in `{"width": 640, "height": 512}`. `dataset` names
    the array in a file that holds several. `swap_bytes` puts right counts that were saved in the
    wrong byte order. Raises InputError, and warns if the frames look misread.
    """
    recording = open_recording([path], raw=as_layout(raw), dataset=dataset, swap_bytes=swap_bytes)
    frames = np.empty((recording.count, *recording.shape), recording.dtype)
    checks, done = FrameChecks(recording.bits), 0
    for batch in recording.batches(reuse=True):
        checks.see(batch)
        frames[done : done + len(batch)] = batch
        done += len(batch)
    for warning in (*recording.warnings, *messages(checks.findings())):
        warnings.warn(warning, stacklevel=2)
    return frames


def open_recording(
    names: Sequence[str | Path],
    *,
    named_in: Path | None = None,
    raw: RawLayout | None = None,
    dataset: str | None = None,
    swap_bytes: bool = False,
) -> Recording:
    """Open files, folders and patterns as one recording, in the order given.

    Paths start from the folder of the file `named_in`, or else from the current folder.
    """
    folder = named_in.parent if named_in else Path()
    paths: list[Path] = []
    doubts: list[str] = []
    for name in names:
        found = find_matches(str(name), folder, named_in)
        if not found:
            raise InputError(f"no file matches {str(name)!r}; paths start from {folder.absolute()}")
        if found[0].is_dir():
            found, own_doubts = _frames_in(found[0], named_in, raw, dataset)
            doubts += own_doubts
        paths += found
    for path, times in Counter(paths).most_common(1):
        if times > 1:
            raise InputError(f"{path} is named {times} times, which would understate the noise")
    recording = open_frames(paths, raw=raw, dataset=dataset, swap_bytes=swap_bytes)
    return replace(recording, warnings=(*doubts, *recording.warnings))


def _frames_in(
    folder: Path, named_in: Path | None, raw: RawLayout | None, dataset: str | None
) -> tuple[list[Path], list[str]]:
    """The files of frames that lie directly in a folder, and warnings about the choice."""
    sifted = sift([path for path in list_files(folder) if path != named_in], raw, dataset)
    paths = list(sifted.frames)
    if not paths:
        raise InputError(
            f"{folder}: holds no files of frames; for those in its subfolders, "
            f"give a pattern such as {folder / '*' / '*.tif'}"
        )
    suffixes = sorted({path.suffix.lower() for path in paths})
    if len(suffixes) > 1:
        raise InputError(
            f"{folder}: holds frames in {' and '.join(suffixes)} files; "
            f"choose with a pattern such as {folder / f'*{suffixes[0]}'}"
        )
    doubts = sifted.warnings()
    families = Counter(map(family, paths))
    commonest, members = families.most_common(1)[0]
    if members > 1 and len(families) > 1:
        odd = next(path for path in paths if family(path) != commonest)
        doubts.append(
            f"{odd} is named unlike the numbered frames beside it, and was read with them; "
            "to leave it out, give a pattern"
        )
    return paths, doubts


def find_matches(written: str, folder: Path, but: Path | None = None) -> list[Path]:
    """The file or folder of that name, or else the files that it matches as a pattern.

    Brackets are first taken as part of a name, and only then as a set of characters.
    """
    try:
        pattern = Path(written.replace("\\", "/")).expanduser()
        for reading in (glob.escape(str(pattern)), str(pattern).replace("[", "[[]"), str(pattern)):
            literal = not _WILDCARD.search(re.sub(r"\[[*?[]\]", "", reading))
            found = _expand(folder, Path(reading))
            if literal and found:
                return found[:1]
            if files := [path for path in found if path.is_file() and path != but]:
                return sorted(files, key=natural_order)
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{written!r} cannot be looked up: {error}") from error
    return []


def _expand(folder: Path, pattern: Path) -> list[Path]:
    """Match a part at a time, since macOS decomposes the accents in names and editors do not."""
    found = [folder / pattern.anchor]
    parts = pattern.parts[bool(pattern.anchor) :]
    for part in (*parts, "*") if parts[-1:] == ("**",) else parts:
        found = list(dict.fromkeys(path for parent in found for path in _children(parent, part)))
    return found


def _children(parent: Path, part: str) -> list[Path]:
    # Unlike Path.glob, this skips hidden files.
    names = glob.glob(part, root_dir=parent, recursive=True)  # noqa: PTH207
    if part == "**":
        return [parent, *(parent / name for name in names if (parent / name).is_dir())]
    if parent.is_dir() and (_WILDCARD.search(part) or not names):
        composed = unicodedata.normalize("NFC", part)
        names = [name for name in names if name.isascii()] + [
            path.name
            for path in parent.iterdir()
            if not path.name.isascii()
            and (part.startswith(".") or not path.name.startswith("."))
            and fnmatch(unicodedata.normalize("NFC", path.name), composed)
        ]
    return [parent / name for name in names]

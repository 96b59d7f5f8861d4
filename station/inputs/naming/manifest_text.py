"""What was read from a folder's names, as a manifest for a person to check and edit."""

import glob
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from station.frames.finding import find_matches
from station.inputs.naming.folder import FolderReading

_PLAIN = re.compile(r"-?[0-9.]+ \w+|(?!(true|false|null)$)[a-z][a-z0-9_]*")
_ANY_CAMERA = ["# camera: {bits: 14, band: [3.7 um, 4.8 um]}"]
_RISING_CAMERA = ["camera:", "  polarity: rising", "  # bits: 14", "  # band: [3.7 um, 4.8 um]"]


def manifest_text(
    reading: FolderReading, path: Path, shared: Mapping[str, object], dataset: str | None
) -> str:
    """The manifest to save at `path`, with the `shared` keys at its top."""
    order = "in which their files were saved" if reading.by_date else "of their names"
    lines = [
        "# These conditions were read from names. Check them, and after a change, run",
        f"#   station import {_comment(path.name)} --out SESSION.h5",
        *(f"# Warning: {_comment(warning)}" for warning in reading.warnings),
        "",
        "# With the bit depth, clipping is found for certain. Radiometry needs the band.",
        *(_RISING_CAMERA if reading.signs_assumed else _ANY_CAMERA),
        *(f"{key}: {_written(value)}" for key, value in shared.items()),
        "",
        f"# They are in the order {order}. Drift is judged as if they were taken in this order.",
        "captures:",
    ]
    for capture in reading.captures:
        keys = capture.keys | {"files": files_of(capture.paths, path)}
        entry = _written(keys | {"dataset": dataset} if dataset else keys)
        lines.append(f"  # - {_comment(entry)}" if capture.left_out else f"  - {entry}")
    return "\n".join([*lines, ""])


def files_of(paths: Sequence[Path], manifest: Path) -> str | list[str]:
    """A pattern that matches exactly these files of one folder, or else a list of them."""
    folder, start = paths[0].parent.resolve(), manifest.parent.resolve()
    try:
        relative = Path(os.path.relpath(folder, start))
    except ValueError:  # On Windows, they are on different drives.
        relative = folder
    names = [path.name for path in paths]
    if len(paths) > 1:
        columns = zip(*(re.split("([0-9]+)", name) for name in names), strict=False)
        parts = [column[0] if len(set(column)) == 1 else None for column in columns]
        for number in ("*", "[0-9]*"):
            pattern = "".join(number if part is None else glob.escape(part) for part in parts)
            if [found.name for found in find_matches(pattern, folder)] == names:
                return (Path(glob.escape(str(relative))) / pattern).as_posix()
    listed = [(relative / name).as_posix() for name in names]
    return listed if len(listed) > 1 else listed[0]


def _written(value: object) -> str:
    """YAML on one line. Text from a name is quoted, unless it is a plain word or a quantity."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_written(item)}" for key, item in value.items()) + "}"
    if isinstance(value, str) and _PLAIN.fullmatch(value):
        return value
    text = json.dumps(value, ensure_ascii=False)
    # Reading a manifest would turn an unusual space into a plain one.
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)


def _comment(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)

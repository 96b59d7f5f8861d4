"""The Python files that a bench names. Their text joins the bench's data, and so the session."""

import re
from importlib.util import decode_source
from pathlib import Path

from instruments.remote.camera import in_own_process
from instruments.roles import Camera, CameraSettings, DriverSettings, Instrument, role_of
from instruments.settings import fold_name
from instruments.user_file import FILE_TEXT, UserFile
from procedures.errors import Location
from station.inputs.bench_keys import instruments_in, keys_at
from station.inputs.document import Document

_CLASS_IN_A_FILE = re.compile(r"(?i)(?P<file>.+\.py)(?::(?P<name>.*))?")


def class_named(driver: str) -> str | None:
    """The part after the colon of `my_file.py:MyClass`; None for a driver's plain name."""
    match = _CLASS_IN_A_FILE.fullmatch(driver.strip())
    return (match["name"] or "").strip() if match else None


def file_named(bench: Document, at: Location) -> tuple[str, Path] | None:
    """The key that names an instrument's Python file, and the path, if it has one."""
    keys = keys_at(bench, at)
    if match := _CLASS_IN_A_FILE.fullmatch(str(keys.get("driver")).strip()):
        key, written = "driver", match["file"]
    elif fold_name(keys.get("driver")) == "python" and isinstance(keys.get("file"), str):
        key, written = "file", keys["file"]
    else:
        return None
    return key, bench.folder / Path(written.replace("\\", "/")).expanduser()


def attach_file(bench: Document, at: Location) -> UserFile | None:
    """Add a file's text to its instrument's keys. A kept one stands, unless --set names a file."""
    keys = keys_at(bench, at)
    if (named := file_named(bench, at)) is None:
        keys.pop(FILE_TEXT, None)
        return None
    key, path = named
    if (*at, key) in bench.overrides or not isinstance(keys.get(FILE_TEXT), str):
        try:
            keys[FILE_TEXT] = _read(path)
        except OSError as error:
            cause = (
                f"{path} cannot be read: {error.strerror}. The path is relative to the bench file"
            )
            raise bench.error(cause, (*at, key)) from error
        except (SyntaxError, ValueError) as error:
            raise bench.error(f"{path} is not Python text; save it as UTF-8", (*at, key)) from error
    return UserFile(path, keys[FILE_TEXT])


def in_its_process(
    bench: Document, at: Location, driver: type[Instrument], settings: DriverSettings
) -> type[Instrument]:
    """The driver itself, or for a camera with `own_process` the class that stands in for it."""
    if not (isinstance(settings, CameraSettings) and settings.runs_in_own_process):
        return driver
    assert issubclass(driver, Camera)
    file = None
    if named := file_named(bench, at):
        file = UserFile(named[1], keys_at(bench, at)[FILE_TEXT])
        for other, there in instruments_in(bench).items():
            theirs = None if role_of(other) == "camera" else file_named(bench, there)
            if theirs and theirs[1].resolve() == file.path.resolve():
                raise bench.error(
                    f"the {other} uses {file.path.name} too, and could share nothing with a camera "
                    "in another process. Give each a file of its own, or take own_process out",
                    (*at, "own_process"),
                )
    try:
        # A file of functions is run by its driver, on connecting.
        return in_own_process(driver, file if class_named(settings.driver) else None)
    except LookupError as error:
        raise bench.error(str(error), (*at, "own_process")) from error


def edits_passed_over(bench: Document) -> list[str]:
    """A warning for each file that is no longer the text with which a resumed run goes on."""
    warnings = []
    for at in instruments_in(bench).values():
        if named := file_named(bench, at):
            (key, path), keys, role = named, keys_at(bench, at), ".".join(map(str, at))
            try:
                if FILE_TEXT not in keys or _read(path) == keys[FILE_TEXT]:
                    continue
                fate = f"has changed (to use it, resume with --set {role}.{key}={keys[key]})"
            except (OSError, SyntaxError, ValueError):
                fate = "can no longer be read"
            warnings.append(f"{path.name} {fate}, so the run went on with the session's copy.")
    return warnings


def _read(path: Path) -> str:
    text = decode_source(path.read_bytes())
    if "\0" in text:
        raise ValueError("it holds a null character")
    return text

"""Which reader takes which file."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from procedures.errors import InputError
from station.frames.delimited import open_delimited
from station.frames.hdf5 import open_hdf5
from station.frames.mat import open_mat
from station.frames.npy import open_npy
from station.frames.png import open_png
from station.frames.ptw import open_ptw
from station.frames.raw import RawLayout, open_raw
from station.frames.stack import Stack
from station.frames.tiff import open_tiff


@dataclass(frozen=True)
class _Format:
    name: str
    suffixes: tuple[str, ...]
    signature: bytes
    """A regular expression for the start of a file."""
    open: Callable[[Path, str | None], Stack]


_FORMATS = (
    _Format("NumPy", (".npy",), rb"\x93NUMPY", lambda path, _: open_npy(path)),
    _Format("PNG", (".png",), rb"\x89PNG\r\n\x1a\n", lambda path, _: open_png(path)),
    _Format("TIFF", (".tif", ".tiff"), rb"II[*+]\0|MM\0[*+]", lambda path, _: open_tiff(path)),
    _Format("PTW", (".ptw",), rb"CED\0", lambda path, _: open_ptw(path)),
    _Format("MATLAB (version 6 or later)", (".mat",), rb"MATLAB \d", open_mat),
    _Format("HDF5", (".h5", ".hdf5"), rb"(?s)(.{512})*\x89HDF\r\n\x1a\n", open_hdf5),
)
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".asc")
_NUMBERS_AS_TEXT = re.compile(rb"\d[,;\t ][-+.,;\t \deE\"]*\d[\",;\t ]*[\r\n]|[\d.,;\t ]{200}")
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x19]")
_START_BYTES = 8200


def open_file(path: Path, raw: RawLayout | None, dataset: str | None) -> Stack:
    """Choose the reader by the file's first bytes, and only then by its suffix."""
    with blamed(path), warnings.catch_warnings(action="ignore"):
        if path.exists() and not path.is_file():
            raise InputError("is not a file")
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
        if not start:
            raise InputError("is empty")
        for known in _FORMATS:
            if re.match(known.signature, start):
                return known.open(path, dataset)
        if path.suffix.lower() in TEXT_SUFFIXES and (raw is None or _is_text(start)):
            return open_delimited(path)
        if raw is None:
            raise InputError(_unknown_format(path.suffix.lower()))
        return open_raw(path, raw)


def _is_text(start: bytes) -> bool:
    narrow = start.replace(b"\0", b"")
    return not _BINARY.search(narrow) and bool(_NUMBERS_AS_TEXT.search(narrow))


def _unknown_format(suffix: str) -> str:
    advice = "if it is headerless, give its `raw` layout: width, height and dtype"
    for known in _FORMATS:
        if suffix in known.suffixes:
            return f"does not begin as a {known.name} file does, so it may be damaged; {advice}"
    suffixes = ", ".join(known.suffixes[0] for known in _FORMATS)
    return f"is in none of the known formats ({suffixes}, {TEXT_SUFFIXES[0]}); {advice}"


@contextmanager
def blamed(path: Path) -> Iterator[None]:
    """Name the file in every error. Libraries raise all kinds of exception for a damaged one."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{path}:"):
            raise
        raise InputError(f"{path}: {error}") from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from error
        cause = str(error)[:200] or type(error).__name__
        raise InputError(f"{path}: is damaged or was cut short: {cause}") from error

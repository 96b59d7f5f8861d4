"""Which reader takes which file."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from procedures.errors import InputError
from station.frames.delimited import open_delimited
from station.frames.envi import header_beside, open_described
from station.frames.fff import open_fff
from station.frames.fits import open_fits
from station.frames.foreign import Foreign, recognise_foreign
from station.frames.hcc import open_hcc
from station.frames.hdf5 import open_hdf5
from station.frames.mat import open_mat
from station.frames.npy import open_npy, open_npz
from station.frames.pgm import open_pgm
from station.frames.png import open_png
from station.frames.ptw import open_ptw
from station.frames.raw import RawLayout, open_raw
from station.frames.sfmov import open_sfmov
from station.frames.stack import Stack
from station.frames.tiff import open_tiff
from station.text.decoding import looks_like_text


@dataclass(frozen=True)
class _Format:
    name: str
    suffixes: tuple[str, ...]
    signature: bytes
    """A regular expression for the start of a file."""
    open: Callable[[Path, str | None], Stack]


_FORMATS = (
    _Format("NumPy", (".npy",), rb"\x93NUMPY", lambda path, _: open_npy(path)),
    _Format("NumPy archive", (".npz",), rb"PK\x03\x04", open_npz),
    _Format("PNG", (".png",), rb"\x89PNG\r\n\x1a\n", lambda path, _: open_png(path)),
    _Format("PGM", (".pgm",), rb"P[25]\s+(#|\d+\s+[#\d])", lambda path, _: open_pgm(path)),
    _Format("TIFF", (".tif", ".tiff"), rb"II[*+]\0|MM\0[*+]", lambda path, _: open_tiff(path)),
    _Format("FITS", (".fits", ".fit", ".fts"), rb"SIMPLE  =", open_fits),
    _Format("PTW", (".ptw",), rb"CED\0", lambda path, _: open_ptw(path)),
    _Format("FLIR FFF", (".seq", ".fff"), rb"FFF\0", lambda path, _: open_fff(path)),
    _Format(
        "Telops HCC", (".hcc",), rb"(?s)TC.[\1-\x1f].[\0-\x7f]\0\0", lambda path, _: open_hcc(path)
    ),
    _Format(
        "SFMOV",
        (".sfmov",),
        rb"(?i)HdSize\s|([ -~\t]*\r?\n)*?xPixls[ \t]+\d",
        lambda path, _: open_sfmov(path),
    ),
    _Format("MATLAB (version 6 or later)", (".mat",), rb"MATLAB \d", open_mat),
    _Format("HDF5", (".h5", ".hdf5"), rb"(?s)(.{512})*\x89HDF\r\n\x1a\n", open_hdf5),
)
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".asc")
_START_BYTES = 8200


def open_file(path: Path, raw: RawLayout | None, dataset: str | None) -> Stack:
    """Choose the reader by the file's first bytes. `raw` is the last resort."""
    with blamed(path), warnings.catch_warnings(action="ignore"):
        if path.exists() and not path.is_file():
            raise InputError("is not a file")
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
        if not start:
            raise InputError("is empty")
        suffix = path.suffix.lower()
        for known in _FORMATS:
            if re.match(known.signature, start):
                return known.open(path, dataset)
        if foreign := recognise_foreign(start, suffix):
            return _open_foreign(path, foreign, raw)
        named_as_text = suffix in TEXT_SUFFIXES
        if looks_like_text(start, named_as_text) or (named_as_text and raw is None):
            return open_delimited(path, raw)
        if header := header_beside(path):
            return open_described(path, header, raw)
        if raw is None:
            raise InputError(_unknown_format(suffix))
        return open_raw(path, raw)


def is_named_as_frames(path: Path) -> bool:
    """Whether a file has the suffix of a format that only ever holds frames."""
    return any(path.suffix.lower() in known.suffixes for known in _FORMATS)


def _open_foreign(path: Path, foreign: Foreign, raw: RawLayout | None) -> Stack:
    """A layout that skips a header shows that the user knows what the file is."""
    if not (foreign.plain and raw and (raw.header or raw.frame_header)):
        raise InputError(f"is {foreign.name}; that format is not read, so {foreign.advice}")
    warning = f"is {foreign.name}; it is read by the `raw` layout alone, so look at the frames"
    return replace(open_raw(path, raw), warning=warning)


def _unknown_format(suffix: str) -> str:
    advice = "if it is headerless, give its `raw` layout (or --raw): width, height and dtype"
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

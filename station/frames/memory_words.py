"""One word to a line in hexadecimal or binary, as FPGA tools dump a memory."""

import re

import numpy as np

from procedures.arrays import Floats
from procedures.errors import InputError
from station.frames.raw import RawLayout
from station.text.sheet import Sheet

_WORD = re.compile(r"(?:0x)?[0-9a-f]+")
_HEX_SUFFIXES = (".hex", ".mem")


def read_words(table: Sheet, layout: RawLayout | None) -> Floats | None:
    """A column of the words, or None if the text is something else, such as decimal numbers."""
    rows = [row for row in table.rows if not row.comment]
    if not rows or len(rows[-1].cells) > 1:
        return None
    cells = [" ".join(row.cells).lower() for row in rows]
    first = next((i for i, cell in enumerate(cells) if _WORD.fullmatch(cell)), len(cells))
    words = cells[first:]
    base = _base([w for w in words if _WORD.fullmatch(w)], table.path.suffix.lower())
    if base is None:
        return None
    for row, word in zip(rows[first:], words, strict=True):
        if not _WORD.fullmatch(word):
            raise table.error(row, f"{word[:40]!r} is not a word in base {base}, as the others are")
    values = [int(word, base) for word in words]
    dtype = np.dtype(layout.dtype if layout else "uint64")
    if max(values) >> (8 * dtype.itemsize):
        raise InputError(f"its word {max(values):#x} does not fit {dtype}; check the `raw` dtype")
    return np.array(values, f"u{dtype.itemsize}").view(dtype).astype(np.float64).reshape(-1, 1)


def _base(words: list[str], suffix: str) -> int | None:
    """2 or 16; or None for decimal, which words of digits alone are taken to be."""
    characters, lengths = set("".join(words)), set(map(len, words))
    if characters == {"0", "1"} and len(lengths) == 1 and min(lengths) >= 8:
        return 2
    letters = characters - set("0123456789")
    if letters == {"e"} and suffix not in _HEX_SUFFIXES and all(map(_could_be_decimal, words)):
        example = next(word for word in words if "e" in word)
        raise InputError(
            f"{example!r} may be hexadecimal or a power of ten; if the words are hexadecimal, "
            "give the file the suffix .hex, and otherwise write them without exponents"
        )
    return 16 if letters or (words and suffix in _HEX_SUFFIXES) else None


def _could_be_decimal(word: str) -> bool:
    return re.fullmatch(r"[0-9]+(e[0-9]+)?", word) is not None

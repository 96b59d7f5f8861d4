"""The one place where a person's file becomes text."""

import codecs
import re
import unicodedata
from pathlib import Path

from charset_normalizer import from_bytes

from procedures.errors import InputError

MAX_TEXT_BYTES = 1 << 20

_ENCODINGS = ["utf_8", "cp1252", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_RANK = {"utf_8": 0, "cp1252": 1}
"""A few lines may be plausible in several encodings. Then the usual ones come first."""
_MOST_MESS = 0.5
"""charset-normalizer's own limit of 0.2 is for prose, and turns away lines such as `20.5 °C`."""
_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
_INVISIBLE = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2007": " ", "\u2009": " ", "\ufeff": "", "\u200b": ""}
)
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x19]")
_ONLY_NUMBERS = re.compile(
    rb'(?=[^0-9]*[0-9])(?=.*[,;|])(?:[-+.,;|\s0-9eE"\[\]]|(?i:nan|inf))++', re.DOTALL
)


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A file's text with plain spaces and newlines, from UTF-8, UTF-16 or Windows-1252."""
    try:
        with as_stored(path).open("rb") as file:
            content = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}") from error
    if len(content) > max_bytes:
        raise InputError(
            f"{path}: is larger than the limit of {max_bytes >> 20} MiB for such a file"
        )
    plausible = from_bytes(
        content, threshold=_MOST_MESS, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    )
    if not plausible:
        raise InputError(f"{path}: its encoding is not known; save it as UTF-8")
    text = str(min(plausible, key=lambda match: _RANK.get(match.encoding, len(_RANK))))
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a").translate(_INVISIBLE)
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{path}:{line}: holds the control character {control[0]!r}; is it text?")
    return text


def as_stored(path: Path) -> Path:
    """The spelling of a path that exists. macOS decomposes accents, and editors compose them."""
    spellings = (Path(unicodedata.normalize(form, str(path))) for form in ("NFC", "NFD"))
    return next((one for one in (path, *spellings) if one.exists()), path)


def looks_like_text(start: bytes, named_as_text: bool) -> bool:
    """Whether a file that begins so is text. The bytes of a flat frame can all be printable."""
    marked = start.startswith(_MARKS)
    halves = (start[:1024:2], start[1:1024:2])
    wide = any(half.count(0) > 0.9 * len(half) for half in halves)
    narrow = start.replace(b"\0", b"").rstrip(b"\x1a")
    # Beyond Latin-1, a character of UTF-16 has a byte that looks like a control code.
    allowed = len(narrow) // 20 if marked else 0
    if (0 in start and not (marked or wide)) or len(_BINARY.findall(narrow)) > allowed:
        return False
    if not (wide or named_as_text) and any(map(_is_nearly_constant, halves)):
        return False  # These are 16-bit counts that share their high byte.
    if _ONLY_NUMBERS.fullmatch(narrow):
        return True
    blanks, letters = (len(re.findall(kind, narrow)) for kind in (rb"[ \t]", rb"[0-9A-Za-z]"))
    divided = b"\n" in narrow or b"\r" in narrow or 40 * blanks > len(narrow)
    return divided and 4 * letters > len(narrow)


def _is_nearly_constant(content: bytes) -> bool:
    return any(content.count(byte) > 0.9 * len(content) for byte in content[:8])

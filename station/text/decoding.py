"""The one place where a person's file becomes text."""

import codecs
import re
import unicodedata
from pathlib import Path

from procedures.errors import InputError

MAX_TEXT_BYTES = 1 << 20

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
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
    try:
        text = _decode(content)
    except UnicodeError as error:
        raise InputError(f"{path}: its encoding is not known; save it as UTF-8") from error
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
    marked = start.startswith(tuple(mark for mark, _ in _MARKS))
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


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    # UTF-16 with no mark shows itself by the zero in every other byte.
    start = content[:200]
    if start.count(0) > len(start) // 4:
        little_endian = start[1::2].count(0) > start[::2].count(0)
        return content.decode("utf-16-le" if little_endian else "utf-16-be")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # The degree and micro signs are the same bytes in the other European code pages.
        text = content.decode("cp1252")
    # Western text has its accents singly or in pairs; longer runs are another script, misread.
    if re.search(r"[^\x00-\x7f\xa0]{3}|[Â¡][°µãæ]|Ã[^\x00-\x7f]", text):
        raise UnicodeError("not Windows-1252")
    return text

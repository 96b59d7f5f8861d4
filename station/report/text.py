"""Numbers and users' words, as the report prints them."""

import math
import re

from station.store.run_folder import RunFolder
from station.store.session import Session

_NOT_TEXT = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_FOLDER = r"""(?:[^\s/\\'"<>,]+|[\w()-]+(?: [\w()-]+){1,3})[/\\]+"""
_ABSOLUTE_FOLDERS = re.compile(
    rf"(?<![^\s'\"(\[=,])(?:(?:~?/|\\{{2,4}})(?:{_FOLDER})+|[A-Za-z]:[/\\]+(?:{_FOLDER})*)"
)


def number(value: float | None, unit: str = "", digits: int = 3) -> str:
    """Format to `digits` significant digits, but keep the whole part in full. None is a dash."""
    if value is None:
        return "–"
    if isinstance(value, int) or value == 0:
        text = str(int(value))
    elif 1e-4 <= abs(value) < 1e9:
        text = f"{value:.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    else:
        text = f"{value:.{digits - 1}e}"
    return f"{text.replace('-', '−')} {unit}".rstrip()


def quantity(value: float | None, unit: str = "", digits: int = 3) -> str:
    """As `number`, but with millions of electrons written short."""
    return number(None) if value is None else number(*_in_millions(value, unit), digits)


def bound(value: float, unit: str, is_derived: object = False) -> str:
    """A limit as it was written; or to four digits, if it was worked out."""
    value, unit = _in_millions(value, unit)
    return f"{value:.{4 if is_derived else 6}g} {unit}".rstrip()


def _in_millions(value: float, unit: str) -> tuple[float, str]:
    return (value / 1e6, f"M{unit}") if unit.startswith("e⁻") and value >= 1e6 else (value, unit)


def uncertainty(value: float | None) -> str:
    """In hundredths of a kelvin, and never rounded down by more than a twentieth."""
    return "–" if value is None else f"{max(round(value, 2), math.ceil(95 * value) / 100):.2f}"


def clip(text: str, most: int = 120) -> str:
    """Shorten text to `most` characters, ending with an ellipsis if it was cut."""
    return text if len(text) <= most else f"{text[: most - 1]}…"


def printable(text: str) -> str:
    """Put a replacement mark for each character that XML or UTF-8 cannot hold."""
    return _NOT_TEXT.sub("\N{REPLACEMENT CHARACTER}", text)


def css_string(text: str) -> str:
    """Quote text for a style sheet. Only letters and digits are left unescaped."""
    escaped = (c if c.isascii() and c.isalnum() else f"\\{ord(c):06x}" for c in printable(text))
    return f'"{"".join(escaped)}"'


def without_folders(text: str, session: Session) -> str:
    """Strip the folders from paths, so that a report does not tell its readers where files lie."""
    unfinished = RunFolder(session.path).unfinished
    text = text.replace(str(unfinished), unfinished.name)
    if session.path.suffix:  # It names the session's file rather than a run's folder.
        text = text.replace(str(session.path), session.path.name)
    return without_paths(text)


def without_paths(text: str) -> str:
    """Leave only the last part of each absolute path."""
    return _ABSOLUTE_FOLDERS.sub("…/", text)

"""The byte link to an instrument, over pyvisa or pyserial.

link = Link(settings, label, clock, Dialect(terminator=b"\\r"))
link.open()
link.write(b"SET 20")
temperature_c = link.query(b"TEMP?", number)
"""

from instruments.links.link import Dialect, Link, Wired
from instruments.links.replies import Refusal, Unrelated, flag, line, number, text, until, whole
from instruments.links.settings import TERMINATORS, BaudRate, LinkSettings, Terminator

__all__ = [
    "TERMINATORS",
    "BaudRate",
    "Dialect",
    "Link",
    "LinkSettings",
    "Refusal",
    "Terminator",
    "Unrelated",
    "Wired",
    "flag",
    "line",
    "number",
    "text",
    "until",
    "whole",
]

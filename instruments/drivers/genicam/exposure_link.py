"""Integration time over a serial link, in commands that the bench file gives."""

import re
from typing import Annotated

from pydantic import AfterValidator

from instruments.drivers.genicam.profile import TimeUnit
from instruments.errors import InstrumentError
from instruments.links import (
    TERMINATORS,
    Dialect,
    Link,
    LinkSettings,
    Terminator,
    Unrelated,
    number,
)
from instruments.quantities import format_duration
from instruments.roles import Context

# Templates are not passed to str.format, so they can reach nothing but the time.
_PLACEHOLDER = re.compile(r"\{time(?::(0?[0-9]{0,2}(?:[dxX]|\.[0-9]f)))?\}")


def _one_line(command: str) -> str:
    if not re.fullmatch(r"[ -~]+", command):
        raise ValueError("a command is one line of printable ASCII")
    return command


def _one_placeholder(template: str) -> str:
    rest, count = _PLACEHOLDER.subn("", template)
    if count != 1 or "{" in rest or "}" in rest:
        raise ValueError(
            f"{template!r} must hold {{time}} once, and no other braces; "
            "it may have a format such as {time:.2f}, {time:d} or {time:04X}"
        )
    return template


def _one_group(pattern: str) -> str:
    try:
        groups = re.compile(pattern.encode()).groups
    except re.error as error:
        raise ValueError(f"{pattern!r} is not a regular expression: {error}") from error
    if groups != 1:
        raise ValueError(f"{pattern!r} must have one group in ( ), around the number")
    return pattern


Command = Annotated[str, AfterValidator(_one_line)]


class ExposureLinkSettings(LinkSettings):
    """A serial link to the camera, and its commands as its manual gives them."""

    command: Annotated[Command, AfterValidator(_one_placeholder)]
    """Sets the time, which stands in it as {time}, {time:.2f}, {time:d} or {time:04X}."""
    unit: TimeUnit
    """The unit of the number sent and read: us, ms, or the length of a tick such as 0.1 us."""
    query: Command | None = None
    """Asks for the time. Without it the time is neither read back nor restored."""
    reply: Annotated[str, AfterValidator(_one_group)] = r"^([0-9.]+)$"
    """A regular expression with a group around the number. Other lines are passed over."""
    terminator: Terminator = "cr"
    """What ends a command."""


class ExposureLink:
    """Sets the integration time, and remembers the original one so that it can be restored."""

    def __init__(self, settings: ExposureLinkSettings, label: str, context: Context) -> None:
        self._settings, self._memory = settings, context.memory
        self._before, spec, self._after = _PLACEHOLDER.split(settings.command)
        self._spec: str = spec or ".10g"
        self._hexadecimal = self._spec[-1] in "xX"
        dialect = Dialect(terminator=TERMINATORS[settings.terminator])
        self.link = Link(settings, f"{label} at {settings.address}", context.clock, dialect)

    def read(self) -> float | None:
        """The time in seconds, or None if there is no query."""
        query = self._settings.query
        return None if query is None else self.link.query(query.encode(), self._read_reply)

    def write(self, integration_time_s: float) -> float:
        """Set the time. Returns it as read back, or without a query as it was sent."""
        if self._memory.get("original_time_s") is None:
            self._memory["original_time_s"] = self.read()
        self._memory["time_is_changed"] = True
        value = integration_time_s / self._settings.unit
        digits = format(round(value) if self._spec[-1] in "dxX" else value, self._spec)
        command = f"{self._before}{digits}{self._after}".encode()
        if self._settings.query is None:
            self.link.write(command)
            return self._seconds(digits.encode())
        return self.link.query(self._settings.query.encode(), self._read_reply, first=command)

    def restore(self) -> list[str]:
        """Put back the time from before the first write. If that fails, return a line saying so."""
        original_s = self._memory.get("original_time_s")
        if original_s is None or not self._memory.get("time_is_changed"):
            return []
        try:
            if self.write(original_s) != original_s:
                raise self.link.error("it reads back another time")
        except InstrumentError as error:
            return [f"the integration time to {format_duration(original_s)} ({error})"]
        self._memory["time_is_changed"] = False
        return []

    def _read_reply(self, reply: bytes) -> float:
        match = re.search(self._settings.reply.encode(), reply)
        if match is None or match[1] is None:
            raise Unrelated
        return self._seconds(match[1])

    def _seconds(self, digits: bytes) -> float:
        return (int(digits, 16) if self._hexadecimal else number(digits)) * self._settings.unit

"""Any blackbody or chamber, by text commands in the bench file. Not tried on hardware."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Annotated, Any, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from instruments.drivers.setpoints import StatedScaleSettings, WiredSource, from_celsius
from instruments.errors import InstrumentError
from instruments.links import (
    TERMINATORS,
    Dialect,
    Refusal,
    Terminator,
    Unrelated,
    line,
    number,
    until,
)
from instruments.quantities import Duration

T = TypeVar("T")

_PLACEHOLDER = re.compile(r"\{temperature(?::(\+?(?:0[1-9])?\.[0-6]f))?\}")
_DEFAULT_FORMAT = ".2f"
# In this encoding each of the first 256 characters is the byte with its number.
_WIRE = "latin-1"


def _bytes(written: str) -> str:
    if not written or max(written) > "\xff":
        raise ValueError(
            f"expected characters that are one byte each, not {written!r}; "
            'write a byte by its number in double quotes, as in "\\xB6"'
        )
    return written


def _command(written: str) -> str:
    if re.search(r"[\r\n]|\\[rn]", written):
        raise ValueError(f"leave the line end out of {written!r}: the key terminator gives it")
    return written


def _listed(written: Any) -> Any:
    return written if isinstance(written, list | tuple) else [written]


def _template(commands: tuple[str, ...]) -> tuple[str, ...]:
    if len(_PLACEHOLDER.findall(written := " ".join(commands))) != 1:
        raise ValueError(
            f"{written!r} must hold {{temperature}} once, or with decimals as {{temperature:.1f}}"
        )
    return commands


def _pattern(written: str) -> str:
    try:
        re.compile(written)
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f"{written!r} is not a regular expression: {error}") from error
    return written


def _one_group(written: str) -> str:
    if re.compile(written).groups != 1:
        raise ValueError(f"{written!r} must have one pair of ( ), around the number")
    return written


Bytes = Annotated[str, AfterValidator(_bytes)]
Command = Annotated[Bytes, AfterValidator(_command)]
Template = Annotated[tuple[Command, ...], BeforeValidator(_listed), AfterValidator(_template)]
Factor = Annotated[float, Field(ge=1e-6, le=1e6)]
Pattern = Annotated[str, AfterValidator(_pattern)]
NumberPattern = Annotated[Pattern, AfterValidator(_one_group)]


class TextSettings(StatedScaleSettings):
    """A unit's commands, from its manual."""

    set_temperature: Template
    """The command that sets the setpoint, such as `SP {temperature:.1f}`, or a list of commands."""
    set_factor: Factor = 1.0
    """What one degree is in `set_temperature`: 10 for a unit that takes tenths."""
    read_factor: Factor = 1.0
    """What one degree is in the replies: 10 for a unit that answers in tenths."""
    read_temperature: Command
    """The question for the present temperature."""
    temperature_reply: NumberPattern = "(.*)"
    """A regular expression that the whole answer matches, with ( ) around the number."""
    read_setpoint: Command | None = None
    """The question for the setpoint. Without it, the setpoint is not read back."""
    setpoint_reply: NumberPattern = "(.*)"
    """As `temperature_reply`, for the answer to `read_setpoint`."""
    read_status: Command | None = None
    """A question that shows a fault, or a mode in which the unit ignores its setpoint."""
    good_status: Pattern | None = None
    """A regular expression for the whole answer to `read_status` when all is well."""
    identify: Command | None = None
    """A question whose answer the session records as the unit's identity."""
    switch_on: Command | None = None
    """A command sent after each setpoint, to start control."""
    switch_off: Command | None = None
    """The command that stops heating, which `park: off` needs."""
    acknowledgement: Pattern | None = None
    """A regular expression for the whole reply to a command. Without it, none is expected."""
    refusal: Pattern | None = None
    """A regular expression for a whole reply with which the unit says no."""
    terminator: Terminator = "cr"
    """What ends each command."""
    reply_end: Bytes | None = None
    """What ends each reply, if not CR or LF."""
    gap: Duration = 0.0
    """The least time between messages."""

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if self.switch_off and not self.switch_on and len(self.set_temperature) == 1:
            raise ValueError("switch_off needs switch_on, or the next run could not heat")
        if (self.read_status is None) != (self.good_status is None):
            raise ValueError("read_status and good_status go together")
        return self

    def can_switch_off(self) -> bool:
        return self.switch_off is not None


def _decode(reply: bytes) -> str:
    return reply.strip(b" \t\r\n\0").decode(_WIRE)


def _matches(pattern: str | None, reply: bytes) -> re.Match[str] | None:
    return None if pattern is None else re.fullmatch(pattern, _decode(reply), re.DOTALL)


def parse_match(pattern: str, reply: bytes) -> re.Match[str]:
    """Match the pattern against the whole reply, or raise ValueError."""
    if match := _matches(pattern, reply):
        return match
    raise ValueError(f"expected the pattern {pattern}")


def parse_number(pattern: str, reply: bytes) -> float:
    """The number in the pattern's group."""
    return number((parse_match(pattern, reply)[1] or "").encode(_WIRE))


class TextSource(WiredSource):
    """Sends the bench file's commands, and skips echoes and readings that nobody asked for."""

    settings: TextSettings
    _has_answered = False

    def dialect(self) -> Dialect:
        ending = self.settings.reply_end
        framing = until(ending.encode(_WIRE)) if ending else line
        return Dialect(TERMINATORS[self.settings.terminator], framing, gap_s=self.settings.gap)

    def identify(self) -> dict[str, str]:
        self._has_answered = False
        try:
            self._read_degrees()
        except InstrumentError:
            # A unit that answers with something else, as for a broken sensor, can still be parked.
            if not self._has_answered:
                raise
        name = ""
        if question := self.settings.identify:
            said = self._query(question, _decode, refusable=False)
            name = "".join(letter if letter.isprintable() else " " for letter in said).strip()
        return {"model": name or "text commands"}

    def write_setpoint(self, temperature_c: float) -> None:
        settings = self.settings
        written, commands = self._setting(temperature_c)
        if question := settings.read_setpoint:
            send = partial(self._ask_degrees, question, settings.setpoint_reply, commands)
            # The unit may round to one decimal, however many were sent.
            step = max(10 ** -len(written.partition(".")[2]) / settings.set_factor, 0.1)
            self.insist(send, float(written) / settings.set_factor, tolerance=0.51 * step)
        else:
            self._command(*commands)
        if settings.switch_on:
            self._command(settings.switch_on)
        self._check_status()

    def read_temperature(self) -> float:
        temperature_c = self.plausible_c(self._read_degrees(), self.settings.scale)
        self._check_status()
        return temperature_c

    def switch_off(self) -> None:
        if self.settings.switch_off is None:
            super().switch_off()
        else:
            self._command(self.settings.switch_off)

    def send_setpoint_unconfirmed(self, temperature_c: float) -> bool:
        _, commands = self._setting(temperature_c)
        for index, command in enumerate(commands):
            if index and self.settings.acknowledgement:
                # A unit that acknowledges may not listen until it has done so.
                self.clock.sleep(self.settings.timeout)
            self.link.write(command.encode(_WIRE))
        return True

    def send_off_unconfirmed(self) -> None:
        if self.settings.switch_off:
            self.link.write(self.settings.switch_off.encode(_WIRE))

    def _setting(self, temperature_c: float) -> tuple[str, list[str]]:
        """The number as it is written, and the commands that set it."""
        settings = self.settings
        style = _PLACEHOLDER.findall(" ".join(settings.set_temperature))[0] or _DEFAULT_FORMAT
        written = format(from_celsius(temperature_c, settings.scale) * settings.set_factor, style)
        return written, [_PLACEHOLDER.sub(written, command) for command in settings.set_temperature]

    def _check_status(self) -> None:
        question = self.settings.read_status
        if question and not self._query(question, self._parse_status):
            raise self.link.error(
                "its status is not what good_status allows. Mend the fault, or end the mode, at "
                "its panel"
            )

    def _parse_status(self, reply: bytes) -> bool:
        if _matches(self.settings.good_status, reply):
            return True
        # A bare number may be a status, so only a reading with its own pattern is skipped.
        if "temperature_reply" in self.settings.model_fields_set:
            self._skip_reading(reply)
        return False

    def _command(self, *commands: str) -> None:
        """Send commands. If none is acknowledged, a reading shows that the link is alive."""
        if unacknowledged := self._send_acknowledged(commands):
            self._read_degrees(unacknowledged)

    def _read_degrees(self, commands: Sequence[str] = ()) -> float:
        settings = self.settings
        return self._ask_degrees(settings.read_temperature, settings.temperature_reply, commands)

    def _ask_degrees(self, question: str, pattern: str, commands: Sequence[str]) -> float:
        first = self._send_acknowledged(commands)
        return (
            self._query(question, partial(parse_number, pattern), first) / self.settings.read_factor
        )

    def _send_acknowledged(self, commands: Sequence[str]) -> Sequence[str]:
        """Send the commands if the unit acknowledges them. Returns those that are still to send."""
        pattern = self.settings.acknowledgement
        if not pattern:
            return commands
        for command in commands:
            echo_counts = _matches(pattern, command.encode(_WIRE)) is not None
            self._query(command, partial(parse_match, pattern), skip_echo=not echo_counts)
        return ()

    def _query(
        self,
        question: str,
        parse: Callable[[bytes], T],
        first: Sequence[str] = (),
        *,
        skip_echo: bool = True,
        refusable: bool = True,
    ) -> T:
        settings = self.settings
        # The framing cuts the reply's end off an echo too.
        ending = settings.reply_end or ""
        echoes = [_decode(sent.removesuffix(ending).encode(_WIRE)) for sent in (question, *first)]

        def read(reply: bytes) -> T:
            if skip_echo and _decode(reply) in echoes:
                raise Unrelated
            self._has_answered = True
            if refusable and _matches(settings.refusal, reply):
                raise Refusal(
                    "the unit refused it. Check the command, the unit's own limits, and that it "
                    "is set to remote control"
                )
            try:
                return parse(reply)
            except ValueError:
                self._skip_reading(reply)
                raise

        commands = [command.encode(_WIRE) for command in first]
        return self.link.query(question.encode(_WIRE), read, first=commands)

    def _skip_reading(self, reply: bytes) -> None:
        """Raise Unrelated if a reply is a temperature, which some units send unasked."""
        with suppress(ValueError):
            parse_number(self.settings.temperature_reply, reply)
            raise Unrelated

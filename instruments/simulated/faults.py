"""Faults that a simulated instrument can be told to have, so that users can rehearse them."""

from collections import Counter
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from instruments.errors import InstrumentError, PassingFault
from instruments.quantities import Whole
from instruments.roles import DriverSettings, Instrument
from instruments.settings import AnySpelling, Settings

LINK_FAULTS = ("timeout", "garbled", "disconnect", "broken")


class Fault(Settings):
    """One fault, and when it strikes."""

    kind: Annotated[
        Literal[
            "timeout",
            "garbled",
            "disconnect",
            "broken",
            "excursion",
            "stall",
            "lost_frames",
            "frozen_frames",
            "offset_step",
            "slip",
        ],
        AnySpelling,
    ]
    on: Annotated[Literal["connect", "set", "read", "move", "grab"], AnySpelling]
    """The operation that fails."""
    after: Whole = Field(default=0, ge=0)
    """How many such operations succeed first."""
    times: Whole = Field(default=1, ge=1)
    """How many in a row then fail."""


class FaultySettings(DriverSettings):
    """Keys that every simulated instrument has."""

    possible_faults: ClassVar[dict[str, tuple[str, ...]]]
    """Its operations, each with the faults that it can have besides those of any link."""

    faults: tuple[Fault, ...] = ()
    """They strike in the first part of a run, and not once it has been resumed."""

    @model_validator(mode="after")
    def _faults_can_strike(self) -> Self:
        possible = {"connect": (), **self.possible_faults}
        for fault in self.faults:
            if fault.on not in possible:
                raise ValueError(f"faults: on must be one of {', '.join(possible)}, not {fault.on}")
            if fault.kind not in (kinds := LINK_FAULTS + possible[fault.on]):
                raise ValueError(
                    f"faults: on {fault.on}, kind is one of {', '.join(kinds)}, not {fault.kind}"
                )
        return self


class SimulatedLink:
    """Counts an instrument's operations, and fails the ones that its `faults` name."""

    def __init__(self, instrument: Instrument, faults: tuple[Fault, ...]) -> None:
        self._label = instrument.label
        self._faults = faults if instrument.context.segment == 0 else ()
        self._done: Counter[str] = Counter()
        self._down = False
        self.on_trial = False
        """Meanwhile only a fault of the link strikes, and what succeeds is not counted."""

    def connect(self) -> None:
        """Mend a dropped link."""
        self._down = False
        self.perform("connect")

    def perform(self, operation: str) -> str | None:
        """Raises a link's fault; returns any other kind for the instrument to act out."""
        done = self._done[operation]
        due = (f for f in self._faults if f.on == operation and 0 <= done - f.after < f.times)
        kind = next((fault.kind for fault in due), None)
        if self.on_trial and kind not in LINK_FAULTS:
            kind = None
        self._done[operation] += kind is not None or not self.on_trial
        self._down |= kind == "disconnect"
        failed = f"{self._label}: {operation}: simulated fault"
        if self._down:
            raise PassingFault(f"{failed}: the link is down")
        if kind == "timeout":
            raise PassingFault(f"{failed}: no reply in time; received b''")
        if kind == "garbled":
            raise PassingFault(f"{failed}: the reply makes no sense; received b'\\xff\\x00'")
        if kind == "broken":
            raise InstrumentError(f"{failed}: the unit reports a failure")
        return kind

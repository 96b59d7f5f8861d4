"""What a run announces. Progress bars, the log, the JSON stream and the live page only listen."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar, Self

from instruments.quantities import format_duration
from instruments.roles import Frame
from procedures.findings import RUN, Code, Finding
from procedures.old_warnings import from_old_warning


@dataclass(frozen=True)
class Event:
    """Something that happened, at a time on the run's clock."""

    name: ClassVar[str]
    time_s: float = field(default=0.0, kw_only=True)
    part: str | None = field(default=None, kw_only=True)
    """The part that it is about, in a run that has parts."""

    def as_json(self) -> dict[str, Any]:
        """The event as plain data, for programs."""
        data = {"event": self.name, **asdict(self)}
        if self.part is None:
            del data["part"]
        return data


Listener = Callable[[Event], None]


@dataclass(frozen=True)
class Started(Event):
    """The instruments are connected; on a resumed run, `done` captures already exist."""

    name = "start"
    folder: str
    captures: int
    done: int
    simulated: bool


@dataclass(frozen=True)
class CameraTried(Event):
    """A few frames were taken before anything was set. The figures are the median pixel's."""

    name = "trial"
    frames: int
    lost_frames: int
    level_dn: float
    noise_dn: float
    rate_hz: float | None
    integration_time_s: float | None

    def in_words(self) -> dict[str, str]:
        """Each figure that is known, with its unit."""
        figures = {
            "integration time": self.integration_time_s
            and format_duration(self.integration_time_s),
            "level": f"{self.level_dn:.0f} DN",
            "noise": f"{self.noise_dn:.2f} DN",
            "rate": self.rate_hz and f"{self.rate_hz:.1f} frames/s",
            "lost": self.lost_frames and f"{self.lost_frames} frames",
        }
        return {name: words for name, words in figures.items() if words}


@dataclass(frozen=True)
class Preparing(Event):
    """The bench begins to move for a capture."""

    name = "preparing"
    id: int
    step: str
    conditions: str
    left_s: float | None
    """The bench time that the rest of the run should take."""


@dataclass(frozen=True)
class Settling(Event):
    """A reading on the way to a setpoint."""

    name = "settling"
    role: str
    temperature_c: float
    target_c: float
    band_k: float
    held_s: float
    hold_s: float


@dataclass(frozen=True)
class Waiting(Event):
    """A step's `wait` is running."""

    name = "waiting"
    waited_s: float
    wait_s: float


@dataclass(frozen=True)
class Reading(Event):
    """A line of the temperature log."""

    name = "reading"
    channel: str
    temperature_c: float


@dataclass(frozen=True)
class Prompted(Event):
    """The operator is asked to do something."""

    name = "prompt"
    message: str
    skipped: bool = False
    """Whether the operator chose beforehand to skip confirmations, so that nobody is waiting."""
    takes_reading: bool = False
    """Whether the answer may be the temperature on a source's panel."""


@dataclass(frozen=True)
class Grabbing(Event):
    """Frames are arriving."""

    name = "grabbing"
    id: int
    frames: int
    total: int


@dataclass(frozen=True)
class FrameSeen(Event):
    """A copy of a recent frame, for the live page. It is neither printed nor logged."""

    name = "frame"
    frame: Frame
    bits: int


@dataclass(frozen=True)
class Captured(Event):
    """A capture of the plan is safe on disk."""

    name = "capture"
    id: int
    step: str
    frames: int
    mean_dn: float
    integration_time_s: float | None


@dataclass(frozen=True)
class DriftChecked(Event):
    """An earlier level was taken again after a gap, and is safe on disk."""

    name = "drift_check"
    of_capture: int
    moved: bool | None
    """None if there were too few frames to tell."""
    pattern_dn: float | None
    allowed_dn: float | None


@dataclass(frozen=True)
class Retaking(Event):
    """A stack was thrown away, and will be taken again."""

    name = "retake"
    id: int
    message: str


@dataclass(frozen=True)
class Faulted(Event):
    """A passing fault, which will be retried."""

    name = "fault"
    role: str
    message: str


@dataclass(frozen=True)
class Resumed(Event):
    """The run goes on after a gap."""

    name = "resume"
    gap_s: float
    message: str


@dataclass(frozen=True)
class Warned(Event):
    """Something that the results must mention."""

    name = "warning"
    message: str
    code: Code | None = None
    """Only the journals of formats 1 and 2 have none."""
    about: list[str] = field(default_factory=lambda: [RUN])

    @classmethod
    def of(cls, finding: Finding) -> Self:
        """The event that announces a finding."""
        return cls(finding.message, finding.code, list(finding.about))

    @property
    def finding(self) -> Finding:
        """What it announces."""
        if self.code is None:
            return from_old_warning(self.message)
        return Finding.of(Code(self.code), self.message, self.about)


@dataclass(frozen=True)
class Noticed(Warned):
    """A warning that analysis will give again, so the session does not keep it."""


@dataclass(frozen=True)
class Parked(Event):
    """Parking one instrument has succeeded or finally failed."""

    name = "parked"
    role: str
    safe: bool
    message: str
    by_hand: bool = False


@dataclass(frozen=True)
class TakenOver(Event):
    """The run died or hung, and its watchdog took over the bench. Only the journal has this."""

    name = "watchdog"
    message: str


@dataclass(frozen=True)
class Processing(Event):
    """Work away from the bench begins: packing or analysing."""

    name = "stage"
    stage: str


@dataclass(frozen=True)
class Finished(Event):
    """The last event of a run."""

    name = "end"
    status: str
    verdict: str

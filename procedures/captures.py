"""A capture: what was asked for, what was measured, and how to reach its stored statistics."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from procedures.arrays import Array
from procedures.axes import Axis, Conditions

Section = Literal["captures", "drift_checks", "superseded"]
"""The groups of a session that hold captures."""

Plane = Literal[
    "mean",
    "variance",
    "min",
    "max",
    "difference_squared",
    "covariance",
    "row_means",
    "column_means",
]
UNCHANGED = "unchanged"
"""The setting of an axis that a plan leaves as the bench has it."""
NEAR_SHARE = 0.14
"""Within this share of the way to the next reference, a check sees under half the worst error."""
NEAR_K = 1.0
"""The same for a table that has only one level."""


@dataclass(frozen=True, repr=False)
class Labelled:
    """What selectors see of a capture, whether it is only planned or already stored."""

    id: int
    step: str
    conditions: Conditions

    def setting(self, axis: Axis) -> Hashable | None:
        """Equal for two captures that share a value of the axis; None if it is unknown."""
        value: Hashable | None = self.conditions.stated(axis)
        return value

    def repeats(self, other: "Labelled") -> bool:
        """Whether both were taken at the same conditions, as far as their labels tell.

        A condition that only one of them states does not set them apart. Where the source's level
        is not known, only the step can say that it was the same.
        """
        pairs = zip(self.conditions.apart_from(), other.conditions.apart_from(), strict=True)
        known = all(
            c.blackbody_c is not None or c.source == "lens_cap"
            for c in (self.conditions, other.conditions)
        )
        return all(a == b or None in (a, b) for a, b in pairs) and (
            known or self.step == other.step
        )

    def __str__(self) -> str:
        return f"capture {self.id} ({self.step}: {self.conditions})"

    def __repr__(self) -> str:
        return f"<{self}>"


@dataclass(frozen=True)
class Measured:
    """What the instruments said around a stack. None is not measured."""

    blackbody_before_c: float | None = None
    blackbody_after_c: float | None = None
    chamber_before_c: float | None = None
    chamber_after_c: float | None = None
    camera_c: float | None = None
    """The sensor's own temperature, which for an uncooled camera is its focal plane's."""
    housing_c: float | None = None
    integration_time_s: float | None = None
    started_s: float | None = None
    """On the run's clock, like `ended_s`."""
    ended_s: float | None = None
    dropped_frames: int = 0
    incomplete_frames: int = 0
    retakes: int = 0
    probe_before_c: float | None = None
    """Of the probe that stands for the blackbody's reading, if one is named."""
    probe_after_c: float | None = None


def _between(before: float | None, after: float | None, requested: float | None) -> float | None:
    return requested if before is None or after is None else (before + after) / 2


@dataclass(frozen=True, repr=False)
class Record(Labelled):
    """Everything about a finished capture but its arrays."""

    frames: int
    measured: Measured = Measured()
    segment: int = 0
    """Rises each time that the run is resumed, the camera reconnects or the computer sleeps."""

    def record_fields(self) -> dict[str, Any]:
        """The arguments that make a subclass's instance describe the same capture."""
        return {one.name: getattr(self, one.name) for one in fields(Record)}

    @property
    def blackbody_c(self) -> float | None:
        """As measured during the stack, or else as requested."""
        read = self.measured
        return _between(
            read.blackbody_before_c, read.blackbody_after_c, self.conditions.blackbody_c
        )

    @property
    def chamber_c(self) -> float | None:
        """As measured during the stack, or else as requested."""
        read = self.measured
        return _between(read.chamber_before_c, read.chamber_after_c, self.conditions.chamber_c)

    @property
    def integration_time_s(self) -> float | None:
        """As read back, or else as requested."""
        read_s = self.measured.integration_time_s
        return self.conditions.integration_time_s if read_s is None else read_s


def moments(captures: Sequence[Labelled]) -> dict[int, float]:
    """When each capture was taken, by id: in seconds if all are timed, and else by their order."""
    timed = {
        c.id: (c.measured.started_s + (c.measured.ended_s or c.measured.started_s)) / 2
        for c in captures
        if isinstance(c, Record) and c.measured.started_s is not None
    }
    in_order = {capture.id: float(capture.id) for capture in captures}
    return timed if len(set(timed.values())) == len(in_order) else in_order


@dataclass(frozen=True, repr=False)
class Capture(Record):
    """A stored capture. Arrays are read on demand, so that a session need not fit in memory."""

    read: Callable[[Plane], Array] = field(kw_only=True, compare=False)
    """Reads one statistic; raises DamagedCapture. A single frame has no temporal statistics."""
    apparent_c: float | None = field(default=None, kw_only=True)
    """Analysis sets this where blackbodies differ in emissivity, to put them on one scale."""

    @property
    def level_c(self) -> float | None:
        """The temperature that counts should follow smoothly, from one blackbody to another."""
        return self.blackbody_c if self.apparent_c is None else self.apparent_c

    @property
    def mean(self) -> Array:
        """Each pixel's mean over the frames, in float64."""
        return self.read("mean")

    @property
    def variance(self) -> Array | None:
        """Each pixel's temporal variance (ddof 1), or None for a single frame."""
        return self.read("variance") if self.frames > 1 else None

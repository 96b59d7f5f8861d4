"""What a comparison of an earlier calibration A with a later one B finds."""

from dataclasses import dataclass, field

from procedures.summary import Check, LimitResult


@dataclass(frozen=True)
class Difference:
    """The rms by which the tables differ on an even scene like one of A's, by A's responsivity."""

    conditions: str
    total_mk: float
    gain_mk: float
    """What is left once the offsets are matched at the level of B's own source."""
    offset_mk: float
    """What matching them takes out."""


@dataclass(frozen=True)
class Drift:
    """How far B's curves lie from A's: at one level in mid-range, and over A's range."""

    level_dn: float
    integration_time_s: float | None
    gain_rms_percent: float
    gain_worst_percent: float
    offset_rms_dn: float
    offset_worst_dn: float
    offset_apart_from_gain_rms_dn: float
    over_range: list[Difference]


@dataclass(frozen=True)
class Pixel:
    """A bad pixel, and the rules that it fails."""

    row: int
    column: int
    reasons: list[str]


@dataclass(frozen=True)
class PixelChanges:
    """The count of bad pixels on each side, and the pixels that differ."""

    a: int
    b: int
    new: list[Pixel]
    healed: list[Pixel]
    not_tested_again: int


@dataclass(frozen=True)
class Change:
    """One figure as A and B measured it."""

    a: float | None
    b: float | None
    change_percent: float | None


@dataclass(frozen=True)
class Trial:
    """How the tables of A and B do on one of B's captures."""

    capture: int
    conditions: str
    in_range: bool
    """Whether A was fitted or checked under such conditions. Beyond them it promised nothing."""
    b_fitted_on_it: bool
    a_when_made: Check | None
    """A's own check under the same conditions."""
    a: Check
    """The check of A's table over the pixels that are good in both A and B."""
    a_with_new_bad: Check | None
    """The same over all the pixels that are good in A, if some of those have gone bad."""
    b: Check | None

    @property
    def judged(self) -> bool:
        """Whether it has a say in the answer."""
        return self.in_range and self.a.residual_dn is not None


@dataclass(frozen=True)
class Answer:
    """Whether it is time to recalibrate. `recalibrate` is None if that cannot be told."""

    recalibrate: bool | None
    reasons: list[str]
    limits: list[LimitResult] = field(default_factory=list)
    """A's limits, judged on B's captures."""


@dataclass(frozen=True)
class FieldAnswer:
    """Whether B's table is good by A's limit. `good` is None if that cannot be told."""

    good: bool | None
    reason: str


@dataclass(frozen=True, kw_only=True)
class Comparison(Answer):
    """The answer, and all that changed."""

    tables: dict[str, str | None]
    """The names of the tables that were compared, under `a` and `b`."""
    drift: Drift | None
    field_table: FieldAnswer | None
    """If B's table is unchecked or of another method, so that A is the measure of it."""
    bad_pixels: PixelChanges
    netd_mk: Change
    responsivity_dn_per_k: Change
    checks: list[Trial]
    warnings: list[str]

"""The parts of a recipe that steer the analysis, tables and limits apart."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from instruments.quantities import (
    Band,
    Percent,
    Positive,
    Temperature,
    TemperatureDifference,
    Whole,
)
from instruments.settings import AnySpelling, Settings
from procedures.axes import INTEGRATION_TIME
from procedures.captures import Labelled
from procedures.correction.replacement import ReplacementMethod
from procedures.errors import InputError
from procedures.selectors import Item, Selector, listing, select
from procedures.sweeps import one_or_more

Index = Annotated[Whole, Field(ge=0)]
Indices = Annotated[tuple[Index, ...], one_or_more(int)]
FileNames = Annotated[tuple[str, ...], one_or_more(str)]
RuleName = Annotated[
    Literal[
        "dead",
        "over_responsive",
        "stuck",
        "saturated",
        "noisy",
        "netd",
        "offset",
        "nonlinear",
        "blinking",
    ],
    AnySpelling,
]


class Response(Settings):
    """The captures behind responsivity, NETD and most bad-pixel rules."""

    low: Selector = ()
    """With `high`; by default the first table's levels."""
    high: Selector = ()
    noise: Selector = ()
    """By default the capture nearest midway between them."""
    linear_within: Annotated[Percent, Positive] = 1.0
    """How far from a line the linear range may stray, as a share of its span."""
    smooth_within: Annotated[Percent, Positive] = 1.0
    """How far from a smooth curve through the others a level may lie, as a share of their span."""

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if bool(self.low) != bool(self.high):
            raise ValueError("give both low and high, or neither")
        return self


class Thresholds(Settings):
    """Where each bad-pixel rule draws its line."""

    dead: float = Field(default=0.5, gt=0, lt=1)
    """Response under this times the typical one. Unless it is given, a wide spread lowers it."""
    over_responsive: float = Field(default=1.5, gt=1)
    """Response over this times the typical one."""
    stuck: float = Field(default=0.0, ge=0)
    """A change between the levels of no more than this many counts."""
    saturated: float = Field(default=0.0, ge=0)
    """Within this many counts of either end of the range."""
    noisy: float = Field(default=2.0, gt=1)
    """Temporal noise over this times the mean."""
    netd: float = Field(default=3.0, gt=1)
    """NETD over this times the mean of the pixels that pass."""
    netd_start: Annotated[TemperatureDifference, Positive] = 1.0
    """The first threshold of the NETD rule's iteration."""
    offset: float = Field(default=8.0, gt=0)
    """Robust sigmas from the local median."""
    nonlinear: float = Field(default=8.0, gt=1)
    """Misfit to a line over this times the typical misfit."""
    blinking: float = Field(default=5.5, gt=0)
    """Robust sigmas of frame-to-frame correlation."""
    blinking_range: float = Field(default=8.0, gt=0)
    """Robust sigmas of the range within a stack."""
    line: Percent = Field(default=50.0, gt=0, le=100)
    """The share of bad pixels that makes a bad row or column."""


class BadPixels(Settings):
    """How bad pixels are found and replaced."""

    rules: tuple[RuleName, ...] | None = None
    """By default all of them."""
    thresholds: Thresholds = Thresholds()
    listed: FileNames = ()
    """Lists of row and column, or earlier calibrations, whose pixels are bad too."""
    replacement: Annotated[ReplacementMethod, AnySpelling] = "median"


class Circle(Settings):
    """In pixels."""

    row: float
    column: float
    radius: float = Field(gt=0)


class Region(Settings):
    """The part of the frame that is analysed and corrected. Rows and columns count from 0."""

    rows: tuple[Index, Index] | None = None
    """The first and the last to keep."""
    columns: tuple[Index, Index] | None = None
    exclude_rows: Indices = ()
    exclude_columns: Indices = ()
    circle: Circle | None = None
    """For a round source that does not fill the view."""


class Target(Settings):
    """The point target for SCR."""

    row: Index
    column: Index
    size: Literal[1, 3] = 1


class Uniformity(Settings):
    """The two stacks for PRNU and DSNU."""

    dark: Selector
    bright: Selector


TIMES_FOR_PHOTON_TRANSFER = 3


class PhotonTransfer(Settings):
    """The detector's gain, read noise and well, from the growth of its noise."""

    captures: Selector
    """A sweep of integration times before one source, from nearly empty wells to full ones."""
    dark: Selector = ()
    """The same with no flux, if the camera can be darkened."""

    def check(self, captures: Sequence[Labelled]) -> None:
        """Refuse a sweep in which more than the integration time changes."""
        for key in ("captures", "dark"):
            where = ("photon_transfer", key)
            own = select(getattr(self, key), captures, where)
            if len({capture.conditions.apart_from(INTEGRATION_TIME) for capture in own}) > 1:
                raise InputError(f"must differ in integration time alone:{listing(own)}", where)
            times = {capture.setting(INTEGRATION_TIME) for capture in own} - {None}
            if key == "captures" and len(times) < TIMES_FOR_PHOTON_TRANSFER:
                least = TIMES_FOR_PHOTON_TRANSFER
                raise InputError(f"needs {least} integration times or more:{listing(own)}", where)


class Radiometry(Settings):
    """The fit from counts to radiance and temperature."""

    captures: Selector
    table: str | None = None
    """By default the first."""
    band: Band | None = None
    """By default the camera's."""
    response: FileNames = ()
    """Spectral curves, which are multiplied together; instead of a band."""
    emissivity: float | None = Field(default=None, gt=0, le=1)
    """By default the blackbody's."""
    ambient: Temperature | None = None
    """What the blackbody reflects when there is no chamber; by default the room."""

    @model_validator(mode="after")
    def _one_spectrum(self) -> Self:
        if self.band and self.response:
            raise ValueError("give a band or response curves, not both")
        return self


class Indication(Settings):
    """How far the temperatures that a camera gives are from those of the blackbody."""

    captures: Selector = ()
    """By default every open view of the blackbody."""
    spot: Circle | None = None
    """By default central, and small enough for a cavity that fills a tenth of the view."""

    def among(self, labels: Sequence[Item]) -> list[Item]:
        """Raises InputError if the selector names a capture of anything else."""
        where = ("indication", "captures")
        chosen = select(self.captures, labels, where)
        seen = [
            c for c in labels if c.conditions.unobstructed and c.conditions.blackbody_c is not None
        ]
        if others := [capture for capture in chosen if capture not in seen]:
            raise InputError(
                f"must be open views of the blackbody at stated temperatures:{listing(others)}",
                where,
            )
        return chosen or seen


class StrayRadiation(Settings):
    """The warm shield's own radiation."""

    captures: Selector
    """At each chamber temperature: two or more blackbody temperatures, shield out and in."""

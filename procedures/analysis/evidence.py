"""What analysis is given, and how it says what it could not do."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeVar

import numpy as np

from instruments.planck import Spectrum
from instruments.readout import Polarity, Readout, TemperatureValues
from procedures.arrays import Array, Mask
from procedures.blackbody import Blackbody
from procedures.captures import Capture, Labelled
from procedures.errors import InputError, Location
from procedures.findings import Code, Finding
from procedures.recipe.model import Recipe
from procedures.recipe.region import region_mask
from procedures.selectors import Selector, select

Value = TypeVar("Value")
Section = TypeVar("Section")


@dataclass(frozen=True)
class Setup:
    """The facts of the camera and the source that analysis may use."""

    shape: tuple[int, int]
    bits: int | None = None
    band_um: tuple[float, float] | None = None
    blackbodies: Mapping[str, Blackbody] = field(default_factory=dict)
    """By their names under `blackbodies`. A lone one, as in any import, has the empty name."""
    room_c: float | None = None
    polarity: Polarity | None = None
    """As the user stated it."""
    exclude_rows: Sequence[int] = ()
    exclude_columns: Sequence[int] = ()
    pixel_values: Literal["raw", "corrected", "temperature"] | None = None
    """As the user stated it."""
    scale_k: float | None = None
    """Only for temperatures, which are `zero_c` + `scale_k` × value."""
    zero_c: float = 0.0

    def blackbody_of(self, capture: Labelled) -> Blackbody:
        """The one that a capture saw."""
        return self.blackbodies.get(capture.conditions.using or "", Blackbody())

    def read_as(self, readout: Readout) -> "Setup":
        """With what a bench file or manifest says of the frames. Raises InputError."""
        keys = {key: getattr(readout, key) for key in Readout.model_fields}
        keys["pixel_values"] = readout.stated_values
        if isinstance(values := readout.stated_values, TemperatureValues):
            keys |= {"pixel_values": values.kind, "scale_k": values.scale, "zero_c": values.zero}
            keys["polarity"] = "rising"
        setup = replace(self, **keys)
        setup.excluded()
        return setup

    def excluded(self) -> Mask:
        """The pixels that hold no image. Raises InputError if a line is off the frame."""
        mask = np.zeros(self.shape, bool)
        named = {"rows": (mask, self.exclude_rows), "columns": (mask.T, self.exclude_columns)}
        for name, (lines, indices) in named.items():
            if max(indices, default=0) >= len(lines):
                raise InputError(
                    f"camera.exclude_{name}: the frame's {name} are 0 to {len(lines) - 1}, "
                    f"not {max(indices)}"
                )
            lines[list(indices)] = True
        if mask.all():
            raise InputError("camera.exclude_rows and exclude_columns leave no pixel")
        return mask


@dataclass(frozen=True)
class Evidence:
    """A session's contents."""

    setup: Setup
    captures: Sequence[Capture]
    absent: Sequence[Labelled] = ()
    """Planned, but not taken yet or not readable."""
    drift_checks: Sequence[Capture] = ()
    """Each has the id of the capture that it repeats."""
    superseded: Sequence[Capture] = ()
    """Earlier takes of captures that were taken again."""
    attachments: Mapping[str, Array] = field(default_factory=dict)
    """The pixel lists and spectral curves that the recipe names, by that name."""
    how_to_retake: str = "Take them again"
    """The advice for references that must be taken again, in the application's own terms."""

    @property
    def labels(self) -> list[Labelled]:
        """Everything that selectors may name."""
        return sorted([*self.captures, *self.absent], key=lambda capture: capture.id)

    def without(self, damaged: Sequence[Capture]) -> "Evidence":
        """The same evidence, with captures that could not be read counted as absent."""
        absent = [*self.absent, *(Labelled(c.id, c.step, c.conditions) for c in damaged)]
        return replace(self, captures=[c for c in self.captures if c not in damaged], absent=absent)

    def select(self, selector: Selector, where: Location) -> list[Capture]:
        """The selected captures that exist."""
        return taken(select(selector, self.labels, where))


def region_of(recipe: Recipe, setup: Setup) -> Mask:
    """The pixels that count. Raises InputError if the recipe's region does not suit the camera."""
    region = region_mask(recipe, setup.shape) & ~setup.excluded()
    if not region.any():
        raise InputError("holds only pixels that the camera's settings exclude", ("region",))
    return region


def spectrum_of(
    recipe: Recipe, attachments: Mapping[str, Array], camera_band_um: tuple[float, float] | None
) -> Spectrum | None:
    """The camera's spectral response, if the recipe or the camera's band gives it."""
    section = recipe.radiometry
    if section and section.response:
        try:
            return Spectrum.of_curves([attachments[name] for name in section.response])
        except ValueError as error:
            raise InputError(str(error), ("radiometry", "response")) from error
    band = (section.band if section else None) or camera_band_um
    return Spectrum.of_band(band) if band else None


class Unmeasurable(Exception):
    """A figure's data is missing. It becomes null, with this reason."""


@dataclass
class Notes:
    """Findings, and why figures are null. A stage fills its own, and returns it."""

    findings: list[Finding] = field(default_factory=list)
    missing: dict[str, str] = field(default_factory=dict)

    def __add__(self, other: "Notes") -> "Notes":
        return Notes(self.findings + other.findings, self.missing | other.missing)

    def null(self, figures: Sequence[str], reason: object, name: str | None = None) -> None:
        """Record why figures are null; with a name for them, as a finding too."""
        self.missing.update(dict.fromkeys(figures, str(reason)))
        if name is not None:
            message = f"{name} could not be measured: {reason}."
            self.findings.append(Finding.of(Code.NOT_MEASURED, message))

    def measured(
        self, key: str, measure: Callable[[], Value], name: str | None = None
    ) -> Value | None:
        """What `measure` gives; or None, with the reason recorded as `null` does."""
        try:
            return measure()
        except Unmeasurable as reason:
            self.null([key], reason, name)
            return None

    def if_asked(
        self, key: str, name: str, section: Section | None, measure: Callable[[Section], Value]
    ) -> Value | None:
        """A figure that needs a section of the recipe. Only then is its absence a finding."""
        if section is None:
            self.null([key], f"the recipe has no {key} section")
            return None
        return self.measured(key, lambda: measure(section), name)


def taken(labels: Iterable[Labelled]) -> list[Capture]:
    """Those of the labels whose captures exist."""
    return [label for label in labels if isinstance(label, Capture)]


def numbers(captures: Sequence[Labelled]) -> str:
    """Such as `captures 3, 4 and 9`."""
    ids = [str(capture.id) for capture in captures]
    if len(ids) == 1:
        return str(captures[0])
    listed, last = (ids[:8], f"{len(ids) - 8} more") if len(ids) > 9 else (ids[:-1], ids[-1])
    return f"captures {', '.join(listed)} and {last}"


def attempt(measure: Callable[[], Value]) -> Value | Unmeasurable:
    """The value, or the reason that there is none, to be passed on."""
    try:
        return measure()
    except Unmeasurable as reason:
        return reason


def known(value: Value | Unmeasurable) -> Value:
    """What `attempt` gave; its reason is raised again."""
    if isinstance(value, Unmeasurable):
        raise value
    return value


def or_none(value: Value | Unmeasurable) -> Value | None:
    """What `attempt` gave, without the reason."""
    return None if isinstance(value, Unmeasurable) else value


def with_uses_named(recipe: Recipe, evidence: Evidence) -> Evidence:
    """Mark what a table uses as a sky or as its shutter, where an import left that unstated."""
    conditions = {capture.id: capture.conditions for capture in evidence.captures}
    for name, method in recipe.tables.items():
        for key in method.skies:
            for sky in evidence.select(getattr(method, key), ("tables", name, key)):
                conditions[sky.id] = replace(
                    conditions[sky.id], source=sky.conditions.source or "sky"
                )
        for closed in method.shutters(evidence.labels, ("tables", name)):
            if closed.id in conditions:
                conditions[closed.id] = replace(conditions[closed.id], shutter="closed")
    captures = [replace(c, conditions=conditions[c.id]) for c in evidence.captures]
    return replace(evidence, captures=captures)

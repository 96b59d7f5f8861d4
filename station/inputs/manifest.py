"""An import manifest: which files hold which captures, and under what conditions."""

import unicodedata
from dataclasses import dataclass, replace
from math import isclose
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from instruments.quantities import Band, Temperature, Whole, format_duration
from instruments.readout import Readout
from instruments.settings import Settings
from procedures.axes import (
    AXES,
    Conditions,
    with_axes,
)
from procedures.captures import Measured
from procedures.errors import InputError
from procedures.sweeps import MAX_CAPTURES
from station.frames import RawLayout, Recording, open_recording
from station.frames.stack import describe_shape
from station.inputs.capture_times import WrittenMoment, seconds_since_the_first
from station.inputs.document import Document
from station.inputs.manifest_table import read_manifest_table
from station.text.workbook import WORKBOOK_SUFFIXES

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES)

_Text = Annotated[str, Field(min_length=1)]


class CameraFacts(Readout):
    """What the files do not say about the camera."""

    bits: Annotated[Whole, Field(ge=1, le=32)] | None = None
    band: Band | None = None
    model: str | None = None
    serial: str | None = None


@with_axes(swept=False)
class CaptureEntry(Settings):
    """One stack of frames. A condition that is left out is unknown."""

    step: Annotated[_Text, AfterValidator(lambda step: unicodedata.normalize("NFC", step))]
    files: Annotated[
        list[_Text],
        BeforeValidator(lambda written: written if isinstance(written, list) else [written]),
        Field(min_length=1),
    ]
    """A file, a folder or a pattern, or a list of them, relative to the manifest."""
    dataset: str | None = None
    """The array to read from a file that holds several."""
    time: WrittenMoment | None = None
    """When it was taken. Without it, captures are taken to be evenly spaced, in this order."""
    sensor_temperature: Temperature | None = None
    """Of the focal plane, as the camera reported it."""
    housing_temperature: Temperature | None = None


class ManifestFile(Settings):
    """A manifest as it is written."""

    camera: CameraFacts = Field(default_factory=CameraFacts)
    emissivity: Annotated[float, Field(gt=0, le=1)] | None = None
    ambient: Temperature | None = None
    """The room that the blackbody reflects."""
    raw: RawLayout | None = None
    swap_bytes: bool = False
    """Whether the counts were saved with their bytes in the wrong order, in whatever format."""
    captures: list[CaptureEntry] = Field(min_length=1, max_length=MAX_CAPTURES)


@dataclass(frozen=True)
class RecordedCapture:
    """A capture whose files have been found and whose headers are sound."""

    step: str
    conditions: Conditions
    recording: Recording
    measured: Measured


@dataclass(frozen=True)
class Manifest:
    """Captures of one frame size. None is stated by neither the manifest nor the files."""

    text: str
    bits: int | None
    band_um: tuple[float, float] | None
    emissivity: float | None
    ambient_c: float | None
    readout: Readout
    identity: dict[str, str]
    captures: tuple[RecordedCapture, ...]
    warnings: tuple[str, ...]
    """Where the manifest overrules a file's header, and doubts about how files were read."""


def read_manifest(path: Path) -> Manifest:
    """Read YAML or a table, and check the header of every file that it names."""
    is_table = path.suffix.lower() in _TABLE_SUFFIXES
    document = read_manifest_table(path) if is_table else Document.read(path)
    written = document.validate(ManifestFile)
    with document.blamed():
        starts_s = seconds_since_the_first([entry.time for entry in written.captures])
    captures: list[RecordedCapture] = []
    for number, entry in enumerate(written.captures):
        try:
            recording = open_recording(
                entry.files,
                named_in=path,
                raw=written.raw,
                dataset=entry.dataset,
                swap_bytes=written.swap_bytes,
            )
            if captures and recording.shape != captures[0].recording.shape:
                raise InputError(
                    f"{recording.files[0][0]}: has frames of {describe_shape(recording.shape)}, "
                    f"but the first capture's have {describe_shape(captures[0].recording.shape)}"
                )
        except InputError as error:
            raise document.error(str(error), ("captures", number, "files")) from error
        measured = Measured(
            camera_c=_stated_or(entry.sensor_temperature, recording.camera_c),
            housing_c=_stated_or(entry.housing_temperature, recording.housing_c),
            started_s=starts_s[number],
        )
        captures.append(
            RecordedCapture(entry.step, _conditions(entry, recording), recording, measured)
        )
    camera = written.camera
    depths = {capture.recording.bits for capture in captures} - {None}
    if camera.bits is None and len(depths) > 1:
        raise document.error("the files' headers state different bit depths; state `bits`")
    named = next((c.recording.camera for c in captures if c.recording.camera), None)
    serial = next((c.recording.serial for c in captures if c.recording.serial), None)
    identity = {"model": camera.model or named, "serial": camera.serial or serial}
    doubts = dict.fromkeys(doubt for c in captures for doubt in c.recording.warnings)
    return Manifest(
        text=document.text,
        bits=camera.bits or next(iter(depths), None),
        band_um=camera.band,
        emissivity=written.emissivity,
        ambient_c=written.ambient,
        readout=camera,
        identity={key: value for key, value in identity.items() if value},
        captures=tuple(captures),
        warnings=(*_overruled_times(document, captures), *doubts),
    )


def _conditions(entry: CaptureEntry, recording: Recording) -> Conditions:
    stated = Conditions(**{axis.field: getattr(entry, axis.name) for axis in AXES})
    time_s = _stated_or(stated.integration_time_s, recording.integration_time_s)
    return replace(stated, integration_time_s=time_s)


def _stated_or(stated: float | None, in_header: float | None) -> float | None:
    return in_header if stated is None else stated


def _overruled_times(document: Document, captures: list[RecordedCapture]) -> tuple[str, ...]:
    return tuple(
        f"{document.place(('captures', number))}: the integration time of "
        f"{format_duration(stated_s)} is used, but the file's header says {format_duration(own_s)}"
        for number, capture in enumerate(captures)
        if (stated_s := capture.conditions.integration_time_s) is not None
        and (own_s := capture.recording.integration_time_s)
        and not isclose(stated_s, own_s, rel_tol=1e-3)
    )

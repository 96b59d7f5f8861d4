"""An import manifest: which files hold which captures, and under what conditions."""

import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from math import isclose
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from instruments.quantities import Band, Temperature, Whole, format_duration
from instruments.readout import Readout
from instruments.settings import Settings
from instruments.traceability import Certificate, Tolerances
from procedures.axes import (
    AXES,
    BLACKBODY,
    CHAMBER,
    Conditions,
    with_axes,
)
from procedures.blackbody import Blackbody
from procedures.captures import Measured
from procedures.errors import InputError
from procedures.sweeps import MAX_CAPTURES
from station.frames import RawLayout, Recording, open_recording
from station.frames.stack import describe_shape
from station.inputs.capture_times import WrittenMoment, seconds_since_the_first
from station.inputs.document import Document
from station.inputs.manifest_table import read_manifest_table
from station.inputs.naming.tokens import is_plausible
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
    apparent: bool = False
    """The blackbody's temperatures are apparent ones, so that its emissivity is accounted for."""
    ambient: Temperature | None = None
    """The room that the blackbody reflects."""
    certificate: Certificate | None = None
    """That of the blackbody's reading."""
    tolerances: Tolerances | None = None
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
    blackbody: Blackbody
    measured_on: str | None
    """The ISO date of the last capture."""
    ambient_c: float | None
    readout: Readout
    identity: dict[str, str]
    captures: tuple[RecordedCapture, ...]
    warnings: tuple[str, ...]
    """Where the manifest overrules a file's header, and doubts about how files were read."""


def read_manifest(source: Path | Mapping[str, Any]) -> Manifest:
    """Read YAML, a table or a mapping, and check the header of every file that it names."""
    if isinstance(source, Mapping):
        path, document = None, Document.of(source, "the manifest")
    else:
        is_table = source.suffix.lower() in _TABLE_SUFFIXES
        path, document = source, read_manifest_table(source) if is_table else Document.read(source)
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
    identity, mixed = _identity(document, camera, captures)
    doubts = dict.fromkeys(doubt for c in captures for doubt in c.recording.warnings)
    dates = (str(c.time.date()) for c in written.captures if isinstance(c.time, datetime))
    return Manifest(
        text=document.text,
        bits=camera.bits or next(iter(depths), None),
        band_um=camera.band,
        measured_on=max(dates, default=None),
        blackbody=Blackbody(
            1.0 if written.apparent else written.emissivity, written.apparent
        ).traced(written.certificate, written.tolerances),
        ambient_c=written.ambient,
        readout=camera,
        identity=identity,
        captures=tuple(captures),
        warnings=(
            *mixed,
            *_overruled_times(document, captures),
            *_unlikely_temperatures(document, captures),
            *doubts,
        ),
    )


def _identity(
    document: Document, camera: CameraFacts, captures: list[RecordedCapture]
) -> tuple[dict[str, str], list[str]]:
    """The camera, and warnings. Files of several are refused, unless the manifest names one."""
    files = [file for capture in captures for file in capture.recording.files][::-1]
    models = {stack.camera: path for path, stack in files if stack.camera}
    serials = {stack.serial: path for path, stack in files if stack.serial}
    identity, warnings = {}, []
    for key, stated, found in (("model", camera.model, models), ("serial", camera.serial, serials)):
        if len(found) > 1:
            (one, first), (other, second) = sorted(found.items(), key=lambda item: item[1])[:2]
            cause = f"{first} is from the camera {one!r}, but {second} is from {other!r}"
            if not (stated or camera.serial):
                raise document.error(
                    f"{cause}. Import each camera's files by themselves. If they are of one "
                    f"camera after all, state its `{key}` under `camera` in this manifest, "
                    "and import that"
                )
            warnings.append(f"{cause}. They are taken to be of one camera, as the manifest says.")
        if name := stated or (next(iter(found)) if len(found) == 1 else None):
            identity[key] = name
    return identity, warnings


def _unlikely_temperatures(document: Document, captures: list[RecordedCapture]) -> Iterator[str]:
    for number, capture in enumerate(captures):
        for axis in (BLACKBODY, CHAMBER):
            celsius = capture.conditions.stated(axis)
            if celsius is not None and not is_plausible(celsius):
                yield (
                    f"{document.place(('captures', number))}: a {axis.name} at {celsius:g} °C is "
                    "hardly possible; check its unit"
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

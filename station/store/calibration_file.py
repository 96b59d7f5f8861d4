"""calibration.h5."""

import json
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from instruments.planck import Spectrum
from procedures.arrays import Span
from procedures.correction.calibration import Calibration
from procedures.correction.operating_point import COORDINATES
from procedures.correction.radiometry import CountsModel, RadiometricFit
from procedures.correction.tables import Form, Table, TableSet, source_levels
from procedures.errors import InputError
from procedures.findings import Code, Finding
from procedures.methods.registry import METHODS
from procedures.reasons import Reason
from procedures.summary import Summary
from station.store import hdf
from station.store.atomic import replacing
from station.store.parts_file import refuse_parts
from station.store.run_folder import RunFolder
from station.store.source_map_group import read_source_map, write_source_map
from station.store.summary_json import parse_summary

_MAPS = {
    "responsivity_dn_per_k": ("responsivity", "counts/K"),
    "netd_mk": ("netd", "mK"),
    "netd_without_drift_mk": ("netd_without_drift", "mK"),
}
_FIT_SPANS = ("temperatures_c", "levels_dn", "integration_times_s")


def save_calibration(path: Path, calibration: Calibration) -> None:
    """Write it whole, or not at all."""
    with replacing(path) as partial, hdf.creating(partial) as file:
        root = file.root
        hdf.write_attributes(
            root,
            {
                "kind": "calibration",
                "format_version": hdf.FORMAT_VERSION,
                "session_id": calibration.session_id,
                "simulated": calibration.simulated,
                "verdict": calibration.typed_summary.verdict,
                "replacement": calibration.replacement,
            },
        )
        hdf.write_string(root, "summary", json.dumps(calibration.summary, ensure_ascii=False))
        flags = hdf.write_array(root, "bad_pixels", calibration.bad_pixels, "a bit per reason")
        flags.attrs.update({reason.key: reason.value for reason in Reason})
        hdf.write_array(root, "region", calibration.region.astype(np.uint8), "1 is calibrated")
        for attribute, (name, units) in _MAPS.items():
            if (image := getattr(calibration, attribute)) is not None:
                hdf.write_array(root, name, image, units)
        group = root.create_group("tables")
        for tables in calibration.tables.values():
            _write_set(group.create_group(_group_name(tables.name)), tables, calibration.simulated)
        if calibration.radiometry:
            _write_radiometry(root.create_group("radiometry"), calibration.radiometry)
        if calibration.source_map:
            write_source_map(root.create_group("source_map"), calibration.source_map)


def calibration_file(path: Path) -> Path:
    """The path itself, or the calibration in a run's folder."""
    if not path.is_dir():
        return path
    refuse_parts(path)
    folder, judged = RunFolder(path), None
    if not folder.calibration.exists():
        with suppress(OSError, ValueError):
            judged = parse_summary(folder.summary.read_bytes()).checked_calibration
    if judged:
        raise InputError(
            f"{path}: holds no calibration, since that run only judged {judged}. Use that one, or "
            "fit a new one on the run's captures with station replay and --recipe."
        )
    return folder.calibration


def load_calibration(path: str | Path) -> Calibration:
    """Load a calibration file, or the one in a run's folder."""
    file = calibration_file(Path(path))
    with hdf.opened(file, "calibration") as root:
        stored = hdf.read_attributes(root)
        summary = json.loads(hdf.read_string(root, "summary"))
        typed = Summary.from_json(summary)
        if finding := _superseded(file, typed):
            summary = typed.with_findings([*typed.findings, finding]).as_json()
        fitted = [name for name, table in typed.tables.items() if table.problem is None]
        maps: dict[str, Any] = {
            attribute: hdf.read_array(root, name)
            for attribute, (name, _) in _MAPS.items()
            if name in root
        }
        return Calibration(
            tables={
                name: _read_set(root["tables"][_group_name(name)], file, typed) for name in fitted
            },
            bad_pixels=hdf.read_array(root, "bad_pixels"),
            region=hdf.read_array(root, "region").astype(bool),
            replacement=stored["replacement"],
            session_id=stored["session_id"],
            simulated=stored["simulated"],
            camera=typed.camera,
            summary=summary,
            radiometry=_read_radiometry(root["radiometry"]) if "radiometry" in root else None,
            source_map=read_source_map(root["source_map"]) if "source_map" in root else None,
            **maps,
        )


def _superseded(file: Path, summary: Summary) -> Finding | None:
    """A folder keeps an earlier run's calibration until the new one is whole."""
    folder = RunFolder(file.parent)
    running = {hdf.session_id_of(header) for header in folder.headers if header.exists()}
    if file != folder.calibration or not running - {None, summary.session_id}:
        return None
    serial = summary.camera.get("serial")
    whose = f"the camera {serial}" if serial else "a camera with no serial number"
    message = (
        f"This calibration is of {whose}, from an earlier run. The latest run in {folder.path} "
        "is unfinished, and may be of another camera."
    )
    return Finding.of(Code.SUPERSEDED, message)


def _group_name(table: str) -> str:
    """A table's name is free text, in which HDF5 would read a slash or a lone dot as a path."""
    return "%2E" if table == "." else table.replace("%", "%25").replace("/", "%2F")


def _write_set(group: hdf.Node, tables: TableSet, simulated: bool) -> None:
    about = {
        "name": tables.name,
        "method": tables.method,
        "per": tables.per,
        "simulated": simulated,
    }
    if tables.per is None:
        _write_table(group, tables.members[0], tables.form, about)
        return
    hdf.write_attributes(group, {**about, "members": len(tables.members)})
    for index, member in enumerate(tables.members):
        _write_table(group.create_group(str(index)), member, tables.form, {})


def _write_table(group: hdf.Node, table: Table, form: type[Form], about: dict[str, Any]) -> None:
    for name, plane in table.planes.items():
        hdf.write_array(group, name, plane, form.unit_of(name))
    hdf.write_attributes(
        group,
        {
            **about,
            **{coordinate.range_name: span for coordinate, span in table.ranges.items()},
            **{f"constant_{name}": value for name, value in table.constants.items()},
            "levels_dn": table.levels_dn,
            "source_levels_dn": table.source_levels_dn,
            "references": table.references,
            "value": table.value,
        },
    )


def _read_set(group: hdf.Node, file: Path, summary: Summary) -> TableSet:
    stored = hdf.read_attributes(group)
    if stored["method"] not in METHODS:
        raise InputError(f"{file}: uses the method {stored['method']!r}, from a newer station")
    groups = (
        [group[str(index)] for index in range(stored["members"])] if "per" in stored else [group]
    )
    members, method = tuple(_read_table(own, summary) for own in groups), stored["method"]
    return TableSet(stored["name"], method, METHODS[method], members, stored.get("per"))


def _read_table(group: hdf.Node, summary: Summary) -> Table:
    stored = hdf.read_attributes(group)
    # Format 1 has no source_levels_dn, but its summary gives the references' means.
    first_dn, last_dn = stored.get("source_levels_dn") or source_levels(
        [(c, c.mean_dn or 0.0) for c in summary.captures if c.id in stored["references"]]
    )
    return Table(
        planes={name: hdf.read_array(group, name) for name in group},
        constants={
            k.removeprefix("constant_"): v for k, v in stored.items() if k.startswith("constant_")
        },
        references=tuple(stored["references"]),
        levels_dn=tuple(stored["levels_dn"]),
        ranges={one: own for one in COORDINATES if (own := _span(stored.get(one.range_name)))},
        source_levels_dn=(first_dn, last_dn),
        value=stored.get("value"),
    )


def _write_radiometry(group: hdf.Node, fit: RadiometricFit) -> None:
    hdf.write_array(group, "wavelength", fit.spectrum.wavelength_um, "um")
    hdf.write_array(group, "weight", fit.spectrum.weight_um, "um")
    spans = {name: getattr(fit, name) for name in _FIT_SPANS}
    hdf.write_attributes(group, {**spans, "table": fit.table, "models": len(fit.models)})
    for index, model in enumerate(fit.models):
        hdf.write_attributes(group.create_group(str(index)), asdict(model))


def _read_radiometry(group: hdf.Node) -> RadiometricFit:
    stored = hdf.read_attributes(group)
    return RadiometricFit(
        tuple(CountsModel(**hdf.read_attributes(group[str(n)])) for n in range(stored["models"])),
        Spectrum(hdf.read_array(group, "wavelength"), hdf.read_array(group, "weight")),
        stored.get("table"),
        tuple(stored["temperatures_c"]),
        tuple(stored["levels_dn"]),
        _span(stored.get("integration_times_s")),
    )


def _span(stored: list[float] | None) -> Span | None:
    return None if stored is None else (stored[0], stored[1])

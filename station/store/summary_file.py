"""summary.json."""

import json
from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version
from typing import Any

from procedures.acquisition.events import Faulted, Resumed
from procedures.errors import InputError
from procedures.findings import (
    Code,
    Finding,
)
from procedures.summary import BenchFacts, CaptureResult, Provenance, Status, Summary
from station.errors import StorageError
from station.store.atomic import write_text
from station.store.calibration_file import load_calibration
from station.store.hdf import session_id_of
from station.store.header import Header
from station.store.run_folder import RunFolder
from station.store.session import Session
from station.store.summary_json import parse_summary


def provenance_of(session: Session, recipe_name: str) -> Provenance:
    """The part of a summary that comes from the session rather than from analysis."""
    header = session.header
    return Provenance(
        status="complete" if session.complete else "interrupted",
        simulated=header.simulated,
        recipe=recipe_name,
        session_id=header.session_id,
        created=header.created,
        operator=header.operator,
        camera=dict(
            header.instruments.get("camera") or ({"serial": header.serial} if header.serial else {})
        ),
        bits=header.setup.bits if header.setup else None,
        bench_time_s=session.bench_time_s,
        station_version=version("ir-calibration-station"),
        bench=_bench_of(session),
        run_id=header.run_id,
        place=header.place,
        mode=header.mode,
        mode_settings=_mode_settings(header),
        findings=list(_session_findings(session)),
    )


def _bench_of(session: Session) -> BenchFacts | None:
    if (setup := session.header.setup) is None:
        return None
    others = {
        name: dict(own) for name, own in session.header.instruments.items() if name != "camera"
    }
    return BenchFacts(
        setup.shape[1],
        setup.shape[0],
        setup.band_um,
        setup.room_c,
        setup.pixel_values,
        dict(setup.blackbodies),
        others,
        session.imported,
        session.header.measured_on if session.imported else session.header.created[:10],
    )


def _mode_settings(header: Header) -> dict[str, str]:
    if header.mode is None:
        return {}
    written, read = dict(header.bench_data["modes"][header.mode]), header.camera_features
    features = {name: read[name] for name in written.pop("features", ()) if name in read}
    return features | {key: str(value) for key, value in written.items()}


def unfinished_summary(
    session: Session, recipe_name: str, status: Status, cause: BaseException | None
) -> Summary:
    """For a run that has not been analysed, and so has no figures."""
    known = provenance_of(session, recipe_name)
    ending = Finding.of(Code.UNFINISHED, "The run has not finished.")
    if cause is not None:
        ending = Finding.of(Code.ENDED_EARLY, f"The run ended early: {cause}")
    return Summary(
        **vars(replace(known, status=status)),
        captures=[CaptureResult(**capture.record_fields()) for capture in session.captures],
    ).with_findings([*known.findings, ending])


def save_summary(folder: RunFolder, summary: Summary) -> None:
    """As strict JSON, which has no NaN."""
    text = json.dumps(summary.as_json(), indent=2, ensure_ascii=False, allow_nan=False)
    write_text(folder.summary, f"{text}\n")


def stored_summary(folder: RunFolder) -> dict[str, Any] | None:
    """The contents of summary.json, unless it is missing, damaged or not the station's."""
    try:
        content = folder.summary.read_bytes()
        parse_summary(content)
        written: dict[str, Any] = json.loads(content)
    except (OSError, ValueError):
        return None
    return written


def finished_summary(folder: RunFolder) -> dict[str, Any] | None:
    """summary.json, if it says complete, and its results are sound and the folder's session's."""
    if (written := stored_summary(folder)) is None or written["status"] != "complete":
        return None
    summary = Summary.from_json(written)
    whole = folder.report.exists()
    belongs = session_id_of(folder.session) in (None, summary.session_id)
    return written if whole and belongs and _has_its_calibration(folder, summary) else None


def _has_its_calibration(folder: RunFolder, summary: Summary) -> bool:
    if not summary.gives_a_calibration:
        return True
    try:
        return load_calibration(folder.calibration).session_id == summary.session_id
    except (InputError, StorageError):
        return False


def _session_findings(session: Session) -> Iterator[Finding]:
    journal = session.journal
    yield from (Finding.of(Code.DAMAGED, f"Left out: {damage}.") for damage in session.damage)
    if not session.complete:
        share = f"{len(session.captures)} of its {len(session.header.plan)}"
        yield Finding.of(Code.UNFINISHED, f"The run is unfinished: it has {share} captures.")
    yield from journal.findings()
    yield from (Finding.of(Code.INTERRUPTED, event["message"]) for event in journal.of(Resumed))
    if faults := journal.of(Faulted):
        roles = " and the ".join(dict.fromkeys(fault["role"] for fault in faults))
        message = f"Passing faults of the {roles} were retried, {len(faults)} in all."
        yield Finding.of(Code.RECOVERED, message)

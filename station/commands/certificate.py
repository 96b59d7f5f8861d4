"""`station certificate`: a finished run's results, for the camera's owner."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from procedures.errors import InputError
from procedures.summary import Summary
from station.inputs.document import Document
from station.report.certificate import Details, render_certificate
from station.store.atomic import write_text
from station.store.calibration_file import load_calibration
from station.store.outputs import claiming
from station.store.parts_file import refuse_parts
from station.store.run_folder import RunFolder
from station.store.summary_file import finished_summary, stored_summary


@dataclass(frozen=True)
class Certified:
    """What was written. Its fields are also its JSON."""

    out: str
    verdict: str
    simulated: bool
    blank: list[str]
    """The details that must be filled in by hand."""


def write_certificate(
    run: Path,
    out: Path,
    as_found: Path | None,
    details_file: Path | None,
    flags: Mapping[str, str | None],
    force: bool,
) -> Certified:
    """`flags` are keys of the details, and take the place of the file's."""
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: a certificate is a page to print; give it the ending .html")
    folder, summary = RunFolder(run), _finished(run)
    earlier = _finished(as_found) if as_found else None
    if as_found and earlier:
        _refuse_another(earlier, summary, as_found)
    written = Document.read(details_file).validate(Details) if details_file else Details()
    given = {key: text for key, text in flags.items() if text is not None}
    details = Document.of(written.model_dump(exclude_none=True) | given, "the flags").validate(
        Details
    )
    calibration = load_calibration(run) if summary.gives_a_calibration else None
    page = render_certificate(summary, calibration, details, earlier)
    runs = [folder, *([RunFolder(as_found)] if as_found else [])]
    inputs = [path for own in runs for path in (own.session, *own.results)]
    with claiming([out], [*inputs, *filter(None, [details_file])], force=force):
        write_text(out, page)
    blank = [key for key in ("laboratory", "customer", "condition") if not getattr(details, key)]
    simulated = summary.simulated or bool(earlier and earlier.simulated)
    return Certified(str(out), summary.verdict, simulated, blank)


def _finished(run: Path) -> Summary:
    refuse_parts(run)
    folder = RunFolder(run)
    stored = stored_summary(folder)
    if folder.is_unfinished or (stored and stored["status"] != "complete"):
        raise InputError(f"{run}: the run has not finished; finish it with station resume")
    if stored is None:
        raise InputError(f"{run}: is not the folder of a run or a replay")
    if Summary.from_json(stored).refreshes:
        raise InputError(
            f"{run}: was refreshed after its figures were measured; give the run itself"
        )
    if (written := finished_summary(folder)) is None:
        raise InputError(
            f"{run}: its results are missing or damaged; make them with station replay"
        )
    return Summary.from_json(written)


def _refuse_another(earlier: Summary, summary: Summary, path: Path) -> None:
    """As found means the same camera, before."""
    serials = [one.camera.get("serial") for one in (earlier, summary)]
    if earlier.session_id == summary.session_id:
        raise InputError(f"{path}: is of the same session, so it shows no earlier state")
    if not all(serials):
        raise InputError(f"{path}: only serial numbers can show that both runs are of one camera")
    if serials[0] != serials[1]:
        raise InputError(f"{path}: is of the camera {serials[0]!r}, and not of {serials[1]!r}")
    before, after = (_moment(one) for one in (earlier, summary))
    if before and after and before[: len(after)] > after[: len(before)]:
        raise InputError(f"{path}: is the later of the two runs; --as-found takes the earlier")


def _moment(summary: Summary) -> str | None:
    """In ISO form. When an import was made says nothing of when its frames were taken."""
    bench = summary.bench
    return bench.measured_on if bench and bench.imported else summary.created

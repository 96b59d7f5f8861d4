"""`station compare`: finding two calibrations and the later one's session, and comparing them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from procedures.comparison.changes import compare
from procedures.comparison.result import Comparison
from procedures.correction.calibration import Calibration
from procedures.errors import InputError
from procedures.summary import Summary
from station.errors import StorageError
from station.results import calibrate, stored_recipe
from station.store.calibration_file import load_calibration
from station.store.hdf import kind_of
from station.store.run_folder import RunFolder
from station.store.session import Session, open_session


@dataclass(frozen=True, repr=False)
class Compared:
    """A comparison of an earlier calibration A with a later one B."""

    paths: tuple[Path | None, Path | None]
    """None for a side that was given as a Calibration."""
    summaries: tuple[Summary, Summary]
    session: Path | None
    """B's session, if it was found."""
    found: Comparison

    def __repr__(self) -> str:
        answer = {True: "recalibrate", False: "A still holds", None: "cannot tell"}[
            self.recalibrate
        ]
        return f"<Comparison: {answer}{', simulated' if self.simulated else ''}>"

    @property
    def recalibrate(self) -> bool | None:
        """Whether it is time to recalibrate; None if that cannot be told."""
        return self.found.recalibrate

    @property
    def reasons(self) -> list[str]:
        """Why, in sentences."""
        return self.found.reasons

    @property
    def simulated(self) -> bool:
        """Whether either side was simulated."""
        return any(summary.simulated for summary in self.summaries)

    def as_json(self) -> dict[str, Any]:
        """What `station compare --json` prints."""
        sides: list[dict[str, Any]] = [
            {
                "path": path and str(path),
                "session_id": summary.session_id,
                "created": summary.created,
                "recipe": summary.recipe,
                "camera": summary.camera,
            }
            for path, summary in zip(self.paths, self.summaries, strict=True)
        ]
        a, b = sides
        b["session"] = str(self.session) if self.session else None
        return {"a": a, "b": b, "simulated": self.simulated, **asdict(self.found)}


def compare_paths(a: Path | Calibration, b: Path | Calibration, table: str | None) -> Compared:
    """Compare two sides, each of which is a calibration, a session or a run's folder."""
    earlier, _ = _open(a)
    later, session = _open(b)
    if session is None and isinstance(b, Path):
        session = next((s for s in _beside(b) if s.id == later.session_id), None)
    found = compare(earlier, later, session.evidence({}) if session else None, table)
    if isinstance(b, Calibration):
        found.reasons.append("A Calibration holds no captures: give B as its Result or its folder.")
    elif session is None:
        found.reasons.append(
            f"Put the session that B was made from ({later.session_id}) beside its calibration."
        )
    else:
        found.warnings.extend(f"Left out of B: {damage}." for damage in session.damage)
    summaries = earlier.typed_summary, later.typed_summary
    path_a, path_b = (side if isinstance(side, Path) else None for side in (a, b))
    return Compared((path_a, path_b), summaries, session.path if session else None, found)


def _open(path: Path | Calibration) -> tuple[Calibration, Session | None]:
    """Open a calibration, with its session if the path is one.

    For a session, take the calibration beside it, or else compute one with its stored recipe.
    """
    if isinstance(path, Calibration):
        return path, None
    stored = RunFolder(path if path.is_dir() else path.parent).calibration
    is_calibration = stored.exists() if path.is_dir() else kind_of(path) == "calibration"
    if is_calibration:
        return load_calibration(path), None
    session = open_session(path)
    if stored.exists() and stored != path:
        calibration = load_calibration(stored)
        if calibration.session_id == session.id:
            return calibration, session
    return calibrate(session, stored_recipe(session).judging(None))[0], session


def _beside(path: Path) -> Iterator[Session]:
    """The sessions that can be read in a calibration's folder, whatever their names."""
    folder = path if path.is_dir() else path.parent
    for candidate in (folder, *sorted(folder.glob("*.h5"))):
        with suppress(InputError, StorageError):
            yield open_session(candidate)

"""The names in a run's folder."""

import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import count, takewhile
from pathlib import Path

from procedures.captures import Section
from station.store.atomic import PARTIAL_PREFIX

PIECE_GROUP = "capture"
_PIECE_NAME = re.compile(r"(capture|drift)-\d{5,}-\d+\.h5")


def as_typed(typed: Path, absolute: Path) -> Path:
    """A path as the user gave it, unless the working folder has changed and it leads elsewhere."""
    with suppress(OSError):
        if typed.absolute() == absolute:
            return typed
    return absolute


@dataclass(frozen=True)
class RunFolder:
    """The paths of a run's files, which need not exist."""

    path: Path

    @property
    def session(self) -> Path:
        return self.path / "session.h5"

    @property
    def calibration(self) -> Path:
        return self.path / "calibration.h5"

    @property
    def summary(self) -> Path:
        return self.path / "summary.json"

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    @property
    def chosen_recipe(self) -> Path:
        """Only the replay of an import writes it."""
        return self.path / "recipe.yaml"

    @property
    def log(self) -> Path:
        return self.path / "run.log"

    @property
    def results(self) -> tuple[Path, ...]:
        """What analysis writes."""
        return self.summary, *self.results_but_the_summary

    @property
    def results_but_the_summary(self) -> tuple[Path, ...]:
        """An unfinished run has a summary too, which says that it is unfinished."""
        return self.calibration, self.report

    @property
    def staging(self) -> "RunFolder":
        """Where results are written before they take the place of earlier ones."""
        return RunFolder(self.path / f"{PARTIAL_PREFIX}results")

    @property
    def is_unfinished(self) -> bool:
        """It is for as long as a header exists, whatever else is there."""
        return any(header.exists() for header in self.headers)

    @property
    def unfinished(self) -> Path:
        return self.path / "unfinished"

    @property
    def damaged(self) -> Path:
        return self.path / "damaged"

    @property
    def header(self) -> Path:
        return self.unfinished / "header.h5"

    @property
    def headers(self) -> tuple[Path, Path]:
        """The header is stored twice, since no capture can be used without it."""
        return self.header, self.unfinished / "header-copy.h5"

    @property
    def packed(self) -> Path:
        """Where the session waits while `session` is still that of an earlier run."""
        return self.unfinished / "packed.h5"

    @property
    def journal(self) -> Path:
        return self.unfinished / "journal.jsonl"

    def piece(self, section: Section, capture_id: int, segment: int) -> Path:
        """The file of one capture, while the run is unfinished."""
        kind = "drift" if section == "drift_checks" else "capture"
        return self.unfinished / f"{kind}-{capture_id:05}-{segment}.h5"

    def pieces(self, section: Section) -> list[Path]:
        """The files of a section's captures; those of `captures` include superseded ones."""
        kind = "drift" if section == "drift_checks" else "capture"
        found = self.unfinished.glob(f"{kind}-*.h5")
        return sorted(path for path in found if _PIECE_NAME.fullmatch(path.name))

    def unfinished_files(self) -> list[Path]:
        """What `unfinished/` holds under names that the station uses, half-written files too."""
        names = {path.name for path in (*self.headers, self.journal, self.packed)}
        return sorted(
            path
            for path in self.unfinished.glob("*")
            if (name := path.name.removeprefix(PARTIAL_PREFIX)) in names
            or _PIECE_NAME.fullmatch(name)
        )

    def replaced_run(self, number: int) -> "RunFolder":
        """Where an earlier unfinished run waits until the new one has its results."""
        return RunFolder(self.unfinished / f"replaced-run-{number}")

    def replaced_runs(self) -> list["RunFolder"]:
        """Those that exist, oldest first."""
        return list(takewhile(lambda run: run.path.is_dir(), map(self.replaced_run, count(1))))

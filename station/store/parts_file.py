"""The summary.json of a run that has parts. Each part is an ordinary run, in a folder within."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from procedures.errors import InputError
from procedures.summary import Status, Verdict
from station.errors import FAULT
from station.store.atomic import write_text
from station.store.run_folder import RunFolder

_WORST_LAST: tuple[Status | Verdict, ...] = (
    *("complete", "interrupted", "failed"),
    *("pass", "none", "fail"),
)
_PartPath = Annotated[str, StringConstraints(pattern=r"^\w[\w .+-]*(/\w[\w .+-]*)?$")]


class PartRow(BaseModel):
    """How one part stands. Its own summary has the rest."""

    model_config = ConfigDict(frozen=True)

    place: str | None
    mode: str | None
    serial: str | None = None
    status: Status = "interrupted"
    verdict: Verdict = "none"
    failed_limits: list[str] = []
    exit_status: int = FAULT
    error: str | None = None
    advice: str | None = None


class PartsSummary(BaseModel):
    """A run's parts, by the paths of their folders."""

    model_config = ConfigDict(frozen=True)

    kind: Literal["parts"]
    run_id: str
    recipe: str
    simulated: bool
    parts: dict[_PartPath, PartRow] = Field(min_length=1)

    @property
    def status(self) -> Status:
        """The worst of the parts', like `verdict` and `exit_status`."""
        return max((row.status for row in self.parts.values()), key=_WORST_LAST.index)

    @property
    def verdict(self) -> Verdict:
        return max((row.verdict for row in self.parts.values()), key=_WORST_LAST.index)

    @property
    def exit_status(self) -> int:
        return max(row.exit_status for row in self.parts.values())

    def with_rows(self, rows: Mapping[str, PartRow]) -> Self:
        """With some of its rows renewed."""
        return self.model_copy(update={"parts": {**self.parts, **rows}})

    def as_json(self) -> dict[str, Any]:
        """Plain data, for writing."""
        return {"status": self.status, "verdict": self.verdict, **self.model_dump(mode="json")}


def read_parts(folder: Path) -> PartsSummary | None:
    """None unless it is the folder of a run that has parts."""
    with suppress(OSError, ValueError):
        return PartsSummary.model_validate_json(RunFolder(folder).summary.read_bytes())
    return None


def save_parts(folder: Path, summary: PartsSummary) -> None:
    """Write it whole, or not at all."""
    text = json.dumps(summary.as_json(), indent=2, ensure_ascii=False)
    write_text(RunFolder(folder).summary, f"{text}\n")


def refuse_parts(folder: Path) -> None:
    """For whatever works on one camera in one mode: name the parts to choose from."""
    paths = list(whole.parts) if (whole := read_parts(folder)) else []
    # A camera's folder of modes has no summary of its own.
    place = folder.resolve()
    if not (paths or RunFolder(folder).summary.exists()) and (whole := read_parts(place.parent)):
        paths = [row.mode for row in whole.parts.values() if row.mode and row.place == place.name]
    if paths:
        choice = ", ".join(str(folder / path) for path in paths)
        raise InputError(f"{folder}: is a run in parts. Give one of them: {choice}")

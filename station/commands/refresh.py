"""`station refresh`: a new calibration, whose offsets are renewed from fresh frames."""

from dataclasses import dataclass

from procedures.analysis.summary import Refresh


@dataclass(frozen=True)
class Refreshed:
    """What was written. Its fields are also its JSON."""

    out: str
    refreshes: list[Refresh]
    warnings: list[str]

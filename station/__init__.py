"""An infrared camera calibration station: from a recipe or recordings to checked NUC tables.

    result = station.run("two-point", "sim")        # a shipped recipe on the simulated bench
    corrected = result.calibration.apply(frames)

On a bench          plan, run, resume, open_bench
From recordings     read_frames, import_frames, replay, stack_statistics
With the results    load_calibration, open_session, compare, export_tables

These, with the classes and errors below, are the Python API. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from instruments.errors import InstrumentError, Interrupted
    from procedures.correction.calibration import Calibration
    from procedures.errors import CalibrationWarning, DamagedCapture, InputError
    from procedures.stack import stack_statistics
    from station.api import plan, resume, run
    from station.api.bench import open_bench
    from station.api.tables import compare, export_tables
    from station.commands.import_frames import import_frames
    from station.commands.replay import replay
    from station.errors import StorageError
    from station.frames.finding import read_frames
    from station.results import Result
    from station.store.calibration_file import load_calibration
    from station.store.session import Session, open_session

    __version__: str

__all__ = [
    "Calibration",
    "CalibrationWarning",
    "DamagedCapture",
    "InputError",
    "InstrumentError",
    "Interrupted",
    "Result",
    "Session",
    "StorageError",
    "compare",
    "export_tables",
    "import_frames",
    "load_calibration",
    "open_bench",
    "open_session",
    "plan",
    "read_frames",
    "replay",
    "resume",
    "run",
    "stack_statistics",
]

# Imported on first use, so that `station --help` does not wait for NumPy and HDF5.
_HOMES = {
    "instruments.errors": ("InstrumentError", "Interrupted"),
    "procedures.correction.calibration": ("Calibration",),
    "procedures.errors": ("CalibrationWarning", "DamagedCapture", "InputError"),
    "procedures.stack": ("stack_statistics",),
    "station.results": ("Result",),
    "station.commands.replay": ("replay",),
    "station.api": ("plan", "resume", "run"),
    "station.api.bench": ("open_bench",),
    "station.api.tables": ("compare", "export_tables"),
    "station.frames.finding": ("read_frames",),
    "station.errors": ("StorageError",),
    "station.commands.import_frames": ("import_frames",),
    "station.store.calibration_file": ("load_calibration",),
    "station.store.session": ("Session", "open_session"),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("ir-calibration-station")
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(module), name)
            return globals()[name]
    raise AttributeError(f"module 'station' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

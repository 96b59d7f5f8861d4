"""The folder of a run that was given none: runs/RECIPE-SERIAL-DATE-TIME."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path

from instruments.clock import RealClock, VirtualClock
from instruments.errors import Interrupted
from instruments.roles import name_of
from procedures.acquisition.bench import Bench
from procedures.planning.bench_spec import BenchSpec
from station.store.atomic import refuse_existing, storing
from station.system.locks import holding_the_bench
from station.system.signals import stopping_by

RUNS = Path("runs")
_MOST_BYTES = 40
"""Of each text in the name. Windows allows a whole path only 260 characters."""

log = logging.getLogger(__name__)


def ask_serial(spec: BenchSpec, seed: int) -> str:
    """A lone camera's serial number, or nothing. Only the camera is opened, and nothing moves."""
    name = name_of("camera", spec.members("camera")[0])
    bench = Bench(spec, VirtualClock() if spec.virtual else RealClock(), seed=seed)
    with holding_the_bench(bench), stopping_by(_stop_at_once):
        try:
            with bench.driving(name):
                return str((bench.instruments[name].connect() or {}).get("serial") or "")
        except Exception:
            # The run connects again, with its retries, and reports the cause.
            log.debug("the camera did not give its serial number", exc_info=True)
            return ""
        finally:
            with (
                stopping_by(bench.clock.request_stop),
                suppress(Exception),
                bench.driving(name),
            ):
                bench.instruments[name].close()
            bench.clock.check_stop()


def _stop_at_once(signal_number: int, reason: str) -> None:
    raise Interrupted(signal_number, reason)


@contextmanager
def new_folder(recipe_name: str, serial: str, working_folder: Path) -> Iterator[Path]:
    """Make the folder, which claims its name against other runs. If it stays empty, remove it."""
    parts = _safe(recipe_name) or "run", _safe(serial), f"{datetime.now():%Y%m%d-%H%M%S}"
    stem = "-".join(filter(None, parts))
    runs = working_folder / RUNS
    refuse_existing([runs / stem], force=True)
    with storing(runs):
        runs.mkdir(exist_ok=True)
        for number in count(1):
            name = stem if number == 1 else f"{stem}-{number}"
            with suppress(FileExistsError):
                (runs / name).mkdir()
                break
    try:
        yield RUNS / name
    finally:
        with suppress(OSError):
            (runs / name).rmdir()


def _safe(text: str) -> str:
    """Only its letters and digits, since it is free text."""
    words = re.sub(r"\W+", "-", text).strip("-")
    return words.encode()[:_MOST_BYTES].decode(errors="ignore").rstrip("-")

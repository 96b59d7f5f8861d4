"""How each source that may be hot writes its numbers, noted for whoever has to park it.

A source that has fallen silent cannot be asked for its scale. The note outlives the process that
read it, for its watchdog or for `station safe`, and is removed once parking is confirmed.
"""

import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from instruments.drivers.setpoints import NumberFormat, WiredSource
from procedures.acquisition.bench import Bench
from station.store.shared_folder import shared_file
from station.system.addresses import meanings

_TRUSTED_S = 24 * 3600
"""After so long, someone may well have changed the scale at the panel."""


def keep_source_notes(bench: Bench, *, are_fresh: bool = False, parks: bool = True) -> None:
    """Give each source what an earlier process noted, and note what it learns from now on.

    They `are_fresh` for the watchdog of the run that made them. A command that never `parks` only
    corrects the notes that there are.
    """
    for source in bench.instruments.values():
        if isinstance(source, WiredSource):
            settings = source.settings
            note = shared_file(f"{settings.driver} at {min(meanings(settings.address))}", "format")
            with suppress(OSError, ValueError):
                if time.time() - note.stat().st_mtime < _TRUSTED_S:
                    source.known_format = NumberFormat.model_validate_json(note.read_bytes())
                    source.format_is_old = not are_fresh
            if parks or source.known_format:
                source.on_new_format = partial(_write, note)


def _write(note: Path, number_format: NumberFormat | None) -> None:
    with suppress(OSError):
        # Made anew, so that a link which another user put in its place is not followed.
        note.unlink(missing_ok=True)
        if number_format:
            with note.open("x", encoding="utf-8") as file:
                file.write(number_format.model_dump_json())

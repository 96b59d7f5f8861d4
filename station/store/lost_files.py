"""Which of a run's files are no longer whole."""

from collections.abc import Iterator
from pathlib import Path

from procedures.summary import Summary
from station.store.run_folder import RunFolder

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_LENGTH_AT = {0: 40, 1: 44, 2: 28, 3: 28}
"""Where an HDF5 file states its own length, by the version of its superblock.

h5py would notice a cut too, but opening each file with it makes `station list` of 1,000 runs take
1.8 times as long.
"""


def lost_files(folder: RunFolder, summary: Summary) -> Iterator[str]:
    """What is missing or cut short beside a complete summary. No checksum is verified.

    Only a run on a bench has a log. A replay has no session, and a refresh has no report either.
    """
    was_run = folder.log.exists()
    for path, needed in (
        (folder.calibration, summary.gives_a_calibration),
        (folder.session, was_run),
        (folder.report, was_run),
    ):
        try:
            if flaw := _flaw(path):
                yield f"{path.name} {flaw}"
        except FileNotFoundError:
            if needed:
                yield f"{path.name} is missing"
        except OSError as error:
            yield f"{path.name} cannot be read: {error.strerror}"


def _flaw(path: Path) -> str | None:
    if not (size := path.stat().st_size):
        return "is empty"
    with path.open("rb") as file:
        if path.suffix == ".html":
            file.seek(max(size - 64, 0))
            return None if b"</html>" in file.read() else "was cut short"
        start = file.read(64)
    if len(start) < 64 or not start.startswith(_HDF5_SIGNATURE):
        return "is damaged"
    at = _LENGTH_AT.get(start[8])
    return "was cut short" if at and size < int.from_bytes(start[at : at + 8], "little") else None

"""Reading a session: packed, imported, or still a folder of pieces. Reading changes nothing."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path

from procedures.acquisition.events import Resumed
from procedures.analysis.evidence import Evidence, Setup
from procedures.arrays import Array
from procedures.captures import Capture, Labelled, Plane, Record, Section
from procedures.errors import DamagedCapture, InputError
from station.errors import StorageError
from station.store import hdf
from station.store.capture_group import kept_frames, read_record, verify_capture
from station.store.header import Header, read_header
from station.store.journal import Journal, read_journal, read_lines
from station.store.journal_lines import read_text, watchdog_note
from station.store.parts_file import refuse_parts
from station.store.run_folder import PIECE_GROUP, RunFolder

SECTIONS: tuple[Section, ...] = ("captures", "drift_checks", "superseded")
_RETAKE = "Take them again with station resume --retake"


@dataclass(frozen=True)
class Stored:
    """Where one capture lies."""

    section: Section
    record: Record
    file: Path
    group: str
    session_id: str

    @property
    def packed_group(self) -> str:
        """Its place in session.h5."""
        suffix = "" if self.section == "captures" else f"-{self.record.segment}"
        return f"{self.section}/{self.record.id}{suffix}"

    @contextmanager
    def opened(self) -> Iterator[hdf.Node]:
        """The group. Any error in reading it becomes DamagedCapture."""
        try:
            with ExitStack() as stack:
                try:
                    root = stack.enter_context(hdf.reading(self.file))
                except FileNotFoundError:
                    # The run was in progress, and has been packed since it was opened.
                    packed = RunFolder(self.file.parent.parent).session
                    root = stack.enter_context(hdf.reading(packed))
                _check_owner(root, self.session_id)
                yield root.get(self.group) or root[self.packed_group]
        except hdf.READ_ERRORS as error:
            raise DamagedCapture(f"{self.record} in {self.file} is damaged: {error}") from error

    def capture(self) -> Capture:
        """With its arrays read on demand."""
        return Capture(**vars(self.record), read=partial(_read_plane, self))


def _check_owner(root: hdf.Node, session_id: str) -> None:
    """A file may have been replaced by another run's. Pieces of formats 1 and 2 name no session."""
    if hdf.attribute(root, "session_id") not in (None, session_id):
        raise ValueError("it belongs to another session")


def _read_plane(stored: Stored, plane: Plane) -> Array:
    with stored.opened() as group:
        return hdf.read_array(group, plane)


@dataclass(frozen=True, repr=False)
class Session:
    """The captures of a run or an import, as they are stored. It holds no file open.

    It may be given wherever the path of a session is taken.
    """

    path: Path
    header: Header
    journal: Journal
    complete: bool
    """False for a run that is in progress or was interrupted."""
    stored: tuple[Stored, ...]
    damage: tuple[str, ...] = ()
    """What could not be read, in words."""

    def __repr__(self) -> str:
        facts = [f"{len(self.captures)} captures"]
        if setup := self.header.setup:
            facts[0] += f" of {setup.shape[1]}×{setup.shape[0]}"
        marks = {
            "simulated": self.simulated,
            "unfinished": not self.complete,
            "damaged": self.damage,
        }
        facts += [word for word, applies in marks.items() if applies]
        return f"<Session {self.path}: {', '.join(facts)}>"

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def id(self) -> str:
        """Calibrations name their session by this."""
        return self.header.session_id

    @property
    def simulated(self) -> bool:
        """Whether any instrument was simulated."""
        return self.header.simulated

    @property
    def imported(self) -> bool:
        """Whether it was made from recordings, and so has no recipe of its own."""
        return self.header.recipe is None

    @property
    def captures(self) -> list[Capture]:
        """The plan's captures that exist, by id."""
        return self.section("captures")

    def section(self, section: Section) -> list[Capture]:
        """The captures, the drift checks, or the takes that were superseded."""
        return [stored.capture() for stored in self.stored if stored.section == section]

    def frames(self, capture_id: int) -> Iterator[Array]:
        """A capture's raw frames, one at a time, if the recipe kept them."""
        for stored in self.stored:
            if (stored.section, stored.record.id) == ("captures", capture_id):
                with stored.opened() as group:
                    if "frames" in group:
                        yield from kept_frames(group)
                        return
        raise InputError(f"{self.path}: has no raw frames of capture {capture_id}; see keep_frames")

    def verified(self) -> "Session":
        """The session after reading all of it: what fails its checksums is named, and left out."""
        sound, damage = [], list(self.damage)
        for stored in self.stored:
            try:
                with stored.opened() as group:
                    verify_capture(group)
                sound.append(stored)
            except DamagedCapture as error:
                damage.append(str(error))
        return replace(self, stored=tuple(sound), damage=tuple(damage))

    @property
    def setup(self) -> Setup:
        """The facts of the camera. Raises InputError if the run never reached it."""
        if self.header.setup is None:
            raise InputError(
                f"{self.path}: the run ended before it reached the camera, and is empty"
            )
        return self.header.setup

    def evidence(self, attachments: Mapping[str, Array]) -> Evidence:
        """What analysis is given."""
        captures = self.captures
        taken = {capture.id for capture in captures}
        absent = [
            Labelled(c.id, c.step, c.conditions) for c in self.header.plan if c.id not in taken
        ]
        checks, superseded = self.section("drift_checks"), self.section("superseded")
        return Evidence(self.setup, captures, absent, checks, superseded, attachments, _RETAKE)

    @property
    def bench_time_s(self) -> float | None:
        """From the start to the last frame, without the gaps; None for an import."""
        starts_s = [0.0, *(event["time_s"] for event in self.journal.of(Resumed))]
        spans_s: dict[float, float] = {}
        for stored in self.stored:
            if (end_s := stored.record.measured.ended_s) is not None:
                start_s = max(start_s for start_s in starts_s if start_s <= end_s)
                spans_s[start_s] = max(end_s - start_s, spans_s.get(start_s, 0.0))
        return round(sum(spans_s.values()), 3) if spans_s else None


def open_session(path: str | PathLike[str]) -> Session:
    """Open a session file, or a run's folder whether it is finished or not."""
    given = Path(path)
    folder = RunFolder(given if given.is_dir() else given.parent)
    if (given.is_dir() or given == folder.session) and folder.is_unfinished:
        try:
            session = _open_unfinished(folder)
            # The file may be that of an earlier run, which the unfinished one has yet to replace.
            meant = given.is_dir() or hdf.session_id_of(given) in (None, session.id)
            if meant and folder.is_unfinished:
                return session
        except (InputError, StorageError):
            if folder.is_unfinished:
                raise
    if given.is_dir() and not folder.session.exists():
        refuse_parts(given)
        raise InputError(f"{given}: holds no session, finished or unfinished")
    return _open_packed(folder.session if given.is_dir() else given)


def _open_packed(path: Path) -> Session:
    stored, damage = [], []
    with hdf.opened(path, "session") as root:
        header = read_header(root)
        for section in SECTIONS:
            for name in root[section] if section in list(root) else ():
                try:
                    record, group = read_record(root[section][name]), f"{section}/{name}"
                    stored.append(Stored(section, record, path, group, header.session_id))
                except hdf.READ_ERRORS as error:
                    damage.append(f"{section[:-1]} {name} in {path} is damaged: {error}")
        try:
            journal = read_journal(root)
        except hdf.READ_ERRORS as error:
            journal = Journal()
            damage.append(f"the log in {path} is damaged: {error}")
    if not damage and sum(one.section == "captures" for one in stored) != len(header.plan):
        damage.append(f"the list of captures in {path} is damaged")
    stored.sort(key=lambda one: (one.record.id, one.record.segment))
    return Session(path, header, journal, True, tuple(stored), tuple(damage))


def _sound_header(folder: RunFolder) -> tuple[Header, list[str]]:
    """The first of the two that can be read, and what was wrong with the other."""
    errors: list[Exception] = []
    for path in filter(Path.exists, folder.headers):
        try:
            with hdf.opened(path, "session") as root:
                header = read_header(root)
            return header, [f"the header in {folder.header} is damaged"] if errors else []
        except (InputError, StorageError) as error:
            errors.append(error)
    raise errors[0] if errors else InputError(f"{folder.path}: holds no unfinished run")


def _open_unfinished(folder: RunFolder) -> Session:
    header, damage = _sound_header(folder)
    stored = []
    for section in SECTIONS[:2]:
        for file in folder.pieces(section):
            try:
                with hdf.reading(file) as root:
                    _check_owner(root, header.session_id)
                    record = read_record(root[PIECE_GROUP])
                    stored.append(Stored(section, record, file, PIECE_GROUP, header.session_id))
            except hdf.READ_ERRORS as error:
                number = file.stem.split("-")[1].lstrip("0")
                damage.append(f"{section[:-1]} {number} in {file} is damaged: {error}")
    stored.sort(key=lambda one: (one.record.id, one.record.segment))
    latest = {one.record.id: one for one in stored if one.section == "captures"}
    stored = [
        replace(one, section="superseded")
        if one.section == "captures" and one is not latest[one.record.id]
        else one
        for one in stored
    ]
    # The note is read first, because the watchdog removes it once the journal has its lines.
    note = read_text(watchdog_note(header.session_id))
    journal = read_lines(read_text(folder.journal), note)
    return Session(folder.path, header, journal, False, tuple(stored), tuple(damage))

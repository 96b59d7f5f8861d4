"""Continuing a run from what is in its folder alone."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from copy import deepcopy
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from instruments.quantities import format_duration
from instruments.roles import SourceSettings
from instruments.settings import suggest
from procedures.acquisition.events import Processing, Resumed, TakenOver, Warned
from procedures.acquisition.resuming import drift_checks_due, gaps_of, straddling
from procedures.analysis.evidence import Evidence, Setup
from procedures.errors import InputError
from procedures.findings import Code, Finding
from procedures.planning.bench_spec import BenchSpec, Part
from procedures.planning.expand import PlannedCapture
from procedures.planning.plan import make_plan
from procedures.planning.visits import Captures
from procedures.recipe.model import Recipe
from station.errors import StorageError
from station.inputs.bench_file import bench_from
from station.inputs.bench_keys import instruments_in, keys_at
from station.inputs.document import Document
from station.inputs.driver_files import edits_passed_over
from station.inputs.overrides import only_settle, split_overrides
from station.inputs.recipe_file import RecipeFile
from station.inputs.serials import read_places
from station.parts import Outcomes, record_outcomes, result_of
from station.results import Result, stored_recipe
from station.running.part_run import PartRun
from station.running.preflight import refuse_without_hands, setup_of
from station.running.run import Parent, Run, RunOptions
from station.running.twins import refuse_one_address
from station.store.atomic import replace_together
from station.store.earlier import holds_other_results
from station.store.header import Header
from station.store.parts_file import PartsSummary, read_parts
from station.store.run_folder import RunFolder
from station.store.run_store import RunStore
from station.store.session import Session, open_session
from station.store.summary_file import finished_summary
from station.store.unfinished import has_unpacked_pieces
from station.system.locks import holding_the_folder

_COPYING_S = 120.0
"""How long copying one capture out of a finished session may take. Nothing is hot meanwhile."""


@dataclass
class _Left:
    """What is left to do in one part."""

    run: PartRun
    session: Session
    todo: Sequence[PlannedCapture]
    due: dict[int, PlannedCapture]
    """The drift checks."""

    @property
    def needs_its_camera(self) -> bool:
        return bool(self.todo or (self.due and not self.session.complete))

    @property
    def may_be_unparked(self) -> bool:
        """A kill may have come after the last capture. Packing is announced only after parking."""
        journal = self.session.journal
        is_packing = journal.events and journal.events[-1]["event"] == Processing.name
        return not (self.session.complete or (is_packing and not journal.unparked()))


def resume_run(
    path: Path,
    options: RunOptions,
    retake: bool,
    overrides: Sequence[str] = (),
    cameras: str | Iterable[str] | None = None,
) -> Result:
    """Take what is missing or damaged, then pack and analyse: in one run, or in a run's parts."""
    if not path.is_dir():
        raise InputError(f"{path}: is not a run's folder")
    here, whole = Path.cwd(), read_parts(path)
    paths = _chosen(path, whole, read_places(cameras))
    for_recipe, for_bench = split_overrides(overrides)
    only_settle(for_recipe, "on resuming")
    with ExitStack() as held:
        for folder in dict.fromkeys([path, *(path / one for one in paths)]):
            held.enter_context(holding_the_folder(folder))
        left: list[_Left] = []
        outcomes: Outcomes = {}
        for one in paths:
            store = RunStore(path / one, here)
            try:
                session = _adopt(store, whole)
            except (InputError, StorageError) as error:
                if whole is None:
                    raise
                outcomes[one] = error
                continue
            own = _left_of(store, session, stored_recipe(session, for_recipe), retake)
            if session.complete and not own.todo and (summary := finished_summary(store.folder)):
                store.finish()
                if whole is None:
                    _spec_for([own], for_bench)
                    return Result(store.shown, summary)
                outcomes[one] = None
            else:
                left.append(own)
        if whole is None:
            with _telling_its_parent(left[0].run):
                return _go_on(left, None, options, retake, overrides)
        whole = record_outcomes(here / path, whole, outcomes)
        if not left:
            return result_of(here / path, path, whole)
        return _go_on(left, Parent(here / path, path, whole), options, retake, overrides)


def _chosen(path: Path, whole: PartsSummary | None, places: Sequence[str] | None) -> list[str]:
    """The paths of the parts to go on with."""
    rows = whole.parts if whole else {}
    known = list(dict.fromkeys(row.place for row in rows.values() if row.place))
    for place in places or ():
        if place not in known:
            raise InputError(f"{path}: has no camera {place!r}: {suggest(place, known)}")
    return [one for one, row in rows.items() if places is None or row.place in places] or [""]


def _adopt(store: RunStore, whole: PartsSummary | None) -> Session:
    session, path = store.adopt(), store.shown
    if session.header.bench_data is None:
        raise InputError(f"{path}: was imported, not run; analyse it with station replay")
    if whole and session.header.run_id != whole.run_id:
        raise InputError(f"{path}: holds another run")
    if session.complete and has_unpacked_pieces(store.folder, session):
        raise InputError(
            f"{RunFolder(path).unfinished}: holds captures that are not in session.h5, and "
            "their header.h5 is missing. Put that back, or move them away."
        )
    return session


@contextmanager
def _telling_its_parent(run: PartRun) -> Iterator[None]:
    """A part may be resumed by itself. The summary of its whole run must then say how it ended."""
    error = None
    try:
        yield
    except BaseException as ending:
        error = ending
        raise
    finally:
        if found := _parent_of(run):
            with suppress(StorageError):
                record_outcomes(*found, {run.part.path: error})


def _parent_of(run: PartRun) -> tuple[Path, PartsSummary] | None:
    """The folder and the summary of a part's whole run, if it still lies there."""
    path, own = run.part.path, run.store.path.resolve()
    folder = own.parents[path.count("/")] if len(own.parents) > path.count("/") else own
    whole = read_parts(folder) if path and folder / path == own else None
    return (folder, whole) if whole and whole.run_id == run.header.run_id else None


def _headers_beside(run: PartRun) -> list[Header]:
    """Those of all the parts of its run, as far as they can be read."""
    headers = []
    if found := _parent_of(run):
        folder, whole = found
        for path in whole.parts:
            with suppress(InputError, StorageError):
                headers.append(open_session(folder / path).header)
    return [header for header in headers if header.run_id == run.header.run_id]


def _left_of(store: RunStore, session: Session, recipe: RecipeFile, retake: bool) -> _Left:
    segment = 1 + max((stored.record.segment for stored in session.stored), default=0)
    plan, taken = session.header.plan, session.captures
    # Before the drift check, assume that nothing has moved since the last segment.
    retake_in = max(capture.segment for capture in taken) if retake and taken else None
    todo = _to_take(plan, session.evidence({}), recipe.recipe, retake_in) if taken else plan
    due = drift_checks_due(plan, taken, session.section("drift_checks"), segment if todo else None)
    return _Left(PartRun(store, session.header, recipe, segment), session, todo, due)


def _spec_for(left: Sequence[_Left], settings: Sequence[str]) -> tuple[BenchSpec, Document]:
    """The stored bench, with only these parts' cameras. Refuses a change that cannot be made."""
    header, path = left[0].run.header, left[0].run.store.shown
    bench = Document(
        f"the bench in {path}", header.bench_data, folder=Path(header.bench_folder).absolute()
    )
    stated, modes = _stated_emissivities(bench), deepcopy(bench.data.get("modes"))
    places = [place for one in left if (place := one.run.part.place)]
    spec = bench_from(bench, settings, places or None).spec
    with bench.blamed():
        refuse_one_address(spec)
    if bench.data.get("modes") != modes:
        raise InputError(f"{path}: a run's modes cannot change; start a new run")
    # Those of the run's cameras that are not needed now may have been its only simulated ones.
    if spec.simulated != header.simulated and (spec.simulated or not places):
        raise InputError(f"{path}: a run cannot change between simulated and real instruments")
    for one in left:
        if settings and (setup := one.run.header.setup):
            emissivities = stated, _stated_emissivities(bench)
            _refuse_another_setup(setup, spec.seen_by(one.run.part), emissivities, settings)
    return spec, bench


def _go_on(
    left: Sequence[_Left],
    parent: Parent | None,
    options: RunOptions,
    retake: bool,
    overrides: Sequence[str],
) -> Result:
    spec, bench = _spec_for(left, split_overrides(overrides)[1])
    recipe, start_s = (
        left[0].run.recipe.recipe,
        max(_start_s(o.session, spec.virtual) for o in left),
    )
    run = Run([one.run for one in left], spec, options, parent, start_s)
    taking = {one.run.part: one for one in left if one.needs_its_camera}
    for one in left:
        if not (one.needs_its_camera or one.session.complete):
            one.run.store.reopen(one.session, run.bench.clock.check_stop)
    if not taking and not any(one.may_be_unparked for one in left):
        return run.execute(None)

    def need_no_hands(wanted: Captures) -> None:
        every = {part: [*taking[part].due.values(), *own] for part, own in wanted.items()}
        refuse_without_hands(recipe, every, spec, options.operator)

    def take_up(one: PartRun) -> None:
        _reopen(one, taking[one.part].session)
        _announce(one, taking[one.part].session, overrides)
        for warning in edits_passed_over(bench):
            one.bench.emit(Warned(warning, Code.HOUSEKEEPING))
        for finding in changed.get(one.part, ()):
            one.bench.emit(Warned.of(finding))

    def acquire() -> None:
        run.connect(todo, known)
        # Only now, with the right camera answering, is anything changed.
        run.for_each(todo, take_up)
        sequence = run.sequence(todo, retake)
        sequence.check_drift({part: one.due for part, one in taking.items()})
        wanted = {
            part: _to_take(
                camera.plan, camera.evidence, recipe, run.parts[part].segment if retake else None
            )
            for part, camera in sequence.cameras.items()
        }
        need_no_hands(wanted)
        sequence.take(wanted)

    todo = {part: one.todo for part, one in taking.items()}
    known = _headers_beside(left[0].run)
    changed = _plan_again(recipe, spec) if overrides and taking else {}
    if taking:
        need_no_hands(todo)
    with run.holding_the_bench():
        return run.execute(acquire if taking else lambda: None)


def _stated_emissivities(bench: Document) -> dict[str, object]:
    return {
        name: keys_at(bench, at).get("emissivity") for name, at in instruments_in(bench).items()
    }


def _facts(setup: Setup) -> dict[str, object]:
    facts = asdict(setup)
    for name, own in facts.pop("blackbodies").items():
        # An emissivity that is not stated counts as 1, and format 2 stored it as that.
        own["emissivity"] = own["emissivity"] or 1.0
        facts |= {f"{name} {key}".strip(): value for key, value in own.items()}
    return dict(json.loads(json.dumps(facts)))


def _refuse_another_setup(
    stored: Setup,
    spec: BenchSpec,
    emissivities: Sequence[Mapping[str, object]],
    settings: Sequence[str],
) -> None:
    """Analysis reads the stored setup and never the bench, so such a change would be ignored."""
    was, now = _facts(stored), _facts(setup_of(spec, stored.shape, stored.bits))
    for name, own in spec.settings.items():
        if isinstance(own, SourceSettings) and own.apparent:
            # The setup then holds an emissivity of 1, whatever the key says.
            key = f"{name}.emissivity"
            was[key], now[key] = (stated.get(name) for stated in emissivities)
    if changes := [
        f"{key} from {was.get(key)} to {now[key]}" for key in now if now[key] != was.get(key)
    ]:
        raise InputError(
            f"--set {', '.join(settings)}: would change {', '.join(changes)}, but a session has "
            "one value for all its captures. Resume without it, or start a new run. For another "
            "emissivity or band, replay the finished run with a recipe's radiometry keys."
        )


def _plan_again(recipe: Recipe, spec: BenchSpec) -> Mapping[Part, Sequence[Finding]]:
    """What a plan would warn of with the changed keys, some of which only planning reads."""
    # New limits may exclude a capture that is already taken. Settings are checked when made.
    with suppress(InputError):
        return make_plan(recipe, spec).findings_of
    return {}


def _reopen(run: PartRun, session: Session) -> None:
    """The session is about to change, so its own results go. An earlier run's stay."""
    folder, clock = run.store.folder, run.bench.clock
    with clock.pulse.allowing(_COPYING_S):
        if not holds_other_results(folder, session.id):
            replace_together(folder.results_but_the_summary, {})
        run.store.save_status(run.recipe.recipe.name, "interrupted")
        run.store.reopen(replace(session, header=run.header), clock.check_stop)


def _announce(run: PartRun, session: Session, overrides: Sequence[str]) -> None:
    """Tell what happened since the run last went on, and what is different now."""
    emit = run.bench.emit
    # The journal is read again, because a watchdog may have been parking the bench until now.
    events = run.store.read().journal.events
    endings = [event for event in events if event["event"] in (TakenOver.name, Resumed.name)]
    if endings and endings[-1]["event"] == TakenOver.name:
        emit(Warned(endings[-1]["message"], Code.INTERRUPTED))
    for setting in overrides:
        emit(Warned(f"The run was resumed with --set {setting}.", Code.INTERRUPTED))
    times = [session.header.created, *(e["utc"] for e in session.journal.events if "utc" in e)]
    gap_s = min(map(_since, times))
    after = format_duration(round(gap_s))
    emit(Resumed(gap_s, f"The run was interrupted, and resumed after {after}."))
    for damage in session.damage:
        emit(Warned(f"Not used: {damage}.", Code.RECOVERED))


def _to_take(
    plan: Sequence[PlannedCapture], evidence: Evidence, recipe: Recipe, retake_in: int | None
) -> Sequence[PlannedCapture]:
    """The missing captures; and with `retake_in`, those that a drift parts from that segment."""
    wanted = {label.id for label in evidence.absent}
    if retake_in is not None and evidence.captures:
        wanted |= straddling(recipe, plan, evidence.captures, gaps_of(evidence, recipe), retake_in)
    return [planned for planned in plan if planned.id in wanted]


def _start_s(session: Session, virtual: bool) -> float:
    """The time at which the run's clock goes on. Virtual time does not pass in a gap."""
    ends_s = [stored.record.measured.ended_s or 0.0 for stored in session.stored]
    ends_s += [float(rows[:, 0].max()) for rows in session.journal.temperatures.values()]
    return max(1 + max(ends_s, default=0.0), 0.0 if virtual else _since(session.header.created))


def _since(utc: str) -> float:
    return max((datetime.now(UTC) - datetime.fromisoformat(utc)).total_seconds(), 0.0)

"""Continuing a run from what is in its folder alone."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path

from instruments.quantities import format_duration
from instruments.roles import SourceSettings
from procedures.acquisition.events import Processing, Resumed, TakenOver, Warned
from procedures.acquisition.resuming import drift_checks_due, gaps_of, straddling
from procedures.analysis.evidence import Evidence, Setup
from procedures.errors import InputError
from procedures.findings import Code
from procedures.planning.bench_spec import BenchSpec
from procedures.planning.expand import PlannedCapture
from procedures.planning.plan import make_plan
from procedures.recipe.model import Recipe
from station.inputs.bench_file import bench_from
from station.inputs.bench_keys import instruments_in, keys_at
from station.inputs.document import Document
from station.inputs.driver_files import edits_passed_over
from station.inputs.overrides import only_settle, split_overrides
from station.results import Result, stored_recipe
from station.running.preflight import refuse_without_hands, setup_of
from station.running.run import Run, RunOptions
from station.store.atomic import replace_together
from station.store.earlier import holds_other_results
from station.store.run_folder import RunFolder
from station.store.run_store import RunStore
from station.store.session import Session
from station.store.summary_file import finished_summary
from station.store.unfinished import has_unpacked_pieces
from station.system.locks import holding_the_folder

_COPYING_S = 120.0
"""How long copying one capture out of a finished session may take. Nothing is hot meanwhile."""


def resume_run(
    path: Path, options: RunOptions, retake: bool, overrides: Sequence[str] = ()
) -> Result:
    """Take what is missing or damaged, then pack and analyse."""
    if not path.is_dir():
        raise InputError(f"{path}: is not a run's folder")
    store = RunStore(path, Path.cwd())
    with holding_the_folder(path):
        session = store.adopt()
        header = session.header
        if header.bench_data is None:
            raise InputError(f"{path}: was imported, not run; analyse it with station replay")
        if session.complete and has_unpacked_pieces(store.folder, session):
            raise InputError(
                f"{RunFolder(path).unfinished}: holds captures that are not in session.h5, and "
                "their header.h5 is missing. Put that back, or move them away."
            )
        for_recipe, for_bench = split_overrides(overrides)
        only_settle(for_recipe, "on resuming")
        recipe = stored_recipe(session, for_recipe)
        bench = Document(
            f"the bench in {path}", header.bench_data, folder=Path(header.bench_folder).absolute()
        )
        stated = _stated_emissivities(bench)
        spec = bench_from(bench, for_bench).spec
        if spec.simulated != header.simulated:
            raise InputError(f"{path}: a run cannot change between simulated and real instruments")
        if for_bench and header.setup:
            _refuse_another_setup(
                header.setup, spec, (stated, _stated_emissivities(bench)), for_bench
            )
        segment = 1 + max((stored.record.segment for stored in session.stored), default=0)
        plan, taken = header.plan, session.captures
        # Before the drift check, assume that nothing has moved since the last segment.
        retake_in = max(capture.segment for capture in taken) if retake and taken else None
        todo = _to_take(plan, session.evidence({}), recipe.recipe, retake_in) if taken else plan
        if session.complete and not todo and (summary := finished_summary(store.folder)):
            store.finish()
            return Result(store.shown, summary)
        run = Run(store, header, recipe, spec, options, segment, _start_s(session, spec.virtual))
        checks = session.section("drift_checks")
        due = drift_checks_due(plan, taken, checks, segment if todo else None)
        if not todo and (session.complete or not due):
            return _without_captures(run, session)
        refuse_without_hands([*due.values(), *todo], spec, options.operator)

        def acquire() -> None:
            run.connect(todo)
            # Only now, with the right camera answering, is anything changed.
            _reopen(run, session, recipe.recipe)
            _announce(run, session, overrides)
            for warning in edits_passed_over(bench):
                run.bench.emit(Warned(warning, Code.HOUSEKEEPING))
            if overrides:
                _plan_again(run, recipe.recipe)
            sequence = run.sequence()
            sequence.camera.prepare(todo, retake)
            sequence.check_drift(due)
            evidence = sequence.camera.evidence
            wanted = _to_take(plan, evidence, recipe.recipe, segment if retake else None)
            refuse_without_hands([*due.values(), *wanted], spec, options.operator)
            sequence.take(wanted)

        with run.holding_the_bench():
            return run.execute(acquire)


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


def _plan_again(run: Run, recipe: Recipe) -> None:
    """Warn of what a plan would with the changed keys, some of which only planning reads."""
    # New limits may exclude a capture that is already taken. Settings are checked when made.
    with suppress(InputError):
        for finding in make_plan(recipe, run.bench.spec).findings:
            run.bench.emit(Warned.of(finding))


def _without_captures(run: Run, session: Session) -> Result:
    """Pack and analyse; and first park, since a kill may have come after the last capture."""
    if session.complete:
        return run.execute(None)
    run.store.reopen(session, run.bench.clock.check_stop)
    events = session.journal.events
    # Packing and analysis are announced only after parking.
    if events and events[-1]["event"] == Processing.name and not session.journal.unparked():
        return run.execute(None)
    with run.holding_the_bench():
        return run.execute(lambda: None)


def _reopen(run: Run, session: Session, recipe: Recipe) -> None:
    """The session is about to change, so its own results go. An earlier run's stay."""
    folder, clock = run.store.folder, run.bench.clock
    with clock.pulse.allowing(_COPYING_S):
        if not holds_other_results(folder, session.id):
            replace_together(folder.results_but_the_summary, {})
        run.store.save_status(recipe.name, "interrupted")
        run.store.reopen(replace(session, header=run.header), clock.check_stop)


def _announce(run: Run, session: Session, overrides: Sequence[str]) -> None:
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

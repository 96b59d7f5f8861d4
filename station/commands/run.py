"""Starting a new run."""

import uuid
from contextlib import ExitStack
from pathlib import Path

from procedures.acquisition.events import Noticed, Warned
from procedures.errors import InputError
from procedures.findings import Code
from station.commands.plan import Job
from station.inputs.old_calibration import refuse_replacing
from station.results import Result
from station.running.new_folder import RUNS, ask_serial, new_folder
from station.running.part_run import PartRun
from station.running.preflight import check_disk_space, check_seed, refuse_without_hands
from station.running.run import Parent, Run, RunOptions
from station.store.atomic import refuse_existing
from station.store.earlier import foreign_files, keep_foreign
from station.store.hdf import session_id_of
from station.store.header import Header
from station.store.outputs import refuse_inputs
from station.store.parts_file import PartRow, PartsSummary, read_parts, save_parts
from station.store.run_folder import RunFolder
from station.store.run_store import RunStore
from station.system.locks import holding_the_folder


def start(
    job: Job,
    out: Path | None,
    options: RunOptions,
    seed: int,
    operator_name: str | None,
    force: bool,
) -> Result:
    """Acquire, analyse and report. Everything that can be refused is, before anything moves."""
    spec = job.bench.spec
    check_seed(seed)
    plans = job.plan.parts
    refuse_without_hands(job.recipe.recipe, plans, spec, options.operator)
    here = job.working_folder
    check_disk_space(here / (out or RUNS), job.disk_bytes)
    with ExitStack() as held:
        path = out or held.enter_context(
            new_folder(job.recipe.recipe.name, _serial(job, seed), here)
        )
        for folder in dict.fromkeys([path, *(path / part.path for part in plans)]):
            held.enter_context(holding_the_folder(here / folder))
        run_id, parts = str(uuid.uuid4()), []
        parent = _parent(job, RunStore(path, here), run_id, force)
        for part, captures in plans.items():
            store = RunStore(path / part.path, here)
            refuse_inputs(RunFolder(store.path).results, job.recipe.paths)
            refuse_replacing(job.recipe.old, RunFolder(store.path))
            _refuse_earlier_results(RunFolder(store.shown), force)
            header = Header(
                plan=captures,
                simulated=spec.simulated,
                seed=seed,
                operator=operator_name,
                recipe=job.recipe.document.text,
                bench=job.bench.document.text,
                recipe_data=job.recipe.document.data,
                bench_data=job.bench.document.data,
                bench_folder=job.bench.needed_folder,
                attachments=job.recipe.attachments,
                replaces=session_id_of(RunFolder(store.path).session),
                run_id=run_id,
                place=part.place,
                mode=part.mode,
                serial=job.serials.get(part.place),
            )
            parts.append(PartRun(store, header, job.recipe))
        run = Run(parts, spec, options, parent)

        def acquire() -> None:
            if parent and (stale := _other_runs(parent)):
                message = (
                    f"{parent.shown} also holds {', '.join(stale)} from an earlier run. This run "
                    "does not replace them, and station list counts them until you move them away."
                )
                run.bench.emit(Noticed(message, Code.HOUSEKEEPING))
            for one in parts:
                for finding in job.plan.findings_of[one.part]:
                    one.bench.emit(Warned.of(finding))
            run.connect(plans)
            run.sequence(plans).take(plans)

        with run.holding_the_bench():
            for one in parts:
                one.store.begin(one.header)
            if parent:
                keep_foreign(RunFolder(parent.path), [RunFolder(parent.path).summary])
                save_parts(parent.path, parent.summary)
            return run.execute(acquire)


def _serial(job: Job, seed: int) -> str:
    """For the name of a new folder, if the run has one camera."""
    if len(places := job.bench.spec.members("camera")) > 1:
        return ""
    return job.serials.get(places[0]) or ask_serial(job.bench.spec, seed)


def _parent(job: Job, store: RunStore, run_id: str, force: bool) -> Parent | None:
    """A folder holds either one run or a run's parts, so that neither hides the other."""
    if not job.parts:
        return None
    folder, earlier = RunFolder(store.shown), read_parts(store.path)
    if folder.session.exists() or folder.is_unfinished or folder.calibration.exists():
        raise InputError(f"{folder.path}: holds a run that has no parts; choose another --out")
    for path in earlier.parts if earlier else ():
        _refuse_earlier_results(RunFolder(store.shown / path), force)
    refuse_existing([folder.summary], force or earlier is not None)
    rows = {
        part.path: PartRow(place=part.place, mode=part.mode, serial=job.serials.get(part.place))
        for part in job.plan.parts
    }
    name, simulated = job.recipe.recipe.name, job.bench.spec.simulated
    summary = PartsSummary(
        kind="parts", run_id=run_id, recipe=name, simulated=simulated, parts=rows
    )
    return Parent(store.path, store.shown, summary, earlier)


def _other_runs(parent: Parent) -> list[str]:
    """The folders, where parts would lie, of runs that are no part of this one."""
    folders = map(RunFolder, [*parent.path.glob("*/"), *parent.path.glob("*/*/")])
    runs = (one.path for one in folders if one.session.exists() or one.is_unfinished)
    paths = {path.relative_to(parent.path).as_posix() for path in runs}
    return sorted(paths - set(parent.summary.parts))


def _refuse_earlier_results(folder: RunFolder, force: bool) -> None:
    if read_parts(folder.path):
        raise InputError(f"{folder.path}: holds a run in parts; choose another --out")
    if folder.pieces("captures") and folder.is_unfinished and not force:
        raise InputError(
            f"{folder.path}: holds an unfinished run. Finish it with station resume, "
            "choose another --out, or overwrite it with --force."
        )
    # A run that ended before its first capture has left nothing worth keeping.
    results = folder.results_but_the_summary if folder.is_unfinished else folder.results
    runs = [*folder.pieces("captures"), *(run.path for run in folder.replaced_runs())]
    refuse_existing([folder.session, *results, *runs, *foreign_files(folder)], force)

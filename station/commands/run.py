"""Starting a new run."""

from contextlib import nullcontext
from pathlib import Path

from procedures.acquisition.events import Warned
from procedures.errors import InputError
from station.commands.plan import Job
from station.results import Result
from station.running.new_folder import RUNS, ask_serial, new_folder
from station.running.preflight import check_disk_space, check_seed, refuse_without_hands
from station.running.run import Run, RunOptions
from station.store.atomic import refuse_existing
from station.store.earlier import foreign_files
from station.store.hdf import session_id_of
from station.store.header import Header
from station.store.outputs import refuse_inputs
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
    refuse_without_hands(job.plan.captures, spec, options.operator)
    here = job.working_folder
    check_disk_space(here / (out or RUNS), job.disk_bytes)
    name = job.recipe.recipe.name
    place = nullcontext(out) if out else new_folder(name, ask_serial(spec, seed), here)
    with place as path, holding_the_folder(here / path):
        store = RunStore(path, here)
        refuse_inputs(RunFolder(store.path).results, job.recipe.paths)
        _refuse_earlier_results(RunFolder(store.shown), force)
        header = Header(
            plan=job.plan.captures,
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
        )
        run = Run(store, header, job.recipe, spec, options)

        def acquire() -> None:
            for finding in job.plan.findings:
                run.bench.emit(Warned.of(finding))
            run.connect(header.plan)
            sequence = run.sequence()
            sequence.camera.prepare(header.plan)
            sequence.take(header.plan)

        with run.holding_the_bench():
            store.begin(header)
            return run.execute(acquire)


def _refuse_earlier_results(folder: RunFolder, force: bool) -> None:
    if folder.pieces("captures") and folder.is_unfinished and not force:
        raise InputError(
            f"{folder.path}: holds an unfinished run. Finish it with station resume, "
            "choose another --out, or overwrite it with --force."
        )
    # A run that ended before its first capture has left nothing worth keeping.
    results = folder.results_but_the_summary if folder.is_unfinished else folder.results
    runs = [*folder.pieces("captures"), *(run.path for run in folder.replaced_runs())]
    refuse_existing([folder.session, *results, *runs, *foreign_files(folder)], force)

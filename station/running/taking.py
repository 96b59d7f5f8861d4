"""Taking captures into a run's folder: looking at each, and checking drift after interruptions."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from instruments.quantities import format_duration
from procedures.acquisition.bench import Bench
from procedures.acquisition.events import DriftChecked, Noticed, Preparing
from procedures.acquisition.resuming import (
    drift_checks_due,
    found_times_s,
    own_time_s,
    with_their_pauses,
)
from procedures.acquisition.runner import Runner
from procedures.acquisition.working_time import working_time_s
from procedures.analysis.captures.interruptions import judge_gaps
from procedures.analysis.captures.look import Surveyed
from procedures.analysis.early_checks import EarlyChecks
from procedures.analysis.evidence import Evidence, region_of
from procedures.errors import InputError
from procedures.findings import Code, of_table
from procedures.planning.expand import PlannedCapture
from procedures.recipe.model import Recipe
from procedures.summary import Gap
from station.inputs.recipe_file import RecipeFile
from station.running.operator import Operator
from station.store.run_store import RunStore
from station.store.session import Session

_FITTING_S = 120.0
"""How long a fit of the captures so far may take, which gives no sign of life."""


class TableLost(InputError):
    """The run was ended, because a table that it is for can no longer be fitted."""


class Taking:
    """Works on a connected bench, and keeps to the integration times of earlier captures."""

    def __init__(
        self,
        store: RunStore,
        bench: Bench,
        file: RecipeFile,
        operator: Operator,
        segment: int,
        keep_going: bool,
    ) -> None:
        self._store, self._bench, self._file, self._segment = store, bench, file, segment
        self._vital = set() if keep_going else file.recipe.vital_tables()
        session = store.read()
        self._plan, taken = session.header.plan, session.captures
        self._lookout = EarlyChecks(file.recipe, session.setup, self._plan)
        times_s = found_times_s(self._plan, taken), own_time_s(taken)
        settle = file.recipe.settle
        at_home = not (segment and any(planned.conditions.moved for planned in self._plan))
        self._runner = Runner(
            bench, settle, self._lookout, operator.confirm, segment, *times_s, at_home
        )
        self._last: PlannedCapture | None = None
        """What the bench and the operator were last set up for."""

    def prepare(self, captures: Sequence[PlannedCapture], retaking: bool = False) -> None:
        """Before anything heats, look at the earlier captures and try the camera for these.

        If `retaking`, any earlier capture may yet be replaced, so none is held against the run.
        """
        to_take = {planned.id for planned in captures}
        for capture in () if retaking else self._store.read().captures:
            if capture.id not in to_take:
                self._judge(self._lookout.look(capture), bool(captures), in_view=False)
        self._runner.try_camera(captures)

    def take(self, captures: Sequence[PlannedCapture]) -> None:
        """Take and store captures of the plan, in their order."""
        while captures:
            drafts = partial(self._store.draft, "captures", self._segment)
            paused = with_their_pauses(captures, self._plan, self._last)
            for seen in self._runner.run(paused, drafts, self._segment):
                self._last, *captures = captures
                self._judge(seen, bool(captures), in_view=True)
            if seen.capture.segment != self._segment:
                self._segment = seen.capture.segment
                self.check_drift(checks_due(self._store.read()))

    def check_drift(self, due: dict[int, PlannedCapture]) -> None:
        """For each segment, take an earlier capture again and announce whether it has changed."""
        for segment, witness in due.items():
            (witness,) = with_their_pauses([witness], self._plan, self._last)
            self._last = witness
            step = f"drift check of {witness.step}"
            self._bench.emit(Preparing(witness.id, step, str(witness.conditions), None))
            with self._store.draft("drift_checks", segment, witness) as draft:
                stack = self._runner.take(replace(witness, keep_frames=False), draft)
                draft.commit(replace(stack.record, segment=segment), stack.planes)
            (gap,) = gaps_of(self._store.read(), self._file.recipe, segment)
            self._bench.emit(
                DriftChecked(gap.of_capture, gap.moved, gap.pattern_dn, gap.allowed_dn)
            )

    def _judge(self, seen: Surveyed, more_to_take: bool, in_view: bool) -> None:
        """Warn at once, or end the run. After the last capture, analysis says the rest."""
        self._bench.clock.check_stop()
        with ExitStack() as patience:

            def evidence() -> Evidence:
                patience.enter_context(self._bench.clock.pulse.allowing(_FITTING_S))
                return self._store.read().evidence(self._file.attachments)

            trouble = self._lookout.add(seen, evidence)
        for name, why in trouble.lost.items():
            if name in self._vital and more_to_take:
                advice = self._advice(seen) if in_view else ""
                message = f"refused: {why}.{advice}"
                raise TableLost(str(self._file.document.error(message, ("tables", name))))
        for finding in trouble.findings:
            self._bench.emit(Noticed.of(finding))
        for name, why in trouble.lost.items():
            self._bench.emit(
                Noticed(
                    f"Table {name!r} can no longer be fitted: {why}.",
                    Code.NOT_FITTED,
                    [of_table(name)],
                )
            )

    def _advice(self, seen: Surveyed) -> str:
        capture, lookout = seen.capture, self._lookout
        time_s = working_time_s(self._bench, capture, self._plan, lookout.setup, lookout.region)
        works = time_s and f"{format_duration(time_s)} would keep its levels in range"
        if seen.saturated:
            return f" An integration time of {works}." if works else ""
        longer = time_s and time_s > 2 * (capture.integration_time_s or time_s)
        advice = " Check that the camera faces the source."
        return f"{advice} An integration time of {works}." if longer else advice


def checks_due(session: Session, beginning: int | None = None) -> dict[int, PlannedCapture]:
    """The drift checks that a session lacks, by segment; with that of one which is `beginning`."""
    checks = session.section("drift_checks")
    return drift_checks_due(session.header.plan, session.captures, checks, beginning)


def gaps_of(session: Session, recipe: Recipe, segment: int | None = None) -> list[Gap]:
    """What the drift checks found: all of them, or that of one segment."""
    checks = [c for c in session.section("drift_checks") if segment in (None, c.segment)]
    takes = [*session.captures, *session.section("superseded")]
    return judge_gaps(checks, takes, region_of(recipe, session.setup))

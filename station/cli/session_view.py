"""A session, for the terminal."""

from collections.abc import Iterable
from dataclasses import replace

from procedures.analysis.limits import failed_limits
from station.cli.summary_view import print_summary, print_verdict
from station.cli.terminal import print_table, say, warn
from station.commands.show import RunFacts, SessionFacts
from station.store.endings import alarms


def print_run(run: RunFacts) -> None:
    """The verdict comes first, and again after the figures, since a long run scrolls past it."""
    about, summary = run.session, run.summary
    if about.damaged:
        say("DAMAGED: part of the session cannot be read; see the warnings", "bold red")
    if run.lost:
        say(f"NO VERDICT: {run.lost}", "bold red")
        print_alarms(about.warnings)
        warnings = [warning for warning in about.warnings if warning != run.lost]
        print_session(replace(about, status="complete", warnings=warnings))
        return
    if summary is None:
        why = "this is a session without its results"
        say(f"NO VERDICT: {why if about.status == 'complete' else 'the run is unfinished'}", "bold")
        print_alarms(about.warnings)
        print_session(about)
        return
    print_verdict(summary)
    print_alarms([*about.warnings, *summary.warnings])
    if failed := failed_limits(summary):
        say(f"Failed limits: {', '.join(failed)}", "red")
    say()
    print_session(replace(about, warnings=[w for w in about.warnings if w not in summary.warnings]))
    print_summary(summary)


def print_alarms(warnings: Iterable[str]) -> None:
    """The warnings that belong beside the verdict."""
    for alarm in alarms(warnings):
        say(alarm, "bold red")


def print_session(about: SessionFacts) -> None:
    """Its captures and warnings, and last of all its state."""
    origin = "imported" if about.recipe is None else f"recipe {about.recipe}"
    say(f"Session {about.session_id}: {origin}, {about.created[:16].replace('T', ' ')} UTC")
    if about.width:
        bits = f", {about.bits} bits" if about.bits else ""
        say(f"Frames of {about.width}×{about.height}{bits}")
    for role, identity in about.instruments.items():
        if identity:
            say(f"{role.capitalize()}: {', '.join(identity.values())}")
    say()
    print_table(
        (">Id", "Step", "Conditions", ">Frames"),
        ((str(c.id), c.step, str(c.conditions), str(c.frames)) for c in about.captures),
    )
    warn([*about.warnings, *about.damaged])
    state = "Complete" if about.status == "complete" else "UNFINISHED (in progress or interrupted)"
    state = "DAMAGED" if about.damaged else state
    say(
        f"{state}: {len(about.captures)} of {about.planned} captures"
        f"{', SIMULATED' if about.simulated else ''}",
        "bold",
    )
